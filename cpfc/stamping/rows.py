"""Step 7 for a template: one pattern of a layout as a row for each instance, and those rows in a model's columns.

The M of a bit is the most by which a region that the bit switches off exceeds the row, within the instance's box.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, reduce
from math import lcm
from typing import Any

import numpy as np

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.linear import Flags, Floats, Ints, Linear, Numbers, Rows, as_floats
from cpfc.algebra.numbers import decimal_scale
from cpfc.algebra.rows import Row, Terms
from cpfc.errors import FindingError
from cpfc.stamping.boxes import Boxes
from cpfc.stamping.patterns import Layout, Pattern, Side, direction
from cpfc.stamping.template import Edges, Region, Stage

_LEAST_M = 10**7  # as a denominator: of 1, or of the row's terms if they are smaller


class InstanceError(Exception):
    """A finding, a missing bound, or else no live region. The caller knows the names, and words the message."""

    def __init__(self, instance: int, name: str = "", side: str = "", finding: FindingError | None = None) -> None:
        self.instance, self.name, self.side, self.finding = instance, name, side, finding


@dataclass(frozen=True)
class Batch:
    """One row for each of some instances: `terms + constant <= 0`, or `= 0`.

    A term is a slot and a coefficient, either of which may differ between instances. A slot below the template's
    number of names is that name. The rest count the instance's added columns.
    """

    instances: Ints
    terms: list[tuple[Any, Any]]
    constant: Numbers
    is_equation: bool
    is_premise: bool

    def spread(self, origins: Ints, count: int) -> Batch:
        positions = np.full(count, -1)
        positions[self.instances] = np.arange(len(self.instances))
        instances = np.flatnonzero(positions[origins] >= 0)
        own = positions[origins[instances]]
        terms = [tuple(part[own] if isinstance(part, np.ndarray) else part for part in term) for term in self.terms]
        return replace(self, instances=instances, terms=terms, constant=self.constant[own])


def _share(side: Side, terms: Terms) -> Fraction:
    """The factor that turns the side's row into its direction."""
    return Fraction(terms[0][1], dict(side.row.terms)[terms[0][0]])


@lru_cache(maxsize=2**14)
def _scaled(stage: Stage, pattern: Pattern) -> tuple[Terms, list[Affine], int, Fraction]:
    """The direction, the limits, a factor that makes both whole, and one that makes the row read well after that."""
    (terms, *_), limits = zip(*(direction(side.row, stage.constants) for side in pattern.sides), strict=True)
    numbers = [number for limit in limits for number in (limit.constant, *(c for _, c in limit.terms))]
    whole = lcm(*(number.denominator for number in numbers))
    lead = min((abs(c) for name, c in terms if name in stage.part.defined), default=max(abs(c) for _, c in terms))
    margins = (shift * _share(side, terms) for side in pattern.sides for _, shift in side.edges)
    tame = decimal_scale(Fraction(number, lead) for number in [*numbers, *margins, *(c for _, c in terms)])
    return terms, [limit * whole for limit in limits], whole, tame / (whole * lead)


@dataclass
class RowWriter:
    """For instances with the same layout. `enforced` are the bounds that their variables will have."""

    stage: Stage
    plan: Layout
    slots: Sequence[int]  # of the stage's names
    first_bit: Ints
    instances: Ints
    boxes: Boxes
    enforced: Boxes

    def _highest(self, terms: Sequence[tuple[str, Number]], constant: Number = 0, side: int = 1) -> Numbers:
        """The maximum within the enforced bounds alone, or with a `side` of -1 the minimum. The numbers are whole."""
        names, ends = self.stage.names, self.enforced.ends
        self.boxes.beware(sum(abs(int(c)) for _, c in terms), abs(int(constant)))
        parts = (int(c) * ends[names.index(name) + len(names) * (c * side > 0)] for name, c in terms)
        return np.asarray(sum(parts, int(constant) * ends[-1]))

    def batches(self, margins: Mapping[tuple[Row, Edges], Numbers], can_jump: bool) -> Iterator[Batch]:
        """`margins` move strict rows inward. A row on constants alone holds, since its region is alive."""
        for pattern in (own for own in self.plan.patterns if direction(own.sides[0].row, self.stage.constants)[0]):
            own = [margins.get((side.origin, side.edges)) if side.origin else None for side in pattern.sides]
            if batch := self._batch(pattern, own):
                yield batch if can_jump else replace(batch, is_premise=False)

    def _batch(self, pattern: Pattern, margins: Sequence[Numbers | None]) -> Batch | None:
        """None if the bounds imply the row in every instance."""
        boxes, (terms, forms, whole, factor) = self.boxes, _scaled(self.stage, pattern)
        ends = [self._highest(form.terms, form.constant, -1) for form in forms]
        pairs = zip(pattern.sides, margins, strict=True)
        moves = [0 if own is None else boxes.in_units(own, whole * _share(side, terms)) for side, own in pairs]
        limits = [end - moved for end, moved in zip(ends, moves, strict=True)]
        top, bottom = (sign * self._highest([(name, sign * whole * c) for name, c in terms]) for sign in (1, -1))
        needed = top > reduce(boxes.smaller, limits)
        if pattern.is_equation:
            needed |= bottom < reduce(boxes.larger, [self._highest(form.terms, form.constant) for form in forms])
        if not needed.any():
            return None
        big: dict[int, Numbers] = {}
        for region, side, columns in pattern.relaxed(self.plan):
            excess = self._excess(region, terms, whole, forms[side], ends[side]) + moves[side]
            if (unbounded := needed & boxes.is_infinite(excess) & ~boxes.unsure[boxes.positions]).any():
                raise self._unbounded(region, terms, int(np.argmax(unbounded)))
            excess = np.where(needed, excess, 0) - sum(big[column] for column in columns if column in big)
            big[columns[0]] = big.get(columns[0], 0) + boxes.larger(excess, 0)
        limit, splits = limits[0], {column: 1 << digit for digit, column in enumerate(pattern.splits)}
        switched = {column: limit - limits[side] for column, side in splits.items()}
        size = abs(limit) + sum(big.values())
        for column, bit in pattern.cube:
            if column in big:
                m = boxes.writable(self._visible(big[column], terms, whole, factor), factor, size)
                limit, switched[column] = (limit + m, m) if bit else (limit, -m)
        row: list[tuple[Any, Any]] = [(self._slot(name), plain(c * whole * factor)) for name, c in terms]
        weights = {column: boxes.numbers(m, factor) for column, m in switched.items()}
        constant = boxes.numbers(-limit, factor)
        if boxes.constants is not None:
            # A rough number has had its safest end so far. The row itself must have the number as it was given.
            is_rough, given = self._as_given(forms, factor)
            constant = np.where(is_rough, boxes.numbers(ends[0] - limit, factor) - given[0], constant)
            for column, side in splits.items():
                if forms[side].terms != forms[0].terms:
                    weights[column] = np.where(is_rough, given[0] - given[side], weights[column])
        row += [(self._bit(column, needed), weight[needed]) for column, weight in weights.items()]
        return Batch(self.instances[needed], row, constant[needed], pattern.is_equation, pattern.is_premise(self.stage))

    def _excess(self, region: Region, terms: Terms, whole: int, form: Affine, end: Numbers) -> Numbers:
        """Of `whole * terms` over the form, whose value is `end`."""
        if self.boxes.constants is None or not form.terms:
            return np.asarray(whole * region.most(terms)(self.boxes) - end)
        # A rough number cancels only if it is within the maximum. Otherwise an M of 0 would come out as its error.
        both = sorted([*((name, whole * c) for name, c in terms), *((name, -int(c)) for name, c in form.terms)])
        return np.asarray(region.most(tuple(both))(self.boxes) - self._highest((), form.constant))

    def _as_given(self, forms: Sequence[Affine], factor: Fraction) -> tuple[Flags, list[Floats]]:
        """Whether the forms have a rough number, and their values in floats."""
        rough, constants, position = self.boxes.rough, self.boxes.constants, self.stage.names.index
        assert rough is not None and constants is not None
        values = [
            np.full(len(self.boxes), float(form.constant * factor))
            + sum(float(c * factor) * constants[position(name)] for name, c in form.terms)
            for form in forms
        ]
        return np.asarray(rough[[position(name) for form in forms for name in form.names]].any(axis=0)), values

    def _visible(self, m: Numbers, terms: Terms, whole: int, factor: Fraction) -> Numbers:
        """Solvers drop a tiny coefficient, and complain. A larger M is as right, so a tiny one grows."""
        unit, scale = self.boxes.ends[-1], _LEAST_M * factor.numerator
        if not (tiny := (m > 0) & (m * scale < unit * factor.denominator)).any():
            return m
        size = np.max([abs(self._highest([(name, whole * c)])) for name, c in terms], axis=0)
        least = self.boxes.divided(np.minimum(unit * factor.denominator, size * factor.numerator), scale)
        return np.where(tiny, np.maximum(m, least), m)

    def _slot(self, name: str) -> int:
        return self.slots[self.stage.names.index(name)]

    def _bit(self, column: int, needed: Any) -> Ints | int:
        switches = self.stage.part.switches
        added = column - len(switches)
        return self._slot(switches[column]) if added < 0 else self.first_bit[needed] + added

    def _unbounded(self, region: Region, terms: Terms, position: int) -> InstanceError:
        """Names a variable that runs off. A quick box leaves that to an exact one."""
        polyhedra = region.most(terms).polyhedra(self.boxes.take(np.array([position]))) if self.boxes.is_exact else []
        ray = next((own.values for polyhedron in polyhedra if (own := polyhedron.maximize(terms).ray)), {})
        name = min((n for n in self.stage.names if ray.get(n)), key=self.stage.part.defined.__contains__, default="")
        return InstanceError(int(self.instances[position]), name, "upper" if ray.get(name, 0) > 0 else "lower")


def rows_of(batches: Sequence[Batch], slots: Sequence[Linear], added: Ints, first: int) -> Rows:
    """The rows by instance, with the slots filled in. Each has `added` columns of its own, from `first` on.

    The rows are exact if the slots are, which then have no constants.
    """
    if not batches:
        return Rows.stacked([])
    count, size, dtype = len(added), len(slots), slots[0].coefficients.dtype
    convert = (lambda values: values) if dtype.hasobject else as_floats
    sizes = [len(batch.instances) for batch in batches]
    order = np.argsort(np.concatenate([batch.instances for batch in batches]), kind="stable")
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    earlier = size * count + np.cumsum(added) - added - size
    rows, sources, weights, start = [], [], [], 0
    for batch, length in zip(batches, sizes, strict=True):
        for slot, weight in batch.terms:
            rows.append(number[start : start + length])
            sources.append(slot * count + batch.instances if isinstance(slot, int) else earlier[batch.instances] + slot)
            weights.append(convert(weight) if isinstance(weight, np.ndarray) else np.full(length, weight, dtype))
        start += length
    everything = Linear.stacked([*slots, Linear.of_columns(first + np.arange(added.sum()), dtype)])
    row, weight, parts = np.concatenate(rows), np.concatenate(weights), everything.take(np.concatenate(sources))
    constants = np.concatenate([convert(batch.constant) for batch in batches])[order]
    if not dtype.hasobject and parts.constants.any():
        constants = _decimal_sums(constants, row, weight * parts.constants)
    coefficients = weight[parts.owners]
    np.multiply(coefficients, parts.coefficients, out=coefficients, where=parts.coefficients != 1)
    forms = Linear.of_entries(row[parts.owners], parts.columns, coefficients, constants)
    flags = zip(*((batch.is_equation, batch.is_premise) for batch in batches), strict=True)
    result = Rows(forms, *(np.repeat(own, sizes)[order] for own in flags))
    # Constants can leave a row without variables.
    bare = np.flatnonzero(np.diff(forms.starts) == 0)
    true = bare[np.where(result.is_equation[bare], abs(constants[bare]), constants[bare]) <= 0]
    return result.take(np.setdiff1d(np.arange(len(result)), true)) if len(true) else result


def _decimal_sums(constants: Numbers, rows: Ints, more: Numbers) -> Numbers:
    """`10000.3 - 10000` is 0.3: a sum keeps only the digits that its largest term can vouch for."""
    sums, size = (
        own + np.bincount(rows, terms, len(own)) for own, terms in ((constants, more), (abs(constants), abs(more)))
    )
    steps = 10.0 ** np.clip(14 - np.ceil(np.log10(np.maximum(size, 1e-300))), -22, 22)
    near = np.rint(sums * steps) / steps
    return np.where((steps >= 1) & (abs(near - sums) <= 4e-16 * size), near, sums)
