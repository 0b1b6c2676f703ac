"""Reads a plan from a table."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from cpfc.algebra.linear import Flags
from cpfc.algebra.numbers import show
from cpfc.api.options import Path
from cpfc.errors import InputError, Note, Place
from cpfc.formats.tables import read_table
from cpfc.traffic.plan_checks import broken_limits, dangers, runs, short_clearances
from cpfc.traffic.plans import Plan, given_plan, label, plan_columns
from cpfc.traffic.roads import Meter, Roads, Series
from cpfc.traffic.signals import COLOURS, GREEN, RED, YELLOW, Colours, Signal


def _active(signal: Signal, colours: Colours) -> Flags:
    """As far as the colours tell. `Plan.is_allowed` says whether it came out right."""
    steps = colours.shape[1]
    active = np.zeros((len(signal.phases), steps + signal.ahead), bool)
    for p, phase in enumerate(signal.phases):
        for start, end in runs(colours[p] != RED):
            unseen = phase.yellow_steps - (colours[p, start:end] == YELLOW).sum() if end == steps else 0
            active[p, start : end + unseen + phase.red_steps] = True
    for ring in {tuple(signal.ring_of(p)) for p in range(len(signal.phases))}:
        for start, end in runs(active[list(ring)].sum(axis=0) == 0):
            if start == 0 and end < steps:
                active[ring[int(active[ring, end].argmax()) - 1], :end] = True
            elif start and end > steps:
                active[ring[(int(active[ring, start - 1].argmax()) + 1) % len(ring)], start:] = True
    return active


def _colours(signal: Signal, table: Mapping[str, Any], steps: int, place: Place) -> Colours:
    """A phase that is left out is red, and an overlap that is left out shows the best of its phases."""
    colours = np.zeros((len(signal.heads), steps), np.int8)
    for h, head in enumerate(signal.heads):
        if (column := table.get(name := label(signal.node, head.name))) is None:
            own = colours[list(head.phases)]
            colours[h] = np.where((own == GREEN).any(axis=0), GREEN, own.max(axis=0))
        elif not set(column) <= {RED, GREEN, YELLOW}:
            raise InputError(f"'{name}' does not fit its signal", place, "write green, yellow or red")
        else:  # older plans give a clearance a yellow
            colours[h] = column if signal.phases[head.phases[0]].links else np.minimum(column, GREEN)
    for fault in dangers(signal, colours):
        raise InputError(f"the plan does not fit its signal: {fault.told(signal)}", place, "correct the plan")
    return colours


def _rates(meter: Meter, column: list[Any], place: Place) -> Series:
    rates = tuple(column[:: meter.period])
    if any(
        rate != rates[t // meter.period] or not meter.min_rate <= rate <= meter.max_rate
        for t, rate in enumerate(column)
    ):
        fix = "keep to its limits, with one rate a period"
        raise InputError(f"'{label(meter.link, 'rate')}' does not fit its meter", place, fix)
    return rates


def read_plan(roads: Roads, path: Path) -> tuple[Plan, list[Note]]:
    """A table like the one that `optimize` writes. What it leaves out keeps the network's own plan."""
    plan, place = given_plan(roads), Place(str(path))
    words = {colour: number for number, colour in enumerate(COLOURS)}
    table, notes = read_table(path, ["time", *plan_columns(roads, plan)], words)
    for name, cells in table.items():
        if (name, cells) == ("time", []):
            continue  # a network with no controls
        if not isinstance(cells, list) or len(cells) != roads.steps or any(isinstance(cell, list) for cell in cells):
            raise InputError(f"'{name}' needs {roads.steps} values", place, "give one row for each step")
    if table.get("time") and any(abs(time - t * roads.step) > roads.step / 100 for t, time in enumerate(table["time"])):
        raise InputError("the times are not those of the network's steps", place, f"count from 0 by {show(roads.step)}")
    active, colours, rates = list(plan.active), list(plan.colours), list(plan.rates)
    for s, signal in enumerate(roads.signals):
        if any(label(signal.node, head.name) in table for head in signal.heads):
            if not np.array_equal(shown := _colours(signal, table, roads.steps, place), colours[s]):
                active[s], colours[s] = _active(signal, shown), shown
                faults = islice(broken_limits(signal, shown), 1)
                notes += (Note("unsafe plan", f"{path}: the green of {fault.told(signal)}") for fault in faults)
            if fault := next(short_clearances(signal, shown), None):
                notes.append(Note("unsafe plan", f"{path}: {fault.told(signal)}; optimize does not keep such a plan"))
    for k, meter in enumerate(roads.meters):
        if (column := table.get(label(meter.link, "rate"))) is not None:
            rates[k] = _rates(meter, column, place)
    return Plan(tuple(active), tuple(colours), tuple(rates)), notes
