"""The bands of many instances in quick boxes.

If what a rule compares is plain (`estimates.py`), and nothing narrows its range, a default width is the least of a few
terms (`logic/widths.py`). Each term rises in steps with one number: the comparison's range, or the room beside it. So
the instances are sorted by that number, and the exact term is only worked out to find the steps. An instance that is
too near a step for floats to tell, or is not of this plain kind, is left to an exact box.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.linear import Flags, Floats
from cpfc.logic.widths import cases_of, comparisons_of, width_for_range, width_for_room
from cpfc.stamping.estimates import Estimate, Estimates
from cpfc.stamping.template import Edge, Template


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


def _moving(form: Affine, template: Template) -> Affine:
    return Affine(tuple(term for term in form.terms if term[0] not in template.constants))


def distances(edge: Edge, template: Template) -> list[Affine]:
    """The cases of its distance that are not constant."""
    return [case * edge.side for case in cases_of(template.cpf, edge.comparison) if _moving(case, template).terms]


def _rooms(distance: Affine, template: Template) -> Iterator[Affine]:
    """The distance itself, and its value at each parallel threshold."""
    yield distance
    name, coefficient = _moving(distance, template).terms[0]
    for other in (case for comparison in comparisons_of(template.cpf) for case in cases_of(template.cpf, comparison)):
        if other[name] and not _moving(room := distance - other * (coefficient / other[name]), template).terms:
            yield room


def _term(rising: Callable[[Fraction], Number], number: Estimate) -> Estimate:
    """Only a positive number limits the width."""
    low, high = number
    least, most = np.where(high > 0, 0.0, np.inf), np.full(len(low), np.inf)
    least[low > 0], most[low > 0] = (in_steps(rising, end[low > 0]) for end in number)
    return least, most


def default_width(edge: Edge, estimates: Estimates, limit: Floats | float) -> tuple[Floats, Flags]:
    """At least the default, and whether it is surely that. Each case must have a variable that moves freely."""
    template, boxes, whole = estimates.template, estimates.boxes, edge.comparison.difference * edge.side
    rooms = dict.fromkeys([whole, *(room for own in distances(edge, template) for room in _rooms(own, template))])
    size, reaches = estimates.width(whole), list(map(estimates.highest, rooms))
    terms: Sequence[Estimate] = [
        _term(lambda own: width_for_range(Affine(), (0, own)), size),
        *(_term(width_for_room, reach) for reach in reaches),
    ]
    least, most = np.minimum(np.min(terms, axis=0), limit)
    is_sure = (least == most) & (reaches[0][0] > 0) & ~boxes.is_infinite(size[1] * boxes.ends[-1])
    return np.where(np.isfinite(most), most, 1.0), is_sure
