"""Numbers of very different sizes in one model must not cost the optimum."""

import re
from itertools import accumulate, permutations
from math import pi, sin
from random import Random

import pytest

import cpfc
from cpfc.solving.scaling import scaled
from cpfc.stamping.program import program_of

LOTS = """
input make[0..T-1]: real in [0, 80]
input on[0..T-1]: binary
input lost[0..T-1]: real in [0, 40]
output stock[0..T]: real in [0, 100]
stock[0] = 0
for t in 0..T-1:
    stock[t+1] = stock[t] + make[t] + lost[t] - demand[t]
    require make[t] <= 80 * on[t]
minimize sum(90 * on[t] + price[t] * make[t] + stock[t+1] + penalty * lost[t] for t in 0..T-1)
"""
SOLAR = """
input size: real in [0, 5]
input p[0..47]: real in [-4, 4]
output level[0..48]: real in [0, 12]
output grid[0..47]: real
level[0] = 2
for t in 0..47:
    level[t+1] = level[t] + (if p[t] >= 0 then 0.9 * p[t] else p[t] / 0.9)
    grid[t] = load[t] + p[t] - size * sun[t]
minimize 14 * size + sum(price[t] * max(0, grid[t]) for t in 0..47)
"""


def given(text, **values):
    return cpfc.parse("".join(f"param {name} = {value}\n" for name, value in values.items()) + text)


@pytest.mark.parametrize("penalty", [10**8, 10**18])
def test_a_large_penalty_leaves_the_other_costs_visible(penalty):
    random, least = Random(1), {0: 0}
    demand, price = ([random.randint(*ends) for _ in range(120)] for ends in ((5, 40), (2, 6)))
    for need, cost in zip(demand, price, strict=True):
        lots = ((stock, old, stock + need - old) for stock in range(101) for old in least)
        totals = [
            (stock, least[old] + 90 * (lot > 0) + cost * lot + stock) for stock, old, lot in lots if 0 <= lot <= 80
        ]
        least = dict(sorted(totals, reverse=True))
    spec = given(LOTS, T=120, demand=demand, price=price, penalty=penalty)
    found, best = spec.solve(), min(least.values())
    assert found.bound is None or found.bound <= best + 1e-6
    assert found.objective == best or (found.status == "feasible" and penalty > 10**12)


def test_a_state_that_decays_to_nothing_does_not_blow_the_costs_up():
    head = "input dose: real in [0, 10]\ninput on: binary\noutput x[0..100]: real\nx[0] = dose\n"
    body = "for t in 0..99: x[t+1] = 0.5 * x[t]\nrequire dose <= 10 * on\nmaximize sum(x) - dose - 3 * on"
    spec = cpfc.parse(head + body)
    assert (
        spec.solve().objective == pytest.approx(7)
        and abs(scaled(program_of(spec._pinned, False, None)).cost).max() < 1e13
    )


def test_the_noise_of_a_sine_in_an_equation():
    random, sun = Random(0), [max(0.0, 6 * sin(pi * (t % 24 - 6) / 12)) for t in range(48)]
    data = {"load": [random.randint(1, 9) for _ in sun], "price": [random.randint(8, 40) / 100 for _ in sun]}
    noisy, clean = (given(SOLAR, sun=own, **data).solve(solver="scip") for own in (sun, [round(v, 9) for v in sun]))
    assert 0 < min(filter(None, sun)) < 1e-15
    assert noisy.status == "optimal" and noisy.objective == pytest.approx(clean.objective, rel=2e-4)


def test_a_coarse_band_of_a_rounding_is_left():
    head = "input cloud: real in [0, 5000000]\ninput local: real in [0, 2000]\nrequire cloud + local >= 2010\n"
    assert cpfc.parse(f"{head}minimize 5 * ceil(cloud / 1000000) + 0.5 * cloud").solve().objective == 10


def test_a_long_convex_budget_beside_jumps():
    head = (
        "input trade[0..19, 0..5]: real in [-4, 4]\nfor n in 0..19: require sum(abs(trade[n,t]) for t in 0..5) <= 12\n"
    )
    goal = "maximize sum(trade[n,t] - (if trade[n,t] > 0 then 1 else 0) for n in 0..19, t in 0..5)"
    assert cpfc.parse(head + goal).solve().objective == 180


@pytest.mark.parametrize(("epoch", "latest"), [(1_700_000_000, 2e9), (0, 1e9)])
def test_whole_start_times_with_a_far_horizon(epoch, latest):
    ready, length, weight = [34, 145, 195, 16, 65], [45, 93, 87, 90, 113], [4, 2, 1, 4, 1]

    def delay(order):
        ends = accumulate(order, lambda end, job: max(end, ready[job]) + length[job], initial=0)
        return sum(weight[job] * (end - ready[job]) for job, end in zip(order, list(ends)[1:], strict=True))

    text = f"input s[0..4]: integer in [0, {latest}]\nfor i in 0..4: require s[i] >= r[i]\n"
    text += "for i in 0..4, j in 0..4 if i < j: require s[i] + p[i] <= s[j] or s[j] + p[j] <= s[i]\n"
    text += "minimize sum(w[i] * (s[i] + p[i] - r[i]) for i in 0..4)"
    found = given(text, r=[epoch + own for own in ready], p=length, w=weight).solve()
    assert (found.status, found.objective) == ("optimal", min(map(delay, permutations(range(5)))))


@pytest.mark.parametrize("most", [1e9, 1e12])
def test_small_demands_under_needlessly_wide_bounds(most):
    data = {"T": 6, "demand": [21, 57, 21, 17, 43, 37], "price": [2.26, 2.22, 2.16, 2.11, 2.29, 2.26], "penalty": 10}
    wide, close = (given(re.sub(r"\b(80|40|100)\b", str(bound), LOTS), **data).solve() for bound in (most, 200))
    assert wide.status == "optimal" and wide.objective == close.objective


def test_the_relaxation_of_huge_integers_ends():
    text = "input x[0..3]: integer in [-1e12, 1e12]\nrequire sum(x) = 17\n"
    text += "minimize sum(min(c[i] * abs(x[i] - d[i]), 40 + abs(x[i]) / 2) for i in 0..3)"
    wide, close = (given(own, c=[5, 3, 9, 5], d=[12, 6, 20, 29]).solve() for own in (text, text.replace("1e12", "99")))
    assert wide.objective == close.objective
