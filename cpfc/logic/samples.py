"""Points of a spec by evaluating it on seeded random inputs. Where few inputs break it, they spare most of a search."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from math import inf
from random import Random

from cpfc.algebra.affine import Number
from cpfc.algebra.rows import Point
from cpfc.language.operators.base import Span
from cpfc.language.ranges import Spans
from cpfc.logic.checks import point_at
from cpfc.logic.passes import Effort
from cpfc.logic.theory import Theory

_TRIES, _MISSES = 8, 3
_FEW, _MANY_TRIES = 8, 300  # with few inputs, a sweep has little to steer by


def _drawn(random: Random, span: Span, is_integer: bool) -> Number:
    """Each end comes up often, since thresholds tend to lie there."""
    low, high = span
    if -inf in span or inf in span:
        return int(min(max(0, low), high)) if is_integer else min(max(0, low), high)
    value: Number = low + (high - low) * Fraction(min(max(random.randint(-250, 1250), 0), 1000), 1000)
    return round(value) if is_integer else value


class Samples:
    """Each is drawn when it is first needed. It stops drawing once most have broken the spec."""

    def __init__(self, theory: Theory, spans: Spans, effort: Effort) -> None:
        self._theory, self._spans, self._effort, self._lead = theory, spans, effort, _MISSES
        self._first: dict[int, Point | None] = {}

    def __iter__(self) -> Iterator[Point]:
        tries = _MANY_TRIES if len(self._theory.cpf.free) <= _FEW else _TRIES
        return filter(None, map(self._point, range(tries)))

    def _point(self, seed: int) -> Point | None:
        if seed in self._first or not self._lead or self._effort.is_spent:
            return self._first.get(seed)
        cpf, random = self._theory.cpf, Random(seed)
        self._effort.left -= len(self._theory.statements) // 4
        inputs = {name: _drawn(random, self._spans[name], cpf.variables[name].is_integer) for name in cpf.free}
        point = point_at(self._theory, inputs)
        self._lead += 1 if point else -1
        if seed < _TRIES:
            self._first[seed] = point
        return point
