"""What a free plan must obey, as linear rules on "this phase is active at this step".

The model's graph, its text and the search for a plan all take their rules from here.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cpfc.algebra.linear import Flags
from cpfc.traffic.signals import Signal


class Remainder(NamedTuple):
    """A phase that is no choice: it is `constant` plus these multiples of other phases."""

    phase: int
    constant: int
    terms: tuple[tuple[int, int], ...]


class Limit(NamedTuple):
    """At every step, these multiples of phases, each so many steps later, add up to at most `bound`."""

    what: str
    terms: tuple[tuple[int, int, int], ...]
    bound: int

    @property
    def reach(self) -> int:
        return max(later for _, _, later in self.terms)


def remainders(signal: Signal) -> list[Remainder]:
    """One barrier is served at a time, and all of its rings with it."""
    *others, last = (p for barrier in signal.barriers for p in barrier[0])
    found = [Remainder(last, 1, tuple((-1, p) for p in others))]
    for first, *rings in signal.barriers:
        found += [Remainder(ring[-1], 0, (*((1, p) for p in first), *((-1, p) for p in ring[:-1]))) for ring in rings]
    return found


def _limits(signal: Signal, length: int) -> Iterator[Limit]:
    for p, phase in enumerate(signal.phases):
        for later in range(2, min(phase.least + 1, length)):
            yield Limit("a minimum green", ((1, p, 1), (-1, p, 0), (-1, p, later)), 0)
        if phase.most is not None and phase.most < length:
            yield Limit("a maximum green", tuple((1, p, later) for later in range(phase.most + 1)), phase.most)
        if not phase.links and (before := signal.before(p)) != p and length > 1:
            yield Limit("a clearance follows its phase", ((1, before, 0), (-1, before, 1), (-1, p, 1)), 0)
            yield Limit("a clearance follows no other phase", ((1, p, 1), (-1, p, 0), (-1, before, 0)), 0)


@lru_cache(maxsize=1024)
def limits(signal: Signal, length: int) -> tuple[Limit, ...]:
    """For a plan of so many steps."""
    return tuple(_limits(signal, length))


def obeys(signal: Signal, active: Flags) -> Flags:
    """`active` is by phase and step, after any other axes."""
    length, on = active.shape[-1], active.astype(np.int8 if active.shape[-1] < 100 else np.int16)
    result = np.ones(active.shape[:-2], bool)
    for rest in remainders(signal):
        result &= np.all(
            on[..., rest.phase, :] == rest.constant + sum(c * on[..., p, :] for c, p in rest.terms), axis=-1
        )
    for limit in limits(signal, length):
        count = length - limit.reach
        total = np.zeros((*active.shape[:-2], count), np.int32 if limit.bound > 30_000 else on.dtype)
        for c, p, later in limit.terms:
            (np.add if c > 0 else np.subtract)(total, on[..., p, later : later + count], out=total)
        result &= total.max(axis=-1) <= limit.bound
    return result
