"""Specs with arrays go wherever a function goes."""

import json
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cpfc
import cpfc.traffic
from benchmarks import models
from tests.solving.test_models import Chain
from tests.support.common import DATA, SPECS, run, stamped

CASES = DATA / "language"
TIERS = """\
param cap = [3, 7/3, 5]
input use[0..2]: real in [0, 6]
output bill[0..2], top: real
for t in 0..2: bill[t] = if use[t] <= cap[t] then use[t] / 3 else 2 + use[t]
top = max(bill)
minimize top - sum(use) / 7
"""


def test_hand_written_rows_with_indices_verify(tmp_path):
    spec = cpfc.load(CASES / "max_run.cpf")
    assert cpfc.verify(spec, CASES / "max_run.mim").verdict == "equivalent"
    for last, verdict in ((4, "equivalent"), (3, "wrong")):
        (tmp_path / "m.mim").write_text(f"for t in 0..{last}:\n    run: sum(work[t+k] for k in 0..3) <= 3")
        assert cpfc.verify(spec, tmp_path / "m.mim").verdict == verdict
    assert cpfc.audit(CASES / "max_run.mim", spec).verification.ok


@pytest.mark.parametrize("use", ["minimize x[0] + sum_largest(4, x)", "require sum_largest(3, x) <= 12"])
def test_the_convex_side_of_sum_largest_verifies_at_a_hundred_elements(use, tmp_path):
    spec = cpfc.parse(f"input x[0..99]: real in [1, 10]\n{use}")
    spec.compile().write(path := tmp_path / "m.lp")
    assert cpfc.verify(spec, path).verdict == "equivalent"


def test_a_curve_in_a_loop_explains_and_certifies(tmp_path):
    spec, rows, proof = CASES / "curve_loop.cpf", tmp_path / "curve.lp", tmp_path / "curve.json"
    assert run("eval", spec, "p=35").stdout == "fuel = 91.5\n"
    assert "Step 5" in run("explain", spec).stdout
    assert run("compile", spec, "-o", rows, "--certificate", proof).exit_code == 0
    assert cpfc.check_certificate(proof).verdict == "equivalent"
    assert cpfc.verify(cpfc.load(CASES / "curve_rules.cpf"), rows).verdict == "equivalent"


@pytest.mark.parametrize("format", ["lp", "mps", "mim", "json"])
@pytest.mark.parametrize("way", [stamped, cpfc.Spec.compile])
def test_what_compile_writes_verifies_and_a_changed_row_does_not(way, format, tmp_path):
    spec, path = cpfc.parse(TIERS), tmp_path / f"m.{format}"
    way(spec).write(path)
    assert cpfc.verify(spec, path).verdict == "equivalent"
    assert cpfc.verify(cpfc.parse(TIERS.replace("7/3", "2.3333333333")), path).verdict == "wrong"


@pytest.mark.parametrize("seed", range(8))
def test_random_recurrences_verify(seed, tmp_path):
    chain = Chain(seed)
    if any(map(chain.run, product((-1, 0, 1), repeat=4))):
        stamped(spec := cpfc.parse(chain.text)).write(tmp_path / "m.lp")
        assert cpfc.verify(spec, tmp_path / "m.lp").verdict == "equivalent"
    else:
        assert cpfc.parse(chain.text).solve().status == "infeasible"


def test_verify_finds_a_point_of_a_long_model_that_only_binaries_steer(tmp_path):
    spec = cpfc.parse(
        "input on[0..98]: binary\noutput temp[0..99]: real in [16, 25]\ntemp[0] = 19\n"
        "for t in 0..98: temp[t+1] = 0.9 * temp[t] + (t % 13 - 4) / 10 + 3 * on[t]\n"
        "minimize sum(on) + sum(if temp[t] < 19 then 2 else 0 for t in 1..99)"
    )
    spec.compile().write(path := tmp_path / "m.lp")
    assert cpfc.verify(spec, path).verdict == "equivalent"


def test_a_hundred_elements_verify_and_certify(tmp_path):
    spec = cpfc.builtin("battery", data=models.battery(99, 1).data)
    (mim := spec.compile()).write(tmp_path / "m.lp")
    assert "distinct rules" in mim.summary and "first instance" in mim.explain()
    assert cpfc.verify(spec, tmp_path / "m.lp").verdict == "equivalent"
    mim.write_certificate(tmp_path / "c.json")
    assert cpfc.check_certificate(tmp_path / "c.json").verdict == "equivalent"


def test_verify_compares_objectives(tmp_path):
    stamped(cpfc.parse(TIERS.replace("/ 7", "/ 8"))).write(tmp_path / "m.lp")
    assert cpfc.verify(cpfc.parse(TIERS), tmp_path / "m.lp").verdict == "wrong"


def test_a_certificate_holds_the_data(tmp_path):
    spec, path = cpfc.parse(TIERS, data={"cap": [1, 2, 3], "use[0]": 2}), tmp_path / "c.json"
    stamped(spec).write_certificate(path)
    assert "cap[1] = 2" in str(cpfc.check_certificate(path))
    for key, name in (("params", "cap[1]"), ("fixed", "use[0]")):
        data = json.loads(path.read_text())
        data[key][name] = "5/2"
        (tmp_path / "forged.json").write_text(json.dumps(data))
        with pytest.raises(cpfc.FindingError):
            cpfc.check_certificate(tmp_path / "forged.json")


def test_eval_takes_lists(tmp_path):
    (tmp_path / "s.cpf").write_text(TIERS)
    result = json.loads(run("eval", tmp_path / "s.cpf", "use=[3,3,1]", "--format", "json").stdout)
    assert result == {"bill[0]": "1", "bill[1]": "5", "bill[2]": "1/3", "top": "5"}


def test_add_takes_arrays_loops_and_sums():
    model, caps = cpfc.SparseModel(), np.array([[1, 5, 2], [4, 1, 1]])
    use = model.add_variables(np.zeros((2, 3)), 3)
    rule = "for t in 0..2: served[t] = min(use[t], cap[t])\ntop = max(use) + sum(served[t] for t in 0..2)"
    added = cpfc.add(model, rule, use=use, cap=caps)
    cost = np.zeros(len(model.lower))
    cost[added.top.columns] = -1
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    result = milp(cost, constraints=rows, integrality=model.integrality, bounds=Bounds(model.lower, model.upper))
    assert np.allclose(added.served.value(result.x), np.minimum(caps, 3))
    assert np.allclose(added.top.value(result.x), [9, 8]) and not added.check(result.x)


@pytest.mark.parametrize("name", ["on_ramp", "intersection"])
@pytest.mark.share(2)
def test_a_network_and_its_exported_text_are_one_model(name, tmp_path):
    network, text, rows = SPECS / f"networks/{name}.toml", tmp_path / "m.cpf", tmp_path / "m.lp"
    for path in (text, rows):
        assert run("traffic", "export", network, "-o", path).exit_code == 0
    first, second = rows.read_text(), stamped(cpfc.load(text)).render("lp")
    assert first[first.index("Minimize") :] == second[second.index("Minimize") :]


def test_written_coefficients_are_exact():
    rows = stamped(cpfc.load(CASES / "curve_loop.cpf")).constraints
    slopes = {-row.terms["p"] / row.terms["fuel"] for row in rows if {"p", "fuel"} <= row.terms.keys()}
    assert Fraction(61, 30) in slopes


def test_audit_recovers_a_sentence_on_elements(tmp_path):
    spec = cpfc.parse("input x[0..1]: real in [-5, 5]\noutput y[0..1]: real\nfor t in 0..1: y[t] = max(x[t], x[0] / 2)")
    stamped(spec).write(path := tmp_path / "m.mim")
    assert cpfc.audit(path, spec).verification.ok
    values = cpfc.audit(path, spec).sentence.evaluate(**{"x[0]": 4, "x[1]": 1})
    assert values["y[1]"] == 2


def test_a_schedule_s_disjunctions_do_not_burden_the_proof_of_its_makespan():
    spec = cpfc.parse(
        "param d = [3, 4, 2, 5, 6, 1, 3]\ninput s[0..6]: real in [0, 40]\noutput end: real\n"
        "for i in 0..6, j in 0..6 if i < j: require s[i] + d[i] <= s[j] or s[j] + d[j] <= s[i]\n"
        "end = max(s[i] + d[i] for i in 0..6)"
    )
    assert cpfc.verify(spec, stamped(spec)).verdict == "equivalent"


def test_verify_describes_a_mim_that_uses_few_of_many_bands():
    spec = cpfc.parse(
        "input u[0..4]: real in [-5, 5]\ninput k[0..4]: integer in [0, 3]\noutput y[0..4], x: real\nx = 2\n"
        "for t in 0..4:\n    min(u[t], k[t]) != x -> y[t] = 4\n    else -> y[t] = (if u[t] >= 5 then -1.5 else u[t])\n"
        "    require abs(x) != k[t]"
    )
    assert "equivalent" in str(cpfc.verify(spec, stamped(spec)))


def test_add_takes_an_array_through_a_def_and_refuses_what_only_looks_like_one():
    model = cpfc.SparseModel()
    g = model.add_variables(np.zeros((2, 3)), 5)
    assert cpfc.add(model, "def top(v) = max(v)\ny = top(g)", g=g).y.columns.shape == (2,)
    with pytest.raises(cpfc.InputError, match="single value"):
        cpfc.add(model, "y = max(2 * g)", g=g)
    with pytest.raises(cpfc.InputError, match="takes one number"):
        cpfc.add(model, "param n = 2\ninput g[n..n+2]: real\noutput y: real\ny = g[3]", g=g, n=[1, 3])


def test_a_jump_on_a_long_sum_is_proved_without_the_conditions_on_its_terms(tmp_path):
    spec = cpfc.parse("""
input order[0..23]: real in [0, 500]
output cost[0..23], rebate: real
for t in 0..23:
    require order[t] = 0 or order[t] >= 50
    cost[t] = if order[t] >= 400 then 9 * order[t] elif order[t] >= 250 then 9.5 * order[t] else 10 * order[t]
rebate = if sum(order) >= 3500 then 0.3 * sum(order) else 0
require sum(order) <= 5248.5
minimize sum(cost) + sum(ceil(order[t] / 220) for t in 0..23) - rebate
""")
    spec.compile().write(rows := tmp_path / "m.lp")
    assert cpfc.verify(spec, rows).verdict == "equivalent"
