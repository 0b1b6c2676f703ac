"""A whole model with its loops unrolled: columns, and a definition for each column that a rule determines."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import NamedTuple

from cpfc.algebra.model import Role, Type
from cpfc.errors import Place
from cpfc.horizon.values import Number
from cpfc.instances.shapes import Rule, Types
from cpfc.instances.template import Template

Terms = tuple[tuple[int, Number], ...]


class Line(NamedTuple):
    """A linear form in columns."""

    terms: Terms
    constant: Number = 0


@dataclass(frozen=True)
class Array:
    """A scalar has no ranges. The last index runs fastest."""

    name: str
    role: Role
    ranges: tuple[range, ...]
    first: int
    place: Place

    @property
    def columns(self) -> range:
        return range(self.first, self.first + prod(map(len, self.ranges)))

    def names(self) -> Iterator[str]:
        if not self.ranges:
            return iter([self.name])
        return (f"{self.name}[{','.join(index)}]" for index in product(*(map(str, span) for span in self.ranges)))


@dataclass(frozen=True, eq=False)
class Shape:
    """A distinct rule. Its slots are `names`, which end with its `outputs`."""

    rule: Rule
    types: Types
    template: Template
    place: Place
    outputs: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.types)


class Instance(NamedTuple):
    """A one-sided instance is only pushed towards its convex side, so it needs no binary."""

    shape: Shape
    slots: tuple[Line, ...]
    targets: tuple[int, ...]
    one_sided: bool = False


class Definition(NamedTuple):
    target: int
    value: Line
    place: Place

    @property
    def targets(self) -> tuple[int, ...]:
        return (self.target,)


class Requirement(NamedTuple):
    """`form <= 0`, or `= 0`."""

    form: Line
    is_equation: bool
    place: Place


@dataclass
class System:
    """Columns after those of the arrays stand for terms. `steps` are in dependency order."""

    file: str
    arrays: list[Array] = field(default_factory=list)
    lower: list[Number | None] = field(default_factory=list)
    upper: list[Number | None] = field(default_factory=list)
    types: list[Type] = field(default_factory=list)
    steps: list[Definition | Instance] = field(default_factory=list)
    requirements: list[Requirement] = field(default_factory=list)
    conditions: list[Instance] = field(default_factory=list)  # requirements that are not linear
    objective: Line = Line(())  # noqa: RUF009
    maximize: bool = False
    free: list[int] = field(default_factory=list)  # the columns that no rule determines

    @property
    def declared(self) -> int:
        return self.arrays[-1].columns.stop if self.arrays else 0

    @property
    def instances(self) -> list[Instance]:
        return [*(step for step in self.steps if isinstance(step, Instance)), *self.conditions]

    def array_of(self, column: int) -> Array:
        return self.arrays[bisect_right(self.arrays, column, key=lambda array: array.first) - 1]

    def name(self, column: int) -> str:
        if column >= self.declared:
            return f"term {column - self.declared + 1}"
        array, index = self.array_of(column), []
        offset = column - array.first
        for span in reversed(array.ranges):
            offset, position = divmod(offset, len(span))
            index.append(str(span[position]))
        return f"{array.name}[{','.join(reversed(index))}]" if index else array.name

    def names(self) -> list[str]:
        return [name for array in self.arrays for name in array.names()]
