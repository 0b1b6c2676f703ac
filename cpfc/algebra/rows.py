"""Inequalities in whole numbers: the form in which everything is decided and proved."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from fractions import Fraction
from math import gcd, lcm
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Interval, Number

Terms = tuple[tuple[str, int], ...]


class Point(NamedTuple):
    """Values over one denominator. A name that is left out is 0."""

    values: Mapping[str, int]
    den: int = 1

    @staticmethod
    def of(values: Mapping[str, Number]) -> Point:
        den = lcm(*(v.denominator for v in values.values()))
        return Point({n: v.numerator * (den // v.denominator) for n, v in values.items()}, den)

    def at(self, name: str) -> Fraction:
        return Fraction(self.values.get(name, 0), self.den)

    def including(self, whole: Mapping[str, int]) -> Point:
        return Point({**self.values, **{name: value * self.den for name, value in whole.items()}}, self.den)

    def on(self, names: Iterable[str]) -> dict[str, Fraction]:
        return {name: self.at(name) for name in names}


class Row(NamedTuple):
    """`terms <= num / den`, or `<` if strict. Terms are sorted and coprime, so equal rows look alike."""

    terms: Terms
    num: int
    den: int = 1
    strict: bool = False

    @staticmethod
    def whole(terms: Iterable[tuple[str, int]], bound: int, strict: bool = False) -> Row:
        kept = sorted(term for term in terms if term[1])
        den = gcd(*(c for _, c in kept)) or 1
        common = gcd(bound, den)
        return Row(tuple((n, c // den) for n, c in kept), bound // common, den // common, strict)

    @staticmethod
    def of(form: Affine, strict: bool = False) -> Row:
        """The row `form <= 0`."""
        scale = lcm(form.constant.denominator, *(c.denominator for _, c in form.terms))
        terms = ((n, c.numerator * (scale // c.denominator)) for n, c in form.terms)
        return Row.whole(terms, -form.constant.numerator * (scale // form.constant.denominator), strict)

    @staticmethod
    def at_most(terms: Terms, bound: Number) -> Row:
        """For terms that come from another row."""
        return Row(terms, bound.numerator, bound.denominator)

    @property
    def bound(self) -> Fraction:
        return Fraction(self.num, self.den)

    @property
    def form(self) -> Affine:
        return Affine(tuple((n, Fraction(c)) for n, c in self.terms), -self.bound)

    @property
    def names(self) -> frozenset[str]:
        return frozenset(n for n, _ in self.terms)

    def slack(self, point: Point) -> int:
        """A positive multiple of the room that is left at the point."""
        values, total = point.values, 0
        for name, coefficient in self.terms:
            total += coefficient * values.get(name, 0)
        return self.num * point.den - total * self.den

    def holds(self, point: Point) -> bool:
        return self.slack(point) >= self.strict

    def flipped(self) -> Row:
        """The other closed side of the same hyperplane."""
        return Row(tuple((n, -c) for n, c in self.terms), -self.num, self.den)

    def closed(self) -> Row:
        return Row(self.terms, self.num, self.den) if self.strict else self

    def opened(self) -> Row:
        return Row(self.terms, self.num, self.den, True)

    def negated(self, integers: Container[str] = ()) -> Row:
        other = self.flipped()
        return (other if self.strict else other.opened()).rounded(integers)

    def rounded(self, integers: Container[str]) -> Row:
        """On whole numbers alone, a row is never strict and has a whole bound."""
        if all(name in integers for name, _ in self.terms):
            return Row(self.terms, (self.num - self.strict) // self.den)
        return self

    def fix(self, point: Point) -> Row:
        """The row with the names that the point lists put in."""
        values, scale = point.values, self.den * point.den
        bound, kept = self.num * point.den, []
        for name, coefficient in self.terms:
            if name in values:
                bound -= coefficient * values[name] * self.den
            else:
                kept.append((name, coefficient * scale))
        return self if len(kept) == len(self.terms) else Row.whole(kept, bound, self.strict)

    def substitute(self, values: Mapping[str, Affine]) -> Row:
        if not any(name in values for name, _ in self.terms):
            return self
        return Row.of(self.form.substitute(values), self.strict)

    def implies(self, other: Row) -> bool:
        """For two rows with the same terms."""
        return (self.num * other.den, not self.strict) <= (other.num * self.den, not other.strict)


def equation(form: Affine) -> tuple[Row, Row]:
    row = Row.of(form)
    return row, row.flipped()


def bound_rows(name: str, interval: Interval) -> tuple[Row, ...]:
    low, high = interval
    below = () if low is None else (Row.at_most(((name, -1),), -low),)
    return below if high is None else (*below, Row.at_most(((name, 1),), high))


def intervals_in(rows: Iterable[Row]) -> dict[str, Interval]:
    """The bounds that the rows with one term give their names."""
    ends = {row.terms[0]: row.bound for row in tightest(row for row in rows if len(row.terms) == 1)}
    return {name: (-ends[name, -1] if (name, -1) in ends else None, ends.get((name, 1))) for name, _ in ends}


def tightest(rows: Iterable[Row]) -> list[Row]:
    """The same set of points, with one row for each direction and none that is plainly true."""
    best: dict[Terms, Row] = {}
    for row in rows:
        if row.terms or row.num < row.strict:
            known = best.get(row.terms)
            if known is None or not known.implies(row):
                best[row.terms] = row
    return list(best.values())
