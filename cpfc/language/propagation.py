"""The range of every variable and term, by exact interval arithmetic through the rules.

Plain intervals put `n - min(n, 6)` in [-6, 20] for `n` in [0, 20], and over many steps such losses pile up.
So where a form mentions a name beside what that name is computed from, the name's values are put in one by one:
`max(0, n - 6)` is in [0, 14]. A value is only counted where its premise can hold, and so are the terms in it.
The same look goes through a rounding, which is within a step of what it rounds.
A state that spreads all the same is left to `feedback.py`.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from math import inf

from cpfc.algebra.affine import ONE, Affine, plain
from cpfc.algebra.numbers import magnitude
from cpfc.language.cpf import ALWAYS, Comparison, Condition, Cpf
from cpfc.language.facts import Fact, facts_of, guarded_values
from cpfc.language.feedback import Feedback
from cpfc.language.operators.base import End, Span
from cpfc.language.ranges import EVERYTHING, Spans, added, declared_span, meet, scaled, span_of, union, width_of
from cpfc.progress import checkpoint

_LONG = 8  # names in a form, beyond which a closer look costs too much
_NESTED = 3  # terms within terms that get that look
_USELESS = 10**19  # no solver can hold a larger bound
_ROUNDS = 3


def written_bounds(cpf: Cpf) -> tuple[dict[str, Span], str | None]:
    """The bounds for a MIM, and a name that has no value within them, if there is one.

    Each is rounded outward to a short decimal, and follows from those before it by the rules nearby.
    So the verifier can prove them one at a time.
    """
    ranges = _Propagator(cpf, {}, 9, _USELESS)
    ranges.require(backward=False)
    ranges.forward()
    return ranges.spans, ranges.empty


def allowed_spans(cpf: Cpf, declared: Spans | None = None) -> dict[str, Span]:
    """As narrow as a few rounds forward and backward make them. `declared` replaces some declarations."""
    ranges = _Propagator(cpf, declared or {}, 30, 10**400)
    ranges.forward()
    for _ in range(_ROUNDS):
        before = dict(ranges.spans)
        ranges.require(backward=True)
        if ranges.spans == before:
            break
        ranges.forward(through_circuits=False)
    return ranges.spans


def plain_spans(cpf: Cpf) -> dict[str, Span]:
    """By the declarations and the values of the rules, with no closer look."""
    ranges = _Propagator(cpf, {}, 30, 10**400)
    for name in cpf.order:
        term = cpf.terms.get(name)
        values = [span_of(v, ranges.spans) for v in (term.values if term else (r.value for r in cpf.rules[name]))]
        ranges.narrow(name, term.operator.span(values) if term else union(values))
    return ranges.spans


def narrowable(cpf: Cpf) -> set[str]:
    """The names that a backward round can reach. Other inputs keep their bounds."""
    forms = [rule.value for rules in cpf.rules.values() for rule in rules if rule.premise is ALWAYS]
    forms += [value for term in cpf.terms.values() if term.operator.curvature for value in term.values]
    return {name for part in (*forms, *(r.condition for r in cpf.requirements)) for name in part.names}


class _Propagator:
    def __init__(self, cpf: Cpf, declared: Spans, digits: int, largest: int) -> None:
        self._terms, self._rules, self._cpf, self._digits, self._largest = cpf.terms, cpf.rules, cpf, digits, largest
        self._whole = {name for name, variable in cpf.variables.items() if variable.type != "real"}
        self._whole.update(name for name, term in cpf.terms.items() if term.edge)
        self.spans = dict.fromkeys(cpf.terms, EVERYTHING)
        self.spans.update({name: declared.get(name) or declared_span(v) for name, v in cpf.variables.items()})
        self.empty: str | None = None
        self._values: dict[str, list[Span]] = {}

    def narrow(self, name: str, span: Span) -> None:
        (low, high), known = span, self.spans[name]
        if type(low) is not int or type(high) is not int or high - low > self._largest:
            low, high = -self._up(name, -low, span), self._up(name, high, span)
        if known != EVERYTHING:
            low, high = meet(known, (low, high))
        if known == EVERYTHING or low <= high:
            self.spans[name] = low, high
        elif self.empty is None or self.empty in self._terms:
            self.empty = name

    def _up(self, name: str, end: End, span: Span) -> End:
        """Unrounded, a bound would gain digits at every step. It keeps so many of them beyond the size of its range."""
        top, bottom = (0, 0) if type(end) is float else end.as_integer_ratio()
        if not bottom or (abs(top) > self._largest * bottom and span[0] != span[1]):
            return inf
        if name in self._whole or bottom == 1:
            return top // bottom
        if 10**6 % bottom == 0 or (bottom < 10**30 and (self._digits > 9 or span[0] == span[1])):
            return end
        size = width_of(span)
        exponent = magnitude(end) if isinstance(size, float) else max(magnitude(size or end), magnitude(end) - 12)
        steps = 10 ** min(max(self._digits - exponent, 0), 60)
        return plain(Fraction(-(-top * steps // bottom), steps))

    def forward(self, through_circuits: bool = True) -> None:
        feedback = Feedback(self._cpf, self.spans, self._whole) if through_circuits else None
        for name in self._cpf.order:
            checkpoint()
            if span := self._with(name, None, _NESTED, outputs=True):
                self.narrow(name, span)
            for span in feedback.narrower(name) if feedback and name in self._rules else ():
                self.narrow(name, span)

    def _with(self, name: str, rest: Affine | None, depth: int, outputs: bool) -> Span | None:
        """The span of `name + rest`, by the name's values. None if none of them applies."""
        if (term := self._terms.get(name)) is None or term.conditions:
            options = guarded_values(self._cpf, name)
        elif rest is not None and term.edge:  # a rounding is within one step of what it rounds
            excess = term.edge.difference
            unrounded = self._span(excess.solve_for(name) + rest, depth, outputs)
            return added(unrounded, scaled((-1, 0), 1 / excess[name]))
        elif rest is not None and not term.operator.picks:
            return None
        else:
            return term.operator.span(self._shifted(name, term.values, rest, depth, outputs))
        spans = [
            self._given(facts, value if rest is None else value + rest, depth, outputs) for facts, value in options
        ]
        live = [span for span in spans if span]
        return live[0] if len(live) == 1 else union(live) if live else None

    def _shifted(
        self, name: str, values: Sequence[Affine], rest: Affine | None, depth: int, outputs: bool
    ) -> list[Span]:
        """The span of each `value + rest`. Most values have nothing to do with the rest, and keep the span they had."""
        if rest is None:
            self._values[name] = [self._span(value, depth, outputs) for value in values]
            return self._values[name]
        names, shift = rest.names, span_of(rest, self.spans)
        return [
            self._span(value + rest, depth, outputs)
            if any(n in names or n in self._terms for n, _ in value.terms)
            else added(known, shift)
            for value, known in zip(values, self._values[name], strict=True)
        ]

    def _span(self, form: Affine, depth: int, outputs: bool) -> Span:
        """Only the first step may go through an output: the verifier looks no further."""
        closer = []
        for name, coefficient in form.terms if depth and 1 < len(form.terms) <= _LONG else ():
            if name in self._terms or (outputs and name in self._rules):
                own = self._cpf.aliases.get(name, name)
                sources = self._cpf.sources(own)
                if shared := tuple([term for term in form.terms if term[0] in sources]):
                    near = Affine(shared) if coefficient is ONE else Affine(shared) * (1 / coefficient)
                    if inner := self._with(own, near, depth - 1, outputs=False):
                        others = tuple([term for term in form.terms if term[0] != name and term[0] not in sources])
                        closer.append(
                            added(scaled(inner, coefficient), span_of(Affine(others, form.constant), self.spans))
                        )
        return reduce(meet, closer, span_of(form, self.spans))

    def _given(self, facts: Sequence[Fact], form: Affine, depth: int, outputs: bool) -> Span | None:
        """Where `fact <= 0`, the form is at most `form - ratio * fact` for any ratio above 0. One cancels a name."""
        low, high = self._span(form, depth, outputs)
        if facts and depth and (terms := [name for name, _ in form.terms[:_LONG] if name in self._terms]):
            known = {name: self._under(facts, name, depth - 1) for name in terms}
            low, high = meet((low, high), span_of(form, ChainMap(known, self.spans)))
        for fact, strict in facts:
            least = span_of(fact, self.spans)[0]
            if least > 0 or (strict and least == 0):
                return None
            for ratio in {form[name] / c for name, c in fact.terms[:_LONG]} - {0}:
                bottom, top = span_of(Affine.combination([(1, form), (-ratio, fact)]), self.spans)
                low, high = (low, min(high, top)) if ratio > 0 else (max(low, bottom), high)
        return (low, high) if low <= high else None

    def _under(self, facts: Sequence[Fact], name: str, depth: int) -> Span:
        """The span of a term in a branch: `min(left, 5)` is not negative where `left >= 0` is."""
        term, tested = self._terms[name], {other for fact, _ in facts for other, _ in fact.terms}
        if len(term.values) > _LONG or not any(other in tested or other in self._terms for other in term.names):
            return self.spans[name]
        options = guarded_values(self._cpf, name) if term.conditions else [([], value) for value in term.values]
        spans = [self._given([*facts, *own], value, depth, outputs=False) for own, value in options]
        live = [span for span in spans if span]
        is_reached = live and (term.conditions or len(live) == len(spans))
        return meet(self.spans[name], term.operator.span(live)) if is_reached else self.spans[name]

    def require(self, backward: bool) -> None:
        """Narrow what the requirements mention. `backward` carries that on to what those names are computed from."""
        conditions = [part for requirement in self._cpf.requirements for part in requirement.parts]
        flags = {name for name in self._whole if self.spans[name] == (0, 1)}
        for condition in sorted(conditions, key=lambda condition: len(condition.names)):
            if len(condition.names) > 1 and flags.issuperset(condition.names):
                continue  # logic on binaries seldom fixes one
            for name, span in self._implied(condition).items():
                if backward or name not in self._terms:
                    self.narrow(name, span)
        for name in reversed(self._cpf.order) if backward else ():
            low, high = self.spans[name]
            if term := self._terms.get(name):
                curvature = term.operator.curvature
                values = term.values
                limits = [(curvature, high if curvature > 0 else low)] if curvature and term.operator.picks else []
            else:
                values = tuple(rule.value for rule in self._rules[name] if rule.premise is ALWAYS)
                limits = [(1, high), (-1, low)]
            for sign, end in limits:
                for value in values if type(end) is not float else ():
                    for inner, span in self._limits(Affine.combination([(sign, value), (-sign, end)])):
                        self.narrow(inner, span)

    def _implied(self, condition: Condition) -> dict[str, Span]:
        """A disjunction limits the names that all of its options limit."""
        either = not isinstance(condition, Comparison) and condition.operator == "or"
        found: list[dict[str, Span]] = []
        for option in condition.parts if either and not isinstance(condition, Comparison) else (condition,):
            limits: dict[str, Span] = {}
            facts = [fact for fact, _ in facts_of(option)]
            for name, span in (limit for fact in facts for limit in self._limits(fact)):
                limits[name] = meet(limits.get(name, self.spans[name]), span)
            found += [limits] if all(span_of(fact, self.spans)[0] <= 0 for fact in facts) or not either else []
        shared = [name for name in found[0] if all(name in limits for limits in found)] if found else []
        return {name: union(limits[name] for limits in found) for name in shared}

    def _limits(self, fact: Affine) -> Iterator[tuple[str, Span]]:
        """`c * x + rest <= 0` gives `c * x <= -least(rest)`."""
        low, high = span_of(fact, self.spans)
        leasts = [scaled(self.spans[name], c)[0] for name, c in fact.terms] if high > 0 else []
        missing = [least for least in leasts if type(least) is float]
        low = fact.constant + sum(least for least in leasts if type(least) is not float) if missing else low
        for (name, coefficient), least in zip(fact.terms, leasts, strict=False):
            if len(missing) == (type(least) is float):
                yield name, scaled((-inf, -low if missing else least - low), 1 / coefficient)
