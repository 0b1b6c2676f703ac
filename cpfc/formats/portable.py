"""Puts a model in the shape that all LP and MPS readers take alike, without changing its feasible set."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Constraint, Model, Objective, Variable, fresh
from cpfc.algebra.numbers import decimal_scale, is_decimal, round_up, show
from cpfc.errors import InputError
from cpfc.formats.names import for_solvers, renaming

_LARGEST = 10**19  # solvers read 1e20 as infinite
_EXACT_LENGTH = 200
_ROUNDED = (
    f"numbers of over {_EXACT_LENGTH} digits are the nearest float here; only .mim and JSON files have them whole"
)


class Column(NamedTuple):
    name: str
    is_integer: bool
    lower: str | None
    upper: str | None

    @property
    def is_binary(self) -> bool:
        return self[1:] == (True, "0", "1")


class Line(NamedTuple):
    name: str
    terms: list[tuple[str, str]]
    sense: str
    rhs: str
    when: tuple[str, int] | None = None
    width: str | None = None  # of a range, below the right-hand side


class Sheet(NamedTuple):
    """A model in which every name is safe and every number is text. Its rows are read once."""

    notes: Sequence[str]
    maximize: bool
    objective: list[tuple[str, str]]
    columns: Sequence[Column]
    rows: Iterable[Line]
    goal: str = "obj"  # the name of the objective


def number(value: Fraction | int) -> str:
    """The exact decimal, or the nearest float if that would take a whole line."""
    if value.denominator == 1 and abs(value.numerator) <= _LARGEST:
        return str(value.numerator)
    if not -_LARGEST <= value <= _LARGEST or not float(value):
        raise InputError("the model has a number that no solver can hold", fix="rescale the units")
    if is_decimal(value) and len(text := show(value)) <= _EXACT_LENGTH:
        return text
    return repr(float(value))


def is_exact(value: Fraction | int) -> bool:
    """Whether `number` writes it as it is."""
    return is_decimal(value) and (value.denominator <= _LARGEST or len(show(value)) <= _EXACT_LENGTH)


def comments(mark: str, lines: Iterable[str]) -> list[str]:
    """Comment lines that no text can break out of."""
    return [f"{mark} {ascii(line)[1:-1][:250]}".rstrip() for line in lines]


def stands_for(changes: Mapping[str, str]) -> list[str]:
    stems: dict[str, str] = {}
    for old, new in changes.items():
        stem, bracket, index = old.partition("[")
        is_element = bracket and new.partition("(")[2] == index.replace("-", "_").replace("]", ")")
        stems |= {stem: new.partition("(")[0]} if is_element else {old: new}
    return [f"{new} stands for {old}" for old, new in stems.items() if new != old][:100]


def portable(
    model: Model,
    notes: Sequence[str],
    style: Callable[[str], str] = for_solvers,
    widths: Mapping[str, Fraction] | None = None,
) -> Sheet:
    """`widths` makes ranges of some rows."""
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
    part = Affine(tuple(term for term in objective.form.terms if not is_decimal(term[1])), objective.form.constant)
    if part.terms or not is_decimal(part.constant):
        # An objective cannot be scaled, but a row that defines this part of it can.
        variables.append(Variable(fresh("cost", {*model.by_name, "constant"})))
        row = Constraint(fresh("cost", labels), part - Affine.name(variables[-1].name), "=")
        constraints.append(_in_decimals(row))
        objective = replace(objective, form=objective.form - row.form)
    if objective.form.constant:
        one = Variable(fresh("constant", model.by_name), lower=Fraction(1), upper=Fraction(1))
        variables.append(one)
        form = Affine(objective.form.terms) + Affine.name(one.name) * objective.form.constant
        objective = replace(objective, form=form)
    rows = renaming((constraint.name for constraint in constraints), style)
    own, added = ([v.name for v in variables if (v.role == "added") == flag] for flag in (False, True))
    names = renaming(own, style, added)

    def terms(form: Affine) -> list[tuple[str, str]]:
        return [(names.get(name, name), number(coefficient)) for name, coefficient in form.terms]

    def end(bound: Fraction | None) -> str | None:
        return None if bound is None else number(bound)

    forms = [objective.form, *(constraint.form for constraint in constraints)]
    is_rounded = not all(is_exact(c) for form in forms for _, c in (("", form.constant), *form.terms))
    return Sheet(
        [*notes, *[_ROUNDED] * is_rounded, *stands_for(names)],
        objective.maximize,
        terms(objective.form),
        [Column(names.get(v.name, v.name), v.is_integer, end(v.lower), end(v.upper)) for v in variables],
        [
            Line(
                rows.get(c.name, c.name),
                terms(c.form),
                c.sense,
                number(c.rhs),
                c.when and (names.get(c.when[0], c.when[0]), c.when[1]),
                number(widths[c.name]) if widths and c.name in widths else None,
            )
            for c in constraints
        ],
        fresh(style(objective.name) if objective.name else "obj", {rows.get(c.name, c.name) for c in constraints}),
    )


def _in_decimals(constraint: Constraint) -> Constraint:
    form = constraint.form
    scale = decimal_scale([form.constant, *(c for _, c in form.terms)])
    return replace(constraint, form=form * scale) if scale != 1 else constraint
