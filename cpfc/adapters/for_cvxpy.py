"""CVXPY. The model is the user's list of constraints."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import coo_array, csr_array

from cpfc.adapters.blocks import BlockHost
from cpfc.adapters.containers import Axis, Labelled
from cpfc.adapters.host import Goal, Listed, ListedColumn, Outputs, entries_of, not_linear, sides, unsolved
from cpfc.algebra.linear import Columns, Flags, Floats, Ints, Linear, Rows
from cpfc.errors import InputError
from cpfc.stamping.plan import Plan

_SENSES = {"Inequality": "<", "NonPos": "<", "NonNeg": ">", "Equality": "=", "Zero": "="}


def _by_rows(shape: Sequence[int]) -> Ints:
    """Our position of each element, in CVXPY's order, in which the first axis runs fastest."""
    return np.arange(int(np.prod(shape))).reshape(shape).ravel("F")


def _marked(variable: Any, attribute: str) -> Flags:
    """The attribute is true or false for the whole variable, or lists the elements."""
    given, flags = variable.attributes[attribute], np.zeros(variable.shape or (1,), bool)
    if isinstance(given, bool | np.bool_):
        return np.full(variable.size, bool(given))
    flags[tuple(np.asarray(own) for own in getattr(variable, f"{attribute}_idx"))] = True
    return flags.ravel()


def _numbers(bound: Any, variable: Any, missing: float) -> Floats:
    if isinstance(bound, cp.Expression):
        raise InputError(f"a bound of '{variable.name()}' is an expression", fix="give it as numbers")
    bound = missing if bound is None else bound.toarray() if hasattr(bound, "toarray") else bound
    return np.broadcast_to(np.asarray(bound, np.float64), variable.shape).ravel()


class Adapter(BlockHost):
    def whole(self, value: Any) -> Labelled | None:
        if not isinstance(value, cp.Expression):
            return None
        if isinstance(value, cp.Variable):
            return Labelled.plain(
                value.shape, Linear.of_columns(self.start_of(value.id, value) + np.arange(value.size))
            )
        for parameter in value.parameters():
            cause = f"the rows would not follow a change of the parameter '{parameter.name()}'"
            raise InputError(cause, fix="pass its .value, or a variable with bounds that a constraint sets equal to it")
        if not value.is_affine() or value.is_complex():
            raise InputError(f"{str(value)[:60]} is not linear")
        return Labelled.plain(value.shape, self._affine(value))

    def _affine(self, expression: Any) -> Linear:
        """Its value and its gradient at zero, on stand-ins, so that the user's variables keep their values."""
        variables = expression.variables()
        for parameter in (own for own in expression.parameters() if own.value is None):
            raise InputError(f"the parameter '{parameter.name()}' has no value", fix="give it one")
        stand_ins = {id(own): cp.Variable(own.shape, value=np.zeros(own.shape)) for own in variables}
        copy = expression.tree_copy(stand_ins)
        try:
            value, gradients = copy.value, copy.grad if variables else {}
        except (NotImplementedError, TypeError):
            value, gradients = None, dict.fromkeys(stand_ins.values())
        if any(gradient is None for gradient in gradients.values()):
            raise InputError(f"CVXPY gives no slopes for {str(expression)[:60]}", fix="write it with +, -, * and @")
        constants = np.asarray(value.toarray() if hasattr(value, "toarray") else value, np.float64).ravel()
        entries = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        for own in variables:
            gradient = gradients[stand_ins[id(own)]]
            matrix = coo_array(gradient if hasattr(gradient, "toarray") else np.reshape(gradient, (own.size, -1)))
            columns = self.start_of(own.id, own) + _by_rows(own.shape)[matrix.row]
            entries.append((_by_rows(expression.shape)[matrix.col], columns, matrix.data.astype(np.float64)))
        owners, columns, coefficients = map(np.concatenate, zip(*entries, strict=True))
        return Linear.of_entries(owners, columns, coefficients, constants)

    def describe(self, block: Any) -> Columns:
        if block.is_complex():
            raise InputError(f"'{block.name()}' is complex")
        given = block.attributes["bounds"] or (None, None)
        lower, upper = _numbers(given[0], block, -np.inf), _numbers(given[1], block, np.inf)
        is_binary = _marked(block, "boolean")
        lower = np.where(is_binary | block.attributes["nonneg"] | block.attributes["pos"], np.maximum(lower, 0), lower)
        upper = np.minimum(upper, 0) if block.attributes["nonpos"] or block.attributes["neg"] else upper
        return Columns(lower, np.where(is_binary, np.minimum(upper, 1), upper), is_binary | _marked(block, "integer"))

    def called(self, column: int) -> str:
        block, position = self.located(column)
        index = ",".join(map(str, np.unravel_index(position, block.shape))) if block.shape else ""
        return f"'{block.name()}[{index}]'" if index else f"'{block.name()}'"

    def bound_advice(self) -> str:
        return "declare it as cp.Variable(..., bounds=[LOW, HIGH]); constraints are not read as bounds"

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        if isinstance(self.model, cp.Problem):
            raise InputError(
                "a CVXPY problem cannot be changed", fix="pass the list of constraints, and build it afterwards"
            )
        return super().add(plan, outputs)

    def create(self, name: str, axes: Sequence[Axis], domain: Columns) -> Any:
        shape = tuple(axis.size for axis in axes)
        if domain.integer.all() and (domain.lower == 0).all() and (domain.upper == 1).all():
            return cp.Variable(shape, boolean=True)
        bounds = [own.reshape(shape) if shape else float(own[0]) for own in (domain.lower, domain.upper)]
        return cp.Variable(shape, integer=bool(domain.integer.any()), bounds=bounds)

    def write(self, rows: Rows) -> Sequence[Any]:
        added = []
        for is_equation in np.unique(rows.is_equation).tolist():
            own = rows.forms.take(np.flatnonzero(rows.is_equation == is_equation))
            matrix = csr_array((own.coefficients, own.columns, own.starts), (len(own), self.starts[-1])).tocsc()
            parts = (
                (matrix[:, start:end], block)
                for start, end, block in zip(self.starts, self.starts[1:], self.blocks, strict=False)
            )
            total = sum(
                (part @ cp.reshape(block, (block.size,), order="C") for part, block in parts if part.nnz),
                cp.Constant(own.constants),
            )
            added.append(total == 0 if is_equation else total <= 0)
        self.model.extend(added)
        return added

    def element(self, block: Any, position: int) -> Any:
        return block[tuple(map(int, np.unravel_index(position, block.shape)))] if block.shape else block

    def solved(self, block: Any) -> Floats:
        if all(own.value is None for own in self.blocks):
            raise unsolved()
        return np.full(block.size, np.nan) if block.value is None else np.asarray(block.value, np.float64)

    def listed_rows(self) -> Iterator[Listed]:
        for number, row in enumerate(self.model.constraints if isinstance(self.model, cp.Problem) else self.model):
            kind = _SENSES.get(type(row).__name__)
            if kind is None:
                raise not_linear(f"constraints of the kind {type(row).__name__}")
            own = self._affine(row.expr) if row.expr.is_affine() and not row.expr.is_complex() else None
            if own is None:
                raise not_linear(f"constraints such as {str(row)[:60]} that are not linear")
            indices = (f"[{','.join(map(str, index))}]" * bool(index) for index in np.ndindex(row.expr.shape))
            for index, terms, constant in zip(indices, entries_of(own), own.constants.tolist(), strict=True):
                yield Listed(f"constraint{number}{index}", terms, *sides(kind, 0.0), constant)

    def listed_objective(self) -> Goal:
        if not isinstance(self.model, cp.Problem):
            return (), 0.0, False
        if not (goal := self.model.objective).expr.is_affine():
            raise not_linear("objective terms that are not linear")
        own = self._affine(goal.expr)
        return next(entries_of(own)), float(own.constants[0]), isinstance(goal, cp.Maximize)

    def listed_columns(self) -> list[ListedColumn]:
        for block in self.blocks:
            if any(block.attributes.get(own) for own in ("symmetric", "diag", "PSD", "NSD", "hermitian", "sparsity")):
                raise not_linear(f"structured matrices such as '{block.name()}'")
        return super().listed_columns()
