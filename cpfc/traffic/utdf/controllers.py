"""The `[Phases]` and `[Timeplans]` of a junction, as a fixed-time `[[signal]]` table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

from cpfc.errors import InputError
from cpfc.traffic.utdf.remarks import Remarks
from cpfc.traffic.utdf.sheet import Records, Sheet

_SLACK = Fraction(1, 4)  # seconds by which rounded times may disagree


class _Phase(NamedTuple):
    barrier: int
    ring: int
    position: int
    name: str
    start: Fraction | None
    split: Fraction
    yellow: Fraction
    all_red: Fraction
    min_green: Fraction


def _place_in_rings(phases: Records, column: str) -> tuple[int, int, int]:
    """Barrier, ring and position; where the file has none, those of the usual eight phases."""
    if code := phases.number("BRP", column):
        return max(1, int(code) // 100), max(1, int(code) // 10 % 10), int(code) % 10
    n = int(column[1:]) - 1
    return n // 8 * 2 + n % 4 // 2 + 1, n % 8 // 4 + 1, n % 2 + 1


def _phases(sheet: Sheet, node: str) -> Iterator[_Phase]:
    phases, cycle = sheet.of("Phases", node), sheet.of("Timeplans", node).number("Cycle Length", "DATA")
    columns = {*phases.cells("Start"), *phases.cells("MaxGreen")}
    for column in sorted(own for own in columns if own[:1] == "D" and own[1:].isdecimal() and len(own) < 4):
        yellow = phases.number("Yellow", column, sheet.of("Network").number("yellowTime", "DATA", 3))
        red = phases.number("AllRed", column, sheet.of("Network").number("allRedTime", "DATA", 0))
        start, end, change = phases.number("Start", column), phases.number("End", column), yellow + red
        split = phases.number("MaxGreen", column, 0) + change
        if cycle and start is not None and end is not None:
            split = (end - start) % cycle or (cycle if abs(split - cycle) <= _SLACK else Fraction(0))
        crossing = phases.number("Walk", column, 0) + phases.number("DontWalk", column, 0)
        least = max(phases.number("MinGreen", column, 0), phases.number("MinSplit", column, crossing + change) - change)
        if split > change:
            yield _Phase(*_place_in_rings(phases, column), column[1:], start, split, yellow, red, least)


def _in_order(ring: Sequence[_Phase], cycle: Fraction | None) -> list[_Phase]:
    """By their starts, in case a lagging turn has kept its position."""
    starts = {phase: phase.start for phase in ring if phase.start is not None}
    if not cycle or len(starts) < len(ring):
        return list(ring)
    ends = [start + phase.split for phase, start in starts.items()]
    firsts = [start for start in starts.values() if all((start - end + _SLACK) % cycle > 2 * _SLACK for end in ends)]
    first = firsts[0] if firsts else starts[ring[0]]
    return sorted(ring, key=lambda phase: (starts[phase] - first) % cycle)


def _table(phase: _Phase, links: Sequence[str], has_rings: bool) -> dict[str, Any]:
    table: dict[str, Any] = {"name": phase.name} | ({"ring": phase.ring, "barrier": phase.barrier} if has_rings else {})
    if not links:
        return table | {"links": [], "green": phase.split}
    green = phase.split - phase.yellow - phase.all_red
    times = {"green": green, "yellow": phase.yellow, "all_red": phase.all_red, "min_green": min(phase.min_green, green)}
    return table | {"links": links, **times}


def controllers(sheet: Sheet) -> dict[str, str]:
    """For each node with a signal, the node under which its timing stands."""
    found = {node: node for node in sheet.nodes("Phases")}
    for node in list(found):
        others = (sheet.of("Timeplans", node).node(f"Node {n}") for n in range(8))
        found |= {other: node for other in others if other not in ("", "0") and other not in found}
    return found


def signal_table(sheet: Sheet, node: str, owner: str, served: Mapping[str, Sequence[str]], remarks: Remarks) -> Any:
    """`served` has the phases of each link. None if there are not two phases."""
    plan = sheet.of("Timeplans", owner)
    cycle, listed = plan.number("Cycle Length", "DATA"), sorted(_phases(sheet, owner), key=lambda phase: phase[:4])
    rings = [_in_order(list(ring), cycle) for _, ring in groupby(listed, lambda phase: phase[:2])]
    if len(phases := [phase for ring in rings for phase in ring]) < 2:
        return None
    for link in (link for link, names in served.items() if all(phase.name not in names for phase in phases)):
        cause = f"{link} runs in phase {served[link][0][:20]}, which has no timing"
        raise InputError(cause, sheet.of("Lanes", node).place("Phase1"), "time that phase, or give it another")
    barriers = groupby(rings, lambda ring: ring[0].barrier)
    total = sum(max(sum(phase.split for phase in ring) for ring in own) for _, own in barriers)
    if cycle and abs(total - cycle) > _SLACK:
        where = f"{node} ({float(total):g} s, not {float(cycle):g})"
        remarks.add("implausible", "splits that do not add up to the cycle, which follows them", where)
    if plan.number("Control Type", "DATA"):
        remarks.add("assumed", "actuated signals run their splits as fixed times", node)
    if owner != node:
        remarks.add("assumed", "a junction that shares a controller gets a copy, which is retimed on its own", node)
    if sheet.of("Phases", owner).cells("Walk"):
        remarks.add("left out", "walk times, but for their part in the minimum greens", node)
    for phase in (phase for phase in phases if phase.split + _SLACK < phase.min_green + phase.yellow + phase.all_red):
        remarks.add("implausible", "splits below their minimum, which is lowered to them", f"{node} phase {phase.name}")
    has_rings = len({phase.ring for phase in phases}) > 1
    tables = [_table(phase, [link for link in served if phase.name in served[link]], has_rings) for phase in phases]
    offset = plan.number("Offset", "DATA", 0) if phases[0].start is None else phases[0].start
    return {"node": node, "offset": offset, "yellow_share": 0, "phase": tables}
