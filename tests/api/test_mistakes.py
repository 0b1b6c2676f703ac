from fractions import Fraction

import numpy as np
import pytest

import cpfc

HEAD = "param c = 1\ninput x: real in [0, 2000]\noutput y: real\n"
MODEL = "input x[0..2]: real in [0, 9]\nminimize sum(x[t] for t in 2..0)"


def added(**names):
    model = cpfc.SparseModel()
    return cpfc.add(model, "y = min(x, c)", x=model.add_variables(np.zeros(3), 10), **names)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cpfc.parse(HEAD + "y = x", params=[("c", 3)]),
        lambda: cpfc.parse(HEAD + "y = x", params={"c": None}),
        lambda: cpfc.parse(MODEL).solve(start=[1, 2, 3]),
        lambda: cpfc.parse(MODEL).solve(time_limit="10"),
        lambda: added(c={0: 6, 1: 5}),
        lambda: added(c="six"),
        lambda: added(c=3).check([1, 2]),
    ],
)
def test_a_wrong_argument_is_an_input_error(call):
    with pytest.raises(cpfc.InputError):
        call()


def test_a_comma_in_a_number_is_pointed_out():
    assert "'1,500' is read as two numbers" in cpfc.parse(HEAD + "y = min(x, 1,500)").warnings[0]
    assert not cpfc.parse(HEAD + "y = min(x, 1, 500) + mid(x,0,1)").warnings


def test_an_empty_objective_is_pointed_out():
    assert "no variable is in the objective" in cpfc.parse(MODEL).solve().warnings[0]


def test_a_short_float_is_the_decimal_that_it_prints_as():
    assert cpfc.parse(HEAD + "y = x").evaluate(x=np.float32(0.1)) == {"y": Fraction(1, 10)}


BEYOND = "input x: real in [0, 9]\noutput y: real\ny = min(1e350 * x, 1e349)\n"


@pytest.mark.parametrize(
    "call",
    [
        *(lambda format=format: cpfc.parse(BEYOND).compile().render(format) for format in ("lp", "mps")),
        lambda: cpfc.parse(BEYOND + "minimize y").compile().render("lp"),
        lambda: cpfc.parse(BEYOND + "minimize y").solve(),
        lambda: cpfc.parse(BEYOND + "minimize y").simulate(x=1).render(),
        lambda: cpfc.parse(MODEL + " + 1e350").simulate(x=1).render("json"),
        lambda: cpfc.add(model := cpfc.SparseModel(), "y = min(1e350 * x, 1)", x=model.add_variables([0], 1)),
    ],
)
def test_a_number_that_no_float_holds_is_refused_where_floats_are_needed(call):
    with pytest.raises(cpfc.InputError):
        call()


def test_a_number_that_no_float_holds_can_still_be_explained():
    assert "Step 7" in cpfc.parse(BEYOND).compile().explain("html")
