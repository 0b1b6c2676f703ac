"""`a[i]` with a variable index, `argmin` and `argmax`.

A few elements are an `if`. Of many, constants are a curve through (i, a[i]), and variables are halved by each binary
digit of i in turn. Either way k elements cost log2(k) binaries. A table of constants with several variable indices is
read row by row, as one list.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cpfc.algebra.affine import Affine, plain
from cpfc.algebra.display import show_form
from cpfc.language.cpf import ALWAYS, Condition, Site
from cpfc.language.operators.base import Function, Items
from cpfc.language.operators.extremes import Extreme
from cpfc.language.operators.middle import Within, guarded
from cpfc.language.operators.product import halved
from cpfc.language.operators.table import Curve

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

_FEW = 4
Index = tuple[int, ...]


def element_at(builder: Builder, index: Affine, items: Items, site: Site) -> Affine:
    index = Within("the index").of(builder, index, min(items), max(items), site)
    return guarded(builder, _element_within(builder, index, items, site), index, site)


def entry_at(builder: Builder, indices: Sequence[Affine], table: Mapping[Index, Affine], site: Site) -> Affine:
    """Of a table of constants that has an entry for each combination of its indices, in order."""
    position, inside = Affine(), []
    for index, low, high in zip(indices, min(table), max(table), strict=True):
        inside.append(Within("the index").of(builder, index, low, high, site))
        position = position * (high - low + 1) + inside[-1] - low
    result = _element_within(builder, position, dict(enumerate(table.values())), site)
    for index in inside:
        result = guarded(builder, result, index, site)
    return result


def _element_within(builder: Builder, index: Affine, items: Items, site: Site) -> Affine:
    low, high = map(int, builder.span(index))
    values = [items[position] for position in range(low, high + 1)]
    if len(values) <= _FEW:
        words = site.reworded("the index in {}")
        tests = [builder.compare(index - n, "<=", words, Site(site.place, str, n)) for n in range(low, high)]
        return builder.choose(tests, values, site)
    if any(value.terms for value in values):
        return halved(builder, index - low, values, site)
    entry = Curve([(n, plain(value.constant)) for n, value in enumerate(values, low)]).build(builder, [index], site)
    if len(entry.terms) == 1 and entry == Affine.name(entry.names[0]) and entry.names[0] not in index.names:
        builder.entries[entry.names[0]] = index - low, values
    return entry


class Position(Function):
    """The first index that attains the extreme."""

    def __init__(self, extreme: Extreme) -> None:
        self.name, self._extreme = f"arg{extreme.name}", extreme

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        items: Items = arguments[0]
        values, indices = list(items.values()), list(map(Affine.number, items))
        if len(values) <= _FEW:
            wins = ([self._as_good(builder, a, b, site) for b in values[n + 1 :]] for n, a in enumerate(values[:-1]))
            return builder.choose([builder.connect("and", own, site.place) for own in wins], indices, site)
        best, result = self._extreme.of(builder, values, site.reworded("the extreme in {}")), indices[-1]
        for value, index in reversed(list(zip(values, indices, strict=True))[:-1]):
            test, words = self._as_good(builder, value, best, site), site.reworded(f"{{}} from {index.constant} on")
            result = index if test is ALWAYS else builder.choose([test], [index, result], words, apart=True)
        return result

    def _as_good(self, builder: Builder, value: Affine, other: Affine, site: Site) -> Condition:
        def spelled(form: Affine) -> str:
            terms = builder.terms
            return show_form(form.substitute({n: Affine.name(terms[n].text) for n in form.names if n in terms}))

        left, right = (Site(site.place, spelled, form) for form in (value, other))
        return builder.compare(value - other, ">=" if self._extreme.curvature > 0 else "<=", left, right)
