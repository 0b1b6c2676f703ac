"""Fixed-time plans: a signal's own timing laid on the steps, and a timing in whole steps read back as seconds."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, takewhile
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from cpfc.algebra.linear import Flags
from cpfc.traffic.signals import Signal


class Timing(NamedTuple):
    """In steps: for how long each phase is active, and when the cycle starts."""

    lengths: tuple[int, ...]
    offset: int


def cycle_of(signal: Signal, lengths: tuple[int, ...]) -> int:
    return sum(lengths[p] for barrier in signal.barriers for p in barrier[0])


def starts_of(signal: Signal) -> tuple[list[Fraction], Fraction]:
    """In seconds: when each phase starts within the cycle, and the cycle."""
    starts, clock = [Fraction(0)] * len(signal.phases), Fraction(0)
    for barrier in signal.barriers:
        for ring in barrier:
            times = list(accumulate((signal.phases[p].split for p in ring), initial=clock))
            for p, time in zip(ring, times, strict=False):
                starts[p] = time
        clock = times[-1]
    return starts, clock


def given_active(signal: Signal, steps: int) -> Flags:
    """Each phase starts at the nearest step, so the cycle keeps its true length. A clearance may start earlier."""
    (starts, cycle), step, length = starts_of(signal), signal.step, steps + signal.ahead
    rounds = range(-2, ceil(length * step / cycle) + 2)
    turns = sorted(
        ((begin := signal.offset % cycle + k * cycle + start), begin + phase.split, p)
        for k in rounds
        for p, (start, phase) in enumerate(zip(starts, signal.phases, strict=True))
    )
    at = {time: floor(time / step + Fraction(1, 2)) for begin, end, _ in turns for time in (begin, end)}
    for begin, end, p in reversed(turns):
        if not signal.phases[p].links:
            at[begin] = min(at[begin], at[end] - ceil((end - begin) / step))
    active = np.zeros((len(signal.phases), length), bool)
    for begin, end, p in turns:
        active[p, max(at[begin], 0) : max(at[end], 0)] = True
    return active


def active_of(signal: Signal, timing: Timing, steps: int) -> Flags:
    pattern, clock = np.zeros((len(signal.phases), cycle_of(signal, timing.lengths)), bool), 0
    for barrier in signal.barriers:
        for ring in barrier:
            end = clock
            for p in ring:
                pattern[p, end : (end := end + timing.lengths[p])] = True
        clock = end
    return pattern[:, (np.arange(steps + signal.ahead) - timing.offset) % clock]


def retimed(signal: Signal, timing: Timing) -> Signal:
    """The signal whose own plan is this timing."""
    phases = tuple(
        replace(phase, green=(length - phase.change) * signal.step + phase.spare)
        for phase, length in zip(signal.phases, timing.lengths, strict=True)
    )
    leading = takewhile(lambda p: not phases[p].links, signal.barriers[0][0])
    return replace(signal, phases=phases, offset=timing.offset * signal.step - sum(phases[p].spare for p in leading))
