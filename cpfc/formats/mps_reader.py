"""Reads fixed and free MPS as solvers and modelling libraries write it, keeping numbers exact."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from cpfc.algebra.affine import ZERO, Affine
from cpfc.algebra.model import Objective, Sense
from cpfc.errors import InputError, Note, Place, did_you_mean
from cpfc.formats.draft import INFINITY, Draft, OrderedSet, Reading
from cpfc.language.syntax import Source

_SENSES: dict[str, Sense] = {"L": "<=", "G": ">=", "E": "="}
_REFUSED = {
    **dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"], "quadratic terms"),
    "SETS": "sets outside an SOS section",
    **dict.fromkeys(["LAZYCONS", "USERCUTS"], "lazy constraints and user cuts"),
    **{"GENCONS": "general constraints", "PWLOBJ": "piecewise-linear objectives", "SCENARIOS": "scenarios"},
}
_READ = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS", "INDICATORS", "ENDATA")
_WITH_VALUE, _WITHOUT_VALUE = ("UP", "LO", "FX", "LI", "UI", "SC", "SI"), ("FR", "MI", "PL", "BV")
_MAY_END = {"ROWS": (2,), "COLUMNS": (3, 5), "RHS": (2, 3, 4, 5), "RANGES": (2, 3, 4, 5), "BOUNDS": (2, 3, 4)}


@dataclass(slots=True)
class _Row:
    kind: str
    line: int
    terms: dict[str, Fraction] = field(default_factory=dict)
    rhs: Fraction | None = None
    range: Fraction | None = None
    when: tuple[str, int] | None = None


def read_mps(source: Source) -> Reading:
    return _Reader(source).read()


class _Reader(Draft):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.rows: dict[str, _Row] = {}
        self.line, self.section = 0, ""
        self.maximize, self.objective, self.marked = False, "", False
        self.bounded: dict[str, set[str]] = {}
        self.sets: dict[str, str] = {}
        self._set_names: dict[str, int] = {}

    def read(self) -> Reading:
        lines = self.source.text.replace("−", "-").split("\n")
        for line, text in enumerate(lines, 1):
            self.line, fields = line, text.split()
            if not fields or text[0] == "*":
                self.maximize |= text.replace(" ", "").lower().startswith("*sense:max")
            elif not text[0].isspace() and self._is_header(fields):
                self.section = fields[0].upper()
                if self.section in ("OBJSENSE", "OBJNAME") and fields[1:]:
                    self._card(fields[1:])
                if self.section == "ENDATA":
                    self._rest(lines[line:])
                    break
            else:
                self._card(self._without_comment(fields) if "$" in text else fields)
        if self.section != "ENDATA":
            raise self.error(self.line, "the file does not finish with 'ENDATA'", "check that it is complete")
        self._default_bounds()
        for name, row in self.rows.items():
            if row.kind != "N":
                self._constraints(name, row)
        return self.finish(self._objective())

    def _rest(self, lines: list[str]) -> None:
        """Solvers stop at ENDATA, but some look there for a quadratic objective."""
        for number, text in enumerate(lines, self.line + 1):
            if text[:1].isalpha() and (word := text.split()[0].upper()) in _REFUSED:
                raise self.unsupported(number, _REFUSED[word])
        if any(text.strip() and text[0] != "*" for text in lines):
            self.notes.append(Note("unused", "the text after ENDATA is not read", self.source.at(self.line, 0)))

    def _without_comment(self, fields: list[str]) -> list[str]:
        """It starts with `$` where a line could end. Elsewhere that is the start of a name."""
        for position in _MAY_END.get(self.section, ()):
            word = "".join(fields[position : position + 1])
            if word[:1] == "$" and word not in self.rows and word not in self.columns:
                return fields[:position]
        return fields

    def _is_header(self, fields: list[str]) -> bool:
        word = fields[0].upper()
        if word in _REFUSED and len(fields) < 3:
            self.section = word
            return True
        if len(fields) == 1 and word not in _READ and self.section != "OBJSENSE":
            fix = did_you_mean(word, _READ, f"the sections are {', '.join(_READ)}")
            raise self.error(self.line, f"unknown section {fields[0][:40]!r}", fix)
        return word in _READ and (len(fields) < 3 or (word == "NAME" and not self.section))

    def _card(self, fields: list[str]) -> None:
        section = self.section
        if section in _REFUSED:
            raise self.unsupported(self.line, _REFUSED[section])
        if section == "OBJSENSE" and fields[0].upper()[:3] in ("MIN", "MAX"):
            self.maximize = fields[0].upper().startswith("MAX")
        elif section == "OBJNAME":
            self.objective = fields[0]
        elif section == "ROWS" and len(fields) == 2 and fields[0].upper() in ("N", *_SENSES):
            if fields[1] in self.rows:
                raise self.error(self.line, f"row '{fields[1]}' is declared twice", "rename one")
            self.rows[fields[1]] = _Row(fields[0].upper(), self.line)
        elif section == "ROWS" and len(fields) == 6 and fields[0] == "N":
            raise self.unsupported(self.line, "several objectives")
        elif section == "COLUMNS" and "'MARKER'" in fields[1:]:
            if fields[-1] not in ("'INTORG'", "'INTEND'"):
                raise self.unsupported(self.line, _REFUSED["SETS"])
            self.marked = fields[-1] == "'INTORG'"
        elif section == "COLUMNS":
            self._entries(fields)
        elif section in ("RHS", "RANGES"):
            self._sides(fields)
        elif section == "BOUNDS":
            self._bound(fields)
        elif section == "SOS":
            self._ordered(fields)
        elif section == "INDICATORS" and len(fields) == 4 and fields[2] in self.columns and fields[3] in ("0", "1"):
            self._row(fields[1]).when = (fields[2], int(fields[3]))
        else:
            raise self._malformed()

    def _ordered(self, fields: list[str]) -> None:
        """The head of a set, or a member with its weight and perhaps the set's name."""
        parts = fields[0].rsplit(":", 1) if len(fields) == 1 else fields
        is_member = len(parts) in (2, 3) and parts[-2] in self.columns and _is_number(parts[-1]) and parts[1] != "SOS"
        if fields[0].upper() in ("S1", "S2") and not is_member:
            self.ordered.append(OrderedSet(int(fields[0][1]), self.line))
        elif is_member and (
            len(parts) == 2 or self._set_names.setdefault(parts[0], len(self.ordered)) == len(self.ordered)
        ):
            self.member(parts[-2], self.number(parts[-1], self.line), self.line)
        else:
            raise self._malformed()

    def _malformed(self) -> InputError:
        where = f"in the {self.section} section" if self.section else "before any section"
        return self.error(self.line, f"this line makes no sense {where}", "check its fields; names cannot hold spaces")

    def _row(self, name: str) -> _Row:
        if name not in self.rows:
            raise self.error(self.line, f"unknown row '{name}'", "declare it in the ROWS section")
        return self.rows[name]

    def _pairs(self, fields: list[str]) -> Iterator[tuple[_Row, Fraction]]:
        if len(fields) not in (2, 4):
            raise self._malformed()
        for name, value in zip(fields[::2], fields[1::2], strict=True):
            yield self._row(name), self.number(value, self.line)

    def _entries(self, fields: list[str]) -> None:
        column = self.column(fields[0])
        if self.marked:
            column.type = "integer"
        for row, value in self._pairs(fields[1:]):
            if fields[0] in row.terms:
                raise self.error(self.line, f"'{fields[0]}' has two entries in one row", "add them up")
            row.terms[fields[0]] = value

    def _one_set(self, name: str) -> None:
        if self.sets.setdefault(self.section, name) != name:
            raise self.unsupported(self.line, f"several sets in the {self.section} section")

    def _sides(self, fields: list[str]) -> None:
        if len(fields) % 2:
            self._one_set(fields.pop(0))
        for row, value in self._pairs(fields):
            if (row.rhs if self.section == "RHS" else row.range) is not None:
                raise self.error(self.line, f"a row has two entries in the {self.section} section", "keep one")
            row.rhs, row.range = (value, row.range) if self.section == "RHS" else (row.rhs, value)

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind in ("SC", "SI") and rest and rest[-1] in self.columns:
            rest.append("inf")
        if kind in _WITHOUT_VALUE and (
            len(rest) == 3 or (len(rest) == 2 and rest[1] not in self.columns and _is_number(rest[1]))
        ):
            rest.pop()
        value = self.number(rest.pop(), self.line) if kind in _WITH_VALUE and rest else ZERO
        if kind not in _WITH_VALUE + _WITHOUT_VALUE or len(rest) not in (1, 2):
            raise self._malformed()
        if len(rest) == 2:
            self._one_set(rest[0])
        if rest[-1] not in self.columns:
            self.notes.append(
                Note("unused", f"'{rest[-1]}' has a bound but is no column", self.source.at(self.line, 0))
            )
        column = self.column(rest[-1])
        self.bounded.setdefault(rest[-1], set()).add(kind)
        if kind in ("LO", "LI", "FX", "MI", "FR"):
            column.lower = -INFINITY if kind in ("MI", "FR") else value
        column.may_be_zero |= kind in ("SC", "SI")
        if kind in ("UP", "UI", "FX", "PL", "FR", "SC", "SI"):
            column.upper = INFINITY if kind in ("PL", "FR") else value
        if kind in ("LI", "UI", "SI", "BV") and column.type != "binary":
            column.type = "binary" if kind == "BV" else "integer"

    def _default_bounds(self) -> None:
        for name, column in self.columns.items():
            kinds = self.bounded.get(name, set())
            if column.type == "integer" and not kinds:
                column.type = "binary"
            if column.upper < 0 and kinds <= {"UP", "UI"}:
                cause = f"'{name}' has a negative upper bound and no lower one, which solvers read as 0 or as -inf"
                raise InputError(
                    cause, Place(self.source.file), f"this is ambiguous: add an MI or LO bound for '{name}'"
                )

    def _constraints(self, name: str, row: _Row) -> None:
        rhs = row.rhs or ZERO
        if row.range is None:
            self.row(name, row.terms, _SENSES[row.kind], rhs, row.line, row.when)
            return
        upward = row.kind == "G" or (row.kind == "E" and row.range > 0)
        width = 2 * INFINITY if abs(row.range) >= INFINITY else abs(row.range)
        low, high = (rhs, rhs + width) if upward else (rhs - width, rhs)
        self.between(name, row.terms, low, high, row.line, row.when)

    def _objective(self) -> Objective:
        name = self.objective or next((name for name, row in self.rows.items() if row.kind == "N"), "")
        if not name:
            return Objective(Affine())
        row = self._row(name)
        constant = -(row.rhs or ZERO)
        head = self.source.text[:500]
        if constant and "* Class:" in head and "* Non-zeros:" in head:
            constant = -constant
            self.notes.append(Note("objective", "the constant is read with GLPK's sign, as GLPK wrote the file"))
        return Objective(Affine.of(row.terms, constant), self.maximize, name)


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.]+([eEdD][-+]?\d+)?", text) is not None
