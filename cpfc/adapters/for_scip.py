"""PySCIPOpt."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import pyscipopt
from pyscipopt.scip import Expr, GenExpr, Term

from cpfc.adapters.host import (
    Goal,
    Listed,
    ObjectHost,
    Outputs,
    Terms,
    finite,
    not_linear,
    unsolved,
)
from cpfc.errors import InputError
from cpfc.stamping.plan import Plan

# A variable does not say whose it is, and listing them all in every call would make a loop of calls quadratic.
_OWN: WeakKeyDictionary[Any, set[int]] = WeakKeyDictionary()


class Adapter(ObjectHost):
    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, pyscipopt.Variable):
            return [(item, 1.0)], 0.0
        if isinstance(item, GenExpr) or (isinstance(item, Expr) and item.degree() > 1):
            raise InputError(f"{str(item)[:60]} is not linear")
        if not isinstance(item, Expr):
            return None
        return [(term[0], c) for term, c in item.terms.items() if len(term)], item.terms.get(Term(), 0.0)

    def key(self, variable: Any) -> Hashable:
        return int(variable.ptr())

    def describe(self, variable: Any) -> tuple[float, float, bool]:
        if variable.ptr() not in _OWN.get(self.model, ()):
            _OWN[self.model] = {own.ptr() for own in self.model.getVars()}
            if variable.ptr() not in _OWN[self.model]:
                raise self.foreign(variable.name)
        is_implied = getattr(variable, "isImpliedIntegral", bool)()  # a type of its own before SCIP 10
        return variable.getLbOriginal(), variable.getUbOriginal(), is_implied or variable.vtype() != "CONTINUOUS"

    def coefficient_limits(self) -> tuple[float, float]:
        return self.model.epsilon(), self.model.infinity()

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        model, added = self.model, []
        if model.getStage() != pyscipopt.SCIP_STAGE.PROBLEM:
            raise InputError(
                "SCIP takes no new rows once it has begun to solve", fix="call model.freeTransform() first"
            )
        for low, high, whole in plan.each_column():
            type = "B" if whole and (low, high) == (0, 1) else "I" if whole else "C"
            self.objects.append(model.addVar(f"cpfc_v{model.getNVars()}", type, finite(low), finite(high)))
            _OWN.setdefault(model, set()).add(self.objects[-1].ptr())
        for variables, coefficients, equation, bound in self.each_row(plan):
            form = Expr({Term(variable): c for variable, c in zip(variables, coefficients, strict=True)})
            added.append(model.addCons(form == bound if equation else form <= bound, f"cpfc_r{model.getNConss()}"))
        return added

    def value(self, variable: Any, solution: Any) -> float:
        if solution is None and (self.model.getStage() == pyscipopt.SCIP_STAGE.PROBLEM or not self.model.getNSols()):
            raise unsolved()
        return float(self.model.getSolVal(self.model.getBestSol() if solution is None else solution, variable))

    def listed_rows(self) -> Iterator[Listed]:
        model = self.model
        if model.getStage() != pyscipopt.SCIP_STAGE.PROBLEM:
            raise InputError(
                "SCIP has begun to solve the model, and so changed it", fix="call model.freeTransform() first"
            )
        self.register(model.getVars())
        by_name = {variable.name: variable for variable in self.objects}
        for row in model.getConss():
            if not row.isLinear():
                raise not_linear(f"constraints such as '{row.name}' that are not linear")
            if not row.isChecked():
                raise not_linear(f"constraints such as '{row.name}' that SCIP does not check")
            if hasattr(model, "getConsVals"):
                terms = list(zip(model.getConsVars(row), model.getConsVals(row), strict=True))
            elif len(by_name) == len(self.objects):
                terms = [(by_name[name], value) for name, value in model.getValsLinear(row).items()]
            else:
                raise InputError("two variables have one name", fix="rename one, or upgrade PySCIPOpt")
            yield Listed(row.name, self.entries(terms), model.getLhs(row), model.getRhs(row))

    def listed_objective(self) -> Goal:
        terms = self.entries((variable, variable.getObj()) for variable in list(self.objects))
        return terms, self.model.getObjoffset(), self.model.getObjectiveSense() == "maximize"
