"""Binds a rule's names to linear expressions, and works out the new variables and rows. It touches no model.

Instances are first stamped in quick boxes. Those that this leaves unsure are done again in exact ones, where each of
the host's floats stands for the decimal that it prints as.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from cpfc.algebra.display import show_domain
from cpfc.algebra.linear import Columns, Floats, Ints, Linear, as_floats
from cpfc.algebra.model import Type, Variable, split_key
from cpfc.algebra.numbers import exact
from cpfc.errors import FindingError, InputError
from cpfc.language.expressions import NonlinearError
from cpfc.language.ranges import declared_span
from cpfc.logic.passes import Effort
from cpfc.logic.survey import steps_for
from cpfc.stamping.banding import BandedInstances
from cpfc.stamping.boxes import sizes
from cpfc.stamping.plan import ArrayPlan, Placed, Plan
from cpfc.stamping.quick import QuickInstances
from cpfc.stamping.rows import InstanceError, rows_of
from cpfc.stamping.rules import Ranges, Rule, Types, Values
from cpfc.stamping.stamp import Stamped, groups
from cpfc.stamping.template import Template

_CHUNK = 30_000  # instances at a time, which keeps memory flat and in cache
_FEW = 8  # instances, for which exact boxes are the quicker
_SPACING = 53  # of a sample; a prime, so that it meets every hour of a day and every day of a week
_TYPES: tuple[Type, ...] = ("real", "integer", "binary")


class Choice(NamedTuple):
    """The template for some instances. Beside their types, only the names `decided_by` have a say in it."""

    template: Template
    declared: Mapping[str, Variable]
    decided_by: Sequence[str]


@dataclass
class Binder:
    """`bound` has one expression for each variable and instance. `called` and `instance` word messages."""

    rule: Rule
    bound: Mapping[str, Linear]
    count: int
    host: Columns
    called: Callable[[int], str]
    closed: bool
    epsilon: Fraction | None
    instance: Callable[[int], str]
    bound_advice: str

    def plan(self) -> Plan:
        plan = ArrayPlan(len(self.host.lower))
        for chunk, (template, declared, _) in self._choices() if self.count else ():
            for name in (name for name in self.bound if name in declared and declared[name].role == "input"):
                self._check_within(declared[name], chunk)
            self._place(plan, chunk, template, {**template.theory.variables, **declared})
        return plan

    def choice(self) -> Choice:
        """Of the first instance."""
        return next(self._choices())[1]

    @cached_property
    def _ends(self) -> dict[str, tuple[Floats, Floats]]:
        return {name: linear.bounds(self.host.lower, self.host.upper) for name, linear in self.bound.items()}

    @cached_property
    def _kinds(self) -> dict[str, Ints]:
        return {name: self._kind(name) for name in self.bound}

    def _kind(self, name: str) -> Ints:
        """For each instance, the position of its type in `_TYPES`."""
        linear, (low, high) = self.bound[name], self._ends[name]
        if (crossed := self.host.lower[linear.columns] > self.host.upper[linear.columns]).any():
            raise self._error(name, int(linear.owners[crossed][0]), "has no value within its bounds", "correct them")
        whole = linear.is_whole(self.host.integer)
        # A number that happens to be 0 or 1 is no switch, or constants would multiply the templates.
        flag = whole & (low >= 0) & (high <= 1)
        return whole.astype(int) + flag if len(linear.columns) else np.full(self.count, int(whole.all()))

    def _choices(self) -> Iterator[tuple[Ints, Choice]]:
        rule, bound, kinds = self.rule, self.bound, self._kinds
        constants = frozenset(n for n, linear in bound.items() if not len(linear.columns) and rule.role(n) == "input")
        numbers = [name for name in bound if name in constants and split_key(name)[0] not in rule.declared]
        flags = np.array([kind == level for kind in kinds.values() for level in (1, 2)]).reshape(-1, self.count)
        for group in groups(flags):
            first = int(group[0])
            types = tuple((name, _TYPES[int(kinds[name][first])]) for name in bound)
            samples = tuple((name, exact(bound[name].constants[first], name)) for name in numbers)
            declared = self._declared_types(types, samples, first)
            integers = [name for name, type in types if type == "integer" and name not in constants]
            ranged = integers if rule.needs_ranges(declared, samples) else []
            if rule.needs_ranges(declared, samples, self._ranges(ranged, group)):  # a factor may be a rounding
                reals = (name for name, type in types if type == "real" and rule.role(name) == "input")
                ranged = integers = [*integers, *(name for name in reals if name not in constants)]
            factors = sorted(rule.factors(declared, samples, self._ranges(ranged, group)))
            try:
                found = list(self._by_factors(group, types, constants, factors, ranged))
            except NonlinearError:  # the first instance's numbers have hidden a product, in a branch that it skips
                found = list(self._by_factors(group, types, constants, sorted(numbers), integers))
            for own, choice in found:
                yield from ((own[start : start + _CHUNK], choice) for start in range(0, len(own), _CHUNK))

    def _by_factors(
        self, group: Ints, types: Types, constants: frozenset[str], factors: list[str], ranged: list[str]
    ) -> Iterator[tuple[Ints, Choice]]:
        """One template for the instances whose factors are alike."""
        rule, bound, ranges = self.rule, self.bound, self._ranges(ranged, group)
        table = np.array([bound[name].constants[group] for name in factors]).reshape(len(factors), len(group))
        for alike in groups(np.unpackbits(np.ascontiguousarray(table.T).view(np.uint8), axis=1).T.astype(bool)):
            own = group[alike]
            values = tuple((name, exact(bound[name].constants[own[0]], name)) for name in factors)
            left = self._declared_types(tuple(t for t in types if t[0] not in factors), values, int(own[0]))
            template = rule.template(left, values, ranges, constants)
            yield own, Choice(template, rule.declarations(values).variables, [*factors, *ranged])

    def _ranges(self, names: Sequence[str], group: Ints) -> Ranges:
        """Over all these instances, from a whole number to a whole number."""
        found = []
        for name in names:
            low, high = self._ends[name][0][group].min(), self._ends[name][1][group].max()
            if np.isfinite(high - low):
                is_whole = self._kinds[name][group].all()
                found.append((name, ceil(low), floor(high)) if is_whole else (name, floor(low), ceil(high)))
        return tuple(found)

    def _declared_types(self, types: Types, values: Values, instance: int) -> Types:
        """The host's type where it is the stricter one. Where the spec's is, the host must keep to it."""
        declared, result = self.rule.declarations(values).variables, []
        for name, type in types:
            if name in declared and declared[name].is_integer:
                if type == "real":
                    cause = f"is not a whole number, but the rule declares {show_domain(declared[name])}"
                    raise self._error(name, instance, cause, "make it an integer variable")
                # A wider input is refused later. A wider output is held within the declaration by rows.
                type = "binary" if declared[name].is_binary and declared[name].role == "input" else type
            result.append((name, type))
        return tuple(result)

    def _place(self, plan: ArrayPlan, chunk: Ints, template: Template, variables: Mapping[str, Variable]) -> None:
        owned = {name: declared_span(variables[name]) for name in template.names if name not in self.bound}

        def instances(positions: Ints) -> QuickInstances:
            return QuickInstances(template, self._slots(positions, template), self.host, owned, len(positions))

        # Where all of a sample can jump, the few that cannot are not worth a pass over the whole chunk.
        is_hopeless = len(chunk) > _SPACING**2 and not instances(chunk[::_SPACING]).without_bands()[0].any()
        if len(chunk) > _FEW and not is_hopeless:
            sure, found = instances(chunk).without_bands()
            if found and sure.any():
                self._record(plan, chunk[sure], template, found.spread(np.flatnonzero(sure)))
            chunk = chunk[~sure]
        if not len(chunk):
            return
        try:
            parts, notes = BandedInstances(instances(chunk), self.closed, self.epsilon).stamp(self._effort)
        except InstanceError as error:
            instance = int(chunk[error.instance])
            if error.finding:
                error.finding.cause += f" ({self.instance(instance)})" * (self.count > 1)
            raise error.finding or self._explained(error, instance) from None
        plan.notes = (*plan.notes, *notes)
        for positions, part in parts:
            self._record(plan, chunk[positions], template, part)

    @cached_property
    def _effort(self) -> Effort:
        return Effort(steps_for(self.count // 25))  # instances are searched by the thousand

    def _slots(self, chunk: Ints, template: Template) -> dict[str, Linear]:
        return {name: self.bound[name].take(chunk) for name in template.names if name in self.bound}

    def _record(self, plan: ArrayPlan, chunk: Ints, template: Template, found: Stamped) -> None:
        slots = []
        for name in template.names:
            if name in self.bound:
                slots.append(self.bound[name].take(chunk))
                continue
            lower, upper = map(as_floats, found.bounds[name])
            slots.append(Linear.of_columns(plan.allocate(lower, upper, name in template.theory.integers)))
        rows = rows_of(found.batches, slots, found.added, plan.first + plan.count)
        plan.allocate(np.zeros(len(whole := found.is_binary)), np.ones(len(whole)), whole)
        plan.place(Placed(template, chunk, slots, as_floats(found.epsilon)), rows)

    def _check_within(self, variable: Variable, chunk: Ints) -> None:
        (low, high), (lower, upper) = map(float, declared_span(variable)), self._ends[variable.name]
        noise = 4e-16 * sizes(self.bound[variable.name].take(chunk), self.host)
        if (wide := (lower[chunk] < low - noise) | (upper[chunk] > high + noise)).any():
            at = int(chunk[np.argmax(wide)])
            cause = f"ranges over [{lower[at]:.15g}, {upper[at]:.15g}], but the rule declares {show_domain(variable)}"
            raise self._error(variable.name, at, cause, "tighten its bounds, or widen the rule's")

    def _explained(self, error: InstanceError, instance: int) -> Exception:
        if not error.name:
            cause = f"no values within the bounds satisfy the rule{f' in {self.instance(instance)}' * (self.count > 1)}"
            return FindingError("infeasible", cause, fix="widen the bounds of the outputs")
        name, sign = error.name, 1 if error.side == "upper" else -1
        if name not in self.bound:
            wide = (n for n, ends in self._ends.items() if any(np.isinf(end[instance]) for end in ends))
            name, sign = next(wide, name), 0
        if name not in self.bound:
            return InputError(f"'{name}' has no {error.side} bound, so no M is large enough", fix="declare its bounds")
        linear = self.bound[name].take(np.array([instance]))
        for column, coefficient in zip(linear.columns, linear.coefficients, strict=True):
            for side, ends, direction in (("upper", self.host.upper, 1), ("lower", self.host.lower, -1)):
                if np.isinf(ends[column]) and coefficient * sign * direction >= 0:
                    own = self.called(int(column))
                    cause = f"{own} (given for '{name}') has no {side} bound, so no M is large enough"
                    return InputError(cause, fix=self.bound_advice)
        return self._error(name, instance, f"has no {error.side} bound", "give it one")

    def _error(self, name: str, instance: int, cause: str, fix: str) -> InputError:
        linear = self.bound[name].take(np.array([instance]))
        what = ", ".join(self.called(int(column)) for column in linear.columns[:5]) or f"{linear.constants[0]:g}"
        if len(linear.columns) > 1 or (len(linear.columns) and (linear.coefficients[0] != 1 or linear.constants[0])):
            what = f"the expression in {what}"
        return InputError(f"{what} (given for '{name}') {cause}", fix=fix)
