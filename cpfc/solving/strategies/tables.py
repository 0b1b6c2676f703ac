"""For a model with tables, after the relaxation: branching on their arguments, and then their cores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cpfc.algebra.backend import Answer
from cpfc.algebra.linear import Columns, Floats, Rows
from cpfc.solving.branching import branch
from cpfc.solving.cores import Curves
from cpfc.solving.solver import Solver

NAME, _CORE_GROWTH = "tables cut to their cores", 4


def _branch(solver: Solver, curves: Curves) -> None:
    def offer(values: Floats) -> float:
        solver.offer(next(solver.readings(values)))
        return solver.value

    def run(columns: Columns, rows: Rows, cost: Floats) -> Answer:
        return solver.run(NAME, columns, rows, None, cost)

    rows = solver.blocks.rows(np.zeros(len(solver.blocks), bool))
    bound = branch(curves, rows, run, offer, lambda: solver.gap / 2 * solver.size if solver.best else 0.0)
    solver.bound = max(solver.bound, bound)
    solver.note("branching on the tables")


def by_cores(solver: Solver, relaxed: Answer, reduced: Floats) -> None:
    """If branching is not enough, a small core gives a good solution. That shrinks the core of any better one."""
    curves, everything = Curves(solver.program, solver.scaled), np.ones(len(solver.blocks), bool)
    if solver.blocks.is_curve.all():
        _branch(solver, curves)
    room = solver.value - relaxed.bound
    allowance = min(room, max(room / _CORE_GROWTH**2, _CORE_GROWTH / 2 * (solver.bound - relaxed.bound)))
    while solver.best and not solver.done:
        columns = replace(solver.scaled.columns, upper=curves.core(solver.scaled.columns.upper, reduced, allowance))
        solver.note(NAME, solver.attempt(everything, NAME, (columns, relaxed.bound + allowance)))
        if allowance >= (room := solver.value - relaxed.bound):
            break
        allowance = room if room < 2 * _CORE_GROWTH * allowance else _CORE_GROWTH * allowance
