"""And-or formulas over rows. Negation is pushed down to the rows."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from functools import cached_property
from typing import TypeAlias

from cpfc.algebra.affine import Number
from cpfc.algebra.rows import Point, Row, Terms, tightest


class _Junction:
    def __init__(self, parts: tuple[Formula, ...]) -> None:
        self.parts = parts
        self._hash = hash(parts)
        self.size: int = 1 + sum(1 if isinstance(part, Row) else part.size for part in parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Junction) or type(other) is not type(self):
            return False
        return self is other or (self._hash == other._hash and self.parts == other.parts)

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self.parts}"

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(part.names for part in self.parts))


class All(_Junction):
    def holds(self, point: Point) -> bool:
        return all(part.holds(point) for part in self.parts)


class Some(_Junction):
    def holds(self, point: Point) -> bool:
        return any(part.holds(point) for part in self.parts)


Formula: TypeAlias = Row | All | Some
TRUE = All(())
FALSE = Some(())


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, All) else (formula,)


def all_of(formulas: Iterable[Formula]) -> Formula:
    parts = [part for formula in formulas for part in conjuncts(formula)]
    rows = {row.terms: row for row in tightest(p for p in parts if isinstance(p, Row))}
    others = dict.fromkeys(p for p in parts if not isinstance(p, Row))
    if () in rows or FALSE in others:
        return FALSE
    for row in rows.values():
        if row.terms[0][1] > 0:
            outside = row.negated()
            if outside.terms in rows and rows[outside.terms].implies(outside):
                return FALSE
    kept = (*rows.values(), *others)
    return kept[0] if len(kept) == 1 else All(kept)


def some_of(formulas: Iterable[Formula]) -> Formula:
    rows: dict[Terms, Row] = {}
    others: dict[Formula, None] = {}
    for formula in formulas:
        for part in formula.parts if isinstance(formula, Some) else (formula,):
            if not isinstance(part, Row):
                others[part] = None
            elif not part.terms:
                if part.num >= part.strict:
                    return TRUE
            elif part.terms not in rows or rows[part.terms].implies(part):
                rows[part.terms] = part
    if TRUE in others:
        return TRUE
    kept = (*rows.values(), *others)
    return kept[0] if len(kept) == 1 else Some(kept)


def map_rows(formula: Formula, change: Callable[[Row], Row], *, swap: bool = False) -> Formula:
    """The formula with each row changed, and with `and` and `or` exchanged if `swap`."""
    if isinstance(formula, Row):
        return all_of([change(formula)])
    join = all_of if isinstance(formula, All) != swap else some_of
    return join([change(p) if isinstance(p, Row) else map_rows(p, change, swap=swap) for p in formula.parts])


def negate(formula: Formula, integers: Container[str]) -> Formula:
    return map_rows(formula, lambda row: row.negated(integers), swap=True)


def rows_in(formula: Formula) -> list[Row]:
    if isinstance(formula, Row):
        return [formula]
    return list(dict.fromkeys(row for part in formula.parts for row in rows_in(part)))


def equations_in(facts: Iterable[Formula]) -> list[Row]:
    """The rows whose other side is among the facts too."""
    rows = dict.fromkeys(fact for fact in facts if isinstance(fact, Row))
    return [row for row in rows if row.flipped() in rows]


def names_in(formulas: Iterable[Formula]) -> frozenset[str]:
    return frozenset().union(*(formula.names for formula in formulas))


def fixed(formula: Formula, point: Point) -> Formula:
    return map_rows(formula, lambda row: row.fix(point))


def rounded(formula: Formula, integers: Container[str]) -> Formula:
    return map_rows(formula, lambda row: row.rounded(integers))


def branch_at(formula: Formula, point: Point) -> list[Row]:
    """Rows that hold at the point and imply the formula, which must hold there."""
    if isinstance(formula, Row):
        return [formula]
    if isinstance(formula, All):
        return [row for part in formula.parts for row in branch_at(part, point)]
    return branch_at(next(part for part in formula.parts if part.holds(point)), point)


def holds_at(formula: Formula, values: Mapping[str, Number]) -> bool:
    """A point of all the values could have a very long common denominator. It fails if a name has no value."""
    names = formula.names
    return values.keys() >= names and formula.holds(Point.of({name: values[name] for name in names}))
