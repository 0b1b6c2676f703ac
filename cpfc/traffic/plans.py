"""Signal and meter plans, step by step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from cpfc.algebra.numbers import show
from cpfc.api.options import Path
from cpfc.errors import InputError, Note, Place
from cpfc.formats.tables import read_table, write_table
from cpfc.traffic.dynamics import green
from cpfc.traffic.roads import Roads, Series, Signal

COLOURS = ("red", "green", "yellow")


@dataclass(frozen=True)
class Plan:
    """For each signal the phase that is on at each step, running on for as long as a yellow; and each meter's rates."""

    phases: tuple[tuple[int, ...], ...]
    rates: tuple[Series, ...]

    def colours(self, roads: Roads, signal: int, phase: int) -> list[int]:
        """Positions in `COLOURS`. The last steps of a phase are its yellow."""
        on, ahead = self.phases[signal], roads.signals[signal].yellow
        return [0 if on[t] != phase else 1 + any(p != phase for p in on[t : t + ahead + 1]) for t in range(roads.steps)]

    def inputs(self, roads: Roads) -> dict[str, list[int] | list[Fraction]]:
        """The inputs of the whole model. A signal's last phase is on when no other is."""
        result: dict[str, list[int] | list[Fraction]] = {f"rate{k}": list(rates) for k, rates in enumerate(self.rates)}
        for s, signal in enumerate(roads.signals):
            result |= {green(s, p): [int(on == p) for on in self.phases[s]] for p in range(len(signal.phases) - 1)}
        return result


def given_plan(roads: Roads) -> Plan:
    def repeated(signal: Signal) -> tuple[int, ...]:
        cycle = [p for p, phase in enumerate(signal.phases) for _ in range(phase.green + signal.yellow)]
        return tuple(cycle[(t - signal.offset) % len(cycle)] for t in range(roads.steps + signal.yellow))

    return Plan(tuple(map(repeated, roads.signals)), tuple(meter.rates for meter in roads.meters))


def solved_plan(roads: Roads, values: Mapping[str, Fraction]) -> Plan:
    phases = tuple(
        tuple(
            next(p for p in range(len(signal.phases)) if values[f"{green(s, p)}[{t}]"])
            for t in range(roads.steps + signal.yellow)
        )
        for s, signal in enumerate(roads.signals)
    )
    rates = tuple(tuple(values[f"rate{k}[{i}]"] for i in range(len(m.rates))) for k, m in enumerate(roads.meters))
    return Plan(phases, rates)


def _label(*names: str) -> str:
    return " ".join(names).replace("[", "(").replace("]", ")").strip()


def plan_columns(roads: Roads, plan: Plan) -> dict[str, list[str]]:
    columns = {
        _label(signal.node, phase.name): [COLOURS[colour] for colour in plan.colours(roads, s, p)]
        for s, signal in enumerate(roads.signals)
        for p, phase in enumerate(signal.phases)
    }
    for meter, rates in zip(roads.meters, plan.rates, strict=True):
        texts = [show(rate) if "/" not in show(rate) else repr(float(rate)) for rate in rates]
        columns[_label(meter.link, "rate")] = [texts[t // meter.period] for t in range(roads.steps)]
    return columns


def by_time(roads: Roads, columns: Mapping[str, list[str]]) -> str:
    times = [
        int(time) if time.denominator == 1 else float(time) for time in (t * roads.step for t in range(roads.steps))
    ]
    return write_table({name: dict(zip(times, cells, strict=True)) for name, cells in columns.items()}, "time")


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
    phases, rates = list(plan.phases), list(plan.rates)
    for s, signal in enumerate(roads.signals):
        names = [_label(signal.node, phase.name) for phase in signal.phases]
        if any(name in table for name in names):
            columns = [table.get(name, [0] * roads.steps) for name in names]
            on = [row.index(max(row)) for row in zip(*columns, strict=True)]
            shown, run = next((colour, len(list(run))) for colour, run in groupby(reversed(columns[on[-1]])))
            left = signal.yellow - run if shown == words["yellow"] else signal.yellow
            phases[s] = (*on, *((on[-1] + (k >= left)) % len(names) for k in range(signal.yellow)))
            for p, column in enumerate(columns):
                if Plan(tuple(phases), ()).colours(roads, s, p) != column:
                    fix = f"have one phase on at a time, each ending in {show(signal.yellow * roads.step)} s of yellow"
                    raise InputError(f"'{names[p]}' does not fit its signal", place, fix)
    for k, meter in enumerate(roads.meters):
        if (column := table.get(name := _label(meter.link, "rate"))) is not None:
            rates[k] = tuple(column[:: meter.period])
            if any(
                rate != rates[k][t // meter.period] or not meter.min_rate <= rate <= meter.max_rate
                for t, rate in enumerate(column)
            ):
                raise InputError(
                    f"'{name}' does not fit its meter", place, "keep to its limits, with one rate a period"
                )
    return Plan(tuple(phases), tuple(rates)), notes
