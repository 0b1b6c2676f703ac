"""Whether a MIM's objective is the spec's.

With added variables the two need not look alike. They agree if, for every value `v`, the points at which the
spec's objective is no worse than `v` are those at which the MIM's can be. That takes a requirement and a row.
"""

from __future__ import annotations

from dataclasses import replace

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Constraint, Model, Objective, Variable, fresh
from cpfc.errors import Place
from cpfc.language.cpf import Comparison, Cpf, Requirement, Site
from cpfc.proof.claims import Pairing


def _cost(objective: Objective) -> Affine:
    return -objective.form if objective.maximize else objective.form


def plainly_agree(pairing: Pairing) -> bool:
    """True if either has none, or they are one form once the MIM's own variables are put in from its equations."""
    ours, model = pairing.theory.objective, pairing.model
    if ours is None or model.objective is None:
        return True
    difference = _cost(ours) - _cost(model.objective)
    for constraint in (c for c in model.constraints if c.sense == "=" and c.when is None):
        for name in [n for n in constraint.form.names if n in pairing.hidden and difference[n]][:1]:
            difference = difference.substitute({name: constraint.form.solve_for(name)})
    fixed = {v.name: Affine.number(v.lower) for v in model.variables if v.lower is not None and v.lower == v.upper}
    return difference.substitute(fixed) == Affine()


def with_objectives(cpf: Cpf, model: Model) -> tuple[Cpf, Model]:
    assert cpf.objective and model.objective
    value = Variable(fresh("objective", {*cpf.variables, *model.by_name}), "input")
    limit, site = _cost(Objective(Affine.name(value.name), cpf.objective.maximize)), Site(Place(cpf.source.file))
    requirement = Requirement(Comparison(_cost(cpf.objective) - limit, "<=", site), site)
    row = Constraint(fresh("objective", {c.name for c in model.constraints}), _cost(model.objective) - limit, "<=")
    variables = {**cpf.variables, value.name: value}
    return (
        replace(cpf, variables=variables, requirements=(*cpf.requirements, requirement), objective=None),
        Model((*model.variables, value), (*model.constraints, row)),
    )
