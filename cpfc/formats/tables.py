"""Data for whole models: numbers and arrays in CSV or JSON, read exactly."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from cpfc.algebra.model import element, split_key
from cpfc.algebra.numbers import parse_number
from cpfc.errors import InputError, Note, Place
from cpfc.files import MEGABYTE, read_text
from cpfc.formats.frames import columns_of, nested
from cpfc.formats.json_reader import read_data
from cpfc.formats.registry import format_of
from cpfc.language.data import Indexed
from cpfc.language.syntax import Source

MAX_BYTES = 100 * MEGABYTE
_THOUSANDS = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
Line = tuple[int, list[str]]  # its number and its cells
_TITLE_LINES = 30
_TRUTHS = {"true": 1, "false": 0}


def read_table(
    path: str | os.PathLike[str], known: Collection[str], words: Mapping[str, int] = _TRUTHS
) -> tuple[dict[str, Any], list[Note]]:
    """Values by key. A key is a known name, perhaps with its first indices. `words` stand for numbers in cells."""
    is_json = format_of(path, ("csv", "tsv", "text", "json")) == "json"
    source = Source(str(path), read_text(path, MAX_BYTES))
    return _by_key(source, _json(source) if is_json else _csv(source, known, words), known)


def read_frame(table: Any, known: Collection[str]) -> tuple[dict[str, Any], list[Note]]:
    """The same for a table of pandas or xarray."""
    return _by_key(Source(f"<{type(table).__name__}>", ""), columns_of(table, "index" not in known), known)


def _by_key(
    source: Source, found: Iterable[tuple[str, Any]], known: Collection[str]
) -> tuple[dict[str, Any], list[Note]]:
    data, notes = {}, []
    for key, value in found:
        if (own := _key(key, known)) is None:
            if key.strip().lower() not in ("", "index"):
                notes.append(Note("unused", f"{source.file}: the model has no '{key.strip()[:40]}'"))
        elif own in data:
            raise InputError(f"'{own}' is given twice", Place(source.file), "keep one")
        else:
            try:
                data[own] = nested(value, f"'{own}'")
            except InputError as error:
                raise InputError(error.cause, Place(source.file), error.fix) from None
    if not data:
        raise _nothing(source, known)
    return data, notes


def _nothing(source: Source, known: Collection[str]) -> InputError:
    what = "file" if source.text else "table"
    return InputError(f"the {what} names nothing of the model", Place(source.file), f"name one of: {', '.join(known)}")


def _key(text: str, known: Collection[str]) -> str | None:
    name, index = split_key(text)
    name = name if name in known else name.removeprefix("'")  # see `as_text`
    alike = [name] if name in known else [other for other in known if other.lower() == name.lower()]
    return element(alike[0], index) if len(alike) == 1 else None


def _json(source: Source) -> Iterable[tuple[str, Any]]:
    data = read_data(source)
    if not isinstance(data, dict):
        raise InputError("the data must be an object", Place(source.file), 'write {"name": [1, 2, 3]}')
    return (data["values"] if isinstance(data.get("values"), dict) else data).items()  # a solution, or plain data


def _csv(source: Source, known: Collection[str], words: Mapping[str, int]) -> Iterable[tuple[str, Any]]:
    lines = source.text.split("\n")
    for start, line in enumerate(lines[:_TITLE_LINES]):
        counts = _named(source, line, known)
        if any(counts.values()):
            mark = max(counts, key=lambda mark: (counts[mark], mark in line))
            header, *rows = _cells(source, lines[start:], mark)
            filled = [(number, row) for number, row in enumerate(rows, start + 2) if any(cell.strip() for cell in row)]
            if filled and max(_named(source, lines[filled[0][0] - 1], known).values()) >= counts[mark]:
                continue  # a title that is just one of the names
            return _columns(source, header, filled, known, mark, words)
    raise _nothing(source, known)


def _named(source: Source, line: str, known: Collection[str]) -> dict[str, int]:
    """How many cells of the line are known names, under each separator."""
    return {mark: sum(_key(cell, known) is not None for cell in _cells(source, [line], mark)[0]) for mark in ";\t,|"}


def _by_index(source: Source, rows: Sequence[Line], position: int) -> tuple[list[Line], int]:
    """The rows in the order of their index, and the first index."""
    numbered: dict[int, Line] = {}
    fix = "number the rows with consecutive whole numbers, or remove the index column"
    for number, row in rows:
        text = "".join(row[position : position + 1]).strip().replace("−", "-")
        if not (match := re.fullmatch(r"(-?[0-9]{1,9})([.,]0+)?", text)) or int(match[1]) in numbered:
            raise InputError(f"the index '{text[:40]}' is repeated, or no whole number", source.at(number, 0), fix)
        numbered[int(match[1])] = number, row
    if max(numbered) - min(numbered) >= len(numbered):
        raise InputError("the index column has a gap", Place(source.file), fix)
    return [numbered[index] for index in sorted(numbered)], min(numbered)


def _cells(source: Source, lines: Iterable[str], mark: str) -> list[list[str]]:
    try:
        return list(csv.reader((f"{line}\n" for line in lines), delimiter=mark, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}", Place(source.file), "check its quotes") from None


def _columns(
    source: Source,
    header: list[str],
    rows: Sequence[Line],
    known: Collection[str],
    mark: str,
    words: Mapping[str, int],
) -> list[tuple[str, Any]]:
    for number, row in rows:
        if any(cell.strip() for cell in row[len(header) :]):
            fix = "with decimal commas, separate the columns by semicolons"
            raise InputError("this row has more cells than the header", source.at(number, 0), fix)
    first, labels = None, [n for n, key in enumerate(header) if key.strip().lower() == "index" and not _key(key, known)]
    if labels and rows:
        rows, first = _by_index(source, rows, labels[0])
    columns = {
        position: [(number, "".join(row[position : position + 1]).strip()) for number, row in rows]
        for position, key in enumerate(header)
        if _key(key, known)
    }
    decimal = _decimal_mark(
        source, [cell for cells in columns.values() for cell in cells], mark if len(header) > 1 else ""
    )
    result: list[tuple[str, Any]] = []
    for position, key in enumerate(header):
        cells = columns.get(position, [])
        while cells and not cells[-1][1]:
            cells.pop()
        blank = 0 if first is None else next((n for n, (_, text) in enumerate(cells) if text), 0)
        for number, text in cells if words is not _TRUTHS else ():
            if text.isalpha() and text.lower() not in words:
                fix = f"write a number, or one of: {', '.join(words)}"
                raise InputError(f"'{key}' cannot be '{text[:40]}'", source.at(number, 0), fix)
        values = [
            words[text.lower()] if text.lower() in words else _number(source, number, text, key, decimal)
            for number, text in cells[blank:]
        ]
        result.append((key, values if first is None else Indexed(values, first + blank, Place(source.file))))
    return result


def _decimal_mark(source: Source, cells: Sequence[tuple[int, str]], separator: str) -> str:
    """Some cell must show which mark it is, unless the separator does: `1.234` alone could be either."""
    for _, text in cells:
        for mark in ".,":
            if text.count(mark) == 1 and (
                not _THOUSANDS[mark].fullmatch(text) and text.rfind(mark) > text.rfind(",.".replace(mark, ""))
            ):
                return mark
    usual = "," if separator == ";" else "."
    for number, text in cells:
        if ("," in text and usual == ".") or ("." in text and usual == ","):
            cause = f"'{text[:40]}' is ambiguous: its mark could separate decimals or thousands"
            raise InputError(cause, source.at(number, 0), "write it with no thousands separator and a decimal point")
    return usual


def unspaced(text: str) -> str:
    """A number without the spaces or apostrophes between its thousands. Other text stays."""
    return re.sub(r"[\s'’]", "", text) if re.fullmatch(r"[-+−*]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?", text) else text


def _number(source: Source, line: int, text: str, key: str, decimal: str) -> Fraction:
    place, other = source.at(line, 0), ",.".replace(decimal, "")
    if not text:
        raise InputError(f"'{key}' has an empty cell here", place, "fill it in")
    whole, point, rest = text.partition(decimal)
    if other in text and not (_THOUSANDS[other].fullmatch(whole) and other not in rest):
        raise InputError(f"'{text[:40]}' has another decimal mark than the other numbers", place, "use one throughout")
    return parse_number(unspaced(whole).replace(other, "") + "." * bool(point) + rest, place)


def write_table(columns: Mapping[str, Mapping[Any, str]], index: str = "index") -> str:
    """One row for each index. Text that a spreadsheet would run as a formula is marked as text."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow([index, *map(as_text, columns)])
    for position in sorted({position for cells in columns.values() for position in cells}):
        writer.writerow([position, *(cells.get(position, "") for cells in columns.values())])
    return output.getvalue()


def as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
