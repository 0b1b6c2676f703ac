"""A band *swallows* a branch if the spec has points in the branch, and all of them lie in bands.

Ranges alone do not show that: with `x <= a - b` and `a <= b + 8`, x is small however wide its bounds are. So each
region of each statement is searched for a point that obeys all the other statements and lies outside all bands.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from cpfc.algebra.affine import Number, fraction
from cpfc.algebra.formula import All, Formula, conjuncts, negate
from cpfc.algebra.rows import Point, Row
from cpfc.errors import UndecidedError
from cpfc.logic.bands import Key, bands_of
from cpfc.logic.branches import branches_of, common_rows, has_branches
from cpfc.logic.passes import Answers, Effort, Passes
from cpfc.logic.theory import Statement, Theory

if TYPE_CHECKING:
    from cpfc.algebra.smt import Smt

_FEW = 24  # linked statements; z3 takes over beyond that
_AT_ONCE = 12  # branches that one point is sought in
NEARBY = 6  # statements that may show a band to be empty
LENIENCE = 100
Epsilons = Mapping[Key, Sequence[Number]]  # each band's width in each pass; 0 where it has none
Where = tuple[Key, int]  # a band, and a pass


_K = TypeVar("_K")
_L = TypeVar("_L")


@dataclass
class Findings(Generic[_K]):
    """Bands, with their widths."""

    narrowed: dict[_K, Fraction] = field(default_factory=dict)  # so that they are no longer guilty
    guilty: dict[_K, Fraction] = field(default_factory=dict)  # hold points of a branch that has none outside them
    unsure: dict[_K, Fraction] = field(default_factory=dict)  # the search gave up
    unsettled: dict[_K, Fraction] = field(default_factory=dict)  # at best cleared in an excerpt

    def include(self, other: Findings[_L], renamed: Callable[[_L], _K]) -> None:
        for ours, theirs in ((getattr(self, own.name), getattr(other, own.name)) for own in fields(self)):
            for key, width in zip(map(renamed, theirs), theirs.values(), strict=True):
                ours[key] = min(width, ours.get(key, width))


class _Strip(NamedTuple):
    """A band in all passes at once. `cases` has the variables of each of its distances, and `names` all of them."""

    key: Key
    inside: Formula
    outside: Formula
    names: frozenset[str]
    cases: Sequence[frozenset[str]]
    widths: Sequence[Number]


class _Context:
    """Statements that are linked to each other. `points` obey them all and lie outside all bands."""

    def __init__(self, examiner: Examiner, statements: Sequence[Statement]) -> None:
        theory, passes = examiner.theory, examiner.passes
        self._integers, self._passes, self._effort = theory.integers, passes, examiner.effort
        self._examiner, self._statements = examiner, statements
        self.names, self.points = frozenset().union(*(statement.names for statement in statements)), list[Point]()
        names = sorted(self.names)
        self._facts = [*(statement.follows for statement in statements), *theory.bounds(names)]
        self._facts += [row for name in names for row in passes.bounds(name)]
        self._is_large = len(statements) > _FEW and passes.count == 1

    @cached_property
    def _smt(self) -> Smt:
        from cpfc.algebra.smt import Smt

        self._effort.left -= len(self._facts) // 2
        total = (own for own in self._statements if has_branches(own) and len(own.arguments) == 1)
        common = [row for own in total for row in common_rows(own, self._examiner.branches(own))]
        return Smt([*self._facts, *common], self._integers)

    def decide(self, more: Sequence[Formula], among: Sequence[int]) -> Answers:
        if not among:
            return Answers([], [], None)
        if not self._is_large:
            return self._passes.decide([*more, *self._facts], among, self._integers, self._effort)
        try:
            point = self._smt.find(more, self._effort.budget())
        except UndecidedError:
            self._effort.left = min(self._effort.left, 0)  # the bands stay unsettled whatever else is found
            return Answers([], [], None)
        return Answers([0], [], point) if point else Answers([], [0], None)

    def gather(self, samples: Sequence[Point], strips: Sequence[_Strip]) -> None:
        """Points in most branches, before any is asked for by itself. Branches that lie far apart can share one."""
        outside = _outside(strips)
        self.points += [point for point in samples if point not in self.points and outside.holds(point)]
        with suppress(UndecidedError):
            branching = (own for own in self._statements if self._is_large and own in self._examiner.statements)
            pending = [All(tuple(rows)) for statement in branching for rows in self._examiner.branches(statement)]
            new = self.points
            while (pending := [own for own in pending if not any(map(own.holds, new))]) and not self._effort.is_spent:
                wanted = pending[:: (stride := 1 + len(pending) // _AT_ONCE)]
                del pending[::stride]
                point = self._smt.find_some(outside, wanted, self._effort.budget())
                self.points += (new := [point] if point else [])

    def keeping(self, rows: Sequence[Row], strips: Sequence[_Strip], among: Sequence[int]) -> Answers:
        """The passes in which the rows have a point outside the bands."""
        if any(all(row.holds(point) for row in rows) for point in self.points):
            return Answers(list(among), [], None)
        if self._is_large and self._effort.is_spent:
            return Answers([], [], None)
        found = self.decide([*rows, _outside(strips)], among)
        self.points += [found.point] if found.point and self._passes.count == 1 else []
        return found


class Examiner:
    """It searches these `statements`, or else all. `samples` are points that the theory is known to have."""

    def __init__(
        self,
        theory: Theory,
        passes: Passes,
        effort: Effort,
        statements: Sequence[Statement] | None = None,
        samples: Sequence[Point] = (),
    ) -> None:
        self._samples = samples
        self.theory, self.passes, self.effort = theory, passes, effort
        self.statements = dict.fromkeys(filter(has_branches, theory.statements if statements is None else statements))
        self._bands, self._contexts = bands_of(theory), dict[Statement, _Context]()
        self.branches = cache(self._branches_of)

    def examine(self, epsilons: Epsilons, narrows: bool) -> Findings[Where]:
        """If it `narrows`, guilty bands shrink by tens until no branch is swallowed, and faster if that takes long."""
        widths, among = {key: list(own) for key, own in epsilons.items()}, list(range(self.passes.count))
        if not narrows:
            return self._swallowing(widths, among)
        result, rounds = Findings[Where](), Counter[Where]()
        while among:
            found = self._swallowing(widths, among)
            result.unsure |= found.unsure
            for (key, at), width in found.guilty.items():
                widths[key][at] = narrower = width / 10 ** max(1, rounds[key, at])
                # A branch that only just survives has still lost most of its points.
                result.narrowed[key, at] = narrower / LENIENCE
            rounds.update(found.guilty.keys())
            among = sorted({at for _, at in found.guilty})
        return result

    def _swallowing(self, epsilons: Epsilons, among: list[int]) -> Findings[Where]:
        strips, found, by_name = self._strips(epsilons), Findings[Where](), dict[str, list[_Strip]]()
        for strip in strips:
            for name in dict.fromkeys(map(min, strip.cases)):
                by_name.setdefault(name, []).append(strip)

        @cache
        def within(names: frozenset[str]) -> list[_Strip]:
            near = (strip for name in sorted(names) for strip in by_name.get(name, ()))
            return list({s.key: s for s in near if any(case <= names for case in s.cases)}.values())

        @cache
        def with_a_point(context: _Context) -> tuple[list[int], list[int]]:
            """The passes that keep one, and those that are undecided. Bands can add up until none is left."""
            context.gather(self._samples, within(context.names))
            kept, lost, _ = context.keeping((), within(context.names), among)
            lost, empty, _ = context.decide((), lost)
            found.guilty.update(_each(within(context.names), lost))
            return kept, sorted(set(among).difference(kept, lost, empty))

        doubted: dict[frozenset[str], set[int]] = {}  # by the names that the bands lie within
        for statement in self.statements if strips else ():
            if linked := within((context := self._context(statement)).names):
                own, (kept, left) = within(statement.names), with_a_point(context)
                left = [*left, *self._search(statement, own, linked, kept, found)]
                doubted.setdefault(statement.names if own else context.names, set()).update(left)
        for names, passes in doubted.items():
            found.unsure |= _each(within(names), sorted(passes))
        return found

    def empty(self, epsilons: Epsilons) -> list[Where]:
        """The bands that the statements nearby show to hold no point."""
        found, among = [], range(self.passes.count)
        for strip in self._strips(epsilons):
            context = _Context(self, self.theory.around(strip.names, NEARBY))
            found += [(strip.key, at) for at in context.decide([strip.inside], among).no]
        return found

    def _strips(self, epsilons: Epsilons) -> list[_Strip]:
        strips = []
        for band in (band for band in self._bands if any(epsilons.get(band.key, ()))):
            inside = band.within(self.passes.form(widths := epsilons[band.key]))
            names = frozenset(inside.names - self.passes.columns.keys())
            cases = [own for _, distance in band.distances if (own := names.intersection(distance.names))]
            strips.append(_Strip(band.key, inside, negate(inside, self.theory.integers), names, cases, widths))
        return strips

    def _context(self, statement: Statement) -> _Context:
        if statement not in self._contexts:
            linked = self.theory.around(statement.names) or [statement]
            self._contexts.update(dict.fromkeys(linked, _Context(self, linked)))
        return self._contexts[statement]

    def _branches_of(self, statement: Statement) -> list[list[Row]]:
        hull = {name: self.passes.hull(name) for name in statement.names if name not in self.passes.columns}
        return branches_of(self.theory, statement, hull, self.effort.budget())

    def _search(
        self, statement: Statement, own: list[_Strip], linked: list[_Strip], among: list[int], found: Findings[Where]
    ) -> list[int]:
        """Enter the guilty bands, and return the passes that were left undecided."""
        context, left = self._context(statement), set[int]()
        try:
            listed = self.branches(statement) if among else []
        except UndecidedError:
            return among
        for rows in listed:
            kept, lost, _ = context.keeping(rows, linked, among)
            lost, empty, _ = context.decide(rows, lost)
            guilty = _blamed(context, rows, own, self._others(statement, own, linked), lost) if lost else {}
            found.guilty |= guilty
            left.update(set(among).difference(kept, empty, (at for _, at in guilty)))
        return sorted(left)

    def _others(self, statement: Statement, own: list[_Strip], linked: list[_Strip]) -> list[_Strip]:
        """The nearest first."""
        names = (name for other in self.theory.around(statement.names) for name in sorted(other.names))
        ranks, keys = {name: rank for rank, name in enumerate(dict.fromkeys(names))}, {strip.key for strip in own}
        others = (strip for strip in linked if strip.key not in keys)
        return sorted(others, key=lambda strip: max(ranks.get(name, 0) for name in strip.names))


def _blamed(
    context: _Context, rows: Sequence[Row], own: list[_Strip], others: list[_Strip], lost: list[int]
) -> dict[Where, Fraction]:
    """For a region whose points all lie in bands: one of its own that has them all, or else those that have the last.

    To find those, the bands are taken away in growing batches.
    """
    guilty: dict[Where, Fraction] = {}
    for strip in own:
        guilty |= _each([strip], context.decide([*rows, strip.outside], lost).no)
    lost, facts = sorted(set(lost).difference(at for _, at in guilty)), list[Formula](rows)
    for batch in [own, *(others[2**n - 1 : 2 ** (n + 1) - 1] for n in range(len(others).bit_length()))]:
        lost, here, _ = context.decide(more := [*facts, _outside(batch)], lost)
        for strip in batch:
            guilty |= _each([strip], context.decide([*facts, strip.inside], here).yes)
        facts = more
    return guilty


def _outside(strips: Iterable[_Strip]) -> Formula:
    return All(tuple([part for strip in strips for part in conjuncts(strip.outside)]))


def _each(strips: Iterable[_Strip], passes: Iterable[int]) -> dict[Where, Fraction]:
    return {(strip.key, at): fraction(strip.widths[at]) for at in passes for strip in strips if strip.widths[at]}
