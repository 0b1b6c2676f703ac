"""The OR-Tools back end. GLOP answers in floats, and the exact simplex confirms or overrules it."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from math import inf
from typing import Any

from cpfc.algebra.rows import Row
from cpfc.algebra.simplex import Polyhedron

_NOISE = 1e-9
_SMALL_CORE = 12  # more rows are quicker to refute from the previous vertex than from scratch
_PARAMETERS = "use_preprocessing: false use_dual_simplex: true max_number_of_iterations: 10000"


@cache
def backend() -> Any:
    """OR-Tools, or None where loading it would break the caller's highspy."""
    if "ortools.linear_solver.pywraplp" not in sys.modules and _highspy_clashes():
        return None
    try:
        from ortools.linear_solver import pywraplp
    except ImportError:
        return None
    return pywraplp


def _highspy_clashes() -> bool:
    """Before 1.16.1, highspy exports the HiGHS symbols that OR-Tools has too: only one of them loads."""
    try:
        release = metadata.version("highspy")
    except metadata.PackageNotFoundError:
        return False
    return tuple(int(part) for part in release.split(".")[:3] if part.isdigit()) < (1, 16, 1)


class Glop:
    """Decides one system of rows after another, reusing the model as a search moves through its tree."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._constraints: dict[Row, tuple[Any, float]] = {}
        self._variables: dict[str, Any] = {}
        self._active: dict[Row, None] = {}

    def extend(self, polyhedron: Polyhedron, new: Sequence[Row]) -> Polyhedron:
        """`polyhedron.add(new)`. Whatever GLOP says, the result rests on exact arithmetic alone."""
        settled = polyhedron.add_within(new, 0)
        if settled is not None:
            return settled
        rows = (*polyhedron.rows, *new)
        culprits = self.culprits(rows)
        core = Polyhedron.of(culprits if len(culprits) <= _SMALL_CORE else ())
        return Polyhedron(rows, refutation=core.refutation) if core.empty else polyhedron.add(new)

    def culprits(self, rows: Sequence[Row]) -> list[Row]:
        """The rows that GLOP's duals blame for a contradiction; none if it finds a point.

        It minimises a violation `u` that all rows share while it pushes strict rows apart by `t`.
        That LP always has a solution, hence duals.
        """
        if backend() is None:
            return []
        try:
            self._load(rows)
        except OverflowError:
            self._solver = None
            return []
        if self._solver.Solve() != self._solver.OPTIMAL:
            self._solver = None
            return []
        if self._violation.solution_value() < _NOISE < self._margin.solution_value():
            return []
        return [row for row in self._active if abs(self._constraints[row][0].dual_value()) > _NOISE]

    def _load(self, rows: Sequence[Row]) -> None:
        wanted = dict.fromkeys(row for row in rows if row.terms)
        if self._solver is None or len(self._constraints) > 2 * len(wanted) + 40:
            self._start()
        for row in self._active:
            if row not in wanted:
                self._constraints[row][0].SetUb(inf)
        for row in wanted:
            if row not in self._constraints:
                self._constraints[row] = self._constraint(row)
            elif row not in self._active:
                constraint, bound = self._constraints[row]
                constraint.SetUb(bound)
        self._active = wanted

    def _start(self) -> None:
        self._solver = backend().Solver.CreateSolver("GLOP")
        self._solver.SetSolverSpecificParametersAsString(_PARAMETERS)
        self._constraints, self._variables, self._active = {}, {}, {}
        self._violation = self._solver.NumVar(0, inf, "")
        self._margin = self._solver.NumVar(-inf, 1, "")
        self._solver.Objective().SetCoefficient(self._violation, 1e5)
        self._solver.Objective().SetCoefficient(self._margin, -1)

    def _constraint(self, row: Row) -> tuple[Any, float]:
        scale = max(abs(c) for _, c in row.terms)
        bound = row.num / (row.den * scale)
        if abs(bound) > 1e15:
            raise OverflowError
        constraint = self._solver.Constraint(-inf, bound)
        for name, coefficient in row.terms:
            if name not in self._variables:
                self._variables[name] = self._solver.NumVar(-inf, inf, "")
            constraint.SetCoefficient(self._variables[name], coefficient / scale)
        constraint.SetCoefficient(self._violation, -1)
        if row.strict:
            constraint.SetCoefficient(self._margin, 1)
        return constraint, bound
