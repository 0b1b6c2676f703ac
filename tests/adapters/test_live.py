"""`cpfc.audit` and `cpfc.verify` on each library's own model."""

import cvxpy as cp
import highspy
import linopy
import pandas as pd
import pyomo.environ as pyo
import pytest
from ortools.linear_solver import pywraplp
from pyomo.gdp import Disjunction

import cpfc
from tests.support.hosts import Cvxpy, Gurobi, Highs, Linopy, MathOpt, Scip, Sparse
from tests.support.solvers import highs

RELU = cpfc.parse("input x: real in [-4, 6]\noutput y: real\ny = max(x, 0)")


def test_the_rows_that_add_wrote_verify_in_the_user_s_names(host):
    x, y = host.variable(-4, 6, name="x"), host.variable(name="out")
    cpfc.add(host.model, "y = max(x, 0)", x=x, y=y)
    names = {"x[0]": "x", "x[1]": "y"} if isinstance(host, Sparse) else {"out": "y"}
    assert cpfc.verify(RELU, host.model, map=names).verdict == "equivalent"
    host.require(x + -1 * y, -3.5)
    assert cpfc.verify(RELU, host.model, map=names).cuts["x"] < -3.5


def test_an_audit_in_the_user_s_names(host):
    x, z, on = host.variable(0, name="x"), host.variable(0, name="z"), host.variable(0, 1, True, "on")
    host.require(-1 * x + -1 * z, -30.1)
    host.require(1e6 * on + -1 * x, 0)
    host.require(x + z, 10)
    host.minimize([x, z, on], 1)
    if isinstance(host, Scip):
        host.model.freeTransform()
    before, audit = host.size(), cpfc.audit(host.model)
    (m,) = audit.big_m
    assert (m["binary"], m["smallest"], len(m["because"])) == (
        "x[2]" if isinstance(host, Sparse) else "on",
        "301/10",
        1,
    )
    assert audit.lp_bound["before"] == (None if isinstance(host, Sparse | Cvxpy) else 10) and host.size() == before


@pytest.mark.parametrize("kind", [MathOpt, Gurobi, Scip, Cvxpy])
def test_two_variables_with_one_name_stay_two(kind):
    host = kind()
    a, b = host.variable(0, 1, name="v"), host.variable(0, 1, name="v")
    host.require(a + -1 * b, 0.5)
    try:
        assert not cpfc.audit(host.model).infeasible
    except cpfc.InputError as error:  # an older PySCIPOpt gives a row's coefficients by name
        assert kind is Scip and "one name" in str(error)


def test_what_is_not_linear_is_refused_and_never_passed_over():
    gurobi, scip, mathopt, linopy, pyomo = Gurobi(), Scip(), MathOpt(), Linopy(), pyo.ConcreteModel()
    gurobi.model.addGenConstrAbs(gurobi.variable(), gurobi.variable())
    scip.model.addConsSOS1([scip.variable(), scip.variable()])
    mathopt.model.minimize((v := mathopt.variable()) * v)
    linopy.model.add_objective((v := linopy.variable()) * v)
    pyomo.x = pyo.Var(bounds=(0, 9))
    pyomo.either = Disjunction(expr=[[pyomo.x <= 1], [pyomo.x >= 8]])
    for model in (gurobi.model, scip.model, mathopt.model, linopy.model, pyomo, [cp.abs(cp.Variable()) <= 1]):
        with pytest.raises(cpfc.InputError, match="cannot be analysed"):
            cpfc.audit(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(pyomo, bigM=1000)
    assert sorted(m["smallest"] for m in cpfc.audit(pyomo).big_m) == ["8", "8"]


def test_what_a_solver_would_treat_otherwise_is_refused():
    weighted, scenario, cut, highs, scip = Gurobi(), Gurobi(), Gurobi(), Highs(), Scip()
    weighted.model.setObjectiveN(1 * weighted.variable(0, 9), 0, weight=-2)
    scenario.variable(), scenario.model.setAttr("NumScenarios", 1)
    cut.model.addConstr(cut.variable() <= 1).Lazy = -1
    goal = highspy.HighsLinearObjective()
    highs.variable(), setattr(goal, "coefficients", [1.0]), highs.model.addLinearObjective(goal)
    scip.model.addCons(scip.variable() <= 1, check=False, enforce=False)
    (glop := pywraplp.Solver.CreateSolver("GLOP")).BoolVar("z")
    for model in (weighted.model, scenario.model, cut.model, highs.model, scip.model, glop):
        with pytest.raises(cpfc.InputError, match=r"cannot be analysed|as real"):
            cpfc.audit(model)


def test_linopy_s_rows_whose_terms_are_all_masked():
    model = Linopy().model
    x = model.add_variables(0, 9, coords=[pd.RangeIndex(3, name="t")], name="x")
    model.add_constraints(x.shift(t=1) >= 1, name="r")
    assert (audit := cpfc.audit(model)).coverage["rows"] == 2 and not audit.infeasible


def test_semi_continuous_variables_keep_their_gap():
    gurobi, highs, spec = Gurobi(), Highs(), cpfc.parse("input x: real in [0, 9]\nrequire x = 0 or x >= 2")
    gurobi.model.addVar(2, 9, vtype="S", name="x")
    highs.model.changeColIntegrality(highs.variable(2, 9, name="x").index, type(highs.model.getColIntegrality(0)[1])(2))
    assert cpfc.verify(spec, gurobi.model).ok and cpfc.verify(spec, highs.model).ok


def test_a_cvxpy_problem_with_arrays():
    x, on = cp.Variable(2, name="x", nonneg=True), cp.Variable(2, name="on", boolean=True)
    audit = cpfc.audit(cp.Problem(cp.Maximize(cp.sum(x - on)), [x <= [3, 4], x <= 100 * on]))
    assert [(m["row"], m["binary"], m["smallest"]) for m in audit.big_m] == [
        ("constraint1[0]", "on[0]", "3"),
        ("constraint1[1]", "on[1]", "4"),
    ]
    assert audit.lp_bound == {"before": pytest.approx(6.93), "after": pytest.approx(5)}


def test_a_fixed_pyomo_variable_may_be_a_factor():
    model = pyo.ConcreteModel()
    model.x, model.on, model.size = pyo.Var(bounds=(0, 50)), pyo.Var(domain=pyo.Binary), pyo.Var()
    model.size.fix(2)
    model.link = pyo.Constraint(expr=model.size * model.x <= 1000 * model.on)
    assert [m["smallest"] for m in cpfc.audit(model).big_m] == ["100"]


@pytest.mark.parametrize("name", ["x", "Name", "OBJSENSE", "QSECTION"])
def test_an_implied_integer_stays_whole_and_no_name_starts_a_section(name, tmp_path):
    model = Scip().model
    x, on = model.addVar(name, vtype="M", ub=9), model.addVar("on", vtype="B")
    model.addCons(2 * x <= 7 * on)
    model.setObjective(-x)
    cpfc.audit(model).fix(tmp_path / "fixed.mps")
    assert highs(tmp_path / "fixed.mps") == pytest.approx(-3)


def test_a_linopy_row_whose_terms_cancel_still_counts():
    model = linopy.Model()
    x = model.add_variables(0, 1, name="x")
    model.add_constraints(x - x >= 1)
    assert cpfc.verify(cpfc.parse("input x: real in [0, 1]"), model).verdict == "wrong"


def test_a_pyomo_row_between_variables_is_refused_by_name():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    model.chain = pyo.Constraint(expr=pyo.inequality(*model.x.values()))
    with pytest.raises(cpfc.InputError, match="'chain' cannot be read"):
        cpfc.audit(model)
