"""A MIM's rows, gathered by the *hidden* variables that they share: those that the spec does not have."""

from __future__ import annotations

from typing import NamedTuple

from cpfc.algebra.formula import Formula, names_in
from cpfc.algebra.model import Model, linked


class Block(NamedTuple):
    """Rows, with the hidden variables that no block before it has. A layer (`layers.py`) also has a `preference`."""

    rows: tuple[Formula, ...]
    hidden: tuple[str, ...]
    preference: tuple[Formula, ...] = ()


def blocks_of(model: Model, hidden: frozenset[str]) -> list[Block]:
    groups = [constraint.facts for constraint in model.constraints]
    groups += [v.rows for v in model.variables if v.name in hidden and v.rows]
    components = linked(names_in(rows) & hidden for rows in groups)
    gathered = (tuple(row for index in component for row in groups[index]) for component in components)
    return [Block(rows, tuple(sorted(names_in(rows) & hidden))) for rows in gathered]
