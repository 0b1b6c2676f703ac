"""The `[Lanes]` of a junction: its approaches, their lane groups, and the movements in those."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from cpfc.errors import InputError
from cpfc.traffic.utdf.remarks import Remarks
from cpfc.traffic.utdf.sheet import Records

OPPOSITE = {a: b for pair in (("NB", "SB"), ("EB", "WB"), ("NE", "SW"), ("NW", "SE")) for a, b in (pair, pair[::-1])}
_TURNS = ("U", "L2", "L", "T", "R", "R2")  # from left to right
_COLUMN = re.compile(f"({'|'.join(OPPOSITE)})({'|'.join(_TURNS)})")
_PHASES = [f"{kind}{number}" for kind in ("Phase", "PermPhase") for number in range(1, 5)]
_UNCONTROLLED, _SATURATION = "-1", 1800


class Movement(NamedTuple):
    column: str
    to: str
    flow: Fraction  # vehicles an hour, in the peak 15 minutes

    @property
    def side(self) -> int:
        """Below 0 for a turn to the left."""
        return _TURNS.index(self.column[2:]) - _TURNS.index("T")


class Group(NamedTuple):
    column: str
    lanes: int
    saturation: Fraction  # of all its lanes
    storage: Fraction | None  # in the file's unit; None if it runs the whole way
    phases: tuple[str, ...]
    movements: tuple[Movement, ...]

    @property
    def flow(self) -> Fraction:
        return sum((movement.flow for movement in self.movements), Fraction(0))


class Approach(NamedTuple):
    node: str
    direction: str
    behind: str  # the node that it comes from
    groups: tuple[Group, ...]

    @property
    def name(self) -> str:
        return f"{self.node} {self.direction}"

    @property
    def flow(self) -> Fraction:
        return sum((group.flow for group in self.groups), Fraction(0))


def _movement(lanes: Records, column: str) -> Movement:
    volume = lanes.number("Volume", column, 0) * lanes.number("Growth", column, 100) / 100
    if not Fraction(1, 4) <= (factor := lanes.number("PHF", column, 1) or Fraction(1)) <= 1:
        raise InputError(f"the peak hour factor of {column} is not from 0.25 to 1", lanes.place("PHF"), "correct it")
    return Movement(column, lanes.node("Dest Node", column), Fraction(round(10 * volume / factor), 10))


def _group(lanes: Records, own: Movement, movements: Sequence[Movement]) -> Group:
    count = max(1, round(lanes.number("Lanes", own.column, 1)))
    listed = ([lanes.node(name, movement.column) for name in _PHASES] for movement in (own, *movements))
    phases = next(filter(None, ([phase for phase in found if phase not in ("", "0")] for found in listed)), [])
    saturation = lanes.number("SatFlow", own.column) or count * (lanes.number("IdealFlow", own.column) or _SATURATION)
    storage = lanes.number("Storage", own.column) or None
    return Group(own.column, count, Fraction(saturation), storage, tuple(dict.fromkeys(phases)), tuple(movements))


def _groups(lanes: Records, movements: Sequence[Movement]) -> Iterator[Group]:
    """A movement with no lane of its own uses the nearest, and of two as near the one towards the middle."""
    owners = [own for own in movements if lanes.number("Lanes", own.column, 0)] or movements[:1]
    nearest = {own: min(owners, key=lambda o: (abs(o.side - own.side), abs(o.side))) for own in movements}
    for owner in owners:
        yield _group(lanes, owner, [own for own in movements if nearest[own] == owner])


def is_controlled(group: Group) -> bool:
    return bool(group.phases) and _UNCONTROLLED not in group.phases


def approaches_of(node: str, lanes: Records, remarks: Remarks) -> list[Approach]:
    columns = [column for column in lanes.cells("Up Node") if _COLUMN.fullmatch(column)]
    movements = [own for own in (_movement(lanes, column) for column in columns) if own.to]
    for column in set(filter(_COLUMN.fullmatch, lanes.cells("Volume"))) - {own.column for own in movements}:
        if lanes.number("Volume", column):
            raise InputError(
                f"{column} has a volume, but no Up Node or Dest Node", lanes.place("Volume"), "fill them in"
            )
    found = []
    for direction in dict.fromkeys(own.column[:2] for own in movements):
        own = [movement for movement in movements if movement.column.startswith(direction)]
        found.append(Approach(node, direction, lanes.node("Up Node", own[0].column), tuple(_groups(lanes, own))))
    for group in (group for approach in found for group in approach.groups if group.flow > group.saturation):
        where = f"{node} {group.column} ({float(group.flow):,.0f} against {float(group.saturation):,.0f})"
        what = "more vehicles an hour than a green that never ends would pass"
        remarks.add("implausible", what, where, float(group.flow / group.saturation))
    for name, what in (("Peds", "pedestrians"), ("Bicycles", "bicycles"), ("BusStops", "bus stops")):
        if any(lanes.number(name, column) for column in columns):
            remarks.add("left out", f"{what}, but for their part in the saturation flows", node)
    if any(lanes.number("Allow RTOR", own.column) for own in movements if own.side > 0):
        remarks.add("left out", "right turns on red", node)
    if any(lanes.number("numDetects", column) for column in columns):
        remarks.add("left out", "detectors", node)
    return found
