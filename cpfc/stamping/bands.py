"""The bands of many instances in quick boxes.

If a rule only compares its inputs, and nothing narrows their bounds, a default width is the least of a few terms
(`logic/widths.py`). Each term rises in steps with one number: the comparison's range, or the room beside it. So the
instances are sorted by that number, and the exact term is only worked out to find the steps. An instance that is too
near a step for floats to tell, or is not of this plain kind, is left to an exact box.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.linear import Flags, Floats
from cpfc.logic.widths import comparisons_of, width_for_range, width_for_room
from cpfc.stamping.boxes import Boxes
from cpfc.stamping.template import Edge, Template

Estimate = tuple[Floats, Floats]  # for each instance, the least and the most that a number can be


def compared_inputs(template: Template) -> set[str] | None:
    """None if the rule compares anything else, or rounds."""
    names = {name for comparison in comparisons_of(template.cpf) for name in comparison.names}
    return names if names <= set(template.cpf.free) else None


def in_steps(rising: Callable[[Fraction], Number], values: Floats) -> Floats:
    """A function that never falls, at each of the values. Between two equal results it is not called."""
    ordered, places = np.unique(values, return_inverse=True)
    results, pending = np.zeros(len(ordered)), [(0, len(ordered) - 1)] * bool(len(ordered))
    while pending:
        first, last = pending.pop()
        results[first : last + 1], results[last] = (rising(Fraction(ordered[end])) for end in (first, last))
        if results[first] != results[last] and last - first > 1:
            pending += [(first, (first + last) // 2), ((first + last) // 2, last)]
    return results[places]


def _highest(form: Affine, template: Template, boxes: Boxes) -> Estimate:
    return boxes.estimate([(template.index[name], float(c)) for name, c in form.terms], float(form.constant))


def _rooms(distance: Affine, template: Template) -> Iterator[Affine]:
    """The distance itself, and its value at each parallel threshold."""

    def moving(form: Affine) -> Affine:
        return Affine(tuple(term for term in form.terms if term[0] not in template.constants))

    yield distance
    name, coefficient = moving(distance).terms[0]
    for other in (comparison.difference for comparison in comparisons_of(template.cpf)):
        if other[name] and not moving(room := distance - other * (coefficient / other[name])).terms:
            yield room


def _term(rising: Callable[[Fraction], Number], number: Estimate) -> Estimate:
    """Only a positive number limits the width."""
    low, high = number
    least, most = np.where(high > 0, 0.0, np.inf), np.full(len(low), np.inf)
    least[low > 0], most[low > 0] = (in_steps(rising, end[low > 0]) for end in number)
    return least, most


def default_width(edge: Edge, template: Template, boxes: Boxes, limit: Floats | float) -> tuple[Floats, Flags]:
    """At least the default, and whether it is surely that. The edge must have a variable that moves freely."""
    distance = edge.comparison.difference * edge.side
    up, down = (_highest(form, template, boxes) for form in (distance, -distance))
    size = up[0] + down[0], up[1] + down[1]
    terms: Sequence[Estimate] = [
        _term(lambda own: width_for_range(Affine(), (0, own)), size),
        *(_term(width_for_room, _highest(room, template, boxes)) for room in _rooms(distance, template)),
    ]
    least, most = np.minimum(np.min(terms, axis=0), limit)
    is_sure = (least == most) & (up[0] > 0) & ~boxes.is_infinite(size[1] * boxes.ends[-1])
    return np.where(np.isfinite(most), most, 1.0), is_sure
