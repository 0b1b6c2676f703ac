"""Simulation may only keep a branch that has an exact point outside the bands. z3 is the judge of that."""

from fractions import Fraction
from random import Random

import pytest

import cpfc
from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import TRUE, All, holds_at
from cpfc.algebra.rows import Row, equation
from cpfc.language.propagation import allowed_spans
from cpfc.logic.checks import Prober
from cpfc.logic.passes import Effort
from cpfc.logic.samples import Samples
from cpfc.logic.theory import theory_of
from tests.logic.test_every_pass import model
from tests.support.common import cases
from tests.support.oracle import Oracle, number, satisfiable

TANK = """
input u[0..29]: real in [0, 10]
output x[0..30]: real
x[0] = 0
for t in 0..29: x[t+1] = 0.9 * x[t] + u[t]
"""
THERMOSTAT = """
input target[0..11]: real in [16, 23]
output room[0..48], wall[0..48]: real
output on[0..48]: binary
room[0] = 19
wall[0] = 18
on[0] = 0
for t in 0..47:
    room[t] < target[t // 4] - 0.5 -> on[t+1] = 1
    room[t] > target[t // 4] + 0.5 -> on[t+1] = 0
    else -> on[t+1] = on[t]
    room[t+1] = 0.885 * room[t] + 0.1 * wall[t] + 0.7 * on[t+1]
    wall[t+1] = 0.968 * wall[t] + 0.03 * room[t]
    require 15 <= room[t+1] <= 24
"""


def above(name, value, is_strict=False):
    return All((Row.of(-Affine.name(name) + Fraction(value), is_strict),))


def sampled(text, goals, outside=()):
    cpf = cpfc.parse(text)._cpf
    samples = Samples(theory_of(cpf), allowed_spans(cpf), Effort(10**6))
    samples.settle(goals, outside)
    return samples


@pytest.mark.parametrize("seed", range(cases(6)))
def test_each_point_obeys_the_spec_and_each_kept_goal_has_one(seed):
    spec = cpfc.parse(text := model(random := Random(seed)))
    names = [name for name in spec._cpf.variables if name[0] in "aby"]
    goals = [above(random.choice(names), random.choice([0, 1, 50, 4000]), random.random() < 0.5) for _ in range(30)]
    outside = [above(f"v[{t}]", 3) for t in (1, 4)]
    samples, oracle = sampled(text, [TRUE, *goals], outside), Oracle(spec)
    assert samples.points or seed >= 6  # a later seed may give a model that has no point, or a rare one
    for point in samples.points:
        assert satisfiable(oracle.allowed, *(oracle.values[n] == number(point[n]) for n in spec._cpf.variables))
        assert point["v[1]"] >= 3 <= point["v[4]"]
    assert all(any(holds_at(goal, point) for point in samples.points) for goal in samples.kept)


@pytest.mark.parametrize("kind", ["goal", "requirement", "band"])
def test_what_holds_only_in_floats_is_not_kept(kind):
    just_above = Fraction(10) + Fraction(1, 10**13)
    text = TANK + "require u[3] + u[4] >= 20.0000000000001 or u[5] - u[6] >= 11" * (kind == "requirement")
    goal = above("u[3]", just_above if kind == "goal" else 10)
    assert not sampled(text, [goal], [above("u[4]", just_above)] * (kind == "band")).kept
    assert sampled(TANK, [above("u[3]", 10)]).kept


def test_a_balance_is_met_exactly():
    text = TANK + "input v[0..29]: real in [0, 4]\nfor t in 0..29: require 3 * v[t] + x[t+1] / 7 = 5"
    samples = sampled(text, goals := [above(f"u[{t}]", 9) for t in range(30)])
    assert samples.kept == set(goals)
    assert all(3 * point["v[20]"] + point["x[21]"] / Fraction(7) == 5 for point in samples.points)


@pytest.mark.parametrize("budget", ["require sum(on) <= 2", "output n: real in [0, 2]\nn = sum(on)"])
def test_a_budget_is_minded_before_its_last_term(budget):
    goals = [All(tuple(equation(Affine.name(f"on[{t}]") - 1))) for t in range(40)]
    assert sampled(f"input on[0..39]: binary\n{budget}", goals).kept == set(goals)


def test_pursuit_climbs_to_an_edge_that_chance_misses():
    zigzag = "output z: real\nz = sum(u[t] - u[t+1] for t in 0..28 if t % 4 = 0)"  # at most 80
    samples = sampled(TANK + zigzag, [TRUE, goal := above("z", "79.9")])
    assert samples.kept == {TRUE}
    samples.pursue([goal])
    assert goal in samples.kept


def test_numbers_beyond_floats_are_left_to_the_solvers():
    text = "input u[0..39]: real in [1, 2]\noutput x[0..40]: real\nx[0] = 1\n"
    assert not sampled(text + "for t in 0..39: x[t+1] = 1e9 * x[t] + u[t]", [above("x[1]", 0)]).kept


def test_the_same_spec_gives_the_same_points():
    first, second = (sampled(TANK, [above(f"x[{t}]", t) for t in range(30)]).points for _ in range(2))
    assert first == second and first


def test_a_thermostat_is_cleared_without_a_solver_and_verifies(tmp_path, monkeypatch):
    """Its exact numbers grow by three digits a step, which is slow for z3."""
    monkeypatch.delattr("cpfc.logic.settling.Settler")
    (mim := (spec := cpfc.parse(THERMOSTAT)).compile()).write(tmp_path / "m.lp")
    assert mim.verdict == cpfc.verify(spec, tmp_path / "m.lp").verdict == "equivalent"


def test_simulation_finds_a_first_point_where_plain_inputs_do_not(monkeypatch):
    cpf = cpfc.parse(
        TANK.replace("29", "59").replace("30", "60") + "for t in 1..59: require abs(u[t] - u[t-1]) >= 1"
    )._cpf
    monkeypatch.delattr("cpfc.logic.sweeps.Sweeps")
    assert Prober(theory_of(cpf), Budget(40_000, "a test")).keeps_a_point(())
