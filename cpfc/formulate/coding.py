"""Pieces with 0-1 codes: what FMB, BMB and the search all end in."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cpfc.algebra.model import Variable
from cpfc.algebra.rows import Point, Row
from cpfc.logic.graph import Graph, Setting
from cpfc.logic.pieces import Piece

Bits = tuple[int, ...]
Candidate = tuple[Row, ...]  # an inequality, or the two halves of an equation
MAX_LISTED = 7  # up to so many binaries in a code, every 0-1 combination is tried


class Cell(NamedTuple):
    setting: Setting
    bits: Bits
    piece: Piece

    @property
    def code(self) -> Bits:
        return self.setting + self.bits


@dataclass(frozen=True, eq=False)
class Coding:
    """No two cells have the same code. A piece may have several."""

    graph: Graph
    binaries: tuple[str, ...]
    cells: tuple[Cell, ...]
    meanings: tuple[str, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.graph.part.switches + self.binaries

    def at(self, code: Sequence[int]) -> Point:
        return Point(dict(zip(self.names, code, strict=True)))

    def lifted(self, point: Point, code: Sequence[int]) -> Point:
        return point.including(self.at(code).values)


@dataclass(frozen=True)
class Formulation:
    coding: Coding
    rows: tuple[Candidate, ...]
    reals: tuple[Variable, ...] = ()
    is_hull: bool = False
    conditional: tuple[tuple[tuple[str, int], Candidate, frozenset[int]], ...] = ()  # trigger, rows, lines

    @property
    def size(self) -> tuple[int, ...]:
        return len(self.coding.binaries), *size(self.rows)


def wildness(candidate: Candidate) -> tuple[int, int]:
    """Fewer terms and shorter numbers are tamer."""
    row = candidate[0]
    digits = sum(len(str(abs(c * row.den)).rstrip("0")) for _, c in row.terms)
    return len(row.terms), digits + len(str(abs(row.num)).rstrip("0"))


def size(candidates: Iterable[Candidate]) -> tuple[int, int, int]:
    scores = [wildness(candidate) for candidate in candidates]
    return len(scores), sum(terms for terms, _ in scores), sum(digits for _, digits in scores)


def paired(rows: Iterable[Row]) -> list[Candidate]:
    """The rows, with opposite ones as one equation."""
    left = dict.fromkeys(rows)
    return [
        (row, row.flipped()) if row.flipped() in left else (row,)
        for row in left
        if row.terms and (row.flipped() not in left or row.terms[0][1] > 0)
    ]
