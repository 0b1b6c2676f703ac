"""One file for each modelling library. Each is imported only when a model of its library turns up."""

from __future__ import annotations

import sys
from functools import lru_cache
from importlib import import_module

from cpfc.adapters.host import Host
from cpfc.errors import InputError

# A class that the model is an instance of, by the start of its module and its name; and the adapter.
_ADAPTERS = {
    ("ortools.math_opt", "Model"): "for_mathopt",
    ("ortools.linear_solver.pywraplp", "Solver"): "for_pywraplp",
    ("pyomo.core.base", "BlockData"): "for_pyomo",
    ("pyomo.core.base", "_BlockData"): "for_pyomo",
    ("pulp", "LpProblem"): "for_pulp",
    ("gurobipy", "Model"): "for_gurobi",
    ("highspy", "Highs"): "for_highs",
    ("pyscipopt", "Model"): "for_scip",
    ("linopy", "Model"): "for_linopy",
    ("cvxpy", "Problem"): "for_cvxpy",
    ("builtins", "list"): "for_cvxpy",
    ("cpfc.adapters", "SparseModel"): "for_scipy",
}


@lru_cache(maxsize=64)
def _adapter(kind: type) -> type[Host] | None:
    for base in kind.__mro__:
        for (package, name), module in _ADAPTERS.items():
            if base.__name__ == name and base.__module__.startswith(package):
                adapter: type[Host] = import_module(f"cpfc.adapters.{module}").Adapter
                return adapter
    return None


def host_of(model: object, verb: str = "add rows to") -> Host:
    kind: type = type(model)
    if (kind is not list or "cvxpy" in sys.modules) and (adapter := _adapter(kind)):
        return adapter(model)
    fix = "pass a model of Pyomo, linopy, PuLP, gurobipy, PySCIPOpt, highspy or OR-Tools (MathOpt or pywraplp), "
    fix += "a list of CVXPY constraints, or a cpfc.SparseModel"
    raise InputError(f"cpfc cannot {verb} a {kind.__module__}.{kind.__name__}".replace("builtins.", ""), fix=fix)
