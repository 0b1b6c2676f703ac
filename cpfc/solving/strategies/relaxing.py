"""Relax and replay.

Outputs are functions of inputs. So solve with only the rows that need no added binary, and evaluate the
true rules on the inputs found. The relaxation gives a bound and the replay an exact solution. Where they
do not meet, more of the model is made exact.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cpfc.algebra.backend import Answer, Job
from cpfc.algebra.linear import Flags
from cpfc.solving.descent import descend
from cpfc.solving.leaks import close_leaks
from cpfc.solving.solver import TOLERANCE, Solver, Status
from cpfc.solving.strategies import tables

NAME, _FULL = "relax and replay", "full model"
_ROUNDS = 2
_FEW, _SOME = 0.1, 0.6  # of the blocks


def improve(solver: Solver) -> None:
    if solver.best is not None:
        before, inputs = solver.value, {name: solver.best.values[name] for name in solver.program.cpf.free}
        descend(solver.program.cpf, inputs, before, solver.offer, lambda: solver.done)
        if solver.value < before:
            solver.steps.append(f"local search: best replayed solution {float(solver.best.objective):.9g}")


def _round(solver: Solver, exact: Flags, name: str, step: str) -> Answer:
    solver.strategy = name
    answer = solver.attempt(exact, name)
    if exact.all() and answer.status == "optimal" and not solver.done:
        solver.backend.strict = True  # what keeps the gap open are the solver's tolerances
        if (again := solver.attempt(exact, name)).status == "optimal" and not solver.done:
            solver.bound = max(solver.bound, close_leaks(solver, again))
    solver.note(step, answer)
    solver.latest = exact, answer
    return answer


def _without_optimum(solver: Solver, exact: Flags, answer: Answer) -> bool:
    return answer.status == "infeasible" or (bool(exact.all()) and answer.status == "unbounded")


def sample(solver: Solver) -> Status | None:
    """The LP relaxation knows no bands, so its point shows whether they are in the way before any time is lost."""
    if solver.minds_bands and solver.program.epsilon:
        columns = solver.scaled.columns
        answer = solver.run("the LP relaxation", replace(columns, integer=columns.integer & False), solver.scaled.rows)
        if answer.values is not None:
            solver.replayed(answer.values)
    return None


def full_model(solver: Solver) -> Status | None:
    exact = np.ones(len(solver.blocks), bool)
    answer = _round(solver, exact, _FULL, _FULL)
    return _hopeless(solver, answer.status) if _without_optimum(solver, exact, answer) else None


def relax_and_replay(solver: Solver) -> Status | None:
    if not len(solver.blocks):
        return full_model(solver)
    answer = _round(solver, exact := np.zeros(len(solver.blocks), bool), NAME, NAME)
    if _without_optimum(solver, exact, answer):
        return _hopeless(solver, answer.status)
    if not solver.done:
        improve(solver)
    if solver.blocks.is_curve.any() and answer.status == "optimal" and answer.reduced is not None and not solver.done:
        tables.by_cores(solver, answer, answer.reduced)
        solver.strategy = tables.NAME if solver.done else NAME
    return None


def more_exact(solver: Solver) -> Status | None:
    """After `relax_and_replay`: some instances get their binaries, then more of them, and in the end all."""
    for round in range(_ROUNDS + 1):
        if solver.done or solver.latest is None or solver.latest[0].all():
            break
        if (exact := _more(solver, *solver.latest, round)).all():
            return full_model(solver)
        step = f"{exact.sum()} of {len(exact)} instances exact"
        if _without_optimum(solver, exact, answer := _round(solver, exact, f"{NAME}, with some instances exact", step)):
            return _hopeless(solver, answer.status)
    return None


def _more(solver: Solver, exact: Flags, answer: Answer, round: int) -> Flags:
    """Jumps first, as they have no useful relaxation; then a few violated blocks or their rules; then all."""
    blocks, everything = solver.blocks, np.ones_like(exact)
    if answer.values is None or round >= _ROUNDS:
        return everything
    if round == 0 and 0 < blocks.jumps.sum() <= len(blocks) / 2:
        return np.array(blocks.jumps)
    more = exact | (blocks.completed(answer.values)[1] > TOLERANCE)
    if exact.sum() < more.sum() <= _FEW * len(blocks):
        return more
    more = np.isin(blocks.rule, blocks.rule[more])
    return more if exact.sum() < more.sum() <= _SOME * len(blocks) else everything


def _hopeless(solver: Solver, status: str) -> Status | None:
    if status == "unbounded":
        own = solver.scaled
        status = solver.backend.minimize(Job(own.columns, own.rows, 0 * own.cost, 0.0, 1.0)).status
        if status != "infeasible":
            return "unbounded" if status == "optimal" else "unknown"
    solver.bound = np.inf if solver.best else solver.bound
    return None if solver.best else "infeasible"
