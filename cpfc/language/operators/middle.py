"""`mid`, the paper's medium point operator (23), and the same as the guard of a table or an index."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.numbers import short
from cpfc.errors import FindingError
from cpfc.language.cpf import Comparison, Site, Term, reach
from cpfc.language.operators.base import Operator
from cpfc.language.operators.choice import IF

if TYPE_CHECKING:
    from cpfc.language.builder import Builder


class Middle(Operator):
    name, takes, usage = "mid", ("number",) * 3, "low, x, high"

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        values: Sequence[Affine] = arguments
        if all(value.terms == values[0].terms for value in values):
            return sorted(values, key=lambda form: form.constant)[1]
        return builder.term(self, values, site)

    def value(self, values: Sequence[Number], truths: Sequence[bool]) -> Number:
        return sorted(values)[1]

    def array(self, values: Sequence[Any], truths: Sequence[Any]) -> Any:
        import numpy as np

        return np.sort(np.broadcast_arrays(*values), axis=0)[1]

    def cases(self, values: Sequence[Affine]) -> Iterator[tuple[Sequence[Affine], Affine]]:
        for low, middle, high in permutations(values):
            yield [low - middle, middle - high], middle


@dataclass(frozen=True)
class Within(Middle):
    """`mid(low, x, high)`, where an x outside is a gap if the value is used. `what` is x's role, for the message."""

    what: str

    def of(self, builder: Builder, value: Affine, low: Number, high: Number, site: Site) -> Affine:
        least, most = builder.span(value)
        if low <= least and most <= high:
            return value
        if not value.terms:
            cause = f"{self.what} in {site.text} is {short(value.constant)}, outside [{short(low)}, {short(high)}]"
            raise FindingError("gap", cause, site.place, "extend the table, or hold the value within it with mid")
        return builder.term(
            self, [Affine.number(low), value, Affine.number(high)], site.reworded(f"{self.what} in {{}}")
        )


def _always_used(term: Term) -> Sequence[str]:
    if not term.conditions:
        return term.names
    return term.conditions[0].names if isinstance(term.conditions[0], Comparison) else ()


def guarded(builder: Builder, result: Affine, argument: Affine, site: Site) -> Affine:
    """A result that no longer depends on its argument must still mention the guard, or the gap would be lost."""
    guard = builder.terms.get(argument.names[0]) if argument.terms else None
    if not (guard and isinstance(guard.operator, Within)):
        return result
    if argument.names[0] in reach(result.names, builder.terms, inner=lambda name: _always_used(builder.terms[name])):
        return result
    test = builder.compare(argument - guard.values[0], "<=", guard.site)
    return builder.term(IF, [result, result], site, [test], may_fold=False)
