"""What simulating and optimising a network return."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cpfc.algebra.linear import Floats
from cpfc.api.options import Path, Printable, choice
from cpfc.errors import InputError, Place
from cpfc.files import write_bytes, write_text
from cpfc.formats.json_writer import dumps
from cpfc.formats.registry import format_of
from cpfc.report.layout import counted, page
from cpfc.traffic import report
from cpfc.traffic.dynamics import Dynamics
from cpfc.traffic.measures import Measures, clean
from cpfc.traffic.optimizing import Found
from cpfc.traffic.plans import by_time, plan_columns
from cpfc.traffic.plot import picture
from cpfc.traffic.roads import Roads
from cpfc.traffic.signals import Signal
from cpfc.traffic.simulation import Run

_LISTED = 8


class Retiming(NamedTuple):
    """The text of the network's file, and its signals with their new timings."""

    text: str
    signals: Sequence[Signal]


@dataclass(frozen=True)
class Relaxation:
    run: Run
    held: Floats


class Result(Printable):
    """Totals are in vehicles and delays in vehicle-seconds. `entered` and `remaining` count those waiting to get in."""

    def __init__(self, roads: Roads, dynamics: Dynamics, run: Run) -> None:
        self._roads, self._dynamics, self._run = roads, dynamics, run
        self._measures, self._steps = Measures(roads, dynamics, run), list[str]()
        self._before: Run | None = None
        self._relaxation: Relaxation | None = None
        self._retiming: Retiming | None = None
        self.initial, self.remaining = (clean(run.stocks[t].sum()) for t in (0, -1))
        self.entered, self.left, self.delay = map(clean, (run.entered, run.left, run.delay))
        self.delay_before: float | None = None
        self.status: str | None = None
        self.bound: float | None = None
        self.gap: float | None = None
        self.plan = plan_columns(roads, run.plan)

    def _optimized(self, before: Run, found: Found, gap: float, retiming: Retiming | None) -> None:
        self._before, self._steps, self._retiming = before, list(found.steps), retiming
        self.delay_before, self.bound = clean(before.delay), found.bound
        self.gap = None if found.bound is None else (found.run.delay - found.bound) / max(found.run.delay, 1)
        self.status = "optimal" if self.gap is not None and self.gap <= max(gap, 1e-9) else "feasible"

    @cached_property
    def links(self) -> dict[str, dict[str, Any]]:
        """For each link: its volume, delay, longest queue, volume over capacity and level of service."""
        return self._measures.links()

    @cached_property
    def approaches(self) -> dict[str, dict[str, Any]]:
        """The same for each side of each signal, with the links that it is made of."""
        return self._measures.approaches()

    @property
    def timings(self) -> dict[str, dict[str, Any]] | None:
        """After `optimize(fixed_time=True)`: each signal's cycle, offset and phases, in seconds."""
        return {signal.node: report.timing_of(signal) for signal in self._retiming.signals} if self._retiming else None

    def _by_link(self, values: Floats) -> dict[str, Floats]:
        ends = np.cumsum([len(cells) for cells in self._dynamics.cells.values()])
        return dict(zip(self._dynamics.cells, np.split(values, ends, axis=1), strict=False))

    @property
    def vehicles(self) -> dict[str, Floats]:
        """For each link, the vehicles by instant and cell."""
        return self._by_link(self._run.stocks)

    @property
    def flows(self) -> dict[str, Floats]:
        """For each link, what leaves it in each step, in vehicles an hour."""
        return {
            name: own[:, -1] * float(3600 / self._roads.step) for name, own in self._by_link(self._run.outflows).items()
        }

    @property
    def held_back(self) -> list[dict[str, Any]] | None:
        """Where the LP relaxation keeps vehicles that could move, if it was asked for."""
        if self._relaxation is None:
            return None
        cells = [(name, k) for name, own in self._dynamics.cells.items() for k in range(len(own))]
        cells += [(name, -1) for name in self._dynamics.origins]
        return [
            {
                "time": float(t * self._roads.step),
                "link": cells[c][0],
                "cell": cells[c][1],
                "vehicles": clean(self._relaxation.held[t, c]),
            }
            for t, c in np.argwhere(self._relaxation.held > 1e-3).tolist()
        ]

    def render(self, format: str = "text") -> str:
        """As text, json or csv. After `optimize(fixed_time=True)`, toml gives the retimed network file."""
        choice("format", format, ("text", "json", "csv", *["toml"] * bool(self._retiming)))
        if format == "toml" and self._retiming:
            from cpfc.traffic.retimed_file import retimed_text

            return retimed_text(self._retiming.text, self._roads, self._retiming.signals, self._run.plan.rates)
        if format == "csv":
            flows = {f"{name} outflow": own for name, own in self.flows.items()}
            stocks = {f"{name} vehicles": own[:-1].sum(axis=1) for name, own in self.vehicles.items()}
            return by_time(self._roads, {n: [f"{clean(v):.10g}" for v in own] for n, own in (flows | stocks).items()})
        totals = {name: getattr(self, name) for name in ("initial", "entered", "left", "remaining")}
        if format == "text":
            alone = {own["links"][0] for own in self.approaches.values() if len(own["links"]) == 1}
            sections = [
                ("Vehicles", [", ".join(f"{name} {value:.6g}" for name, value in totals.items())]),
                ("Search", self._steps),
                ("Timings, in seconds", report.timing_lines(self.timings or {})),
                ("Plan", report.plan_lines(self._roads, self.plan, with_signals=not self._retiming)),
                ("Approaches", report.measure_lines(self.approaches, 40)),
                ("Links", report.measure_lines({n: own for n, own in self.links.items() if n not in alone}, 12)),
                ("The usual LP relaxation", self._held_lines()),
            ]
            return page([self._headline()], sections)
        data = {**totals, "delay": self.delay, "plan": self.plan, "links": self.links, "approaches": self.approaches}
        if self._before:
            data |= {"delay_before": self.delay_before, "status": self.status, "bound": self.bound, "gap": self.gap}
            data |= {"steps": self._steps} | ({"timings": self.timings} if self._retiming else {})
        if self._relaxation:
            data["relaxation"] = {"delay": clean(self._relaxation.run.delay), "held_back": self.held_back}
        return dumps(data)

    def _headline(self) -> str:
        text = f"{self._roads.name}: delay {self.delay:,.1f} vehicle-seconds"
        if self.delay_before is None:
            return text
        gap = "gap unknown" if self.gap is None else f"gap {100 * self.gap:.2f}%"
        return f"{text}, from {self.delay_before:,.1f} ({self.status}, {gap})"

    def _held_lines(self) -> list[str]:
        if self._relaxation is None:
            return []
        places: dict[tuple[str, int], list[dict[str, Any]]] = {}
        for entry in self.held_back or ():
            places.setdefault((entry["link"], entry["cell"]), []).append(entry)
        lines = [
            f"claims a delay of {self._relaxation.run.delay:,.1f} for this plan, "
            f"and holds {'' if places else 'no '}vehicles back"
        ]
        for (link, cell), entries in list(places.items())[:_LISTED]:
            where = f"{link}, cell {cell}" if cell >= 0 else f"the entrance of {link}"
            most = max(entry["vehicles"] for entry in entries)
            lines.append(
                f"  {where}: {counted(len(entries), 'step')} from {entries[0]['time']:g} s, up to {most:.3g} vehicles"
            )
        return lines

    def plot(self, path: Path) -> None:
        """Draw the time-space diagram as PNG, SVG or PDF. It needs matplotlib."""
        runs: dict[str, tuple[Run, Floats | None]] = {"Given plan": (self._before or self._run, None)}
        if self._before:
            runs["Optimised"] = (self._run, None)
        if self._relaxation:
            runs["LP relaxation (× holds back)"] = (self._relaxation.run, self._relaxation.held)
        write_bytes(path, picture(self._roads, self._dynamics, runs, format_of(path, ("png", "svg", "pdf"))))

    def write(self, folder: Path) -> None:
        """Write `plan.csv`, `flows.csv`, `links.csv` and `summary.json` into the folder."""
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder: {error.strerror}", Place(str(folder)), "check the path"
            ) from None
        write_text(os.path.join(folder, "plan.csv"), by_time(self._roads, self.plan))
        write_text(os.path.join(folder, "flows.csv"), self.render("csv"))
        write_text(os.path.join(folder, "links.csv"), report.measure_table(self.links, self.approaches))
        write_text(os.path.join(folder, "summary.json"), self.render("json"))

    def __repr__(self) -> str:
        return f"<Result {self._headline()}>"
