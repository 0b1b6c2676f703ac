"""Hand-written peaks, ranges and tails, whose added variables have names of their own."""

import re
from random import Random

import pyomo.environ as pyo
import pytest
import z3

import cpfc
from tests.support.common import cases

HEAD = "input x[0..T-1]: real in [-30, 60]\n"
RANGE = "require max(x) - min(x) <= 50"
ENDS = "var top, bottom: real\nfor t in 0..T-1: bottom <= x[t] <= top\ntop - bottom <= 50"
TAIL = "require sum_largest(3, x) <= 150"
EXCESS = "var v: real\nvar e[0..T-1]: real in [0, 90]\nfor t in 0..T-1: e[t] >= x[t] - v\n3 * v + sum(e) <= 150"


def verified(rule, rows, steps, folder):
    (path := folder / "rows.mim").write_text(rows)
    return cpfc.verify(cpfc.parse(f"param T = {steps}\n{HEAD}{rule}"), path)


@pytest.mark.parametrize(("rule", "rows"), [(RANGE, ENDS), (TAIL, EXCESS)], ids=["range", "tail"])
def test_right_rows_are_proved_at_length(rule, rows, tmp_path):
    assert verified(rule, rows, 48, tmp_path).verdict == "equivalent"


@pytest.mark.parametrize(
    ("rule", "rows", "side"),
    [
        (RANGE, ENDS.replace("0..T-1", "1..T-1"), "admits"),
        (RANGE, ENDS.replace("50", "49"), "cuts"),
        (TAIL, EXCESS.replace("3 * v", "2 * v"), "admits"),
    ],
)
def test_a_fault_is_shown_in_the_names_of_the_file(rule, rows, side, tmp_path):
    found = verified(rule, rows, 8, tmp_path)
    assert found.verdict == "wrong" and getattr(found, side)
    assert "_bound" not in found.render() and "_own" not in found.render()


@pytest.mark.parametrize(("charge", "verdict"), [(100, "equivalent"), (99, "wrong"), (101, "wrong")])
def test_a_demand_charge_on_what_is_bought(charge, verdict):
    model, steps = pyo.ConcreteModel(), range(48)
    model.x, model.bought = pyo.Var(steps, bounds=(-30, 60)), pyo.Var(steps, bounds=(0, None))
    model.peak = pyo.Var()
    model.buying = pyo.Constraint(steps, rule=lambda m, t: m.bought[t] >= m.x[t] + t % 5)
    model.highest = pyo.Constraint(steps, rule=lambda m, t: m.peak >= m.bought[t])
    model.cost = pyo.Objective(expr=sum(7 * model.bought[t] for t in steps) + charge * model.peak)
    cost = (
        "def buy(t) = max(0, x[t] + t % 5)\nminimize sum(7 * buy(t) for t in 0..47) + 100 * max(buy(t) for t in 0..47)"
    )
    assert cpfc.verify(cpfc.parse(f"param T = 48\n{HEAD}{cost}"), model).verdict == verdict


@pytest.mark.parametrize("seed", range(cases(12)))
def test_the_verdict_on_a_random_range_is_that_of_z3(seed, tmp_path):
    random, steps = Random(seed), 7
    x, (top, bottom) = z3.RealVector("x", steps), z3.Reals("top bottom")
    shift, ceiling = random.choice([0, 0, 0, 3]), random.choice([59, 60, 63, 1000])
    slips = [[shift + (random.choice([-1, 1]) if random.random() < 0.04 else 0) for _ in x] for _ in "tb"]
    lines = [f"var top: real in [-1000, {ceiling}]\nvar bottom: real\ntop - bottom <= 50"]
    lines += [f"top >= x[{t}] + {a}\nbottom <= x[{t}] + {b}" for t, (a, b) in enumerate(zip(*slips, strict=True))]
    rows = [z3.And(top >= own + a, bottom <= own + b) for own, a, b in zip(x, *slips, strict=True)]
    theirs = z3.Exists([top, bottom], z3.And(*rows, top <= ceiling, top - bottom <= 50))
    solver = z3.SolverFor("LRA")
    solver.add(*(z3.And(own >= -30, own <= 60) for own in x), z3.And([a - b <= 50 for a in x for b in x]) != theirs)
    expected = {"unsat": "equivalent", "sat": "wrong"}[str(solver.check())]
    assert verified(RANGE, "\n".join(lines), steps, tmp_path).verdict == expected


def test_a_variable_that_happens_to_have_a_term_s_name_keeps_it(tmp_path):
    rule = "require sum(if x[t] > 2 then 1.5 else 0.5 for t in 0..5) <= 5.5"
    found = verified(rule, "var w[0..5]: binary\nfor t in 0..5: x[t] <= 2 + 58 * w[t]\nsum(w) <= 3", 6, tmp_path)
    assert sorted(re.findall(r"w\[\d\] = ([\d.]+)", found.render())) == ["0"] * 3 + ["1"] * 3


def audited(cost, text, folder):
    (path := folder / "m.lp").write_text(f"min\n{text}\nbounds\nx <= 10\nbinary\nz\nend")
    return cpfc.audit(path, cpfc.parse(f"input x: real in [0, 10]\nminimize {cost}"))


def test_an_audit_reports_a_wrong_objective(tmp_path):
    found = audited("x + 3 * (x > 2)", "2 m\nst\nx - 8 z <= 2\nx + 3 z - m <= 0", tmp_path)
    assert "against the spec it is wrong" in found.render()


def test_a_binary_with_a_cost_is_not_called_spare(tmp_path):
    found = audited("50 * (x > 0) + x", "50 z + x\nst\nx - 10 z <= 0", tmp_path)
    assert found.verification.verdict == "equivalent"
    assert "would do" not in found.render() and "redundant:" not in found.render()
