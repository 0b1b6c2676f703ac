"""A scaled program with the joint hulls of its stages in place of their rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cpfc.algebra.linear import Columns, Floats, Ints, Linear, Rows
from cpfc.language.stages import Stages
from cpfc.memory import collector_paused
from cpfc.solving.scaling import Scaled
from cpfc.stamping.cases import ONE
from cpfc.stamping.hulls import hulls_of, lines_of, stages_in
from cpfc.stamping.program import Program

_NOISE = 1e-11  # relative, in floats


@dataclass(frozen=True)
class Lifted:
    """Its first columns are the program's. It has `count` stages."""

    columns: Columns
    rows: Rows
    cost: Floats
    offset: float
    column_stages: Ints
    row_stages: Ints
    count: int
    hulls: int


@collector_paused()
def lifted(program: Program, scaled: Scaled, stages: Stages) -> Lifted:
    (column_stages, row_stages), kept = stages_in(program, stages), np.ones(len(scaled.rows), bool)
    bounds: list[tuple[float, float]] = []
    entries: list[tuple[int, float]] = []
    owners, equations = list[int](), list[bool]()
    of_columns, of_rows, count = list[int](), list[int](), 0
    for hull in hulls_of(program, stages, scaled.columns, lines_of(scaled.rows), _NOISE):
        kept[hull.group.rows], count = False, count + 1
        for form, is_equation in hull.lines:
            owners += [len(equations)] * len(form)
            entries += form.items()
            equations.append(is_equation)
        bounds += hull.bounds
        of_columns += [hull.group.stage] * len(hull.bounds)
        of_rows += [hull.group.stage] * len(hull.lines)
    (columns, values), rows = np.array(entries, np.float64).reshape(-1, 2).T, np.array(owners, np.int64)
    is_term = columns != ONE
    constants = np.bincount(rows[~is_term], values[~is_term], len(equations)).astype(np.float64)
    forms = Linear.of_entries(rows[is_term], columns[is_term].astype(np.int64), values[is_term], constants)
    lower, upper = np.array(bounds, np.float64).reshape(-1, 2).T
    return Lifted(
        Columns.stacked([scaled.columns, Columns(lower, upper, np.zeros(len(lower), bool))]),
        Rows.stacked(
            [scaled.rows.take(np.flatnonzero(kept)), Rows(forms, np.array(equations, bool), np.zeros(len(forms), bool))]
        ),
        np.append(scaled.cost, np.zeros(len(lower))),
        scaled.offset,
        np.append(column_stages, np.array(of_columns, np.int64)),
        np.append(row_stages[kept], np.array(of_rows, np.int64)),
        len(stages.stages),
        count,
    )
