"""Branches on the integers that a solver leaves a little off."""

from __future__ import annotations

import numpy as np

from cpfc.algebra.backend import Answer
from cpfc.algebra.linear import Columns
from cpfc.solving.solver import TOLERANCE, Solver

_LEAKS = 30  # solves that may be spent on that


def close_leaks(solver: Solver, answer: Answer) -> float:
    """A binary at 1e-6 times a large M breaks a row. Branch on such integers; the result is a new bound."""
    rows, whole = solver.scaled.rows, solver.scaled.columns.integer
    weights = np.zeros(len(whole))
    np.maximum.at(weights, rows.forms.columns, abs(rows.forms.coefficients))
    nodes, solves = [(answer.bound, solver.scaled.columns, answer.values)], 0
    while nodes and solves < _LEAKS and not solver.backend.stopped:
        bound, columns, values = nodes[0]
        leaks = np.zeros(1) if values is None else abs(values - np.round(values)) * weights * whole
        if values is None or leaks.max() <= TOLERANCE / 100 or bound >= solver.value - solver.gap * solver.size:
            break
        column, nodes = int(np.argmax(leaks)), nodes[1:]
        near = np.round(values[column])
        for low, high in ((near, near), (columns.lower[column], near - 1), (near + 1, columns.upper[column])):
            own = Columns(columns.lower.copy(), columns.upper.copy(), whole)
            own.lower[column], own.upper[column], solves = low, high, solves + 1
            if low <= high and (child := solver.run("closing a leak", own, rows)).status != "infeasible":
                if child.values is not None and not solver.replayed(child.values):
                    solver.repair(child.values)
                nodes.append((max(bound, child.bound), own, child.values))
        nodes.sort(key=lambda node: node[0])
    return nodes[0][0] if nodes else answer.bound
