"""What a function has to say about itself, and an operator besides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

from cpfc.algebra.affine import Affine, Number
from cpfc.language.cpf import Condition, Site

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

End = Any  # an exact number, or an infinite float
Span = tuple[End, End]
Items = dict[int, Affine]  # an array's elements, by index
Kind = Literal["number", "numbers", "conditions"]


def is_whole(value: Affine, whole: Container[str]) -> bool:
    return value.constant.denominator == 1 and all(n in whole and c.denominator == 1 for n, c in value.terms)


class Function(ABC):
    """What a name in a call stands for. If it takes an array last, a generator or several values will do as well."""

    name: str
    takes: tuple[Kind, ...] = ("numbers",)
    usage = "VALUE for t in A..B"  # its arguments, for a message
    may_be_empty = False

    @abstractmethod
    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine | Condition:
        """The result of a call. A number arrives as a form, numbers as `Items`, and conditions likewise."""


class Operator(Function):
    """A function that is a kind of term. `truths` are those of a term's conditions, which only `if` has."""

    curvature = 0  # 1 if it is the largest of its faces, -1 if the smallest
    is_free = False  # whether an envelope that mentions it may give it any value
    picks = True  # whether its value is always one of its values
    points: Sequence[tuple[Number, Number]] = ()  # the corners of its graph, if it is a curve

    @abstractmethod
    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number: ...

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        """As `value`, on NumPy arrays of floats."""
        import numpy as np

        return np.vectorize(lambda *own: float(self.value(own, ())), otypes=[float])(*values)

    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        """Each result, after the forms that are at most zero where it is taken. Ties belong to both sides."""
        return (((), value) for value in values)

    def excess(self, own: Affine, values: Sequence[Affine]) -> Affine | None:
        """In place of cases: a form that lies in [-1, 0) for just one whole number `own`, which is the value."""
        return None

    def faces(self, values: Sequence[Affine]) -> Sequence[Affine]:
        return values

    def alone(self) -> Operator:
        """For a copy of a term that comes without the terms that only its faces mention."""
        return self

    def span(self, spans: Sequence[Span]) -> Span:
        """The range, given those of the values. This one is right for any operator that never falls as they rise."""
        lows, highs = zip(*spans, strict=True)
        return self.value(lows, ()), self.value(highs, ())

    def is_whole(self, values: Sequence[Affine], whole: Container[str]) -> bool:
        return all(is_whole(value, whole) for value in values)
