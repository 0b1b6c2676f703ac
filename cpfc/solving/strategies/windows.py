"""Solves a model with a small state in windows (`cutting.py`), with a joint hull in each stage.

1. The LP relaxation says where to cut, and gives the first prices.
2. Each window is solved on its own. Their optima add up to a bound.
3. Where neighbours disagree on what they share, an LP with their integers fixed stitches them into a solution.
4. If that costs more than their bounds, they are joined and solved again. When all agree, that is the optimum.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from cpfc.algebra.backend import Job, Manner
from cpfc.algebra.linear import Columns, Floats, Ints
from cpfc.errors import UndecidedError
from cpfc.solving.cutting import Cutter, Prices, Span, Window
from cpfc.solving.lifting import lifted
from cpfc.solving.solver import Solver, Status

NAME = "windows of joint hulls"
_NARROW = 8  # numbers in a state, beyond which neighbours seldom agree
_SMALL = 150  # coefficients of a program that is solved sooner than it is cut
_HARD, _CHOICE = 4, 3  # stages with broken integers in a window at least, and how many times that it may have
_STRETCH, _OVERLAP = 400, 24  # stages of one relaxation, and those that it has beyond each end
_BARE = 80  # integers, up to which plain branching is quicker than cuts and heuristics
_HOPELESS, _SHORT = 0.75, 150  # the share of the cuts that fail, and the stages
_BATCH = 16  # runs that are joined in one round, at least
_AGREE = 1e-6


class _Part(NamedTuple):
    window: Window
    values: Floats
    bound: float


def _linear(window: Window) -> Columns:
    return replace(window.columns, integer=np.zeros(len(window.own), bool))


def _worst(losses: Sequence[tuple[float, Sequence[Span]]]) -> list[Sequence[Span]]:
    """The runs to join now. Of many, only those that lose the most, so that the gap closes early."""
    ranked = sorted(losses, key=lambda own: -own[0])
    return [run for n, (loss, run) in enumerate(ranked) if n < max(_BATCH, len(ranked) // 8) or loss == np.inf]


class _Horizon:
    def __init__(self, solver: Solver, cutter: Cutter) -> None:
        self.solver, self.cutter, self.worth = solver, cutter, abs(solver.scaled.worth)
        self.prices: dict[int, Floats] = {}
        self.plan: Floats | None = None  # the best values so far on which all windows agree
        self._parts: dict[Span, _Part] = {}
        self._size, self.point = 0.0, np.zeros(len(cutter.model.cost))  # of the relaxation

    def relax(self) -> bool:
        """A long horizon is relaxed in stretches that overlap, as one large LP takes longer than its parts."""
        cutter, model = self.cutter, self.cutter.model
        step = model.count if cutter.is_long.any() or model.count < 2 * _STRETCH else _STRETCH
        cores = [(start, min(start + step, model.count)) for start in range(0, model.count, step)]
        windows = [cutter.window((max(a - _OVERLAP, 0), min(b + _OVERLAP, model.count)), {}) for a, b in cores]
        jobs = [Job(_linear(own), own.rows, own.cost, 0.0, 0.0, manner="central") for own in windows]
        if len(jobs) == 1:
            jobs = [jobs[0]._replace(rows=model.rows)]
        answers, duals = self.solver.backend.each(jobs, "the LP relaxation"), []
        for (start, end), window, answer in zip(cores, windows, answers, strict=True):
            if answer.status != "optimal" or answer.values is None or answer.duals is None:
                return False
            is_own = (cutter.first[window.own] >= start) & (cutter.first[window.own] < end)
            self.point[window.own[is_own]] = answer.values[is_own]
            duals.append(answer.duals)
        self._size = abs(float(model.cost @ self.point) + model.offset)
        if len(jobs) == 1:
            self.solver.bound = max(self.solver.bound, (answers[0].bound + model.offset) / self.worth)
            cutter.price_long_rows(duals[0])
            windows, duals = [cutter.window(cores[0], {})], [duals[0][cutter.order]]
        for cut in self._cuts():
            self.prices[cut] = cutter.prices(windows[cut // step], duals[cut // step], cut, {})
        return True

    def _cuts(self) -> Iterator[int]:
        """A good cut has its shared variables on their bounds, and whole integers around it."""
        columns, count, point = self.cutter.model.columns, self.cutter.model.count, self.point
        is_loose = (point > columns.lower + 1e-5) & (point < columns.upper - 1e-5)
        broken = columns.integer & (abs(point - np.rint(point)) > 1e-4)
        hard = np.bincount(self.cutter.last[broken], minlength=count + 1) > 0
        near = np.convolve(hard, [0.1, 0.3, 1, 1, 0.3, 0.1])[2 : 2 + len(hard)]
        doubt, cut = np.round(self.cutter.across(is_loose.astype(float)) + near, 6), 0
        passed: Ints = np.cumsum(hard) - hard
        least = _HARD + (count >= 2 * _STRETCH)  # there a further round is dear, so the first should come closer
        while (start := int(np.searchsorted(passed, passed[cut] + least))) < count and passed[-1] > passed[start]:
            end = min(int(np.searchsorted(passed, passed[cut] + least * _CHOICE)), count - 1) + 1
            yield (cut := start + int(np.argmin(doubt[start:end])))

    @property
    def spans(self) -> list[Span]:
        return list(pairwise([0, *sorted(self.prices), self.cutter.model.count]))

    @property
    def _allowance(self) -> float:
        """Each window's share of the gap."""
        return self.solver.gap / 3 * max(self._size, self.solver.scaled.floor * self.worth) / (len(self.prices) + 1)

    def _job(self, window: Window) -> Job:
        manner: Manner = "bare" if window.columns.integer.sum() <= _BARE else "quick"
        start = None if self.plan is None else self.plan[window.own]
        return Job(window.columns, window.rows, window.cost, 0.0, 1e-10, start, self._allowance / 1e-10, manner)

    def solve(self) -> int | None:
        """The windows that are new, or have new prices. Gives their number, or None if one has no optimum."""
        windows = [self.cutter.window(span, self.prices) for span in self.spans if span not in self._parts]
        for window, answer in zip(windows, self.solver.backend.each(list(map(self._job, windows)), NAME), strict=True):
            if answer.status != "optimal" or answer.values is None:
                return None
            self._parts[window.span] = _Part(window, answer.values, answer.bound)
        total = self.cutter.offset + sum(self._parts[span].bound for span in self.spans)
        self.solver.bound = max(self.solver.bound, total / self.worth)
        return len(windows)

    def _agree(self, left: Span, right: Span) -> bool:
        shared = self.cutter.shared(right[0])
        one, other = (
            part.values[np.searchsorted(part.window.own, shared)]
            for part in map(self._parts.__getitem__, (left, right))
        )
        return bool((abs(one - other) <= _AGREE * (1 + abs(one))).all())

    def runs(self) -> list[list[Span]]:
        """Each is windows in a row that disagree."""
        spans = self.spans
        numbers = np.cumsum([0, *(self._agree(*pair) for pair in pairwise(spans))]).tolist()
        runs = (
            [span for _, span in group] for _, group in groupby(zip(numbers, spans, strict=True), lambda own: own[0])
        )
        return [run for run in runs if len(run) > 1]

    def _stitching(self, run: Sequence[Span], values: Floats) -> Window:
        """Its integers are fixed, and its two ends, on which its neighbours agree."""
        window = self.cutter.window((run[0][0], run[-1][1]), self.prices)
        own, columns = values[window.own], window.columns
        is_end = np.isin(window.own, np.concatenate([self.cutter.shared(cut) for cut in window.span]))
        held = np.where(columns.integer, np.rint(own), np.clip(own, columns.lower, columns.upper))
        lower, upper = (np.where(columns.integer | is_end, held, end) for end in (columns.lower, columns.upper))
        return window._replace(columns=Columns(lower, upper, np.zeros(len(own), bool)))

    def mend(self, runs: Sequence[Sequence[Span]]) -> Floats | None:
        """Gives a solution, if all the runs can be stitched."""
        values = self.point.copy()
        for part in (self._parts[span] for span in reversed(self.spans)):
            values[part.window.own] = part.values
        windows = [self._stitching(run, values) for run in runs]
        jobs = [Job(own.columns, own.rows, own.cost, 0.0, 0.0, manner="duals") for own in windows]
        losses: list[tuple[float, Sequence[Span]]] = []
        for run, window, answer in zip(runs, windows, self.solver.backend.each(jobs, "stitching"), strict=True):
            if answer.status != "optimal" or answer.values is None:
                losses.append((np.inf, run))
                continue
            values[window.own] = answer.values
            if (loss := answer.bound - sum(self._parts[span].bound for span in run)) <= 2 * self._allowance * len(run):
                self._settle(run, values)
            else:
                losses.append((loss, run))
        for run in _worst(losses):
            for _, (cut, _) in zip(run[::2], run[1::2], strict=False):  # so that a window at most doubles
                del self.prices[cut]
        return self._kept(values) if all(loss < np.inf for loss, _ in losses) else None

    def _kept(self, values: Floats) -> Floats | None:
        cost = self.cutter.model.cost
        if self.plan is None or cost @ values < cost @ self.plan - self._allowance:
            self.plan = values
            return values
        return None

    def roll(self, prices: Prices) -> Floats | None:
        """Where stitching fails: each window starts where the one before has ended, and looks a window ahead."""
        values, cuts = self.point.copy(), [0, *sorted(prices), self.cutter.model.count]
        for start, end in zip(cuts, cuts[2:], strict=False):
            window = self.cutter.window((start, end), prices)
            is_past, columns = self.cutter.first[window.own] < start, window.columns
            past = np.clip(values[window.own], columns.lower, columns.upper)
            lower, upper = (np.where(is_past, past, own) for own in (columns.lower, columns.upper))
            held = window._replace(columns=Columns(lower, upper, columns.integer & ~is_past))
            answer = self.solver.backend.minimize(self._job(held)._replace(start=None))
            if answer.values is None:
                return None
            values[window.own] = answer.values
        return self._kept(values)

    def _settle(self, run: Sequence[Span], values: Floats) -> None:
        """They only chose differently among solutions that are equally good."""
        for span in run:
            self._parts[span] = self._parts[span]._replace(values=values[self._parts[span].window.own])


def _offer(solver: Solver, values: Floats) -> None:
    values = values[: len(solver.scaled.cost)]
    if not solver.replayed(values):
        solver.repair(values)


def _whole(solver: Solver, horizon: _Horizon) -> None:
    model = horizon.cutter.model
    start = None if horizon.cutter.is_long.any() else horizon.plan
    answer = solver.run(NAME, model.columns, model.rows, start, model.cost, "quick")
    if answer.status in ("optimal", "stopped"):
        solver.bound = max(solver.bound, answer.bound)
    if answer.values is not None:
        _offer(solver, answer.values)
    solver.note("all stages together, with their joint hulls", answer)


def _solve(solver: Solver, horizon: _Horizon) -> None:
    if not horizon.relax():
        return
    model = horizon.cutter.model
    solver.strategy = NAME
    solver.note(f"the LP relaxation, with joint hulls in {model.hulls:,} stages")
    while horizon.prices and not solver.done and (count := horizon.solve()) is not None:
        prices, runs = dict(horizon.prices), [] if solver.done else horizon.runs()
        # If hardly any cut holds, joining would only lead to the whole model by a longer way.
        is_hopeless = sum(map(len, runs)) - len(runs) > _HOPELESS * len(prices) and model.count <= _SHORT
        if not solver.done and (values := horizon.mend(runs)) is not None:
            _offer(solver, values)
        if not solver.done and (is_hopeless or horizon.plan is None) and (values := horizon.roll(prices)) is not None:
            _offer(solver, values)
        solver.note(f"{count:,} of {len(prices) + 1:,} windows solved")
        if is_hopeless or not runs:
            break
    if not solver.done:
        _whole(solver, horizon)


def windows(solver: Solver) -> Status | None:
    stages = solver.stages
    if (
        not stages
        or stages.width > _NARROW
        or len(solver.scaled.rows.forms.columns) < _SMALL
        or solver.blocks.is_curve.any()
    ):
        return None
    try:
        _solve(solver, _Horizon(solver, Cutter(lifted(solver.program, solver.scaled, stages))))
    except UndecidedError as error:
        solver.steps.append(f"{NAME}: {error.cause}")
    return None
