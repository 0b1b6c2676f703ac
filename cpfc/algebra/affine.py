"""Affine forms with exact coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

Number = Fraction | int
Interval = tuple[Fraction | None, Fraction | None]  # None is infinite
ZERO = Fraction(0)
UNIT: Interval = (ZERO, Fraction(1))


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
        return Affine(((name, Fraction(1)),))

    @staticmethod
    def number(value: Number) -> Affine:
        return Affine((), Fraction(value))

    @staticmethod
    def sum(parts: Iterable[Affine]) -> Affine:
        terms: dict[str, Fraction] = {}
        constant = ZERO
        for part in parts:
            constant += part.constant
            for name, coefficient in part.terms:
                terms[name] = terms[name] + coefficient if name in terms else coefficient
        return Affine(tuple(sorted(item for item in terms.items() if item[1])), constant)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.terms)

    def __getitem__(self, name: str) -> Fraction:
        return next((c for n, c in self.terms if n == name), ZERO)

    def __add__(self, other: Affine | Number) -> Affine:
        if isinstance(other, Affine):
            return Affine.sum((self, other))
        return Affine(self.terms, self.constant + other)

    def __sub__(self, other: Affine | Number) -> Affine:
        return self + -other

    def __neg__(self) -> Affine:
        return Affine(tuple((n, -c) for n, c in self.terms), -self.constant)

    def __mul__(self, factor: Number) -> Affine:
        if not factor:
            return Affine()
        return Affine(tuple((n, c * factor) for n, c in self.terms), self.constant * factor)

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
        return self * (-1 / self[name]) + Affine.name(name)

    def interval(self, bounds: Mapping[str, Interval]) -> Interval:
        low: Fraction | None = self.constant
        high: Fraction | None = self.constant
        for name, coefficient in self.terms:
            least, most = bounds[name] if coefficient > 0 else bounds[name][::-1]
            low = None if low is None or least is None else low + coefficient * least
            high = None if high is None or most is None else high + coefficient * most
        return low, high
