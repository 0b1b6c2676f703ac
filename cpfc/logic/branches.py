"""The branches of a statement: its regions, or for a rounding its steps."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Some, conjuncts
from cpfc.algebra.rows import Row, equation
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.language.cpf import ALWAYS, reach
from cpfc.language.ranges import Spans
from cpfc.logic.checks import span_rows
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement, Theory

_MAX_STEPS = 16  # of a rounding; of more, only the first and the last count
_SHORT = 8  # names of a statement, and branches


def has_branches(statement: Statement) -> bool:
    return any(isinstance(part, Some) or (isinstance(part, Row) and part.strict) for part in conjuncts(statement.cases))


def has_conditions(theory: Theory, statement: Statement) -> bool:
    """False if its regions only come from the likes of `min` and tables, so that it has no jump between them."""
    cpf, name = theory.cpf, statement.defines
    if name is None or any(rule.premise is not ALWAYS for rule in cpf.rules.get(name, ())):
        return True
    own = cpf.terms[name].names if name in cpf.terms else [n for rule in cpf.rules.get(name, ()) for n in rule.names]
    terms = (cpf.terms.get(inner) for inner in (name, *reach(own, cpf.terms, theory.variables)))
    return any(term and (term.conditions or term.edge) for term in terms)


def branches_of(theory: Theory, statement: Statement, spans: Spans, budget: Budget) -> list[list[Row]]:
    """Some of them may be empty."""
    names = sorted(statement.names)
    budget.spend(len(names) // 5)
    # In many variables, the LPs would cost more than the empty regions do.
    domain = [*theory.bounds(names), *span_rows(names, spans)] if len(names) <= 4 * _SHORT else []
    found = list(regions(statement.cases, Polyhedron.of(domain), Search(theory.integers, budget)))
    if (term := theory.cpf.terms.get(name := statement.defines or "")) and term.edge:
        low, high = spans[name]
        steps = range(low, high + 1) if high - low < _MAX_STEPS else [end for end in (low, high) if abs(end) < inf]
        return [*found, *(list(equation(Affine.name(name) - step)) for step in steps)]
    return found


def common_rows(statement: Statement, branches: Sequence[Sequence[Row]]) -> list[Row]:
    """Such as `y <= a` for `y = min(a, b)`. Without them, a search along a chain of `min`s tries every combination."""
    if not 1 < len(branches) <= _SHORT or len(statement.names) > _SHORT:
        return []
    own = dict.fromkeys(row for rows in branches for row in rows if statement.defines in row.names)
    pieces = [Polyhedron.of(rows) for rows in branches]
    return [row for row in own if all(row in piece.rows or piece.implies(row) for piece in pieces)]
