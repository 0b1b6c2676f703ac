"""Evaluates the rules directly at one point, in exact numbers. It shares nothing with the compiler's logic."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from fractions import Fraction

from cpfc.algebra.affine import MINUS_ONE, ONE, ZERO, Affine, Number, fraction, plain
from cpfc.algebra.display import show_domain
from cpfc.algebra.numbers import short, show, show_point
from cpfc.errors import FindingError
from cpfc.language.cpf import ALWAYS, RELATIONS, Comparison, Condition, Cpf, Domain, Rule, comparisons_in, reach
from cpfc.language.operators.middle import Within

GAP_FIX = "add a rule or an 'else' for it, or rule it out with bounds or 'require'"
CONFLICT_FIX = "make the premises exclude each other; rules have no order, unlike 'if ... elif'"
_SHOWN = 12  # inputs in a message; of more, only those that matter
_LONGEST, _KEPT = 5_000, 10**1000  # bits of a denominator, and the denominator that a longer one is cut to


class Valuation:
    """Values of variables, and of the terms and conditions that follow from them."""

    def __init__(self, cpf: Cpf, values: Mapping[str, Number]) -> None:
        self.cpf, self.values = cpf, {name: plain(value) for name, value in values.items()}
        self._truths: dict[Condition, bool] = {ALWAYS: True}

    def suppose(self, comparison: Comparison, truth: bool) -> None:
        """Before anything that mentions it is evaluated."""
        self._truths[comparison] = truth

    def _cover(self, name: str) -> None:
        terms, values = self.cpf.terms, self.values
        for inner in [name] if all(n in values for n in terms[name].names) else reach([name], terms, values):
            term = terms[inner]
            truths = list(map(self.holds, term.conditions))
            values[inner] = term.operator.value(list(map(self.number, term.values)), truths)

    def number(self, form: Affine) -> Number:
        values, total = self.values, 0 if form.constant is ZERO else plain(form.constant)
        for name, coefficient in form.terms:
            if name not in values:
                self._cover(name)
            if value := values[name]:
                value = value if coefficient is ONE else -value if coefficient is MINUS_ONE else coefficient * value
                total = total + value if total else value
        return total

    def holds(self, condition: Condition) -> bool:
        if condition not in self._truths:
            if isinstance(condition, Comparison):
                truth = RELATIONS[condition.relation](self.number(condition.difference), 0)
            else:
                parts = [self.holds(part) for part in condition.parts]
                truth = {"and": all(parts), "or": any(parts), "not": not any(parts)}[condition.operator]
            self._truths[condition] = truth
        return self._truths[condition]

    def determine(self, output: str, may_conflict: bool = False) -> Rule:
        """Give the output its value, and return the rule that did.

        Over a long horizon `0.8 ** t` outgrows any size, so a very long fraction is cut off. It then gets a 5 for
        its last digit, which keeps it on its side of every shorter decimal.
        """
        active = [(rule, self.number(rule.value)) for rule in self.cpf.rules[output] if self.holds(rule.premise)]
        if not active:
            raise gap(self.cpf, output, self.values)
        first, value = active[0]
        for rule, other in () if may_conflict else active[1:]:
            if other != value:
                raise conflict(self.cpf, first, rule, self.values)
        if value.denominator.bit_length() > _LONGEST:
            value = Fraction(2 * (value.numerator * _KEPT // value.denominator) + 1, 2 * _KEPT)
        self.values[output] = plain(value)
        return first


def where(cpf: Cpf, point: Mapping[str, Number], names: Iterable[str]) -> dict[str, Fraction]:
    """The inputs, or if they are too many to read, the variables that are mentioned."""
    shown = cpf.free if len(cpf.free) <= _SHOWN else [n for n in reach(list(names), cpf.terms) if n in cpf.variables]
    return {name: fraction(point[name]) for name in shown if name in point}


def conflict(cpf: Cpf, first: Rule, second: Rule, point: Mapping[str, Number]) -> FindingError:
    inputs, valuation = where(cpf, point, first.names + second.names), Valuation(cpf, point)
    a, b = (f"line {r.place.line} gives {r.output} = {show(valuation.number(r.value))}" for r in (first, second))
    cause = f"at {show_point(inputs) or 'every input'}, {a} but {b}"
    return FindingError("conflict", cause, second.place, CONFLICT_FIX, inputs)


def gap(cpf: Cpf, output: str, point: Mapping[str, Number]) -> FindingError:
    inputs = where(cpf, point, (name for rule in cpf.rules.get(output, ()) for name in rule.premise.names))
    cause = f"no rule gives '{output}' a value at {show_point(inputs) or 'any input'}"
    return FindingError("gap", cause, cpf.declared_at(output), GAP_FIX, inputs)


def undefined(cpf: Cpf, domain: Domain, point: Mapping[str, Number]) -> FindingError:
    """For a point at which the domain's condition fails."""
    valuation, inputs = Valuation(cpf, point), where(cpf, point, domain.condition.names)
    if domain.fault:
        kind, cause, place = domain.fault
        inputs.pop(domain.output or "", None)
        return FindingError(
            kind, f"{cause} at {show_point(inputs)}", place, GAP_FIX if kind == "gap" else CONFLICT_FIX, inputs
        )
    failing = [c.site for c in comparisons_in([domain.condition]) if not valuation.holds(c)]
    term = next(t for t in cpf.terms.values() if isinstance(t.operator, Within) and any(t.site is s for s in failing))
    low, value, high = (short(valuation.number(form)) for form in term.values)
    cause = f"{term.text} is {value}, outside [{low}, {high}], at {show_point(inputs) or 'every input'}"
    return FindingError(
        "gap", cause, term.place, "rule that out with bounds or 'require', or guard it with 'if'", inputs
    )


def unruled(cpf: Cpf, given: Container[str] = ()) -> str | None:
    """An output that neither a rule nor a requirement says anything about, and that is not `given`."""
    loose = [name for name in cpf.free if cpf.variables[name].role == "output" and name not in given]
    names = [name for requirement in cpf.requirements for name in requirement.condition.names] if loose else []
    mentioned = set(reach(names, cpf.terms))
    return next((name for name in loose if name not in mentioned), None)


def ruled(cpf: Cpf, given: Container[str] = ()) -> Cpf:
    """The spec itself, unless it has such an output."""
    if name := unruled(cpf, given):
        raise FindingError("gap", f"no rule gives '{name}' a value", cpf.declared_at(name), GAP_FIX)
    return cpf


def evaluate(cpf: Cpf, inputs: Mapping[str, Number]) -> dict[str, Fraction]:
    """The outputs at a point that the spec allows. The inputs must be within their declarations."""
    valuation = Valuation(cpf, inputs)
    _require(valuation)
    domains: dict[str | None, list[Domain]] = {}
    for domain in cpf.domains:
        domains.setdefault(domain.output if domain.output in cpf.rules else None, []).append(domain)
    for output in cpf.rules:
        _within(valuation, domains.get(output, ()))
        rule, value = valuation.determine(output), valuation.values[output]
        if not cpf.variables[output].allows(value):
            point = where(cpf, valuation.values, rule.names)
            cause = (
                f"at {show_point(point)}, line {rule.place.line} gives {output} = {show(value)}, "
                f"which is not {show_domain(cpf.variables[output])}"
            )
            raise FindingError("not allowed", cause, cpf.declared_at(output), "widen the declaration", point)
    _within(valuation, domains.get(None, ()))
    _require(valuation)
    return {name: fraction(valuation.values[name]) for name, v in cpf.variables.items() if v.role == "output"}


def allows(cpf: Cpf, point: Mapping[str, Number]) -> bool:
    """Whether values for all the variables obey the bounds, the rules and the requirements."""
    valuation = Valuation(cpf, {name: point[name] for name in cpf.variables})
    rules = [rule for listed in cpf.rules.values() for rule in listed]
    return (
        all(variable.allows(point[name]) for name, variable in cpf.variables.items())
        and all(valuation.number(r.value) == point[r.output] for r in rules if valuation.holds(r.premise))
        and all(valuation.holds(requirement.condition) for requirement in cpf.requirements)
        and all(valuation.holds(domain.condition) for domain in cpf.domains)
    )


def _within(valuation: Valuation, domains: Iterable[Domain]) -> None:
    for domain in domains:
        if not valuation.holds(domain.condition):
            raise undefined(valuation.cpf, domain, valuation.values)


def _require(valuation: Valuation) -> None:
    """Check the requirements whose variables all have values."""
    cpf = valuation.cpf
    for requirement in cpf.requirements:
        names: Sequence[str] = requirement.condition.names
        if all(n in cpf.terms for n in reach(names, cpf.terms, valuation.values)) and not valuation.holds(
            requirement.condition
        ):
            point = where(cpf, valuation.values, names)
            cause = f"{show_point(point, list(point)[:_SHOWN])} breaks this requirement"
            raise FindingError("not allowed", cause, requirement.place, point=point)
