"""Epsilon bands: the strips on the open side of a comparison that a closed feasible set may give up."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

from cpfc.algebra.affine import ONE, Affine
from cpfc.algebra.formula import Formula, all_of, negate, some_of
from cpfc.algebra.numbers import show
from cpfc.algebra.rows import Row
from cpfc.language.cpf import Comparison
from cpfc.logic.cases import Case
from cpfc.logic.theory import Theory

Boundary = Literal["gap", "closed"]
Key = tuple[Comparison, int]  # with one of its open sides
ROW_TOLERANCE = Fraction(1, 10**6)
INTEGER_TOLERANCE = Fraction(1, 10**5)
MARGIN = 5  # a row can leak through several binaries at once
OPEN_SIDES = {"<": (-1,), ">=": (-1,), ">": (1,), "<=": (1,), "=": (-1, 1), "!=": (-1, 1)}


@dataclass(frozen=True)
class Band:
    """The points with `0 < side * (left - right) < epsilon`. `distances` are that product's real-valued cases."""

    comparison: Comparison
    side: int
    epsilon: Fraction
    distances: tuple[Case, ...]

    @cached_property
    def inside(self) -> Formula:
        return self.within(Affine.number(self.epsilon))

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for when, distance in self.distances for name in (*when.names, *distance.names))

    def within(self, width: Affine) -> Formula:
        return some_of(
            all_of([when, Row.of(-distance, True), Row.of(distance - width, True)]) for when, distance in self.distances
        )

    def outside(self, integers: frozenset[str]) -> Formula:
        return negate(self.inside, integers)

    @property
    def key(self) -> Key:
        return self.comparison, self.side

    def widened(self, epsilon: Fraction) -> Band:
        return replace(self, epsilon=epsilon)

    def __str__(self) -> str:
        if side := self.comparison.open_side:
            return f"the strip of {show(self.epsilon)} {side} {self.comparison.threshold}"
        difference = self.comparison.difference
        if len(difference.terms) == 1 and [case.value for case in self.distances[:1]] == [difference * self.side]:
            name, slope = difference.terms[0]
            ends = sorted((shift - difference.constant) / slope for shift in (0, self.side * self.epsilon))
            return f"{show(ends[0])} < {name} < {show(ends[1])}"
        left, right = self.comparison.sides[:: self.side]
        right = right if re.fullmatch(r"[\w.]+(\[[^\[\]]*\])?", right) else f"({right})"
        return f"0 < {left} - {right} < {show(self.epsilon)}"


def keys_of(comparisons: Iterable[Comparison]) -> list[Key]:
    return [(comparison, side) for comparison in comparisons for side in OPEN_SIDES[comparison.relation]]


def bands_of(theory: Theory, epsilon: Fraction = ONE) -> tuple[Band, ...]:
    """Every band that the spec's comparisons have, in the order that certificates cite. Whole numbers have none."""
    bands = []
    for comparison, cases in theory.compared.items():
        real = [case for case in cases if not theory.integers.issuperset(case.value.names)]
        for side in OPEN_SIDES[comparison.relation] if real else ():
            bands.append(Band(comparison, side, epsilon, tuple(Case(when, value * side) for when, value in real)))
    return tuple(bands)
