"""Instances in a user's model, in exact numbers. Each is the rule with its own bounds, and gets that spec's bands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache, partial

import numpy as np

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.linear import Columns, Floats, Linear
from cpfc.errors import FindingError
from cpfc.language.operators.base import End, Span
from cpfc.language.ranges import as_interval, common_step, declared_span, meet, span_of
from cpfc.logic.checks import check
from cpfc.logic.swallowing import look_closer
from cpfc.logic.theory import Theory, theory_of
from cpfc.logic.widths import Widths
from cpfc.stamping.rows import InstanceError
from cpfc.stamping.stamp import Stamped, stamp_exactly
from cpfc.stamping.template import Template

_ENTANGLED = 100  # distinct instances of a rule with several stages that are always searched for swallowed branches
_PADDED = 8  # terms of an expression, beyond which equal instances are not looked for


@lru_cache(maxsize=2**16)
def _decimal(value: float) -> End:
    return value if np.isinf(value) else plain(Fraction(repr(value)))


def _fingerprints(linear: Linear, host: Columns) -> Floats:
    """A row of numbers for each expression, equal where they have the same coefficients and bounds."""
    places = np.arange(len(linear.columns)) - linear.starts[linear.owners]
    if places.max(initial=0) >= _PADDED:
        return np.arange(len(linear), dtype=np.float64)[:, None]
    table = np.zeros((len(linear), places.max(initial=0) + 1, 4))
    own = (linear.coefficients, *(numbers[linear.columns] for numbers in (host.lower, host.upper, host.integer)))
    table[linear.owners, places] = np.transpose(own)
    return np.column_stack([linear.constants, table.reshape(len(linear), -1)])


class ExactInstances:
    def __init__(
        self, template: Template, slots: Mapping[str, Linear], owned: Mapping[str, Span], host: Columns, count: int
    ) -> None:
        self._template, self._owned, self._first, self._kinds = template, owned, np.zeros(1, int), np.zeros(count, int)
        if count > 1 and slots:
            table = np.ascontiguousarray(np.hstack([_fingerprints(linear, host) for linear in slots.values()]))
            keys = table.view(np.dtype((np.void, table.shape[1] * table.itemsize))).ravel()
            _, self._first, self._kinds = np.unique(keys, return_index=True, return_inverse=True)
        self._spans = [dict(owned) for _ in self._first]
        self._grains: list[dict[str, Number]] = [{} for _ in self._first]
        for name, linear in slots.items():
            self._read(name, linear.take(self._first), host)

    def _read(self, name: str, linear: Linear, host: Columns) -> None:
        numbers = (linear.coefficients, host.lower[linear.columns], host.upper[linear.columns], linear.constants)
        coefficients, lower, upper, constants = (list(map(_decimal, own.tolist())) for own in numbers)
        ends, integer = dict(enumerate(zip(lower, upper, strict=True))), host.integer[linear.columns].tolist()
        declared, starts = declared_span(self._template.cpf.variables[name]), linear.starts.tolist()
        for kind, constant in enumerate(constants):
            own = range(starts[kind], starts[kind + 1])
            if len(own) == 1 and coefficients[own[0]] == 1 and not constant:
                span = ends[own[0]]
            else:
                form = Affine(tuple((str(i), Fraction(coefficients[i])) for i in own), Fraction(constant))
                span = span_of(form, {str(i): ends[i] for i in own})
            self._spans[kind][name] = meet(span, declared)
            if own and all(integer[i] for i in own):
                self._grains[kind][name] = common_step([constant, *(coefficients[i] for i in own)])

    def _theory(self, kind: int) -> Theory:
        cpf, ends = self._template.cpf, {name: as_interval(span) for name, span in self._spans[kind].items()}
        variables = {n: replace(v, lower=ends[n][0], upper=ends[n][1]) for n, v in cpf.variables.items()}
        return theory_of(replace(cpf, variables=variables))

    def _finding(self, kind: int) -> FindingError | None:
        """The exact check for gaps and conflicts, on an instance that its box alone could not clear."""
        try:
            check(self._theory(kind), self._template.cpf.rules)
        except FindingError as error:
            return error
        return None

    def stamp(self, closed: bool, epsilon: Fraction | None) -> Stamped:
        try:
            return self._stamped(closed, epsilon).spread(self._kinds)
        except InstanceError as error:
            error.finding = error.finding or self._finding(error.instance)
            error.instance = int(self._first[error.instance])
            raise

    def _stamped(self, closed: bool, epsilon: Fraction | None) -> Stamped:
        template = self._template
        boxes = [tuple([spans[name] for name in template.names]) for spans in self._spans]
        widths = cache(lambda kind: Widths(template.cpf, epsilon, self._spans[kind], self._grains[kind]))
        run = partial(stamp_exactly, template, boxes, self._owned, lambda kind, *edge: widths(kind).of(*edge), closed)
        found = run()
        for kind in sorted(np.flatnonzero(found.suspects).tolist(), key=self._first.__getitem__):
            if finding := self._finding(kind):
                raise InstanceError(kind, finding=finding)
        losing = np.flatnonzero(found.epsilon.astype(bool)).tolist()
        doubtful = {kind for kind in losing if found.cramped[kind] and not epsilon}
        doubtful.update(losing[:_ENTANGLED] if len(template.stages) > 1 else ())
        changed = [look_closer(self._theory(kind), widths(kind)) for kind in sorted(doubtful)]
        return run() if any(changed) else found
