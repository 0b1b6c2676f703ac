"""One file for each modelling library. Each is imported only when a model of its library turns up."""

from __future__ import annotations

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
    ("cpfc.adapters", "SparseModel"): "for_scipy",
}


def host_of(model: object) -> Host:
    for base in type(model).__mro__:
        for (package, name), adapter in _ADAPTERS.items():
            if base.__name__ == name and base.__module__.startswith(package):
                host: Host = import_module(f"cpfc.adapters.{adapter}").Adapter(model)
                return host
    fix = "pass a model of OR-Tools (MathOpt or pywraplp), Pyomo, PuLP, gurobipy or highspy, or a cpfc.SparseModel"
    raise InputError(f"cpfc cannot add rows to a {type(model).__name__}", fix=fix)
