"""`min`, `max` and `abs`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Function, Operator

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

_MAX_MERGED = 24  # arguments of one term; more are split into groups


class Extreme(Operator):
    def __init__(self, name: str, curvature: int) -> None:
        self.name, self.curvature = name, curvature
        self._pick = max if curvature > 0 else min

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        return self.of(builder, arguments[0].values(), site)

    def of(self, builder: Builder, values: Iterable[Affine], site: Site) -> Affine:
        listed = list(values)
        merged = [inner for value in listed for inner in self._arguments(builder, value)]
        kept = merged if len(merged) <= _MAX_MERGED else listed
        if len({value.names for value in kept}) < len(kept):
            best: dict[Hashable, Affine] = {}
            for value in kept:
                best[value.terms] = self._pick(best.get(value.terms, value), value, key=lambda form: form.constant)
            kept = list(best.values())
        if len(kept) <= _MAX_MERGED:
            return builder.term(self, kept, site)
        groups = [kept[start : start + _MAX_MERGED] for start in range(0, len(kept), _MAX_MERGED)]
        return self.of(builder, [builder.term(self, group, site.reworded("part of {}")) for group in groups], site)

    def _arguments(self, builder: Builder, value: Affine) -> Sequence[Affine]:
        """`min(a, b) + c` has the arguments `a + c` and `b + c` inside another `min`."""
        nested = [(builder.terms[name], name, c) for name, c in value.terms if name in builder.terms]
        for term, name, coefficient in nested if len(nested) == 1 else ():
            if term.operator is (MAX if coefficient * self.curvature > 0 else MIN) and not term.apart:
                return [value.substitute({name: inner}) for inner in term.values]
        return [value]

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return self._pick(values)

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        return reduce(np.maximum if self.curvature > 0 else np.minimum, values)

    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        for value in values:
            yield [(other - value) * self.curvature for other in values], value


MIN, MAX = Extreme("min", -1), Extreme("max", 1)


class Absolute(Function):
    name, takes, usage = "abs", ("number",), "x"

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        return MAX.of(builder, [arguments[0], -arguments[0]], site)
