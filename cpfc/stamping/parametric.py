"""Linear programs over a box, solved once for all boxes.

With the ends of the box as symbols, eliminating the variables leaves a few linear formulas in those ends.
The region `q = n, n <= 6` meets a box if `low(n) <= 6`, among others, and there `q` is at most `min(6, high(n))`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import lcm

import numpy as np

from cpfc.algebra.budget import Budget
from cpfc.algebra.linear import Flags, Numbers
from cpfc.algebra.projection import eliminate
from cpfc.algebra.rows import Row, Terms
from cpfc.stamping.boxes import Boxes

_STEPS = 200_000
_VALUE = "="
_ROUGHNESS = 4  # units by which a rough end may be off


def _shadow(rows: Sequence[Row], names: Sequence[str]) -> list[Row]:
    used = [name for name in names if any(name in row.names for row in rows)]
    box = [Row.whole([(f"<{name}", 1), (name, -1)], 0) for name in used]
    box += [Row.whole([(f">{name}", -1), (name, 1)], 0) for name in used]
    ordered = {Row.whole([(f"<{name}", 1), (f">{name}", -1)], 0) for name in used}
    return [row for row in eliminate([*rows, *box], used, Budget(_STEPS, "deriving M")) if row not in ordered]


class _Formulas:
    """The slack of each row, times its factor, as a formula in a box with whole coefficients."""

    def __init__(self, rows: Iterable[tuple[Row, int]], names: Sequence[str]) -> None:
        columns = {side + name: i for i, (side, name) in enumerate((side, name) for side in "<>" for name in names)}
        listed = list(rows)
        matrix = np.zeros((len(listed), len(columns) + 1), object)
        for index, (row, factor) in enumerate(listed):
            matrix[index, -1] = row.num * factor
            for name, coefficient in row.terms:
                if name != _VALUE:
                    matrix[index, columns[name]] = -coefficient * row.den * factor
        self.used = np.flatnonzero(matrix.any(axis=0))
        self._exact = matrix[:, self.used]
        self.floats = np.clip(self._exact, -(2**60), 2**60).astype(np.float64)
        self._weights = abs(matrix[:, :-1]).sum(axis=1).max(initial=0), abs(matrix[:, -1]).max(initial=0)

    def values(self, boxes: Boxes) -> Numbers:
        if boxes.is_exact:
            return np.asarray(self._exact.dot(boxes.ends[self.used]))
        boxes.beware(*self._weights)
        return np.asarray(np.einsum("ij,jk->ik", self.floats, boxes.ends[self.used]))  # BLAS's threads cost more


class Meets(_Formulas):
    """Whether a polyhedron has a point in the box."""

    def __init__(self, rows: Sequence[Row], names: Sequence[str]) -> None:
        shadow = _shadow(rows, names)
        super().__init__(((row, 1) for row in shadow), names)
        self._strict = np.array([row.strict for row in shadow], bool).reshape(-1, 1)

    def __call__(self, boxes: Boxes) -> Flags:
        slacks = self.values(boxes)
        met = np.asarray(np.where(self._strict, slacks > 0, slacks >= 0).all(axis=0))
        if boxes.rough is not None and len(slacks):
            weights = _ROUGHNESS * abs(self.floats)
            close = np.flatnonzero(met & (slacks.min(axis=0) < weights.sum(axis=1).max()))
            errors = weights @ boxes.rough[self.used][:, close]
            boxes.unsure[boxes.positions[close[(slacks[:, close] < errors).any(axis=0)]]] = True
        return met


class Maximum(_Formulas):
    """The maximum of a direction over the part of a polyhedron that is in the box, where there is any."""

    def __init__(self, rows: Sequence[Row], terms: Terms, names: Sequence[str]) -> None:
        goal = Row.whole([(_VALUE, 1), *((name, -c) for name, c in terms)], 0)
        limits = [
            (row, dict(row.terms)[_VALUE] * row.den) for row in _shadow([*rows, goal], names) if _VALUE in row.names
        ]
        self.divisor = lcm(*(divisor for _, divisor in limits))
        super().__init__(((row, self.divisor // divisor) for row, divisor in limits), names)

    def __call__(self, boxes: Boxes) -> Numbers:
        return boxes.divided(self.values(boxes).min(axis=0), self.divisor)
