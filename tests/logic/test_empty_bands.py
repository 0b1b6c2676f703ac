"""No search looks into a band that is said to hold no point, and yet `verify` lets a MIM give it up."""

from fractions import Fraction
from itertools import product
from random import Random

import pytest

import cpfc
from cpfc.language.evaluate import Valuation, evaluate
from cpfc.logic.bands import keys_of
from cpfc.logic.widths import Widths, comparisons_of
from tests.support.common import cases
from tests.support.generate import RandomSpec


class Stepped(RandomSpec):
    """Integers, constants that pose as variables, and numbers just beside a threshold."""

    def __init__(self, seed):
        self.random, self.names = Random(seed), ["n", "b", "h", "fixed", "half"]
        tiny = [Fraction(self.random.randint(-3, 3), 10 ** self.random.randint(1, 7)) for _ in range(3)]
        head = "input n: integer in [-20, 20]\ninput b: binary\n"
        head += f"input fixed: real in [{tiny[0]}, {tiny[0]}]\noutput h, half, y: real\n"
        first, second, (test, _) = self.number(1)[0], self.number(0)[0], self.test(0)
        value = self.random.choice([f"(if b then h else {first})", f"(if {test} then {second} + h else {first})"])
        rule = self.random.choice([f"if {value} {self.random.choice('<>=')} 1 then 5 else 0", f"floor({value})"])
        self.text = f"{head}h = 1 + {tiny[1]}\nhalf = n / 2 + {self.random.choice([0, tiny[2]])}\ny = {rule}\n"


@pytest.mark.parametrize("seed", range(cases(40)))
def test_a_band_that_loses_nothing_holds_no_point(seed):
    spec = cpfc.parse(Stepped(seed).text)
    cpf = spec._cpf
    widths = Widths(cpf)
    empty = [key for key in keys_of(comparisons_of(cpf)) if not widths.of(*key).loses]
    for n, b in product(range(-20, 21), (0, 1)):
        inputs = {"n": n, "b": b, "fixed": cpf.variables["fixed"].lower}
        valuation = Valuation(cpf, inputs | evaluate(cpf, inputs))
        assert not any(0 < side * valuation.number(c.difference) < widths.of(c, side).epsilon for c, side in empty)


def test_a_mim_may_not_drop_a_branch_whose_value_is_a_constant_beside_the_threshold(tmp_path):
    head = "input n: integer in [0, 1000]\ninput c: binary\noutput h, y: real\nh = 0.00001\n"
    spec = cpfc.parse(head + "y = if (if c then h else n) > 0 then 5 else 0")
    (path := tmp_path / "m.mim").write_text("var z: binary\nc = 0\nh = 0.00001\ny = 5 * z\nz <= n <= 1000 * z\n")
    found = cpfc.verify(spec, path)
    assert (found.verdict, found.cuts["c"]) == ("wrong", 1)
    assert cpfc.verify(spec, spec.compile()).verdict == "equivalent"


@pytest.mark.parametrize("epsilon", [None, "0.001"])
def test_a_rounding_of_one_value_beside_a_step_does_not_cost_the_other_bands(epsilon):
    spec = cpfc.parse("input b: real in [0, 10]\noutput h, y, w: real\nh = 2.00001\ny = ceil(h)\nw = (b < 4)")
    assert cpfc.verify(spec, spec.compile(epsilon=epsilon), epsilon=epsilon).verdict == "equivalent"


@pytest.mark.parametrize(("limit", "most"), [("floor(b) <= 50.5", 50), ("3 * ceil(b / 2) <= 100", 66)])
def test_a_rounding_may_have_a_limit_between_its_steps(limit, most):
    spec = cpfc.parse(f"input b: real in [0, 100]\nrequire {limit}\nmaximize floor(b)")
    assert spec.solve().objective == most
    assert cpfc.verify(spec, spec.compile()).verdict == "equivalent"


DROPPED = {
    "the last line of limits": (
        "input x: real in [-10, 10]\ninput z: real in [0.00001, 0.00002]\noutput p: real in [0, 30]\n"
        "x <= 0 -> 0 <= p <= 10\nx >= z -> 5 <= p <= 15\nelse -> 8 <= p <= 30",
        "var k: binary\nx <= 10 * k\nx >= z - 11 * (1 - k)\n5 * k <= p <= 10 + 5 * k",
    ),
    "the premise of a limit": (
        "input x, a, b: real in [0, 10]\noutput p: real in [0, 20]\nrequire x <= a - b and a <= b + 0.00001\n"
        "x > 0 -> p >= 8",
        "x = 0\nx <= a - b\na <= b + 0.00001\np >= 0",
    ),
    "a premise within a conclusion": (
        "input x, a, b: real in [0, 10]\ninput c: binary\noutput p: real in [0, 20]\n"
        "require x <= a - b and a <= b + 0.00001\nrequire c -> p <= 15 and not (x > 0 and p < 8)",
        "x <= a - b\na <= b + 0.00001\np <= 20 - 5 * c\nx <= 10 * (1 - c)\nx = 0",
    ),
    "a premise in integers": (
        "input n: integer in [0, 2]\ninput x: real in [0, 10]\noutput p: real in [0, 20]\noutput y: binary\n"
        "y = (x > 5)\nrequire x >= 2.500005 * n and x <= 10 - 2.499995 * n\nn >= 2 -> p >= 8",
        "n <= 1\n5.001 * y <= x <= 5 + 5 * y\n2.500005 * n <= x <= 10 - 2.499995 * n\np >= 0",
    ),
    "an index of an array of constants": (
        "param t = [1, 2, 3, 4, 99]\ninput i: integer in [0, 4]\ninput x: real in [0, 10]\noutput w: real\n"
        "output y: binary\ny = (x > 5)\nrequire x >= 1.2500025 * i and x <= 10 - 1.2499975 * i\nw = t[i]",
        "i <= 3\nw = i + 1\n5.001 * y <= x <= 5 + 5 * y\n1.2500025 * i <= x <= 10 - 1.2499975 * i",
    ),
    "the inside of a segment": (
        "input x: real in [0, 10]\noutput y: real\noutput w: binary\n"
        "y = interp(x, [0, 4.9999, 5, 10], [0, 0, 100, 100])\nw = (x >= 5)",
        "y = 100 * w\n5 * w <= x <= 4.999 + 5.001 * w",
    ),
    "a branch in the band of a dead comparison": (
        "input c: binary\ninput n: integer in [0, 3]\ninput x: real in [1, 10]\noutput a, b, y: real\nb = 0\n"
        "a = if c then 0.00001 else x\ny = if n >= 1 then 1 elif n >= 2 then (if a > b then 3 else 4) else 0",
        "c = 0\na = x\nb = 0\nvar z: binary\ny = z\nz <= n <= 3 * z",
    ),
    "the last step of a rounding far from zero": (
        "input t: real in [1.7e12, 1.7e12 + 1000]\ninput a, b: real in [0, 500]\noutput y: integer\n"
        "require t <= 1.7e12 + a - b and a <= b + 100.00001\ny = ceil(t)",
        "t <= 1.7e12 + a - b\na <= b + 100.00001\nt <= y <= t + 0.9999",
    ),
}


@pytest.mark.parametrize("name", DROPPED)
def test_a_mim_may_not_drop(name, tmp_path):
    spec = cpfc.parse(DROPPED[name][0])
    (path := tmp_path / "m.mim").write_text(DROPPED[name][1])
    found = cpfc.verify(spec, path)
    assert found.cuts and not found.admits
    assert cpfc.verify(spec, spec.compile()).verdict == "equivalent"
