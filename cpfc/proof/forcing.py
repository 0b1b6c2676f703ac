"""Proofs about rows with many added reals, most of which each 0-1 combination pins to a bound.

A table has a weight for every breakpoint, and its binaries leave two. A row *forces* its variables if it only holds
with each of them at a bound. Putting those values in leaves a small problem for each combination. A refutation of
that is one of the whole, once the forcing rows and the bounds are added back to cancel the pinned variables.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import NamedTuple

from cpfc.algebra.affine import Number, plain
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, names_in
from cpfc.algebra.rows import Point, Row, tightest
from cpfc.algebra.search import Refutation
from cpfc.algebra.steps import Add, Branch, Step

_MANY, _LEFT = 8, 6  # added reals: in all, and unpinned at any combination


class _Pinning(NamedTuple):
    """`row` holds these variables at the `bounds`, each of which is a row too."""

    row: Row
    bounds: dict[str, Row]


@dataclass(frozen=True)
class Leaf:
    """One 0-1 combination, or a set of them that a single row rules out."""

    given: Sequence[Row]
    values: Mapping[str, Number]
    pinnings: Sequence[_Pinning]

    @cached_property
    def rows(self) -> dict[Row, Row]:
        """What is left of the rows, each with the row that it comes from."""
        point = Point.of(self.values)
        left = ((row.fix(point), row) for row in self.given if len(row.terms) > 1 or row.terms[0][0] not in self.values)
        return {own: row for own, row in left if own.terms or not own.holds(point)}

    def lifted(self, step: Add) -> Add:
        weights, total = dict[Row, Number](), dict[str, Number]()

        def add(row: Row, weight: Number) -> None:
            weights[row] = weights.get(row, 0) + weight
            for name, coefficient in row.terms:
                total[name] = total.get(name, 0) + weight * coefficient

        for own, weight in step.multipliers:
            row = self.rows.get(own, own)
            add(row, plain(Fraction(weight * own.terms[0][1], dict(row.terms)[own.terms[0][0]])) if own.terms else 1)
        for row, bounds in reversed(self.pinnings):
            # Enough of the row gives every variable the sign that its bound cancels.
            short = [Fraction(-total[n], c) for n, c in row.terms if n in bounds and total.get(n, 0) * c < 0]
            if short:
                add(row, plain(max(short)))
            for name in (name for name in bounds if total.get(name)):
                add(bounds[name], -total[name] * bounds[name].terms[0][1])
        scale = lcm(*(weight.denominator for weight in weights.values()))
        return Add(tuple((row, int(weight * scale)) for row, weight in weights.items()))


class _Tree:
    def __init__(self, rows: Sequence[Row], names: frozenset[str], budget: Budget) -> None:
        self.rows, self._budget = rows, budget
        self.bounds = {row.terms[0]: row for row in tightest(r for r in rows if len(r.terms) == 1 and not r.strict)}
        self._touching: dict[str, list[Row]] = {name: [] for name in names}
        for row in (row for row in rows if len(row.terms) > 1 and row.names <= names and not row.strict):
            for name, _ in row.terms:
                self._touching[name].append(row)
        self._ends = {term: plain(row.bound * term[1]) for term, row in self.bounds.items()}

    def pinned(self, leaf: Leaf, first: Row) -> tuple[Leaf, bool]:
        """With this row on one binary, and all that it forces. False if some row can no longer hold."""
        values, pinnings, pending = dict(leaf.values), list(leaf.pinnings), [first]
        for row in pending:
            self._budget.spend(1 + len(row.terms) // 100)
            # Each variable is put at the bound that suits the row best.
            loose = [(name, -1 if c > 0 else 1) for name, c in row.terms if name not in values]
            if all(term in self._ends for term in loose):
                best = {term[0]: self._ends[term] for term in loose}
                least = sum(c * (values[name] if name in values else best[name]) for name, c in row.terms)
                if least > row.bound:
                    return Leaf(self.rows, values, pinnings), False
                if loose and least == row.bound:
                    values.update(best)
                    pinnings.append(_Pinning(row, {term[0]: self.bounds[term] for term in loose}))
                    pending += dict.fromkeys(other for name in best for other in self._touching[name])
        return Leaf(self.rows, values, pinnings), True


def forcing_tree(
    facts: Sequence[Formula], hidden: frozenset[str], integers: frozenset[str], budget: Budget
) -> list[Branch | Leaf] | None:
    """Each branch before its two sides. None unless the added reals are many, and few are left at every leaf."""
    rows = [fact for fact in facts if isinstance(fact, Row) and fact.terms]
    names = (hidden & names_in(rows)) - names_in(fact for fact in facts if not isinstance(fact, Row))
    reals = names - integers
    if len(reals) < _MANY:
        return None
    tree, nodes = _Tree(rows, names, budget), list[Branch | Leaf]()
    sides = {name: (Row(((name, 1),), 0), Row(((name, -1),), -1)) for name in sorted(names & integers)}
    binaries = [
        n
        for n, (off, on) in sides.items()
        if {off.flipped(), on.flipped()} == {tree.bounds.get((n, s)) for s in (1, -1)}
    ]
    stack = [(Leaf(rows, {}, []), True)]
    while stack and len(nodes) <= _MANY * len(reals):
        leaf, is_open = stack.pop()
        if is_open and (name := next((name for name in binaries if name not in leaf.values), None)):
            nodes.append(Branch(sides[name][0]))
            stack += [tree.pinned(leaf, side) for side in reversed(sides[name])]
        elif is_open and len(reals - leaf.values.keys()) > _LEFT:
            return None
        else:
            nodes.append(leaf)
    return None if stack else nodes


def refuted(
    nodes: Iterable[Branch | Leaf], others: Sequence[Formula], decide: Callable[[list[Formula]], Point | Refutation]
) -> Point | list[Step]:
    """A point, or the steps of a refutation. `others` are the facts that are no rows."""
    steps: list[Step] = []
    for node in nodes:
        if isinstance(node, Branch):
            steps.append(node)
        elif isinstance(result := decide([*others, *node.rows]), Point):
            return Point.of({**result.on(result.values), **node.values})
        else:
            steps += [node.lifted(step) if isinstance(step, Add) else step for step in result.steps]
    return steps
