from fractions import Fraction
from itertools import cycle
from random import Random

import numpy as np
import pyomo.environ as pyo
import pytest

import cpfc
from tests.support.common import SCALAR_SPECS, stem
from tests.support.generate import RandomSpec
from tests.support.hosts import HOSTS, Cvxpy, Gurobi, Linopy, Sparse, assert_pinned


def assert_follows(host, spec, rule, domains, random, count=5):
    """Each instance gets its own part of the domain, and is then fixed to a point of that."""
    variables, points = {}, [{} for _ in range(count)]
    for name, (type, low, high) in domains.items():
        steps = 8 if type == "real" else high - low
        triples = [
            sorted(low + (high - low) * Fraction(random.randint(0, steps), steps) for _ in range(3)) for _ in points
        ]
        triples[0] = [low, triples[0][1], high]
        variables[name] = host.many([t[0] for t in triples], [t[2] for t in triples], type != "real", f"{name}_")
        for point, triple in zip(points, triples, strict=True):
            point[name] = random.choice(triple)
    added = cpfc.add(host.model, rule, **variables)
    for name, own in variables.items():
        for variable, point in zip(own, points, strict=True):
            host.fix(variable, float(point[name]))
    for name in spec.outputs:
        assert_pinned(host, added, added.by_key(name).values(), [spec.evaluate(**point)[name] for point in points])


FUNCTIONS = [path for path in SCALAR_SPECS if "require" not in path.read_text()]


@pytest.mark.parametrize(
    ("path", "kind"), [*zip(FUNCTIONS, cycle(HOSTS)), *zip(FUNCTIONS[::-1], cycle(HOSTS))], ids=stem
)
def test_shipped_specs_with_differing_bounds(path, kind):
    host = kind()
    spec = cpfc.load(path)
    domains = {
        n: (v.type, int(v.lower + (v.lower % 1 > 0)), int(v.upper))
        for n, v in spec._cpf.variables.items()
        if n in spec.inputs
    }
    assert_follows(host, spec, spec, domains, Random(1))


@pytest.mark.parametrize("seed", range(500, 528))
def test_random_rules_as_text(seed):
    random = RandomSpec(seed)
    text = "\n".join(line for line in random.text.split("\n") if not line.startswith(("input", "output")))
    domains = {name: domain for name, domain in random.domains.items() if name in text}
    if domains.keys() == random.domains.keys():
        assert_follows(Sparse(), cpfc.parse(random.text), text, domains, Random(seed))


@pytest.mark.parametrize(("n", "m", "flow"), [(2, 3, 2), (9, 3, 6), (9, 16, 2)])
def test_one_line(host, n, m, flow):
    q, here, there = host.variable(name="q"), host.variable(0, 20, name="n"), host.variable(0, 20, name="m")
    added = cpfc.add(host.model, "q = min(n, Q, h)", q=q, n=here, Q=6, h=0.5 * (-1 * there + 20))
    assert repr(added) == "<Added 1 instance, 2 binaries, 6 rows>"
    if not isinstance(host, Linopy | Cvxpy):  # whose variables and constraints are arrays
        assert (len(added.binaries), len(added.variables), len(added.rows), added.epsilon) == (2, 2, 6, None)
    assert added.q is q
    host.fix(here, n), host.fix(there, m)
    assert_pinned(host, added, [q], [flow])


def test_names_broadcast_and_a_variable_may_come_twice(host):
    x = host.many([0, 0, 0], [9, 9, 9])
    added = cpfc.add(
        host.model, "y = k * max(a - cap, b)", a=x, b=[-1 * v + 4 for v in x], cap=[[1], [2.5]], k=[[1], [-2]]
    )
    for variable, value in zip(x, (0, 3, 9), strict=True):
        host.fix(variable, value)
    assert added.y.shape == (2, 3)
    assert_pinned(host, added, added.by_key("y").values(), [4, 2, 8, -8, -2, -13])


def test_dead_branches_lose_their_binaries(host):
    n = host.many([0, 6, 7, 0], [6, 9, 9, 9])
    assert "4 instances, 1 binary" in repr(cpfc.add(host.model, "q = min(n, 6)", n=n))


def test_a_requirement_with_a_binary(host):
    x, on = host.variable(0, 50, name="x"), host.variable(0, 1, True, "on")
    added = cpfc.add(host.model, "require on -> x >= 20\nrequire not on -> x = 0", x=x, on=on)
    assert len(added.binaries) == 0
    host.fix(on, 1)
    assert host.minimize([x], 1) == pytest.approx([20])


@pytest.mark.parametrize(
    ("rule", "names", "message"),
    [
        ("y = min(a, 3)", {"a": "free"}, r"(wide|column 1)'? \(given for 'a'\) has no upper bound"),
        ("y = min(-a, -3)", {"a": "free"}, "has no upper bound"),
        ("input a: real in [0, 5]\ny = min(a, 3)", {"a": "x"}, r"(narrow|column 0)'? .* ranges over \[0, 9\]"),
        ("input a: binary\ny = 3 * a", {"a": "x"}, "is not a whole number"),
        ("a < 5 -> y = 0", {"a": "x"}, "gap"),
        ("a <= 5 -> y = 0\na >= 5 -> y = 1", {"a": "x"}, "conflict"),
        ("y = a + 10", {"a": "x", "y": "x"}, "infeasible"),
        ("y = a * b", {"a": "x", "b": "x"}, "nonlinear"),
        ("y = abs(a)", {}, "nothing is given for 'a'"),
        ("y = abs(a)", {"a": "x", "b": 1}, "no name 'b'"),
        ("y = abs(a)", {"a": float("nan")}, "not a number"),
        ("y = abs(a)", {"a": None}, "NoneType"),
        ("y = min(a, b)", {"a": [1, 2], "b": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_errors_leave_the_model_unchanged(host, rule, names, message):
    variables = {"x": host.variable(0, 9, name="narrow"), "free": host.variable(0, name="wide")}
    before = host.size()
    with pytest.raises(cpfc.CpfcError, match=message):
        cpfc.add(host.model, rule, **{n: variables[v] if isinstance(v, str) else v for n, v in names.items()})
    assert host.size() == before


def test_another_model_s_variable_is_refused(host):
    other = type(host)()
    host.variable(0, 1)
    # The variables of CVXPY, and of PuLP before version 4, belong to no problem.
    if not isinstance(host, Cvxpy) and (type(host).__name__ != "Pulp" or hasattr(host.model, "toRustModel")):
        with pytest.raises(cpfc.InputError, match="of this model"):
            cpfc.add(host.model, "y = abs(a)", a=other.variable(0, 1))


def test_each_instance_has_its_own_smallest_m():
    model = cpfc.SparseModel()
    cpfc.add(model, "q = min(a, b)", a=model.add_variables([0, 2], [10, 50]), b=model.add_variables([4, 1], [7, 3]))
    assert [sorted(abs(column[column != 0])) for column in model.matrix.toarray().T[-2:]] == [[6, 7], [1, 49]]


def test_epsilon_only_where_an_instance_jumps():
    def epsilon(high, level, **options):
        model = cpfc.SparseModel()
        x = model.add_variables(0, high)
        return cpfc.add(model, "y = if x < c then x else d", x=x, c=5, d=level, **options).epsilon

    assert [epsilon(10, 5), epsilon(4, 7), epsilon(10, 7), epsilon(1000, 7)] == [None, None, 0.001, 0.1]
    assert [epsilon(10, 7, epsilon=0.5), epsilon(10, 7, boundary="closed")] == [0.5, None]


def test_a_gap_that_the_bounds_rule_out_is_none():
    model = cpfc.SparseModel()
    x = model.add_variables([0, 10], [5, 20])
    cpfc.add(model, "low <= x <= high -> y = 1", x=x, low=[0, 10], high=[5, 20])
    with pytest.raises(cpfc.FindingError, match=r"gap.*instance 1"):
        cpfc.add(model, "low <= x <= high -> y = 1", x=x, low=[0, 10], high=[5, 19])


def test_a_spec_s_parameters_and_declared_output_bounds():
    host = Sparse()
    x, q = host.many([0, 0], [3000, 3000]), host.many([-np.inf] * 2, [np.inf] * 2)
    added = cpfc.add(host.model, cpfc.builtin("storage_3band"), x=x, q=q, green=1, yellow=[1, 0], qmax=[1000, 2000])
    host.fix(x[0], 2500), host.fix(x[1], 2500)
    assert_pinned(host, added, q, [400, 2000])
    y, z = host.variable(), host.variable(0, 9)
    cpfc.add(host.model, "output y: real in [0, 4]\ny = z", y=y, z=z)
    assert host.minimize([z], -1) == pytest.approx([4])


def test_check_catches_a_leak():
    model = cpfc.SparseModel()
    added = cpfc.add(model, "y = max(x, 0)", x=model.add_variables([-1e8, -1], [1e8, 1]))
    (violation,) = added.check([-5, 0.5, 300, 0.5, 3e-6, 1])
    assert (violation.index, violation.values["y"], violation.expected) == ((0,), 300, {"y": 0})


def test_pyomo_s_indexed_and_fixed_variables():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(-2, 2))
    model.x[0].fix(1)
    assert len(cpfc.add(model, "y = abs(x)", x=model.x).binaries) == 3
    assert len(cpfc.add(model, "y = abs(x)", x=2 * model.x[0]).binaries) == 1
    assert model.x[0].fixed


def test_gurobi_s_matrix_variables():
    model = Gurobi().model
    x = model.addMVar((2, 2), lb=-1, ub=1)
    assert cpfc.add(model, "y = max(a, b)", a=x, b=1 - 2 * x[0]).y.shape == (2, 2)
