"""Step 3: the truth-value combinations that can really occur, each a polyhedron."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from cpfc.algebra.formula import Formula, Some, conjuncts
from cpfc.algebra.rows import Row, tightest
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron


class _Path(NamedTuple):
    chosen: tuple[Row, ...]
    new_ground: Polyhedron  # the chosen rows, less what earlier branches cover
    pending: tuple[Some, ...]


def regions(formula: Formula, domain: Polyhedron, search: Search) -> Iterator[list[Row]]:
    """Conjunctions of the formula's rows that cover it within the domain, none of them empty.

    The search is depth first and drops a branch as soon as its rows are.
    """
    stack = [(_Path((), domain, ()), formula, list[Row]())]
    while stack:
        path, option, denied = stack.pop()
        search.budget.spend()
        rows = [part for part in conjuncts(option) if isinstance(part, Row)]
        ground = path.new_ground.add([*denied, *rows])
        if ground.empty:
            continue
        pending = (*(part for part in conjuncts(option) if isinstance(part, Some)), *path.pending)
        chosen = (*path.chosen, *rows)
        if not pending:
            if search.find([], ground) is not None:
                yield tightest(chosen)
            continue
        below, options = _Path(chosen, ground, pending[1:]), pending[0].parts
        implied = [o for o in options if isinstance(o, Row) and o.holds(ground.point) and ground.implies(o)]
        children, denied = [], []
        for option in implied[:1] or options:
            children.append((below, option, denied))
            if isinstance(option, Row):
                denied = [*denied, option.negated(search.integers)]
        stack += reversed(children)
