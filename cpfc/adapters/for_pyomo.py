"""Pyomo. The new variables and rows go into a block, which is attached in one step."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from itertools import count
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import AbstractModel, Binary, Block, Constraint, Integers, Reals, Var
from pyomo.core.expr import LinearExpression, MonomialTermExpression, identify_variables
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from pyomo.repn import generate_standard_repn

from cpfc.adapters.host import ObjectHost, Terms, finite
from cpfc.algebra.linear import Columns, Rows
from cpfc.errors import InputError

_MANY_ROWS = 1000


class Adapter(ObjectHost):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._root = model.model()
        if isinstance(self._root, AbstractModel):
            raise InputError("an abstract model has no bounds to read", fix="pass the result of create_instance")

    def terms(self, item: Any) -> Terms | None:
        if not hasattr(item, "is_numeric_type") or item.is_indexed():
            return None
        if item.is_variable_type():
            return [(item, 1.0)], 0.0
        # Pyomo would fold a fixed variable into the constant, and it may be freed later.
        fixed = [variable for variable in identify_variables(item) if variable.fixed]
        try:
            for variable in fixed:
                variable.fixed = False
            form = generate_standard_repn(item, quadratic=False)
        finally:
            for variable in fixed:
                variable.fixed = True
        if not form.is_linear():
            raise InputError(f"{str(item)[:60]} is not linear")
        return zip(form.linear_vars, form.linear_coefs, strict=True), form.constant

    def elements(self, container: Any) -> list[Any] | None:
        return list(container.values()) if hasattr(container, "index_set") else super().elements(container)

    def describe(self, variable: Any) -> tuple[float | None, float | None, bool]:
        if variable.model() is not self._root:
            raise self.foreign(variable.name)
        low, high = variable.bounds
        return low, high, variable.is_integer()

    def add(self, new: Columns, rows: Rows) -> Sequence[Any]:
        block = Block(concrete=True)
        with PauseGC() if len(rows) > _MANY_ROWS else nullcontext():
            block.variables = Var(range(len(new.lower)), domain=Binary)
            for variable, (low, high, whole) in zip(block.variables.values(), self.each_column(new), strict=True):
                if (low, high, whole) != (0, 1, True):
                    variable.domain, variable.bounds = Integers if whole else Reals, (finite(low), finite(high))
                self.objects.append(variable)
            relations = [_relation(*row) for row in self.each_row(rows)]
            block.rows = Constraint(range(len(relations)), rule=lambda _, index: relations[index])
        numbers = count(len(self.model.component_map(Block)) + 1)
        self.model.add_component(next(f"cpfc_{n}" for n in numbers if not hasattr(self.model, f"cpfc_{n}")), block)
        return list(block.rows.values())

    def value(self, variable: Any, solution: Any) -> float | None:
        return None if variable.value is None else float(variable.value)


def _relation(variables: list[Any], coefficients: list[float], equation: bool, bound: float) -> Any:
    terms = [v if c == 1 else MonomialTermExpression((c, v)) for c, v in zip(coefficients, variables, strict=True)]
    sides = (LinearExpression(terms), bound)
    return EqualityExpression(sides) if equation else InequalityExpression(sides, False)
