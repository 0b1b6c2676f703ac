"""`interp`: straight lines through a table. A table with jumps is one without them, plus a step at each."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Container, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.numbers import short
from cpfc.errors import InputError
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Function, Operator, Span, is_whole
from cpfc.language.operators.extremes import MAX, MIN
from cpfc.language.operators.middle import Within, guarded

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

Points = Sequence[tuple[Number, Number]]
MAX_POINTS = 20_000
_WRITTEN_OUT = 16  # segments; a longer curve is a variable of its own


class Curve(Operator):
    """Continuous, with rising x. Its argument stays between the first and the last point."""

    name, takes, picks = "interp", ("number",), False

    def __init__(self, points: Points) -> None:
        slopes = [Fraction(y1 - y0, x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
        corners = [n for n in range(len(points)) if not 0 < n < len(slopes) or slopes[n - 1] != slopes[n]]
        self.points = tuple(points[n] for n in corners)
        self._xs, self._slopes = [x for x, _ in self.points], [slopes[n] for n in corners[:-1]]
        bends = {after > before for before, after in pairwise(self._slopes)}
        self.curvature, self._hash = (True in bends) - (False in bends), hash(self.points)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self.points == other.points

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        value: Affine = arguments[0]
        if not value.terms:
            return Affine.number(self.value([value.constant], ()))
        if len(self._slopes) <= 2:
            return (MAX if self.curvature > 0 else MIN).of(builder, self.faces([value]), site)
        return builder.term(self, [value], site, apart=len(self._slopes) > _WRITTEN_OUT)

    def segment(self, x: Number | float) -> int:
        return min(max(bisect_right(self._xs, x), 1), len(self._slopes)) - 1

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        x, y = self.points[number := self.segment(values[0])]
        return plain(y + self._slopes[number] * (values[0] - x))

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        return np.interp(values[0], *np.array(self.points, float).T)

    def faces(self, values: Sequence[Affine]) -> Sequence[Affine]:
        return [(values[0] - x) * slope + y for (x, y), slope in zip(self.points, self._slopes, strict=False)]

    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        for number, face in enumerate(self.faces(values)):
            above = [-values[0] + self._xs[number]] * (number > 0)
            yield above + [values[0] - self._xs[number + 1]] * (number + 1 < len(self._slopes)), face

    def span(self, spans: Sequence[Span]) -> Span:
        low, high = (min(max(end, self._xs[0]), self._xs[-1]) for end in spans[0])
        inner = self.points[self.segment(low) + 1 : self.segment(high) + 1]
        heights = [self.value([low], ()), self.value([high], ()), *(y for _, y in inner)]
        return min(heights), max(heights)

    @cached_property
    def _keeps_whole(self) -> bool:
        return all(is_whole(face, ["x"]) for face in self.faces([Affine.name("x")]))

    def is_whole(self, values: Sequence[Affine], whole: Container[str]) -> bool:
        return is_whole(values[0], whole) and self._keeps_whole


class Interpolation(Function):
    name, takes, usage = "interp", ("number", "numbers", "numbers"), "x, xs, ys"

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        points = _points(list(arguments[1].values()), list(arguments[2].values()), site)
        value = Within("the argument").of(builder, arguments[0], points[0][0], points[-1][0], site)
        jumps: dict[Number, Number] = {}
        level, risen = [points[0]], Fraction(0)
        for (before, height), (x, y) in pairwise(points):
            if x == before:
                jumps[x], risen = jumps.get(x, 0) + y - height, risen + y - height
            else:
                level.append((x, plain(y - risen)))
        parts = [Curve(level).build(builder, [value], site)]
        for x, jump in (item for item in jumps.items() if item[1]):
            words, edge = site.reworded("the argument in {}"), Site(site.place, short, x)
            reached = builder.compare(value - x, ">=", words, edge)
            parts.append(builder.count(reached, site.reworded(f"the jump at {short(x)} in {{}}")) * jump)
        return guarded(builder, Affine.sum(parts), value, site)


def _points(xs: Sequence[Affine], ys: Sequence[Affine], site: Site) -> Points:
    def error(cause: str, fix: str) -> InputError:
        return InputError(cause, site.place, fix)

    if any(value.terms for value in (*xs, *ys)):
        raise error("a table must be constant", "give its points as parameters, or as lists like [0, 20, 50]")
    if len(xs) != len(ys):
        raise error(f"the table has {len(xs)} breakpoints but {len(ys)} values", "give one value for each breakpoint")
    if len(xs) > MAX_POINTS:
        raise error(f"the table has more than the limit of {MAX_POINTS:,} points", "thin it out")
    points = [(plain(x.constant), plain(y.constant)) for x, y in zip(xs, ys, strict=True)]
    for (before, _), (x, _) in pairwise(points):
        if x < before:
            raise error(f"the breakpoint {short(x)} comes after {short(before)}", "sort the table by its breakpoints")
    if points[0][0] == points[-1][0]:
        raise error("a table needs two different breakpoints", "add a point")
    return points
