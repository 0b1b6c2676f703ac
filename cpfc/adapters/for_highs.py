"""highspy."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from highspy import HighsStatus, HighsVarType, MatrixFormat, ObjSense
from highspy.highs import highs_cons, highs_linear_expression, highs_var

from cpfc.adapters.host import Goal, Listed, ListedColumn, ObjectHost, Outputs, Terms, not_linear, unsolved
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

    def listed_rows(self) -> Iterator[Listed]:
        lp, matrix = self.model.getLp(), self.model.getLp().a_matrix_
        rows: list[list[tuple[int, float]]] = [[] for _ in range(lp.num_row_)]
        indices, values, by_column = list(matrix.index_), list(matrix.value_), matrix.format_ == MatrixFormat.kColwise
        for own, (start, end) in enumerate(pairwise(matrix.start_)):
            for other, value in zip(indices[start:end], values[start:end], strict=True):
                rows[other if by_column else own].append((own if by_column else other, value))
        names = [*lp.row_names_, *[""] * len(rows)]
        return map(Listed, names, rows, lp.row_lower_, lp.row_upper_)

    def listed_objective(self) -> Goal:
        if self.model.getHessianNumNz() or self.model.getNumLinearObjectives():
            raise not_linear("quadratic terms, or several objectives")
        lp = self.model.getLp()
        return list(enumerate(lp.col_cost_)), lp.offset_, lp.sense_ == ObjSense.kMaximize

    def listed_columns(self) -> list[ListedColumn]:
        lp, kinds = self.model.getLp(), HighsVarType
        types, names = [*lp.integrality_, *[kinds.kContinuous] * lp.num_col_], [*lp.col_names_, *[""] * lp.num_col_]
        whole = [type in (kinds.kInteger, kinds.kSemiInteger) for type in types]
        semi = [type in (kinds.kSemiContinuous, kinds.kSemiInteger) for type in types]
        return list(map(ListedColumn, names, lp.col_lower_, lp.col_upper_, whole, semi))
