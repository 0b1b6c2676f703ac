"""Each strategy on random models with stages, against brute force."""

import re
from fractions import Fraction
from itertools import product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpfc
from benchmarks import models
from cpfc.algebra.ratios import Ratios
from cpfc.api.spec import _with_hulls
from cpfc.errors import InternalError
from cpfc.language.stages import stages_of
from cpfc.solving import outcome
from cpfc.solving.strategies import beam, exhaustive, relaxing, windows
from cpfc.stamping import tightening
from tests.auditing.test_whole import relaxed
from tests.support.common import cases, run
from tests.support.solvers import highs

CASES = cases(4)
HALF = Fraction(1, 2)
STEPS = [
    ("min(x + 2 * u + d, 7) / 2", lambda x, u, d: min(x + 2 * u + d, 7) * HALF),
    ("x + (if u >= 1 then 3 / 2 * u else -1) - d / 2", lambda x, u, d: x + (3 * HALF * u if u >= 1 else -1) - d * HALF),
    ("if x >= 1 then x / 2 - u + d else u - x + 1", lambda x, u, d: x * HALF - u + d if x >= 1 else u - x + 1),
    ("max(x - 3 * u, -2) + d - floor(x / 3)", lambda x, u, d: max(x - 3 * u, -2) + d - x // 3),
]
COSTS = [
    ("abs(x - 1) + p * u", lambda x, u, p: abs(x - 1) + p * u),
    ("p * min(x, 2) - max(0, u - x)", lambda x, u, p: p * min(x, 2) - max(0, u - x)),
    ("(if x > 2 then 4 else 0) + p * x + u", lambda x, u, p: 4 * (x > 2) + p * x + u),
]


class Staged:
    """Its time may run backwards through the indices, and its cost may be added up in an output."""

    def __init__(self, seed):
        random = Random(seed)
        self.top = random.choice([1, 1, 2])
        self.count = count = 9 if self.top == 1 else 6
        self.d, self.p = ([random.randint(low, 2) for _ in range(count)] for low in (-1, -2))
        (step, self.step), (cost, self.cost) = random.choice(STEPS), random.choice(COSTS)
        self.budget, self.rests, self.end = random.choice([None, 4]), random.random() < 0.4, random.choice([None, 1])
        self.sign, at = random.choice([1, -1]), random.choice([lambda t: t, lambda t: f"{count} - ({t})"])

        def filled(text, x):
            words = {"x": f"x[{at(x)}]", "u": "u[t]", "d": "d[t]", "p": "p[t]"}
            return re.sub(r"\b[xudp]\b", lambda match: words[match[0]], text)

        every, goal = f"for t in 0..{count - 1}", "minimize" if self.sign > 0 else "maximize"
        lines = [f"param d = {self.d}", f"param p = {self.p}", f"input u[0..{count - 1}]: integer in [0, {self.top}]"]
        lines += [
            f"output x[0..{count}]: real in [-9, 9]",
            f"x[{at(0)}] = 1",
            f"{every}: x[{at('t + 1')}] = {filled(step, 't')}",
        ]
        lines += [f"require sum(u) <= {self.budget}"] * bool(self.budget) + [f"require x[{at(count)}] >= 1"] * bool(
            self.end
        )
        lines += [f"for t in 2..{count - 1}: require u[t - 2] + u[t] <= {self.top}"] * self.rests
        if random.random() < 0.5:
            lines += [f"{goal} sum({filled(cost, 't + 1')} {every})"]
        else:
            lines += [f"output c[0..{count}]: real", "c[0] = 0", f"{every}: c[t + 1] = c[t] + {filled(cost, 't + 1')}"]
            lines += [f"{goal} c[{count}]"]
        self.text = "\n".join(lines)

    def run(self, plan):
        x, total = Fraction(1), 0
        for t, u in enumerate(plan):
            x = self.step(x, u, self.d[t])
            total += self.cost(x, u, self.p[t])
            if abs(x) > 9 or (self.rests and t >= 2 and plan[t - 2] + u > self.top):
                return None
        return None if (self.budget and sum(plan) > self.budget) or (self.end and x < 1) else self.sign * total

    def best(self):
        costs = (self.run(plan) for plan in product(range(self.top + 1), repeat=self.count))
        return min((cost for cost in costs if cost is not None), default=None)


def only(monkeypatch, first=(), then=()):
    """Even a small model gets these strategies, with small windows and long forms."""
    monkeypatch.setattr(outcome, "FORWARD", first)
    monkeypatch.setattr(outcome, "_order", lambda *_: then)
    for name, value in {"_SMALL": 0, "_HARD": 1, "_CHOICE": 2, "_SHORT": 0, "_STRETCH": 3, "_OVERLAP": 1}.items():
        monkeypatch.setattr(windows, name, value)
    monkeypatch.setattr(outcome, "_SMALL", 0)
    monkeypatch.setattr("cpfc.language.stages._LONG", 5)
    monkeypatch.setattr("cpfc.solving.cutting._SPAN", 4)
    monkeypatch.setattr(beam, "_FIRST", 2)


@pytest.mark.parametrize("seed", range(CASES))
def test_every_strategy_against_brute_force(seed, monkeypatch, tmp_path):
    model = Staged(seed)
    spec, best = cpfc.parse(model.text), model.best()
    ways = {
        "exhaustive": ([exhaustive.exhaustive], []),
        "beam": ([beam.beam, beam.priced_beam], []),
        "windows": ([], [windows.windows]),
        "beam, then the solver": ([beam.beam, beam.priced_beam], [relaxing.relax_and_replay, relaxing.more_exact]),
    }
    for name, strategies in ways.items():
        only(monkeypatch, *strategies)
        solution = spec.solve(epsilon=1e-4)
        found = solution.values and model.run(list(map(int, solution["u"])))
        if best is None:
            assert not solution.values and (solution.status == "infeasible" or name in ("beam", "windows"))
            continue
        assert not solution.values or found == model.sign * solution.objective
        assert solution.bound is None or model.sign * solution.bound <= best + 1e-6 * max(1, abs(best)), name
        assert name == "beam" or (solution.status, found) == ("optimal", best), name
    if best is not None and (mim := _with_hulls(spec._cpf, False, Fraction(1, 10**4))):
        mim.write(path := tmp_path / "tight.lp")
        assert model.sign * highs(path) == pytest.approx(float(best), abs=1e-4)


@pytest.mark.parametrize(("family", "size"), [("battery", 40), ("rotation", 13), ("heat_pump", 14)])
@pytest.mark.share(3)
def test_windows_over_real_inputs_find_the_full_model_s_optimum(family, size, monkeypatch):
    spec = cpfc.builtin(family, data=getattr(models, family)(size, 5).data)
    full = spec.solve(strategy="full", solver="scip")
    monkeypatch.setattr(outcome, "_order", lambda *_: [windows.windows])
    monkeypatch.setattr(windows, "_HARD", 2)
    one, two = (spec.solve(threads=threads) for threads in (1, 2))
    assert (one.status, float(one.objective)) == ("optimal", pytest.approx(float(full.objective), rel=2e-6))
    assert "windows solved" in str(one) and two.objective == pytest.approx(one.objective, rel=2e-6)


def test_states_that_floats_cannot_tell_apart_stay_apart():
    spec = cpfc.parse(
        "input u[0..5]: binary\noutput x[0..6]: real\nx[0] = 1\nfor t in 0..5: x[t+1] = x[t] + u[t] / 1e30\n"
        "minimize sum(u) - 10 * (x[6] >= 1 + 4 / 1e30)"
    )
    assert (spec.solve().objective, spec.solve().strategy) == (-6, exhaustive.NAME)


def test_a_gap_is_still_an_error():
    spec = cpfc.parse(
        "input u[0..5]: binary\noutput x[0..6]: real\nx[0] = 0\n"
        "for t in 0..5: x[t] < 4 -> x[t+1] = x[t] + u[t]\nminimize x[6]"
    )
    with pytest.raises(cpfc.FindingError, match="gap"):
        spec.solve()


def test_chains_side_by_side_keep_in_step_whatever_the_order_of_their_indices():
    spec = cpfc.parse("""
input a[0..39], b[0..39]: binary
output slow[0..40], fast[0..40], h[0..39], k[0..39]: real
slow[40] = 0 and fast[0] = 0
for t in 0..39:
    h[t] = min(slow[40 - t] + a[39 - t], 5)
    k[t] = max(h[t] - 1 / 2, 0)
    slow[39 - t] = k[t]
    fast[t + 1] = fast[t] + b[t]
    require a[39 - t] + b[t] <= 1
maximize slow[0] + fast[40]
""")
    assert stages_of(spec._cpf).width <= 4 and spec.solve().strategy == exhaustive.NAME


def test_a_model_without_stages_is_solved_as_ever():
    pairs = "for i in 0..19, j in 0..19 if i < j and (i + j) % 4 > 0: require x[i] + x[j] <= 1"
    spec = cpfc.parse(f"input x[0..19]: binary\n{pairs}\nmaximize sum(x)")
    assert stages_of(spec._cpf) is None and (spec.solve().strategy, spec.solve().objective) == ("full model", 5)


def test_prices_cure_the_search_s_myopia(monkeypatch):
    spec = cpfc.builtin("pumps", data=models.pumps(30, 4).data)
    monkeypatch.setattr(outcome, "_order", lambda *_: [])
    monkeypatch.setattr(beam, "_FIRST", 20)
    priced = spec.solve()
    monkeypatch.setattr(beam, "_prices", lambda _, stages, *rest: [{}] * len(stages.stages))
    plain = spec.solve()
    assert priced.objective <= priced.bound * 1.1 and (not plain.values or plain.objective > priced.objective)


def test_joint_hulls_are_exported_verified_and_certified(tmp_path):
    spec = cpfc.builtin("rotation", data=models.rotation(10, 1).data)
    spec.compile().write(small := tmp_path / "small.lp")
    spec.compile(goal="tight").write(tight := tmp_path / "tight.mps")
    assert highs(tight) == pytest.approx(highs(small)) and relaxed(small) < 0.7 * highs(tight) < 0.8 * relaxed(tight)
    spec = cpfc.builtin("battery", data=models.battery(4, 1).data)
    (mim := spec.compile(goal="tight")).write(tight), mim.write_certificate(proof := tmp_path / "proof.json")
    assert "4 joint hulls" in mim.summary and "Joint hulls" in mim.explain()
    assert cpfc.verify(spec, tight).ok and run("check-certificate", proof).exit_code == 0


@pytest.mark.parametrize("fault", [lambda lines: lines[:-1], lambda lines: [*lines, (lines[-1][0], True)]])
def test_a_wrong_hull_fails_its_proof(fault, monkeypatch):
    honest = tightening.hulls_of
    monkeypatch.setattr(tightening, "hulls_of", lambda *a: (h._replace(lines=fault(h.lines)) for h in honest(*a)))
    with pytest.raises(InternalError, match="joint hull"):
        cpfc.builtin("battery", data=models.battery(8, 1).data).compile(goal="tight")


NUMBERS = st.fractions(-(10**19), 10**19, max_denominator=10**9)


@given(st.lists(st.tuples(NUMBERS, st.lists(NUMBERS, min_size=2, max_size=2)), max_size=4), NUMBERS)
def test_ratios_are_exact_beyond_64_bits(parts, constant):
    total = Ratios.combination([(c, Ratios.of(values)) for c, values in parts], constant).reduced()
    assert [total.at(n) for n in (0, 1)] == [constant + sum(c * values[n] for c, values in parts) for n in (0, 1)]


def test_the_exhaustive_search_leaves_many_slow_values_to_the_solver():
    spec = cpfc.parse(
        "input u[0..3]: integer in [0, 27]\noutput x[0..4]: real\nx[0] = 5\n"
        "for t in 0..3: x[t+1] = 0.987654321 * x[t] + u[t]\n"
        "minimize sum(interp(x[t], [0, 13, 29, 47, 200], [30, 7, 9, 2, 22]) for t in 0..4)"
    )
    solution = spec.solve()
    assert "exhaustive" not in str(solution) and solution.objective == spec.solve(strategy="full").objective
