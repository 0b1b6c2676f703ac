"""Values for a MIM's added variables that work at one point of the spec, and as far around it as possible."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

from cpfc.algebra.affine import Affine, with_solved
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, branch_at, equations_in, fixed
from cpfc.algebra.lattice import wide_integers
from cpfc.algebra.rows import Point, Row, bound_rows, equation
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.algebra.steps import Witness
from cpfc.language.operators.base import is_whole
from cpfc.proof.choices import Choice
from cpfc.proof.claims import Claim
from cpfc.proof.forcing import Leaf

_DISTANCES = 1, 5
_CROWD = 4  # rows on one side of a variable
_NEARBY = 60  # names


class Witnesses:
    def __init__(self, claim: Claim, budget: Budget, choice: Choice | None) -> None:
        self._claim = claim
        self._search = Search(claim.integers, budget)
        self._visible = sorted(claim.names)
        self._equations, rows = equations_in(claim.rows), set(claim.rows)
        self._general = {name for name in claim.hidden if Row(((name, 1),), 1) not in rows}
        self._leaves = [self._boxed(*leaf) for leaf in choice.leaves] if choice else []
        self._pinned: Leaf | None = None  # the leaf that completed the last point
        self.stuck_in: tuple[Row, ...] = ()  # the rows around the last point that had no witness

    def _boxed(self, leaf: Leaf, own: Polyhedron) -> tuple[Leaf, list[Row]]:
        """With rows on single visible variables that follow from it, which rule most points out at a glance."""
        return leaf, [row for name in self._visible for row in bound_rows(name, own.interval(name))]

    def __call__(self, polyhedron: Polyhedron) -> tuple[Witness, Formula] | None:
        if solution := self._inside(polyhedron, polyhedron.point):
            values = self._around(solution, polyhedron)
            return Witness(tuple(sorted(values.items()))), self._claim.failure(values)
        self.stuck_in = polyhedron.rows
        return None

    def _inside(self, polyhedron: Polyhedron, corner: Point) -> Point | None:
        """A completed point with the corner's integers. The middle goes first, as its witness serves more."""
        named = {name for row in polyhedron.rows for name, _ in row.terms}.union(self._visible)
        whole = {name: corner.at(name) for name in sorted(named & self._claim.integers)}
        pinned = polyhedron.add(row for name, value in whole.items() for row in equation(Affine.name(name) - value))
        is_local = len(named) <= _NEARBY + 4 * len(self._visible)  # the middle of a whole model takes hundreds of LPs
        is_free = not self._claim.is_layer  # a layer's preference leaves little to choose
        found = (self.complete(pinned.interior.point) if is_local and is_free else None) or self.complete(corner)
        return found and Point.of(whole | found.on(found.values))

    def _following(self, names: Sequence[str], point: Point, polyhedron: Polyhedron) -> dict[str, Affine]:
        """An added integer may move in step with one of the spec's. A few other points show with which, and how."""
        leaders = wide_integers(polyhedron, self._visible, self._claim.integers) if names else []
        probes, values = [], dict[str, Affine]()
        for leader, sign, distance in product(leaders, (1, -1), _DISTANCES):
            away = Row.of((Affine.name(leader) - point.at(leader)) * -sign + distance)
            if (corner := self._search.find([away], polyhedron)) and (probe := self._inside(polyhedron, corner)):
                probes.append(probe)
        for name, leader in product(names, leaders):
            moves = [(probe.at(name) - point.at(name), probe.at(leader) - point.at(leader)) for probe in probes]
            slope = next((own / other for own, other in moves if other), 0)
            if slope and slope.denominator == 1 and all(own == slope * other for own, other in moves):
                values.setdefault(name, (Affine.name(leader) - point.at(leader)) * slope + point.at(name))
        return values

    def complete(self, point: Point) -> Point | None:
        """The point with values for the hidden variables that satisfy the rows, if there are any."""
        visible = Point({name: point.values.get(name, 0) for name in self._visible}, point.den)
        near: list[Leaf | None] = [own for own, box in self._leaves if all(row.holds(visible) for row in box)]
        for leaf in near if self._leaves else [None]:
            self._pinned = leaf
            if found := self._search.find([fixed(All(self._rows), visible)]):
                pinned = self._pinned.values if self._pinned else {}
                return Point.of({**visible.on(self._visible), **found.on(self._claim.hidden), **pinned})
        return None

    @property
    def _rows(self) -> tuple[Formula, ...]:
        if self._pinned is None:
            return self._claim.rows
        return (*self._pinned.rows, *(fact for fact in self._claim.rows if not isinstance(fact, Row)))

    def _around(self, point: Point, polyhedron: Polyhedron) -> dict[str, Affine]:
        """Integers follow an equation or another integer, or stay. Reals follow the rows that are tight here."""
        claim, facts = self._claim, self._rows
        values = {name: Affine.number(value) for name, value in (self._pinned.values if self._pinned else {}).items()}
        limits = [row for row in facts if isinstance(row, Row) and not row.slack(point)] if claim.is_layer else []
        for row in () if self._pinned else [*self._equations, *limits]:
            form = row.form.substitute(values)
            name = next((n for n, c in form.terms if n in claim.hidden and abs(c) == 1 and n in self._general), None)
            if name and is_whole(form, claim.integers):
                values = with_solved(values, {name: form.solve_for(name)})
        rest = [name for name in claim.hidden if name in claim.integers and name not in values]
        moving = self._following([name for name in rest if name in self._general], point, polyhedron)
        values = with_solved(values, {name: moving.get(name) or Affine.number(point.at(name)) for name in rest})
        unknown = set(claim.hidden) - set(values)
        rows = branch_at(All(facts), point) if unknown else []
        rows = [row for row in rows if unknown & row.names]
        for name in sorted(unknown) if len(rows) > _CROWD else ():
            if (value := _away_from_a_crowd(name, rows, point, polyhedron)) is not None:
                solved = {name: value.substitute(values)}
                values, rows = with_solved(values, solved), [row.substitute(solved) for row in rows]
                unknown.remove(name)
        tight = [row.substitute(values) for row in rows if unknown & row.names and not row.slack(point)]
        while tight:
            present = set(tight)
            row = min(tight, key=lambda r: (len(r.names & unknown), r.flipped() not in present, len(r.terms)))
            name = min(row.names & unknown)
            solved = {name: row.form.solve_for(name)}
            values = with_solved(values, solved)
            unknown.remove(name)
            tight = [new for old in tight if unknown & (new := old.substitute(solved)).names]
        return with_solved(values, {name: Affine.number(point.at(name)) for name in unknown})


def _away_from_a_crowd(name: str, rows: Sequence[Row], point: Point, polyhedron: Polyhedron) -> Affine | None:
    """If many rows limit it from one side and few from the other: the nearest of the few, or else beyond all the many.

    A peak that followed the largest of its loads would need a witness for each order of them.
    """
    sides = {sign: [row for row in rows if name in row.names and sign * row.form[name] > 0] for sign in (1, -1)}
    sign = min(sides, key=lambda own: len(sides[own]))  # of the way towards the few
    if len(sides[-sign]) < _CROWD + 2 * len(sides[sign]):
        return None
    if few := [row.form.solve_for(name) for row in sides[sign]]:
        return min(few, key=lambda limit: sign * limit.value(point.on(limit.names)))
    ends = []
    for limit in (row.form.solve_for(name) * sign for row in sides[-sign]):
        best = polyhedron.maximize(Row.of(limit).terms) if limit.terms else None
        if best and best.value is None:
            return None
        ends.append(limit.value((best.at.point if best else point).on(limit.names)))
    return Affine.number(sign * max(ends))
