"""Binds the names of a rule to what the caller gave. A name that the rule uses as an array keeps its last axes.

Whole-number keys are that array's indices. Other keys count from 0, in the order of the first array that has them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import combinations, product
from math import prod
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cpfc.adapters.containers import Axis, Labelled
from cpfc.adapters.pairing import Grid, Instances, are_one, by_position, in_order_of, missing, paired, split
from cpfc.algebra.linear import Linear
from cpfc.algebra.model import element
from cpfc.algebra.numbers import exact
from cpfc.errors import InputError
from cpfc.stamping.rules import Dimension, Rule

Indices = tuple[int, ...]


class Bound(NamedTuple):
    """`linears` has an expression for each variable of the rule and each instance."""

    instances: Instances
    linears: dict[str, Linear]
    axis: Callable[[Dimension, Indices], Axis | None] = lambda *_: None  # the caller's, for an output with these


def bound(rule: Rule, values: Mapping[str, Labelled], warnings: list[str]) -> Bound:
    values = _turned_alike(rule, values)
    arrays = _Arrays(rule, values, warnings)
    opened = {name: arrays.opened(name) for name in sorted(values, key=rule.declared.__contains__)}
    # The instances are paired once for each name, by the positions of its first elements.
    firsts = {
        name: Labelled(opened[name][0].axes, Linear.of_columns(np.arange(prod(opened[name][0].shape))))
        if len(value.linear.columns)
        else Labelled(opened[name][0].axes, Linear.of_numbers(np.arange(prod(opened[name][0].shape), dtype=float)))
        for name, value in values.items()
        if opened[name][1] != [()]
    }
    instances, found = paired({name: firsts.get(name) or opened[name][0] for name in values}, warnings)
    warnings += _across_axes(values, {name: value for name, (value, _) in opened.items()}, instances)
    linears = {}
    for name in (name for name in (*rule.roles, *rule.parameters) if name in values):
        value, indices = opened[name]
        if name not in firsts:
            linears[name] = found[name]
            continue
        starts = (found[name].columns if len(found[name].columns) else found[name].constants.astype(int)) * len(indices)
        linears |= {element(name, index): value.linear.take(starts + at) for at, index in enumerate(indices)}
    warnings += arrays.mismatches()
    return Bound(instances, linears, arrays.axis)


def _across_axes(whole: Mapping[str, Labelled], opened: Mapping[str, Labelled], instances: Instances) -> Iterator[str]:
    """Beside `max(x)` of `x[site, hour]` the instances are the sites, and `cap[hour]` fits only by chance."""

    def names(axes: Sequence[Axis]) -> list[Hashable]:
        return [name for axis in axes for name in axis.names]

    kept = names(instances.axes)
    for name, value in opened.items():
        strays = [own for own in names(value.axes) if not any(are_one(own, other) for other in kept)]
        for array in whole if strays else ():
            if array != name and any(are_one(own, other) for own in strays for other in names(whole[array].axes)):
                cause = f"'{name}' goes with an axis that the rule takes as the array of '{array}'"
                yield f"{cause}, but is paired with the instances; index it in the rule"
                break


def _taken(rule: Rule, name: str, value: Labelled) -> int:
    """How many of its last dimensions the rule uses as an array."""
    return rule.dimensions.get(name, int(name in rule.aggregated and bool(value.axes)))


def _ends_alike(first: Grid, second: Grid, count: int) -> bool:
    """Whether their last dimensions have the same keys, in any order, and no other dimension has those."""
    ours, theirs = ([frozenset(own.codes) for own in grid.dimensions] for grid in (first, second))
    return set(ours[-count:]) == set(theirs[-count:]) and set(ours[-count:]).isdisjoint(ours[:-count])


def _turned_alike(rule: Rule, values: Mapping[str, Labelled]) -> dict[str, Labelled]:
    """Of `g[site, hour]` and `w[hour, site]`, both have the hours as their array: variables set the order."""
    result, leaders = dict(values), dict[tuple[int, int], tuple[str, Grid]]()
    for name, value in sorted(values.items(), key=lambda item: not len(item[1].linear.columns)):
        if value.has_keys and 0 < (count := _taken(rule, name, value)) < (grid := Grid(value.axes)).count:
            leader, lead = leaders.setdefault((count, grid.count), (name, grid))
            if count > 1 and _ends_alike(grid, lead, count):
                continue  # the rule's indices are for its own axes as they are
            doubts: list[str] = []
            with suppress(InputError):
                linear = in_order_of(leader, lead, name, value, doubts)
                result[name] = value if doubts else Labelled(lead.axes, linear)
    return result


def _differ(axes: Collection[Axis]) -> bool:
    keys = {tuple(axis.keys) for axis in axes if axis.keys is not None}
    return len(keys) > 1 or len({axis.dimension for axis in axes} - {None}) > 1


class _Arrays:
    def __init__(self, rule: Rule, values: Mapping[str, Labelled], warnings: list[str]) -> None:
        self._rule, self._values, self._warnings = rule, values, warnings
        self._worded: list[tuple[str, Axis]] = []  # the axes so far whose keys are no numbers
        self._axes: dict[Dimension, tuple[Indices, Axis]] = {}
        self._numbers: list[tuple[str, Fraction]] = [
            (name, exact(value.linear.constants[0], name))
            for name, value in values.items()
            if self._is_data(name) and name not in rule.dimensions and name not in rule.aggregated
        ]

    def _is_data(self, name: str) -> bool:
        linear = self._values[name].linear
        return len(linear) > 0 and not len(linear.columns) and name not in self._rule.declared

    def opened(self, name: str) -> tuple[Labelled, list[tuple[int, ...]]]:
        """The value with only the axes of its instances, and the indices of the elements that each instance has."""
        rule, value = self._rule, self._values[name]
        count = _taken(rule, name, value)
        if not count:
            return value, [()]
        if any(arity > 1 for arity in Grid(value.axes[-count:]).arities):
            value = split(name, value)
        declared, first = self._declared(name), len(value.axes) - count
        wanted = tuple(map(len, declared)) if declared else value.shape[first:]
        if first < 0 or value.shape[first:] != wanted or not all(wanted):
            needs = f"the shape {wanted}" if declared else f"{count} of them, none empty"
            cause = f"'{name}' is an array in the rule, but has the shape {value.shape}"
            raise InputError(cause, fix=f"its last axes need {needs}")
        ranges = []
        for position in range(first, len(value.axes)):
            fixed = (
                declared[position - first]
                if declared
                else range(value.shape[position])
                if name in rule.parameters
                else None
            )
            value, indices = self._in_order(name, value, position, fixed)
            ranges.append(indices)
            self._axes[name, position - first] = tuple(indices), value.axes[position]
        every = list(product(*ranges))
        if self._is_data(name):
            numbers = value.linear.constants[: len(every)].tolist()
            self._numbers += [(element(name, i), exact(number, name)) for i, number in zip(every, numbers, strict=True)]
        return Labelled(value.axes[:first], value.linear), every

    def axis(self, dimension: Dimension, indices: Indices) -> Axis | None:
        """Where axes with different keys have these indices, the loop variables must tell which is meant."""
        fitting = {other: axis for other, (own, axis) in self._axes.items() if own == indices}
        if _differ(fitting.values()):
            alike = self._rule.alike
            fitting = {other: axis for other, axis in fitting.items() if alike.get(other) == alike.get(dimension, -1)}
        keyed = [axis for axis in fitting.values() if axis.keys is not None] or list(fitting.values())
        return keyed[0] if len({tuple(axis.keys or ()) for axis in keyed}) == 1 else None

    def mismatches(self) -> Iterator[str]:
        """`w[i, j] * x[i, j]` pairs sites with fuels if `w` is the other way round."""
        axes = ((own, list(indices), axis.keys) for own, (indices, axis) in self._axes.items())
        worded = [(own, set(keys)) for own, indices, keys in axes if keys and keys != indices]
        for (first, ours), (second, theirs) in combinations(worded, 2):
            are_apart = ours != theirs and first[0] != second[0]
            if are_apart and self._rule.alike.get(first, -1) == self._rule.alike.get(second):
                yield by_position(second[0], first[0])

    def _declared(self, name: str) -> Sequence[range]:
        rule, values = self._rule, self._values
        if name not in rule.declared:
            return ()
        for size in (n for n in rule.sizes(name) if n in values and n not in rule.dimensions):
            if np.ptp(values[size].linear.constants):
                raise InputError(f"'{size}' sets the indices of '{name}', so it takes one number", fix="add each alone")
        return rule.declarations(tuple(self._numbers)).arrays[name].ranges

    def _in_order(
        self, name: str, value: Labelled, position: int, fixed: range | None
    ) -> tuple[Labelled, Sequence[int]]:
        """`fixed` are the indices, if the rule declares them."""
        axis = value.axes[position]
        if axis.keys is None:
            return value, fixed or range(axis.size)
        are_numbers = all(isinstance(key, Integral) for key in axis.keys)
        keys = sorted(axis.keys) if are_numbers else self._order_of(name, axis)
        if are_numbers and fixed and keys != list(fixed):
            where = f"{fixed.start}..{fixed.stop - 1}"
            self._warnings.append(f"the keys of '{name}' are not its indices {where}, so they are paired by position")
        if keys != list(axis.keys):
            places = {key: place for place, key in enumerate(axis.keys)}
            value = value.along(position, [places[key] for key in keys], axis._replace(keys=keys, labels=None))
        return value, fixed or (list(map(int, keys)) if are_numbers else range(axis.size))

    def _order_of(self, name: str, axis: Axis) -> list[Any]:
        own = set(axis.keys or ())
        others = [(other, list(earlier.keys or ())) for other, earlier in self._worded]
        for _, keys in others:
            if own == set(keys):
                return keys
        for other, keys in (entry for entry in others if entry[0] != name):
            if own < set(keys):
                raise missing(name, next(key for key in keys if key not in own), other)
            if own > set(keys):
                raise missing(other, next(key for key in axis.keys or () if key not in keys), name)
            if len(own) == len(keys):
                self._warnings.append(by_position(name, other))
        self._worded.append((name, axis))
        return list(axis.keys or ())
