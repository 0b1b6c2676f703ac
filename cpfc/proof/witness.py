"""Values for a MIM's added variables that work at one point of the spec, and as far around it as possible."""

from __future__ import annotations

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, branch_at, fixed
from cpfc.algebra.rows import Point, Row, equation
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.algebra.steps import Witness
from cpfc.language.ranges import is_whole
from cpfc.proof.claims import Claim


class Witnesses:
    def __init__(self, claim: Claim, budget: Budget) -> None:
        self._claim = claim
        self._search = Search(claim.integers, budget)
        self._visible = sorted(claim.names)
        rows = dict.fromkeys(row for row in claim.rows if isinstance(row, Row))
        self._equations = [row for row in rows if row.flipped() in rows]
        self._general = {name for name in claim.hidden if Row(((name, 1),), 1) not in rows}
        self.stuck_in: tuple[Row, ...] = ()  # the rows around the last point that had no witness

    def __call__(self, polyhedron: Polyhedron) -> tuple[Witness, Formula] | None:
        # A witness at a corner may serve the corner alone, so the middle goes first.
        corner = polyhedron.point
        whole = [name for name in self._visible if name in self._claim.integers]
        pinned = polyhedron.add(row for n in whole for row in equation(Affine.name(n) - corner.at(n)))
        for point in (pinned.interior.point, corner):
            if solution := self.complete(point):
                values = self._around(solution)
                return Witness(tuple(sorted(values.items()))), self._claim.failure(values)
        self.stuck_in = polyhedron.rows
        return None

    def complete(self, point: Point) -> Point | None:
        """The point with values for the hidden variables that satisfy the rows, if there are any."""
        visible = Point({name: point.values.get(name, 0) for name in self._visible}, point.den)
        found = self._search.find([fixed(All(self._claim.rows), visible)])
        return found and Point.of({**visible.on(self._visible), **found.on(self._claim.hidden)})

    def _around(self, point: Point) -> dict[str, Affine]:
        """Integers follow an equation or keep their values. Reals follow the rows that are tight at the point."""
        claim = self._claim
        values: dict[str, Affine] = {}
        for row in self._equations:
            form = row.form.substitute(values)
            name = next((n for n, c in form.terms if n in claim.hidden and abs(c) == 1 and n in self._general), None)
            if name and is_whole(form, claim.integers):
                values = _with(values, {name: form.solve_for(name)})
        rest = (name for name in claim.hidden if name in claim.integers and name not in values)
        values = _with(values, {name: Affine.number(point.at(name)) for name in rest})
        unknown = set(claim.hidden) - set(values)
        rows = branch_at(All(claim.rows), point) if unknown else []
        tight = [row.substitute(values) for row in rows if unknown & row.names and not row.slack(point)]
        while tight:
            present = set(tight)
            row = min(tight, key=lambda r: (len(r.names & unknown), r.flipped() not in present, len(r.terms)))
            name = min(row.names & unknown)
            solved = {name: row.form.solve_for(name)}
            values = _with(values, solved)
            unknown.remove(name)
            tight = [new for old in tight if unknown & (new := old.substitute(solved)).names]
        return _with(values, {name: Affine.number(point.at(name)) for name in unknown})


def _with(values: dict[str, Affine], more: dict[str, Affine]) -> dict[str, Affine]:
    return {**{name: value.substitute(more) for name, value in values.items()}, **more}
