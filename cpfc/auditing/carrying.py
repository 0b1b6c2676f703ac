"""Judges a MIM with its totals restated in shares (`totals.py`), and carries the verdict over to it as it was written.

If the restated spec and MIM are equivalent, the written ones are. A fault may be that of the cut, so it must show in
the written ones too.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from cpfc.algebra.formula import Formula
from cpfc.algebra.model import Model
from cpfc.auditing.confirming import point_of
from cpfc.auditing.totals import Match, in_shares, matches_of, with_requirement
from cpfc.auditing.verdict import UNSETTLED, Judgement, carried_over, judge_with_defaults
from cpfc.errors import UndecidedError
from cpfc.language.cpf import Comparison, Condition, Connective, names_of
from cpfc.language.evaluate import allows
from cpfc.logic.narrowing import Allowance
from cpfc.logic.theory import Theory, theory_of
from cpfc.proof.claims import Claim, Pairing
from cpfc.proof.verifier import Counterexample


def judge_totals(theory: Theory, model: Model, allowance: Allowance, closed: bool) -> Judgement:
    """As `judge_with_defaults`, to which it falls back."""
    pairing = Pairing(theory, model)
    if matches := list(matches_of(pairing)):
        found = judge_with_defaults(*in_shares(pairing, matches), allowance, closed)
        if found.verdict == "equivalent" or (found.verdict == "boundary" and _has_such_values(theory, matches, found)):
            return replace(found, written=pairing)
        tries = (_at_the_limit(pairing, match, allowance) for match in matches if found.verdict == "wrong")
        for fault in chain([found], tries):
            if confirmed := carried_over(fault, pairing):
                return confirmed
    return judge_with_defaults(theory, model, allowance, closed)


def _has_such_values(theory: Theory, matches: Sequence[Match], found: Judgement) -> bool:
    """Each share may take its own side of a threshold. The terms of the old sum may only do so if they are cut."""
    terms = {name for match in matches for name in match.own.form.names if name in theory.cpf.terms}
    are_cut = terms <= {*theory.variables, *theory.envelopes.values()}
    return are_cut and not (found.admits and allows(theory.cpf, found.admits.point))


def _at_the_limit(pairing: Pairing, match: Match, allowance: Allowance) -> Judgement:
    """A wrong share, or a slip in the limit itself, only shows where the sum is near the limit."""
    (own, row, form, _), model, bands = match, pairing.model, allowance.lenient or allowance.accepted[0]

    def found(old: Comparison, new: Condition, facts: Sequence[Formula]) -> Counterexample | None:
        theory = theory_of(with_requirement(pairing.theory.cpf, old, new), pairing.theory.variables)
        facts = [*facts, *(statement.follows for statement in theory.statements), *theory.bounds(theory.variables)]
        names, integers = [*theory.variables, *model.by_name], theory.integers | model.integers
        with suppress(UndecidedError):
            if point := point_of(facts, integers):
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
    return Judgement(pairing, "wrong", tuple(bands), admits, cuts, UNSETTLED)
