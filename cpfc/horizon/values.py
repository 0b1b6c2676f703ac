"""What an expression of a whole model comes to, once its indices are known.

These are built for speed: a model has hundreds of thousands of them. Whole numbers stay `int`.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

from cpfc.errors import Place

Number: TypeAlias = int | Fraction


class Form:
    """A linear form in columns and in terms. It is never changed once built."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[int | Term, Number], constant: Number = 0) -> None:
        self.terms, self.constant = terms, constant


class Test:
    """A comparison of one form with zero, or `and`, `or` or `not` of other tests."""

    __slots__ = ("form", "operator", "parts", "size")

    def __init__(self, operator: str, parts: tuple[Test, ...] = (), form: Form | None = None) -> None:
        self.operator, self.parts, self.form = operator, parts, form
        self.size: int = 1 + sum(part.size for part in parts)


class Term:
    """A `min`, `max`, `mid` or `if`. `size` counts it and the terms within it."""

    __slots__ = ("column", "function", "is_flag", "place", "size", "tests", "values")

    def __init__(
        self, function: str, values: list[Form], tests: list[Test], place: Place, is_flag: bool = False
    ) -> None:
        self.function, self.values, self.tests, self.place, self.is_flag = function, values, tests, place, is_flag
        self.column: int | None = None  # once it has a variable of its own
        self.size: int = 1
        for form in [*values, *(form for test in tests for form in forms_in(test))] if tests else values:
            for key in form.terms:
                if not isinstance(key, int):
                    self.size += key.size


Value: TypeAlias = Number | Form | Test


def forms_in(test: Test) -> list[Form]:
    return [test.form] if test.form else [form for part in test.parts for form in forms_in(part)]


def plain(number: Number) -> Number:
    return number.numerator if number.denominator == 1 else number


def as_form(value: Number | Form) -> Form:
    return value if isinstance(value, Form) else Form({}, value)


def total(parts: Iterable[tuple[Number, Number | Form]]) -> Number | Form:
    """The sum of the values, each times its factor."""
    terms: dict[int | Term, Number] = {}
    constant: Number = 0
    for factor, value in parts:
        if isinstance(value, Form):
            for key, coefficient in value.terms.items():
                if factor != 1:
                    coefficient = factor if coefficient == 1 else factor * coefficient
                if key in terms:
                    coefficient += terms.pop(key)
                if coefficient:
                    terms[key] = coefficient
            value = value.constant
        if value:
            constant += value if factor == 1 else factor * value
    return Form(terms, plain(constant)) if terms else plain(constant)


def joined(operator: str, parts: Iterable[Test | bool]) -> Test | bool:
    """Parts after one that settles the result are not even asked for."""
    settles, kept = operator == "or", []
    for part in parts:
        if isinstance(part, Test):
            kept.append(part)
        elif part == settles:
            return settles
    return Test(operator, tuple(kept)) if len(kept) > 1 else kept[0] if kept else not settles


def denied(part: Test | bool) -> Test | bool:
    return Test("not", (part,)) if isinstance(part, Test) else not part
