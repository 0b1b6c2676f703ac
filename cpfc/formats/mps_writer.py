"""Writes free MPS, with the fields in the fixed format's columns where they fit."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from cpfc.algebra.model import fresh
from cpfc.errors import Note
from cpfc.formats.portable import Column, Sheet, comments

_KINDS = {"<=": "L", ">=": "G", "=": "E"}
MAXIMISING = Note(
    "objective",
    "this MPS file maximises, by OBJSENSE. CBC ignores that unless run with -max, and GLPK refuses it; "
    "give those an LP file",
)


def _card(kind: str, first: str, second: str = "", value: str = "") -> str:
    return f" {kind:<2} {first:<8}  {second:<8}  {value}".rstrip()


def _bounds(column: Column) -> Iterator[tuple[str, str]]:
    low, high = column.lower, column.upper
    if column.is_binary:
        yield "BV", ""
    elif low is None and high is None:
        yield "FR", ""
    elif low is not None and low == high:
        yield "FX", low
    else:
        yield ("MI", "") if low is None else ("LO", low)
        yield ("PL", "") if high is None else ("UP", high)


def write_mps(sheet: Sheet) -> str:
    entries: dict[str, list[str]] = {column.name: [] for column in sheet.columns}
    for name, number in sheet.objective:
        entries[name].append(_card("", name, sheet.goal, number))
    kinds, sides, ranges, triggers = [_card("N", sheet.goal)], [], [], []
    rows = list(sheet.rows)
    taken = {sheet.goal, *entries, *(row.name for row in rows)}
    rhs, rng, bnd = (fresh(name, taken) for name in ("RHS", "RNG", "BND"))  # HiGHS tells a set from a row by its name
    for row in rows:
        kinds.append(_card(_KINDS[row.sense], row.name))
        for name, number in row.terms:
            entries[name].append(_card("", name, row.name, number))
        if row.rhs != "0":
            sides.append(_card("", rhs, row.name, row.rhs))
        if row.width:
            ranges.append(_card("", rng, row.name, row.width))
        if row.when:
            triggers.append(_card("IF", row.name, row.when[0], str(row.when[1])))
    notes = [*sheet.notes, *[MAXIMISING.message] * sheet.maximize]
    lines = [*comments("*", notes), "NAME          cpfc", *["OBJSENSE", "    MAX"] * sheet.maximize]
    lines += ["ROWS", *kinds, "COLUMNS"]
    marker = _card("", "MARKER", "'MARKER'", " " * 15 + "'INT{}'")
    for integer, run in groupby(sheet.columns, lambda column: column.is_integer):
        cards = [card for column in run for card in entries[column.name] or [_card("", column.name, sheet.goal, "0")]]
        lines += [marker.format("ORG"), *cards, marker.format("END")] if integer else cards
    lines += ["RHS", *sides, *["RANGES"] * bool(ranges), *ranges, "BOUNDS"]
    lines += [_card(kind, bnd, column.name, value) for column in sheet.columns for kind, value in _bounds(column)]
    return "\n".join([*lines, *["INDICATORS"] * bool(triggers), *triggers, "ENDATA", ""])
