"""Steps 3 and 4 for a template: the codes of the regions that are alive, and where each row is active.

The regions get a prefix code. Each side `a . x <= b` of a region is active on the largest cube of codes whose regions
all obey it. Two rows with the same `a` and neighbouring cubes become one, whose `b` depends on the bit between them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import permutations, product
from math import factorial, prod

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Row, Terms, equation
from cpfc.errors import InternalError
from cpfc.formulate.codes import UNUSED, prefix_code
from cpfc.formulate.coding import Bits
from cpfc.formulate.patterns import needs
from cpfc.stamping.folding import folded
from cpfc.stamping.patterns import Cells, Cube, Layout, Pattern, Side, direction, inside, is_exact, obeys, spellings
from cpfc.stamping.template import Region, Stage

_ORDERS = 50  # ways to order the regions that are all tried


@lru_cache(maxsize=4096)
def layout(stage: Stage, alive: tuple[Region, ...]) -> Layout:
    switches = stage.part.switches
    orders = {s: tuple(r for r in alive if r.setting == s) for s in product((0, 1), repeat=len(switches))}
    sides = {region: _sides(region, alive) for region in alive}
    is_open = prod(factorial(len(order)) for order in orders.values()) <= _ORDERS
    choices = product(*(permutations(order) if is_open else [order] for order in orders.values()))
    layouts = (_laid_out(stage, dict(zip(orders, choice, strict=True)), sides) for choice in choices)
    if not is_exact(best := folded(stage, min(layouts, key=lambda plan: len(plan.patterns)))):
        raise InternalError("the rows of an instance are not its region")
    empty = (setting for setting, order in orders.items() if not order)
    shut = [Row.whole(zip(switches, (2 * bit - 1 for bit in s), strict=True), sum(s) - 1) for s in empty]
    return replace(best, patterns=(*(Pattern((Side(row),)) for row in shut), *best.patterns))


def _laid_out(stage: Stage, orders: Mapping[Bits, Sequence[Region]], sides: Mapping[Region, list[Side]]) -> Layout:
    bits, cells = (max(map(len, orders.values())) - 1).bit_length(), {}
    for setting, own in orders.items():
        for code, index in zip(product((0, 1), repeat=bits), prefix_code(list(range(len(own))), 2**bits), strict=True):
            if index != UNUSED:
                cells[setting + code] = own[index]
    served: dict[Side, dict[Cube, list[Bits]]] = {side: {(): []} for side in _totals(stage, tuple(sides))}
    for code, region in cells.items():
        for side in sides[region]:
            cubes = served.setdefault(side, {})
            cube = next((cube for cube in cubes if inside(code, cube)), None)
            cubes.setdefault(_widest_cube(side, code, cells) if cube is None else cube, []).append(code)
    always = [side for side in served if () in served[side] and not side.origin]
    flat = [side for side in always if Side(side.row.flipped()) in always]  # these are joined as they are
    others = (side for side in served if side not in flat)
    single = {Pattern((side,), cube): codes for side in others for cube, codes in served[side].items()}
    patterns = dict.fromkeys([*(Pattern((side,)) for side in flat), *_merged(stage, single, cells)])
    joined = []
    for pattern in patterns:
        opposite = Pattern(tuple(Side(side.row.flipped()) for side in pattern.sides), (), pattern.splits)
        if pattern.cube or pattern.is_strict or opposite not in patterns:
            joined.append(pattern)
        elif pattern.sides > opposite.sides:
            joined.append(replace(pattern, is_equation=True))
    return Layout(bits, cells, tuple(joined))


def _merged(stage: Stage, patterns: Mapping[Pattern, Sequence[Bits]], cells: Cells) -> list[Pattern]:
    """`patterns` has the codes that need each. One can join another if they all lie just across a bit of its cube."""
    alike: dict[Terms, list[tuple[Pattern, Side]]] = {}
    for pattern in patterns:
        for side in pattern.sides if stage.keeps_premises else _spelled(pattern, cells):
            alike.setdefault(direction(side.row, stage.constants)[0], []).append((pattern, side))
    result = {pattern: pattern for pattern in patterns}
    for (first, ours), (second, theirs) in (pair for group in alike.values() for pair in permutations(group, 2)):
        # A row that always holds is worth more to the LP relaxation than one that needs an added binary.
        costly = not second.cube and any(column >= len(stage.part.switches) for column, _ in first.cube)
        for column, bit in () if costly or not _may_join(stage, ours, theirs) else first.cube:
            rest = tuple(entry for entry in first.cube if entry[0] != column)
            across = (*rest, (column, 1 - bit))
            fits = set(second.cube) <= set(across) and all(inside(code, across) for code in patterns[second])
            if fits and result.get(first) is first and result.get(second) is second:
                result[first] = Pattern((theirs, ours) if bit else (ours, theirs), rest, (column,))
                del result[second]
    return sorted(result.values(), key=lambda pattern: bool(pattern.cube))


def _spelled(pattern: Pattern, cells: Cells) -> list[Side]:
    """The ways to write its one side that hold in all its cube."""
    if not (origin := pattern.sides[0].origin):
        return [*pattern.sides]
    regions = [region for code, region in cells.items() if inside(code, pattern.cube)]
    return [side for side in spellings(regions[0], origin) if all(obeys(region, side) for region in regions)]


def _may_join(stage: Stage, first: Side, second: Side) -> bool:
    """The step between their limits becomes a coefficient. It must not be just a margin, which can be tiny."""
    if not (first.origin or second.origin):
        return True
    step = direction(first.row, stage.constants)[1] - direction(second.row, stage.constants)[1]
    return bool(step.constant and not step.terms)


@lru_cache(maxsize=4096)
def _ways(region: Region) -> list[list[Row]]:
    piece = region.piece
    ways = [[Row.at_most(terms, piece.most(terms) or 0) for terms in listed] for listed in needs(piece)]
    shut = piece.domain.add([*piece.equations, *region.open])
    count = len(piece.equations)
    return [rows for n, rows in enumerate(ways) if not (piece.domain if n < count else shut).implies(rows[0])]


def _sides(region: Region, alive: Sequence[Region]) -> list[Side]:
    """The region's rows, each written in the way that most regions share."""
    shared = Counter(row for other in alive for rows in _ways(other) for row in rows)
    closed = (min(rows, key=lambda row: (-shared[row], len(row.terms))) for rows in _ways(region))
    return [*map(Side, closed), *(spellings(region, row)[0] for row in region.open)]


@lru_cache(maxsize=256)
def _totals(stage: Stage, alive: tuple[Region, ...]) -> list[Side]:
    """Limits on the sum of several outputs, such as the room at a merge. They only tighten the relaxation."""
    outputs = stage.part.defined
    total = Affine.sum(map(Affine.name, outputs))
    rows = (row for region in alive for row in equation(total - total.substitute(region.piece.solved)))
    sides = [Side(row) for row in rows if row.terms] if len(outputs) > 1 else []
    return [side for side in sides if all(obeys(region, side) for region in alive)]


def _widest_cube(side: Side, code: Bits, cells: Cells) -> Cube:
    """Added binaries are freed first, since a row without any also serves the relaxation."""
    cube = tuple(enumerate(code))
    for entry in reversed(cube):
        wider = tuple(other for other in cube if other != entry)
        if all(obeys(region, side) for other, region in cells.items() if inside(other, wider)):
            cube = wider
    return cube
