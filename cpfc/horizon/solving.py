"""Relax and replay.

Outputs are functions of inputs. So solve with only the rows that need no added binary, and evaluate the
true rules on the inputs found. The relaxation gives a bound and the replay an exact solution. Where they
do not meet, more of the model is made exact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from cpfc.horizon.backend import Answer, Backend
from cpfc.horizon.descent import descend
from cpfc.horizon.program import Program
from cpfc.horizon.replay import Replay, replay
from cpfc.horizon.values import Number, plain
from cpfc.instances.binding import Columns
from cpfc.instances.linear import Rows
from cpfc.instances.parametric import Flags, Floats
from cpfc.instances.residuals import residuals
from cpfc.progress import progress

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
Strategy = Literal["auto", "full"]
TOLERANCE = Fraction(1, 10**6)  # by which a replayed solution may miss a requirement or a declared bound
_INWARD = 1e-6
_ROUNDS = 2
_FEW, _SOME = 0.1, 0.6  # of the instances with binaries


@dataclass(frozen=True)
class Outcome:
    """`bound` is in the sense of the model's objective. `steps` says what was done."""

    status: Status
    best: Replay | None
    bound: float | None
    gap: float | None
    strategy: str
    steps: tuple[str, ...]
    interrupted: bool = False


class _Solver:
    def __init__(self, program: Program, backend: Backend, gap: float) -> None:
        self.program, self.backend, self.gap = program, backend, gap
        self.sign = -1 if program.system.maximize else 1
        self.best: Replay | None = None
        self.bound = -np.inf
        self.steps: list[str] = []
        self.count = sum(len(family.found.binaries) for family in program.families)
        self.switching = np.zeros(self.count, bool)
        self.switching[program.rows.instances[~program.rows.is_convex]] = True

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.sign * float(self.best.objective)

    @property
    def distance(self) -> float:
        return max(0.0, self.value - self.bound) / max(1.0, abs(self.value)) if self.best else np.inf

    @property
    def done(self) -> bool:
        return self.distance <= self.gap or self.backend.stopped

    def offer(self, inputs: Mapping[int, Number]) -> float:
        """Replay the inputs and keep them if they are the best so far. Infinite if they break something."""
        found = replay(self.program.system, inputs, TOLERANCE)
        value = np.inf if found.broken else self.sign * float(found.objective)
        if value < self.value:
            self.best = found
        return value

    def _readings(self, values: Floats) -> Iterator[dict[int, Number]]:
        """The solver's inputs as the exact numbers that they may stand for, the simplest first."""
        system, previous = self.program.system, None
        exact: Sequence[Callable[[float], Number]] = (_simple, lambda value: Fraction(repr(value)))
        for read in exact:
            inputs: dict[int, Number] = {}
            for column, value in zip(system.free, values[system.free].tolist(), strict=True):
                number = read(value) if system.types[column] == "real" else round(value)
                low, high = system.lower[column], system.upper[column]
                inputs[column] = (
                    low if low is not None and number < low else high if high is not None and number > high else number
                )
            if inputs != previous:
                yield (previous := inputs)

    def _replayed(self, values: Floats) -> bool:
        """Whether the true rules give what the solver believed."""
        believed = self.sign * (float(self.program.cost @ values) + float(self.program.system.objective.constant))
        return any(
            self.offer(inputs) <= believed + self.gap / 4 * max(1.0, abs(believed)) for inputs in self._readings(values)
        )

    def run(self, exact: Flags, name: str, columns: Columns | None = None, rows: Rows | None = None) -> Answer:
        program = self.program
        if rows is None:
            rows = program.rows.take(
                np.flatnonzero(program.rows.is_convex | np.append(exact, True)[program.rows.instances])
            )
        used = np.zeros(len(program.cost), bool)
        used[rows.forms.columns], used[: len(program.system.types)] = True, True
        own = columns or replace(program.columns, integer=program.columns.integer & used)

        def tell(bound: float) -> None:
            best = "none" if self.best is None else f"{float(self.best.objective):g}"
            progress(f"{name}: bound {self.sign * max(bound, self.bound):g}, best replayed solution {best}")

        tell(-np.inf)
        start = self._start() if own.integer.any() and columns is None else None
        offset = self.sign * float(program.system.objective.constant)
        answer = self.backend.minimize(own, rows, self.sign * program.cost, offset, self.gap / 2, start, tell)
        if columns is None and answer.status in ("optimal", "stopped"):
            self.bound = max(self.bound, answer.bound)
        return answer

    def _start(self) -> Floats | None:
        """The best replay, with the added binaries set to its regions."""
        if self.best is None:
            return None
        values = np.zeros(len(self.program.cost))
        values[: len(self.best.values)] = [float(value) for value in self.best.values]
        for family in self.program.families:
            family.complete(values)
        return values

    def violated(self, values: Floats) -> Flags:
        flags = np.zeros(self.count, bool)
        for family in self.program.families:
            if not family.one_sided:
                slots = np.array([slot.value(values) for slot in family.slots])
                flags[family.numbers] = residuals(family.shape.template, slots, family.found.epsilon / 2) > 1e-6
        return flags & self.switching

    def repair(self, values: Floats) -> None:
        """A solution on a jump can replay on its other side. Keep its binaries, and move it a little inward."""
        program, rows = self.program, self.program.rows
        whole = program.columns.integer
        lower, upper = (np.where(whole, np.round(values), e) for e in (program.columns.lower, program.columns.upper))
        fixed = Columns(lower, upper, np.zeros_like(whole))
        owner, jumps = np.full(len(whole), -2), np.zeros(self.count + 1, bool)
        for family in program.families:
            jumps[family.numbers], last = family.found.jumps, len(family.shape.types)
            for slot in family.slots[last - len(family.shape.outputs) : last]:
                owner[slot.columns] = np.arange(self.count)[family.numbers]
        about_output = rows.forms.total(1.0 * (owner[rows.forms.columns] == rows.instances[rows.forms.owners])) > 0
        premise = jumps[rows.instances] & ~about_output & ~rows.is_equation
        # Only rows that can move are asked to: an equality test cannot.
        for inward in (premise & (rows.forms.value(values) > -_INWARD), premise & False):
            moved = replace(rows, forms=replace(rows.forms, constants=rows.forms.constants + _INWARD * inward))
            answer = self.run(self.switching, "repair", fixed, moved)
            if answer.values is not None and self._replayed(answer.values):
                return

    def improve(self) -> None:
        if self.best is not None:
            before, inputs = self.value, {column: self.best.values[column] for column in self.program.system.free}
            descend(self.program.system, inputs, before, self.offer, lambda: self.done)
            if self.value < before:
                self.steps.append(f"local search: best replayed solution {float(self.best.objective):.9g}")

    def solve(self, strategy: Strategy) -> tuple[Status | None, str]:
        exact = self.switching.copy() if strategy == "full" else np.zeros(self.count, bool)
        name = "relax and replay"
        for round in range(_ROUNDS + 2):
            is_full = bool((exact >= self.switching).all())
            name = "full model" if is_full else name if round == 0 else "relax and replay, with some instances exact"
            answer = self.run(exact, name)
            if (
                answer.values is not None
                and answer.status != "unbounded"
                and not self._replayed(answer.values)
                and is_full
            ):
                self.repair(answer.values)
            self._note(
                name if is_full or round == 0 else f"{exact.sum()} of {self.switching.sum()} instances exact", answer
            )
            if answer.status == "infeasible" or (is_full and answer.status == "unbounded"):
                return self._hopeless(answer.status), name
            if not (self.done or is_full or round):
                self.improve()
            if self.done or is_full:
                break
            exact = self._more(exact, answer, round)
        return None, name

    def _more(self, exact: Flags, answer: Answer, round: int) -> Flags:
        """Jumps first, as they have no useful relaxation; then a few violated instances or their rules; then all."""
        if answer.values is None or round >= _ROUNDS:
            return self.switching
        jumping = np.concatenate([family.found.jumps for family in self.program.families]) & self.switching
        if round == 0 and 0 < jumping.sum() <= self.switching.sum() / 2:
            return np.array(jumping)
        more = exact | self.violated(answer.values)
        if exact.sum() < more.sum() <= _FEW * self.switching.sum():
            return more
        for family in self.program.families:
            more[family.numbers] = more[family.numbers].any()
        more &= self.switching
        return more if exact.sum() < more.sum() <= _SOME * self.switching.sum() else self.switching

    def _hopeless(self, status: str) -> Status | None:
        if status == "infeasible":
            return None if self.best else "infeasible"
        program = self.program
        answer = self.backend.minimize(program.columns, program.rows, 0 * program.cost, 0.0, 1.0)
        return "unbounded" if answer.status == "optimal" else "unknown" if answer.status == "stopped" else "infeasible"

    def _note(self, name: str, answer: Answer) -> None:
        bound = f"bound {self.sign * self.bound:.9g}" if np.isfinite(self.bound) else "no bound"
        best = f"best replayed solution {float(self.best.objective):.9g}" if self.best else "no replayed solution"
        self.steps.append(
            f"{name}: " + (f"{bound}, {best}" if answer.status in ("optimal", "stopped") else answer.status)
        )


def _simple(value: float) -> Number:
    if abs(value - round(value)) < 1e-9:
        return round(value)
    simple = Fraction(value).limit_denominator(10**5)
    return plain(simple if abs(simple - value) < 1e-11 * max(1.0, abs(value)) else Fraction(f"{value:.12g}"))


def solve(
    program: Program, backend: Backend, gap: float, strategy: Strategy, starts: Sequence[Mapping[int, Number]]
) -> Outcome:
    solver, system = _Solver(program, backend, gap), program.system
    status: Status | None = None
    name = "none"
    try:
        for start in starts:
            solver.offer(start)
        status, name = solver.solve(strategy)
        for second in backend.solvers[1:]:
            # A bound is only a solver's word, so the second starts without the first one's.
            backend.solver, solver.bound = second, -np.inf
            solver.steps.append(f"again, with {second}")
            status, name = solver.solve(strategy)
        if solver.best is None and status is None:  # out of time with nothing: try doing as little as possible
            solver._replayed(np.clip(0.0, program.columns.lower, program.columns.upper))
    except KeyboardInterrupt:
        backend.interrupted = True
    if status is not None:
        return Outcome(status, None, None, None, name, tuple(solver.steps), backend.interrupted)
    known = np.isfinite(solver.bound)
    bound = (-1 if system.maximize else 1) * min(solver.bound, solver.value) + 0.0 if known else None
    status = "unknown" if solver.best is None else "optimal" if solver.distance <= gap else "feasible"
    distance = solver.distance if known and solver.best else None
    return Outcome(status, solver.best, bound, distance, name, tuple(solver.steps), backend.interrupted)
