"""Reads the CPLEX LP format as solvers and modelling libraries write it, keeping numbers exact."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from cpfc.algebra.affine import MINUS_ONE, ONE, ZERO, Affine
from cpfc.algebra.model import Objective, Sense, Type
from cpfc.errors import InputError, Note
from cpfc.formats.draft import INFINITY, Draft, OrderedSet, Reading, halves
from cpfc.language.syntax import Source

_SECTIONS = {
    "multi": r"(?:min|max)\w*\s+multi-objectives",
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "bounds": r"bounds?",
    "functions": r"general\s+constraints?|gen\s+cons|gencons",
    "integer": r"gen|generals?|integers?",
    "binary": r"bin|binary|binaries",
    "semi": r"semi-continuous|semis?",
    "sos": r"sos",
    "lazy": r"lazy\s+constraints|user\s+cuts",
    "pwl": r"pwlobj|pwl",
    "scenario": r"scenario",
    "end": r"end",
}
_REFUSED = {
    "multi": "several objectives",
    "functions": "general constraints",
    "lazy": "lazy constraints and user cuts",
    "pwl": "piecewise-linear objectives",
    "scenario": "scenarios",
}
# A keyword that is followed by a colon, a relation or `free` is a name.
_HEADER = re.compile(
    r"\s*(?:"
    + "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
    + r")(?=\s|$)(?!\s*([:<>=]|free\b))",
    re.IGNORECASE,
)
_RHS = re.compile(r"[<>=][-+\s]*[\w.]+([-+]\d+)?\s*$")
_COMMENT = re.compile(r"\\\*(?:[^\\]|\\(?!\*))*?\*\\|\\[^\n]*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<arrow><?->)|(?P<relation><=?|>=?|=[<>=]?)"
    r"|(?P<sign>[+-])|(?P<colon>:)|(?P<name>[^\s\d.,;+\-*/^<>=:\[\]](?:\[[^\]\s]*\]|[^\s+\-*^<>=:\[\]])*)|(?P<other>\S)"
)
_UNUSUAL = re.compile(r"[()]|inf", re.IGNORECASE)
_SENSES: dict[str, Sense] = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "=", "==": "="}
_MIRROR: dict[Sense, Sense] = {"<=": ">=", ">=": "<=", "=": "="}
_PASTED = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "–": "-", "→": "->", "∞": "inf"})


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    column: int


class _Stream:
    """The tokens of one section."""

    def __init__(self, lines: list[tuple[int, str]], draft: Draft) -> None:
        self.draft = draft
        self._end = _Token("end", "", lines[-1][0], 0)
        self._tokens = self._scan(lines)
        self.previous_line = 0
        self.next, self.after = next(self._tokens, self._end), next(self._tokens, self._end)

    def _scan(self, lines: list[tuple[int, str]]) -> Iterator[_Token]:
        for line, text in lines:
            is_plain = not _UNUSUAL.search(text)
            for match in _TOKEN.finditer(text):
                token = _Token._make((match.lastgroup, match[0], line, match.start() + 1))
                yield token if is_plain or token.kind != "name" else self._name_or_infinity(token)

    def _name_or_infinity(self, token: _Token) -> _Token:
        if token.text.count("(") != token.text.count(")"):
            fix = "a name cannot hold a sign or a space, and a row cannot have brackets"
            raise self.draft.error(token.line, f"{token.text[:40]!r} has an unmatched bracket", fix, token.column)
        return token._replace(kind="number") if token.text.lower() in ("inf", "infinity") else token

    def take(self, kind: str, wanted: str = "") -> _Token:
        token = self.next
        if token.kind != kind:
            raise self.unexpected(wanted)
        self.previous_line = token.line
        self.next, self.after = self.after, next(self._tokens, self._end)
        return token

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if token.text == "*":
            cause, fix = "an LP file has no '*' outside quadratic terms", "write '3 q' for a linear term"
            return self.draft.error(token.line, cause, fix, token.column)
        if token.text in ("[", "^"):
            return self.draft.unsupported(token.line, "quadratic terms")
        cause = f"unexpected {token.text[:40]!r}" if token.text else "the section ends too soon"
        return self.draft.error(token.line, cause, f"{wanted} must come here", token.column)

    def label(self) -> str:
        if self.after.kind != "colon":
            return ""
        name = self.take(self.next.kind).text
        self.take("colon")
        return name

    def negative(self) -> bool:
        flips = 0
        while self.next.kind == "sign":
            flips += self.take("sign").text == "-"
        return flips % 2 == 1

    def constant(self) -> Fraction:
        return self._number(self.negative())

    def _number(self, negative: bool) -> Fraction:
        token = self.take("number", "a number")
        value = self.draft.number(token.text, token.line)
        return self.draft.number("-" + token.text, token.line) if negative else value  # which is remembered

    def relation(self) -> Sense:
        return _SENSES[self.take("relation", "'+', '-', '<=', '>=' or '='").text]

    def expression(self, within_line: bool = False) -> tuple[dict[str, Fraction], Fraction]:
        terms: dict[str, Fraction] = {}
        constant = ZERO
        while self.next.kind not in ("relation", "end"):
            negative, value = self.negative(), None
            if self.next.kind == "number":
                value = self._number(negative)
            named = self.next.kind == "name" and self.after.kind != "colon"
            if value is None or (named and (terms or not within_line or self.next.line == self.previous_line)):
                name = self.take("name", "a number or a variable").text
                self.draft.column(name)
                value = (MINUS_ONE if negative else ONE) if value is None else value
                terms[name] = terms[name] + value if name in terms else value
            else:
                constant += value
            if self.next.kind != "sign":
                break
        return terms, constant


def read_lp(source: Source) -> Reading:
    draft, objective = Draft(source), Objective(Affine())
    for section, lines in _sections(draft):
        stream = _Stream(lines, draft)
        if section in ("minimize", "maximize"):
            name = stream.label()
            objective = Objective(Affine.of(*stream.expression()), section == "maximize", name)
            stream.take("end", "'+', '-' or 'Subject To'")
        while stream.next.kind != "end":
            if section in _REFUSED:
                raise draft.unsupported(lines[0][0], _REFUSED[section])
            if section == "rows":
                _row(stream)
            elif section == "bounds":
                _bound(stream)
            elif section == "semi":
                draft.column(stream.take("name", "a variable").text).may_be_zero = True
            elif section == "sos":
                _ordered(stream)
            else:
                _declare(stream, "binary" if section == "binary" else "integer")
    return draft.finish(objective)


def _sections(draft: Draft) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    """Each section is read before the next is split off, so that by the lists of integers all names are known."""

    def blank(comment: re.Match[str]) -> str:
        if "\n" in comment[0] and re.search("[<>=]", comment[0]):
            place = draft.source.at(comment.string.count("\n", 0, comment.start()) + 1, 0)
            draft.notes.append(Note("comment", "this spans lines that look like rows; some solvers read them", place))
        return "\n" * comment[0].count("\n")

    text = _COMMENT.sub(blank, draft.source.text.translate(_PASTED))
    section, lines, last = "", list[tuple[int, str]](), 1
    indents = False  # whether rows and lists are indented, so that the first column marks a keyword
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        header, last = _HEADER.match(line), number
        name = header and next(name for name in _SECTIONS if header[name])
        inside_row = section == "rows" and line[0].isspace() and lines[-1][1].strip() and not _RHS.search(lines[-1][1])
        if header and name and not inside_row and _opens(name, section, line, header.end(), draft, indents):
            if section:
                yield section, lines
            section, lines = name, [(number, " " * header.end() + line[header.end() :])]
        elif section in ("", "end"):
            fix = "an LP file starts with 'Minimize' or 'Maximize' and stops at 'End'"
            raise draft.error(number, "this line is in no section", fix)
        else:
            lines.append((number, line))
            indents = line[0].isspace() if section in ("rows", "integer", "binary") else indents
    if section != "end" or lines[0][1].strip():
        if section in _REFUSED:
            yield section, lines
        raise draft.error(last, "the file does not finish with 'End'", "check that it is complete")


def _opens(name: str, section: str, line: str, end: int, draft: Draft, indents: bool) -> bool:
    """Whether a keyword at the start of a line opens a section, or is a variable with the same name."""
    word, rest = line[:end].strip(), line[end:].strip()
    if name in ("minimize", "maximize"):
        return not section
    if name == "rows":
        return section in ("", "minimize", "maximize")
    if word in draft.columns and section in ("integer", "binary", "semi"):
        # PuLP indents nothing, but always spells its keywords in these ways.
        return not line[0].isspace() and (indents or word in ("Generals", "Binaries", "End", "end"))
    return not rest.startswith(("+", "-")) or (name == "bounds" and not line[0].isspace())


def _row(stream: _Stream) -> None:
    line, name, when = stream.next.line, stream.label(), None
    while True:
        empty = stream.next.kind == "relation"
        (terms, constant), sense = stream.expression(), stream.relation()
        first = None
        if not terms and not empty:
            first = (_MIRROR[sense], constant)
            terms, constant = stream.expression(within_line=True)
            if stream.next.kind != "relation":
                stream.draft.row(name, terms, first[0], first[1] - constant, line, when)
                return
            sense = stream.relation()
        rhs = stream.constant() - constant if constant else stream.constant()
        if stream.next.kind != "arrow":
            break
        if when or stream.next.text != "->" or list(terms.values()) != [1] or sense != "=" or rhs not in (0, 1):
            raise stream.draft.unsupported(line, "indicator constraints other than 'BINARY = 0 or 1 -> ROW'")
        stream.take("arrow")
        when = (min(terms), int(rhs))
    if stream.next.kind != "end" and stream.next.line == stream.previous_line and stream.after.kind != "colon":
        raise stream.unexpected("the end of the line, with every variable on the left,")
    draft, start = stream.draft, len(stream.draft.constraints)
    low, high = halves(name) if first and name else (name, name)
    if first:
        draft.row(low, terms, first[0], first[1] - constant, line, when)
    draft.row(high, terms, sense, rhs, line, when)
    draft.ranges |= {name: range(start, len(draft.constraints))} if high != name else {}


def _bound(stream: _Stream) -> None:
    limits = []
    if stream.next.kind != "name":
        value = stream.constant()
        limits.append((_MIRROR[stream.relation()], value))
    column = stream.draft.column(stream.take("name", "a variable").text)
    if not limits and stream.next.text.lower() == "free":
        stream.take("name")
        column.lower, column.upper = -INFINITY, INFINITY
    elif not limits or stream.next.kind == "relation":
        limits.append((stream.relation(), stream.constant()))
    for sense, value in limits:
        column.lower = column.lower if sense == "<=" else value
        column.upper = column.upper if sense == ">=" else value


def _ordered(stream: _Stream) -> None:
    """One piece of `NAME: S1:: x:1 y:2`."""
    token = stream.next
    if not (name := stream.label()):
        raise stream.unexpected("'S1::', 'S2::' or 'VARIABLE:WEIGHT'")
    if stream.next.kind == "colon":
        if name.upper() not in ("S1", "S2"):
            raise stream.draft.unsupported(token.line, f"sets of type {name[:40]}")
        stream.take("colon")
        stream.draft.ordered.append(OrderedSet(int(name[1]), token.line))
    elif stream.next.kind != "name":
        stream.draft.member(name, stream.constant(), token.line)


def _declare(stream: _Stream, type: Type) -> None:
    column = stream.draft.column(stream.take("name", "a variable").text)
    column.type = "binary" if column.type == "binary" else type
