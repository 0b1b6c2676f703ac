"""Instances in a user's model, in quick boxes. Each way of stamping them says which it is sure of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.linear import Columns, Flags, Floats, Linear
from cpfc.language.operators.base import Span
from cpfc.language.propagation import narrowable
from cpfc.language.ranges import EVERYTHING
from cpfc.logic.bands import Key
from cpfc.stamping.bands import default_width, distances
from cpfc.stamping.boxes import Boxes, quick_boxes
from cpfc.stamping.estimates import Estimates
from cpfc.stamping.hosted import decimal
from cpfc.stamping.rows import InstanceError
from cpfc.stamping.stamp import Margins, Stamped, stamp
from cpfc.stamping.template import Template

Result = tuple[Flags, Stamped | None]


@dataclass(frozen=True)
class QuickInstances:
    """Each of the template's names has an expression in `slots`, or is `owned`."""

    template: Template
    slots: Mapping[str, Linear]
    host: Columns
    owned: Mapping[str, Span]
    count: int

    @property
    def _nothing(self) -> Result:
        return np.zeros(self.count, bool), None

    def _boxes(self) -> Boxes:
        single = Linear.of_columns(np.zeros(self.count, np.int64))
        ends = {name: np.array([span], float).T for name, span in self.owned.items()}
        own = {name: (single, Columns(low, high, np.zeros(1, bool))) for name, (low, high) in ends.items()}
        slots = [own.get(name) or (self.slots[name], self.host) for name in self.template.names]
        boxes = quick_boxes(slots, float(self.template.largest))
        boxes.unsure[:] |= not all(_is_float(end) for span in self.owned.values() for end in span)
        return boxes

    def _stamped(self, boxes: Boxes, margins: Margins | None = None) -> Result:
        try:
            found = stamp(self.template, boxes, self.owned, margins)
        except InstanceError:
            return self._nothing  # the exact boxes say what is wrong
        return ~(boxes.unsure | found.suspects), found

    def without_bands(self) -> Result:
        """It is sure of none that can jump."""
        sure, found = self._stamped(self._boxes())
        return (sure & ~found.jumping() if found else sure), found

    def with_bands(self, closed: bool, epsilon: Fraction | None, limits: Mapping[Key, Floats]) -> Result:
        """`limits` has the bands that a search has narrowed. A step to the next whole number is left to exact boxes."""
        if not (edges := self.template.edges) or any(edge.is_whole for edge in edges):
            return self._nothing
        boxes = self._boxes()
        if closed:
            return self._stamped(boxes, dict.fromkeys(edges, np.zeros(self.count)))
        if not (is_plain := self._is_plain(estimates := Estimates(self.template, boxes))).any():
            return self._nothing
        defaults = {edge: default_width(edge, estimates, limits.get(edge[:2], np.inf)) for edge in edges}
        margins = {edge: np.full(self.count, float(epsilon)) if epsilon else defaults[edge][0] for edge in edges}
        sure, found = self._stamped(boxes, margins)
        if found is None:
            return self._nothing
        found.losses.update(margins)
        for edge, jumps in found.jumps.items():
            sure &= defaults[edge][1] | ~jumps
        return sure & is_plain, found

    def _is_plain(self, estimates: Estimates) -> Flags:
        """Whether each edge moves in no steps, and all that is compared has its whole range."""
        template, inputs = self.template, estimates.inputs
        if inputs is None or not inputs.keys() & template.cpf.free <= self.slots.keys():
            return self._nothing[0]
        found, names = np.ones(self.count, bool), sorted(inputs.keys() - template.constants)
        for name in names:
            found &= estimates.width(Affine.name(name))[0] > 0
        free = ((name, self.slots[name]) for name in names if name in template.cpf.free)
        is_real = {name: linear.total(~self.host.integer[linear.columns]) > 0 for name, linear in free}
        for cases in (distances(edge, template) for edge in template.edges):
            found &= bool(cases)
            for case in cases:
                found &= np.any([is_real[own] for name in case.names for own in inputs[name]], axis=0)
        is_safe = (narrowable(template.cpf) | template.cpf.rules.keys()).isdisjoint(names)
        return found if is_safe or not found.any() else found & self._allows_all_inputs()

    def _allows_all_inputs(self) -> Flags:
        """Whether the outputs stay within their bounds of their own accord."""
        cpf = self.template.cpf
        if cpf.requirements or any(cpf.variables[name].is_integer for name in cpf.rules):
            return self._nothing[0]
        unbounded = replace(self, owned={**self.owned, **dict.fromkeys(cpf.rules, EVERYTHING)})
        sure, found = unbounded._stamped(unbounded._boxes())
        for name, (least, most) in found.bounds.items() if found else ():
            given = self.slots.get(name)
            low, high = given.bounds(self.host.lower, self.host.upper) if given else map(float, self.owned[name])
            sure &= (low <= least) & (most <= high)
        return sure


def _is_float(end: Fraction | float) -> bool:
    """Whether a float stands for just this number."""
    return isinstance(end, float) or decimal(float(end)) == end
