"""linopy. An output is a variable with the coordinates of the instances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice, repeat
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.expressions import ScalarLinearExpression
from linopy.variables import ScalarVariable

from cpfc.adapters.blocks import BlockHost
from cpfc.adapters.containers import Axis, Labelled, axes_of
from cpfc.adapters.host import Goal, Listed, ListedColumn, entries_of, not_linear, sides, unsolved
from cpfc.adapters.pairing import Instances
from cpfc.algebra.linear import Columns, Floats, Ints, Linear, Rows
from cpfc.errors import InputError

_TERM = "_term"
_SHORT = 8  # terms, up to which rows share a constraint; linopy pads each row to the longest


def _names(name: str, labels: Any) -> Iterator[str]:
    return (f"{name}[{','.join(map(str, key))}]" if key else name for key in Instances(axes_of(labels)).every_key())


class Adapter(BlockHost):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._labels: list[Ints] = []  # of each block
        self._prefix = ""

    def whole(self, value: Any) -> Labelled | None:
        if not type(value).__module__.startswith("linopy") and not isinstance(value, linopy.Variable):
            return None
        if getattr(value, "model", self.model) is not self.model:
            raise self.foreign(getattr(value, "name", None) or "an expression")
        if isinstance(value, ScalarVariable):
            return Labelled((), Linear.of_columns(self._columns_of(np.array([value.label]), "a variable")))
        if isinstance(value, linopy.Variable):
            labels = value.labels
            return Labelled(axes_of(labels), Linear.of_columns(self._columns_of(labels.values.ravel(), value.name)))
        value = value.to_linexpr() if isinstance(value, ScalarLinearExpression) else value
        if not isinstance(value, linopy.LinearExpression) or isinstance(value, linopy.QuadraticExpression):
            raise InputError(f"a {type(value).__name__} is no linear expression")
        constants = value.const.broadcast_like(value.vars.sum(_TERM))
        constants = constants.where(constants.notnull() | (value.vars >= 0).any(_TERM), 0)  # shifted out
        linear = self._linear(value.vars, value.coeffs, constants.dims)
        return Labelled(axes_of(constants), replace(linear, constants=constants.values.ravel().astype(float)))

    def _columns_of(self, labels: Ints, name: str = "") -> Ints:
        if (labels < 0).any():
            fix = "select the elements that exist, with .sel or .isel"
            raise InputError(f"'{name}' has elements that are masked, or shifted out", fix=fix)
        columns = np.full(len(labels), -1)
        while (left := np.flatnonzero(columns < 0)).size:
            label = int(labels[left[0]])
            try:
                block = self.model.variables[self.model.variables.get_name_by_label(label)]
            except ValueError:
                raise self.foreign(name or f"label {label}") from None
            (start, end), first = block.range, self.start_of(block.name, block)
            columns = np.where((labels >= start) & (labels < end), labels - start + first, columns)
        return columns

    def describe(self, block: Any) -> Columns:
        labels, attrs = block.labels, block.attrs
        lower, upper = (
            own.broadcast_like(labels).transpose(*labels.dims).values.ravel() for own in (block.lower, block.upper)
        )
        if attrs.get("semi_continuous"):
            lower, upper = np.minimum(lower, 0), np.maximum(upper, 0)
        self._labels.append(labels.values.ravel())
        return Columns(lower, upper, np.full(labels.size, bool(attrs.get("binary") or attrs.get("integer"))))

    def called(self, column: int) -> str:
        block, position = self.located(column)
        return f"'{next(islice(_names(block.name, block.labels), position, None))}'"

    def _name(self, part: str) -> str:
        """Each call has a number of its own, which also keeps its dimensions apart from all others."""
        if not self._prefix:
            taken = {
                name.split("_")[1]
                for name in (*self.model.variables, *self.model.constraints)
                if str(name).startswith("cpfc_")
            }
            self._prefix = next(f"cpfc_{number}" for number in count(1) if str(number) not in taken)
        return f"{self._prefix}_{part}"

    def _coordinates(self, axis: Axis, fallback: str, earlier: Sequence[Any]) -> Any:
        name = axis.dimension or (
            axis.names[0] if len(axis.names) == 1 and isinstance(axis.names[0], str) else fallback
        )
        name = fallback if any(name in part.dims for part in earlier) else name
        index = (
            axis.labels if axis.labels is not None else pd.Index(range(axis.size) if axis.keys is None else axis.keys)
        )
        if not isinstance(index, pd.MultiIndex):
            return xr.Coordinates({name: index.rename(name)})
        levels = [own or f"{name}_{level}" for level, own in enumerate(index.names)]
        return xr.Coordinates.from_pandas_multiindex(index.set_names(levels), name)

    def create(self, name: str, axes: Sequence[Axis], domain: Columns) -> Any:
        name, bounds = (
            self._name(name),
            [own.reshape([axis.size for axis in axes]) for own in (domain.lower, domain.upper)],
        )
        parts: list[Any] = []
        for number, axis in enumerate(axes):
            parts.append(self._coordinates(axis, f"{name}_{number}", parts))
        coordinates = xr.merge([xr.Dataset(), *(part.to_dataset() for part in parts)]).coords
        lower, upper = (xr.DataArray(own, coordinates, [next(iter(part.dims)) for part in parts]) for own in bounds)
        if (
            domain.integer.all()
            and (domain.lower == 0).all()
            and (domain.upper == 1).all()
            and len(axes) == 1
            and axes[0].keys is None
        ):
            block = self.model.add_variables(coords=list(coordinates.indexes.values()), name=name, binary=True)
        else:
            block = self.model.add_variables(lower, upper, name=name, integer=bool(domain.integer.any()))
        self._labels.append(block.labels.transpose(*lower.dims).values.ravel())
        return block

    def write(self, rows: Rows) -> Sequence[Any]:
        lengths, labels, added = np.diff(rows.forms.starts), np.concatenate(self._labels), []
        kinds = 2 * np.ceil(np.log2(np.maximum(lengths, _SHORT))).astype(int) + rows.is_equation
        for number, kind in enumerate(np.unique(kinds).tolist()):
            own, name = rows.forms.take(np.flatnonzero(kinds == kind)), self._name(f"rows{number}")
            shape, owners = (len(own), max(1, np.diff(own.starts).max())), own.owners
            variables, factors = np.full(shape, -1, labels.dtype), np.full(shape, np.nan)
            places = owners, np.arange(len(owners)) - own.starts[owners]
            variables[places], factors[places] = labels[own.columns], own.coefficients
            dims, index = (f"{name}_row", _TERM), {f"{name}_row": pd.RangeIndex(len(own))}
            left = linopy.LinearExpression(
                xr.Dataset({"vars": (dims, variables), "coeffs": (dims, factors)}, index), self.model
            )
            right = xr.DataArray(0.0 - own.constants, index, dims[:1])
            added.append(self.model.add_constraints(left, "=" if kind % 2 else "<=", right, name=name))
        return added

    def element(self, block: Any, position: int) -> Any:
        return ScalarVariable(block.range[0] + position, self.model)

    def solved(self, block: Any) -> Floats:
        current = self.model.variables[block.name]
        if "solution" not in current.data:
            raise unsolved()
        return np.asarray(current.data["solution"].transpose(*current.labels.dims).values, np.float64)

    def _linear(self, labels: Any, factors: Any, dims: Sequence[Any]) -> Linear:
        labels, factors = (own.transpose(*dims, ...).values for own in xr.broadcast(labels, factors))
        count = int(np.prod(labels.shape[: len(dims)]))
        owners, present = np.repeat(np.arange(count), labels.size // max(count, 1)), labels.ravel() >= 0
        entries = owners[present], self._columns_of(labels.ravel()[present]), factors.ravel()[present].astype(float)
        return Linear.of_entries(*entries, np.zeros(count))

    def listed_rows(self) -> Iterator[Listed]:
        for name in self.model.variables:
            self.start_of(name, block := self.model.variables[name])
            if any(key.startswith("sos") for key in block.attrs):
                raise not_linear("SOS constraints")
        for name in self.model.constraints:
            data = self.model.constraints[name].data
            if any(str(part).startswith("binary") for part in data):
                raise not_linear("indicator constraints")
            labels = data["labels"]
            signs, limits = (
                data[own].broadcast_like(labels).transpose(*labels.dims).values.ravel() for own in ("sign", "rhs")
            )
            rows = entries_of(self._linear(data["vars"], data["coeffs"], labels.dims))
            # linopy drops a row whose terms are all masked or zero, but not one whose terms cancel.
            is_kept = (labels >= 0) & ((data["vars"] >= 0) & (data["coeffs"] != 0)).any(_TERM)
            kept = is_kept.transpose(*labels.dims).values.flat
            for own, flag, terms, sign, limit in zip(_names(name, labels), kept, rows, signs, limits, strict=True):
                if flag:
                    yield Listed(own, terms, *sides(sign, float(limit)))

    def listed_objective(self) -> Goal:
        goal = self.model.objective
        if not goal.is_linear:
            raise not_linear("quadratic terms")
        terms = next(entries_of(self._linear(goal.expression.vars, goal.expression.coeffs, ())))
        return terms, float(np.nan_to_num(goal.expression.const.sum())), goal.sense == "max"

    def listed_columns(self) -> list[ListedColumn]:
        """An element that is masked does not exist."""
        names = (name for block in self.blocks for name in _names(block.name, block.labels))
        own, present = self.columns(), np.concatenate([np.zeros(0), *self._labels]) >= 0
        if any(block.attrs.get("semi_continuous") for block in self.blocks):
            raise not_linear("semi-continuous variables")
        domains = (own.lower.tolist(), own.upper.tolist(), own.integer.tolist())
        return list(map(ListedColumn, names, *domains, repeat(False), present.tolist()))
