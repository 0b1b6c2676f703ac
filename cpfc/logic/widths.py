"""The default width of a band: wide enough that solver tolerances cannot bridge it, and no wider than the spec allows.

With `range` the spread of `left - right` over what the bounds, the rules and the requirements allow, it is the
smallest power of ten above `5 * (1e-5 * range + 1e-6)`. It then stays within half the way to the next threshold
and to the end of the range, and short of the next value where the sides move in steps.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from math import floor, inf
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.numbers import power_of_ten
from cpfc.algebra.rows import Row, Terms
from cpfc.language.cpf import Comparison, Cpf, comparisons_in
from cpfc.language.operators.base import Span
from cpfc.language.propagation import allowed_spans
from cpfc.language.ranges import Spans, common_step, grains_of, span_of, width_of
from cpfc.logic.bands import INTEGER_TOLERANCE, MARGIN, ROW_TOLERANCE, Key

_MAX_CASES = 48  # of a comparison's sides that are looked at one by one
_FINEST = 100  # a step this many times below the usual width is still one that solvers can see
_LEAST_SHARE = 500  # a band is about this many times narrower than its range, however small that is
Grains = Mapping[str, Number]


class Width(NamedTuple):
    """`loses` is false if no point can lie in the band."""

    epsilon: Fraction
    loses: bool

    def loses_within(self, epsilon: Fraction) -> bool:
        return self.loses or epsilon > self.epsilon


def usual_width(difference: Affine, span: Span) -> Fraction:
    """Above what solver tolerances can bridge, where M is the size of the span."""
    size = width_of(span)
    if size == inf:
        size = max(abs(Fraction(end)) for end in (1, difference.constant, *span) if type(end) is not float)
    return _above_tolerances(size)


@lru_cache(maxsize=4096)
def _above_tolerances(size: Number) -> Fraction:
    return power_of_ten(MARGIN * (INTEGER_TOLERANCE * size + ROW_TOLERANCE))


def width_for_range(difference: Affine, span: Span) -> Fraction:
    usual, size = usual_width(difference, span), width_of(span)
    return min(usual, power_of_ten(Fraction(size) / _LEAST_SHARE)) if 0 < size < 1 else usual


@lru_cache(maxsize=4096)
def width_for_room(room: Number) -> Fraction:
    """The largest power of ten that is at most half of it."""
    return power_of_ten(Fraction(room, 20) * (1 + Fraction(1, 10**9)))


def comparisons_of(cpf: Cpf) -> list[Comparison]:
    conditions = [rule.premise for rules in cpf.rules.values() for rule in rules]
    conditions += [*(r.condition for r in cpf.requirements), *(c for t in cpf.terms.values() for c in t.conditions)]
    return list(comparisons_in([*conditions, *edges_of(cpf)]))


def edges_of(cpf: Cpf) -> dict[Comparison, str]:
    """The comparison of each rounding. Whatever is rounded, its sides are never more than one step apart."""
    return {term.edge: name for name, term in cpf.terms.items() if term.edge}


def cases_of(cpf: Cpf, comparison: Comparison) -> list[Affine]:
    """`left - right` with every choice of a value for its terms, if those are few."""
    found, pending = list[Affine](), [comparison.difference]
    while pending and len(found) <= _MAX_CASES:
        form = pending.pop()
        if name := next((name for name in form.names if name in cpf.terms and cpf.terms[name].operator.picks), None):
            pending += [form.substitute({name: value}) for value in cpf.terms[name].values]
        else:
            found.append(form)
    return found if len(found) <= _MAX_CASES else [comparison.difference]


class Widths:
    def __init__(
        self, cpf: Cpf, epsilon: Fraction | None = None, declared: Spans | None = None, grains: Grains | None = None
    ) -> None:
        """For one instance of a rule, `declared` has its bounds and `grains` the steps of its expressions."""
        self.cpf, self.epsilon, self._declared, self._known = cpf, epsilon, declared, grains or {}
        self.found: dict[Key, Width] = {}

    def narrow(self, epsilons: Mapping[Key, Fraction]) -> None:
        for key, epsilon in epsilons.items():
            width = self.of(*key)
            self.found[key] = width._replace(epsilon=min(epsilon, width.epsilon))

    @cached_property
    def spans(self) -> Spans:
        return allowed_spans(self.cpf, self._declared)

    @cached_property
    def _points(self) -> dict[str, Affine]:
        """A name with one value counts as that number."""
        return {name: Affine.number(low) for name, (low, high) in self.spans.items() if low == high}

    @cached_property
    def _grains(self) -> dict[str, Number]:
        return grains_of(self.cpf, {**self._known, **{name: value.constant for name, value in self._points.items()}})

    @cached_property
    def _edges(self) -> dict[Comparison, str]:
        return edges_of(self.cpf)

    @cached_property
    def _cases(self) -> dict[Comparison, list[Affine]]:
        points = self._points
        return {own: [case.substitute(points) for case in cases_of(self.cpf, own)] for own in comparisons_of(self.cpf)}

    @cached_property
    def _thresholds(self) -> dict[Terms, list[Fraction]]:
        """For each direction, the values at which some comparison changes."""
        found: dict[Terms, set[Fraction]] = {}
        for row in (Row.of(case) for cases in self._cases.values() for case in cases if case.terms):
            for side in (row, row.flipped()):
                found.setdefault(side.terms, set()).add(side.bound)
        return {terms: sorted(marks) for terms, marks in found.items()}

    def of(self, comparison: Comparison, side: int) -> Width:
        if (comparison, side) not in self.found:
            difference = comparison.difference.substitute(self._points)
            span = (-1, 0) if comparison in self._edges else span_of(difference, self.spans)
            width, given = self.at_most(width_for_range(difference, span), comparison, side), self.epsilon
            self.found[comparison, side] = Width(given, width.loses_within(given)) if given else width
        return self.found[comparison, side]

    def at_most(self, usual: Fraction, comparison: Comparison, side: int) -> Width:
        cases = [case * side for case in self._cases[comparison]]
        distances = [case for case in cases if case.terms]
        most = span_of(comparison.difference * side, self.spans)[1]
        rooms = [most, *(room for distance in distances for room in self._rooms(distance))]
        if rounded := self._edges.get(comparison):
            rooms += self._last_step(comparison.difference * side, rounded)
        halves = [width_for_room(room) for room in rooms if 0 < room < inf]
        every = ((distance, self._step(distance)) for distance in distances)
        steps = {d: step for d, step in every if step and (step * _FINEST >= usual or self._is_whole(d))}
        whole = {distance for distance in steps if all(map(self._is_integer, distance.names))}
        halves = [] if steps.keys() >= set(distances) else halves  # the steps lose nothing
        visible = [step for distance, step in steps.items() if distance not in whole or len(whole) == len(steps)]
        epsilon = min([usual, *halves, *visible])
        loses = most > 0 and any(steps.get(distance, 0) < epsilon for distance in distances if distance not in whole)
        if not loses:  # No search looks into such a band, so no case at all may reach it.
            constants = (case.constant for case in cases if not case.terms and case.constant > 0)
            epsilon = min([epsilon, *steps.values(), *constants])
        return Width(epsilon, bool(loses))

    def _last_step(self, distance: Affine, rounded: str) -> list[Number]:
        """The range may end just after a step begins."""
        end = self.spans[rounded][distance[rounded] < 0]
        return [span_of(distance.substitute({rounded: Affine.number(end)}), self.spans)[1]] if abs(end) < inf else []

    def _is_whole(self, distance: Affine) -> bool:
        return all(self._grains[name] % 1 == 0 for name in distance.names)

    def _is_integer(self, name: str) -> bool:
        return self.cpf.variables[name].is_integer if name in self.cpf.variables else self._grains[name] % 1 == 0

    def _rooms(self, distance: Affine) -> Iterator[Number]:
        """The way to the end of the range, and to the next threshold."""
        yield span_of(distance, self.spans)[1]
        row = Row.of(distance)
        marks = self._thresholds[row.terms]
        for mark in marks[bisect_right(marks, row.bound) :][:1]:
            yield (mark - row.bound) * distance.terms[0][1] / row.terms[0][1]

    def _step(self, distance: Affine) -> Fraction | None:
        """The least positive value, if the distance moves in steps."""
        if not all(name in self._grains for name in distance.names):
            return None
        grain = common_step(c * self._grains[name] for name, c in distance.terms)
        return (floor(-distance.constant / grain) + 1) * grain + distance.constant if grain else None
