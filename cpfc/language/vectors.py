"""Evaluates a spec that is known to be sound at many points at once, in floats."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.language.cpf import RELATIONS, Comparison, Condition, Cpf
from cpfc.language.operators.choice import IF

_DIGITS = 9  # to which the sides of a comparison are rounded, so that noise does not cross a threshold


class _Arrays:
    def __init__(self, cpf: Cpf, values: Mapping[str, Any]) -> None:
        self.cpf, self.values = cpf, dict(values)

    def number(self, form: Affine) -> Any:
        return sum((self._name(n) if c == 1 else float(c) * self._name(n) for n, c in form.terms), float(form.constant))

    def _name(self, name: str) -> Any:
        if name not in self.values:
            term = self.cpf.terms[name]
            values = [self.number(value) for value in term.values]
            self.values[name] = term.operator.array(values, list(map(self.holds, term.conditions)))
        return self.values[name]

    def holds(self, condition: Condition) -> Any:
        if isinstance(condition, Comparison):
            return RELATIONS[condition.relation](np.round(self.number(condition.difference), _DIGITS), 0)
        parts = [self.holds(part) for part in condition.parts]
        if condition.operator == "and":
            return reduce(np.logical_and, parts, np.True_)
        return reduce(np.logical_or, parts, np.False_) ^ (condition.operator == "not")


def evaluate_arrays(cpf: Cpf, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Not a number where no rule applies."""
    arrays = _Arrays(cpf, inputs)
    for output, rules in cpf.rules.items():
        tests, values = [arrays.holds(rule.premise) for rule in rules], [arrays.number(rule.value) for rule in rules]
        arrays.values[output] = IF.array([*values, np.nan], tests)
    return {output: arrays.values[output] for output in cpf.rules}
