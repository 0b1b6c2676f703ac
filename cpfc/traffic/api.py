"""A network, and what can be done with it."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cpfc.algebra.numbers import exact
from cpfc.api.options import Path, check_solving
from cpfc.api.spec import Spec
from cpfc.errors import InputError, Place, UndecidedError
from cpfc.files import MEGABYTE, read_text, shipped, write_text
from cpfc.language.cpf import Cpf
from cpfc.language.syntax import Source
from cpfc.report.layout import counted
from cpfc.traffic.dynamics import STOCKS, Dynamics
from cpfc.traffic.graph import graph_of
from cpfc.traffic.model_text import model_text
from cpfc.traffic.optimizing import Optimizer
from cpfc.traffic.plan_checks import broken_limits, doubtful_greens
from cpfc.traffic.plan_reader import read_plan
from cpfc.traffic.plans import Plan, given_plan
from cpfc.traffic.reader import read_roads
from cpfc.traffic.result import Relaxation, Result, Retiming
from cpfc.traffic.roads import Roads
from cpfc.traffic.search.fixed_time import check_limits
from cpfc.traffic.simulation import Run, Simulator, dynamics_of
from cpfc.traffic.timings import retimed

MAX_BYTES = 10 * MEGABYTE
_MAX_MODEL = 2_000_000  # values


class _Model(Spec):
    """Its graph is built from the network. Its text is an export, which is only read to change a parameter."""

    def __init__(self, file: str, roads: Roads, dynamics: Dynamics, plan: Plan | None, relaxed: bool) -> None:
        self._source = Source(file, model_text(roads, dynamics, plan))
        self._network, self._given, self.warnings, self._is_model = (roads, dynamics, plan, relaxed), {}, [], True
        self._names = re.findall(r"(?m)^param (\w+)", self._source.text)

    @cached_property
    def _cpf(self) -> Cpf:
        roads, dynamics, _, _ = self._network
        if (size := sum(dynamics.sizes.values()) * roads.steps) > _MAX_MODEL:
            cause = f"the network has {size:,} flows and stocks over all its steps, and a model at most {_MAX_MODEL:,}"
            raise InputError(cause, Place(self._source.file), "lengthen the step, or shorten the duration")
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
        self._source, self._place = source, Place(source.file)
        self._roads, notes = read_roads(source)
        self.warnings = [str(note) for note in notes]

    @cached_property
    def _dynamics(self) -> Dynamics:
        return dynamics_of(self._roads)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._roads, self._dynamics)

    def _plan(self, path: Path | None) -> Plan:
        if path is None:
            return given_plan(self._roads)
        plan, notes = read_plan(self._roads, path)
        self.warnings += map(str, notes)
        return plan

    def _spec(self, plan: Plan | None = None, relaxed: bool = False) -> Spec:
        return _Model(self._source.file, self._roads, self._dynamics, plan, relaxed)

    def model(self, plan: Path | None = None, *, fixed: bool = False) -> Spec:
        """The whole model. Its controls are free unless `fixed`, or a plan is given."""
        return self._spec(self._plan(plan) if fixed or plan else None)

    def simulate(self, plan: Path | None = None, *, compare: bool = False) -> Result:
        """Run a plan. `compare` also solves the usual LP relaxation for it."""
        return self._result(self._simulator.run(self._plan(plan)), compare)

    def optimize(
        self,
        plan: Path | None = None,
        *,
        time_limit: float | None = 50,
        solver: Literal["highs", "scip", "both"] = "highs",
        threads: int = 1,
        gap: float = 1e-4,
        compare: bool = False,
        fixed_time: bool = False,
    ) -> Result:
        """The timings and rates with the least delay. The result is never worse than a safe plan that it starts from.

        With `fixed_time`, each signal repeats one cycle, with its phases in the given order.
        """
        check_solving(solver, threads, gap, time_limit)
        if fixed_time and plan is not None:
            raise InputError("fixed timings start from the network's own, not from a plan", fix="leave out the plan")
        roads, start = self._roads, self._plan(plan)
        check_limits(roads, self._place)
        for signal, shown, own in zip(roads.signals, start.colours, given_plan(roads).colours, strict=True):
            for fault in () if np.array_equal(shown, own) else broken_limits(signal, shown):
                cause = f"the plan breaks a minimum or maximum green: {fault.told(signal)}"
                raise InputError(cause, Place(str(plan)), "correct the plan, or the limits")
        optimizer = Optimizer(self._simulator, self._spec, time_limit, fixed_time)
        before, found = optimizer.run(start, {"solver": solver, "threads": threads, "gap": gap})
        signals = list(map(retimed, roads.signals, found.timings)) if found.timings else roads.signals
        result = self._result(found.run, compare)
        self.warnings += map(str, doubtful_greens(roads, found.run.plan))
        self.warnings += map(str, result._measures.near_capacity() if fixed_time else ())
        result._optimized(before, found, gap, Retiming(self._source.text, signals) if fixed_time else None)
        return result

    def _result(self, run: Run, compare: bool) -> Result:
        result = Result(self._roads, self._dynamics, run)
        self.warnings += map(str, result._measures.gridlocks())
        if compare:
            relaxed = self._spec(run.plan, relaxed=True).solve()
            if relaxed.objective is None:
                raise UndecidedError(f"the LP relaxation is {relaxed.status}", fix="leave out the comparison")
            stocks = np.vstack([relaxed[array] for array in STOCKS if self._dynamics.sizes[array]]).T
            held = self._simulator.held_back(run.plan, relaxed.values)
            result._relaxation = Relaxation(replace(run, stocks=stocks, delay=float(relaxed.objective)), held)
        return result

    def write(self, path: Path) -> None:
        """Save the network's file."""
        write_text(path, str(self))

    def __str__(self) -> str:
        return self._source.text

    def __repr__(self) -> str:
        roads = self._roads
        return f"<Network {roads.name}: {counted(len(roads.links), 'link')}, {counted(roads.steps, 'step')}>"


def load(path: Path) -> Network:
    """Read a network's TOML file, or the shipped example of that name if there is no such file."""
    example = shipped("specs") / "networks" / f"{path}.toml"
    if isinstance(path, str) and path.isidentifier() and not os.path.exists(path) and example.exists():
        return Network(Source(example.name, read_text(example, MAX_BYTES)))
    return Network(Source(str(path), read_text(path, MAX_BYTES)))


def import_utdf(path: Path, *, step: float | None = None, duration: float = 900) -> Network:
    """Make a network of a Synchro UTDF file. Its `warnings` say what was left out, assumed or implausible."""
    from cpfc.traffic.utdf.convert import converted

    seconds = None if step is None else exact(step, "the step")
    source, notes = converted(
        Source(str(path), read_text(path, 10 * MAX_BYTES)), seconds, exact(duration, "the duration")
    )
    try:
        network = Network(source)
    except InputError as error:
        raise InputError(error.cause, Place(str(path)), error.fix) from None
    network.warnings = list(map(str, notes))
    return network
