"""Ranges that look wide and are not. A default band must still leave every branch its points, at any size."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cpfc
from cpfc.logic.swallowing import accepted_bands
from cpfc.logic.theory import theory_of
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
    assert max(band.epsilon for band in accepted_bands(theory_of(spec._cpf))) < Fraction(1, 2)
    (wide := stamped(spec, epsilon=Fraction(1))).write_certificate(proof)
    assert all("a whole branch lies within" in own.warnings[0] for own in (wide, cpfc.check_certificate(proof)))


@pytest.mark.parametrize(("rise", "status"), [(999, "optimal"), (0, "infeasible")])
def test_bands_that_add_up_do_not_make_a_model_infeasible(rise, status, monkeypatch):
    monkeypatch.setattr("cpfc.logic.swallowing._STEPS", 1)  # as if the chain were too long to search
    text = "input x[0..19]: real in [0, 100000]\nfor t in 1..19: require x[t] > x[t-1]\nminimize x[0]"
    assert cpfc.parse(f"{text}\nrequire x[19] - x[0] <= {rise}").solve().status == status


def test_chains_round_a_ring_have_a_limit(monkeypatch):
    monkeypatch.setattr("cpfc.logic.swallowing._CHAINED", 30)
    text = "input x[0..29]: real in [0, 9]\nfor t in 1..29: require x[t] > x[t-1]\nrequire x[29] - x[0] <= 8"
    assert "could not tell whether a whole branch" in stamped(cpfc.parse(text)).warnings[0]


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
