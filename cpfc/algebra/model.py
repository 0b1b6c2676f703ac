"""The mixed-integer model (MIM): variables and linear constraints, as users see them."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

from cpfc.algebra.affine import Affine, Interval
from cpfc.algebra.formula import Formula, some_of
from cpfc.algebra.rows import Row, bound_rows

Type = Literal["real", "integer", "binary"]
Role = Literal["input", "output", "added"]
Sense = Literal["<=", ">=", "="]


@dataclass(frozen=True)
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
        low, high = self.interval
        return self.is_integer and low is not None and high is not None and low > -1 and high < 2

    def allows(self, value: Fraction) -> bool:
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


def fresh(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def linked(groups: Iterable[Iterable[str]]) -> list[list[int]]:
    """The positions of the groups, gathered wherever a chain of shared names joins them."""
    import networkx

    graph = networkx.Graph()
    for position, names in enumerate(groups):
        graph.add_node(position)
        graph.add_edges_from((position, name) for name in names)
    components = networkx.connected_components(graph)
    return sorted(sorted(node for node in nodes if isinstance(node, int)) for nodes in components)
