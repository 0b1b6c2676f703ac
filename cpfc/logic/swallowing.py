"""A band *swallows* a branch if the spec has points in the branch, and all of them lie in bands.

Ranges alone do not show that: with `x <= a - b` and `a <= b + 8`, x is small however wide its bounds are. So each
region of each statement is searched for a point that obeys all the other statements and lies outside all bands.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

from cpfc.algebra.affine import Number
from cpfc.algebra.formula import All, Formula, Some, conjuncts, negate
from cpfc.algebra.rows import Point, Row
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import UndecidedError
from cpfc.logic.bands import Key, bands_of
from cpfc.logic.checks import span_rows
from cpfc.logic.passes import Answers, Effort, Passes
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement, Theory

if TYPE_CHECKING:
    from cpfc.algebra.smt import Smt

_FEW = 24  # linked statements; z3 takes over beyond that
_NEARBY = 6  # statements that may show a band to be empty
LENIENCE = 100
Epsilons = Mapping[Key, Sequence[Number]]  # each band's width in each pass; 0 where it has none
Where = tuple[Key, int]  # a band, and a pass


@dataclass
class Swallowing:
    """`guilty` bands hold points of a branch that has none outside them. For `unsure` ones the search gave up."""

    guilty: dict[Where, None] = field(default_factory=dict)
    unsure: dict[Where, None] = field(default_factory=dict)
    narrowed: dict[Where, Fraction] = field(default_factory=dict)  # those that were guilty, and are no more


class _Strip(NamedTuple):
    """A band in all passes at once. `names` leaves out the parameters."""

    key: Key
    inside: Formula
    outside: Formula
    names: frozenset[str]
    widths: Sequence[Number]


class _Context:
    """Statements that are linked to each other. `points` obey them all and lie outside all bands."""

    def __init__(self, theory: Theory, statements: Sequence[Statement], passes: Passes, effort: Effort) -> None:
        self._integers, self._passes, self._effort = theory.integers, passes, effort
        self.names, self.points = frozenset().union(*(statement.names for statement in statements)), list[Point]()
        names = sorted(self.names)
        self._facts = [*(statement.follows for statement in statements), *theory.bounds(names)]
        self._facts += [row for name in names for row in passes.bounds(name)]
        self._is_large = len(statements) > _FEW and passes.count == 1

    @cached_property
    def _smt(self) -> Smt:
        from cpfc.algebra.smt import Smt

        self._effort.left -= len(self._facts) // 2
        return Smt(self._facts, self._integers)

    def decide(self, more: Sequence[Formula], among: Sequence[int]) -> Answers:
        if not among or not self._is_large:
            return self._passes.decide([*more, *self._facts], among, self._integers, self._effort)
        try:
            point = self._smt.find(more, self._effort.budget())
        except UndecidedError:
            return Answers([], [], None)
        return Answers([0], [], point) if point else Answers([], [0], None)

    def keeping(self, rows: Sequence[Row], strips: Sequence[_Strip], among: Sequence[int]) -> Answers:
        """The passes in which the rows have a point outside the bands."""
        if any(all(row.holds(point) for row in rows) for point in self.points):
            return Answers(list(among), [], None)
        if self._is_large and self._effort.is_spent:
            return Answers([], [], None)
        found = self.decide([*rows, _outside(strips)], among)
        self.points += [found.point] if found.point and self._passes.count == 1 else []
        return found


class Examiner:
    """With a `focus`, it searches only the statements that those bands touch."""

    def __init__(self, theory: Theory, passes: Passes, effort: Effort, focus: Container[Key] | None = None) -> None:
        self._theory, self._passes, self._effort, self._focus = theory, passes, effort, focus
        self._bands, self._contexts = bands_of(theory), dict[Statement, _Context]()
        self._regions = cache(self._regions_of)

    def narrowed(self, epsilons: Epsilons) -> Swallowing:
        """Guilty bands are narrowed by tens until no branch is swallowed, and faster if that takes long."""
        widths, result = {key: list(own) for key, own in epsilons.items()}, Swallowing()
        rounds, among = Counter[Where](), list(range(self._passes.count))
        while among:
            found = self.swallowing(widths, among)
            result.unsure |= found.unsure
            for key, at in found.guilty:
                widths[key][at] = _divided(widths[key][at], 10 ** max(1, rounds[key, at]))
                # A branch that only just survives has still lost most of its points.
                result.narrowed[key, at] = _divided(widths[key][at], LENIENCE)
            rounds.update(found.guilty.keys())
            among = sorted({at for _, at in found.guilty})
        return result

    def swallowing(self, epsilons: Epsilons, among: Sequence[int] | None = None) -> Swallowing:
        strips, found = self._strips(epsilons), Swallowing()
        among, by_name = among or range(self._passes.count), dict[str, list[_Strip]]()
        for strip in strips:
            for name in strip.names:
                by_name.setdefault(name, []).append(strip)

        @cache
        def within(names: frozenset[str]) -> list[_Strip]:
            return list({s.key: s for n in sorted(names) for s in by_name.get(n, ()) if s.names <= names}.values())

        @cache
        def with_a_point(context: _Context) -> tuple[list[int], list[int]]:
            """The passes that keep one, and those that are undecided. Bands can add up until none is left."""
            kept, lost, _ = context.keeping((), within(context.names), among)
            lost, empty, _ = context.decide((), lost)
            found.guilty.update(_each(within(context.names), lost))
            return kept, sorted(set(among).difference(kept, lost, empty))

        for statement in filter(_has_branches, self._theory.statements if strips else ()):
            own = within(statement.names)
            if self._focus is not None and not any(strip.key in self._focus for strip in own):
                continue
            if linked := within((context := self._context(statement)).names):
                kept, left = with_a_point(context)
                found.unsure.update(_each(own or linked, [*left, *self._search(statement, own, linked, kept, found)]))
        return found

    def empty(self, epsilons: Epsilons) -> list[Where]:
        """The bands that the statements nearby show to hold no point."""
        found, among = [], range(self._passes.count)
        for strip in self._strips(epsilons):
            context = _Context(self._theory, self._theory.around(strip.names, _NEARBY), self._passes, self._effort)
            found += [(strip.key, at) for at in context.decide([strip.inside], among).no]
        return found

    def _strips(self, epsilons: Epsilons) -> list[_Strip]:
        strips = []
        for band in (band for band in self._bands if band.key in epsilons):
            inside = band.within(self._passes.form(widths := epsilons[band.key]))
            names = frozenset(inside.names - self._passes.columns.keys())
            strips.append(_Strip(band.key, inside, negate(inside, self._theory.integers), names, widths))
        return strips

    def _context(self, statement: Statement) -> _Context:
        if statement not in self._contexts:
            linked = self._theory.around(statement.names) or [statement]
            self._contexts.update(dict.fromkeys(linked, _Context(self._theory, linked, self._passes, self._effort)))
        return self._contexts[statement]

    def _regions_of(self, statement: Statement) -> list[list[Row]]:
        names = sorted(statement.names)
        hull = {name: self._passes.hull(name) for name in names if name not in self._passes.columns}
        domain = Polyhedron.of([*self._theory.bounds(names), *span_rows(names, hull)])
        return list(regions(statement.cases, domain, Search(self._theory.integers, self._effort.budget())))

    def _search(
        self, statement: Statement, own: list[_Strip], linked: list[_Strip], among: list[int], found: Swallowing
    ) -> list[int]:
        """Enter the guilty bands, and return the passes that were left undecided."""
        context, left = self._context(statement), set[int]()
        try:
            listed = self._regions(statement) if among else []
        except UndecidedError:
            return among
        for rows in listed:
            kept, lost, _ = context.keeping(rows, linked, among)
            lost, empty, _ = context.decide(rows, lost)
            guilty = _blamed(context, rows, own, self._others(statement, own, linked), lost) if lost else {}
            found.guilty |= guilty
            left.update(set(among).difference(kept, empty, (at for _, at in guilty)))
        return sorted(left)

    def _others(self, statement: Statement, own: list[_Strip], linked: list[_Strip]) -> list[_Strip]:
        """The nearest first."""
        names = (name for other in self._theory.around(statement.names) for name in sorted(other.names))
        ranks, keys = {name: rank for rank, name in enumerate(dict.fromkeys(names))}, {strip.key for strip in own}
        return sorted((s for s in linked if s.key not in keys), key=lambda s: max(map(ranks.__getitem__, s.names)))


def _blamed(
    context: _Context, rows: Sequence[Row], own: list[_Strip], others: list[_Strip], lost: list[int]
) -> dict[Where, None]:
    """For a region whose points all lie in bands: one of its own that has them all, or else those that have the last.

    To find those, the bands are taken away in growing batches.
    """
    guilty: dict[Where, None] = {}
    for strip in own:
        guilty |= _each([strip], context.decide([*rows, strip.outside], lost).no)
    lost, facts = sorted(set(lost).difference(at for _, at in guilty)), list[Formula](rows)
    for batch in [own, *(others[2**n - 1 : 2 ** (n + 1) - 1] for n in range(len(others).bit_length()))]:
        lost, here, _ = context.decide(more := [*facts, _outside(batch)], lost)
        for strip in batch:
            guilty |= _each([strip], context.decide([*facts, strip.inside], here).yes)
        facts = more
    return guilty


def _has_branches(statement: Statement) -> bool:
    return any(isinstance(part, Some) or (isinstance(part, Row) and part.strict) for part in conjuncts(statement.cases))


def _outside(strips: Iterable[_Strip]) -> Formula:
    return All(tuple([part for strip in strips for part in conjuncts(strip.outside)]))


def _each(strips: Iterable[_Strip], passes: Iterable[int]) -> dict[Where, None]:
    return {(strip.key, at): None for at in passes for strip in strips if strip.widths[at]}


def _divided(width: Number, factor: int) -> Fraction:
    return Fraction(width) / factor
