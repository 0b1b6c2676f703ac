"""Runs plans with array operations: all uses of one spec are evaluated together, and many plans side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.linear import Floats, Ints, Linear
from cpfc.algebra.model import Type
from cpfc.language.vectors import evaluate_arrays
from cpfc.progress import checkpoint
from cpfc.stamping.rules import rule_of
from cpfc.traffic.cells import CellTransmission
from cpfc.traffic.dynamics import Dynamics, Use, lit, rate, yellow
from cpfc.traffic.model_text import spec_source
from cpfc.traffic.plans import Plan
from cpfc.traffic.roads import Roads, Series
from cpfc.traffic.signals import RED, YELLOW, Colours
from cpfc.traffic.stores import Stores

_CACHED = 150_000  # numbers that are worked on at a time
_CALL = 7000  # numbers that take as long as one batch takes for nothing


def dynamics_of(roads: Roads) -> Dynamics:
    return (CellTransmission if roads.kind == "cell-transmission" else Stores)(roads).build()


@dataclass(frozen=True)
class Run:
    """`stocks` has a row for each instant, and the others one for each step. Their columns are the dynamics' own."""

    plan: Plan
    stocks: Floats
    outflows: Floats
    openings: Floats
    entered: float
    left: float
    delay: float  # vehicle-seconds


class Controls(NamedTuple):
    """By plan, then by head or meter, then by step."""

    colours: Colours
    rates: Floats


def rates_of(roads: Roads, rates: Sequence[Series]) -> Floats:
    steps = np.arange(roads.steps)
    rows = [np.array(own, float)[steps // meter.period] for meter, own in zip(roads.meters, rates, strict=True)]
    return np.array(rows).reshape(len(rows), roads.steps)


def all_heads(roads: Roads, colours: Iterable[Colours]) -> Colours:
    return np.concatenate([np.zeros((0, roads.steps), np.int8), *colours])


def controls_of(roads: Roads, plans: Sequence[Plan]) -> Controls:
    colours = np.array([all_heads(roads, plan.colours) for plan in plans])
    return Controls(colours, np.array([rates_of(roads, plan.rates) for plan in plans]))


class _Forms:
    """Linear forms for a matrix of values: all their first terms at once, then all their second ones."""

    def __init__(self, forms: Iterable[Affine], index: Mapping[str, int]) -> None:
        own = Linear.of_forms(forms, index).in_floats()
        self._constants, self._has_constants = own.constants[:, None], own.constants.any()
        self._terms: list[tuple[Ints | None, Ints, Floats | None]] = []
        for place in range((sizes := np.diff(own.starts)).max(initial=0)):
            rows = np.flatnonzero(sizes > place)
            columns, factors = own.columns[own.starts[rows] + place], own.coefficients[own.starts[rows] + place, None]
            if not place or 2 * len(rows) > len(own):  # padding is then quicker than picking the rows
                padded = np.zeros(len(own), np.int64), np.zeros((len(own), 1))
                padded[0][rows], padded[1][rows] = columns, factors
                self._terms.append((None, padded[0], None if (padded[1] == 1).all() else padded[1]))
            else:
                self._terms.append((rows, columns, factors))

    def __call__(self, values: Floats) -> Floats:
        total: Any = None
        for rows, columns, factors in self._terms:
            part = values.take(columns, axis=0)
            if factors is not None:
                part *= factors
            if total is None:
                total = np.add(part, self._constants, out=part) if self._has_constants else part
            elif rows is None:
                total += part
            else:
                total[rows] += part
        return self._constants if total is None else total


class _Batch:
    def __init__(self, uses: Sequence[Use], index: Mapping[str, int]) -> None:
        first, source = uses[0], spec_source(uses[0].spec)
        types: list[tuple[str, Type]] = [(n, "binary" if n in ("green", "yellow") else "real") for n in first.given]
        self._cpf = rule_of(source.file, source.text).cpf((*types, (first.output, "real")), first.factors)
        self._inputs = {name: _Forms((use.given[name] for use in uses), index) for name in first.given}
        self._output, self._rows = first.output, slice(index[first.variable], index[first.variable] + len(uses))

    def __call__(self, values: Floats) -> None:
        inputs = {name: forms(values) for name, forms in self._inputs.items()}
        values[self._rows] = evaluate_arrays(self._cpf, inputs)[self._output]


def _in_batches(uses: Iterable[Use]) -> list[list[Use]]:
    levels: dict[str, int] = {}
    groups: dict[tuple[int, str, tuple[tuple[str, Fraction], ...]], list[Use]] = {}
    for use in uses:
        level = 1 + max((levels.get(name, 0) for form in use.given.values() for name in form.names), default=0)
        levels[use.variable] = level
        groups.setdefault((level, use.spec, use.factors), []).append(use)
    return [groups[key] for key in sorted(groups)]


class Simulator:
    """Its values have a row for each variable of a step, and a column for each plan. `work` counts those computed."""

    def __init__(self, roads: Roads, dynamics: Dynamics) -> None:
        self.roads, self._dynamics, stocks, batches = roads, dynamics, dynamics.stocks, _in_batches(dynamics.uses)
        data, heads = dynamics.series, [(s, h) for s, own in enumerate(roads.signals) for h in range(len(own.heads))]
        self._data = np.array(list(data.values()), float).reshape(len(data), roads.steps)
        self._computed = [use.variable for batch in batches for use in batch]
        lights = [*(lit(roads, *head) for head in heads), *(yellow(*head) for head in heads)]
        given = [*(cell.stock for cell in stocks), *data, *(f"{name}[t]" for name in lights)]
        given += map(rate, range(len(roads.meters)))
        index = {name: row for row, name in enumerate([*given, *self._computed])}
        self._batches, self._given, self.size, self.work = (
            [_Batch(b, index) for b in batches],
            len(given),
            len(index),
            0,
        )
        self._inflows = _Forms((Affine.sum(cell.inflow) for cell in stocks), index)
        self._outflows = _Forms((Affine.sum(cell.outflow) for cell in stocks), index)
        self._openings = _Forms((form for own in dynamics.openings.values() for form in own), index)
        self._exits = Linear.of_forms([Affine.sum(dynamics.exits)], index).in_floats()
        self._delaying = slice(None) if all(c.delays for c in stocks) else np.flatnonzero([c.delays for c in stocks])
        self._initial = np.array([[float(cell.initial)] for cell in stocks])
        demands = [link.demand for link in roads.links.values() if link.demand]
        self._entering = np.array(demands, float).reshape(len(demands), roads.steps).sum(axis=0)

    def cost(self, plans: int, steps: int) -> int:
        """The `work` that so many plans would be."""
        return steps * (plans * self.size + _CALL * len(self._batches) * -(-plans // self._at_once))

    @property
    def _at_once(self) -> int:
        return max(4, _CACHED // self.size)

    def _step(self, stocks: Floats, times: Ints, colours: Colours, rates: Floats) -> Floats:
        checkpoint()
        values = np.empty((self.size, len(times)))
        parts = [stocks, self._data[:, times], colours != RED, colours == YELLOW, rates]
        np.concatenate(parts, out=values[: self._given])
        for batch in self._batches:
            batch(values)
        return values

    def _steps(self, controls: Controls, starts: Ints, stocks: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each step: all the values, the outflows, and the stocks after it."""
        colours, rates = (np.ascontiguousarray(own.T) for own in controls)
        for t in range(len(colours)):
            values = self._step(stocks, starts + t, colours[t], rates[t])
            outflows = self._outflows(values)
            yield values, outflows, (stocks := stocks - outflows + self._inflows(values))

    def _delay(self, values: Floats, outflows: Floats) -> Floats:
        """Those that stay where they are. Those that arrive and must wait outside are added apart."""
        return np.asarray((values[: len(outflows)] - outflows)[self._delaying].sum(axis=0))

    def delays(self, controls: Controls, starts: Ints | None = None, history: Floats | None = None) -> Floats:
        """Over the controls' steps, which begin at `starts`, from the stocks that a run had then."""
        count, steps = len(controls.colours), controls.colours.shape[-1]
        starts = np.zeros(count, np.int64) if starts is None else starts
        stocks = (self._initial if history is None else history.T)[:, starts]
        totals = np.array([self._entering[start : start + steps].sum() for start in starts.tolist()])
        self.work += self.cost(count, steps)
        for own in np.array_split(np.arange(count), -(-count // self._at_once)):
            part = Controls(controls.colours[own], controls.rates[own])
            totals[own] += sum(self._delay(*step[:2]) for step in self._steps(part, starts[own], stocks[:, own]))
        return np.asarray(totals * float(self.roads.step))

    def run(self, plan: Plan) -> Run:
        steps, count, delay, left = self.roads.steps, len(self._initial), 0.0, 0.0
        stocks, outflows, openings = np.empty((steps + 1, count)), np.empty((steps, count)), []
        stocks[0], first = self._initial[:, 0], np.zeros(1, np.int64)
        self.work += self.cost(1, steps)
        for t, (values, out, after) in enumerate(self._steps(controls_of(self.roads, [plan]), first, self._initial)):
            outflows[t], stocks[t + 1] = out[:, 0], after[:, 0]
            openings.append(self._openings(values)[:, 0])
            delay, left = delay + self._delay(values, out).item(), left + self._exits.value(values[:, 0]).item()
        entered = float(self._entering.sum())
        return Run(
            plan, stocks, outflows, np.array(openings), entered, left, (delay + entered) * float(self.roads.step)
        )

    def held_back(self, plan: Plan, solution: Mapping[str, Fraction]) -> Floats:
        """At each step and stock of another trajectory, the vehicles that the rules would have moved and it did not."""
        steps, (colours, rates) = np.arange(self.roads.steps), controls_of(self.roads, [plan])
        stocks, flows = (
            np.array([[float(solution[name.replace(" t]", f"{t}]")]) for t in steps] for name in names])
            for names in ([cell.stock for cell in self._dynamics.stocks], self._computed)
        )
        values = self._step(stocks, steps, colours[0], rates[0])
        moved = self._outflows(np.concatenate([values[: self._given], flows]))
        held: Floats = np.maximum(0.0, np.round(self._outflows(values) - moved, 5)).T
        return held
