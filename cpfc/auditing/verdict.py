"""Judges a MIM against a spec, and works out what kind of fault a wrong one has."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, all_of, conjuncts, some_of
from cpfc.algebra.model import Model, fresh
from cpfc.algebra.numbers import power_of_ten, show_point, unrounded
from cpfc.algebra.rows import Point, Row
from cpfc.algebra.steps import Add, Split
from cpfc.auditing.aliases import aliases_of
from cpfc.auditing.confirming import real_faults
from cpfc.auditing.totals import in_shares, matches_of
from cpfc.errors import CpfcError, InternalError, UndecidedError
from cpfc.formulate.parts import Splitter
from cpfc.language.evaluate import Valuation, allows
from cpfc.language.propagation import allowed_spans
from cpfc.language.ranges import span_of, width_of
from cpfc.logic.bands import Band, Key, bands_of
from cpfc.logic.checks import Prober, inputs_cut_off
from cpfc.logic.narrowing import Allowance, examined, losing_bands
from cpfc.logic.survey import is_small
from cpfc.logic.swallowing import Findings
from cpfc.logic.theory import Statement, Theory
from cpfc.progress import progress
from cpfc.proof.chains import with_layers
from cpfc.proof.claims import Pairing
from cpfc.proof.verifier import (
    STEPS,
    Counterexample,
    Proofs,
    admitted,
    admitted_exactly,
    cut_off,
    plainly_kept,
    recheck,
    with_lemmas,
)

Verdict = Literal["equivalent", "boundary", "wrong", "undecided"]
_DIAGNOSIS_STEPS, _SECOND_FAULT_STEPS = 20_000, 60_000
_SORTED_BANDS = 12  # up to so many, each band is tried on its own
_WIDTH_DIGITS = 4
UNSETTLED = "a long sum or maximum was not compared in full"


@dataclass(frozen=True, eq=False)
class Judgement:
    """`bands` are those that the MIM was allowed. `limit` says what was left undecided."""

    pairing: Pairing
    verdict: Verdict
    bands: tuple[Band, ...]
    admits: Counterexample | None = None
    cuts: Counterexample | None = None
    limit: str = ""
    has_defaults: bool = False  # whether its bands have been searched for swallowed branches
    written: Pairing | None = None  # as the user has them, if `pairing` restates them


@dataclass(frozen=True)
class Diagnosis:
    used: tuple[Band, ...] = ()
    needless: tuple[Band, ...] = ()  # the function is continuous there
    swallowing: Findings[Key] = field(default_factory=Findings)
    one_sided: tuple[tuple[str, str], ...] = ()  # an output, and `maximised` or `minimised`
    wider_band: Fraction | None = None
    rounded: tuple[tuple[Fraction, Fraction], ...] = ()  # as written, and as meant


def judge_with_defaults(theory: Theory, model: Model, allowance: Allowance, closed: bool = False) -> Judgement:
    """A MIM is not called right if it gives up a default band that may hold a whole branch.

    The `allowance` is that of the spec as its author wrote it, which the theory may have rewritten.
    With `closed`, the user accepts a second value on a threshold, so that no example of one is needed.
    """

    def restated(bands: Sequence[Band]) -> Sequence[Band]:
        return bands if theory is allowance.theory else _bands_in(theory, bands)

    pairing, epsilon = _paired(theory, model, aliases_of(theory, model)), allowance.epsilon
    if not (epsilon or is_small(theory.cpf)) and bands_of(theory) and (kept := plainly_kept(pairing)):
        return _judge_either_way(pairing, (), closed, kept)  # which spares it the search
    bands, unsure = allowance.accepted
    judgement = _judge_either_way(pairing, restated(bands), closed)
    if (judgement.cuts or judgement.limit) and allowance.lenient:
        judgement = _judge_either_way(pairing, restated(allowance.lenient), closed)
    judgement = replace(judgement, has_defaults=not epsilon)
    if unsure and judgement.verdict in ("equivalent", "boundary"):
        with suppress(UndecidedError):
            if _keeps_all(judgement.pairing, sure := [band for band in judgement.bands if band.key not in unsure]):
                return replace(judgement, bands=tuple(sure))
        band = next(band for band in bands if band.key in unsure)
        limit = f"it is right outside its bands, but a whole branch may lie within {band}; --epsilon accepts that"
        return replace(judgement, verdict="undecided", limit=limit)
    return judgement


def _bands_in(theory: Theory, bands: Sequence[Band]) -> list[Band]:
    """The same ones, for a spec that has been rewritten."""
    widths = {band.key: band.epsilon for band in bands}
    return [band.widened(widths[band.key]) for band in bands_of(theory) if band.key in widths]


def judge(theory: Theory, model: Model, bands: Sequence[Band], closed: bool = False) -> Judgement:
    return _judge_either_way(_paired(theory, model, {}), bands, closed)


def _judge_either_way(pairing: Pairing, bands: Sequence[Band], closed: bool, kept: Proofs = ()) -> Judgement:
    """Variables that are named like cut terms are first taken to be those terms, as in cpfc's own MIMs."""
    theory, model, judgement = pairing.theory, pairing.model, _judge(pairing, tuple(bands), closed, kept)
    if not any(_is_term(theory, name) for name in model.by_name):
        return _confirmed(judgement)
    is_cut_terms_fault = judgement.admits and allows(theory.cpf, judgement.admits.point)
    if judgement.verdict in ("equivalent", "boundary") and not is_cut_terms_fault:
        return judgement
    if pairing.aliases and (confirmed := carried_over(judgement, pairing)):
        return confirmed
    taken = {*theory.variables, *model.by_name, *pairing.aliases.values()}
    aliases = {fresh(f"{name}_own", taken): name for name in pairing.given.by_name if _is_term(theory, name)}
    return _judge_either_way(_paired(theory, pairing.given, aliases), bands, closed)


def _is_term(theory: Theory, name: str) -> bool:
    return name in theory.variables and name not in theory.cpf.variables


def carried_over(found: Judgement, old: Pairing) -> Judgement | None:
    """With the faults that the old spec and MIM have too, if there are any."""
    admits, cuts = real_faults(old.theory, old.given, found.admits, found.cuts)
    if not (admits or cuts):
        return None
    limit = found.limit or UNSETTLED * ((admits, cuts) != (found.admits, found.cuts))
    return replace(found, pairing=old, verdict="wrong", admits=admits, cuts=cuts, limit=limit)


def _paired(theory: Theory, model: Model, aliases: Mapping[str, str]) -> Pairing:
    model = model.renamed({own: name for name, own in aliases.items()}) if aliases else model
    return with_layers(with_lemmas(Pairing(theory, model, aliases=aliases)))


def _judge(pairing: Pairing, bands: tuple[Band, ...], closed: bool, kept: Proofs = ()) -> Judgement:
    """`kept` is the proof that nothing is cut off, if there is one already."""
    limits: list[str] = []
    proofs: list[Proofs] = []

    def attempt(prove: Callable[[], Proofs | Counterexample | None]) -> Counterexample | None:
        try:
            result = prove()
        except UndecidedError as error:
            limits.append(error.cause)
            return None
        if result is None or isinstance(result, Counterexample):
            return result
        proofs.append(result)
        return None

    progress("looking for a forbidden point that is admitted")
    admits = attempt(lambda: admitted_exactly(pairing, closed))
    if admits and allows(pairing.theory.cpf, admits.point):  # only a cut term is wrong, so it was a poor guess
        return Judgement(pairing, "wrong", bands, admits, limit=UNSETTLED)
    is_inexact = bool(admits or (closed and not proofs))
    if is_inexact:
        limits.clear()
    is_plain = admits and _is_off_thresholds(pairing.theory, admits)
    off_threshold = admits if is_plain or not is_inexact else attempt(lambda: admitted(pairing, closed=True))
    progress("looking for an allowed point that is cut off")
    cuts = attempt(lambda: kept or cut_off(pairing, bands, _SECOND_FAULT_STEPS if off_threshold else STEPS))
    if off_threshold and allows(pairing.theory.cpf, off_threshold.point):
        off_threshold = admits or off_threshold  # only its cut terms were wrong
    verdict: Verdict = "boundary" if is_inexact else "equivalent"
    if off_threshold or cuts:
        verdict = "wrong"
    elif limits and pairing.layers:
        return _judge(replace(pairing, layers={}), bands, closed)
    elif limits:
        verdict = "undecided"
    else:
        recheck(pairing, verdict == "boundary", bands, *proofs)
        bands = _cited(bands, proofs[-1], pairing.theory) if len(bands) > _SORTED_BANDS else bands
        try:
            if (modest := _leaving_a_point(pairing.theory, bands)) != bands:
                return _judge(pairing, modest, closed)
        except UndecidedError as error:
            verdict, limits = "undecided", [error.cause]
    return Judgement(pairing, verdict, bands, off_threshold or admits, cuts, "; ".join(limits))


def _leaving_a_point(theory: Theory, bands: tuple[Band, ...]) -> tuple[Band, ...]:
    """A MIM must not give up every point. Where one band holds them all, it may still use the others."""
    prober = Prober(theory, Budget(STEPS, "looking for a point"))
    if not bands or prober.keeps_a_point(bands):
        return bands
    others = tuple(band for band in bands if len(bands) <= _SORTED_BANDS and prober.keeps_a_point([band]))
    return others if others != bands else ()


def _is_off_thresholds(theory: Theory, fault: Counterexample) -> bool:
    """Whether the spec forbids the point, and none of its comparisons is a tie there."""
    valuation = Valuation(theory.cpf, {name: fault.point[name] for name in theory.cpf.variables})
    steps = (term.edge.difference + 1 for term in theory.cpf.terms.values() if term.edge)
    gaps = [*steps, *(comparison.difference for comparison in theory.compared)]
    return not allows(theory.cpf, fault.point) and all(map(valuation.number, gaps))


def _cited(bands: Sequence[Band], proofs: Proofs, theory: Theory) -> tuple[Band, ...]:
    """The bands that the proof makes use of."""
    steps = [step for proof in proofs for step in proof]
    facts: set[Formula] = {step.options for step in steps if isinstance(step, Split)}
    facts.update(row for step in steps if isinstance(step, Add) for row, _ in step.multipliers)
    return tuple(band for band in bands if not facts.isdisjoint(conjuncts(band.outside(theory.integers))))


def _confirmed(judgement: Judgement) -> Judgement:
    """Counterexamples are checked once more by direct evaluation."""
    cpf, model = judgement.pairing.theory.cpf, judgement.pairing.model
    if (admits := judgement.admits) is not None:
        point = Point.of(admits.point)
        whole = all(admits.point[name].denominator == 1 for name in model.integers)
        if allows(cpf, admits.point) or not whole or not all(fact.holds(point) for fact in model.facts):
            raise InternalError(f"{show_point(admits.point)} was wrongly taken to be admitted")
    if judgement.cuts and not allows(cpf, judgement.cuts.point):
        raise InternalError(f"{show_point(judgement.cuts.point)} was wrongly taken to be allowed")
    return judgement


def diagnose(judgement: Judgement) -> Diagnosis:
    """Each remark is proved, or left out."""
    progress("working out the details")
    pairing, result = judgement.pairing, Diagnosis()
    if judgement.limit:
        return result
    if not judgement.cuts:
        result = replace(result, used=judgement.bands)
        with suppress(CpfcError):
            result = replace(result, used=_used(pairing, judgement.bands))
        result = replace(result, used=losing_bands(pairing.theory.cpf, result.used))
        with suppress(CpfcError):
            if not judgement.has_defaults:
                result = replace(result, swallowing=examined(pairing.theory, result.used))
            result = _sorted_out(pairing.theory, judgement.bands, result)
    if judgement.verdict == "wrong":
        with suppress(UndecidedError):
            if rounded := _rounded(judgement):
                return replace(result, rounded=rounded)
            if not judgement.cuts:
                return replace(result, one_sided=_one_sided(pairing))
            if not judgement.admits:
                return replace(result, wider_band=_wider_band(pairing, judgement.bands))
    return result


def _keeps_all(pairing: Pairing, bands: Sequence[Band]) -> bool:
    return not isinstance(cut_off(pairing, bands, _DIAGNOSIS_STEPS), Counterexample)


def _used(pairing: Pairing, bands: Sequence[Band]) -> tuple[Band, ...]:
    if not bands or _keeps_all(pairing, ()):
        return ()
    kept = list(bands)
    for band in reversed(bands) if len(bands) <= _SORTED_BANDS else ():
        if _keeps_all(pairing, [other for other in kept if other is not band]):
            kept.remove(band)
    return tuple(kept)


def _sorted_out(theory: Theory, bands: Sequence[Band], result: Diagnosis) -> Diagnosis:
    if not 0 < len(result.used) <= _SORTED_BANDS:
        return result
    given = {band.key: band for band in bands}
    every = [given.get(band.key, band) for band in bands_of(theory, min(band.epsilon for band in bands))]
    jumps = {band for graph in Splitter(theory, every, closed=False).graphs(for_hull=False) for band in graph.jumps}
    return replace(result, needless=tuple(band for band in result.used if band not in jumps))


def _one_sided(pairing: Pairing) -> tuple[tuple[str, str], ...]:
    """Weaken the rules of each output that fails to an inequality, and see whether that is all."""
    theory, sides = pairing.theory, dict[str, int]()
    # Where an output's value can make its inputs infeasible, the relaxation would let those inputs in.
    restricted = any(not s.defines and not s.names <= set(theory.cpf.free) for s in theory.statements)
    if restricted or next(inputs_cut_off(Prober(theory, Budget(_DIAGNOSIS_STEPS, "a remark"))), None):
        return ()
    while isinstance(fault := admitted(Pairing(theory, pairing.model), False, _DIAGNOSIS_STEPS), Counterexample):
        name = fault.claim.about
        if name not in theory.cpf.rules or name in sides:
            return ()
        own = next(statement for statement in theory.statements if statement.defines == name)
        below = _weakened(own, 1)
        sides[name] = 1 if below.holds.holds(Point.of(fault.point)) else -1
        weaker = below if sides[name] > 0 else _weakened(own, -1)
        theory = replace(theory, statements=tuple(weaker if s is own else s for s in theory.statements))
    return tuple((name, "maximised" if sides[name] > 0 else "minimised") for name in theory.cpf.rules if name in sides)


def _weakened(statement: Statement, side: int) -> Statement:
    output = Affine.name(statement.defines or "")
    holds = all_of(
        some_of([a.premise.no, *(all_of([when, Row.of((output - value) * side)]) for when, value in a.values)])
        for a in statement.arguments
    )
    return replace(statement, holds=holds)


def _wider_band(pairing: Pairing, bands: Sequence[Band]) -> Fraction | None:
    """The narrowest width, to a few digits, that covers all that is cut off. A quarter of the range is no band."""
    spans, widest = allowed_spans(pairing.theory.cpf), {}
    for band in bands:
        size = width_of(span_of(band.comparison.difference, spans))
        widest[band] = band.epsilon * 10**4 if isinstance(size, float) or not size else Fraction(size, 4)

    def enough(width: Fraction) -> bool:
        return _keeps_all(pairing, [b.widened(max(b.epsilon, min(width, widest[b]))) for b in bands])

    if not bands or not enough(max(widest.values())):
        return None
    top = power_of_ten(max(widest.values()))
    while enough(top / 10):
        top /= 10
    unit, too_few, fine = top / 10**_WIDTH_DIGITS, 0, 10**_WIDTH_DIGITS
    while fine - too_few > 1:
        middle = (too_few + fine) // 2
        too_few, fine = (too_few, middle) if enough(unit * middle) else (middle, fine)
    return Fraction(unit * fine)


def _rounded(judgement: Judgement) -> tuple[tuple[Fraction, Fraction], ...]:
    """The long decimals that, read as the simple fractions they round, make the MIM right."""
    model, changes = judgement.pairing.model, dict[Fraction, Fraction]()

    def meant(value: Fraction) -> Fraction:
        if (simple := unrounded(value)) != value:
            changes[abs(value)] = abs(simple)
        return simple

    restored = Model(
        tuple(replace(v, lower=v.lower and meant(v.lower), upper=v.upper and meant(v.upper)) for v in model.variables),
        tuple(
            replace(c, form=Affine.of({n: meant(k) for n, k in c.form.terms}, meant(c.form.constant)))
            for c in model.constraints
        ),
    )
    if not changes:
        return ()
    theory, rows = in_shares(pairing := Pairing(judgement.pairing.theory, restored), list(matches_of(pairing)))
    is_right = judge(theory, rows, _bands_in(theory, judgement.bands)).verdict == "equivalent"
    return tuple(changes.items()) if is_right else ()
