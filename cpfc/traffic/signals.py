"""A signal controller: phases in rings, barriers that the rings cross together, and the heads that drivers see.

A phase is *active* from the start of its green to the end of its all-red. Each ring has one active phase at a time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpfc.algebra.linear import Flags

RED, GREEN, YELLOW = range(3)
COLOURS = ("red", "green", "yellow")
Colours = NDArray[np.int8]  # by head and step
Barrier = tuple[tuple[int, ...], ...]  # for each ring that has any, its phases before the barrier


@dataclass(frozen=True)
class Phase:
    """One with no links is a *clearance*. Yellow and all-red are rounded up to steps; `spare` is the green in that."""

    name: str
    links: tuple[str, ...]
    ring: int
    barrier: int
    green: Fraction  # seconds, like the next three
    yellow: Fraction
    all_red: Fraction
    spare: Fraction
    yellow_steps: int
    red_steps: int
    least: int  # steps for which it is active, in an optimised plan
    most: int | None

    @property
    def split(self) -> Fraction:
        return self.green + self.yellow + self.all_red

    @property
    def change(self) -> int:
        return self.yellow_steps + self.red_steps


@dataclass(frozen=True)
class Head:
    """It shows one phase, or is an *overlap* of several. `share` is the capacity that a queue keeps in its yellow."""

    name: str
    phases: tuple[int, ...]
    yellow: int
    red: int
    share: Fraction


@dataclass(frozen=True)
class Signal:
    node: str
    phases: tuple[Phase, ...]
    yellow_share: Fraction
    offset: Fraction  # seconds
    step: Fraction

    @cached_property
    def barriers(self) -> tuple[Barrier, ...]:
        found: dict[int, dict[int, list[int]]] = {}
        for p, phase in sorted(enumerate(self.phases), key=lambda own: (own[1].barrier, own[1].ring)):
            found.setdefault(phase.barrier, {}).setdefault(phase.ring, []).append(p)
        return tuple(tuple(map(tuple, rings.values())) for rings in found.values())

    @property
    def overstays(self) -> bool:
        """Whether its own timing keeps a phase waiting at a barrier, a step or more past its maximum."""
        return any(p.most and p.green - p.spare >= (p.most - p.change + 1) * self.step for p in self.phases if p.links)

    def ring_of(self, p: int) -> list[int]:
        groups = (group for barrier in self.barriers for group in barrier)
        return [q for group in groups for q in group if self.phases[q].ring == self.phases[p].ring]

    def before(self, p: int) -> int:
        ring = self.ring_of(p)
        return ring[ring.index(p) - 1]

    def conflict(self, p: int, q: int) -> bool:
        one, other = self.phases[p], self.phases[q]
        return p != q and (one.ring == other.ring or one.barrier != other.barrier)

    @cached_property
    def phases_of(self) -> Mapping[str, tuple[int, ...]]:
        links = dict.fromkeys(link for phase in self.phases for link in phase.links)
        return {link: tuple(p for p, phase in enumerate(self.phases) if link in phase.links) for link in links}

    @cached_property
    def heads(self) -> tuple[Head, ...]:
        """One for each phase, and then the overlaps."""
        return tuple(map(self._head, dict.fromkeys([*zip(range(len(self.phases))), *self.phases_of.values()])))

    def due_in_yellow(self, phase: Phase) -> Fraction:
        """The seconds of full flow that its yellow stands for, with the green that rounding hid."""
        return phase.spare + self.yellow_share * phase.yellow

    def _head(self, numbers: tuple[int, ...]) -> Head:
        own = [self.phases[p] for p in numbers]
        yellow, red = max(phase.yellow_steps for phase in own), max(phase.red_steps for phase in own)
        kept = min(map(self.due_in_yellow, own))
        share = min(Fraction(1), kept / (yellow * self.step)) if yellow else self.yellow_share
        return Head("+".join(phase.name for phase in own), numbers, yellow, red, share)

    def head_of(self, link: str) -> int:
        return next(h for h, head in enumerate(self.heads) if head.phases == self.phases_of[link])

    @cached_property
    def ahead(self) -> int:
        """The steps by which a plan runs past the end, so that its last colours are known."""
        return max(head.yellow + head.red for head in self.heads)

    def colours(self, active: Flags) -> Colours:
        """`active` is by phase and step, after any other axes. A head is red as its phases end, and yellow before."""
        steps, rows = active.shape[-1] - self.ahead, list[Any]()
        for head in self.heads:
            on = np.asarray(active[..., head.phases, :].any(axis=-2))
            lit = stays = on[..., :steps]
            for later in range(1, head.red + head.yellow + 1):
                stays = stays & on[..., later : later + steps]
                lit = stays if later == head.red else lit
            rows.append(YELLOW * lit.astype(np.int8) - stays)
        return np.stack(rows, axis=-2)
