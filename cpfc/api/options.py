"""What all the public objects share: checks on what callers pass, and printing."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from html import escape
from numbers import Real

from cpfc.algebra.numbers import exact
from cpfc.errors import InputError, did_you_mean

Path = str | os.PathLike[str]
Numeric = int | float | str | Fraction


@contextmanager
def within_floats() -> Iterator[None]:
    """Around work that needs floats, which end long before the limit on digits."""
    try:
        yield
    except OverflowError:
        raise InputError("a number is beyond 1e308, where floats end", fix="rescale the units") from None


def choice(what: str, value: str, known: Collection[str]) -> None:
    if value not in known:
        raise InputError(f"unknown {what} {value!r}", fix=did_you_mean(str(value), known, f"use {', '.join(known)}"))


def numbers(values: Mapping[str, Numeric] | None) -> dict[str, Fraction]:
    return {name: exact(value, name) for name, value in (values or {}).items()}


def width(boundary: str, epsilon: Numeric | None) -> Fraction | None:
    choice("boundary", boundary, ("gap", "closed"))
    value = None if epsilon is None else exact(epsilon, "epsilon")
    if value is not None and value <= 0:
        raise InputError("epsilon must be positive", fix="to give up no input, use the boundary 'closed'")
    return value


class Printable(ABC):
    """A result that prints as its text report, in a terminal and in a notebook."""

    @abstractmethod
    def render(self, format: str = "text") -> str: ...

    def __str__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def check_solving(solver: str, threads: int, gap: float, time_limit: float | None) -> None:
    choice("solver", solver, ("highs", "scip", "both"))
    numeric = all(isinstance(value, Real) for value in (threads, gap, time_limit or 0))
    if not (numeric and 1 <= threads <= 1024 and 0 <= gap < 1e9 and (time_limit is None or time_limit > 0)):
        raise InputError("the threads and the time limit must be positive numbers, and the gap not negative")
