"""highspy."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from highspy import HighsStatus, HighsVarType
from highspy.highs import highs_cons, highs_linear_expression, highs_var

from cpfc.adapters.host import ObjectHost, Outputs, Terms, unsolved
from cpfc.algebra.linear import Floats
from cpfc.errors import InputError
from cpfc.stamping.plan import Plan


class Adapter(ObjectHost):
    def terms(self, item: Any) -> Terms | None:
        if isinstance(item, highs_var):
            if item.highs.__repr__() != self.model.__repr__():  # it holds a weak proxy
                raise self.foreign(f"column {item.index}")
            return [(item, 1.0)], 0.0
        if not isinstance(item, highs_linear_expression) or item.bounds is not None:
            return None
        # An expression is column numbers alone, so another model's only shows where this one has no such column.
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

    def coefficient_limits(self) -> tuple[float, float]:
        least, most = (self.model.getOptionValue(f"{size}_matrix_value")[1] for size in ("small", "large"))
        return least, most

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        model, new, rows, forms = self.model, plan.columns, plan.rows, plan.rows.forms
        first, first_row = model.getNumCol(), model.getNumRow()
        if model.addVars(len(new.lower), new.lower, new.upper) == HighsStatus.kError:
            raise InputError("HiGHS refuses the bounds of the new variables", fix="rescale the units")
        whole = (first + np.flatnonzero(new.integer)).astype(np.int32)
        model.changeColsIntegrality(len(whole), whole, np.full(len(whole), int(HighsVarType.kInteger), np.uint8))
        self.objects += [highs_var(first + offset, model) for offset in range(len(new.lower))]
        indices = np.array([variable.index for variable in self.objects], np.int32)[forms.columns]
        starts = forms.starts[:-1].astype(np.int32)
        status = model.addRows(len(rows), rows.lower, rows.upper, len(indices), starts, indices, forms.coefficients)
        if status == HighsStatus.kError:
            model.deleteVars(len(new.lower), first + np.arange(len(new.lower), dtype=np.int32))
            raise InputError("HiGHS refuses the numbers in the rows", fix="tighten the bounds, or rescale the units")
        return [highs_cons(first_row + offset, model) for offset in range(len(rows))]

    def values(self, solution: Any) -> Floats:
        solution = self.model.getSolution() if solution is None else solution
        if not solution.value_valid:
            raise unsolved()
        return super().values(solution.col_value)

    def value(self, variable: Any, solution: Any) -> float:
        return float(solution[variable.index])
