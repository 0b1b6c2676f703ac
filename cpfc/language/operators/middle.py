"""`mid`, the paper's medium point operator (23)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Operator

if TYPE_CHECKING:
    from cpfc.language.builder import Builder


class Middle(Operator):
    arity = 3

    def build(self, builder: Builder, values: Sequence[Affine], site: Site) -> Affine:
        if all(value.terms == values[0].terms for value in values):
            return sorted(values, key=lambda form: form.constant)[1]
        return builder.term("mid", values, (), site)

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return sorted(values)[1]

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        return np.sort(np.broadcast_arrays(*values), axis=0)[1]

    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        for low, middle, high in permutations(values):
            yield [low - middle, middle - high], middle
