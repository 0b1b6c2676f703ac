"""Runs a plan with array operations: all uses of one spec are evaluated together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.linear import Floats, Linear
from cpfc.algebra.model import Type
from cpfc.language.vectors import evaluate_arrays
from cpfc.stamping.rules import rule_of
from cpfc.traffic.dynamics import Dynamics, Use, green, rate, yellow
from cpfc.traffic.model_text import spec_source
from cpfc.traffic.plans import Plan
from cpfc.traffic.roads import Roads


@dataclass(frozen=True)
class Run:
    """`stocks` has a row for each instant and `outflows` one for each step. Their columns are the dynamics' stocks."""

    plan: Plan
    stocks: Floats
    outflows: Floats
    entered: float
    left: float
    delay: float  # vehicle-seconds


class _Batch:
    def __init__(self, uses: Sequence[Use], simulator: Simulator) -> None:
        first, source = uses[0], spec_source(uses[0].spec)
        types: list[tuple[str, Type]] = [(n, "binary" if n in ("green", "yellow") else "real") for n in first.given]
        types += [(name, "real") for name in first.outputs]
        self._cpf = rule_of(source.file, source.text).cpf(tuple(types), first.factors)
        self._inputs = {name: simulator.linear(use.given[name] for use in uses) for name in first.given}
        self._outputs = {n: np.array([simulator.index[use.outputs[n]] for use in uses]) for n in first.outputs}

    def __call__(self, values: Floats) -> None:
        results = evaluate_arrays(self._cpf, {name: forms.value(values) for name, forms in self._inputs.items()})
        for name, columns in self._outputs.items():
            values[columns] = results[name]


class Simulator:
    def __init__(self, roads: Roads, dynamics: Dynamics, plan: Plan) -> None:
        self._roads, self._dynamics, self._plan, stocks = roads, dynamics, plan, dynamics.stocks
        series = series_of(roads, dynamics, plan)
        self._series = np.array(list(series.values()), float).reshape(len(series), roads.steps).T
        self._computed = [name for use in dynamics.uses for name in use.outputs.values()]
        self.index = {name: i for i, name in enumerate([*(cell.stock for cell in stocks), *series, *self._computed])}
        levels: dict[str, int] = {}
        groups: dict[tuple[int, str, tuple[tuple[str, Fraction], ...]], list[Use]] = {}
        for use in dynamics.uses:
            level = 1 + max((levels.get(name, 0) for form in use.given.values() for name in form.names), default=0)
            levels.update(dict.fromkeys(use.outputs.values(), level))
            groups.setdefault((level, use.spec, use.factors), []).append(use)
        self._batches = [_Batch(groups[key], self) for key in sorted(groups)]
        self._inflows = self.linear(Affine.sum(cell.inflow) for cell in stocks)
        self._outflows = self.linear(Affine.sum(cell.outflow) for cell in stocks)
        entering = Affine.sum(flow for origin in dynamics.origins.values() for flow in origin.inflow)
        self._totals = self.linear([entering, Affine.sum(dynamics.exits), dynamics.delayed * roads.step])

    def linear(self, forms: Iterable[Affine]) -> Linear:
        return Linear.of_forms(forms, self.index).in_floats()

    def _step(self, t: int, stocks: Floats) -> Floats:
        values = np.concatenate([stocks, self._series[t], np.zeros(len(self._computed))])
        for batch in self._batches:
            batch(values)
        return values

    def run(self) -> Run:
        steps, totals = self._roads.steps, np.zeros(3)
        stocks, outflows = np.empty((steps + 1, len(self._outflows))), np.empty((steps, len(self._outflows)))
        stocks[0] = [float(cell.initial) for cell in self._dynamics.stocks]
        for t in range(steps):
            values = self._step(t, stocks[t])
            outflows[t] = self._outflows.value(values)
            stocks[t + 1] = stocks[t] - outflows[t] + self._inflows.value(values)
            totals += self._totals.value(values)
        return Run(self._plan, stocks, outflows, *totals.tolist())

    def held_back(self, solution: Mapping[str, Fraction]) -> Floats:
        """At each step and stock of another trajectory, the vehicles that the rules would have moved and it did not."""
        names, rows = [cell.stock for cell in self._dynamics.stocks], []
        for t in range(self._roads.steps):
            stocks, flows = (
                [float(solution[n.replace(" t]", f"{t}]")]) for n in own] for own in (names, self._computed)
            )
            moved = self._outflows.value(np.concatenate([stocks, self._series[t], flows]))
            rows.append(self._outflows.value(self._step(t, np.array(stocks))) - moved)
        held: Floats = np.maximum(0.0, np.round(rows, 5))
        return held


def series_of(roads: Roads, dynamics: Dynamics, plan: Plan | None) -> dict[str, Sequence[int | Fraction]]:
    """What is known in advance at each step: the data, and with a plan the controls."""
    series: dict[str, Sequence[int | Fraction]] = {}
    for array, rows in dynamics.data.items():
        series |= {f"{array}[{k}, t]": row for k, row in enumerate(rows)}
    if plan is None:
        return series
    for s, signal in enumerate(roads.signals):
        for p in range(len(signal.phases)):
            colours = plan.colours(roads, s, p)
            series[f"{green(s, p)}[t]"] = [min(1, colour) for colour in colours]
            series[f"{yellow(s, p)}[t]"] = [colour // 2 for colour in colours]
    for k, meter in enumerate(roads.meters):
        series[rate(k)] = [plan.rates[k][t // meter.period] for t in range(roads.steps)]
    return series
