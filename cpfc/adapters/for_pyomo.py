"""Pyomo. The new variables and rows go into a block of the model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from itertools import count
from math import inf
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.common.gc_manager import PauseGC
from pyomo.core import AbstractModel, Binary, Block, BooleanVar, Constraint, Integers, Objective, Reals, Suffix, Var
from pyomo.core import Any as AnyIndex
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.set import SetData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, identify_variables
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from pyomo.repn import generate_standard_repn

from cpfc.adapters.containers import SetName, keyed
from cpfc.adapters.host import Goal, Listed, ListedColumn, ObjectHost, Opened, Outputs, Terms, finite, not_linear
from cpfc.errors import InputError
from cpfc.stamping.plan import Plan

_FEW_ROWS, _MANY_ROWS = 50, 1000


class Adapter(ObjectHost):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._root = model.model()
        if isinstance(self._root, AbstractModel):
            raise InputError("an abstract model has no bounds to read", fix="pass the result of create_instance")
        self._own: set[int] = set()  # components that are known to be the model's

    def terms(self, item: Any) -> Terms | None:
        if type(item) is VarData:
            return [(item, 1.0)], 0.0
        if (
            isinstance(item, IndexedComponent_slice | SetData)
            or not hasattr(item, "is_numeric_type")
            or item.is_indexed()
        ):
            return None
        if item.is_logical_type() and not item.is_numeric_type():
            return [(_binary_of(item), 1.0)], 0.0
        if item.is_variable_type():
            return [(item, 1.0)], 0.0
        # Pyomo would fold a fixed variable into the constant, and it may be freed later.
        fixed = [variable for variable in identify_variables(item) if variable.fixed]
        try:
            for variable in fixed:
                variable.fixed = False
            form = generate_standard_repn(item, quadratic=False)
        except ValueError:
            raise InputError(f"{str(item)[:60]} has no value", fix="give its parameters values first") from None
        finally:
            for variable in fixed:
                variable.fixed = True
        if not form.is_linear():
            raise InputError(f"{str(item)[:60]} is not linear")
        return zip(form.linear_vars, form.linear_coefs, strict=True), form.constant

    def opened(self, container: Any) -> Opened | None:
        if isinstance(container, IndexedComponent_slice):
            items = dict(container.wildcard_items())
            if not items:
                raise InputError("the slice has no elements", fix="check its indices")
            return (keyed(items),), list(items.values())
        if isinstance(container, SetData):
            return ((keyed(container, _names(container)),), list(container)) if container.isfinite() else None
        if not isinstance(container, IndexedComponent) or not container.is_indexed():
            return super().opened(container)
        index = container.index_set()
        if not index.isfinite() or len(container) < len(index):
            self._note_sparse(container)
        names = _names(index) if index.isfinite() and len(index) else ()
        return (keyed(container.keys(), names),), list(container.values())

    def _note_sparse(self, component: Any) -> None:
        """As `dense=False` leaves a variable, or a Param with no default."""
        fix = f"pass a dict of those that you mean, as in {{k: model.{component.local_name}[k] for k in ...}}"
        if not len(component):
            raise InputError(f"'{component.name}' has no elements yet", fix=fix)
        if component.ctype in (Var, BooleanVar) and component.index_set().isfinite():
            counts = f"{len(component)} of the {len(component.index_set())} elements"
            self.warnings.append(f"only {counts} of '{component.name}' exist yet, and get the rule; {fix}")

    def describe(self, variable: Any) -> tuple[float | None, float | None, bool]:
        if (component := id(variable.parent_component())) not in self._own:
            if variable.model() is not self._root:
                raise self.foreign(variable.name)
            self._own.add(component)
        low, high = variable.bounds
        domain = variable.domain
        return low, high, domain is not Reals and variable.is_integer()

    def add(self, plan: Plan, outputs: Outputs) -> Sequence[Any]:
        with PauseGC() if plan.height > _MANY_ROWS else nullcontext():
            return self._add_to_shared(plan) if plan.height < _FEW_ROWS else self._add_block(plan)

    def _relations(self, variables: Iterable[Any], plan: Plan) -> list[Any]:
        """The variables are fresh binaries, one for each new column."""
        for variable, (low, high, whole) in zip(variables, plan.each_column(), strict=True):
            if (low, high, whole) != (0, 1, True):
                variable.domain, variable.bounds = Integers if whole else Reals, (finite(low), finite(high))
            self.objects.append(variable)
        return [_relation(*row) for row in self.each_row(plan)]

    def _add_block(self, plan: Plan) -> list[Any]:
        block = Block(concrete=True)
        block.variables = Var(range(plan.count), domain=Binary)
        relations = self._relations(block.variables.values(), plan)
        block.rows = Constraint(range(len(relations)), rule=lambda _, index: relations[index])
        self._attach(block)
        return list(block.rows.values())

    def _add_to_shared(self, plan: Plan) -> list[Any]:
        """A block costs several times as much as a few rows, so small calls share one."""
        block = getattr(self.model, getattr(self.model, "_cpfc_shared", ""), None)
        if block is None or not (hasattr(block, "numbers") and block.active and block.rows.active):
            block = Block(concrete=True)
            block.variables, block.rows = Var(AnyIndex, domain=Binary, dense=False), Constraint(AnyIndex)
            block.numbers = [0, 0]  # the next index of each, since the user may delete some
            self.model._cpfc_shared = self._attach(block)
        (column, row), variables, constraints = block.numbers, block.variables, block.rows
        relations = self._relations([variables[column + at] for at in range(plan.count)], plan)
        block.numbers[:] = column + plan.count, row + len(relations)
        return [constraints.add(index, relation) for index, relation in enumerate(relations, row)]

    def _attach(self, block: Any) -> str:
        numbers = count(len(self.model.component_map(Block)) + 1)
        name = next(f"cpfc_{n}" for n in numbers if not hasattr(self.model, f"cpfc_{n}"))
        self.model.add_component(name, block)
        return name

    def value(self, variable: Any, solution: Any) -> float | None:
        return None if variable.value is None else float(variable.value)

    def _linear(self, component: Any, expression: Any) -> tuple[list[tuple[int, float]], float]:
        try:
            terms, constant = self.terms(expression) or ((), float(expression))
        except InputError as error:
            with suppress(ValueError):  # a factor may be a fixed variable
                if (form := generate_standard_repn(expression, quadratic=False)).is_linear():
                    return self.entries(zip(form.linear_vars, form.linear_coefs, strict=True)), float(form.constant)
            raise InputError(f"{component.name}: {error.cause}", fix="take it out, or deactivate it") from None
        return self.entries(terms), float(constant)

    def listed_rows(self) -> Iterator[Listed]:
        for own in self.model.component_objects(active=True, descend_into=Block):
            is_rule = isinstance(own, ActiveComponent) and own.ctype not in (Block, Constraint, Objective, Suffix)
            if is_rule and any(part.active for part in own.values()):
                cause = f"'{own.name}' is a {own.ctype.__name__}, which cannot be analysed"
                raise InputError(cause, fix="transform the model to linear rows first, as gdp.bigm does")
        self.register(self.model.component_data_objects(Var, active=True, descend_into=Block))
        for own in self.model.component_objects(Constraint, active=True, descend_into=Block):
            try:
                rows = [(row, row.body, row.lb, row.ub) for row in own.values() if row.active]
            except (TypeError, ValueError, PyomoException):
                fix = "write it as ordinary constraints, each with numbers as its limits"
                raise InputError(f"'{own.name}' cannot be read as rows", fix=fix) from None
            for row, body, low, high in rows:
                terms, constant = self._linear(row, body)
                yield Listed(row.name, terms, -inf if low is None else low, inf if high is None else high, constant)

    def listed_objective(self) -> Goal:
        goals = list(self.model.component_data_objects(Objective, active=True, descend_into=Block))
        if len(goals) > 1:
            raise not_linear("several objectives")
        return (*self._linear(goals[0], goals[0].expr), not goals[0].is_minimizing()) if goals else ((), 0.0, False)

    def listed_columns(self) -> list[ListedColumn]:
        """A fixed variable counts as its value, as it does for a solver."""
        columns = []
        for variable in self.objects:
            if not (variable.is_continuous() or variable.is_integer()):
                raise not_linear(f"variables such as '{variable.name}' whose domain is no interval")
            low, high, whole = self._domain(variable)
            if variable.fixed and variable.value is not None:
                low = high = variable.value
            columns.append(ListedColumn(variable.name, low, high, whole))
        return columns


def _names(index: Any) -> tuple[Hashable, ...]:
    """For each position in the keys, the widest set that it is declared to lie within."""
    if len(factors := list(index.subsets(expand_all_set_operators=False))) > 1:
        return tuple(name for factor in factors for name in _names(factor))
    domain = getattr(index, "domain", index)
    if domain is not index and domain.isfinite() and domain.dimen == index.dimen:
        return _names(domain)
    count = index.dimen if isinstance(index.dimen, int) else 0
    return tuple(SetName(id(index), position, index.local_name if count == 1 else None) for position in range(count))


def _binary_of(boolean: Any) -> Any:
    binary = boolean.get_associated_binary() if boolean.is_variable_type() else None
    if binary is None:
        fix = "pass a Var(domain=Binary), or tie one to it with associate_binary_var, and put the logic in the rule"
        raise InputError(f"{str(boolean)[:60]} is Boolean, and has no binary variable", fix=fix)
    return binary


def _relation(variables: list[Any], coefficients: list[float], equation: bool, bound: float) -> Any:
    terms = [v if c == 1 else MonomialTermExpression((c, v)) for c, v in zip(coefficients, variables, strict=True)]
    sides = (LinearExpression(terms), bound)
    return EqualityExpression(sides) if equation else InequalityExpression(sides, False)
