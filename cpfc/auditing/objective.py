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
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import fixed, some_of
from cpfc.algebra.model import Model, Objective
from cpfc.algebra.rows import Point, Row
from cpfc.algebra.search import Search
from cpfc.auditing.carrying import point_of
from cpfc.auditing.shares import Share, fixed_values, limited, shares_of, with_values
from cpfc.auditing.verdict import Judgement, judge_with_defaults
from cpfc.errors import UndecidedError
from cpfc.language.cpf import ALWAYS, Cpf
from cpfc.language.evaluate import Valuation, allows
from cpfc.logic.narrowing import Allowance
from cpfc.logic.theory import theory_of
from cpfc.proof.claims import Pairing

_STEPS = 30_000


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
    """After the `rows` were found right. Where their totals were restated, a fault must show without that too."""
    found = _judged(rows.pairing, allowance, closed)
    if not rows.written or found.verdict in ("equivalent", "boundary"):
        return found
    confirmed = None if closed else _confirmed(found, rows.written.theory.cpf, rows.written.model)
    return confirmed or _judged(rows.written, allowance, closed)


def _judged(pairing: Pairing, allowance: Allowance, closed: bool) -> Judgement:
    """Shares that differ prove nothing by themselves: they may have been cut in the wrong places."""
    cpf, model = pairing.theory.cpf, pairing.model

    def judged(shares: Sequence[Share]) -> Judgement:
        spec, rows = with_objectives(cpf, model, shares)
        return judge_with_defaults(theory_of(spec), rows, allowance, closed)

    if len(shares := shares_of(cpf, model, whole(cpf, model))) > 1:
        if (found := judged(shares)).verdict in ("equivalent", "boundary"):
            return found
        with suppress(UndecidedError):
            if (own := _confirmed(found, cpf, model)) and not _may_be_a_second_value(own, cpf, shares):
                return own
    return judged([whole(cpf, model)])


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


def _own(cpf: Cpf, values: Mapping[str, Fraction]) -> dict[str, Fraction]:
    return {name: values[name] for name in cpf.variables}


def _confirmed(found: Judgement, cpf: Cpf, model: Model) -> Judgement | None:
    """With one fault, at whose point the MIM's whole objective is dearer than the spec's, or else cheaper."""
    assert cpf.objective and model.objective
    for fault in filter(None, (found.cuts, found.admits) if found.verdict == "wrong" else ()):
        point, is_cut = _own(cpf, fault.point), fault is found.cuts
        with suppress(UndecidedError):
            if allows(cpf, point):
                excess = _cost(model.objective) - Valuation(cpf, point).number(_cost(cpf.objective))
                facts = [fixed(fact, Point.of(point)) for fact in (*model.facts, Row.of(excess, strict=not is_cut))]
                if (point_of(facts, model.integers) is None) == is_cut:
                    return replace(found, admits=None) if is_cut else replace(found, cuts=None)
    return None


def _may_be_a_second_value(found: Judgement, cpf: Cpf, shares: Sequence[Share]) -> bool:
    """Whether it admits a point on a threshold whose other side makes a share cheaper."""
    if not (found.admits and cpf.objective):
        return False
    theory, point = found.pairing.theory, _own(cpf, found.admits.point)
    valuation, at = Valuation(cpf, point), Point.of(point)
    limits = (Objective(Affine.name(n), cpf.objective.maximize) for n in theory.cpf.variables if n not in point)
    lower = (_cost(limit) - valuation.number(share.ours) for share, limit in zip(shares, limits, strict=True))
    facts = [fixed(own.closure, at) for own in theory.statements if not own.names <= point.keys()]
    search = Search(theory.integers, Budget(_STEPS, "a share"))
    return search.find([some_of(Row.of(form, True) for form in lower), *facts]) is not None


def with_objectives(cpf: Cpf, model: Model, shares: Sequence[Share]) -> tuple[Cpf, Model]:
    """Each share gets an input, which it may not be worse than."""
    goal = cpf.objective
    assert goal
    cpf, model, names = with_values(replace(cpf, objective=None), model, "objective", len(shares), "input")
    limits = [_cost(Objective(Affine.name(name), goal.maximize)) for name in names]
    return limited(cpf, replace(model, objective=None), shares, limits)
