"""A template's rows before any instance has given them an M: what each says, and at which codes.

A row `a . x <= b` is active on a *cube* of codes (some bits fixed, the others free), and is relaxed by an M for each
bit that differs. Within the cube, its `b` may move with some of the free bits, its *splits*:

    a . x <= b + d * z3 + M1 * z1 + M2 * (1 - z2)        active where z1 = 0 and z2 = 1
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from math import gcd
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Row, Terms
from cpfc.formulate.coding import Bits
from cpfc.stamping.template import Edges, Region, Stage

Cube = tuple[tuple[int, int], ...]  # columns of the code, each with its value
Cells = Mapping[Bits, Region]


class Side(NamedTuple):
    """A strict row stands for a region's open row, its `origin`, and keeps that one's distance from the `edges`."""

    row: Row
    origin: Row | None = None
    edges: Edges = ()


@dataclass(frozen=True)
class Pattern:
    """It has a side for each setting of its splits. The first split is the lowest digit of the side's number."""

    sides: tuple[Side, ...]
    cube: Cube = ()
    splits: tuple[int, ...] = ()
    is_equation: bool = False

    @property
    def is_strict(self) -> bool:
        return any(side.origin for side in self.sides)

    def is_premise(self, stage: Stage) -> bool:
        return not self.is_equation and self.sides[0].row.names.isdisjoint(stage.part.defined)

    def side(self, code: Bits) -> int:
        return sum(code[column] << digit for digit, column in enumerate(self.splits))

    def active(self, code: Bits) -> list[Side]:
        own = self.sides[self.side(code)]
        return [own, Side(own.row.flipped())][: 1 + self.is_equation] if inside(code, self.cube) else []

    @lru_cache(maxsize=2**14)  # noqa: B019  (layouts are cached too)
    def relaxed(self, plan: Layout) -> list[tuple[Region, int, tuple[int, ...]]]:
        """The regions that may need an M, each with its side and the columns in which its code differs."""
        needy = {}
        for code, region in plan.cells.items():
            side, columns = self.side(code), tuple(column for column, bit in self.cube if code[column] != bit)
            if columns and not obeys(region, self.sides[side]):
                needy[region, side, columns] = len(columns)
        return sorted(needy, key=needy.__getitem__)


@dataclass(frozen=True, eq=False)
class Layout:
    """A code is the stage's own binaries followed by `bits` added ones.

    The code of a cell admits all of its region. A `spare` code admits some of it, or nothing.
    """

    bits: int
    cells: Cells
    patterns: tuple[Pattern, ...]
    spare: Cells = field(default_factory=dict)


@lru_cache(maxsize=2**14)
def direction(row: Row, constants: frozenset[str]) -> tuple[Terms, Affine]:
    """The row as `a . x <= b`, where `b` takes the names that stand for constants."""
    size = gcd(*(c for name, c in row.terms if name not in constants)) or 1
    limit = Affine.of({name: -c for name, c in row.terms if name in constants}, row.bound) * Fraction(1, size)
    return tuple((name, c // size) for name, c in row.terms if name not in constants), limit


def inside(code: Bits, cube: Cube) -> bool:
    return all(code[column] == bit for column, bit in cube)


@lru_cache(maxsize=2**14)
def spellings(region: Region, origin: Row) -> list[Side]:
    """An open row, and what it becomes by adding an equation of the region. Only a sum in the same units counts."""
    sums = (origin.form + equation.form for equation in region.piece.equations)
    rows = [Row.of(form, True) for form in sums if len(form.terms) == len(origin.terms) and Row.of(form).form == form]
    return [Side(row, origin, region.edges[origin]) for row in (origin, *rows)]


@lru_cache(maxsize=2**16)
def obeys(region: Region, side: Side) -> bool:
    """Regions only share a strict row if it comes from the same comparisons."""
    if side.origin:
        return side.origin in region.open and side in spellings(region, side.origin)
    return region.piece.obeys(side.row)


def confine(patterns: Iterable[Pattern], code: Bits, region: Region) -> bool:
    """Whether the code admits nothing but points of the region, even where a strict row keeps no distance."""
    sides = [side for pattern in patterns for side in pattern.active(code)]
    admitted = region.piece.domain.add([side.row.closed() for side in sides])
    is_open = all(any(side in sides for side in spellings(region, row)) for row in region.open)
    return admitted.empty or (is_open and all(Side(row) in sides or admitted.implies(row) for row in region.piece.rows))


def is_exact(plan: Layout) -> bool:
    """Step 5 for the codes: each admits no more than its region, and each region has one that admits no less."""
    patterns, cells = plan.patterns, plan.cells
    return (
        set(plan.spare.values()) <= set(cells.values())
        and all(obeys(region, side) for code, region in cells.items() for p in patterns for side in p.active(code))
        and all(confine(patterns, code, region) for code, region in {**cells, **plan.spare}.items())
    )
