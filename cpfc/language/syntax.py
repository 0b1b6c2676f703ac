"""Text to a syntax tree, with errors that point at the fault."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.lark import PostLex

from cpfc.errors import InputError, Note, Place, did_you_mean
from cpfc.files import MEGABYTE, shipped

MAX_BYTES = 2 * MEGABYTE
KEYWORDS = frozenset(["and", "def", "elif", "else", "for", "if", "in", "inf", "input", "let", "maximize"]) | {
    *("minimize", "not", "or", "output", "param", "require", "then", "∞")
}
Node = Tree[Token]

_SPELLINGS = {
    **{"→": "->", "⇒": "->", "↦": "->", "⇔": "<->", "↔": "<->", "==": "=", "≠": "!="},
    **{"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "−": "-", "–": "-"},
    **{"×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/"},
}
_HABITS = {
    "^": "powers are not linear; write constants out",
    "**": "powers are not linear; write constants out",
    "&": "write 'and'",
    "|": "write 'or', or abs(...) for a magnitude",
    "!": "write 'not'",
    "~": "write 'not'",
    "=>": "write '->' for a rule or '>=' for a comparison",
    "=<": "write '<='",
    "<>": "write '!='",
    ";": "put each statement on its own line",
    "%": "'%' is a remainder; write a share as a fraction, like 0.4; a comment starts with '#'",
    "//": "'//' divides and rounds down; a comment starts with '#'",
    "{": "use round brackets",
}
_EXPECTED = {
    "THEN": "write 'if CONDITION then VALUE else VALUE'",
    "ELIF": "an 'if' needs an 'else': write 'if CONDITION then VALUE else VALUE'",
    "NUMBER": "a number, a name or '(' must come here",
    "LSQB": "write bounds as 'in [LOW, HIGH]'",
    "COLON": "declare a variable as 'NAME: real in [LOW, HIGH]'",
}
_STARTERS = {
    "cpf": ("param", "input", "output", "let", "def", "require", "for", "minimize", "maximize"),
    "mim": ("param", "var", "for"),
}


@dataclass(frozen=True)
class Source:
    file: str
    text: str

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def at(self, line: int, column: int) -> Place:
        return Place(self.file, line, column, "".join(self._lines[line - 1 : line]))

    def place(self, node: Node | Token) -> Place:
        spot = node if isinstance(node, Token) else node.meta
        return self.at(spot.line or 1, spot.column or 1)

    def quote(self, node: Node, changes: Mapping[tuple[int, int], str] | None = None) -> str:
        """The node as it was written, on one line. `changes` replaces stretches of the text, in their order."""
        text, position = "", node.meta.start_pos
        for (start, end), new in (changes or {}).items():
            text, position = text + self.text[position:start] + new, end
        return " ".join(re.sub(r"#.*", "", text + self.text[position : node.meta.end_pos]).split())

    def error(self, node: Node | Token, cause: str, fix: str) -> InputError:
        return InputError(cause, self.place(node), fix)


def kind(node: Node) -> str:
    return str(node.data).rpartition("__")[2]  # Lark prefixes the rules of an imported grammar


def nodes(node: Node) -> list[Node]:
    return [child for child in node.children if isinstance(child, Tree)]


def tokens(node: Node) -> list[Token]:
    return [child for child in node.children if isinstance(child, Token)]


def operators(node: Node) -> list[str]:
    return [_SPELLINGS.get(token, str(token)) for token in tokens(node)]


def descendants(node: Node) -> Iterator[Node]:
    """The node and all below it, in the order of the text."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending += reversed(nodes(node))


def ungrouped(node: Node) -> Node:
    while kind(node) == "group":
        node = nodes(node)[0]
    return node


class _OpenBrackets(PostLex):
    """Drops the line ends inside brackets."""

    always_accept = ("_NEWLINE",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth = 0
        for token in stream:
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if depth <= 0 or token.type != "_NEWLINE":
                yield token


@cache
def _parser(language: str) -> Lark:
    path = str(shipped("grammars") / f"{language}.lark")
    return Lark.open(path, parser="lalr", postlex=_OpenBrackets(), propagate_positions=True)


def parse(source: Source, language: str) -> list[Node]:
    """The statements of a `cpf` or `mim` text."""
    if len(source.text) > MAX_BYTES:
        cause = f"the text is larger than the limit of {MAX_BYTES // MEGABYTE} MB"
        raise InputError(cause, Place(source.file), "split it")
    try:
        return nodes(_parser(language).parse(source.text + "\n"))
    except UnexpectedInput as error:
        raise _explain(error, source, language) from None


def _explain(error: UnexpectedInput, source: Source, language: str) -> InputError:
    place = source.at(error.line, error.column)
    token = error.token if isinstance(error, UnexpectedToken) else None
    unclosed = _unclosed(source)
    at_end = token is not None and token.type == "$END"
    if unclosed and (at_end or unclosed.line < place.line):
        return InputError("this bracket is never closed", unclosed, "add the closing bracket")
    ends_line = at_end or (token is not None and token.type == "_NEWLINE")
    found = error.char if isinstance(error, UnexpectedCharacters) else str(token)
    cause = "the line ends too soon" if ends_line else f"unexpected {found[:40]!r}"
    expected = error.expected if isinstance(error, UnexpectedToken) else set()
    return InputError(cause, place, _advice(place, found, {e.rpartition("__")[2] for e in expected}, language))


def _advice(place: Place, found: str, expected: set[str], language: str) -> str:
    before, rest = place.text[: place.column - 1], place.text[place.column - 1 :]
    if language == "mim" and re.match(r"\s*(minimi[sz]e|maximi[sz]e)\b", place.text):
        return "a .mim file has rows only; remove the objective, or verify an LP or MPS file"
    for habit in (before[-1:] + rest[:1], rest[:2], rest[:1], *re.findall(r"(//|%)[\w\s]*$", before)):
        if habit in _HABITS:
            return _HABITS[habit]
    if found == "[" and before.rstrip().endswith("]"):
        return "write two indices as c[i, j]; to index a list, name it with 'param' or 'let' first"
    if found in (")", "]") and before.count("(") + before.count("[") <= before.count(")") + before.count("]"):
        return "remove it, or open it earlier"
    if found.isidentifier() and before.strip().isidentifier() and before.strip() not in _STARTERS[language]:
        listed = f"a statement starts with {', '.join(_STARTERS[language])}, or is a formula"
        return did_you_mean(before.strip(), _STARTERS[language], listed)
    if before.strip() in ("else", "elif") and found != "->":
        return "write 'else -> CONCLUSION', or keep the whole 'if ... then ... else ...' on one line"
    if re.match(r"\s*(for\b[^:]*:\s*)?if\b", before) and not re.search(r"\bthen\b", before):
        return "write 'if CONDITION then CONCLUSION', on one line"
    if re.search(r"\bif\b", before) and "NUMBER" not in expected and not re.search(r"\belse\b", before):
        return _EXPECTED["ELIF" if re.search(r"\bthen\b", before) else "THEN"]
    if re.search(r"\bnot\s*$", before):
        return "put this condition in brackets, as in 'else (not on)'"
    if found == "if":
        return _EXPECTED["THEN"]
    if re.match(r"_\d", found) and before[-1:].isdigit():
        return "write no separator between thousands"
    if re.match(r"[\w(]", found) and found not in KEYWORDS and re.search(r"[\d)]\s*$", before):
        return "write a product with '*'"
    if found == "," and before[-1:].isdigit():
        return "write decimals with a point, and no separator between thousands"
    if "NUMBER" in expected:
        return _EXPECTED["NUMBER"]
    if "LSQB" in expected and re.search(r"\bin\s*$", before):
        return _EXPECTED["LSQB"]
    if "COLON" in expected and re.search(r"\b(input|output|var)\b", before):
        return _EXPECTED["COLON"]
    return "check for a missing operator or bracket; a line goes on only inside brackets"


def _unclosed(source: Source) -> Place | None:
    opened: list[tuple[int, int]] = []
    for number, line in enumerate(source.text.split("\n"), 1):
        for bracket in re.finditer(r"[()\[\]]", line.partition("#")[0]):
            if bracket[0] in "([":
                opened.append((number, bracket.end()))
            elif opened:
                opened.pop()
    return source.at(*opened[0]) if opened else None


def split_numbers(source: Source, statements: Iterable[Node]) -> Iterator[Note]:
    """`min(x, 1,500)` is legal, but seldom meant."""
    if re.search(r"\d,\d", source.text):
        for call in (node for statement in statements for node in descendants(statement) if kind(node) == "call"):
            if tokens(call)[0] in ("min", "max"):
                for left, right in pairwise(nodes(call)):
                    text = source.text[left.meta.start_pos : right.meta.end_pos]
                    if re.fullmatch(r"-?[\d.]+,[\d.]+", text):
                        message = f"'{text[:40]}' is read as two numbers; write one number without a comma"
                        yield Note("comma", message, source.place(left))


def is_whole_model(statements: Iterable[Node]) -> bool:
    """Whether the text has arrays, loops or an objective. Only names and wording hang on it."""
    marks = ("for", "minimize", "maximize", "element", "aggregate", "list", "comprehension", "range")
    return any(kind(node) in marks for statement in statements for node in descendants(statement))
