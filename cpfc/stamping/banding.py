"""Stamps instances that can jump. Where the search then has to narrow a band, they are stamped once more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import inf

import numpy as np

from cpfc.algebra.linear import Ints, Linear, Numbers, as_floats
from cpfc.errors import Note
from cpfc.logic.bands import Key
from cpfc.logic.passes import Effort
from cpfc.stamping.hosted import ExactInstances, instances_at, kinds_of
from cpfc.stamping.quick import QuickInstances
from cpfc.stamping.rows import InstanceError
from cpfc.stamping.stamp import Stamped, distinct
from cpfc.stamping.ties import Closer, TiedInstances, doubtful, sharings_of

_FEW_KINDS = 200  # for which exact boxes are quick enough
Parts = list[tuple[Ints, Stamped]]  # with the positions of their instances


@dataclass(frozen=True)
class BandedInstances:
    instances: QuickInstances
    closed: bool
    epsilon: Fraction | None

    def stamp(self, effort: Effort) -> tuple[Parts, list[Note]]:
        every, template, parts = self.instances, self.instances.template, self._stamped({})
        sharings = sharings_of(every.slots, every.host, every.count) if template.edges and not self.closed else []
        is_tied, closer = np.array(list(map(bool, sharings))), Closer(every.count)
        for positions, found in parts if sharings else ():
            if len(own := np.flatnonzero(doubtful(template, found, is_tied[positions]))):
                slots = self._slots(at := positions[own])
                outlines = kinds_of(slots.values(), every.host, len(at))[1].tolist()
                first, kinds = distinct(zip(outlines, map(sharings.__getitem__, at.tolist()), strict=True))
                instances = instances_at(slots, every.host, first), [sharings[n] for n in at[first].tolist()]
                searched = TiedInstances(template, *instances, every.owned, narrows=not self.epsilon)
                closer.include(searched.look_closer(found.spread(own[first]), effort), at, kinds)
        parts = self._stamped(closer.limits) if closer.limits else parts
        return [(positions, closer.corrected(found, positions)) for positions, found in parts], closer.notes

    def _slots(self, positions: Ints) -> dict[str, Linear]:
        return {name: linear.take(positions) for name, linear in self.instances.slots.items()}

    def _stamped(self, limits: Mapping[Key, Numbers]) -> Parts:
        every, floats = self.instances, {key: as_floats(own) for key, own in limits.items()}
        left, parts = np.arange(every.count), Parts()

        def sorted_out() -> tuple[Ints, Ints]:
            numbers = (Linear.of_numbers(own[left]) for own in floats.values())
            return kinds_of([*self._slots(left).values(), *numbers], every.host, len(left))

        first, kinds = sorted_out()
        if len(first) > _FEW_KINDS:
            sure, found = every.with_bands(self.closed, self.epsilon, floats)
            if found and sure.any():
                parts, left = [(left[sure], found.spread(left[sure]))], left[~sure]
                if not len(left):
                    return parts
                first, kinds = sorted_out()
        exactly = ExactInstances(every.template, instances_at(every.slots, every.host, left[first]), every.owned)
        narrowed = [{key: own[at] for key, own in limits.items() if own[at] < inf} for at in left[first].tolist()]
        try:
            return [*parts, (left, exactly.stamp(self.closed, self.epsilon, narrowed).spread(kinds))]
        except InstanceError as error:
            error.instance = int(left[first[error.instance]])
            raise
