"""Evaluates the rules directly at one point. It shares nothing with the compiler's logic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import show_domain
from cpfc.algebra.numbers import show, show_point
from cpfc.errors import FindingError, InputError, did_you_mean
from cpfc.language.cpf import RELATIONS, Comparison, Condition, Cpf, Rule, reach

GAP_FIX = "add a rule or an 'else' for it, or rule it out with bounds or 'require'"
CONFLICT_FIX = "make the premises exclude each other; rules have no order, unlike 'if ... elif'"


class Valuation:
    """Values of variables, and of the terms and conditions that follow from them."""

    def __init__(self, cpf: Cpf, values: Mapping[str, Fraction]) -> None:
        self.values = dict(values)
        self._terms = cpf.terms
        self._truths: dict[Condition, bool] = {}

    def _cover(self, names: Sequence[str]) -> None:
        for name in reach(names, self._terms, self.values):
            term = self._terms[name]
            if term.function == "if":
                taken = next((i for i, c in enumerate(term.conditions) if self.holds(c)), -1)
                self.values[name] = term.values[taken].value(self.values)
            else:
                ordered = sorted(value.value(self.values) for value in term.values)
                self.values[name] = ordered[{"min": 0, "mid": 1, "max": -1}[term.function]]

    def number(self, form: Affine) -> Fraction:
        self._cover(form.names)
        return form.value(self.values)

    def holds(self, condition: Condition) -> bool:
        if condition not in self._truths:
            if isinstance(condition, Comparison):
                truth = RELATIONS[condition.relation](self.number(condition.difference), 0)
            else:
                parts = [self.holds(part) for part in condition.parts]
                truth = {"and": all(parts), "or": any(parts), "not": not any(parts)}[condition.operator]
            self._truths[condition] = truth
        return self._truths[condition]


def conflict(first: Rule, second: Rule, values: Sequence[Fraction], point: Mapping[str, Fraction]) -> FindingError:
    cause = (
        f"at {show_point(point) or 'every input'}, line {first.place.line} gives {first.output} = "
        f"{show(values[0])} but line {second.place.line} gives {second.output} = {show(values[1])}"
    )
    return FindingError("conflict", cause, second.place, CONFLICT_FIX, point)


def gap(cpf: Cpf, output: str, point: Mapping[str, Fraction]) -> FindingError:
    cause = f"no rule gives '{output}' a value at {show_point(point) or 'any input'}"
    return FindingError("gap", cause, cpf.declared_at[output], GAP_FIX, point)


def evaluate(cpf: Cpf, given: Mapping[str, Fraction]) -> dict[str, Fraction]:
    """The outputs at a point that the spec allows."""
    _check_call(cpf, given)
    point = {name: given[name] for name in cpf.free}
    valuation = Valuation(cpf, point)
    _require(cpf, valuation, point)
    for output, rules in cpf.rules.items():
        active = [(rule, valuation.number(rule.value)) for rule in rules if valuation.holds(rule.premise)]
        if not active:
            raise gap(cpf, output, point)
        first, value = active[0]
        for rule, other in active:
            if other != value:
                raise conflict(first, rule, (value, other), point)
        if not cpf.variables[output].allows(value):
            cause = (
                f"at {show_point(point)}, line {first.place.line} gives {output} = {show(value)}, "
                f"which is not {show_domain(cpf.variables[output])}"
            )
            raise FindingError("not allowed", cause, cpf.declared_at[output], "widen the declaration", point)
        valuation.values[output] = value
    _require(cpf, valuation, point)
    return {name: valuation.values[name] for name, v in cpf.variables.items() if v.role == "output"}


def allows(cpf: Cpf, point: Mapping[str, Fraction]) -> bool:
    """Whether values for all the variables obey the bounds, the rules and the requirements."""
    valuation = Valuation(cpf, point)
    rules = [rule for listed in cpf.rules.values() for rule in listed]
    return (
        all(variable.allows(point[name]) for name, variable in cpf.variables.items())
        and all(valuation.number(r.value) == point[r.output] for r in rules if valuation.holds(r.premise))
        and all(valuation.holds(requirement.condition) for requirement in cpf.requirements)
    )


def _require(cpf: Cpf, valuation: Valuation, point: Mapping[str, Fraction]) -> None:
    """Check the requirements whose variables all have values."""
    for requirement in cpf.requirements:
        unknown = reach(requirement.condition.names, cpf.terms, valuation.values)
        if all(name in cpf.terms for name in unknown) and not valuation.holds(requirement.condition):
            cause = f"{show_point(point)} breaks this requirement"
            raise FindingError("not allowed", cause, requirement.place, point=point)


def _check_call(cpf: Cpf, given: Mapping[str, Fraction]) -> None:
    for name, value in given.items():
        if name in cpf.rules:
            raise InputError(f"'{name}' is an output", cpf.declared_at[name], "give only the inputs")
        if name in cpf.parameters:
            raise InputError(f"'{name}' is a parameter", fix=f"change it with --set {name}=VALUE")
        if name not in cpf.variables:
            fix = did_you_mean(name, cpf.free, f"the inputs are: {', '.join(cpf.free)}")
            raise InputError(f"the spec has no input '{name}'", fix=fix)
        if not cpf.variables[name].allows(value):
            cause = f"{name} = {show(value)} is not {show_domain(cpf.variables[name])}"
            raise InputError(cause, cpf.declared_at[name], "give a value that the declaration allows")
    for name in cpf.free:
        if name not in given:
            why = "" if cpf.variables[name].role == "input" else ", and no rule determines it"
            raise InputError(f"'{name}' has no value{why}", cpf.declared_at[name], f"add {name}=VALUE")
