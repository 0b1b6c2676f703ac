"""Sweeps over random chains, with stretches so short that every seam is used. z3 is asked about the whole chain."""

from fractions import Fraction
from itertools import pairwise
from random import Random
from unittest.mock import Mock

import pytest
import z3

import cpfc
from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Some
from cpfc.algebra.rows import Row, bound_rows, equation
from cpfc.algebra.smt import Smt
from cpfc.errors import UndecidedError
from cpfc.language.propagation import allowed_spans
from cpfc.language.ranges import EVERYTHING
from cpfc.logic import settling, sweeps
from cpfc.logic.bidding import settle_cheaply
from cpfc.logic.branches import Branches
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.theory import theory_of
from tests.support.common import cases
from tests.support.generate import RandomSpec
from tests.support.oracle import Oracle, satisfiable

NAMES = [f"x{n}" for n in range(14)]


def chain(random):
    def row(at, slack):
        near = random.sample(NAMES[max(0, at - 3) : at + 1], min(at + 1, random.randint(1, 2)))
        far = random.sample(NAMES, 3) if random.random() < 0.05 else []
        form = Affine.of({name: random.choice([-2, -1, 1, 3]) for name in near + far})
        return Row.of(form - Fraction(random.randint(-9, 9), 2) - slack, random.random() < 0.3)

    def some(count, slack):
        return [
            Some(tuple(row(at, slack) for _ in range(random.randint(1, 2)))) for at in random.sample(range(14), count)
        ]

    bounds = [own for name in NAMES for own in bound_rows(name, random.choice([(0, 1), (-4, 4), (-4, 4)]))]
    goals = [All((row(at, 0), row(at, 0))) for at in range(14) for _ in range(2)]
    return bounds + some(12, 2), some(4, 1), goals, frozenset(random.sample(NAMES, 4))


def has_point(formulas, integers):
    def written(formula):
        if not isinstance(formula, Row):
            return (z3.And if isinstance(formula, All) else z3.Or)([written(part) for part in formula.parts])
        total = z3.Sum([0, *(c * formula.den * (z3.Int if n in integers else z3.Real)(n) for n, c in formula.terms)])
        return total < formula.num if formula.strict else total <= formula.num

    return satisfiable(*map(written, formulas)) is not None


@pytest.mark.parametrize("seed", range(cases(16)))
def test_what_is_settled_is_true_of_the_whole_chain(seed, monkeypatch):
    """Every fourth chain is searched at once wherever the nearest names do not settle a goal."""
    for name, value in {"STRETCH": 3, "REACH": 1, "GROWTH": 2, "TRY": 100}.items():
        monkeypatch.setattr(sweeps, name, value)
        monkeypatch.setattr(settling, name, value)
    monkeypatch.setattr(sweeps, "_SHORT", 0 if seed % 4 else 99)
    monkeypatch.setattr(settling, "_NEAR", (1,))
    facts, outside, goals, integers = chain(Random(seed))
    search = sweeps.Sweeps(NAMES, facts, integers, Effort(10**6))
    settling.Settler(search, outside, kept := set(), empty := set()).settle(goals)
    assert not any(has_point([*facts, goal], integers) for goal in empty)
    for goal in goals:
        assert (goal in kept) == has_point([*facts, *outside, goal], integers)
    for goal in goals[::5]:
        point = search.find([goal])
        assert bool(point) == has_point([*facts, goal], integers)
        assert not point or (All((*facts, goal)).holds(point) and all(point.at(name) % 1 == 0 for name in integers))


@pytest.mark.parametrize("ends", [(0, Fraction(5, 2)), (Fraction(-1, 2), 2), (Fraction(1, 3), Fraction(2, 3))])
def test_an_integer_is_whole_next_to_a_fractional_bound(ends):
    between = Some((Row.of(Affine.name("n"), True), Row.of(-Affine.name("n") + 2, True)))
    smt = Smt(bound_rows("n", ends), {"n"})
    assert smt.find([between], Budget(1_000, "a test")) is None
    assert bool(smt.find([], Budget(1_000, "a test"))) == (ends[1] > 1)


@pytest.mark.parametrize("is_free", [True, False])
def test_quotas_spread_a_long_sum_and_give_way_where_they_leave_no_point(is_free, monkeypatch):
    monkeypatch.setattr(sweeps, "_SHORT", 0)
    names = [f"x{n}" for n in range(400)]
    facts = [
        *(row for name in names for row in bound_rows(name, (-1, 9))),
        *equation(Affine.sum(map(Affine.name, names)) - 800),
    ]
    more = [] if is_free else [Row.of(Affine.name(a) + Affine.name(b)) for a, b in pairwise(names[:200])]
    point = sweeps.Sweeps(names, facts, frozenset(), Effort(10**6)).find(more)
    assert All((*facts, *more)).holds(point)
    assert (380 < sum(point.on(names[:200]).values()) < 480) == is_free


def test_a_point_of_an_earlier_question_keeps_no_branch(monkeypatch):
    facts, thin = [row for name in NAMES for row in bound_rows(name, (0, 9))], Row.of(-Affine.name("x3") + 5)
    search = sweeps.Sweeps(NAMES, facts, frozenset(), Effort(10**6))
    assert search.has_point([thin])
    monkeypatch.setattr(search, "_sweep", Mock(side_effect=UndecidedError("too hard")))
    settling.Settler(search, [thin.negated()], kept := set(), set()).settle([thin])
    assert kept == {All(())}


def test_restarts_settle_what_every_way_has_left_and_stop_at_a_goal_within_a_band(monkeypatch):
    x, facts = Affine.name("x3"), [row for name in NAMES for row in bound_rows(name, (0, 9))]
    rare, empty, swallowed = (All(tuple(equation(x - value))) for value in (Fraction(17, 7), 10, 6))
    search = sweeps.Sweeps(NAMES, facts, frozenset(), effort := Effort(10**7))
    monkeypatch.setattr(settling.Settler, "_ways", lambda _: [])
    monkeypatch.setattr(settling.Settler, "_after_sweep", lambda self, _, goals: self._after(search.find([]), goals))
    outside = [Some((Row.of(x - 5), Row.of(-x + 7)))]
    settling.Settler(search, outside, kept := set(), none := set()).settle([rare, empty, swallowed])
    assert (kept - {All(())}, none) == ({rare}, {empty})
    assert effort.left > 9 * 10**6


def way(effort, tries, name, steps, settles):
    def attempt(goals):
        effort.left -= steps
        tries.append(name)
        return goals[settles(goals) :]

    return attempt


def test_a_dear_way_waits_while_a_cheap_one_does_well():
    effort, tries = Effort(10**6), []
    ways = [way(effort, tries, "halves", 100, lambda goals: len(goals) // 2 + 1), way(effort, tries, "all", 9_000, len)]
    settle_cheaply(range(1_000), ways, effort)
    assert set(tries) == {"halves"}


def test_a_way_that_only_trickles_gives_way_to_a_better_one():
    effort, tries = Effort(10**6), []
    ways = [way(effort, tries, "one", 100, lambda _: 1), way(effort, tries, "many", 900, lambda _: 500)]
    settle_cheaply(range(1_000), ways, effort)
    assert tries == ["one", "many", "many"]


def test_ways_that_fail_are_dropped_and_a_dear_one_at_once():
    effort, tries = Effort(10**6), []
    ways = [way(effort, tries, name, steps, lambda _: 0) for name, steps in [("free", 0), ("dear", 10**5)]]
    settle_cheaply(range(9), ways, effort)
    assert sorted(tries) == ["dear", "free", "free"]


def common_rows(spec):
    theory, spans = theory_of(spec._cpf), allowed_spans(spec._cpf)
    branches = Branches(theory, Passes(1, lambda name: [spans.get(name, EVERYTHING)]), Effort(10**6), True)
    return [row for statement in theory.statements for row in branches.common_rows(statement)]


@pytest.mark.parametrize("seed", range(cases(20)))
def test_common_rows_cut_off_no_point(seed):
    """One that did would make a branch look empty."""
    oracle = Oracle(spec := cpfc.parse(RandomSpec(seed).text))
    rows = [row for row in common_rows(spec) if row.names <= oracle.values.keys()]
    assert not satisfiable(oracle.allowed, z3.Or([oracle.form(row.form) > 0 for row in rows]))


def test_a_row_is_moved_out_until_every_piece_meets_it():
    spec = cpfc.parse("input x: real in [0, 10]\noutput y: real\nx > 1 -> y = 4 + x\nelse -> y = 3 * x")
    x, y = map(Affine.name, "xy")
    assert set(common_rows(spec)) == set(map(Row.of, [x - y, y - x - 4, y - x * 3 - 2, x * 3 - y - 16]))


def test_coarse_branches_end_at_thresholds_and_not_where_a_minimum_bends():
    cpf = cpfc.parse(
        "input x: real in [0, 99]\noutput y: real\ny = min(if x > 85 then 63 else min(x, 80), 160 - x)"
    )._cpf
    theory, spans, x = theory_of(cpf), allowed_spans(cpf), Affine.name("x")
    branches = Branches(theory, Passes(1, lambda name: [spans[name]]), Effort(10**6), True)
    rows = {row for statement in theory.statements for own in branches.of(statement) for row in own}
    assert {row.closed() for row in rows} == {Row.of(x - 85), Row.of(-x + 85)}
