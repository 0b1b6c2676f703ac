"""Step 5 for rows that stand in for others: for each 0-1 combination, both allow the same points.

The new rows may have variables of their own. To show that they lose no point, each combination comes with a value
for those, as a form in the old variables. To show that they admit no other, they must imply every old row.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Point, Row, tightest
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import InternalError
from cpfc.progress import checkpoint


def prove_alike(
    old: Sequence[Row],
    new: Sequence[Row],
    bounds: Sequence[Row],
    binaries: Sequence[str],
    witnesses: Mapping[tuple[int, ...], Mapping[str, Affine]],
) -> None:
    """`bounds` are those of the old variables, and hold on both sides."""
    for code in product((0, 1), repeat=len(binaries)):
        checkpoint()
        at = Point(dict(zip(binaries, code, strict=True)))
        box, before, after = (tightest(row.fix(at) for row in rows) for rows in (bounds, old, new))
        allowed, admitted = Polyhedron.of([*box, *before]), Polyhedron.of([*box, *after])
        completed = tightest(row.substitute(witnesses.get(code, {})) for row in after)
        if not (allowed.empty or all(map(allowed.implies, completed))):
            raise InternalError("a joint hull cuts off a point of its rules")
        if not (admitted.empty or all(map(admitted.implies, before))):
            raise InternalError("a joint hull admits a point that its rules forbid")
