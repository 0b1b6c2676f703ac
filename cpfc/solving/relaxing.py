"""Relax and replay.

Outputs are functions of inputs. So solve with only the rows that need no added binary, and evaluate the
true rules on the inputs found. The relaxation gives a bound and the replay an exact solution. Where they
do not meet, more of the model is made exact. Inside, every objective is minimised.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Literal

import numpy as np

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.linear import Columns, Flags, Floats, Rows
from cpfc.language.evaluate import Valuation
from cpfc.progress import progress
from cpfc.solving.backend import Answer, Backend
from cpfc.solving.blocks import Blocks
from cpfc.solving.branching import branch
from cpfc.solving.cores import Curves
from cpfc.solving.descent import descend
from cpfc.solving.exactly import second_opinion
from cpfc.solving.replay import Replay, Replayer
from cpfc.solving.scaling import in_scale, original, scaled
from cpfc.stamping.curves import weights_at
from cpfc.stamping.program import Program

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
Strategy = Literal["auto", "full"]
_TOLERANCE = 1e-6  # of a solver, on a row
_ROUNDS = 2
_FEW, _SOME = 0.1, 0.6  # of the blocks
_TABLES, _CORE_GROWTH = "tables cut to their cores", 4
_LEAKS = 30  # solves that may be spent on integers that are not quite whole


class Solver:
    def __init__(self, program: Program, backend: Backend, gap: float) -> None:
        self.program, self.backend, self.gap = program, backend, gap
        self.scaled, self.replay = scaled(program), Replayer(program.cpf)
        self.blocks, self.sign = Blocks(program, self.scaled.rows), int(np.sign(self.scaled.worth))
        self.free = [column for column, name in enumerate(program.cpf.variables) if name not in program.cpf.rules]
        self.best: Replay | None = None
        self.bound = -np.inf
        self.steps: list[str] = []

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.sign * float(self.best.objective)

    @property
    def size(self) -> float:
        return max(self.scaled.floor, abs(self.value))

    @property
    def distance(self) -> float:
        return max(0.0, self.value - self.bound) / self.size if self.best else np.inf

    @property
    def done(self) -> bool:
        return self.distance <= self.gap or self.backend.stopped

    def offer(self, inputs: Mapping[str, Number]) -> float:
        """Replay the inputs and keep them if they are the best so far. Infinite if they break something."""
        found = self.replay(inputs, first_only=True)
        if not found.broken and (self.best is None or self.sign * (found.objective - self.best.objective) < 0):
            self.best = found
        return np.inf if found.broken else self.sign * float(found.objective)

    def _readings(self, values: Floats) -> Iterator[dict[str, Number]]:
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
        return any(self.offer(inputs) <= good for inputs in self._readings(values))

    def run(
        self, name: str, columns: Columns, rows: Rows, start: Floats | None = None, cost: Floats | None = None
    ) -> Answer:
        """The answer's bound is in the objective's own units."""
        own, worth = self.scaled, abs(self.scaled.worth)

        def tell(bound: float) -> None:
            best = "none" if self.best is None else f"{float(self.best.objective):g}"
            progress(f"{name}: bound {self.sign * max(bound / worth, self.bound):g}, best replayed solution {best}")

        tell(-np.inf)
        gap, floor, cost = self.gap / 2, own.floor * worth, own.cost if cost is None else cost
        answer = self.backend.minimize(columns, rows, cost, own.offset, gap, start, tell, floor)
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
        return values, bool(rows.forms.value(values).max(initial=0) <= _TOLERANCE / 100)

    def _attempt(self, exact: Flags, name: str, within: tuple[Columns, float] | None = None) -> Answer:
        """Solve with these blocks exact. `within` narrows the columns, with a bound on all that this leaves out."""
        rows, (columns, outside) = self.blocks.rows(exact), within or (self.scaled.columns, np.inf)
        used = np.arange(len(columns.lower)) < len(self.program.names)
        used[rows.forms.columns] = True
        start = self._start() if (columns.integer & used).any() else None
        start = None if start and (start[0] > columns.upper + _TOLERANCE).any() else start  # HiGHS refuses such a one
        answer = self.run(name, replace(columns, integer=columns.integer & used), rows, start and start[0])
        if answer.status in ("optimal", "stopped"):
            self.bound = max(self.bound, min(answer.bound, outside))
            if answer.values is not None and not self.replayed(answer.values) and exact.all():
                self.repair(answer.values)
        return answer

    def _branch(self, curves: Curves) -> None:
        def offer(values: Floats) -> float:
            self.offer(next(self._readings(values)))
            return self.value

        def run(columns: Columns, rows: Rows, cost: Floats) -> Answer:
            return self.run(_TABLES, columns, rows, None, cost)

        rows = self.blocks.rows(np.zeros(len(self.blocks), bool))
        bound = branch(curves, rows, run, offer, lambda: self.gap / 2 * self.size if self.best else 0.0)
        self.bound = max(self.bound, bound)
        self._note("branching on the tables", Answer("stopped", None, self.bound))

    def _tables(self, relaxed: Answer, reduced: Floats) -> None:
        """If branching is not enough, a small core gives a good solution. That shrinks the core of any better one."""
        curves, everything = Curves(self.program, self.scaled), np.ones(len(self.blocks), bool)
        if self.blocks.is_curve.all():
            self._branch(curves)
        room = self.value - relaxed.bound
        allowance = min(room, max(room / _CORE_GROWTH**2, _CORE_GROWTH / 2 * (self.bound - relaxed.bound)))
        while self.best and not self.done:
            columns = replace(self.scaled.columns, upper=curves.core(self.scaled.columns.upper, reduced, allowance))
            self._note(_TABLES, self._attempt(everything, _TABLES, (columns, relaxed.bound + allowance)))
            if allowance >= (room := self.value - relaxed.bound):
                break
            allowance = room if room < 2 * _CORE_GROWTH * allowance else _CORE_GROWTH * allowance

    def repair(self, values: Floats) -> bool:
        """A solution on a jump can replay on its other side. Keep its binaries, and move it a little inward."""
        columns, rows = self.scaled.columns, self.scaled.rows
        lower, upper = (np.where(columns.integer, np.round(values), end) for end in (columns.lower, columns.upper))
        fixed = Columns(lower, upper, np.zeros_like(columns.integer))
        # If that leaves no point, as when a rule tests for equality, the rows stay where they are.
        for inward in (rows.is_threshold & (rows.forms.value(values) > -_TOLERANCE), False):
            moved = replace(rows, forms=replace(rows.forms, constants=rows.forms.constants + _TOLERANCE * inward))
            if (answer := self.run("repair", fixed, moved)).values is not None and self.replayed(answer.values):
                return True
        return False

    def close_leaks(self, answer: Answer) -> float:
        """A binary at 1e-6 times a large M breaks a row. Branch on such integers; the result is a new bound."""
        rows, whole = self.scaled.rows, self.scaled.columns.integer
        weights = np.zeros(len(whole))
        np.maximum.at(weights, rows.forms.columns, abs(rows.forms.coefficients))
        nodes, solves = [(answer.bound, self.scaled.columns, answer.values)], 0
        while nodes and solves < _LEAKS and not self.backend.stopped:
            bound, columns, values = nodes[0]
            leaks = np.zeros(1) if values is None else abs(values - np.round(values)) * weights * whole
            if values is None or leaks.max() <= _TOLERANCE / 100 or bound >= self.value - self.gap * self.size:
                break
            column, nodes = int(np.argmax(leaks)), nodes[1:]
            near = np.round(values[column])
            for low, high in ((near, near), (columns.lower[column], near - 1), (near + 1, columns.upper[column])):
                own = Columns(columns.lower.copy(), columns.upper.copy(), whole)
                own.lower[column], own.upper[column], solves = low, high, solves + 1
                if low <= high and (child := self.run("closing a leak", own, rows)).status != "infeasible":
                    if child.values is not None and not self.replayed(child.values):
                        self.repair(child.values)
                    nodes.append((max(bound, child.bound), own, child.values))
            nodes.sort(key=lambda node: node[0])
        return nodes[0][0] if nodes else answer.bound

    def improve(self) -> None:
        if self.best is not None:
            before, inputs = self.value, {name: self.best.values[name] for name in self.program.cpf.free}
            descend(self.program.cpf, inputs, before, self.offer, lambda: self.done)
            if self.value < before:
                self.steps.append(f"local search: best replayed solution {float(self.best.objective):.9g}")

    def solve(self, strategy: Strategy) -> tuple[Status | None, str]:
        exact, name, self.bound = np.full(len(self.blocks), strategy == "full"), "relax and replay", -np.inf
        for round in range(_ROUNDS + 2):
            is_full = bool(exact.all())
            name = "full model" if is_full else name if round == 0 else "relax and replay, with some instances exact"
            answer = self._attempt(exact, name)
            if is_full and answer.status == "optimal" and not self.done:
                self.backend.strict = True  # what keeps the gap open are the solver's tolerances
                if (again := self._attempt(exact, name)).status == "optimal" and not self.done:
                    self.bound = max(self.bound, self.close_leaks(again))
            self._note(name if is_full or round == 0 else f"{exact.sum()} of {len(exact)} instances exact", answer)
            if answer.status == "infeasible" or (is_full and answer.status == "unbounded"):
                return self._hopeless(answer.status), name
            if not (self.done or is_full or round):
                self.improve()
                if (
                    self.blocks.is_curve.any()
                    and answer.status == "optimal"
                    and answer.reduced is not None
                    and not self.done
                ):
                    self._tables(answer, answer.reduced)
                    name = _TABLES if self.done else name
            if self.done or is_full:
                break
            exact = self._more(exact, answer, round)
        return None, name

    def _more(self, exact: Flags, answer: Answer, round: int) -> Flags:
        """Jumps first, as they have no useful relaxation; then a few violated blocks or their rules; then all."""
        blocks, everything = self.blocks, np.ones_like(exact)
        if answer.values is None or round >= _ROUNDS:
            return everything
        if round == 0 and 0 < blocks.jumps.sum() <= len(blocks) / 2:
            return np.array(blocks.jumps)
        more = exact | (blocks.completed(answer.values)[1] > _TOLERANCE)
        if exact.sum() < more.sum() <= _FEW * len(blocks):
            return more
        more = np.isin(blocks.rule, blocks.rule[more])
        return more if exact.sum() < more.sum() <= _SOME * len(blocks) else everything

    def _hopeless(self, status: str) -> Status | None:
        if status == "unbounded":
            own = self.scaled
            status = self.backend.minimize(own.columns, own.rows, 0 * own.cost, 0.0, 1.0).status
            if status != "infeasible":
                return "unbounded" if status == "optimal" else "unknown"
        self.bound = np.inf if self.best else self.bound
        return None if self.best else "infeasible"

    def reconsidered(self, status: Status | None) -> Status | None:
        """Where there is no solution, or a variable could run off, a small program is looked at exactly."""
        is_open = np.isinf(self.scaled.columns.lower[self.free] - self.scaled.columns.upper[self.free]).any()
        if (self.best and not is_open) or (opinion := second_opinion(self.program)) is None:
            return status
        if opinion.inputs is None:
            return None if self.best else "infeasible"
        if opinion.bound is None:
            return "unbounded"
        if status or not self.best:
            self.offer(opinion.inputs)
            self.bound = self.sign * float(opinion.bound)
            self._note("in exact arithmetic", Answer("stopped", None, self.bound))
        return None

    def contradicts(self, bound: float) -> bool:
        """Whether a replayed solution that satisfies the rows is better than the bound."""
        excess = bound - self.value if self.best else 0.0
        return excess > max(self.gap, 10 * _TOLERANCE) * self.size and (self._start() or (None, False))[1]

    def _note(self, name: str, answer: Answer) -> None:
        bound = f"bound {self.sign * self.bound:.9g}" if np.isfinite(self.bound) else "no bound"
        best = f"best replayed solution {float(self.best.objective):.9g}" if self.best else "no replayed solution"
        result = f"{bound}, {best}" if answer.status in ("optimal", "stopped") else answer.status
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
