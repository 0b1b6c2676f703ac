"""Writes free MPS, with the fields in the fixed format's columns where they fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

from cpfc.algebra.model import Model, Variable
from cpfc.formats.portable import comments, is_plain_binary, number, portable

_KINDS = {"<=": "L", ">=": "G", "=": "E"}


def _card(kind: str, first: str, second: str = "", value: str = "") -> str:
    return f" {kind:<2} {first:<8}  {second:<8}  {value}".rstrip()


def _bounds(variable: Variable) -> Iterator[tuple[str, str]]:
    low, high = variable.interval
    if is_plain_binary(variable):
        yield "BV", ""
    elif low is None and high is None:
        yield "FR", ""
    elif low is not None and low == high:
        yield "FX", number(low)
    else:
        yield ("MI", "") if low is None else ("LO", number(low))
        yield ("PL", "") if high is None else ("UP", number(high))


def write_mps(original: Model, notes: Sequence[str] = ()) -> str:
    model, notes = portable(original, notes)
    assert model.objective
    entries: dict[str, list[tuple[str, str]]] = {variable.name: [] for variable in model.variables}
    for row, form in [("obj", model.objective.form), *((c.name, c.form) for c in model.constraints)]:
        for name, coefficient in form.terms:
            entries[name].append((row, number(coefficient)))
    lines = [*comments("*", notes), "NAME          cpfc"]
    lines += ["OBJSENSE", "    MAX"] if model.objective.maximize else []
    lines += [
        "ROWS",
        _card("N", "obj"),
        *(_card(_KINDS[c.sense], c.name) for c in model.constraints),
        "COLUMNS",
    ]
    for integer, run in groupby(model.variables, lambda variable: variable.is_integer):
        cards = [_card("", v.name, *entry) for v in run for entry in entries[v.name] or [("obj", "0")]]
        marker = _card("", "MARKER", "'MARKER'", " " * 15 + "'INT{}'")
        lines += [marker.format("ORG"), *cards, marker.format("END")] if integer else cards
    lines += ["RHS", *(_card("", "RHS", c.name, number(c.rhs)) for c in model.constraints if c.rhs), "BOUNDS"]
    lines += [_card(kind, "BND", v.name, value) for v in model.variables for kind, value in _bounds(v)]
    if triggers := [_card("IF", c.name, c.when[0], str(c.when[1])) for c in model.constraints if c.when]:
        lines += ["INDICATORS", *triggers]
    return "\n".join([*lines, "ENDATA", ""])
