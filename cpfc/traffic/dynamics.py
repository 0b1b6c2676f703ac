"""One time step of a network, as uses of the paper's specs and linear balances.

A name like `n[3, t]` is a variable of the whole model. Both the model's text and the fast simulation
are made from this one description.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from cpfc.algebra.affine import Affine
from cpfc.traffic.reader import take_turns
from cpfc.traffic.roads import Link, Roads, Series

_SHORTEST_TRIP = Fraction(4, 5)  # Robertson's share of the mean travel time
_ONE = Affine.number(1)


@dataclass(frozen=True)
class Use:
    """A spec of `specs/paper`. `given` binds its inputs and parameters, and `factors` those that multiply."""

    spec: str
    given: Mapping[str, Affine]
    outputs: Mapping[str, str]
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

    @property
    def stocks(self) -> list[Cell]:
        return [*(cell for cells in self.cells.values() for cell in cells), *self.origins.values()]

    @property
    def delayed(self) -> Affine:
        """The vehicles that do not move on in this step."""
        parts = [Affine.name(cell.stock) - Affine.sum(cell.outflow) for cell in self.stocks if cell.delays]
        return Affine.sum([*parts, *(flow for origin in self.origins.values() for flow in origin.inflow)])


def green(signal: int, phase: int) -> str:
    return f"green{signal}_{phase}"


def yellow(signal: int, phase: int) -> str:
    return f"yellow{signal}_{phase}"


def rate(meter: int) -> str:
    return f"rate{meter}[period{meter}[t]]"


def dynamics_of(roads: Roads) -> Dynamics:
    builder = _CellTransmission(roads) if roads.kind == "cell-transmission" else _Stores(roads)
    for link in roads.links.values():
        builder.lay_out(link)
    for link in roads.links.values():
        builder.connect(link)
    return builder.result


class _Builder:
    def __init__(self, roads: Roads) -> None:
        self.roads, self.result, self.movements = roads, Dynamics(), roads.movements()
        self.phases = roads.phase_of()
        self.lights = {
            link: (
                Affine.name(f"{green(s, p)}[t]"),
                Affine.name(f"{yellow(s, p)}[t]") if signal.yellow else Affine(),
                signal,
            )
            for s, signal in enumerate(roads.signals)
            for p, phase in enumerate(signal.phases)
            for link in phase.links
        }
        self.rates = {m.link: Affine.name(rate(k)) * (roads.step / 3600) for k, m in enumerate(roads.meters)}
        self._capacities: dict[tuple[str, int | None], Affine] = {}

    def variable(self, array: str) -> str:
        self.result.sizes[array] += 1
        return f"{array}[{self.result.sizes[array] - 1}, t]"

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
        name = self.variable(array)
        self.result.uses.append(Use(spec, given, {output: name}, tuple((factors or {}).items()), remark))
        return Affine.name(name)

    def least(self, remark: str, array: str, *values: Affine) -> Affine:
        names = {2: ("Q1", "Q2"), 3: ("n", "Q", "h"), 4: ("n", "Q1", "Q2", "h")}[len(values)]
        return self.use(f"min{len(values)}", remark, "q", array, None, **dict(zip(names, values, strict=True)))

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

    def cell(self, link: Link, vehicles: Fraction, delays: bool = True) -> Cell:
        cell = Cell(link.name, self.variable("n"), vehicles, [], [], delays)
        self.result.cells.setdefault(link.name, []).append(cell)
        return cell

    def move(self, flow: Affine, source: Cell, target: Cell | None) -> None:
        source.outflow.append(flow)
        (target.inflow if target else self.result.exits).append(flow)

    def enter(self, link: Link, capacity: Affine, room: Affine) -> None:
        """Demand that finds no room waits outside."""
        if link.demand is not None:
            demand = self.series("demand", link.demand)
            origin = self.result.origins[link.name] = Cell(
                link.name, self.variable("waiting"), Fraction(0), [demand], []
            )
            flow = self.least(f"into {link.name}", "flow", Affine.name(origin.stock) + demand, capacity, room)
            self.move(flow, origin, self.result.cells[link.name][0])


class _CellTransmission(_Builder):
    """Section 5 of the paper."""

    def lay_out(self, link: Link) -> None:
        for _ in range(link.cells):
            self.cell(link, link.initial * link.reach)

    def _space(self, link: Link, cell: int) -> Affine:
        return -Affine.name(self.result.cells[link.name][cell].stock) + link.jam * link.reach

    def _receiving(self, link: Link) -> Affine:
        return self.least(
            f"room in {link.name}", "limit", self.capacity(link, 0), self._space(link, 0) * link.wave_ratio
        )

    def _discharge(self, link: Link) -> Affine:
        """The capacity of the link's last cell, under its meter and its signal: functions (18) and (20)."""
        capacity = self.metered(link, self.capacity(link, link.cells - 1))
        if link.name not in self.lights:
            return capacity
        on, amber, signal = self.lights[link.name]
        remark, stock = f"the signal on {link.name}", Affine.name(self.result.cells[link.name][-1].stock)
        if not signal.yellow:
            return self.use("cell_2band", remark, "Q", "limit", green=on, qmax=capacity)
        share = {"pi": signal.yellow_share}
        return self.use("cell_3band", remark, "Q", "limit", share, n=stock, green=on, yellow=amber, qmax=capacity)

    def _ordinary(self, source: Cell, capacity: Affine, link: Link, cell: int) -> None:
        """Function (16), or (8b) with the either-or wave ratio."""
        target, remark = self.result.cells[link.name][cell], f"{link.name}, into cell {cell}"
        stock, onward, space = Affine.name(source.stock), self.capacity(link, cell), self._space(link, cell)
        if not self.roads.either_or:
            flow = self.least(remark, "flow", stock, *dict.fromkeys([capacity, onward]), space * link.wave_ratio)
        else:
            both = capacity if capacity == onward else self.least(remark, "limit", capacity, onward)
            given = {"n": stock, "Q": both, "N": Affine.number(space.constant), "m": Affine.name(target.stock)}
            flow = self.use("wave_ratio", remark, "q", "flow", {"ratio": link.wave_ratio}, **given)
        self.move(flow, source, target)

    def _sending(self, link: Link) -> Affine:
        stock = Affine.name(self.result.cells[link.name][-1].stock)
        return self.least(f"out of {link.name}", "limit" if link.turns else "flow", stock, self._discharge(link))

    def _merging(self, name: str) -> list[str]:
        feeders = list(self.movements.predecessors(name))
        return feeders if len(feeders) > 1 and not take_turns(feeders, self.phases) else []

    def connect(self, link: Link) -> None:
        links, cells = self.roads.links, self.result.cells
        own = cells[link.name]
        self.enter(link, self.capacity(link, 0), self._space(link, 0) * link.wave_ratio)
        if feeders := [links[name] for name in self._merging(link.name)]:
            self._merge(feeders[0], feeders[1], link)
        for cell in range(1, link.cells):
            self._ordinary(own[cell - 1], self.capacity(link, cell - 1), link, cell)
        onward = [links[name] for name in link.turns]
        if not onward:
            self.move(self._sending(link), own[-1], None)
        elif len(onward) > 1:
            self._diverge(link, onward)
        elif not self._merging(onward[0].name):
            self._ordinary(own[-1], self._discharge(link), onward[0], 0)

    def _merge(self, first: Link, second: Link, link: Link) -> None:
        """Function (22)."""
        given = {"S1": self._sending(first), "S2": self._sending(second), "R": self._receiving(link)}
        flows = {name: self.variable("flow") for name in ("f1", "f2")}
        share = (("rho", first.priority / (first.priority + second.priority)),)
        self.result.uses.append(Use("merge_both", given, flows, share, f"the merge into {link.name}"))
        for feeder, flow in zip((first, second), flows.values(), strict=True):
            self.move(Affine.name(flow), self.result.cells[feeder.name][-1], self.result.cells[link.name][0])

    def _diverge(self, link: Link, onward: list[Link]) -> None:
        """Functions (27): first in, first out."""
        sending, rooms, remark = (
            self._sending(link),
            [self._receiving(other) for other in onward],
            f"the diverge of {link.name}",
        )
        if len(onward) == 2:
            names = {name: self.variable("limit" if name == "f" else "flow") for name in ("f", "f1", "f2")}
            share = (("share", link.turns[onward[0].name]),)
            self.result.uses.append(
                Use("diverge", {"S": sending, "R1": rooms[0], "R2": rooms[1]}, names, share, remark)
            )
            flows = [Affine.name(names["f1"]), Affine.name(names["f2"])]
        else:
            limits = (room * (1 / share) for room, share in zip(rooms, link.turns.values(), strict=True))
            total = self.least(remark, "flow", sending, *limits)
            flows = [total * share for share in link.turns.values()]
        for other, flow in zip(onward, flows, strict=True):
            self.move(flow, self.result.cells[link.name][-1], self.result.cells[other.name][0])


class _Stores(_Builder):
    """Section 4: vehicles travel for a fixed time, may disperse, and are then stored at the stop line."""

    def lay_out(self, link: Link) -> None:
        trip, count, leaving = link.length / link.reach, link.cells, list[Fraction]()
        if self.roads.kind == "dispersion-and-store":
            count = max(2, int(_SHORTEST_TRIP * trip + Fraction(1, 2)))
            leaving = [1 / (1 + link.dispersion * _SHORTEST_TRIP * trip)]
        leaving = [Fraction(1)] * (count - 1 - len(leaving)) + leaving
        cells = [self.cell(link, link.initial * link.length / count, k == count - 1) for k in range(count)]
        for share, source, target in zip(leaving, cells, cells[1:], strict=False):
            self.move(Affine.name(source.stock) * share, source, target)

    def _space(self, link: Link) -> Affine:
        return -Affine.sum(Affine.name(cell.stock) for cell in self.result.cells[link.name]) + link.jam * link.length

    def connect(self, link: Link) -> None:
        """Sentence (3), with the de facto red of rule (5) where a link follows."""
        self.enter(link, Affine.number(link.capacity), self._space(link))
        store, onward = self.result.cells[link.name][-1], [self.roads.links[name] for name in link.turns]
        on, amber, signal = self.lights.get(link.name, (_ONE, Affine(), None))
        given = {"x": Affine.name(store.stock), "green": on, "yellow": amber}
        given["qmax"] = self.metered(link, self.capacity(link, None))
        if onward:
            # The spec tests `downstream <= room - qmax`. With no room, `downstream` is minus the least space.
            spaces = [self._space(other) for other in onward]
            space = spaces[0] if len(spaces) == 1 else self.least(f"room after {link.name}", "limit", *spaces)
            given |= {"downstream": -space, "room": Affine()}
        share = {"pi": signal.yellow_share if signal else Fraction(1)}
        flow = self.use(
            "storage_spillback" if onward else "storage_3band", f"out of {link.name}", "q", "flow", share, **given
        )
        for other in onward:
            self.move(flow * link.turns[other.name], store, self.result.cells[other.name][0])
        if not onward:
            self.move(flow, store, None)
