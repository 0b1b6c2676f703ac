"""Where a table or a variable index has a value. Anywhere else that it is used, the spec has a gap.

A value is not used in a branch that is not taken, under a premise that fails, or beside a condition that decides alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from cpfc.algebra.model import Objective
from cpfc.errors import Place
from cpfc.language.builder import Builder
from cpfc.language.cpf import ALWAYS, Comparison, Condition, Domain, Requirement, Rule, conjuncts_of
from cpfc.language.operators.middle import Within


def domains_of(
    builder: Builder, rules: Mapping[str, Sequence[Rule]], requirements: Sequence[Requirement], goal: Objective | None
) -> Iterator[Domain]:
    if not any(isinstance(term.operator, Within) for term in builder.terms.values()):
        return
    known = _Definedness(builder)
    needs: list[tuple[str | None, Condition]] = [(None, known.condition(r.condition)) for r in requirements]
    needs += [(None, known.names(goal.form.names))] if goal else []
    for rule in (rule for listed in rules.values() for rule in listed):
        needs.append((rule.output, known.guarded(rule.premise, known.names(rule.value.names), ALWAYS)))
    parts = ((output, part) for output, whole in needs for part in conjuncts_of(whole))
    yield from (Domain(part, output) for output, part in dict.fromkeys(parts))


class _Definedness:
    """For a term or a condition, the condition under which it has a value."""

    def __init__(self, builder: Builder) -> None:
        self._build, self._place = builder, Place("")
        self._known: dict[str | Condition, Condition] = {}
        for name, term in builder.terms.items():
            own = self.names(term.values[-1].names if term.conditions else term.names)
            for test, value in reversed(list(zip(term.conditions, term.values, strict=False))):
                own = self.guarded(test, self.names(value.names), own)
            if isinstance(term.operator, Within):
                low, value, high = term.values
                own = self._all([own, *(Comparison(gap, "<=", term.site) for gap in (low - value, value - high))])
            self._known[name] = own

    def _all(self, parts: Iterable[Condition]) -> Condition:
        return self._build.connect("and", parts, self._place)

    def _any(self, parts: Iterable[Condition]) -> Condition:
        return self._build.connect("or", parts, self._place)

    def names(self, names: Iterable[str]) -> Condition:
        return self._all(self._known.get(name, ALWAYS) for name in names)

    def guarded(self, test: Condition, then: Condition, otherwise: Condition) -> Condition:
        fails = self._build.negate(test, self._place)
        return self._all([self.condition(test), self._any([fails, then]), self._any([test, otherwise])])

    def condition(self, condition: Condition) -> Condition:
        if isinstance(condition, Comparison):
            return self.names(condition.names)
        if condition not in self._known:
            own = list(map(self.condition, condition.parts))
            parts = () if condition.operator == "not" else condition.parts
            settling = parts if condition.operator == "or" else (self._build.negate(p, self._place) for p in parts)
            decided = (self._all(pair) for pair in zip(own, settling, strict=False))
            self._known[condition] = self._any([self._all(own), *decided] if set(own) - {ALWAYS} else [ALWAYS])
        return self._known[condition]
