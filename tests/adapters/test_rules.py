"""A rule means in `cpfc.add` what it means as a spec, whatever is left undeclared."""

import cvxpy as cp
import highspy
import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cpfc


def values(rule, output, **names):
    """With each name held at its value."""
    model = cpfc.SparseModel()
    held = {name: own if name == "c" else model.add_variables(own, own) for name, own in names.items()}
    added, rows = cpfc.add(model, rule, **held), LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    bounds, cost = Bounds(model.lower, model.upper), np.zeros(len(model.lower))
    return added[output].value(milp(cost, constraints=rows, integrality=model.integrality, bounds=bounds).x).tolist()


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("y = sum(cost)\nfor t in 0..2: cost[t] = max(x[t], 2)", 7),
        ("for t in 0..2:\n  cost[t] = 3 * x[t]\n  y[t] = cost[t] - sum(cost) / 3", [-3, 0, 3]),
        ("cost[0] = x[0]\ny = max(cost)\nfor t in 1..2: cost[t] = 2 * x[t]", 6),
        ("y = argmax(cost)\nfor t in 0..2: cost[2 - t] = x[t]", 0),
        ("y = max(rise)\nfor t in 0..2: t > 0 -> rise[t - 1] = x[t] - 3 * x[t - 1]", -1),
        ("def first(w) = w[1]\ny = first(x) + w", 12),
    ],
)
def test_an_undeclared_array_is_whole_wherever_it_is_used(rule, expected):
    assert values(rule, "y", x=[1, 2, 3], **({"w": 10} if "w" in rule else {})) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("for t in 0..2: cost[t] = x[t]\nlast = max(cost[3], 0)", r"cost\[3\] does not exist"),
        ("for t in 0..2: s[t] = s[t - 1] + x[t]", r"s\[-1\] does not exist"),
        ("output y, z: real\ny = sum(x)", "no rule gives 'z' a value"),
    ],
)
def test_no_output_is_created_without_a_rule(rule, message):
    with pytest.raises(cpfc.CpfcError, match=message):
        values(rule, "y", x=[1, 2, 3])


@pytest.mark.parametrize(("total", "expected"), [("sum(c)", 100), ("sum(c[1])", 70), ("sum(d)", 100)])
def test_a_parameter_keeps_the_depth_of_its_default(total, expected):
    assert (
        values(f"param c = [[1, 2], [3, 4]]\nlet d = c\ny = x + {total}", "y", x=0, c=[[10, 20], [30, 40]]) == expected
    )


def test_a_declared_integer_output_is_a_factor():
    rule = "output trucks: integer in [0, 5]\ntrucks = ceil(load / 2)\ncost = trucks * price"
    assert values(rule, "cost", load=7, price=2.5) == pytest.approx(10)


def test_data_can_leave_nothing_to_add():
    model = cpfc.SparseModel()
    assert not len(cpfc.add(model, "require closed -> x <= 5", x=model.add_variables(0, 10), closed=0).rows)


def test_a_zero_coefficient_does_not_shift_the_new_columns():
    model = highspy.Highs()
    model.silent()
    total = sum(weight * model.addVariable(0, 5) for weight in (2, 0, 1))
    cpfc.add(model, "require total = 0 or total >= 9.5", total=total)
    model.addConstr(total >= 1)
    model.minimize(total)
    assert model.getObjectiveValue() == pytest.approx(9.5)


@pytest.mark.parametrize("factor", [np.nan, np.inf])
def test_a_coefficient_that_is_no_number_is_refused(factor):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, 10))
    with pytest.raises(cpfc.InputError, match="infinite or not a number"):
        cpfc.add(model, "y = max(value, 4)", value={0: 2 * model.x[0], 1: float(factor) * model.x[1]})


def test_rows_never_go_into_a_deactivated_block():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 100))
    cpfc.add(model, "require x = 0 or x >= 50", x=model.x)
    model.cpfc_1.deactivate()
    added = cpfc.add(model, "require x = 0 or x >= 20", x=model.x)
    assert set(map(id, added.rows)) == set(map(id, model.component_data_objects(pyo.Constraint, active=True)))


def test_a_shifted_linopy_expression_has_zero_where_it_has_nothing():
    model = linopy.Model()
    x = model.add_variables(1, 10, coords=[pd.RangeIndex(3, name="t")])
    assert cpfc.add(model, "y = a", a=(1 * x).shift(t=1)).y.upper.values.tolist() == [0, 10, 10]


def test_an_affine_atom_without_slopes_gets_a_clear_error():
    with pytest.raises(cpfc.InputError, match="no slopes"):
        cpfc.add([], "y = a", a=cp.real(cp.Variable(3, bounds=[0, 1])))


def test_an_element_in_a_dead_branch_does_not_exist():
    rule = "for t in 0..2: s[t] = (if t = 0 then 0 else s[t - 1]) + x[t]\nrequire max(s) <= 40\ny = sum(s)"
    assert values(rule, "y", x=[1, 2, 3]) == pytest.approx(10) and len(values(rule, "s", x=[1, 2, 3])) == 3


def sites_and_fuels():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["north", "south"], ["oil", "gas"])
    for value, variable in enumerate(model.x.values(), 1):
        variable.bounds = value, value
    return model


def test_an_output_has_the_keys_that_its_loop_variable_runs_over():
    model = sites_and_fuels()
    rule = "for f in 0..1: y[f] = x[0, f] + x[1, f]\nfor g in 0..1: z[g] = 2 * y[g]\nfor i in 0..1: d[i] = x[i, i]"
    added = cpfc.add(model, rule, x=model.x)
    assert {key: own.lb for key, own in added.by_key("d").items()} == {0: 1, 1: 4}
    added = cpfc.add(model, rule.rpartition("\n")[0], x=model.x)
    assert {key: own.lb for key, own in added.by_key("z").items()} == {"oil": 8, "gas": 12}


@pytest.mark.parametrize("has_instances", [False, True])
def test_each_array_is_indexed_in_its_own_order(has_instances):
    model = sites_and_fuels()
    x, w = model.x, pd.DataFrame([[1, 10], [100, 1000]], index=["oil", "gas"], columns=["north", "south"])
    if has_instances:
        x, w = ({(7, *key): value for key, value in own.items()} for own in (x, w.stack()))
    added = cpfc.add(model, "c = sum(w[j, i] * x[i, j] for i in 0..1 for j in 0..1)", x=x, w=w)
    assert [own.lb for own in added.by_key("c").values()] == [4231] and not added.warnings
    with pytest.warns(UserWarning, match="paired by position"):
        cpfc.add(model, "c = sum(w[i, j] * x[i, j] for i in 0..1 for j in 0..1)", x=x, w=w)


def test_linopy_gets_distinct_dimensions():
    model, names = linopy.Model(), pd.Index(["a", "b"], name="n")
    added = cpfc.add(
        model, "y = min(s, c)", s=model.add_variables(0, 5), c=pd.DataFrame([[1, 2], [3, 4]], names, names)
    )
    assert added.y.upper.values.tolist() == [[1, 2], [3, 4]]


def test_a_number_on_the_left_of_a_limit_is_not_its_subject():
    rule = "output p: real in [0, 9]\nx > 1 -> c >= p and p >= c\nelse -> p = 0"
    assert [values(rule, "p", x=x, c=2) for x in (0, 5)] == [0, 2]
    rule = "param c = 1\noutput p: real in [0, 9]\nx > 1 -> c >= p\nx > 1 -> c <= p\nx < 0 -> p >= 1\nelse -> p <= 0"
    assert [values(rule, "p", x=x, c=2) for x in (0, 5)] == [0, 2]


@pytest.mark.parametrize("limit", ["c >= p and p >= c", "p - c <= 0 and c - p <= 0"])
def test_a_number_does_not_detach_a_limit_from_its_else(limit):
    rule = f"output p: real in [0, 9]\nx > 1 -> {limit}\nx < 0 -> p >= 1\nelse -> p <= 0"
    assert [values(rule, "p", x=x, c=2) for x in (0, 5)] == [0, 2]
