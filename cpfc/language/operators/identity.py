"""A term that is just its value, but knows more about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Site
from cpfc.language.operators.base import Operator, Span

if TYPE_CHECKING:
    from cpfc.language.builder import Builder


class Identity(Operator):
    name, picks = "part", False

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        return builder.term(self, arguments, site)

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return values[0]

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        return values[0]


@dataclass(frozen=True)
class Ranged(Identity):
    """Intervals cannot see that `n - 7 * floor(n / 7)` lies in [0, 6]."""

    known: Span

    def span(self, spans: Sequence[Span]) -> Span:
        return max(spans[0][0], self.known[0]), min(spans[0][1], self.known[1])
