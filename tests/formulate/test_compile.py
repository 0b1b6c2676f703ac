import json
import os
import subprocess
import sys
from fractions import Fraction

import pytest

import cpfc
from benchmarks import families
from cpfc.logic.analogue import literal_analogue
from cpfc.logic.theory import theory_of
from tests.support.common import SCALAR_SPECS, SPECS, compiled, size, stem
from tests.support.generate import RandomSpec
from tests.support.oracle import Oracle

OPTIONS = [
    {},
    {"method": "fmb"},
    {"method": "bmb"},
    {"goal": "tight"},
    {"boundary": "closed"},
    {"indicators": True},
]
# Added binaries and rows that must not be exceeded. None is above the paper's.
SIZES = {
    **{"min2": (1, 4), "min3": (2, 6), "min4": (2, 8), "mid": (3, 9), "merge": (2, 6), "diverge": (2, 8)},
    **{"cell_2band": (0, 1), "cell_3band": (1, 4)},
    **{"storage_2band": (1, 4), "storage_3band": (1, 6), "storage_spillback": (2, 8)},
}


def checked(text, **options):
    spec = cpfc.parse(text)
    data = json.loads(spec.compile(**options).render("json"))
    Oracle(spec).assert_equivalent(data)
    return data


@pytest.mark.parametrize(
    "options", [{}, *(pytest.param(own, marks=pytest.mark.share(3)) for own in OPTIONS[1:])], ids=str
)
@pytest.mark.parametrize("path", SCALAR_SPECS, ids=stem)
def test_shipped_specs_agree_with_z3(path, options):
    data = checked(path.read_text(), **options)
    if "no epsilon" in path.read_text():
        assert (data["verdict"], data["epsilon"]) == ("equivalent", None)
    if not options and path.stem in SIZES:
        assert all(ours <= limit for ours, limit in zip(size(data), SIZES[path.stem], strict=True))
        assert data["minimal_binaries"]


@pytest.mark.parametrize("seed", range(56))
@pytest.mark.share(2)
def test_random_specs_agree_with_z3(seed):
    checked(RandomSpec(seed).text, **OPTIONS[seed % len(OPTIONS)])


def test_joined_parts_keep_the_bands_that_their_bounds_rest_on():
    assert checked(RandomSpec(260).text)["epsilon"]


def test_sizes_do_not_hang_on_names_or_numbers():
    assert size(checked("input u, w, b: real in [-3, 17]\noutput a: real\na = mid(w, 2 * b - 9, u + 1)")) == (
        3,
        9,
    )


def test_fmb_names_premises_and_bmb_conclusions():
    def meanings(method):
        data = compiled(SPECS / "paper/storage_3band.cpf", method=method)
        return [v["meaning"] for v in data["variables"] if v["role"] == "added"]

    assert meanings("fmb") == ["1 for x < qmax"]
    assert meanings("bmb") == ["1 for q = x", "1 for q = 1800"]


@pytest.mark.parametrize("method", ["auto", "fmb", "bmb"])
def test_binary_inputs_cost_nothing_and_bounds_are_derived(method):
    data = compiled(SPECS / "rules/switched_product.cpf", method=method)
    assert size(data)[0] == 0
    assert [(v["lower"], v["upper"]) for v in data["variables"] if v["name"] == "p"] == [("0", "15/2")]


def test_only_a_true_jump_takes_an_epsilon():
    text = "input x: real in [0, 100]\noutput y: real\ny = if x < 10 then x elif x < 20 then 10 else 0"
    data = checked(text)
    assert [band["inputs"] for band in data["bands"]] == ["19.99 < x < 20"]
    assert checked(text, epsilon="1/8")["epsilon"] == "1/8"
    closed = checked(text, boundary="closed")
    assert (closed["verdict"], closed["epsilon"], len(closed["thresholds"])) == ("boundary", None, 1)


def test_epsilon_is_measured_on_the_comparison_as_written():
    data = checked("input x: real in [0, 9]\noutput y: real\ny = (100 * x > 300)", epsilon=1)
    assert data["bands"][0]["inputs"] == "3 < x < 3.01"


@pytest.mark.parametrize(
    "text",
    [
        "input x: real\ninput a, b: real in [0, 1]\noutput y: real\ny = x + min(a, b)",
        "input x: real\noutput y: real\nrequire -5 <= x <= 5\ny = abs(x)",
        "input x, w: real in [0, inf]\noutput y: real\nrequire x + w <= 5\ny = min(x, 2)",
    ],
)
def test_bounds_are_only_asked_for_when_needed(text):
    assert size(checked(text))[0] == 1


@pytest.mark.parametrize("goal", ["small", "tight"])
def test_a_missing_bound_is_named(goal):
    text = "input a: real in [0, 1]\ninput b: real in [0, inf]\noutput y: real\ny = min(a, b)"
    with pytest.raises(cpfc.InputError, match=r"<text>:2:7: error: 'b' has no upper bound"):
        compiled(text, goal=goal)
    assert size(checked(text, indicators=True))[0] == 1


@pytest.mark.parametrize(
    "requirement",
    [
        "y >= max(a, b)",
        "y <= min(a, b, 3)",
        "y >= abs(a) + 2 * abs(b)",
        "not y < abs(a)",
        "y >= " + " + ".join(f"abs(a - {i} * b)" for i in range(6)),
    ],
)
def test_the_convex_side_needs_no_binary(requirement):
    assert size(checked(f"input a, b: real\noutput y: real\nrequire {requirement}"))[0] == 0


def test_one_premise_serves_two_outputs():
    text = "input x: real in [0, 9]\noutput a, b: real\nx <= 4 -> a = x and b = 0\nelse -> a = 4 and b = x - 4"
    assert size(checked(text))[0] == 1


@pytest.mark.parametrize(
    ("family", "number", "binaries"),
    [
        ("minimum", 6, 3),
        ("tariff", 9, 4),
        ("surface", 8, 3),
        ("chain", 5, 5),
        ("nest", 6, 3),
        ("quorum", 8, 2),
    ],
)
@pytest.mark.share(2)
def test_larger_families(family, number, binaries):
    assert size(checked(getattr(families, family)(number)))[0] == binaries


def test_a_long_sum_is_split_into_its_terms():
    names = [f"x{i}" for i in range(12)]
    text = f"input {', '.join(names)}: real in [-2, 3]\noutput y: real\ny = {' + '.join(f'abs({n})' for n in names)}"
    data = compiled(text)
    assert size(data) == (12, 49)
    assert Oracle(cpfc.parse(text)).admits(data) is None


@pytest.mark.parametrize("name", ["min3", "mid", "storage_3band"])
def test_no_row_is_spare_and_no_m_is_loose(name):
    spec = cpfc.load(SPECS / f"paper/{name}.cpf")
    data, oracle = compiled(SPECS / f"paper/{name}.cpf"), Oracle(spec)
    rows, binaries = data["constraints"], {v["name"] for v in data["variables"] if v["type"] == "binary"}
    for index, row in enumerate(rows):
        assert oracle.admits({**data, "constraints": rows[:index] + rows[index + 1 :]})
        for binary in binaries.intersection(row["terms"]):
            m, less = Fraction(row["terms"][binary]), Fraction(1, 10**7)
            less = less if m > 0 else -less
            rhs = Fraction(row["rhs"]) - (less if (m > 0) == (row["sense"] == "<=") else 0)
            tighter = {**row, "terms": {**row["terms"], binary: m - less}, "rhs": rhs}
            assert oracle.cuts({**data, "constraints": [*rows, tighter]})


def test_the_output_is_the_same_in_every_process():
    command = [sys.executable, "-m", "cpfc", "compile", SPECS / "paper/merge_both.cpf", "--format", "json"]
    outputs = {subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed}) for seed in "123"}
    assert len(outputs) == 1


def test_an_integer_output_that_turns_out_to_be_binary():
    data = checked(
        "input x: real in [0, 9]\noutput k: integer\noutput y: real\nk = (x > 4)\ny = if k = 1 then x else 0"
    )
    assert size(data)[0] == 0


def test_a_premise_with_a_huge_normal_form_is_not_given_to_sympy():
    head = "input a[0..23], b[0..23]: real in [0, 9]\ninput x: real in [0, 9]\noutput y: real\n"
    spec = cpfc.parse(head + "any(a[i] >= 5 and b[i] >= 5 for i in 0..23) -> y = min(x, 3)\nelse -> y = 0")
    assert len(literal_analogue(theory_of(spec._cpf)).arguments) == 3
