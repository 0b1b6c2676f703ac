"""Writes a template out for many boxes: dead branches lose their binaries, and each M is as small as its box allows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cpfc.algebra.rows import Row, Terms
from cpfc.instances.layout import Layout, Pattern, layout
from cpfc.instances.parametric import FINITE, HUGE, Flags, Floats, Ints, Meets
from cpfc.instances.template import Region, Stage, Template
from cpfc.logic.bands import INTEGER_TOLERANCE, MARGIN, ROW_TOLERANCE

_NOISE = 1e-13
_SMALLEST = 2e-9


class InstanceError(Exception):
    """The caller knows what the instance and the variable are called, and words the message."""

    def __init__(self, instance: int, name: str = "", side: str = "") -> None:
        self.instance, self.name, self.side = instance, name, side


@dataclass(frozen=True)
class Batch:
    """One row for each of some instances: `terms <= bound`, or `=`.

    A slot below the template's number of names is that variable. The rest count the instance's added binaries.
    """

    instances: Ints
    terms: list[tuple[Ints | int, Floats | float]]
    bound: Floats
    is_equation: bool = False
    is_convex: bool = True  # whether it needs no added binary


@dataclass
class Instances:
    """`box` ends with the derived bounds. `suspects` may have a gap or a conflict."""

    box: Floats
    binaries: Ints
    epsilon: Floats
    suspects: Flags
    jumps: Flags
    batches: list[Batch] = field(default_factory=list)
    codes: list[tuple[Stage, Layout, Ints, Ints]] = field(default_factory=list)  # instances, and their first slot


def tidy(values: Floats) -> Floats:
    """Upper bounds without the noise of floats: a near round number is taken, and anything else is nudged up."""
    size = np.abs(values)
    near = np.round(np.where(size < 1e6, values, 0.0), 9)
    nudged = np.where(values == np.floor(values), values, values + size * _NOISE)
    return np.where(
        size >= FINITE, np.copysign(HUGE, values), np.where(abs(near - values) <= _NOISE * size, near, nudged)
    )


def any_of(tests: Sequence[Meets], box: Floats) -> Flags:
    found = np.zeros(box.shape[1], dtype=bool)
    for test in tests:
        found |= test(box)
    return found


def groups(flags: Flags) -> Iterator[Ints]:
    """The positions of equal columns."""
    if flags.shape[1] == 1 or (flags == flags[:, :1]).all():
        yield np.arange(flags.shape[1])
        return
    packed = np.packbits(flags, axis=0)
    order = np.lexsort(packed)
    ordered = packed[:, order]
    yield from np.split(order, np.flatnonzero((ordered[:, 1:] != ordered[:, :-1]).any(axis=0)) + 1)


def alive(stage: Stage, box: Floats) -> Flags:
    """A region is dead if it misses the box, or only touches it where the others reach too."""
    flags = np.array([region.exists(box) for region in stage.regions]).reshape(len(stage.regions), box.shape[1])
    for index, region in reversed(list(enumerate(stage.regions))):
        thin = np.flatnonzero(flags[index] & ~region.has_interior(box)) if region.piece.facets else ()
        for group in groups(flags[:, thin]) if len(thin) else ():
            among = np.asarray(thin)[group]
            others = (r for r, flag in zip(stage.regions, flags[:, among[0]], strict=True) if flag and r is not region)
            rivals = frozenset(other for other in others if other.setting == region.setting)
            if rivals:
                flags[index, among] = any_of(stage.own_points(region, rivals), box[:, among])
    return flags


def most(stage: Stage, flags: Flags, terms: Terms, box: Floats) -> Floats:
    values = np.array([region.most(terms)(box) for region in stage.regions])
    return tidy(np.where(flags, values, -HUGE).max(axis=0))


def instantiate(
    template: Template, box: Floats, owned: Sequence[str], closed: bool, epsilon: float | None, one_sided: bool = False
) -> Instances:
    """`owned` variables will be given their derived bounds, so rows that those imply are left out.

    If `one_sided`, only the rows that need no added binary are written.
    """
    count, size = box.shape[1], len(template.names)
    result = Instances(
        box.copy(), np.zeros(count, dtype=np.int64), np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)
    )
    for stage in template.stages:
        before = result.box.copy()
        result.suspects |= any_of(stage.faults, before)
        flags = alive(stage, before)
        if not flags.any(axis=0).all():
            raise InstanceError(int(np.argmin(flags.any(axis=0))))
        enforced = before.copy()
        for name in stage.part.defined:
            low, high = template.index[name], template.index[name] + size
            if name not in stage.part.switches:
                result.box[high] = np.minimum(before[high], most(stage, flags, ((name, 1),), before))
                result.box[low] = np.maximum(before[low], -most(stage, flags, ((name, -1),), before))
            if name in owned:
                enforced[[low, high]] = result.box[[low, high]]
        for group in groups(flags):
            own = tuple(region for region, flag in zip(stage.regions, flags[:, group[0]], strict=True) if flag)
            writer = _Writer(template, stage, group, before[:, group], enforced[:, group], result)
            plan = layout(stage, own)
            writer.write(plan.convex() if one_sided else plan, closed, epsilon)
    return result


@dataclass
class _Writer:
    template: Template
    stage: Stage
    instances: Ints
    box: Floats
    enforced: Floats
    result: Instances

    def write(self, plan: Layout, closed: bool, epsilon: float | None) -> None:
        index, size = self.template.index, len(self.template.names)
        first = size + self.result.binaries[self.instances]
        slots: list[Ints | int] = [index[name] for name in self.stage.part.switches]
        slots += [first + bit for bit in range(plan.bits)]
        self.result.binaries[self.instances] += plan.bits
        self.result.codes.append((self.stage, plan, self.instances, first))
        for setting in plan.forbidden:
            terms = zip(self.stage.part.switches, (2 * bit - 1 for bit in setting), strict=True)
            self._row(Pattern(Row.whole(terms, sum(setting) - 1), False, (), ()), slots, 0.0)
        for pattern in plan.patterns:
            self._row(pattern, slots, self._margin(plan, pattern.row, closed, epsilon) if pattern.row.strict else 0.0)

    def _reach(self, terms: Terms, box: Floats) -> Floats:
        """The maximum over the box alone."""
        index, size = self.template.index, len(self.template.names)
        return sum((float(c) * box[index[name] + size * (c > 0)] for name, c in terms), np.zeros(box.shape[1]))

    def _margin(self, plan: Layout, row: Row, closed: bool, epsilon: float | None) -> Floats:
        """How far inside a strict row each instance keeps: by epsilon if it can jump there, else not at all."""
        jump = self.stage.jumps[row]
        scale = float(jump.scale)
        spread = (self._reach(row.terms, self.box) + self._reach(row.flipped().terms, self.box)) * scale
        spread = np.where(spread < FINITE, spread, max(1.0, abs(float(row.bound)) * scale))
        leak = MARGIN * (float(INTEGER_TOLERANCE) * spread + float(ROW_TOLERANCE))
        usual = 10.0 ** np.ceil(np.log10(leak) - 1e-12)
        for region in {region for region in plan.cells.values() if row in region.open}:
            room = (region.most(row.flipped().terms)(self.box) + float(row.bound)) * scale
            usual = np.minimum(usual, 10.0 ** np.floor(np.log10(np.maximum(room, 1e-300) / 2) + 1e-12))
        jumps = any_of(jump.where, self.box)
        self.result.jumps[self.instances] |= jumps
        width = np.where(jumps & (not closed), epsilon or usual, 0.0)
        self.result.epsilon[self.instances] = np.maximum(self.result.epsilon[self.instances], width)
        return width / scale

    def _row(self, pattern: Pattern, slots: Sequence[Ints | int], margin: Floats | float) -> None:
        row, index = pattern.row, self.template.index
        bound = np.full(len(self.instances), float(row.bound)) - margin
        needed = self._reach(row.terms, self.enforced) > bound
        if pattern.is_equation:
            needed |= self._reach(row.flipped().terms, self.enforced) > -bound
        if not needed.any():
            return
        scale = float(min((abs(c) for name, c in row.terms if name in self.stage.part.defined), default=0))
        scale = scale or float(max((abs(c) for _, c in row.terms), default=1))
        big: dict[int, Floats] = {}
        for region, columns in pattern.relaxed:
            excess = tidy(region.most(row.terms)(self.box) - bound)
            if (unbounded := needed & (excess >= FINITE)).any():
                raise self._unbounded(region, row.terms, int(np.argmax(unbounded)))
            excess = excess - sum(big[column] for column in columns if column in big)
            # Solvers drop a coefficient this small, and complain.
            big[columns[0]] = big.get(columns[0], 0.0) + np.where(
                excess > _SMALLEST * scale + _NOISE * abs(bound), excess, 0.0
            )
        terms: list[tuple[Ints | int, Floats | float]] = [(index[name], c / scale) for name, c in row.terms]
        for column, bit in pattern.cube:
            if column in big:
                slot = slots[column]
                terms.append(
                    (slot if isinstance(slot, int) else slot[needed], big[column][needed] * (2 * bit - 1) / scale)
                )
                bound = bound + bit * big[column]
        convex = all(column < len(self.stage.part.switches) for column in big)
        self.result.batches.append(
            Batch(self.instances[needed], terms, bound[needed] / scale, pattern.is_equation, convex)
        )

    def _unbounded(self, region: Region, terms: Terms, position: int) -> InstanceError:
        names = self.template.names
        matters = (region.most(terms).matrix[:, :-1] != 0).any(axis=0) & (np.abs(self.box[:-1, position]) >= FINITE)
        ends = [(names[end % len(names)], "upper" if end >= len(names) else "lower") for end in np.flatnonzero(matters)]
        return InstanceError(
            int(self.instances[position]), *min(ends, key=lambda end: end[0] not in self.template.cpf.free)
        )
