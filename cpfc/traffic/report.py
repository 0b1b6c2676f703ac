"""The tables of a result."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from itertools import groupby
from typing import Any

from cpfc.formats.tables import as_text
from cpfc.report.layout import columns
from cpfc.traffic.roads import Roads
from cpfc.traffic.signals import Signal
from cpfc.traffic.timings import starts_of

Table = Mapping[str, Mapping[str, Any]]
_SPANS, _HEADS = 6, 24  # that are listed
_MEASURES = {
    "volume": ("veh/h", ",.0f"),
    "delay_per_vehicle": ("delay, s/veh", ",.1f"),
    "max_queue": ("longest queue", ",.1f"),
    "volume_over_capacity": ("v/c", ".2f"),
    "level_of_service": ("level", ""),
}
_TIMES = ("start", "green", "yellow", "all_red", "split")


def timing_of(signal: Signal) -> dict[str, Any]:
    starts, cycle = starts_of(signal)
    phases = [
        {"name": phase.name, "ring": phase.ring, "barrier": phase.barrier, "start": float(start)}
        | {key: float(getattr(phase, key)) for key in _TIMES[1:]}
        for phase, start in zip(signal.phases, starts, strict=True)
    ]
    return {"cycle": float(cycle), "offset": float(signal.offset % cycle), "phases": phases}


def timing_lines(timings: Table) -> list[str]:
    has_rings = any(phase["ring"] > 1 for timing in timings.values() for phase in timing["phases"])
    keys = [*["ring"] * has_rings, *_TIMES]
    rows = [["signal", "cycle", "offset", "phase", *(key.replace("_", "-") for key in keys)]]
    for node, timing in timings.items():
        head = [node, f"{timing['cycle']:g}", f"{timing['offset']:g}"]
        for n, phase in enumerate(sorted(timing["phases"], key=lambda phase: (phase["ring"], phase["start"]))):
            rows.append([*([""] * 3 if n else head), phase["name"], *(f"{phase[key]:g}" for key in keys)])
    return columns(rows) if timings else []


def plan_lines(roads: Roads, plan: Mapping[str, list[str]], with_signals: bool) -> list[str]:
    rows = []
    for name, cells in plan.items():
        spans, step, start = [], float(roads.step), 0
        for value, run in groupby(cells):
            end = start + len(list(run))
            label = value if value.isalpha() else f"{float(value):.0f}/h"
            spans += [f"{label} {start * step:g}-{end * step:g}"] * (value != "red")
            start = end
        if with_signals or not cells[0].isalpha():
            rows.append((name, ", ".join(spans[:_SPANS]) + ", ..." * (len(spans) > _SPANS) or "red"))
    return columns(rows[:_HEADS]) + [f"and {len(rows) - _HEADS:,} more, which --results writes"] * (len(rows) > _HEADS)


def measure_lines(table: Table, most: int) -> list[str]:
    """Of many, those with the most delay."""
    worst = set(sorted(table, key=lambda name: -table[name]["delay"])[:most])
    rows = [["", *(title for title, _ in _MEASURES.values())]]
    for name, own in ((name, own) for name, own in table.items() if name in worst):
        rows.append(
            [name, *("-" if own[key] is None else format(own[key], how) for key, (_, how) in _MEASURES.items())]
        )
    rest = [f"and {len(table) - most:,} more with less delay"] * (len(table) > most)
    return [*columns(rows), *rest] if table else []


def measure_table(links: Table, approaches: Table) -> str:
    keys, output = ["delay", *_MEASURES], io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(["kind", "name", *keys])
    for kind, table in (("approach", approaches), ("link", links)):
        writer.writerows([kind, as_text(name), *(own[key] for key in keys)] for name, own in table.items())
    return output.getvalue()
