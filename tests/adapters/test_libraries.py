"""What is special to each library."""

import cvxpy as cp
import linopy
import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
import pytest
import xarray as xr
from ortools.linear_solver import pywraplp
from pyomo.gdp import Disjunct

import cpfc
from tests.support.hosts import Highs, Pulp, Pywraplp, Scip


def most(model, expression):
    model.del_component("goal")
    model.goal = pyo.Objective(expr=expression, sense=pyo.maximize)
    pyo.SolverFactory("appsi_highs").solve(model)
    return round(model.goal(), 5)


@pytest.fixture
def grid():
    """Two sets with the same members, which only their identity tells apart."""
    model = pyo.ConcreteModel()
    model.I, model.T = pyo.Set(initialize=[0, 1]), pyo.Set(initialize=[0, 1])
    model.x = pyo.Var(model.I, model.T, bounds=lambda _, i, t: (0, 10 * i + t + 1))
    return model


@pytest.mark.filterwarnings("error::UserWarning")
def test_pyomo_s_sets_tell_positions_apart(grid):
    grid.y, grid.bonus = pyo.Var(grid.T, grid.I), pyo.Param(grid.I, initialize={1: 100}, default=0, mutable=True)
    cpfc.add(grid, "y = max(x, 1) + bonus", x=grid.x, y=grid.y, bonus=grid.bonus)
    assert [most(grid, grid.y[0, 1]), most(grid, grid.y[1, 0])] == [111, 2]


@pytest.mark.filterwarnings("error::UserWarning")
def test_pyomo_s_subsets_look_up_the_set_that_they_lie_within():
    m = pyo.ConcreteModel()
    m.G, m.T, m.none = pyo.RangeSet(3), pyo.RangeSet(3), pyo.Set(initialize=[])
    m.hot, m.arcs = pyo.Set(within=m.G, initialize=[1, 2]), pyo.Set(initialize=[(1, 2), (2, 1)])
    m.some, m.cap = pyo.Set(within=m.G * m.T, initialize=[(1, 3), (2, 1), (2, 2)]), pyo.Param(m.G, rule=lambda _, g: g)
    m.width = pyo.Param(m.arcs, rule=lambda _, start, end: start)
    for number, (sets, cap) in enumerate([((m.hot, m.T), m.cap), ((m.some,), m.cap), ((m.arcs, m.T), m.width)]):
        m.add_component(f"x{number}", x := pyo.Var(*sets, bounds=(5, 9)))
        assert all(y.ub == key[0] for key, y in cpfc.add(m, "y = min(x, cap)", x=x, cap=cap).by_key("y").items())
    m.idle = pyo.Var(m.none, m.T)
    assert cpfc.add(m, "y = min(x, 3)", x=m.idle).y == []
    assert [y.ub for y in cpfc.add(m, "y = min(x, t)", x=m.x0, t=m.T).y] == [1, 2, 3] * 2


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_table_s_index_goes_with_the_pyomo_set_of_its_name(grid):
    cap = pd.DataFrame({i: {t: 0.5 * i + 0.25 * t for t in (0, 1)} for i in (0, 1)}).rename_axis(index="t", columns="i")
    for own in (cap, cap.T, cap.stack()):
        y = cpfc.add(grid, "y = min(x, cap)", x=grid.x, cap=own).by_key("y")
        assert (y[0, 1].ub, y[1, 0].ub) == (0.25, 0.5)


def test_pairs_that_fit_only_by_chance_are_warned_of(grid):
    grid.cap = pyo.Param(grid.T, initialize={0: 1, 1: 2})
    with pytest.warns(UserWarning, match="takes as the array of 'x'"):
        cpfc.add(grid, "y = min(max(x), cap)", x=grid.x, cap=grid.cap)
    with pytest.warns(UserWarning, match="no regular order"):
        cpfc.add(grid, "y = min(x, c)", x={key: grid.x[key] for key in [(0, 1), (0, 0), (1, 0), (1, 1)]}, c=[1, 2])
    with pytest.warns(UserWarning, match="more than one position"):
        cpfc.add(grid, "y = min(x, c)", x={("ab"[i], t): grid.x[i, t] for i, t in grid.x}, c=pd.Series([1, 2]))


def test_pyomo_s_outputs_stay_one_flat_list(grid):
    added = cpfc.add(grid, "y = min(x, cap)", x=grid.x, cap=[9, 9, 5, 9])
    assert added.y == list(added.by_key("y").values()) and most(grid, sum(added.y)) == 1 + 2 + 5 + 9


def test_pyomo_s_slices(grid):
    added = cpfc.add(grid, "y = min(x, cap)", x=grid.x[:, 1], cap={1: 7, 0: 50})
    assert most(grid, added.by_key("y")[0] + 10 * added.by_key("y")[1]) == 72
    assert most(grid, cpfc.add(grid, "top = max(x)", x=pyo.Reference(grid.x[1, :])).top) == 12


def test_pyomo_s_sparse_components(grid):
    grid.cap, grid.z = pyo.Param(grid.T, initialize={1: 5}), pyo.Var(grid.T, bounds=(0, 9), dense=False)
    with pytest.raises(cpfc.InputError, match="'cap' has no key 0"):
        cpfc.add(grid, "y = min(x, cap)", x=grid.x, cap=grid.cap)
    with pytest.raises(cpfc.InputError, match="'z' has no elements yet"):
        cpfc.add(grid, "y = min(z, 3)", z=grid.z)
    grid.z[1].value = 0
    with pytest.warns(UserWarning, match="only 1 of the 2 elements of 'z'"):
        assert list(cpfc.add(grid, "y = min(z, 3)", z=grid.z).by_key("y")) == [1]
    grid.unset = pyo.Param(grid.T, mutable=True)
    with pytest.raises(cpfc.InputError, match="has no"):
        cpfc.add(grid, "y = min(x, cap)", x=grid.x[0, 0], cap=2 * grid.unset[0])


def test_pyomo_s_boolean_variables(grid):
    grid.on, grid.flag, grid.mode = pyo.BooleanVar(), pyo.Var(domain=pyo.Binary), Disjunct()
    with pytest.raises(cpfc.InputError, match="on is Boolean, and has no binary"):
        cpfc.add(grid, "y = on * x", on=grid.on, x=grid.x[1, 1])
    assert "0 binaries" in repr(cpfc.add(grid, "y = on * x", on=grid.mode.indicator_var, x=grid.x[1, 1]))
    grid.on.associate_binary_var(grid.flag)
    assert "0 binaries" in repr(cpfc.add(grid, "y = on * x", on=grid.on, x=grid.x[1, 1]))


def test_pyomo_s_small_calls_share_a_block_that_survives_a_clone(grid):
    first = cpfc.add(grid, "y = min(x, 5)", x=grid.x[1, 0])
    copy, height = grid.clone(), len(first.rows)
    cpfc.add(copy, "y = min(x, 5)", x=copy.x[1, 1])
    assert (len(grid.cpfc_1.rows), len(copy.cpfc_1.rows)) == (height, 2 * height)
    grid.cpfc_1.deactivate()
    assert most(grid, cpfc.add(grid, "y = min(x, 7)", x=grid.x[1, 1]).y) == 7


def test_linopy_s_outputs_have_the_coordinates_of_the_inputs():
    model, sites, hours = linopy.Model(), pd.Index(["b", "a"], name="site"), pd.date_range("2030", periods=3, name="t")
    x = model.add_variables(0, 9, coords=[sites, hours], name="x")
    cap = xr.DataArray([[1, 2], [3, 4], [5, 6]], [hours[::-1], sites[::-1]])
    scale = xr.DataArray([1, 2], [pd.Index(["low", "high"], name="case")])
    added = cpfc.add(model, "y = scale * min(x, cap)", x=2 * x - 1, cap=cap, scale=scale)
    peak = cpfc.add(model, "peak = max(x)", x=x).peak
    model.add_objective(peak.sum() * 1e-3 - added.y.sum())
    model.solve("highs", output_flag=False)
    assert (added.y.dims, peak.dims, added.check()) == (("site", "t", "case"), ("site",), [])
    assert abs(added.y.solution - cap * scale).max() < 1e-6 and float(peak.solution.sel(site="b")) == pytest.approx(3.5)
    with pytest.raises(cpfc.InputError, match="masked, or shifted out"):
        cpfc.add(model, "y = abs(x)", x=x.shift(t=1))
    with pytest.raises(cpfc.InputError, match="no linear expression"):
        cpfc.add(model, "y = abs(x)", x=x * x)
    with pytest.warns(UserWarning, match="by position"):
        cpfc.add(model, "y = abs(now - before)", now=x.isel(t=slice(1, None)), before=x.isel(t=slice(-1)))


def test_linopy_s_stacked_dimensions():
    model = linopy.Model()
    x = model.add_variables(0, 9, coords=[pd.Index(["b", "a"], name="site"), pd.RangeIndex(2, name="t")], name="x")
    y = cpfc.add(model, "y = min(x, cap)", x=x.stack(both=["site", "t"]), cap={"a": 1, "b": 2}).y
    assert y.upper.unstack().sel(site="b").values.tolist() == [2, 2]


def test_cvxpy_s_matrices_keep_their_order_and_their_values():
    x, constraints = cp.Variable((2, 3), bounds=[-np.arange(6.0).reshape(2, 3), 1]), []
    point = x.value = -np.array([[0.0, 1, 1], [3, 0, 4]])
    y = cpfc.add(constraints, "y = abs(u)", u=x.T @ np.array([[1, 2], [0, 1]]) + x[0, 1]).y
    assert np.array_equal(x.value, point)
    cp.Problem(cp.Maximize(cp.sum(y)), [*constraints, x == point]).solve(cp.SCIPY)
    assert y.value == pytest.approx(abs(point.T @ np.array([[1, 2], [0, 1]]) - 1))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda: cp.Variable(name="x", nonneg=True), r"'x' \(given for 'u'\) has no upper bound[\s\S]*bounds=\["),
        (lambda: cp.abs(cp.Variable(bounds=[0, 1])), "not linear"),
        (lambda: cp.Variable(bounds=[0, 9]) + cp.Parameter(name="p", value=1), "parameter 'p'"),
    ],
)
def test_cvxpy_s_errors(value, message):
    with pytest.raises(cpfc.InputError, match=message):
        cpfc.add([], "y = min(u, 3)", u=value())


@pytest.mark.parametrize(("kind", "high", "factor"), [(Highs, 2e15, 1), (Highs, 1e12, 1e-10), (Scip, 1e12, 1e-10)])
def test_coefficients_that_the_solver_would_refuse_or_drop(kind, high, factor):
    host = kind()
    x = host.variable(0, high)
    with pytest.raises(cpfc.InputError, match=r"refuses|reads as zero"):
        cpfc.add(host.model, "y = min(x, 6)", x=factor * x)
    assert host.size() == (1, 0)


def test_highspy_s_expression_in_columns_that_the_model_lacks():
    host, other = Highs(), Highs()
    with pytest.raises(cpfc.InputError, match="of this model"):
        cpfc.add(host.model, "y = abs(x)", x=other.variable(0, 5) - 1)


def test_scip_takes_no_rows_while_it_is_solved():
    host = Scip()
    host.minimize([x := host.variable(-1, 1)], 1)
    with pytest.raises(cpfc.InputError, match="freeTransform"):
        cpfc.add(host.model, "y = abs(x)", x=x)


def test_a_solver_for_lps_takes_only_rules_without_binaries():
    solver = pywraplp.Solver.CreateSolver("GLOP")
    x = solver.NumVar(-1, 1, "x")
    with pytest.raises(cpfc.InputError, match="treat them as real"):
        cpfc.add(solver, "y = abs(x)", x=x)
    assert (solver.NumVariables(), len(cpfc.add(solver, "y = min(x, 5)", x=x).rows)) == (1, 1)


def test_pywraplp_cannot_be_checked_after_a_change():
    host = Pywraplp()
    added = cpfc.add(host.model, "y = abs(x)", x=(x := host.variable(-1, 2)))
    host.minimize([x], -1)
    host.model.Add(x <= 1)
    with pytest.raises(cpfc.InputError, match="no solution"):
        added.check()


def test_two_pulp_problems_get_different_names():
    first, second = (cpfc.add(own.model, "y = abs(x)", x=own.variable(-1, 1)) for own in (Pulp(), Pulp()))
    assert not {v.name for v in [*first.variables, *first.rows]} & {v.name for v in [*second.variables, *second.rows]}


def test_a_pulp_constraint_is_no_expression():
    host = Pulp()
    with pytest.raises(cpfc.InputError, match="is no number, variable or linear"):
        cpfc.add(host.model, "y = abs(x)", x=pulp.lpSum([host.variable(-1, 1)]) <= 1)
