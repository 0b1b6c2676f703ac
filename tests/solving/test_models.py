import csv
import io
import json
import os
import subprocess
import sys
from fractions import Fraction
from itertools import product
from random import Random

import pytest

import cpfc
from benchmarks import models
from benchmarks.peers import Peer
from cpfc.algebra.backend import Answer, Backend
from cpfc.language.propagation import written_bounds
from cpfc.progress import OutOfTimeError, listening
from tests.support.common import SPECS, run, stamped
from tests.support.generate import RandomSpec
from tests.support.solvers import highs, scip

STEPS = 4
MODELS = SPECS / "models"


class Chain:
    """A random recurrence with small integer inputs, and the same thing in plain Python."""

    def __init__(self, seed):
        self.spec = spec = RandomSpec(seed)
        random, spec.names = Random(seed), ["x", "u"]
        (step, self.step), (cost, self.cost), (test, self.test) = spec.number(2), spec.number(1), spec.test(0)
        self.sign, self.limit = random.choice([1, -1]), random.choice([4, 9, 40])
        self.guarded = random.random() < 0.5

        def at(text):
            return text.replace("max", "@").replace("x", "x[t]").replace("u", "u[t]").replace("@", "max")

        self.text = (
            f"input u[0..{STEPS - 1}]: integer in [-1, 1]\n"
            f"output x[0..{STEPS}]: real in [-{self.limit}, {self.limit}]\n"
            f"x[0] = 1\nfor t in 0..{STEPS - 1}:\n    x[t+1] = {at(step)}\n"
            + f"    require t >= 2 -> {at(test)}\n" * self.guarded
            + f"{'minimize' if self.sign > 0 else 'maximize'} x[{STEPS}] + sum({at(cost)} for t in 0..{STEPS - 1})"
        )

    def run(self, inputs):
        """The objective and the states, or None."""
        states, total = [Fraction(1)], 0
        for t, u in enumerate(inputs):
            point = {"x": states[-1], "u": u}
            states.append(self.step(point))
            total += self.cost(point)
            if abs(states[-1]) > self.limit or (self.guarded and t >= 2 and not self.test(point)):
                return None
        return total + states[-1], states


@pytest.mark.parametrize("seed", range(30))
def test_the_optimum_is_that_of_brute_force_and_of_the_full_mim(seed, tmp_path):
    chain = Chain(seed)
    spec, plans = cpfc.parse(chain.text), list(product((-1, 0, 1), repeat=STEPS))
    runs = [result for result in map(chain.run, plans) if result]
    for plan in plans[::9]:
        simulation, expected = spec.simulate(u=plan), chain.run(plan)
        assert (None if simulation.broken else simulation.objective) == (expected and expected[0])
    solution = spec.solve(solver="scip" if seed % 3 == 0 else "highs", epsilon="1e-3")
    if not runs:
        assert (solution.status, solution.objective, solution.values) == ("infeasible", None, {})
        return
    best = chain.sign * min(chain.sign * objective for objective, _ in runs)
    assert (solution.status, solution.objective) == ("optimal", best)
    assert chain.run([int(u) for u in solution["u"]])[0] == best
    spans = written_bounds(spec._cpf)[0]
    assert all(spans[f"x[{t}]"][0] <= x <= spans[f"x[{t}]"][1] for _, xs in runs for t, x in enumerate(xs))
    mim = stamped(spec, epsilon=Fraction(1, 1000)) if seed % 7 else spec.compile("fmb", epsilon="1e-3")
    mim.write(path := tmp_path / ("m.lp", "m.mps")[seed % 2])
    assert (highs, scip)[seed % 4 // 2](path) == pytest.approx(float(best), abs=1e-4)


@pytest.mark.parametrize(("family", "size"), [("corridor", 8), ("freeway", 6), ("rotation", 6), ("battery", 8)])
@pytest.mark.parametrize("kind", ["lo", "paper", "hull"])
@pytest.mark.share(3)
def test_shipped_models_agree_with_hand_written_ones(family, size, kind, tmp_path):
    case, peer = getattr(models, family)(size, len(kind)), Peer(kind)
    peer.write(case.build(peer), str(tmp_path / "peer.lp"))
    solution = cpfc.builtin(case.spec, data=case.data).solve(boundary="closed")
    assert solution.status == "optimal"
    assert float(solution.objective) == pytest.approx(highs(tmp_path / "peer.lp"), rel=1e-4)


def test_the_relaxation_closes_on_a_corridor_but_not_where_holding_back_pays():
    assert cpfc.builtin("corridor", params={"T": 8}).solve().strategy == "relax and replay"
    solution = cpfc.builtin("freeway", data=models.freeway(10, 1).data).solve()
    assert solution.status == "optimal" and solution.strategy != "relax and replay"


def test_a_replay_that_breaks_a_requirement_is_no_solution():
    text = "input u: real in [0, 9]\noutput q: real\nq = min(u, 5)\nrequire q + u <= 6\nmaximize u"
    solution = cpfc.parse(text).solve()
    assert (solution.status, solution.objective) == ("optimal", 3)
    assert "no replayed solution" in json.loads(solution.render("json"))["steps"][0]


@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        ("minimize v", "unbounded", 1),
        ("require abs(u) = 0.5\nrequire -0.1 <= u <= 0.1\nminimize v", "infeasible", 1),
        ("input a, b: binary\nrequire a + b = 1\nrequire a = b\nminimize v", "infeasible", 1),
        ("require v = abs(u)\nrequire v >= 0.5", "optimal", 0),
    ],
)
def test_statuses(body, status, code, tmp_path):
    (tmp_path / "m.cpf").write_text(f"input u: real in [-1, 1]\ninput v: real\n{body}")
    result = run("solve", tmp_path / "m.cpf", "--format", "json")
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (code, status)
    assert ("cpfc simulate" in run("solve", tmp_path / "m.cpf").stdout) == (status == "infeasible")


def test_an_optimum_on_a_jump_is_replayed_on_the_right_side():
    text = "input u: real in [0, 9]\noutput x, y: real\nx = 0.7 * u / 3.1415926535\n"
    text += "y = if x >= 1 then u else 50\nminimize y"
    solution = cpfc.parse(text).solve()
    assert solution.values["x"] >= 1
    assert float(solution.objective) == pytest.approx(3.1415926535 / 0.7, rel=1e-5)


def test_bounds_follow_the_composed_rule_and_kill_branches():
    text = (
        "input a[0..9]: real in [0, 1]\noutput n[0..10], q[0..9]: real\nn[0] = 0\n"
        "for t in 0..9:\n    q[t] = min(n[t], 2)\n    n[t+1] = n[t] + a[t] - q[t]"
    )
    variables = cpfc.parse(text).compile().variables
    assert {(v.lower, v.upper) for v in variables if v.name == "n[10]"} == {(0, 1)}
    assert not any(v.role == "added" for v in variables)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_time_limit_returns_an_exact_solution_with_its_gap(solver):
    spec = cpfc.builtin("corridor", data=models.corridor(60, 1, 3).data)
    solution = spec.solve(time_limit=2, solver=solver)
    assert solution.status == "feasible"
    assert spec.simulate(green=solution["green"]).objective == solution.objective
    assert solution.bound is None or solution.gap == pytest.approx(1 - solution.bound / float(solution.objective))


def solved_with(spec, stop):
    """`stop` is raised when the MILP solver first speaks. The message before that is cpfc's own."""
    heard = []

    def listener(message):
        if message.startswith("relax and replay"):
            heard.append(message)
            if len(heard) == 2:
                raise stop

    with listening(listener):
        solution = spec.solve()
    assert len(heard) >= 2
    return solution


def test_ctrl_c_returns_the_solver_s_best_so_far():
    spec = cpfc.builtin("corridor", data=models.corridor(60, 1, 3).data)  # far from solved at its first words
    solution = solved_with(spec, KeyboardInterrupt)
    assert str(solution).startswith("feasible (interrupted)") and "  relax and replay: bound" in str(solution)
    assert solution.bound < solution.objective < spec.simulate(green=0).objective


def test_the_solver_s_answer_is_kept_if_the_time_ends_while_it_reports():
    solution = solved_with(cpfc.builtin("corridor", data=models.corridor(24, 1, 3).data), OutOfTimeError)
    assert solution.status == "optimal" and "again, with" not in str(solution)


def test_simulate_writes_csv_that_it_reads_back_and_names_what_is_broken(tmp_path):
    model, data = MODELS / "battery.cpf", MODELS / "battery.csv"
    for name in ("plan.csv", "plan.json"):
        assert run("solve", model, "--data", data, "-o", tmp_path / name).exit_code == 0
        result = run("simulate", model, "--data", data, "--data", tmp_path / name, "--format", "json")
        assert (result.exit_code, json.loads(result.stdout)["objective"]) == (0, pytest.approx(733.7473684))
    result = run("simulate", model, "--data", data, "power=-0.19")
    assert [row["level"] for row in csv.DictReader(io.StringIO(result.stdout))][:3] == ["2", "1.8", "1.6"]
    assert (result.exit_code, "battery.cpf:13: require level[T] >= level[0]: off by 1.6" in result.stderr) == (1, True)


def test_the_language():
    spec = cpfc.parse(
        "param w = [[1, 2], [3, 4]]\nparam cap\ninput u[i in 0..1, 1..2]: real in [0, cap[i]]\n"
        "output y[-1..1], top: real\n"
        "def twice(v) = 2 * v\nfor i in -1..1:\n\tlet before = y[i-1]\n\ti = -1 -> y[i] = 0.1\n"
        "\telse -> y[i] = before + sum(w[i, j-1] * u[i, j] for j in 1..2)\n"
        "top = max(twice(u[i, j]) for i in 0..1 for j in 1..2 if i + j < 3) + (y[0] >= 0.3)",
        data={"cap": [1, 9]},
    )
    assert spec.evaluate(u=[[0.2, 0], [1, 5]]) == {
        **{"y[-1]": Fraction(1, 10), "y[0]": Fraction(3, 10), "y[1]": Fraction(233, 10), "top": 3}
    }
    with pytest.raises(cpfc.InputError, match=r"u\[0,1\] = 2 is not real in \[0, 1\]"):
        spec.simulate(u=2)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("for t in 0..3: x[t] = u[t]", r"3:23: error: u\[3\] does not exist \(at t = 3\)"),
        ("for t in 0..2: x[t] = u[t]", r"gap: no rule gives 'x\[3\]' a value"),
        ("for t in 0..3: x[t] = x[3 - t] + 1", "depends on itself"),
        ("for t in 0..3: u[0] > 0 -> x[t] = 1", r"gap: no rule gives 'x\[0\]' a value at u\[0\] = "),
        ("x[0] = 1\nfor t in 0..3: x[t] = u[0]", "conflict"),
        ("for t in 0..3:\nx[t] = 1", "has no body"),
        ("for t in 0..3:\n    x[t] = 1\n  require u[0] >= 0", "indented unlike"),
        ("for t in 0..3: x[t] = u[0] * u[1]", "nonlinear"),
        ("for t in 0..3: x[t] = u[t / 2]", "whole number"),
        ("input v: real\nfor t in 0..3: x[t] = abs(v + u[0])", r"3:7: error: 'v' has no (upper|lower) bound"),
        ("param p\nfor t in 0..3: x[t] = p[t]", "'p' has no value"),
    ],
)
def test_errors(body, message):
    with pytest.raises(cpfc.CpfcError, match=message):
        cpfc.parse(f"input u[0..2]: real in [-1, 1]\noutput x[0..3]: real\n{body}").compile()


def test_a_rule_is_compiled_once_however_its_constants_vary():
    text = "input u[0..199]: real in [0, 9]\noutput y[0..199]: real\n"
    text += "for t in 0..199: y[t] = if u[t] < t / 20 then u[t] else t / 20"
    mim = cpfc.parse(text).compile()
    assert ("1 distinct rule" in mim.summary, mim.epsilon) == (True, None)


def test_the_same_model_gives_the_same_bytes():
    command = [sys.executable, "-m", "cpfc", "compile", MODELS / "freeway.cpf", "--format", "lp"]
    outputs = {subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed}) for seed in "12"}
    assert len(outputs) == 1


def test_a_second_solver_corrects_a_wrong_bound(monkeypatch):
    honest = Backend.minimize

    def minimize(self, job, *rest):
        if self.solver == "scip":
            return honest(self, job, *rest)
        worst = honest(self, job._replace(cost=-job.cost, offset=0.0, gap=0.0))
        return Answer("optimal", worst.values, float(job.cost @ worst.values) + job.offset)

    monkeypatch.setattr(Backend, "minimize", minimize)
    spec = cpfc.parse("input x: real in [0, 9]\noutput y: real\ny = min(x, 4)\nminimize y + x")
    assert spec.solve(strategy="full").objective == 0
    monkeypatch.setattr("cpfc.solving.outcome._SMALL", 0)
    assert spec.solve(strategy="full").objective == 13
    both = spec.solve(strategy="full", solver="both")
    assert (both.status, both.objective, both.bound) == ("optimal", 0, 0)
