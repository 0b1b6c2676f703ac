"""Rows with many added reals, most of which each 0-1 combination pins to a number.

A table has a weight for every breakpoint, and its binaries leave two. A hull has a share of every variable for each
case, and its binaries leave those of one case. A row *forces* its variables if it only holds with each of them at a
bound. After that, a variable is *held* if its limits meet, or if no other row gains when it leaves one of them.

Putting those values in leaves a few rows for each combination. A refutation of these is one of the whole, once the
rows that pinned each variable are added back to cancel it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import NamedTuple

from cpfc.algebra.affine import UNIT, Number, plain
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, names_in
from cpfc.algebra.rows import Point, Row, bound_rows, tightest
from cpfc.algebra.steps import Add, Branch
from cpfc.errors import UndecidedError

_MANY, _LEFT = 8, 6  # added reals: in all, and unpinned at any combination unless that is a small part
_STEPS = 600_000
Ends = Mapping[tuple[str, int], Row]  # the tightest limit on a name, from above (1) or below (-1)


class _Force(NamedTuple):
    """Rows, and their sum."""

    rows: Sequence[Row]
    terms: Mapping[str, int]
    bound: Number

    @staticmethod
    def of(*rows: Row) -> _Force:
        total: dict[str, int] = {}
        for name, c in (term for row in rows for term in row.terms):
            total[name] = total.get(name, 0) + c
        return _Force(rows, {name: c for name, c in total.items() if c}, plain(sum(row.bound for row in rows)))


class _Pinning(NamedTuple):
    """The `force` holds each of these variables against its `limits`. If it has no rows, those do so alone."""

    force: _Force
    limits: Mapping[str, Sequence[Row]]


@dataclass(frozen=True)
class Leaf:
    """One 0-1 combination, or a set of them that a single row rules out. Visible binaries stay in the rows."""

    given: Sequence[Row]
    values: Mapping[str, Number]
    pinnings: Sequence[_Pinning]

    @cached_property
    def rows(self) -> dict[Row, Row]:
        """What is left of the rows, each with the row that it comes from."""
        point = Point.of(self.values)
        left = ((row.fix(point), row) for row in self.given)
        return {own: row for own, row in left if own.terms or not own.holds(point)}

    def lifted(self, step: Add) -> Add:
        if not any(self.rows.get(own, own) != own for own, _ in step.multipliers):
            return step
        weights, total = dict[Row, Number](), dict[str, Number]()

        def add(row: Row, weight: Number) -> None:
            weights[row] = weights.get(row, 0) + weight
            for name, coefficient in row.terms:
                total[name] = total.get(name, 0) + weight * coefficient

        for own, weight in step.multipliers:
            row = self.rows.get(own, own)
            add(row, plain(Fraction(weight * own.terms[0][1], dict(row.terms)[own.terms[0][0]])) if own.terms else 1)
        for (forcing, pushes, _), limits in reversed(self.pinnings):
            if not (open_names := [name for name in limits if total.get(name)]):
                continue
            # Enough of the forcing rows gives every variable the sign that its limit cancels.
            short = [Fraction(-total[n], pushes[n]) for n in open_names if total[n] * pushes.get(n, 0) < 0]
            for row in forcing if short else ():
                add(row, plain(max(short)))
            for name in (name for name in limits if total.get(name)):
                row, c = next((row, c) for row in limits[name] if (c := dict(row.terms)[name]) * total[name] < 0)
                add(row, plain(Fraction(-total[name], c)))
        scale = lcm(*(weight.denominator for weight in weights.values()))
        return Add(tuple((row, int(weight * scale)) for row, weight in weights.items()))


def _complements(rows: Sequence[Row], reals: Set[str], binaries: Set[str]) -> Iterator[_Force]:
    """Where weights add up to 1, and some of them to a binary, the others add up to the rest."""
    sums = [row for row in rows if row.bound == 1 and all(c == 1 and name in reals for name, c in row.terms)]
    for whole in (row for row in sums if len(row.terms) > 1):
        weights = whole.names
        for row in (row for row in rows if len(row.terms) > 1):
            others = [name for name, c in row.terms if c != -1 or name not in weights]
            if len(others) == 1 and others[0] in binaries:
                yield _Force.of(whole, row)


class _Grower:
    """Grows the tree of one block. A hull may be switched by binaries of the spec: those are the `visible` ones."""

    def __init__(self, rows: Sequence[Row], hidden: Set[str], reals: Set[str], binaries: Set[str]) -> None:
        complements = list(_complements(rows, reals, binaries))
        self.visible = {name for force in complements for name in force.terms} - hidden
        self.rows = [*rows, *(row for name in sorted(self.visible) for row in bound_rows(name, UNIT))]
        self._reals, self._budget = reals, Budget(_STEPS, "pinning the added variables")
        self._bounds = _ends_in(self.rows)
        self._ends = {term: _end(row) for term, row in self._bounds.items()}
        self._touching: dict[str, list[_Force]] = {name: [] for name in hidden | self.visible}
        own = (row for row in rows if len(row.terms) > 1 and row.names <= self._touching.keys())
        for force in (*map(_Force.of, own), *complements):
            for name in force.terms:
                self._touching[name].append(force)
        self._binaries = [*sorted(hidden & binaries), *sorted(self.visible)]

    def next_binary(self, leaf: Leaf) -> str | None:
        return next((name for name in self._binaries if name not in leaf.values), None)

    def forced(self, leaf: Leaf, first: Row) -> tuple[Leaf, bool]:
        """With this row on one binary, and all that it forces. False if some row can no longer hold."""
        values, pinnings, pending = dict(leaf.values), list(leaf.pinnings), [_Force.of(first)]
        given = [*leaf.given, first] if first.names <= self.visible else leaf.given
        for force in pending:
            self._budget.spend(1 + len(force.terms) // 100)
            # Each variable is put at the bound that suits the row best.
            loose = [(name, -1 if c > 0 else 1) for name, c in force.terms.items() if name not in values]
            if all(term in self._ends for term in loose):
                best = {term[0]: self._ends[term] for term in loose}
                least = sum(c * (values[name] if name in values else best[name]) for name, c in force.terms.items())
                if least > force.bound:
                    return Leaf(given, values, pinnings), False
                if loose and least == force.bound:
                    values.update(best)
                    pinnings.append(_Pinning(force, {term[0]: [self._bounds[term]] for term in loose}))
                    pending += {id(other): other for name in best for other in self._touching[name]}.values()
        return Leaf(given, values, pinnings), True

    def finished(self, leaf: Leaf) -> Leaf:
        """With the variables that are held. The visible binaries are put back, since other facts mention them."""
        leaf = replace(leaf, values={name: value for name, value in leaf.values.items() if name not in self.visible})
        while True:
            ends = _ends_in(leaf.rows)
            rows = [row for row in leaf.rows if len(row.terms) < 2 or not _follows(row, ends)]
            if not (held := dict(self._held(rows, ends))):
                return leaf
            limits = {name: [leaf.rows[row] for row in own] for name, own in held.items()}
            values = {**leaf.values, **{name: _end(own[0]) for name, own in held.items()}}
            leaf = Leaf([leaf.rows[row] for row in rows], values, [*leaf.pinnings, _Pinning(_Force.of(), limits)])

    def _held(self, rows: Sequence[Row], ends: Ends) -> Iterator[tuple[str, list[Row]]]:
        """With the limits that hold each."""
        pushes = {(name, 1 if c > 0 else -1) for row in rows if len(row.terms) > 1 for name, c in row.terms}
        for name in dict.fromkeys(name for name, _ in ends if name in self._reals):
            low, high = ends.get((name, -1)), ends.get((name, 1))
            if low and high and low.flipped() == high:
                yield name, [low, high]
            elif end := next((row for row in (low, high) if row and row.terms[0] not in pushes), None):
                yield name, [end]


def _ends_in(rows: Iterable[Row]) -> Ends:
    return {row.terms[0]: row for row in tightest(row for row in rows if len(row.terms) == 1)}


def _end(limit: Row) -> Number:
    return plain(limit.bound * limit.terms[0][1])


def _follows(row: Row, ends: Ends) -> bool:
    """From the limits alone."""
    worst = [ends.get((name, 1 if c > 0 else -1)) for name, c in row.terms]
    return all(worst) and sum(c * _end(end) for (_, c), end in zip(row.terms, worst, strict=True) if end) <= row.bound


def forcing_tree(
    facts: Sequence[Formula], hidden: Set[str], integers: Set[str], binaries: Set[str]
) -> list[Branch | Leaf] | None:
    """Each branch before its two sides. None unless the added reals are many, and few are left at every leaf."""
    rows = [fact for fact in facts if isinstance(fact, Row)]
    names = (names_in(rows) & hidden) - names_in(fact for fact in facts if not isinstance(fact, Row))
    if len(reals := names - integers) < _MANY:
        return None
    grower, nodes = _Grower(rows, names, reals, binaries), list[Branch | Leaf]()
    stack = [(Leaf(grower.rows, {}, []), True)]
    with suppress(UndecidedError):
        while stack and len(nodes) <= _MANY * len(reals):
            leaf, is_open = stack.pop()
            if is_open and (name := grower.next_binary(leaf)):
                nodes.append(Branch(off := Row(((name, 1),), 0)))
                stack += [grower.forced(leaf, side) for side in (off.negated([name]), off)]
                continue
            nodes.append(leaf := grower.finished(leaf))
            if is_open and len(reals - leaf.values.keys()) > max(_LEFT, len(reals) // 2):
                return None
        return None if stack or len(nodes) == 1 else nodes
    return None
