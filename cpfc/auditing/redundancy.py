"""Rows that can go: alone, together, or in exchange for one equation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.cover import hitting_set, members
from cpfc.algebra.display import reading_order, tamed
from cpfc.algebra.formula import All, negate
from cpfc.algebra.hull import hull
from cpfc.algebra.model import Constraint, Model, fresh
from cpfc.algebra.rows import Point
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.auditing.valuation import Table


def breach(model: Model, kept: Iterable[Constraint], wanted: Iterable[Constraint], search: Search) -> Point | None:
    """A point within the model's bounds that satisfies the kept rows but not all the wanted ones."""
    facts = [fact for constraint in kept for fact in constraint.facts]
    denial = negate(All(tuple(fact for constraint in wanted for fact in constraint.facts)), model.integers)
    return search.find([denial, *facts, *model.bounds])


def redundant(model: Model, search: Search) -> list[Constraint]:
    """The rows that the others imply."""
    rows = model.constraints
    return [row for row in rows if breach(model, (other for other in rows if other is not row), [row], search) is None]


def is_useless(model: Model, row: Constraint) -> bool:
    """Whether the other rows imply it in the LP relaxation too."""
    rest = replace(model, constraints=tuple(other for other in model.constraints if other is not row))
    relaxation = Polyhedron.of([*rest.bounds, *rest.rows])
    return row.when is not None or all(relaxation.implies(half) for half in row.rows)


def removable(model: Model, candidates: Sequence[Constraint], search: Search) -> list[Constraint]:
    """A largest set of the candidates that can go together. Of equal sets, it keeps the earlier rows.

    Each point that gets in when they go must be cut off by one that stays, so those form a hitting set.
    """
    masks: list[int] = []
    while True:
        staying = set(members(hitting_set(masks, Budget(50_000, "choosing rows")) or 0))
        going = [row for index, row in enumerate(candidates) if index not in staying]
        point = breach(model, (row for row in model.constraints if row not in going), going, search)
        if point is None:
            return going
        masks.append(sum(1 << i for i, row in enumerate(candidates) if not All(row.facts).holds(point)))


def hidden_equations(table: Table, model: Model, search: Search) -> list[tuple[Constraint, list[Constraint]]]:
    """Equations that hold at every feasible point, each with the two or more rows that it can replace."""
    points, directions = [], []
    for code, cell in table.cells.items():
        points.append(cell.centre.including(table.at(code).values))
        for free in (name for name in cell.subjects if name not in cell.solved):
            directions.append(Point.of({free: 1, **{name: value[free] for name, value in cell.solved.items()}}))
    names, order = [v.name for v in model.variables], reading_order(model.variables)
    # With each point as a direction from the first, both ways, the hull is the affine hull.
    for point in points[1:]:
        directions.append(Point.of({name: point.at(name) - points[0].at(name) for name in names}))
    directions += [Point({name: -value for name, value in d.values.items()}) for d in directions]
    found = []
    for row in hull(points[:1], directions, names, search.budget)[0] if points else ():
        form: Affine = tamed(row, order)[0]
        equation = Constraint(fresh("joined", {c.name for c in model.constraints}), form, "=")
        richer = replace(model, constraints=(*model.constraints, equation))
        covered = removable(richer, [c for c in redundant(richer, search) if c is not equation], search)
        if len(covered) > 1:
            equation = replace(equation, name=covered[0].name)
            found.append((equation, covered))
            model = exchanged(model, equation, covered)
    return found


def exchanged(model: Model, equation: Constraint, covered: Sequence[Constraint]) -> Model:
    rows = (equation if row is covered[0] else row for row in model.constraints if row not in covered[1:])
    return replace(model, constraints=tuple(rows))
