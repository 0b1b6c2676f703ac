"""Affine forms with exact coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

Number = Fraction | int
Interval = tuple[Fraction | None, Fraction | None]  # None is infinite
# Large models are mostly these three. Code that spots them by identity skips slow arithmetic on fractions.
ZERO, ONE, MINUS_ONE = Fraction(0), Fraction(1), Fraction(-1)
UNIT: Interval = (ZERO, ONE)


def plain(number: Number) -> Number:
    """An `int` where possible, which is many times quicker. Never divide two of them with `/`."""
    return number.numerator if number.denominator == 1 else number


@lru_cache(maxsize=4096)
def _whole(number: int) -> Fraction:
    return {0: ZERO, 1: ONE, -1: MINUS_ONE}.get(number) or (Fraction(number) if number else ZERO)


def fraction(number: Number) -> Fraction:
    return _whole(number) if isinstance(number, int) else number


def _product(factor: Fraction, other: Fraction) -> Fraction:
    if other is ONE:
        return factor
    if factor is MINUS_ONE:
        return ONE if other is MINUS_ONE else -other
    return factor * other


@dataclass(frozen=True, slots=True)
class Affine:
    """`sum(coefficient * name) + constant`, with the names sorted and no zero coefficient."""

    terms: tuple[tuple[str, Fraction], ...] = ()
    constant: Fraction = ZERO

    @staticmethod
    def of(terms: Mapping[str, Number], constant: Number = 0) -> Affine:
        return Affine(tuple(sorted((n, Fraction(c)) for n, c in terms.items() if c)), Fraction(constant))

    @staticmethod
    def name(name: str) -> Affine:
        return Affine(((name, ONE),))

    @staticmethod
    def number(value: Number) -> Affine:
        return Affine((), fraction(value))

    @staticmethod
    def sum(parts: Iterable[Affine]) -> Affine:
        return Affine.combination((1, part) for part in parts)

    @staticmethod
    def combination(parts: Iterable[tuple[Number, Affine | Number]]) -> Affine:
        """The sum of the values, each times its factor."""
        terms: dict[str, Fraction] = {}
        constant: Number = 0
        for factor, value in parts:
            if isinstance(value, Affine):
                scale = ONE if type(factor) is int and factor == 1 else fraction(factor)
                for name, coefficient in value.terms if factor else ():
                    if scale is not ONE:
                        coefficient = _product(scale, coefficient)
                    if name not in terms or (coefficient := coefficient + terms.pop(name)):
                        terms[name] = coefficient
                if value.constant is ZERO:
                    continue
                value = plain(value.constant)
            if value:
                constant = constant + factor * value if constant else factor * value
        return Affine(tuple(sorted(terms.items())), fraction(constant) if constant else ZERO)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple([name for name, _ in self.terms])

    def __getitem__(self, name: str) -> Fraction:
        return next((c for n, c in self.terms if n == name), ZERO)

    def __add__(self, other: Affine | Number) -> Affine:
        if isinstance(other, Affine):
            return Affine.combination(((1, self), (1, other)))
        return Affine(self.terms, self.constant + other)

    def __sub__(self, other: Affine | Number) -> Affine:
        return Affine.combination(((1, self), (-1, other)))

    def __neg__(self) -> Affine:
        terms = tuple([(name, _product(MINUS_ONE, c)) for name, c in self.terms])
        return Affine(terms, ZERO if self.constant is ZERO else -self.constant)

    def __mul__(self, factor: Number) -> Affine:
        if not factor:
            return Affine()
        return (
            self
            if factor == 1
            else -self
            if factor == -1
            else Affine(tuple([(n, c * factor) for n, c in self.terms]), self.constant * factor)
        )

    def value(self, point: Mapping[str, Fraction]) -> Fraction:
        return sum((c * point[n] for n, c in self.terms), self.constant)

    def substitute(self, values: Mapping[str, Affine]) -> Affine:
        replaced = [values[n] * c for n, c in self.terms if n in values]
        if not replaced:
            return self
        kept = Affine(tuple(term for term in self.terms if term[0] not in values), self.constant)
        return Affine.sum([kept, *replaced])

    def solve_for(self, name: str) -> Affine:
        """The value of `name` where this form is zero."""
        return Affine.combination(((plain(-1 / self[name]), self), (1, Affine.name(name))))


def with_solved(values: Mapping[str, Affine], more: Mapping[str, Affine]) -> dict[str, Affine]:
    """The values of some names, once more names have been solved for."""
    return {**{name: value.substitute(more) for name, value in values.items()}, **more}
