"""A library's model as a MIM, in the user's own names. Each float stands for the decimal that it prints as."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from math import isinf, isnan

from cpfc.adapters import host_of
from cpfc.algebra.affine import Affine, fraction
from cpfc.algebra.model import Objective, fresh
from cpfc.errors import InputError
from cpfc.formats.draft import INFINITY, Column, Draft, Reading
from cpfc.language.syntax import Source
from cpfc.memory import collector_paused
from cpfc.stamping.hosted import decimal


def _exact(value: float) -> Fraction:
    if isnan(value):
        raise InputError("the model has a number that is not a number", fix="look for missing data")
    return (INFINITY if value > 0 else -INFINITY) if isinf(value) else fraction(decimal(float(value)))


def _distinct(wishes: Iterable[str]) -> list[str]:
    """Libraries let variables have no name, or the same one."""
    listed, names = list(wishes), dict[str, None]()
    taken = set(listed)
    for column, wish in enumerate(listed):
        name = wish if wish and wish not in names else fresh(f"{wish or 'column'}#{column}", taken)
        names[name] = None
        taken.add(name)
    return list(names)


@collector_paused()
def reading_of(model: object) -> Reading:
    host, draft = host_of(model, "audit"), Draft(Source("the model", ""))
    rows, (goal, constant, maximize) = list(host.listed_rows()), host.listed_objective()
    columns = host.listed_columns()
    names = _distinct(column.name for column in columns)
    for name, (_, low, high, whole, may_be_zero, exists) in zip(names, columns, strict=True):
        if exists:
            draft.columns[name] = Column(_exact(low), _exact(high), "integer" if whole else "real", may_be_zero)

    def terms(entries: Iterable[tuple[int, float]]) -> dict[str, Fraction]:
        found: dict[str, Fraction] = {}
        for column, value in entries:
            name = names[column]
            found[name] = found[name] + _exact(value) if name in found else _exact(value)
        return found

    for number, row in enumerate(rows, 1):
        least, most = (
            _exact(end) - (_exact(row.constant) if abs(end) < INFINITY else 0) for end in (row.low, row.high)
        )
        draft.between(row.name or f"r{number}", terms(row.terms), least, most, 0)
    return draft.finish(Objective(Affine.of(terms(goal), _exact(constant)), maximize))
