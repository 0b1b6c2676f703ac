"""What all strategies share: the best solution, the bound, and the program. Inside, every objective is minimised."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.backend import Answer, Backend, Job, Manner
from cpfc.algebra.linear import Columns, Flags, Floats, Rows
from cpfc.language.cpf import Cpf
from cpfc.language.evaluate import Valuation
from cpfc.language.stages import Stages, stages_of
from cpfc.progress import progress
from cpfc.solving.bands import meets_a_coarse_band, towards_open_sides
from cpfc.solving.blocks import Blocks
from cpfc.solving.exactly import overruling_inputs, runs_off, second_opinion
from cpfc.solving.forward import choices_of
from cpfc.solving.replay import Replay, Replayer
from cpfc.solving.scaling import Scaled, in_scale, original, scaled
from cpfc.stamping.curves import weights_at
from cpfc.stamping.program import Program

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
Strategy = Literal["auto", "full"]
TOLERANCE = 1e-6  # of a solver, on a row
_PROBE = 100 * TOLERANCE
_DIGITS_LOST = Fraction(1, 10**10)


class Solver:
    """The program is built when a strategy first needs it."""

    def __init__(self, cpf: Cpf, build: Callable[[], Program], backend: Backend, gap: float) -> None:
        self.cpf, self._build, self.backend, self.gap = cpf, build, backend, gap
        self.replay, self.sign = Replayer(cpf), -1 if cpf.objective and cpf.objective.maximize else 1
        self.best: Replay | None = None
        self.bound, self.strategy = -np.inf, "none"
        self.manner: Manner = "usual"  # of the MILPs
        self.steps: list[str] = []
        self.minds_bands = False  # whether it stops once it `is_cramped`
        self.is_cramped = False  # a solver's point has met a coarse band
        self.latest: tuple[Flags, Answer] | None = None  # the blocks that were exact in a solve, and its answer

    @cached_property
    def stages(self) -> Stages | None:
        return stages_of(self.cpf)

    @cached_property
    def choices(self) -> list[range] | None:
        return choices_of(self.cpf, self.stages) if self.stages else None

    @cached_property
    def program(self) -> Program:
        return self._build()

    @property
    def is_built(self) -> bool:
        return "program" in self.__dict__

    @cached_property
    def scaled(self) -> Scaled:
        return scaled(self.program)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.program, self.scaled.rows, self.scaled.columns)

    @cached_property
    def free(self) -> list[int]:
        return [column for column, name in enumerate(self.cpf.variables) if name not in self.cpf.rules]

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.sign * float(self.best.objective)

    @property
    def size(self) -> float:
        return max(self.scaled.floor if self.is_built else 1.0, abs(self.value))

    @property
    def distance(self) -> float:
        return max(0.0, self.value - self.bound) / self.size if self.best else np.inf

    @property
    def done(self) -> bool:
        return self.distance <= self.gap or self.backend.stopped or (self.minds_bands and self.is_cramped)

    def offer(self, inputs: Mapping[str, Number], is_solvers: bool = False) -> float:
        """Replay the inputs and keep them if they are the best so far. Infinite if they break something."""
        found = self.replay(inputs, first_only=True)
        if is_solvers and self.minds_bands and self.program.edges and not self.is_cramped:
            self.is_cramped = meets_a_coarse_band(self.program, found.values)
        if found.broken:
            return np.inf
        if self.best is None or self._rank(found) < self._rank(self.best):
            if found.miss and self._gains_by_its_miss(found):
                return np.inf
            self.best = found
        return self.sign * float(found.objective)

    def _rank(self, replay: Replay) -> Number:
        """One that is exact is worth more than the last digits that another gains by a miss."""
        return self.sign * replay.objective + (_DIGITS_LOST * abs(Fraction(replay.objective)) if replay.miss else 0)

    def _gains_by_its_miss(self, found: Replay) -> bool:
        tied = self.replay.with_ties(found)
        gain = self.sign * float(tied.objective - found.objective)
        return bool(tied.broken) or gain > 10 * TOLERANCE * max(1, abs(float(found.objective)))

    def readings(self, values: Floats) -> Iterator[dict[str, Number]]:
        """The solver's inputs as the exact numbers that they may stand for, the simplest first."""
        columns, previous = self.program.columns, None
        for simplest in (True, False):
            inputs: dict[str, Number] = {}
            for column, value in zip(self.free, values[self.free].tolist(), strict=True):
                unit = self.scaled.units[column]
                number = round(value) if columns.integer[column] else _exact(value, unit, simplest)
                number = original(self.scaled, column, number)
                inputs[self.program.names[column]] = min(max(number, columns.lower[column]), columns.upper[column])
            if inputs != previous:
                yield (previous := inputs)

    def replayed(self, values: Floats) -> bool:
        """Whether the true rules give what the solver believed."""
        believed = (float(self.scaled.cost @ values) + self.scaled.offset) / abs(self.scaled.worth)
        good = believed + self.gap / 4 * max(self.scaled.floor, abs(believed))
        return any(self.offer(inputs, is_solvers=True) <= good for inputs in self.readings(values))

    def run(
        self,
        name: str,
        columns: Columns,
        rows: Rows,
        start: Floats | None = None,
        cost: Floats | None = None,
        manner: Manner = "usual",
    ) -> Answer:
        """The answer's bound is in the objective's own units."""
        own, worth = self.scaled, abs(self.scaled.worth)

        def tell(bound: float) -> None:
            best = "none" if self.best is None else f"{float(self.best.objective):g}"
            progress(f"{name}: bound {self.sign * max(bound / worth, self.bound):g}, best replayed solution {best}")

        tell(-np.inf)
        gap, floor, cost = self.gap / 2, own.floor * worth, own.cost if cost is None else cost
        answer = self.backend.minimize(Job(columns, rows, cost, own.offset, gap, start, floor, manner), tell)
        return replace(answer, bound=answer.bound / worth)

    def _start(self) -> tuple[Floats, bool] | None:
        """The best replay in all the columns, and whether it satisfies the rows. One within a band does not."""
        if self.best is None:
            return None
        valuation, terms, rows = Valuation(self.program.cpf, self.best.values), self.program.terms, self.scaled.rows
        exact = [valuation.number(Affine.name(terms.get(name, name))) for name in self.program.names]
        values = np.zeros(len(self.scaled.units))
        values[: len(exact)] = in_scale(self.scaled, exact)
        for name, first, xs in self.program.curves:
            own, argument = slice(first, first + len(xs)), self.program.cpf.terms[name].values[0]
            values[own] = weights_at(xs, valuation.number(argument)) / self.scaled.units[own]
        values = self.blocks.completed(values)[0]
        return values, bool(rows.forms.value(values).max(initial=0) <= TOLERANCE / 100)

    def attempt(self, exact: Flags, name: str, within: tuple[Columns, float] | None = None) -> Answer:
        """Solve with these blocks exact. `within` narrows the columns, with a bound on all that this leaves out."""
        rows, (columns, outside) = self.blocks.rows(exact), within or (self.scaled.columns, np.inf)
        used = np.arange(len(columns.lower)) < len(self.program.names)
        used[rows.forms.columns] = True
        start = self._start() if (columns.integer & used).any() else None
        start = None if start and (start[0] > columns.upper + TOLERANCE).any() else start  # HiGHS refuses such a one
        answer = self.run(
            name, replace(columns, integer=columns.integer & used), rows, start and start[0], None, self.manner
        )
        if answer.status in ("optimal", "stopped"):
            self.bound = max(self.bound, min(answer.bound, outside))
            if answer.values is not None and not self.replayed(answer.values) and exact.all():
                self.repair(answer.values)
        return answer

    def repair(self, values: Floats) -> bool:
        """A solution on a jump can replay on its other side. Keep its binaries, and move it a little inward."""
        columns, rows = self.scaled.columns, self.scaled.rows
        lower, upper = (np.where(columns.integer, np.round(values), end) for end in (columns.lower, columns.upper))
        fixed = Columns(lower, upper, np.zeros_like(columns.integer))
        is_tight = rows.forms.value(values) > -TOLERANCE
        thresholds, hair = rows.is_threshold & is_tight, (is_tight & ~rows.is_equation) / 100

        def is_mended(own: Columns, inward: Floats | Flags | bool) -> bool:
            moved = replace(rows, forms=replace(rows.forms, constants=rows.forms.constants + TOLERANCE * inward))
            return (answer := self.run("repair", own, moved)).values is not None and self.replayed(answer.values)

        # If that leaves no point, as when a rule tests for equality, the rows stay where they are. Then all tight rows
        # keep a hair's distance, so that no rounding breaks one. Last, thresholds that are bounds move too.
        is_plain = any(is_mended(fixed, inward) for inward in (thresholds, False, hair))
        return is_plain or is_mended(self._inside(fixed, values), thresholds / 2)

    def _inside(self, columns: Columns, values: Floats) -> Columns:
        """`x > 0` has no row where 0 is a bound of x. So such a bound moves in, if the rows let x leave it."""
        lower, upper = columns.lower, columns.upper
        rises, falls = (towards & (upper - lower > _PROBE) for towards in towards_open_sides(self.program))
        rises, falls = rises & (values < lower + TOLERANCE), falls & (values > upper - TOLERANCE)
        if not (rises | falls).any():
            return columns
        near = Columns(np.where(falls, upper - _PROBE, lower), np.where(rises, lower + _PROBE, upper), columns.integer)
        if (left := self.run("repair", near, self.scaled.rows, cost=1.0 * falls - rises).values) is None:
            return columns
        step = TOLERANCE / 2 * (abs(left - values) > _PROBE / 10)
        return replace(columns, lower=lower + step * rises, upper=upper - step * falls)

    def reconsidered(self, status: Status | None) -> Status | None:
        """Where there is no solution, or a variable could run off, the program is looked at exactly."""
        is_open = np.isinf(self.scaled.columns.lower[self.free] - self.scaled.columns.upper[self.free]).any()
        if self.best and not is_open:
            return None if status == "unbounded" else status
        if (opinion := second_opinion(self.program)) is None:
            return self._reconsidered_large(status)
        if opinion.inputs is None:
            return None if self.best else "infeasible"
        if opinion.bound is None:
            return "unbounded"
        if status or not self.best:
            self.offer(opinion.inputs)
            self.bound = self.sign * float(opinion.bound)
            self.note("in exact arithmetic", Answer("stopped", None, self.bound))
        return None

    def _reconsidered_large(self, status: Status | None) -> Status | None:
        is_endless = status != "infeasible" and runs_off(self.program)
        if is_endless and self.best:
            self.steps.append("in exact arithmetic: the objective gains without end")
            return "unbounded"
        if status is None or is_endless is not False:
            return status
        if (inputs := overruling_inputs(self.program)) is not None:
            self.offer(inputs)
        elif status != "unbounded":
            return status
        self.bound = -np.inf
        self.steps.append(f"in exact arithmetic: not {status}, though the solver's floats say so")
        return None

    def beats(self, bound: float) -> bool:
        """Whether the best replay is better than the bound."""
        return bool(self.best and self.is_built) and bound - self.value > max(self.gap, 10 * TOLERANCE) * self.size

    def contradicts(self, bound: float) -> bool:
        """Whether it is, though it satisfies the rows."""
        return self.beats(bound) and (self._start() or (None, False))[1]

    def note(self, name: str, answer: Answer | None = None) -> None:
        bound = f"bound {self.sign * self.bound:.9g}" if np.isfinite(self.bound) else "no bound"
        best = f"best replayed solution {float(self.best.objective):.9g}" if self.best else "no replayed solution"
        result = f"{bound}, {best}" if answer is None or answer.status in ("optimal", "stopped") else answer.status
        self.steps.append(f"{name}: {result}")


def _exact(value: float, unit: float, simplest: bool) -> Number:
    """`simplest` takes a round number or a simple fraction that is near, in the user's units."""
    if not simplest:
        return Fraction(repr(value))
    if abs(value) < 1e-9:
        return 0
    power = Fraction(10) ** round(np.log10(unit))
    size = float(Fraction(unit) / power) * value
    simple = round(size) if abs(size - round(size)) < 1e-9 else Fraction(size).limit_denominator(10**5)
    is_near = isinstance(simple, int) or abs(simple - size) < 1e-11 * max(abs(size), 1)
    return plain((simple if is_near else Fraction(f"{size:.12g}")) * power / Fraction(unit))
