"""A model as a reader gathers it, with the conventions that LP and MPS files share."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, floor

from cpfc.algebra.affine import ONE, ZERO, Affine, fraction, plain
from cpfc.algebra.model import Constraint, Model, Objective, Sense, Type, Variable, fresh
from cpfc.algebra.numbers import parse_number
from cpfc.errors import InputError, Note, Place
from cpfc.language.syntax import Source

INFINITY = Fraction(10**20)  # and anything larger, as solvers read it
_NOISE = Fraction(1, 10**9)


@dataclass(frozen=True)
class Reading:
    model: Model
    notes: tuple[Note, ...] = ()
    spelled: tuple[tuple[str, str], ...] = ()  # names in the model, each with its name in the file
    parameters: frozenset[str] = frozenset()  # those that the file declares
    ranges: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each with the rows that it became
    format: str = ""
    absent: frozenset[str] = frozenset()  # variables of the spec that the model has been given
    switches: frozenset[str] = frozenset()  # binaries that the reader has added, and the file does not have


@dataclass(slots=True)
class Column:
    lower: Fraction = ZERO
    upper: Fraction = INFINITY
    type: Type = "real"
    may_be_zero: bool = False  # as well as within its bounds: it is semi-continuous


@dataclass
class OrderedSet:
    """At most `size` members, next to each other in the order of their weights, are not zero."""

    size: int
    line: int
    weights: dict[str, Fraction] = field(default_factory=dict)


def halves(name: str) -> tuple[str, str]:
    """The names of the two rows that a range or a chain becomes."""
    joint = "_" if name[-1].isdigit() else ""
    return f"{name}{joint}1", f"{name}{joint}2"


def unique(constraints: list[Constraint]) -> tuple[Constraint, ...]:
    """Rows without a name are numbered, and a name that is used twice is told apart."""
    taken, seen, result = {c.name for c in constraints}, set[str](), []
    for number, c in enumerate(constraints, 1):
        if not c.name or c.name in seen:
            c = Constraint(
                fresh(f"{c.name}_{number}" if c.name else f"r{number}", taken), c.form, c.sense, c.source, c.when
            )
            taken.add(c.name)
        seen.add(c.name)
        result.append(c)
    return tuple(result)


def checked(model: Model, file: str) -> Model:
    if not model.variables:
        raise InputError("the model has no variables", Place(file), "check that it is the right one")
    for constraint in model.constraints:
        if constraint.when and not model.by_name[constraint.when[0]].is_binary:
            cause = f"'{constraint.when[0]}' switches row {constraint.name}, but is not binary"
            raise InputError(cause, Place(file), "declare it binary")
    return model


class Draft:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.columns: dict[str, Column] = {}
        self.constraints: list[Constraint] = []
        self.ordered: list[OrderedSet] = []
        self.notes: list[Note] = []
        self.ranges: dict[str, range] = {}  # the positions of its rows, whose names may yet change
        self._numbers: dict[str, Fraction] = {}

    def error(self, line: int, cause: str, fix: str, column: int = 0) -> InputError:
        return InputError(cause, self.source.at(line, column), fix)

    def unsupported(self, line: int, feature: str) -> InputError:
        return self.error(line, f"{feature} cannot be analysed", "take them out, or write them as linear rows")

    def number(self, text: str, line: int) -> Fraction:
        if text not in self._numbers:
            if text.lstrip("+-").lower() in ("inf", "infinity"):
                return -INFINITY if text[0] == "-" else INFINITY
            usual = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+$)", "e", text)  # as Fortran writes an exponent
            self._numbers[text] = parse_number(usual, self.source.at(line, 0))
        return self._numbers[text]

    def column(self, name: str) -> Column:
        if name not in self.columns:
            self.columns[name] = Column()
        return self.columns[name]

    def row(
        self,
        name: str,
        terms: Mapping[str, Fraction],
        sense: Sense,
        rhs: Fraction,
        line: int,
        when: tuple[str, int] | None = None,
    ) -> None:
        if abs(rhs.numerator) >= INFINITY.numerator * rhs.denominator:
            if sense == ("<=" if rhs > 0 else ">="):
                return
            raise self.error(line, "no point can meet an infinite right-hand side", "give the row a finite one")
        form = Affine(tuple(sorted(term for term in terms.items() if term[1])), -rhs)
        self.constraints.append(
            Constraint(name, form, sense, f"line {line}" if line else "the bounds" * bool(when), when)
        )

    def between(
        self,
        name: str,
        terms: Mapping[str, Fraction],
        low: Fraction,
        high: Fraction,
        line: int,
        when: tuple[str, int] | None = None,
    ) -> None:
        """A row with two sides, of which one may be infinite."""
        if low == high and not line:
            self.row(name, terms, "=", low, line, when)
            return
        is_range = name and (line or (low > -INFINITY and high < INFINITY))
        names, first = halves(name) if is_range else (name, name), len(self.constraints)
        self.row(names[0], terms, ">=", low, line, when)
        self.row(names[1], terms, "<=", high, line, when)
        self.ranges |= {name: range(first, len(self.constraints))} if is_range else {}

    def member(self, name: str, weight: Fraction, line: int) -> None:
        """Of the latest ordered set."""
        if not self.ordered:
            raise self.error(line, f"'{name}' comes before any set", "start one with its type, S1 or S2")
        own = self.ordered[-1]
        if name in own.weights or (own.size > 1 and weight in own.weights.values()):
            raise self.error(line, f"the place of '{name}' in its set is unclear", "list it once, with its own weight")
        self.column(name)
        own.weights[name] = weight

    def _switch(self, stem: str) -> str:
        name = fresh(re.sub(r"\W", "_", stem), self.columns)
        self.columns[name] = Column(ZERO, ONE, "binary")
        return name

    def _spell_out(self) -> None:
        """Semi-continuous variables and ordered sets, as indicator constraints on binaries of their own."""
        before = len(self.columns)
        for name, column in list(self.columns.items()):
            if column.may_be_zero and not column.lower <= 0 <= column.upper:
                on, rising = self._switch(f"is_{name}"), column.lower > 0
                self.row(f"{on}_0", {name: ONE}, "=", ZERO, 0, (on, 0))
                self.row(
                    f"{on}_1",
                    {name: ONE},
                    ">=" if rising else "<=",
                    column.lower if rising else column.upper,
                    0,
                    (on, 1),
                )
                column.lower, column.upper = min(column.lower, ZERO), max(column.upper, ZERO)
        for number, own in enumerate(self.ordered, 1):
            # The binary at each place says whether the members that may be non-zero start after it.
            members, previous = sorted(own.weights, key=own.weights.__getitem__), ""
            for place, (first, last) in enumerate(zip(members, members[own.size :], strict=False), 1):
                past = self._switch(f"set{number}_past{place}")
                self.row(f"{past}_1", {first: ONE}, "=", ZERO, own.line, (past, 1))
                self.row(f"{past}_0", {last: ONE}, "=", ZERO, own.line, (past, 0))
                if previous:
                    self.row(f"{past}_order", {past: ONE, previous: -ONE}, "<=", ZERO, own.line)
                previous = past
        if len(self.columns) > before:
            message = "semi-continuous variables and SOS sets are read, and written, as indicator constraints"
            message += ", which HiGHS and CBC do not take"
            self.notes.append(Note("rewritten", message))

    def finish(self, objective: Objective) -> Reading:
        given = frozenset(self.columns)
        self._spell_out()
        variables = tuple(self._variable(name, column) for name, column in self.columns.items())
        model = Model(variables, unique(self.constraints), objective if objective.form != Affine() else None)
        ranges = tuple((name, tuple(model.constraints[at].name for at in own)) for name, own in self.ranges.items())
        switches = frozenset(self.columns) - given
        return Reading(checked(model, self.source.file), tuple(self.notes), ranges=ranges, switches=switches)

    def _variable(self, name: str, column: Column) -> Variable:
        low, high, type, largest = plain(column.lower), plain(column.upper), column.type, INFINITY.numerator
        if low >= largest or high <= -largest:
            cause = f"'{name}' has an infinite bound on the wrong side"
            raise InputError(cause, Place(self.source.file), "correct its sign")
        if type == "binary":
            low, high = max(low, 0), min(high, 1)
        if type != "real":
            if any(0 < gap < _NOISE for gap in (low - floor(low), ceil(high) - high)):
                message = (
                    f"a bound of the integer '{name}' just misses a whole number, which a solver would still allow"
                )
                self.notes.append(Note("float noise", f"{message}; round it"))
            low, high = ceil(low), floor(high)
            type = "binary" if low >= 0 and high <= 1 else "integer"
        if low > high:
            self.notes.append(
                Note("empty bounds", f"the lower bound of '{name}' (0 unless given) is above its upper bound")
            )
        ends = (None if low <= -largest else fraction(low), None if high >= largest else fraction(high))
        return Variable(name, "added", type, *ends)
