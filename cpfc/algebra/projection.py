"""Fourier-Motzkin elimination. Every row that comes out is a positive sum of rows that went in."""

from __future__ import annotations

from collections.abc import Iterable

from cpfc.algebra.budget import Budget
from cpfc.algebra.rows import Row, tightest
from cpfc.algebra.simplex import Polyhedron


def _sum_without(name: str, above: Row, below: Row) -> Row:
    first, second = dict(above.terms), dict(below.terms)
    a, b = -second[name] * above.den * below.den, first[name] * above.den * below.den
    terms = ((n, a * first.get(n, 0) + b * second.get(n, 0)) for n in first.keys() | second.keys())
    return Row.whole(terms, a * above.num // above.den + b * below.num // below.den, above.strict or below.strict)


def eliminate(rows: Iterable[Row], names: Iterable[str], budget: Budget) -> list[Row]:
    """The shadow of the polyhedron on its other variables. Redundant rows are removed when they pile up."""
    kept, left = tightest(rows), sorted(names)
    roomy = len(kept) + 4
    while left:
        above, below = ({name: list[Row]() for name in left} for _ in range(2))
        for row in kept:
            for name, coefficient in row.terms:
                if name in above:
                    (above if coefficient > 0 else below)[name].append(row)
        pivots = {name: row for name in left for row in above[name] if not row.strict and row.flipped() in below[name]}
        name = min(left, key=lambda n: (n not in pivots, len(above[n]) * len(below[n]), n))
        pairs = [(a, b) for a in above[name] for b in below[name]]
        if name in pivots:
            pairs = [(a, b) for a, b in pairs if a == pivots[name] or b == pivots[name].flipped()]
        budget.spend(1 + len(pairs))
        gone = {*above[name], *below[name]}
        kept = tightest([*(row for row in kept if row not in gone), *(_sum_without(name, *pair) for pair in pairs)])
        left.remove(name)
        if len(kept) > roomy:
            for row in reversed(kept.copy()):
                budget.spend(len(kept) // 4)
                if Polyhedron.of(other for other in kept if other is not row).implies(row):
                    kept.remove(row)
            roomy = max(roomy, len(kept) + 4)
    return kept
