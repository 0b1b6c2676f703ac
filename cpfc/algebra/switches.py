"""And-or formulas for solvers that only know rows and binaries.

Each name becomes a column. Each option of an `or` gets a *switch*, a binary column that turns its rows on. If the
switch above an `or` is on, so is that of exactly one option.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.formula import All, Formula, Some
from cpfc.algebra.rows import Row, equation

ON = 0  # the switch that is always on


class Axis(NamedTuple):
    """A name is within `error` of `low + unit * value`, for some value of its column from 0 to `top`."""

    column: int
    low: Number
    unit: Number
    top: int
    error: Number = 0


def pins(axes: Mapping[str, Axis], values: Sequence[float]) -> Iterator[Row]:
    """Rows that hold these names where their whole columns put them."""
    for name, axis in axes.items():
        yield from equation(Affine.name(name) - axis.low - axis.unit * round(values[axis.column]))


class Switched(NamedTuple):
    switch: int
    rows: Sequence[Row]
    choices: Sequence[Sequence[Switched]]  # the options of each `or`

    def with_options(self) -> Iterator[Switched]:
        """Itself, and all the options within it."""
        yield self
        for options in self.choices:
            for option in options:
                yield from option.with_options()

    def equations(self) -> list[list[tuple[int, int]]]:
        """For each `or`, switches with their coefficients, which add up to zero."""
        return [[(self.switch, -1), *((option.switch, 1) for option in options)] for options in self.choices]

    def chosen(self, values: Sequence[float]) -> Iterator[Row]:
        """The rows that these values of the switches turn on. Together they imply the formula."""
        yield from self.rows
        for options in self.choices:
            yield from max(options, key=lambda option: values[option.switch]).chosen(values)


def switched(formula: Formula, numbers: Iterator[int], switch: int = ON) -> Switched:
    """The options take their switches from `numbers`."""
    parts = list(dict.fromkeys(_parts(formula)))
    ors = (part for part in parts if isinstance(part, Some))
    choices = [[switched(option, numbers, next(numbers)) for option in own.parts] for own in ors]
    return Switched(switch, [part for part in parts if isinstance(part, Row)], choices)


def _parts(formula: Formula) -> Iterator[Row | Some]:
    if isinstance(formula, All):
        for part in formula.parts:
            yield from _parts(part)
    else:
        yield formula
