"""Random models over time, with a few unusual hours. z3 says which branches the spec has, and which the bands leave."""

from fractions import Fraction
from random import Random

import pytest
import z3
from hypothesis import given
from hypothesis import strategies as st

import cpfc
from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import all_of, some_of
from cpfc.algebra.rows import Row
from cpfc.api.stamped import StampedMim
from cpfc.logic.passes import Effort, Passes
from cpfc.stamping.program import program_of
from tests.support.common import cases
from tests.support.oracle import Oracle, number, satisfiable

STEPS = [
    "a[t] + u[t] - d[t]",
    "a[t] + u[t] - v[t]",
    "min(a[t] + u[t], 9000)",
    "max(a[t] + u[t] - d[t], 0)",
    "a[t] + min(u[t], v[t])",
    "a[t] + (if v[t] > 20 then u[t] else 0)",
]
OTHERS = ["b[t] + v[t]", "a[t] + v[t]", "a[t+1] - d[t]", "0.5 * b[t] + 0.5 * a[t] + v[t]"]
TESTS = [
    "a[t+1] > a[t]",
    "a[t+1] < a[t] - d[t]",
    "a[t+1] > b[t+1]",
    "b[t+1] >= a[t] + d[t]",
    "a[t+1] > a[max(0, t - 9)]",
    "a[t+1] > a[0]",
    "u[t] > v[t] and a[t+1] < a[t] + d[t]",
    "u[t] + v[t] > d[t]",
    "v[t] > d[t]",
]
LIMITS = [
    "u[t] + v[t] <= d[t] + m[t]",
    "abs(a[t+1] - b[t+1]) <= 60 + m[t]",
    "abs(u[t] - u[max(0, t - 1)]) <= m[t]",
    "v[t] <= u[t] + m[t]",
    "b[t+1] <= a[t] + d[t] + m[t]",
    "u[t] <= 0 or v[t] <= m[t]",
]
WHOLE = ["sum(u) <= 40", "a[T] = a[0]", "a[T] >= a[0]", "sum(v) >= 100"]


def model(random):
    hours = random.choice([6, 22, 30])

    def series(usual):
        return [random.choice([0.004, 0.03, 0.5]) if random.random() < 0.07 else usual() for _ in range(hours)]

    lines = [
        f"param T = {hours}",
        f"param d = {series(lambda: random.randint(0, 30))}",
        *(f"param {name} = {series(lambda: random.randint(35, 60))}" for name in ("m", "top")),
        "input start: real in [0, 8000]",
        "input u[t in 0..T-1]: real in [-top[t], top[t]]",
        f"input v[0..T-1]: real in [0, {random.choice([40, 40, 5000])}]",
        f"output a[0..T], b[0..T]: real{random.choice(['', ' in [0, 9000]'])}",
        "output y[0..T-1]: real",
        "a[0] = start\nb[0] = start\nfor t in 0..T-1:",
        f"    a[t+1] = {random.choice(STEPS)}\n    b[t+1] = {random.choice(OTHERS)}",
        f"    y[t] = if {random.choice(TESTS)} then 1 else 0",
        *(f"    require {limit}" for limit in random.sample(LIMITS, random.randint(0, 2))),
        *(f"require {limit}" for limit in random.sample(WHOLE, random.randint(0, 1))),
    ]
    if random.random() < 0.4:
        lines.append("output w[0..T-1]: binary\noutput z[0..T-1]: real\nfor t in 0..T-1:")
        lines.append(f"    w[t] = ({random.choice(TESTS)})")
        lines.append(f"    z[t] = if w[t] and y[{random.choice(['t', 'max(0, t - 1)'])}] = 1 then 1 else 0")
    return "\n".join(lines)


def lost_branches(spec, program):
    """The values of the flags that the spec allows, and that no point outside the bands has."""
    oracle, solver = Oracle(spec), z3.Solver()
    solver.add(oracle.allowed)
    gaps = [(oracle.form(comparison.difference) * side, width) for (comparison, side), width in program.edges.items()]
    solver.add(
        z3.Implies(banded := z3.Bool("banded"), z3.And([z3.Or(g <= 0, g >= number(w.epsilon)) for g, w in gaps]))
    )
    branches = [oracle.values[name] == value for name in spec._cpf.rules if name[0] in "ywz" for value in (0, 1)]
    lost = []
    while branches:
        if solver.check(banded, branch := branches.pop()) == z3.sat:
            point = solver.model()
            branches = [other for other in branches if z3.is_false(point.eval(other, True))]
        elif solver.check(branch) == z3.sat:
            lost.append(branch)
    return lost


@pytest.mark.parametrize("seed", [*range(cases(2)), 320, 434])
@pytest.mark.share(2)
def test_no_branch_is_lost_and_the_file_verifies(seed, tmp_path):
    spec = cpfc.parse(model(Random(seed)))
    try:
        program = program_of(spec._cpf, False, None)
    except cpfc.FindingError:
        assert not Oracle(spec).allows_a_point()
        return
    assert StampedMim(program).verdict == "equivalent" and not lost_branches(spec, program)
    StampedMim(program).write(tmp_path / "m.lp")
    assert cpfc.verify(spec, tmp_path / "m.lp").verdict == "equivalent"


coefficients, columns = (
    st.lists(st.integers(-3, 3), min_size=3, max_size=3),
    st.integers(-8, 8).map(lambda n: Fraction(n, 2)),
)
rows = st.tuples(coefficients, st.lists(columns, min_size=6, max_size=6), st.booleans())


@given(st.lists(st.lists(rows, min_size=1, max_size=2), max_size=7), st.sets(st.sampled_from("xyz")))
def test_an_answer_is_carried_only_to_passes_that_have_it(clauses, integers):
    passes, symbols = Passes(6, lambda name: [(-9, 9)] * 6), [z3.Int(n) if n in integers else z3.Real(n) for n in "xyz"]

    def row(own, bounds, strict):
        return Row.of(Affine.of(dict(zip("xyz", own, strict=True))) - passes.form(bounds), strict)

    def holds(at, own, bounds, strict):
        total = z3.Sum([number(c) * symbol for c, symbol in zip(own, symbols, strict=True)])
        return total < number(bounds[at]) if strict else total <= number(bounds[at])

    facts = [some_of(row(*own) for own in clause) for clause in clauses]
    facts += [all_of(passes.bounds(name)) for name in "xyz"]
    yes, no, _ = passes.decide(facts, range(6), frozenset(integers), Effort(10**6))
    box = [z3.And(symbol >= -9, symbol <= 9) for symbol in symbols]
    found = [satisfiable(*box, *(z3.Or([holds(at, *own) for own in clause]) for clause in clauses)) for at in range(6)]
    assert (sorted(yes), sorted(no)) == tuple([at for at in range(6) if (found[at] is None) == n] for n in (0, 1))
