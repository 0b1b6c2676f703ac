"""Exact numbers to and from text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Rational, Real
from typing import TypeVar

from cpfc.errors import InputError, Place

_Exact = TypeVar("_Exact", bound=Fraction | int)
MAX_DIGITS = 400
_TOO_BIG = 10**MAX_DIGITS
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")


def parse_number(text: str, place: Place | None = None) -> Fraction:
    """Read `3`, `0.1`, `1e-3` or `-2/5` exactly."""
    if text.isascii() and text.isdigit() and len(text) <= MAX_DIGITS:  # most of a long table
        return Fraction(int(text))
    top, slash, bottom = text.strip().replace("−", "-").partition("/")
    values = []
    for part in (top, bottom) if slash else (top, "1"):
        match = _DECIMAL.fullmatch(part.strip())
        if not match:
            raise InputError(f"'{text[:40]}' is not a number", place, "write it like 3, 0.25, 1e-3 or 2/5")
        if len(part) > 2 * MAX_DIGITS or abs(int(match[1] or 0)) > MAX_DIGITS:
            raise _too_big(place)
        values.append(Fraction(part))
    if not values[1]:
        raise InputError(f"'{text[:40]}' divides by zero", place, "use a denominator other than 0")
    return within_limit(values[0] / values[1], place)


def within_limit(value: _Exact, place: Place | None) -> _Exact:
    if abs(value.numerator) > _TOO_BIG or value.denominator > _TOO_BIG:
        raise _too_big(place)
    return value


def _too_big(place: Place | None) -> InputError:
    return InputError(f"a number needs more than the limit of {MAX_DIGITS} digits", place, "rescale it")


def exact(value: object, what: str) -> Fraction:
    """A caller's number. A float stands for the decimal that it prints as."""
    if isinstance(value, Rational):
        return within_limit(Fraction(int(value.numerator), int(value.denominator)), None)
    if isinstance(value, str | Decimal | Real):
        try:
            return parse_number(str(value))
        except InputError as error:
            raise InputError(f"{what}: {error.cause}", fix=error.fix) from None
    if type(value).__name__ in ("bool", "bool_"):  # NumPy's is no number
        return Fraction(bool(value))
    raise InputError(
        f"{what} must be a number, not {'empty' if value is None else type(value).__name__}", fix="give one"
    )


def odd_part(denominator: int) -> int:
    """What keeps a fraction from being a finite decimal."""
    for prime in (2, 5):
        while denominator % prime == 0:
            denominator //= prime
    return denominator


def is_decimal(value: Fraction | int) -> bool:
    return odd_part(value.denominator) == 1


def show(value: Fraction | int) -> str:
    """A decimal if that is exact, else a fraction."""
    if value.denominator == 1 or not is_decimal(value):
        return str(value)
    places = value.denominator.bit_length()
    digits = str(abs(value.numerator) * 10**places // value.denominator).zfill(places + 1)
    return f"{'-' if value < 0 else ''}{digits[:-places]}.{digits[-places:].rstrip('0')}"


def short(value: Fraction | int) -> str:
    """For a message: a long number is rounded."""
    text = show(value)
    return text if len(text) <= 16 else f"{Decimal(value.numerator) / value.denominator:.15g}"


def magnitude(value: Fraction | int) -> int:
    """The exponent of a power of ten near the value."""
    return (value.numerator.bit_length() - value.denominator.bit_length()) * 30103 // 100000


def show_point(point: Mapping[str, Fraction], names: Sequence[str] | None = None) -> str:
    """Of these names only, if they are given."""
    shown = [f"{name} = {show(point[name])}" for name in (point if names is None else names)]
    return ", ".join(shown) + f", and {len(point) - len(shown):,} more" * (len(shown) < len(point))


def power_of_ten(value: Fraction) -> Fraction:
    """The smallest power of ten that is at least `value`, which is positive."""
    power = Fraction(10) ** (len(str(value.numerator)) - len(str(value.denominator)) - 1)
    while power < value:
        power *= 10
    return power


def round_up(value: Fraction, digits: int) -> Fraction:
    """The next number with `digits` significant digits."""
    if not value:
        return value
    unit = power_of_ten(abs(value)) / Fraction(10) ** digits
    return math.ceil(value / unit) * unit


def unrounded(value: Fraction) -> Fraction:
    """The simple fraction that a decimal of six or more digits is a rounding of, or else the value itself."""
    if value.denominator == 1 or not is_decimal(value):
        return value
    whole, _, decimals = show(abs(value)).partition(".")
    if len((whole + decimals).lstrip("0")) < 6:
        return value
    error = max(Fraction(1, 2 * 10 ** len(decimals)), abs(value) / 2**50)
    # Some fraction is near every number. One with a denominator this small is no accident.
    simple = value.limit_denominator(max(1, math.isqrt(int(1 / error) // 20)))
    return simple if abs(simple - value) <= error else value


def decimal_scale(values: Iterable[Fraction]) -> Fraction:
    """A modest factor that makes all the values finite decimals."""
    odd = odd_part(math.lcm(*(value.denominator for value in values)))
    return Fraction(odd, 1 if odd < 1000 else 10 ** (len(str(odd)) - 1))
