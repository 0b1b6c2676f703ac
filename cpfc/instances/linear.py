"""Many linear expressions at once, as compressed rows, and the rows that a template gives on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpfc.instances.instantiate import Batch
from cpfc.instances.parametric import Flags, Floats, Ints


@dataclass(frozen=True)
class Linear:
    """Expression `i` is `constants[i]` plus the entries from `starts[i]` to `starts[i + 1]`."""

    starts: Ints
    columns: Ints
    coefficients: Floats
    constants: Floats

    @staticmethod
    def of_columns(columns: Ints) -> Linear:
        return Linear(np.arange(len(columns) + 1), columns, np.ones(len(columns)), np.zeros(len(columns)))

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
        totals = np.where(abs(totals) > 1e-14 * abs(coefficients[order[first]]), totals, 0.0)  # what cancelled
        kept = order[first[totals != 0]]
        starts = np.concatenate([[0], np.cumsum(np.bincount(owners[kept], minlength=len(constants)))])
        return Linear(starts, columns[kept], totals[totals != 0], constants)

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
        sizes = self.starts[positions + 1] - self.starts[positions]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.arange(starts[-1]) + np.repeat(self.starts[positions] - starts[:-1], sizes)
        return Linear(starts, self.columns[entries], self.coefficients[entries], self.constants[positions])

    def total(self, entries: Floats) -> Floats:
        return np.bincount(self.owners, entries, len(self)).astype(np.float64)

    def value(self, values: Floats) -> Floats:
        return self.constants + self.total(self.coefficients * values[self.columns])

    def bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        ends = self.coefficients * lower[self.columns], self.coefficients * upper[self.columns]
        return self.constants + self.total(np.minimum(*ends)), self.constants + self.total(np.maximum(*ends))

    def is_whole(self, integer: Flags) -> Flags:
        broken = ~integer[self.columns] | (self.coefficients != np.round(self.coefficients))
        result: Flags = (self.total(broken.astype(np.float64)) == 0) & (self.constants == np.round(self.constants))
        return result


@dataclass(frozen=True)
class Rows:
    """Each of `forms` is at most zero, or equal to it."""

    forms: Linear
    is_equation: Flags
    is_convex: Flags
    instances: Ints

    @staticmethod
    def stacked(parts: Sequence[Rows]) -> Rows:
        if not parts:
            return Rows(Linear.of_numbers(np.zeros(0)), np.zeros(0, bool), np.zeros(0, bool), np.zeros(0, np.int64))
        equation, convex, instances = zip(*((p.is_equation, p.is_convex, p.instances) for p in parts), strict=True)
        forms = Linear.stacked([part.forms for part in parts])
        return Rows(forms, np.concatenate(equation), np.concatenate(convex), np.concatenate(instances))

    def __len__(self) -> int:
        return len(self.forms)

    def take(self, positions: Ints) -> Rows:
        flags = self.is_equation[positions], self.is_convex[positions]
        return Rows(self.forms.take(positions), *flags, self.instances[positions])

    @property
    def upper(self) -> Floats:
        return 0.0 - self.forms.constants

    @property
    def lower(self) -> Floats:
        return np.where(self.is_equation, self.upper, -np.inf)


def rows_of(batches: Sequence[Batch], slots: Sequence[Linear], binaries: Ints, first_binary: int) -> Rows:
    """The rows by instance, with the slots filled in. Added binaries take the columns from `first_binary` on."""
    if not batches:
        return Rows.stacked([])
    count, size = len(binaries), len(slots)
    sizes = [len(batch.instances) for batch in batches]
    instances = np.concatenate([batch.instances for batch in batches])
    order = np.argsort(instances, kind="stable")
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    earlier = size * count + np.cumsum(binaries) - binaries - size
    rows, sources, weights, start = [], [], [], 0
    for batch, length in zip(batches, sizes, strict=True):
        for slot, weight in batch.terms:
            rows.append(number[start : start + length])
            own = isinstance(slot, int)
            sources.append(slot * count + batch.instances if own else earlier[batch.instances] + slot)
            weights.append(np.full(length, weight) if isinstance(weight, float) else weight)
        start += length
    everything = Linear.stacked([*slots, Linear.of_columns(first_binary + np.arange(binaries.sum()))])
    row, weight = np.concatenate([order[:0], *rows]), np.concatenate([np.zeros(0), *weights])
    parts = everything.take(np.concatenate([order[:0], *sources]))
    constants: Floats = -np.concatenate([batch.bound for batch in batches])[order]
    constants += np.bincount(row, weight * parts.constants, len(order))
    owners = parts.owners
    forms = Linear.of_entries(row[owners], parts.columns, parts.coefficients * weight[owners], constants)
    equation, convex = (
        np.repeat(flags, sizes)[order] for flags in zip(*((b.is_equation, b.is_convex) for b in batches), strict=True)
    )
    result = Rows(forms, equation, convex, instances[order])
    # Constants can leave a row without variables, and it holds, since its region is alive.
    empty = (np.diff(forms.starts) == 0) & (np.where(equation, abs(constants), constants) <= 1e-9)
    return result.take(np.flatnonzero(~empty)) if empty.any() else result


def broadcast(linear: Linear, own: tuple[int, ...], shape: tuple[int, ...]) -> Linear:
    return linear if own == shape else linear.take(np.broadcast_to(np.arange(len(linear)).reshape(own), shape).ravel())
