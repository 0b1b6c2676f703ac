"""Terms that are only pressed towards their convex side need no binary.

`require max(a, b) <= y` is `a <= y and b <= y`. Where writing that out takes too many rows, and in the objective,
each `max` becomes an *envelope*: a variable that is at least its arguments (for `min`, at most). The form rises
with every envelope's distance from its term, so nothing new is allowed and no optimum changes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Objective, Variable, fresh, suffixed
from cpfc.language.cpf import Comparison, Condition, Cpf, Term, reach
from cpfc.language.operators import OPERATORS

_MAX_WRITTEN_OUT = 32
# Is told of each envelope: its variable, its term, the term's values, and the forms that must be at most zero.
Listener = Callable[[Variable, Term, Sequence[Affine], Sequence[Affine]], None]


class Envelopes:
    def __init__(self, cpf: Cpf, listener: Listener) -> None:
        self._terms, self._listener, self._taken = cpf.terms, listener, set(cpf.variables)
        self.terms: dict[str, str] = {}  # the term of each envelope

    def requirement(self, condition: Condition) -> list[Affine] | None:
        """Linear forms that must be at most zero, or None if the requirement is not convex."""
        if not isinstance(condition, Comparison) or condition.relation not in ("<=", ">="):
            return None
        form = condition.difference if condition.relation == "<=" else -condition.difference
        if not self._is_convex(form):
            return None
        return self._written_out(form) or [form.substitute(self._enveloped(form.names))]

    def objective(self, objective: Objective) -> Objective:
        """Its other terms stay, and must be cut."""
        sign = -1 if objective.maximize else 1
        terms = [(name, c) for name, c in objective.form.terms if name in self._terms]
        convex = [name for name, c in terms if self._is_convex(Affine(((name, sign * c),)))]
        envelopes = self._enveloped(convex)
        return replace(objective, form=objective.form.substitute({name: envelopes[name] for name in convex}))

    def _curvature(self, name: str) -> int:
        return OPERATORS[self._terms[name].function].curvature

    def _is_convex(self, form: Affine) -> bool:
        uses = [(form, 1)]
        for name in reach(form.names, self._terms):
            uses += (
                [(value, self._curvature(name)) for value in self._terms[name].values] if name in self._terms else []
            )
        return all(
            sign * c * self._curvature(n) > 0 for value, sign in uses for n, c in value.terms if n in self._terms
        )

    def _written_out(self, form: Affine) -> list[Affine] | None:
        done, pending = list[Affine](), [form]
        while pending and len(done) + len(pending) <= _MAX_WRITTEN_OUT:
            form = pending.pop()
            name = next((name for name in form.names if name in self._terms), None)
            if name is None:
                done.append(form)
            else:
                pending += [form.substitute({name: value}) for value in reversed(self._terms[name].values)]
        return None if pending else done

    def _enveloped(self, names: Sequence[str]) -> dict[str, Affine]:
        envelopes: dict[str, Affine] = {}
        for name in reach(names, self._terms):
            if term := self._terms.get(name):
                own, sign = fresh(suffixed(name, "_bound"), self._taken), self._curvature(name)
                self._taken.add(own)
                self.terms[own], envelopes[name] = name, Affine.name(own)
                values = [value.substitute(envelopes) for value in term.values]
                forms = [Affine.combination([(sign, value), (-sign, envelopes[name])]) for value in values]
                meaning = f"at {'least' if sign > 0 else 'most'} {term.text}"
                self._listener(Variable(own, meaning=meaning), term, values, forms)
        return envelopes
