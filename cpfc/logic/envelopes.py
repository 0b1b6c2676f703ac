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
from cpfc.language.cpf import Comparison, Condition, Cpf, Term, names_of, reach

_MAX_WRITTEN_OUT = 32
# Is told of each envelope: its variable, its term, the term's faces, and the forms that must be at most zero.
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

    def _faces(self, name: str) -> Sequence[Affine]:
        """The forms of which the term is the largest or the smallest. Its parts need no envelopes of their own."""
        term = self._terms[name]
        faces, pending = [], [] if term.operator.is_free else list(term.operator.faces(term.values))
        for face in pending:
            part = self._terms.get(face.terms[0][0]) if len(face.terms) == 1 else None
            if part and part.apart and part.operator is term.operator and face == Affine.name(face.names[0]):
                pending += part.values
            else:
                faces.append(face)
        return faces

    def _is_convex(self, form: Affine) -> bool:
        uses, seen = [(form, 1)], set[str]()
        for value, sign in uses:
            for name, coefficient in value.terms:
                if (term := self._terms.get(name)) and not term.operator.is_free:
                    if sign * coefficient * term.operator.curvature <= 0:
                        return False
                    uses += [] if name in seen else [(face, term.operator.curvature) for face in self._faces(name)]
                    seen.add(name)
        return True

    def _written_out(self, form: Affine) -> list[Affine] | None:
        done, pending = list[Affine](), [form]
        while pending and len(done) + len(pending) <= _MAX_WRITTEN_OUT:
            form = pending.pop()
            name = next((name for name in form.names if name in self._terms), None)
            if name is None:
                done.append(form)
            elif self._terms[name].operator.is_free:
                return None
            else:
                pending += [form.substitute({name: face}) for face in reversed(self._faces(name))]
        return None if pending else done

    def _enveloped(self, names: Sequence[str]) -> dict[str, Affine]:
        envelopes: dict[str, Affine] = {}
        for name in reach(names, self._terms, inner=lambda name: names_of(self._faces(name))):
            if term := self._terms.get(name):
                own, sign = fresh(suffixed(name, "_bound"), self._taken), term.operator.curvature
                self._taken.add(own)
                self.terms[own], envelopes[name] = name, Affine.name(own)
                faces = [face.substitute(envelopes) for face in self._faces(name)]
                forms = [Affine.combination([(sign, face), (-sign, envelopes[name])]) for face in faces]
                meaning = {1: "at least ", 0: "", -1: "at most "}[sign] + term.text
                self._listener(Variable(own, meaning=meaning), term, faces, forms)
        return envelopes
