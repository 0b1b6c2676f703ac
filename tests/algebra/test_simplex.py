from fractions import Fraction
from itertools import combinations

import z3
from hypothesis import given
from hypothesis import strategies as st

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.cover import hitting_set
from cpfc.algebra.formula import all_of, some_of
from cpfc.algebra.glop import Glop
from cpfc.algebra.hull import corners, hull
from cpfc.algebra.numbers import parse_number, show
from cpfc.algebra.rows import Row, bound_rows
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from tests.support.oracle import number, satisfiable, symbol

NAMES = ("a", "b", "c")
small = st.integers(-3, 3)
rows = st.builds(
    lambda cs, bound, strict: Row.whole(zip(NAMES, cs, strict=True), bound, strict),
    st.tuples(small, small, small),
    st.integers(-6, 6),
    st.booleans(),
)
BOX = [row for name in NAMES for row in bound_rows(name, (Fraction(-4), Fraction(4)))]


def in_z3(row, integers=()):
    total = z3.Sum([number(0), *(c * symbol(n, "integer" if n in integers else "real") for n, c in row.terms)])
    return total < number(row.bound) if row.strict else total <= number(row.bound)


@given(st.lists(rows, max_size=9), st.booleans())
def test_a_point_or_multipliers_that_add_up_to_a_contradiction(system, with_glop):
    polyhedron = Glop().extend(Polyhedron(), system) if with_glop else Polyhedron.of(system)
    assert polyhedron.empty == (satisfiable(*map(in_z3, system)) is None)
    if polyhedron.empty:
        total = Affine.sum(row.form * weight for row, weight in polyhedron.refutation)
        assert all(weight > 0 and row in system for row, weight in polyhedron.refutation)
        assert not total.terms
        assert total.constant > 0 or (total.constant == 0 and any(r.strict for r, _ in polyhedron.refutation))
    else:
        assert all(row.holds(polyhedron.point) for row in system)


def test_glop_names_the_rows_that_clash():
    x, y = Affine.name("x"), Affine.name("y")
    clash = [Row.of(x + y - 1), Row.of(-x + 1), Row.of(-y, strict=True)]
    assert set(Glop().culprits([Row.of(x - 9), *clash])) == set(clash)
    assert Glop().culprits(clash[:2]) == []


def test_a_wrong_hint_changes_nothing(monkeypatch):
    monkeypatch.setattr(Glop, "culprits", lambda self, system: list(system)[:1])
    x = Affine.name("x")
    assert not Glop().extend(Polyhedron(), [Row.of(-x + 1), Row.of(x - 1)]).empty
    assert Glop().extend(Polyhedron(), [Row.of(-x + 1), Row.of(x - 1 + Fraction(1, 10**30))]).empty


@given(st.lists(rows, max_size=6), rows)
def test_the_maximum_is_that_of_the_vertices_and_the_hull_gives_the_rows_back(system, objective):
    system = [*BOX, *(row.closed() for row in system)]
    polyhedron = Polyhedron.of(system)
    vertices, rays = corners(system, NAMES, Budget(10**6, ""))
    assert (not vertices, rays) == (polyhedron.empty, [])
    if vertices:
        direction = Row(objective.terms, 0).form
        assert polyhedron.maximize(objective.terms).value == max(direction.value(v.on(NAMES)) for v in vertices)
        equations, facets = hull(vertices, [], NAMES, Budget(10**6, ""))
        again = z3.And([in_z3(row) for row in (*equations, *(e.flipped() for e in equations), *facets)])
        assert satisfiable(again != z3.And([in_z3(row) for row in system])) is None


@given(st.lists(st.lists(st.lists(rows, min_size=1, max_size=2), min_size=1, max_size=3), max_size=5))
def test_the_search_agrees_with_z3(clauses):
    integers = frozenset("ab")
    facts = [some_of(all_of(option) for option in clause) for clause in clauses]
    point = Search(integers, Budget(10**5, "")).find([*facts, *BOX])
    same = [z3.Or([z3.And([in_z3(r, integers) for r in option]) for option in clause]) for clause in clauses]
    assert (point is None) == (satisfiable(*same, *(in_z3(row, integers) for row in BOX)) is None)
    if point:
        assert all(any(all(r.holds(point) for r in option) for option in clause) for clause in clauses)
        assert all(point.at(name).denominator == 1 for name in integers)


@given(st.lists(st.integers(1, 255), max_size=10))
def test_hitting_sets_are_smallest(masks):
    subsets = (sum(1 << i for i in chosen) for n in range(9) for chosen in combinations(range(8), n))
    smallest = next(subset for subset in subsets if all(subset & mask for mask in masks))
    found = hitting_set(masks, Budget(10**5, ""))
    assert all(found & mask for mask in masks)
    assert found.bit_count() == smallest.bit_count()


@given(st.fractions(max_denominator=10**4))
def test_numbers_read_back(value):
    assert parse_number(show(value)) == value
