"""Works out the instances of a call, and which element of each container goes into which.

A tuple key has one *dimension* for each of its positions, so `x[i, t]` and a table with rows `t` and columns `i`
have the same two. The container with the most dimensions leads: its elements are the instances. Each dimension of
another container is matched with one of the leader's, by name, then by its keys, and last by its length alone.
Containers without keys broadcast as in NumPy.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import permutations, product
from math import prod
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cpfc.adapters.containers import Axis, Labelled, SetName, Shape
from cpfc.algebra.linear import Ints, Linear, broadcast
from cpfc.errors import InputError

_MAX_DIMENSIONS = 6  # whose orders are all tried


class _Fit(IntEnum):
    """How the keys of a dimension compare with the leader's. The higher, the likelier that the two are one."""

    NONE = 0
    POSITION = 2
    MISSING = 3
    LOOKUP = 4  # it has further keys, which a sparse leader happens not to use
    SAME = 6


class _Dimension(NamedTuple):
    codes: dict[Any, int]  # each label's number
    name: Hashable
    is_plain: bool
    is_named: bool  # so that another name means another dimension
    is_counted: bool  # its keys are a default index, which nobody chose


def _flat(key: Any) -> tuple[Any, ...]:
    return tuple(part for item in key for part in _flat(item)) if isinstance(key, tuple) else (key,)


def _parts(axis: Axis) -> list[Sequence[Any]]:
    """For each position of the keys, what they have there."""
    keys = range(axis.size) if axis.keys is None else axis.keys
    if not keys or not isinstance(keys[0], tuple):
        return [keys]
    tuples: Sequence[Any] = list(map(_flat, keys)) if _flat(keys[0]) != keys[0] else keys
    if any(not isinstance(key, tuple) or len(key) != len(tuples[0]) for key in tuples) or not tuples[0]:
        return [keys]
    return list(zip(*tuples, strict=True))


class Grid:
    """Axes as dimensions. `codes` has a row for each, with the number of every element's label."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes, self.shape = tuple(axes), tuple(axis.size for axis in axes)
        self._parts = [_parts(axis) for axis in axes]
        self.arities = list(map(len, self._parts))
        self.count = sum(self.arities)

    @cached_property
    def dimensions(self) -> list[_Dimension]:
        found = []
        for axis, parts in zip(self.axes, self._parts, strict=True):
            names = axis.names if len(axis.names) == len(parts) else (None,) * len(parts)
            for part, name in zip(parts, names, strict=True):
                codes = {label: code for code, label in enumerate(dict.fromkeys(part))}
                is_counted = name is None and isinstance(axis.keys, range)
                found.append(_Dimension(codes, name, axis.keys is None, axis.dimension is not None, is_counted))
        return found

    @cached_property
    def codes(self) -> Ints:
        places, dimensions = np.indices(self.shape).reshape(len(self.shape), prod(self.shape)), iter(self.dimensions)
        rows = [
            np.array(list(map(next(dimensions).codes.__getitem__, part)), np.int64)[place]
            for parts, place in zip(self._parts, places, strict=True)
            for part in parts
        ]
        return np.array(rows, np.int64).reshape(self.count, prod(self.shape))

    @property
    def sizes(self) -> Shape:
        return tuple(len(dimension.codes) for dimension in self.dimensions)

    @property
    def is_full(self) -> bool:
        return prod(self.sizes) == prod(self.shape)

    @property
    def is_nested(self) -> bool:
        """Whether the elements come as nested loops over the dimensions would give them, in any order of the loops."""
        steps = [int(np.argmax(row > 0)) for row in self.codes]
        return bool((np.array(steps) @ self.codes == np.arange(prod(self.shape))).all())

    def key(self, element: int) -> Any:
        labels = [list(own.codes)[code] for own, code in zip(self.dimensions, self.codes[:, element], strict=True)]
        return labels[0] if len(labels) == 1 else tuple(labels)

    def find(self, codes: Ints) -> Ints:
        """The element with each column of codes, or -1."""
        if not prod(self.shape):
            return np.full(codes.shape[1], -1)
        own, wanted = (np.ravel_multi_index(tuple(c), self.sizes, mode="clip") for c in (self.codes, codes))
        order = np.argsort(own)
        found = order[np.minimum(np.searchsorted(own, wanted, sorter=order), len(own) - 1)]
        return np.where((own[found] == wanted) & (codes >= 0).all(axis=0), found, -1)


def split(name: str, value: Labelled) -> Labelled:
    """With an axis for each position of its tuple keys."""
    grid = Grid(value.axes)
    if not grid.is_full:
        cause = f"'{name}' is an array in the rule, but lacks some combinations of its keys"
        raise InputError(cause, fix="call cpfc.add once for each group of its elements")
    axes = (Axis(len(own.codes), None if own.is_plain else list(own.codes), (own.name,)) for own in grid.dimensions)
    named = (
        axis._replace(dimension=own.name) if own.is_named else axis
        for axis, own in zip(axes, grid.dimensions, strict=True)
    )
    return Labelled(tuple(named), value.linear.take(grid.find(np.indices(grid.sizes).reshape(grid.count, -1))))


def missing(name: str, key: object, other: str) -> InputError:
    return InputError(f"'{name}' has no key {key!r}, which '{other}' has", fix="give both the same keys")


def by_position(name: str, other: str) -> str:
    fix = "pass a list if that is meant"
    return f"'{name}' and '{other}' have different keys, so they are paired by position; {fix}"


def are_one(first: Hashable, second: Hashable) -> bool:
    """Whether two names are of one dimension. The index `hour` of a table goes with a set called `Hours`."""
    for own, other in ((first, second), (second, first)):
        if isinstance(own, SetName) and own.title and isinstance(other, str):
            return own.title.casefold().removesuffix("s") == other.casefold().removesuffix("s")
    return first is not None and first == second


def _is_one(first: _Dimension, second: _Dimension) -> bool:
    return are_one(first.name, second.name)


def _are_numbers(dimension: _Dimension) -> bool:
    return all(isinstance(label, Integral) for label in dimension.codes)


class _Matcher:
    """Finds a container's element for each of the leader's."""

    def __init__(self, name: str, own: Grid, leader: str, lead: Grid, warnings: list[str]) -> None:
        self._name, self._own, self._leader, self._lead, self._warnings = name, own, leader, lead, warnings

    def _fit(self, own: _Dimension, lead: _Dimension) -> _Fit:
        mine, theirs = own.codes.keys(), lead.codes.keys()
        if own.is_named and lead.is_named and own.name != lead.name:
            return _Fit.NONE
        if len(mine) == len(theirs):
            return _Fit.SAME if not own.is_plain and mine == theirs else _Fit.POSITION
        is_part = not self._lead.is_full or (_is_one(own, lead) and self._own.count < self._lead.count)
        if mine > theirs and not own.is_plain and is_part:
            return _Fit.LOOKUP
        return _Fit.MISSING if not own.is_plain and (mine < theirs or mine > theirs) else _Fit.NONE

    def _matches(self) -> list[tuple[int, tuple[int, ...], list[_Fit]]]:
        """The likeliest first. Among equals, the order as written and the last dimensions come first, as in NumPy."""
        own, lead = self._own.dimensions, self._lead.dimensions
        fits = [[self._fit(one, other) for other in lead] for one in own]
        named = [[_is_one(one, other) for other in lead] for one in own]
        last = tuple(range(len(lead) - len(own), len(lead)))
        found = []
        for places in permutations(range(len(lead)), len(own)) if len(lead) <= _MAX_DIMENSIONS else [last]:
            if _Fit.NONE not in (chosen := [fits[at][place] for at, place in enumerate(places)]):
                found.append(
                    (sum(chosen) + sum(7 * named[at][place] for at, place in enumerate(places)), places, chosen)
                )
        return sorted(found, key=lambda match: (-match[0], match[1] != tuple(sorted(match[1])), -sum(match[1])))

    def _wanted(self, places: Sequence[int], fits: Sequence[_Fit]) -> Ints:
        rows = []
        for own, place, fit in zip(self._own.dimensions, places, fits, strict=True):
            labels, codes = self._lead.dimensions[place].codes, self._lead.codes[place]
            mine = np.array([own.codes.get(label, -1) for label in labels], np.int64)
            rows.append(codes if fit == _Fit.POSITION else mine[codes])
        return np.array(rows, np.int64)

    def positions(self) -> Ints:
        own, lead, matches = self._own, self._lead, self._matches()
        best = [match for match in matches if match[0] == matches[0][0]]
        as_many = prod(own.shape) == prod(lead.shape)
        is_named = any(_is_one(one, other) for one in own.dimensions for other in lead.dimensions)
        if own.count < lead.count and best and (is_named or not all(map(_are_numbers, own.dimensions))):
            as_many = False  # such keys, if they are among the leader's, do not just count its elements
        for _, places, fits in best:
            is_keyed = set(fits) == {_Fit.SAME}
            if _Fit.MISSING in fits or not (is_keyed or (own.is_full and lead.is_full) or not as_many):
                continue
            found = own.find(self._wanted(places, fits))
            if (found >= 0).all() and (as_many or own.count < lead.count):
                self._warn(places, fits, own.count < lead.count and self._has_a_rival(places, matches))
                return found
        if as_many and own.shape == lead.shape and not any(one.is_named for one in own.dimensions):
            self._warnings.append(by_position(self._name, self._leader))
            return np.arange(prod(lead.shape))
        raise self._mismatch(best)

    def _has_a_rival(self, chosen: Sequence[int], matches: Sequence[tuple[int, tuple[int, ...], list[_Fit]]]) -> bool:
        """Whether its keys would do for other positions too. Beside a sparse leader, it need only include theirs."""
        own, lead = self._own.dimensions, self._lead.dimensions
        is_named = all(_is_one(one, lead[place]) for one, place in zip(own, chosen, strict=True))
        is_foreign = any(one.name is not None for one in own) and not is_named and any(one.name for one in lead)
        for score, places, fits in (match for match in matches if match[1] != chosen):
            covers = all(one.codes.keys() >= lead[place].codes.keys() for one, place in zip(own, places, strict=True))
            if score == matches[0][0] or (len(own) == 1 and own[0].is_counted and len(own[0].codes) > 1):
                return True
            if covers and not is_named and (is_foreign or _Fit.LOOKUP in fits):
                return True
        return False

    def _warn(self, places: Sequence[int], fits: Sequence[_Fit], is_ambiguous: bool) -> None:
        pairs = zip(self._own.dimensions, places, fits, strict=True)
        if any(
            fit == _Fit.POSITION and not (one.is_plain or self._lead.dimensions[at].is_plain) for one, at, fit in pairs
        ):
            self._warnings.append(by_position(self._name, self._leader))
        elif is_ambiguous:
            where = f"go with position {' and '.join(str(place + 1) for place in places)}"
            cause = f"the keys of '{self._name}' fit more than one position in the keys of '{self._leader}'"
            self._warnings.append(f"{cause}, and {where}; give it the whole keys to be sure")
        for one, other in zip(self._own.dimensions, (self._lead.dimensions[at] for at in places), strict=True):
            if other.is_named and isinstance(one.name, str) and one.name != other.name and _are_numbers(one):
                cause = f"the index '{one.name}' of '{self._name}' is taken for the dimension '{other.name}'"
                self._warnings.append(f"{cause}; if it is one of its own, pass an xarray.DataArray")

    def _mismatch(self, best: Sequence[tuple[int, tuple[int, ...], list[_Fit]]]) -> InputError:
        own, lead = self._own, self._lead
        for _, places, fits in best[:1]:
            found = own.find(self._wanted(places, fits))
            if (found < 0).any():
                key = _flat(lead.key(int(np.argmin(found))))
                shown = tuple(key[place] for place in places) if len(key) == lead.count else key
                return missing(self._name, shown[0] if len(shown) == 1 else shown, self._leader)
            for element in np.setdiff1d(np.arange(prod(own.shape)), found)[:1].tolist():
                return missing(self._leader, own.key(element), self._name)
        samples = (
            f"'{name}' has {prod(grid.shape)}" + f", such as {grid.key(0)!r}" * bool(prod(grid.shape))
            if prod(grid.shape)
            else f"'{name}' has none"
            for name, grid in ((self._name, own), (self._leader, lead))
        )
        return InputError(f"the keys do not broadcast: {'; '.join(samples)}", fix="give both the same keys")


def _same(first: Sequence[Axis], second: Sequence[Axis]) -> bool:
    def agree(one: Axis, other: Axis) -> bool:
        names = not (any(one.names) and any(other.names)) or one.names == other.names
        return names and one.size == other.size and one.keys == other.keys

    return len(first) == len(second) and all(map(agree, first, second))


def in_order_of(leader: str, lead: Grid, name: str, value: Labelled, warnings: list[str]) -> Linear:
    if _same(value.axes, lead.axes):
        return value.linear
    return value.linear.take(_Matcher(name, Grid(value.axes), leader, lead, warnings).positions())


@dataclass(frozen=True)
class Instances:
    """The axes along which a call's instances lie."""

    axes: tuple[Axis, ...] = ()

    @property
    def shape(self) -> Shape:
        return tuple([axis.size for axis in self.axes])

    def every_key(self) -> Iterator[tuple[Any, ...]]:
        """Of every instance, as a tuple. An axis without keys counts from 0."""
        own = (range(axis.size) if axis.keys is None else axis.keys for axis in self.axes)
        return (
            tuple(part for key in keys for part in (key if isinstance(key, tuple) else (key,)))
            for keys in product(*own)
        )


def _leading(values: Mapping[str, Labelled]) -> tuple[str, Grid]:
    """Variables lead before numbers. Named dimensions that the leader lacks are added, as xarray would."""
    grids = {name: Grid(value.axes) for name, value in values.items()}
    leader = max(grids, key=lambda name: (grids[name].count, len(values[name].linear.columns) > 0))
    axes = {axis.dimension: axis for axis in values[leader].axes}
    if None in axes:
        return leader, grids[leader]
    known = {name for axis in axes.values() for name in axis.names}
    for axis in (axis for value in values.values() for axis in value.axes if axis.dimension not in (None, *known)):
        axes.setdefault(axis.dimension, axis)
    return leader, Grid(list(axes.values()))


def _fits_into(shape: Shape, sizes: Shape) -> bool:
    return len(shape) <= len(sizes) and all(
        own in (1, size) for own, size in zip(shape[::-1], sizes[::-1], strict=False)
    )


def paired(values: Mapping[str, Labelled], warnings: list[str]) -> tuple[Instances, dict[str, Linear]]:
    """Each name's expression for every instance."""
    arrays, axes = {name: (value.shape, value.linear) for name, value in values.items()}, tuple[Axis, ...]()
    if keyed := {name: value for name, value in values.items() if value.has_keys}:
        leader, lead = _leading(keyed)
        axes = lead.axes
        for name, value in values.items():
            if name in keyed:
                arrays[name] = lead.shape, in_order_of(leader, lead, name, value, warnings)
            elif value.axes and lead.count > len(axes) and lead.is_full and _fits_into(value.shape, lead.sizes):
                places = np.broadcast_to(np.arange(len(value.linear)).reshape(value.shape), lead.sizes)
                arrays[name] = lead.shape, value.linear.take(places[tuple(lead.codes)])
                if len(value.linear) > 1 and not lead.is_nested:
                    cause = f"the keys of '{leader}' are in no regular order, so '{name}' takes them as they come"
                    warnings.append(f"{cause}; give it keys to be sure")
    try:
        shape = np.broadcast_shapes(*(own for own, _ in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in values.items() if value.axes)
        raise InputError(f"the shapes do not broadcast: {shapes}", fix="give sequences of one length") from None
    padded = [*[Axis(1)] * (len(shape) - len(axes)), *axes]
    instances = Instances(
        tuple(axis if axis.size == size else Axis(size) for axis, size in zip(padded, shape, strict=True))
    )
    return instances, {name: broadcast(linear, own, shape) for name, (own, linear) in arrays.items()}
