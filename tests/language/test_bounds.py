"""A store that a policy refills stays small, however its rules are spelled. So must its bounds, its M and its bands."""

from fractions import Fraction
from random import Random

import pytest

import cpfc
from cpfc.language.evaluate import evaluate
from cpfc.language.propagation import allowed_spans, written_bounds
from tests.support.common import cases

STEPS = 18


def policy(random):
    """Whatever it draws, the store is filled to about `full` once it is below `low`."""
    need = random.choice(["(full - stock[t])", "need[t]"])
    is_low = random.choice(["stock[t] < low", "stock[t] <= 30", "need[t] > 40", "spare[t] < 0"])
    lots = [f"12 * ceil({need} / 12)", f"12 * ({need} // 12)", f"5 * round({need} / 5)", f"{need} - {need} % 12"]
    amount = random.choice([need, f"min({need}, 90)", f"0.9 * {need}", *lots])
    order = random.choice(
        [
            f"order[t] = if {is_low} then {amount} else 0",
            f"order[t] = ({is_low}) * ({amount})",
            f"{is_low} -> order[t] = {amount}\n    else -> order[t] = 0",
        ]
    )
    return f"""
param use = {[random.randint(5, 28) for _ in range(STEPS)]}
input low: real in [10, 60]
input full: real in [70, 150]
output stock[0..{STEPS}], order[0..{STEPS - 1}], need[0..{STEPS - 1}], spare[0..{STEPS - 1}], held[0..{STEPS - 1}]: real
stock[0] = 80
for t in 0..{STEPS - 1}:
    need[t] = full - stock[t]
    spare[t] = stock[t] - low
    {order}
    held[t] = stock[t] + order[t]
    stock[t+1] = {random.choice(["held[t]", "stock[t] + order[t]"])} - use[t]
"""


@pytest.mark.parametrize("seed", range(cases(60)))
def test_the_bounds_hold_every_run_and_do_not_grow(seed):
    cpf = cpfc.parse(policy(random := Random(seed)))._cpf
    for spans in (written_bounds(cpf)[0], allowed_spans(cpf)):
        for _ in range(6):
            low, full = (Fraction(random.choice([a, b, random.randint(a, b)]), 7) for a, b in ((70, 420), (490, 1050)))
            values = evaluate(cpf, {"low": low, "full": full})
            assert all(spans[name][0] <= value <= spans[name][1] for name, value in values.items())
        assert -100 < spans[f"stock[{STEPS}]"][0] < spans[f"stock[{STEPS}]"][1] < 300


@pytest.mark.parametrize("seed", range(cases(1)))
def test_the_rows_verify(seed, tmp_path):
    (spec := cpfc.parse(policy(Random(seed)))).compile().write(path := tmp_path / "m.lp")
    assert cpfc.verify(spec, path).verdict == "equivalent"


def tangle(random):
    """Named sums, roundings and conditions that keep meeting what they are computed from."""
    names, lines = ["x", "u", "n"], []

    def form():
        terms = (f"{random.choice([1, 1, -1, -1, 2, 0.5, -3])} * {own}" for own in random.sample(names[-5:], 2))
        return f"({' + '.join(terms)} + {random.randint(-2, 2)})"

    def value(depth):
        inner = value(depth - 1) if depth else form()
        step, own = random.choice([1, 2, 0.5]), random.choice(["floor", "ceil", "round"])
        test = f"{form()} {random.choice(['<', '<=', '>', '>=', '='])} 0"
        options = [f"{step} * {own}({inner} / {step})", f"{inner} % 2", f"n * {inner}", f"min({inner}, {form()})"]
        options += [inner, inner, f"(if {test} then {inner} else {form()})"]
        return f"({random.choice(options)} {random.choice('+-')} {random.choice(names[-4:])})"

    for number in range(6):
        lines.append(
            f"output y{number}: real\ny{number} = {form() if number % 2 == 0 else value(random.randint(0, 2))}"
        )
        names.append(f"y{number}")
    return "\n".join(["input x, u: real in [-2, 3]", "input n: integer in [0, 3]", *lines])


@pytest.mark.parametrize("seed", range(cases(100)))
def test_no_closer_look_cuts_a_value_off(seed):
    cpf = cpfc.parse(tangle(random := Random(seed)))._cpf
    every = [written_bounds(cpf)[0], allowed_spans(cpf)]
    for _ in range(40):
        x, u = (
            Fraction(random.choice([-40, 60, random.randint(-40, 60), 10 * random.randint(-4, 6)]), 20) for _ in "xu"
        )
        values = evaluate(cpf, {"x": x, "u": u, "n": Fraction(random.randint(0, 3))})
        assert all(spans[name][0] <= value <= spans[name][1] for name, value in values.items() for spans in every)
