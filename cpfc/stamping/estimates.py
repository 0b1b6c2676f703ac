"""The ranges of what a rule compares, in quick boxes.

For inputs, and for sums, `min`, `max` and `mid` of different inputs, `language/propagation.py` finds just what plain
intervals do. Here those are worked out for many instances at once, each between two floats.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.linear import Floats
from cpfc.language.cpf import ALWAYS
from cpfc.language.propagation import narrowable
from cpfc.logic.widths import comparisons_of
from cpfc.stamping.boxes import Boxes
from cpfc.stamping.template import Template

Estimate = tuple[Floats, Floats]  # for each instance, the least and the most that a number can be
_MAX_DERIVED = 50


class Estimates:
    def __init__(self, template: Template, boxes: Boxes) -> None:
        self.template, self.boxes, self._cpf = template, boxes, template.cpf
        self._ends: dict[tuple[str, int], Estimate] = {}

    def _values(self, name: str) -> Sequence[Affine] | None:
        """Those that it is always one of, or None if a condition has a say."""
        if term := self._cpf.terms.get(name):
            return term.values if term.operator.picks and not term.conditions and not term.apart else None
        rules = self._cpf.rules[name]
        return [rules[0].value] if len(rules) == 1 and rules[0].premise is ALWAYS else None

    @cached_property
    def inputs(self) -> dict[str, frozenset[str]] | None:
        """For each name that is compared, or leads to one, the inputs that move it. None if it is not that plain."""
        cpf, names = self._cpf, {name for comparison in comparisons_of(self._cpf) for name in comparison.names}
        derived: list[tuple[str, Sequence[Affine]]] = []
        for name in (name for name in reversed(cpf.order) if name in names):
            if (values := self._values(name)) is None or len(derived) == _MAX_DERIVED:
                return None
            names.update(inner for value in values for inner in value.names)
            derived.append((name, values))
        found = {name: frozenset([name]) - self.template.constants for name in cpf.free if name in names}
        for name, values in reversed(derived):
            # With an input in two values, as in `abs`, the range is too wide: a bound further on could narrow it.
            groups = [value.names for value in values]
            groups += [sum(groups, ())] * (name in narrowable(cpf))
            every = ([own for inner in group for own in found[inner]] for group in groups)
            if any(len(set(own)) < len(own) for own in every):
                return None
            found[name] = frozenset().union(*(found[inner] for value in values for inner in value.names))
        return found

    def highest(self, form: Affine) -> Estimate:
        own = [(name, float(c)) for name, c in form.terms if name in self._cpf.free]
        parts = [self.boxes.estimate([(self.template.index[name], c) for name, c in own], float(form.constant))]
        for name, c in (term for term in form.terms if term[0] not in dict(own)):
            low, high = self._end(name, 1 if c > 0 else -1)
            parts.append((abs(float(c)) * low, abs(float(c)) * high))
        error = 1e-14 * abs(np.array(parts)).sum(axis=(0, 1)) * (len(parts) > 1)
        low, high = np.sum(parts, axis=0)
        return low - error, high + error

    def width(self, form: Affine) -> Estimate:
        up, down = self.highest(form), self.highest(-form)
        return up[0] + down[0], up[1] + down[1]

    def _end(self, name: str, sign: int) -> Estimate:
        """The maximum of `sign * name`."""
        if (name, sign) not in self._ends:
            values, term = [self.highest(value * sign) for value in self._values(name) or ()], self._cpf.terms.get(name)
            sides = [[sign * own[side] for own in values] for side in (0, 1)]
            low, high = (sign * (term.operator.array(own, ()) if term else own[0]) for own in sides)
            self._ends[name, sign] = low, high
        return self._ends[name, sign]
