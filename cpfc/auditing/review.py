"""The audit of a whole model, pass by pass. The cheap ones come first, so that a time limit leaves the most."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from cpfc.algebra.affine import Number, fraction
from cpfc.algebra.budget import Budget
from cpfc.algebra.model import Constraint, Model
from cpfc.auditing import grading, implied
from cpfc.auditing.big_m import BigM, Grade
from cpfc.auditing.findings import Findings
from cpfc.auditing.fixing import Goal, lp_bound, smallest_model, tightest_model
from cpfc.auditing.propagation import ContradictionError, proof_of
from cpfc.auditing.shrinking import Shrinker, settled, written
from cpfc.auditing.survey import Survey, survey
from cpfc.auditing.system import Line, Proof, System, shrunk
from cpfc.auditing.verdict import Judgement
from cpfc.memory import collector_paused
from cpfc.progress import OutOfTimeError, progress

# Steps for each kind of LP. A step is about a coefficient that the solver reads.
_SHRINKING, _GRADING, _IMPLYING, _DROPPING = 14_000_000, 3_000_000, 2_000_000, 1_500_000
_CITED = 50


class WholeM(NamedTuple):
    """`smallest` follows from the rows `because`. `needs` are the variables that lack a bound, each with the side."""

    row: str
    binary: str
    value: Fraction
    smallest: Fraction
    grade: Grade
    because: tuple[str, ...]
    is_cut_short: bool  # whether `because` has only the nearest rows
    needs: tuple[tuple[str, str], ...]
    is_plain: bool  # an M as a modeller would say, and not just a coefficient among binaries
    moves_limit: bool  # as in `M * (1 - y)`


class Spare(NamedTuple):
    """A row that the rest implies. It is useless if the LP relaxation of the rest does too."""

    row: str
    is_useless: bool
    because: tuple[str, ...]
    is_duplicate: bool
    in_block: bool


@dataclass(eq=False)
class Review:
    """All that is known so far. Rows and variables go by their numbers in the model."""

    model: Model
    goal: Goal
    survey: Survey
    stopped_at: str = ""  # the pass that the time limit ended
    contradiction: Proof | None = None
    lp_before: float | None = None
    pending_lp: Future[float | None] | None = None  # of the fixed model, while the report is being written
    shrinker: Shrinker | None = None
    proofs: dict[int, Proof] = field(default_factory=dict)  # of the rows that are implied
    duplicates: set[int] = field(default_factory=set)
    seen: set[int] = field(default_factory=set)  # rows that were compared with the others and with the bounds
    tried: set[int] = field(default_factory=set)  # by an LP
    grades: dict[grading.Entry, tuple[Grade, Proof]] = field(default_factory=dict)
    _fixed: dict[Goal, Model] = field(default_factory=dict)

    @cached_property
    def system(self) -> System:
        return System(self.model)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {constraint.name: row for row, constraint in enumerate(self.model.constraints)}

    @property
    def infeasible(self) -> bool:
        return self.survey.infeasible or self.contradiction is not None

    @property
    def lp_after(self) -> float | None:
        with suppress(OutOfTimeError):
            return self.pending_lp.result() if self.pending_lp else None
        return None

    def names(self, rows: Iterable[int]) -> list[str]:
        return [self.model.constraints[row].name for row in sorted(rows)]

    def in_blocks(self, pick: Callable[[Findings], Iterable[Constraint]]) -> set[int]:
        return set(map(self.numbers.__getitem__, self.survey.rows(pick)))

    @cached_property
    def spare(self) -> list[Spare]:
        redundant, useless = self.in_blocks(lambda f: f.redundant), self.in_blocks(lambda f: f.useless)
        proofs, found = {} if self.infeasible else self.proofs, []
        for row in sorted(redundant | proofs.keys()):
            proof = proofs.get(row)
            is_useless, because = (
                row in useless or bool(proof and proof.is_linear),
                self.names(proof.rows if proof else ()),
            )
            found.append(Spare(self.names([row])[0], is_useless, tuple(because), row in self.duplicates, proof is None))
        return found

    @cached_property
    def removable(self) -> set[int]:
        return implied.together({} if self.infeasible else self.proofs, self.in_blocks(lambda f: f.removable))

    @cached_property
    def not_analysed(self) -> list[str]:
        done = self.seen | self.in_blocks(lambda findings: findings.model.constraints)
        return self.names(set(range(len(self.model.constraints))) - done)

    @cached_property
    def _shrunk(self) -> tuple[dict[int, Line], dict[grading.Entry, Proof]]:
        """A block's own analysis tries every 0-1 combination. Its row is taken where no M in it is larger."""
        lines = dict(self.shrinker.lines if self.shrinker else self.system.lines)
        proofs = dict(self.shrinker.proofs if self.shrinker else {})
        for block, best in self.survey.tightened():
            for row, line in ((self.numbers[c.name], self.system.line_of(c)) for c in best):
                old, new = lines[row], self.system.lines[row]
                for own in self.system.switches(new):
                    new = shrunk(new, own, min(written(line.size(own)), new.size(own)))
                if all(new.size(own) <= old.size(own) for own in self.system.lines[row].terms) and new != old:
                    rows = Proof(tuple(self.numbers[c.name] for c in block.model.constraints), False)
                    proofs |= {(row, own): rows for own in old.terms if new.size(own) < old.size(own)}
                    lines[row] = new
        return ({**self.system.lines}, {}) if self.infeasible else (lines, proofs)

    @cached_property
    def sizes(self) -> dict[grading.Entry, Number]:
        """Each M as it now is."""
        (lines, proofs), system = self._shrunk, self.system
        entries = {
            (row, own): None for row, line in system.lines.items() for own in system.big_ms(line)
        } | dict.fromkeys(proofs)
        return {(row, own): lines[row].size(own) for row, own in sorted(entries)}

    @cached_property
    def big_m(self) -> list[WholeM]:
        exact = {(m.row, m.binary): m for m in self.survey.shapes[0].findings.big_m} if self.survey.is_whole else {}
        return [] if self.infeasible else [self._m(entry, exact) for entry in self.sizes]

    def _is_unchanged(self, row: int) -> bool:
        best = self.survey.shapes[0].findings.best.constraints[row]
        return best == self.model.constraints[row] and self._shrunk[0][row] is self.system.lines[row]

    def _m(self, entry: grading.Entry, exact: Mapping[tuple[str, str], BigM]) -> WholeM:
        (row, column), system = entry, self.system
        names = self.model.constraints[row].name, self.model.variables[column].name
        value, smallest, known = system.lines[row].size(column), self.sizes[entry], exact.get(names)
        grade, proof = self.grades.get(entry, ("undecided", Proof()))
        if smallest < value:
            proof = self._shrunk[1][entry]
            is_guess = not known and grading.rests_on_its_like(system, entry, proof.rows, self.sizes)
            grade = "unbounded" if is_guess else "loose"
        # A small model's every combination has been tried, but after the row's other M were shrunk.
        is_tight = known and (grade, known.grade) == ("undecided", "tight") and self._is_unchanged(row)
        if known and (known.grade == "too small" or is_tight):
            grade, smallest = known.grade, known.smallest
        lacking = (
            grading.needing_bounds(system, self.shrinker.bounds, entry)
            if grade == "unbounded" and self.shrinker
            else []
        )
        needs = tuple((self.model.variables[own].name, side) for own, side in lacking)
        because = tuple(self.names(own for own in proof.rows if own != row))
        line = system.lines[row]
        kind = column in system.big_ms(line), line.terms[column] > 0
        return WholeM(*names, fraction(value), fraction(smallest), grade, because, not proof.is_complete, needs, *kind)

    @cached_property
    def fixed_binaries(self) -> dict[str, int]:
        found = {name: value for shape in self.survey.shapes for name, value in shape.fixed_binaries()}
        for column, variable in enumerate(self.model.variables) if self.shrinker else ():
            if self.shrinker and (value := self.shrinker.bounds.value(column)) is not None:
                found[variable.name] = value
        switches = (v.name for v, flag in zip(self.model.variables, self.system.is_switch, strict=True) if flag)
        return {} if self.infeasible else {name: found[name] for name in switches if name in found}

    @cached_property
    def paired_binaries(self) -> list[tuple[str, str, bool]]:
        """Each with an earlier one, and whether it equals that or is its opposite."""
        names, pairs = [v.name for v in self.model.variables], self.shrinker.pairs if self.shrinker else {}
        found = ((names[own], names[other], same) for own, (other, same) in sorted(pairs.items()))
        return [] if self.infeasible else [pair for pair in found if pair[0] not in self.fixed_binaries]

    def fixed(self, goal: Goal, steps: int = _DROPPING) -> Model:
        if goal not in self._fixed:
            lines, system = self._shrunk[0], self.system
            if self.infeasible:
                return self.model
            if goal == "small":
                self._fixed[goal] = smallest_model(system, lines, self.survey, self.proofs)
            else:
                spare = [self.numbers[own.row] for own in self.spare]
                budget = Budget(0 if self.stopped_at else steps, "dropping rows")
                self._fixed[goal] = tightest_model(
                    system, lines, self.survey, self.proofs, spare, self.fixed_binaries, budget
                )
        return self._fixed[goal]


def _passes(found: Review, judgement: Judgement | None, pool: ThreadPoolExecutor) -> Iterator[str]:
    """Each pass after its name."""
    system = found.system
    lp_before = _aside(system, pool)
    try:
        yield "propagating bounds"
        bounds = settled(system)
        found.proofs.update(implied.by_bounds(system, bounds))
        for row, proof in implied.duplicates(system, bounds):
            if found.proofs.get(row, proof).rows:
                found.proofs[row] = proof
                found.duplicates.add(row)
        found.seen.update(system.lines)
        yield "bounding each M"
        found.shrinker = shrinker = Shrinker(system, bounds)
        shrinker.by_bounds()
        yield "trying each binary's values"
        shrinker.by_probing()
        shrinker.by_bounds()
        yield "an LP for each M"
        shrinker.by_lp(Budget(_SHRINKING, "shrinking M"))
    except ContradictionError as error:
        found.contradiction = proof_of([error.reason], _CITED)
    yield "analysing blocks"
    for partial in survey(found.model, judgement):
        found.survey = partial
    if found.infeasible:
        return
    yield "grading each M"
    unchanged = [entry for entry, size in found.sizes.items() if size == system.lines[entry[0]].size(entry[1])]
    unchanged.sort(key=lambda entry: -found.sizes[entry])
    found.grades.update(grading.grades(system, unchanged, found.sizes, Budget(_GRADING, "grading M")))
    yield "an LP for each row"
    rows = [row for row in system.lines if row not in found.proofs or not found.proofs[row].is_linear]
    for row, linear in implied.by_lp(system, system.lines, rows, Budget(_IMPLYING, "finding implied rows")):
        found.tried.add(row)
        found.proofs |= {} if linear is None else {row: linear}
    yield "dropping rows"
    found.fixed("tight")
    fixed = found.fixed(found.goal)
    yield "the LP bounds"
    found.lp_before = lp_before.result()
    if found.lp_before is not None:
        found.pending_lp = lp_before if fixed == found.model else _aside(System(fixed), pool)


def _aside(system: System, pool: ThreadPoolExecutor) -> Future[float | None]:
    """Its LP bound, in a thread of its own. GLOP lets the others run."""
    return pool.submit(copy_context().run, lp_bound, system)


@collector_paused()
def review(model: Model, judgement: Judgement | None, goal: Goal) -> Review:
    found, name = Review(model, goal, Survey(model, ())), ""
    pool = ThreadPoolExecutor()
    try:
        for name in _passes(found, judgement, pool):
            progress(name)
    except OutOfTimeError:
        found.stopped_at = name
    finally:
        pool.shutdown(wait=False)
    return found
