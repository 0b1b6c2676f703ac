"""The graph of some statements as closed pieces, for each setting of their binary variables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, all_of, fixed, negate, rows_in
from cpfc.algebra.model import Variable
from cpfc.algebra.rows import Point, Row, tightest
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import UndecidedError
from cpfc.logic.bands import Band
from cpfc.logic.pieces import Piece, bridged, joined, widened
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement

Setting = tuple[int, ...]
MAX_REGIONS = 600
_MAX_SWITCHES = 5
_STEPS = 300_000


@dataclass(frozen=True, eq=False)
class Part:
    """Statements that get their rows together. `context` holds rows that the model has anyway."""

    statements: tuple[Statement, ...]
    variables: tuple[Variable, ...]
    context: tuple[Row, ...] = ()

    @cached_property
    def formula(self) -> Formula:
        return all_of(statement.cases for statement in self.statements)

    @cached_property
    def defined(self) -> tuple[str, ...]:
        return tuple(s.defines for s in self.statements if s.defines)

    @cached_property
    def integers(self) -> frozenset[str]:
        return frozenset(v.name for v in self.variables if v.is_integer)

    @cached_property
    def switches(self) -> tuple[str, ...]:
        """The binary variables that become part of the code. With too many, those that are only counted don't."""
        binaries = [v.name for v in self.variables if v.is_binary]
        if len(binaries) > _MAX_SWITCHES:
            tested = {row.terms[0][0] for row in rows_in(self.formula) if len(row.terms) == 1}
            binaries = [name for name in binaries if name in tested]
        if len(binaries) > _MAX_SWITCHES:
            binaries = [name for name in binaries if name in self.defined][:_MAX_SWITCHES]
        return tuple(binaries)

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        """The other variables, in the order in which equations are solved for them."""
        ranked = [
            *reversed(self.defined),
            *(v.name for v in sorted(self.variables, key=lambda v: v.role != "output")),
        ]
        return tuple(name for name in dict.fromkeys(ranked) if name not in self.switches)

    @cached_property
    def given(self) -> tuple[Row, ...]:
        return (*(row for variable in self.variables for row in variable.rows), *self.context)

    def at(self, setting: Setting) -> Point:
        return Point(dict(zip(self.switches, setting, strict=True)))

    def domain(self, setting: Setting) -> Polyhedron:
        point = self.at(setting)
        return Polyhedron.of(tightest(row.fix(point) for row in self.given))


@dataclass(frozen=True, eq=False)
class Graph:
    """`regions` follow the premises. `pieces` have the same union, and are as few and as large as was found."""

    part: Part
    regions: Mapping[Setting, tuple[Piece, ...]]
    pieces: Mapping[Setting, tuple[Piece, ...]]
    jumps: tuple[Band, ...]  # the bands at whose thresholds the function jumps
    members: tuple[Graph, ...] = ()  # that were joined to it for the sake of one hull

    @property
    def bits(self) -> int:
        """The added binaries that it takes to tell the pieces apart."""
        return (max(1, *map(len, self.pieces.values())) - 1).bit_length()

    @cached_property
    def all_pieces(self) -> list[Piece]:
        return [piece for pieces in self.pieces.values() for piece in pieces]

    def within(self, part: Part) -> Graph:
        """The same graph, in a part whose bounds are tighter but cut nothing off."""
        domains = {setting: part.domain(setting) for setting in self.pieces}
        moved = {
            piece: replace(piece, domain=domains[setting])
            for setting in domains
            for piece in (*self.regions[setting], *self.pieces[setting])
        }
        live = [setting for setting, domain in domains.items() if not domain.empty]
        return replace(
            self,
            part=part,
            regions={setting: tuple(moved[p] for p in self.regions[setting]) for setting in live},
            pieces={setting: tuple(moved[p] for p in self.pieces[setting]) for setting in live},
        )


def open_regions(part: Part, search: Search, limit: int = MAX_REGIONS) -> Iterator[tuple[Setting, list[Piece]]]:
    """The regions of each setting. A row stays strict only where the function jumps."""
    room = limit
    for setting in product((0, 1), repeat=len(part.switches)):
        domain, point = part.domain(setting), part.at(setting)
        if domain.empty:
            continue
        formula = fixed(part.formula, point)
        found = list(islice(regions(formula, domain, search), room + 1))
        room -= len(found)
        if room < 0:
            fix = "give parts of the formula outputs of their own, so that each is compiled alone"
            raise UndecidedError(f"this has more than the limit of {limit} regions", part.statements[0].place, fix)
        wrong, pieces = negate(formula, search.integers), []
        for rows in found:
            lines = _lines(part.statements, domain.add(rows).interior.point.including(point.values))
            pieces.append(Piece(tuple(_closed(rows, wrong, domain, search)), domain, part.subjects, lines))
        yield setting, pieces


def graph_of(
    part: Part, bands: Sequence[Band], closed: bool, limit: int = MAX_REGIONS, budget: Budget | None = None
) -> Graph:
    budget = budget or Budget(_STEPS, f"listing the regions of line {part.statements[0].place.line}")
    search = Search(part.integers, budget)
    all_regions, all_pieces, jumps = {}, {}, []
    for setting, found in open_regions(part, search, limit):
        inward, pieces = margins(part, bands, setting), []
        for region in found:
            used = [band for row in region.rows if row.strict for band in inward[row][1]]
            piece = region.having(inward[row][0] if row.strict and not closed else row.closed() for row in region.rows)
            jumps += used
            if search.find([], piece.polyhedron) is not None:
                pieces.append(piece)
        all_regions[setting] = tuple(joined(pieces, search))
        wide = widened(all_regions[setting], search)
        all_pieces[setting] = tuple(min(wide, bridged(wide, search), key=lambda fewer: (len(fewer) - 1).bit_length()))
    return Graph(part, all_regions, all_pieces, tuple(dict.fromkeys(jumps)))


def margins(part: Part, bands: Iterable[Band], setting: Setting) -> dict[Row, tuple[Row, list[Band]]]:
    """For each strict row, the closed row that keeps epsilon away from it, and the bands that this is in."""
    result: dict[Row, tuple[Row, list[Band]]] = {}
    point, names = part.at(setting), {variable.name for variable in part.variables}
    for band in bands:
        for _, distance in band.distances:
            if names.issuperset(distance.names):
                strict, kept = Row.of(-distance, True).fix(point), Row.of(-distance + band.epsilon).fix(point)
                known, listed = result.get(strict, (kept, []))
                result[strict] = (kept if known.implies(kept) else known, [*listed, band])
    return result


def _closed(rows: Sequence[Row], wrong: Formula, domain: Polyhedron, search: Search) -> list[Row]:
    """The rows, each closed if that does not leave the graph."""
    current = list(rows)
    for index, row in enumerate(rows):
        if row.strict:
            edge = [*current[:index], row.closed(), row.flipped(), *current[index + 1 :]]
            if search.find([*edge, wrong], domain) is None:
                current[index] = row.closed()
    return current


def _lines(statements: Iterable[Statement], point: Point) -> frozenset[int]:
    """The lines of the rules that apply at the point."""
    lines: set[int] = set()
    for statement in statements:
        applying = {a.rule.place.line for a in statement.arguments if a.rule and a.premise.yes.holds(point)}
        lines |= applying or {statement.place.line}
    return frozenset(lines)
