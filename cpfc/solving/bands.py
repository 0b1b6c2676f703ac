"""Whether the bands stand in the way of an optimum.

The default width grows with the bounds. With `make` in [0, 1e6] it is 100, which forbids every lot that a demand of 40
calls for. With both values allowed on each threshold instead, no input is lost, and the bound holds for all of them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from math import inf

import numpy as np

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.linear import Flags
from cpfc.algebra.numbers import power_of_ten
from cpfc.errors import Place
from cpfc.language.cpf import Comparison, Cpf, Requirement, Site
from cpfc.language.evaluate import Valuation
from cpfc.language.propagation import allowed_spans
from cpfc.language.ranges import added, as_interval, declared_span, inward, meet, scaled, width_of
from cpfc.logic.widths import Widths, cases_of, edges_of
from cpfc.stamping.program import Program

_NOISE = Fraction(1, 10**4)  # a solver may leave a point this far from its threshold
COARSE = 100  # a band is coarse beside values that are less than so many times as large
_DIGITS = 4  # of a bound, beyond the size of its range


def _beyond(program: Program, valuation: Valuation) -> Iterator[tuple[Affine, Number, Fraction]]:
    """For each jump on whose open side the point lies: what is compared or rounded, the distance, and the width."""
    roundings = edges_of(program.cpf)
    for (comparison, side), width in program.edges.items():
        if width.loses and (distance := side * valuation.number(comparison.difference)) > 0:
            form = program.cpf.terms[roundings[comparison]].values[0] if comparison in roundings else None
            yield form or comparison.difference, distance, width.epsilon


def towards_open_sides(program: Program) -> tuple[Flags, Flags]:
    """The columns that lead onto the open side of some jump if they rise, and those that do if they fall."""
    index = {name: column for column, name in enumerate(program.names)}
    rises, falls = np.zeros((2, len(program.columns.lower)), bool)
    for comparison, side in program.edges:
        forms = (comparison.difference, *cases_of(program.cpf, comparison))
        for name, c in (term for form in forms for term in form.terms if term[0] in index):
            (rises if c * side > 0 else falls)[index[name]] = True
    return rises, falls


def _is_pressed(distance: Number, width: Fraction) -> bool:
    return distance <= min(_NOISE, width / COARSE)


def meets_a_coarse_band(program: Program, values: Mapping[str, Number]) -> bool:
    """Whether the point is in one, or at its far end. A solver's point is a sample of the sizes that matter."""
    valuation = Valuation(program.cpf, values)
    return any(
        all(abs(c * valuation.number(Affine.name(name))) < COARSE * width for name, c in form.terms)
        for form, distance, width in _beyond(program, valuation)
        if distance <= width * (1 + _NOISE) and not _is_pressed(distance, width)
    )


def dwarfs(program: Program, values: Mapping[str, Number]) -> bool:
    """Whether some band is coarse beside every value of the point, however far away that is."""
    widest = max((width.epsilon for width in program.edges.values() if width.loses), default=0)
    return (most := COARSE * widest) > 1 and all(-most < values[name] < most for name in program.cpf.variables)


def is_pressed(program: Program, values: Mapping[str, Number]) -> bool:
    """Whether the point is just past a strict threshold, so that there may be no optimum without a band."""
    return any(_is_pressed(d, width) for _, d, width in _beyond(program, Valuation(program.cpf, values)))


def is_within_a_band(program: Program, values: Mapping[str, Number]) -> bool:
    """Well within, and not just pressed against its threshold."""
    found = _beyond(program, Valuation(program.cpf, values))
    return any(distance < width and not _is_pressed(distance, width) for _, distance, width in found)


def within_reach(cpf: Cpf, value: Number) -> Cpf:
    """With the inputs' bounds cut to what an objective of about `value` or better allows. Wide M and bands shrink."""
    if not (goal := cpf.objective) or not goal.form.terms:
        return cpf
    worse = (goal.form - value) * (-1 if goal.maximize else 1) - _NOISE * (1 + abs(Fraction(value)))
    cutoff = Requirement(Comparison(worse, "<=", site := Site(Place(cpf.source.file))), site)
    spans, variables = allowed_spans(replace(cpf, requirements=(*cpf.requirements, cutoff))), dict(cpf.variables)
    for name in cpf.free:
        (low, high), size = spans[name], width_of(spans[name])
        step = power_of_ten(Fraction(size)) / 10**_DIGITS if 0 < size < inf else 1
        outward = inward(scaled(added((low, high), (-step, step)), 1 / Fraction(step)))
        low, high = as_interval(meet(scaled(outward, Fraction(step)), declared_span(variables[name])))
        variables[name] = replace(variables[name], lower=low, upper=high)
    return replace(cpf, variables=variables)


def has_needless_width(program: Program, narrower: Cpf) -> bool:
    """Whether the narrower bounds would do with a far narrower band."""
    if narrower.variables == program.cpf.variables:
        return False
    widths, losing = Widths(narrower), ((key, width) for key, width in program.edges.items() if width.loses)
    return any(COARSE * widths.of(*key).epsilon <= width.epsilon for key, width in losing)


def is_far_narrower(narrower: Cpf, program: Program) -> bool:
    sizes = ((width_of(declared_span(narrower.variables[n])), width_of(program.spans[n])) for n in narrower.free)
    return any(COARSE * new < old for new, old in sizes)
