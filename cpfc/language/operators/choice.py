"""`if`: the value of the first condition that holds, or else the last value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Condition, Site
from cpfc.language.operators.base import Operator, Span

if TYPE_CHECKING:
    from cpfc.language.builder import Builder


class Choice(Operator):
    def build(self, builder: Builder, values: Sequence[Affine], site: Site, tests: Sequence[Condition] = ()) -> Affine:
        return builder.term("if", values, tests, site)

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return values[truths.index(True) if True in truths else -1]

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        result = values[-1]
        for truth, value in reversed(list(zip(truths, values, strict=False))):
            result = np.where(truth, value, result)
        return result

    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        """Step 1 adds where each branch is reached."""
        return (((), value) for value in values)

    def span(self, spans: Sequence[Span]) -> Span:
        lows, highs = zip(*spans, strict=True)
        return min(lows), max(highs)
