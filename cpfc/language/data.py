"""Matches data with a spec's parameters and inputs."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cpfc.algebra.affine import Number, plain
from cpfc.algebra.display import show_domain
from cpfc.algebra.model import element, split_key
from cpfc.algebra.numbers import short
from cpfc.errors import InputError, Place, did_you_mean
from cpfc.language.cpf import Array, Cpf


class Indexed(list[Any]):
    """A column of a table that has an `index` column. `first` is the index of its first value."""

    def __init__(self, values: Collection[Any], first: int, place: Place | None) -> None:
        super().__init__(values)
        self.first, self.place = first, place


def check_start(values: object, name: str, start: int) -> None:
    if isinstance(values, Indexed) and len(values) > 1 and values.first != start:
        cause = f"'{name}' starts at index {values.first} here, but at {start} in the model"
        raise InputError(cause, values.place, "renumber the rows, or leave their index out")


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


def flattened(data: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `parameters`: a key for each number."""
    pending = [(name, tuple[int, ...](), value) for name, value in data.items()]
    for name, index, value in pending:
        pending += [(name, (*index, n), item) for n, item in enumerate(value)] if isinstance(value, list) else []
    return {element(name, index): value for name, index, value in pending if not isinstance(value, list)}


def _joined(name: str, parts: Mapping[tuple[int, ...], Any]) -> Any:
    if list(parts) == [()]:
        return parts[()]
    groups: dict[int, dict[tuple[int, ...], Any]] = {}
    for index, value in parts.items():
        groups.setdefault(index[0] if index else -1, {})[index[1:]] = value
    if sorted(groups) != list(range(len(groups))):
        raise InputError(f"the parts of '{name}' do not run from 0 without a gap", fix="give each index once")
    return [_joined(name, groups[position]) for position in range(len(groups))]


def inputs(cpf: Cpf, data: Mapping[str, Any]) -> dict[str, Number]:
    """Values for the variables that no rule determines. Those for other outputs, as in a solution, are passed over."""
    result = {}
    for key, value in data.items():
        name, index = split_key(key)
        if name not in cpf.arrays:
            known = [array.name for array in cpf.arrays.values() if not all(n in cpf.rules for n in array.names)]
            fix = did_you_mean(name, known, f"the inputs are: {', '.join(known)}")
            raise InputError(f"the spec has no input '{name}'", fix=fix)
        array = cpf.arrays[name]
        if len(index) < array.dimensions and all(own in cpf.rules for own in array.names):
            continue
        for own, number in _spread(array, index, value):
            if own not in cpf.rules:
                if not cpf.variables[own].allows(number):
                    cause = f"{own} = {short(number)} is not {show_domain(cpf.variables[own])}"
                    raise InputError(cause, array.place, "give a value that the declaration allows")
                result[own] = number
    return result


def _spread(array: Array, index: tuple[int, ...], value: Any) -> Iterator[tuple[str, Number]]:
    """A list runs along the next range from its start. A single number fills all that is left."""
    ranges = array.ranges
    if len(index) > len(ranges) or any(position not in span for position, span in zip(index, ranges, strict=False)):
        raise InputError(f"{array.name}{list(index)} does not exist", array.place, "keep within its ranges")
    if len(index) == len(ranges):
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        if isinstance(value, list):
            raise InputError(f"'{array.name}' takes one number here, not {len(value)}", array.place, "give one")
        yield element(array.name, index), plain(value)
        return
    span = ranges[len(index)]
    check_start(value, array.name, span.start)
    if isinstance(value, list) and len(value) != len(span):
        cause = f"'{array.name}' has {len(span)} elements along this index, but {len(value)} are given"
        raise InputError(cause, array.place, "give one value for each")
    for position, item in zip(span, value if isinstance(value, list) else [value] * len(span), strict=True):
        yield from _spread(array, (*index, position), item)


def complete(cpf: Cpf, given: Mapping[str, Number]) -> dict[str, Number]:
    """An input whose bounds leave it one value need not be given."""
    result = dict(given)
    for name in cpf.free:
        if name not in result:
            variable = cpf.variables[name]
            if variable.lower is None or variable.lower != variable.upper:
                why = "" if variable.role == "input" else ", and no rule determines it"
                fix = f"add {split_key(name)[0]}=VALUE, or give it in the data (--data FILE)"
                raise InputError(f"'{name}' has no value{why}", cpf.declared_at(name), fix)
            result[name] = variable.lower
    return result
