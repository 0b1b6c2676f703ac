import json
from fractions import Fraction
from random import Random

import pytest

import cpfc
from tests.support.common import SCALAR_SPECS, SPECS, stem

WITH_PARAMETERS = [path for path in SCALAR_SPECS if "\nparam " in path.read_text()]
FACTORS = [Fraction(text) for text in ("1", "1", "1", "1/2", "9/10", "11/10", "3/2", "4", "1/10", "0", "-1")]


def symbolic(spec):
    mim = spec.compile(symbolic=True)
    return mim, json.loads(mim.render("json"))["symbolic"]


def in_range(form, values):
    lines = [*form["parameters"], "input unused_: real in [0, 1]", "output holds_: real"]
    test = " and ".join(f"({condition})" for condition in form["conditions"]) or "true"
    spec = cpfc.parse("\n".join([*lines, f"holds_ = if {test} then 1 else 0"]), params=values)
    return spec.evaluate(unused_=0)["holds_"] == 1


def test_rows_keep_the_parameters():
    _, form = symbolic(cpfc.load(SPECS / "paper/storage_2band.cpf"))
    assert "q <= qmax * green" in form["rows"]
    text = "param C = 7200\nparam T = 2\nparam qmax = 1800\ninput x: real in [0, C/T]\noutput q: real\nq = min(x, qmax)"
    assert any("(C/T - qmax) *" in row for row in symbolic(cpfc.parse(text))[1]["rows"])


@pytest.mark.parametrize("path", WITH_PARAMETERS, ids=stem)
def test_other_values_in_the_range_verify(path, tmp_path):
    mim, form = symbolic(cpfc.load(path))
    if form["claim"][0].startswith("proved only at the given values"):
        return
    mim.write(file := tmp_path / "symbolic.mim")
    pairs = (line.removeprefix("param ").split(" = ") for line in form["parameters"])
    given = {name: Fraction(value) for name, value in pairs if not any(map(str.isalpha, value))}
    random, checked = Random(1), 0
    for _ in range(40):
        values = {name: value * random.choice(FACTORS) for name, value in given.items()}
        try:
            if values == given or not in_range(form, values):
                continue
            spec = cpfc.load(path, params=values)
        except cpfc.InputError:  # a division by zero
            continue
        assert cpfc.verify(spec, file, params=values, epsilon=mim.epsilon).ok, values
        if (checked := checked + 1) == 4:
            return
    assert checked


def test_a_parameter_that_is_a_factor_is_proved_at_its_value_alone():
    _, form = symbolic(cpfc.parse("param k = 2\ninput x: real in [0, 9]\noutput y: real\ny = min(k * x, 5)"))
    assert form["claim"] == ["proved only at the given values: k = 2"]


def test_a_rounded_bound_does_not_narrow_the_range():
    text = "param top = 5\ninput p: real in [-top, top]\noutput y: real\ny = if p >= 0 then 0.9 * p else p / 0.9"
    assert in_range(symbolic(cpfc.parse(text))[1], {"top": 500})
