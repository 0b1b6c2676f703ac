"""Which rows a stage has, and for which 0-1 combinations each is active, once it is known which regions are alive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Row, equation
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import InternalError
from cpfc.formulate.codes import UNUSED, prefix_code
from cpfc.formulate.coding import Bits, paired
from cpfc.formulate.patterns import needs
from cpfc.instances.template import Region, Stage

Cube = tuple[tuple[int, int], ...]  # columns of the code, each with its value


@dataclass(frozen=True)
class Pattern:
    """`row` is active within `cube`. Each of `relaxed` is a region, and the columns in which its code differs."""

    row: Row
    is_equation: bool
    cube: Cube
    relaxed: tuple[tuple[Region, tuple[int, ...]], ...]


@dataclass(frozen=True)
class Layout:
    """A code is the stage's own binaries followed by `bits` added ones. Every code of a live setting is in use."""

    bits: int
    cells: dict[Bits, Region]
    patterns: tuple[Pattern, ...]
    forbidden: tuple[Bits, ...]  # settings with no region

    def convex(self) -> Layout:
        """Without the added binaries, and the rows that need them."""
        own = len(next(iter(self.cells))) - self.bits
        patterns = tuple(p for p in self.patterns if all(column < own for column, _ in p.cube))
        return Layout(0, self.cells, patterns, self.forbidden)


@lru_cache(maxsize=4096)
def layout(stage: Stage, alive: tuple[Region, ...]) -> Layout:
    settings = list(product((0, 1), repeat=len(stage.part.switches)))
    by_setting = {setting: [region for region in alive if region.setting == setting] for setting in settings}
    bits = (max(map(len, by_setting.values())) - 1).bit_length()
    cells = {}
    for setting, own in by_setting.items():
        for code, index in zip(product((0, 1), repeat=bits), prefix_code(list(range(len(own))), 2**bits), strict=True):
            if index != UNUSED:
                cells[setting + code] = own[index]
    active: dict[tuple[Row, Cube], None] = {}
    for code, region in cells.items():
        for row in _sides(region, alive):
            if not any(known == row and _inside(code, cube) for known, cube in active):
                active[row, _widest_cube(row, code, cells)] = None
    active.update({(row, ()): None for row in _totals(stage, alive)})
    _check(cells, list(active))
    always = paired(row for row, cube in active if not cube and not row.strict)
    patterns = [Pattern(rows[0], len(rows) > 1, (), ()) for rows in always]
    for row, cube in active:
        if cube or row.strict:
            outside = ((r, tuple(c for c, bit in cube if code[c] != bit)) for code, r in cells.items())
            relaxed = [(region, columns) for region, columns in dict.fromkeys(outside) if not _obeys(region, row)]
            patterns.append(Pattern(row, False, cube, tuple(sorted(relaxed, key=lambda entry: len(entry[1])))))
    return Layout(bits, cells, tuple(patterns), tuple(s for s in settings if not by_setting[s]))


def _inside(code: Bits, cube: Cube) -> bool:
    return all(code[column] == bit for column, bit in cube)


@lru_cache(maxsize=2**16)
def _obeys(region: Region, row: Row) -> bool:
    return row in region.open if row.strict else region.piece.obeys(row)


@lru_cache(maxsize=4096)
def _ways(region: Region) -> list[list[Row]]:
    piece = region.piece
    ways = [[Row.at_most(terms, piece.most(terms) or 0) for terms in listed] for listed in needs(piece)]
    shut = piece.domain.add([*piece.equations, *region.open])
    count = len(piece.equations)
    return [rows for n, rows in enumerate(ways) if not (piece.domain if n < count else shut).implies(rows[0])]


def _sides(region: Region, alive: Sequence[Region]) -> list[Row]:
    """The region's rows, each written in the way that most regions share."""
    shared = Counter(row for other in alive for rows in _ways(other) for row in rows)
    return [*(min(rows, key=lambda row: (-shared[row], len(row.terms))) for rows in _ways(region)), *region.open]


def _totals(stage: Stage, alive: Sequence[Region]) -> list[Row]:
    """Limits on the sum of several outputs, such as the room at a merge. They only tighten the relaxation."""
    outputs = stage.part.defined
    total = Affine.sum(map(Affine.name, outputs))
    rows = (row for region in alive for row in equation(total - total.substitute(region.piece.solved)))
    return [row for row in rows if len(outputs) > 1 and row.terms and all(_obeys(region, row) for region in alive)]


def _widest_cube(row: Row, code: Bits, cells: dict[Bits, Region]) -> Cube:
    """Added binaries are freed first, since a row without any also serves the relaxation."""
    cube = tuple(enumerate(code))
    for entry in reversed(cube):
        wider = tuple(other for other in cube if other != entry)
        if all(_obeys(region, row) for other, region in cells.items() if _inside(other, wider)):
            cube = wider
    return cube


def _check(cells: dict[Bits, Region], active: Sequence[tuple[Row, Cube]]) -> None:
    """Each code must admit no more than its region."""
    for code, region in cells.items():
        admitted: Polyhedron = region.piece.domain.add(row for row, cube in active if _inside(code, cube))
        if not all(admitted.implies(row) for row in (*region.piece.rows, *region.open)):
            raise InternalError("the rows of an instance admit more than its region")
