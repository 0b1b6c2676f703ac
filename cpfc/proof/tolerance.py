"""How far solver tolerances let a row be broken. The proofs are exact; solvers are not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from cpfc.algebra.affine import ZERO, Affine, Number, plain
from cpfc.algebra.model import Constraint, Model
from cpfc.algebra.numbers import round_up, show
from cpfc.errors import Note, Place
from cpfc.logic.bands import INTEGER_TOLERANCE, ROW_TOLERANCE, Band

LARGE_NUMBER = 10**15  # which solvers take for infinity
_WIDE_RANGE = 10**9  # and they take one over it for zero
_LARGE_LEAK = 1
_DUST = Fraction(1, 10**12)
HARMLESS = 50_000  # a row's coefficients together may be so many times its smallest, and need no closer look


class RowSizes(NamedTuple):
    """The numbers of a row without their signs. `switching` are the coefficients of its binaries."""

    name: str
    switching: list[Number]
    others: list[Number]
    constant: Number
    place: Place | None = None

    @staticmethod
    def of(constraint: Constraint, model: Model) -> RowSizes:
        sizes = RowSizes(constraint.name, [], [], _size(constraint.form.constant))
        for name, coefficient in constraint.form.terms:
            (sizes.switching if model.by_name[name].is_binary else sizes.others).append(_size(coefficient))
        return sizes

    @property
    def leak(self) -> Fraction:
        """By how much the other terms can exceed their limit, in units of the largest one's variable."""
        return _leak(sum(self.switching), max(self.others)) if self.others else ZERO

    @property
    def is_out_of_scale(self) -> bool:
        sizes = self.switching + self.others or [1]
        least, most = min(sizes), max(sizes)
        return max(most, self.constant) >= LARGE_NUMBER or _WIDE_RANGE * least <= max(most, 1)


def _size(number: Fraction) -> Number:
    return max(own := plain(number), -own)


@lru_cache(maxsize=4096)
def _leak(switching: Number, unit: Number) -> Fraction:
    return (ROW_TOLERANCE + INTEGER_TOLERANCE * switching) / unit


def row_notes(rows: Sequence[RowSizes]) -> Iterator[Note]:
    """On the row that leaks most, and on the first that is out of scale."""
    if (worst := max(rows, key=lambda row: row.leak, default=None)) and worst.leak >= _LARGE_LEAK:
        message = (
            f"a binary that is off by {show(INTEGER_TOLERANCE)} lets row {worst.name} be broken by about "
            f"{show(round_up(worst.leak, 2))}; tighten the bounds, or use indicator constraints"
        )
        yield Note("tolerance", message, worst.place)
    if row := next((row for row in rows if row.is_out_of_scale), None):
        message = f"row {row.name} has numbers that solvers cannot hold side by side; rescale the units"
        yield Note("scaling", message, row.place)


def bridged(band: Band, leak: Fraction) -> Note:
    """The band may be as narrow as it is to keep a branch, so a wider one is not always the cure."""
    message = f"solver tolerances (about {show(round_up(leak, 2))}) can bridge {band}"
    fix = "tighten the bounds, or raise --epsilon if no branch is that thin"
    return Note("tolerance", f"{message}; {fix}", band.comparison.place)


def _is_harmless(form: Affine) -> bool:
    """In floats, which is many times quicker."""
    try:
        constant, *sizes = [abs(c.numerator / c.denominator) for _, c in (("", form.constant), *form.terms)]
    except OverflowError:
        return False
    return min(sizes, default=1) * HARMLESS >= max(total := sum(sizes), 1) and total + constant < LARGE_NUMBER / 2


def tolerance_notes(model: Model, bands: Sequence[Band] = ()) -> list[Note]:
    rows = [RowSizes.of(own, model) for own in model.constraints if bands or not _is_harmless(own.form)]
    for band in bands:
        terms = [term for _, distance in band.distances for term in distance.terms]
        reals = [term for term in terms if term[0] not in model.integers]
        names = {name for name, _ in reals}
        # A rounding's own rows have its integer. Those of other thresholds on its argument cannot bridge its band.
        needed = {name for name, _ in terms} - names if band.comparison.open_side else names
        leaks = (
            row.leak
            for row, own in zip(rows, (constraint.form.names for constraint in model.constraints), strict=True)
            if not (needed.isdisjoint(own) or names.isdisjoint(own))
            and all(name in names or name in model.integers for name in own)
        )
        if (leak := max(abs(c) for _, c in reals) * max(leaks, default=ROW_TOLERANCE)) >= band.epsilon:
            return [bridged(band, leak), *row_notes(rows)]
    return list(row_notes(rows))


def _is_noisy(number: Fraction) -> bool:
    """Whether it is a short decimal but for the last digits of a float."""
    if number.denominator < 10**9 or abs(number) > LARGE_NUMBER:
        return False
    return abs(number) < _DUST or 0 < abs(number - Fraction(f"{float(number):.9g}")) < _DUST * abs(number) / 100


def noise_notes(model: Model) -> list[Note]:
    """Exactly, `n <= 2.9999999999999996` is `n <= 2`. To a solver it is `n <= 3`."""
    rows = ((f"row {own.name}", (own.rhs, *own.terms.values())) for own in model.constraints if _has_long_numbers(own))
    bounds = ((f"a bound of {own.name}", filter(None, own.interval)) for own in model.variables)
    for where, numbers in chain(rows, bounds) if model.integers else ():
        for number in filter(_is_noisy, numbers):
            message = f"{float(number)!r} in {where} is taken as it stands, while a solver rounds it"
            return [Note("float noise", f"{message}; round your data, or the fixed model may have another optimum")]
    return []


def _has_long_numbers(row: Constraint) -> bool:
    return row.form.constant.denominator > 10**8 or any(c.denominator > 10**8 for _, c in row.form.terms)
