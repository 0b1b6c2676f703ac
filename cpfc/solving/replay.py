"""Evaluates the true rules on given inputs, and lists what the result breaks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import filterfalse, islice

from cpfc.algebra.affine import ONE, Affine, Number
from cpfc.algebra.model import Variable
from cpfc.algebra.numbers import short
from cpfc.errors import FindingError, Place
from cpfc.language.cpf import RELATIONS, Comparison, Condition, Cpf, reach
from cpfc.language.evaluate import Valuation, ruled, undefined
from cpfc.language.propagation import written_bounds
from cpfc.language.ranges import Spans, grains_of, span_of, width_of
from cpfc.logic.widths import comparisons_of, edges_of

TOLERANCE = Fraction(1, 10**6)
_NEAR = 100  # times a miss
_SHOWN = 6


@dataclass(frozen=True)
class Replay:
    """`broken` lists the requirements and declarations that fail, each with its place.

    `miss` is the most by which a tolerance has let one of them be missed, as a share of its size.
    """

    values: Mapping[str, Number]
    objective: Number
    broken: list[tuple[Place, str]]
    miss: Number = 0


def _size(valuation: Valuation, form: Affine) -> Number:
    """Of its largest term, or 1."""
    return max([ONE, *(abs(c * valuation.number(Affine.name(name))) for name, c in form.terms)])


def _miss(valuation: Valuation, comparison: Comparison) -> Fraction:
    return abs(Fraction(valuation.number(comparison.difference)))


class _Tolerance:
    """Inputs come from solvers, so a comparison that allows equality may be missed by a tolerance.

    That is 1e-6 as the comparison was written. If its range is below 1, or all its coefficients and terms are, it is a
    millionth of that. Whole numbers get none.
    """

    def __init__(self, cpf: Cpf) -> None:
        self.cpf = cpf

    @cached_property
    def _spans(self) -> Spans:
        """Without what the requirements imply: a range that they close would leave no tolerance."""
        cpf = self.cpf
        return written_bounds(Cpf(cpf.source, cpf.variables, cpf.terms, cpf.rules))[0]

    @cached_property
    def _whole(self) -> set[str]:
        """The integers, and the terms that only take whole values."""
        cpf = self.cpf
        terms = (name for name, grain in grains_of(cpf, {}).items() if name in cpf.terms and grain % 1 == 0)
        return {*terms, *(name for name, variable in cpf.variables.items() if variable.is_integer)}

    def of(self, form: Affine, valuation: Valuation) -> Number:
        if not (real := Affine(tuple(term for term in form.terms if term[0] not in self._whole))).terms:
            return 0
        size = max(abs(c * factor) for name, c in real.terms for factor in (1, valuation.number(Affine.name(name))))
        low, high = span = span_of(real, self._spans)
        return TOLERANCE * Fraction(min(1, size, width_of(span) or max(high, -low, abs(form.constant)) or 1))

    def of_variable(self, variable: Variable, valuation: Valuation) -> Number:
        """An integer has that of the value that its rule gives it."""
        if not variable.is_integer:
            return self.of(Affine.name(variable.name), valuation)
        rules = (rule for rule in self.cpf.rules.get(variable.name, ()) if valuation.holds(rule.premise))
        return max((self.of(rule.value, valuation) for rule in rules), default=0)


class _Inspection:
    """Of one point. `miss` is the most that it has forgiven so far, as a share of the size."""

    def __init__(self, tolerance: _Tolerance, valuation: Valuation) -> None:
        self._tolerance, self._valuation, self._seen = tolerance, valuation, dict[tuple[Condition, bool], bool]()
        self.miss: Number = 0

    def _forgives(self, miss: Number, slack: Number, size: Number) -> bool:
        self.miss = max(self.miss, Fraction(miss) / size) if miss <= slack else self.miss
        return miss <= slack

    def nearly(self, condition: Condition, truth: bool = True) -> bool:
        """Whether the condition has this truth value, within the tolerance."""
        if (valuation := self._valuation).holds(condition) == truth:
            return True
        if isinstance(condition, Comparison):
            closed = (condition.relation in ("<=", ">=", "=")) == truth
            form, miss = condition.difference, _miss(valuation, condition)
            return closed and self._forgives(miss, self._tolerance.of(form, valuation), _size(valuation, form))
        if (condition, truth) not in self._seen:
            parts = (self.nearly(part, truth != (condition.operator == "not")) for part in condition.parts)
            self._seen[condition, truth] = all(parts) if (condition.operator == "and") == truth else any(parts)
        return self._seen[condition, truth]

    def broken(self, declared: Iterable[Variable]) -> Iterator[tuple[Place, str]]:
        cpf, valuation, values = self._tolerance.cpf, self._valuation, self._valuation.values
        for requirement in cpf.requirements:
            for part in filterfalse(self.nearly, requirement.parts):
                names = [name for name in reach(part.names, cpf.terms) if name in cpf.variables]
                listed = [*(f"{n} = {short(values[n])}" for n in names[:_SHOWN]), *["..."] * (len(names) > _SHOWN)]
                miss = _miss(valuation, part) if isinstance(part, Comparison) else 0
                what = f"off by {short(miss)}" if miss else "false"
                yield requirement.place, f"{what} at {', '.join(listed) or 'these inputs'}"
        for variable in declared:
            if not variable.allows(value := values[variable.name]):
                low, high = (value if end is None else end for end in variable.interval)
                broken = abs(Fraction(value - round(value))) if variable.is_integer else 0
                excess, slack = max(low - value, value - high, broken), self._tolerance.of_variable(variable, valuation)
                if not self._forgives(excess, slack, max(1, value, -value)):
                    yield cpf.declared_at(variable.name), f"{variable.name} = {short(value)} is not as declared"


class Replayer:
    def __init__(self, cpf: Cpf) -> None:
        self.cpf, self._tolerance = ruled(cpf), _Tolerance(cpf)
        self._declared = [v for v in cpf.variables.values() if v.is_integer or v.interval != (None, None)]

    def __call__(self, inputs: Mapping[str, Number], first_only: bool = False) -> Replay:
        return self._replay(Valuation(self.cpf, inputs), first_only)

    def with_ties(self, replay: Replay) -> Replay:
        """Again, with a tie wherever a comparison is about as near to one as a requirement was to being met.

        What only the first has may come from the miss, across a jump that no exact point gets over.
        """
        cpf, known = self.cpf, Valuation(self.cpf, replay.values)
        share = _NEAR * replay.miss
        near = [own for own in self._comparisons if 0 < _miss(known, own) <= share * _size(known, own.difference)]
        if not near:
            return replay
        valuation, rounded = Valuation(cpf, {name: replay.values[name] for name in cpf.free}), edges_of(cpf)
        for comparison in near:
            if name := rounded.get(comparison):
                valuation.values[name] = known.values[name] - int(comparison.difference[name])
            else:
                valuation.suppose(comparison, RELATIONS[comparison.relation](0, 0))
        with suppress(FindingError):
            return self._replay(valuation, first_only=True, may_conflict=True)
        return replay

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        return comparisons_of(self.cpf)

    def _replay(self, valuation: Valuation, first_only: bool, may_conflict: bool = False) -> Replay:
        for output in self.cpf.rules:
            valuation.determine(output, may_conflict)
        inspection = _Inspection(self._tolerance, valuation)
        outside = next((own for own in self.cpf.domains if not inspection.nearly(own.condition)), None)
        if outside and not first_only:
            raise undefined(self.cpf, outside, valuation.values)
        broken = [(Place(self.cpf.source.file), "a table or an index has no value")] * bool(outside)
        broken += islice(inspection.broken(self._declared), 1 if first_only else None)
        objective = valuation.number(self.cpf.objective.form) if self.cpf.objective else 0
        return Replay(valuation.values, objective, broken, inspection.miss)
