"""Many linear expressions at once, as compressed rows. Their numbers are floats, or exact in arrays of objects."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpfc.algebra.affine import Affine, plain

Floats = NDArray[np.float64]
Numbers = NDArray[Any]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Linear:
    """Expression `i` is `constants[i]` plus the entries from `starts[i]` to `starts[i + 1]`."""

    starts: Ints
    columns: Ints
    coefficients: Numbers
    constants: Numbers

    @staticmethod
    def of_columns(columns: Ints, dtype: Any = float) -> Linear:
        return Linear(np.arange(len(columns) + 1), columns, np.ones(len(columns), dtype), np.zeros(len(columns), dtype))

    @staticmethod
    def of_forms(forms: Iterable[Affine], index: Mapping[str, int]) -> Linear:
        """Exact. `index` gives each name's column."""
        listed = list(forms)
        terms = [term for form in listed for term in sorted([(index[name], c) for name, c in form.terms])]
        numbers = (each(plain, objects(own)) for own in ([c for _, c in terms], [form.constant for form in listed]))
        starts = np.cumsum([0, *(len(form.terms) for form in listed)])
        return Linear(starts, np.array([column for column, _ in terms], np.int64), *numbers)

    def in_floats(self) -> Linear:
        return Linear(self.starts, self.columns, as_floats(self.coefficients), as_floats(self.constants))

    @staticmethod
    def of_numbers(values: Floats) -> Linear:
        return Linear(np.zeros(len(values) + 1, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0), values)

    @staticmethod
    def of_entries(owners: Ints, columns: Ints, coefficients: Floats, constants: Floats) -> Linear:
        """Entries of one expression and column are added up, and zeros dropped."""
        keys = owners * (int(columns.max(initial=0)) + 1) + columns
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order], prepend=-1))
        totals = np.add.reduceat(coefficients[order], first) if len(first) else coefficients
        if totals.dtype != object:  # terms that cancel leave noise
            totals = np.where(abs(totals) < 1e-15 * abs(coefficients[order[first]]), 0.0, totals)
        present = each(bool, totals).astype(bool) if totals.dtype == object else totals != 0
        kept = order[first[present]]
        starts = np.concatenate([[0], np.cumsum(np.bincount(owners[kept], minlength=len(constants)))])
        return Linear(starts, columns[kept], totals[present], constants)

    @staticmethod
    def stacked(parts: Sequence[Linear]) -> Linear:
        starts = np.concatenate([[0], np.cumsum(np.concatenate([np.diff(part.starts) for part in parts]))])
        columns, coefficients, constants = zip(*((p.columns, p.coefficients, p.constants) for p in parts), strict=True)
        return Linear(starts, np.concatenate(columns), np.concatenate(coefficients), np.concatenate(constants))

    def __len__(self) -> int:
        return len(self.constants)

    @property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def take(self, positions: Ints) -> Linear:
        if len(positions) == len(self) == 1:
            return self
        sizes = self.starts[positions + 1] - self.starts[positions]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.arange(starts[-1]) + np.repeat(self.starts[positions] - starts[:-1], sizes)
        return Linear(starts, self.columns[entries], self.coefficients[entries], self.constants[positions])

    def total(self, entries: Floats | Flags) -> Floats:
        return np.bincount(self.owners, entries, len(self)).astype(np.float64)

    def value(self, values: Floats) -> Floats:
        return self.constants + self.total(self.coefficients * values[self.columns])

    def bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        ends = self.coefficients * lower[self.columns], self.coefficients * upper[self.columns]
        return self.constants + self.total(np.minimum(*ends)), self.constants + self.total(np.maximum(*ends))

    def largest(self, entries: Floats) -> Floats:
        """Of each expression's entries, which are not negative."""
        result = np.zeros(len(self))
        np.maximum.at(result, self.owners, entries)
        return result

    def is_whole(self, integer: Flags) -> Flags:
        broken = ~integer[self.columns] | (self.coefficients != np.round(self.coefficients))
        result: Flags = (self.total(broken) == 0) & (self.constants == np.round(self.constants))
        return result


@dataclass(frozen=True)
class Columns:
    lower: Numbers
    upper: Numbers
    integer: Flags

    @staticmethod
    def stacked(parts: Sequence[Columns]) -> Columns:
        if len(parts) == 1:
            return parts[0]
        listed = [(np.zeros(0), np.zeros(0), np.zeros(0, bool)), *((c.lower, c.upper, c.integer) for c in parts)]
        return Columns(*map(np.concatenate, zip(*listed, strict=True)))


@dataclass(frozen=True)
class Rows:
    """Each of `forms` is at most zero, or equal to it."""

    forms: Linear
    is_equation: Flags
    is_threshold: Flags  # whether it is a premise of a rule that can jump

    @staticmethod
    def stacked(parts: Sequence[Rows]) -> Rows:
        if len(parts) < 2:
            return parts[0] if parts else Rows(Linear.of_numbers(np.zeros(0)), np.zeros(0, bool), np.zeros(0, bool))
        flags = zip(*((part.is_equation, part.is_threshold) for part in parts), strict=True)
        return Rows(Linear.stacked([part.forms for part in parts]), *map(np.concatenate, flags))

    def __len__(self) -> int:
        return len(self.forms)

    def take(self, positions: Ints) -> Rows:
        return Rows(self.forms.take(positions), self.is_equation[positions], self.is_threshold[positions])

    @property
    def upper(self) -> Floats:
        return 0.0 - self.forms.constants

    @property
    def lower(self) -> Floats:
        return np.where(self.is_equation, self.upper, -np.inf)


def objects(items: Sequence[Any]) -> Numbers:
    return np.fromiter(items, object, len(items))


def each(function: Callable[[Any], Any], values: Numbers) -> Numbers:
    """The function of every exact number. Most are one object many times over, which is worked out once."""
    if len(values) < 50:
        return objects(list(map(function, values)))
    ids = np.fromiter(map(id, values), np.int64, len(values))
    _, first, inverse = np.unique(ids, return_index=True, return_inverse=True)
    return objects(list(map(function, values[first])))[inverse]


def as_floats(values: Numbers) -> Floats:
    return each(float, values).astype(np.float64) if values.dtype == object else values


def broadcast(linear: Linear, own: tuple[int, ...], shape: tuple[int, ...]) -> Linear:
    return linear if own == shape else linear.take(np.broadcast_to(np.arange(len(linear)).reshape(own), shape).ravel())
