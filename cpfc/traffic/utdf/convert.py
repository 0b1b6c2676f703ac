"""A UTDF file as the text of a network file."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import permutations
from math import ceil
from pathlib import PurePath
from textwrap import wrap
from typing import Any

from cpfc.algebra.numbers import is_decimal, show
from cpfc.errors import InputError, Note, Place
from cpfc.language.syntax import Source
from cpfc.progress import counting
from cpfc.traffic.reader import MAX_CELL_STEPS, MAX_CELLS
from cpfc.traffic.utdf.approaches import Approach, approaches_of, is_controlled
from cpfc.traffic.utdf.controllers import controllers, signal_table
from cpfc.traffic.utdf.remarks import Remarks
from cpfc.traffic.utdf.sheet import Sheet
from cpfc.traffic.utdf.streets import Streets, Table, group_name

_STEPS = (2, 3, 4, 5)  # seconds; the first that is within the limits
_ALWAYS = (
    "flows are those of the peak 15 minutes (volume times growth over peak hour factor), and the streets start empty",
    "a queue does not move in the yellow, which stands for the lost time",
    "lengths are rounded to whole cells, and an approach has two at least",
)


def _value(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps("".join(c if c.isprintable() else " " for c in value), ensure_ascii=False)
    if isinstance(value, Mapping):
        pairs = (
            f"{key if key.isascii() and key.isidentifier() else _value(key)} = {_value(own)}"
            for key, own in value.items()
        )
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, Sequence):
        is_long = any(isinstance(own, Mapping) for own in value)
        return (
            "[\n" + "".join(f"    {_value(own)},\n" for own in value) + "]"
            if is_long
            else f"[{', '.join(map(_value, value))}]"
        )
    return show(value if is_decimal(value) else round(value, 6))


def _lines(head: Table, links: Sequence[Table], signals: Sequence[Table], notes: Sequence[Note]) -> Iterator[str]:
    yield from (
        f"# {line}" for note in notes for line in wrap(f"{note.kind}: {note.message}", 116, subsequent_indent="    ")
    )
    for title, table in (("", head), *(("link", own) for own in links), *(("signal", own) for own in signals)):
        yield from [f"\n[[{title}]]"] * bool(title)
        yield from (f"{key} = {_value(value)}" for key, value in table.items())


def _crossing(approaches: Sequence[Approach]) -> str:
    """Two through movements at right angles that share a phase, if there are any."""
    ahead = [group for own in approaches for group in own.groups if group.column[2:] == "T" and is_controlled(group)]
    for one, other in permutations(ahead, 2):
        if one.column in ("NBT", "SBT") and other.column in ("EBT", "WBT") and set(one.phases) & set(other.phases):
            return f"{one.column} and {other.column}"
    return ""


def _check_nodes(sheet: Sheet, junctions: Mapping[str, Sequence[Approach]], remarks: Remarks) -> None:
    if known := set(sheet.nodes("Nodes")):
        for approach in (approach for own in junctions.values() for approach in own):
            for own in (own for group in approach.groups for own in group.movements if own.to not in known):
                what = "a Dest Node is not in [Nodes], and is taken for an exit"
                remarks.add("implausible", what, f"{approach.node} {own.column}")
    if not sheet.of("Network").cells("Metric"):
        remarks.add("incomplete", "[Network] does not give Metric, so lengths are taken as feet, and speeds as mph")


def _signals(sheet: Sheet, junctions: Mapping[str, Sequence[Approach]], remarks: Remarks) -> dict[str, Table]:
    owners, found = controllers(sheet), {}
    for node, approaches in junctions.items():
        groups = {group_name(own, group): group for own in approaches for group in own.groups}
        served = {name: group.phases for name, group in groups.items() if is_controlled(group)}
        kind = sheet.of("Nodes", node).number("node", "TYPE")  # 0 is a signal
        is_signal = node in owners and not kind
        if is_signal and served and (table := signal_table(sheet, node, owners[node], served, remarks)):
            found[node] = table
            if crossing := _crossing(approaches):
                remarks.add("implausible", "streets that cross go straight on in one phase", f"{node} {crossing}")
            for name in (name for name, group in groups.items() if not group.phases):
                remarks.add("assumed", "a lane group with no phase is never stopped", name)
        elif len(approaches) > 2:
            remarks.add("assumed", "at a junction with no timing, all give way to its busiest street", node)
        if kind == 0 and node not in found:
            remarks.add("incomplete", "a signal has no timing in [Timeplans] and [Phases], and so stops no one", node)
    return found


def _fits(signals: Sequence[Table], step: int) -> bool:
    """Whether each phase keeps a step of green."""
    phases = (phase for signal in signals for phase in signal["phase"] if phase["links"])
    return all(
        p["green"] + p["yellow"] + p["all_red"] >= step * (1 + ceil(p["yellow"] / step) + ceil(p["all_red"] / step))
        for p in phases
    )


def converted(source: Source, step: Fraction | None, duration: Fraction) -> tuple[Source, list[Note]]:
    if not 0 < duration <= 10**7 or not (step is None or (Fraction(1, 10) <= step <= 60 and is_decimal(step))):
        raise InputError("the duration must be above 0, and the step from 0.1 to 60 s", fix="correct it")
    sheet, remarks = Sheet(source), Remarks()
    listed = counting(sheet.nodes("Lanes"), "reading the junctions")
    junctions = {node: own for node in listed if (own := approaches_of(node, sheet.of("Lanes", node), remarks))}
    if not junctions:
        raise InputError(
            "[Lanes] has no movement with an Up Node and a Dest Node", Place(source.file), "export it again"
        )
    _check_nodes(sheet, junctions, remarks)
    signals = _signals(sheet, junctions, remarks)
    fitting = [Fraction(own) for own in _STEPS if _fits(list(signals.values()), own)] or [Fraction(1)]
    for seconds in [step] if step else fitting:
        links = Streets(sheet, junctions, seconds, remarks).links({node: node in signals for node in junctions})
        cells = 3.6 * sum(float(link["length"] / link["speed"] / seconds) for link in links)
        if cells < 0.99 * min(MAX_CELLS, float(MAX_CELL_STEPS * seconds / duration)):
            break
    for what in _ALWAYS:
        remarks.add("assumed", what)
    head = {
        "name": PurePath(source.file).stem.strip() or "network",
        "step": seconds,
        "duration": ceil(duration / seconds) * seconds,
    }
    text = "\n".join(_lines(head, links, list(signals.values()), notes := remarks.notes()))
    return Source(source.file, text + "\n"), notes
