"""Lays out the links between junctions.

An approach is one link that branches into its lane groups. Where the counts at its two ends differ, a link at its
start takes the surplus away, or brings in what is missing.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import ceil
from typing import Any, NamedTuple

from cpfc.errors import InputError
from cpfc.traffic.utdf.approaches import OPPOSITE, Approach, Group
from cpfc.traffic.utdf.remarks import Remarks
from cpfc.traffic.utdf.sheet import Sheet

Table = dict[str, Any]
_FOOT, _MILE = Fraction("0.3048"), Fraction("1.609344")
_BAY = 200  # metres
_BALANCED = 1  # vehicles an hour


class _Road(NamedTuple):
    """It leaves `origin` towards the node `hop`, and may pass bends."""

    origin: str
    hop: str
    length: Fraction
    speed: Fraction


def group_name(approach: Approach, group: Group) -> str:
    return f"{approach.node} {group.column}"


def _shares(flows: Mapping[str, Fraction]) -> dict[str, Fraction]:
    """To six decimals, and adding up to 1. With no flow, all goes the first way."""
    total, most = sum(flows.values()), max(flows, key=flows.__getitem__)
    shares = {name: round(flow / total, 6) for name, flow in flows.items() if flow}
    return shares | {most: 1 - sum((share for name, share in shares.items() if name != most), Fraction(0))}


class Streets:
    def __init__(
        self, sheet: Sheet, junctions: Mapping[str, Sequence[Approach]], step: Fraction, remarks: Remarks
    ) -> None:
        self._sheet, self._junctions, self._step, self._remarks = sheet, junctions, step, remarks
        is_metric = bool(sheet.of("Network").number("Metric", "DATA"))
        self._metre, self._kilometre = (Fraction(1), Fraction(1)) if is_metric else (_FOOT, _MILE)
        spacing = (sheet.of("Network").number("vehLength", "DATA") or 0) * self._metre
        self._jam = round(1000 / (spacing if 2 <= spacing <= 50 else Fraction("7.6")))
        self._approaches = [approach for own in junctions.values() for approach in own]
        self._roads = {approach: self._road(approach) for approach in self._approaches}
        self._sent, self._widths = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        for approach, group in ((own, group) for own in self._approaches for group in own.groups):
            for own in group.movements:
                self._sent[approach.node, own.to] += int(10 * own.flow)
                self._widths[approach.node, own.to] = max(self._widths[approach.node, own.to], group.lanes)
        self._entries = {road[:2]: self._entry(approach) for approach, road in self._roads.items()}

    def _link_column(self, node: str, behind: str) -> str | None:
        links = self._sheet.of("Links", node)
        return next((column for column in links.cells("Up ID") if links.node("Up ID", column) == behind), None)

    def _measured(self, node: str, behind: str) -> tuple[Fraction, Fraction] | None:
        links, column = self._sheet.of("Links", node), self._link_column(node, behind)
        if (
            not column
            or not (length := links.number("Distance", column))
            or not (speed := links.number("Speed", column))
        ):
            return None
        return length * self._metre, max(round(speed * self._kilometre, 1), Fraction(5))

    def _road(self, approach: Approach) -> _Road:
        node, behind, length, time, seen = approach.node, approach.behind, Fraction(0), Fraction(0), {approach.node}
        while True:
            if not (measured := self._measured(node, behind)):
                cause = f"[Links] has no distance and speed from node {behind} to node {node}"
                raise InputError(cause, self._sheet.of("Lanes", approach.node).place("Up Node"), "fill them in")
            length, time, links = (
                length + measured[0],
                time + measured[0] / measured[1],
                self._sheet.of("Links", behind),
            )
            further = {links.node("Up ID", column) for column in links.cells("Up ID")} - {node}
            if behind in self._junctions or behind in seen or len(further) != 1:
                return _Road(behind, node, length, round(length / time, 1))
            seen.add(behind)
            node, behind = behind, further.pop()

    def _arriving(self, approach: Approach) -> Fraction:
        return Fraction(self._sent[self._roads[approach][:2]], 10)

    def _is_balanced(self, approach: Approach) -> bool:
        return abs(self._arriving(approach) - approach.flow) <= _BALANCED

    def _entry(self, approach: Approach) -> str:
        """The link that the junction behind feeds."""
        is_whole = self._is_balanced(approach) or not self._arriving(approach)
        return approach.name if is_whole else f"{approach.name} start"

    def _reach(self, speed: Fraction) -> Fraction:
        return speed * self._step * Fraction(1000, 3600)

    def _link(
        self, name: str, ends: tuple[str, str], cells: int, speed: Fraction, lanes: int, capacity: Fraction
    ) -> Table:
        table: Table = {"name": name, "from": ends[0], "to": ends[1], "length": round(cells * self._reach(speed), 2)}
        table |= {"lanes": lanes, "speed": speed, "capacity": max(round(capacity), 1), "jam_density": self._jam}
        return table | ({"wave_speed": speed} if 2 * table["capacity"] > self._jam * speed else {})

    def _bay(self, approach: Approach) -> Fraction:
        """All of its lane groups begin at one place."""
        lengths = {group.storage for group in approach.groups if not group.column.endswith("T")}
        if None in lengths and self._roads[approach].length > _BAY:
            self._remarks.add("assumed", f"a turn lane with no storage length is {_BAY} m long", approach.name)
        elif len(lengths) > 1:
            self._remarks.add("assumed", "an approach's turn bays are as long as its longest", approach.name)
        return max((Fraction(_BAY) if own is None else own * self._metre for own in lengths), default=Fraction(0))

    def _onward(self, node: str, to: str) -> str:
        return self._entries.get((node, to), f"{node} to {to}")

    def _giving_way(self, approach: Approach, group: Group, is_signalled: bool) -> Any:
        """Left turns give way to those who come towards them, and without a signal, all do to the busiest street."""
        sides, node = self._junctions[approach.node], approach.node
        busiest = max(sides, key=lambda own: own.flow).direction
        main = [own for own in sides if own.direction in (busiest, OPPOSITE[busiest])]
        if not is_signalled and approach not in main:
            return [group_name(own, other) for own in main for other in own.groups]
        facing = (own for own in sides if own.direction == OPPOSITE[approach.direction])
        oncoming = [group_name(own, o) for own in facing for o in own.groups if any(m.side >= 0 for m in o.movements)]
        lefts = {self._onward(node, own.to): oncoming for own in group.movements if own.side < 0 and own.flow}
        return lefts if lefts and oncoming else []

    def _stop_line(self, approach: Approach, start: str, cells: int, is_signalled: bool) -> Iterator[Table]:
        for group in approach.groups:
            flows = Counter[str]()
            for movement in group.movements:
                flows[self._onward(approach.node, movement.to)] += int(10 * movement.flow)
            speed, capacity = self._roads[approach].speed, group.saturation / group.lanes
            table = self._link(group_name(approach, group), (start, approach.node), cells, speed, group.lanes, capacity)
            turns = _shares({name: Fraction(flow) for name, flow in flows.items()})
            yield table | {"turns": turns, "gives_way": self._giving_way(approach, group, is_signalled)}

    def _balancing(self, approach: Approach, lanes: int, capacity: Fraction) -> Iterator[Table]:
        road, arriving, name = self._roads[approach], self._arriving(approach), approach.name
        gain, here = approach.flow - arriving, f"{name} mid-block"
        what = "counts differ between junctions, so vehicles an hour join or leave mid-block"
        self._remarks.add("unbalanced", what, f"{name} {float(gain):+,.0f}", float(abs(gain)))
        turns = _shares({name: approach.flow, f"{name} leaving": max(-gain, Fraction(0))})
        yield self._link(f"{name} start", (road.origin, here), 1, road.speed, lanes, capacity) | {"turns": turns}
        if gain < 0:
            yield self._link(f"{name} leaving", (here, f"{name} away"), 1, road.speed, lanes, capacity) | {"turns": {}}
        else:
            own = min(ceil(gain / capacity), lanes)
            joining = self._link(f"{name} joining", (f"{name} sides", here), 1, road.speed, own, capacity)
            yield joining | {"demand": gain, "turns": {name: 1}}

    def _approach(self, approach: Approach, is_signalled: bool) -> Iterator[Table]:
        road, groups, reach = self._roads[approach], approach.groups, self._reach(self._roads[approach].speed)
        whole = [group for group in groups if group.storage is None] or groups
        lanes = sum(group.lanes for group in whole)
        capacity = max(group.saturation / group.lanes for group in whole)
        start, cells = road.origin, round(road.length / reach)
        if self._entry(approach) != approach.name:
            yield from self._balancing(approach, lanes, capacity)
            start, cells = f"{approach.name} mid-block", cells - 1
        bay, split = max(1, min(round(self._bay(approach) / reach), cells - 1)), f"{approach.name} lanes"
        table = self._link(approach.name, (start, split), max(1, cells - bay), road.speed, lanes, capacity)
        table |= {"demand": approach.flow} if approach.flow and not self._arriving(approach) else {}
        yield table | {"turns": _shares({group_name(approach, group): group.flow for group in groups})}
        yield from self._stop_line(approach, split, bay, is_signalled)

    def _exit(self, node: str, to: str) -> Table:
        """It only takes the traffic away, so it is short and has room for all."""
        speed = (self._measured(to, node) or self._measured(node, to) or (0, Fraction(50)))[1]
        lanes = self._widths[node, to] + 1
        return self._link(f"{node} to {to}", (node, f"{to} out"), 1, speed, lanes, Fraction(1900)) | {"turns": {}}

    def links(self, signalled: Mapping[str, bool]) -> list[Table]:
        tables = [table for own in self._approaches for table in self._approach(own, signalled[own.node])]
        tables += [self._exit(*ends) for ends in self._sent if ends not in self._entries]
        sources = {table["name"] for table in tables if "demand" in table}
        fed = {name for table in tables for name in table["turns"]} - sources
        for table in tables:
            if not sources.isdisjoint(table["turns"]):  # a turn that nobody takes
                table["turns"] = {}
            if table["name"] not in fed:
                table.setdefault("demand", 0)
        return tables
