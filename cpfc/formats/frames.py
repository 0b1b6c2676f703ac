"""Data for whole models that is already in Python: lists, dicts, and NumPy, pandas and xarray objects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

from cpfc.algebra.numbers import exact
from cpfc.errors import InputError
from cpfc.language.data import Indexed
from cpfc.libraries import is_a

_MAX_DEPTH = 8


def nested(value: Any, what: str, depth: int = 0) -> Any:
    """A number, or lists of them, as fractions. Whole-number keys are indices, and other keys count from 0."""
    if depth > _MAX_DEPTH + 1:
        raise InputError(f"{what} has more than the limit of {_MAX_DEPTH} dimensions", fix="flatten it")
    if isinstance(value, Indexed):
        return Indexed(nested(list(value), what, depth), value.first, value.place)
    if (found := _keyed(value)) is not None:
        return _in_order(found[0], [nested(item, what, depth + 1) for item in found[1]], what)
    value = _with_own_digits(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple | range):
        return exact(value, what)
    return [nested(item, what, depth + 1) for item in value]


def _with_own_digits(array: Any) -> Any:
    """Widening a short float would add digits."""
    return array.astype(str) if getattr(array, "dtype", None) == "float32" else array


def _keyed(value: Any) -> tuple[Sequence[Any], Sequence[Any]] | None:
    """The keys along its first axis, and what each has."""
    if is_a(value, "xarray", "DataArray"):
        if not value.ndim:
            return None
        index = value.indexes.get(value.dims[0])
        return () if index is None else _keys(index), list(value) if value.ndim > 1 else list(value.values)
    if is_a(value, "pandas", "DataFrame"):
        return _keys(value.index), [row for _, row in value.iterrows()]
    if is_a(value, "pandas", "Series"):
        return _keyed(dict(value.items())) if value.index.nlevels > 1 else (_keys(value.index), list(value.array))
    if not isinstance(value, Mapping):
        return None
    if not all(isinstance(key, tuple) and len(key) > 1 for key in value):
        return list(value), list(value.values())
    rows: dict[Any, dict[Any, Any]] = {}
    for (first, *rest), item in value.items():
        rows.setdefault(first, {})[rest[0] if len(rest) == 1 else tuple(rest)] = item
    columns = list(next(iter(rows.values()), ()))
    if any(row.keys() != set(columns) for row in rows.values()):
        raise InputError("the data lacks some combinations of its keys", fix="give a value for each")
    return list(rows), [{key: row[key] for key in columns} for row in rows.values()]


def _keys(index: Any) -> Sequence[Any]:
    """An index that pandas made up says nothing about where the values start."""
    is_default = is_a(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1) and index.name is None
    return () if is_default else index.tolist()


def _in_order(keys: Sequence[Any], items: list[Any], what: str) -> list[Any]:
    if not keys or not all(isinstance(key, Integral) for key in keys):
        return items
    first = int(min(keys))
    if sorted(keys) != list(range(first, first + len(keys))):
        cause = f"the index of {what} repeats a number, or has a gap"
        raise InputError(cause, fix="number the values consecutively, or pass them as a list")
    return Indexed([item for _, item in sorted(zip(keys, items, strict=True), key=lambda pair: pair[0])], first, None)


def is_table(value: object) -> bool:
    return is_a(value, "pandas", "DataFrame", "Series") or is_a(value, "xarray", "Dataset", "DataArray")


def columns_of(table: Any, has_index_column: bool) -> Iterator[tuple[str, Any]]:
    """As in a CSV file, a column may end early, and one called `index` may number the rows."""
    if is_a(table, "xarray", "Dataset"):
        yield from ((str(name), array) for name, array in table.data_vars.items())
    elif is_a(table, "pandas", "Series") and all(isinstance(key, str) for key in table.index):
        yield from table.items()
    elif not is_a(table, "pandas", "DataFrame"):
        yield str(table.name), table
    else:
        table = table.set_index("index") if has_index_column and "index" in table.columns else table
        for name, column in table.items():
            column = column.sort_index() if column.index.dtype.kind in "iu" else column
            filled = column.notna().to_numpy().nonzero()[0].tolist() or [0, -1]
            yield str(name), column.iloc[filled[0] if _keys(column.index) else 0 : filled[-1] + 1]
