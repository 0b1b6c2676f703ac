"""A checked road network, in vehicles, metres and time steps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import networkx

Kind = Literal["cell-transmission", "dispersion-and-store", "store-and-forward"]
Series = tuple[Fraction, ...]  # a value for each step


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

    @property
    def cells(self) -> int:
        return max(1, int(self.length / self.reach + Fraction(1, 2)))


@dataclass(frozen=True)
class Phase:
    name: str
    links: tuple[str, ...]
    green: int
    min_green: int
    max_green: int | None


@dataclass(frozen=True)
class Signal:
    """One phase is on at a time. As in the paper, it stays on during its yellow."""

    node: str
    phases: tuple[Phase, ...]
    yellow: int
    yellow_share: Fraction
    offset: int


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

    def movements(self) -> networkx.DiGraph:
        """The links, with an edge wherever traffic turns from one into another."""
        graph = networkx.DiGraph()
        graph.add_nodes_from(self.links)
        graph.add_edges_from((link.name, onward) for link in self.links.values() for onward in link.turns)
        return graph

    def phase_of(self) -> dict[str, tuple[Signal, Phase]]:
        return {link: (signal, phase) for signal in self.signals for phase in signal.phases for link in phase.links}
