"""`solve` on random recurrences in a user's units."""

import re
from fractions import Fraction
from itertools import product
from random import Random

import pytest

import cpfc
from cpfc.language.evaluate import Valuation
from cpfc.stamping.program import program_of
from tests.support.common import cases
from tests.support.generate import ScaledRule

STEPS = 4
MISLEADING = 561, 1094, 1203  # seeds on which one solver alone has given a wrong optimum
PLANS = list(product((-1, 0, 1), repeat=STEPS))


class Chain:
    """The state is `offset + scale * x`. Plain Python computes `x` itself."""

    def __init__(self, seed):
        random = Random(seed)
        self.scale = Fraction(10) ** random.choice([0, random.randint(-9, 9)])
        self.offset = random.choice([0, 10 ** random.randint(1, 9)])
        rule = ScaledRule(seed, self.offset, self.scale)
        rule.names, rule.domains = ["x", "u"], {"u": ("integer", -1, 1)}
        (step, self.step), (cost, self.cost), (test, self.test) = rule.number(2), rule.number(1), rule.test(0)
        self.sign, self.limit, self.guarded = random.choice([1, -1]), random.choice([4, 9, 40]), random.random() < 0.5
        step, cost, test = (re.sub(r"\b([xu])\b", r"\1[t]", text) for text in (step, cost, test))
        low, high = (self.offset + side * self.limit * self.scale for side in (-1, 1))
        self.text = (
            f"param k = 0\ninput u[0..{STEPS - 1}]: integer in [-1, 1]\noutput x[0..{STEPS}]: real in [{low}, {high}]\n"
            f"x[0] = {self.offset + self.scale}\nfor t in 0..{STEPS - 1}:\n    x[t+1] = {self.offset} + ({step})\n"
            + f"    require t >= 2 -> {test}\n" * self.guarded
            + f"{'minimize' if self.sign > 0 else 'maximize'} x[{STEPS}] - {self.offset}"
            + f" + sum({cost} for t in 0..{STEPS - 1})"
        )

    def run(self, inputs):
        """The cost, to be minimised, or None."""
        x, total = Fraction(1), 0
        for t, u in enumerate(inputs):
            point = {"x": x, "u": u}
            x, total = self.step(point), total + self.cost(point)
            if abs(x) > self.limit or (self.guarded and t >= 2 and not self.test(point)):
                return None
        return self.sign * self.scale * (total + x)


def in_a_band(spec, plan):
    valuation = Valuation(spec._cpf, spec.simulate(u=plan).values)
    edges = program_of(spec._cpf, False, None).edges
    return any(w.loses and 0 < s * valuation.number(c.difference) < w.epsilon for (c, s), w in edges.items())


@pytest.mark.parametrize("seed", [*range(cases(28)), *MISLEADING])
def test_solve_finds_the_optimum_of_brute_force(seed):
    chain = Chain(seed)
    spec, costs = cpfc.parse(chain.text), {plan: cost for plan in PLANS if (cost := chain.run(plan)) is not None}
    solution = spec.solve(solver="scip" if seed % 3 == 0 else "highs")
    assert solution.status in ("optimal", "infeasible")
    found = costs[tuple(map(int, solution["u"]))] if solution.values else None
    assert found is None or found == chain.sign * solution.objective
    # Only a plan within a band, which the warnings name, may be better.
    gap = max(min(1, chain.scale), abs(found or 0)) / 10**6
    better = [plan for plan, cost in costs.items() if found is None or cost < found - gap]
    assert all(solution.warnings and in_a_band(spec, plan) for plan in better)
