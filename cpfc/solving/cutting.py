"""A stretch of stages as a program of its own, a *window*.

A variable that rows on both sides of a cut mention gets a copy on each. The cut's *prices* split its cost: the
earlier copy costs the price, and the later one the rest. The costs still add up to the objective where the copies
agree, so whatever the prices, the windows' optima add up to a bound. A row that spans much of the horizon is not
cut, but goes into the costs with its dual, which keeps that bound too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpfc.algebra.linear import Columns, Flags, Floats, Ints, Rows
from cpfc.solving.lifting import Lifted

_SPAN = 60  # stages of a row that is not cut
Span = tuple[int, int]  # the first stage, and the one after the last
Prices = Mapping[int, Floats]  # by the stage after each cut, for the columns that it shares


class Window(NamedTuple):
    """`own` are its columns among the model's, and `places` its rows among the cutter's."""

    span: Span
    own: Ints
    places: Ints
    columns: Columns
    rows: Rows
    cost: Floats


class Cutter:
    def __init__(self, model: Lifted) -> None:
        self.model, forms, size = model, model.rows.forms, len(model.cost)
        self.cost, self.offset = model.cost, model.offset
        is_fixed, earliest = model.columns.lower == model.columns.upper, np.full(len(forms), model.count)
        np.minimum.at(earliest, forms.owners, np.where(is_fixed, model.count, model.column_stages)[forms.columns])
        self.is_long: Flags = model.row_stages - earliest > _SPAN
        self.order = np.flatnonzero(~self.is_long)[np.argsort(model.row_stages[~self.is_long], kind="stable")]
        self.rows, self._stages = model.rows.take(self.order), model.row_stages[self.order]
        self.first, self.last, forms = np.full(size, model.count), np.full(size, -1), self.rows.forms
        np.minimum.at(self.first, forms.columns, self._stages[forms.owners])
        np.maximum.at(self.last, forms.columns, self._stages[forms.owners])
        idle = self.last < 0
        self.first[idle] = self.last[idle] = model.column_stages[idle]
        self._lasting = np.flatnonzero(self.first < self.last)
        self._by_first = np.argsort(self.first, kind="stable")
        self._firsts = self.first[self._by_first]

    def price_long_rows(self, duals: Floats) -> None:
        """`duals` are those of all the model's rows. That of an inequality must not be above zero."""
        rows = self.model.rows.take(np.flatnonzero(self.is_long))
        own, forms = np.where(rows.is_equation, duals[self.is_long], np.minimum(duals[self.is_long], 0)), rows.forms
        self.cost = self.model.cost - np.bincount(forms.columns, own[forms.owners] * forms.coefficients, len(self.cost))
        self.offset = self.model.offset - float(own @ forms.constants)

    def shared(self, cut: int) -> Ints:
        return np.asarray(self._lasting[(self.first[self._lasting] < cut) & (self.last[self._lasting] >= cut)])

    def across(self, weights: Floats) -> Floats:
        """For each cut, the sum over the columns that it shares."""
        count = self.model.count + 1
        return np.cumsum(np.bincount(self.first + 1, weights, count) - np.bincount(self.last + 1, weights, count))

    def window(self, span: Span, prices: Prices) -> Window:
        """Without prices at an end, the copies there cost nothing."""
        places, all_columns = np.arange(*np.searchsorted(self._stages, span)), self.model.columns
        own = np.union1d(self.shared(span[0]), self._by_first[slice(*np.searchsorted(self._firsts, span))])
        rows, cost = self.rows.take(places), self.cost[own]
        before, after = (np.searchsorted(own, self.shared(cut)) for cut in span)
        cost[after] = prices.get(span[1], 0.0)
        cost[before] -= prices.get(span[0], cost[before])
        columns = Columns(all_columns.lower[own], all_columns.upper[own], all_columns.integer[own])
        forms = replace(rows.forms, columns=np.searchsorted(own, rows.forms.columns))
        return Window(span, own, places, columns, replace(rows, forms=forms), cost)

    def prices(self, window: Window, duals: Floats, cut: int, prices: Prices) -> Floats:
        """From the duals of an LP over the window: what the rows before the cut pay, and half the reduced cost."""
        forms, shared = window.rows.forms, self.shared(cut)
        entries = np.flatnonzero(np.isin(forms.columns, at := np.searchsorted(window.own, shared)))
        rows = np.searchsorted(forms.starts, entries, "right") - 1
        worth, which = duals[rows] * forms.coefficients[entries], np.searchsorted(at, forms.columns[entries])
        early = np.bincount(which, worth * (self._stages[window.places[rows]] < cut), len(at))
        reduced = window.cost[at] - np.bincount(which, worth, len(at))
        earlier = dict(zip(self.shared(window.span[0]).tolist(), prices.get(window.span[0], ()), strict=False))
        return np.asarray(early + reduced / 2 + [earlier.get(column, 0.0) for column in shared.tolist()])
