"""Steps 6 and 7 for many instances at once: dead regions lose their codes, and each M is the instance's own maximum."""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce

import numpy as np

from cpfc.algebra.linear import Flags, Ints, Numbers, objects
from cpfc.algebra.rows import Row
from cpfc.language.cpf import Comparison
from cpfc.language.operators.base import Span
from cpfc.logic.widths import Width
from cpfc.stamping.boxes import Boxes, exact_boxes
from cpfc.stamping.curves import argument_spans, corners_within, curve_batches
from cpfc.stamping.layout import layout
from cpfc.stamping.parametric import Meets
from cpfc.stamping.patterns import direction
from cpfc.stamping.rows import Batch, InstanceError, RowWriter
from cpfc.stamping.template import CurveStage, Edge, Edges, Stage, Template

Margins = Mapping[Edge, Numbers]  # for each instance, how far to keep from the edge
_SPARE = 20_000  # units, which is more than a quick box can overstate a room by


@dataclass
class Stamped:
    """Each array has an entry for each instance, along its last axis."""

    bits: Ints  # the added binaries of each stage
    corners: Ints  # of each stage's curve: the first in use, and how many; each has a weight after the binaries
    suspects: Flags  # may have a gap or a conflict
    cramped: Flags  # may have a branch that lies within its bands
    losses: dict[Edge, Numbers] = field(default_factory=dict)  # the width of its band if that can hold a point, or 0
    jumps: dict[Edge, Flags] = field(default_factory=dict)
    bounds: dict[str, Numbers] = field(default_factory=dict)  # lower and upper, as derived for the owned names
    batches: list[Batch] = field(default_factory=list)

    @property
    def epsilon(self) -> Numbers:
        """The widest band that loses points, or 0."""
        widths = (np.where(flags, self.losses[edge], 0) for edge, flags in self.jumps.items() if edge in self.losses)
        return np.asarray(reduce(np.maximum, widths, np.zeros(len(self.suspects), np.int64)))

    @property
    def binaries(self) -> Ints:
        return np.asarray(self.bits.sum(axis=0))

    @property
    def added(self) -> Ints:
        """The binaries and the weights."""
        return np.asarray(self.binaries + self.corners[1].sum(axis=0))

    @property
    def is_binary(self) -> Flags:
        """For each added column, in order."""
        counts = np.stack([self.bits.T, self.corners[1].T], axis=-1).ravel()
        return np.repeat(np.arange(len(counts)) % 2 == 0, counts)

    def jumping(self, whole: bool = True) -> Flags:
        """Without `whole`, a jump between whole numbers does not count."""
        found = [flags for edge, flags in self.jumps.items() if whole or not edge.is_whole]
        return np.asarray(np.any([np.zeros(len(self.suspects), bool), *found], axis=0))

    def spread(self, origins: Ints) -> Stamped:
        """For instances that are each a copy of one of these."""
        if len(origins) == len(self.suspects) and (origins == np.arange(len(origins))).all():
            return self
        return Stamped(
            self.bits[:, origins],
            self.corners[:, :, origins],
            self.suspects[origins],
            self.cramped[origins],
            {edge: widths[origins] for edge, widths in self.losses.items()},
            {edge: flags[origins] for edge, flags in self.jumps.items()},
            {name: ends[:, origins] for name, ends in self.bounds.items()},
            [batch.spread(origins, len(self.suspects)) for batch in self.batches],
        )


def groups(flags: Flags) -> Iterator[Ints]:
    """The positions of equal columns."""
    if flags.shape[1] == 1 or not len(flags) or (flags == flags[:, :1]).all():
        yield np.arange(flags.shape[1])
        return
    packed = np.packbits(flags, axis=0)
    order = np.lexsort(packed)
    ordered = packed[:, order]
    yield from np.split(order, np.flatnonzero((ordered[:, 1:] != ordered[:, :-1]).any(axis=0)) + 1)


def _any_of(tests: Sequence[Meets], boxes: Boxes) -> Flags:
    found = np.zeros(len(boxes), dtype=bool)
    for test in tests:
        found |= test(boxes)
    return found


def _alive(stage: Stage, boxes: Boxes) -> Flags:
    """A region is dead if it misses the box, or only touches it where the others reach too."""
    flags = np.array([region.exists(boxes) for region in stage.regions]).reshape(len(stage.regions), len(boxes))
    for index, region in reversed(list(enumerate(stage.regions))):
        thin = np.flatnonzero(flags[index] & ~region.has_interior(boxes)) if region.piece.facets else ()
        for group in groups(flags[:, thin]) if len(thin) else ():
            among = np.asarray(thin)[group]
            others = (r for r, flag in zip(stage.regions, flags[:, among[0]], strict=True) if flag and r is not region)
            if rivals := frozenset(other for other in others if other.setting == region.setting):
                flags[index, among] = _any_of(stage.own_points(region, rivals), boxes.take(among))
    return flags


def _most(stage: Stage, alive: Flags, name: str, sign: int, boxes: Boxes) -> tuple[Numbers, Flags | bool]:
    """The maximum of `sign * name`, and whether it may have been rounded."""
    maxima = [region.most(((name, sign),)) for region in stage.regions]
    most = boxes.larger.reduce(np.where(alive, np.array([own(boxes) for own in maxima]), np.array(-boxes.huge)))
    unit = boxes.ends[-1]
    if name in stage.part.integers:
        # If only a strict row limits it, as in a rounding, it stays short of the maximum.
        limits = [
            row for region in stage.regions for row in region.piece.rows if sign * dict(row.terms).get(name, 0) > 0
        ]
        is_open = len(stage.regions) == len(limits) == 1 and limits[0].opened() in stage.regions[0].open
        short = is_open & boxes.is_infinite(boxes.ends[stage.names.index(name) + (sign > 0) * len(stage.names)])
        most = np.where(short, -(-most // unit) - 1, most // unit) * unit
    rounds = any(maximum.rounds for maximum in maxima)
    return most, False if boxes.rough is None else np.asarray(boxes.rough.any(axis=0) | rounds)


def _margin(edges: Edges, margins: Margins) -> Numbers:
    """The least, since of the comparisons that can have this row, only one need have it in this region."""
    moves = [margins[edge] * (shift if margins[edge].dtype.hasobject else float(shift)) for edge, shift in edges]
    return np.asarray(np.min(moves, axis=0))


def _distance(stage: Stage, row: Row, edges: Edges, boxes: Boxes, margins: Margins) -> Numbers:
    """How far a strict row moves in. On integers, `a . x < b` becomes `a . x <= ceil(b) - 1`, and loses nothing."""
    terms, limit = direction(row, stage.constants)
    if not (terms and row.names <= stage.part.integers | stage.constants):
        return _margin(edges, margins)
    unit, constants = boxes.ends[-1], (c * boxes.ends[stage.names.index(name)] for name, c in limit.terms)
    value = sum(constants, limit.constant * unit)
    return boxes.numbers(value + (-value // unit + 1) * unit, dict(row.terms)[terms[0][0]] // terms[0][1])


def _cramped(stage: Stage, boxes: Boxes, margins: Margins) -> Flags:
    """If each of a branch's k open rows leaves room for k margins, the mean of those k points keeps them all."""
    found = np.zeros(len(boxes), bool)
    for region in stage.branches:
        for row in (row for row in region.open if not row.names <= stage.part.integers | stage.constants):
            most, unit = region.most(row.flipped().terms)(boxes), boxes.ends[-1]
            room = most + row.bound * unit if boxes.is_exact else most + float(row.bound) * unit - _SPARE
            needed = len(region.open) * _margin(region.edges[row], margins) * unit
            found |= region.exists(boxes) & (room < needed)
    return found


def _jumps(stage: Stage, alive: Flags, box: Boxes) -> dict[tuple[Row, Edges], Flags]:
    """For each strict row, the instances in which closing it would admit a wrong point."""
    jumps: dict[tuple[Row, Edges], Flags] = {}
    for (region, row), tests in stage.jumps.items():
        flags, key = alive[stage.regions.index(region)] & _any_of(tests, box), (row, region.edges[row])
        jumps[key] = flags | jumps.get(key, False)
    return jumps


def _stamp_curve(stage: CurveStage, number: int, slots: list[int], first: Ints, box: Boxes, result: Stamped) -> Numbers:
    """Gives the ends of the curve's value, in the units of the boxes. Quick boxes leave curves to exact ones."""
    if not box.is_exact:
        box.unsure[:] = True
        return box.ends
    spans = argument_spans(stage, box)
    used = [corners_within(stage.curve, span) for span in spans]
    starts, kinds = distinct(used)
    for kind, corners in enumerate(used[start] for start in starts):
        group = np.flatnonzero(kinds == kind)
        result.bits[number, group] = (len(corners) - 2).bit_length()
        result.corners[:, number, group] = [[corners.start], [len(corners)]]
        result.batches += curve_batches(stage, corners, slots, first[group], group, box.take(group))
    return np.asarray(np.array([stage.curve.span([span]) for span in spans], object).T * box.ends[-1])


def stamp(template: Template, boxes: Boxes, owned: Container[str], margins: Margins | None = None) -> Stamped:
    """`owned` names will be given their derived bounds, so rows that those imply are left out.

    Without `margins`, every strict row is closed: the result only says which instances need margins.
    """
    count, size = len(boxes), len(template.names)
    bits = np.zeros((len(template.stages), count), np.int64)
    result = Stamped(bits, np.stack([bits, bits]), np.zeros(count, bool), np.zeros(count, bool))
    current, written = boxes.of_names(range(size)), boxes.of_names(range(size))
    for number, stage in enumerate(template.stages):
        slots = [template.index[name] for name in stage.names]
        box, enforced = current.of_names(slots), current.of_names(slots)
        first = size + (bits[:number] + result.corners[1, :number]).sum(axis=0)
        if isinstance(stage, CurveStage):
            ends = _stamp_curve(stage, number, slots, first, box, result)
            for side, sign in enumerate((-1, 1)) if box.is_exact else ():
                end = template.index[stage.name] + side * size
                current.set_end(end, ends[side], False)
                written.set_end(end, sign * boxes.writable(sign * ends[side]), False)
            continue
        result.suspects |= _any_of(stage.faults, box)
        alive = _alive(stage, box)
        if (dead := ~alive.any(axis=0) & ~boxes.unsure).any():
            raise InstanceError(int(np.argmax(dead)))
        for name in (name for name in stage.part.defined if name not in stage.part.switches):
            for side, sign in enumerate((-1, 1)):
                (most, rough), end = _most(stage, alive, name, sign, box), template.index[name] + side * size
                current.set_end(end, sign * most, rough)
                if name in owned:
                    written.set_end(end, sign * boxes.smaller(boxes.writable(most), sign * written.ends[end]), rough)
                    enforced.ends[stage.names.index(name) + side * len(slots)] = written.ends[end]
        jumps = _jumps(stage, alive, box)
        for (_, edges), flags in jumps.items():
            result.jumps.update({edge: flags | result.jumps.get(edge, False) for edge, _ in edges})
        kept = {key: _distance(stage, *key, box, margins) * flags for key, flags in jumps.items()} if margins else {}
        result.cramped |= _cramped(stage, box, margins) if margins else False
        for group in groups(alive):
            if own := tuple(region for region, flag in zip(stage.regions, alive[:, group[0]], strict=True) if flag):
                plan = layout(stage, own)
                bits[number, group] = plan.bits
                writer = RowWriter(stage, plan, slots, first[group], group, box.take(group), enforced.take(group))
                result.batches += writer.batches({key: margin[group] for key, margin in kept.items()}, bool(jumps))
    result.suspects |= _any_of(template.gaps, current)
    for name in (name for name in template.names if name in owned):
        ends = written.ends[[template.index[name], template.index[name] + size]]
        finite = [written.numbers(end) for end in np.where(written.is_infinite(ends), 0, ends)]
        result.bounds[name] = np.where(written.is_infinite(ends), [[-np.inf], [np.inf]], finite)
    return result


def distinct(keys: Iterable[Hashable]) -> tuple[Ints, Ints]:
    """The position of the first of each kind, and for every key the number of its kind."""
    numbers: dict[Hashable, int] = {}
    kinds = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    return np.unique(kinds, return_index=True)[1], kinds


def stamp_exactly(
    template: Template,
    instances: Sequence[tuple[Span, ...]],
    owned: Container[str],
    width: Callable[[int, Comparison, int], Width],
    closed: bool,
) -> Stamped:
    """Equal instances are stamped once. `width` is only asked about those that can jump."""

    def stamped(first: Ints, margins: Margins | None) -> Stamped:
        try:
            return stamp(template, exact_boxes([instances[i] for i in first]), owned, margins)
        except InstanceError as error:
            error.instance = int(first[error.instance])
            raise

    first, kinds = distinct(instances)
    found = stamped(first, None)
    jumping = found.jumping()[kinds].tolist()
    if not any(jumping):
        return found.spread(kinds)
    edges = template.edges
    none = [Width(Fraction(0), False)] * len(edges)
    widths = [tuple([width(i, *edge[:2]) for edge in edges] if flag else none) for i, flag in enumerate(jumping)]
    first, kinds = distinct(zip(kinds.tolist(), widths, strict=True))
    margins = {edge: objects([0 if closed else widths[i][n].epsilon for i in first]) for n, edge in enumerate(edges)}
    found = stamped(first, margins)
    for n, edge in enumerate(() if closed else edges):
        found.losses[edge] = objects([widths[i][n].epsilon * (widths[i][n].loses and not edge.is_whole) for i in first])
    return found.spread(kinds)
