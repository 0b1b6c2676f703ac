"""Runs one solver or both on a program, and decides what their answers show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cpfc.algebra.affine import Number
from cpfc.errors import UndecidedError
from cpfc.solving.backend import Backend
from cpfc.solving.relaxing import Solver, Status, Strategy
from cpfc.solving.replay import Replay
from cpfc.stamping.program import Program

_SMALL = 600  # coefficients


@dataclass(frozen=True)
class Outcome:
    """`bound` is in the sense of the model's objective. `steps` says what was done."""

    status: Status
    best: Replay | None
    bound: float | None
    gap: float | None
    strategy: str
    steps: tuple[str, ...]
    interrupted: bool = False


def _with_each_solver(solver: Solver, strategy: Strategy) -> tuple[Status | None, str]:
    """The other solver takes over from one that fails, or whose bound a solution contradicts. It starts with none.

    A small model always goes to both, since that costs little and either can be wrong.
    """
    backend, failure, bounds = solver.backend, None, dict[str, float]()
    result: tuple[Status | None, str] | None = None
    asks_both = backend.asks_both or len(solver.scaled.rows.forms.columns) <= _SMALL
    for number, name in enumerate(backend.solvers):
        solver.steps += [f"again, with {name}"] * bool(number)
        backend.solver, backend.strict = name, False
        try:
            found = solver.solve(strategy)
            result = (found[0], result[1]) if result and bounds else found
        except UndecidedError as error:
            failure = error
            solver.steps.append(f"{name}: {error.cause}")
        bounds[name] = solver.bound
        for own in [own for own, bound in bounds.items() if solver.contradicts(bound)]:
            solver.steps.append(f"{own}: a replayed solution contradicts its bound, which is not used")
            del bounds[own]
        if backend.stopped or (result and bounds and not asks_both):
            break
    solver.bound = max(bounds.values(), default=-np.inf)
    if result is None and failure and solver.best is None:
        raise failure
    return result or (None, "none")


def solve(
    program: Program, backend: Backend, gap: float, strategy: Strategy, starts: Sequence[Mapping[str, Number]]
) -> Outcome:
    solver, name = Solver(program, backend, gap), "none"
    status: Status | None = None
    try:
        for start in starts:
            solver.offer(start)
        status, name = _with_each_solver(solver, strategy)
        status = solver.reconsidered(status)
        if solver.best is None and status is None:  # out of time with nothing: try doing as little as possible
            solver.replayed(np.clip(0.0, solver.scaled.columns.lower, solver.scaled.columns.upper))
    except KeyboardInterrupt:
        backend.interrupted = True
    if status is not None:
        return Outcome(status, None, None, None, name, tuple(solver.steps), backend.interrupted)
    solver.bound = -np.inf if solver.contradicts(solver.bound) or solver.bound == np.inf else solver.bound
    known = np.isfinite(solver.bound)
    bound = solver.sign * min(solver.bound, solver.value) + 0.0 if known else None
    status = "unknown" if solver.best is None else "optimal" if solver.distance <= gap else "feasible"
    distance = solver.distance if known and solver.best else None
    return Outcome(status, solver.best, bound, distance, name, tuple(solver.steps), backend.interrupted)
