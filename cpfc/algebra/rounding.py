"""Makes a counterexample easy to read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from math import ceil, floor

from cpfc.algebra.affine import ZERO, Affine
from cpfc.algebra.formula import Formula, branch_at
from cpfc.algebra.numbers import power_of_ten
from cpfc.algebra.rows import Point, Row, equation
from cpfc.algebra.simplex import Polyhedron

_MAX_NAMES = 60  # beyond that, nobody reads the point
_MAX_DECIMALS = 30


def roundest(
    point: Point,
    facts: Iterable[Formula],
    names: Iterable[str],
    integers: frozenset[str],
    accept: Callable[[Point], bool] = lambda _: True,
) -> Point:
    """Move the real variables, in order, to round values without leaving the point's branch of the facts."""
    rows = [row for fact in facts for row in branch_at(fact, point)]
    used = {name for row in rows for name in row.names}
    reals = [name for name in names if name in used and name not in integers]
    if len(reals) > _MAX_NAMES:
        return point
    rows += [row for name in sorted(used & integers) for row in _pin(name, point.at(name))]
    cell = Polyhedron.of(rows)
    for name in reals:
        for value in _round_values(*cell.interval(name)):
            pinned = cell.add(_pin(name, value))
            if not pinned.empty and accept(pinned.point):
                cell, point = pinned, pinned.point
                break
        else:
            cell = cell.add(_pin(name, point.at(name)))
    return point


def _pin(name: str, value: Fraction) -> tuple[Row, Row]:
    return equation(Affine.name(name) - value)


def _round_values(low: Fraction | None, high: Fraction | None) -> Iterator[Fraction]:
    """Numbers in the interval, the roundest first."""
    if low is not None and low == high:
        yield low
        return
    unit = power_of_ten(max(abs(low or ZERO), abs(high or ZERO), Fraction(1)))
    low = min(high or ZERO, ZERO) - unit if low is None else low
    high = max(low, ZERO) + unit if high is None else high
    tried: set[Fraction] = set()
    for _ in range(_MAX_DECIMALS):
        first, last = ceil(low / unit), floor(high / unit)
        for count in (0, (first + last) // 2, last, first):
            if first <= count <= last and count * unit not in tried:
                tried.add(count * unit)
                yield count * unit
        if len(tried) > 8:
            return
        unit /= 10
