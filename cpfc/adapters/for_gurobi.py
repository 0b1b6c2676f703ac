"""gurobipy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import gurobipy

from cpfc.adapters.host import (
    INFINITY,
    Goal,
    Listed,
    ListedColumn,
    ObjectHost,
    Opened,
    Outputs,
    Terms,
    not_linear,
    sides,
    unsolved,
)
from cpfc.stamping.plan import Plan


class Adapter(ObjectHost):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        model.update()  # pending variables and bounds cannot be read

    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, gurobipy.MVar | gurobipy.MLinExpr) and not item.shape:
            item = item.item()
        if isinstance(item, gurobipy.Var):
            return [(item, 1.0)], 0.0
        if not isinstance(item, gurobipy.LinExpr):
            return None
        return [(item.getVar(i), item.getCoeff(i)) for i in range(item.size())], item.getConstant()

    def opened(self, container: Any) -> Opened | None:
        if isinstance(container, gurobipy.MVar):
            return super().opened(container.tolist())
        if isinstance(container, gurobipy.MLinExpr):
            return super().opened([container[index] for index in range(container.shape[0])])
        return super().opened(container)

    def coefficient_limits(self) -> tuple[float, float]:
        return 1e-13, INFINITY

    def called(self, column: int) -> str:
        return f"'{self.objects[column].VarName}'"

    def describe(self, variable: Any) -> tuple[float, float, bool]:
        try:
            (low,), (high,), (type,) = (self.model.getAttr(name, [variable]) for name in ("LB", "UB", "VType"))
        except gurobipy.GurobiError:
            raise self.foreign(str(variable)) from None
        if type in "SN":  # semi-continuous: zero is possible too
            low, high = min(low, 0.0), max(high, 0.0)
        return (max(low, 0.0), min(high, 1.0), True) if type == "B" else (low, high, type in "IN")

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        model = self.model
        for low, high, whole in plan.each_column():
            type = "B" if whole and (low, high) == (0, 1) else "I" if whole else "C"
            self.objects.append(model.addVar(low, high, vtype=type))
        added = [
            model.addLConstr(gurobipy.LinExpr(coefficients, variables), "=" if equation else "<", bound)
            for variables, coefficients, equation, bound in self.each_row(plan)
        ]
        model.update()
        return added

    def value(self, variable: Any, solution: Any) -> float:
        if not self.model.SolCount:
            raise unsolved()
        return float(variable.X)

    def listed_rows(self) -> Iterator[Listed]:
        model = self.model
        if model.NumQConstrs or model.NumGenConstrs or model.NumSOS:
            raise not_linear("quadratic, general or SOS constraints")
        if model.NumScenarios or any(row.Lazy < 0 for row in model.getConstrs()):
            raise not_linear("scenarios or user cuts")
        self.register(model.getVars())
        for row in model.getConstrs():
            terms, _ = self.terms(model.getRow(row)) or ((), 0.0)
            yield Listed(row.ConstrName, self.entries(terms), *sides(row.Sense, row.RHS))

    def listed_objective(self) -> Goal:
        model = self.model
        if model.IsMultiObj or model.NumPWLObjVars or (form := self.terms(model.getObjective())) is None:
            raise not_linear("several objectives, or objective terms that are not linear")
        return self.entries(form[0]), form[1], model.ModelSense < 0

    def listed_columns(self) -> list[ListedColumn]:
        columns = zip(self.objects, super().listed_columns(), strict=True)
        return [own._replace(low=v.LB, high=v.UB, may_be_zero=True) if v.VType in "SN" else own for v, own in columns]
