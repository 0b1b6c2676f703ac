"""The whole model as one mixed-integer program, in arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.numbers import show_point
from cpfc.errors import CpfcError, FindingError, InputError
from cpfc.horizon.assemble import needs
from cpfc.horizon.bounds import propagate
from cpfc.horizon.system import Definition, Instance, Line, Shape, System
from cpfc.instances.binding import Columns
from cpfc.instances.instantiate import InstanceError, Instances, instantiate, tidy
from cpfc.instances.linear import Linear, Rows, rows_of
from cpfc.instances.parametric import FINITE, HUGE, Floats, Ints, make_box
from cpfc.instances.residuals import distance
from cpfc.language.evaluate import Valuation
from cpfc.memory import collector_paused
from cpfc.progress import progress


@dataclass(frozen=True)
class Family:
    """The instances of one shape, numbered from `first`. Their slots include cut terms."""

    shape: Shape
    first: int
    slots: list[Linear]
    found: Instances
    first_binary: int
    one_sided: bool

    @property
    def numbers(self) -> slice:
        return slice(self.first, self.first + len(self.found.binaries))

    def complete(self, values: Floats) -> None:
        """Set the cut terms and the added binaries to what the other values call for."""
        template, found, given = self.shape.template, self.found, len(self.shape.types)
        slots = np.array([slot.value(values) for slot in self.slots])
        for position in range(slots.shape[1]) if len(self.slots) > given else ():
            known = zip(template.names[:given], map(Fraction, slots[:, position].tolist()), strict=False)
            valuation = Valuation(template.cpf, dict(known))
            for index, name in enumerate(template.names[given:], given):
                if name in template.cpf.terms:
                    slots[index, position] = values[self.slots[index].columns[position]] = valuation.number(
                        Affine.name(name)
                    )
        starts = self.first_binary + np.cumsum(found.binaries) - found.binaries - len(template.names)
        for _, plan, instances, first in found.codes:
            if plan.bits:
                far = [
                    distance(template, r, slots[:, instances], found.epsilon[instances]) for r in plan.cells.values()
                ]
                bits = np.array([code[-plan.bits :] for code in plan.cells])[np.argmin(far, axis=0)]
                values[(starts[instances] + first)[:, None] + np.arange(plan.bits)] = bits


@dataclass(frozen=True)
class Program:
    """The system's columns come first. A row's instance is -1 if it is linear in the model's text."""

    system: System
    columns: Columns
    rows: Rows
    cost: Floats
    families: list[Family]

    @property
    def epsilon(self) -> float:
        return max((float(family.found.epsilon.max()) for family in self.families), default=0.0)

    @property
    def binaries(self) -> int:
        return sum(int(family.found.binaries.sum()) for family in self.families)


def linear(lines: Sequence[Line]) -> Linear:
    sizes = [len(line.terms) for line in lines]
    entries = np.array([(column, float(c)) for line in lines for column, c in line.terms]).reshape(-1, 2).T
    constants = np.array([float(line.constant) for line in lines])
    return Linear.of_entries(
        np.repeat(np.arange(len(lines)), sizes), entries[0].astype(np.int64), entries[1], constants
    )


@collector_paused()
def program_of(system: System, closed: bool, epsilon: float | None) -> Program:
    progress("propagating bounds")
    lower, upper = propagate(system)
    progress("writing rows")
    columns = [Columns(lower, upper, np.array([type != "real" for type in system.types]))]
    definitions = [
        Line(((s.target, -1), *s.value.terms), s.value.constant) for s in system.steps if isinstance(s, Definition)
    ]
    equations = np.array([True] * len(definitions) + [r.is_equation for r in system.requirements], bool)
    forms = linear([*definitions, *(requirement.form for requirement in system.requirements)])
    rows = [Rows(forms, equations, np.ones(len(forms), bool), np.full(len(forms), -1))]
    groups: dict[tuple[Shape, bool], list[Instance]] = {}
    for instance in system.instances:
        groups.setdefault((instance.shape, instance.one_sided), []).append(instance)
    families, first, width = [], 0, len(lower)
    for (shape, one_sided), instances in groups.items():
        names, count = shape.template.names, len(instances)
        slots = [linear(lines) for lines in zip(*(instance.slots for instance in instances), strict=True)]
        slots += [Linear.of_columns(np.array(own)) for own in zip(*(i.targets for i in instances), strict=True)]
        ends = [slot.bounds(lower, upper) for slot in slots]
        ends += [(np.full(count, -HUGE), np.full(count, HUGE))] * (len(names) - len(slots))
        box = make_box(-tidy(-np.array([end[0] for end in ends])), tidy(np.array([end[1] for end in ends])))
        try:
            found = instantiate(shape.template, box, names[len(slots) :], closed, epsilon, one_sided)
        except InstanceError as error:
            raise _fault(system, instances, box, np.array([error.instance])) or _explained(
                system, instances[error.instance], error, lower, upper
            ) from None
        if fault := _fault(system, instances, box, np.flatnonzero(found.suspects)):
            raise fault
        for index in range(len(slots), len(names)):
            whole = np.full(count, names[index] in shape.template.theory.integers)
            columns.append(Columns(found.box[index], found.box[index + len(names)], whole))
            slots.append(Linear.of_columns(width + np.arange(count)))
            width += count
        own, total = rows_of(found.batches, slots, found.binaries, width), int(found.binaries.sum())
        rows.append(replace(own, instances=own.instances + first))
        columns.append(Columns(np.zeros(total), np.ones(total), np.ones(total, bool)))
        families.append(Family(shape, first, slots, replace(found, batches=[]), width, one_sided))
        first, width = first + count, width + total
    both, cost = Columns.stacked(columns), np.zeros(width)
    for column, coefficient in system.objective.terms:
        cost[column] = coefficient
    lower, upper = (
        np.where(both.lower > -FINITE, both.lower, -np.inf),
        np.where(both.upper < FINITE, both.upper, np.inf),
    )
    return Program(system, Columns(lower + 0.0, upper + 0.0, both.integer), Rows.stacked(rows), cost, families)


def _fault(system: System, instances: Sequence[Instance], box: Floats, suspects: Ints) -> FindingError | None:
    shape = instances[0].shape
    found = shape.rule.fault(shape.types, (), box, suspects)
    if found is None:
        return None
    instance, error = instances[found[0]], found[1]
    plain = (
        (name, s.terms[0][0])
        for name, s in zip(shape.names, instance.slots, strict=False)
        if len(s.terms) == 1 == s.terms[0][1]
    )
    point = {system.name(column): (error.point or {})[name] for name, column in plain}
    what = "no rule gives" if error.kind == "gap" else "two rules disagree on"
    cause = f"{what} {system.name(instance.targets[0])} at {show_point(point) or 'some inputs'}, which the bounds allow"
    return FindingError(error.kind, cause, shape.place, error.fix, point)


def _explained(system: System, instance: Instance, error: InstanceError, lower: Floats, upper: Floats) -> CpfcError:
    if not error.name:
        what = (
            "meet this requirement"
            if not instance.targets
            else f"give {system.name(instance.targets[0])} a value within its bounds"
        )
        return FindingError("infeasible", f"no inputs {what}", instance.shape.place, "loosen the bounds")
    # Follow the missing bound back to where it starts.
    steps = {target: step for step in system.steps for target in step.targets}
    column = (*instance.targets, 0)[0]
    current: Definition | Instance | None = instance
    while current and (wide := [c for c in needs(current) if max(-lower[c], upper[c]) >= FINITE]):
        column, current = wide[0], steps.get(wide[0])
    side = "upper" if upper[column] >= FINITE else "lower"
    place = system.array_of(column).place if column < system.declared else instance.shape.place
    cause = f"{system.name(column)} has no {side} bound, so no M is large enough for line {instance.shape.place.line}"
    return InputError(cause, place, "declare it with bounds, as in 'in [LOW, HIGH]'")
