"""Opens the containers that users keep things in, and keeps their keys: dicts, sequences, pandas and xarray objects."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cpfc.algebra.linear import Linear
from cpfc.libraries import is_a

Shape = tuple[int, ...]
NUMBERS = (float, int, Real, Decimal, np.bool_)


class SetName(NamedTuple):
    """One position in the members of a modelling library's set. `title` is what its owner calls a set with only one."""

    identity: int
    position: int
    title: str | None


class Axis(NamedTuple):
    """A key may be a tuple. `names` has the set or the dimension that each of its positions comes from, if known."""

    size: int
    keys: Sequence[Any] | None = None
    names: tuple[Hashable, ...] = ()
    dimension: Hashable = None  # of an xarray object, where it is the name alone that identifies an axis
    labels: Any = None  # the pandas index that the keys came from


@dataclass(frozen=True)
class Labelled:
    """Linear expressions, with the last axis running fastest."""

    axes: tuple[Axis, ...]
    linear: Linear

    @staticmethod
    def plain(shape: Shape, linear: Linear) -> Labelled:
        return Labelled(tuple(map(Axis, shape)), linear)

    @property
    def shape(self) -> Shape:
        return tuple(axis.size for axis in self.axes)

    @property
    def has_keys(self) -> bool:
        return any(axis.keys is not None or axis.dimension is not None for axis in self.axes)

    def along(self, position: int, order: Sequence[int], axis: Axis) -> Labelled:
        """With one axis put in another order."""
        places = np.arange(len(self.linear)).reshape(self.shape).take(np.array(order, np.int64), position)
        return Labelled((*self.axes[:position], axis, *self.axes[position + 1 :]), self.linear.take(places.ravel()))


def keyed(keys: Iterable[Any], names: tuple[Hashable, ...] = ()) -> Axis:
    listed = list(keys)
    return Axis(len(listed), listed, names)


def axis_of(index: Any) -> Axis:
    """Of a pandas index. One that repeats a label identifies nothing, and counts as 0, 1, 2, ..."""
    if not index.is_unique:
        return Axis(len(index), range(len(index)))
    keys = range(index.start, index.stop, index.step) if is_a(index, "pandas", "RangeIndex") else index.tolist()
    return Axis(len(index), keys, tuple(index.names), labels=index)


def axes_of(array: Any) -> tuple[Axis, ...]:
    """Of an xarray object."""
    axes = (
        (dim, axis_of(array.indexes[dim]) if dim in array.indexes else Axis(array.sizes[dim])) for dim in array.dims
    )
    return tuple(
        axis._replace(dimension=dim, names=axis.names if len(axis.names) > 1 else (dim,)) for dim, axis in axes
    )


def opened(container: object) -> tuple[tuple[Axis, ...], Any] | None:
    """The axes, and the items in one list or flat array. None if it is no container."""
    own: Any = container
    if isinstance(container, Mapping):
        return (keyed(container),), list(container.values())
    if is_a(container, "pandas", "Series", "DataFrame"):
        return tuple(map(axis_of, own.axes)), _widened(own).ravel()
    if is_a(container, "xarray", "DataArray"):
        return axes_of(own), _widened(own).ravel()
    if isinstance(container, np.ndarray):
        return tuple(map(Axis, container.shape)), np.asarray(container).ravel()
    if isinstance(container, Iterable) and not isinstance(container, str | bytes | set | frozenset):
        items = list(container)
        return (Axis(len(items)),), items
    return None


def _widened(table: Any) -> Any:
    """A missing value is not a number, whichever way pandas marks it."""
    values = np.asarray(table)
    if values.dtype == object and is_a(table, "pandas", "Series", "DataFrame"):
        return np.where(np.asarray(table.isna()), np.nan, values)
    return values
