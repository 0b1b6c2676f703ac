"""Is a MIM ideal: are the integer variables whole at every vertex of its LP relaxation?"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from random import Random

from cpfc.algebra.budget import Budget
from cpfc.algebra.hull import corners
from cpfc.algebra.model import Model, linked
from cpfc.algebra.rows import Point, Row
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import UndecidedError

_STEPS = 150_000
_PROBES = 6
_MAX_PROBED = 40_000  # rows times variables


@dataclass(frozen=True)
class Idealness:
    """`ideal` is None if it was not settled. `vertex` shows that it is not."""

    ideal: bool | None
    vertex: dict[str, Fraction] | None = None


def idealness(model: Model) -> Idealness:
    """Lists the vertices where that is cheap; else it tries a few, which can only find a fault."""
    rows, budget = [*model.bounds, *model.rows], Budget(_STEPS, "listing vertices")
    settled = True
    for group in linked(row.names for row in rows):
        own = [rows[index] for index in group]
        used = frozenset().union(*(row.names for row in own))
        names = [name for name in model.by_name if name in used]
        whole = [name for name in names if name in model.integers]
        if not whole:
            continue
        vertex = _probe(own, names, whole) if len(own) * len(names) <= _MAX_PROBED else None
        if vertex is None:
            try:
                vertices, directions = corners(own, names, budget)
            except UndecidedError:
                settled = False
                continue
            vertex = next((point for point in vertices if _fractional(point, whole)), None)
            if _has_line(directions) and (vertex or any(d.values[n] for d in directions for n in whole)):
                settled, vertex = False, None
        if vertex:
            return Idealness(False, vertex.on(names))
    return Idealness(settled or None)


def _has_line(directions: list[Point]) -> bool:
    return any(Point({name: -value for name, value in d.values.items()}) in directions for d in directions)


def _fractional(point: Point, whole: list[str]) -> bool:
    return any(point.at(name).denominator > 1 for name in whole)


def _probe(rows: list[Row], names: list[str], whole: list[str]) -> Point | None:
    polyhedron, random = Polyhedron.of(rows), Random(0)
    for _ in range(0 if polyhedron.empty else _PROBES):
        polyhedron = polyhedron.maximize(tuple((name, random.randint(-9, 9) or 1) for name in names)).at
        if polyhedron.at_vertex and _fractional(polyhedron.point, whole):
            return polyhedron.point
    return None
