"""A network, and what simulating and optimising it return."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np

from cpfc.algebra.linear import Floats
from cpfc.api.options import Path, Printable, choice
from cpfc.api.results import Solution
from cpfc.api.spec import Spec
from cpfc.errors import InputError, Place, UndecidedError
from cpfc.files import MEGABYTE, read_text, shipped, write_bytes, write_text
from cpfc.formats.json_writer import dumps
from cpfc.formats.registry import format_of
from cpfc.language.cpf import Cpf
from cpfc.language.syntax import Source
from cpfc.report.layout import columns, counted, page
from cpfc.traffic.dynamics import Dynamics, dynamics_of
from cpfc.traffic.graph import graph_of
from cpfc.traffic.model_text import model_text
from cpfc.traffic.plans import Plan, by_time, given_plan, plan_columns, read_plan, solved_plan
from cpfc.traffic.plot import picture
from cpfc.traffic.reader import read_roads
from cpfc.traffic.roads import Roads
from cpfc.traffic.simulation import Run, Simulator

MAX_BYTES = 10 * MEGABYTE
_LISTED = 8


@dataclass(frozen=True)
class _Relaxation:
    run: Run
    held: Floats


class Result(Printable):
    """Totals are in vehicles and delays in vehicle-seconds. `entered` and `remaining` count those waiting to get in."""

    def __init__(self, network: Network, run: Run, before: Run | None = None, solution: Solution | None = None) -> None:
        self._roads, self._dynamics, self._run, self._before = network._roads, network._dynamics, run, before
        self._relaxation: _Relaxation | None = None
        self.initial, self.remaining = (_clean(run.stocks[t].sum()) for t in (0, -1))
        self.entered, self.left, self.delay = map(_clean, (run.entered, run.left, run.delay))
        self.delay_before = _clean(before.delay) if before else None
        self.status = solution.status if solution else None
        self.bound, self.gap = (solution.bound, solution.gap) if solution else (None, None)
        self.plan = plan_columns(self._roads, run.plan)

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
                "vehicles": _clean(self._relaxation.held[t, c]),
            }
            for t, c in np.argwhere(self._relaxation.held > 1e-3).tolist()
        ]

    def render(self, format: str = "text") -> str:
        choice("format", format, ("text", "json", "csv"))
        if format == "csv":
            flows = {f"{name} outflow": own for name, own in self.flows.items()}
            stocks = {f"{name} vehicles": own[:-1].sum(axis=1) for name, own in self.vehicles.items()}
            return by_time(self._roads, {n: [f"{_clean(v):.10g}" for v in own] for n, own in (flows | stocks).items()})
        totals = {name: getattr(self, name) for name in ("initial", "entered", "left", "remaining")}
        if format == "text":
            sections = [("Vehicles", [", ".join(f"{name} {value:.6g}" for name, value in totals.items())])]
            return page(
                [self._headline()],
                [*sections, ("Plan", self._plan_lines()), ("The usual LP relaxation", self._held_lines())],
            )
        data = {**totals, "delay": self.delay, "plan": self.plan}
        if self._before:
            data |= {"delay_before": self.delay_before, "status": self.status, "bound": self.bound, "gap": self.gap}
        if self._relaxation:
            data["relaxation"] = {"delay": _clean(self._relaxation.run.delay), "held_back": self.held_back}
        return dumps(data)

    def _headline(self) -> str:
        text = f"{self._roads.name}: delay {self.delay:,.1f} vehicle-seconds"
        if self.delay_before is None:
            return text
        gap = "gap unknown" if self.gap is None else f"gap {100 * self.gap:.2f}%"
        return f"{text}, from {self.delay_before:,.1f} ({self.status}, {gap})"

    def _plan_lines(self) -> list[str]:
        rows = []
        for name, cells in self.plan.items():
            spans, step, start = [], float(self._roads.step), 0
            for value, run in groupby(cells):
                end = start + len(list(run))
                label = value if value.isalpha() else f"{float(value):.0f}/h"
                spans += [f"{label} {start * step:g}-{end * step:g}"] * (value != "red")
                start = end
            rows.append((name, ", ".join(spans[:_LISTED]) + ", ..." * (len(spans) > _LISTED) or "red"))
        return columns(rows)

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
        """Write `plan.csv`, `flows.csv` and `summary.json` into the folder."""
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder: {error.strerror}", Place(str(folder)), "check the path"
            ) from None
        write_text(os.path.join(folder, "plan.csv"), by_time(self._roads, self.plan))
        write_text(os.path.join(folder, "flows.csv"), self.render("csv"))
        write_text(os.path.join(folder, "summary.json"), self.render("json"))

    def __repr__(self) -> str:
        return f"<Result {self._headline()}>"


def _clean(value: float) -> float:
    return round(float(value), 9) + 0.0


class _Model(Spec):
    """Its graph is built from the network. Its text is an export, which is only read to change a parameter."""

    def __init__(self, roads: Roads, dynamics: Dynamics, plan: Plan | None, relaxed: bool) -> None:
        self._source = Source("the model of the network", model_text(roads, dynamics, plan))
        self._network, self._given, self.warnings, self._is_model = (roads, dynamics, plan, relaxed), {}, [], True
        self._names = re.findall(r"(?m)^param (\w+)", self._source.text)

    @cached_property
    def _cpf(self) -> Cpf:
        return graph_of(self._source, *self._network)

    @property
    def params(self) -> dict[str, Any]:
        return Spec(self._source).params

    def _declared(self, role: str) -> tuple[str, ...]:
        arrays, variables = self._cpf.arrays.values(), self._cpf.variables
        return tuple(array.name for array in arrays if variables[array.names[0]].role == role)


class Network:
    """A checked road network. Get one from `cpfc.traffic.load`. A `plan` is a CSV file like a result's `plan.csv`."""

    def __init__(self, source: Source) -> None:
        self._roads, notes = read_roads(source)
        self.warnings = [str(note) for note in notes]

    @cached_property
    def _dynamics(self) -> Dynamics:
        return dynamics_of(self._roads)

    def _plan(self, path: Path | None) -> Plan:
        if path is None:
            return given_plan(self._roads)
        plan, notes = read_plan(self._roads, path)
        self.warnings += map(str, notes)
        return plan

    def _spec(self, plan: Plan | None = None, relaxed: bool = False) -> Spec:
        return _Model(self._roads, self._dynamics, plan, relaxed)

    def model(self, plan: Path | None = None, *, fixed: bool = False) -> Spec:
        """The whole model. Its controls are free unless `fixed`, or a plan is given."""
        return self._spec(self._plan(plan) if fixed or plan else None)

    def simulate(self, plan: Path | None = None, *, compare: bool = False) -> Result:
        """Run a plan. `compare` also solves the usual LP relaxation for it."""
        return self._result(self._plan(plan), compare)

    def optimize(
        self,
        plan: Path | None = None,
        *,
        time_limit: float | None = 50,
        solver: Literal["highs", "scip", "both"] = "highs",
        threads: int = 1,
        gap: float = 1e-4,
        compare: bool = False,
    ) -> Result:
        """The timings and rates with the least delay. The result is never worse than the plan that it starts from."""
        roads, spec, start = self._roads, self._spec(), self._plan(plan)
        if plan is not None and (broken := spec.simulate(start.inputs(roads)).broken):
            cause = f"the plan breaks a minimum or maximum green: {broken[0].rpartition(' at ')[2]}"
            raise InputError(cause, Place(str(plan)), "correct the plan, or the limits")
        solution = spec.solve(solver=solver, time_limit=time_limit, threads=threads, gap=gap, start=start.inputs(roads))
        best = solved_plan(roads, solution.values) if solution.values else start
        return self._result(best, compare, Simulator(roads, self._dynamics, start).run(), solution)

    def _result(self, plan: Plan, compare: bool, before: Run | None = None, solution: Solution | None = None) -> Result:
        simulator = Simulator(self._roads, self._dynamics, plan)
        result = Result(self, run := simulator.run(), before, solution)
        if compare:
            relaxed = self._spec(plan, relaxed=True).solve()
            if relaxed.objective is None:
                raise UndecidedError(f"the LP relaxation is {relaxed.status}", fix="leave out the comparison")
            stocks = np.vstack([relaxed[array] for array in ("n", "waiting") if self._dynamics.sizes[array]]).T
            result._relaxation = _Relaxation(
                replace(run, stocks=stocks, delay=float(relaxed.objective)), simulator.held_back(relaxed.values)
            )
        return result

    def __repr__(self) -> str:
        roads = self._roads
        return f"<Network {roads.name}: {counted(len(roads.links), 'link')}, {counted(roads.steps, 'step')}>"


def load(path: Path) -> Network:
    """Read a network's TOML file, or the shipped example of that name if there is no such file."""
    example = shipped("specs") / "networks" / f"{path}.toml"
    if isinstance(path, str) and path.isidentifier() and not os.path.exists(path) and example.exists():
        return Network(Source(example.name, read_text(example, MAX_BYTES)))
    return Network(Source(str(path), read_text(path, MAX_BYTES)))
