"""A checked road network, in vehicles, metres and time steps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

import networkx
import numpy as np

from cpfc.algebra.affine import Number
from cpfc.traffic.signals import Signal

Kind = Literal["cell-transmission", "dispersion-and-store", "store-and-forward"]
Series = tuple[Number, ...]  # a value for each step
ALL_TURNS = ""


@dataclass(frozen=True)
class Link:
    """`reach` is the distance that a vehicle covers in a step, and `jam` the vehicles in a metre of jam."""

    name: str
    start: str
    end: str
    length: Fraction
    lanes: int
    reach: Fraction
    capacity: Fraction
    jam: Fraction
    wave_ratio: Fraction
    initial: Fraction  # vehicles in a metre
    dispersion: Fraction
    demand: Series | None
    turns: Mapping[str, Fraction]
    priority: Fraction
    gives_way: Mapping[str, tuple[str, ...]]  # by turn, the links that go first

    @property
    def cells(self) -> int:
        return max(1, int(self.length / self.reach + Fraction(1, 2)))


@dataclass(frozen=True)
class Meter:
    """Rates are in vehicles an hour, and change every `period` steps."""

    link: str
    rates: Series  # one for each period
    min_rate: Fraction
    max_rate: Fraction
    period: int


@dataclass(frozen=True)
class Incident:
    link: str
    position: Fraction
    steps: range
    capacity: Fraction


@dataclass(frozen=True)
class Roads:
    name: str
    kind: Kind
    either_or: bool
    step: Fraction  # seconds
    steps: int
    links: Mapping[str, Link]
    signals: tuple[Signal, ...]
    meters: tuple[Meter, ...]
    incidents: tuple[Incident, ...]

    @cached_property
    def movements(self) -> networkx.DiGraph:
        """The links, with an edge wherever traffic turns from one into another."""
        graph = networkx.DiGraph()
        graph.add_nodes_from(self.links)
        graph.add_edges_from((link.name, onward) for link in self.links.values() for onward in link.turns)
        return graph

    @cached_property
    def signal_of(self) -> Mapping[str, int]:
        """For each link that a signal can stop, the number of that signal."""
        return {link: s for s, signal in enumerate(self.signals) for link in signal.phases_of}

    def together(self, one: str, other: str) -> bool:
        """Whether two links that end at one node can ever flow in the same step."""
        if one not in self.signal_of or other not in self.signal_of:
            return True
        signal = self.signals[self.signal_of[one]]
        return any(not signal.conflict(p, q) for p in signal.phases_of[one] for q in signal.phases_of[other])

    @cached_property
    def wanted(self) -> Mapping[str, float]:
        """The mean flow that the demand and the turns send to each link, in vehicles a step, whether or not it fits."""
        index = {name: number for number, name in enumerate(self.links)}
        entering = np.array([float(sum(link.demand or ())) / self.steps for link in self.links.values()])
        turns = [(index[own.name], index[n], float(c)) for own in self.links.values() for n, c in own.turns.items()]
        sources, targets, shares = (np.array([turn[k] for turn in turns], int if k < 2 else float) for k in range(3))
        flows = entering
        for _ in range(min(len(index) + 200, 2000)):  # on a loop, this only converges
            flows = entering + np.bincount(targets, shares * flows[sources], len(index))
        return dict(zip(index, flows.tolist(), strict=True))
