"""Semi-continuous variables and SOS sets, in files that solvers and libraries wrote."""

import gurobipy
import pyomo.environ as pyo
import pyscipopt
import pytest

import cpfc
from tests.support.common import DATA

XS, YS = [0, 20, 50, 80, 100], [12, 61, 122, 215, 260]
SPEC = f"""\
input p: real in [0, 100]
input lot: real in [0, 300]
input a, b: real in [0, 5]
output fuel: real
fuel = interp(p, {XS}, {YS})
require lot = 0 or lot >= 40
require a = 0 or b = 0
"""


def by_gurobi(path, order):
    model = gurobipy.Model()
    p, fuel = model.addVar(0, 100, name="p"), model.addVar(name="fuel")
    w, (a, b) = model.addVars(5, name="l"), (model.addVar(0, 5, name=name) for name in "ab")
    model.addVar(40, 300, vtype="S", name="lot")
    model.addConstr(w.sum() == 1)
    for variable, numbers in ((p, XS), (fuel, YS)):
        model.addConstr(variable == sum(n * w[i] for i, n in enumerate(numbers)))
    model.addSOS(2, list(w.values()), order)
    model.addSOS(1, [a, b])
    model.write(str(path))


def by_scip(path, order):
    model = pyscipopt.Model()
    p, fuel, lot = model.addVar("p", ub=100), model.addVar("fuel"), model.addVar("lot", ub=300)
    w, (a, b), on = (
        [model.addVar(f"l{i}") for i in range(5)],
        (model.addVar(n, ub=5) for n in "ab"),
        model.addVar("on", "B"),
    )
    for row in (sum(w) == 1, lot <= 300 * on, lot >= 40 * on):
        model.addCons(row)
    for variable, numbers in ((p, XS), (fuel, YS)):
        model.addCons(variable == sum(n * own for n, own in zip(numbers, w, strict=True)))
    model.addConsSOS2(w, order)
    model.addConsSOS1([a, b], [1, 2])
    model.writeProblem(str(path))


@pytest.mark.parametrize(("write", "extension"), [(by_gurobi, "lp"), (by_gurobi, "mps"), (by_scip, "lp")])
def test_sets_are_read_in_the_order_of_their_weights(write, extension, tmp_path):
    for order, verdict in (([1, 2, 3, 4, 5], "equivalent"), ([1, 3, 2, 4, 5], "wrong")):
        write(path := tmp_path / f"m.{extension}", order)
        assert cpfc.verify(cpfc.parse(SPEC), path).verdict == verdict


@pytest.mark.parametrize("form", ["SOS2", "INC", "LOG", "DLOG", "MC", "CC", "DCC"])
@pytest.mark.share(2)
def test_pyomo_s_piecewise_forms_verify(form, tmp_path):
    count = 9 if form == "SOS2" else 17
    xs, ys = list(range(0, 33, 32 // (count - 1))), [4 * (k * k * 7 % 23) for k in range(count)]
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 32)), pyo.Var()
    model.f = pyo.Piecewise(model.y, model.x, pw_pts=xs, f_rule=ys, pw_constr_type="EQ", pw_repn=form)
    model.cost = pyo.Objective(expr=model.y)
    model.write(str(path := tmp_path / "m.lp"), io_options={"symbolic_solver_labels": True})
    for own, verdict in ((ys, "equivalent"), ([*ys[:5], 1, *ys[6:]], "wrong")):
        spec = cpfc.parse(f"input x: real in [0, 32]\noutput y: real\ny = interp(x, {xs}, {own})")
        assert cpfc.verify(spec, path).verdict == verdict


def test_a_minimum_lot(tmp_path):
    spec, path = cpfc.load(DATA / "language/min_lot.cpf"), DATA / "language/min_lot.lp"
    assert cpfc.verify(spec, path).verdict == "equivalent"
    cpfc.audit(path).fix(tmp_path / "fixed.lp")
    assert cpfc.verify(spec, tmp_path / "fixed.lp").verdict == "equivalent"
    (tmp_path / "plain.lp").write_text(path.read_text().replace("Semi-Continuous\n x\n", ""))
    assert cpfc.verify(spec, tmp_path / "plain.lp").cuts == {"x": 0}


@pytest.mark.parametrize("name", ["on", "is_x"])
def test_the_switch_that_the_reader_adds_is_not_a_variable_of_the_spec(name, tmp_path):
    spec = cpfc.parse(f"input x: real in [0, 10]\ninput {name}: binary\n{name} -> x >= 5\nnot {name} -> x = 0")
    (rows := tmp_path / "m.lp").write_text("Minimize\n x\nSubject To\nBounds\n 5 <= x <= 10\nSemi-continuous\n x\nEnd")
    result = cpfc.verify(spec, rows)
    assert result.verdict == "wrong"
    assert any(f"'{name}' is taken to be unconstrained" in warning for warning in result.warnings)
