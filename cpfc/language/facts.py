"""The linear facts that a condition gives away, and those under which a rule or an `if` takes each of its values."""

from __future__ import annotations

from collections.abc import Iterator

from cpfc.algebra.affine import Affine
from cpfc.language.cpf import ALWAYS, Comparison, Condition, Cpf

Fact = tuple[Affine, bool]  # the form is at most zero, or below it if the flag is set
_SIDES = {"<": (1,), "<=": (1,), "=": (1, -1), "!=": (), ">=": (-1,), ">": (-1,)}
_OPPOSITES = {"<": ">=", "<=": ">", "=": "!=", "!=": "=", ">=": "<", ">": "<="}
_PARTS, _DEPTH = 8, 3  # of a condition, that are looked at


def facts_of(condition: Condition, holds: bool = True, depth: int = _DEPTH) -> Iterator[Fact]:
    """Rows that follow from the condition, or from its failing."""
    if isinstance(condition, Comparison):
        relation = condition.relation if holds else _OPPOSITES[condition.relation]
        for sign in _SIDES[relation]:
            yield condition.difference if sign > 0 else -condition.difference, relation in ("<", ">")
    elif condition.operator == "not":
        yield from facts_of(condition.parts[0], not holds, depth)
    elif depth and (condition.operator == "and") == holds:
        for part in condition.parts[-_PARTS:]:
            yield from facts_of(part, holds, depth - 1)


def guarded_values(cpf: Cpf, name: str) -> list[tuple[list[Fact], Affine]]:
    """Each value of an output or an `if`, with some of what must hold where it is taken."""
    if (term := cpf.terms.get(name)) is None:
        return [
            ([] if rule.premise is ALWAYS else list(facts_of(rule.premise)), rule.value) for rule in cpf.rules[name]
        ]
    tests = (ALWAYS, *term.conditions, ALWAYS)
    return [
        ([*(facts_of(tests[at], False) if at else ()), *facts_of(tests[at + 1])], value)
        for at, value in enumerate(term.values)
    ]
