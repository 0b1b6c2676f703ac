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


@pytest.mark.parametrize("seed", range(cases(25)))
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


@pytest.mark.parametrize("seed", range(cases(50)))
def test_no_closer_look_cuts_a_value_off(seed):
    cpf = cpfc.parse(tangle(random := Random(seed)))._cpf
    every = [written_bounds(cpf)[0], allowed_spans(cpf)]
    for _ in range(40):
        x, u = (
            Fraction(random.choice([-40, 60, random.randint(-40, 60), 10 * random.randint(-4, 6)]), 20) for _ in "xu"
        )
        values = evaluate(cpf, {"x": x, "u": u, "n": Fraction(random.randint(0, 3))})
        assert all(spans[name][0] <= value <= spans[name][1] for name, value in values.items() for spans in every)


def loop(random):
    """A state whose next value is computed from it in several steps, and from earlier steps."""
    names, lines = ["x[t]", "x[t]", "u[t]", "n[t]", "x[t-1]", "y3[t-1]"], []

    def form():
        terms = (f"{random.choice([1, 1, -1, -1, 0.25, 0.5, -0.5])} * {own}" for own in random.sample(names, 2))
        return f"({' + '.join(terms)} + {random.randint(-2, 2)})"

    def test():
        parts = (f"{form()} {random.choice(['<', '<=', '>', '>=', '=', '!='])} 0" for _ in range(random.randint(1, 2)))
        return random.choice(["({})", "not ({})"]).format(random.choice([" and ", " or "]).join(parts))

    for number in range(4):
        values = [form(), f"min({form()}, {form()})", f"mid(-3, {form()}, 4)", f"abs({form()})", f"n[t] * {form()}"]
        values += [f"{random.choice(['floor', 'ceil', 'round'])}({form()})", f"{form()} % 2"]
        values += [f"interp(mid(-4, {form()}, 5), [-4, 0, 1, 1, 3, 5], [2, -1, 0, 2, 3, 0])"]
        values += [f"if {test()} then {form()} elif {test()} then {form()} else {form()}"]
        rules = f"{test()} -> y{number}[t] = {form()}\n    else -> y{number}[t] = {form()}"
        lines.append(random.choice([rules, *(f"y{number}[t] = {value}" for value in values)]))
        names += [f"y{number}[t]"] * 3
    head = "input u[0..4]: real in [-2, 3]\ninput n[0..4]: integer in [0, 2]\noutput x[-1..5], y3[-1..4]: real\n"
    head += "output y0[0..4], y1[0..4], y2[0..4]: real\nx[-1] = 1\nx[0] = 2\ny3[-1] = 0\nfor t in 0..4:"
    return "\n    ".join([head, *lines, f"x[t+1] = x[t] - y3[t] + {form()}"])


@pytest.mark.parametrize("seed", range(cases(15)))
def test_no_circuit_cuts_a_value_off(seed):
    cpf = cpfc.parse(loop(random := Random(seed)))._cpf
    every = [written_bounds(cpf)[0], allowed_spans(cpf)]
    for _ in range(40):
        inputs = {f"u[{t}]": Fraction(random.choice([-8, 12, random.randint(-8, 12)]), 4) for t in range(5)}
        values = evaluate(cpf, inputs | {f"n[{t}]": Fraction(random.randint(0, 2)) for t in range(5)})
        assert all(spans[name][0] <= value <= spans[name][1] for name, value in values.items() for spans in every)


CELL = """
input arrive[0..T-1]: real in [0, 8]
input green[0..T-1]: binary
output x[0..T], send[0..T-1], room[0..T-1], take[0..T-1], inflow[0..T-1], outflow[0..T-1]: real
x[0] = 5
for t in 0..T-1:
    room[t] = 30 - x[t]
    take[t] = min(0.5 * room[t], 7)
    inflow[t] = min(arrive[t], take[t])
    send[t] = min(x[t], 6)
    outflow[t] = if green[t] then send[t] else 0
    x[t+1] = x[t] + inflow[t] - outflow[t]
"""
DAM = """
input rain[0..T-1], ask[0..T-1]: real in [0, 120]
output x[0..T], water[0..T-1], release[0..T-1], spill[0..T-1]: real in [-1e6, 1e6]
x[0] = 300
for t in 0..T-1:
    water[t] = 0.99 * x[t] + rain[t]
    release[t] = min(ask[t], water[t])
    spill[t] = max(0, water[t] - release[t] - 500)
    x[t+1] = 0.99 * x[t] + rain[t] - release[t] - spill[t]
"""
LEAD_TIME = """
input sales[0..T-1]: real in [0, 30]
output x[0..T], position[0..T-1], order[-2..T-1]: real
x[0] = 60
for t in -2..-1: order[t] = 0
for t in 0..T-1:
    position[t] = x[t] + order[t-1] + order[t-2]
    order[t] = if position[t] < 70 then 120 - position[t] else 0
    x[t+1] = x[t] + order[t-2] - sales[t]
"""
LOST_SALES = """
input demand[0..T-1]: real in [0, 60]
output x[0..T], order[0..T-1]: real
x[0] = 150
for t in 0..T-1:
    let position = x[t] + sum(order[k] for k in max(0, t-2)..t-1)
    order[t] = if position <= 90 then 24 * ceil((200 - position) / 24) else 0
    x[t+1] = max(0, x[t] + (if t >= 2 then order[t-2] else 0) - demand[t])
"""
BACKLOG = """
input calls[0..T-1]: real in [0, 60]
output x[0..T], load[0..T-1], agents[0..T-1]: real
x[0] = 0
for t in 0..T-1:
    load[t] = x[t] + calls[t]
    agents[t] = min(ceil(0.8 * load[t] / 7), 12)
    x[t+1] = x[t] + calls[t] - min(load[t], 7 * agents[t])
"""


LIMITS = {
    "the room in a cell": (CELL, 0, 30),
    "the crest": (DAM, 0, 500),
    "three days' sales below 70": (LEAD_TIME, -20, 120),
    "a pack above 200": (LOST_SALES, 0, 224),
    "a fifth of the load": (BACKLOG, 0, 15),
}


@pytest.mark.parametrize(("rules", "low", "high"), LIMITS.values(), ids=LIMITS)
def test_feedback_through_several_rules_keeps_a_state_within_its_limits(rules, low, high, tmp_path):
    cpf = cpfc.parse(f"param T = 150\n{rules}")._cpf
    for spans in (written_bounds(cpf)[0], allowed_spans(cpf)):
        assert low - 1e-6 <= spans["x[150]"][0] < spans["x[150]"][1] <= high + 1e-6
    (spec := cpfc.parse(f"param T = 20\n{rules}")).compile(epsilon=0.001).write(path := tmp_path / "m.lp")
    assert cpfc.verify(spec, path, epsilon=0.001).verdict == "equivalent"


def test_a_premise_bounds_the_terms_of_its_branch():
    rule = "y = if a - b >= 0.25 * c then min(c, a - b) + 2 * ceil(a - b) else 0"
    cpf = cpfc.parse(f"input a, b, c: real in [0, 600]\noutput y: real\n{rule}")._cpf
    assert written_bounds(cpf)[0]["y"] == (0, 1800)
