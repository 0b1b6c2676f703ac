"""Cycles, splits, offsets and metering rates, in the given order of phases.

It starts from Webster's splits and green waves at many cycles. The best of those climb side by side, by small random
changes, and the worse half is dropped every few rounds. If work is left, they start again from further away.
Signals that share a cycle keep sharing one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from math import ceil, floor
from random import Random
from typing import NamedTuple

import numpy as np

from cpfc.algebra.affine import Number
from cpfc.errors import InputError, Place
from cpfc.progress import progress
from cpfc.traffic.plans import Plan
from cpfc.traffic.roads import Meter, Roads, Series
from cpfc.traffic.search.best import BETTER, Best
from cpfc.traffic.search.splits import Claim, Lengths, claims_of, fitted, joint, resized, shifted
from cpfc.traffic.search.waves import Waves
from cpfc.traffic.signals import Colours, Signal
from cpfc.traffic.simulation import Controls, Simulator, all_heads, rates_of
from cpfc.traffic.timings import Timing, active_of, cycle_of, starts_of

_LONGEST, _CYCLES = 180, 24  # seconds of a first cycle, and how many cycles are tried
_CLIMBERS, _HALVING, _PATIENCE = 8, 4, 8  # the last two in rounds
_RESTARTS = 6
_ROUNDS, _WIDEST = 40, 240  # that the work should last for, and plans in a round
_SETTING_UP = 60_000  # the work that it is to make one plan


class Fixed(NamedTuple):
    timings: tuple[Timing, ...]
    rates: tuple[Series, ...]


Scored = tuple[float, Fixed]


def check_limits(roads: Roads, place: Place) -> None:
    for signal in roads.signals:
        claims = claims_of(roads, signal)
        for barrier in signal.barriers:
            if (both := joint(claims, barrier)).least > both.most:
                short = signal.phases[min(barrier, key=lambda ring: sum(claims[p].most for p in ring))[-1]]
                cause = f"within their limits, its rings cannot reach barrier {short.barrier} in the same step"
                raise InputError(f"signal '{signal.node}': {cause}", place, f"raise the 'max_green' of '{short.name}'")


def _constant(meter: Meter, share: float) -> Series:
    return (_clamped(meter, round(meter.min_rate + share * (meter.max_rate - meter.min_rate))),) * len(meter.rates)


def _clamped(meter: Meter, rate: Number) -> Number:
    """Whole where it can be, so that a file holds it exactly."""
    low, high = ceil(meter.min_rate), floor(meter.max_rate)
    return min(max(rate, low), high) if low <= high else meter.min_rate


class _Moves:
    def __init__(self, roads: Roads) -> None:
        self._roads, self._signals, self._random, self._waves = roads, roads.signals, Random(0), Waves(roads)
        self._claims = [claims_of(roads, signal) for signal in roads.signals]

    def _timings(self, lengths: Sequence[Lengths], offsets: Iterable[int]) -> tuple[Timing, ...]:
        parts = zip(self._signals, lengths, offsets, strict=True)
        return tuple(Timing(own, offset % cycle_of(signal, own)) for signal, own, offset in parts)

    def _nearest(self, signal: Signal, claims: Sequence[Claim]) -> Lengths:
        """To its own timing."""
        wishes = [c._replace(lost=0, weight=float(p.split)) for c, p in zip(claims, signal.phases, strict=True)]
        return fitted(signal, wishes, round(starts_of(signal)[1] / signal.step))

    def starts(self) -> Iterator[Fixed]:
        """The likeliest first, since a large network can afford few."""
        roads, pairs = self._roads, list(zip(self._signals, self._claims, strict=True))
        rates = tuple(tuple(_clamped(meter, round(rate)) for rate in meter.rates) for meter in roads.meters)
        own = self._timings([self._nearest(*pair) for pair in pairs], (round(s.offset / s.step) for s in self._signals))
        yield Fixed(own, rates)
        for share in np.linspace(0, 1, 21).tolist() if roads.meters else ():
            yield Fixed(own, tuple(_constant(meter, share) for meter in roads.meters))
        if not pairs:
            return
        wholes = [Claim(*map(sum, zip(*(joint(c, b) for b in s.barriers), strict=True))) for s, c in pairs]
        longest = max(shortest := max(whole.least for whole in wholes), _LONGEST // roads.step)
        websters = [min(round((1.5 * w.lost + 5 / roads.step) / max(1 - w.weight, 0.05)), longest) for w in wholes]
        common = sorted({round(cycle) for cycle in np.geomspace(shortest, longest, _CYCLES).tolist()})
        common.sort(key=lambda cycle: abs(cycle - max(websters)))
        for cycles in (websters, *([cycle] * len(pairs) for cycle in common)):
            lengths = [fitted(*pair, cycle) for pair, cycle in zip(pairs, cycles, strict=True)]
            yield from (Fixed(self._timings(lengths, self._waves.offsets(lengths, pace)), rates) for pace in (1, 0, -1))

    def _metered(self, fixed: Fixed) -> Fixed:
        random, rates = self._random, list(fixed.rates)
        meter = self._roads.meters[k := random.randrange(len(rates))]
        start, end = sorted(min(max(round(random.uniform(-0.2, 1.2) * len(rates[k])), 0), len(rates[k])) for _ in "ab")
        end = max(end if random.random() < 0.6 else min(end, start + 3), start + 1)
        change = round(random.gauss(0, random.choice([0.02, 0.1, 0.3])) * meter.max_rate)
        level = rates[k][min(start, len(rates[k]) - 1)] if random.random() < 0.3 else None
        new = (_clamped(meter, (rate if level is None else level) + change) for rate in rates[k][start:end])
        rates[k] = (*rates[k][:start], *new, *rates[k][end:])
        return fixed._replace(rates=tuple(rates))

    def _timed(self, fixed: Fixed) -> Fixed:
        random, signals = self._random, self._signals
        lengths, offsets = [own.lengths for own in fixed.timings], [own.offset for own in fixed.timings]
        cycles, s = list(map(cycle_of, signals, lengths)), random.randrange(len(signals))
        kind, sign = random.random(), random.choice([-1, 1])
        if kind < 0.4:
            for _ in range(random.choice([1, 1, 1, 2, 4])):
                lengths[s] = shifted(signals[s], lengths[s], random)
            offsets[s] += random.choice([0, 0, sign])
        elif kind < 0.88:
            change = sign * random.choice([1, 1, 2, random.randrange(cycles[s])])
            for own in random.choice(
                [[s], [s], [s], self._waves.beyond(s), self._waves.beyond(s), range(len(signals))]
            ):
                offsets[own] += change
        else:
            for _ in range(random.choice([1, 1, 3])):
                group = [n for n, cycle in enumerate(cycles) if cycle == cycles[s]]
                changed = {n: resized(signals[n], lengths[n], sign, random) for n in group}
                lengths = [(all(changed.values()) and changed.get(n)) or own for n, own in enumerate(lengths)]
        return fixed._replace(timings=self._timings(lengths, offsets))

    def near(self, fixed: Fixed) -> Fixed:
        for _ in range(self._random.choice([1, 1, 1, 2, 3])):
            is_meter = self._random.randrange(len(fixed.rates) + len(fixed.timings)) < len(fixed.rates)
            fixed = self._metered(fixed) if is_meter else self._timed(fixed)
        return fixed

    def far(self, fixed: Fixed) -> Fixed:
        for _ in range(3 * len(fixed.timings) + 2):
            fixed = self.near(fixed)
        return fixed


def _merged(base: Fixed, better: Sequence[Fixed]) -> Iterator[Fixed]:
    """Changes that gained alone, at different signals and meters, may gain together."""
    old, parts = [*base.timings, *base.rates], [*base.timings, *base.rates]
    for fixed in better:
        changed = {n: own for n, own in enumerate([*fixed.timings, *fixed.rates]) if own != old[n]}
        if all(parts[n] is old[n] for n in changed):
            parts = [changed.get(n, own) for n, own in enumerate(parts)]
            yield Fixed(tuple(parts[: len(base.timings)]), tuple(parts[len(base.timings) :]))  # type: ignore[arg-type]


class _Search:
    def __init__(self, simulator: Simulator, best: Best, work: int) -> None:
        self._simulator, self._best, self._roads, self._moves = (
            simulator,
            best,
            simulator.roads,
            _Moves(simulator.roads),
        )
        self._end, self._seen = simulator.work + work, set[Fixed]()
        each = simulator.size * self._roads.steps + _SETTING_UP
        self._width, self._affordable = min(max(work // _ROUNDS // each, 4), _WIDEST), max(work // each, 4)
        self._colours = lru_cache(maxsize=20_000_000 // (8 * self._roads.steps))(self._colours_of)

    def _colours_of(self, s: int, timing: Timing) -> Colours:
        return self._roads.signals[s].colours(active_of(self._roads.signals[s], timing, self._roads.steps))

    def _scored(self, candidates: Iterable[Fixed]) -> dict[Fixed, float]:
        roads, new = self._roads, [fixed for fixed in dict.fromkeys(candidates) if fixed not in self._seen]
        if not new:
            return {}
        self._seen.update(new)
        colours = [all_heads(roads, (self._colours(*own) for own in enumerate(fixed.timings))) for fixed in new]
        delays = self._simulator.delays(Controls(np.array(colours), np.array([rates_of(roads, f.rates) for f in new])))
        self._simulator.work += _SETTING_UP * len(new)
        self._best.tried += len(new)
        first = new[int(delays.argmin())]
        if delays.min() < self._best.delay:
            active = (
                active_of(signal, own, roads.steps) for signal, own in zip(roads.signals, first.timings, strict=True)
            )
            self._best.offer(Plan.of(roads, active, first.rates), float(delays.min()), first.timings)
        progress(f"fixed timings: {self._best.tried:,} tried, delay {self._best.delay:,.0f}")
        return dict(zip(new, delays.tolist(), strict=True))

    def _starts(self) -> list[Scored]:
        """The best for each cycle."""
        listed = list(dict.fromkeys(islice(self._moves.starts(), max(self._affordable // 2, 4))))
        scores: dict[Fixed, float] = {}
        for first in range(0, len(listed), 4 * self._width):
            scores |= self._scored(listed[first : first + 4 * self._width])
        best: dict[object, Scored] = {}
        for fixed in sorted(scores, key=scores.__getitem__):
            cycles = tuple(map(cycle_of, self._roads.signals, (timing.lengths for timing in fixed.timings)))
            best.setdefault(cycles or fixed, (scores[fixed], fixed))
        return list(best.values())[: min(_CLIMBERS, max(1, self._width // 12))]

    def run(self) -> None:
        self._climb(starts := self._starts())
        for _ in range(_RESTARTS):
            if self._simulator.work < self._end:
                scores = self._scored(self._moves.far(fixed) for _, fixed in starts)
                self._climb([(delay, fixed) for fixed, delay in scores.items()])

    def _climb(self, climbers: list[Scored]) -> None:
        climbers, idle, done = list(climbers), 0, 0
        hints: list[list[Fixed]] = [[] for _ in climbers]
        while climbers and idle < _PATIENCE and self._simulator.work < self._end:
            count = self._width // len(climbers)
            tries = [
                [*own, *(self._moves.near(f) for _ in range(count))]
                for (_, f), own in zip(climbers, hints, strict=True)
            ]
            scores, idle, done = self._scored(fixed for own in tries for fixed in own), idle + 1, done + 1
            for n, ((delay, base), own) in enumerate(zip(climbers, tries, strict=True)):
                better = sorted(
                    (f for f in dict.fromkeys(own) if scores.get(f, delay) < delay - BETTER), key=scores.__getitem__
                )
                hints[n] = list(_merged(base, better))[1:][-count:]
                if better:
                    climbers[n], idle = (scores[better[0]], better[0]), 0
            if done % _HALVING == 0:
                kept = sorted(range(len(climbers)), key=lambda n: climbers[n][0])[: (len(climbers) + 1) // 2]
                climbers, hints = [climbers[n] for n in kept], [hints[n] for n in kept]


def search_fixed_time(simulator: Simulator, best: Best, work: int) -> None:
    _Search(simulator, best, work).run()
