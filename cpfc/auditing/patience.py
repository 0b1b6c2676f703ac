"""Which LPs are worth solving, where a model has too many rows to give each its own.

Rows of one kind tend to answer alike. So each kind has an allowance of steps, which its LPs use up and their
findings top up. A kind on which LPs find little is soon left, and the budget goes to the others.
A few rows, spread over the list, are tried in any case, so that a kind can come back.
"""

from __future__ import annotations

from collections.abc import Sequence

from cpfc.algebra.budget import Budget
from cpfc.auditing.system import System

_AFFORDABLE = 5_000_000  # rows times coefficients, up to which every row is tried
_ALLOWANCE, _FAILURES = 100_000, 30  # steps, and the most LPs that they pay for
_WORTH = 3  # LPs that one whole finding pays for
_SAMPLES, _SAMPLING = 16, 300_000  # rows, and the steps for those of them that do not pay


class Patience:
    def __init__(self, system: System, rows: Sequence[int], budget: Budget) -> None:
        self._budget, self._left = budget, budget.left
        self.is_affordable = len(rows) * system.size <= min(_AFFORDABLE, budget.left)
        self._kinds = {} if self.is_affordable else {row: system.kinds[row] for row in rows}
        self._allowances = dict.fromkeys(self._kinds.values(), float(_ALLOWANCE))
        self._samples, self._sampling = set(rows[:: len(rows) // _SAMPLES + 1]), float(_SAMPLING)

    def lasts(self, row: int) -> bool:
        """Whether to try the row. The steps from now until `note` are its own."""
        self._left = self._budget.left
        is_sample = row in self._samples and self._sampling > 0
        return self.is_affordable or is_sample or self._allowances[self._kinds[row]] > 0

    def note(self, row: int, gain: float) -> None:
        """`gain` is from 0 to 1, such as the share of an M that went. Halving an M does not quite pay for its LP."""
        if not self.is_affordable:
            spent = max(self._left - self._budget.left, _ALLOWANCE / _FAILURES)
            kind, profit = self._kinds[row], spent * (_WORTH * gain**2 - 1)
            self._sampling += min(profit, 0) * (row in self._samples)
            self._allowances[kind] = max(self._allowances[kind] + profit, 0)
            self._samples.discard(row)
