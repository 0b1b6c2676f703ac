"""A *box* is the bounds of one instance. Many are kept side by side, as whole multiples of a unit of their own.

The bounds [0.25, 7] are (25, 700) with 100 to the unit, so all arithmetic on them is on whole numbers. *Exact*
boxes hold Python's integers. *Quick* boxes hold them in floats, which is exact below 2^53. A bound with too many
digits is rounded outward there and marked as rough. If that could decide a test, or a number grows too large, the
instance is marked as unsure, and the caller does it again in an exact box.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm
from typing import Any

import numpy as np

from cpfc.algebra.affine import Number, plain
from cpfc.algebra.linear import Columns, Flags, Floats, Ints, Linear, Numbers, objects
from cpfc.algebra.numbers import magnitude
from cpfc.algebra.tape import Traced, one_step
from cpfc.language.operators.base import Span

# A missing bound is huge, since zero times infinity is not zero. Formulas only ever grow with a wider box.
FINITE = 10**3000
_HUGE, _FINITE = {True: FINITE * 10**1000, False: 1e200}, {True: FINITE, False: 1e150}
_QUICK_SIZE = 1e11  # the largest number of a quick box, in its units
_QUICK_WEIGHT = 4_000  # the sum of a formula's coefficients that then stays exact, with room for derived bounds
ROUGHNESS = 4  # units by which a rough end may be off
_LONG_SUM = 1_000  # terms whose rounding errors add up to less than half a unit
_DIGITS = 11  # of the 15 that a float keeps; `magnitude` is not exact
_LARGER, _SMALLER = (np.frompyfunc(one_step(pick), 2, 1) for pick in (max, min))


@dataclass(frozen=True)
class Boxes:
    """`ends` has a column for each box: its lower ends, its upper ends, and how many make 1.

    A selection of boxes shares `unsure` with the whole, in which `positions` finds them.
    """

    ends: Numbers
    rough: Flags | None  # for each end; None if the boxes are exact
    unsure: Flags
    positions: Ints
    constants: Floats | None = None  # of each name's expression, if some name is just a rough number

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def is_exact(self) -> bool:
        return self.rough is None

    @property
    def is_traced(self) -> bool:
        return self.is_exact and self.ends.size > 0 and type(self.ends[-1, 0]) is Traced

    @property
    def larger(self) -> Any:
        """`np.maximum`. On a tape it is one step, where a comparison would be a fork."""
        return _LARGER if self.is_traced else np.maximum

    @property
    def smaller(self) -> Any:
        return _SMALLER if self.is_traced else np.minimum

    @property
    def huge(self) -> Number | float:
        return _HUGE[self.is_exact]

    def is_infinite(self, values: Numbers) -> Flags:
        return np.asarray(abs(values) >= _FINITE[self.is_exact])

    def take(self, boxes: Ints) -> Boxes:
        if len(boxes) == len(self):
            return self
        rough = None if self.rough is None else self.rough[:, boxes]
        constants = None if self.constants is None else self.constants[:, boxes]
        return Boxes(self.ends[:, boxes], rough, self.unsure, self.positions[boxes], constants)

    def of_names(self, names: Sequence[int]) -> Boxes:
        """A copy with only these names."""
        rows = [*names, *(name + len(self.ends) // 2 for name in names), -1]
        rough = None if self.rough is None else self.rough[rows]
        constants = None if self.constants is None else self.constants[list(names)]
        return replace(self, ends=self.ends[rows], rough=rough, constants=constants)

    def estimate(self, terms: Sequence[tuple[int, float]], constant: float) -> tuple[Floats, Floats]:
        """Two plain numbers around the maximum of a form in each quick box. Its names are given by position."""
        assert self.rough is not None
        rows = [name + len(self.ends) // 2 * (c > 0) for name, c in terms]
        weights = np.array([c for _, c in terms]).reshape(-1, 1) / self.ends[-1]
        parts = weights * self.ends[rows]
        value, error = parts.sum(axis=0) + constant, 1e-14 * (abs(parts).sum(axis=0) + abs(constant))
        error += ROUGHNESS * (abs(weights) * self.rough[rows]).sum(axis=0)
        return value - error, value + error

    def in_units(self, values: Numbers, factor: Number) -> Numbers:
        """From plain numbers, times the factor. A quick box is unsure of what is then no whole number."""
        if self.is_exact:
            return np.asarray(values * self.ends[-1] * factor)
        whole = np.rint(units := values * self.ends[-1] * float(factor))
        self.unsure[self.positions[(abs(units - whole) > 1e-14 * abs(units)) | (abs(units) > _QUICK_SIZE)]] = True
        return np.asarray(whole)

    def beware(self, weight: int, constant: int) -> None:
        """Before a formula with such coefficients is evaluated."""
        if not self.is_exact and (weight > _QUICK_WEIGHT or constant * int(self.ends[-1].max()) > 2**51):
            self.unsure[self.positions] = True

    def divided(self, values: Numbers, divisor: int) -> Numbers:
        """Exactly, or else rounded up."""
        if divisor == 1:
            return values
        return objects([_ratio(v, divisor) for v in values]) if self.is_exact else np.ceil(values / divisor)

    def set_end(self, row: int, values: Numbers, rough: Flags | bool) -> None:
        infinite = self.is_infinite(values)
        self.ends[row] = np.where(infinite, self.ends[row], values)
        if self.rough is not None:
            self.rough[row] = rough
            self.unsure[self.positions[~infinite & (abs(values) > 10 * _QUICK_SIZE)]] = True

    def numbers(self, values: Numbers, factor: Number = 1) -> Numbers:
        """From the boxes' units to plain numbers, times the factor."""
        top, bottom = factor.as_integer_ratio()
        if not self.is_exact:
            return np.asarray(values * float(top) / (self.ends[-1] * float(bottom)) + 0.0)
        pairs = zip(values.tolist(), self.ends[-1].tolist(), strict=True)
        return objects([_ratio(value * top, unit * bottom) for value, unit in pairs])

    def writable(self, values: Numbers, factor: Number = 1, beside: Numbers | int = 0) -> Numbers:
        """Rounded up, so that `numbers` gives decimals that a float can hold, even when added to those `beside`."""
        if not self.is_exact:
            return values
        triples = zip(values, abs(values) + beside, self.ends[-1], strict=True)
        return objects([_writable(value, size, unit, factor) for value, size, unit in triples])


@one_step
def _ratio(top: Number, bottom: int) -> Number:
    return top and plain(Fraction(top, bottom))


@one_step
def _writable(value: Number, size: Number, unit: int, factor: Number) -> Number:
    if not value or size >= FINITE:
        return value
    top, bottom = factor.as_integer_ratio()
    above, below = value.numerator * top, value.denominator * unit * bottom
    places = max(_DIGITS - magnitude(size), _DIGITS // 3 - magnitude(value)) - magnitude(factor) + magnitude(unit)
    steps = 10**places if places > 0 else 1
    if not above * steps % below:
        return value
    above, below = (above * steps // below + 1) * unit * bottom, steps * top
    return Fraction(above, below) if above % below else above // below


@one_step
def _unit(*ends: Number) -> int:
    return lcm(*[end.denominator for end in ends])


@one_step
def _in_units(end: Number, unit: int) -> int:
    return end.numerator * (unit // end.denominator)


def exact_boxes(instances: Sequence[Sequence[Span]]) -> Boxes:
    columns = []
    for spans in instances:
        unit = _unit(*[end for span in spans for end in span if type(end) is not float])
        column = [
            sign * _HUGE[True] if type(end) is float else _in_units(end, unit)
            for side, sign in enumerate((-1, 1))
            for end in (span[side] for span in spans)
        ]
        columns.append([*column, unit])
    return Boxes(np.array(columns, object).T, None, np.zeros(len(columns), bool), np.arange(len(columns)))


def sizes(linear: Linear, host: Columns) -> Floats:
    """The sum of the terms' magnitudes. It is this, and not the sum itself, that a float's error grows with."""
    lower, upper = (np.nan_to_num(abs(end[linear.columns]), posinf=0.0) for end in (host.lower, host.upper))
    return abs(linear.constants) + linear.total(abs(linear.coefficients) * np.maximum(lower, upper))


def quick_boxes(slots: Sequence[tuple[Linear, Columns]], largest: float) -> Boxes:
    """Around expressions in bounded columns. Each float stands for the decimal that it prints as."""
    size = np.max([sizes(*slot) for slot in slots], axis=0, initial=max(largest, 1e-30))
    unit = 10.0 ** np.floor(np.log10(_QUICK_SIZE / size))
    unsure = (unit < 1e3) | (unit > 1e22)
    unit = np.where(unsure, 1e3, unit)
    ends, rough = np.ones((2 * len(slots) + 1, len(unit))) * unit, np.zeros((2 * len(slots) + 1, len(unit)), bool)
    has_rough_number = False
    for position, (linear, host) in enumerate(slots):
        counts, whole = np.diff(linear.starts), linear.coefficients == np.rint(linear.coefficients)
        steps = unit[linear.owners] / np.where(whole, 1, 1e3)
        ragged = ~_fits(linear.constants, unit) | (counts > _LONG_SUM)
        has_rough_number |= bool((ragged & (counts == 0)).any())
        for row, sign, value in zip((0, len(slots)), (-1, 1), linear.bounds(host.lower, host.upper), strict=True):
            used = np.where(sign * linear.coefficients > 0, host.upper[linear.columns], host.lower[linear.columns])
            own = ragged | (linear.total(~(_fits(used, steps) & _fits(linear.coefficients, 1e3))) > 0)
            ends[row + position] = np.rint(value * unit) + sign * own * (1 + counts // _LONG_SUM)
            rough[row + position] = own
    constants = np.array([linear.constants for linear, _ in slots]) if has_rough_number else None
    return Boxes(np.clip(ends, -_HUGE[False], _HUGE[False]), rough, unsure, np.arange(len(unit)), constants)


def _fits(values: Floats, steps: Floats | float) -> Flags:
    return np.asarray(np.rint(values * steps) / steps == values)
