"""Puts a model in the shape that all LP and MPS readers take alike, without changing its feasible set."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from cpfc.algebra.affine import UNIT, Affine
from cpfc.algebra.model import Constraint, Model, Objective, Variable, fresh
from cpfc.algebra.numbers import decimal_scale, is_decimal, round_up, show
from cpfc.errors import InputError
from cpfc.formats.names import for_solvers, renaming

_LARGEST = 10**19  # solvers read 1e20 as infinite
_EXACT_LENGTH = 200


def number(value: Fraction) -> str:
    """The exact decimal, or the nearest float if that would take a whole line."""
    if value.denominator == 1 and abs(value.numerator) <= _LARGEST:
        return str(value.numerator)
    if abs(value) > _LARGEST or not float(value):
        raise InputError("the model has a number that no solver can hold", fix="rescale the units")
    if is_decimal(value) and len(text := show(value)) <= _EXACT_LENGTH:
        return text
    return repr(float(value))


def comments(mark: str, lines: Iterable[str]) -> list[str]:
    """Comment lines that no text can break out of."""
    return [f"{mark} {ascii(line)[1:-1][:250]}".rstrip() for line in lines]


def portable(model: Model, notes: Sequence[str]) -> tuple[Model, list[str]]:
    """The model to write, and the comments for its head."""
    variables, constraints = [], [_in_decimals(constraint) for constraint in model.constraints]
    labels = {constraint.name for constraint in constraints}
    for variable in model.variables:
        low, high = variable.interval
        # A bound such as 1/3 becomes a row, which can be scaled.
        if low is not None and not is_decimal(low):
            name = fresh(f"{variable.name}_lower", labels)
            constraints.append(_in_decimals(Constraint(name, Affine.name(variable.name) - low, ">=")))
            variable = replace(variable, lower=-round_up(-low, 15))
        if high is not None and not is_decimal(high):
            name = fresh(f"{variable.name}_upper", labels)
            constraints.append(_in_decimals(Constraint(name, Affine.name(variable.name) - high, "<=")))
            variable = replace(variable, upper=round_up(high, 15))
        variables.append(variable)
    objective = model.objective or Objective(Affine())
    if objective.form.constant:
        one = Variable(fresh("constant", model.by_name), lower=Fraction(1), upper=Fraction(1))
        variables.append(one)
        form = Affine(objective.form.terms) + Affine.name(one.name) * objective.form.constant
        objective = replace(objective, form=form)
    if not constraints:
        constraints.append(Constraint("always", Affine(), ">="))  # GLPK wants a row
    rows = renaming((constraint.name for constraint in constraints), for_solvers)
    columns = renaming((variable.name for variable in variables), for_solvers)
    constraints = [replace(c, name=rows[c.name]) if c.name in rows else c for c in constraints]
    result = Model(tuple(variables), tuple(constraints), objective)
    told = [f"{new} stands for {old}" for old, new in columns.items() if "[" not in old][:100]
    return result.renamed(columns) if columns else result, [*notes, *told]


def _in_decimals(constraint: Constraint) -> Constraint:
    form = constraint.form
    scale = decimal_scale([form.constant, *(c for _, c in form.terms)])
    return replace(constraint, form=form * scale) if scale != 1 else constraint


def is_plain_binary(variable: Variable) -> bool:
    return variable.is_integer and variable.interval == UNIT
