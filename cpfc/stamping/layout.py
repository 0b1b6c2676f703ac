"""Steps 3 and 4 for a template: the codes of the regions that are alive, and where each row is active.

The regions get a prefix code. Each side `a . x <= b` of a region is active on the largest *cube* of codes
(some bits fixed, the others free) whose regions all obey it, and is relaxed by an M for each bit that differs:

    a . x <= b + M1 * z1 + M2 * (1 - z2)        active where z1 = 0 and z2 = 1

Two rows with the same `a` and neighbouring cubes become one, whose `b` depends on the bit between them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import permutations, product
from math import factorial, gcd, prod

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Row, Terms, equation
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import InternalError
from cpfc.formulate.codes import UNUSED, prefix_code
from cpfc.formulate.coding import Bits
from cpfc.formulate.patterns import needs
from cpfc.stamping.template import Edges, Region, Stage

Cube = tuple[tuple[int, int], ...]  # columns of the code, each with its value
Cells = dict[Bits, Region]
_ORDERS = 50  # ways to order the regions that are all tried, to line the codes of the settings up


@dataclass(frozen=True)
class Pattern:
    """Within `cube`, the first of `rows` is active; or of two, the one that the bit in column `split` picks."""

    rows: tuple[Row, ...]
    cube: Cube = ()
    split: int | None = None
    is_equation: bool = False
    edges: Edges = ()  # of a strict row, which regions only share if it comes from the same comparisons

    def side(self, code: Bits) -> int:
        return 0 if self.split is None else code[self.split]

    @lru_cache(maxsize=2**14)  # noqa: B019  (layouts are cached too)
    def relaxed(self, plan: Layout) -> list[tuple[Region, int, tuple[int, ...]]]:
        """The regions that may need an M, each with its side and the columns in which its code differs."""
        needy = {}
        for code, region in plan.cells.items():
            side, columns = self.side(code), tuple(column for column, bit in self.cube if code[column] != bit)
            if columns and not _shares(region, self.rows[side], self.edges):
                needy[region, side, columns] = len(columns)
        return sorted(needy, key=needy.__getitem__)


@dataclass(frozen=True, eq=False)
class Layout:
    """A code is the stage's own binaries followed by `bits` added ones. Every code of a live setting is in use."""

    bits: int
    cells: Cells
    patterns: tuple[Pattern, ...]


@lru_cache(maxsize=2**14)
def direction(row: Row, constants: frozenset[str]) -> tuple[Terms, Affine]:
    """The row as `a . x <= b`, where `b` takes the names that stand for constants."""
    size = gcd(*(c for name, c in row.terms if name not in constants)) or 1
    limit = Affine.of({name: -c for name, c in row.terms if name in constants}, row.bound) * Fraction(1, size)
    return tuple((name, c // size) for name, c in row.terms if name not in constants), limit


@lru_cache(maxsize=4096)
def layout(stage: Stage, alive: tuple[Region, ...]) -> Layout:
    switches = stage.part.switches
    orders = {s: tuple(r for r in alive if r.setting == s) for s in product((0, 1), repeat=len(switches))}
    sides = {region: _sides(region, alive) for region in alive}
    is_open = switches and prod(factorial(len(order)) for order in orders.values()) <= _ORDERS
    choices = product(*(permutations(order) if is_open else [order] for order in orders.values()))
    layouts = (_laid_out(stage, dict(zip(orders, choice, strict=True)), sides) for choice in choices)
    best = min(layouts, key=lambda plan: len(plan.patterns))
    _check(best)
    empty = (setting for setting, order in orders.items() if not order)
    shut = [Row.whole(zip(switches, (2 * bit - 1 for bit in s), strict=True), sum(s) - 1) for s in empty]
    return Layout(best.bits, best.cells, (*(Pattern((row,)) for row in shut), *best.patterns))


def _laid_out(stage: Stage, orders: Mapping[Bits, Sequence[Region]], sides: Mapping[Region, list[Row]]) -> Layout:
    bits, cells = (max(map(len, orders.values())) - 1).bit_length(), {}
    for setting, own in orders.items():
        for code, index in zip(product((0, 1), repeat=bits), prefix_code(list(range(len(own))), 2**bits), strict=True):
            if index != UNUSED:
                cells[setting + code] = own[index]
    served: dict[Row, dict[Cube, list[Bits]]] = {row: {(): []} for row in _totals(stage, list(sides))}
    for code, region in cells.items():
        for row in sides[region]:
            cubes = served.setdefault(row, {})
            cube = next((cube for cube in cubes if _inside(code, cube)), None)
            cubes.setdefault(_widest_cube(row, code, cells) if cube is None else cube, []).append(code)
    always = [row for row in served if () in served[row] and not row.strict]
    flat = [row for row in always if row.flipped() in always]  # these are joined as they are
    single = {
        Pattern((row,), cube, edges=cells[codes[0]].edges.get(row, ()) if codes else ()): codes
        for row in served
        for cube, codes in served[row].items()
        if row not in flat
    }
    patterns = dict.fromkeys([*(Pattern((row,)) for row in flat), *_merged(stage, single)])
    joined = []
    for pattern in patterns:
        opposite = Pattern(tuple(row.flipped() for row in pattern.rows), (), pattern.split)
        if pattern.cube or pattern.rows[0].strict or opposite not in patterns:
            joined.append(pattern)
        elif pattern.rows > opposite.rows:
            joined.append(replace(pattern, is_equation=True))
    return Layout(bits, cells, tuple(joined))


def _merged(stage: Stage, patterns: Mapping[Pattern, Sequence[Bits]]) -> list[Pattern]:
    """`patterns` has the codes that need each. One can join another if they all lie just across a bit of its cube."""
    alike: dict[object, list[Pattern]] = {}
    for pattern in patterns:
        row = pattern.rows[0]
        alike.setdefault(row if row.strict else direction(row, stage.constants)[0], []).append(pattern)
    result = {pattern: pattern for pattern in patterns}
    for first, second in (pair for group in alike.values() for pair in permutations(group, 2)):
        # A row that always holds is worth more to the LP relaxation than one that needs an added binary.
        costly = not second.cube and any(column >= len(stage.part.switches) for column, _ in first.cube)
        for column, bit in () if costly or first.rows[0].strict else first.cube:
            rest = tuple(entry for entry in first.cube if entry[0] != column)
            across = (*rest, (column, 1 - bit))
            fits = set(second.cube) <= set(across) and all(_inside(code, across) for code in patterns[second])
            if fits and result.get(first) is first and result.get(second) is second:
                result[first] = Pattern((first.rows + second.rows)[:: -1 if bit else 1], rest, column)
                del result[second]
    return sorted(result.values(), key=lambda pattern: bool(pattern.cube))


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


def _shares(region: Region, row: Row, edges: Edges) -> bool:
    return _obeys(region, row) and region.edges.get(row, ()) == edges


def _widest_cube(row: Row, code: Bits, cells: Cells) -> Cube:
    """Added binaries are freed first, since a row without any also serves the relaxation."""
    cube, edges = tuple(enumerate(code)), cells[code].edges.get(row, ())
    for entry in reversed(cube):
        wider = tuple(other for other in cube if other != entry)
        if all(_shares(region, row, edges) for other, region in cells.items() if _inside(other, wider)):
            cube = wider
    return cube


def _check(plan: Layout) -> None:
    """Step 5 for the codes: each admits no more than its region, and no less."""
    for code, region in plan.cells.items():
        active = [(p.rows[p.side(code)], p.is_equation) for p in plan.patterns if _inside(code, p.cube)]
        rows = [half for row, both in active for half in (row, row.flipped())[: 1 + both]]
        admitted: Polyhedron = region.piece.domain.add(rows)
        exact = all(admitted.implies(row) for row in (*region.piece.rows, *region.open))
        if not (exact and all(_obeys(region, row) for row in rows)):
            raise InternalError("the rows of an instance are not its region")
