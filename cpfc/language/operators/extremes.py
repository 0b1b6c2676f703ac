"""`min`, `max` and `abs`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Operator

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

_MAX_MERGED = 24  # arguments of one term; more are split into groups
_NAMES = {1: "max", -1: "min"}


class Extreme(Operator):
    def __init__(self, curvature: int) -> None:
        self.curvature = curvature
        self._pick = max if curvature > 0 else min

    def build(self, builder: Builder, values: Sequence[Affine], site: Site) -> Affine:
        merged = [inner for value in values for inner in self._arguments(builder, value)]
        kept = merged if len(merged) <= _MAX_MERGED else list(values)
        if len({value.names for value in kept}) < len(kept):
            best: dict[Hashable, Affine] = {}
            for value in kept:
                best[value.terms] = self._pick(best.get(value.terms, value), value, key=lambda form: form.constant)
            kept = list(best.values())
        if len(kept) <= _MAX_MERGED:
            return builder.term(_NAMES[self.curvature], kept, (), site)
        groups = [kept[start : start + _MAX_MERGED] for start in range(0, len(kept), _MAX_MERGED)]
        inner = [builder.term(_NAMES[self.curvature], group, (), site.reworded("part of {}")) for group in groups]
        return Extreme.build(self, builder, inner, site)

    def _arguments(self, builder: Builder, value: Affine) -> Sequence[Affine]:
        """`min(a, b) + c` has the arguments `a + c` and `b + c` inside another `min`."""
        nested = [(name, c) for name, c in value.terms if name in builder.terms]
        if len(nested) == 1:
            name, coefficient = nested[0]
            if builder.terms[name].function == _NAMES[self.curvature if coefficient > 0 else -self.curvature]:
                return [value.substitute({name: inner}) for inner in builder.terms[name].values]
        return [value]

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return self._pick(values)

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        return reduce(np.maximum if self.curvature > 0 else np.minimum, values)

    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        for value in values:
            yield [(other - value) * self.curvature for other in values], value


class Absolute(Extreme):
    arity = 1

    def build(self, builder: Builder, values: Sequence[Affine], site: Site) -> Affine:
        return super().build(builder, [values[0], -values[0]], site)
