"""A whole model by numbers, in the form that its audit works on: each row is `terms <= limit`, or an equation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Number, fraction, plain
from cpfc.algebra.model import Constraint, Model

_MANY = 3  # terms of one sort, from which their number does not matter


class Line(NamedTuple):
    terms: dict[int, Number]
    limit: Number
    is_equation: bool

    def size(self, column: int) -> Number:
        return -c if (c := self.terms.get(column, 0)).numerator < 0 else c

    def sides(self) -> Iterator[Line]:
        yield self
        if self.is_equation:
            yield Line({column: -c for column, c in self.terms.items()}, -self.limit, True)


class Proof(NamedTuple):
    """The rows that a finding follows from, with the declared bounds. `is_linear` if it holds in the LP relaxation."""

    rows: tuple[int, ...] = ()
    is_linear: bool = True
    is_complete: bool = True  # or else these are only the nearest

    def joined(self, other: Proof) -> Proof:
        rows = tuple(dict.fromkeys((*self.rows, *other.rows)))
        return Proof(rows, self.is_linear and other.is_linear, self.is_complete and other.is_complete)


def switched_off(coefficient: Number) -> int:
    """The value of a binary at which its row is the looser."""
    return int(coefficient < 0)


def shrunk(line: Line, column: int, size: Number) -> Line:
    """With a smaller M. Where the binary switches the row on, it is the same row."""
    old = line.terms[column]
    terms = {**line.terms, column: plain(size if old > 0 else -size)}
    if not size:
        del terms[column]
    return Line(terms, plain(line.limit - old + size) if old > 0 else line.limit, False)


class System:
    """Indicator constraints are left out, which only ever proves less. Rows have their numbers in the model."""

    def __init__(self, model: Model) -> None:
        self.model, variables = model, model.variables
        self.index = index = {variable.name: column for column, variable in enumerate(variables)}
        self.lower = [None if v.lower is None else plain(v.lower) for v in variables]
        self.upper = [None if v.upper is None else plain(v.upper) for v in variables]
        self.is_integer = [variable.is_integer for variable in variables]
        self.is_switch = [v.is_binary and v.lower == 0 and v.upper == 1 for v in variables]
        self.lines = {row: self.line_of(c) for row, c in enumerate(model.constraints) if c.when is None}
        self.mentions: list[list[int]] = [[] for _ in index]
        for row, line in self.lines.items():
            for column in line.terms:
                self.mentions[column].append(row)
        self.size = sum(map(len, self.mentions))

    @cached_property
    def kinds(self) -> dict[int, Hashable]:
        """Rows are of one kind if they have about as many binaries and other variables of each sign."""

        @cache
        def kind(sorts: tuple[Hashable, ...]) -> Hashable:
            return frozenset((sort, min(count, _MANY)) for sort, count in Counter(sorts).items())

        return {row: (line.is_equation, kind(self.sorts(line))) for row, line in self.lines.items()}

    def sorts(self, line: Line) -> tuple[tuple[bool, bool], ...]:
        """For each term, whether it is a binary, and whether its coefficient is positive."""
        return tuple([(self.is_switch[column], c.numerator > 0) for column, c in line.terms.items()])

    def line_of(self, constraint: Constraint) -> Line:
        form, index = constraint.form, self.index
        if constraint.sense == ">=":
            return Line({index[name]: -plain(c) for name, c in form.terms}, plain(form.constant), False)
        return Line({index[name]: plain(c) for name, c in form.terms}, -plain(form.constant), constraint.sense == "=")

    def constraint_of(self, row: int, line: Line) -> Constraint:
        """Written the way round that the model has it."""
        old, variables = self.model.constraints[row], self.model.variables
        sign = -1 if old.sense == ">=" else 1
        terms = sorted((variables[column].name, fraction(sign * c)) for column, c in line.terms.items())
        return replace(old, form=Affine(tuple(terms), fraction(-sign * line.limit)))

    def switches(self, line: Line) -> list[int]:
        """The binaries whose coefficients might shrink, the largest first."""
        own = [] if line.is_equation or len(line.terms) < 2 else [c for c in line.terms if self.is_switch[c]]
        return sorted(own, key=line.size, reverse=True) if len(own) > 1 else own

    def big_ms(self, line: Line) -> Sequence[int]:
        """Those that a modeller would call an M. Among binaries alone, it is one that outweighs each other one."""
        switches = self.switches(line)
        if not switches or not all(self.model.variables[column].is_binary for column in line.terms):
            return switches
        first, others = switches[0], [column for column in line.terms if column != switches[0]]
        sizes, is_negative = list(map(line.size, others)), line.terms[first] < 0
        is_alone = all((line.terms[own] < 0) != is_negative for own in others) or line.size(first) >= sum(sizes) > 1
        return [first] if is_alone and line.size(first) > max(sizes) else []

    def runs_off(self, row: int) -> bool:
        """Whether nothing but this row keeps one of its variables from running off."""
        for side in self.lines[row].sides():
            for column, c in side.terms.items():
                others = (self.lines[other] for other in self.mentions[column] if other != row)
                is_free = (self.upper if c > 0 else self.lower)[column] is None
                if is_free and not any(line.is_equation or (line.terms[column] > 0) == (c > 0) for line in others):
                    return True
        return False
