"""A MILP solver's guess at where a point of some formulas lies. It steers to a narrow target far better than z3.

A row whose switch is off is loosened by an M. The solver's floats only choose the options and the integers. That leaves
plain rows, whose point is then sought exactly. Nothing follows if the solver finds none.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from fractions import Fraction
from itertools import count
from math import ceil, floor

import numpy as np

from cpfc.algebra.affine import Interval
from cpfc.algebra.backend import Backend, Job
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import TRUE, All, Formula, Some, names_in
from cpfc.algebra.linear import Columns, Linear, Rows
from cpfc.algebra.rows import Row, intervals_in
from cpfc.algebra.switches import ON, Axis, Switched, pins, switched

_FAR = 10**6  # stands for a bound that is missing, or too far for an integer
_MARGIN = 1e-5  # that a strict row keeps, where each real goes from 0 to 1
_ITERATION, _ROWS = 3, 1_500  # steps of a simplex iteration, and the rows that add one more
Terms = list[tuple[int, float]]  # columns with their coefficients


def guessed_rows(
    facts: Sequence[Formula], wanted: Sequence[Formula], integers: Container[str], backend: Backend, budget: Budget
) -> list[Row] | None:
    """Rows that likely have a point. They imply the facts, and at least one of the `wanted` if there are any."""
    known, names = intervals_in(fact for fact in facts if isinstance(fact, Row)), sorted(names_in([*facts, *wanted]))
    axes = {name: _axis(at, known.get(name, (None, None)), name in integers) for at, name in enumerate(names, 1)}
    numbers = count(1 + len(axes))
    wishes = [switched(Some((goal, TRUE)), numbers).choices[0] for goal in wanted]
    whole = switched(All(tuple(facts)), numbers)
    whole = whole._replace(choices=[*whole.choices, *wishes])
    goals, columns = [wish[0].switch for wish in wishes], _columns(axes, integers, next(numbers))
    rows = _rows(whole, goals, axes)
    budget.spend(len(rows))
    cost = np.where(np.isin(np.arange(len(columns.lower)), goals), -1.0, 0.0)
    answer = backend.minimize(Job(columns, rows, cost, 0, 0, manner="first"))
    budget.charge(int(answer.work) * (_ITERATION + len(rows) // _ROWS))
    if answer.values is None:
        return None
    values = answer.values.tolist()
    return [*pins({name: axes[name] for name in names if name in integers}, values), *whole.chosen(values)]


def _axis(column: int, interval: Interval, is_integer: bool) -> Axis:
    low = min(interval[1] or 0, 0) - _FAR if interval[0] is None else interval[0]
    high = max(interval[0] or 0, 0) + _FAR if interval[1] is None else interval[1]
    if is_integer:
        return Axis(column, ceil(low), 1, min(max(0, floor(high) - ceil(low)), 2 * _FAR))
    return Axis(column, low, high - low, 1)


def _columns(axes: Mapping[str, Axis], integers: Container[str], size: int) -> Columns:
    """Those that are no name's are switches."""
    tops, is_whole = np.ones(size), np.ones(size, bool)
    for name, axis in axes.items():
        tops[axis.column], is_whole[axis.column] = axis.top, name in integers
    return Columns(1.0 * (np.arange(size) == ON), tops, is_whole)


def _rows(whole: Switched, goals: Sequence[int], axes: Mapping[str, Axis]) -> Rows:
    every = list(whole.with_options())
    rows = [_form(row, option.switch, axes) for option in every for row in option.rows]
    rows.append([(ON, bool(goals)), *((goal, -1) for goal in goals)])
    equations: list[Terms] = [[*terms] for option in every for terms in option.equations()]
    entries = [(at, column, c) for at, terms in enumerate([*rows, *equations]) for column, c in terms]
    owners, columns, coefficients = map(np.array, zip(*entries, strict=True))
    is_equation = np.arange(len(rows) + len(equations)) >= len(rows)
    forms = Linear.of_entries(owners, columns, coefficients.astype(float), np.zeros(len(is_equation)))
    return Rows(forms, is_equation, np.zeros(len(forms), bool))


def _form(row: Row, switch: int, axes: Mapping[str, Axis]) -> Terms:
    """It must be at most zero."""
    exact = [(axes[name], Fraction(c * axes[name].unit)) for name, c in row.terms]
    room = row.bound - sum(c * axes[name].low for name, c in row.terms)
    scale = max([abs(room) / _FAR, *(abs(c) for _, c in exact)]) or 1
    terms = [(axis.column, float(c / scale)) for axis, c in exact]
    constant = _MARGIN * row.strict - float(room / scale)
    big = max(0, constant + sum(float(c / scale) * axis.top for axis, c in exact if c > 0))
    return [*terms, (ON, constant)] if switch == ON else [*terms, (ON, constant - big), (switch, big)]
