"""Step 6 for a template: the same regions with fewer patterns.

A region often has several codes, and needs only one. So `q <= 9 * green` and `q <= 9 * z` can become
`q <= 9 * (green + z - 1)`, which is tighter, if the region of `green = 0` can do without `z = 0`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Row
from cpfc.stamping.patterns import Layout, Pattern, Side, confine, direction, inside, is_exact, obeys
from cpfc.stamping.template import Stage

_MAX_CODES = 32  # beyond which only implied patterns are dropped


def folded(stage: Stage, plan: Layout) -> Layout:
    plan = _irredundant(stage, plan)
    while len(plan.cells) + len(plan.spare) <= _MAX_CODES:
        tries = (_having(plan, patterns) for patterns in _fewer(stage, plan))
        if not (better := next(filter(is_exact, tries), None)):
            break
        plan = _irredundant(stage, better)
    return plan


def _added(stage: Stage, pattern: Pattern) -> list[int]:
    return [column for column in (*pattern.splits, *dict(pattern.cube)) if column >= len(stage.part.switches)]


def _irredundant(stage: Stage, plan: Layout) -> Layout:
    """A row without an added binary stays, for the relaxations. So do premises beside a jump, which `solve` moves."""
    kept, codes = plan.patterns, {**plan.cells, **plan.spare}
    can_jump = any(region.open for region in codes.values())
    switched = (own for own in reversed(plan.patterns) if _added(stage, own))
    for pattern in (own for own in switched if not (can_jump and own.is_premise(stage))):
        others = tuple(other for other in kept if other is not pattern)
        if all(confine(others, code, region) for code, region in codes.items() if inside(code, pattern.cube)):
            kept = others
    return replace(plan, patterns=kept)


def _having(plan: Layout, patterns: Sequence[Pattern]) -> Layout:
    """A code at which they cut into its region becomes spare."""
    cells = plan.cells.items()
    cut = {code: own for code, own in cells if not all(obeys(own, s) for p in patterns for s in p.active(code))}
    return Layout(plan.bits, {code: own for code, own in cells if code not in cut}, (*patterns,), {**plan.spare, **cut})


def _fewer(stage: Stage, plan: Layout) -> Iterator[list[Pattern]]:
    """Patterns to try, in which one has taken over from another."""
    closed = (pattern for pattern in plan.patterns if not pattern.is_strict and not pattern.is_equation)
    for first, second in permutations(closed, 2):
        for new in _in_place_of(stage, plan, first, second):
            yield [new if own is first else own for own in plan.patterns if own is not second]


def _in_place_of(stage: Stage, plan: Layout, first: Pattern, second: Pattern) -> Iterator[Pattern]:
    """The first as an equation, or with one more split. One that always holds stays as it is."""
    terms, other = (direction(own.sides[0].row, stage.constants)[0] for own in (first, second))
    if not terms or not (first.cube or first.splits):
        return
    if not first.cube and other == tuple((name, -c) for name, c in terms):
        yield replace(first, is_equation=True)
    if other != terms:
        return
    used = {*first.splits, *dict(first.cube)}
    steps: dict[tuple[int, int, Affine], None] = {}
    for code in (code for code in plan.cells if inside(code, first.cube + second.cube)):
        ours, theirs = (direction(own.active(code)[0].row, stage.constants)[1] for own in (first, second))
        steps |= {(column, code[column], ours - theirs): None for column in _added(stage, second) if column not in used}
    for column, bit, step in (own for own in steps if not own[2].terms and own[2].constant > 0):
        lower = tuple(_lowered(stage, side, step) for side in first.sides)
        yield Pattern(first.sides + lower if bit else lower + first.sides, first.cube, (*first.splits, column))


def _lowered(stage: Stage, side: Side, step: Affine) -> Side:
    terms, limit = direction(side.row, stage.constants)
    return Side(Row.of(Affine.of(dict(terms)) - limit + step))
