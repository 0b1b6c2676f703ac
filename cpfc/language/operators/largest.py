"""`sum_largest(k, a)`.

Exactly, each element passes k places that hold the largest so far: a place keeps the larger, and hands on the other.
But the sum is also the least of `k * t + sum(max(0, a[i] - t))` over all t, reached at the k-th largest element.
So where it is pressed down, t may be left free, and no binary is needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine
from cpfc.errors import InputError
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Function, Operator
from cpfc.language.operators.extremes import MAX
from cpfc.language.operators.identity import Identity

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

MAX_WORK = 200_000  # elements times k


class _Threshold(Identity):
    """The t above."""

    name, is_free = "threshold", True


@dataclass(frozen=True)
class _Total(Identity):
    """The sum of the places. Its face is the other way to write it."""

    face: Affine = field(compare=False)
    name, curvature = "sum_largest", 1

    def faces(self, values: Sequence[Affine]) -> Sequence[Affine]:
        return [self.face]

    def alone(self) -> Operator:
        return Identity()


_THRESHOLD = _Threshold()


class SumLargest(Function):
    name, takes, usage = "sum_largest", ("number", "numbers"), "k, a"

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        count, values = arguments[0], list(arguments[1].values())
        if count.terms or count.constant.denominator > 1 or not 0 <= count.constant <= len(values):
            cause = f"the first argument of sum_largest must be a whole constant from 0 to {len(values)}"
            raise InputError(cause, site.place, "write sum_largest(3, a) for the three largest elements of a")
        if (k := int(count.constant)) in (0, 1, len(values)):
            return MAX.of(builder, values, site) if k == 1 else Affine.sum(values[:k])
        if k * len(values) > MAX_WORK:
            raise InputError(f"k times the elements is more than the limit of {MAX_WORK:,}", site.place, "lower k")
        if not any(value.terms for value in values):
            return Affine.sum(sorted(values, key=lambda value: value.constant)[-k:])
        places = _largest(builder, k, values, site.reworded("part of {}"))
        threshold = builder.term(_THRESHOLD, places[-1:], site.reworded("the threshold in {}"))
        above = (builder.term(MAX, [value - threshold, Affine()], site.reworded("part of {}")) for value in values)
        return builder.term(_Total(Affine.sum(above) + threshold * k), [Affine.sum(places)], site, apart=True)


def _largest(builder: Builder, count: int, values: Sequence[Affine], site: Site) -> list[Affine]:
    """In falling order."""
    places: list[Affine] = []
    for value in values:
        for number, held in enumerate(places):
            places[number] = builder.term(MAX, [held, value], site, apart=True)
            value = held + value - places[number]
        places += [value] * (len(places) < count)
    return places
