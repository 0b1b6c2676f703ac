"""Instances in a user's model, in exact numbers. Each is the rule with its own bounds, and gets that spec's bands."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from itertools import pairwise
from math import isinf
from typing import NamedTuple

import numpy as np

from cpfc.algebra.affine import Number, fraction, plain
from cpfc.algebra.linear import Columns, Floats, Ints, Linear
from cpfc.errors import FindingError
from cpfc.language.cpf import Cpf
from cpfc.language.operators.base import End, Span
from cpfc.language.ranges import added, as_interval, common_step, declared_span, meet, scaled
from cpfc.logic.bands import Key
from cpfc.logic.checks import check
from cpfc.logic.theory import theory_of
from cpfc.logic.widths import Widths
from cpfc.stamping.rows import InstanceError
from cpfc.stamping.stamp import Stamped, stamp_exactly
from cpfc.stamping.template import Template

_PADDED = 8  # terms of an expression, beyond which equal instances are not looked for


@lru_cache(maxsize=2**12)
def decimal(value: float) -> End:
    """The number that a host's float stands for."""
    if value % 1 == 0 and abs(value) < 2**53:
        return int(value)
    return value if isinf(value) else plain(Fraction(*Decimal(repr(value)).as_integer_ratio()))


class Outline(NamedTuple):
    """All that stamping needs of a linear expression. `domains` has the bounds of each variable, and if it is whole."""

    coefficients: tuple[float, ...]
    constant: float
    domains: tuple[tuple[float, float, bool], ...]

    @staticmethod
    def listed(linear: Linear, host: Columns) -> list[Outline]:
        lower, upper, whole = (own[linear.columns].tolist() for own in (host.lower, host.upper, host.integer))
        coefficients, domains = tuple(linear.coefficients.tolist()), tuple(zip(lower, upper, whole, strict=True))
        parts = zip(pairwise(linear.starts.tolist()), linear.constants.tolist(), strict=True)
        return [Outline(coefficients[start:end], constant, domains[start:end]) for (start, end), constant in parts]

    def span(self) -> Span:
        if self.coefficients == (1,) and not self.constant:
            return decimal(self.domains[0][0]), decimal(self.domains[0][1])
        total = (decimal(self.constant),) * 2
        for coefficient, (low, high, _) in zip(self.coefficients, self.domains, strict=True):
            total = added(total, scaled((decimal(low), decimal(high)), fraction(decimal(coefficient))))
        return total

    def grain(self) -> Number | None:
        """The step in which it moves, if its variables are integers."""
        if self.domains and self.domains[0][2] and all(domain[2] for domain in self.domains):
            return common_step(map(decimal, (self.constant, *self.coefficients)))
        return None

    def leaps(self, are_shared: Sequence[bool]) -> list[bool]:
        """For each term, whether it is an integer that leaves gaps in the range: no real term fills its steps in.

        One that another expression shares does not, since it may cancel.
        """
        terms = list(zip(self.coefficients, self.domains, strict=True))
        if all(whole for _, (_, _, whole) in terms):
            return [any(abs(c) != 1 for c in self.coefficients) or self.constant % 1 != 0] * len(terms)
        own = (term for term, is_shared in zip(terms, are_shared, strict=True) if not is_shared)
        reals = [abs(c) * (high - low) for c, (low, high, whole) in own if not whole]
        return [whole and abs(c) > sum(reals) for c, (_, _, whole) in terms]

    def kind(self) -> tuple[bool, bool, bool] | None:
        """Whether it is a number, whole, and 0 or 1. None if a variable's bounds cross."""
        whole = self.constant % 1 == 0
        for coefficient, (low, high, integer) in zip(self.coefficients, self.domains, strict=True):
            if low > high:
                return None
            whole = whole and integer and coefficient % 1 == 0
        is_flag = whole and bool(self.domains) and meet(span := self.span(), (0, 1)) == span
        return not self.domains, whole, is_flag


Instances = Sequence[Mapping[str, Outline]]


def _fingerprints(linear: Linear, host: Columns) -> Floats:
    """A row of numbers for each expression, equal where they have the same coefficients and bounds."""
    places = np.arange(len(linear.columns)) - linear.starts[linear.owners]
    if places.max(initial=0) >= _PADDED:
        return np.arange(len(linear), dtype=np.float64)[:, None]
    table = np.zeros((len(linear), places.max(initial=0) + 1, 4))
    own = (linear.coefficients, *(numbers[linear.columns] for numbers in (host.lower, host.upper, host.integer)))
    table[linear.owners, places] = np.transpose(own)
    return np.column_stack([linear.constants, table.reshape(len(linear), -1)])


def kinds_of(slots: Collection[Linear], host: Columns, count: int) -> tuple[Ints, Ints]:
    """The position of the first instance of each kind, and for every instance the number of its kind."""
    if count == 1 or not slots:
        return np.zeros(1, np.int64), np.zeros(count, np.int64)
    table = np.ascontiguousarray(np.hstack([_fingerprints(linear, host) for linear in slots]))
    keys = table.view(np.dtype((np.void, table.shape[1] * table.itemsize))).ravel()
    _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[kinds]


def instances_at(slots: Mapping[str, Linear], host: Columns, positions: Ints) -> Instances:
    outlines = {name: Outline.listed(linear.take(positions), host) for name, linear in slots.items()}
    return [{name: own[kind] for name, own in outlines.items()} for kind in range(len(positions))]


class ExactInstances:
    def __init__(self, template: Template, instances: Instances, owned: Mapping[str, Span]) -> None:
        self._template, self._owned, variables = template, owned, template.cpf.variables
        declared = {name: declared_span(variables[name]) for name in instances[0]}
        self._spans = [{**owned, **{n: meet(own[n].span(), declared[n]) for n in own}} for own in instances]
        self._grains = [{n: grain for n in own if (grain := own[n].grain()) is not None} for own in instances]

    def _cpf(self, kind: int) -> Cpf:
        cpf, ends = self._template.cpf, {name: as_interval(span) for name, span in self._spans[kind].items()}
        variables = {n: replace(v, lower=ends[n][0], upper=ends[n][1]) for n, v in cpf.variables.items()}
        return replace(cpf, variables=variables)

    def _finding(self, kind: int) -> FindingError | None:
        """The exact check for gaps and conflicts, on an instance that its box alone could not clear."""
        try:
            check(theory_of(self._cpf(kind)), self._template.cpf.rules)
        except FindingError as error:
            return error
        return None

    def stamp(self, closed: bool, epsilon: Fraction | None, limits: Sequence[Mapping[Key, Fraction]] = ()) -> Stamped:
        """`limits` has the bands that a search has narrowed, for each instance."""
        template = self._template

        @cache
        def widths(kind: int) -> Widths:
            own = Widths(template.cpf, epsilon, self._spans[kind], self._grains[kind])
            own.narrow(limits[kind] if limits else {})
            return own

        boxes = [tuple([spans[name] for name in template.names]) for spans in self._spans]
        try:
            found = stamp_exactly(template, boxes, self._owned, lambda kind, *edge: widths(kind).of(*edge), closed)
        except InstanceError as error:
            error.finding = self._finding(error.instance)
            raise
        for kind in np.flatnonzero(found.suspects).tolist():
            if finding := self._finding(kind):
                raise InstanceError(kind, finding=finding)
        return found
