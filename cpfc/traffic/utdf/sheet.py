"""Reads the sections of a UTDF file, as Synchro writes them or as a spreadsheet saves them again."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import overload

from cpfc.algebra.numbers import parse_number
from cpfc.errors import InputError, Place
from cpfc.formats.tables import unspaced
from cpfc.language.syntax import Source

_HEADING = re.compile(r'[\s",;]*\[\s*([A-Za-z ]+?)\s*\]\s*(?:[",;\t].*)?')
_LARGEST = 10**7


def _key(text: str) -> str:
    return "".join(text.split()).lower()


@dataclass
class Records:
    """Those of one node in one section. Names are compared without case or spaces."""

    source: Source
    rows: dict[str, tuple[int, Mapping[str, str]]] = field(default_factory=dict)  # each with its line

    def place(self, name: str) -> Place:
        line, _ = self.rows.get(_key(name)) or next(iter(self.rows.values()), (0, {}))
        return self.source.at(line, 0) if line else Place(self.source.file)

    def cells(self, name: str) -> Mapping[str, str]:
        """Those that are filled, by column."""
        return self.rows.get(_key(name), (0, {}))[1]

    def text(self, name: str, column: str = "DATA") -> str:
        return self.cells(name).get(column, "")

    @overload
    def number(self, name: str, column: str) -> Fraction | None: ...
    @overload
    def number(self, name: str, column: str, default: Fraction | int) -> Fraction: ...
    def number(self, name: str, column: str, default: Fraction | int | None = None) -> Fraction | None:
        """Synchro marks a value that was entered by hand with a star."""
        if not (text := self.text(name, column).strip("* ")):
            return None if default is None else Fraction(default)
        try:
            value = parse_number(text, self.place(name))
        except InputError:
            value = None
        if value is None or not 0 <= value <= _LARGEST:
            cause = f"{name} of {column} is '{text[:40]}', and no number from 0 to {_LARGEST:,}"
            raise InputError(cause, self.place(name), "correct it")
        return value

    def node(self, name: str, column: str = "DATA") -> str:
        return _identity(self.text(name, column))


def _identity(text: str) -> str:
    """A spreadsheet may have turned 39 into 39.0 or 3.9E+01."""
    if re.fullmatch(r"-?\d{1,9}(\.\d{0,9})?(E\+\d\d)?", text) and (value := Fraction(text)).denominator == 1:
        return str(value)
    return "".join(c for c in text if c.isprintable())


def _plain(cell: str, mark: str) -> str:
    """Beside semicolons a comma is a decimal mark. Beside commas it is only there to group thousands."""
    cell = cell.strip()
    if (joined := unspaced(cell)) != cell:
        return joined.replace(",", ".")
    if mark == ";" and re.fullmatch(r"\*?\d{1,3}(\.\d{3})+(,\d+)?", cell):
        return cell.replace(".", "").replace(",", ".")
    if mark != ";" and re.fullmatch(r"\*?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", cell):
        return cell.replace(",", "")
    return cell.replace(",", ".") if re.fullmatch(r"\*?-?\d+,\d+", cell) else cell


def _rows(source: Source) -> Iterator[tuple[str, int, dict[str, str]]]:
    """Each has its section and its line."""
    section, header, mark = "", list[str](), ","
    for number, line in enumerate(source.text.split("\n"), 1):
        if heading := _HEADING.fullmatch(line):
            section, header = _key(heading[1]), []
            continue
        if not header:
            mark = max(",;\t", key=line.count)
        try:
            cells = [_plain(cell, mark) for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])]
        except csv.Error as error:
            raise InputError(f"this is not a table: {error}", source.at(number, 0), "check its quotes") from None
        if header and any(cells):
            yield section, number, {name: cell for name, cell in zip(header, cells, strict=False) if name and cell}
        elif section and {"recordname", "intid"} & set(map(_key, cells)):
            header = [_key(cell).upper() for cell in cells]


class Sheet:
    def __init__(self, source: Source) -> None:
        self.source, self._sections = source, dict[str, dict[str, Records]]()
        for section, line, cells in _rows(source):
            node, name = _identity(cells.pop("INTID", "")), _key(cells.pop("RECORDNAME", "node"))
            self._sections.setdefault(section, {}).setdefault(node, Records(source)).rows[name] = line, cells
        for section in ("Links", "Lanes"):
            if not self.nodes(section):
                fix = "in Synchro, write a combined UTDF file of version 8"
                raise InputError(f"this is no UTDF file: it has no [{section}] section", Place(source.file), fix)

    def nodes(self, section: str) -> list[str]:
        return [node for node in self._sections.get(_key(section), ()) if node]

    def of(self, section: str, node: str = "") -> Records:
        return self._sections.get(_key(section), {}).get(node) or Records(self.source)
