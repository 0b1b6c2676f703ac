"""A conditional piecewise function (CPF), with names resolved and constants folded.

Every number is an affine form. A `min`, `max`, `mid` or `if` inside it is a *term*, which the form
mentions by a name of its own. A term only mentions earlier terms.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Variable
from cpfc.errors import Place
from cpfc.language.syntax import Source

RELATIONS: dict[str, Callable[[Fraction | int, int], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """`difference` is the left side minus the right, as written: epsilon is measured on it."""

    difference: Affine
    relation: str
    sides: tuple[str, str]
    text: str
    place: Place

    @property
    def names(self) -> tuple[str, ...]:
        return self.difference.names


@dataclass(frozen=True, eq=False)
class Connective:
    operator: Literal["and", "or", "not"]
    parts: tuple[Condition, ...]
    depth: int = 1
    names: tuple[str, ...] = field(default=(), repr=False)


Condition = Comparison | Connective
ALWAYS = Connective("and", ())
NEVER = Connective("or", ())


@dataclass(frozen=True, eq=False)
class Term:
    """For `if`, the first condition that holds picks its value, and the last value is the `else`."""

    function: Literal["min", "max", "mid", "if"]
    values: tuple[Affine, ...]
    conditions: tuple[Condition, ...]
    text: str
    place: Place

    @cached_property
    def names(self) -> tuple[str, ...]:
        parts: list[Affine | Condition] = [*self.values, *self.conditions]
        return tuple(dict.fromkeys(name for part in parts for name in part.names))


@dataclass(frozen=True, eq=False)
class Rule:
    """Where `premise` holds, `output` equals `value`. A line with several equations gives one rule each."""

    output: str
    premise: Condition
    value: Affine
    claims_converse: bool
    conclusion: str
    place: Place
    written: str  # the premise


@dataclass(frozen=True, eq=False)
class Requirement:
    condition: Condition
    text: str
    place: Place


@dataclass(frozen=True, eq=False)
class Cpf:
    source: Source
    overrides: Mapping[str, Fraction]
    parameters: Mapping[str, Fraction]
    variables: Mapping[str, Variable]
    declared_at: Mapping[str, Place]
    terms: Mapping[str, Term]
    rules: Mapping[str, tuple[Rule, ...]]  # by output, each output after those that it depends on
    requirements: tuple[Requirement, ...]

    @property
    def free(self) -> list[str]:
        """The variables that no rule determines: inputs, and outputs that only `require` lines mention."""
        return [name for name in self.variables if name not in self.rules]


def reach(names: Sequence[str], terms: Mapping[str, Term], known: Container[str] = ()) -> list[str]:
    """The names and all that their terms mention, short of the known: each term after what it mentions."""
    seen: dict[str, None] = {}
    stack = [(name, False) for name in reversed(names)]
    while stack:
        name, expanded = stack.pop()
        if name in known or name in seen:
            continue
        if expanded or name not in terms:
            seen[name] = None
        else:
            stack += [(name, True), *((inner, False) for inner in reversed(terms[name].names))]
    return list(seen)
