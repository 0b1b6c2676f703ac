"""Step 6: the fewest rows that still represent the function.

All candidates hold on the graph, so a choice can only be wrong by admitting a point off it. Some chosen
row must cut off each such point: pick a smallest hitting set, look for a point that it admits, and repeat.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import count, product

from cpfc.algebra.budget import Budget
from cpfc.algebra.cover import hitting_set, members
from cpfc.algebra.rows import Point, Row, tightest
from cpfc.algebra.search import Search, outside
from cpfc.formulate.coding import MAX_LISTED, Bits, Candidate, Coding, paired, wildness
from cpfc.formulate.patterns import combination_rows
from cpfc.logic.graph import Graph, Setting
from cpfc.logic.pieces import Piece

_NUDGE = Fraction(1, 2**30)
_COVER_STEPS = 4_000
_ROUNDS = 25


class Selector:
    """Remembers the wrong points that it meets, since they are wrong under every coding of the graph."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        integers = graph.part.integers
        self._domains = {setting: graph.part.domain(setting) for setting in graph.pieces}
        self._away = {
            setting: {piece: outside(piece.rows, integers) for piece in pieces}
            for setting, pieces in graph.pieces.items()
        }
        self._near: dict[Piece, list[Point]] = {}
        self._wrong: dict[Setting, list[Point]] = {setting: [] for setting in graph.pieces}

    def select(
        self, coding: Coding, rows: Iterable[Row], budget: Budget, at_most: int | None = None
    ) -> list[Candidate] | None:
        """None if no choice of at most that many is right."""
        on_codes = combination_rows(coding)
        listed = len(coding.names) <= MAX_LISTED
        required = [] if listed else [c for c in paired(on_codes) if len(c) > 1 or len(c[0].terms) > 1]
        offered = dict.fromkeys([*rows, *(on_codes if listed else ())])
        pool = sorted({*((row,) for row in offered if row.terms), *paired(offered)}, key=lambda c: (wildness(c), c))
        codes: dict[Bits, Piece | None] = {cell.code: cell.piece for cell in coding.cells}
        if listed:
            every = product(self._domains, product((0, 1), repeat=len(coding.binaries)))
            codes = {setting + bits: codes.get(setting + bits) for setting, bits in every}

        def admitted(choice: int) -> list[Point]:
            return self._admitted(coding, [row for i in members(choice) for row in pool[i]], codes, budget)

        points = [coding.lifted(p, c.code) for c in coding.cells for p in self._beside(c.setting, c.piece)]
        masks: list[int] = []
        for rounds in count(1):
            budget.spend(len(points) * (1 + len(pool) // 40))
            masks += [_cut_by(point, pool) for point in points]
            steps = Budget(_COVER_STEPS, "choosing rows")
            found = hitting_set(masks, steps, None if at_most is None else at_most - len(required))
            budget.spend((_COVER_STEPS - steps.left) // 4)
            if found is None:
                return None
            if not (points := admitted(found)):
                break
            if rounds >= _ROUNDS:
                masks += [1 << index for index in members(found)]  # from now on rows are only added
        assert found is not None
        for index in reversed(list(members(found))) if rounds > _ROUNDS else ():
            if not admitted(found ^ 1 << index):
                found ^= 1 << index
        return [*required, *(pool[index] for index in members(found))]

    def _admitted(
        self, coding: Coding, rows: Sequence[Row], codes: dict[Bits, Piece | None], budget: Budget
    ) -> list[Point]:
        """Wrong points that the rows let through, at most one for each 0-1 combination."""
        switches, found, slices = len(self.graph.part.switches), [], {}
        for code in codes:
            at = coding.at(code)
            slices[code] = tightest(row.fix(at) for row in rows)
            known = (p for p in self._wrong[code[:switches]] if all(row.holds(p) for row in slices[code]))
            if point := next(known, None):
                found.append(coding.lifted(point, code))
        budget.spend(len(codes) * (1 + len(rows) // 10))
        search = Search(self.graph.part.integers, budget)
        for code, own in () if found else codes.items():
            setting = code[:switches]
            away = sorted(self._away[setting].items(), key=lambda item: item[0] is not own)
            if point := search.find([*slices[code], *(formula for _, formula in away)], self._domains[setting]):
                self._wrong[setting].append(point)
                found.append(coding.lifted(point, code))
        return found

    def _beside(self, setting: Setting, piece: Piece) -> list[Point]:
        """A wrong point just beyond the middle of each side of the piece. Few rows cut these off."""
        if piece not in self._near:
            integers, domain = self.graph.part.integers, self._domains[setting]
            self._near[piece] = [
                point
                for point in map(Point.of, _nudged(piece))
                if all(row.holds(point) for row in domain.rows)
                and not any(value % point.den for name, value in point.values.items() if name in integers)
                and all(away.holds(point) for away in self._away[setting].values())
            ]
        return self._near[piece]


def _cut_by(point: Point, pool: Sequence[Candidate]) -> int:
    mask = 0
    for index, candidate in enumerate(pool):
        slack = candidate[0].slack(point)
        if slack < 0 or (slack and len(candidate) > 1):
            mask |= 1 << index
    return mask


def _nudged(piece: Piece) -> Iterator[dict[str, Fraction]]:
    centre = piece.centre.on(piece.subjects)
    for name, step in product(piece.solved, (_NUDGE, -_NUDGE)):
        yield {**centre, name: centre[name] + step}
    for facet in piece.facets:
        face = piece.polyhedron.add([facet.flipped()])
        if not face.empty:
            point = face.interior.point.on(piece.subjects)
            point.update({name: point[name] + _NUDGE * (1 if c > 0 else -1) for name, c in facet.terms})
            yield {**point, **{name: value.value(point) for name, value in piece.solved.items()}}
