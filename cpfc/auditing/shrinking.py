"""Step 7 in a whole model: each M as small as the other rows allow.

In `x - M*y <= 0`, set y to 1, which switches the row off, and bound x by the rest of the model. If x is then at most
30, `x - 30*y <= 0` holds at every feasible point, and implies the old row. So the feasible set stays, and the LP
relaxation can only tighten. Each M is proved on the model as it then stands, by the first of these that is enough:
the bounds that propagate, those that propagate from the binary's value, and an LP.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from math import floor
from statistics import median_low

import numpy as np

from cpfc.algebra.affine import Number, plain
from cpfc.algebra.budget import Budget
from cpfc.algebra.numbers import round_up
from cpfc.auditing.patience import Patience
from cpfc.auditing.propagation import UNIT, Bounds, ContradictionError, literal, proof_of
from cpfc.auditing.relaxation import Answer, Relaxation, Window, windows
from cpfc.auditing.system import Proof, System, shrunk, switched_off
from cpfc.errors import UndecidedError
from cpfc.language.ranges import common_step
from cpfc.progress import counting

_SETTLING = 12  # visits to each coefficient, on average
_PROBING, _PROBE = 2_500_000, (40, 4_000)  # steps for all binaries, and the least and the most for one value of one
_LONG = 200  # terms of a row that is not added up again for each of its binaries
_CITED, _FEW_CITED = 400_000, 12  # rows in all the proofs; and in each, however many there are
_ROUNDS = 3
_DIGITS = 7  # of an M that is no short decimal
_NOISE = 1e-7


def written(size: Number) -> Number:
    """Rounded up to a number that any solver reads."""
    is_short = 10**6 % size.denominator == 0 or round_up(Fraction(size), 18) == size
    return plain(size if is_short else round_up(Fraction(size), _DIGITS))


class Shrinker:
    """Whenever it is stopped, `lines` have the model's feasible set, and all that it has noted is proved."""

    def __init__(self, system: System, bounds: Bounds) -> None:
        self.system, self.bounds, self.lines = system, bounds, dict(system.lines)
        self.switched = [row for row, line in system.lines.items() if system.switches(line)]
        self._ms = {row: system.big_ms(system.lines[row]) for row in self.switched}
        self._cited = max(_FEW_CITED, _CITED // max(1, len(self.switched)))
        self.proofs: dict[tuple[int, int], Proof] = {}  # of each coefficient that has shrunk
        self.pairs: dict[int, tuple[int, bool]] = {}  # for a binary, an earlier one, and whether it is the same
        self.bounded, self.relaxed = set[int](), set[int]()  # the rows that propagation, and an LP, have been tried on
        self._usual: Number = 0  # size of the M that have shrunk without an LP

    def _shrink(self, row: int, column: int, room: Number, proof: Callable[[], Proof]) -> bool:
        """`room` is what the row has to spare wherever the binary switches it off."""
        line = self.lines[row]
        if all(self.system.is_integer[own] for own in line.terms):
            # The left side moves in steps, so it stops at one.
            fixed = line.terms[column] * switched_off(line.terms[column])
            step = common_step(c for own, c in line.terms.items() if own != column) or 1
            room = line.limit - fixed - floor(Fraction(line.limit - fixed - room) / step) * step
        old = line.size(column)
        if room <= 0 or (size := written(max(old - room, 0))) >= old:
            return False
        self.lines[row] = shrunk(line, column, size)
        self.bounds.replace(row, self.lines[row])
        self.proofs[row, column] = proof()
        return True

    def _is_idle(self, row: int) -> bool:
        """Of a row that the bounds imply, any coefficient could go. Only that of an M is worth telling."""
        side = self.bounds.sides[self.bounds.first[row]]
        return (most := self.bounds.most(side)) is not None and most <= side.limit

    def _is_wanted(self, row: int, column: int) -> bool:
        return column in self.lines[row].terms and (column in self._ms[row] or not self._is_idle(row))

    def _by_bounds(self, row: int, column: int) -> None:
        bounds = self.bounds
        side, own = bounds.sides[bounds.first[row]], literal(column, self.lines[row].terms[column])
        total, off = 0, -(own % 2) * UNIT
        for other, weight in side.terms:
            if (end := off if other == own else bounds.top[other]) is None:
                return
            total += weight * end
        if total < side.limit:
            room = self.lines[row].limit - Fraction(total, side.scale * UNIT)
            reasons = (bounds.why[other] for other, _ in side.terms if other != own)
            self._shrink(row, column, room, lambda: proof_of(reasons, self._cited))

    def by_bounds(self) -> None:
        for row in counting(self.switched, "bounding each M"):
            for column in self.system.switches(self.lines[row])[:_LONG]:
                before = self.lines[row]
                if self._is_wanted(row, column):
                    self._by_bounds(row, column)
                if self.lines[row] is before and self.bounds.value(column) is None:
                    break  # the smaller ones have even less room
            self.bounded.add(row)

    def by_probing(self) -> None:
        """Also finds the binaries that have one value, and those that are equal or opposite."""
        system, sizes = self.system, dict[int, Number]()
        for row in self.switched:
            for column in system.switches(self.lines[row]):
                sizes[column] = max(sizes.get(column, 0), self.lines[row].size(column))
        binaries = sorted((c for c, flag in enumerate(system.is_switch) if flag), key=lambda c: -sizes.get(c, 0))
        steps = min(max(_PROBING // (2 * len(binaries) + 1), _PROBE[0]), _PROBE[1])
        for column in counting(binaries, "trying each binary's values"):
            if self.bounds.value(column) is None:
                self._probe(column, steps)

    def _probe(self, column: int, steps: int) -> None:
        bounds, forced = self.bounds, []
        rows = [row for row in self.system.mentions[column] if row in self._ms and len(self.lines[row].terms) <= _LONG]
        rows = [row for row in rows if self._is_wanted(row, column)]
        for value in (0, 1):
            try:
                with bounds.supposing(column, value, steps) as narrowed:
                    forced.append({own for own in narrowed if self.system.is_switch[own >> 1]})
                    for row in rows:
                        coefficient = self.lines[row].terms.get(column)
                        if coefficient and switched_off(coefficient) == value:
                            self._by_bounds(row, column)
            except ContradictionError as error:
                self.bounds.fix(column, 1 - value, (error.reason[0], True, error.reason[2]), steps)
                return
        for own in sorted(own for own in forced[0] if own ^ 1 in forced[1] and own >> 1 != column):
            first, second = sorted((column, own >> 1))
            if second not in self.pairs or first < self.pairs[second][0]:
                self.pairs[second] = first, own % 2 == 0

    def by_lp(self, budget: Budget) -> None:
        def largest(row: int) -> Number:
            return max((self.lines[row].size(column) for column in self._ms[row]), default=0)

        self._usual = median_low([self.lines[row].size(column) for row, column in self.proofs] or [0])
        with suppress(UndecidedError):
            wanted = sorted(self.switched, key=lambda row: -largest(row))
            patience = Patience(self.system, wanted, budget)
            for _ in range(_ROUNDS):
                again: list[int] = []
                for window in windows(self.system, wanted, patience):
                    again += window.core if self._in_window(window, budget, patience) else ()
                # Backwards, since a kind may have begun to pay some way before the sample that showed it.
                skipped = [row for row in reversed(wanted) if row not in self.relaxed]
                wanted = list(dict.fromkeys([*skipped, *again]))

    def _in_window(self, window: Window, budget: Budget, patience: Patience) -> bool:
        """True if an M has shrunk."""
        system, lines = self.system, {row: self.lines[row] for row in window.rows}
        narrows = system.is_integer.__getitem__ if window.is_closed else lambda _: True
        lp = Relaxation(system, lines, budget, self.bounds, narrows)
        entries = [(row, column) for row in window.core for column in system.switches(self.lines[row])]
        rows, columns = (
            np.array([own[entry[at]] for entry in entries], np.int64) for at, own in enumerate((lp.rows, lp.columns))
        )
        offs = np.array([switched_off(self.lines[row].terms[column]) for row, column in entries])
        # A point at which a row is switched off and has no room shows that no LP can shrink that M.
        reached, has_changed = np.zeros(len(entries), bool), False
        for number, (row, column) in enumerate(counting(entries, "an LP for each M", quiet=not window.is_closed)):
            if not reached[number] and self._is_wanted(row, column):
                if not patience.lasts(row):
                    continue
                old = self.lines[row].size(column)
                answer, is_smaller = self._by_lp(lp, row, column)
                patience.note(row, self._gain(row, column, old))
                has_changed |= is_smaller
                if answer.point is not None:
                    reached |= (abs(answer.point[columns] - offs) < 1e-9) & (lp.slacks(answer.point)[rows] < _NOISE)
            self.relaxed.add(row)
        return has_changed

    def _gain(self, row: int, column: int, old: Number) -> float:
        """The share of an M that an LP took off. If it had shrunk before, only down to the usual size."""
        least = self._usual if old < self.system.lines[row].size(column) else 0
        return max(float(1 - Fraction(max(self.lines[row].size(column), least), old)), 0)

    def _by_lp(self, lp: Relaxation, row: int, column: int) -> tuple[Answer, bool]:
        line = self.lines[row]
        pins = {column: switched_off(line.terms[column])}
        if self.bounds.value(column) == 1 - pins[column]:
            return Answer("infeasible"), False
        others = {own: c for own, c in line.terms.items() if own != column}
        answer, limit = lp.most(others, None, pins), line.limit - line.terms[column] * pins[column]
        if answer.status == "infeasible":
            self._rule_out(lp, column, pins[column])
        found = lp.proved(answer, others, pins) if answer.value < limit - _NOISE * max(1, abs(float(limit))) else None
        if found and self._shrink(row, column, limit - found[0], lambda: found[1]):
            lp.replace(row, self.lines[row])
            return answer, True
        return answer, False

    def _rule_out(self, lp: Relaxation, column: int, value: int) -> None:
        towards = {column: 1 if value else -1}
        answer = lp.most(towards)
        found = lp.proved(answer, towards, {}) if answer.status == "optimal" else None
        if found and found[0] < value and found[1].rows and self.bounds.value(column) is None:
            first, *others = found[1].rows
            self.bounds.fix(column, 1 - value, (first, True, [(row, False, []) for row in others]), _PROBE[1])


def settled(system: System) -> Bounds:
    bounds = Bounds(system)
    bounds.settle(_SETTLING * (system.size + len(bounds.sides)) + 100_000)
    return bounds
