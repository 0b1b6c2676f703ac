"""`if`: the value of the first condition that holds, or else the last value. Step 1 says where each is reached."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Operator, Span

if TYPE_CHECKING:
    from cpfc.language.builder import Builder


class Choice(Operator):
    name = "if"

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        """The arguments are the conditions and the values."""
        return builder.term(self, arguments[1], site, arguments[0])

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return values[truths.index(True) if True in truths else -1]

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        result = values[-1]
        for truth, value in reversed(list(zip(truths, values, strict=False))):
            result = np.where(truth, value, result)
        return result

    def span(self, spans: Sequence[Span]) -> Span:
        lows, highs = zip(*spans, strict=True)
        return min(lows), max(highs)


IF = Choice()
