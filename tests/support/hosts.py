"""Each modelling library behind the same few calls, so that one suite runs against all of them."""

from math import inf, isinf

import cvxpy as cp
import gurobipy
import highspy
import linopy
import numpy as np
import pulp
import pyomo.environ as pyo
import pyscipopt
import pytest
import xarray
from ortools.linear_solver import pywraplp
from ortools.math_opt.python import mathopt
from scipy.optimize import Bounds, LinearConstraint, milp

import cpfc


def finite(bound):
    return None if isinf(bound) else bound


class Base:
    solution = None

    def many(self, lows, highs, integer=False, name="x"):
        return [
            self.variable(float(a), float(b), integer, f"{name}{i}")
            for i, (a, b) in enumerate(zip(lows, highs, strict=True))
        ]


class MathOpt(Base):
    def __init__(self):
        self.model = mathopt.Model()

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return self.model.add_variable(lb=low, ub=high, is_integer=integer, name=name)

    def fix(self, variable, value):
        variable.lower_bound = variable.upper_bound = value

    def require(self, form, least):
        self.model.add_linear_constraint(form >= least)

    def size(self):
        return len(list(self.model.variables())), len(list(self.model.linear_constraints()))

    def minimize(self, variables, sign):
        self.model.minimize(sign * sum(variables))
        self.solution = mathopt.solve(self.model, mathopt.SolverType.GSCIP)
        return self.solution.variable_values(variables) if self.solution.has_primal_feasible_solution() else None


class Pywraplp(Base):
    def __init__(self):
        self.model = pywraplp.Solver.CreateSolver("SCIP")

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return self.model.Var(low, high, integer, name)

    def fix(self, variable, value):
        variable.SetBounds(value, value)

    def require(self, form, least):
        self.model.Add(form >= least)

    def size(self):
        return self.model.NumVariables(), self.model.NumConstraints()

    def minimize(self, variables, sign):
        self.model.Minimize(sign * sum(variables))
        exact = pywraplp.MPSolverParameters()
        exact.SetDoubleParam(exact.RELATIVE_MIP_GAP, 0)
        return [v.solution_value() for v in variables] if self.model.Solve(exact) == self.model.OPTIMAL else None


class Pyomo(Base):
    def __init__(self):
        self.model = pyo.ConcreteModel()
        self.model.goal = pyo.Objective(expr=0)

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        self.model.add_component(
            name, pyo.Var(bounds=(finite(low), finite(high)), domain=pyo.Integers if integer else pyo.Reals)
        )
        return self.model.component(name)

    def fix(self, variable, value):
        variable.fix(value)

    def require(self, form, least):
        self.model.add_component(f"row{self.size()[1]}", pyo.Constraint(expr=form >= least))

    def size(self):
        return tuple(len(list(self.model.component_data_objects(kind))) for kind in (pyo.Var, pyo.Constraint))

    def minimize(self, variables, sign):
        self.model.goal.expr = sign * sum(variables)
        result = pyo.SolverFactory("appsi_highs").solve(self.model, load_solutions=False, options={"mip_rel_gap": 0})
        if not pyo.check_optimal_termination(result):
            return None
        self.model.solutions.load_from(result)
        return [variable.value for variable in variables]


class Pulp(Base):
    def __init__(self):
        self.model = pulp.LpProblem()

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        create = getattr(self.model, "add_variable", pulp.LpVariable)
        return create(name, finite(low), finite(high), "Integer" if integer else "Continuous")

    def fix(self, variable, value):
        variable.lowBound = variable.upBound = value

    def require(self, form, least):
        self.model += form >= least

    def size(self):
        return self.model.numVariables(), self.model.numConstraints()

    def minimize(self, variables, sign):
        self.model.setObjective(sign * pulp.lpSum(variables))
        status = self.model.solve(pulp.HiGHS(msg=False, gapRel=0))
        if not isinstance(status, int):  # PuLP 4
            return [variable.varValue for variable in variables] if status.has_solution else None
        return [variable.varValue for variable in variables] if status == pulp.LpStatusOptimal else None


class Gurobi(Base):
    def __init__(self):
        self.model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "MIPGap": 0}))

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return self.model.addVar(low, high, vtype="I" if integer else "C", name=name)

    def fix(self, variable, value):
        variable.LB = variable.UB = value

    def require(self, form, least):
        self.model.addConstr(form >= least)

    def size(self):
        self.model.update()
        return self.model.NumVars, self.model.NumConstrs

    def minimize(self, variables, sign):
        self.model.setObjective(sign * sum(variables))
        self.model.optimize()
        return [variable.X for variable in variables] if self.model.SolCount else None


class Highs(Base):
    def __init__(self):
        self.model = highspy.Highs()
        self.model.silent()
        self.model.setOptionValue("mip_rel_gap", 0)

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return (self.model.addIntegral if integer else self.model.addVariable)(lb=low, ub=high, name=name)

    def fix(self, variable, value):
        self.model.changeColBounds(variable.index, value, value)

    def require(self, form, least):
        self.model.addConstr(form >= least)

    def size(self):
        return self.model.getNumCol(), self.model.getNumRow()

    def minimize(self, variables, sign):
        self.model.minimize(sign * sum(variables))
        solved = self.model.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return list(self.model.vals(variables)) if solved else None


class Sparse(Base):
    def __init__(self):
        self.model = cpfc.SparseModel()

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return self.model.add_variables(low, high, integer)

    def fix(self, variable, value):
        self.model.lower[variable.columns] = self.model.upper[variable.columns] = value

    def require(self, form, least):
        cpfc.add(self.model, "require form >= least", form=form, least=least)

    def size(self):
        return self.model.matrix.shape[::-1]

    def minimize(self, variables, sign):
        model, columns = self.model, [int(variable.columns) for variable in variables]
        cost = sign * np.bincount(columns, minlength=len(model.lower))
        rows = [LinearConstraint(model.matrix, model.row_lower, model.row_upper)] if len(model.row_upper) else []
        bounds, options = Bounds(model.lower, model.upper), {"mip_rel_gap": 0, "presolve": False}
        self.solution = milp(cost, constraints=rows, integrality=model.integrality, bounds=bounds, options=options).x
        return None if self.solution is None else list(self.solution[columns])


class Scip(Base):
    def __init__(self):
        self.model = pyscipopt.Model()
        self.model.hideOutput()

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return self.model.addVar(name, "I" if integer else "C", finite(low), finite(high))

    def fix(self, variable, value):
        self.model.freeTransform()
        self.model.chgVarLb(variable, value), self.model.chgVarUb(variable, value)

    def require(self, form, least):
        self.model.addCons(form >= least)

    def size(self):
        return len(self.model.getVars()), len(self.model.getConss())

    def minimize(self, variables, sign):
        self.model.freeTransform()
        self.model.setObjective(sign * pyscipopt.quicksum(variables))
        self.model.optimize()
        return list(map(self.model.getVal, variables)) if self.model.getStatus() == "optimal" else None


class Linopy(Base):
    def __init__(self):
        self.model = linopy.Model()

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return self.model.add_variables(low, high, name=name, integer=integer)

    def fix(self, variable, value):
        self.model.add_constraints(variable == value)

    def require(self, form, least):
        self.model.add_constraints(form >= least)

    def size(self):
        return self.model.nvars, self.model.ncons

    def minimize(self, variables, sign):
        labels = [v.label if isinstance(v, linopy.variables.ScalarVariable) else int(v.labels) for v in variables]
        terms = xarray.Dataset({"vars": ("_term", labels), "coeffs": ("_term", [float(sign)] * len(labels))})
        self.model.add_objective(linopy.LinearExpression(terms, self.model), overwrite=True)
        if self.model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0)[1] != "optimal":
            return None
        blocks = [self.model.variables[name] for name in self.model.variables]
        values = {k: v for b in blocks for k, v in zip(b.labels.values.flat, b.solution.values.flat, strict=True)}
        return [values[label] for label in labels]


class Cvxpy(Base):
    def __init__(self):
        self.model = []

    def variable(self, low=-inf, high=inf, integer=False, name="v"):
        return cp.Variable(name=name, integer=integer, bounds=[finite(low), finite(high)])

    def fix(self, variable, value):
        self.model.append(variable == value)

    def require(self, form, least):
        self.model.append(form >= least)

    def size(self):
        return len(self.model)

    def minimize(self, variables, sign):
        problem = cp.Problem(cp.Minimize(sign * sum(variables)), self.model)
        problem.solve(cp.SCIPY, scipy_options={"mip_rel_gap": 0, "presolve": False})
        return [float(variable.value) for variable in variables] if problem.status == "optimal" else None


HOSTS = [MathOpt, Pywraplp, Pyomo, Pulp, Gurobi, Highs, Sparse, Scip, Linopy, Cvxpy]


def assert_pinned(host, added, variables, expected):
    for sign in (1, -1):
        assert host.minimize(list(variables), sign) == pytest.approx([float(e) for e in expected], abs=2e-5)
        assert added.check(host.solution, tolerance=1e-4) == []
