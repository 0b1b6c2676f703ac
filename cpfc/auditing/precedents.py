"""A proof that one row is implied, tried on its like elsewhere.

A model that loops have written repeats itself. If row 20 is the sum of rows 22 and 25, then row 33 is likely the sum of
rows 35 and 38. Checking that exactly takes a tenth of the time of an LP.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Hashable, Mapping
from functools import partial

from cpfc.algebra.affine import Number
from cpfc.auditing.relaxation import simplified, weighed
from cpfc.auditing.system import Line, Proof, System

_KEPT = 6  # for rows of one pattern; more would find a little more, but each costs time on every row that it fails on
_SHORT = 6  # rows of a proof that is kept
Multipliers = Mapping[int, Number]  # by how far each row stands from the one that is proved


class Precedents:
    """The proofs may use the `lines` as they are at the time."""

    def __init__(self, system: System, lines: Mapping[int, Line]) -> None:
        self._system, self._lines = system, lines
        self._known = defaultdict[Hashable, deque[Multipliers]](partial(deque, maxlen=_KEPT))

    def _for(self, line: Line) -> deque[Multipliers]:
        return self._known[self._system.sorts(line)]

    def note(self, row: int, duals: Mapping[int, float]) -> None:
        if len(duals) <= _SHORT:
            multipliers = {other - row: simplified(dual) for other, dual in duals.items() if other != row}
            if multipliers not in (known := self._for(self._lines[row])):
                known.appendleft(multipliers)

    def proof(self, row: int) -> Proof | None:
        """That the other rows imply this one."""
        if (line := self._lines[row]).is_equation:
            return None
        for multipliers in (known := self._for(line)):
            if self._imply(duals := {row + offset: dual for offset, dual in multipliers.items()}, line):
                known.remove(multipliers)
                known.appendleft(multipliers)
                return Proof(tuple(duals))
        return None

    def _imply(self, duals: Mapping[int, Number], line: Line) -> bool:
        lines, system = self._lines, self._system
        for row, dual in duals.items():
            if row not in lines or (dual.numerator < 0 and not lines[row].is_equation):
                return False
        most, rest = weighed(lines, duals, line.terms)
        for column, coefficient in rest.items():
            if coefficient:
                if (end := (system.upper if coefficient.numerator > 0 else system.lower)[column]) is None:
                    return False
                most += coefficient * end if end else 0
        return most <= line.limit
