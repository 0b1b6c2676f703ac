"""A program in the forms that the writers and the verifier take. Every number stays exact."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np

from cpfc.algebra.affine import Affine, fraction
from cpfc.algebra.linear import each
from cpfc.algebra.model import Constraint, Model, Type, Variable, binary_names, fresh, split_key
from cpfc.formats.names import for_solvers, renaming
from cpfc.formats.portable import Column, Line, Sheet, is_exact, number, portable, stands_for
from cpfc.language.ranges import as_interval
from cpfc.stamping.program import Program


def _names(program: Program) -> list[str]:
    cpf = program.cpf
    names = binary_names([*cpf.arrays, *cpf.parameters, *([] if cpf.indexed else program.names)], cpf.indexed)
    stem = fresh("weight", {split_key(name)[0] for name in (*program.names, *cpf.parameters)})
    binaries, weights = map(names, count(1)), (f"{stem}[{number}]" for number in count(1))
    added = program.columns.integer[len(program.names) :].tolist()
    return [*program.names, *(next(binaries if whole else weights) for whole in added)]


def model_of(program: Program) -> Model:
    cpf, columns, rows, names = program.cpf, program.columns, program.rows, _names(program)
    variables = []
    for name, low, high, whole in zip(names, columns.lower, columns.upper, columns.integer.tolist(), strict=True):
        type: Type = "real" if not whole else "binary" if low >= 0 and high <= 1 else "integer"
        term = program.terms.get(name)
        meaning = ("" if term == name else "a bound on ") + cpf.terms[term].text if term else ""
        own = cpf.variables.get(name) or Variable(name, "added", type)
        variables.append(Variable(name, own.role, own.type, *as_interval((low, high)), meaning))
    terms = list(zip((names[c] for c in rows.forms.columns), each(fraction, rows.forms.coefficients), strict=True))
    lines = [place.line for place in program.places] + [s.site.place.line for s in program.stamps for _ in s.rows]
    parts = zip(pairwise(rows.forms.starts.tolist()), rows.is_equation, rows.forms.constants, lines, strict=True)
    constraints = (
        Constraint(f"c{n}", Affine(tuple(sorted(terms[a:b])), fraction(rest)), "=" if equal else "<=", f"line {line}")
        for n, ((a, b), equal, rest, line) in enumerate(parts, 1)
    )
    return Model(tuple(variables), tuple(constraints), program.objective)


def _text(value: Any) -> str | bool | None:
    """None for a missing bound, and False for a number that no short decimal is."""
    return None if type(value) is float else is_exact(value) and number(value)


def sheet_of(program: Program, notes: Sequence[str]) -> Sheet:
    """What `portable` gives, but many times quicker. It takes over where a row has to be scaled."""
    columns, rows, objective = program.columns, program.rows, program.objective
    texts = [each(_text, part).tolist() for part in (columns.lower, columns.upper, rows.forms.coefficients)]
    lower, upper, numbers, sides = *texts, each(lambda value: _text(-value), rows.forms.constants).tolist()
    goal = [objective.form.constant, *(c for _, c in objective.form.terms)] if objective else []
    if any(False in own for own in (lower, upper, numbers, sides)) or not all(map(is_exact, goal)):
        return portable(model_of(program), notes)
    originals, own = _names(program), len(program.cpf.variables)
    changes = renaming(originals[:own], for_solvers, originals[own:])
    names = [changes.get(name, name) for name in originals]
    listed = list(map(Column, names, columns.integer.tolist(), lower, upper))
    costs = [(changes.get(name, name), number(c)) for name, c in (objective.form.terms if objective else ())]
    if objective and objective.form.constant:
        listed.append(Column(fresh("constant", names), False, "1", "1"))
        costs.append((listed[-1].name, number(objective.form.constant)))

    def lines() -> Iterator[Line]:
        terms = list(zip(np.array(names, object)[rows.forms.columns].tolist(), numbers, strict=True))
        parts = zip(pairwise(rows.forms.starts.tolist()), rows.is_equation.tolist(), sides, strict=True)
        for position, ((start, end), equation, side) in enumerate(parts, 1):
            yield Line(f"c{position}", terms[start:end], "=" if equation else "<=", side)

    return Sheet([*notes, *stands_for(changes)], bool(objective and objective.maximize), costs, listed, lines())
