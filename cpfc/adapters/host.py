"""The protocol between `cpfc.add` and a modelling library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from math import inf, prod
from typing import Any, NamedTuple

import numpy as np

from cpfc.adapters.containers import NUMBERS, Axis, Labelled, Shape, opened
from cpfc.adapters.pairing import Grid, in_order_of
from cpfc.algebra.linear import Columns, Floats, Ints, Linear, Rows
from cpfc.errors import InputError
from cpfc.stamping.hosted import Outline
from cpfc.stamping.plan import Plan
from cpfc.stamping.single import Slot

Terms = tuple[Iterable[tuple[Any, float]], float]  # variables with their coefficients, and a constant
Opened = tuple[tuple[Axis, ...], Any]
INFINITY = 1e20  # and beyond, as solvers read it


class Listed(NamedTuple):
    """One of the model's own rows: `low <= terms + constant <= high`."""

    name: str
    terms: Sequence[tuple[int, float]]
    low: float
    high: float
    constant: float = 0.0


class ListedColumn(NamedTuple):
    name: str
    low: float
    high: float
    is_integer: bool
    may_be_zero: bool = False  # as well as within its bounds
    exists: bool = True


Goal = tuple[Sequence[tuple[int, float]], float, bool]  # terms, a constant, and whether it is maximised


def not_linear(what: str) -> InputError:
    fix = "take them out; or if they are indicator or SOS constraints, write the model as an LP file and pass that"
    return InputError(f"the model has {what}, which cannot be analysed", fix=fix)


def sides(sense: str, limit: float) -> tuple[float, float]:
    """`sense` starts with `<`, `>` or `=`."""
    return -inf if sense[0] == "<" else limit, inf if sense[0] == ">" else limit


def entries_of(linear: Linear) -> Iterator[list[tuple[int, float]]]:
    pairs = list(zip(linear.columns.tolist(), linear.coefficients.tolist(), strict=True))
    return (pairs[start:end] for start, end in pairwise(linear.starts.tolist()))


def listed(rows: Rows, names: Iterable[str]) -> Iterator[Listed]:
    return map(Listed, names, entries_of(rows.forms), rows.lower.tolist(), rows.upper.tolist())


class Output(NamedTuple):
    """The columns of an output that is created, and the axes along which they lie."""

    columns: Ints
    axes: tuple[Axis, ...]


Outputs = Callable[[], Mapping[str, Output]]  # few libraries need them


class Host(ABC):
    """One is made for each call. Its columns are the variables that it has read, and then those it adds."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.warnings: list[str] = []

    @abstractmethod
    def whole(self, value: object) -> Labelled | None:
        """A variable or expression of the library, or one of its arrays that is read in one piece."""

    @abstractmethod
    def columns(self) -> Columns: ...

    @abstractmethod
    def called(self, column: int) -> str: ...

    @abstractmethod
    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        """The only method that changes the model. It returns the new rows."""

    @abstractmethod
    def variables(self, columns: Ints, shape: Shape) -> Any: ...

    @abstractmethod
    def values(self, solution: Any) -> Floats:
        """Not a number where the library has no value, as for a variable in no row."""

    @abstractmethod
    def listed_rows(self) -> Iterable[Listed]:
        """All of the model. Anything in it that is no linear row raises an error, so that nothing is passed over."""

    @abstractmethod
    def listed_objective(self) -> Goal: ...

    def listed_columns(self) -> list[ListedColumn]:
        """After the rows and the objective."""
        own = self.columns()
        domains = zip(own.lower.tolist(), own.upper.tolist(), own.integer.tolist(), strict=True)
        return [ListedColumn(self.called(column).strip("'"), *domain) for column, domain in enumerate(domains)]

    def each(self, columns: Ints) -> list[Any]:
        return [self.variables(columns[at : at + 1], ()) for at in range(len(columns))]

    def coefficient_limits(self) -> tuple[float, float]:
        """The library drops or refuses a coefficient that is not strictly between these."""
        return 0.0, INFINITY

    def bound_advice(self) -> str:
        return "give the variable a bound before calling cpfc.add"

    def slot(self, value: object) -> Slot | None:
        """A quicker way to read a single expression, if the library has one."""
        return Slot((), Outline((), float(value), ())) if isinstance(value, NUMBERS) else None

    def size(self) -> int:
        return len(self.columns().lower)

    def opened(self, container: Any) -> Opened | None:
        return opened(container)

    def singles(self, items: Sequence[Any]) -> Linear | None:
        """If each item is a single number or expression, and they can be read together."""
        return Linear.of_numbers(np.array(items, np.float64)) if all(isinstance(i, NUMBERS) for i in items) else None

    def read(self, value: object) -> Labelled:
        if isinstance(value, NUMBERS):
            return Labelled((), Linear.of_numbers(np.array([float(value)])))
        if (own := self.whole(value)) is not None:
            return own
        if (found := self.opened(value)) is None:
            raise InputError(f"a {type(value).__name__} is no number, variable or linear expression of this library")
        axes, items = found
        if isinstance(items, np.ndarray) and items.dtype.kind in "biuf":
            return Labelled(axes, Linear.of_numbers(items.astype(np.float64)))
        if (linear := self.singles(items := list(items))) is not None:
            return Labelled(axes, linear)
        first, *others = map(self.read, items)
        if any(len(other.axes) != len(first.axes) for other in others):
            raise InputError("its sequences differ in length")
        lead, linears = Grid(first.axes), [first.linear]
        for other in others:
            if first.has_keys and other.has_keys:
                linears.append(in_order_of("its first item", lead, "a later item", other, self.warnings))
            elif other.shape == first.shape:
                linears.append(other.linear)
            else:
                raise InputError("its sequences differ in length")
        return Labelled((*axes, *first.axes), Linear.stacked(linears))

    def foreign(self, name: str) -> InputError:
        return InputError(f"'{name}' is not a variable of this model", fix="pass the model that it belongs to")


def unsolved() -> InputError:
    return InputError("the model has no solution to check", fix="solve it first, and check before you change it")


class ObjectHost(Host):
    """For libraries in which each variable is an object."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.objects: list[Any] = []
        self._columns: dict[Hashable, int] = {}

    @abstractmethod
    def terms(self, item: Any) -> Terms | None:
        """None if the item is no single variable or expression of the library."""

    @abstractmethod
    def describe(self, variable: Any) -> tuple[float | None, float | None, bool]:
        """The bounds, and whether it is an integer. Raises an error for another model's variable."""

    @abstractmethod
    def value(self, variable: Any, solution: Any) -> float | None: ...

    def key(self, variable: Any) -> Hashable:
        return id(variable)

    def called(self, column: int) -> str:
        return f"'{self.objects[column].name}'"

    def size(self) -> int:
        return len(self.objects)

    def _column(self, variable: Any) -> int:
        column = self._columns.setdefault(self.key(variable), len(self.objects))
        if column == len(self.objects):
            self.objects.append(variable)
        return column

    def entries(self, terms: Iterable[tuple[Any, float]]) -> list[tuple[int, float]]:
        return [(self._column(variable), float(coefficient)) for variable, coefficient in terms]

    def register(self, variables: Iterable[Any]) -> None:
        """In the model's order, and also those that no row mentions."""
        self.entries((variable, 0.0) for variable in variables)

    def _domain(self, variable: Any) -> tuple[float, float, bool]:
        low, high, whole = self.describe(variable)
        low, high = -inf if low is None or low <= -INFINITY else low, inf if high is None or high >= INFINITY else high
        return float(low), float(high), bool(whole)

    def whole(self, value: object) -> Labelled | None:
        linear = self.singles([value])
        return None if linear is None else Labelled((), linear)

    def slot(self, value: object) -> Slot | None:
        if (terms := None if type(value) in (int, float) else self.terms(value)) is None:
            return super().slot(value)
        listed = [(self._column(variable), float(c), self._domain(variable)) for variable, c in terms[0] if c]
        columns, coefficients, domains = zip(*listed, strict=True) if listed else ((), (), ())
        repeats = len(columns) > 1 and len(set(columns)) < len(columns)
        return None if repeats else Slot(columns, Outline(coefficients, float(terms[1]), domains))

    def singles(self, items: Sequence[Any]) -> Linear | None:
        owners, columns, coefficients, constants = list[int](), list[int](), list[float](), list[float]()
        for owner, item in enumerate(items):
            terms = None if type(item) in (int, float) else self.terms(item)
            if terms is None and not isinstance(item, NUMBERS):
                return None
            for variable, coefficient in terms[0] if terms else ():
                owners.append(owner)
                columns.append(self._column(variable))
                coefficients.append(coefficient)
            constants.append(terms[1] if terms else float(item))
        entries = np.array(owners, np.int64), np.array(columns, np.int64), np.array(coefficients, np.float64)
        return Linear.of_entries(*entries, np.array(constants, np.float64))

    def columns(self) -> Columns:
        table = np.array(list(map(self._domain, self.objects)), np.float64).reshape(-1, 3).T
        return Columns(table[0], table[1], table[2] > 0)

    def each(self, columns: Ints) -> list[Any]:
        return [self.objects[column] for column in columns.tolist()]

    def variables(self, columns: Ints, shape: Shape) -> Any:
        items = self.each(columns)
        if len(shape) < 2:
            return items if shape else items[0]
        array = np.empty(prod(shape), dtype=object)
        for position, item in enumerate(items):
            array[position] = item
        return array.reshape(shape)

    def values(self, solution: Any) -> Floats:
        return np.array([self.value(variable, solution) for variable in self.objects], np.float64)

    def each_row(self, plan: Plan) -> Iterator[tuple[list[Any], list[float], bool, float]]:
        """With variables for columns, so `add` first appends those that it makes to `objects`."""
        objects = self.objects
        return (([objects[at] for at in columns], own, equal, bound) for columns, own, equal, bound in plan.each_row())


def finite(bound: float) -> float | None:
    return bound if abs(bound) < INFINITY else None
