"""Whether a MIM's objective is the spec's.

With added variables the two need not look alike. They agree if, for every value `v`, the points at which the
spec's objective is no worse than `v` are those at which the MIM's can be. That takes a requirement and a row.
Both objectives are first cut into shares (`shares.py`), which get a value each.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import Formula, fixed
from cpfc.algebra.model import Model, Objective
from cpfc.algebra.rows import Point, Row
from cpfc.auditing.confirming import point_of
from cpfc.auditing.shares import Share, fixed_values, limited, shares_of, with_values
from cpfc.auditing.verdict import Judgement, judge_with_defaults
from cpfc.errors import UndecidedError
from cpfc.language.cpf import ALWAYS, Cpf
from cpfc.language.evaluate import Valuation, allows
from cpfc.logic.narrowing import Allowance
from cpfc.logic.theory import theory_of
from cpfc.proof.claims import Pairing

_BIDS = 10  # turns in which the MIM and the spec's second values undercut each other


def _cost(objective: Objective) -> Affine:
    return -objective.form if objective.maximize else objective.form


def plainly_agree(pairing: Pairing) -> bool:
    """True if either has none, or they are one form once the MIM's own variables are put in from its equations."""
    ours, model = pairing.theory.objective, pairing.model
    if ours is None or model.objective is None:
        return True
    difference = _cost(ours) - _cost(model.objective)
    for constraint in (c for c in model.constraints if c.sense == "=" and c.when is None):
        for name in [n for n in constraint.form.names if n in pairing.hidden and difference[n]][:1]:
            difference = difference.substitute({name: constraint.form.solve_for(name)})
    return difference.substitute(fixed_values(model)) == Affine()


def judge_objectives(rows: Judgement, allowance: Allowance, closed: bool) -> Judgement:
    """After the `rows` were found right. A fault in a share, or beside restated totals, must show without those too."""
    written = rows.written or rows.pairing
    for pairing in (rows.pairing, written) if rows.written else (written,):
        cpf, model = pairing.theory.cpf, pairing.given
        shares = shares_of(cpf, model, everything := whole(cpf, model))
        for parts in (shares, [everything]) if len(shares) > 1 else ([everything],):
            spec, limited_rows = with_objectives(cpf, model, parts)
            found = judge_with_defaults(theory_of(spec), limited_rows, allowance, closed)
            if found.verdict in ("equivalent", "boundary") and not found.admits:
                return found
            is_final = pairing is written and len(parts) == 1
            with suppress(UndecidedError):
                if not is_final and (confirmed := _confirmed(found, written)):
                    return confirmed
    return found


def whole(cpf: Cpf, model: Model) -> Share:
    """A cost may be rewritten through a balance. The spec's linear rules hold on both sides, and undo that."""
    assert cpf.objective and model.objective
    ours, theirs = _cost(cpf.objective), _cost(model.objective)
    rest = Affine(tuple(term for term in (ours - theirs).terms if term[0] in cpf.variables))
    reduced = rest
    for output, (rule, *others) in reversed(list(cpf.rules.items())) if rest.terms else ():
        if not others and rule.premise is ALWAYS and cpf.variables.keys() >= set(rule.value.names):
            reduced = reduced.substitute({output: rule.value})
    return Share(ours - rest + reduced if len(reduced.terms) < len(rest.terms) else ours, theirs)


def _confirmed(found: Judgement, written: Pairing) -> Judgement | None:
    """With one fault, at whose point the MIM's whole objective is dearer than the spec's, or else cheaper."""
    if found.cuts and (prices := _Prices(written, found.cuts.point)).is_allowed and prices.is_dearer():
        return replace(found, admits=None)
    if found.admits and (prices := _Prices(written, found.admits.point)).is_allowed:
        is_real = prices.below(prices.exact) is not None if found.verdict == "boundary" else prices.is_cheapest()
        return replace(found, cuts=None) if is_real else None
    return None


class _Prices:
    """The costs that the spec and the MIM give to one point."""

    def __init__(self, pairing: Pairing, values: Mapping[str, Fraction]) -> None:
        self._theory, self._model, cpf = pairing.theory, pairing.given, pairing.theory.cpf
        assert cpf.objective and self._theory.objective and self._model.objective
        point = {name: values[name] for name in cpf.variables}
        self._at, self.is_allowed = Point.of(point), allows(cpf, point)
        self._ours, self._theirs = _cost(self._theory.objective), _cost(self._model.objective)
        self.exact = Fraction(Valuation(cpf, point).number(_cost(cpf.objective)) if self.is_allowed else 0)

    def _value(self, cost: Affine, facts: Sequence[Formula], integers: frozenset[str]) -> Fraction | None:
        found = point_of([fixed(fact, self._at) for fact in facts], integers)
        return found and cost.value(found.on(cost.names) | self._at.on(self._at.values))

    def below(self, limit: Fraction, strict: bool = True) -> Fraction | None:
        """One of the MIM's."""
        return self._value(
            self._theirs, [*self._model.facts, Row.of(self._theirs - limit, strict)], self._model.integers
        )

    def is_dearer(self) -> bool:
        return self.below(self.exact, strict=False) is None

    def is_cheapest(self) -> bool:
        """Whether the MIM undercuts the spec, whichever side of a threshold that takes."""
        theory, ours = self._theory, self.exact
        facts = [own.follows if own.defines in theory.envelopes else own.closure for own in theory.statements]
        for _ in range(_BIDS):
            if (theirs := self.below(ours)) is None:
                break
            if (lower := self._value(self._ours, [*facts, Row.of(self._ours - theirs)], theory.integers)) is None:
                return True
            ours = lower
        return False


def with_objectives(cpf: Cpf, model: Model, shares: Sequence[Share]) -> tuple[Cpf, Model]:
    """Each share gets an input, which it may not be worse than."""
    goal = cpf.objective
    assert goal
    cpf, model, names = with_values(replace(cpf, objective=None), model, "objective", len(shares), "input")
    limits = [_cost(Objective(Affine.name(name), goal.maximize)) for name in names]
    return limited(cpf, replace(model, objective=None), shares, limits)
