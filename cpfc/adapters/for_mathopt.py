"""OR-Tools MathOpt."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from math import inf
from typing import Any

from ortools.math_opt.python import mathopt

from cpfc.adapters.host import Goal, Listed, ObjectHost, Outputs, Terms, not_linear
from cpfc.errors import InputError
from cpfc.stamping.plan import Plan


class Adapter(ObjectHost):
    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, mathopt.Variable):
            return [(item, 1.0)], 0.0
        if not isinstance(item, mathopt.LinearBase):
            return None
        flat = mathopt.as_flat_linear_expression(item)
        return flat.terms.items(), flat.offset

    def key(self, variable: Any) -> Hashable:
        return variable.id, id(variable.elemental if hasattr(variable, "elemental") else variable.model)

    def called(self, column: int) -> str:
        return f"'{self.objects[column]}'"

    def describe(self, variable: Any) -> tuple[float, float, bool]:
        try:
            self.model.check_compatible(variable)
        except ValueError:
            raise self.foreign(str(variable)) from None
        return variable.lower_bound, variable.upper_bound, variable.integer

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        model, added = self.model, []
        self.objects += [
            model.add_variable(lb=low, ub=high, is_integer=whole) for low, high, whole in plan.each_column()
        ]
        for variables, coefficients, equation, bound in self.each_row(plan):
            added.append(row := model.add_linear_constraint(lb=bound if equation else -inf, ub=bound))
            for variable, coefficient in zip(variables, coefficients, strict=True):
                row.set_coefficient(variable, coefficient)
        return added

    def value(self, variable: Any, solution: Any) -> float:
        if solution is None:
            raise InputError("a MathOpt model does not hold its solution", fix="pass the result of mathopt.solve")
        return float(solution.variable_values(variable))

    def listed_rows(self) -> Iterator[Listed]:
        proto = self.model.export_model()
        linear = {"name", "variables", "objective", "linear_constraints", "linear_constraint_matrix"}
        for part in (own.name for own, value in proto.ListFields() if own.name not in linear and len(value)):
            raise not_linear(part.replace("_", " "))
        self.register(self.model.variables())
        for row in self.model.linear_constraints():
            terms = self.entries((term.variable, term.coefficient) for term in row.terms())
            yield Listed(row.name, terms, row.lower_bound, row.upper_bound)

    def listed_objective(self) -> Goal:
        goal = self.model.objective
        if any(True for _ in goal.quadratic_terms()):
            raise not_linear("quadratic terms")
        return (
            self.entries((term.variable, term.coefficient) for term in goal.linear_terms()),
            goal.offset,
            goal.is_maximize,
        )
