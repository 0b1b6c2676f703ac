"""Specs on which floats, default bands or a solver's thresholds invite a wrong answer. Each states the right one."""

import json
import re
from fractions import Fraction

import numpy as np
import pytest

import cpfc
from cpfc.algebra.backend import Answer, Backend
from cpfc.errors import UndecidedError
from tests.support.common import DATA, run, stamped
from tests.support.solvers import scip

TRAPS = DATA / "traps"
OPTIMA = {
    "cancelling_offset": ("99.7", {"x": Fraction("0.3")}),
    "false_cycle": (6, {"x": 5}),
    "huge_bound": (10**25, {}),
    "integer_threshold": (7, {"n[0]": 3, "n[1]": 4}),
    "large_coefficient": (6, {}),
    "small_coefficient": (500, {}),
    "solver_error": ("-16.375", {}),
}


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum(name, solver):
    solution, (objective, point) = cpfc.load(TRAPS / f"{name}.cpf").solve(solver=solver), OPTIMA[name]
    assert (solution.status, solution.objective) == ("optimal", Fraction(objective))
    assert point.items() <= solution.values.items()


@pytest.mark.parametrize("name", ["cancelling_offset", "false_cycle", "integer_threshold", "solver_error"])
def test_the_written_rows_have_that_optimum_too(name, tmp_path):
    spec = cpfc.load(TRAPS / f"{name}.cpf")
    for mim in (spec.compile("fmb"), stamped(spec)):
        mim.write(path := tmp_path / "m.lp")
        assert scip(path) == pytest.approx(float(Fraction(OPTIMA[name][0])))


def test_whole_numbers_get_no_band():
    spec = cpfc.load(TRAPS / "integer_threshold.cpf")
    assert (spec.compile().epsilon, stamped(spec).epsilon, spec.solve().warnings) == (None, None, [])


def test_a_large_coefficient_does_not_loosen_the_replay():
    assert cpfc.load(TRAPS / "large_coefficient.cpf").simulate(x=10, b=0, y=0).broken


def admits(mim, **point):
    """Whether some values of the added binaries complete the point."""
    added = [v.name for v in mim.variables if v.name not in point]
    for bits in np.ndindex(*[2] * len(added)):
        values = point | dict(zip(added, bits, strict=True))
        excess = [(c.sense, sum(a * values[n] for n, a in c.terms.items()) - c.rhs) for c in mim.constraints]
        if all({"<=": e <= 0, ">=": e >= 0, "=": e == 0}[sense] for sense, e in excess):
            return all(v.lower <= values[v.name] <= v.upper for v in mim.variables)
    return False


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("empty_mim", {"x": 5, "cap": 8, "y": 10}),
        ("narrow_window", {"x": 2}),
        ("swallowed_branch", {"x": 5, "cap": 8, "y": 55}),
    ],
)
def test_a_default_band_leaves_every_branch_its_points(name, point):
    spec = cpfc.load(TRAPS / f"{name}.cpf")
    assert admits(spec.compile(), **point) and admits(stamped(spec), **point)
    assert spec.solve().status == "optimal"


@pytest.mark.parametrize("name", ["empty_mim", "swallowed_branch"])
def test_a_mim_that_drops_a_branch_is_wrong(name):
    result = run("verify", TRAPS / f"{name}.cpf", TRAPS / f"{name}.mim", "--format", "json")
    assert (result.exit_code, json.loads(result.stdout)["verdict"]) == (1, "wrong")


@pytest.mark.parametrize("steps", [20, 90])
def test_a_branch_that_a_long_chain_of_requirements_makes_thin_keeps_its_points(steps):
    spec = cpfc.parse(f"""
input x[0..{steps}]: real in [0, 1000000]
output y: real
for t in 1..{steps}: require x[t] - x[t - 1] <= 8 / {steps}
y = if x[{steps}] - x[0] > 5 then 1 else 0
maximize y
""")
    assert spec.compile().epsilon < 3 and spec.solve().objective == 1


@pytest.mark.parametrize("build", [lambda spec: spec.compile(), stamped])
def test_a_band_that_could_not_be_searched_gets_a_warning(build, monkeypatch):
    spec = cpfc.parse("input a, b: real in [0, 9]\noutput y: real\nrequire a <= b + 2\ny = if a - b > 1 then 1 else 0")
    assert not build(spec).warnings
    monkeypatch.setattr("cpfc.logic.survey._STEPS", -1_000)
    assert "could not tell whether a whole branch" in build(spec).warnings[0]


def test_checking_a_certificate_warns_as_compiling_did(tmp_path):
    spec, path = TRAPS / "swallowed_branch.cpf", tmp_path / "c.json"
    compiled = run("compile", spec, "--epsilon", 10, "--certificate", path)
    checked = run("check-certificate", path)
    assert all("a whole branch lies within 0 < x < 10" in result.stderr for result in (compiled, checked))
    assert cpfc.check_certificate(path).warnings


def test_numbers_that_no_scaling_can_reconcile_are_refused_by_row():
    text = "input a, b, c: integer in [0, 1e12]\nrequire a - c = 1e-30 * b\nmaximize a + b"
    with pytest.raises(cpfc.InputError, match=r"<text>:2:.*row c1 has numbers that solvers cannot hold"):
        cpfc.parse(text).solve()


SPEC = "input x: real in [0, 9]\noutput y: real\ny = min(x, 4)\nminimize y + x"


def with_highs_as(monkeypatch, fake):
    honest = Backend.minimize
    monkeypatch.setattr("cpfc.solving.outcome._SMALL", 0)  # or both solvers would be asked anyway
    monkeypatch.setattr(Backend, "minimize", lambda self, *a: honest(self, *a) if self.solver == "scip" else fake())


def test_the_other_solver_takes_over_from_one_that_fails(monkeypatch):
    def fail():
        raise UndecidedError("the solver failed: as arranged")

    with_highs_as(monkeypatch, fail)
    solution = cpfc.parse(SPEC).solve()
    assert (solution.status, solution.objective) == ("optimal", 0)
    assert "again, with scip" in json.loads(solution.render("json"))["steps"]


@pytest.mark.parametrize("answer", [Answer("optimal", None, 10.0), Answer("infeasible", None, np.inf)])
def test_a_bound_that_a_solution_contradicts_is_not_believed(answer, monkeypatch):
    with_highs_as(monkeypatch, lambda: answer)
    solution = cpfc.parse(SPEC).solve(start={"x": 1})
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 0, 0)


@pytest.mark.parametrize("entries", [0, 1000])
def test_a_bounded_model_is_never_called_unbounded(entries, monkeypatch):
    honest = Backend.minimize
    monkeypatch.setattr("cpfc.solving.exactly._ENTRIES", entries)
    monkeypatch.setattr("cpfc.solving.exactly._MANY_ENTRIES", entries)
    monkeypatch.setattr(
        Backend,
        "minimize",
        lambda s, job, *a: Answer("unbounded", None, -np.inf) if job.cost.any() else honest(s, job, *a),
    )
    for start in (None, {"x": 1}):
        assert cpfc.parse(SPEC).solve(start=start).status in ("optimal", "feasible")


OPEN = "input x, y: real in [0, inf]\n"


@pytest.mark.parametrize(
    ("text", "status", "objective"),
    [
        (OPEN + "require y >= x\nminimize y - 1.00000001 * x", "unbounded", None),
        (OPEN + "require y >= x\nrequire y <= 0.999999999 * x + 1\nmaximize x", "optimal", 10**9),
        (OPEN + "require y >= x + 1\nrequire y <= 1.0000000001 * x\nminimize x", "optimal", 10**10),
        ("input k: integer in [0, 2]\noutput x: real\nx = 0\nrequire max(1e-7 * k, 3e-7) <= x", "infeasible", None),
        ("input b: binary\noutput x, y: real\nx = 1\ny = b * x\nrequire x >= 2\nmaximize y", "infeasible", None),
    ],
)
def test_statuses_that_tolerances_blur(text, status, objective):
    solution = cpfc.parse(text).solve()
    assert (solution.status, solution.objective) == (status, objective)


@pytest.mark.parametrize(
    ("rules", "goal", "status"),
    [
        ("y[t] >= x[t] and y[t] <= 0.999999999 * x[t] + 1", "maximize", "feasible"),
        ("y[t] >= x[t] + 1 and y[t] <= 1.0000000001 * x[t]", "minimize", "feasible"),
        ("y[t] >= x[t] and y[t] <= x[t] + 1", "maximize", "unbounded"),
        ("y[t] >= x[t] + 1 and y[t] <= x[t]", "minimize", "infeasible"),
    ],
)
def test_nor_do_they_fool_a_larger_model(rules, goal, status):
    text = f"input x[1..200], y[1..200]: real in [0, inf]\nfor t in 1..200: require {rules}\n{goal} sum(x)"
    assert cpfc.parse(text).solve().status == status


def test_a_stamped_mim_warns_of_a_band_that_tolerances_bridge():
    spec = cpfc.parse("input x: real in [0, 1000]\noutput y: real\ny = (x > 5)")
    assert "can bridge" in stamped(spec, epsilon=Fraction(1, 10**4)).warnings[0] and not stamped(spec).warnings


def test_the_band_of_a_rounding_is_measured_against_one_step_and_not_the_whole_range():
    spec = cpfc.parse("input x: real in [0, 1000]\noutput y: real\ny = ceil(x / 24)")
    assert "can bridge" in stamped(spec, epsilon=Fraction(1, 10**5)).warnings[0] and not stamped(spec).warnings


def test_a_stamped_mim_names_the_line_and_the_row_of_a_large_m():
    mim = stamped(cpfc.parse("input x: real in [-1e6, 1e6]\noutput y, z: real\nz = 2 * x\ny = max(x, 0)"))
    line, row = re.search(r":(\d+): warning: tolerance: .* row (c\d+) be broken by about 11;", mim.warnings[0]).groups()
    assert line == "4" and re.search(rf" {row}: .*1000000 ", mim.render("lp"))


@pytest.mark.parametrize(
    ("declared", "rule", "kinds"),
    [
        ("[-1000, 1000]", "y = max(x, 0)", []),
        ("[-1e6, 1e6]", "y = max(x, 0)", ["tolerance"]),
        ("[-1e9, 1e9]", "y = max(x, 0)", ["tolerance", "scaling"]),
        ("[-1000, 1000]", "y = max(x, 0) * 1000 / 3001", []),  # its rows are multiplied by 3001
        ("[0, 1]", "y = 1e5 * x", []),
        ("[0, 1]", "y = 1e-10 * x", ["scaling"]),
        ("[0, 1]", "y = x + 1e16", ["scaling"]),
    ],
)
def test_searched_and_stamped_rows_get_the_same_warnings(declared, rule, kinds):
    spec = cpfc.parse(f"input x: real in {declared}\noutput y: real\n{rule}")
    for mim in (spec.compile(), stamped(spec)):
        assert [re.search(r"warning: (\w+)", warning)[1] for warning in mim.warnings] == kinds


def test_a_stamped_mim_names_the_threshold_at_which_it_jumps():
    spec = cpfc.parse("input x: real in [0, 9]\noutput y: real\ny = (if x > 5 then 3 else if x > 2 then x else 2)")
    assert stamped(spec).summary.endswith("are given up (as at 'x > 5')")


@pytest.mark.parametrize(("term", "side", "sign"), [("ceil(x / 4)", "above", 1), ("x // 4", "below", -1)])
def test_the_band_of_a_rounding_is_told_in_the_users_words(term, side, sign):
    spec = cpfc.parse(f"input x: real in [0, 10]\noutput y: real\ny = {term}")
    for mim in (spec.compile(), stamped(spec)):
        (band,) = json.loads(mim.render("json"))["bands"]
        assert (band["comparison"], band["inputs"]) == (term, f"the strip of 0.0001 {side} each step of {term}")
        lost = cpfc.verify(spec, mim, epsilon="1e-9").cuts["x"] / 4
        assert 0 < sign * (lost - round(lost)) < Fraction(1, 10**4)


@pytest.mark.parametrize("declared", ["integer", "integer in [0, inf]", "integer in [-inf, 9]", "integer in [0.5, 9]"])
def test_an_integer_output_is_whole_whichever_bounds_it_has(declared):
    spec = cpfc.parse(f"input x: real in [0, 10]\noutput y: {declared}\ny = x / 4\nmaximize x")
    assert spec.simulate(x=10).broken and spec.simulate(x=2).broken and not spec.simulate(x=8).broken
    assert spec.solve().objective == 8


@pytest.mark.parametrize("type", ["integer", "real"])
def test_small_coefficients_do_not_loosen_the_replay(type):
    limits = "require 1e-9 * min(n, m) <= 3e-9\nrequire n = m\nrequire n <= 900"
    spec = cpfc.parse(f"input n, m: {type} in [0, 1e9]\n{limits}\nmaximize n")
    assert spec.simulate(n=4, m=4).broken and spec.solve().objective == 3


def test_an_integer_that_integers_determine_gets_no_tolerance():
    spec = cpfc.parse("input n: integer in [0, 5]\noutput k: integer\nk = 0.3333333 * n\nmaximize n")
    assert spec.simulate(n=3).broken and spec.solve().objective == 0


@pytest.mark.parametrize("steps", [90, 2_500])
@pytest.mark.parametrize(("inflow", "test"), [(0, "> 0"), (14, "< 20")])
def test_a_state_never_reaches_its_limit_however_long_its_fractions_are(steps, inflow, test):
    head = f"input u: binary\noutput s[0..{steps}], fee: real\ns[0] = 10 + u\n"
    body = f"for t in 1..{steps}: s[t] = 0.3 * s[t-1] + {inflow}\nfee = if s[{steps}] {test} then 100 else 0\n"
    spec = cpfc.parse(head + body + "minimize fee + u")
    assert spec.simulate(u=0).objective == spec.evaluate(u=0)["fee"] == 100


def test_a_large_model_that_gains_slowly_without_end_is_unbounded():
    head = "input x[0..399], y[0..399]: real in [0, inf]\nfor t in 0..399: require x[t] <= y[t]\n"
    for rate, status in (("1.00000001", "unbounded"), ("0.99999999", "optimal")):
        assert cpfc.parse(f"{head}maximize {rate} * sum(x) - sum(y)").solve().status == status


def lots(most, penalty=None):
    """With a penalty, demand may be left unmet."""
    short = "+ short[t]" * bool(penalty)
    return cpfc.parse(f"""
param demand = [20, 35, 10, 40, 25, 5]
input make[0..5], short[0..5]: real in [0, {most}]
output stock[0..6]: real
stock[0] = 0
for t in 0..5:
    stock[t+1] = stock[t] + make[t] - demand[t] {short}
    require stock[t+1] >= 0
minimize sum(2 * stock[t+1] + (if make[t] > 0 then 60 else 0) + {penalty or 1} * short[t] for t in 0..5)
""")


@pytest.mark.parametrize(("penalty", "strategy"), [(None, "auto"), (None, "full"), (9, "auto")])
@pytest.mark.parametrize("most", ["1e3", "1e6", "1e9"])
def test_a_band_that_wide_bounds_make_coarse_does_not_hide_the_optimum(most, penalty, strategy):
    # Lots in periods 0, 1, 3 and 4 hold 10 and 5 for a period each.
    solution = lots(most, penalty).solve(strategy=strategy)
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 4 * 60 + 2 * 15, pytest.approx(270))


def test_a_solution_within_a_given_band_does_not_become_the_bound():
    solution = lots(1000).solve(epsilon=100, start={"make": [20, 35, 10, 40, 25, 5], "short": 0})
    assert (solution.status, solution.objective) == ("optimal", 270)


@pytest.mark.parametrize(
    ("text", "options", "objective"),
    [
        ("input x: real in [0, 10]\nrequire x > 0\nminimize x", {}, 0.001),  # a fine band is kept
        ("input x: real in [0, 1e6]\nminimize x + (if x > 3 then 0 else 50)", {}, 3),
        ("input x: real in [0, 10]\nrequire x > 3\nminimize x", {"boundary": "closed"}, 3),
        (f"{lots(1e6)}\nrequire stock[1] > 3", {}, 276),
    ],
    ids=["fine", "coarse", "closed", "lots"],
)
def test_an_optimum_just_past_a_strict_threshold(text, options, objective):
    solution = cpfc.parse(text).solve(**options)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(objective))


@pytest.mark.parametrize("strategy", ["auto", "full"])
@pytest.mark.parametrize(("jump", "more"), [("100 * ({} > 1)", 0), ("ceil({})", 1), ("100 * (1000 * ({}) > 1000)", 0)])
def test_a_tolerance_on_a_requirement_does_not_reach_across_a_jump(jump, more, strategy):
    load = "1.234567 * x + z"
    head = f"input x, z: real in [0, 5]\noutput y: real\nrequire {load} <= 1\n"
    head += f"output c: real\n{load} <= 1 -> c = {load}\n{load} >= 1 -> c = 2 * ({load}) - 1\n"
    spec = cpfc.parse(f"{head}y = {jump.format(load)}\nmaximize x + y")
    solution = spec.solve(strategy=strategy)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(more + 1 / 1.234567))


@pytest.mark.parametrize(
    ("body", "best"),
    [
        ("on <-> x > 0\nminimize x + 8 * (1 - on)", 0),
        ("minimize 10 * x + (if x > 0 then 0 else 90)", 0),
        ("minimize 1e5 - x + (if x < 1e5 then 0 else 8)", 0),
        ("require x > 0 or y > 0\nminimize 3 + x + y", 3),
        ("require max(x, y) > 0\nminimize 3 + x + y", 3),
        ("require x + y <= 9e4\nminimize x + y + 5 * (x = 0) + 7 * (y = 0)", 0),
    ],
)
def test_a_coarse_band_at_a_bound_does_not_hide_the_optimum(body, best):
    solution = cpfc.parse(f"input x, y: real in [0, 1e5]\ninput on: binary\n{body}").solve()
    assert (solution.objective, solution.bound) == (pytest.approx(best, abs=1e-3), pytest.approx(best, abs=1e-3))


def test_a_far_better_bound_without_coarse_bands_is_not_passed_over(monkeypatch):
    spec = cpfc.parse("input x: real in [0, 1e6]\nminimize (if x > 0 then 0 else 90) + min(10 * x, 1000)")
    assert spec.solve().objective < 1
    monkeypatch.setattr("cpfc.solving.solver.Solver.repair", lambda *_: False)
    solution = spec.solve()
    assert (solution.status, solution.objective, solution.bound) == ("feasible", 90, 0)
