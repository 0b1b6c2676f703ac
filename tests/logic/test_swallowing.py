"""Ranges that look wide and are not. A default band must still leave every branch its points, at any size."""

import json
import re
from fractions import Fraction

import numpy as np
import pytest
import z3
from scipy.optimize import Bounds, LinearConstraint, milp

import cpfc
from cpfc.errors import UndecidedError
from cpfc.logic.narrowing import Allowance
from cpfc.logic.theory import theory_of
from cpfc.stamping.program import program_of
from tests.support.common import stamped
from tests.support.oracle import feasible_set, satisfiable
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
@pytest.mark.parametrize("steps", [70, 600])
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
    assert max(band.epsilon for band in Allowance(theory_of(spec._cpf)).accepted[0]) < Fraction(1, 2)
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


TOTALS = """
input u[0..T-1]: real in [0, 900]
input extra[0..T-1]: real in [0, 0.001]
output a[0..T], b[0..T]: real
output ahead: binary
a[0] = 0
b[0] = 0
for t in 0..T-1: a[t+1] = a[t] + u[t] + extra[t]
for t in 0..T-1: b[t+1] = b[t] + u[t]
ahead = (a[T] > b[T])
maximize ahead
"""


def test_a_branch_that_only_the_whole_history_makes_thin(tmp_path):
    """The two totals drift apart by 0.001 an hour at most, but each has its own wide steps."""
    spec, rows = cpfc.parse(f"param T = 40{TOTALS}"), tmp_path / "m.lp"
    assert spec.solve().objective == 1
    spec.compile(epsilon=1).write(rows)
    assert cpfc.verify(spec, rows).verdict == "wrong"
    assert "a whole branch of the spec lies within" in cpfc.verify(spec, rows, epsilon=1).render()


BOTH = """
input x[0..T-1], y[0..T-1]: real in [0, 10000]
output a[0..T-1], b[0..T-1]: binary
for t in 0..T-1:
    require x[t] + y[t] <= 10000.5
    a[t] = (x[t] > 5000)
    b[t] = (y[t] > 5000)
maximize sum(if a[t] and b[t] then 1 else 0 for t in 0..T-1)
"""


@pytest.mark.parametrize("steps", [24, 400])
def test_a_branch_that_only_tests_binaries(steps):
    found = widths(cpfc.parse(f"param T = {steps}{BOTH}"))
    assert all(found[f"x[{t}] > 5000"] + found[f"y[{t}] > 5000"] < 0.5 for t in range(steps))


LINKED = "input a, b, c: real in [0, 900]\nrequire a <= b + 50\nrequire b <= c + 50.0001\n"


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ("input a: real in [0, 60.001]\nmaximize ceil(a / 20)", 4),
        ("input a: real in [19.999, 6000]\nmaximize -floor(a / 20)", 0),
        ("input a, b: real in [0, 100]\nrequire a <= b + 0.001\nmaximize ceil((a - b) / 20)", 1),
        (f"{LINKED}maximize ceil((a - c) / 2)", 51),
        (f"{LINKED}maximize -floor((c - a) / 2)", 51),
        (LINKED.replace(" in [0, 900]", "") + "maximize ceil((a - c) / 2)", 51),
    ],
)
def test_a_rounding_keeps_its_last_step(text, most, tmp_path):
    (spec := cpfc.parse(text)).compile().write(rows := tmp_path / "m.lp")
    assert spec.solve().objective == most == round(highs(rows))


@pytest.mark.parametrize("count", [1, 40])
def test_add_keeps_a_last_step_that_the_ranges_do_not_show(count):
    model, highs = cpfc.SparseModel(), 100 + 2 * np.arange(count)
    before, u = model.add_variables(np.zeros(count), 900), model.add_variables(np.zeros(count), highs + 0.00001)
    added = cpfc.add(model, "y = ceil((after - before) / 2)", before=before, after=before + u)
    assert added.epsilon < 0.000005


@pytest.mark.parametrize(
    "text",
    [
        "input x[0..69]: real in [0, 100]\nmaximize sum(x[t] > sum(x) / 70 for t in 0..69)",
        "input p[0..1, 0..449]: real in [5, 50]\nfor i in 0..1, t in 1..449: require abs(p[i,t] - p[i,t-1]) <= 2\n"
        "output win[0..449]: binary\nfor t in 0..449: win[t] = (p[0,t] < p[1,t])\n"
        "maximize sum(win[t] != win[t-1] for t in 1..449)",
        "input x[0..1499]: real in [0, 9]\nminimize sum(if x[t] > 4 then (9 + t / 7) * x[t] else 0 for t in 0..1499)",
        "input p[0..899]: real in [-5, 5]\noutput s[0..900]: real in [1, 13]\noutput grid[0..899]: real\ns[0] = 6\n"
        "for t in 0..899:\n    s[t+1] = s[t] + p[t]\n    grid[t] = p[t] + 3\nrequire s[900] >= s[0]\n"
        "minimize sum((s[t+1] < 3) + (grid[t] > 7) for t in 0..899)",
    ],
    ids=["above the mean", "two ramps", "a price for each hour", "a store that ends where it began"],
)
def test_ordinary_models_get_no_warning(text):
    assert not any(note.warning for note in program_of(cpfc.parse(text)._cpf, False, None).clearance.notes)


def test_a_band_that_may_hold_a_branch_is_never_called_equivalent(tmp_path, monkeypatch):
    spec, rows = cpfc.parse(f"param T = 32{TANK}"), tmp_path / "m.lp"
    monkeypatch.setattr("cpfc.logic.survey._STEPS", -1_000)
    (mim := stamped(spec)).write(rows)
    assert mim.epsilon == 1 and "band not checked" in mim.warnings[0]
    found = cpfc.verify(spec, rows)
    assert "a whole branch may lie within" in found.render() and found.verdict == "undecided"
    searched = cpfc.parse(f"param T = 2{TANK}").compile()
    assert "equivalent" not in searched.render()
    for own in (mim, searched):
        assert own.verdict == json.loads(own.render("json"))["verdict"] == "undecided"
        with pytest.raises(UndecidedError, match="no certificate was written"):
            own.write_certificate(tmp_path / "c.json")
    assert not (tmp_path / "c.json").exists()
    assert stamped(spec, epsilon=Fraction(1, 100)).verdict == "equivalent"


def test_the_verdict_of_a_large_model_waits_for_a_search_of_the_whole():
    mim = cpfc.parse(f"param T = 600{TANK}").compile()
    rows = mim.render("lp")
    assert ["band checked nearby" in line for line in mim.warnings if "band c" in line or "band n" in line] == [True]
    assert mim.verdict == "equivalent" and not any("checked" in line for line in mim.warnings)
    assert mim.render("lp") == rows


def test_a_large_model_that_drops_a_branch_is_not_called_equivalent():
    mim = cpfc.parse(f"param T = 505{TOTALS}").compile()
    assert mim.epsilon > Fraction(505, 1000)
    assert json.loads(mim.render("json"))["verdict"] == mim.verdict == "undecided"
    assert any("a whole branch lies within 0 < a[T] - " in line for line in mim.warnings)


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
    assert most(model, ys) == pytest.approx(count * calls)


def most(model, columns):
    cost = -np.isin(np.arange(len(model.lower)), columns).astype(float)
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    return -milp(cost, constraints=rows, integrality=model.integrality, bounds=Bounds(model.lower, model.upper)).fun


@pytest.mark.parametrize("count", [1, 12])
def test_add_sees_what_else_makes_a_branch_thin(count):
    def new(high, is_integer=False):
        return model.add_variables(np.zeros(count), high, is_integer)

    model = cpfc.SparseModel()
    before, u, whole = new(10000), new(5100.5), new(10, True)
    cpfc.add(model, "after = before + (if x > 5000 then x + 100 else 0)", x=new(10000), before=before, after=before + u)
    gappy = cpfc.add(model, "y = if 100 < x and x < 1000 then 9 else 0", x=2000 * new(1, True) + new(100.5)).y
    cpfc.add(model, "y = if x > 5000 then x - 4995.05 else 0", x=new(5000.9), y=whole)
    trucks = cpfc.add(model, "y = ceil(x / 20)", x=new(60.001)).y
    assert [most(model, own.columns) / count for own in (u, gappy, whole, trucks)] == pytest.approx([5100.5, 9, 5, 4])


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize(("total", "factor"), [("n + u", 2000.5), ("n + u", 2000), ("2000 * n + u", 1)])
@pytest.mark.parametrize("form", ["s = {}", "let s = {}"])
def test_add_sees_the_gaps_in_a_sum_that_the_rule_makes(form, total, factor, count):
    model, zeros = cpfc.SparseModel(), np.zeros(count)
    given = {"n": factor * model.add_variables(zeros, 9, True), "u": model.add_variables(zeros, 100.5)}
    y = cpfc.add(model, form.format(total) + "\ny = if 100 < s and s < 1000 then 9 else 0", **given).y
    assert most(model, y.columns) == pytest.approx(9 * count)


@pytest.mark.parametrize("count", [1, 300])
@pytest.mark.parametrize(
    "rule",
    [
        "left = a - b\ny = if left > 0 and left + c < 0.5 then 9 else 0",
        "left = a - b\ny = if left > 0 and a < b + 0.5 then 9 else 0",
        "left = a - b\ny = if left > 0 and a < 0.5 then 9 else 0",
    ],
)
def test_add_keeps_a_thin_branch_behind_a_linear_step(rule, count):
    model = cpfc.SparseModel()
    given = {
        name: model.add_variables(np.zeros(count), 5000 + np.arange(count)) for name in "abc"[: 2 + ("+ c" in rule)]
    }
    assert cpfc.add(model, rule, **given).epsilon < 0.25


FLAGS = """
input x[0..T-1], w[0..T-1]: real in [0, 1000]
input b[0..T-1], d[0..T-1]: binary
output p[0..T-1], q[0..T-1]: binary
for t in 0..T-1:
    p[t] = (x[t] > w[t])
    q[t] = (x[t] < w[t] + 0.01)
"""


@pytest.mark.parametrize("steps", [1, 25])
@pytest.mark.parametrize(
    ("lines", "gain"),
    [
        ("    require b[t] -> p[t]\n    require b[t] -> q[t]", "b[t]"),
        ("    require 2 * b[t] <= p[t] + q[t]\n    require b[t] or d[t]", "1 - d[t]"),
        ("", "(p[t] + q[t]) // 2"),
    ],
)
def test_a_branch_that_is_a_plain_row_on_binaries(lines, gain, steps, tmp_path):
    spec = cpfc.parse(f"param T = {steps}{FLAGS}{lines}\nmaximize sum({gain} for t in 0..T-1)")
    (mim := spec.compile()).write(rows := tmp_path / "m.lp")
    assert mim.verdict == "equivalent" and mim.epsilon < 0.005
    if steps == 1:
        spec.compile(epsilon=0.1).write(rows)
        assert cpfc.verify(spec, rows).verdict == "wrong"


def test_verify_spares_a_mim_that_needs_no_band_the_search(tmp_path, monkeypatch):
    spec = cpfc.parse("input x[0..69]: real in [0, 9]\nminimize sum(if x[t] > 4 then x[t] else 4 for t in 0..69)")
    spec.compile().write(rows := tmp_path / "m.lp")
    monkeypatch.delattr(Allowance, "accepted")
    assert cpfc.verify(spec, rows).verdict == "equivalent"


def test_solve_is_as_patient_as_compile_unless_it_has_a_time_limit(monkeypatch):
    monkeypatch.setattr("cpfc.logic.survey._STEPS", 0)
    monkeypatch.setattr("cpfc.logic.survey._STEPS_PER_BAND", 0)
    monkeypatch.setattr("cpfc.logic.survey._PATIENT_STEPS_PER_BAND", 1_000)
    monkeypatch.setattr("cpfc.solving.outcome.sample", lambda _: None)  # or it goes on without bands
    monkeypatch.setattr("cpfc.solving.rounds.dwarfs", lambda *_: False)
    spec = cpfc.parse(f"param T = 32{TANK}")
    assert spec.solve().objective == 32
    assert any("band not checked" in line for line in spec.solve(time_limit=600).warnings)


def test_solve_gets_past_bands_that_it_had_no_time_to_check(monkeypatch):
    monkeypatch.setattr("cpfc.logic.survey._STEPS", 0)
    monkeypatch.setattr("cpfc.logic.survey._STEPS_PER_BAND", 0)
    solution = cpfc.parse(f"param T = 32{TANK}").solve(time_limit=600)
    assert (solution.status, solution.objective, solution.warnings) == ("optimal", 32, [])


def test_verify_lists_no_band_that_holds_no_value_and_sums_up_those_of_a_loop(tmp_path):
    text = "input x[1..20]: real in [0, 9]\ninput n[1..20]: integer in [0, 9]\noutput y[1..20], z[1..20]: real\n"
    spec = cpfc.parse(f"{text}for t in 1..20: y[t] = (x[t] > 4)\nfor t in 1..20: z[t] = (n[t] / 3 + 0.1 > 1)")
    spec.compile().write(rows := tmp_path / "m.lp")
    found = cpfc.verify(spec, rows)
    assert "outside 20 epsilon bands" in found.render() and "and 19 more on line 4" in found.render()
    assert len(json.loads(found.render("json"))["bands"]) == 20


def test_verify_searches_wider_bands_only_for_a_mim_that_needs_them(tmp_path, monkeypatch):
    """The declared range asks for 0.1, and the range that is left asks for 0.001."""
    spec = cpfc.parse("input x: real in [0, 1000]\noutput y: real\nrequire x <= 10\ny = (x > 4)")
    for epsilon in (None, 0.1, 1):
        spec.compile(epsilon=epsilon).write(tmp_path / f"{epsilon}.lp")
    assert [cpfc.verify(spec, tmp_path / f"{epsilon}.lp").verdict for epsilon in (0.1, 1)] == ["equivalent", "wrong"]
    monkeypatch.delattr(Allowance, "lenient")
    assert "4 < x < 4.001" in cpfc.verify(spec, tmp_path / "None.lp").render()


NESTED = """
input x[0..T-1], z[0..T-1], u[0..T-1]: real in [0, 10]
output y[0..T-1], s[0..T-1], a[0..T], b[0..T]: real
a[0] = 0
b[0] = 0
for t in 0..T-1:
    a[t+1] = a[t] + u[t]
    b[t+1] = b[t] + u[t]
    require x[t] + z[t] <= 8.00001 + a[t] - b[t]
    let bonus = if x[t] > 3 then 100 else 1
    {}
    {}
"""
SHARING = "s[t] = floor(0.3 * bonus + 0.1 * u[t])"


@pytest.mark.parametrize("steps", [2, 9, 22])
@pytest.mark.parametrize(
    "lines",
    [
        ("z[t] >= 5 -> y[t] = bonus\n    else -> y[t] = 0", SHARING),
        (SHARING, "y[t] = if z[t] >= 5 then bonus else 0"),
        (SHARING, "y[t] = if z[t] >= 5 then (if u[t] > 1 then max(bonus, z[t]) else 2) else 0"),
    ],
    ids=["shared later", "shared earlier", "deeper"],
)
@pytest.mark.share(2)
def test_an_inner_if_keeps_its_thin_branch_though_another_rule_shares_it(lines, steps, tmp_path):
    """Only where z is at least 5 does x have so little room above 3, and only the whole history shows that."""
    mim = cpfc.parse(f"param T = {steps}" + NESTED.format(*lines)).compile()
    mim.write(tmp_path / "m.json")
    assert mim.verdict == "equivalent"
    assert satisfiable(feasible_set(tmp_path / "m.json"), z3.Real(f"y[{steps - 1}]") == 100) is not None


@pytest.mark.parametrize("steps", [1, 40])
@pytest.mark.parametrize("top", [4, 1000])
@pytest.mark.parametrize(
    "rule",
    [
        "y[t] = if x[t] > 1.99998 then ceil(x[t]) else 3",
        "x[t] > 1.99998 -> y[t] = ceil(x[t])\n    else -> y[t] = 3",
        "y[t] = u[t]\n    require u[t] >= (if x[t] > 1.99998 then ceil(x[t]) else 3)",
    ],
    ids=["if", "rules", "requirement"],
)
def test_a_step_of_a_rounding_is_kept_in_the_branch_that_uses_it(rule, top, steps, tmp_path):
    """The step 2 has plenty of points, but nearly all of them in the other branch."""
    head = f"input x[0..{steps - 1}], u[0..{steps - 1}]: real in [0, {top}]\noutput y[0..{steps - 1}]: real"
    cpfc.parse(f"{head}\nfor t in 0..{steps - 1}:\n    {rule}").compile().write(tmp_path / "m.json")
    assert satisfiable(feasible_set(tmp_path / "m.json"), z3.Real(f"y[{steps - 1}]") == 2) is not None


HEIGHTS = [3, 5, 10, 17, 15, 27, 30, 24, 32, 31, 21, 25, 20, 29, 29, 20, 25, 21]
WITHIN_A_BRANCH = {
    "rounding": ("x > 0.99998 then ceil(x)", 4, lambda y, x: y == 1),
    "product": ("x > 0.99998 then ceil(x) * (10 + u)", 4, lambda y, x: z3.And(y > 0, y < 20)),
    "index": ("x > 0.99998 then heights[ceil(x)]", 17, lambda y, x: y == 5),
    "table": (f"x > 0.99998 then interp(x, {list(range(18))}, heights)", 17, lambda y, x: z3.And(y > 0, y < 5)),
    "largest": ("x > 0.99998 then sum_largest(2, [x, x + 0.5, u])", 3, lambda y, x: y > 2 * x + z3.Q(1, 2)),
    "binary": ("x > 2.99998 * b then 5 + 2 * b", 3, lambda y, x: y == 7),
    "integer": ("x > n - 0.00002 then n", 3, lambda y, x: y == 3),
    "integer factor": ("x > n - 0.00002 then n * (10 + u)", 3, lambda y, x: y >= 30),
}


@pytest.mark.parametrize("kind", WITHIN_A_BRANCH)
@pytest.mark.share(2)
def test_a_piece_of_what_a_branch_computes_is_kept_in_that_branch(kind, tmp_path):
    branch, top, is_reached = WITHIN_A_BRANCH[kind]
    head = f"param heights = {HEIGHTS}\ninput x: real in [0, {top}]\ninput u: real in [0, 1]\ninput b: binary"
    spec = cpfc.parse(f"{head}\ninput n: integer in [0, 3]\noutput y: real\ny = if {branch} else 0")
    for mim in (spec.compile(), stamped(spec)):
        mim.write(tmp_path / "m.json")
        assert satisfiable(feasible_set(tmp_path / "m.json"), is_reached(*z3.Reals("y x"))) is not None
    spec.compile(epsilon=0.001).write(wide := tmp_path / "wide.lp")
    assert cpfc.verify(spec, wide).verdict == "wrong"


@pytest.mark.parametrize("kind", WITHIN_A_BRANCH)
def test_add_keeps_such_a_piece_too(kind):
    branch, top, _ = WITHIN_A_BRANCH[kind]
    model, tops = cpfc.SparseModel(), {"x": top, "u": 1, "b": 1, "n": 3}
    used = {n: model.add_variables(np.zeros(2), tops[n], n in "bn") for n in tops if re.search(rf"\b{n}\b", branch)}
    added = cpfc.add(model, f"param heights = {HEIGHTS}\ny = if {branch} else 0", **used)
    assert added.epsilon < 0.0002


STEEP = "[0, 100, 200, 300, 400, 500], [0, 1, 0, 1, 0, 100000]"
FLAT = "interp(y, [0, 100, 200, 300, 400, 500], [0, 1, 0, 1, 0, 1])"
JUMP = "input x, y: real in [0, 500]\noutput v, k: real\nv = x\nk = (x > 400)"
STEPS = "input x, y: real in [0, 400]\noutput i, j: integer\ni = ceil(x / 100)\nj = ceil(y / 100)"
ENTRIES = [[1, 5, 2, 6, 3], [7, 3, 8, 2, 9], [4, 9, 6, 1, 5], [2, 8, 3, 100, 4], [6, 1, 7, 2, 8]]
LOOKUPS = {
    "guarded": (JUMP, f"interp(max(v, 50), {STEEP})"),
    "beside another": (JUMP, f"interp(max(x, 50), {STEEP}) + {FLAT}"),
    "two indices": (f"param d = {ENTRIES}\n{STEPS}", "d[i, j]"),
}


@pytest.mark.parametrize("kind", LOOKUPS)
def test_a_segment_is_kept_whatever_its_table_is_looked_up_with(kind, tmp_path):
    """Only a strip of 0.01 gives more than 9."""
    head, lookup = LOOKUPS[kind]
    spec = cpfc.parse(f"{head}\noutput c: real\nc = if x + y <= 400.01 then {lookup} else 0\nmaximize c")
    for mim in (spec.compile(), stamped(spec)):
        mim.write(tmp_path / "m.json")
        assert satisfiable(feasible_set(tmp_path / "m.json"), z3.Real("c") > 9) is not None
    assert spec.solve().objective > 9


@pytest.mark.parametrize("size", [1, 3])
def test_add_takes_the_range_of_a_rounded_factor_from_the_model(size):
    for top in (2.5, 40.2, 3.5):
        model = cpfc.SparseModel()
        x, u = (model.add_variables(np.zeros(size), own) for own in (top, 7))
        y = cpfc.add(model, "y = ceil(x) * u", x=x, u=u).y
        cost = -1.0 * np.isin(np.arange(len(model.lower)), y.columns)
        rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
        best = milp(cost, constraints=rows, integrality=model.integrality, bounds=Bounds(model.lower, model.upper))
        assert -best.fun == pytest.approx(size * 7 * np.ceil(top))
