"""Linear programs over a box, solved once for all boxes.

With the ends of the box as symbols, eliminating the variables leaves a few linear formulas in those ends.
They are derived exactly, and evaluated in floats for many boxes at once.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from cpfc.algebra.budget import Budget
from cpfc.algebra.projection import eliminate
from cpfc.algebra.rows import Row, Terms

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]
# A box has a column for each instance: its lower ends, its upper ends, and a 1. An infinite end is
# written as HUGE, since zero times infinity is not zero. Formulas only ever grow with a wider box.
HUGE = 1e200
FINITE = 1e150
_TIE = 1e-13  # relative to the size of a formula's terms
_STEPS = 200_000
_VALUE = "="


def make_box(lower: Floats, upper: Floats) -> Floats:
    box: Floats = np.clip(np.vstack([lower, upper, np.ones((1, lower.shape[1]))]), -HUGE, HUGE)
    return box


def _times(matrix: Floats, box: Floats) -> Floats:
    """Not BLAS, whose threads only get in the way at this size, and whose last bit varies."""
    product: Floats = np.einsum("ij,jk->ik", matrix, box)
    return product


def _shadow(rows: Sequence[Row], names: Sequence[str]) -> list[Row]:
    used = [name for name in names if any(name in row.names for row in rows)]
    box = [Row.whole([(f"<{name}", 1), (name, -1)], 0) for name in used]
    box += [Row.whole([(f">{name}", -1), (name, 1)], 0) for name in used]
    ordered = {Row.whole([(f"<{name}", 1), (f">{name}", -1)], 0) for name in used}
    return [row for row in eliminate([*rows, *box], used, Budget(_STEPS, "deriving M")) if row not in ordered]


def _matrix(rows: Iterable[Row], names: Sequence[str]) -> Floats:
    """Each row's slack as a formula in the box; for a row that bounds the value, that bound."""
    columns = {side + name: i for i, (side, name) in enumerate((side, name) for side in "<>" for name in names)}
    listed = list(rows)
    matrix = np.zeros((len(listed), len(columns) + 1))
    for index, row in enumerate(listed):
        terms = dict(row.terms)
        scale = terms.pop(_VALUE, None) or max(map(abs, terms.values()), default=1)
        for name, coefficient in terms.items():
            matrix[index, columns[name]] = -coefficient / scale
        matrix[index, -1] = row.num / (row.den * scale)
    return matrix


class Meets:
    """Whether a polyhedron has a point in the box."""

    def __init__(self, rows: Sequence[Row], names: Sequence[str]) -> None:
        shadow = _shadow(rows, names)
        self.matrix = _matrix(shadow, names)
        signs = np.array([-_TIE if row.strict else _TIE for row in shadow]).reshape(-1, 1)
        self.allowance = signs * np.abs(self.matrix)
        self.floor = np.where(signs < 0, 0.0, -1e-300)

    def __call__(self, box: Floats) -> Flags:
        return np.asarray((_times(self.matrix, box) + _times(self.allowance, np.abs(box)) > self.floor).all(axis=0))


class Maximum:
    """The maximum of a direction over the part of a polyhedron that is in the box, where there is any."""

    def __init__(self, rows: Sequence[Row], terms: Terms, names: Sequence[str]) -> None:
        goal = Row.whole([(_VALUE, 1), *((name, -c) for name, c in terms)], 0)
        self.matrix = _matrix((row for row in _shadow([*rows, goal], names) if _VALUE in row.names), names)

    def __call__(self, box: Floats) -> Floats:
        result: Floats = _times(self.matrix, box).min(axis=0)
        return result
