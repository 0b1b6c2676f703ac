"""Many instances with their own data are stamped in floats. They must get the rows and bands of exact fractions."""

import re
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import cpfc
from cpfc.algebra.model import linked
from cpfc.logic.widths import width_for_room
from cpfc.stamping import banding, binding, parametric
from cpfc.stamping.bands import in_steps
from tests.support.common import cases

CASES, COUNT = cases(20), 40
DERIVED = ["min(x, z)", "max(x, k) - z", "abs(x - z)", "mid(k, x, z)", "d", "z - 2 * d", "x - min(x, z)", "min(d, c)"]


def random_rule(random):
    def test():
        left = random.choice(["x", "x", "x", "2 * x", "x - z", "z", "x / 3", "-x", "x + z", *DERIVED])
        return f"{left} {random.choice(['<', '<=', '>', '>='])} {random.choice(['k', 'k', 'c', 'k + c', '0', '5'])}"

    def value():
        return random.choice(["x", "z + k", "c", "0", "2 * x - c", "k", "min(x, k)", "abs(z - c)", "k / 3"])

    rule = random.choice(
        [
            f"y = if {test()} then {value()} else {value()}",
            f"y = if {test()} then {value()} elif {test()} then {value()} else {value()}",
            f"y = {value()} + c * ({test()})",
            f"{test()} {random.choice(['and', 'or'])} {test()} -> y = {value()}\nelse -> y = {value()}",
            f"y = if on and {test()} then {value()} else 0",
            f"y = max({value()}, {value()}) + z",
        ]
    )
    first = random.choice(["x - z", "x + k", "max(x, z)", "abs(x)", "x - min(x, c)", "x + 3 * on"])
    return f"d = {first}\n{rule}" if re.search(r"\bd\b", rule) else rule


def instances(rule, seed, digits, **options):
    """Of each, the band and the rows. Thresholds lie near each other and near the bounds, at all distances."""
    random, model = np.random.default_rng(seed), cpfc.SparseModel()
    scale = 10.0 ** random.integers(-2, 4, COUNT)

    def numbers(low, high):
        return (random.uniform(low, high, COUNT) * scale).round(digits)

    def near(own):
        return (own + random.choice([-1, 1], COUNT) * scale * 10.0 ** random.uniform(-4.5, 0.5, COUNT)).round(digits)

    top = numbers(5, 30)
    k = np.where(random.random(COUNT) < 0.3, near(top), numbers(0, 5))
    data = {"x": model.add_variables(numbers(-3, 0) * (seed % 2), top), "z": model.add_variables(0, numbers(1, 9))}
    data |= {"on": model.add_variables(np.zeros(COUNT), 1, True), "k": k, "c": near(k)}
    if seed % 3:
        data["y"] = model.add_variables(-90 * scale, (8 if seed % 3 == 1 else 90) * scale)
    used = {name: own for name, own in data.items() if name in re.findall(r"\w+", rule)}
    added = cpfc.add(model, rule, **used, **options)
    bands = {at: width for own in added._plan.placed() for at, width in zip(own.instances, own.epsilon, strict=True)}
    matrix, found = model.matrix.tolil(), []
    ties = np.column_stack([added.y.columns, *(data[name].columns for name in ("x", "z", "on"))]).tolist()
    for group in linked(map(str, own) for own in [*ties, *matrix.rows]):
        rows = [at - COUNT for at in group[1:]]
        columns = [*(own := ties[group[0]]), *sorted({c for at in rows for c in matrix.rows[at]} - set(own))]
        found.append((bands[group[0]], np.column_stack([matrix[rows][:, columns].toarray(), model.row_upper[rows]])))
    return found


@pytest.mark.parametrize("seed", range(CASES))
@pytest.mark.filterwarnings("ignore:branch given up")
def test_quick_boxes_write_what_exact_ones_do(seed, monkeypatch):
    random = Random(seed)
    rule, digits = random_rule(random), random.choice([6, 17])
    options = random.choice([{}, {}, {}, {"boundary": "closed"}, {"epsilon": 1e-4}])
    assert_alike(rule, seed, digits, options, monkeypatch)


@pytest.mark.parametrize("digits", [6, 17])
@pytest.mark.parametrize(
    "rule",
    [
        "y = if x <= k then 0 elif x <= c then k else 2 * k",  # the next threshold narrows the band
        "y = 30 * x + k * (x > 0)",  # the bounds of y narrow x
        "y = if x > k and z < c and x < z then k else 0",  # a small corner
        "y = if x <= k + c then z + k else k",  # an M of 0
    ],
)
def test_what_narrows_a_band_does_so_in_quick_boxes(rule, digits, monkeypatch):
    assert_alike(rule, 4, digits, {}, monkeypatch)


def assert_alike(rule, seed, digits, options, monkeypatch):
    monkeypatch.setattr(banding, "_FEW_KINDS", 1)
    monkeypatch.setattr(parametric, "_STEPS", 5_000)  # or so few instances would not be worth their formulas
    try:
        quick = instances(rule, seed, digits, **options)
    except cpfc.FindingError as error:
        quick = error.kind
    monkeypatch.setattr(binding, "_FEW", COUNT)
    monkeypatch.setattr(banding, "_FEW_KINDS", COUNT)
    if isinstance(quick, str):
        with pytest.raises(cpfc.FindingError, match=quick):
            instances(rule, seed, digits, **options)
        return
    for (band, rows), (exact_band, exact) in zip(quick, instances(rule, seed, digits, **options), strict=True):
        assert band == exact_band and np.array_equal(rows[:, :-1] != 0, exact[:, :-1] != 0), rule
        assert np.allclose(rows, exact, rtol=0, atol=1e-7 * max(1, abs(exact).max(initial=0))), rule


@pytest.mark.parametrize(
    ("rule", "function"),
    [
        ("x < k -> y = x\nelse -> y = x / 2", lambda x, k: np.where(x < k, x, x / 2)),
        ("y = 2 * x + k * (x > 0)", lambda x, k: 2 * x + k * (x > 0)),
        ("d = min(2 * x, 30) - k\ny = if d > 9 then 1 else 0", lambda x, k: np.minimum(2 * x, 30) - k > 9),
        ("y = min(x, k, 7)", lambda x, k: np.minimum(np.minimum(x, k), 7)),
    ],
)
def test_unrounded_data_needs_few_exact_boxes_and_follows_the_rule(rule, function, monkeypatch):
    counts, original = [], banding.ExactInstances
    monkeypatch.setattr(banding, "ExactInstances", lambda *given: counts.append(len(given[1])) or original(*given))
    random, model = np.random.default_rng(1), cpfc.SparseModel()
    top, k = random.uniform(10, 40, 600), random.uniform(2, 9, 600)
    x, y = model.add_variables(np.zeros(600), top), model.add_variables(np.zeros(600), np.inf)
    cpfc.add(model, rule, x=x, y=y, k=k)
    assert sum(counts) < 110
    points = np.choose(random.integers(5, size=600), [0 * k, k, k - 0.01, k + 0.01, top])
    lower, upper, cost = model.lower.copy(), model.upper.copy(), np.zeros(len(model.lower))
    lower[x.columns] = upper[x.columns] = points
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    for cost[y.columns] in (1, -1):
        result = milp(cost, constraints=rows, integrality=model.integrality, bounds=Bounds(lower, upper))
        assert np.allclose(result.x[y.columns], function(points, k), rtol=0, atol=1e-5)


def test_the_rows_have_unrounded_numbers_as_they_were_given():
    model, k = cpfc.SparseModel(), np.random.default_rng(2).uniform(2, 9, 300)
    cpfc.add(model, "y = min(x, k)", x=model.add_variables(np.zeros(300), 20), k=k)
    assert np.isin(k, model.row_upper).all()
    added = cpfc.add(model, "y = if x > 5 then k else 0", x=model.add_variables(np.zeros(300), 20), k=k)
    assert np.isin(k, abs(model.matrix[np.array(added.rows)].data)).all()


@given(st.lists(st.floats(1e-9, 1e9)))
def test_a_rising_function_is_found_from_its_steps(values):
    found = in_steps(width_for_room, np.array(values))
    assert found.tolist() == [float(width_for_room(Fraction(value))) for value in values]


def test_an_instance_that_cannot_jump_gets_no_binary_among_thousands_that_can():
    count, model = 3_000, cpfc.SparseModel()
    tops = np.where(np.arange(count) % 1_000 == 7, 2.0, np.linspace(5, 9, count))
    added = cpfc.add(model, "y = if x > 3 then x + 5 else 0", x=model.add_variables(0 * tops, tops))
    exact = [at for own in added._plan.placed() for at in own.instances[own.epsilon == 0]]
    assert (len(added.binaries), sorted(exact)) == (count - 3, [7, 1_007, 2_007])
