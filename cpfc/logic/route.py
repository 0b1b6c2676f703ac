"""A spec as a route of *legs*: each takes one input, in order of time, and computes all that it then can."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.formula import Formula, conjuncts
from cpfc.algebra.rows import Row
from cpfc.errors import FindingError
from cpfc.language.cpf import ALWAYS, Comparison, Condition
from cpfc.language.evaluate import Valuation, allows
from cpfc.language.operators.base import Span
from cpfc.language.ranges import Spans, inward, span_of
from cpfc.logic.theory import Theory

_SEVERAL = 3  # legs of a sum that is added up on the way
_ALLOWED = {"<": (-inf, 0), "<=": (-inf, 0), "=": (0, 0), ">=": (0, inf), ">": (0, inf)}


class Tally(NamedTuple):
    """The part of a sum that is known. Outside the `span`, the rest cannot bring the sum within its bounds."""

    name: str
    form: Affine
    span: Span


@dataclass
class Leg:
    """`floors` and `ceilings` are what requirements allow the input, given the legs before."""

    input: str | None  # None before the first
    work: list[str] = field(default_factory=list)  # terms and outputs
    checks: list[Condition] = field(default_factory=list)
    floors: list[Affine] = field(default_factory=list)
    ceilings: list[Affine] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)
    needs: set[str] = field(default_factory=set)


class Route:
    """`numbers` has the leg in which each variable and each term gets its value."""

    def __init__(self, theory: Theory, spans: Spans) -> None:
        self.cpf, self.spans = theory.cpf, spans
        cpf, inputs = theory.cpf, theory.in_order_of_time(theory.cpf.free)
        self.legs = [Leg(name) for name in (None, *inputs)]
        self.numbers = {name: number for number, name in enumerate(inputs, 1)}
        for name in cpf.order:
            needs = cpf.mentioned_by(name)
            self.numbers[name] = self.last(needs)
            self._leg_for(needs).work.append(name)
            rule = cpf.rules[name][0] if name in cpf.rules else None
            if rule and rule.premise is ALWAYS and spans[name] != span_of(rule.value, spans):  # a sum with bounds
                self._add_up(rule.value, spans[name])
        required = (part for requirement in cpf.requirements for part in requirement.parts)
        for condition in (*required, *(domain.condition for domain in cpf.domains)):
            self._leg_for(condition.names).checks.append(condition)
            if isinstance(condition, Comparison) and condition.relation in _ALLOWED:
                self._add_up(condition.difference, _ALLOWED[condition.relation])
        for row in (row for own in theory.statements if not own.defines for row in conjuncts(own.holds)):
            if isinstance(row, Row) and len(row.terms) > 1 and self.numbers.keys() >= row.names:
                self._limit_by(row.form)

    def last(self, names: Iterable[str]) -> int:
        return max(map(self.numbers.__getitem__, names), default=0)

    def placed(self, formulas: Iterable[Formula]) -> list[list[Formula]]:
        """For each leg, those that it decides. One that mentions an envelope is left out."""
        found: list[list[Formula]] = [[] for _ in self.legs]
        for formula in formulas:
            if self.numbers.keys() >= formula.names:
                found[self.last(formula.names)].append(formula)
        return found

    def _leg_for(self, names: Iterable[str]) -> Leg:
        leg = self.legs[self.last(names)]
        leg.needs.update(names)
        return leg

    def _add_up(self, form: Affine, span: Span) -> None:
        """Otherwise a budget would only be met at its last term, when it has long been spent."""
        parts: dict[int, list[tuple[str, Fraction]]] = {}
        for term in form.terms:
            parts.setdefault(self.numbers[term[0]], []).append(term)
        if len(parts) < _SEVERAL:
            return
        numbers, rests = sorted(parts), [(form.constant, form.constant)]
        for number in reversed(numbers[1:]):
            low, high = span_of(Affine(tuple(parts[number])), self.spans)
            rests.append((rests[-1][0] + low, rests[-1][1] + high))
        before = Affine()
        for number, (low, high) in zip(numbers[:-1], reversed(rests), strict=False):
            name, known = f"tally {len(self.numbers)}", before + Affine(tuple(parts[number]))
            self._leg_for(known.names).tallies.append(Tally(name, known, (span[0] - high, span[1] - low)))
            self.numbers[name], before = number, Affine.name(name)

    def _limit_by(self, form: Affine) -> None:
        """The form must be at most zero. That limits its last input, unless some of the rest follows from it."""
        number = self.last(form.names)
        if (name := self.legs[number].input) and [n for n in form.names if self.numbers[n] == number] == [name]:
            leg, limit = self._leg_for(form.names), Affine.name(name) - form * (1 / Fraction(form[name]))
            (leg.ceilings if form[name] > 0 else leg.floors).append(limit)

    def exactly(self, wishes: Sequence[Number]) -> Mapping[str, Number] | None:
        """A point of the spec with its terms, where each input is as near to its wish as its limits allow; or None."""
        cpf, valuation = self.cpf, Valuation(self.cpf, {})
        try:
            for leg, wish in zip(self.legs, wishes, strict=True):
                if leg.input:
                    valuation.values[leg.input] = _clipped(wish, self._room(leg, valuation))
                for name in leg.work:
                    valuation.determine(name) if name in cpf.rules else valuation.number(Affine.name(name))
        except FindingError:
            return None
        return valuation.values if allows(cpf, valuation.values) else None

    def _room(self, leg: Leg, valuation: Valuation) -> Span:
        assert leg.input
        low, high = self.spans[leg.input]
        low, high = max([low, *map(valuation.number, leg.floors)]), min([high, *map(valuation.number, leg.ceilings)])
        return inward((low, high)) if self.cpf.variables[leg.input].is_integer else (low, high)


def _clipped(value: Number, span: Span) -> Number:
    clipped: Number = min(max(value, span[0]), span[1])
    return clipped
