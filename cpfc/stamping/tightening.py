"""The MIM of `--goal tight` for a model with stages: its rows, with proved joint hulls in place of those they cover."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Constraint, Model, Variable, fresh, split_key
from cpfc.language.stages import Stages
from cpfc.progress import counting
from cpfc.proof.hulls import prove_alike
from cpfc.stamping.cases import ONE
from cpfc.stamping.export import model_of
from cpfc.stamping.hulls import Hull, hulls_of, lines_of
from cpfc.stamping.program import Program


class Tightened(NamedTuple):
    model: Model
    hulls: int


def _variables(hull: Hull, names: list[str], stem: str, number: int) -> list[Variable]:
    meanings = [
        f"1 in case {case} of hull {number}" if own == ONE else f"{names[own]} in case {case}, else 0"
        for case, share in enumerate(hull.shares, 1)
        for own in share
    ]
    parts = enumerate(zip(hull.bounds, meanings, strict=True), 1)
    return [
        Variable(f"{stem}[{number},{n}]", "added", "real", Fraction(low), Fraction(high), text)
        for n, ((low, high), text) in parts
    ]


def _prove(hull: Hull, model: Model, names: list[str], added: list[Variable], rows: list[Constraint]) -> None:
    old = [model.constraints[row] for row in hull.group.rows]
    used = sorted({name for row in (*old, *rows) for name in row.names} & model.by_name.keys())
    nothing = dict.fromkeys((variable.name for variable in added), Affine())
    witnesses = {
        case.code: nothing
        | {names[new]: Affine.number(1) if own == ONE else Affine.name(names[own]) for own, new in share.items()}
        for case, share in zip(hull.cases, hull.shares, strict=True)
    }
    prove_alike(
        [row for constraint in old for row in constraint.rows],
        [*(row for own in rows for row in own.rows), *(row for own in added for row in own.rows)],
        [row for name in used for row in model.by_name[name].rows],
        [names[column] for column in hull.group.binaries],
        {names[share[ONE]] for share in hull.shares},
        witnesses,
    )


def tightened(program: Program, stages: Stages) -> Tightened:
    model, hulls = model_of(program), list(hulls_of(program, stages, program.columns, lines_of(program.rows), 0))
    names = list(model.by_name)
    stem = fresh("share", {split_key(name)[0] for name in (*names, *program.cpf.parameters)})
    variables, constraints, covered = list(model.variables), list[Constraint](), set[int]()
    for number, hull in enumerate(counting(hulls, "proving the joint hulls"), 1):
        added, rows = _variables(hull, names, stem, number), []
        names += [variable.name for variable in added]
        source = ", ".join(dict.fromkeys(model.constraints[row].source for row in hull.group.rows))
        for place, (form, is_equation) in enumerate(hull.lines, 1):
            own = Affine.of({names[column]: c for column, c in form.items() if column != ONE}, form.get(ONE, 0))
            rows.append(Constraint(f"h{number}_{place}", own, "=" if is_equation else "<=", source))
        _prove(hull, model, names, added, rows)
        variables += added
        constraints += rows
        covered.update(hull.group.rows)
    kept = (constraint for row, constraint in enumerate(model.constraints) if row not in covered)
    return Tightened(replace(model, variables=tuple(variables), constraints=(*kept, *constraints)), len(hulls))
