"""OR-Tools `pywraplp`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from math import inf, isinf
from typing import Any

from ortools.linear_solver import linear_solver_pb2, pywraplp
from ortools.linear_solver.python.linear_solver_natural_api import OFFSET_KEY, LinearExpr

from cpfc.adapters.host import Goal, Listed, ObjectHost, Outputs, Terms, not_linear, unsolved
from cpfc.algebra.linear import Floats
from cpfc.errors import InputError
from cpfc.stamping.plan import Plan

_FOR_INTEGERS = 'create it as pywraplp.Solver.CreateSolver("SCIP")'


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

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        added = []
        if not self.model.IsMip() and (plan.columns.integer.any() or self.columns().integer.any()):
            raise InputError(
                "the rule needs integer variables, and this solver would treat them as real", fix=_FOR_INTEGERS
            )
        self.objects += [self.model.Var(low, high, whole, "") for low, high, whole in plan.each_column()]
        for variables, coefficients, equation, bound in self.each_row(plan):
            added.append(row := self.model.Constraint(bound if equation else -inf, bound))
            for variable, coefficient in zip(variables, coefficients, strict=True):
                row.SetCoefficient(variable, coefficient)
        return added

    def values(self, solution: Any) -> Floats:
        """Without a solution, and after any change of the model, the library answers 0 for every variable."""
        self.model.FillSolutionResponseProto(response := linear_solver_pb2.MPSolutionResponse())
        if response.status not in (linear_solver_pb2.MPSOLVER_OPTIMAL, linear_solver_pb2.MPSOLVER_FEASIBLE):
            raise unsolved()
        if not any(response.variable_value) and self._has_changed():
            raise unsolved()
        return super().values(solution)

    def _has_changed(self) -> bool:
        return bool(isinf(self.model.Objective().BestBound()) if self.model.IsMip() else self.model.iterations() < 0)

    def value(self, variable: Any, solution: Any) -> float:
        return float(variable.solution_value())

    @cached_property
    def _proto(self) -> Any:
        self.model.ExportModelToProto(proto := linear_solver_pb2.MPModelProto())
        return proto

    def listed_rows(self) -> Iterator[Listed]:
        if len(self._proto.general_constraint):
            raise not_linear("general constraints")
        self.register(self.model.variables())
        if not self.model.IsMip() and self.columns().integer.any():
            raise InputError("this solver treats the model's integer variables as real", fix=_FOR_INTEGERS)
        for row in self._proto.constraint:
            yield Listed(
                row.name, list(zip(row.var_index, row.coefficient, strict=True)), row.lower_bound, row.upper_bound
            )

    def listed_objective(self) -> Goal:
        proto = self._proto
        return (
            list(enumerate(own.objective_coefficient for own in proto.variable)),
            proto.objective_offset,
            proto.maximize,
        )
