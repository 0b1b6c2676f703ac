"""The seven steps in order, by search: a `Cpf` goes in, and a proved MIM comes out. `stamping` takes large ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import show_point
from cpfc.errors import FindingError, InputError, InternalError, Note, Place, UndecidedError
from cpfc.formulate.assembly import Block, Goal, Method, formulate
from cpfc.formulate.minimal import binaries_needed
from cpfc.formulate.parts import swallowed_error
from cpfc.language.cpf import Connective, Cpf, reach
from cpfc.language.splitting import WIDE, in_parts, is_wide
from cpfc.logic.analogue import check_truth_table
from cpfc.logic.bands import Band, Boundary, Key, bands_of
from cpfc.logic.checks import Prober, check, remarks
from cpfc.logic.crowding import crowded_bands
from cpfc.logic.narrowing import Clearance, default_bands, empty_bands, examined
from cpfc.logic.swallowing import Findings
from cpfc.logic.theory import Theory, theory_of
from cpfc.logic.widths import Widths
from cpfc.progress import progress
from cpfc.proof.checker import Certificate
from cpfc.proof.claims import Pairing
from cpfc.proof.ideal import Idealness, idealness
from cpfc.proof.tolerance import tolerance_notes
from cpfc.proof.verifier import STEPS, Counterexample, Proofs, admitted, admitted_exactly, cut_off, recheck

SEARCHED = 64  # the largest size that is searched; a search gives fewer rows, but takes time for every part
MAX_PROVED = 5_000  # the largest size that is searched on request, or proved row by row
_TIGHT_PROOF_STEPS = 200_000
_TABULATED = 100  # parts whose truth tables are checked


@dataclass(frozen=True, eq=False)
class Compilation:
    """`bands` are given up. On the `thresholds`, both values are allowed. One of the two is empty."""

    theory: Theory
    model: Model
    blocks: tuple[Block, ...]
    bands: tuple[Band, ...]
    thresholds: tuple[Band, ...]
    proof: Certificate
    notes: tuple[Note, ...]
    is_clear: bool  # false if a default band may swallow a branch

    @property
    def verdict(self) -> str:
        return "boundary" if self.thresholds else "equivalent" if self.is_clear else "undecided"

    @property
    def epsilon(self) -> Fraction | None:
        return max((band.epsilon for band in self.bands), default=None)

    @property
    def binaries(self) -> list[str]:
        return [v.name for v in self.model.variables if v.role == "added" and v.type == "binary"]

    @cached_property
    def binaries_needed(self) -> int:
        graphs = [block.formulation.coding.graph for block in self.blocks]
        return binaries_needed(self.theory, graphs, self.bands, bool(self.thresholds))

    @cached_property
    def idealness(self) -> Idealness:
        if any(constraint.when for constraint in self.model.constraints):
            return Idealness(None)
        parts = [block.formulation.coding.graph.part for block in self.blocks]
        general = any(v.is_integer and v.name not in part.switches for part in parts for v in part.variables)
        if all(b.formulation.is_hull for b in self.blocks) and not _share_variables(self.blocks) and not general:
            return Idealness(True)  # the hull of points whose binaries are whole
        return idealness(self.model)


def _share_variables(blocks: Sequence[Block]) -> bool:
    names = [variable.name for block in blocks for variable in block.formulation.coding.graph.part.variables]
    return len(names) > len(set(names))


def size_of(cpf: Cpf) -> int:
    """About how many parts have to be searched. A linear one counts for a quarter, and an `if` for its tests."""
    ruled = sum(len(rules) > 1 for rules in cpf.rules.values())
    required = [part for requirement in cpf.requirements for part in requirement.parts]
    logical = sum(isinstance(part, Connective) for part in required)
    wide = _width(cpf) if any(map(is_wide, cpf.terms.values())) else 0
    long = sum(SEARCHED + len(t.operator.points) // 4 for t in cpf.terms.values() if t.apart and t.operator.points)
    return (
        sum(len(term.conditions) or 1 for term in cpf.terms.values())
        + wide
        + long
        + ruled
        + logical
        + (len(cpf.rules) - ruled + len(required) - logical) // 4
    )


def _width(cpf: Cpf) -> int:
    """What wide terms add. A few are worth a search, which gives each of them log2 binaries."""
    names = [name for rules in cpf.rules.values() for rule in rules for name in rule.names]
    names += [name for requirement in cpf.requirements for name in requirement.condition.names]
    used = reach([*names, *(cpf.objective.form.names if cpf.objective else ())], cpf.terms)
    total = sum(len(term.values) - WIDE for term in map(cpf.terms.get, used) if term and is_wide(term))
    return total if total > SEARCHED else 0


def within_proof_limit(cpf: Cpf, what: str) -> Cpf:
    if size_of(cpf) > MAX_PROVED:
        cause = f"the spec has more than the limit of {MAX_PROVED:,} parts for {what}"
        raise UndecidedError(cause, Place(cpf.source.file), "do that on a shorter horizon, with --set")
    return cpf


def compile_cpf(
    cpf: Cpf,
    method: Method = "auto",
    goal: Goal = "small",
    boundary: Boundary = "gap",
    epsilon: Fraction | None = None,
    indicators: bool = False,
    is_needed: bool = True,
) -> Compilation:
    """Unless it `is_needed`, empty bands stay listed, and an ideal MIM gets a short proof and no stand-in."""
    progress("checking for gaps and conflicts")
    theory = theory_of(in_parts(cpf) if size_of(cpf) > SEARCHED else cpf)
    check(theory)
    notes = remarks(theory)

    bands, found = (bands_of(theory, epsilon), None) if epsilon else default_bands(theory, Widths(theory.cpf))
    options = (bands, found, method, boundary == "closed", indicators, is_needed)
    if goal == "tight" and not is_needed:
        return _formulated(theory, notes, *options, goal, _TIGHT_PROOF_STEPS // 10)
    if goal == "tight":
        with suppress(UndecidedError):
            return _formulated(theory, notes, *options, goal, _TIGHT_PROOF_STEPS)
        notes.append(Note("goal not reached", "the ideal MIM is too large to prove, so this is the small one"))
    return _formulated(theory, notes, *options, "small", STEPS)


def compiled(cpf: Cpf, **options: Any) -> Compilation | None:
    """For a comparison that can be left out."""
    with suppress(UndecidedError, InputError, FindingError):
        return compile_cpf(cpf, **options, is_needed=False)
    return None


def _formulated(
    theory: Theory,
    remarks: Sequence[Note],
    possible: Sequence[Band],
    found: Findings[Key] | None,
    method: Method,
    closed: bool,
    indicators: bool,
    is_needed: bool,
    goal: Goal,
    steps: int,
) -> Compilation:
    """`found` is None if the user has chosen the bands' width."""
    progress("choosing binaries and rows")
    notes = list(remarks)
    model, blocks = formulate(theory.needed(), possible, method, goal, closed, indicators)
    if goal == "tight" and not all(block.formulation.is_hull for block in blocks):
        notes.append(Note("goal not reached", "the hull is too large, so big-M rows stand in for it"))
    elif goal == "tight" and model.integers and _share_variables(blocks):
        notes.append(Note("goal not reached", "the rules are too large for one hull, so each part has its own"))
    graphs = [block.formulation.coding.graph for block in blocks]
    for graph in graphs[:_TABULATED]:
        check_truth_table(theory, graph, possible, closed)
    jumps = _distinct(theory, [band for graph in graphs for band in graph.jumps], closed)
    if jumps and is_needed and not closed:
        empty = empty_bands(theory, {band.key: band.epsilon for band in jumps})
        jumps = tuple(band for band in jumps if band.key not in empty)
    bands = () if closed else jumps
    proof = certified(theory, model, bands, closed and bool(jumps), steps)
    thresholds = jumps if proof.closed else ()
    clearance = Clearance(found) if found and bands else Clearance(examined(theory, bands), is_given=True)
    notes += [*clearance.notes, *crowded_bands(theory.cpf, {band.key: band.epsilon for band in bands})]
    notes += [*tolerance_notes(model, bands), *_wide_thresholds(theory, thresholds)]
    return Compilation(theory, model, blocks, bands, thresholds, proof, tuple(notes), clearance.is_clear)


def certified(theory: Theory, model: Model, bands: Sequence[Band], closed: bool, steps: int = STEPS) -> Certificate:
    """Step 5, for rows that were searched for or stamped out."""
    progress("proving that nothing wrong is admitted")
    pairing = Pairing(theory, model)
    sound = admitted_exactly(pairing, closed, steps)
    if two_valued := closed and not isinstance(sound, tuple):
        sound = admitted(pairing, True, steps)
    assert sound is not None
    progress("proving that nothing right is cut off")
    proofs = _proved(sound), _proved(cut_off(pairing, bands, steps))
    recheck(pairing, two_valued, bands, *proofs)
    return Certificate(pairing, two_valued, tuple(bands), *proofs)


def _wide_thresholds(theory: Theory, thresholds: Sequence[Band]) -> Iterator[Note]:
    """`max(x, 0) > 0` sits on its threshold for every negative x, if the `max` is a variable of its own."""
    for band in thresholds:
        for statement in theory.statements:
            values = [{statement.defines or "": case.value} for a in statement.arguments for case in a.values]
            if any(distance.substitute(value) == Affine() for _, distance in band.distances for value in values):
                message = f"'{band.comparison.text}' is on its threshold in a whole branch of {statement.text}"
                yield Note("two values", f"{message}; use --boundary gap", band.comparison.place)


def _proved(result: Proofs | Counterexample) -> Proofs:
    if isinstance(result, Counterexample):
        raise InternalError(f"the compiled MIM failed its proof at {show_point(result.point)}")
    return result


def _distinct(theory: Theory, jumps: Sequence[Band], closed: bool) -> tuple[Band, ...]:
    """In the order of the text. Together they must leave the spec a point."""
    bands = sorted(dict.fromkeys(jumps), key=lambda b: (b.comparison.place.line, b.comparison.place.column, b.side))
    distinct: dict[Formula, Band] = {}
    for band in bands:
        distinct.setdefault(band.inside, band)  # `x < c` and `x >= c` share one
    bands = list(distinct.values())
    if closed or not bands:
        return tuple(bands)
    with suppress(UndecidedError):
        if not Prober(theory, Budget(40_000, "looking for a point")).keeps_a_point(bands):
            raise swallowed_error(theory.around(bands[0].inside.names)[0])
    return tuple(bands)
