"""What one call of `cpfc.add` is going to add. New columns are numbered on from the host's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from cpfc.algebra.linear import Columns, Flags, Floats, Ints, Linear, Rows
from cpfc.algebra.model import Variable
from cpfc.errors import Note
from cpfc.stamping.template import Template

Domain = tuple[float, float, bool]  # the bounds, and whether it is an integer
Line = tuple[list[int], list[float], bool, float]  # columns, coefficients, whether it is an equation, the right side


@dataclass(frozen=True)
class Placed:
    """Some instances of one template, with the expression in each of its slots."""

    template: Template
    instances: Ints
    slots: list[Linear]
    epsilon: Floats


class Plan(ABC):
    """Its columns and rows come as arrays and one by one, since libraries take them either way."""

    first: int
    count: int
    height: int
    notes: tuple[Note, ...] = ()

    @property
    @abstractmethod
    def columns(self) -> Columns: ...

    @property
    @abstractmethod
    def rows(self) -> Rows: ...

    @abstractmethod
    def placed(self) -> Sequence[Placed]: ...

    def created(self) -> Iterator[tuple[Variable, Ints, Ints]]:
        """Each of a template's variables that is new, with its instances and its column in each."""
        for placed in self.placed():
            for name, slot in zip(placed.template.names, placed.slots, strict=True):
                if len(slot.columns) and slot.columns[0] >= self.first:
                    yield placed.template.theory.variables[name], placed.instances, slot.columns

    def binaries(self) -> Ints:
        """The new columns that select branches."""
        own = self.columns
        selects = own.integer.copy()
        for variable, _, columns in self.created():
            selects[columns - self.first] = variable.role == "added" and variable.is_binary
        return self.first + np.flatnonzero(selects)

    @abstractmethod
    def each_column(self) -> Iterable[Domain]: ...

    @abstractmethod
    def each_row(self) -> Iterable[Line]: ...

    @abstractmethod
    def extremes(self) -> tuple[float, float]:
        """The sizes of the smallest and the largest coefficient."""


class ArrayPlan(Plan):
    def __init__(self, first: int) -> None:
        self.first, self.count, self.height = first, 0, 0
        self._new, self._rows, self._placed = list[Columns](), list[Rows](), list[Placed]()

    def allocate(self, lower: Floats, upper: Floats, integer: Flags | bool) -> Ints:
        self._new.append(Columns(lower, upper, np.full(len(lower), integer)))
        self.count += len(lower)
        return np.arange(self.first + self.count - len(lower), self.first + self.count)

    def place(self, placed: Placed, rows: Rows) -> None:
        self._placed.append(placed)
        self._rows.append(rows)
        self.height += len(rows)

    def placed(self) -> Sequence[Placed]:
        return self._placed

    @property
    def columns(self) -> Columns:
        self._new = [Columns.stacked(self._new)]
        return self._new[0]

    @property
    def rows(self) -> Rows:
        self._rows = [Rows.stacked(self._rows)]
        return self._rows[0]

    def each_column(self) -> Iterable[Domain]:
        own = self.columns
        return zip(own.lower.tolist(), own.upper.tolist(), own.integer.tolist(), strict=True)

    def each_row(self) -> Iterable[Line]:
        rows = self.rows
        columns, coefficients = rows.forms.columns.tolist(), rows.forms.coefficients.tolist()
        parts = zip(pairwise(rows.forms.starts.tolist()), rows.is_equation.tolist(), rows.upper.tolist(), strict=True)
        return ((columns[start:end], coefficients[start:end], equal, bound) for (start, end), equal, bound in parts)

    def extremes(self) -> tuple[float, float]:
        sizes = abs(self.rows.forms.coefficients)
        return float(sizes.min(initial=1)), float(sizes.max(initial=1))


class ListPlan(Plan):
    """For a few rows, where it would take longer to make the arrays than the rest."""

    def __init__(self, first: int, new: list[Domain], lines: list[Line], placed: Callable[[], Placed]) -> None:
        self._placed = placed
        self.first, self.count, self.height, self._new, self._lines = first, len(new), len(lines), new, lines

    def placed(self) -> Sequence[Placed]:
        return [self._placed()]

    def each_column(self) -> Iterable[Domain]:
        return self._new

    def each_row(self) -> Iterable[Line]:
        return self._lines

    def extremes(self) -> tuple[float, float]:
        sizes = [1.0, *[abs(c) for line in self._lines for c in line[1]]]
        return min(sizes), max(sizes)

    @cached_property
    def columns(self) -> Columns:
        table = np.array(self._new, np.float64).reshape(-1, 3).T
        return Columns(table[0], table[1], table[2] > 0)

    @cached_property
    def rows(self) -> Rows:
        lines = self._lines
        forms = Linear(
            np.cumsum([0, *(len(line[0]) for line in lines)]),
            np.array([column for line in lines for column in line[0]], np.int64),
            np.array([c for line in lines for c in line[1]], np.float64),
            np.array([0.0 - line[3] for line in lines], np.float64),
        )
        return Rows(forms, np.array([line[2] for line in lines], bool), np.zeros(len(lines), bool))
