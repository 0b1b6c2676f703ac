"""Which LPs are worth solving, where a model has too many rows to give each its own.

Rows of one kind tend to answer alike. So each kind has an allowance of steps, which its LPs use up and their
findings top up. A kind on which LPs find little is soon left, and the budget goes to the others.
A few rows, spread over the list, are tried in any case, so that a kind can come back.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence

from cpfc.algebra.budget import Budget
from cpfc.auditing.system import System

_AFFORDABLE = 5_000_000  # rows times coefficients, up to which every row is tried
_ALLOWANCE = 100_000
_WORTH = 3  # LPs that one whole finding pays for
_SAMPLES = 16
_MANY = 3  # terms of one sort, from which their number does not matter


class Patience:
    def __init__(self, system: System, rows: Sequence[int], budget: Budget) -> None:
        self._budget, self._left = budget, budget.left
        self.is_affordable = len(rows) * system.size <= min(_AFFORDABLE, budget.left)
        self._kinds = {} if self.is_affordable else {row: _kind(system, row) for row in rows}
        self._allowances = dict.fromkeys(self._kinds.values(), float(_ALLOWANCE))
        self._samples = set(rows[:: len(rows) // _SAMPLES + 1])

    def lasts(self, row: int) -> bool:
        """Whether to try the row. The steps from now until `note` are its own."""
        self._left = self._budget.left
        return self.is_affordable or row in self._samples or self._allowances[self._kinds[row]] > 0

    def note(self, row: int, gain: float) -> None:
        """`gain` is from 0 to 1, such as the share of an M that went. Halving an M does not quite pay for its LP."""
        if not self.is_affordable:
            kind, spent = self._kinds[row], self._left - self._budget.left
            self._allowances[kind] = max(self._allowances[kind] + spent * (_WORTH * gain**2 - 1), 0)
            self._samples.discard(row)


def _kind(system: System, row: int) -> Hashable:
    line = system.lines[row]
    sorts = Counter((system.is_switch[column], c.numerator > 0) for column, c in line.terms.items())
    return line.is_equation, frozenset((sort, min(count, _MANY)) for sort, count in sorts.items())
