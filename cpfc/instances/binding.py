"""Binds a rule's names to linear expressions, and works out the new variables and rows. It touches no model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cpfc.algebra.display import show_domain
from cpfc.algebra.model import Type, Variable
from cpfc.algebra.numbers import exact
from cpfc.errors import FindingError, InputError
from cpfc.instances.instantiate import Batch, InstanceError, Instances, groups, instantiate, tidy
from cpfc.instances.linear import Linear, Rows, rows_of
from cpfc.instances.parametric import FINITE, HUGE, Flags, Floats, Ints, make_box
from cpfc.instances.shapes import Rule, Types, Values
from cpfc.instances.template import Template

_CHUNK = 30_000  # instances at a time, which keeps memory flat and in cache
_TYPES: tuple[Type, ...] = ("real", "integer", "binary")
_SLACK = 1e-9  # of a bound that was computed in floats


@dataclass(frozen=True)
class Columns:
    lower: Floats
    upper: Floats
    integer: Flags

    @staticmethod
    def stacked(parts: Sequence[Columns]) -> Columns:
        if len(parts) == 1:
            return parts[0]
        listed = [(np.zeros(0), np.zeros(0), np.zeros(0, bool)), *((c.lower, c.upper, c.integer) for c in parts)]
        return Columns(*map(np.concatenate, zip(*listed, strict=True)))


@dataclass(frozen=True)
class Placed:
    """Some instances of one template, with the expression in each of its slots."""

    template: Template
    instances: Ints
    slots: list[Linear]
    epsilon: Floats
    inside: Floats  # for each slot, a value within its bounds


@dataclass
class Plan:
    """New columns are numbered on from the host's."""

    first: int
    outputs: dict[str, Ints]
    new: list[Columns] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)
    placed: list[Placed] = field(default_factory=list)
    binaries: list[Ints] = field(default_factory=list)
    count: int = 0

    def allocate(self, lower: Floats, upper: Floats, integer: bool) -> Ints:
        if integer:
            lower, upper = np.ceil(lower - _SLACK), np.floor(upper + _SLACK)
        lower, upper = np.where(lower <= -FINITE, -np.inf, lower + 0.0), np.where(upper >= FINITE, np.inf, upper + 0.0)
        self.new.append(Columns(lower, upper, np.full(len(lower), integer)))
        self.count += len(lower)
        return np.arange(self.first + self.count - len(lower), self.first + self.count)

    @property
    def columns(self) -> Columns:
        return Columns.stacked(self.new)


@dataclass
class Binder:
    """`bound` has one expression for each name and instance. `called` names a host's column."""

    rule: Rule
    bound: Mapping[str, Linear]
    count: int
    host: Columns
    called: Callable[[int], str]
    closed: bool
    epsilon: float | None

    def plan(self) -> Plan:
        rule, bound, host = self.rule, self.bound, self.host
        created = [name for name in rule.roles if name not in bound]
        plan = Plan(len(host.lower), {name: np.zeros(self.count, dtype=np.int64) for name in created})
        ends = {name: linear.bounds(host.lower, host.upper) for name, linear in bound.items()}
        ends = {
            n: (-tidy(-np.maximum(low, -HUGE)), tidy(np.minimum(high, HUGE))) if len(bound[n].columns) else (low, high)
            for n, (low, high) in ends.items()
        }
        kinds = {}
        for name, linear in bound.items():
            whole = linear.is_whole(host.integer)
            if (ends[name][0] > ends[name][1]).any():
                raise self._error(
                    name,
                    int(np.argmax(ends[name][0] > ends[name][1])),
                    "has no value within its bounds",
                    "correct them",
                )
            # A number that happens to be 0 or 1 is no switch, or constants would multiply the shapes.
            flag = whole & (ends[name][0] >= 0) & (ends[name][1] <= 1)
            kinds[name] = whole.astype(int) + flag if len(linear.columns) else np.full(self.count, int(whole.all()))
        for chunk, types, values in self._shapes(kinds) if self.count else ():
            self._place(plan, chunk, types, values, ends)
        return plan

    def _shapes(self, kinds: Mapping[str, Ints]) -> Iterator[tuple[Ints, Types, Values]]:
        rule, bound = self.rule, self.bound
        numbers = [
            name for name, linear in bound.items() if not len(linear.columns) and rule.roles.get(name) != "output"
        ]
        numbers = [name for name in numbers if name not in rule.declared]
        flags = np.array([kind == level for kind in kinds.values() for level in (1, 2)]).reshape(-1, self.count)
        for group in groups(flags):
            first = group[0]
            names = [*rule.roles, *(name for name in bound if name not in rule.roles)]
            types = tuple((name, _TYPES[int(kinds[name][first]) if name in bound else 0]) for name in names)
            samples = tuple((name, exact(bound[name].constants[first], name)) for name in numbers)
            factors = sorted(rule.factors(self._declared_types(types, samples, int(first)), samples))
            table = np.array([bound[name].constants[group] for name in factors]).reshape(len(factors), len(group))
            for alike in (
                groups(np.unpackbits(np.ascontiguousarray(table.T).view(np.uint8), axis=1).T.astype(bool))
                if factors
                else [np.arange(len(group))]
            ):
                own = group[alike]
                values = tuple((name, exact(bound[name].constants[own[0]], name)) for name in factors)
                left = self._declared_types(tuple(t for t in types if t[0] not in factors), values, int(own[0]))
                for start in range(0, len(own), _CHUNK):
                    yield own[start : start + _CHUNK], left, values

    def _declared_types(self, types: Types, values: Values, instance: int) -> Types:
        """The host's type where it is the stricter one. Where the spec's is, the host must keep to it."""
        declared, result = self.rule.declarations(values), []
        for name, type in types:
            if name in declared and declared[name].is_integer:
                if name in self.bound and type == "real":
                    cause = f"is not a whole number, but the rule declares {show_domain(declared[name])}"
                    raise self._error(name, instance, cause, "make it an integer variable")
                # A wider input is refused later. A wider output is held within the declaration by rows.
                binary = declared[name].is_binary and (name not in self.bound or declared[name].role == "input")
                type = "binary" if binary or type == "binary" else "integer"
            result.append((name, type))
        return tuple(result)

    def _place(
        self, plan: Plan, chunk: Ints, types: Types, values: Values, ends: Mapping[str, tuple[Floats, Floats]]
    ) -> None:
        template, declared = self.rule.template(types, values), self.rule.declarations(values)
        names, size = template.names, len(template.names)
        lower, upper = np.empty((size, len(chunk))), np.empty((size, len(chunk)))
        for index, name in enumerate(names):
            if name in self.bound:
                lower[index], upper[index] = ends[name][0][chunk], ends[name][1][chunk]
                if name in declared and declared[name].role == "input":
                    self._check_within(declared[name], chunk, lower[index], upper[index])
            else:
                lower[index], upper[index] = _floats(declared.get(name, template.theory.variables[name]))
        box, owned = make_box(lower, upper), [name for name in names if name not in self.bound]
        suspects = np.zeros(0, np.int64)
        try:
            found = instantiate(template, box, owned, self.closed, self.epsilon)
            suspects = np.flatnonzero(found.suspects)
        except InstanceError as error:
            suspects = np.array([error.instance])
            raise self._explained(error, int(chunk[error.instance])) from None
        finally:
            if fault := self.rule.fault(types, values, box, suspects):
                fault[1].cause += f" (instance {chunk[fault[0]]})" * (self.count > 1)
                raise fault[1]
        slots = []
        for index, name in enumerate(names):
            if name in self.bound:
                slots.append(self.bound[name].take(chunk))
                found.batches += _declared_rows(declared[name], index, found) if name in declared else []
                continue
            columns = plan.allocate(found.box[index], found.box[index + size], name in template.theory.integers)
            slots.append(Linear.of_columns(columns))
            if name in plan.outputs:
                plan.outputs[name][chunk] = columns
        rows = rows_of(found.batches, slots, found.binaries, plan.first + plan.count)
        total = int(found.binaries.sum())
        plan.binaries.append(plan.allocate(np.zeros(total), np.ones(total), True))
        plan.rows.append(replace(rows, instances=chunk[rows.instances]))
        plan.placed.append(
            Placed(template, chunk, slots, found.epsilon, np.clip(0.0, found.box[:size], found.box[size:-1]))
        )

    def _check_within(self, variable: Variable, chunk: Ints, lower: Floats, upper: Floats) -> None:
        low, high = _floats(variable)
        wide = (lower < low - _SLACK * (1 + abs(low))) | (upper > high + _SLACK * (1 + abs(high)))
        if wide.any():
            at = int(np.argmax(wide))
            span = ", ".join(f"{end:g}" if abs(end) < FINITE else f"{end * np.inf}" for end in (lower[at], upper[at]))
            cause = f"ranges over [{span}], but the rule declares {show_domain(variable)}"
            raise self._error(variable.name, int(chunk[at]), cause, "tighten its bounds, or widen the rule's")

    def _explained(self, error: InstanceError, instance: int) -> Exception:
        if not error.name:
            cause = f"no values within the bounds satisfy the rule{f' in instance {instance}' * (self.count > 1)}"
            return FindingError("infeasible", cause, fix="widen the bounds of the outputs")
        name, sign = error.name, 1 if error.side == "upper" else -1
        if name not in self.bound:
            wide = (
                n
                for n, linear in self.bound.items()
                if np.isinf(linear.take(np.array([instance])).bounds(self.host.lower, self.host.upper)).any()
            )
            name, sign = next(wide, name), 0
        if name not in self.bound:
            return InputError(f"'{name}' has no {error.side} bound, so no M is large enough", fix="declare its bounds")
        linear = self.bound[name].take(np.array([instance]))
        for column, coefficient in zip(linear.columns, linear.coefficients, strict=True):
            for side, ends, direction in (("upper", self.host.upper, 1), ("lower", self.host.lower, -1)):
                if np.isinf(ends[column]) and coefficient * sign * direction >= 0:
                    cause = (
                        f"{self.called(int(column))} (given for '{name}') has no {side} bound, so no M is large enough"
                    )
                    return InputError(cause, fix="give the variable a bound before calling cpfc.add")
        return self._error(name, instance, f"has no {error.side} bound", "give it one")

    def _error(self, name: str, instance: int, cause: str, fix: str) -> InputError:
        linear = self.bound[name].take(np.array([instance]))
        what = ", ".join(self.called(int(column)) for column in linear.columns[:5]) or f"{linear.constants[0]:g}"
        if len(linear.columns) > 1 or (len(linear.columns) and (linear.coefficients[0] != 1 or linear.constants[0])):
            what = f"the expression in {what}"
        return InputError(f"{what} (given for '{name}') {cause}", fix=fix)


def _floats(variable: Variable) -> tuple[float, float]:
    low, high = variable.interval
    return -HUGE if low is None else float(low), HUGE if high is None else float(high)


def _declared_rows(variable: Variable, slot: int, found: Instances) -> list[Batch]:
    """Rows for an output's declared bounds, where neither the host's nor the derived ones keep to them."""
    size, rows = len(found.box) // 2, []
    for sign, end, limit in zip((-1.0, 1.0), found.box[[slot, slot + size]], _floats(variable), strict=True):
        beyond = np.flatnonzero(sign * end > sign * limit)
        if variable.role == "output" and len(beyond):
            rows.append(Batch(beyond, [(slot, sign)], np.full(len(beyond), sign * limit)))
    return rows
