from fractions import Fraction

import pytest

import cpfc
from tests.support.common import SPECS
from tests.support.generate import RandomSpec

HEAD = "input x: real in [-10, 10]\ninput g: binary\noutput y: real\n"


@pytest.mark.parametrize(
    ("body", "x", "g", "y"),
    [
        ("y = 0.1 + 0.2 * x", 1, 0, "3/10"),
        ("y = 1 - 2 - 3 / 2 / 3 * -x", 4, 0, 1),
        ("y = 1e-3 + .5 + 2.", 0, 0, "2.501"),
        ("y = (1 < x <= 3) + 2 * (x != 3) + 4 * (not x > 5 and g or x = 0)", 3, 1, 5),
        ("y = if x < 0 then 1 elif x < 5 then 2 else 3 + x", 7, 0, 10),
        ("y = if x < 9 then 1 elif x < 5 then 2 else 3", 1, 0, 1),
        ("y = mid(x, 0, 1) + abs(x - 9) + max(x) + min(1, 2, x, g)", "1/2", 1, 10),
        ("y = 2 * g * x + (1 - g) * 7 + x * (g + (x > 0))", 3, 1, 12),
        ("¬g ∨ x ≥ 2 → y == −x\ng ∧ x ≤ 2 ∧ x ≠ 2 ⇔ y = 5", 2, 1, -2),
        (
            "def clip(v, top) = mid(0, v, top)\nlet on = g and x > 0\ny = on * clip(x, top)\nparam top = 4",
            9,
            1,
            4,
        ),
        ("param pi = 3\nparam e = 2\nlet κ = pi * e\nlet δ1 = κ\ny = δ1", 0, 0, 6),
        ("y = (x +  # a comment\n\n   1)", 1, 0, 2),
        ("2 * y + x = 8", 2, 0, 3),
        ("x = y", 2, 0, 2),
        ("y = (g -> x > 1) + 2 * (g <-> x > 1)", 5, 0, 1),
        ("param k = 0\ny = if k = 0 then 1 else x / k", 5, 0, 1),
        ("output w: real\ng -> y = 1 and w = 2\nx > 0 and not g -> w = 3\nelse -> y = 4 and w = 5", 1, 0, 4),
        ("output w: binary\ng -> w\nelse -> not w\ny = 3 * w", 1, 1, 3),
    ],
)
def test_values(body, x, g, y):
    assert cpfc.parse(HEAD + body).evaluate(x=x, g=g)["y"] == Fraction(y)


@pytest.mark.parametrize(
    ("body", "column", "cause", "fix"),
    [
        ("y = xx", 5, "unknown name 'xx'", "did you mean 'x'?"),
        ("y = mni(x, 1)", 5, "unknown function", "did you mean 'min'?"),
        ("input v: Real", 10, "unknown type", "did you mean 'real'?"),
        ("inptu v: real", 7, "unexpected 'v'", "did you mean 'input'?"),
        ("y = x * x", 9, "nonlinear", "bounded integer"),
        ("y = 1 / x", 9, "nonlinear", "constant"),
        ("y = x / (2 - 2)", 9, "division by zero", "divide"),
        ("y = 2x", 6, "unexpected 'x'", "'*'"),
        ("y = (x + 1\nlet a = 1", 5, "never closed", "closing"),
        ("y = if g then 1", 16, "ends too soon", "needs an 'else'"),
        ("x -> y = 1", 1, "a condition is needed", "declare it binary"),
        ("y <= 1", 1, "must be equations", "require"),
        ("x = 1", 1, "determines no output", "require"),
        ("y = min(y, 1)", 1, "depends on itself", "require"),
        ("let a = a + 1", 9, "in terms of itself", "circle"),
        ("input x: real", 7, "already declared on line 1", "rename"),
        ("input v: integer in [0.2, 0.8]", 22, "no integer value", "lower bound"),
        ("param p = x", 11, "must be a constant", "parameters"),
        ("y = mid(x, 1)", 5, "takes 3 arguments", "mid(low, x, high)"),
        ("require if g then x else 0 <= 1", 9, "unclear", "brackets"),
    ],
)
def test_errors_give_the_place_the_cause_and_the_fix(body, column, cause, fix):
    with pytest.raises(cpfc.InputError) as caught:
        cpfc.parse(HEAD + body)
    first, _, caret, last = str(caught.value).split("\n")
    assert first.startswith(f"<text>:4:{column}: error: ")
    assert cause in first
    assert caret == " " * (3 + column) + "^"
    assert fix in last


def test_parameters_can_be_set():
    spec = cpfc.load(SPECS / "paper/storage_3band.cpf", params={"pi": 0.1})
    assert spec.evaluate(x=2000, green=True, yellow=1) == {"q": 180}
    with pytest.raises(cpfc.InputError, match="did you mean 'qmax'"):
        cpfc.load(SPECS / "paper/storage_3band.cpf", params={"qmx": 1})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("all_units_discount", {99: 990, 100: 900, 300: 2400}),
        ("battery_efficiency", {4: "3.8", -1.9: -2}),
        ("deadband", {17: 3, 22: 0, 30: 6}),
        ("fixed_charges", {0: 0, 1: 2140, 101: 126810}),
        ("saturation", {-0.5: 0, 0.4: "0.4", 2.5: 1}),
        ("sign", {0: 0}),
    ],
)
def test_the_values_in_the_rules_comments(name, values):
    spec = cpfc.load(SPECS / f"rules/{name}.cpf")
    for given, expected in values.items():
        assert list(spec.evaluate(**{spec.inputs[0]: given}).values()) == [Fraction(expected)]


def test_evaluation_refuses_what_the_spec_forbids():
    spec = cpfc.load(SPECS / "rules/minimum_size.cpf")
    assert spec.evaluate(size=909.76) == {}
    with pytest.raises(cpfc.FindingError, match="breaks this requirement"):
        spec.evaluate(size=349.97)
    for call, cause in [
        ({"size": -1}, "is not real in"),
        ({}, "has no value"),
        ({"size": "a"}, "not a number"),
    ]:
        with pytest.raises(cpfc.InputError, match=cause):
            spec.evaluate(**call)


def test_random_specs_evaluate_like_python():
    for seed in range(150):
        random = RandomSpec(seed, depth=3)
        spec = cpfc.parse(random.text)
        for point in (random.point() for _ in range(8)):
            assert spec.evaluate(**point) == random.evaluate(point), random.text


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("let g = if a then b else not b", "in brackets"),
        ("y = a b", "missing operator"),
        ("input x: real in (0, 5)", "write bounds as"),
        ("input z real", "declare a variable as"),
    ],
)
def test_the_fix_for_a_stray_word_fits_the_line(line, fix):
    with pytest.raises(cpfc.InputError, match=fix):
        cpfc.parse(f"input a, b: binary\noutput y: real\n{line}\n")
