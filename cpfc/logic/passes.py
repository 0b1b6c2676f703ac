"""One question for many passes through a loop, or for many instances of a rule.

Passes that are alike but for their constants and bounds share one set of formulas, in which those numbers are
*parameters*. The first pass is searched, and the reason for its answer is tried on all the others at once: the rows
around the point that was found, or the sums that showed that there is none. Then the first that is left is searched.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, branch_at, fixed, names_in
from cpfc.algebra.model import Variable
from cpfc.algebra.rows import Point, Row, equation
from cpfc.algebra.search import Refutation, Search
from cpfc.algebra.steps import Add
from cpfc.errors import UndecidedError
from cpfc.language.operators.base import End, Span
from cpfc.language.ranges import union

if TYPE_CHECKING:
    from cpfc.algebra.ratios import Ratios

_STEPS = 20_000  # that one search may take, or a third of all if that is more
_NO_BOUND = 10**30  # stands for a bound that only other passes have


class Effort:
    """The steps of many searches. Once they are spent, as many again are left to finish what has been begun."""

    def __init__(self, steps: int) -> None:
        self.left = self._reserve = steps

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def budget(self, most: int | None = None) -> Budget:
        steps = min(most or max(_STEPS, self._reserve // 3), self.left + self._reserve)
        return Budget(steps, "the search for swallowed branches", self._charge)

    def _charge(self, steps: int) -> None:
        self.left -= steps


class Answers(NamedTuple):
    """A pass that is in neither list is undecided. `point` is the last that was found."""

    yes: list[int]
    no: list[int]
    point: Point | None


class Passes:
    def __init__(self, count: int, spans: Callable[[str], Sequence[Span]]) -> None:
        """`spans` gives a name's range in each pass."""
        self.count, self.spans = count, spans
        self.columns: dict[str, Sequence[Number]] = {}
        self._names: dict[tuple[Number, ...], list[str]] = {}  # by a few of their values, which are quicker to hash
        self.bounds, self._ratios = cache(self._bounds), cache(self._ratios_of)

    def form(self, values: Iterable[Number]) -> Affine:
        """What has these values in the passes: a number, or a parameter."""
        column = tuple(values)
        if column.count(column[0]) == len(column):
            return Affine.number(column[0])
        known = self._names.setdefault(column[:: 1 + len(column) // 8], [])
        if not (name := next((name for name in known if self.columns[name] == column), None)):
            known.append(name := f"${len(self.columns)}")
            self.columns[name] = column
        return Affine.name(name)

    def _ratios_of(self, name: str) -> Ratios:
        from cpfc.algebra.ratios import Ratios  # a small spec needs no NumPy

        return Ratios.of(self.columns[name])

    def variables(self) -> dict[str, Variable]:
        """The parameters so far, for a spec that mentions them."""
        return {
            name: Variable(name, "input", "real" if any(v.denominator > 1 for v in own) else "integer", *_ends(own))
            for name, own in self.columns.items()
        }

    def hull(self, name: str) -> Span:
        return union(self.spans(name))

    def _bounds(self, name: str) -> list[Row]:
        ends = () if name in self.columns else zip((-1, 1), zip(*self.spans(name), strict=True), strict=True)
        sides = [(sign, own) for sign, own in ends if not all(isinstance(end, float) for end in own)]
        return [Row.of((Affine.name(name) - self.form(map(_finite, own))) * sign) for sign, own in sides]

    def decide(
        self, facts: Sequence[Formula], among: Iterable[int], integers: frozenset[str], effort: Effort
    ) -> Answers:
        """In which of these passes the facts have a point."""
        yes, no, pending, point = list[int](), list[int](), list(among), None
        names = sorted((every := names_in(facts)) & self.columns.keys())
        while pending and not (effort.is_spent and (yes or no)):
            values = {name: self.columns[name][pending[0]] for name in names}
            try:
                search, setting = Search.limited(integers, effort.budget(), len(every)), Point.of(values)
                search.budget.spend(len(facts) // 4)
                found = search.find([fixed(fact, setting) for fact in facts] if names else facts)
                alike = [True] * len(pending)
                if names and len(pending) > 1:
                    search.budget.spend(len(facts) * (2 + len(pending) // 2_000))
                    alike = self._alike(facts, values, found, pending, search)
            except UndecidedError:
                break
            point = found or point
            (yes if found else no).extend(compress(pending, alike))
            pending = [at for at, is_alike in zip(pending, alike, strict=True) if not is_alike]
        return Answers(yes, no, point)

    def _alike(
        self, facts: Sequence[Formula], values: dict[str, Number], found: Point | None, among: list[int], search: Search
    ) -> list[bool]:
        """The passes that have the answer of the first, for the same reason."""
        import numpy as np

        from cpfc.algebra.shadows import solvable

        positions = np.array(among)

        def holds(rows: Sequence[Row], hint: Point) -> list[bool]:
            parameters = {name: self._ratios(name).take(positions) for name in names_in(rows) & values.keys()}
            return solvable(rows, parameters, len(among), search.integers, hint)

        if found:
            point = Point.of(found.on(found.values) | values)
            return holds(branch_at(All(tuple(facts)), point), point)
        pins = [row for name, value in values.items() for row in equation(Affine.name(name) - value)]
        refutation = search.decide([*facts, *pins])
        assert isinstance(refutation, Refutation)
        pinned = set(pins)
        sums = dict.fromkeys(_sum_without(step, pinned) for step in refutation.steps if isinstance(step, Add))
        return [not any(own) for own in zip([False] * len(among), *(holds([r], Point({})) for r in sums), strict=True)]


def _sum_without(leaf: Add, pins: set[Row]) -> Row:
    """A row in the parameters alone. Where it fails, the leaf is a contradiction."""
    rows = [(weight, row) for row, weight in leaf.multipliers if row not in pins]
    return Row.of(Affine.combination((weight, row.form) for weight, row in rows), any(row.strict for _, row in rows))


def _ends(values: Sequence[Number]) -> tuple[Fraction, Fraction]:
    return Fraction(min(values)), Fraction(max(values))


def _finite(end: End) -> Number:
    return (_NO_BOUND if end > 0 else -_NO_BOUND) if isinstance(end, float) else end
