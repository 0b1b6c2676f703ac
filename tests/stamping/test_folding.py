"""Stamped rows are as few as the search's on common rules, and still allow just what the rules do."""

import json
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest

import cpfc
from tests.support.common import SPECS, cases, stamped

PAPER = [("cell_3band", 4), ("storage_3band", 6), ("storage_spillback", 8), ("storage_2band", 4), ("merge", 6)]
RULES = [("battery_efficiency", 4), ("deadband", 5), ("thermostat", 2)]


@pytest.mark.parametrize(
    ("name", "rows"), [*((f"paper/{n}", rows) for n, rows in PAPER), *((f"rules/{n}", rows) for n, rows in RULES)]
)
def test_add_writes_as_few_rows_and_binaries_as_compile(name, rows):
    spec, model = cpfc.load(SPECS / f"{name}.cpf"), cpfc.SparseModel()
    mim = spec.compile()
    inputs = [v for v in mim.variables if v.role == "input"]
    given = {v.name: model.add_variables(float(v.lower), float(v.upper), v.type != "real") for v in inputs}
    added = cpfc.add(model, spec, **given)
    assert len(added.rows) == len(mim.constraints) == rows
    assert added.binaries.columns.size == sum(v.role == "added" for v in mim.variables)


def signal_rule(seed):
    """Levels that two signals and two thresholds pick: as text in `{k}`, and as a function."""
    random = Random(seed)
    tests = ["g", "not g", "h", "not h", "x < 3", "x >= 3", "x > 6", "x <= 6", "x <= {k}", "x > {k}", "w > 2", "w <= 2"]
    values = ["0", "0", "8", "8", "3", "20", "x", "x", "{k}", "x + {k}"]

    def condition():
        return random.choice([" and ", " and ", " or "]).join(random.sample(tests, random.randint(1, 3)))

    branches = [(condition(), random.choice(values)) for _ in range(random.randint(1, 3))]
    last = random.choice(values)

    def value(g, h, x, w, k):
        names = {"g": g, "h": h, "x": x, "w": w, "k": k}
        chosen = next((own for test, own in branches if eval(test.format(k="k"), names)), last)
        return eval(chosen.format(k="k"), names)

    return "if " + " elif ".join(f"{test} then {own}" for test, own in branches) + f" else {last}", value


@pytest.mark.parametrize("seed", range(cases(12)))
def test_folded_rows_are_proved_by_a_certificate(seed, tmp_path):
    head = "input g, h: binary\ninput x, w: real in [0, 10]\noutput y: real\n"
    stamped(cpfc.parse(f"{head}y = {signal_rule(seed)[0].format(k=8)}")).write_certificate(tmp_path / "proof.json")
    assert cpfc.check_certificate(tmp_path / "proof.json").verdict == "equivalent"


@pytest.mark.parametrize("seed", range(cases(12)))
def test_folded_rows_with_data_allow_one_value(seed):
    """Every setting of the added binaries is tried, on a grid that has the thresholds."""
    (text, value), model = signal_rule(seed), cpfc.SparseModel()
    ks = [8, 3, Fraction(1, 3), 20, 6.5]
    names = {name: model.add_variables(np.zeros(len(ks)), 1, integer=True) for name in "gh"}
    names |= {name: model.add_variables(np.zeros(len(ks)), 10) for name in "xw"}
    y = model.add_variables(np.full(len(ks), -50), 50)
    head = "input g, h: binary\ninput x, w, k: real\noutput y: real\n"
    cpfc.add(model, f"{head}y = {text.format(k='k')}", k=np.array(ks, float), y=y, **names)
    matrix = model.matrix.toarray()
    for at, k in enumerate(map(float, ks)):
        given = [*(names[name].columns[at] for name in "ghxw"), y.columns[at]]
        rows = matrix[:, given].any(axis=1)
        for _ in range(3):
            bits = np.setdiff1d(np.flatnonzero(matrix[rows].any(axis=0)), given)
            rows |= matrix[:, bits].any(axis=1)
        codes = np.array(list(product((0, 1), repeat=len(bits)))).reshape(2 ** len(bits), -1)
        for point in product((0, 1), (0, 1), (0, 2, 3, 5, 6, 7, min(k, 10), 10), (0, 2, 5)):
            right = value(*point, k)
            for level in {right, right - 0.5, right + 0.5, 0, 3, 8, 20, k, point[2], point[2] + k}:
                sums = matrix[rows][:, given] @ [*point, level] + codes @ matrix[rows][:, bits].T
                fits = (sums >= model.row_lower[rows] - 1e-9) & (sums <= model.row_upper[rows] + 1e-9)
                assert fits.all(axis=1).any() == (level == right), (text, k, point, level)


@pytest.mark.parametrize("boundary", ["gap", "closed"])
def test_an_optimum_just_before_a_jump_is_still_found(boundary):
    text = (SPECS / "paper/storage_3band.cpf").read_text() + "require yellow\nmaximize q"
    found = cpfc.parse(text).solve(boundary=boundary, strategy="full")
    assert found.status == "optimal" and found.objective >= (1799 if boundary == "gap" else 1799.9)


def test_a_premise_beside_a_jump_keeps_its_row_though_others_imply_it():
    rows = stamped(cpfc.load(SPECS / "models/rotation.cpf")).constraints
    assert sum(row.terms.keys() == {"a[5]", "z[4]"} for row in rows) == 2


def test_the_relaxation_keeps_the_limit_of_a_signal_that_was_folded_into_another():
    text = (SPECS / "paper/storage_spillback.cpf").read_text() + "maximize q - 2000 * green"
    steps = json.loads(cpfc.parse(text).solve().render("json"))["steps"]
    assert steps[0].startswith("relax and replay: bound 0,") or steps[0].startswith("relax and replay: bound -0,")
