"""Linear programs over a box, solved once for all boxes.

With the ends of the box as symbols, eliminating the variables leaves a few linear formulas in those ends.
The region `q = n, n <= 6` meets a box if `low(n) <= 6`, among others, and there `q` is at most `min(6, high(n))`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from math import lcm

import numpy as np

from cpfc.algebra.affine import Number, plain
from cpfc.algebra.budget import Budget
from cpfc.algebra.linear import Flags, Numbers, objects
from cpfc.algebra.projection import eliminate
from cpfc.algebra.rows import Row, Terms, bound_rows
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import UndecidedError
from cpfc.stamping.boxes import FINITE, ROUGHNESS, Boxes

_STEPS, _MAX_STEPS = 10, 50_000  # of elimination, for each box and in all
_FEW = 6  # boxes, below which formulas never pay
_VALUE = "="


def _shadow(rows: Sequence[Row], names: Sequence[str], steps: int) -> list[Row]:
    used = [name for name in names if any(name in row.names for row in rows)]
    box = [Row.whole([(f"<{name}", 1), (name, -1)], 0) for name in used]
    box += [Row.whole([(f">{name}", -1), (name, 1)], 0) for name in used]
    ordered = {Row.whole([(f"<{name}", 1), (f">{name}", -1)], 0) for name in used}
    return [row for row in eliminate([*rows, *box], used, Budget(steps, "deriving M")) if row not in ordered]


class _Formulas:
    """The slack of each row, times its factor, as a formula in a box with whole coefficients."""

    def __init__(self, rows: Sequence[Row], names: Sequence[str]) -> None:
        columns = {side + name: i for i, (side, name) in enumerate((side, name) for side in "<>" for name in names)}
        divisors = [dict(row.terms)[_VALUE] * row.den if _VALUE in row.names else 1 for row in rows]
        self.divisor, matrix = lcm(*divisors), np.zeros((len(rows), len(columns) + 1), object)
        for index, (row, divisor) in enumerate(zip(rows, divisors, strict=True)):
            matrix[index, -1] = row.num * self.divisor // divisor
            for name, coefficient in (term for term in row.terms if term[0] != _VALUE):
                matrix[index, columns[name]] = -coefficient * row.den * self.divisor // divisor
        self.used, self.strict = np.flatnonzero(matrix.any(axis=0)), np.array([row.strict for row in rows], bool)
        self._exact = matrix[:, self.used]
        self.floats = np.clip(self._exact, -(2**60), 2**60).astype(np.float64)
        self._weights = abs(matrix[:, :-1]).sum(axis=1).max(initial=0), abs(matrix[:, -1]).max(initial=0)

    def __call__(self, boxes: Boxes) -> Numbers:
        if boxes.is_exact:
            return np.asarray(self._exact.dot(boxes.ends[self.used]))
        boxes.beware(*self._weights)
        return np.asarray(np.einsum("ij,jk->ik", self.floats, boxes.ends[self.used]))  # BLAS's threads cost more


@lru_cache(maxsize=512)
def _within(rows: tuple[Row, ...], names: tuple[str, ...], ends: tuple[Number, ...]) -> Polyhedron:
    values = [Fraction(end, ends[-1]) if -FINITE < end < FINITE else None for end in ends[:-1]]
    box = (row for at, name in enumerate(names) for row in bound_rows(name, (values[at], values[at + len(names)])))
    return Polyhedron.of(box).add(rows)


class _Question:
    """About a polyhedron within a box. Formulas or an LP for each box give the same answer; the cheaper is used."""

    def __init__(self, rows: Sequence[Row], names: Sequence[str], goal: Sequence[Row] = ()) -> None:
        self._rows, self._names, self._goal = tuple(rows), tuple(names), goal
        self._derived: _Formulas | None = None
        self._asked, self._next_try = 0, _FEW

    def _formulas(self, boxes: Boxes) -> _Formulas | None:
        """Now and then, as much is spent on deriving them as the LPs have cost so far."""
        self._asked += _MAX_STEPS // _STEPS if boxes.is_traced else len(boxes)  # an LP cannot be put on a tape
        if self._derived is None and self._asked >= self._next_try:
            self._next_try = 4 * self._asked
            with suppress(UndecidedError):
                shadow = _shadow([*self._rows, *self._goal], self._names, min(_STEPS * self._asked, _MAX_STEPS))
                self._derived = _Formulas([r for r in shadow if not self._goal or _VALUE in r.names], self._names)
        found = self._derived
        if found is None and not boxes.is_exact:
            boxes.unsure[boxes.positions] = True
        return found

    def polyhedra(self, boxes: Boxes) -> list[Polyhedron]:
        return [_within(self._rows, self._names, tuple(ends)) for ends in boxes.ends.T.tolist()]


class Meets(_Question):
    """Whether a polyhedron has a point in the box."""

    def __call__(self, boxes: Boxes) -> Flags:
        if (formulas := self._formulas(boxes)) is None:
            return np.array([not p.empty for p in self.polyhedra(boxes)] if boxes.is_exact else [False] * len(boxes))
        slacks, met = formulas(boxes), np.ones(len(boxes), bool)
        for own, holds in ((slacks[formulas.strict], np.greater), (slacks[~formulas.strict], np.greater_equal)):
            met &= holds(boxes.smaller.reduce(own), 0) if len(own) else True
        if boxes.rough is not None and len(slacks):
            weights = ROUGHNESS * abs(formulas.floats)
            close = np.flatnonzero(met & (slacks.min(axis=0) < weights.sum(axis=1).max()))
            errors = weights @ boxes.rough[formulas.used][:, close]
            boxes.unsure[boxes.positions[close[(slacks[:, close] < errors).any(axis=0)]]] = True
        return met


class Maximum(_Question):
    """The maximum of a direction over the part of a polyhedron that is in the box, where there is any."""

    def __init__(self, rows: Sequence[Row], terms: Terms, names: Sequence[str]) -> None:
        super().__init__(rows, names, [Row.whole([(_VALUE, 1), *((name, -c) for name, c in terms)], 0)])
        self._terms = terms

    def __call__(self, boxes: Boxes) -> Numbers:
        if formulas := self._formulas(boxes):
            return boxes.divided(boxes.smaller.reduce(formulas(boxes)), formulas.divisor)
        if not boxes.is_exact:
            return np.zeros(len(boxes))
        values = (0 if p.empty else p.maximize(self._terms).value for p in self.polyhedra(boxes))
        return objects(
            [boxes.huge if v is None else plain(v * unit) for v, unit in zip(values, boxes.ends[-1], strict=True)]
        )

    @property
    def rounds(self) -> bool:
        """Whether a quick box's maximum can fall between its units."""
        return self._derived is None or self._derived.divisor > 1
