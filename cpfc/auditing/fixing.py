"""The model that `--fix` writes. Each step keeps the feasible set of the one before.

A row with a smaller M holds at every feasible point and implies the old one, so any old row may be replaced by it.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Literal

from cpfc.algebra.budget import Budget
from cpfc.algebra.model import Constraint, Model
from cpfc.auditing import implied
from cpfc.auditing.relaxation import Relaxation
from cpfc.auditing.survey import Survey
from cpfc.auditing.system import Line, Proof, System
from cpfc.progress import checkpoint

Goal = Literal["tight", "small"]
_ONE_LP = "max_deterministic_time: 1.5"  # in GLOP's own count of its work
Changes = Mapping[str, Constraint | None]


def _model(system: System, lines: Mapping[int, Line], gone: Collection[int], changes: Changes) -> Model:
    rows = []
    for row, old in enumerate(system.model.constraints):
        is_same = row not in lines or lines[row] is system.lines[row]
        new = changes.get(old.name, None if row in gone else old if is_same else system.constraint_of(row, lines[row]))
        rows += [new] if new else []
    return replace(system.model, constraints=tuple(rows))


def _numbers(system: System, names: Collection[str]) -> list[int]:
    return [row for row, constraint in enumerate(system.model.constraints) if constraint.name in names]


def smallest_model(system: System, lines: Mapping[int, Line], survey: Survey, proofs: Mapping[int, Proof]) -> Model:
    """Without all the rows that can go, whatever that does to the LP relaxation."""
    changes = survey.reduced(linear=False)
    return _model(system, lines, implied.together(proofs, _numbers(system, changes)), changes)


def tightest_model(
    system: System,
    lines: Mapping[int, Line],
    survey: Survey,
    proofs: Mapping[int, Proof],
    spare: Sequence[int],
    binaries: Mapping[str, int],
    budget: Budget,
) -> Model:
    """Only rows go that the LP relaxation of the others implies. One whose M has shrunk must be proved so again."""
    changes = survey.reduced(linear=True)
    linear = {row: proof for row, proof in proofs.items() if proof.is_linear and lines[row] is system.lines[row]}
    gone = implied.together(linear, _numbers(system, changes))
    wanted = [row for row in reversed(spare) if row in lines and row not in gone]
    staying = {row: line for row, line in lines.items() if row not in gone}
    gone |= {row for row, proof in implied.by_lp(system, staying, wanted, budget, drops=True) if proof}
    model = _model(system, lines, gone, changes)
    pinned = {name: Fraction(value) for name, value in binaries.items()}
    variables = (
        replace(v, lower=pinned[v.name], upper=pinned[v.name]) if v.name in pinned else v for v in model.variables
    )
    return replace(model, variables=tuple(variables))


def lp_bound(system: System) -> float | None:
    """None if there is no objective, or no optimum within the budget."""
    if (objective := system.model.objective) is None or len(system.lines) < len(system.model.constraints):
        return None
    sign = 1 if objective.maximize else -1
    terms = {system.index[name]: sign * c for name, c in objective.form.terms}
    lp = Relaxation(system, system.lines, Budget(10**18, "the LP bound"), columns=terms)
    lp.cold(_ONE_LP)
    answer = lp.most(terms)
    checkpoint()
    return (
        float(f"{sign * answer.value + float(objective.form.constant):.12g}") + 0.0
        if answer.status == "optimal"
        else None
    )
