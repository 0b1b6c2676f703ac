"""Puts the strategies in order, runs them with one solver or both, and decides what their answers show."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cpfc.algebra.affine import Number
from cpfc.errors import UndecidedError
from cpfc.logic.checks import plain_inputs
from cpfc.progress import OutOfTimeError, within
from cpfc.solving.replay import Replay
from cpfc.solving.solver import TOLERANCE, Solver, Status, Strategy
from cpfc.solving.strategies.beam import beam, priced_beam
from cpfc.solving.strategies.exhaustive import exhaustive
from cpfc.solving.strategies.relaxing import full_model, more_exact, relax_and_replay, sample
from cpfc.solving.strategies.windows import windows

_SMALL, _STRAINED = 600, 10  # coefficients, and how many times as many if some M is huge
_LONG = 400  # stages
FORWARD = (exhaustive, beam, priced_beam)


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
    is_beaten: bool = False  # whether a solution has beaten the bound, which was then dropped


def _order(solver: Solver, strategy: Strategy, is_first: bool) -> list[Callable[[Solver], Status | None]]:
    """Over a long horizon, even the relaxation is a hard MILP if it has whole inputs."""
    if strategy == "full":
        return [full_model]
    if not is_first:  # the windows have solvers of their own, so they would be no second opinion
        return [relax_and_replay, more_exact]
    is_whole = any(solver.cpf.variables[name].is_integer for name in solver.cpf.free)
    is_long = is_whole and solver.stages and len(solver.stages.stages) > _LONG
    return [windows, relax_and_replay, more_exact] if is_long else [relax_and_replay, windows, more_exact]


def _in_turn(solver: Solver, strategies: Iterable[Callable[[Solver], Status | None]]) -> Status | None:
    for strategy in strategies:
        if not solver.done and (status := strategy(solver)):
            return status
    return None


def _with_each_solver(solver: Solver, strategy: Strategy) -> Status | None:
    """The other solver takes over from one that fails, or whose bound a solution contradicts. It starts with none.

    A small model always goes to both, since that costs little and either can be wrong. In a strained one
    either often is, so there the weaker bound counts.
    """
    backend, failure, bounds = solver.backend, None, dict[str, float]()
    result: tuple[Status | None, str] | None = None
    small = _SMALL * (_STRAINED if solver.scaled.is_strained else 1)
    asks_both = backend.asks_both or len(solver.scaled.rows.forms.columns) <= small
    for number, name in enumerate(backend.solvers):
        solver.steps += [f"again, with {name}"] * bool(number)
        backend.solver, backend.strict = name, False
        try:
            solver.bound, solver.latest = solver.bound if number == 0 else -np.inf, None
            found = _in_turn(solver, [sample] * (not number) + _order(solver, strategy, not number)), solver.strategy
            result = (found[0], result[1]) if result and bounds else found
        except OutOfTimeError:
            pass
        except UndecidedError as error:
            failure = error
            solver.steps.append(f"{name}: {error.cause}")
        bounds[name] = solver.bound
        for own in [own for own, bound in bounds.items() if solver.contradicts(bound)]:
            solver.steps.append(f"{own}: a replayed solution contradicts its bound, which is not used")
            del bounds[own]
        if backend.stopped or (solver.minds_bands and solver.is_cramped) or (result and bounds and not asks_both):
            break
    pick = min if solver.scaled.is_strained and not backend.stopped else max
    solver.bound = pick((bound for bound in bounds.values() if bound > -np.inf), default=-np.inf)
    if result is None and failure and solver.best is None:
        raise failure
    status, solver.strategy = result or (None, solver.strategy)
    return status


def _searched(solver: Solver, strategy: Strategy) -> Status | None:
    """The forward searches come first: they are quick, and may be enough."""
    try:
        status = _in_turn(solver, FORWARD if strategy == "auto" else [])
    except UndecidedError as error:  # a solver has failed on the LP, unless it was the program
        if not solver.is_built:
            raise
        status = None
        solver.steps.append(f"the LP relaxation: {error.cause}")
    if status or (solver.done and not solver.is_built):
        return status
    solver.scaled  # noqa: B018  (its errors are no solver's)
    return _with_each_solver(solver, strategy)


def solve(solver: Solver, strategy: Strategy, starts: Sequence[Mapping[str, Number]]) -> Outcome:
    backend, gap = solver.backend, solver.gap
    status: Status | None = None
    try:
        for start in starts:
            solver.offer(start)
        try:
            with within(backend.seconds_left):
                status = _searched(solver, strategy)
        except OutOfTimeError:
            solver.steps += ["the time was up while the model was being built"] * (not solver.is_built)
        status = solver.reconsidered(status) if solver.is_built else status
        if solver.best is None and status is None:  # out of time with nothing: try doing as little as possible
            solver.offer(next(plain_inputs(solver.cpf)))
    except KeyboardInterrupt:
        backend.interrupted = True
    name = solver.strategy
    if status is not None:
        return Outcome(status, None, None, None, name, tuple(solver.steps), backend.interrupted)
    if solver.is_built and (worth := abs(solver.scaled.worth)) * max(solver.size, 1) < 1:
        solver.bound -= TOLERANCE / worth  # huge costs have made the objective as small as the solver's tolerance
    is_beaten = solver.beats(solver.bound)
    solver.bound = -np.inf if is_beaten or solver.bound == np.inf else solver.bound
    known = np.isfinite(solver.bound)
    bound = solver.sign * min(solver.bound, solver.value) + 0.0 if known else None
    status = "unknown" if solver.best is None else "optimal" if solver.distance <= gap else "feasible"
    distance = solver.distance if known and solver.best else None
    return Outcome(status, solver.best, bound, distance, name, tuple(solver.steps), backend.interrupted, is_beaten)
