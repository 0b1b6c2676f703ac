"""OR-Tools `pywraplp`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from math import inf
from typing import Any

from ortools.linear_solver import pywraplp
from ortools.linear_solver.python.linear_solver_natural_api import OFFSET_KEY, LinearExpr

from cpfc.adapters.host import ObjectHost, Terms
from cpfc.algebra.linear import Columns, Rows


class Adapter(ObjectHost):
    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, pywraplp.Variable):
            return [(item, 1.0)], 0.0
        if not isinstance(item, LinearExpr):
            return None
        coefficients = item.GetCoeffs()
        constant = coefficients.pop(OFFSET_KEY, 0.0)
        return coefficients.items(), constant

    def key(self, variable: Any) -> Hashable:
        return int(variable.this)

    def called(self, column: int) -> str:
        return f"'{self.objects[column].name()}'"

    def describe(self, variable: Any) -> tuple[float, float, bool]:
        index = variable.index()
        if index >= self.model.NumVariables() or self.key(self.model.variable(index)) != self.key(variable):
            raise self.foreign(variable.name())
        return variable.lb(), variable.ub(), variable.integer()

    def add(self, new: Columns, rows: Rows) -> Sequence[Any]:
        added = []
        self.objects += [self.model.Var(low, high, whole, "") for low, high, whole in self.each_column(new)]
        for variables, coefficients, equation, bound in self.each_row(rows):
            added.append(row := self.model.Constraint(bound if equation else -inf, bound))
            for variable, coefficient in zip(variables, coefficients, strict=True):
                row.SetCoefficient(variable, coefficient)
        return added

    def value(self, variable: Any, solution: Any) -> float:
        return float(variable.solution_value())
