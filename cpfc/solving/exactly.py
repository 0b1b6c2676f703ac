"""A second opinion on a program, in exact arithmetic. Nearly parallel rows can fool a solver at any scale."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from math import inf
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.rows import Point, Row, equation
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import UndecidedError
from cpfc.stamping.export import model_of
from cpfc.stamping.program import Program

_ENTRIES, _STEPS = 400, 3_000
_MANY_ENTRIES, _MANY_STEPS = 50_000, 30_000


class Opinion(NamedTuple):
    """`bound` is that of the LP relaxation on the objective, or None if it has none."""

    inputs: dict[str, Fraction] | None  # of a point of the rows; None if they have none
    bound: Fraction | None


def _entries(program: Program) -> int:
    return len(program.rows.forms.columns) + len(program.names)


def runs_off(program: Program) -> bool | None:
    """Whether the objective gains along a direction in which no row rises. None if that is too hard to tell.

    Such a direction leaves bounded variables as they are, so most programs need no search.
    """
    goal, columns = program.objective, program.columns
    sign, ends = 1 if goal and goal.maximize else -1, zip(columns.lower, columns.upper, strict=True)
    is_open = {name: (low == -inf, high == inf) for name, (low, high) in zip(program.names, ends, strict=False)}
    if not (goal and any(is_open[name][sign * c > 0] for name, c in goal.form.terms)):
        return False
    if _entries(program) > _MANY_ENTRIES:
        return None
    from cpfc.algebra.smt import Smt

    model, gains = model_of(program), Row.of(Affine(goal.form.terms) * -sign, strict=True)
    directions = Smt([Row(row.terms, 0) for row in (*model.bounds, *model.rows)], ())
    with suppress(UndecidedError):
        return directions.find([gains], Budget(_MANY_STEPS, "a second opinion")) is not None
    return None


def overruling_inputs(program: Program) -> dict[str, Fraction] | None:
    """For a larger program in which a solver has found no optimum: the inputs of a point, if one is found."""
    if _entries(program) > _MANY_ENTRIES:
        return None
    from cpfc.algebra.smt import Smt

    model = model_of(program)
    with suppress(UndecidedError):
        point = Smt([*model.bounds, *model.rows], model.integers).find([], Budget(_MANY_STEPS, "a second opinion"))
        return None if point is None else point.on(program.cpf.free)
    return None


def second_opinion(program: Program) -> Opinion | None:
    """None if the program is too large for one."""
    if _entries(program) > _ENTRIES:
        return None
    model = model_of(program)
    relaxation, goal = Polyhedron.of([*model.bounds, *model.rows]), model.objective
    try:
        point = Search(model.integers, Budget(_STEPS, "a second opinion")).find([], relaxation)
    except UndecidedError:
        return None
    if point is None:
        return Opinion(None, None)
    form = goal.form if goal else Affine()
    uphill = Row.of(form if goal and goal.maximize else -form).terms

    def best(polyhedron: Polyhedron) -> Point | None:
        optimum = polyhedron.maximize(uphill)
        return None if optimum.value is None else optimum.at.point

    corner = best(relaxation)
    held = (row for name in sorted(model.integers) for row in equation(Affine.name(name) - point.at(name)))
    inputs = (best(relaxation.add(held)) or point).on(program.cpf.free)
    return Opinion(inputs, None if corner is None else form.value(corner.on(form.names)))
