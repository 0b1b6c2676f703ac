"""An exact simplex method on whole numbers, for closed and strict rows.

A polyhedron is immutable and remembers a vertex, so adding a row costs a pivot or two. Each variable
is kept as an expression in the slacks of the rows that are tight there. A strict row gives up an
infinitesimal `d` of its slack (Dutertre and de Moura's device).
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import gcd, lcm
from typing import NamedTuple

from cpfc.algebra.rows import Point, Row, Terms
from cpfc.progress import checkpoint

Column = int | str  # the slack of a row, or a variable that is still free at 0
Multipliers = tuple[tuple[Row, int], ...]
_GREEDY_PIVOTS = 200  # then Bland's rule, which cannot cycle


class _Line(NamedTuple):
    """`(constant + delta * d + sum(coefficient * column)) / den`, with `den` positive."""

    den: int
    constant: int
    delta: int
    columns: dict[Column, int]


_Basis = dict[str, _Line]


def _slack(row: Row, basis: _Basis) -> _Line:
    den = lcm(*(basis[name].den for name, _ in row.terms if name in basis))
    constant, delta = row.num * den, -den * row.strict
    den *= row.den
    columns: dict[Column, int] = {}
    for name, coefficient in row.terms:
        line = basis.get(name)
        if line is None:
            columns[name] = columns.get(name, 0) - coefficient * den
            continue
        factor = coefficient * (den // line.den)
        constant -= factor * line.constant
        delta -= factor * line.delta
        for column, entry in line.columns.items():
            columns[column] = columns.get(column, 0) - factor * entry
    return _Line(den, constant, delta, {column: c for column, c in columns.items() if c})


def _pivot(basis: _Basis, index: int, slack: _Line, entering: Column) -> _Basis:
    """Make row `index` tight by moving `entering`."""
    pivot = slack.columns[entering]
    sign = -1 if pivot > 0 else 1
    den, constant, delta = abs(pivot), sign * slack.constant, sign * slack.delta
    solved = {column: sign * c for column, c in slack.columns.items() if column != entering}
    solved[index] = -sign * slack.den
    result = dict(basis)
    if isinstance(entering, str):
        result[entering] = _Line(1, 0, 0, {entering: 1})
    for name, line in result.items():
        factor = line.columns.get(entering)
        if factor is None:
            continue
        columns = {column: c * den for column, c in line.columns.items() if column != entering}
        for column, c in solved.items():
            columns[column] = columns.get(column, 0) + factor * c
        head = line.den * den, line.constant * den + factor * constant, line.delta * den + factor * delta
        common = gcd(*head, *columns.values())
        columns = {column: c // common for column, c in columns.items() if c}
        result[name] = _Line(head[0] // common, head[1] // common, head[2] // common, columns)
    return result


def _vertex(basis: _Basis) -> tuple[Point, dict[str, int]]:
    """The vertex, and its infinitesimal part over the same denominator."""
    den = lcm(*(line.den for line in basis.values()))
    values = {name: line.constant * (den // line.den) for name, line in basis.items()}
    deltas = {name: line.delta * (den // line.den) for name, line in basis.items() if line.delta}
    return Point(values, den), deltas


def _drift(row: Row, deltas: Mapping[str, int], den: int) -> int:
    """The infinitesimal part of the row's slack, on the scale of `Row.slack`."""
    return -den * row.strict - row.den * sum(c * deltas.get(n, 0) for n, c in row.terms)


def _violated(rows: tuple[Row, ...], order: Iterable[int], basis: _Basis) -> int | None:
    point, deltas = _vertex(basis)
    for index in order:
        row = rows[index]
        room = row.slack(point)
        if room < 0 or (room == 0 and (deltas or row.strict) and _drift(row, deltas, point.den) < 0):
            return index
    return None


def _entering(columns: dict[Column, int]) -> Column | None:
    """A column that can raise the expression: a free variable, else the first slack that helps."""
    free = [column for column in columns if isinstance(column, str)]
    if free:
        return min(free)
    return min((column for column, c in columns.items() if c > 0 and isinstance(column, int)), default=None)


@dataclass(frozen=True)
class Optimum:
    """`value` is None if the maximum is infinite, and then `ray` leads there."""

    value: Fraction | None
    at: Polyhedron
    duals: tuple[tuple[Row, Fraction], ...] = ()
    ray: Point | None = None


class Polyhedron:
    """Rows with a point that satisfies them, or with multipliers that add them up to a contradiction."""

    def __init__(
        self, rows: tuple[Row, ...] = (), basis: _Basis | None = None, refutation: Multipliers = (), pivots: int = 0
    ) -> None:
        self.rows = rows
        self._basis = basis or {}
        self.refutation = refutation
        self.work = pivots * (len(rows) + len(self._basis) ** 2 // 8)  # of the last addition, in row operations

    @staticmethod
    def of(rows: Iterable[Row]) -> Polyhedron:
        return Polyhedron().add(rows)

    @property
    def empty(self) -> bool:
        return bool(self.refutation)

    def add(self, new: Iterable[Row]) -> Polyhedron:
        result = self.add_within(new, None)
        assert result is not None
        return result

    def add_within(self, new: Iterable[Row], pivots: int | None) -> Polyhedron | None:
        """Add rows. The answer is None if it takes more than that many pivots."""
        rows, basis = (*self.rows, *new), self._basis
        if self.refutation:
            return Polyhedron(rows, basis, self.refutation)
        order, done = range(len(rows) - 1, len(self.rows) - 1, -1), 0
        while (index := _violated(rows, order, basis)) is not None:
            slack = _slack(rows[index], basis)
            entering = _entering(slack.columns)
            if entering is None:
                weights = {index: slack.den, **{int(column): -c for column, c in slack.columns.items()}}
                common = gcd(*weights.values())
                return Polyhedron(rows, basis, tuple((rows[i], w // common) for i, w in weights.items()), done)
            if done == pivots:
                return None
            checkpoint()
            basis = _pivot(basis, index, slack, entering)
            done += 1
            order = range(len(rows) - 1, -1, -1) if done < _GREEDY_PIVOTS else range(len(rows))
        return Polyhedron(rows, basis, pivots=done)

    @property
    def at_vertex(self) -> bool:
        """Whether the tight rows leave `point` no freedom."""
        fixed = {n for n, line in self._basis.items() if all(isinstance(c, int) for c in line.columns)}
        return all(name in fixed for row in self.rows for name, _ in row.terms)

    def implies(self, row: Row) -> bool:
        return self.add([row.negated()]).empty

    @cached_property
    def point(self) -> Point:
        """The vertex, with a small number for the infinitesimal."""
        point, deltas = _vertex(self._basis)
        if not deltas:
            return point
        step = Fraction(1)
        for row in self.rows:
            drift = _drift(row, deltas, point.den)
            if drift < 0:
                step = min(step, Fraction(row.slack(point), -2 * drift))
        top, bottom = step.as_integer_ratio()
        return Point({n: v * bottom + deltas.get(n, 0) * top for n, v in point.values.items()}, point.den * bottom)

    @cached_property
    def interior(self) -> Polyhedron:
        """The relative interior: every row is strict but those that hold as equations throughout."""
        present = set(self.rows)
        flat = {row for row in self.rows if row.flipped() in present}
        while True:
            inside = Polyhedron.of(row if row in flat else row.opened() for row in self.rows)
            if not inside.empty or self.empty:
                return inside
            flat.update(row.closed() for row, _ in inside.refutation)

    def maximize(self, terms: Terms) -> Optimum:
        """The supremum over a polyhedron that is not empty."""
        rows, basis = self.rows, self._basis
        if any(row.strict for row in rows):
            rows = tuple(row.closed() for row in rows)
            basis = {name: line._replace(delta=0) for name, line in basis.items()}
        objective = Row(tuple((n, -c) for n, c in terms), 0)
        while True:
            line = _slack(objective, basis)
            entering = _entering(line.columns)
            if entering is None:
                duals = tuple((rows[int(i)], Fraction(-c, line.den)) for i, c in line.columns.items())
                return Optimum(Fraction(line.constant, line.den), Polyhedron(rows, basis), duals)
            point, _ = _vertex(basis)
            sign = 1 if line.columns[entering] > 0 else -1
            ray = {
                name: sign * entry.columns[entering] * (point.den // entry.den)
                for name, entry in basis.items()
                if entering in entry.columns
            }
            if isinstance(entering, str):
                ray[entering] = sign * point.den
            index = _blocking(rows, point, ray)
            if index is None:
                return Optimum(None, Polyhedron(rows, basis), ray=Point(ray, point.den))
            basis = _pivot(basis, index, _slack(rows[index], basis), entering)

    def interval(self, name: str) -> tuple[Fraction | None, Fraction | None]:
        low = self.maximize(((name, -1),)).value
        return None if low is None else -low, self.maximize(((name, 1),)).value


def _blocking(rows: tuple[Row, ...], point: Point, ray: Mapping[str, int]) -> int | None:
    """The first row that the ray meets."""
    best, best_room, best_rate = None, 1, 0
    for index, row in enumerate(rows):
        rate = 0
        for name, coefficient in row.terms:
            if name in ray:
                rate += coefficient * ray[name]
        if rate > 0:
            room, rate = row.slack(point), rate * row.den
            if room * best_rate < best_room * rate:
                best, best_room, best_rate = index, room, rate
                if not room:
                    break
    return best
