"""highspy."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from highspy import HighsVarType
from highspy.highs import highs_cons, highs_linear_expression, highs_var

from cpfc.adapters.host import ObjectHost, Terms
from cpfc.algebra.linear import Columns, Floats, Rows
from cpfc.errors import InputError


class Adapter(ObjectHost):
    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, highs_var):
            if item.highs.__repr__() != self.model.__repr__():  # it holds a weak proxy
                raise self.foreign(f"column {item.index}")
            return [(item, 1.0)], 0.0
        if not isinstance(item, highs_linear_expression) or item.bounds is not None:
            return None
        return zip((highs_var(index, self.model) for index in item.idxs), item.vals, strict=True), item.constant or 0.0

    def key(self, variable: Any) -> Hashable:
        return int(variable.index)

    def called(self, column: int) -> str:
        index = self.objects[column].index
        name = "".join(self.model.getLp().col_names_[index : index + 1])
        return f"'{name}'" if name else f"column {index}"

    def describe(self, variable: Any) -> tuple[float, float, bool]:
        if variable.index >= self.model.getNumCol():
            raise self.foreign(f"column {variable.index}")
        _, _, low, high, _ = self.model.getCol(variable.index)
        type = self.model.getColIntegrality(variable.index)[1]
        if type in (HighsVarType.kSemiContinuous, HighsVarType.kSemiInteger):
            low, high = min(low, 0.0), max(high, 0.0)
        return low, high, type in (HighsVarType.kInteger, HighsVarType.kSemiInteger)

    def add(self, new: Columns, rows: Rows) -> Sequence[Any]:
        model, forms = self.model, rows.forms
        first, first_row = model.getNumCol(), model.getNumRow()
        model.addVars(len(new.lower), new.lower, new.upper)
        whole = (first + np.flatnonzero(new.integer)).astype(np.int32)
        model.changeColsIntegrality(len(whole), whole, np.full(len(whole), int(HighsVarType.kInteger), np.uint8))
        self.objects += [highs_var(first + offset, model) for offset in range(len(new.lower))]
        indices = np.array([variable.index for variable in self.objects], np.int32)[forms.columns]
        starts = forms.starts[:-1].astype(np.int32)
        model.addRows(len(rows), rows.lower, rows.upper, len(indices), starts, indices, forms.coefficients)
        return [highs_cons(first_row + offset, model) for offset in range(len(rows))]

    def values(self, solution: Any) -> Floats:
        solution = self.model.getSolution() if solution is None else solution
        if not solution.value_valid:
            raise InputError("the model has no solution to check", fix="solve it first")
        return super().values(solution.col_value)

    def value(self, variable: Any, solution: Any) -> float:
        return float(solution[variable.index])
