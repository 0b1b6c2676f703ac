"""The mixed-integer model (MIM): variables and linear constraints, as users see them."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

from cpfc.algebra.affine import Affine, Interval
from cpfc.algebra.formula import Formula, some_of
from cpfc.algebra.rows import Row, bound_rows

Type = Literal["real", "integer", "binary"]
Role = Literal["input", "output", "added"]
Sense = Literal["<=", ">=", "="]
_INDEXED = re.compile(r"([^\[\]]+?)\s*(\[\s*-?\d{1,9}(?:\s*,\s*-?\d{1,9})*\s*\])?")


@dataclass(frozen=True, slots=True)
class Variable:
    name: str
    role: Role = "added"
    type: Type = "real"
    lower: Fraction | None = None
    upper: Fraction | None = None
    meaning: str = ""

    @staticmethod
    def binary(name: str, meaning: str = "") -> Variable:
        return Variable(name, "added", "binary", Fraction(0), Fraction(1), meaning)

    @property
    def interval(self) -> Interval:
        return self.lower, self.upper

    @property
    def rows(self) -> tuple[Row, ...]:
        return bound_rows(self.name, self.interval)

    @property
    def is_integer(self) -> bool:
        return self.type != "real"

    @property
    def is_binary(self) -> bool:
        """Whole and within [0, 1], however it was declared."""
        if self.type == "real" or (low := self.lower) is None or (high := self.upper) is None:
            return False
        return low.numerator > -low.denominator and high.numerator < 2 * high.denominator  # quicker than fractions

    def allows(self, value: Fraction | int) -> bool:
        inside = (self.lower is None or self.lower <= value) and (self.upper is None or value <= self.upper)
        return inside and (value.denominator == 1 or not self.is_integer)


@dataclass(frozen=True)
class Constraint:
    """`form` stands to zero as `sense` says. `source` tells where the constraint came from.

    An indicator constraint only binds `when` the named binary has the given value.
    """

    name: str
    form: Affine
    sense: Sense
    source: str = ""
    when: tuple[str, int] | None = None

    @property
    def terms(self) -> dict[str, Fraction]:
        return dict(self.form.terms)

    @property
    def rhs(self) -> Fraction:
        return -self.form.constant

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        row = Row.of(self.form)
        return {"<=": (row,), ">=": (row.flipped(),), "=": (row, row.flipped())}[self.sense]

    @cached_property
    def facts(self) -> tuple[Formula, ...]:
        if self.when is None:
            return self.rows
        name, value = self.when
        otherwise = Row(((name, 1),), 0) if value else Row(((name, -1),), -1)
        return tuple(some_of([otherwise, row]) for row in self.rows)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.form.names, self.when[0]) if self.when else self.form.names


@dataclass(frozen=True)
class Objective:
    form: Affine
    maximize: bool = False
    name: str = field(default="", compare=False)


@dataclass(frozen=True)
class Model:
    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...]
    objective: Objective | None = None

    @cached_property
    def by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}

    @cached_property
    def integers(self) -> frozenset[str]:
        return frozenset(v.name for v in self.variables if v.is_integer)

    @cached_property
    def bounds(self) -> tuple[Row, ...]:
        return tuple(row for variable in self.variables for row in variable.rows)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """The LP relaxation, less the bounds."""
        return tuple(row for c in self.constraints if c.when is None for row in c.rows)

    @cached_property
    def facts(self) -> tuple[Formula, ...]:
        return (*(fact for constraint in self.constraints for fact in constraint.facts), *self.bounds)

    def renamed(self, names: Mapping[str, str]) -> Model:
        def rename(form: Affine) -> Affine:
            return Affine(tuple(sorted((names.get(n, n), c) for n, c in form.terms)), form.constant)

        return Model(
            tuple(replace(v, name=names.get(v.name, v.name)) for v in self.variables),
            tuple(
                replace(c, form=rename(c.form), when=c.when and (names.get(c.when[0], c.when[0]), c.when[1]))
                for c in self.constraints
            ),
            self.objective and replace(self.objective, form=rename(self.objective.form)),
        )


def element(name: str, index: Iterable[int]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if index else name


def split_key(key: str) -> tuple[str, tuple[int, ...]]:
    """`g[0,3]` is the name `g` and the index (0, 3)."""
    match = _INDEXED.fullmatch(key.strip())
    if match is None:
        return key, ()
    return match[1], tuple(map(int, match[2][1:-1].split(","))) if match[2] else ()


def suffixed(name: str, suffix: str) -> str:
    """The suffix goes before any index."""
    stem, bracket, index = name.partition("[")
    return stem + suffix + bracket + index


def fresh(name: str, taken: Container[str]) -> str:
    while name in taken:
        name = suffixed(name, "_")
    return name


def binary_names(taken: Iterable[str], indexed: bool) -> Callable[[int], str]:
    """`z1`, `z2`, ... or `z[1]`, `z[2]`, ..., or another letter if that one is taken."""
    stems = {
        name.partition("[")[0] if indexed else name.rstrip("0123456789") + name[-1].isdigit() * "1" for name in taken
    }
    stem = fresh("z", stems) if indexed else next((s for s in "zdb" if f"{s}1" not in stems), "z_")
    while not indexed and f"{stem}1" in stems:
        stem += "_"
    return (f"{stem}[{{}}]" if indexed else f"{stem}{{}}").format


def linked(groups: Iterable[Iterable[str]]) -> list[list[int]]:
    """The positions of the groups, gathered wherever a chain of shared names joins them."""
    import networkx

    graph = networkx.Graph()
    for position, names in enumerate(groups):
        graph.add_node(position)
        graph.add_edges_from((position, name) for name in names)
    components = networkx.connected_components(graph)
    return sorted(sorted(node for node in nodes if isinstance(node, int)) for nodes in components)
