"""Joint hulls: the rules of one stage that share variables, as one choice among cases, with their convex costs inside.

Each 0-1 combination `c` of the rules leaves a polyhedron `A_c x <= b_c`. It gets a weight and a *share* of every
variable (Balas):

    x = sum of x_c      1 = sum of w_c      z = sum of w_c * (z in c)      A_c x_c <= b_c * w_c

With whole `z` one weight is 1, so these rows allow just what the old ones did. An envelope such as `e >= abs(x)` is
among the variables, so a mixture of cases pays `sum of abs(x_c)`, and not just `abs(x)` (Marcucci and Tedrake, 2019).
The numbers are exact for a MIM, and floats for a solver.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from cpfc.algebra.linear import Columns, Ints, Rows
from cpfc.language.stages import Stages
from cpfc.progress import checkpoint
from cpfc.stamping.cases import ONE, Case, Form, Known, Line, cases_of, rising_in
from cpfc.stamping.program import Program

_MAX_BINARIES, _MAX_COLUMNS = 4, 16  # of one hull


class Group(NamedTuple):
    stage: int
    rows: list[int]
    binaries: list[int]


def lines_of(rows: Rows) -> list[Line]:
    forms = rows.forms
    entries = list(zip(forms.columns.tolist(), forms.coefficients.tolist(), strict=True))
    parts = zip(pairwise(forms.starts.tolist()), forms.constants.tolist(), rows.is_equation.tolist(), strict=True)
    return [({**dict(entries[start:end]), ONE: constant}, equal) for (start, end), constant, equal in parts]


def stages_in(program: Program, stages: Stages) -> tuple[Ints, Ints]:
    """The stage of each column and of each row. What the spec does not name goes with the last that it is tied to."""
    forms, named = program.rows.forms, [stages.numbers.get(program.terms.get(n, n), -1) for n in program.names]
    columns = np.array([*named, *[-1] * (len(program.columns.lower) - len(named))], np.int64)
    is_open, rows = columns < 0, np.zeros(len(forms), np.int64)
    for _ in range(3):
        np.maximum.at(rows, forms.owners, columns[forms.columns])
        np.maximum.at(columns, forms.columns[is_open[forms.columns]], rows[forms.owners[is_open[forms.columns]]])
    return np.maximum(columns, 0), rows


def groups_of(program: Program, stages: Stages, lines: Sequence[Line]) -> Iterator[Group]:
    """The rows of a stage that hang together, or if those are too many, each rule alone if it has a cost."""
    names, columns, (own_stage, row_stage) = program.names, program.columns, stages_in(program, stages)
    is_binary = (columns.integer & (columns.lower == 0) & (columns.upper == 1)).tolist()
    is_envelope = [program.terms.get(name, name) != name for name in names] + [False] * (len(is_binary) - len(names))
    is_fit = ((columns.lower != -inf) & (columns.upper != inf)).tolist()
    supports = [[own for own in form if own != ONE] for form, _ in lines]
    mentions: dict[int, list[int]] = {}
    for row in (row for row, own in enumerate(supports) if len(own) <= _MAX_COLUMNS and all(is_fit[c] for c in own)):
        for column in supports[row]:
            mentions.setdefault(column, []).append(row)
    own_stages, row_stages, done = own_stage.tolist(), row_stage.tolist(), set[int]()
    whole = np.bincount(program.rows.forms.columns, minlength=len(is_binary)).tolist()

    def linked(start: int, is_link: Any) -> list[int]:
        rows, seen = [start], {start}
        for row in rows:
            for other in (other for column in supports[row] if is_link(column) for other in mentions[column][:200]):
                if other not in seen and row_stages[other] == row_stages[start] and other not in done:
                    seen.add(other)
                    rows.append(other)
        return rows

    def with_costs(rows: list[int]) -> Group | None:
        stage, used = row_stages[rows[0]], {column for row in rows for column in supports[row]}
        near = {row for column in used if not is_envelope[column] for row in mentions[column][:200]} - set(rows)
        costs = [row for row in near if [is_envelope[c] for c in supports[row] if c not in used] == [True]]
        used.update(column for row in costs for column in supports[row])
        added = [column for column in used if column >= len(names)]
        binaries = sorted(c for c in used if is_binary[c] and (c >= len(names) or own_stages[c] == stage))
        is_whole = all(is_binary[column] and len(mentions[column]) == whole[column] for column in added)
        fits = is_whole and len(binaries) <= _MAX_BINARIES and len(used) - len(binaries) <= _MAX_COLUMNS
        return Group(stage, sorted([*rows, *costs]), binaries) if fits else None

    for column in range(len(names), len(is_binary)):
        checkpoint()
        if column in mentions and (start := mentions[column][0]) not in done:
            own = linked(start, lambda other: other >= len(names))
            group = with_costs(rows := linked(start, lambda _: True))
            if group is None:
                group, rows = with_costs(own), own
                group = group if group and len(group.rows) > len(own) else None
            done.update(rows)
            yield from [group] if group else ()


class Hull(NamedTuple):
    """`shares` has for each case the new column of its weight, under the key `ONE`, and those of its variables."""

    group: Group
    cases: list[Case]
    shares: list[dict[int, int]]
    bounds: list[tuple[Any, Any]]  # of the new columns
    lines: list[Line]


def hull_of(group: Group, cases: list[Case], rising: Container[int], first: int) -> Hull:
    """New columns are numbered from `first`. A `rising` variable need only be at least the sum of its shares."""
    lines, bounds, shares = list[Line](), list[tuple[Any, Any]](), []
    sums: dict[int, Form] = {column: {column: -1} for column in (*group.binaries, *cases[0].bounds, *cases[0].solved)}
    for case in cases:
        share = {own: first + len(bounds) + place for place, own in enumerate((ONE, *case.bounds))}
        shares.append(share)
        bounds += [(0, 1), *((min(low, 0), max(high, 0)) for low, high in case.bounds.values())]
        for column, (low, high) in case.bounds.items():
            sums[column][share[column]] = 1
            lines += [({share[column]: -1, share[ONE]: low}, False)] * bool(low)
            lines += [({share[column]: 1, share[ONE]: -high}, False)] * bool(high and column not in rising)
        lines += [({share[own]: c for own, c in form.items() if c}, False) for form in case.lines]
        for column, value in (
            *case.solved.items(),
            *((z, {ONE: bit}) for z, bit in zip(group.binaries, case.code, strict=True)),
        ):
            sums[column].update({share[own]: c for own, c in value.items() if c})
    whole = {**{share[ONE]: 1 for share in shares}, ONE: -1}
    return Hull(
        group,
        cases,
        shares,
        bounds,
        [(whole, True), *((form, own not in rising) for own, form in sums.items()), *lines],
    )


def hulls_of(program: Program, stages: Stages, columns: Columns, lines: Sequence[Line], noise: float) -> Iterator[Hull]:
    """`columns` and `lines` are the program's, as they are or scaled."""
    order, first = {name: rank for rank, name in enumerate(program.cpf.order)}, len(columns.lower)
    ranks = [order.get(name, -1) for name in program.names] + [-1] * (first - len(program.names))
    known = Known(columns.lower.tolist(), columns.upper.tolist(), ranks)
    for group in groups_of(program, stages, lines):
        rising = rising_in(own := [lines[row] for row in group.rows]) - set(group.binaries)
        if cases := cases_of(own, group.binaries, rising, known, noise):
            yield (hull := hull_of(group, cases, rising, first))
            first += len(hull.bounds)
