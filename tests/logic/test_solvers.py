"""CP-SAT on a grid, and the guesses of SCIP and HiGHS. What they say is held to z3 and to points that were planted."""

from fractions import Fraction
from itertools import pairwise
from random import Random

import pytest

import cpfc
from cpfc.algebra import grid
from cpfc.algebra.affine import Affine
from cpfc.algebra.backend import Backend
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Some, negate
from cpfc.algebra.guessing import guessed_rows
from cpfc.algebra.rows import Row, bound_rows, equation
from cpfc.algebra.smt import Smt
from cpfc.errors import UndecidedError
from cpfc.logic.passes import Effort
from cpfc.logic.solvers import Solvers
from tests.logic.test_sweeps import chain, has_point
from tests.support.common import cases


@pytest.fixture(scope="module")
def backend():
    with Backend("scip", 1, None) as own:
        yield own


def steps():
    return Budget(10**6, "a test")


def planted(random):
    """Rows that hold at one point, most of them with no room at all, over scales and offsets of every size."""
    point, grains, facts = {}, {}, []
    for name in "abcdef":
        scale, offset = Fraction(10) ** random.randint(-9, 9), random.choice([0, 0, 10**9, -Fraction(1, 3)])
        point[name] = offset + scale * Fraction(random.randint(-(10**9), 10**9), random.choice([10**9, 10**9 + 7]))
        if random.random() < 0.4:
            grains[name] = grain = random.choice([1, scale / 7, scale / 10**8])
            point[name] = round(point[name] / grain) * grain
        ends = (point[name] + side * scale * Fraction(random.choice([0, 1, 5, 77]), 13) for side in (-1, 1))
        facts += bound_rows(name, [None if random.random() < 0.05 else end for end in ends])

    def form():
        sizes = [1, 3, Fraction(61, 30), Fraction(1, 10**9), 10**12 + 1, Fraction(9, 10) ** 40]
        own = Affine.of({n: random.choice(sizes) * random.choice([1, -1]) for n in random.sample("abcdef", 3)})
        return own - own.substitute({name: Affine.number(value) for name, value in point.items()})

    for _ in range(4):
        true = All((*equation(form()), Row.of(form() - Fraction(1, 10**30), strict=True)))
        facts += [Row.of(form()), Some(tuple(random.sample([true, Row.of(form() + 10**40)], 2)))]
    return facts, frozenset(name for name, grain in grains.items() if grain == 1), grains


@pytest.mark.parametrize("seed", range(cases(60)))
def test_the_grid_never_loses_a_planted_point(seed, backend, monkeypatch):
    """On coarse grids, with coarse coefficients, every rounding matters."""
    monkeypatch.setattr(grid, "_CELLS", [10**6, 100, 3][seed % 3])
    monkeypatch.setattr(grid, "_FINEST", [10**6, 2][seed % 2])
    try:
        rows = grid.Grid(*planted(Random(seed))).nearly([], backend, Budget(5_000, "a test"))
    except UndecidedError:
        pytest.skip("CP-SAT did not finish")
    assert rows is not None


@pytest.mark.parametrize("seed", range(cases(8)))
def test_the_grid_refutes_what_is_empty_by_a_margin_and_nothing_else(seed, backend):
    facts, _, goals, integers = chain(Random(seed))
    own = grid.Grid(facts, integers, {})
    for pair in list(pairwise(goals))[::3]:
        if (rows := own.nearly(pair, backend, steps())) is None:
            assert not has_point([*facts, *pair], integers)
        else:
            assert has_point([Row.of(row.form - Fraction(1, 1000)) for row in rows], frozenset())
            assert not has_point([*rows, negate(All((*facts, *pair)), integers)], integers)


def test_only_its_grain_shows_that_a_name_cannot_pass_a_value_that_it_reaches(backend):
    x, n = map(Affine.name, "xn")
    facts = [*bound_rows("n", (0, 7)), *bound_rows("x", (0, 1)), *equation(x - n * Fraction(1, 10))]
    beyond = [Row.of(-x + Fraction(7, 10), strict=True)]
    assert grid.Grid(facts, frozenset("n"), {}).nearly(beyond, backend, steps())
    assert grid.Grid(facts, frozenset("n"), {"x": Fraction(1, 10)}).nearly(beyond, backend, steps()) is None


@pytest.mark.parametrize("seed", range(cases(6)))
def test_guessed_rows_imply_the_chain_and_a_goal_and_have_a_point_if_that_has(seed, backend):
    facts, outside, goals, integers = chain(Random(seed))
    wanted, backend.solver = Some(tuple(goals[::9])), backend.solvers[seed % 2]
    rows = guessed_rows(facts := [*facts, *outside], wanted.parts, integers, backend, steps())
    assert (rows is not None and has_point(rows, integers)) == has_point([*facts, wanted], integers)
    assert rows is None or not has_point([*rows, negate(All((*facts, wanted)), integers)], integers)


def test_a_goal_within_a_band_is_neither_empty_nor_reached():
    x, facts = Affine.name("x"), bound_rows("x", (0, 10))
    within, beyond, live = All((Row.of(x - 6), Row.of(-x + 5, True))), Row.of(-x + 11), Row.of(x - 1)
    solvers = Solvers(facts, frozenset(), {}, Effort(10**6), lambda rows: Smt(rows, ()))
    empty, points = solvers.sifted([within, beyond, live], [Some((Row.of(x - 5), Row.of(-x + 7)))])
    assert empty == [beyond]
    assert [(live.holds(point), within.holds(point)) for point in points] == [(True, False)]


DRAWN = [214, 273, 294, 245, 207, 266, 251, 238, 287, 392, 455, 610, 884, 1021, 1149, 1252, 1324, 1286, 1240, 980, 881]
DRAWN += [655, 549, 415, 398, 368, 326, 320, 377, 460, 604, 817, 973]  # in tenths
DEPOT = f"""
param drawn = {DRAWN}
input chargers[t in 0..32]: integer in [0, if t < 14 then 6 else 3]
output energy[0..33], temp[0..33], kw[0..32]: real
energy[0] = 1300
temp[0] = 45
for t in 0..32:
    kw[t] = (if energy[t] >= 2000 then 25 elif temp[t] > 80 then 40 else 60) * chargers[t]
    energy[t+1] = energy[t] + 0.46 * kw[t] - drawn[t] / 10
    temp[t+1] = 0.8 * temp[t] + 4 + 0.05 * kw[t]
    require 400 <= energy[t+1] <= 2400 and temp[t+1] <= 98
"""


def test_a_branch_that_integer_inputs_just_miss_is_shown_to_be_empty(tmp_path):
    """Even if the temperature could be chosen, the last step could begin with 1,999.8 and no more."""
    reached = {13_000}
    for t, drawn in enumerate(DRAWN[:-1]):
        rates = ((energy, kw) for energy in reached for kw in ([25] if energy >= 20_000 else [40, 60]))
        every = {energy + 46 * kw * n // 10 - drawn for energy, kw in rates for n in range(7 if t < 14 else 4)}
        reached = {energy for energy in every if 4_000 <= energy <= 24_000}
    assert max(reached) == 19_998
    (spec := cpfc.parse(DEPOT)).compile().write(tmp_path / "depot.lp")
    assert cpfc.verify(spec, tmp_path / "depot.lp").verdict == "equivalent"
