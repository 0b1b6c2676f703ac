"""A fault of a restated or renamed MIM may be the fault of that guess. It counts once the MIM as written has it too."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, fixed
from cpfc.algebra.model import Model
from cpfc.algebra.rows import Point
from cpfc.errors import UndecidedError
from cpfc.language.evaluate import allows
from cpfc.logic.theory import Theory
from cpfc.proof.verifier import Counterexample

_STEPS = 30_000
Faults = tuple[Counterexample | None, Counterexample | None]  # a point that is admitted, and one that is cut off


def point_of(facts: Sequence[Formula], integers: frozenset[str]) -> Point | None:
    """By z3, since cpfc's own search would go through all combinations of a long sum."""
    from cpfc.algebra.smt import Smt

    return Smt(facts, integers).find([], Budget(_STEPS, "a total"))


def real_faults(theory: Theory, model: Model, admits: Counterexample | None, cuts: Counterexample | None) -> Faults:
    """A second value on a threshold is none."""

    def is_refused(fault: Counterexample, facts: Sequence[Formula], integers: frozenset[str]) -> bool:
        at = Point.of({name: fault.point[name] for name in theory.cpf.variables})
        with suppress(UndecidedError):
            return point_of([fixed(fact, at) for fact in facts], integers) is None
        return False

    closures = [*(statement.closure for statement in theory.statements), *theory.bounds(theory.cpf.variables)]
    if admits and (allows(theory.cpf, admits.point) or not is_refused(admits, closures, theory.integers)):
        admits = None
    if cuts and not (allows(theory.cpf, cuts.point) and is_refused(cuts, model.facts, model.integers)):
        cuts = None
    return admits, cuts
