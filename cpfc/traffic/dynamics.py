"""One time step of a network, as uses of proved specs and linear balances.

A name like `n[3, t]` is a variable of the whole model. Both the model's text and the fast simulation
are made from this one description.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Interval
from cpfc.traffic.roads import ALL_TURNS, Link, Roads, Series

STOCKS = ("n", "waiting")  # the arrays that have a value after the last step too
_SATURATED = Fraction(1, 2)  # vehicles a second, for which `give_way.cpf` has a load of 1
_LEAST = {2: ("paper/min2", "Q1", "Q2"), 3: ("roads/cell", "n", "Q", "h"), 4: ("paper/min4", "n", "Q1", "Q2", "h")}


@dataclass(frozen=True)
class Use:
    """A spec under `specs/`. `given` binds its inputs and parameters, and `factors` those that multiply."""

    spec: str
    given: Mapping[str, Affine]
    output: str
    variable: str  # that the output is
    factors: tuple[tuple[str, Fraction], ...]
    remark: str


@dataclass(frozen=True)
class Cell:
    """A stock of vehicles. In the store models, only a link's last one is a queue."""

    link: str
    stock: str
    initial: Fraction
    inflow: list[Affine]
    outflow: list[Affine]
    delays: bool = True


@dataclass
class Dynamics:
    uses: list[Use] = field(default_factory=list)
    cells: dict[str, list[Cell]] = field(default_factory=dict)
    origins: dict[str, Cell] = field(default_factory=dict)
    data: dict[str, list[Series]] = field(default_factory=lambda: {"demand": [], "capacity": []})
    sizes: Counter[str] = field(default_factory=Counter)
    exits: list[Affine] = field(default_factory=list)
    bounds: dict[str, Interval] = field(default_factory=dict)  # what physics says of each variable
    openings: dict[str, list[Affine]] = field(default_factory=dict)  # what giving way lets a link send

    @property
    def stocks(self) -> list[Cell]:
        return [*(cell for cells in self.cells.values() for cell in cells), *self.origins.values()]

    @property
    def series(self) -> dict[str, Series]:
        return {f"{array}[{k}, t]": row for array, rows in self.data.items() for k, row in enumerate(rows)}

    @property
    def delayed(self) -> Affine:
        """The vehicles that do not move on in this step."""
        parts = [Affine.name(cell.stock) - Affine.sum(cell.outflow) for cell in self.stocks if cell.delays]
        return Affine.sum([*parts, *(flow for origin in self.origins.values() for flow in origin.inflow)])


def green(signal: int, head: int) -> str:
    """1 while one of its phases is active."""
    return f"green{signal}_{head}"


def lit(roads: Roads, signal: int, head: int) -> str:
    """1 while it is green or yellow."""
    return f"lit{signal}_{head}" if roads.signals[signal].heads[head].red else green(signal, head)


def yellow(signal: int, head: int) -> str:
    return f"yellow{signal}_{head}"


def rate(meter: int) -> str:
    return f"rate{meter}[period{meter}[t]]"


class Light(NamedTuple):
    lit: Affine
    yellow: Affine
    share: Fraction


class Builder(ABC):
    """What the models have in common."""

    def __init__(self, roads: Roads) -> None:
        self.roads, self.result = roads, Dynamics()
        self.rates = {m.link: Affine.name(rate(k)) * (roads.step / 3600) for k, m in enumerate(roads.meters)}
        self._capacities: dict[tuple[str, int | None], Affine] = {}
        self._sendings: dict[str, Affine] = {}

    def build(self) -> Dynamics:
        for link in self.roads.links.values():
            self.lay_out(link)
        for link in self.roads.links.values():
            self.connect(link)
        return self.result

    @abstractmethod
    def lay_out(self, link: Link) -> None: ...

    @abstractmethod
    def connect(self, link: Link) -> None: ...

    @abstractmethod
    def unhindered(self, link: Link) -> Affine:
        """What would leave the link if nothing were in its way."""

    def sending(self, link: Link) -> Affine:
        if link.name not in self._sendings:
            self._sendings[link.name] = self.unhindered(link)
        return self._sendings[link.name]

    def light(self, link: Link) -> Light | None:
        if (s := self.roads.signal_of.get(link.name)) is None:
            return None
        head = self.roads.signals[s].heads[h := self.roads.signals[s].head_of(link.name)]
        amber = Affine.name(f"{yellow(s, h)}[t]") if head.yellow else Affine()
        return Light(Affine.name(f"{lit(self.roads, s, h)}[t]"), amber, head.share)

    def openings(self, link: Link) -> list[Affine]:
        """For each turn that gives way, the most that the whole link can send, since those behind have to wait."""
        found = []
        for turn, names in link.gives_way.items():
            others = [self.roads.links[name] for name in names if self.roads.together(link.name, name)]
            if others:
                oncoming = Affine.sum(self.sending(other) * _going_first(other, link) for other in others)
                remark, load = f"{link.name} gives way", oncoming * (1 / (_SATURATED * self.roads.step))
                part = link.turns.get(turn, Fraction(1))
                room = link.capacity / link.lanes * max(1, round(part * link.lanes)) / part
                found.append(self.use("roads/give_way", remark, "share", "limit", load=load) * room)
        self.result.openings |= {link.name: found} if found else {}
        return found

    def variable(self, array: str, low: Fraction | None, high: Fraction | None = None) -> str:
        self.result.sizes[array] += 1
        self.result.bounds[name := f"{array}[{self.result.sizes[array] - 1}, t]"] = low, high
        return name

    def series(self, array: str, values: Series) -> Affine:
        if len(set(values)) == 1:
            return Affine.number(values[0])
        self.result.data[array].append(values)
        return Affine.name(f"{array}[{len(self.result.data[array]) - 1}, t]")

    def use(
        self,
        spec: str,
        remark: str,
        output: str,
        array: str = "flow",
        factors: Mapping[str, Fraction] | None = None,
        **given: Affine,
    ) -> Affine:
        name = self.variable(array, None if array == "room" else Fraction(0))
        self.result.uses.append(Use(spec, given, output, name, tuple((factors or {}).items()), remark))
        return Affine.name(name)

    def least(self, remark: str, array: str, *values: Affine) -> Affine:
        if len(values) == 1:
            return values[0]
        if len(values) > 4:
            return self.least(
                remark, array, *values[4:], self.least(remark, array.replace("flow", "limit"), *values[:4])
            )
        spec, *names = _LEAST[len(values)]
        return self.use(spec, remark, "q", array, None, **dict(zip(names, values, strict=True)))

    def capacity(self, link: Link, cell: int | None) -> Affine:
        """Of one cell, or of the whole link, with its incidents."""
        if (link.name, cell) not in self._capacities:
            incidents = [
                incident
                for incident in self.roads.incidents
                if incident.link == link.name
                and cell in (None, min(link.cells - 1, int(incident.position / link.length * link.cells)))
            ]
            steps = range(self.roads.steps if incidents else 1)
            values = tuple(min([link.capacity, *(i.capacity for i in incidents if t in i.steps)]) for t in steps)
            self._capacities[link.name, cell] = self.series("capacity", values)
        return self._capacities[link.name, cell]

    def metered(self, link: Link, capacity: Affine) -> Affine:
        if link.name not in self.rates:
            return capacity
        return self.least(f"the meter on {link.name}", "limit", capacity, self.rates[link.name])

    def cell(self, link: Link, vehicles: Fraction, most: Fraction, delays: bool = True) -> Cell:
        cell = Cell(link.name, self.variable("n", Fraction(0), most), vehicles, [], [], delays)
        self.result.cells.setdefault(link.name, []).append(cell)
        return cell

    def move(self, flow: Affine, source: Cell, target: Cell | None) -> None:
        source.outflow.append(flow)
        (target.inflow if target else self.result.exits).append(flow)

    def leave(self, link: Link, flow: Affine) -> None:
        cells = self.result.cells
        for name, share in link.turns.items():
            self.move(flow * share, cells[link.name][-1], cells[name][0])
        if not link.turns:
            self.move(flow, cells[link.name][-1], None)

    def enter(self, link: Link, capacity: Affine, room: Affine) -> None:
        """Demand that finds no room waits outside."""
        if link.demand is not None:
            demand = self.series("demand", link.demand)
            waiting = self.variable("waiting", Fraction(0), Fraction(sum(link.demand)))
            origin = self.result.origins[link.name] = Cell(link.name, waiting, Fraction(0), [demand], [])
            flow = self.least(f"into {link.name}", "flow", Affine.name(origin.stock) + demand, capacity, room)
            self.move(flow, origin, self.result.cells[link.name][0])


def _going_first(other: Link, link: Link) -> Fraction:
    """The share of the other link's traffic that does not itself give way to this one."""
    waiting = (turn for turn, names in other.gives_way.items() if link.name in names and turn != ALL_TURNS)
    return 1 - sum((other.turns[turn] for turn in waiting), Fraction(0))
