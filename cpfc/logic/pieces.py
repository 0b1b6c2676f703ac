"""Closed convex pieces, and how to get by with fewer of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula
from cpfc.algebra.hull import corners, hull
from cpfc.algebra.rows import Point, Row, Terms, equation, tightest
from cpfc.algebra.search import Search, outside
from cpfc.algebra.simplex import Optimum, Polyhedron
from cpfc.errors import UndecidedError

_MAX_COMPARED = 130  # pieces that are compared in pairs
_FEW = 12


@dataclass(frozen=True, eq=False)
class Piece:
    """The points of `domain` that satisfy `rows`. `subjects` lists the variables to solve equations for."""

    rows: tuple[Row, ...]
    domain: Polyhedron
    subjects: tuple[str, ...]
    lines: frozenset[int]

    def having(self, rows: Iterable[Row], lines: Iterable[int] = ()) -> Piece:
        return Piece(tuple(tightest(rows)), self.domain, self.subjects, self.lines.union(lines))

    @cached_property
    def polyhedron(self) -> Polyhedron:
        return self.domain.add(self.rows)

    @cached_property
    def centre(self) -> Point:
        return self.polyhedron.interior.point

    @cached_property
    def solved(self) -> dict[str, Affine]:
        """The piece's equations, each solved for a variable that no other one mentions."""
        solved: dict[str, Affine] = {}
        for row in (*self.rows, *self.domain.rows):
            if not row.slack(self.centre) and (form := row.form.substitute(solved)).terms:
                name = next(name for name in self.subjects if form[name])
                value = {name: form.solve_for(name)}
                solved = {**{n: v.substitute(value) for n, v in solved.items()}, **value}
        return solved

    @cached_property
    def equations(self) -> tuple[Row, ...]:
        return tuple(row for n, value in self.solved.items() for row in equation(Affine.name(n) - value))

    @cached_property
    def facets(self) -> tuple[Row, ...]:
        """The inequalities that the domain and the equations do not imply, in the unsolved variables."""
        kept = tightest(row.substitute(self.solved) for row in self.rows)
        flat = self.domain.add(self.equations)
        for row in reversed(kept.copy()):
            others = [other for other in kept if other is not row]
            if flat.add([*others, row.negated()]).empty:
                kept = others
        return tuple(kept)

    @cached_property
    def _optima(self) -> dict[Terms, Optimum]:
        return {}

    def optimum(self, terms: Terms) -> Optimum:
        if terms not in self._optima:
            self._optima[terms] = self.polyhedron.maximize(terms)
        return self._optima[terms]

    def most(self, terms: Terms) -> Fraction | None:
        return self.optimum(terms).value

    def obeys(self, row: Row) -> bool:
        if not row.holds(self.centre):
            return False
        if (most := self.most(row.terms)) is None:
            return False
        return self.polyhedron.implies(row) if row.strict and most == row.bound else most <= row.bound

    def contains(self, point: Point) -> bool:
        return all(row.holds(point) for row in self.rows)

    def lies_in(self, other: Piece) -> bool:
        return other.contains(self.centre) and all(self.obeys(row) for row in other.rows)


def beyond(pieces: Iterable[Piece], integers: frozenset[str]) -> list[Formula]:
    return [outside(piece.rows, integers) for piece in pieces]


def joined(pieces: Sequence[Piece], search: Search) -> list[Piece]:
    """The same union, without pieces that lie in others, and with those joined whose union is convex."""
    result = list(pieces)
    if len(result) > _MAX_COMPARED:
        return result
    for piece in reversed(pieces):
        if any(other is not piece and piece.lies_in(other) for other in result):
            result.remove(piece)
    failed: set[tuple[Piece, ...]] = set()
    while len(result) > 1:
        for group in _groups(result):
            if group not in failed and (whole := _convex_union(group, result, search)):
                result = [whole if p is group[0] else p for p in result if p not in group[1:]]
                break
            failed.add(group)
        else:
            break
    return result


def _groups(pieces: Sequence[Piece]) -> Iterable[tuple[Piece, ...]]:
    yield tuple(pieces)
    planes: dict[frozenset[Row], list[Piece]] = {}
    for piece in pieces:
        planes.setdefault(frozenset(piece.equations), []).append(piece)
    for plane in planes.values():
        yield from [tuple(plane)] if len(plane) > 2 else []
        yield from combinations(plane, 2)
    if len(pieces) <= _FEW:
        yield from combinations(pieces, 2)


def _convex_union(group: Sequence[Piece], pieces: Sequence[Piece], search: Search) -> Piece | None:
    """The rows of the group that hold on all of it, if they enclose nothing but points of the pieces."""
    rows = dict.fromkeys(row for piece in group for row in (*piece.equations, *piece.rows))
    likely = [row for row in rows if all(row.holds(piece.centre) for piece in group)]
    away = beyond([*group, *(piece for piece in pieces if piece not in group)], search.integers)
    envelope = [row for row in likely if all(piece.obeys(row) for piece in group)]
    if search.find([*envelope, *away], group[0].domain) is not None:
        return None
    return group[0].having(envelope, (line for piece in group for line in piece.lines))


def widened(pieces: Sequence[Piece], search: Search) -> list[Piece]:
    """The same union, with each piece as large as dropping its facets allows, and none that others cover."""
    if not 1 < len(pieces) <= _FEW:
        return list(pieces)
    away, result = beyond(pieces, search.integers), []
    for piece in pieces:
        kept = list(piece.facets)
        for facet in piece.facets:
            others = [row for row in kept if row is not facet]
            if search.find([*piece.equations, *others, facet.negated(search.integers), *away], piece.domain) is None:
                kept = others
        result.append(piece if len(kept) == len(piece.facets) else piece.having([*piece.equations, *kept]))
    for piece in reversed(result.copy()):
        rest = [other for other in result if other is not piece]
        if search.find(beyond(rest, search.integers), piece.polyhedron) is None:
            result = rest
    return result


def bridged(pieces: Sequence[Piece], search: Search) -> list[Piece]:
    """Join pieces whose hull holds no other point at which the integer variables are whole."""
    result = list(pieces)
    subjects = pieces[0].subjects if pieces else ()
    if len(pieces) > _FEW or len(subjects) > _FEW // 2 or search.integers.isdisjoint(subjects):
        return result
    away, budget = beyond(pieces, search.integers), Budget(20_000, "a hull")
    with suppress(UndecidedError):
        for first, second in combinations(pieces, 2):
            if first in result and second in result:
                (a, rays), (b, more) = (corners(p.polyhedron.rows, subjects, budget) for p in (first, second))
                equations, facets = hull(a + b, rays + more, subjects, budget)
                both = first.having([*equations, *(row.flipped() for row in equations), *facets], second.lines)
                if not rays + more and replace(search, budget=budget).find(away, both.polyhedron) is None:
                    result = [both if piece is first else piece for piece in result if piece is not second]
    return result
