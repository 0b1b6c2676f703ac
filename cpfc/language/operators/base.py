"""What an operator has to say about itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Site

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

End = Any  # an exact number, or an infinite float
Span = tuple[End, End]


class Operator(ABC):
    """It picks one of its values. `truths` are those of a term's conditions, which only `if` has."""

    arity: int | None = None  # None for any number, or for a generator
    curvature = 0  # 1 if it is the largest of its values, -1 if the smallest

    @abstractmethod
    def build(self, builder: Builder, values: Sequence[Affine], site: Site) -> Affine:
        """The result of a call: a term, unless it simplifies."""

    @abstractmethod
    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number: ...

    @abstractmethod
    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        """As `value`, on NumPy arrays."""

    @abstractmethod
    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        """Each result, after the forms that are at most zero where it is taken. Ties belong to both sides."""

    def span(self, spans: Sequence[Span]) -> Span:
        """The range, given those of the values. This one is right for any operator that never falls as they rise."""
        lows, highs = zip(*spans, strict=True)
        return self.value(lows, ()), self.value(highs, ())
