"""The branches of a statement: its regions, the steps of a rounding, and the values of the small integers in it.

The last are needed since conditions on binaries become plain rows: `b -> p` is `b <= p`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property
from itertools import islice, pairwise
from math import ceil, floor, inf
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Some, conjuncts, names_in, rows_in
from cpfc.algebra.rows import Row, Terms, equation
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.language.cpf import comparisons_in, reach
from cpfc.language.ranges import width_of
from cpfc.logic.checks import span_rows
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement, Theory

_MAX_STEPS = 16  # of a rounding; of more, only the first and the last count
_MAX_PATHS = 200  # through a term, that are joined to the regions around it
_MAX_SEGMENTS = 64
_SHORT = 8  # names of a statement, and regions
_FAR = 2**70  # a rounding with no bound that gets this far has no last step
Thresholds = dict[Terms, list[Fraction]]  # in each direction
Use = tuple[str, Fraction]  # a name in a value, with its factor


class End(NamedTuple):
    """`form` is a rounding or its negative. In each pass, it lies between `lows` and `highs`."""

    form: Affine
    lows: Sequence[int]
    highs: Sequence[int]
    region: Sequence[Row] = ()  # the branch that uses it


def _at_threshold(row: Row, tested: Thresholds) -> list[Row]:
    """What the row tells of the conditions, since a piece of a `min` can end between their thresholds."""
    if (bound := min((own for own in tested.get(row.terms, ()) if own >= row.bound), default=None)) is None:
        return []
    return [row if bound == row.bound else Row.at_most(row.terms, bound)._replace(strict=True)]


def _beside(uses: Sequence[set[Use]]) -> set[Use]:
    """What is added whatever the region, and so lies in no branch."""
    return set.intersection(*uses) if uses else set()


class Branches:
    """If they are `coarse`, only conditions tell them apart, and not the pieces of a `min` or a table."""

    def __init__(self, theory: Theory, passes: Passes, effort: Effort, are_coarse: bool) -> None:
        self.theory, self._passes, self._effort, self._are_coarse = theory, passes, effort, are_coarse
        self.of, self._regions = cache(self._of), cache(self._regions_of)
        self._paths, self._tested, self._behind = cache(self._paths_of), cache(self._tested_by), cache(self._behind_of)

    def has(self, statement: Statement) -> bool:
        return self._has_regions(statement) or statement in self._stepping or statement in self._tables

    def _has_regions(self, statement: Statement) -> bool:
        parts = conjuncts(statement.cases if self._are_coarse else statement.branching)
        return any(isinstance(part, Some) or (isinstance(part, Row) and part.strict) for part in parts)

    @cached_property
    def _stepping(self) -> dict[Statement, list[str]]:
        """Each rounding and each integer with few values, by the first statement that has it."""
        found, seen = dict[Statement, list[str]](), set(self._passes.columns)
        widest = 1 if self._are_coarse else _MAX_STEPS - 1
        for statement in self.theory.statements:
            for name in sorted((statement.names & self.theory.integers) - seen):
                seen.add(name)
                if name == self._rounding(statement) or 1 <= width_of(self._passes.hull(name)) <= widest:
                    found.setdefault(statement, []).append(name)
        return found

    @cached_property
    def _tables(self) -> dict[Statement, list[Sequence[Row]]]:
        """The segments of each, by the first statement that has its argument."""
        found = dict[Statement, list[Sequence[Row]]]()
        for name in () if self._are_coarse else self.theory.cpf.terms:
            if segments := self._segments(name):
                names = names_in(row for rows in segments for row in rows)
                for statement in [own for own in self.theory.around(names) if own.names >= names][:1]:
                    found.setdefault(statement, []).extend(segments)
        return found

    def _segments(self, name: str) -> list[Sequence[Row]]:
        """The inside of each segment of a table, and each index of an array of constants. Regions share their ends."""
        theory, found = self.theory, list[Sequence[Row]]()
        xs = [x for x, _ in theory.cpf.terms[name].operator.points]
        for when, x in theory.looked_up.get(name, ()) if len(xs) <= _MAX_SEGMENTS else ():
            if x.terms and theory.variables.keys() >= {*x.names, *when.names}:
                places = [(Row.of(-x + low, True), Row.of(x - high, True)) for low, high in pairwise(xs)]
                places += [equation(x - end) for end in xs if theory.integers.issuperset(x.names)]
                listed = regions(when, Polyhedron(), Search(frozenset(), Budget(10**6, "listing a table's segments")))
                found += [(*rows, *place) for rows in islice(listed, _MAX_SEGMENTS) for place in places]
        return found

    def _of(self, statement: Statement) -> list[Sequence[Row]]:
        """Some of them may be empty."""
        steps = [step for name in self._stepping.get(statement, ()) for step in self._steps(name)]
        if not self._has_regions(statement):
            return [*steps, *self._tables.get(statement, ())]
        return [*self._paths(statement), *steps, *self._insides(statement), *self._tables.get(statement, ())]

    def _steps(self, name: str) -> list[Sequence[Row]]:
        """Each value of an integer, if it has few."""
        low, high = self._passes.hull(name)
        values = () if self._has_many(name) else range(ceil(low), floor(high) + 1)
        return [equation(Affine.name(name) - value) for value in values]

    def _has_many(self, name: str) -> bool:
        return width_of(self._passes.hull(name)) >= _MAX_STEPS

    def _insides(self, statement: Statement) -> list[list[Row]]:
        """The pieces of a `min` without the borders that they share, where a neighbour's point would do for both.

        Each border is also left out by itself: a piece whose argument ties with another has no inside.
        """
        listed, integers, found = [] if self._are_coarse else self._regions(statement), self.theory.integers, []
        every = {row for rows in listed for row in rows if not row.strict}
        for rows in listed:
            borders = [row for row in rows if row in every and row.flipped() in every and row.flipped() not in rows]
            for own in [borders, *([row] for row in borders)] if len(borders) > 1 else filter(None, [borders]):
                found.append([row.opened().rounded(integers) if row in own else row for row in rows])
        return found

    def _paths_of(self, statement: Statement) -> list[tuple[Row, ...]]:
        """Its regions. Then each of them with the paths of each conditional term that its value has there.

        An `if` within an `if` is a statement of its own if it is large or shared, and its branches must still count.
        """
        if (name := self._coarsened(statement)) and not self._tested(name):
            return []
        listed = self._regions(statement) if self._has_regions(statement) else [rows_in(statement.cases)]
        paths = [self._told(statement, rows) for rows in listed]
        uses = [self._uses(statement, rows) for rows in listed]
        beside = _beside(uses)
        for own, used in zip(paths.copy(), uses, strict=True):
            for use in sorted(use for use in used if self._is_conditional(use[0])):
                inner = self._paths(self._terms[use[0]])[:_MAX_PATHS]
                paths += inner if use in beside else [(*own, *path) for path in inner]
        within = ((*rows, *piece) for rows, name in self._behind(statement) for piece in self._pieces(name))
        paths += islice(within, _MAX_PATHS)
        return list(dict.fromkeys(paths[not self._has_regions(statement) :]))

    def _is_conditional(self, name: str) -> bool:
        return name in self._terms and bool(self._tested(name))

    def _uses(self, statement: Statement, rows: Sequence[Row]) -> set[Use]:
        """The cut terms and integers in the value of a region, with their factors. For a requirement, all it has."""
        found = set()
        for row in rows:
            if scale := dict(row.terms).get(statement.defines) if statement.defines else 1:
                own = (
                    (n, c) for n, c in row.terms if n in self._terms or (n in self.theory.integers and row.terms[1:])
                )
                found |= {(name, Fraction(c, scale)) for name, c in own if name != statement.defines}
        return found

    def _behind_of(self, statement: Statement) -> list[tuple[Sequence[Row], str]]:
        """Each region, with what its value is computed from. A step that is kept where it goes unused is of no help."""
        if self._are_coarse or self._rounding(statement) or not self._has_regions(statement):
            return []
        theory, uses = self.theory, [(rows, self._uses(statement, rows)) for rows in self._regions(statement)]
        beside = _beside([used for _, used in uses])
        sources = ((rows, reach(sorted({name for name, _ in used - beside}), theory.cpf.terms)) for rows, used in uses)
        return [(rows, name) for rows, names in sources for name in names if name in theory.variables]

    def _pieces(self, name: str) -> Iterator[Sequence[Row]]:
        """The few values of an integer, the segments of a table, or the pieces of a `max`."""
        if name in self.theory.integers and name not in self._passes.columns:
            yield from self._steps(name)
        if name in self._terms:
            yield from self._segments(name)
            if (term := self.theory.cpf.terms[name]).operator.picks and not term.conditions:
                yield from self._insides(self._terms[name])

    @cached_property
    def _terms(self) -> dict[str, Statement]:
        terms = self.theory.cpf.terms
        return {own.defines: own for own in self.theory.statements if own.defines and own.defines in terms}

    def _coarsened(self, statement: Statement) -> str | None:
        """What it defines, if only its conditions tell its regions apart."""
        return statement.defines if self._are_coarse and not self._rounding(statement) else None

    def _told(self, statement: Statement, rows: Sequence[Row]) -> tuple[Row, ...]:
        """The rows that tell a region from the others."""
        if not (name := self._coarsened(statement)):
            return tuple(rows)
        # `a or b` on binaries is one row, which no comparison has.
        is_whole, tested = self.theory.integers.issuperset, self._tested(name)
        return tuple(own for row in rows for own in ([row] if is_whole(row.names) else _at_threshold(row, tested)))

    def ends(self, statement: Statement) -> list[End]:
        """Both ends of each rounding with many steps that it defines or uses, as far as the ranges tell."""
        found, own = list[End](), self._rounding(statement)
        for region, name in [((), own)] if own else self._behind(statement):
            if name in self._terms and self._rounding(self._terms[name]) and self._has_many(name):
                spans, form = self._passes.spans(name), Affine.name(name)
                lows = [ceil(min(high, 0) - _FAR if low == -inf else low) for low, high in spans]
                highs = [floor(max(low, 0) + _FAR if high == inf else high) for low, high in spans]
                found += [End(form, lows, highs, region), End(-form, [-n for n in highs], [-n for n in lows], region)]
        return found

    def beyond(self, end: End, steps: Iterable[int]) -> list[Row]:
        """The branch from these steps on."""
        return [*end.region, Row.of(self._passes.form(steps) - end.form)]

    def _rounding(self, statement: Statement) -> str | None:
        term = self.theory.cpf.terms.get(statement.defines or "")
        return statement.defines if term and term.edge else None

    def _regions_of(self, statement: Statement) -> list[Sequence[Row]]:
        (budget := self._effort.budget()).spend(len(statement.names) // 5)
        domain = Polyhedron.of(self._domain(statement))
        return list(regions(statement.branching, domain, Search(self.theory.integers, budget)))

    def _domain(self, statement: Statement) -> list[Row]:
        """In many variables, the LPs would cost more than the empty regions do."""
        names = sorted(statement.names)
        spans = {name: self._passes.hull(name) for name in names if name not in self._passes.columns}
        return [*self.theory.bounds(names), *span_rows(names, spans)] if len(names) <= 4 * _SHORT else []

    def _tested_by(self, name: str) -> Thresholds:
        """Of the rows that its conditions consist of."""
        theory, cpf, rules = self.theory, self.theory.cpf, self.theory.cpf.rules.get(name, ())
        own = cpf.terms[name].names if name in cpf.terms else [n for rule in rules for n in rule.names]
        terms = (cpf.terms[n] for n in (name, *reach(own, cpf.terms)) if n in cpf.terms)
        conditions = [*(rule.premise for rule in rules), *(condition for t in terms for condition in t.conditions)]
        cases = (case for comparison in comparisons_in(conditions) for case in theory.compared.get(comparison, ()))
        rows = (row for when, value in cases for row in (Row.of(value), *rows_in(when)))
        found: Thresholds = {}
        for side in (side for row in rows for side in (row, row.flipped())):
            found.setdefault(side.terms, []).append(side.bound)
        return found

    def common_rows(self, statement: Statement) -> list[Row]:
        """Each row of a piece, moved out until all pieces meet it: `y <= a` for `y = min(a, b)`.

        Without them, z3 tries every combination of pieces along a chain or a sum.
        """
        if not statement.defines or len(statement.names) > _SHORT or not self._has_regions(statement):
            return []
        if not 1 < len(listed := self._regions(statement)) <= _SHORT:
            return []
        directions = dict.fromkeys(row.terms for rows in listed for row in rows if statement.defines in row.names)
        domain, common = self._domain(statement), []
        pieces = [Polyhedron.of([*domain, *rows]) for rows in listed]
        for terms in (terms for terms in directions if len(terms) > 1):
            tops = [top for piece in pieces if (top := piece.maximize(terms).value) is not None]
            common += [Row.at_most(terms, max(tops))] if len(tops) == len(pieces) else []
        return common
