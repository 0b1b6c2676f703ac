"""Evaluates a spec at many points at once: in floats, or exactly."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from cpfc.algebra.affine import MINUS_ONE, ONE, Affine, Number
from cpfc.algebra.budget import Budget
from cpfc.algebra.ratios import Ratios, alike
from cpfc.language.cpf import ALWAYS, RELATIONS, Comparison, Condition, Cpf
from cpfc.language.operators.base import Operator
from cpfc.language.operators.choice import IF

_DIGITS = 9  # to which the sides of a comparison are rounded, so that noise does not cross a threshold
_ONE_BY_ONE = 50_000  # numbers that are worked on in Python
_LOOKED_UP = 40  # points that are sorted into kinds in the time of one of those


class Arrays:
    """In floats, for a spec that is known to be sound. A form that is among `known`, by its identity, has that key."""

    def __init__(self, cpf: Cpf, values: Mapping[Any, Any], known: Mapping[int, Hashable] | None = None) -> None:
        self.cpf, self.values, self._known = cpf, dict(values), known or {}

    def listed(self, numbers: Sequence[Number]) -> Any:
        return np.array(numbers, np.float64)

    def combination(self, parts: Sequence[tuple[Number, Any]], constant: Number = 0) -> Any:
        total = float(constant) if constant or not parts else None
        for c, own in parts:
            if total is None:
                total = own if c is ONE else float(c) * own
            else:
                total = total + own if c is ONE else total - own if c is MINUS_ONE else total + float(c) * own
        return total

    def signed(self, value: Any) -> Any:
        """Numbers with the signs of the value."""
        return np.round(value, _DIGITS)

    def applied(self, operator: Operator, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        return operator.array(values, truths)

    def number(self, form: Affine) -> Any:
        if id(form) in self._known:
            return self.combination([(ONE, self.values[self._known[id(form)]])], form.constant)
        return self.combination([(c, self.value(name)) for name, c in form.terms], form.constant)

    def value(self, name: str) -> Any:
        if name not in self.values:
            term = self.cpf.terms[name]
            values = [self.number(value) for value in term.values]
            self.values[name] = self.applied(term.operator, values, list(map(self.holds, term.conditions)))
        return self.values[name]

    def holds(self, condition: Condition) -> Any:
        if isinstance(condition, Comparison):
            return RELATIONS[condition.relation](self.signed(self.number(condition.difference)), 0)
        parts = [self.holds(part) for part in condition.parts]
        if condition.operator == "and":
            return reduce(np.logical_and, parts, np.True_)
        return reduce(np.logical_or, parts, np.False_) ^ (condition.operator == "not")

    def output(self, name: str) -> Any:
        """Not a number where no rule applies."""
        rules = self.cpf.rules[name]
        if len(rules) == 1 and rules[0].premise is ALWAYS:
            return self.number(rules[0].value)
        return self.chosen([self.number(rule.value) for rule in rules], [self.holds(rule.premise) for rule in rules])

    def chosen(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        return IF.array([*values, np.nan], truths)


class UnsoundError(Exception):
    """The rules have a gap or a conflict at one of the points."""


class ExactArrays(Arrays):
    """Each value is `Ratios`. An operator that does more than pick is slow, and so has a budget."""

    @cached_property
    def _budget(self) -> Budget:
        return Budget(_ONE_BY_ONE, "the exact evaluation")

    def listed(self, numbers: Sequence[Number]) -> Ratios:
        return Ratios.of(numbers)

    def combination(self, parts: Sequence[tuple[Number, Ratios]], constant: Number = 0) -> Ratios:
        return Ratios.combination(parts, constant)

    def signed(self, value: Ratios) -> Any:
        return value.tops

    def applied(self, operator: Operator, values: Sequence[Ratios], truths: Sequence[Any]) -> Ratios:
        if operator.picks:  # so it picks among the numerators alike
            tops, bottom, size = alike(values)
            return Ratios(operator.array(tops, truths), bottom, size)
        kinds: dict[tuple[int, ...], int] = {}
        self._budget.spend(max(len(value.tops) for value in values) // _LOOKED_UP)
        rows = zip(*(own.tolist() for own in np.broadcast_arrays(*(value.tops for value in values))), strict=True)
        numbers = np.array([kinds.setdefault(row, len(kinds)) for row in rows], np.int64)
        firsts = np.unique(numbers, return_index=True)[1].tolist()
        self._budget.spend(len(firsts) * len(values))
        return Ratios.of([operator.value([value.at(first) for value in values], ()) for first in firsts]).take(numbers)

    def chosen(self, values: Sequence[Ratios], truths: Sequence[Any]) -> Ratios:
        tops, bottom, size = alike(values)
        result = IF.array(tops, truths[:-1])
        differs = any((truth & (own != result)).any() for own, truth in zip(tops, truths, strict=True))
        if differs or not np.all(reduce(np.logical_or, truths)):
            raise UnsoundError
        return Ratios(result, bottom, size)


def evaluate_arrays(cpf: Cpf, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Not a number where no rule applies."""
    arrays = Arrays(cpf, inputs)
    for output in cpf.rules:
        arrays.values[output] = arrays.output(output)
    return {output: arrays.values[output] for output in cpf.rules}
