"""Improves a plan cycle by cycle: it moves switches, and skips, swaps and repeats phases.

A change only rearranges the steps of one signal's plan. It is tried for a couple of minutes, from the traffic that the
plan had at that time, so changes all over the horizon are tried at once. The best are then run together, in full.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from cpfc.algebra.linear import Flags, Floats, Ints
from cpfc.progress import progress
from cpfc.traffic.controls import limits, obeys
from cpfc.traffic.plans import Plan
from cpfc.traffic.search.best import BETTER, Best
from cpfc.traffic.signals import Signal
from cpfc.traffic.simulation import Controls, Run, Simulator, controls_of

_WINDOW, _CYCLES = 120, 2.5  # for which a change is tried: seconds, or cycles if that is longer
_ROUNDS, _WIDEST, _PATIENCE = 60, 800, 3
_HEAT, _COOLING = 0.02, 8  # the share of a signal's delay in a window that a change may lose; rounds
_MAKING = 14  # the work that it is to make one step of a change
_SPAN = 6  # switches that one change moves, at most


class _Change(NamedTuple):
    """A signal's new plan, which differs from step `start` to step `end`."""

    signal: int
    active: Flags
    start: int
    end: int


def _rearranged(active: Flags, count: int, random: np.random.Generator) -> Ints:
    """For each new plan and step, the step of the old plan that it takes."""
    length, t = active.shape[1], np.arange(active.shape[1])
    switches = np.array([0, *(np.flatnonzero((active[:, 1:] != active[:, :-1]).any(axis=0)) + 1), length])

    def switch(numbers: Ints) -> Ints:
        return switches[np.minimum(numbers, len(switches) - 1), None]

    first, other = random.integers(len(switches), size=(2, count))
    moved = random.choice(_SPAN, count, p=np.arange(_SPAN, 0, -1) / sum(range(_SPAN + 1)))
    start, end, kind = switch(first), switch(first + moved), random.random((count, 1))
    run, other_run = switch(first + 1) - start, switch(other + 1) - switch(other)
    by = np.where(random.random((count, 1)) < 0.15, run, random.choice([1, 1, 1, 1, 2, 2, 3], (count, 1)))
    earlier = np.where((t >= start - by) & (t < end), np.minimum(t + by, end), t)
    later = np.where((t >= start) & (t < end + by), np.maximum(t - by, start - 1), t)
    swapped = np.where((t >= start) & (t < end), start + (t - start + run) % np.maximum(end - start, 1), t)
    place = start + np.where(random.random((count, 1)) < 0.5, 0, random.integers(np.maximum(run, 1)))
    size = np.where(random.random((count, 1)) < 0.5, other_run, switch(other + moved) - switch(other))
    copied = np.where((t >= place) & (t < place + size), t - place + switch(other), t)
    taken = np.select([kind < 0.35, kind < 0.7, kind < 0.8], [earlier, later, swapped], copied)
    return np.asarray(np.clip(taken, 0, length - 1))


def _changes(s: int, signal: Signal, active: Flags, count: int, random: np.random.Generator) -> Iterator[_Change]:
    plans = active[:, _rearranged(active, count, random)].transpose(1, 0, 2)
    if len(rings := sorted({phase.ring for phase in signal.phases})) > 1:  # some change one ring alone
        alone = random.choice([*rings, *[0] * len(rings)], (count, 1))
        is_kept = (alone > 0) & (alone != [phase.ring for phase in signal.phases])
        plans = np.where(is_kept[:, :, None], active, plans)
    plans = np.ascontiguousarray(plans)
    differs = (plans != active).any(axis=1)
    starts, ends = differs.argmax(axis=1), differs.shape[1] - differs[:, ::-1].argmax(axis=1)
    for n in {plans[n].tobytes(): n for n in np.flatnonzero(differs.any(axis=1) & obeys(signal, plans))}.values():
        yield _Change(s, plans[n], int(starts[n]), int(ends[n]))


class _Search:
    def __init__(self, simulator: Simulator, best: Best, plan: Plan, work: int) -> None:
        self._simulator, self._best, self._roads, self._random = (
            simulator,
            best,
            simulator.roads,
            np.random.default_rng(0),
        )
        roads, self._end = simulator.roads, simulator.work + work
        turns = np.mean([np.diff(active, axis=1).sum(axis=1).max() / 2 for active in plan.active])
        cycle = float(roads.steps * roads.step) / max(float(turns), 1)
        self._window = min(roads.steps, ceil(max(_WINDOW, min(_CYCLES * cycle, 2 * _WINDOW)) / roads.step))
        self._width = min(max(work // _ROUNDS // (simulator.size * self._window), 8), _WIDEST)
        self._firsts = np.cumsum([0, *(len(signal.heads) for signal in roads.signals)])

    def _some_changes(self, plan: Plan) -> list[_Change]:
        signals, found = self._roads.signals, list[_Change]()
        counts = self._random.multinomial(2 * self._width, [1 / len(signals)] * len(signals)).tolist()
        for s, (signal, active, count) in enumerate(zip(signals, plan.active, counts, strict=True)):
            found += _changes(s, signal, active, count, self._random) if count else ()
            terms = sum(len(limit.terms) for limit in limits(signal, active.shape[1]))
            self._simulator.work += count * active.shape[1] * (_MAKING + terms // 20)
        return [own for own in found if own.end - own.start <= 0.7 * self._window or self._window == self._roads.steps]

    def _gains(self, plan: Plan, history: Floats, changes: list[_Change]) -> Floats:
        roads, (colours, rates) = self._roads, controls_of(self._roads, [plan])
        starts = np.array([change.start - roads.signals[change.signal].ahead for change in changes])
        plain, like = np.unique(np.clip(starts, 0, roads.steps - self._window), return_inverse=True)
        starts = np.concatenate([plain[like], plain])
        steps = starts[:, None] + np.arange(self._window)
        tried = Controls(colours[0][:, steps].transpose(1, 0, 2), rates[0][:, steps].transpose(1, 0, 2))
        for s in sorted({change.signal for change in changes}):
            signal, own = roads.signals[s], [n for n, change in enumerate(changes) if change.signal == s]
            active = [changes[n].active[:, starts[n] : starts[n] + self._window + signal.ahead] for n in own]
            tried.colours[own, self._firsts[s] : self._firsts[s + 1]] = signal.colours(np.array(active))
        delays = self._simulator.delays(tried, starts, history)
        self._best.tried += len(changes)
        return delays[len(changes) :][like] - delays[: len(changes)]

    def _with(self, plan: Plan, changes: list[_Change]) -> Plan:
        active, colours = list(plan.active), list(plan.colours)
        for s in {change.signal for change in changes}:
            own = active[s].copy()
            for change in (change for change in changes if change.signal == s):
                own[:, change.start : change.end] = change.active[:, change.start : change.end]
            if obeys(self._roads.signals[s], own):
                active[s], colours[s] = own, self._roads.signals[s].colours(own)
        return replace(plan, active=tuple(active), colours=tuple(colours))

    def _apart(self, changes: list[_Change], gains: Floats) -> list[_Change]:
        """The best ones that keep clear of each other."""
        chosen: list[_Change] = []
        taken, margin = (
            np.zeros((len(self._roads.signals), self._roads.steps + 2 * self._window), bool),
            self._window // 3,
        )
        for change in (changes[n] for n in np.argsort(-gains, kind="stable")[: (gains > BETTER).sum()]):
            if not taken[change.signal, change.start : change.end].any():
                taken[change.signal, max(change.start - margin, 0) : change.end + margin] = True
                chosen.append(change)
        return chosen

    def _together(self, plan: Plan, changes: list[_Change], gains: Floats) -> list[Plan]:
        """The first so many of those, and random halves."""
        chosen = self._apart(changes, gains)
        sizes = sorted({round(size) for size in np.geomspace(1, len(chosen), 6)}) if chosen else []
        halves = [[own for own in chosen if self._random.random() < 0.5] for _ in sizes[1:]]
        return [self._with(plan, own) for own in (*(chosen[:size] for size in sizes), *halves)]

    def _wander(self, run: Run) -> Run:
        """Out of a local optimum: changes that lose a little are taken too, and ever less."""
        heat = _HEAT * run.delay * self._window / self._roads.steps / len(self._roads.signals)
        for share in np.linspace(1, 0.1, _COOLING).tolist():
            if self._simulator.work < self._end and (changes := self._some_changes(run.plan)):
                gains = self._gains(run.plan, run.stocks, changes) + share * heat * self._random.exponential(
                    size=len(changes)
                )
                run = self._simulator.run(self._with(run.plan, self._apart(changes, gains)))
                self._best.offer(run.plan, run.delay)
        return run

    def run(self, plan: Plan) -> None:
        self._descend(self._simulator.run(plan))
        while self._best.plan and self._simulator.work < self._end:
            self._descend(self._wander(self._simulator.run(self._best.plan)))

    def _descend(self, run: Run) -> None:
        idle = 0
        while idle < _PATIENCE and self._simulator.work < self._end:
            idle, changes = idle + 1, self._some_changes(run.plan)
            plans = self._together(run.plan, changes, self._gains(run.plan, run.stocks, changes)) if changes else []
            if plans and (delays := self._simulator.delays(controls_of(self._roads, plans))).min() < run.delay - BETTER:
                self._best.offer(found := plans[int(delays.argmin())], float(delays.min()))
                run, idle = self._simulator.run(found), 0
            progress(f"free plans: {self._best.tried:,} tried, delay {self._best.delay:,.0f}")


def search_free(simulator: Simulator, best: Best, work: int) -> None:
    """From the best plan, which the model must allow."""
    if best.plan and simulator.roads.signals:
        _Search(simulator, best, best.plan, work).run(best.plan)
