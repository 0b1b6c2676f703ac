"""Expressions that share a variable of the user's model.

With `after = before + u`, the two ranges say nothing of `after - before`, and a band may swallow a branch. So some
of these instances are searched with their expressions written out, and all of the call get the narrowest bands found.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import compress

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.linear import Columns, Ints, Linear
from cpfc.algebra.model import Variable
from cpfc.errors import Place
from cpfc.language.cpf import Comparison, Requirement, Site
from cpfc.language.operators.base import Span
from cpfc.language.ranges import as_interval
from cpfc.logic.bands import bands_of
from cpfc.logic.swallowing import narrow_within
from cpfc.logic.theory import theory_of
from cpfc.logic.widths import Limits, comparisons_of
from cpfc.stamping.hosted import ExactInstances, Outline, decimal, instances_at, kinds_of
from cpfc.stamping.template import Template

_SAMPLES = 24
Shared = tuple[int | None, ...]  # for each term of an expression, the number of its variable if another has it too


@lru_cache(maxsize=1024)
def deciding_names(template: Template) -> tuple[str, ...]:
    """Those that the comparisons depend on, if the rule can jump."""
    cpf = template.cpf
    names = [name for comparison in comparisons_of(cpf) for name in comparison.names] if template.edges else []
    found = set(names)
    for name in reversed(cpf.order):
        found |= cpf.sources(name) if name in found else set()
    return tuple(name for name in template.names if name in found)


def _tied(slots: Sequence[Linear], width: int) -> Ints:
    """The instances in which two of the expressions have a column in common."""
    keys = np.sort(np.concatenate([linear.owners * width + linear.columns for linear in slots]))
    return np.unique(keys[1:][keys[1:] == keys[:-1]] // width)


def limits_of(template: Template, slots: Mapping[str, Linear], host: Columns, owned: Mapping[str, Span]) -> Limits:
    deciding = [slots[name] for name in deciding_names(template) if name in slots and len(slots[name].columns)]
    if len(deciding) < 2 or not len(tied := _tied(deciding, len(host.lower))):
        return {}
    first = tied[kinds_of({name: linear.take(tied) for name, linear in slots.items()}, host, len(tied))[0]]
    samples, limits = first[np.unique(np.linspace(0, len(first) - 1, _SAMPLES).astype(int))], Limits()
    for at, instance in zip(samples.tolist(), instances_at(slots, host, samples), strict=True):
        columns = [linear.take(np.array([at])).columns.tolist() for linear in slots.values()]
        uses = Counter(column for own in columns for column in own)
        numbers = {column: number for number, column in enumerate(uses) if uses[column] > 1}
        shared = tuple(tuple(map(numbers.get, own)) for own in columns)
        for key, most in _searched(template, tuple(instance.items()), shared, tuple(owned.items())).items():
            limits[key] = min(most, limits.get(key, most))
    return limits


def _parts(name: str, outline: Outline, shared: Shared) -> Iterator[tuple[Variable, float]]:
    """The shared variables of an expression, and one for all the rest of it, each with its coefficient."""
    for number, coefficient, (low, high, whole) in zip(shared, outline.coefficients, outline.domains, strict=True):
        if number is not None:
            ends = as_interval((decimal(low), decimal(high)))
            yield Variable(f"@{number}", "input", "integer" if whole else "real", *ends), coefficient
    alone = [number is None for number in shared]
    rest = Outline(
        tuple(compress(outline.coefficients, alone)), outline.constant, tuple(compress(outline.domains, alone))
    )
    yield Variable(f"@{name}", "input", "real", *as_interval(rest.span())), 1


@lru_cache(maxsize=512)
def _searched(
    template: Template,
    instance: tuple[tuple[str, Outline], ...],
    shared: tuple[Shared, ...],
    owned: tuple[tuple[str, Span], ...],
) -> Limits:
    exactly = ExactInstances(template, [dict(instance)], dict(owned))
    cpf, widths, site = exactly.cpf(0), exactly.widths(0, None), Site(Place(template.cpf.source.file))
    variables, ties = dict(cpf.variables), []
    for (name, outline), own in zip(instance, shared, strict=True):
        if any(number is not None for number in own):
            parts = list(_parts(name, outline, own))
            variables |= {variable.name: variable for variable, _ in parts}
            difference = Affine.of({name: -1, **{variable.name: decimal(c) for variable, c in parts}})
            ties.append(Requirement(Comparison(difference, "=", site), site))
    theory = theory_of(replace(cpf, variables=variables, requirements=(*cpf.requirements, *ties)))
    edges = {(edge.comparison, edge.side) for edge in template.edges}
    narrow_within(theory, [band for band in bands_of(theory) if band.key in edges], widths)
    return widths.limits
