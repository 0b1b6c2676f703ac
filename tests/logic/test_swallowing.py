"""Ranges that look wide and are not. A default band must still leave every branch its points, at any size."""

from fractions import Fraction
from textwrap import dedent

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cpfc
from cpfc.logic.narrowing import accepted_bands
from cpfc.logic.theory import theory_of
from cpfc.stamping.program import program_of
from tests.support.common import stamped
from tests.support.solvers import highs

TANK = """
input start: real in [0, 5000]
input u[0..T-1]: real in [-0.5, 0.5]
output level[0..T]: real
level[0] = start
for t in 0..T-1: level[t+1] = level[t] + u[t]
maximize sum(level[t+1] > level[t] for t in 0..T-1)
"""
RAMP = """
input p[0..T+1]: real in [0, 100000]
output ramp[0..T]: real in [-2, 2]
output up[0..T-1]: binary
for t in 0..T: ramp[t] = p[t+1] - p[t]
for t in 0..T-1: up[t] = (p[t+2] > p[t])
maximize sum(up)
"""
GAP = """
input base[0..T-1]: real in [0, 9000]
input a[0..T-1], b[0..T-1]: real in [0, 0.2]
output first[0..T-1], second[0..T-1], gap[0..T-1], y[0..T-1]: real
for t in 0..T-1:
    first[t] = base[t] + a[t]
    second[t] = base[t] + b[t]
    gap[t] = first[t] - second[t]
    gap[t] > 0 -> y[t] = 1
    else -> y[t] = 0
maximize sum(y)
"""


@pytest.mark.parametrize("text", [TANK, RAMP, GAP], ids=["tank", "ramp", "gap"])
@pytest.mark.parametrize("steps", [70, 400])
def test_every_step_can_take_the_thin_branch(text, steps, tmp_path):
    spec = cpfc.parse(f"param T = {steps}{text}")
    mim = spec.compile()
    assert mim.epsilon <= 0.01
    if steps < 100:
        mim.write(path := tmp_path / "m.lp")
        assert spec.solve().objective == steps == round(highs(path))


def test_verify_and_certificates_see_the_branch_too(tmp_path):
    spec, rows, proof = cpfc.parse(f"param T = 32{TANK}"), tmp_path / "m.lp", tmp_path / "c.json"
    stamped(spec).write(rows)
    assert cpfc.verify(spec, rows).verdict == "equivalent"
    assert max(band.epsilon for band in accepted_bands(theory_of(spec._cpf))[0]) < Fraction(1, 2)
    (wide := stamped(spec, epsilon=Fraction(1))).write_certificate(proof)
    assert all("a whole branch lies within" in own.warnings[0] for own in (wide, cpfc.check_certificate(proof)))


@pytest.mark.parametrize(("rise", "status"), [(999, "optimal"), (0, "infeasible")])
def test_bands_that_add_up_do_not_make_a_model_infeasible(rise, status, monkeypatch):
    monkeypatch.setattr("cpfc.logic.survey._STEPS", -1_000)  # as if the chain were too long to search
    text = "input x[0..19]: real in [0, 100000]\nfor t in 1..19: require x[t] > x[t-1]\nminimize x[0]"
    assert cpfc.parse(f"{text}\nrequire x[19] - x[0] <= {rise}").solve().status == status


def widths(spec):
    return {
        comparison.text: width.epsilon for (comparison, _), width in program_of(spec._cpf, False, None).edges.items()
    }


@pytest.mark.parametrize(("steps", "hour"), [(10, 2), (100, 2), (1_500, 777)])
def test_one_unusual_hour_keeps_its_branch_and_the_others_their_width(steps, hour):
    most = f"param T = {steps}\nparam most = [if t = {hour} then 0.5 else 50 for t in 0..T-1]"
    spec = cpfc.parse(
        most + TANK.replace("u[0..T-1]: real in [-0.5, 0.5]", "u[t in 0..T-1]: real in [-most[t], most[t]]")
    )
    found = widths(spec)
    assert found.pop(f"level[{hour + 1}] > level[{hour}]") < 0.5 and min(found.values()) > 0.05
    assert steps > 100 or spec.solve().objective == steps


@pytest.mark.parametrize(("steps", "earlier"), [(40, "0"), (40, "t - 24"), (700, "t - 24")])
def test_a_comparison_with_a_much_earlier_hour(steps, earlier):
    text = TANK.replace("0.5", "0.01").replace(
        "level[t+1] > level[t] for t in 0..T-1", f"level[t] > level[{earlier}] for t in 24..T"
    )
    assert max(widths(cpfc.parse(f"param T = {steps}{text}")).values()) < 0.24


def test_a_branch_that_only_the_whole_history_makes_thin(tmp_path):
    """The two totals drift apart by 0.001 an hour at most, but each has its own wide steps."""
    text = """
        input u[0..39]: real in [0, 900]
        input extra[0..39]: real in [0, 0.001]
        output a[0..40], b[0..40]: real
        output ahead: binary
        a[0] = 0
        b[0] = 0
        for t in 0..39: a[t+1] = a[t] + u[t] + extra[t]
        for t in 0..39: b[t+1] = b[t] + u[t]
        ahead = (a[40] > b[40])
        maximize ahead
    """
    spec, rows = cpfc.parse(dedent(text)), tmp_path / "m.lp"
    assert spec.solve().objective == 1
    spec.compile(epsilon=1).write(rows)
    assert cpfc.verify(spec, rows).verdict == "wrong"
    assert "a whole branch of the spec lies within" in cpfc.verify(spec, rows, epsilon=1).render()


def test_a_band_that_may_hold_a_branch_is_never_called_equivalent(tmp_path, monkeypatch):
    spec, rows = cpfc.parse(f"param T = 32{TANK}"), tmp_path / "m.lp"
    monkeypatch.setattr("cpfc.logic.survey._STEPS", -1_000)
    (mim := stamped(spec)).write(rows)
    assert mim.epsilon == 1 and "band not checked" in mim.warnings[0]
    assert (
        "a whole branch may lie within" in (found := cpfc.verify(spec, rows)).render() and found.verdict == "undecided"
    )


def test_a_spec_that_is_too_large_to_search_whole_says_so():
    notes = program_of(cpfc.parse(f"param T = 600{TANK}")._cpf, False, None).notes
    assert [(note.kind, note.warning) for note in notes] == [("band checked nearby", False)]


@pytest.mark.parametrize(
    ("rule", "is_shared"), [("y = (after > before)", True), ("after = before + u\ny = (after > before)", False)]
)
def test_add_searches_every_instance(rule, is_shared):
    model, random, count = cpfc.SparseModel(), np.random.default_rng(0), 2_000
    most = np.where(np.arange(count) == 1_234, 0.5, random.uniform(20, 50, count))
    before, u = (
        model.add_variables(np.zeros(count), random.uniform(3000, 6000, count)),
        model.add_variables(-most, most),
    )
    added = cpfc.add(model, rule, before=before, **({"after": before + u} if is_shared else {"u": u}))
    found = {at: width for own in added._plan.placed() for at, width in zip(own.instances, own.epsilon, strict=True)}
    assert found.pop(1_234) < 0.5 and min(found.values()) > 0.05


@pytest.mark.parametrize("count", [1, 30])
def test_add_warns_if_a_given_epsilon_swallows_a_branch(count):
    model = cpfc.SparseModel()
    before, u = model.add_variables(np.zeros(count), 5000), model.add_variables(np.full(count, -0.5), 0.5)
    with pytest.warns(UserWarning, match="a whole branch lies within 0 < after - before < 1"):
        cpfc.add(model, "y = (after > before)", before=before, after=before + u, epsilon=1)


@pytest.mark.parametrize(("count", "calls"), [(1, 1), (1, 6), (400, 1)])
@pytest.mark.parametrize("rule", ["y = (after > before)", "d = after - before\ny = if max(d, 0) > 0 then 1 else 0"])
def test_add_sees_a_variable_that_two_expressions_share(rule, count, calls):
    model, ys, random = cpfc.SparseModel(), [], np.random.default_rng(0)
    for _ in range(calls):
        before = model.add_variables(np.zeros(count), random.uniform(3000, 6000, count).round())
        added = cpfc.add(model, rule, before=before, after=before + model.add_variables(np.full(count, -0.5), 0.5))
        ys += added.y.columns.tolist()
        assert added.epsilon <= 0.01
    cost = -np.isin(np.arange(len(model.lower)), ys).astype(float)
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    result = milp(cost, constraints=rows, integrality=model.integrality, bounds=Bounds(model.lower, model.upper))
    assert result.fun == pytest.approx(-count * calls)
