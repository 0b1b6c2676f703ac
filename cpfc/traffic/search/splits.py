"""Shares a cycle among the phases of a signal, within their limits, and with its rings in step at each barrier."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from random import Random
from typing import NamedTuple

from cpfc.traffic.roads import Roads
from cpfc.traffic.signals import Barrier, Signal

Lengths = tuple[int, ...]


class Claim(NamedTuple):
    """On steps. Those beyond `lost` are shared by `weight`."""

    least: int
    most: float
    lost: float
    weight: float


def claims_of(roads: Roads, signal: Signal) -> list[Claim]:
    """By flow ratios, as Webster has it."""
    claims = []
    for phase, head in zip(signal.phases, signal.heads, strict=False):
        ratios = (roads.wanted[n] / float(roads.links[n].capacity) / len(signal.phases_of[n]) for n in phase.links)
        lost = float(phase.change - head.yellow * head.share) if phase.links else phase.least
        claims.append(Claim(phase.least, phase.most or inf, lost, max(ratios, default=0.0) + 1e-6))
    return claims


def joint(claims: Sequence[Claim], barrier: Barrier) -> Claim:
    rings = [Claim(*map(sum, zip(*(claims[p] for p in ring), strict=True))) for ring in barrier]
    critical = max(rings, key=lambda ring: ring.weight)
    return critical._replace(least=max(ring.least for ring in rings), most=min(ring.most for ring in rings))


def _shared(total: int, claims: Sequence[Claim]) -> list[int]:
    """As near to the total as the limits allow."""
    given = [claim.least for claim in claims]
    for _ in range(total - sum(given)):
        hungry = [((given[n] + 0.5 - own.lost) / own.weight, n) for n, own in enumerate(claims) if given[n] < own.most]
        if hungry:
            given[min(hungry)[1]] += 1
    return given


def fitted(signal: Signal, claims: Sequence[Claim], cycle: int) -> Lengths:
    lengths: dict[int, int] = {}
    totals = _shared(cycle, [joint(claims, barrier) for barrier in signal.barriers])
    for barrier, total in zip(signal.barriers, totals, strict=True):
        for ring in barrier:
            lengths.update(zip(ring, _shared(total, [claims[p] for p in ring]), strict=True))
    return tuple(lengths[p] for p in range(len(signal.phases)))


def _changed(signal: Signal, lengths: Lengths, rings: Barrier, change: int, random: Random) -> Lengths | None:
    """One phase of each ring gets a step more or less."""
    result = list(lengths)
    for ring in rings:
        able = [p for p in ring if signal.phases[p].least <= lengths[p] + change <= (signal.phases[p].most or inf)]
        if not able:
            return None
        result[random.choice(able)] += change
    return tuple(result)


def resized(signal: Signal, lengths: Lengths, change: int, random: Random) -> Lengths | None:
    """A cycle that is a step longer or shorter."""
    options = (
        _changed(signal, lengths, own, change, random) for own in random.sample(signal.barriers, len(signal.barriers))
    )
    return next(filter(None, options), None)


def shifted(signal: Signal, lengths: Lengths, random: Random) -> Lengths:
    """The same cycle, with a step moved within a ring or across a barrier."""
    if len(signal.barriers) > 1 and random.random() < 0.5:
        source, target = random.sample(signal.barriers, 2)
    else:
        source = target = (random.choice(random.choice(signal.barriers)),)
    less = _changed(signal, lengths, source, -1, random)
    return (less and _changed(signal, less, target, 1, random)) or lengths
