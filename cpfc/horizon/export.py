"""A whole program in the forms that the writers take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count, pairwise

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Constraint, Model, Objective, Role, Variable, fresh
from cpfc.formats.names import for_solvers, renaming
from cpfc.formats.portable import Column, Line, Sheet
from cpfc.horizon.program import Program
from cpfc.instances.parametric import Floats


def _texts(values: Floats) -> list[str]:
    distinct, positions = np.unique(values + 0.0, return_inverse=True)
    texts = np.array([repr(value).removesuffix(".0") for value in distinct.tolist()], object)
    result: list[str] = texts[positions].tolist()
    return result


def _added_names(program: Program, taken: set[str]) -> list[str]:
    """`z` for the added binaries, and `w` for terms."""
    binary = np.zeros(len(program.cost), bool)
    for family in program.families:
        binary[family.first_binary : family.first_binary + family.found.binaries.sum()] = True
    stems, numbers = [fresh(stem, taken) for stem in "wz"], [count(1), count(1)]
    return [f"{stems[flag]}[{next(numbers[flag])}]" for flag in binary[program.system.declared :].tolist()]


def sheet_of(program: Program, notes: Sequence[str]) -> Sheet:
    system, columns, rows = program.system, program.columns, program.rows
    stems = renaming((array.name for array in system.arrays), for_solvers)
    names = [stems.get(a.name, a.name) + name[len(a.name) :] for a in system.arrays for name in a.names()]
    taken = {*stems.values(), *(array.name for array in system.arrays)}
    names = [
        name.replace("[", "(").replace("]", ")").replace("-", "_") for name in names + _added_names(program, taken)
    ]
    ends = ([None if "inf" in text else text for text in _texts(end)] for end in (columns.lower, columns.upper))
    listed = list(map(Column, names, columns.integer.tolist(), *ends))
    objective = [(names[column], text) for column, text in enumerate(_texts(program.cost)) if text != "0"]
    if system.objective.constant:
        listed.append(Column(fresh("constant", taken), False, "1", "1"))
        objective.append((listed[-1].name, _texts(np.array([float(system.objective.constant)]))[0]))

    def lines() -> Iterator[Line]:
        used, numbers = np.array(names, object)[rows.forms.columns].tolist(), _texts(rows.forms.coefficients)
        spans = zip(pairwise(rows.forms.starts.tolist()), rows.is_equation.tolist(), _texts(rows.upper), strict=True)
        for number, ((start, end), equation, rhs) in enumerate(spans, 1):
            terms = list(zip(used[start:end], numbers[start:end], strict=True))
            yield Line(f"c{number}", terms, "=" if equation else "<=", rhs)

    told = [f"{new} stands for {old}" for old, new in stems.items()]
    return Sheet([*notes, *told], system.maximize, objective, listed, lines())


def model_of(program: Program) -> Model:
    """Each float becomes the decimal that it prints as."""
    system, columns, rows = program.system, program.columns, program.rows
    names = system.names() + _added_names(program, {array.name for array in system.arrays})
    roles: list[Role] = [array.role for array in system.arrays for _ in array.columns]
    variables = []
    for column, (name, low, high) in enumerate(zip(names, _texts(columns.lower), _texts(columns.upper), strict=True)):
        binary = float(low) >= 0 and float(high) <= 1
        ends = [None if "inf" in end else Fraction(end) for end in (low, high)]
        role = roles[column] if column < len(roles) else "added"
        variables.append(
            Variable(
                name,
                role,
                "real" if not columns.integer[column] else "binary" if binary else "integer",
                ends[0],
                ends[1],
            )
        )
    terms = list(
        zip(
            (names[c] for c in rows.forms.columns.tolist()), map(Fraction, _texts(rows.forms.coefficients)), strict=True
        )
    )
    spans = zip(pairwise(rows.forms.starts.tolist()), rows.is_equation.tolist(), _texts(rows.upper), strict=True)
    constraints = (
        Constraint(f"c{number}", Affine.of(dict(terms[start:end]), -Fraction(rhs)), "=" if equation else "<=")
        for number, ((start, end), equation, rhs) in enumerate(spans, 1)
    )
    goal = Affine.of({names[column]: c for column, c in system.objective.terms}, system.objective.constant)
    return Model(tuple(variables), tuple(constraints), Objective(goal, system.maximize) if goal != Affine() else None)
