"""Epsilon bands: the strips on the open side of a comparison that a closed feasible set may give up."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import floor
from typing import Literal

from cpfc.algebra.affine import ZERO, Affine, Interval
from cpfc.algebra.formula import Formula, all_of, negate, some_of
from cpfc.algebra.numbers import power_of_ten, show
from cpfc.algebra.rows import Row, Terms, equation
from cpfc.language.cpf import Comparison
from cpfc.language.ranges import value_ranges, whole_valued
from cpfc.logic.cases import Case
from cpfc.logic.theory import Theory

Boundary = Literal["gap", "closed"]
ROW_TOLERANCE = Fraction(1, 10**6)
INTEGER_TOLERANCE = Fraction(1, 10**5)
MARGIN = 5  # a row can leak through several binaries at once
_OPEN_SIDES = {"<": (-1,), ">=": (-1,), ">": (1,), "<=": (1,), "=": (-1, 1), "!=": (-1, 1)}


@dataclass(frozen=True)
class Band:
    """The points with `0 < side * (left - right) < epsilon`. `distances` are that product's real-valued cases."""

    comparison: Comparison
    side: int
    epsilon: Fraction
    distances: tuple[Case, ...]

    @cached_property
    def inside(self) -> Formula:
        return some_of(
            all_of([when, Row.of(-distance, True), Row.of(distance - self.epsilon, True)])
            for when, distance in self.distances
        )

    def outside(self, integers: frozenset[str]) -> Formula:
        return negate(self.inside, integers)

    def widened(self, epsilon: Fraction) -> Band:
        return replace(self, epsilon=epsilon)

    def __str__(self) -> str:
        difference = self.comparison.difference
        if len(difference.terms) == 1 and self.distances[0].value == difference * self.side:
            name, slope = difference.terms[0]
            ends = sorted((shift - difference.constant) / slope for shift in (0, self.side * self.epsilon))
            return f"{show(ends[0])} < {name} < {show(ends[1])}"
        left, right = self.comparison.sides[:: self.side]
        right = right if right.replace(".", "").replace("_", "").isalnum() else f"({right})"
        return f"0 < {left} - {right} < {show(self.epsilon)}"


def bands_of(theory: Theory, epsilon: Fraction | None = None) -> tuple[Band, ...]:
    """Every band that the spec's comparisons have. A comparison of whole numbers has none."""
    ranges, whole = value_ranges(theory.cpf), whole_valued(theory.cpf)
    marks: dict[Terms, set[Fraction]] = {}
    for cases in theory.compared.values():
        for row in (row for _, value in cases for row in equation(value)):
            marks.setdefault(row.terms, set()).add(row.bound)
    bands = []
    for comparison, cases in theory.compared.items():
        real = [case for case in cases if not theory.integers.issuperset(case.value.names)]
        for side in _OPEN_SIDES[comparison.relation] if real else ():
            distances = tuple(Case(when, value * side) for when, value in real)
            usual = default_epsilon(comparison.difference, comparison.difference.interval(ranges))
            limits = (limit for _, distance in distances for limit in _limits(distance, marks, ranges, whole))
            bands.append(Band(comparison, side, epsilon or min([usual, *limits]), distances))
    return tuple(bands)


def _limits(
    distance: Affine, marks: Mapping[Terms, set[Fraction]], ranges: Mapping[str, Interval], whole: set[str]
) -> Iterator[Fraction]:
    """A default band stays clear of the next threshold, of the end of the range, and of the next whole number."""
    row = Row.of(distance)
    scale = distance.terms[0][1] / row.terms[0][1]
    rooms = [(mark - row.bound) * scale for mark in marks[row.terms]]
    if ranges.keys() >= set(distance.names):
        rooms.append(distance.interval(ranges)[1] or ZERO)
    if room := min((room for room in rooms if room > 0), default=None):
        yield power_of_ten(room / 20 + room / 10**9)
    if whole.issuperset(distance.names):
        yield (floor(row.bound) + 1 - row.bound) * scale


def default_epsilon(difference: Affine, interval: tuple[Fraction | None, Fraction | None]) -> Fraction:
    """A power of ten above what solver tolerances can bridge, where M is the size of the comparison's range."""
    low, high = interval
    if low is not None and high is not None:
        size = high - low
    else:
        size = max(abs(difference.constant), abs(low or ZERO), abs(high or ZERO), Fraction(1))
    return power_of_ten(MARGIN * (INTEGER_TOLERANCE * size + ROW_TOLERANCE))
