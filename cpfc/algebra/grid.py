"""Shows that formulas have no point, by CP-SAT, which reasons in whole numbers and learns from its dead ends.

A name becomes `low + unit * n` for a whole n. That is exact if the name only takes multiples of the unit. Any other
name is off by at most half a unit, and each row is loosened by all that those errors can add up to, and by what
rounding its coefficients can. So every point has a neighbour on the grid that obeys the loosened rows, and if the grid
has no point, there is none.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import count
from math import ceil, floor, gcd, lcm

from cpfc.algebra.affine import Number
from cpfc.algebra.backend import Backend, WholeRow
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula
from cpfc.algebra.numbers import power_of_ten
from cpfc.algebra.rows import Row, intervals_in
from cpfc.algebra.switches import ON, Axis, Switched, pins, switched
from cpfc.errors import UndecidedError

_CELLS = 10**6  # in the range of one name; with more, CP-SAT's bounds creep
_FINEST = 10**6  # the smallest coefficient of a row, if they have to be rounded
_LARGEST = 2**50  # of a row's left side, well within CP-SAT's 64 bits
_STEPS = 50_000  # of ours, in one unit of CP-SAT's own count of its work


class Grid:
    """The `facts` hold in every question. `grains` has the names that only take multiples of some number."""

    def __init__(self, facts: Sequence[Formula], integers: frozenset[str], grains: Mapping[str, Number]) -> None:
        self._facts, self._integers, self._axes = facts, integers, dict[str, Axis]()
        for name, (low, high) in sorted(intervals_in(fact for fact in facts if isinstance(fact, Row)).items()):
            if low is not None and high is not None:
                grain = 1 if name in integers else grains.get(name)
                self._axes[name] = _axis(1 + len(self._axes), low, high, grain)
        self._loosened = cache(self._loosened_row)

    def nearly(self, more: Sequence[Formula], backend: Backend, budget: Budget) -> list[Row] | None:
        """None if there is no point at which these hold too. Else rows that imply it all, and nearly have a point."""
        tops = [1, *(axis.top for axis in self._axes.values())]
        numbers = count(len(tops))
        whole = switched(All((*self._facts, *more)), numbers)
        rows = [WholeRow(ON, [(ON, 1)], 1, is_equation=True)]
        rows += [row for option in whole.with_options() for row in self._rows(option)]
        budget.spend(len(rows) // 2)
        answer = backend.satisfy(tops + [1] * (next(numbers) - len(tops)), rows, budget.left / _STEPS)
        budget.charge(int(answer.work * _STEPS))
        if answer.status == "infeasible":
            return None
        if answer.values is None:
            raise UndecidedError("CP-SAT reached its limit of steps")
        values = answer.values.tolist()
        exact = {name: axis for name, axis in self._axes.items() if name in self._integers and not axis.error}
        return [*pins(exact, values), *whole.chosen(values)]

    def _rows(self, option: Switched) -> list[WholeRow]:
        rows = [own._replace(switch=option.switch) for row in option.rows if (own := self._loosened(row))]
        return rows + [WholeRow(ON, terms, 0, is_equation=True) for terms in option.equations()]

    def _loosened_row(self, row: Row) -> WholeRow | None:
        """A row with a name that has no bounds is left out."""
        if not self._axes.keys() >= row.names:
            return None
        every = [(self._axes[name], c) for name, c in row.terms]
        room = row.bound + sum(abs(c) * axis.error - c * axis.low for axis, c in every)
        scale = _scale(terms := [(axis, Fraction(c * axis.unit)) for axis, c in every if axis.top])
        excesses = ((round(c * scale) - c * scale) * axis.top for axis, c in terms)
        room = room * scale + sum(excess for excess in excesses if excess > 0)
        limit = max(-4 * _LARGEST, min(ceil(room) - 1 if row.strict else floor(room), 4 * _LARGEST))
        return WholeRow(ON, [(axis.column, round(c * scale)) for axis, c in terms], limit)


def _axis(column: int, low: Fraction, high: Fraction, grain: Number | None) -> Axis:
    if high <= low:
        return Axis(column, low, 1, 0)
    if grain and high - low <= _CELLS * grain:
        return Axis(column, ceil(low / grain) * grain, grain, max(0, floor(high / grain) - ceil(low / grain)))
    unit = power_of_ten((high - low) / _CELLS)
    return Axis(column, floor(low / unit) * unit, unit, ceil(high / unit) - floor(low / unit), unit / 2)


def _scale(terms: Sequence[tuple[Axis, Fraction]]) -> Fraction:
    """A factor that makes all coefficients whole, unless they would then be too large."""
    if not (coefficients := [c for _, c in terms]):
        return Fraction(1)
    whole = Fraction(lcm(*(c.denominator for c in coefficients)), gcd(*(c.numerator for c in coefficients)))
    span = sum(abs(c) * axis.top for axis, c in terms)
    return min(whole, _FINEST / min(map(abs, coefficients)), Fraction(_LARGEST) / span)
