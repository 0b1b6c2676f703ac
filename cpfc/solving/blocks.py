"""A *block* is the added binaries of one instance's stage, with the rows that mention them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cpfc.algebra.linear import Columns, Flags, Floats, Ints, Linear, Rows
from cpfc.stamping.program import Program

_NOISE = 1e-6


class Blocks:
    """Each array has an entry for each block, except `of_row`, which is -1 for a row that needs no added binary."""

    def __init__(self, program: Program, rows: Rows, columns: Columns) -> None:
        self._rows, self._columns, self._first = rows, columns, len(program.names)
        bits = np.concatenate([np.zeros(0, int), *(stamp.found.bits.T.ravel() for stamp in program.stamps)])
        rules = [np.full(stamp.found.bits.size, number) for number, stamp in enumerate(program.stamps)]
        jumps = [np.repeat(stamp.found.jumping(), len(stamp.found.bits)) for stamp in program.stamps]
        weights = np.concatenate([bits[:0], *(stamp.found.corners[1].T.ravel() for stamp in program.stamps)])
        self.bits, self.is_curve = bits[bits > 0], weights[bits > 0] > 0
        self.rule = np.concatenate([bits[:0], *rules])[bits > 0]
        self.jumps = np.concatenate([bits[:0] > 0, *jumps])[bits > 0]
        self._of_binary = np.repeat(np.arange(len(self.bits)), self.bits)
        self._bit = np.arange(self.bits.sum()) - (np.cumsum(self.bits) - self.bits)[self._of_binary]
        self._binaries = self._first + np.flatnonzero(program.columns.integer[self._first :])
        block = np.full(len(program.columns.lower), -1)
        block[self._binaries] = self._of_binary
        added = block[rows.forms.columns] >= 0
        self.of_row = np.full(len(rows), -1)
        self.of_row[rows.forms.owners[added]] = block[rows.forms.columns[added]]

    def __len__(self) -> int:
        return len(self.bits)

    def rows(self, exact: Flags) -> Rows:
        """Those of the `exact` blocks, those of none, and what is left of the others."""
        (blocks, loosened), kept = self._loosened, np.flatnonzero(np.append(exact, True)[self.of_row])
        return Rows.stacked([self._rows.take(kept), loosened.take(np.flatnonzero(~exact[blocks]))])

    @cached_property
    def _loosened(self) -> tuple[Ints, Rows]:
        """With the block of each. Whatever `z` is, `q <= 9 * (green - z)` says that `q <= 9 * green`."""
        rows, columns = self._rows, self._columns
        is_switch = columns.integer & (np.arange(len(columns.integer)) < self._first)
        own = np.flatnonzero((self.of_row >= 0) & (rows.forms.total(is_switch[rows.forms.columns]) > 0))
        signs = np.repeat([1, -1], [len(own), rows.is_equation[own].sum()])
        forms = rows.forms.take(own := np.concatenate([own, own[rows.is_equation[own]]]))
        factors, stays = forms.coefficients * signs[forms.owners], ~np.isin(forms.columns, self._binaries)
        constants = forms.constants * signs + forms.total(np.minimum(factors, 0) * ~stays)
        forms = Linear.of_entries(forms.owners[stays], forms.columns[stays], factors[stays], constants)
        useful = np.flatnonzero(forms.bounds(columns.lower, columns.upper)[1] > _NOISE)
        return self.of_row[own[useful]], Rows(forms.take(useful), *np.zeros((2, len(useful)), bool))

    def completed(self, values: Floats) -> tuple[Floats, Floats]:
        """The values with the code for each block that fits it best, and by how much its rows are then broken."""
        trial, best = values.copy(), np.zeros(len(self), int)
        least, own = np.full(len(self), np.inf), np.flatnonzero(self.of_row >= 0)
        forms = self._rows.forms.take(own)
        for code in range(2 ** int(self.bits.max(initial=0))):
            trial[self._binaries] = code >> self._bit & 1
            worst = np.zeros(len(self))
            np.maximum.at(worst, self.of_row[own], forms.value(trial))
            best, least = np.where(worst < least, code, best), np.minimum(worst, least)
        trial[self._binaries] = best[self._of_binary] >> self._bit & 1
        return trial, least
