"""Step 5 for rows that stand in for others: for each 0-1 combination, both allow the same points.

The new rows may have variables of their own. To show that they lose no point, each combination comes with a value
for those, as a form in the old variables. To show that they admit no other, they must imply every old row.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Point, Row, equation, tightest
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import InternalError
from cpfc.progress import checkpoint


def _without_settled(rows: list[Row], names: set[str]) -> list[Row]:
    """If the rows in these names alone leave one of them a single value, it is put in."""
    alone = Polyhedron.of(row for row in rows if row.names <= names)
    if alone.empty:
        return list(alone.rows)
    point = alone.point
    sides = {name: equation(Affine.name(name) - Affine.number(point.at(name))) for name in sorted(names)}
    settled = Point.of({name: point.at(name) for name, own in sides.items() if all(map(alone.implies, own))})
    return tightest(row.fix(settled) for row in rows)


def _without_zeros(rows: list[Row], names: set[str]) -> list[Row]:
    present = set(rows)
    zeros = Point({name: 0 for name in names if present.issuperset(equation(Affine.name(name)))})
    return tightest(row.fix(zeros) for row in rows)


def prove_alike(
    old: Sequence[Row],
    new: Sequence[Row],
    bounds: Sequence[Row],
    binaries: Sequence[str],
    weights: set[str],
    witnesses: Mapping[tuple[int, ...], Mapping[str, Affine]],
) -> None:
    """`bounds` are those of the old variables, and hold on both sides.

    Whole binaries should settle the `weights`, and those the shares of all cases but one. That only saves time.
    """
    added = {name for own in witnesses.values() for name in own}
    for code in product((0, 1), repeat=len(binaries)):
        checkpoint()
        at = Point(dict(zip(binaries, code, strict=True)))
        box, before, after = (tightest(row.fix(at) for row in rows) for rows in (bounds, old, new))
        allowed = Polyhedron.of([*box, *before])
        admitted = Polyhedron.of([*box, *_without_zeros(_without_settled(after, weights), added)])
        completed = tightest(row.substitute(witnesses.get(code, {})) for row in after)
        if not (allowed.empty or all(map(allowed.implies, completed))):
            raise InternalError("a joint hull cuts off a point of its rules")
        if not (admitted.empty or all(map(admitted.implies, before))):
            raise InternalError("a joint hull admits a point that its rules forbid")
