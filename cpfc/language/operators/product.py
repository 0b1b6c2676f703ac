"""Products. One with a 0-1 factor is an `if`, and a bounded integer is a sum of 0-1 digits:

n = low + d0 + 2 * d1 + 4 * d2        n * x = low * x + (if d0 then x else 0) + 2 * (if d1 then x else 0) + ...

A choice among constants takes the other factor into its branches:

(if c then 2.5 else 4) * x = if c then 2.5 * x else 4 * x        price[k] * x = [price[0] * x, price[1] * x, ...][k]
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import gcd, inf, lcm
from typing import TYPE_CHECKING

from cpfc.algebra.affine import Affine
from cpfc.language.cpf import Site, names_of, reach
from cpfc.language.operators.base import Span
from cpfc.language.operators.choice import IF
from cpfc.language.operators.rounding import Step

if TYPE_CHECKING:
    from cpfc.language.builder import Builder

MAX_DIGITS = 30
_FEW_ENTRIES = 16  # of a list of whole numbers; with more, the digits of the entry give fewer rows


class _Digit(Step):
    """The floor of what is known to lie in [0, 2)."""

    def span(self, spans: Sequence[Span]) -> Span:
        return 0, 1


_DIGIT = _Digit("digit", True)


def digits(builder: Builder, value: Affine, top: int, site: Site) -> list[Affine]:
    """Of a whole number from 0 to `top`, the lowest first."""
    found: list[Affine] = []
    if top == 1:
        return [value]
    for place in reversed(range(top.bit_length())):
        words = site.reworded(f"binary digit {place} in {{}}")
        found.append(builder.term(_DIGIT, [value * Fraction(1, 2**place)], words, apart=True))
        value -= found[-1] * 2**place
    return found[::-1]


def halved(builder: Builder, position: Affine, values: Sequence[Affine], site: Site) -> Affine:
    """The value at a position that counts from 0. Each of its digits rules out half of what is left."""
    for digit in digits(builder, position, len(values) - 1, site):
        test, words = [builder.is_one(digit, site)], site.reworded("part of {}" if len(values) > 2 else "{}")
        values = [builder.term(IF, values[n : n + 2][::-1], words, test, True) for n in range(0, len(values), 2)]
    return values[0]


def switched(builder: Builder, flag: Affine, value: Affine, site: Site, apart: bool = False) -> Affine:
    return builder.term(IF, [value, Affine()], site, [builder.is_one(flag, site)], apart)


def multiply(builder: Builder, left: Affine, right: Affine, site: Site) -> Affine | None:
    """None if the product is not piecewise linear, or has too many pieces."""
    pairs = sorted([(left, right), (right, left)], key=lambda pair: len(pair[0].terms))
    for factor, other in pairs:
        if all(builder.is_zero_one(Affine.name(name)) for name in factor.names):
            parts = [(c, switched(builder, Affine.name(name), other, site)) for name, c in factor.terms]
            return Affine.combination([(factor.constant, other), *parts])
    for factor, other in pairs:
        if builder.is_zero_one(factor):
            return switched(builder, factor, other, site)
    for factor, other in pairs:
        if (product := _into_branches(builder, factor, other, site)) is not None:
            return product
    factor, other = min(pairs, key=lambda pair: _steps(builder, pair[0])[1])
    step, top = _steps(builder, factor)
    if top >= 2**MAX_DIGITS:
        return _term_by_term(builder, *pairs[1], site)
    low = builder.span(factor)[0]
    bits = enumerate(digits(builder, (factor - low) * (1 / step), int(top), site))
    terms = ((step * 2**n, switched(builder, d, other, site.reworded(f"part {n} of {{}}"), True)) for n, d in bits)
    return Affine.combination([(low, other), *terms])


def _term_by_term(builder: Builder, factor: Affine, other: Affine, site: Site) -> Affine | None:
    """For a sum of factors of different kinds, such as a listed price and a surcharge times a binary."""
    if len(factor.terms) < 2:
        return None
    parts = [(factor.constant, other)]
    for name, coefficient in factor.terms:
        if (product := multiply(builder, Affine.name(name), other, site)) is None:
            return None
        parts.append((coefficient, product))
    return Affine.combination(parts)


def _into_branches(builder: Builder, factor: Affine, other: Affine, site: Site) -> Affine | None:
    """None unless the factor is made of constants, `if`s and entries of constant lists alone."""
    terms, products = builder.terms, dict[str, Affine]()

    def is_entry(name: str) -> bool:
        is_short = name in builder.entries and len(builder.entries[name][1]) <= _FEW_ENTRIES
        return is_short or (name in builder.entries and not builder.is_whole(Affine.name(name)))

    def times(form: Affine) -> Affine:
        return Affine.combination([(form.constant, other), *((c, products[name]) for name, c in form.terms)])

    names = reach(factor.names, terms, inner=lambda name: () if is_entry(name) else names_of(terms[name].values))
    if not all(is_entry(name) or (name in terms and terms[name].operator is IF) for name in names):
        return None
    for name in names:
        if is_entry(name):
            position, entries = builder.entries[name]
            products[name] = halved(builder, position, list(map(times, entries)), site)
        else:
            values = list(map(times, terms[name].values))  # equal ones keep the guard of an index
            products[name] = builder.term(IF, values, site, terms[name].conditions, may_fold=False)
    return times(factor)


def _steps(builder: Builder, factor: Affine) -> tuple[Fraction, Fraction | float]:
    """The step in which a form moves, and how many of them its range is; infinitely many if it is real."""
    tops, bottoms = zip(*(c.as_integer_ratio() for _, c in factor.terms), strict=True)
    step, (low, high) = Fraction(gcd(*tops), lcm(*bottoms)), builder.span(factor)
    is_counted = builder.is_whole(Affine(factor.terms) * (1 / step)) and -inf < low and high < inf
    return step, (high - low) / step if is_counted else inf
