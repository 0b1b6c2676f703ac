"""A second opinion on a program, in exact arithmetic. Nearly parallel rows can fool a solver at any scale."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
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


def overruling_inputs(program: Program, is_unbounded: bool) -> dict[str, Fraction] | None:
    """For a larger program that a solver calls infeasible or unbounded: the inputs of a point, if it surely is not.

    Rows are unbounded only if the objective gains along a direction in which none of them rises.
    """
    if _entries(program) > _MANY_ENTRIES:
        return None
    from cpfc.algebra.smt import Smt

    model, budget = model_of(program), Budget(_MANY_STEPS, "a second opinion")
    rows, goal = [*model.bounds, *model.rows], model.objective
    with suppress(UndecidedError):
        if is_unbounded and goal:
            gains = Row.of(Affine(goal.form.terms) * (-1 if goal.maximize else 1), strict=True)
            if Smt([Row(row.terms, 0) for row in rows], ()).find([gains], budget):
                return None
        point = Smt(rows, model.integers).find([], budget)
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
