"""Plain arrays and SciPy sparse matrices, for every other solver."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from cpfc.adapters.containers import Labelled, Shape
from cpfc.adapters.host import INFINITY, Goal, Host, Listed, ListedColumn, Outputs, listed
from cpfc.algebra.linear import Columns, Floats, Ints, Linear, Rows, broadcast
from cpfc.errors import InputError, missing_library
from cpfc.stamping.plan import Plan


class Vector:
    """An array of linear expressions. It indexes and broadcasts like a NumPy array."""

    __array_ufunc__ = None  # so that `array * vector` comes here

    def __init__(self, model: SparseModel, linear: Linear, shape: Shape) -> None:
        self._model, self._linear, self.shape = model, linear, shape

    @property
    def columns(self) -> Ints:
        """The columns of plain variables."""
        linear = self._linear
        if (np.diff(linear.starts) != 1).any() or (linear.coefficients != 1).any() or linear.constants.any():
            raise InputError("only plain variables have a column")
        return linear.columns.reshape(self.shape)

    def value(self, solution: Any) -> Floats:
        return self._linear.value(np.asarray(solution, np.float64)).reshape(self.shape)

    def __getitem__(self, index: Any) -> Vector:
        if isinstance(index, int | np.integer) and len(self.shape) == 1:
            positions = np.asarray(range(self.shape[0])[index])
        else:
            positions = np.asarray(np.arange(len(self._linear)).reshape(self.shape)[index])
        return Vector(self._model, self._linear.take(positions.ravel()), positions.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Vector]:
        return (self[index] for index in range(len(self)))

    def _with(self, other: object) -> tuple[Shape, Linear, Linear]:
        own = Adapter(self._model).read(other)
        both = np.broadcast_shapes(self.shape, own.shape)
        return both, broadcast(self._linear, self.shape, both), broadcast(own.linear, own.shape, both)

    def __add__(self, other: object) -> Vector:
        shape, a, b = self._with(other)
        entries = (np.concatenate(pair) for pair in ((a.owners, b.owners), (a.columns, b.columns)))
        coefficients = np.concatenate([a.coefficients, b.coefficients])
        owners, columns = entries
        return Vector(self._model, Linear.of_entries(owners, columns, coefficients, a.constants + b.constants), shape)

    def __mul__(self, other: object) -> Vector:
        shape, a, b = self._with(other)
        if len(b.columns):
            raise InputError("a product of variables is not linear")
        scaled = Linear.of_entries(
            a.owners, a.columns, a.coefficients * b.constants[a.owners], a.constants * b.constants
        )
        return Vector(self._model, scaled, shape)

    def __neg__(self) -> Vector:
        return self * -1

    def __sub__(self, other: object) -> Vector:
        return -(-self + other)

    def __rsub__(self, other: object) -> Vector:
        return -self + other

    def __truediv__(self, other: Any) -> Vector:
        return self * (1 / np.asarray(other, np.float64))

    __radd__, __rmul__ = __add__, __mul__


class SparseModel:
    """Columns with bounds, and the rows `row_lower <= matrix @ x <= row_upper` that `cpfc.add` gives them."""

    def __init__(self) -> None:
        self._buffer = Columns(np.zeros(0), np.zeros(0), np.zeros(0, bool))
        self._rows: list[Rows] = []
        self._size = self._height = 0

    def add_variables(self, lower: Any = -np.inf, upper: Any = np.inf, integer: Any = False) -> Vector:
        """One new column for each element of the arguments, which broadcast."""
        low, high, whole = np.broadcast_arrays(
            np.asarray(lower, float), np.asarray(upper, float), np.asarray(integer, bool)
        )
        if np.isnan(low).any() or np.isnan(high).any():
            raise InputError("a bound is not a number", fix="use inf for a missing bound")
        start, end, buffer = self._size, self._size + low.size, self._buffer
        if end > len(buffer.lower):  # room to spare keeps many small calls linear
            room = max(end, 2 * start)
            buffer = Columns(
                np.resize(buffer.lower, room), np.resize(buffer.upper, room), np.resize(buffer.integer, room)
            )
            self._buffer = buffer
        buffer.lower[start:end] = np.where(low > -INFINITY, low, -np.inf).ravel()
        buffer.upper[start:end] = np.where(high < INFINITY, high, np.inf).ravel()
        buffer.integer[start:end], self._size = whole.ravel(), end
        return Vector(self, Linear.of_columns(np.arange(start, end)), low.shape)

    def _all_columns(self) -> Columns:
        buffer, size = self._buffer, self._size
        return Columns(buffer.lower[:size], buffer.upper[:size], buffer.integer[:size])

    def _all_rows(self) -> Rows:
        self._rows = self._rows if len(self._rows) == 1 else [Rows.stacked(self._rows)]
        return self._rows[0]

    @property
    def lower(self) -> Floats:
        return self._all_columns().lower

    @property
    def upper(self) -> Floats:
        return self._all_columns().upper

    @property
    def integrality(self) -> Ints:
        return self._all_columns().integer.astype(np.int64)

    @property
    def row_lower(self) -> Floats:
        return self._all_rows().lower

    @property
    def row_upper(self) -> Floats:
        return self._all_rows().upper

    @property
    def matrix(self) -> Any:
        """A `scipy.sparse.csr_array` with a column for every variable."""
        try:
            from scipy.sparse import csr_array
        except ImportError:
            raise missing_library("scipy", "a sparse matrix") from None
        forms = self._all_rows().forms
        # Older SciPy's `milp` takes only 32-bit indices.
        columns, starts = forms.columns.astype(np.int32), forms.starts.astype(np.int32)
        return csr_array((forms.coefficients, columns, starts), shape=(len(forms), self._size))


class Adapter(Host):
    def whole(self, value: object) -> Labelled | None:
        if not isinstance(value, Vector):
            return None
        if value._model is not self.model:
            raise InputError("these are not variables of this model", fix="pass the model that they belong to")
        return Labelled.plain(value.shape, value._linear)

    def columns(self) -> Columns:
        model: SparseModel = self.model
        return model._all_columns()

    def called(self, column: int) -> str:
        return f"column {column}"

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        model, new, rows = self.model, plan.columns, plan.rows
        model.add_variables(new.lower, new.upper, new.integer)
        model._rows.append(rows)
        model._height += len(rows)
        return range(model._height - len(rows), model._height)

    def variables(self, columns: Ints, shape: Shape) -> Vector:
        return Vector(self.model, Linear.of_columns(columns), shape)

    def values(self, solution: Any) -> Floats:
        if solution is None:
            raise InputError("a SparseModel does not hold its solution", fix="pass the vector of values")
        if np.shape(solution) != (len(self.model.lower),):
            raise InputError("the solution must have one value for each variable", fix="pass the solver's vector")
        return np.asarray(solution, np.float64)

    def listed_rows(self) -> Iterator[Listed]:
        return listed(self.model._all_rows(), map("row[{}]".format, count()))

    def listed_objective(self) -> Goal:
        return (), 0.0, False

    def listed_columns(self) -> list[ListedColumn]:
        return [own._replace(name=f"x[{column}]") for column, own in enumerate(super().listed_columns())]
