"""`floor`, `ceil`, `round`, `//` and `%`.

`floor(x)` is the one whole number n with `n <= x < n + 1`. So it costs one integer and two rows whatever its range.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from fractions import Fraction
from math import ceil, floor
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Function, Operator, Span
from cpfc.language.operators.identity import Ranged

if TYPE_CHECKING:
    from cpfc.language.builder import Builder


class Step(Operator):
    takes, usage, picks = ("number",), "x", False

    def __init__(self, name: str, is_down: bool) -> None:
        self.name, self._is_down = name, is_down

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        value: Affine = arguments[0]
        moving = Affine(value.terms)
        if builder.is_whole(moving):
            return moving + self.value([value.constant], ())
        return builder.term(self, [value], site, apart=True)

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return floor(values[0]) if self._is_down else ceil(values[0])

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        return (np.floor if self._is_down else np.ceil)(values[0])

    def excess(self, own: Affine, values: Sequence[Affine]) -> Affine:
        return (values[0] - own if self._is_down else own - values[0]) - 1

    def span(self, spans: Sequence[Span]) -> Span:
        low, high = (end if type(end) is float else self.value([end], ()) for end in spans[0])
        return low, high

    def is_whole(self, values: Sequence[Affine], whole: Container[str]) -> bool:
        return True


FLOOR, CEIL = Step("floor", True), Step("ceil", False)


class Round(Function):
    name, takes, usage = "round", ("number",), "x"

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        return FLOOR.build(builder, [arguments[0] + Fraction(1, 2)], site)


def quotient(builder: Builder, value: Affine, divisor: Number, site: Site) -> Affine:
    return FLOOR.build(builder, [value * Fraction(1, divisor)], site)


def remainder(builder: Builder, value: Affine, divisor: Number, site: Site) -> Affine:
    rest = value - quotient(builder, value, divisor, site.reworded("the quotient in {}")) * divisor
    return Ranged((0, divisor - (divisor.denominator == 1 and builder.is_whole(rest)))).build(builder, [rest], site)
