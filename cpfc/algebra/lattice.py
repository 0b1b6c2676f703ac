"""Finds a whole-number direction in which a polyhedron is thin.

If k and n both round x, the polyhedron is long along k = n and thin across. Branching on k walks its whole length,
while one branch on k - n settles it. As in Lovász and Scarf's method, directions are combined until none gets
shorter, where length is measured on the polyhedron's extreme points.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from fractions import Fraction
from itertools import permutations
from math import ceil, floor, lcm
from operator import mul

from cpfc.algebra.budget import Budget
from cpfc.algebra.rows import Point, Row, tightest
from cpfc.algebra.simplex import Polyhedron

Direction = tuple[int, ...]
_ROUNDS, _SWEEPS, _FEW = 4, 40, 8
_ENDLESS = 10**12  # the length that a ray counts for


def thin_cut(polyhedron: Polyhedron, names: Sequence[str], budget: Budget) -> Row | None:
    """A row on several of these integers that halves fewer values than the first of them has."""
    basis = [tuple(int(i == j) for j in range(len(names))) for i in range(len(names))]
    chords: list[list[Fraction]] = []
    ranges: dict[Direction, tuple[Fraction, Fraction] | None] = {}
    for _ in range(_ROUNDS):
        for direction in (direction for direction in basis if direction not in ranges):
            budget.spend(2 + len(polyhedron.rows) // 10)
            terms = [(name, c) for name, c in zip(names, direction, strict=True) if c]
            high, low = (polyhedron.maximize(tuple((name, sign * c) for name, c in terms)) for sign in (1, -1))
            ranges[direction] = None if high.value is None or low.value is None else (-low.value, high.value)
            chords.append([high.at.point.at(name) - low.at.point.at(name) for name in names])
            chords += [_far(end.ray, names) for end in (high, low) if end.ray]
        basis = _reduced(basis, chords)
    first = next(iter(ranges.values()))
    options = [(ends[1] - ends[0], own, ends) for own, ends in ranges.items() if ends and sum(map(bool, own)) > 1]
    for width, direction, (least, most) in sorted(options):
        if (width or least.denominator > 1) and (first is None or 2 * width < first[1] - first[0]):
            middle = min(floor((least + most) / 2), ceil(most) - 1)
            return Row.whole(zip(names, direction, strict=True), middle)
    return None


def wide_integers(polyhedron: Polyhedron, start: Iterable[str], integers: Container[str]) -> list[str]:
    """A few that are not held to two values by their own bounds: those that rows link to the start, nearest first."""
    ends = {row.terms[0]: row.bound for row in tightest(row for row in polyhedron.rows if len(row.terms) == 1)}
    near, rows = dict.fromkeys(start), [row for row in polyhedron.rows if len(row.terms) > 1]
    for _ in range(_ROUNDS):
        near.update({name: None for row in rows if not row.names.isdisjoint(near) for name, _ in row.terms})
    spreads = ((name, ends.get((name, 1), _ENDLESS) + ends.get((name, -1), _ENDLESS)) for name in near)
    return [name for name, spread in spreads if name in integers and spread > 1][:_FEW]


def _far(ray: Point, names: Sequence[str]) -> list[Fraction]:
    size = max(abs(ray.at(name)) for name in names) or 1
    return [ray.at(name) / size * _ENDLESS for name in names]


def _dot(first: Sequence[int], second: Sequence[int]) -> int:
    return sum(map(mul, first, second))


def _reduced(basis: Sequence[Direction], chords: Sequence[Sequence[Fraction]]) -> list[Direction]:
    """Takes whole multiples of one direction from another while that shortens it."""
    result, scale = list(basis), lcm(*(own.denominator for chord in chords for own in chord))
    whole = [[own.numerator * (scale // own.denominator) for own in chord] for chord in chords]
    images = [[_dot(own, chord) for chord in whole] for own in basis]
    for _ in range(_SWEEPS):
        before = list(result)
        for i, j in permutations(range(len(result)), 2):
            length = _dot(images[j], images[j])
            if length and (times := round(Fraction(_dot(images[i], images[j]), length))):
                result[i] = tuple(a - times * b for a, b in zip(result[i], result[j], strict=True))
                images[i] = [a - times * b for a, b in zip(images[i], images[j], strict=True)]
        if result == before:
            break
    return result
