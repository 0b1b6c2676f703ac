"""Rules of form that the grammar cannot state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from lark import Token

from cpfc.algebra.model import Type
from cpfc.errors import did_you_mean
from cpfc.language.syntax import Node, Source, descendants, kind, nodes, operators, tokens, ungrouped

INFINITE = ("inf", "∞")
_TYPES: dict[str, Type] = {"real": "real", "integer": "integer", "binary": "binary"}
CONCLUSION_FIX = (
    "write 'PREMISE -> CONCLUSION' or 'OUTPUT = (VALUE)'; a constraint that always holds needs 'require', "
    "and a line goes on only inside brackets"
)


def type_of(domain: Node, source: Source) -> Type:
    word = tokens(domain)[0]
    if word not in _TYPES:
        raise source.error(word, f"unknown type '{word}'", did_you_mean(word, _TYPES, "use real, integer or binary"))
    return _TYPES[word]


def is_infinite(bound: Node, outward: str, source: Source) -> bool:
    signed = kind(bound) == "signed"
    inner = nodes(bound)[0] if signed else bound
    if kind(inner) != "name" or tokens(inner)[0] not in INFINITE:
        return False
    if (operators(bound)[0] if signed else "+") != outward:
        raise source.error(bound, "this bound leaves no value", "write bounds as [-inf, inf]")
    return True


def branches(conditional: Node) -> tuple[list[tuple[Node, Node]], Node]:
    """Each condition with its value, and the last value. `else if` counts as `elif`."""
    parts = nodes(conditional)
    while kind(ungrouped(parts[-1])) == "conditional":
        parts += nodes(ungrouped(parts.pop()))
    return list(zip(parts[:-1:2], parts[1::2], strict=True)), parts[-1]


def check_bracketed(comparison: Node, source: Source) -> None:
    for part in nodes(comparison)[:-1]:
        while kind(part) in ("sum", "product", "signed"):
            part = nodes(part)[-1]
        if kind(part) == "conditional":
            cause = "it is unclear whether the comparison belongs to the 'else' or to the whole 'if'"
            raise source.error(
                part, cause, "put brackets around one or the other; a rule is 'y = if TEST then A else B'"
            )


def rounds(statements: Sequence[Node]) -> bool:
    """Whether the text rounds or selects anything, even constants."""
    own = {tokens(statement)[0] for statement in statements if kind(statement) == "def"}
    used = {token for s in statements for n in descendants(s) if kind(n) in ("call", "product") for token in tokens(n)}
    return bool((used - own) & {"floor", "ceil", "round", "//", "%", "argmin", "argmax", "sum_largest", "interp"})


def check_arity(function: Token, given: int, wanted: int, source: Source, usage: str = "") -> None:
    if given != wanted:
        cause = f"'{function}' takes {wanted} argument{'s' * (wanted != 1)}, not {given}"
        raise source.error(function, cause, f"write {function}({usage})" if usage else "add or remove arguments")


class Block(NamedTuple):
    """A statement. A `for` has the statements that it repeats as its body."""

    statement: Node
    body: Sequence[Block]


def blocks_of(source: Source, statements: Sequence[Node], is_body: bool = False) -> list[Block]:
    def indent(node: Node) -> int:
        place = source.place(node)
        return len(place.text[: place.column - 1].expandtabs())

    blocks, index = list[Block](), 0
    has_loop = is_body or any(kind(statement) == "for" for statement in statements)
    while index < len(statements):
        statement, end = statements[index], index + 1
        if kind(statement) == "for":
            while end < len(statements) and indent(statements[end]) > indent(statement):
                end += 1
            if end == index + 1:
                raise source.error(statement, "this 'for' has no body", "indent the lines that it repeats")
        elif has_loop and indent(statement) != indent(statements[0]):
            raise source.error(statement, "this line is indented unlike the others of its block", "align it")
        elif is_body and kind(statement) not in ("let", "rule", "otherwise", "branching", "require", "row"):
            raise source.error(statement, f"'{kind(statement)}' cannot be inside a 'for'", "move it out")
        blocks.append(Block(statement, blocks_of(source, statements[index + 1 : end], is_body=True)))
        index = end
    return blocks
