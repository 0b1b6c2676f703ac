"""A *template* is a rule's regions without the bounds of any one instance, proved to be the rule.

`q = min(n, cap)` has the regions `n <= cap, q = n` and `cap <= n, q = cap`, whatever the bounds of `n` and
the value of `cap`. A rule with several outputs or cut terms has a *stage* of regions for each.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import TRUE, Formula, all_of, fixed, negate, some_of
from cpfc.algebra.glop import Glop
from cpfc.algebra.rows import Row, Terms
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import InternalError
from cpfc.language.cpf import Comparison, Condition, Cpf, Term
from cpfc.logic.bands import Band, bands_of
from cpfc.logic.checks import disagreement
from cpfc.logic.graph import Part, Setting, margins, open_regions
from cpfc.logic.pieces import Piece, beyond, joined, widened
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement, theory_of
from cpfc.stamping.parametric import Maximum, Meets

_STEPS = 600_000
_FEW_PIECES = 6  # which are proved sooner than a solver is loaded
_NONE = frozenset[int]()


class Edge(NamedTuple):
    """A strict row's comparison and open side. On whole numbers alone, it needs no band but a step to the next one."""

    comparison: Comparison
    side: int
    is_whole: bool


Edges = tuple[tuple[Edge, Fraction], ...]  # each with how far a band of width 1 moves the row


@dataclass(frozen=True, eq=False)
class Region:
    """`piece` is closed. `open` are its rows at which the function may jump, and which are strict in truth."""

    setting: Setting
    piece: Piece
    open: tuple[Row, ...]
    pins: tuple[Row, ...]  # the setting, as rows
    names: tuple[str, ...]
    edges: Mapping[Row, Edges]  # of each open row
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


class Stage:
    """Statements that get their rows together. Integrality is not used, so nothing needs a bound to end."""

    def __init__(self, part: Part, bands: Sequence[Band], constants: frozenset[str], keeps_premises: bool) -> None:
        self.keeps_premises = keeps_premises
        self.part, self.constants, self.names = part, constants, tuple(variable.name for variable in part.variables)
        self._search = Search(frozenset(), Budget(_STEPS, "listing the regions"))
        self.regions: list[Region] = []
        self._bands, self._own = bands, dict[tuple[Region, frozenset[Region]], list[Meets]]()
        # A strict row can only reach into another region if its band lies all along it.
        is_plain = all(when is TRUE for band in bands for when, _ in band.distances)
        for setting, found in open_regions(part, self._search):
            shut = [piece for piece in found if not any(row.strict for row in piece.rows)]
            pieces = widened(joined(shut, self._search), self._search)
            pieces += [p for p in found if p not in shut and not any(p.lies_in(other) for other in pieces)]
            pieces = joined(pieces, self._search) if is_plain and len(shut) < len(found) else pieces
            self._prove(pieces, fixed(part.formula, part.at(setting)), part.domain(setting))
            self.regions += [self._region(setting, piece) for piece in pieces]

    def _region(self, setting: Setting, piece: Piece) -> Region:
        part, strict = self.part, tuple(row for row in piece.rows if row.strict)
        pins = [Row(((n, s),), s * bit) for n, bit in zip(part.switches, setting, strict=True) for s in (1, -1)]
        edges = dict.fromkeys(strict, Edges())
        for band in self._bands if strict else ():
            for row, (moved, _) in (item for item in margins(part, [band], setting).items() if item[0] in edges):
                edge = Edge(band.comparison, band.side, row.names <= part.integers | self.constants)
                edges[row] += ((edge, row.bound - moved.bound),)
        return Region(setting, piece.having(map(Row.closed, piece.rows)), strict, tuple(pins), self.names, edges)

    def _prove(self, pieces: Sequence[Piece], formula: Formula, domain: Polyhedron) -> None:
        """Step 5, for all bounds at once: the pieces are the rule."""
        extend = Glop().extend if len(pieces) > _FEW_PIECES else Polyhedron.add
        search, none = Search(frozenset(), Budget(_STEPS, "the proof"), extend), frozenset[str]()
        claims = [[*piece.rows, negate(formula, none)] for piece in pieces] + [[formula, *beyond(pieces, none)]]
        if any(search.find(claim, domain) is not None for claim in claims):
            raise InternalError("the regions of the rule failed their proof")

    @cached_property
    def jumps(self) -> dict[tuple[Region, Row], list[Meets]]:
        """For each open row of each region, tests for a point on it that breaks the rule."""
        result = {}
        for region in (region for region in self.regions if region.open):
            wrong = negate(fixed(self.part.formula, self.part.at(region.setting)), frozenset())
            for position, row in enumerate(region.open):
                edge = all_of([*region.piece.rows, row.flipped(), *region.open[position + 1 :], wrong])
                result[region, row] = self.tests(edge, region.piece.domain, region.pins)
        return result

    @cached_property
    def _written(self) -> list[tuple[Setting, list[Row]]]:
        """The regions as they were written, before any was closed or joined."""
        part, formula = self.part, all_of(statement.branching for statement in self.part.statements)
        settings = dict.fromkeys(region.setting for region in self.regions)
        return [
            (s, rows) for s in settings for rows in regions(fixed(formula, part.at(s)), part.domain(s), self._search)
        ]

    @cached_property
    def branches(self) -> list[Region]:
        """Those of them that have strict rows."""
        part, strict = self.part, (own for own in self._written if any(row.strict for row in own[1]))
        return [self._region(s, Piece(tuple(rows), part.domain(s), part.subjects, _NONE)) for s, rows in strict]

    @cached_property
    def hides_a_branch(self) -> bool:
        """Whether one of them reaches into a region that has a band at a row that it lacks."""
        pairs = ((rows, own) for s, rows in self._written for own in self.regions if own.setting == s)
        foreign = ((rows, own) for rows, own in pairs if not set(own.open).issubset(rows))
        return any(not own.piece.polyhedron.add([*rows, *own.open]).empty for rows, own in foreign)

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


class CurveStage(Stage):
    """`name = curve(argument)`. Its rows are known (`curves.py`), so its regions are not listed."""

    def __init__(self, part: Part, name: str, term: Term, constants: frozenset[str]) -> None:
        self.part, self.constants, self.names = part, constants, tuple(variable.name for variable in part.variables)
        self.name, self.curve, self.argument, self.regions, self.faults = name, term.operator, term.values[0], [], []


class Template:
    """`names` are the rule's variables and then its cut terms, in the order of a box. Some stand for `constants`.

    If it `keeps_premises`, no strict one is spelled with an output. Without a band, `solve` must be able to move it.
    """

    def __init__(self, cpf: Cpf, constants: Iterable[str] = (), keeps_premises: bool = False) -> None:
        curves = [name for name, term in cpf.terms.items() if term.operator.points]
        alone = () if cpf.rules or cpf.requirements else list(cpf.terms)[-1:]
        self.cpf, self.theory, self.constants = cpf, theory_of(cpf, curves, alone).needed(alone), frozenset(constants)
        self.names = tuple(self.theory.variables)
        self.index = {name: position for position, name in enumerate(self.names)}
        groups: list[list[Statement]] = []
        for statement in self.theory.statements:
            if groups and len(_premises(statement)) > 1 and _premises(statement) == _premises(groups[-1][0]):
                groups[-1].append(statement)  # one premise, several outputs
            else:
                groups.append([statement])
        self.bands = bands_of(self.theory)
        self.stages = [self._stage(group, keeps_premises) for group in groups]

    def _stage(self, group: list[Statement], keeps_premises: bool) -> Stage:
        names = frozenset().union(*(statement.names for statement in group))
        variables = [own for name, own in self.theory.variables.items() if name in names]
        term = self.cpf.terms.get(name := group[0].defines or "")
        if term and term.edge:  # a rounding has one region, whatever the binaries in it are
            variables = [replace(v, type="integer", lower=None, upper=None) if v.is_binary else v for v in variables]
        part = Part(tuple(group), tuple(variables))
        if term and term.operator.points:
            return CurveStage(part, name, term, self.constants)
        return Stage(part, [band for band in self.bands if names & band.inside.names], self.constants, keeps_premises)

    @cached_property
    def gaps(self) -> list[Meets]:
        """Tests for a point at which a table or an index has no value."""
        search, found = Search(frozenset(), Budget(_STEPS, "listing the gaps")), []
        for gap, _ in self.theory.gaps:
            listed = regions(gap, Polyhedron(), search) if gap.names <= self.index.keys() else [[]]
            found += [Meets(rows, self.names) for rows in listed]
        return found

    @cached_property
    def edges(self) -> list[Edge]:
        regions = (region for stage in self.stages for region in (*stage.regions, *stage.branches))
        return list({edge: None for region in regions for own in region.edges.values() for edge, _ in own})

    @cached_property
    def largest(self) -> Fraction:
        """Of the numbers on the right of its rows."""
        rows = (row for stage in self.stages for region in stage.regions for row in (*region.rows, *region.open))
        return max((abs(row.bound) for row in rows), default=Fraction(0))


def _premises(statement: Statement) -> list[Condition]:
    return [argument.rule.premise for argument in statement.arguments if argument.rule]
