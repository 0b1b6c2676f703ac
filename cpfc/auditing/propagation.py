"""Bounds from rows, each with the rows that it follows from.

In `a*x + rest <= b` with `a > 0`, x is at most `(b - least(rest)) / a`. That is repeated until nothing changes.
A bound is a whole multiple of `1 / UNIT`, rounded outward, so the arithmetic is exact and yet on integers.
A *literal* is a variable or its negative: `2 * column`, or `2 * column + 1`. So each has an upper bound alone.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from math import lcm
from typing import Any, NamedTuple

from cpfc.algebra.affine import Number, plain
from cpfc.auditing.system import Line, Proof, System
from cpfc.progress import checkpoint

UNIT = 10**20 * 3**3 * 7 * 11 * 13  # decimals as floats print them are exact, and so are common quotients
_SHORT = 8  # terms, up to which each new bound cites just the bounds that it used
_UPDATES = 10  # of one bound in one run, since rows in a circle can creep for ever
_USELESS = 10**19 * UNIT
# Why a bound holds: a row, whether an integer was rounded, and the reasons of the bounds used. None if it is declared.
Reason = tuple[int, bool, list[Any]]


class Side(NamedTuple):
    """`sum(weight * literal) <= limit / UNIT`, which is `scale` times the row. Each weight is positive."""

    row: int
    terms: list[tuple[int, int]]
    limit: int
    scale: int


class ContradictionError(Exception):
    def __init__(self, reason: Reason) -> None:
        self.reason = reason


def in_units(value: Number) -> int:
    return -(-value.numerator * UNIT // value.denominator)


def literal(column: int, coefficient: Number) -> int:
    return 2 * column + (coefficient < 0)


def _side(row: int, line: Line) -> Side:
    scale = lcm(*[c.denominator for c in line.terms.values()])
    terms = [(2 * at + (c.numerator < 0), abs(c.numerator) * (scale // c.denominator)) for at, c in line.terms.items()]
    return Side(row, terms, -(-line.limit.numerator * scale * UNIT // line.limit.denominator), scale)


def proof_of(reasons: Iterable[Reason | None], most: int) -> Proof:
    """The nearest rows first, and no more than `most`."""
    queue, rows, is_linear = [reason for reason in reasons if reason], dict[int, None](), True
    seen = set(map(id, queue))
    for row, is_rounded, parents in queue:
        if len(rows) >= most and row not in rows:
            return Proof(tuple(rows), False, False)
        rows[row], is_linear = None, is_linear and not is_rounded
        for parent in parents:
            if id(parent) not in seen:
                seen.add(id(parent))
                queue.append(parent)
    return Proof(tuple(rows), is_linear)


class Bounds:
    """`top` has each literal's bound, or None. `sides` may be replaced by tighter ones."""

    def __init__(self, system: System) -> None:
        self.system, self.top = system, list[int | None]()
        for low, high in zip(system.lower, system.upper, strict=True):
            self.top += [None if high is None else in_units(high), None if low is None else in_units(-low)]
        self.declared = self.top.copy()
        self.why: list[Reason | None] = [None] * len(self.top)
        self.sides: list[Side] = []
        self.first: dict[int, int] = {}  # the side of each row
        self._watchers: list[list[int]] = [[] for _ in self.top]  # the sides that a lower top makes stricter
        self._trail: list[tuple[int, int | None, Reason | None]] = []
        for row, line in system.lines.items():
            self.first[row] = len(self.sides)
            for side in (_side(row, own) for own in line.sides()):
                for own, _ in side.terms:
                    self._watchers[own ^ 1].append(len(self.sides))
                self.sides.append(side)

    def replace(self, row: int, line: Line) -> None:
        self.sides[self.first[row]] = _side(row, line)

    def exact(self, own: int) -> Number | None:
        top = self.top[own]
        return None if top is None else plain(Fraction(top, UNIT))

    def value(self, column: int) -> int | None:
        """Of an integer, if it has just one."""
        high, low = self.top[2 * column], self.top[2 * column + 1]
        return high // UNIT if high is not None and low is not None and high == -low else None

    def most(self, side: Side, declared: bool = False) -> int | None:
        top, total = self.declared if declared else self.top, 0
        for own, weight in side.terms:
            if (end := top[own]) is None:
                return None
            total += weight * end
        return total

    def settle(self, steps: int) -> None:
        self._run(deque(range(len(self.sides))), steps)
        self._trail.clear()

    def fix(self, column: int, value: int, reason: Reason, steps: int) -> None:
        self._run(self._pinned(column, value, reason), steps)
        self._trail.clear()

    @contextmanager
    def supposing(self, column: int, value: int, steps: int) -> Iterator[list[int]]:
        """With a binary at one value for a while. Gives the literals that this narrows."""
        try:
            self._run(self._pinned(column, value, None), steps)
            yield [own for own, _, _ in self._trail]
        finally:
            while self._trail:
                own, end, reason = self._trail.pop()
                self.top[own], self.why[own] = end, reason

    def _pinned(self, column: int, value: int, reason: Reason | None) -> deque[int]:
        own = 2 * column + value
        self._trail.append((own, self.top[own], self.why[own]))
        self.top[own], self.why[own] = -value * UNIT, reason
        return deque(self._watchers[own])

    def _run(self, queue: deque[int], steps: int) -> None:
        """A step is one term of a row."""
        waiting = set(queue)
        updates: dict[int, int] = {}
        while queue and steps > 0:
            waiting.remove(number := queue.popleft())
            if not len(queue) % 1024:
                checkpoint()
            if len((side := self.sides[number]).terms) > steps:
                continue
            steps -= len(side.terms) + 1
            for own, end, reason in self._narrowed(side):
                updates[own] = count = updates.get(own, 0) + 1
                self._trail.append((own, self.top[own], self.why[own]))
                self.top[own], self.why[own] = end, reason
                for watcher in self._watchers[own][:steps] if count <= _UPDATES else ():
                    if watcher not in waiting and self.sides[watcher].row != side.row:
                        waiting.add(watcher)
                        queue.append(watcher)

    def _narrowed(self, side: Side) -> list[tuple[int, int, Reason]]:
        top, why, room, unbounded = self.top, self.why, side.limit, None
        for own, weight in side.terms:
            if (least := top[own ^ 1]) is not None:
                room += weight * least
            elif unbounded is None:
                unbounded = own, weight
            else:
                return []
        if room < 0 and unbounded is None:
            raise ContradictionError((side.row, False, [r for own, _ in side.terms if (r := why[own ^ 1])]))
        found, shared = [], None
        for own, weight in (unbounded,) if unbounded else side.terms:
            old, least = top[own], top[own ^ 1]
            if old is not None and least is not None and weight * (old + least) <= room:
                continue  # its whole range fits
            end = exact = -(-room // weight) - (least or 0)
            if self.system.is_integer[own >> 1]:
                end -= end % UNIT
            if (old is None or end < old) and abs(end) < _USELESS:
                if shared is None or len(side.terms) <= _SHORT:
                    skipped = own if len(side.terms) <= _SHORT else -1
                    shared = [r for other, _ in side.terms if other != skipped and (r := why[other ^ 1])]
                found.append((own, end, (side.row, end != exact, shared)))
                if least is not None and end + least < 0:
                    raise ContradictionError((side.row, True, [*shared, *filter(None, [why[own ^ 1]])]))
        return found
