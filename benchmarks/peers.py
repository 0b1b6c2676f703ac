"""The usual ways to write piecewise rules: an expert's rows, Lo's and the paper's, `gdp.bigm` and `gdp.hull`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.gdp import Disjunction

BIG = 10000
KINDS = ("expert", "lo", "paper", "bigm", "hull")
# The paper's codes for the arguments of a minimum: rows (13), (11) and (17).
CODES = {2: [(0,), (1,)], 3: [(0, 0), (0, 1), (1, 0)], 4: [(0, 0), (0, 1), (1, 0), (1, 1)]}


class Peer:
    def __init__(self, kind: str) -> None:
        self.kind, self.model, self._numbers = kind, pyo.ConcreteModel(), count()
        self.model.rows = pyo.ConstraintList()

    def _attach(self, component: Any) -> Any:
        self.model.add_component(f"v{next(self._numbers)}", component)
        return component

    def real(self, low: float, high: float) -> Any:
        return self._attach(pyo.Var(bounds=(low, high)))

    def binary(self) -> Any:
        return self._attach(pyo.Var(domain=pyo.Binary))

    def require(self, *rows: Any) -> None:
        for row in rows:
            self.model.rows.add(row)

    def state(self, value: Any, low: float, high: float) -> Any:
        variable = self.real(low, high)
        self.require(variable == value)
        return variable

    def _m(self, form: Any) -> float:
        """The expert takes the most that the form can be within the bounds."""
        return max(0, compute_bounds_on_expr(form)[1]) if self.kind == "expert" else BIG

    def cases(self, options: Sequence[Sequence[Any]]) -> None:
        """Each option is a list of expressions that are at most zero in it."""
        if self.kind in ("bigm", "hull"):
            self._attach(Disjunction(expr=[[form <= 0 for form in option] for option in options]))
            return
        chosen = [self.binary() for _ in options[1:]]
        self.require(sum(chosen) <= 1)
        for on, option in zip([1 - sum(chosen), *chosen], options, strict=True):
            self.require(*(form <= self._m(form) * (1 - on) for form in option))

    def minimum(self, values: Sequence[Any], low: float, high: float) -> Any:
        if self.kind == "lo" and len(values) > 2:
            return self.minimum([self.minimum(values[:-1], low, high), values[-1]], low, high)
        q = self.real(low, high)
        if self.kind in ("bigm", "hull"):
            self.cases([[own - q, *(q - value for value in values)] for own in values])
            return q
        bits = [self.binary() for _ in CODES[len(values)][0]]
        for value, code in zip(values, CODES[len(values)], strict=True):
            off = sum(1 - z if bit else z for z, bit in zip(bits, code, strict=True))
            self.require(q <= value, q >= value - self._m(value - q) * off)
        if len(values) == 3:
            self.require(sum(bits) <= 1)
        if self.kind == "lo":
            self.require(values[0] - values[1] >= -BIG * (1 - bits[0]), values[0] - values[1] <= BIG * bits[0])
        return q

    def merge(self, own: Any, other: Any, room: Any, share: float, top: float) -> Any:
        """Function (22)."""
        left, fair = room - other, share * room
        if self.kind in ("lo", "expert"):
            return self.minimum([own, -self.minimum([-left, -fair], -top, 0)], 0, top)
        f = self.real(0, top)
        if self.kind != "paper":
            first = [[f - own, own - f, own - limit] for limit in (left, fair)]
            self.cases([*first, *([f - a, a - f, b - a, a - own] for a, b in ((left, fair), (fair, left)))])
            return f
        a, b, c, nu = (self.binary() for _ in range(4))
        self.require(a + b + c >= 1, a + b + c <= 2, left - own <= (1 - nu) * BIG, left - own >= -nu * BIG)
        premises = [(own - fair, 1 - a + c), (fair - own, 1 - c + a), (left - own, 1 - a + b)]
        premises += [(own - left, 2 * a + b + c - 1), (fair - left, 3 - 2 * a - b - c), (left - fair, 1 + a - b)]
        self.require(*(form <= off * BIG for form, off in premises))
        conclusions = [(own, a + 2 * b + c - nu), (left, 2 + a - b + c - nu), (left, 3 - a + b - c - nu)]
        for value, off in [*conclusions, (fair, 4 - a - 2 * b - c - nu), (own, nu)]:
            self.require(f - value <= off * BIG, f - value >= -off * BIG)
        return f

    def at_least(self, values: Sequence[Any], high: float) -> Any:
        """A convex cost needs no binary, as any modeller knows."""
        bound = self.real(0, high)
        self.require(*(bound >= value for value in values))
        return bound

    def write(self, objective: Any, path: str) -> None:
        self.model.objective = pyo.Objective(expr=objective)
        if self.kind in ("bigm", "hull"):
            pyo.TransformationFactory(f"gdp.{self.kind}").apply_to(self.model)
        self.model.write(path)
