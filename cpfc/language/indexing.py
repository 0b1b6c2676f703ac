"""`a[i, j]`: an element of an array or a list, or the choice among them where an index is a variable."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from cpfc.algebra.affine import Affine, plain
from cpfc.errors import InputError
from cpfc.language.cpf import Array, Site
from cpfc.language.expressions import Code, Expressions, Local, total
from cpfc.language.operators.selection import Index, element_at, entry_at
from cpfc.language.syntax import Node, nodes, tokens

_AS_ONE_LIST = 150  # entries of a table; the proof of a list grows with the square of its length
Table = dict[Index, Affine]


class Indexing(Expressions):
    loop_names: set[str]

    def _element(self, node: Node) -> Code:
        whole, site = self._name(node), self.site(node)
        first, *others = [self.constant(index, whole=True, moving=True) for index in nodes(node)]

        def value(local: Local) -> Any:
            found = whole(local)
            index = (first(local),) if not others else (first(local), *[code(local) for code in others])
            if Affine in map(type, index):
                return total([(1, self._chosen(node, found, index, local, site(local)))])
            return self._at(node, found, index, local)

        return value

    def _at(self, node: Node, found: Any, index: tuple[int, ...], local: Local) -> Any:
        if type(found) is Array:
            return found.elements[index] if index in found.elements else self.missing(node, found, index, local)
        for position in index:
            if not isinstance(found, list):
                raise self.source.error(node, f"'{tokens(node)[0]}' has fewer indices than this", "remove one")
            if not 0 <= position < len(found):
                raise self._outside(node, index, local, [range(len(found))])
            found = found[position]
        return simplest(found)

    def _chosen(self, node: Node, found: Any, index: tuple[Any, ...], local: Local, site: Site) -> Affine:
        """Where some of the indices are variable."""
        if not (moving := [own for own in index if type(own) is Affine]):
            return self._as_form(self._at(node, found, index, local), node, site)
        if len(moving) > 1 and (table := self._constants(node, found, index, local, site)):
            return entry_at(self.builder, moving, table, site)
        items = {n: self._chosen(node, found, own, local, site) for n, own in self._options(node, found, index, local)}
        return element_at(self.builder, moving[0], items, site)

    def _options(self, node: Node, found: Any, index: tuple[Any, ...], local: Local) -> list[tuple[int, Any]]:
        """Each value of the first variable index, and all the indices with that value in its place."""
        axis = next(axis for axis, own in enumerate(index) if type(own) is Affine)
        if type(found) is Array and len(index) == found.dimensions:
            options = found.ranges[axis]
        else:
            row = found if type(found) is Array else self._at(node, found, index[:axis], local)
            options = range(len(row) if isinstance(row, list) else 0)
        return [(n, (*index[:axis], n, *index[axis + 1 :])) for n in options or range(1)]  # if empty, 0 gives the error

    def _constants(self, node: Node, found: Any, index: tuple[Any, ...], local: Local, site: Site) -> Table | None:
        """By the values of the variable indices. None if it is large or ragged, or has a variable."""
        places: dict[Index, Any] = {(): index}
        for _ in (own for own in index if type(own) is Affine):
            rows = {key: self._options(node, found, own, local) for key, own in places.items()}
            places = {(*key, n): own for key, row in rows.items() for n, own in row}
            if len(places) > _AS_ONE_LIST or len(set(map(len, rows.values()))) > 1:
                return None
        table = {key: self._chosen(node, found, own, local, site) for key, own in places.items()}
        return None if any(entry.terms for entry in table.values()) else table

    def missing(self, node: Node, array: Array, index: tuple[int, ...], local: Local) -> Affine:
        if len(index) != array.dimensions:
            cause = f"'{array.name}' takes {array.dimensions} indices, not {len(index)}".replace("1 indices", "1 index")
            raise self.source.error(node, cause, "give one for each range of its declaration")
        raise self._outside(node, index, local, array.ranges)

    def _outside(self, node: Node, index: tuple[int, ...], local: Local, ranges: Sequence[range]) -> InputError:
        where = ", ".join(f"{name} = {local[name]}" for name in local if name in self.loop_names)
        cause = f"{tokens(node)[0]}[{', '.join(map(str, index))}] does not exist{f' (at {where})' * bool(where)}"
        limits = ", ".join(f"{span.start}..{span.stop - 1}" for span in ranges)
        return self.source.error(node, cause, f"keep the index within {limits}")


def simplest(value: Any) -> Any:
    return plain(value) if isinstance(value, Fraction) else value
