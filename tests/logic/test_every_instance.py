"""Random rules on random expressions, with bounds that only just pass the thresholds. z3 says which values `y` has."""

import re
import warnings
from random import Random

import numpy as np
import pytest
import z3

import cpfc
from tests.support.common import cases
from tests.support.oracle import Oracle, number, satisfiable

EXPRESSIONS = [*"pqrqrnm", "6000 * n", "6000 * n", "6000.5 * m", "p + q", "p - r", "6000 * n + q", "n + r"]
STEPS = ["a", "a - b", "a + c", "a + c", "6000 * a + b", "min(a, b)", "max(a - b, 0)", "if a > 100 then b else 0"]
FORMS = ["s", "s", "s", "a", "b", "c", "s + c", "s - c", "b - c"]


def instance(random):
    form, low = random.choice(FORMS), random.choice([0, 100, 100, 5000])
    tests = [f"{form} > {low}", f"{random.choice([form, form, *FORMS[:4]])} < {low + random.choice([900, 900, 0.002])}"]
    tests += [f"{random.choice(FORMS)} {random.choice(['<', '>', '<=', '>='])} {low}"] * (random.random() < 0.3)
    rule = f"{random.choice(['', 'let '])}s = {random.choice(STEPS)}\ny = if {' and '.join(tests)} then 1 else 0"
    highs = {name: random.choice([low + 0.004, low + 0.004, 0.004, 90000]) for name in "pqr"} | {"n": 9, "m": 1}
    given = {name: random.choice(EXPRESSIONS) for name in "abc" if re.search(rf"\b{name}\b", rule)}
    return rule, highs, given


def expression(text, variables):
    total = 0
    for part in text.replace("- ", "+ -1 * ").split(" + "):
        *factor, name = part.split(" * ")
        total = total + variables[name] * float(*factor or [1])
    return total


def rows_of(model):
    values = [(z3.Int if whole else z3.Real)(f"c{n}") for n, whole in enumerate(model.integrality)]
    sums = [
        z3.Sum([0, *(number(repr(float(row[n]))) * values[n] for n in np.flatnonzero(row))])
        for row in model.matrix.toarray()
    ]
    ranges = zip([*values, *sums], [*model.lower, *model.row_lower], [*model.upper, *model.row_upper], strict=True)
    ends = ((sign * value, sign * end) for value, *own in ranges for sign, end in zip((-1, 1), own, strict=True))
    return values, [value <= number(repr(float(end))) for value, end in ends if end < np.inf]


@pytest.mark.parametrize("seed", [*range(cases(20)), 145, 190, 315])
def test_add_loses_no_value_that_the_rule_has(seed):
    rule, highs, given = instance(random := Random(seed))
    head = [f"input {name}: {'integer' if name in 'nm' else 'real'} in [0, {high}]" for name, high in highs.items()]
    head += [f"let {name} = {text}" for name, text in given.items()]
    oracle = Oracle(cpfc.parse("\n".join([*head, f"output {'y' if rule.startswith('let') else 's, y'}: real", rule])))
    model, zeros = cpfc.SparseModel(), np.zeros(random.choice([1, 9]))
    variables = {name: model.add_variables(zeros, high, name in "nm") for name, high in highs.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on tolerances
        y = cpfc.add(model, rule, **{name: expression(text, variables) for name, text in given.items()}).y
    values, rows = rows_of(model)
    for value in (0, 1):
        expected = satisfiable(oracle.allowed, oracle.values["y"] == value) is not None
        assert (satisfiable(*rows, values[y.columns[0]] == value) is not None) == expected, (rule, highs, given)
