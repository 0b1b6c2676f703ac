"""Writes the CPLEX LP format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from cpfc.formats.portable import Line, Sheet, comments

_WIDTH = 100


def _wrapped(words: list[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) > _WIDTH:
            yield line
            line = "  "
        line += " " + word
    yield line


def _terms(terms: Iterable[tuple[str, str]]) -> list[str]:
    return [f"- {number[1:]} {name}" if number[0] == "-" else f"+ {number} {name}" for name, number in terms]


def write_lp(sheet: Sheet) -> str:
    nothing, used = [(sheet.columns[0].name, "0")], {name for name, _ in sheet.objective}

    def spelled(row: Line) -> str:
        used.update([name for name, _ in row.terms])
        head = f"{row.name}: {row.when[0]} = {row.when[1]} ->" if row.when else f"{row.name}:"
        words = [head, *_terms(row.terms or nothing), f"{row.sense} {row.rhs}"]
        return f" {line}" if len(line := " ".join(words)) < _WIDTH else "\n".join(_wrapped(words))

    rows = list(map(spelled, sheet.rows)) or [spelled(Line("always", [], ">=", "0"))]  # GLPK wants a row
    # A variable that no row mentions must still reach the reader.
    idle = [(column.name, "0") for column in sheet.columns if column.name not in used]
    lines = [*comments("\\", sheet.notes), "Maximize" if sheet.maximize else "Minimize"]
    lines += [
        *_wrapped([f"{sheet.goal}:", *_terms([*sheet.objective, *idle] or nothing)]),
        "Subject To",
        *rows,
        "Bounds",
    ]
    for column in sheet.columns:
        if column.lower is None and column.upper is None:
            lines.append(f" {column.name} free")
        elif not column.is_binary:
            lines.append(f" {column.lower or '-inf'} <= {column.name} <= {column.upper or '+inf'}")
    for section, binary in (("Binaries", True), ("Generals", False)):
        if names := [column.name for column in sheet.columns if column.is_integer and column.is_binary == binary]:
            lines += [section, *_wrapped(names)]
    return "\n".join([*lines, "End", ""])
