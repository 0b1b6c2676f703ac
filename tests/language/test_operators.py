"""Each operator against plain Python, with z3 reading the rows."""

import json
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest
import z3
from scipy.optimize import LinearConstraint, milp

import cpfc
from tests.stamping.test_three_ways import sparse_data
from tests.support.common import cases, size, stamped
from tests.support.generate import RandomOperators
from tests.support.oracle import RELATIONS, feasible_set, number, satisfiable, symbol, within

SEEDS = range(cases(3))
OPTIONS = [{"method": "fmb"}, {"method": "bmb"}, {"goal": "tight"}, {"indicators": True}, {}]


def assert_computes(data, rule, names=None):
    """At coarse points, which are often ties and exact multiples, the rows allow the right value and no other."""
    values, solver = {v["name"]: symbol(v["name"], v["type"]) for v in data["variables"]}, z3.Solver()
    solver.add(*(within(values[v["name"]], v["lower"], v["upper"]) for v in data["variables"]))
    for c in data["constraints"]:
        total = z3.Sum([number(0), *(number(k) * values[n] for n, k in c["terms"].items())])
        row = RELATIONS[c["sense"]](total, number(c["rhs"]))
        solver.add(z3.Implies(values[c["when"]["binary"]] == c["when"]["value"], row) if "when" in c else row)
    values |= {name: values[column] for name, column in (names or {}).items()}
    for point in (rule.point() for _ in range(8)):
        inputs, right = [values[n] == number(v) for n, v in point.items()], number(rule.evaluate(point)["y"])
        assert solver.check(*inputs, values["y"] == right) == z3.sat, point
        assert solver.check(*inputs, values["y"] != right) == z3.unsat, point


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", RandomOperators.KINDS)
def test_eval_stamping_and_add_agree_with_python(kind, seed):
    rule = RandomOperators(seed, kind)
    spec, model = cpfc.parse(rule.text), cpfc.SparseModel()
    for point in (rule.point() for _ in range(30)):
        assert spec.evaluate(**point) == rule.evaluate(point)
    assert_computes(json.loads(stamped(spec).render("json")), rule)
    given = {n: model.add_variables([low], high, type != "real") for n, (type, low, high) in rule.domains.items()}
    added = cpfc.add(model, "\n".join([*rule.rules, "require 0 * (n + x0 + x1) = 0"]), **given)
    names = {name: str(own.columns[0]) for name, own in (given | added.outputs).items()}
    assert_computes(sparse_data(model, {}), rule, names)


@pytest.mark.parametrize("seed", SEEDS[::3])
@pytest.mark.parametrize("kind", RandomOperators.KINDS)
@pytest.mark.share(2)
def test_a_searched_mim_is_right_and_a_mutated_one_is_caught(kind, seed, tmp_path):
    rule, path = RandomOperators(seed, kind, most=5), tmp_path / "m.json"
    spec = cpfc.parse(rule.text)
    mim = spec.compile(**OPTIONS[(seed + RandomOperators.KINDS.index(kind)) % len(OPTIONS)])
    assert_computes(data := json.loads(mim.render("json")), rule)
    mim.write_certificate(path)
    assert cpfc.check_certificate(path).verdict == cpfc.verify(spec, mim).verdict == "equivalent"
    # A change to a row may be harmless. If `verify` accepts it, z3 must too.
    verdicts = set()
    for row in rule.random.sample(data["constraints"], min(3, len(data["constraints"]))):
        for shift in (Fraction(1, 2), -Fraction(1, 2)):
            changed = [c | {"rhs": str(Fraction(c["rhs"]) + shift)} if c is row else c for c in data["constraints"]]
            path.write_text(json.dumps(data | {"constraints": changed}))
            verdicts.add(verdict := cpfc.verify(spec, path).verdict)
            if verdict == "equivalent":
                assert_computes(data | {"constraints": changed}, rule)
    assert "wrong" in verdicts or not data["constraints"]


@pytest.mark.parametrize("kind", RandomOperators.KINDS)
def test_solve_beats_every_sample_and_explain_runs(kind):
    rule = RandomOperators(1, kind)
    spec = cpfc.parse(rule.text + "maximize y")
    solution = spec.solve()
    inputs = {name: solution.values[name] for name in rule.domains} | {"n": int(solution.values["n"])}
    assert (solution.status, solution.objective) == ("optimal", rule.evaluate(inputs)["y"])
    assert all(rule.evaluate(rule.point())["y"] <= solution.objective + 1e-5 for _ in range(200))
    assert spec.simulate(**inputs).objective == solution.objective
    assert "Step 5" in stamped(spec).explain("html")


def test_add_checks_a_table_and_finds_its_gap():
    model = cpfc.SparseModel()
    x, table = model.add_variables(np.zeros(20), np.linspace(1, 9, 20)), {"xs": [0, 2, 3, 7, 9], "ys": [1, 4, 0, 2, 8]}
    added = cpfc.add(model, "y = interp(x, xs, ys)", x=x, **table)
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    values = milp(0 * model.lower, constraints=rows, integrality=model.integrality, bounds=(model.lower, model.upper)).x
    values[added.y.columns[7]] += 0.5
    assert [violation.index for violation in added.check(values)] == [(7,)]
    with pytest.raises(cpfc.FindingError, match=r"outside \[0, 9\].*instance 17"):
        cpfc.add(model, "y = interp(x + 1, xs, ys)", x=x, **table)


def test_add_multiplies_by_a_constant_without_binaries():
    model = cpfc.SparseModel()
    spec = cpfc.parse("param a = 2\ninput n: integer in [0, 50]\noutput y: real\ny = a * n")
    assert len(cpfc.add(model, spec, n=model.add_variables([0, 0], 50, True), a=[3, 4]).binaries) == 0


class Tariff:
    """A quantity times the rate that applies. Each formula is in cpfc's words, and then in Python's."""

    PRODUCTS = (
        ("(if x > 4 then 0.97 else 0.99) * x", lambda x, z: (97 if x > 4 else 99) * x / 100),
        (
            "z * (1 + (if x < 2 then 0.5 elif z >= x then -0.3 else 0))",
            lambda x, z: z * (15 if x < 2 else 7 if z >= x else 10) / 10,
        ),
        (
            "(if x > 4 then (if z > 1 then 0.2 else 0.7) + (z > 3) else 1.5) * min(x, z)",
            lambda x, z: ((2 if z > 1 else 7) + 10 * (z > 3) if x > 4 else 15) * min(x, z) / 10,
        ),
        (
            "(if x > 4 then 0.5 else 1) * (if z > 2 then 0.1 else 3) * x",
            lambda x, z: (1 if x > 4 else 2) * (1 if z > 2 else 30) * x / 20,
        ),
    )

    def __init__(self, number):
        (self.formula, self._value), self._random = self.PRODUCTS[number], Random(number)

    def point(self):
        return {name: Fraction(self._random.randint(0, 8)) for name in "xz"}

    def evaluate(self, point):
        return {"y": self._value(**point)}


@pytest.mark.parametrize("case", range(len(Tariff.PRODUCTS)))
def test_an_if_among_constants_can_be_a_factor(case):
    rule, model = Tariff(case), cpfc.SparseModel()
    spec = cpfc.parse(f"input x, z: real in [0, 8]\noutput y: real\ny = {rule.formula}")
    for point in (rule.point() for _ in range(30)):
        assert spec.evaluate(**point) == rule.evaluate(point)
    assert_computes(json.loads(stamped(spec).render("json")), rule)
    given = {name: model.add_variables([0], 8) for name in "xz"}
    added = cpfc.add(model, spec, **given)
    assert_computes(
        sparse_data(model, {}), rule, {n: str(own.columns[0]) for n, own in (given | added.outputs).items()}
    )


def test_an_if_among_variables_is_no_factor():
    with pytest.raises(cpfc.InputError, match=r"(?s)nonlinear.*choice among constants"):
        cpfc.parse("input x, z: real in [0, 8]\noutput y: real\ny = (if x > 4 then z else 0.5) * x")


def test_an_if_among_whole_numbers_needs_no_digits():
    mim = cpfc.parse("input x: real in [0, 10]\noutput y: real\ny = (if x > 4 then 1 else 1000) * x").compile()
    assert [own.type for own in mim.variables if own.role == "added"] == ["binary"]


@pytest.mark.parametrize(
    ("rule", "right"),
    [
        ("y = (if c > 3 then a else b) * x", [21, 14]),
        ("y = if c > 3 then a * x + c * x else b", [3, 49]),
        ("y = if c > 3 then n * x + c * x else b + a", [4, 63]),
        ("y = if c > 3 then a * x else c * x + b", [3, 14]),
    ],
)
def test_add_finds_a_factor_in_a_branch_that_the_first_instance_skips(rule, right):
    model = cpfc.SparseModel()
    given = {"x": model.add_variables(np.zeros(2), 10), "n": model.add_variables(np.zeros(2), 5, True)}
    added = cpfc.add(model, f"{rule}\nrequire x = 7 and n = 4", c=[0, 5], a=[1, 2], b=[3, 4], **given)
    rows, bounds = LinearConstraint(model.matrix, model.row_lower, model.row_upper), (model.lower, model.upper)
    for sign in (1, -1):
        cost = sign * np.isin(np.arange(len(model.lower)), added.y.columns)
        found = milp(cost, constraints=rows, integrality=model.integrality, bounds=bounds)
        assert found.x[added.y.columns] == pytest.approx(right)


def test_a_limit_on_the_largest_beside_jumps():
    text = "input u[0..10]: real in [0, 10]\noutput y[0..10]: real\nrequire sum_largest(3, u) <= 14\n"
    spec = cpfc.parse(text + "for t in 0..10: y[t] = if u[t] > 5 then 1 else 0\nmaximize sum(y)")
    assert (spec.compile().verdict, spec.solve().objective) == ("equivalent", 2)


def test_a_table_that_is_whole_on_whole_numbers_alone_is_a_right_factor():
    head = "input n: integer in [0, 5]\ninput x: real in [0, 10]\noutput y: real\n"
    spec = cpfc.parse(f"{head}y = interp(n, [0, 1.5, 3, 5], [3, 1.5, 3, 3]) * x")
    assert [spec.evaluate(n=n, x=10)["y"] for n in range(6)] == [30, 20, 20, 30, 30, 30]


@pytest.mark.parametrize("shape", [(2, 2), (3, 4), (2, 3, 2)])
def test_a_table_with_several_variable_indices_is_one_list(shape, tmp_path):
    """The first index starts at 1, and the rows admit each entry and nothing else."""
    table, names = np.random.default_rng(0).integers(-9, 30, shape), "ijk"[: len(shape)]
    inputs = [f"input {n}: integer in [{int(n == 'i')}, {count - 1}]" for n, count in zip(names, shape, strict=True)]
    spec = cpfc.parse(
        "\n".join([f"param d = {table.tolist()}", *inputs, "output y: real", f"y = d[{', '.join(names)}]"])
    )
    (mim := spec.compile()).write(path := tmp_path / "m.json")
    assert size(json.loads(mim.render("json")))[0] <= (table[1:].size - 1).bit_length()
    rows, y = feasible_set(path), z3.Real("y")
    for index in (own for own in np.ndindex(shape) if own[0]):
        at = z3.And([z3.Int(name) == n for name, n in zip(names, index, strict=True)])
        assert satisfiable(rows, at) is not None
        assert satisfiable(rows, z3.And(at, y != int(table[index]))) is None


@pytest.mark.parametrize(
    "table", ["[[1, 5, 2], [7, 3, 9], [4, 4, 0]]", "[[1, 1, 1], [1, 1, 1]]", "[[1, 2, 8, 5], [3, 4]]"]
)
def test_a_column_past_the_end_of_its_row_is_a_gap_and_not_the_next_row(table):
    spec = f"param d = {table}\ninput i: integer in [0, 1]\ninput j: integer in [0, 3]\noutput y: real\ny = d[i, j]"
    with pytest.raises(cpfc.FindingError, match="outside"):
        cpfc.parse(spec).compile()


def test_an_index_is_checked_even_if_a_branch_that_is_not_taken_checks_it_too():
    head = "param d = [5, 7]\ninput i: integer in [0, 9]\ninput on: binary\noutput y: real\nrequire on -> i <= 1\n"
    with pytest.raises(cpfc.FindingError, match="gap: the index"):
        cpfc.parse(head + "let w = if on then d[i] else 0\nlet a = [w, w]\ny = a[i]").compile()


@pytest.mark.parametrize("count", [2, 5])
def test_a_list_of_equal_prices_still_has_an_end(count):
    head = f"param price = {[5] * count}\ninput k: integer in [0, {count}]\ninput x: real in [1, 10]\noutput y: real"
    with pytest.raises(cpfc.FindingError, match="gap: the index"):
        cpfc.parse(f"{head}\ny = price[k] * x").compile()


def test_a_factor_may_be_a_sum_of_different_kinds():
    head = "param P = [1.2345678912, 2.5, 3.1415926535]\ninput k, n: integer in [0, 2]\ninput b: binary\n"
    spec = cpfc.parse(f"{head}input x, u: real in [-2, 5]\noutput y: real\ny = (x + u) * (P[k] + 0.3 * b - n + 1)")
    for (k, price), b, n in product(enumerate(["1.2345678912", "2.5", "3.1415926535"]), (0, 1), (0, 1, 2)):
        assert spec.evaluate(k=k, b=b, n=n, x=4, u=-1)["y"] == 3 * (Fraction(price) + Fraction(3, 10) * b - n + 1)
    assert cpfc.verify(spec, spec.compile()).verdict == "equivalent"
    with pytest.raises(cpfc.InputError, match="nonlinear"):
        cpfc.parse(f"{head}input x, u: real in [-2, 5]\noutput y: real\ny = (P[k] + u) * x").compile()
