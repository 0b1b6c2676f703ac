"""Rules of form that hold in specs and in whole models alike."""

from __future__ import annotations

from lark import Token

from cpfc.algebra.model import Type
from cpfc.errors import did_you_mean
from cpfc.language.syntax import Node, Source, kind, nodes, operators, tokens, ungrouped

ARITY = {"min": None, "max": None, "mid": 3, "abs": 1}
INFINITE = ("inf", "∞")
_TYPES: dict[str, Type] = {"real": "real", "integer": "integer", "binary": "binary"}
CONCLUSION_FIX = (
    "write 'PREMISE -> OUTPUT = VALUE' or 'OUTPUT = (VALUE)'; other constraints need 'require', "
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


def check_arity(function: Token, given: int, wanted: int, source: Source) -> None:
    if given != wanted:
        cause = f"'{function}' takes {wanted} argument{'s' * (wanted != 1)}, not {given}"
        raise source.error(function, cause, "add or remove arguments")
