"""A stamped row keeps its distance from a threshold. The verifier checks that it keeps no more than the bands say."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import cpfc
from tests.support.common import cases, stamped

DECLARATIONS = """
input b[0..1], c[0..1]: binary
input n[0..1]: integer in [0, 4]
input x[0..1]: real in [0, 10]
input z[0..1]: real in [0, 10000]
output h, u[0..1], y[0..1], p[0..1]: real in [-1e6, 1e6]
"""


class Mixture:
    """Comparisons whose sides are now whole, now constant and now real, on a few names and at a few thresholds."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.shared = []
        limits = [random.choice([0, 0.5, 0.25, 1, 2.99]) for _ in range(2)]
        lines = [f"let w = {self.value(2)}", f"u[t] = {random.choice(['w', 'w', 'n[t]'])}"]
        self.shared = ["w", "w", "u[t]"]
        lines.append(f"y[t] = if {self.test()} then {self.value(1)} elif {self.test()} then 7 else {self.value(0)}")
        limited = [f"{self.test()} -> 0 <= p[t] <= 4", "else -> 6 <= p[t] <= 9"]
        lines += limited if random.random() < 0.3 else ["p[t] = 0"]
        lines += [f"require b[t] or {self.test()}"] * (random.random() < 0.3)
        head = f"param k = {limits}{DECLARATIONS}h = {random.choice([1, 0.00001, 0.25001])}\nfor t in 0..1:"
        self.text = "\n    ".join([head, *lines])

    def value(self, depth):
        random = self.random
        if not depth or random.random() < 0.3:
            return random.choice(["1", "3", "h", "n[t]", "5 * n[t]", "n[t] + h", "x[t]", "x[t]", "z[t]", *self.shared])
        first, second, flag = self.value(depth - 1), self.value(0), random.choice(["b[t]", "c[t]"])
        chosen = f"(if {flag} then {first} else {second})"
        return random.choice([chosen, chosen, chosen, f"min({first}, {second})", f"ceil(({first}) / 2)"])

    def test(self):
        random = self.random
        text = f"{self.value(1)} {random.choice(['>', '>', '<', '>=', '<=', '='])} {random.choice(['k[t]', 'k[t]', 0])}"
        return random.choice([text, text, f"not c[t] and {text}"])


@pytest.mark.parametrize("seed", [*range(cases(6)), 54])
def test_stamped_rows_are_proved_with_the_bands_that_they_list(seed, tmp_path):
    spec = cpfc.parse(Mixture(seed).text)
    try:
        mim = stamped(spec)
    except cpfc.FindingError as error:
        assert error.kind == "infeasible"
        return
    mim.write_certificate(path := tmp_path / "proof.json")
    assert cpfc.check_certificate(path).verdict == "equivalent"


def best(text):
    solution = cpfc.parse(text).solve(strategy="full")
    assert solution.status == "optimal"
    return solution.objective


def test_a_constant_case_just_past_a_threshold_in_whole_numbers():
    body = "let w = if b[t] then 1 else 5 * n[t]\n u[t] = w\n y[t] = 10 * (w > k[t])\n p[t] = 0"
    assert best(f"param k = [0.5, 0.25]{DECLARATIONS}h = 0\nfor t in 0..1:\n {body}\nmaximize sum(y) - sum(u)") == 18


def test_a_whole_case_among_too_many_to_list():
    head = "input c[0..1]: binary\ninput n[0..1]: integer in [0, 4]\ninput x[0..59]: real in [0, 1e6]\n"
    rule = "for t in 0..1: y[t] = if (if c[t] then n[t] else max(x)) > 0.5 + t / 10 then 10 else 0"
    assert best(f"{head}output y[0..1]: real\n{rule}\nmaximize sum(y) + 20 * sum(c) - sum(n)") == 58


def test_a_wide_band_does_not_apply_where_its_comparison_is_about_something_else():
    head = "input c: binary\ninput x: real in [0, 10]\ninput v: real in [0, 0.5]\ninput z: real in [0, 10000]\n"
    rule = "y = if not c and x > 0 then 7 elif (if c then x else z) > 0 then 5 else 0"
    spec = cpfc.parse(f"{head}output y: real\nrequire c or x <= v\n{rule}\nmaximize y")
    assert spec.solve().objective == 7 and cpfc.verify(spec, stamped(spec)).verdict == "equivalent"


def test_add_keeps_a_thin_line_of_limits():
    model = cpfc.SparseModel()
    x, z, p = model.add_variables(-10, 10), model.add_variables(1e-5, 2e-5), model.add_variables(0, 30)
    added = cpfc.add(model, "x <= 0 -> 0 <= p <= 10\nx >= z -> 5 <= p <= 15\nelse -> 8 <= p <= 30", x=x, z=z, p=p)
    assert 0 < added.epsilon < Fraction(1, 10**5)


def test_a_remainder_of_a_fraction_of_an_integer_loses_no_point():
    head = "param k = [6.5, 6.25]\ninput n[0..1]: integer in [0, 100000]\noutput y[0..1]: real\n"
    rule = "for t in 0..1: y[t] = if (n[t] / 1000) % 24 > k[t] then 10000 else 0"
    assert best(f"{head}{rule}\nmaximize sum(y) - sum(n)") == 20000 - 6501 - 6251


def test_a_constant_outside_its_table_is_a_gap():
    with pytest.raises(cpfc.FindingError, match=r"is 50, outside \[0, 30\]"):
        cpfc.parse("input x: real in [0, 1]\noutput y: real\ny = x + interp(50, [0, 10, 30], [1, 2, 9])").compile()


class Host:
    def __init__(self):
        self.model = cpfc.SparseModel()
        self.real = self.model.add_variables

    def whole(self, low, high):
        return self.model.add_variables(low, high, integer=True)

    def span(self, rule, pins=None, **names):
        """The least and the most y that a solver finds, with some of the names held."""
        model, column = self.model, cpfc.add(self.model, rule, **names).y.columns.flat[0]
        lower, upper = np.array(model.lower), np.array(model.upper)
        for name, value in (pins or {}).items():
            lower[names[name].columns] = upper[names[name].columns] = value
        rows, cost = LinearConstraint(model.matrix, model.row_lower, model.row_upper), np.arange(len(lower)) == column
        found = (
            milp(s * cost, constraints=rows, integrality=model.integrality, bounds=(lower, upper)) for s in (1, -1)
        )
        return [round(own.x[column], 4) for own in found]


@pytest.mark.parametrize("top", ["let top = 2 * cap", "def twice(v) = 2 * cap * v\nlet top = twice(1)"])
def test_add_takes_a_given_parameter_in_a_declaration_that_reaches_it_indirectly(top):
    rule = f"param cap = 10\n{top}\noutput y: real in [0, top]\ny = x + cap"
    assert [(h := Host()).span(rule, x=h.real(0, 100), cap=cap) for cap in (1, 50)] == [[1, 2], [50, 100]]


def test_add_keeps_a_thin_branch_of_a_lookup():
    rule = "param p = [0, 0.05, 900, 20, 5000, 70]\ny = (0 < p[n] < 10)"
    assert (h := Host()).span(rule, n=h.whole(0, 5)) == [0, 1]


def test_add_sees_the_steps_of_an_integer_beside_a_fraction_or_a_real_that_cancels():
    assert (h := Host()).span("y = (0 < v < 1)", v=h.whole(-5, 10000) + 0.001) == [0, 1]
    x = (h := Host()).real(0, 2000)
    after = x + 0.1 * h.whole(0, 1) + 1000 * h.whole(0, 1)
    assert h.span("y = (0 < after - before < 500)", after=after, before=x) == [0, 1]


def test_add_keeps_a_closed_branch_that_lies_in_an_open_one():
    rule, h = "x > 0 -> y = 1\nx = z and w >= 10 -> y = 1\nx <= 0 -> y = 0", Host()
    assert cpfc.add(h.model, rule, x=h.real(-10, 10), z=h.real(1e-5, 2e-5), w=h.real(0, 10)).epsilon < 1e-5


@pytest.mark.parametrize("side", ["n + 0.123456789 * b", "(if b then 3.0000001 else n)"])
def test_a_strict_row_on_integers_moves_a_whole_step(side):
    h = Host()
    assert h.span(f"y = ({side} > k)", {"n": 3, "b": 0}, n=h.whole(0, 10), b=h.whole(0, 1), k=[3, 2.5]) == [0, 0]


def test_verify_takes_a_small_stamped_spec_apart_as_stamping_did():
    spec = cpfc.parse(Mixture(13).text)
    assert cpfc.verify(spec, stamped(spec)).verdict == "equivalent"
