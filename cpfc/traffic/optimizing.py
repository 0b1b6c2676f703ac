"""Finds a plan in three steps: fixed timings, changes to single cycles, and the solver with what time is left.

Each search gets an amount of work that goes with the time limit, so a busy machine only changes the result by
reaching that limit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cpfc.api.spec import Spec
from cpfc.errors import InputError, UndecidedError
from cpfc.progress import OutOfTimeError, seconds_left, within
from cpfc.traffic.plan_checks import broken_limits, short_clearances
from cpfc.traffic.plans import Plan, solved_plan
from cpfc.traffic.search.best import BETTER, Best
from cpfc.traffic.search.fixed_time import search_fixed_time
from cpfc.traffic.search.free import search_free
from cpfc.traffic.signals import Colours, Signal
from cpfc.traffic.simulation import Run, Simulator
from cpfc.traffic.timings import Timing

_WORK = 50_000_000  # for each search and second of the limit: about a third of that second
_ENOUGH = 150_000  # work for each value of a run, so that a small network soon goes to the solver
_SOLVED, _LARGEST = 700, 150_000  # values of a model that is built: for each second of the limit, and at most
_UNLIMITED = 200  # the seconds that no limit counts as
_WRAPPING_UP = 0.06  # of the limit
_SEARCHED = "this is the best timing that the search found"


@dataclass(frozen=True)
class Found:
    """`timings` are those of a new fixed-time plan. `steps` says what was done, and what is proved."""

    run: Run
    timings: tuple[Timing, ...] | None
    bound: float | None
    steps: Sequence[str]


def _may_be_kept(signal: Signal, colours: Colours) -> bool:
    return not any(short_clearances(signal, colours)) and not (signal.overstays and any(broken_limits(signal, colours)))


class Optimizer:
    def __init__(
        self, simulator: Simulator, model: Callable[[], Spec], seconds: float | None, fixed_time: bool
    ) -> None:
        self._simulator, self._model, self._seconds, self._fixed_time = simulator, model, seconds, fixed_time
        self._roads, self._best, self._steps = simulator.roads, Best(), list[str]()
        self._size = simulator.size * simulator.roads.steps
        self._bound: float | None = None
        self._unproved = _SEARCHED if fixed_time else "the time was up before the solver had a bound"

    def _searched(self, name: str, search: Callable[[Simulator, Best, int], None]) -> None:
        before = self._best.tried
        try:
            search(self._simulator, self._best, int(min(_WORK * (self._seconds or _UNLIMITED), _ENOUGH * self._size)))
        finally:
            if self._best.tried > before:
                self._steps.append(f"{name}: {self._best.tried - before:,} tried, delay {self._best.delay:,.1f}")

    def _solve(self, options: dict[str, Any]) -> None:
        roads, left = self._roads, seconds_left()
        if self._size > min(_SOLVED * (self._seconds or 1e6) + 10_000, _LARGEST):
            is_hopeless = self._size > _LARGEST
            self._unproved = f"the network is too large for the solver{'' if is_hopeless else ' in this time limit'}"
        elif left is None or left > 0:
            start = self._best.plan and self._best.plan.inputs(roads)
            try:
                solution = self._model().solve(time_limit=left, start=start, **options)
            except (UndecidedError, InputError):
                self._unproved = "the solver cannot take this network's numbers"
                return
            self._bound = solution.bound
            if solution.values:
                with within(None):
                    run = self._simulator.run(solved_plan(roads, solution.values))
                self._best.offer(run.plan, run.delay)
                self._steps.append(f"the solver: delay {self._best.delay:,.1f}")

    def _work(self, before: Run, options: dict[str, Any]) -> None:
        self._searched("fixed timings" if self._roads.signals else "metering rates", search_fixed_time)
        if self._fixed_time:
            return
        if before.plan.is_allowed(self._roads):
            self._best.offer(before.plan, before.delay)
        self._searched("changes to single cycles", search_free)
        self._solve(options)

    def run(self, start: Plan, options: dict[str, Any]) -> tuple[Run, Found]:
        """The run of the plan that it starts from, and what it finds."""
        roads, best = self._roads, self._best
        with within(self._seconds and self._seconds * (1 - _WRAPPING_UP)), suppress(OutOfTimeError, KeyboardInterrupt):
            before = None
            with within(None):
                before = self._simulator.run(start)
            if (roads.signals or roads.meters) and before.delay > BETTER:
                self._work(before, options)
            else:
                self._bound = before.delay
        if before is None:
            raise KeyboardInterrupt
        is_safe = all(map(_may_be_kept, roads.signals, start.colours))
        is_new = best.plan is not None and (best.delay < before.delay - BETTER or not is_safe)
        run = self._simulator.run(best.plan) if is_new and best.plan else before
        bound = None if self._bound is None else min(max(self._bound, 0.0), run.delay)
        proved = f"proved: no plan has a delay below {bound:,.1f}" if bound else "no gap is proved: "
        if not bound and run.delay > BETTER:
            proved += self._unproved if bound is None else "the solver's bound is still 0"
        self._steps += ["none is better than the given plan, which is kept"] * bool(self._steps and not is_new)
        steps = [*self._steps, *[proved] * (run.delay > BETTER)]
        return before, Found(run, best.timings if is_new else None, bound, steps)
