"""PuLP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pulp

from cpfc.adapters.host import ObjectHost, Terms, finite
from cpfc.algebra.linear import Columns, Rows


class Adapter(ObjectHost):
    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, pulp.LpVariable):
            return [(item, 1.0)], 0.0
        return (item.items(), item.constant) if isinstance(item, pulp.LpAffineExpression) else None

    def describe(self, variable: Any) -> tuple[float | None, float | None, bool]:
        return variable.lowBound, variable.upBound, variable.cat == pulp.LpInteger

    def add(self, new: Columns, rows: Rows) -> Sequence[Any]:
        # Names must be unique, also in a copy of the problem, which has the rows but not the count.
        model = self.model
        model._cpfc_calls = getattr(model, "_cpfc_calls", 0) + 1
        prefix, added = f"cpfc_{model._cpfc_calls}_{model.numConstraints()}", []
        create = getattr(model, "add_variable", pulp.LpVariable)
        for number, (low, high, whole) in enumerate(self.each_column(new)):
            kind = pulp.LpInteger if whole else pulp.LpContinuous
            self.objects.append(create(f"{prefix}_v{number}", finite(low), finite(high), kind))
        for number, (variables, coefficients, equation, bound) in enumerate(self.each_row(rows)):
            form = pulp.LpAffineExpression(list(zip(variables, coefficients, strict=True)))
            sense = pulp.LpConstraintEQ if equation else pulp.LpConstraintLE
            added.append(pulp.LpConstraint(form, sense, f"{prefix}_r{number}", bound))
            model.addConstraint(added[-1])
        return added

    def value(self, variable: Any, solution: Any) -> float | None:
        return None if variable.varValue is None else float(variable.varValue)
