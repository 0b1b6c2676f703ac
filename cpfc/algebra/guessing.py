"""A MILP solver's guess at where a point of some formulas lies. It steers to a narrow target far better than z3.

Each `or` becomes the hull of its options (Balas): every option has a switch, and a share of each variable that is zero
unless the switch is on. The solver's floats only choose the options and the integers. That leaves plain rows, whose
point is then sought exactly. Nothing follows if the solver finds none.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from cpfc.algebra.affine import Affine, Interval, Number
from cpfc.algebra.backend import Backend, Job
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import TRUE, All, Formula, Some, names_in
from cpfc.algebra.linear import Columns, Floats, Linear, Rows
from cpfc.algebra.rows import Row, equation, intervals_in
from cpfc.progress import seconds_left

_FAR = 10**6  # stands for a bound that is missing, or too far for an integer
_MARGIN = 1e-5  # that a strict row keeps, where each real goes from 0 to 1
_ON = 0  # the column that is always 1
Shares = Mapping[str, int]  # the column of each name


class _Range(NamedTuple):
    """A name is `low + unit * column`, and its column goes from 0 to `top`."""

    low: Number
    unit: Fraction
    top: int


def guessed_rows(
    facts: Sequence[Formula], wanted: Sequence[Formula], integers: Container[str], budget: Budget
) -> list[Row] | None:
    """Rows that likely have a point. They imply the facts, and at least one of the `wanted` if there are any."""
    with Backend("highs", 1, seconds_left()) as backend:
        options = [Some((goal, TRUE)) for goal in wanted]
        milp = _Milp([*facts, *options], integers)
        job = milp.job(options)
        budget.spend(2 * len(job.rows))
        answer = backend.minimize(job)
    if backend.interrupted:
        raise KeyboardInterrupt
    budget.spend(answer.iterations)
    if answer.values is None:
        return None
    return [*milp.pins(answer.values), *milp.chosen(All((*facts, *options)), _ON, answer.values)]


class _Milp:
    def __init__(self, facts: Sequence[Formula], integers: Container[str]) -> None:
        self._integers, self._tops, self._is_whole = integers, [1], [True]
        self._entries, self._is_equation = list[tuple[int, int, float]](), list[bool]()
        self._switches: dict[tuple[Formula, int], list[int]] = {}  # of each `or`, under the switch that asks for it
        known, names = intervals_in(fact for fact in facts if isinstance(fact, Row)), sorted(names_in(facts))
        self._ranges = {name: _range(known.get(name, (None, None)), name in integers) for name in names}
        self._columns = {name: self._column(self._ranges[name].top, name in integers) for name in names}
        self._if_on(All(tuple(facts)), _ON, self._columns)

    def _column(self, top: int, is_whole: bool = False) -> int:
        self._tops.append(top)
        self._is_whole.append(is_whole)
        return len(self._tops) - 1

    def _row(self, terms: Iterable[tuple[int, float]], is_equation: bool = False) -> None:
        self._entries += [(len(self._is_equation), column, coefficient) for column, coefficient in terms]
        self._is_equation.append(is_equation)

    def _if_on(self, formula: Formula, switch: int, shares: Shares) -> None:
        if isinstance(formula, Row):
            self._row(self._scaled(formula, switch, shares))
        elif isinstance(formula, All):
            for part in formula.parts:
                self._if_on(part, switch, shares)
        elif (formula, switch) not in self._switches:
            self._choose(formula, switch, shares)

    def _scaled(self, row: Row, switch: int, shares: Shares) -> list[tuple[int, float]]:
        terms = [(shares[name], c * self._ranges[name].unit) for name, c in row.terms]
        room = row.bound - sum(c * self._ranges[name].low for name, c in row.terms)
        sizes: list[Fraction] = [abs(room) / _FAR, *(abs(c) for _, c in terms)]
        scale = max(sizes) or 1
        return [*((own, float(c / scale)) for own, c in terms), (switch, _MARGIN * row.strict - float(room / scale))]

    def _choose(self, formula: Some, switch: int, shares: Shares) -> None:
        tops = {name: self._ranges[name].top for name in sorted(formula.names)}
        switches = self._switches[formula, switch] = [self._column(1, is_whole=True) for _ in formula.parts]
        split = [{name: self._column(top) for name, top in tops.items()} for _ in formula.parts]
        self._row([(switch, -1), *((own, 1) for own in switches)], is_equation=True)
        for name in tops:
            self._row([(shares[name], -1), *((own[name], 1) for own in split)], is_equation=True)
        for part, on, own in zip(formula.parts, switches, split, strict=True):
            for name, top in tops.items():
                self._row([(own[name], 1), (on, -top)])
            self._if_on(part, on, own)

    def job(self, options: Sequence[Some]) -> Job:
        """It asks for as many of the first options as can be, and for one at least."""
        goals, count = [self._switches[option, _ON][0] for option in options], len(self._tops)
        self._row([(_ON, bool(goals)), *((goal, -1) for goal in goals)])
        owners, columns, coefficients = map(np.array, zip(*self._entries, strict=True))
        forms = Linear.of_entries(owners, columns, coefficients.astype(float), np.zeros(len(self._is_equation)))
        rows = Rows(forms, np.array(self._is_equation), np.zeros(len(forms), bool))
        bounds = Columns(1.0 * (np.arange(count) == _ON), np.array(self._tops, float), np.array(self._is_whole))
        return Job(bounds, rows, np.where(np.isin(np.arange(count), goals), -1.0, 0.0), 0, 0, manner="first")

    def pins(self, values: Floats) -> Iterator[Row]:
        for name, column in self._columns.items():
            if name in self._integers:
                yield from equation(Affine.name(name) - self._ranges[name].low - round(values[column]))

    def chosen(self, formula: Formula, switch: int, values: Floats) -> Iterator[Row]:
        if isinstance(formula, Row):
            yield formula
        elif isinstance(formula, All):
            for part in formula.parts:
                yield from self.chosen(part, switch, values)
        else:
            best = int(values[switches := self._switches[formula, switch]].argmax())
            yield from self.chosen(formula.parts[best], switches[best], values)


def _range(interval: Interval, is_integer: bool) -> _Range:
    low = min(interval[1] or 0, 0) - _FAR if interval[0] is None else interval[0]
    high = max(interval[0] or 0, 0) + _FAR if interval[1] is None else interval[1]
    if is_integer:
        return _Range(ceil(low), Fraction(1), min(max(0, floor(high) - ceil(low)), 2 * _FAR))
    return _Range(low, Fraction(high - low), 1)
