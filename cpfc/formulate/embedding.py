"""Ideal formulations: each piece placed at its code, and the convex hull of them all (Vielma's embedding)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from cpfc.algebra.affine import ZERO, Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.hull import corners, hull
from cpfc.algebra.model import Variable, suffixed
from cpfc.algebra.rows import Point, Row, equation, tightest
from cpfc.algebra.simplex import Polyhedron
from cpfc.formulate.coding import Candidate, Coding, paired, wildness
from cpfc.logic.pieces import Piece


class Embedder:
    """Keeps each piece's corners from one coding to the next."""

    def __init__(self) -> None:
        self._corners: dict[Piece, tuple[list[Point], list[Point]]] = {}

    def facets(self, coding: Coding, budget: Budget) -> list[Row]:
        """The rows of the hull, with both halves of each equation."""
        subjects, points, rays = coding.graph.part.subjects, [], []
        for cell in coding.cells:
            if cell.piece not in self._corners:
                self._corners[cell.piece] = corners(tightest(cell.piece.polyhedron.rows), subjects, budget)
            vertices, directions = self._corners[cell.piece]
            points += [coding.lifted(vertex, cell.code) for vertex in vertices]
            rays += directions
        equations, facets = hull(points, rays, (*subjects, *coding.names), budget)
        halves = [row for i, own in enumerate(equations) for row in _simplest_halves(own, equations, i)]
        return [*halves, *(_simplest(facet, equations) for facet in facets)]


def _simplest_halves(row: Row, equations: list[Row], position: int) -> tuple[Row, Row]:
    equations[position] = _simplest(row, [*equations[:position], *equations[position + 1 :]])
    return equations[position], equations[position].flipped()


def _simplest(row: Row, equations: Sequence[Row]) -> Row:
    """A tame way to write the row, given the equations."""
    for known in equations:
        ways = [row.substitute({name: known.form.solve_for(name)}) for name in sorted(row.names & known.names)]
        row = min([row, *ways], key=lambda way: wildness((way,)))
    return row


def unimplied(rows: Iterable[Row], given: Iterable[Row]) -> list[Candidate]:
    """The facets and equations that the given rows do not already provide."""
    candidates, base = paired(rows), Polyhedron.of(given)
    flat = base.add(row for candidate in candidates if len(candidate) > 1 for row in candidate)
    return [c for c in candidates if not all((base if len(c) > 1 else flat).implies(row) for row in c)]


def extended(coding: Coding, name: Callable[[str], str]) -> tuple[list[Variable], list[Candidate]]:
    """The same hull in more variables (Balas): a weight for each cell, and its share of each free variable."""
    subjects = coding.graph.part.subjects
    variables, rows = [], list[Row]()
    sums = {n: [-Affine.name(n)] for n in (*subjects, *coding.names)}
    weights = []
    for number, cell in enumerate(coding.cells, 1):
        piece, weight = cell.piece, Affine.name(name(f"w{number}"))
        weights.append(weight)
        variables.append(Variable(weight.names[0], lower=ZERO, meaning=f"1 in case {number}"))
        shares = {n: Affine.name(name(suffixed(n, f"_{number}"))) for n in subjects if n not in piece.solved}
        variables += [Variable(s.names[0], meaning=f"{n} in case {number}, else 0") for n, s in shares.items()]

        def scaled(form: Affine, weight: Affine = weight, shares: dict[str, Affine] = shares) -> Affine:
            return Affine(form.terms).substitute(shares) + weight * form.constant

        sides = tightest(row.substitute(piece.solved) for row in piece.polyhedron.rows)
        for side in sides.copy():
            if Polyhedron.of(other for other in sides if other is not side).implies(side):
                sides.remove(side)
        rows += [Row.of(scaled(side.form)) for side in sides]
        for subject in subjects:
            sums[subject].append(scaled(piece.solved.get(subject, Affine.name(subject))))
        for binary, bit in zip(coding.names, cell.code, strict=True):
            sums[binary].append(weight * bit)
    links = [Affine.sum(weights) - 1, *(Affine.sum(parts) for parts in sums.values())]
    return variables, [*map(equation, links), *paired(rows)]
