"""Matches data with a model's parameters and inputs."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cpfc.errors import InputError, did_you_mean
from cpfc.formats.tables import check_start, split_key
from cpfc.horizon.replay import short
from cpfc.horizon.system import Array, System
from cpfc.horizon.values import Number, plain


def parameters(data: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Keys like `a[0]` and `a[1]` make up one array."""
    result: dict[str, Any] = {}
    parts: dict[str, dict[tuple[int, ...], Any]] = {}
    for key, value in data.items():
        name, index = split_key(key)
        if name in names:
            check_start(value, key, 0)
            if value == []:
                raise InputError(f"the data has no values for '{key}'", fix="fill them in")
            parts.setdefault(name, {})[index] = value
    for name, own in parts.items():
        result[name] = _joined(name, own)
    return result


def _joined(name: str, parts: Mapping[tuple[int, ...], Any]) -> Any:
    if list(parts) == [()]:
        return parts[()]
    groups: dict[int, dict[tuple[int, ...], Any]] = {}
    for index, value in parts.items():
        groups.setdefault(index[0] if index else -1, {})[index[1:]] = value
    if sorted(groups) != list(range(len(groups))):
        raise InputError(f"the parts of '{name}' do not run from 0 without a gap", fix="give each index once")
    return [_joined(name, groups[position]) for position in range(len(groups))]


def inputs(system: System, data: Mapping[str, Any]) -> dict[int, Number]:
    """Values for the columns that no rule determines. Those for other outputs, as in a solution, are passed over."""
    arrays, free, result = {array.name: array for array in system.arrays}, set(system.free), {}
    for key, value in data.items():
        name, index = split_key(key)
        if name not in arrays:
            raise InputError(f"the model has no input '{name}'", fix=did_you_mean(name, arrays, "check its name"))
        array = arrays[name]
        if (
            array.role == "output"
            and free.isdisjoint(array.columns if not index else ())
            and len(index) < len(array.ranges)
        ):
            continue
        for column, number in _spread(array, index, value):
            if column in free:
                low, high = system.lower[column], system.upper[column]
                outside = (low is not None and number < low) or (high is not None and number > high)
                if outside or (system.types[column] != "real" and number.denominator > 1):
                    cause = f"{system.name(column)} = {short(number)} is not as declared"
                    raise InputError(cause, array.place, "give a value that the declaration allows")
                result[column] = number
    return result


def _spread(array: Array, index: tuple[int, ...], value: Any) -> Iterator[tuple[int, Number]]:
    """A list runs along the next range from its start. A single number fills all that is left."""
    ranges = array.ranges
    if len(index) > len(ranges) or any(position not in span for position, span in zip(index, ranges, strict=False)):
        raise InputError(f"{array.name}{list(index)} does not exist", array.place, "keep within its ranges")
    if len(index) == len(ranges):
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        if isinstance(value, list):
            raise InputError(f"'{array.name}' takes one number here, not {len(value)}", array.place, "give one")
        offset = 0
        for position, span in zip(index, ranges, strict=True):
            offset = offset * len(span) + position - span.start
        yield array.first + offset, plain(value)
        return
    span = ranges[len(index)]
    check_start(value, array.name, span.start)
    if isinstance(value, list) and len(value) != len(span):
        cause = f"'{array.name}' has {len(span)} elements along this index, but {len(value)} are given"
        raise InputError(cause, array.place, "give one value for each")
    for position, item in zip(span, value if isinstance(value, list) else [value] * len(span), strict=True):
        yield from _spread(array, (*index, position), item)


def complete(system: System, given: Mapping[int, Number]) -> dict[int, Number]:
    result = dict(given)
    for column in system.free:
        if column not in result:
            low = system.lower[column]
            if low is None or low != system.upper[column]:
                place = system.array_of(column).place
                raise InputError(f"{system.name(column)} has no value", place, "give it in the data (--data FILE)")
            result[column] = low
    return result
