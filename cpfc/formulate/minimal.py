"""A lower bound on the number of added binaries.

With its binaries fixed a MIM is convex, so two points of the graph need different codes if a point
between them is off the graph. `k` points of which that holds pairwise take `ceil(log2 k)` binaries.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, islice, product
from math import gcd

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula
from cpfc.algebra.rows import Point, Row, bound_rows
from cpfc.algebra.search import Search
from cpfc.errors import UndecidedError
from cpfc.language.evaluate import allows
from cpfc.logic.bands import Band
from cpfc.logic.graph import Graph
from cpfc.logic.pieces import beyond
from cpfc.logic.theory import Theory

_MAX_BITS = 6
_MAX_POINTS = 70
_SAMPLED_TWICE = 8
_SHARES = [share for n in (2, 3, 5, 16, 64, 1024, 10**6) for share in (Fraction(1, n), Fraction(n - 1, n))]


def binaries_needed(theory: Theory, graphs: Sequence[Graph], bands: Sequence[Band], closed: bool) -> int:
    """Any MIM of the spec that keeps the inputs outside the bands adds at least so many binaries."""
    import networkx

    branching = [graph for graph in graphs if graph.bits]
    cut_terms = len(theory.variables) > len(theory.cpf.variables)
    if not branching or (closed and cut_terms) or sum(graph.bits for graph in branching) > _MAX_BITS:
        return 0
    facts = [*(s.follows for s in theory.statements), *(band.outside(theory.integers) for band in bands)]
    facts += theory.bounds(theory.variables)
    search, points = Search(theory.integers, Budget(10_000, "the lower bound")), []
    try:
        for choice in islice(product(*(_insides(graph, len(branching) == 1) for graph in branching)), _MAX_POINTS):
            if point := search.find([*(fact for inside in choice for fact in inside), *facts]):
                points.append(point.on(theory.cpf.variables))
    except UndecidedError:
        pass

    def off_graph(point: dict[str, Fraction]) -> bool:
        if any(point[name].denominator > 1 for name in theory.integers if name in point):
            return False
        if closed:
            return not all(statement.closure.holds(Point.of(point)) for statement in theory.statements)
        return not allows(theory.cpf, point)

    apart = networkx.Graph()
    apart.add_nodes_from(range(len(points)))
    for (i, a), (j, b) in combinations(enumerate(points), 2):
        steps = [abs(b[name] - a[name]) for name in sorted(theory.integers) if name in a and a[name] != b[name]]
        stride = gcd(*map(int, steps))
        shares = [Fraction(n, stride) for n in (stride // 2, 1, stride - 1)] if stride else _SHARES
        if any(off_graph({n: a[n] + share * (b[n] - a[n]) for n in a}) for share in shares):
            apart.add_edge(i, j)
    clique = max(map(len, islice(networkx.find_cliques(apart), 2_000)), default=1)
    return (clique - 1).bit_length()


def _insides(graph: Graph, twice: bool) -> list[list[Formula]]:
    """For the setting with the most pieces, the part of each piece's interior that is its own."""
    setting, pieces = max(graph.pieces.items(), key=lambda item: len(item[1]))
    part = graph.part
    pins = [row for n, bit in zip(part.switches, setting, strict=True) for row in bound_rows(n, (Fraction(bit),) * 2)]
    insides: list[list[Formula]] = []
    for piece in pieces:
        inner: Sequence[Row] = piece.polyhedron.interior.rows
        rows = [row.closed() if row.names <= part.integers else row for row in inner]
        own = [*pins, *rows, *beyond((other for other in pieces if other is not piece), part.integers)]
        insides.append(own)
        if twice and len(pieces) <= _SAMPLED_TWICE:
            # Centres can lie in line with a shared apex, so take a second point off to one side.
            slant = tuple((name, (-3) ** (i % 5)) for i, name in enumerate(sorted(part.subjects)))
            corner = piece.optimum(slant).at.point
            aside = {n: (piece.centre.at(n) + 2 * corner.at(n)) / 3 for n in part.subjects}
            insides.append([*own, *(row for n, value in aside.items() for row in bound_rows(n, (value, value)))])
    return insides
