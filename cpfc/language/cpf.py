"""The expression graph: a conditional piecewise function (CPF), with loops unrolled and constants folded.

An element of an array is a variable with a name like `n[2,5]`.
Every number is an affine form. A use of an operator such as `min` or `if` is a *term*, which the form
mentions by a name of its own. A term only mentions earlier terms.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from cpfc.algebra.affine import ONE, Affine, Number, fraction
from cpfc.algebra.model import Objective, Variable
from cpfc.errors import Note, Place
from cpfc.language.syntax import Source

if TYPE_CHECKING:
    from cpfc.language.operators.base import Operator

RELATIONS: dict[str, Callable[[Fraction | int, int], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}


class Site(NamedTuple):
    """Where something was written. Its words are worked out on demand, with the indices of its pass through a loop."""

    place: Place
    spell: Callable[[Any], str] = str
    context: Any = ""

    @property
    def text(self) -> str:
        return self.spell(self.context)

    def reworded(self, pattern: str) -> Site:
        return Site(self.place, pattern.format, self)

    def __str__(self) -> str:
        return self.text


class Written:
    __slots__ = ()
    site: Site

    @property
    def text(self) -> str:
        return self.site.text

    @property
    def place(self) -> Place:
        return self.site.place


@dataclass(frozen=True, eq=False, slots=True)
class Comparison(Written):
    """`difference` is the left side minus the right, as written: epsilon is measured on it."""

    difference: Affine
    relation: str
    site: Site  # of the left side
    right: Site | None = None  # None for a 0-1 value that is used as a condition, and for a rounding
    open_side: Literal["above", "below"] | None = None  # of a rounding's steps

    @property
    def sides(self) -> tuple[str, str]:
        return self.site.text, self.right.text if self.right else "1"

    @property
    def threshold(self) -> str:
        return f"each step of {self.text}" if self.open_side else " = ".join(self.sides)

    @property
    def text(self) -> str:
        return f" {self.relation} ".join(self.sides) if self.right else self.site.text

    @property
    def names(self) -> tuple[str, ...]:
        return self.difference.names


@dataclass(frozen=True, eq=False, slots=True)
class Connective:
    operator: Literal["and", "or", "not"]
    parts: tuple[Condition, ...]
    depth: int = 1
    names: tuple[str, ...] = field(default=(), repr=False)


Condition = Comparison | Connective
ALWAYS = Connective("and", ())
NEVER = Connective("or", ())


def names_of(parts: Iterable[Affine | Condition]) -> tuple[str, ...]:
    return tuple({name: None for part in parts for name in part.names})


@dataclass(frozen=True, eq=False, slots=True)
class Term(Written):
    """For `if`, the first condition that holds picks its value, or else the last does.

    A term that stands `apart` is always cut, and so are those that it mentions: it is one part of a large rule.
    `edge` is the strict side of a rounding, and mentions the term itself.
    """

    operator: Operator
    values: tuple[Affine, ...]
    conditions: tuple[Condition, ...]
    site: Site
    names: tuple[str, ...]
    apart: bool = False
    edge: Comparison | None = None

    def is_whole(self, whole: Container[str]) -> bool:
        return self.operator.is_whole(self.values, whole)


def new_term(
    name: str, kind: Operator, values: Sequence[Affine], conditions: Sequence[Condition], site: Site, apart: bool
) -> Term:
    edge = None
    if apart and (excess := kind.excess(Affine.name(name), values)):
        edge = Comparison(excess, "<", site, open_side="below" if excess[name] < 0 else "above")
    return Term(kind, tuple(values), tuple(conditions), site, names_of([*values, *conditions]), apart, edge)


@dataclass(frozen=True, eq=False, slots=True)
class Rule(Written):
    """Where `premise` holds, `output` equals `value`. A line with several equations gives one rule each."""

    output: str
    premise: Condition
    value: Affine
    claims_converse: bool
    site: Site  # the start of the line, and the words of the equation
    written: Site | str = ""  # the premise

    @property
    def names(self) -> tuple[str, ...]:
        return self.premise.names + self.value.names


@dataclass(frozen=True, eq=False, slots=True)
class Requirement(Written):
    condition: Condition
    site: Site

    @property
    def parts(self) -> tuple[Condition, ...]:
        return conjuncts_of(self.condition)


def conjuncts_of(whole: Condition) -> tuple[Condition, ...]:
    """What `and` joins at its top."""
    return whole.parts if isinstance(whole, Connective) and whole.operator == "and" else (whole,)


class Domain(NamedTuple):
    """Where the condition fails, a table or an index has no value for the output, or else for another statement.

    `fault` names another finding instead: its kind, its cause and its place.
    """

    condition: Condition
    output: str | None
    fault: tuple[Literal["gap", "conflict"], str, Place] | None = None


@dataclass(frozen=True, eq=False)
class Array:
    """What one declared name stands for. A scalar has one element, at the index `()`."""

    name: str
    place: Place
    elements: dict[tuple[int, ...], Affine]
    dimensions: int = 0

    @cached_property
    def ranges(self) -> tuple[range, ...]:
        spans = tuple(range(min(axis), max(axis) + 1) for axis in zip(*self.elements, strict=True))
        return spans if self.elements else (range(0),) * self.dimensions

    @cached_property
    def names(self) -> list[str]:
        """The last index runs fastest."""
        return [element.terms[0][0] for _, element in sorted(self.elements.items())]


@dataclass(frozen=True, eq=False)
class Cpf:
    """`overrides` and `fixed` are what the caller gave for parameters and inputs: with the text, they rebuild this."""

    source: Source
    variables: Mapping[str, Variable]
    terms: Mapping[str, Term]
    rules: Mapping[str, tuple[Rule, ...]]  # by output, each output after those that it depends on
    requirements: tuple[Requirement, ...] = ()
    objective: Objective | None = None
    arrays: Mapping[str, Array] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)  # fractions, and nested lists of numbers
    overrides: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Fraction] = field(default_factory=dict)
    indexed: bool = False  # whether added variables are named `z[1]` and `w[1]`, or `z1` and `min_1`
    domains: tuple[Domain, ...] = ()
    is_split: bool = False  # whether its wide terms have been put in parts
    notes: tuple[Note, ...] = ()

    @cached_property
    def free(self) -> list[str]:
        """The variables that no rule determines: inputs, and outputs that only `require` lines mention."""
        return [name for name in self.variables if name not in self.rules]

    @cached_property
    def order(self) -> list[str]:
        """The terms and the outputs that have rules, each after those that it mentions."""
        done = dict.fromkeys(self.variables, False)
        for output, rules in self.rules.items():
            done.update(dict.fromkeys(reach([name for rule in rules for name in rule.names], self.terms, done), True))
            del done[output]  # so that it moves to the end
            done[output] = True
        return [*(name for name, listed in done.items() if listed), *(t for t in self.terms if t not in done)]

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.order)}

    @cached_property
    def aliases(self) -> dict[str, str]:
        """The outputs that are always just one term, with that term."""
        firsts = (rules[0] for rules in self.rules.values() if rules[0].premise is ALWAYS and len(rules) == 1)
        bare = ((r.output, *r.value.terms[0]) for r in firsts if len(r.value.terms) == 1 and not r.value.constant)
        return {output: name for output, name, coefficient in bare if coefficient is ONE and name in self.terms}

    def mentioned_by(self, name: str) -> Sequence[str]:
        """By a term, or by the rules of an output."""
        return self.terms[name].names if name in self.terms else [n for rule in self.rules[name] for n in rule.names]

    def sources(self, name: str) -> set[str]:
        """What a term or an output mentions, and what the terms among those mention."""
        own = self.mentioned_by(name)
        return {*own, *[n for inner in own if inner in self.terms for n in self.terms[inner].names]}

    def declared_at(self, name: str) -> Place:
        array = self.arrays.get(name.partition("[")[0])
        return array.place if array else Place(self.source.file)

    def pinned(self, values: Mapping[str, Number]) -> Cpf:
        """With these inputs fixed."""
        fixed = {name: fraction(value) for name, value in values.items()}
        changed = {name: replace(self.variables[name], lower=value, upper=value) for name, value in fixed.items()}
        return replace(self, variables={**self.variables, **changed}, fixed=fixed) if fixed else self


def comparisons_in(conditions: Iterable[Condition]) -> list[Comparison]:
    seen, pending = dict[Condition, None](), list(conditions)
    for condition in pending:
        if condition not in seen:
            seen[condition] = None
            pending += condition.parts if isinstance(condition, Connective) else ()
    return [condition for condition in seen if isinstance(condition, Comparison)]


def reach(
    names: Sequence[str],
    terms: Mapping[str, Term],
    known: Container[str] = (),
    inner: Callable[[str], Sequence[str]] | None = None,
) -> list[str]:
    """The names and all that their terms mention, short of the known: each term after what it mentions.

    `inner` gives the names to follow from a term, if not all.
    """
    seen: dict[str, None] = {}
    stack = [(name, False) for name in reversed(names)]
    while stack:
        name, expanded = stack.pop()
        if name in known or name in seen:
            continue
        if expanded or name not in terms:
            seen[name] = None
        else:
            stack.append((name, True))
            stack += [(n, False) for n in reversed(inner(name) if inner else terms[name].names) if n not in known]
    return list(seen)
