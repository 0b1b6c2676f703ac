"""Whether rows have a solution, for many values of their parameters at once.

Fourier-Motzkin elimination only adds rows up, so it takes the same steps whatever their right sides are. Here each
right side is an exact vector with an entry for each setting of the parameters, and parallel rows keep the least.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import product
from math import gcd

import numpy as np

from cpfc.algebra.ratios import Ratios, alike
from cpfc.algebra.rows import Point, Row, Terms

_MAX_PAIRS = 40  # of rows for one variable
Side = tuple[Terms, bool]  # a left side, and whether it is strict


def solvable(
    rows: Iterable[Row], parameters: Mapping[str, Ratios], count: int, integers: Container[str], hint: Point
) -> list[bool]:
    """True is certain. A variable that is hard to eliminate keeps its value in `hint`, so False is not."""
    system = _System(rows, parameters, count, integers)
    while system.uses:
        name = min(system.uses, key=lambda name: (name in integers, len(system.uses[name])))
        if not system.eliminate(name):
            system.fix(name, hint.at(name))
    return list(system.holds.tolist())


class _System:
    def __init__(self, rows: Iterable[Row], parameters: Mapping[str, Ratios], count: int, integers: Container[str]):
        self.holds, self._integers = np.ones(count, bool), integers
        self.uses: dict[str, dict[Side, int]] = {}  # each variable's rows, with its coefficient
        self._bounds: dict[Side, Ratios] = {}
        for row in rows:
            bound = Ratios.combination([(-c, parameters[n]) for n, c in row.terms if n in parameters], row.bound)
            self._add([term for term in row.terms if term[0] not in parameters], bound, row.strict)

    def _add(self, terms: Sequence[tuple[str, int]], bound: Ratios, strict: bool) -> None:
        if not terms:
            self.holds &= bound.tops > 0 if strict else bound.tops >= 0
            return
        common = gcd(*(c for _, c in terms))
        bound = bound._replace(bottom=bound.bottom * common).reduced()
        if all(name in self._integers for name, _ in terms):
            bound, strict = Ratios((bound.tops.astype(object) - strict) // bound.bottom, 1, bound.size + 1), False
        side = tuple(sorted((name, c // common) for name, c in terms)), strict
        if side in self._bounds:
            tops, bottom, size = alike([bound, self._bounds[side]])
            bound = Ratios(np.minimum(*tops), bottom, size)
        self._bounds[side] = bound
        for name, c in side[0]:
            self.uses.setdefault(name, {})[side] = c

    def eliminate(self, name: str) -> bool:
        """False, and nothing is done, if that takes too many new rows or would not be exact."""
        own = dict(self.uses[name])
        pairs = list(product(*([side for side, c in own.items() if c * sign > 0] for sign in (1, -1))))
        # With an equation, its sums with the other rows imply all the rest.
        if equation := next((pair for pair in pairs if _is_equation(pair, self._bounds)), None):
            pairs = [pair for pair in pairs if pair[0] == equation[0] or pair[1] == equation[1]]
        # Between two whole bounds there is a whole number.
        is_exact = name not in self._integers or all(1 in (own[first], -own[second]) for first, second in pairs)
        if not is_exact or (len(pairs) > _MAX_PAIRS and not equation):
            return False
        bounds = {side: self._removed(side) for side in own}
        for first, second in pairs:
            self._add_sum([(-own[second], first), (own[first], second)], bounds)
        return True

    def fix(self, name: str, value: Fraction) -> None:
        for side, c in dict(self.uses[name]).items():
            bound = Ratios.combination([(1, self._removed(side))], -c * value)
            self._add([term for term in side[0] if term[0] != name], bound, side[1])

    def _removed(self, side: Side) -> Ratios:
        for name, _ in side[0]:
            del self.uses[name][side]
            if not self.uses[name]:
                del self.uses[name]
        return self._bounds.pop(side)

    def _add_sum(self, parts: Sequence[tuple[int, Side]], bounds: Mapping[Side, Ratios]) -> None:
        total: dict[str, int] = defaultdict(int)
        for weight, (terms, _) in parts:
            for name, c in terms:
                total[name] += weight * c
        bound = Ratios.combination([(weight, bounds[side]) for weight, side in parts], 0)
        self._add([term for term in total.items() if term[1]], bound, any(strict for _, (_, strict) in parts))


def _is_equation(pair: Sequence[Side], bounds: Mapping[Side, Ratios]) -> bool:
    (terms, strict), other = pair
    if strict or other != (tuple((name, -c) for name, c in terms), False):
        return False
    return not Ratios.combination([(1, bounds[side]) for side in pair], 0).tops.any()
