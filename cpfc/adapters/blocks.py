"""For libraries in which a variable is a whole array: each such array is a *block* of consecutive columns."""

from __future__ import annotations

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cpfc.adapters.containers import Axis, Shape
from cpfc.adapters.host import INFINITY, Host, Output, Outputs
from cpfc.algebra.linear import Columns, Floats, Ints, Linear, Rows
from cpfc.stamping.plan import Plan


class BlockHost(Host):
    """The columns of a block are its elements, with the last axis running fastest."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.blocks: list[Any] = []
        self.starts, self._domains, self._known = [0], list[Columns](), dict[Hashable, int]()
        self._first, self._moved = 0, np.zeros(0, np.int64)  # the new columns, which are sorted into blocks

    @abstractmethod
    def describe(self, block: Any) -> Columns: ...

    @abstractmethod
    def create(self, name: str, axes: Sequence[Axis], domain: Columns) -> Any:
        """All its elements are integers, or none."""

    @abstractmethod
    def write(self, rows: Rows) -> Sequence[Any]: ...

    @abstractmethod
    def element(self, block: Any, position: int) -> Any: ...

    @abstractmethod
    def solved(self, block: Any) -> Floats: ...

    def start_of(self, key: Hashable, block: Any, domain: Columns | None = None) -> int:
        if key not in self._known:
            own = domain or self.describe(block)
            lower = np.where(own.lower > -INFINITY, own.lower, -np.inf)
            self._known[key] = self.starts[-1]
            self._domains.append(Columns(lower, np.where(own.upper < INFINITY, own.upper, np.inf), own.integer))
            self.blocks.append(block)
            self.starts.append(self.starts[-1] + len(lower))
        return self._known[key]

    def located(self, column: int) -> tuple[Any, int]:
        number = bisect_right(self.starts, column) - 1
        return self.blocks[number], column - self.starts[number]

    def columns(self) -> Columns:
        own = Columns.stacked(self._domains)
        order = self._placed(np.arange(len(own.lower)))
        return Columns(own.lower[order], own.upper[order], own.integer[order])

    def _placed(self, columns: Ints) -> Ints:
        placed = columns.copy()
        is_new = (columns >= self._first) & bool(len(self._moved))
        placed[is_new] = self._moved[columns[is_new] - self._first]
        return placed

    def _groups(self, new: Columns, outputs: Mapping[str, Output]) -> Iterator[tuple[str, Sequence[Axis], Ints]]:
        left = np.ones(len(new.lower), bool)
        for name, (columns, axes) in outputs.items():
            if len(own := columns - self._first) and len(set(new.integer[own].tolist())) == 1:
                left[own] = False
                yield name, axes, own
        is_binary = new.integer & (new.lower == 0) & (new.upper == 1)
        for name, flags in (("binary", is_binary), ("integer", new.integer & ~is_binary), ("real", ~new.integer)):
            if len(own := np.flatnonzero(left & flags)):
                yield f"added_{name}", (Axis(len(own)),), own

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        self._first, moved, new, rows = plan.first, np.zeros(plan.count, np.int64), plan.columns, plan.rows
        for name, axes, own in self._groups(new, outputs()):
            domain = Columns(new.lower[own], new.upper[own], new.integer[own])
            block = self.create(name, axes, domain)
            moved[own] = self.start_of(id(block), block, domain) + np.arange(len(own))
        self._moved, forms = moved, rows.forms
        forms = Linear(forms.starts, self._placed(forms.columns), forms.coefficients, forms.constants)
        return self.write(Rows(forms, rows.is_equation, rows.is_threshold)) if len(rows) else []

    def each(self, columns: Ints) -> list[Any]:
        return [self.element(*self.located(column)) for column in self._placed(columns).tolist()]

    def variables(self, columns: Ints, shape: Shape) -> Any:
        """A block if the columns are just one, and otherwise a list of its elements."""
        placed = np.sort(self._placed(columns))
        number = bisect_right(self.starts, placed[0]) - 1 if len(placed) else 0
        is_block = len(placed) and np.array_equal(placed, np.arange(*self.starts[number : number + 2]))
        if is_block and tuple(self.blocks[number].shape) == shape:
            return self.blocks[number]
        return self.each(columns) if shape else self.each(columns)[0]

    def values(self, solution: Any) -> Floats:
        values = np.concatenate([np.zeros(0), *(np.ravel(self.solved(block)) for block in self.blocks)])
        return values[self._placed(np.arange(len(values)))]
