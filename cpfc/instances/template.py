"""A rule's regions without the bounds of any one instance, proved to be the rule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import combinations

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, all_of, fixed, negate, some_of
from cpfc.algebra.glop import Glop
from cpfc.algebra.rows import Row, Terms
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import InternalError
from cpfc.instances.parametric import Maximum, Meets
from cpfc.language.cpf import Cpf
from cpfc.logic.bands import Band, bands_of
from cpfc.logic.checks import disagreement
from cpfc.logic.graph import Part, Setting, margins, open_regions
from cpfc.logic.pieces import Piece, beyond, joined, widened
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement, theory_of

_STEPS = 600_000


@dataclass(frozen=True, eq=False)
class Region:
    """`piece` is closed. `open` are its rows at which the function may jump, and which are strict in truth."""

    setting: Setting
    piece: Piece
    open: tuple[Row, ...]
    pins: tuple[Row, ...]  # the setting, as rows
    names: tuple[str, ...]
    _maxima: dict[Terms, Maximum] = field(default_factory=dict)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return (*self.pins, *self.piece.equations, *self.piece.facets)

    @cached_property
    def exists(self) -> Meets:
        return Meets([*self.rows, *self.open], self.names)

    @cached_property
    def has_interior(self) -> Meets:
        return Meets([*self.rows, *self.open, *(row.opened() for row in self.piece.facets)], self.names)

    def most(self, terms: Terms) -> Maximum:
        if terms not in self._maxima:
            self._maxima[terms] = Maximum(self.rows, terms, self.names)
        return self._maxima[terms]


@dataclass(frozen=True, eq=False)
class Jump:
    """An open row. `where` tests for a jump within a box. `scale` takes the row's units to the comparison's."""

    where: tuple[Meets, ...]
    scale: Fraction


class Stage:
    """Statements that get their rows together. Integrality is not used, so nothing needs a bound to end."""

    def __init__(self, part: Part, bands: Sequence[Band], names: tuple[str, ...]) -> None:
        self.part, self.names = part, names
        self._search = Search(frozenset(), Budget(_STEPS, "listing the regions"))
        self.regions: list[Region] = []
        self.jumps: dict[Row, Jump] = {}
        self._own: dict[tuple[Region, frozenset[Region]], list[Meets]] = {}
        for setting, found in open_regions(part, self._search):
            shut = [piece for piece in found if not any(row.strict for row in piece.rows)]
            pieces = widened(joined(shut, self._search), self._search)
            pieces += [p for p in found if p not in shut and not any(p.lies_in(other) for other in pieces)]
            formula = fixed(part.formula, part.at(setting))
            self._prove(pieces, formula, part.domain(setting))
            pins = [Row(((n, s),), s * bit) for n, bit in zip(part.switches, setting, strict=True) for s in (1, -1)]
            for piece in pieces:
                strict = tuple(row for row in piece.rows if row.strict)
                region = Region(setting, piece.having(map(Row.closed, piece.rows)), strict, tuple(pins), names)
                self.regions.append(region)
                for row in strict:
                    self._note_jump(row, region, formula, margins(part, bands, setting)[row])

    def _prove(self, pieces: Sequence[Piece], formula: Formula, domain: Polyhedron) -> None:
        """Step 5, for all bounds at once: the pieces are the rule."""
        search, none = Search(frozenset(), Budget(_STEPS, "the proof"), Glop().extend), frozenset[str]()
        claims = [[*piece.rows, negate(formula, none)] for piece in pieces] + [[formula, *beyond(pieces, none)]]
        if any(search.find(claim, domain) is not None for claim in claims):
            raise InternalError("the regions of the rule failed their proof")

    def _note_jump(self, row: Row, region: Region, formula: Formula, margin: tuple[Row, list[Band]]) -> None:
        edge = all_of([*region.piece.rows, row.flipped(), negate(formula, frozenset())])
        known = self.jumps[row].where if row in self.jumps else ()
        where = self.tests(edge, region.piece.domain, region.pins)
        self.jumps[row] = Jump((*known, *where), 1 / (row.bound - margin[0].bound))

    def tests(self, formula: Formula, domain: Polyhedron, pins: Iterable[Row] = ()) -> list[Meets]:
        return [Meets([*rows, *pins], self.names) for rows in regions(formula, domain, self._search)]

    def own_points(self, region: Region, others: frozenset[Region]) -> list[Meets]:
        """Tests for a point of the region that none of the others has."""
        if (region, others) not in self._own:
            away = (negate(all_of([*o.piece.rows, *o.open]), frozenset()) for o in self.regions if o in others)
            formula = all_of([*region.piece.rows, *region.open, *away])
            self._own[region, others] = self.tests(formula, region.piece.domain, region.pins)
        return self._own[region, others]

    @cached_property
    def faults(self) -> list[Meets]:
        """Tests for a gap or a conflict."""
        options: list[Formula] = []
        for statement in self.part.statements:
            if statement.arguments:
                options.append(all_of(argument.premise.no for argument in statement.arguments))
                options += [disagreement(*pair, frozenset()) for pair in combinations(statement.arguments, 2)]
        return self.tests(some_of(options), Polyhedron.of(self.part.given))


class Template:
    """`names` are the spec's variables and then its cut terms, in the order of a box."""

    def __init__(self, cpf: Cpf) -> None:
        self.cpf, self.theory = cpf, theory_of(cpf)
        self.names = tuple(self.theory.variables)
        self.index = {name: position for position, name in enumerate(self.names)}
        groups: list[list[Statement]] = []
        for statement in self.theory.statements:
            if groups and len(_lines(statement)) > 1 and _lines(statement) == _lines(groups[-1][0]):
                groups[-1].append(statement)  # one premise, several outputs
            else:
                groups.append([statement])
        bands = bands_of(self.theory, Fraction(1))
        self.stages = [Stage(self._part(group), bands, self.names) for group in groups]

    def _part(self, group: list[Statement]) -> Part:
        mentioned = frozenset().union(*(statement.names for statement in group))
        return Part(tuple(group), tuple(v for name, v in self.theory.variables.items() if name in mentioned))


def _lines(statement: Statement) -> list[int]:
    return [argument.rule.place.line for argument in statement.arguments if argument.rule]
