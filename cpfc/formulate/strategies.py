"""From a graph to rows: by the paper's two methods, by a search for the smallest MIM, or as an ideal one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from random import Random

from cpfc.algebra.budget import Budget
from cpfc.algebra.model import Variable
from cpfc.algebra.rows import Row
from cpfc.errors import UndecidedError
from cpfc.formulate.codes import Layout, canonical, coding_of, neighbour, plain_layouts
from cpfc.formulate.coding import MAX_LISTED, Coding, Formulation
from cpfc.formulate.embedding import Embedder, extended, unimplied
from cpfc.formulate.patterns import directions, lowered, pattern_rows
from cpfc.formulate.selection import Selector
from cpfc.logic.graph import Graph

SEARCH_STEPS = 70_000
_PLAIN_STEPS = 3_000_000
_HULL_STEPS = 20_000
_TIGHT_HULL_STEPS = 400_000
_SEARCHED_CELLS = 32
_MAX_FACETS = 60
_MAX_EXTENDED = 130  # added real variables; the proof grows with their cube
_STALE = 60  # layouts in a row that were seen before


class OverjoinedError(Exception):
    """Joined parts have no hull within the limits, and big-M rows for all their pieces would be far too many."""


class Formulator:
    """Each method answers None if some M would have to be infinite."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._selector = Selector(graph)
        self._embedder = Embedder()
        self._small = len(graph.all_pieces) <= _SEARCHED_CELLS // 2
        self._directions = cache(directions)

    def _patterns(self, coding: Coding, every: bool, budget: Budget) -> list[Row]:
        pieces = tuple(dict.fromkeys(cell.piece for cell in coding.cells))
        return list(pattern_rows(coding, self._directions(pieces, every), every, budget))

    def _choose(
        self, coding: Coding, rows: Iterable[Row], budget: Budget, at_most: int | None = None
    ) -> Formulation | None:
        chosen = self._selector.select(coding, rows, budget, at_most)
        return None if chosen is None else Formulation(coding, tuple(chosen))

    def _facets(self, coding: Coding, budget: Budget) -> list[Row]:
        steps = Budget(_HULL_STEPS, "the hull")
        try:
            return self._embedder.facets(coding, steps)
        except UndecidedError:
            return []
        finally:
            budget.spend((_HULL_STEPS - steps.left) // 16)

    def plain(self, coding: Coding) -> Formulation | None:
        """Big-M rows for the sides of the pieces, as in the paper."""
        budget = Budget(_PLAIN_STEPS, f"writing the rows for line {self.graph.part.statements[0].place.line}")
        rows = self._patterns(coding, self._small and len(coding.cells) <= _SEARCHED_CELLS, budget)
        # Where variables are unbounded, only a mix of a piece's sides may have a finite M.
        found = self._choose(coding, rows, budget) or self._choose(coding, rows + self._facets(coding, budget), budget)
        return found and self._pruned(found)

    def _pruned(self, found: Formulation) -> Formulation:
        """Step 6: a piece with several codes need only fit in one of them, which lets M shrink further."""
        cells, options = found.coding.cells, []
        if len(cells) == len({cell.piece for cell in cells}) or len(found.coding.names) > MAX_LISTED:
            return found
        for order in (cells, cells[::-1]):
            kept = set({cell.piece: cell for cell in order}.values())
            coding = replace(found.coding, cells=tuple(cell for cell in cells if cell in kept))
            rows = [lowered(row, coding) if len(c) == 1 else row for c in found.rows for row in c]
            options.append(self._choose(coding, rows, Budget(_PLAIN_STEPS, "pruning"), len(found.rows)))
        return min(filter(None, options), key=lambda option: option.size, default=found)

    def smallest(self, binaries: tuple[str, ...], steps: int) -> Formulation | None:
        """A walk among the shortest codes that takes every step that costs no row."""
        graph, layouts = self.graph, plain_layouts(self.graph)
        best = self.plain(coding_of(graph, layouts[0], binaries))
        width = len(graph.part.switches) + len(binaries)
        if best is None or not self._small or width > MAX_LISTED or 2**width > 2 * _SEARCHED_CELLS:
            return best
        budget, random, seen = Budget(steps, "the search"), Random(0), set[Layout]()
        current = layouts[0]
        stale = 0
        with suppress(UndecidedError):
            while stale < _STALE and (layouts or binaries):
                layout = layouts.pop(0) if layouts else neighbour(graph, current, random)
                key = canonical(layout, len(binaries))
                stale = stale + 1 if key in seen else 0
                seen.add(key)
                if not stale and (found := self._try(layout, binaries, budget, len(best.rows))):
                    current = layout
                    if found.size < best.size:
                        best = found
        return self._pruned(best)

    def _try(self, layout: Layout, binaries: tuple[str, ...], budget: Budget, at_most: int) -> Formulation | None:
        coding = coding_of(self.graph, layout, binaries)
        rows = self._facets(coding, budget) + self._patterns(coding, True, budget)
        return self._choose(coding, rows, budget, at_most)

    def ideal(self, codings: Iterable[Coding], name: Callable[[str], str]) -> Formulation | None:
        """The embedding's facets while they are few, then its extended form, and big-M rows as a last resort."""
        listed, found, pieces = list(codings), [], self.graph.all_pieces
        if not listed[0].names:  # one piece is its own hull
            return (own := self.plain(listed[0])) and replace(own, is_hull=True)
        # A hull with an unbounded direction that some piece lacks admits too much.
        if any(p.most(((n, s),)) is None for p in pieces for n in p.subjects for s in (1, -1)) and not self.plain(
            listed[0]
        ):
            return None
        budget = Budget(_TIGHT_HULL_STEPS, "the hull")
        with suppress(UndecidedError):
            for coding in listed:
                given = [
                    *self.graph.part.given,
                    *(r for n in coding.binaries for r in Variable.binary(n).rows),
                ]
                facets = self._embedder.facets(coding, budget)
                if len(facets) <= 4 * _MAX_FACETS:
                    found.append(Formulation(coding, tuple(unimplied(facets, given)), is_hull=True))
        best = min(found, key=lambda formulation: formulation.size, default=None)
        if best and len(best.rows) <= _MAX_FACETS:
            return best
        if sum(1 + len(c.piece.subjects) - len(c.piece.solved) for c in listed[0].cells) > _MAX_EXTENDED:
            if not best and self.graph.members and not self._small:
                raise OverjoinedError
            return best or self.plain(listed[-1])
        reals, rows = extended(listed[0], name)
        if best and len(best.rows) <= len(rows):
            return best
        return Formulation(listed[0], tuple(rows), tuple(reals), is_hull=True)
