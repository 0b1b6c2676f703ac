"""The protocol between `cpfc.add` and a modelling library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any, Protocol

import numpy as np

from cpfc.algebra.linear import Columns, Floats, Ints, Linear, Rows
from cpfc.errors import InputError

Shape = tuple[int, ...]
Terms = tuple[Iterable[tuple[Any, float]], float]  # variables with their coefficients, and a constant
INFINITY = 1e20  # and beyond, as solvers read it


class Host(Protocol):
    """One is made for each call. Its columns are the variables that it has read, and then those it adds."""

    def read(self, value: object) -> tuple[Shape, Linear]: ...

    def columns(self) -> Columns: ...

    def called(self, column: int) -> str: ...

    def add(self, new: Columns, rows: Rows) -> Sequence[Any]:
        """The only method that changes the model. It returns the new rows."""

    def variables(self, columns: Ints, shape: Shape) -> Any: ...

    def values(self, solution: Any) -> Floats: ...


def numbers_of(value: object) -> tuple[Shape, Linear] | None:
    if isinstance(value, Real | Decimal | np.bool_):
        return (), Linear.of_numbers(np.array([float(value)]))
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.shape, Linear.of_numbers(value.astype(np.float64).ravel())
    return None


class ObjectHost(ABC):
    """For libraries in which each variable is an object."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.objects: list[Any] = []
        self._columns: dict[Hashable, int] = {}

    @abstractmethod
    def terms(self, item: Any) -> Terms | None:
        """None if the item is no single variable or expression of the library."""

    @abstractmethod
    def describe(self, variable: Any) -> tuple[float | None, float | None, bool]:
        """The bounds, and whether it is an integer. Raises an error for another model's variable."""

    @abstractmethod
    def add(self, new: Columns, rows: Rows) -> Sequence[Any]:
        """Also appends the new variables to `objects`."""

    @abstractmethod
    def value(self, variable: Any, solution: Any) -> float | None: ...

    def key(self, variable: Any) -> Hashable:
        return id(variable)

    def elements(self, container: Any) -> list[Any] | None:
        if isinstance(container, Mapping):
            return list(container.values())
        if isinstance(container, np.ndarray) and not container.shape:
            return None
        iterable = isinstance(container, Iterable) and not isinstance(container, str | bytes | set | frozenset)
        return list(container) if iterable else None

    def called(self, column: int) -> str:
        return f"'{self.objects[column].name}'"

    def foreign(self, name: str) -> InputError:
        return InputError(f"'{name}' is not a variable of this model", fix="pass the model that it belongs to")

    def read(self, value: object) -> tuple[Shape, Linear]:
        if numbers := numbers_of(value):
            return numbers
        owners, columns, coefficients, constants = list[int](), list[int](), list[float](), list[float]()

        def walk(item: Any) -> Shape:
            terms = ((), float(item)) if isinstance(item, Real | Decimal | np.bool_) else self.terms(item)
            if terms is None:
                elements = self.elements(item)
                if elements is None:
                    raise InputError(
                        f"a {type(item).__name__} is no number, variable or linear expression of this library"
                    )
                shapes = set(map(walk, elements))
                if len(shapes) > 1:
                    raise InputError("its sequences differ in length")
                return (len(elements), *next(iter(shapes), ()))
            for variable, coefficient in terms[0]:
                column = self._columns.setdefault(self.key(variable), len(self.objects))
                if column == len(self.objects):
                    self.objects.append(variable)
                owners.append(len(constants))
                columns.append(column)
                coefficients.append(coefficient)
            constants.append(terms[1])
            return ()

        shape = walk(value)
        entries = np.array(owners, np.int64), np.array(columns, np.int64), np.array(coefficients, np.float64)
        return shape, Linear.of_entries(*entries, np.array(constants, np.float64))

    def columns(self) -> Columns:
        table = np.array([self.describe(variable) for variable in self.objects], np.float64).reshape(-1, 3).T
        lower, upper = (
            np.where(table[0] > -INFINITY, table[0], -np.inf),
            np.where(table[1] < INFINITY, table[1], np.inf),
        )
        return Columns(lower, upper, table[2] > 0)

    def variables(self, columns: Ints, shape: Shape) -> Any:
        items = [self.objects[column] for column in columns.tolist()]
        if len(shape) < 2:
            return items if shape else items[0]
        array = np.empty(len(items), dtype=object)
        for position, item in enumerate(items):
            array[position] = item
        return array.reshape(shape)

    def values(self, solution: Any) -> Floats:
        """Not a number where the library has no value, as for a variable in no row."""
        return np.array([self.value(variable, solution) for variable in self.objects], np.float64)

    def each_column(self, new: Columns) -> Iterator[tuple[float, float, bool]]:
        return zip(new.lower.tolist(), new.upper.tolist(), new.integer.tolist(), strict=True)

    def each_row(self, rows: Rows) -> Iterator[tuple[list[Any], list[float], bool, float]]:
        """Variables, coefficients, whether it is an equation, and the right-hand side."""
        variables = [self.objects[column] for column in rows.forms.columns.tolist()]
        coefficients, spans = rows.forms.coefficients.tolist(), pairwise(rows.forms.starts.tolist())
        for (start, end), equation, bound in zip(spans, rows.is_equation.tolist(), rows.upper.tolist(), strict=True):
            yield variables[start:end], coefficients[start:end], equation, bound


def finite(bound: float) -> float | None:
    return bound if abs(bound) < INFINITY else None
