"""PuLP."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import count
from typing import Any

import pulp

from cpfc.adapters.host import Goal, Listed, ObjectHost, Opened, Outputs, Terms, finite, not_linear, sides
from cpfc.stamping.plan import Plan

_CALLS = count(1)  # over all problems, since PuLP up to version 3 lets them share variables and be merged
_OWNS_VARIABLES = hasattr(pulp.LpAffineExpression, "from_list")  # from version 4


class Adapter(ObjectHost):
    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, pulp.LpVariable):
            return [(item, 1.0)], 0.0
        is_expression = isinstance(item, pulp.LpAffineExpression) and getattr(item, "sense", None) is None
        return (item.items(), item.constant) if is_expression else None

    def opened(self, container: Any) -> Opened | None:
        """A constraint would pass for a dict or a list of its variables."""
        return None if isinstance(container, pulp.LpConstraint | pulp.LpAffineExpression) else super().opened(container)

    def key(self, variable: Any) -> Hashable:
        return (variable.id, variable._var.model_identity()) if _OWNS_VARIABLES else id(variable)

    def describe(self, variable: Any) -> tuple[float | None, float | None, bool]:
        if _OWNS_VARIABLES:
            core = self.model.toRustModel()
            if not core.num_variables or core.get_variable(0).model_identity() != variable._var.model_identity():
                raise self.foreign(variable.name)
        return variable.lowBound, variable.upBound, variable.cat == pulp.LpInteger

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        # The count of rows keeps the names apart from those in a problem that another process saved.
        model, added = self.model, []
        prefix, create = (
            f"cpfc_{next(_CALLS)}_{model.numConstraints()}",
            getattr(model, "add_variable", pulp.LpVariable),
        )
        for number, (low, high, whole) in enumerate(plan.each_column()):
            kind = pulp.LpInteger if whole else pulp.LpContinuous
            self.objects.append(create(f"{prefix}_v{number}", finite(low), finite(high), kind))
        form_of = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
        for number, (variables, coefficients, equation, bound) in enumerate(self.each_row(plan)):
            form = form_of(list(zip(variables, coefficients, strict=True)))
            row = form == bound if equation else form <= bound
            stored = model.addConstraint(row, f"{prefix}_r{number}")
            added.append(row if stored is None else stored)
        return added

    def value(self, variable: Any, solution: Any) -> float | None:
        return None if variable.varValue is None else float(variable.varValue)

    def listed_rows(self) -> Iterator[Listed]:
        model = self.model
        if model.has_sos() if hasattr(model, "has_sos") else model.sos1 or model.sos2:
            raise not_linear("SOS constraints")
        self.register(variable for variable in model.variables() if variable.name != "__dummy")
        unnamed = count(1)
        rows = model.constraints() if callable(model.constraints) else None
        for name, row in model.constraints.items() if rows is None else ((own.name, own) for own in rows):
            terms = self.entries(term for term in row.items() if term[0].name != "__dummy")
            yield Listed(name or f"_C{next(unnamed)}", terms, *sides("=><"[row.sense], 0.0), row.constant)

    def listed_objective(self) -> Goal:
        terms, constant = self.terms(self.model.objective) or ((), 0.0)
        return self.entries(term for term in terms if term[1]), constant, self.model.sense == pulp.LpMaximize
