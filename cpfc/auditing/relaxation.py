"""The LP relaxation of some rows. GLOP maximises over it in floats, and its duals give an exact bound.

For any multipliers `y >= 0` on the rows `A x <= b`, `c.x = y.(A x) + (c - y A).x`. The first part is at most `y.b`,
and the bounds of the variables limit the second. That holds whatever GLOP's errors are, and names the rows responsible.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import inf
from typing import Any, Literal, NamedTuple

import numpy as np

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.budget import Budget
from cpfc.algebra.glop import backend
from cpfc.algebra.linear import Floats, Linear
from cpfc.algebra.numbers import odd_part
from cpfc.algebra.rows import Row
from cpfc.algebra.simplex import Polyhedron
from cpfc.auditing.patience import Patience
from cpfc.auditing.propagation import Bounds, Reason, literal, proof_of
from cpfc.auditing.system import Line, Proof, System
from cpfc.progress import seconds_left

_WARM = "use_preprocessing: false provide_strong_optimal_guarantee: false max_number_of_iterations: 5000"
_OVERHEAD = 200  # steps for each LP, beside those for its size
_FAR, _NEAR = (30_000, 200), (1_000, 60)  # coefficients up to which linked rows go into one LP, and else its rows
_BUSY = 100  # rows of a variable that still make them neighbours
_CITED = 2_000  # rows behind the bounds in one proof
_EXACT = 40  # rows that the exact simplex takes, where the duals do not round to a proof
_HUGE = 10**30
Terms = Mapping[int, Number]


class Window(NamedTuple):
    """Rows near those in `core`. It is closed if no other row shares a variable with them."""

    rows: list[int]
    core: list[int]
    is_closed: bool


def _linked(system: System, start: int, most: int, is_near: bool) -> list[int]:
    """Up to so many rows, the nearest first."""
    rows, seen, visited = [start], {start}, set[int]()
    for row in rows:
        for column in system.lines[row].terms:
            if column not in visited and (not is_near or len(system.mentions[column]) <= _BUSY):
                visited.add(column)
                rows += (new := [other for other in system.mentions[column] if other not in seen])
                seen.update(new)
                if len(rows) >= most:
                    return rows[:most]
    return rows


def windows(system: System, wanted: Sequence[int], patience: Patience, near: bool = False) -> Iterator[Window]:
    """Each wanted row is in one core, while the patience lasts. The earlier ones are served first.

    `near` is for what the neighbours of a row mostly explain: where LPs are scarce, many small ones then find more.
    """
    whole, size = _NEAR if near and not patience.is_affordable else _FAR
    left, sprawling = dict.fromkeys(wanted), set[int]()
    ranks = {row: rank for rank, row in enumerate(left)}
    for start in (row for row in wanted if row in left and patience.lasts(row)):
        if start not in sprawling:
            rows = _linked(system, start, whole + 1, is_near=False)
            sprawling.update(rows if sum(len(system.lines[row].terms) for row in rows) > whole else ())
        if start in sprawling:
            rows = [
                row
                for row in _linked(system, start, size, is_near=True)
                if row == start or len(system.lines[row].terms) <= 10 * _BUSY
            ]
        core = sorted(
            (row for row in rows[: size // 2 if start in sprawling else None] if row in left), key=ranks.__getitem__
        )
        for row in core:
            del left[row]
        yield Window(sorted(rows), core, start not in sprawling)


@dataclass(frozen=True)
class Answer:
    status: Literal["optimal", "unbounded", "infeasible", "failed"]
    value: float = inf
    point: Floats | None = None
    duals: Floats | None = None


def _float(number: Number | None, missing: float) -> float:
    if number is None:
        return missing
    above, below = number.as_integer_ratio()  # many times quicker than comparing fractions
    return above / below if abs(above) < _HUGE * below else missing


@lru_cache(maxsize=4096)
def simplified(value: float) -> Number:
    return round(value) if abs(value - round(value)) < 1e-10 < abs(value) else Fraction(value).limit_denominator(10**7)


def weighed(lines: Mapping[int, Line], duals: Terms, terms: Terms) -> tuple[Number, Terms]:
    """`y.b` and `c - y A`."""
    rest = dict(terms)
    total: Number = 0
    for row, dual in duals.items():
        line, is_one = lines[row], dual == 1  # arithmetic on fractions is slow, and can mostly be skipped
        total += line.limit if is_one else dual * line.limit
        for column, coefficient in line.terms.items():
            part = coefficient if is_one else dual * coefficient
            rest[column] = rest[column] - part if column in rest else -part
    return total, rest


class Relaxation:
    """`derived` bounds are used for the columns that `narrows` picks. A proof may use any of them."""

    def __init__(
        self,
        system: System,
        lines: Mapping[int, Line],
        budget: Budget,
        derived: Bounds | None = None,
        narrows: Callable[[int], bool] = lambda _: False,
        columns: Iterable[int] = (),
    ) -> None:
        self._system, self.lines, self._budget, self._derived = system, dict(lines), budget, derived
        self.rows = {row: place for place, row in enumerate(lines)}
        used = dict.fromkeys([*columns, *(column for line in lines.values() for column in line.terms)])
        self.columns = {column: place for place, column in enumerate(used)}
        self._narrowed = {column for column in used if narrows(column)}
        self._size = sum(len(line.terms) for line in lines.values()) + len(lines) + len(used)
        self._matrix: Linear | None = None
        budget.spend(6 * self._size + _OVERHEAD)
        self._solver = self._loaded()

    def _end(self, own: int) -> tuple[Number | None, Reason | None]:
        """The bound of a literal."""
        declared = (self._system.lower if own % 2 else self._system.upper)[own >> 1]
        if self._derived and self._derived.why[own] and (declared is None or own >> 1 in self._narrowed):
            return self._derived.exact(own), self._derived.why[own]
        return None if declared is None else -declared if own % 2 else declared, None

    def _ends(self, column: int) -> tuple[float, float]:
        if column not in self._narrowed:
            return _float(self._system.lower[column], -inf), _float(self._system.upper[column], inf)
        return -_float(self._end(2 * column + 1)[0], inf), _float(self._end(2 * column)[0], inf)

    def _loaded(self) -> Any:
        if (library := backend()) is None:
            return None
        from ortools.linear_solver import linear_solver_pb2

        model, self._response = linear_solver_pb2.MPModelProto(maximize=True), linear_solver_pb2.MPSolutionResponse()
        for low, high in map(self._ends, self.columns):
            model.variable.add(lower_bound=low, upper_bound=high)
        for line in self.lines.values():
            limit, places = _float(line.limit, inf), [self.columns[column] for column in line.terms]
            factors = [_float(c, inf) for c in line.terms.values()]
            low = limit if line.is_equation else -inf
            model.constraint.add(lower_bound=low, upper_bound=limit, var_index=places, coefficient=factors)
        solver = library.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString(_WARM)
        return None if solver.LoadModelFromProto(model) else solver

    def replace(self, row: int, line: Line | None) -> None:
        """The new line has no variable that the old one lacks. None takes the row out."""
        old = self.lines[row]
        self.lines[row] = line = line or Line({}, 0, False)
        if (matrix := self._matrix) is not None:
            factors = {self.columns[column]: -float(c) for column, c in line.terms.items()}
            entries = slice(*matrix.starts[self.rows[row] : self.rows[row] + 2])
            matrix.coefficients[entries] = [factors.get(place, 0.0) for place in matrix.columns[entries].tolist()]
            matrix.constants[self.rows[row]] = float(line.limit)
        if self._solver:
            constraint = self._solver.constraint(self.rows[row])
            constraint.SetBounds(-inf, float(line.limit))
            for column in (column for column in old.terms if old.terms[column] != line.terms.get(column)):
                constraint.SetCoefficient(self._solver.variable(self.columns[column]), float(line.terms.get(column, 0)))

    def most(self, terms: Terms, without: int | None = None, pins: Mapping[int, int] | None = None) -> Answer:
        if not (solver := self._solver) or any(_float(c, inf) == inf for c in terms.values()):
            return Answer("failed")
        self._budget.spend(self._size + _OVERHEAD)
        objective, pinned = solver.Objective(), {column: solver.variable(self.columns[column]) for column in pins or ()}
        objective.Clear()
        objective.SetMaximization()
        for column, coefficient in terms.items():
            objective.SetCoefficient(solver.variable(self.columns[column]), float(coefficient))
        for column, value in (pins or {}).items():
            pinned[column].SetBounds(value, value)
        dropped = [
            (own := solver.constraint(self.rows[row]), own.lb(), own.ub()) for row in [without] if row is not None
        ]
        for constraint, _, _ in dropped:
            constraint.SetBounds(-inf, inf)
        answer = self._solved()
        for constraint, low, high in dropped:
            constraint.SetBounds(low, high)
        for column, variable in pinned.items():
            variable.SetBounds(*self._ends(column))
        return answer

    def _solved(self) -> Answer:
        solver = self._solver
        if (left := seconds_left()) is not None:
            solver.SetTimeLimit(int(1000 * min(max(left, 0), 1e6)) + 100)
        status = solver.Solve()
        self._budget.left -= max(solver.iterations(), 0) * (self._size // 100 + 5)
        if status != solver.OPTIMAL:
            is_empty = status == solver.INFEASIBLE
            return Answer("infeasible" if is_empty else "unbounded" if status == solver.UNBOUNDED else "failed")
        solver.FillSolutionResponseProto(response := self._response)
        return Answer(
            "optimal", response.objective_value, np.array(response.variable_value), np.array(response.dual_value)
        )

    def cold(self, parameters: str) -> None:
        """For one large LP, where presolve pays."""
        if self._solver:
            self._solver.SetSolverSpecificParametersAsString(parameters)

    def slacks(self, point: Floats) -> Floats:
        if self._matrix is None:
            lines = self.lines.values()
            self._matrix = Linear(
                np.cumsum([0, *(len(line.terms) for line in lines)]),
                np.array([self.columns[column] for line in lines for column in line.terms], np.int64),
                np.array([-float(c) for line in lines for c in line.terms.values()]),
                np.array([float(line.limit) for line in lines]),
            )
            self._budget.left -= self._size // 3
        return self._matrix.value(point)

    def blamed(self, answer: Answer) -> dict[int, float]:
        """The multiplier of each row that has one."""
        rows, duals = list(self.rows), np.zeros(0) if answer.duals is None else answer.duals
        found = {rows[place]: float(duals[place]) for place in np.flatnonzero(abs(duals) > 1e-13).tolist()}
        return {row: dual for row, dual in found.items() if dual > 0 or self.lines[row].is_equation}

    def proved(
        self, answer: Answer, terms: Terms, pins: Mapping[int, int], without: int | None = None
    ) -> tuple[Number, Proof] | None:
        """An exact bound on the terms, as near to the answer as can be had."""
        duals = {row: dual for row, dual in self.blamed(answer).items() if row != without}
        self._budget.left -= 10 * sum(len(self.lines[row].terms) for row in duals)
        found = self._by_duals({row: simplified(dual) for row, dual in duals.items()}, terms, pins)
        noise = 1e-9 * max(1, abs(answer.value))
        is_rough = not found or found[0] > answer.value + noise or odd_part(found[0].denominator) > 10**7
        if is_rough and len(duals) <= _EXACT:
            return self._by_simplex(list(duals), terms, pins) or found
        return found or self._by_duals({row: Fraction(dual) for row, dual in duals.items()}, terms, pins)

    def _by_duals(
        self, duals: Mapping[int, Number], terms: Terms, pins: Mapping[int, int]
    ) -> tuple[Number, Proof] | None:
        (total, rest), reasons = weighed(self.lines, duals, terms), []
        for column, coefficient in rest.items():
            if column in pins:
                total += coefficient * pins[column]
            elif coefficient:
                end, reason = self._end(literal(column, coefficient))
                if end is None:
                    return None
                total += max(coefficient, -coefficient) * end
                reasons.append(reason)
        return plain(total), Proof(tuple(row for row in duals if duals[row])).joined(proof_of(reasons, _CITED))

    def _by_simplex(self, rows: Sequence[int], terms: Terms, pins: Mapping[int, int]) -> tuple[Number, Proof] | None:
        def form(own: Terms, constant: Number = 0) -> Affine:
            fixed = sum(c * pins[column] for column, c in own.items() if column in pins)
            return Affine.of({str(column): c for column, c in own.items() if column not in pins}, constant + fixed)

        columns = dict.fromkeys([*terms, *(column for row in rows for column in self.lines[row].terms)])
        if len(columns) > 3 * _EXACT:
            return None
        self._budget.left -= 20 * len(rows) * len(columns)
        facts = [Row.of(form(side.terms, -side.limit)) for row in rows for side in self.lines[row].sides()]
        ends = {(at, sign): self._end(literal(at, sign)) for at in columns if at not in pins for sign in (1, -1)}
        facts += [Row.of(form({at: sign}, -end)) for (at, sign), (end, _) in ends.items() if end is not None]
        goal, polyhedron = form(terms), Polyhedron.of(facts)
        direction = Row.of(goal).terms
        if polyhedron.empty or not direction or (most := polyhedron.maximize(direction).value) is None:
            return None
        proof = Proof(tuple(rows)).joined(proof_of((reason for _, reason in ends.values()), _CITED))
        return plain(most * goal.terms[0][1] / direction[0][1] + goal.constant), proof
