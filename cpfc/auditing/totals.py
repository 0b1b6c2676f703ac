"""Judges a MIM with a *total*: a row such as `sum(started) <= 3`, which has added variables from many steps.

The spec has a long sum of terms for it. Both are cut into shares (`shares.py`), and the total is restated on the
shares' variables. Without those variables, the new spec and MIM allow just what the old ones did. So if the new ones
are equivalent, the old ones are. If they are not, that may be the fault of the cut.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, fixed
from cpfc.algebra.model import Constraint, Model
from cpfc.algebra.rows import Point
from cpfc.auditing.shares import Share, limited, shares_of, with_values
from cpfc.auditing.verdict import Judgement, judge_with_defaults
from cpfc.errors import UndecidedError
from cpfc.language.cpf import ALWAYS, Comparison, Condition, Connective, Cpf, Requirement, Rule, names_of, reach
from cpfc.language.evaluate import allows
from cpfc.logic.narrowing import Allowance
from cpfc.logic.theory import Theory, theory_of
from cpfc.proof.claims import Claim, Pairing
from cpfc.proof.verifier import Counterexample

_MANY = 5  # terms or added variables in a total, and shares of it
_STEPS = 30_000
_UNSETTLED = "a long sum was not compared in full"
_SIGNS = {"<=": 1, ">=": -1, "=": 1}


class _Sum(NamedTuple):
    """Of the spec. The `form` is zero if it `is_exact`, and otherwise at most zero."""

    form: Affine
    is_exact: bool
    source: Rule | Comparison


class _Match(NamedTuple):
    """`form` is the row's, with the size and the side of the spec's sum."""

    own: _Sum
    row: Constraint
    form: Affine
    shares: Sequence[Share]


def judge_totals(theory: Theory, model: Model, allowance: Allowance, closed: bool) -> Judgement:
    """As `judge_with_defaults`, to which it falls back."""
    pairing, cpf, rows = Pairing(theory, model), theory.cpf, model
    if matches := list(_matches(pairing)):
        for match in matches:
            cpf, rows = _in_shares(cpf, rows, match)
        found = judge_with_defaults(theory_of(cpf, theory.cut), rows, allowance, closed)
        if found.verdict == "equivalent" or (found.verdict == "boundary" and _has_such_values(theory, matches, found)):
            return replace(found, written=pairing)
        tries = (_at_the_limit(pairing, match, allowance) for match in matches if found.verdict == "wrong")
        for fault in chain([found], tries):
            if confirmed := _confirmed(fault, pairing):
                return confirmed
    return judge_with_defaults(theory, model, allowance, closed)


def _has_such_values(theory: Theory, matches: Sequence[_Match], found: Judgement) -> bool:
    """Each share may take its own side of a threshold. The terms of the old sum may only do so if they are cut."""
    terms = {name for match in matches for name in match.own.form.names if name in theory.cpf.terms}
    are_cut = terms <= {*theory.variables, *theory.envelopes.values()}
    return are_cut and not (found.admits and allows(theory.cpf, found.admits.point))


def _matches(pairing: Pairing) -> Iterator[_Match]:
    cpf, model = pairing.theory.cpf, pairing.model
    totals = [row for row in model.constraints if not row.when and len(pairing.hidden.intersection(row.names)) >= _MANY]
    if not (sums := list(_sums(cpf)) if totals else []):
        return
    long = set(totals)
    apart = replace(model, constraints=tuple(row for row in model.constraints if row not in long))
    for row in totals:
        form, near = row.form * _SIGNS[row.sense], _beside(apart, row)
        alike = [own for own in sums if own.is_exact == (row.sense == "=")]
        if own := max(alike, key=lambda own: _likeness(cpf, own.form, row, near), default=None):
            form *= _scale(pairing, own, form)
            shares = shares_of(cpf, apart, Share(own.form, form))
            paired = [share for share in shares if share.ours.terms and share.theirs.terms]
            if len(paired) >= _MANY and _fits(cpf, own, shares):
                sums.remove(own)
                yield _Match(own, row, form, shares)


def _sums(cpf: Cpf) -> Iterator[_Sum]:
    rules = (own[0] for own in cpf.rules.values() if len(own) == 1 and own[0].premise is ALWAYS)
    found = [_Sum(rule.value - Affine.name(rule.output), True, rule) for rule in rules]
    for part in (part for requirement in cpf.requirements for part in requirement.parts):
        if isinstance(part, Comparison) and part.relation in _SIGNS:
            found.append(_Sum(part.difference * _SIGNS[part.relation], part.relation == "=", part))
    return (own for own in found if sum(name in cpf.terms for name in own.form.names) >= _MANY)


def _beside(apart: Model, total: Constraint) -> set[str]:
    """All that shares a row with one of its variables."""
    own = set(total.names)
    return own.union(*(row.names for row in apart.constraints if not own.isdisjoint(row.names)))


def _likeness(cpf: Cpf, form: Affine, total: Constraint, near: set[str]) -> tuple[int, Fraction]:
    about, ours = cpf.variables.keys() & reach(form.names, cpf.terms), near & cpf.variables.keys()
    return len(set(form.names).intersection(total.names)), Fraction(len(about & ours), len(about | ours))


def _scale(pairing: Pairing, own: _Sum, form: Affine) -> Fraction:
    """The likeliest factor that brings the MIM's row to the size of the spec's. An inequality must keep its side."""
    ours, terms = own.form, pairing.theory.cpf.terms
    shared = sorted(set(ours.names).intersection(form.names), key=lambda name: name not in pairing.theory.cpf.rules)
    ratios = [ours[name] / form[name] for name in shared]
    sizes = (
        sum(abs(c) for name, c in ours.terms if name in terms),
        sum(abs(c) for name, c in form.terms if name in pairing.hidden),
    )
    ratios += [ours.constant / form.constant] if ours.constant and form.constant and sizes[0] != sizes[1] else []
    return next((ratio for ratio in ratios if ratio > 0 or own.is_exact), Fraction(1))


def _fits(cpf: Cpf, own: _Sum, shares: Sequence[Share]) -> bool:
    """The shares of an output must be computed before it."""
    if not isinstance(own.source, Rule):
        return True
    place = cpf.positions[own.source.output]
    return all(cpf.positions.get(name, -1) < place for share in shares for name in share.ours.names)


def _in_shares(cpf: Cpf, model: Model, match: _Match) -> tuple[Cpf, Model]:
    own, total, form, shares = match
    cpf, model, names = with_values(cpf, model, "share", len(shares), "output" if own.is_exact else "input")
    values, site = [Affine.name(name) for name in names], own.source.site
    ours = own.form - Affine.sum(share.ours for share in shares) + Affine.sum(values)
    theirs = form - Affine.sum(share.theirs for share in shares) + Affine.sum(values)
    restated = replace(total, form=theirs, sense="=" if own.is_exact else "<=")
    model = replace(model, constraints=tuple(restated if row is total else row for row in model.constraints))
    if isinstance(own.source, Comparison):
        cpf = _restated(cpf, own.source, Comparison(ours, "=" if own.is_exact else "<=", site))
    if not own.is_exact:
        return limited(cpf, model, shares, values)
    pairs, rules = list(zip(names, shares, strict=True)), dict[str, tuple[Rule, ...]]()
    added = {name: (Rule(name, ALWAYS, share.ours, False, site),) for name, share in pairs}
    for output, listed in cpf.rules.items():
        is_own = listed[0] is own.source
        rules |= {**added, output: (replace(listed[0], value=ours.solve_for(output)),)} if is_own else {output: listed}
    rows = (Constraint(name, share.theirs - Affine.name(name), "=") for name, share in pairs)
    return replace(cpf, rules=rules | added), replace(model, constraints=(*model.constraints, *rows))


def _restated(cpf: Cpf, old: Comparison, new: Condition) -> Cpf:
    parts = ((part, requirement.site) for requirement in cpf.requirements for part in requirement.parts)
    return replace(cpf, requirements=tuple(Requirement(new if part is old else part, site) for part, site in parts))


def _point(facts: Sequence[Formula], integers: frozenset[str]) -> Point | None:
    """By z3, since cpfc's own search would go through all combinations of a long sum."""
    from cpfc.algebra.smt import Smt

    return Smt(facts, integers).find([], Budget(_STEPS, "a total"))


def _at_the_limit(pairing: Pairing, match: _Match, allowance: Allowance) -> Judgement:
    """A wrong share, or a slip in the limit itself, only shows where the sum is near the limit."""
    (own, row, form, _), model, bands = match, pairing.model, allowance.lenient or allowance.accepted[0]

    def found(old: Comparison, new: Condition, facts: Sequence[Formula]) -> Counterexample | None:
        theory = theory_of(_restated(pairing.theory.cpf, old, new), pairing.theory.variables)
        facts = [*facts, *(statement.follows for statement in theory.statements), *theory.bounds(theory.variables)]
        names, integers = [*theory.variables, *model.by_name], theory.integers | model.integers
        with suppress(UndecidedError):
            if point := _point(facts, integers):
                return Counterexample(point.on(names), Claim(row.name, row.rows, integers))
        return None

    admits = cuts = None
    if isinstance(own.source, Comparison):
        site, slip = own.source.site, own.form.constant - form.constant
        admits = found(own.source, Comparison(own.form, "!=" if own.is_exact else ">", site), model.facts)
        if slip < 0 and not own.is_exact:
            near = (own.source, Comparison(own.form - slip, ">", site))
            outside = [band.outside(allowance.theory.integers) for band in bands]
            cuts = found(own.source, Connective("and", near, 2, names_of(near)), outside)
    return Judgement(pairing, "wrong", tuple(bands), admits, cuts, _UNSETTLED)


def _confirmed(found: Judgement, old: Pairing) -> Judgement | None:
    """With the faults that the old spec and MIM have too, if there are any. A second value on a threshold is none."""
    theory, model, admits, cuts = old.theory, old.model, found.admits, found.cuts

    def is_refused(fault: Counterexample, facts: Sequence[Formula], integers: frozenset[str]) -> bool:
        at = Point.of({name: fault.point[name] for name in theory.cpf.variables})
        with suppress(UndecidedError):
            return _point([fixed(fact, at) for fact in facts], integers) is None
        return False

    closures = [*(statement.closure for statement in theory.statements), *theory.bounds(theory.cpf.variables)]
    if admits and (allows(theory.cpf, admits.point) or not is_refused(admits, closures, theory.integers)):
        admits = None
    if cuts and not (allows(theory.cpf, cuts.point) and is_refused(cuts, model.facts, model.integers)):
        cuts = None
    if not (admits or cuts):
        return None
    limit = found.limit or _UNSETTLED * ((admits, cuts) != (found.admits, found.cuts))
    return replace(found, pairing=old, verdict="wrong", admits=admits, cuts=cuts, limit=limit)
