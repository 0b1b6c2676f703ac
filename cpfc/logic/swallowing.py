"""A band *swallows* a branch if the spec has points in the branch, and all of them lie in bands.

Ranges alone do not show that: with `x <= a - b` and `a <= b + 8`, x is small however wide its bounds are. So each
region of each statement is searched for a point that obeys all the other statements and lies outside all bands.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cache
from operator import le
from typing import Generic, NamedTuple, TypeVar

from cpfc.algebra.affine import Number, fraction
from cpfc.algebra.formula import TRUE, All, Formula, conjuncts, names_in, negate
from cpfc.algebra.rows import Row
from cpfc.errors import UndecidedError
from cpfc.logic.bands import Key, bands_of
from cpfc.logic.branches import Branches, End
from cpfc.logic.contexts import Context
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.samples import Samples
from cpfc.logic.theory import Statement, Theory

_NEARBY = 6  # statements that may show a band to be empty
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


class Examiner:
    """It searches these `statements`, or else all. A large theory has `samples`, and only coarse branches."""

    def __init__(
        self,
        theory: Theory,
        passes: Passes,
        effort: Effort,
        statements: Sequence[Statement] | None = None,
        samples: Samples | None = None,
    ) -> None:
        self._bands, self._contexts = bands_of(theory), dict[Statement, Context]()
        theory = theory.linking(band.names - passes.columns.keys() for band in self._bands)
        self.theory, self.passes, self.effort, self._samples = theory, passes, effort, samples
        self._branches = Branches(theory, passes, effort, are_coarse=samples is not None)
        self.statements = dict.fromkeys(
            filter(self._branches.has, theory.statements if statements is None else statements)
        )

    def examine(self, epsilons: Epsilons, narrows: bool) -> Findings[Where]:
        """If it `narrows`, guilty bands shrink by tens until no branch is swallowed, and faster if that takes long."""
        widths, among = {key: list(own) for key, own in epsilons.items()}, list(range(self.passes.count))
        if not narrows:
            return self._swallowing(widths, among)
        result, rounds, least = Findings[Where](), Counter[Where](), 2 if self._samples else 1
        while among:
            found = self._swallowing(widths, among)
            result.unsure |= found.unsure
            result.unsettled |= found.unsettled
            for (key, at), width in found.guilty.items():
                widths[key][at] = narrower = width / 10 ** max(least, rounds[key, at])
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

        self._sample(strips)

        @cache
        def within(names: frozenset[str]) -> list[_Strip]:
            near = (strip for name in sorted(names) for strip in by_name.get(name, ()))
            return list({s.key: s for s in near if any(case <= names for case in s.cases)}.values())

        @cache
        def with_a_point(context: Context) -> tuple[All, list[int], list[int]]:
            """The passes that keep one, and those that are undecided. Bands can add up until none is left."""
            context.gather(self._wanted, outside := _outside(within(context.names)))
            kept, lost, _ = context.keeping((), outside, among)
            lost, empty, _ = context.decide((), lost)
            found.guilty.update(_each(within(context.names), lost))
            return outside, kept, sorted(set(among).difference(kept, lost, empty))

        near, far = defaultdict[frozenset[str], set[int]](set), defaultdict[frozenset[str], set[int]](set)
        for statement in self.statements if strips else ():
            if linked := within((context := self._context(statement)).names):
                own, (outside, kept, left) = within(statement.names), with_a_point(context)
                left = [*left, *self._search(statement, own, linked, outside, kept, found)]
                near[statement.names if own else context.names].update(left)
                far[context.names].update(left)
        for doubts, doubted in ((found.unsure, near), (found.unsettled, far)):
            for names, passes in doubted.items():
                doubts.update(_each(within(names), sorted(passes)))
        return found

    def _sample(self, strips: Sequence[_Strip]) -> None:
        """One walk serves all contexts."""
        if not (self._samples and strips):
            return
        with suppress(UndecidedError):
            banded, branches = names_in(strip.inside for strip in strips), list[Formula]([TRUE])
            for context in dict.fromkeys(map(self._context, self.statements)):
                own = context.statements if not banded.isdisjoint(context.names) else ()
                branches += [All(tuple(rows)) for statement in own for rows in self._wanted(statement)]
            self._samples.settle(branches, _outside(strips).parts)

    def empty(self, epsilons: Epsilons) -> list[Where]:
        """The bands that the statements nearby show to hold no point."""
        found, among = [], range(self.passes.count)
        for strip in self._strips(epsilons):
            context = Context(self.theory.around(strip.names, _NEARBY), self._branches, self.passes, self.effort)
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

    def _context(self, statement: Statement) -> Context:
        if statement not in self._contexts:
            linked = self.theory.around(statement.names) or [statement]
            context = Context(linked, self._branches, self.passes, self.effort, self._samples)
            self._contexts.update(dict.fromkeys(linked, context))
        return self._contexts[statement]

    def _wanted(self, statement: Statement) -> Sequence[Sequence[Row]]:
        if statement not in self.statements:
            return ()
        ends = (self._branches.beyond(end, end.highs) for end in self._branches.ends(statement))
        return [*self._branches.of(statement), *ends]

    def _search(
        self,
        statement: Statement,
        own: list[_Strip],
        linked: list[_Strip],
        outside: All,
        among: list[int],
        found: Findings[Where],
    ) -> list[int]:
        """Enter the guilty bands, and return the passes that were left undecided."""
        context, left = self._context(statement), set[int]()
        try:
            lasts = (self._last_steps(context, end, outside, among) for end in self._branches.ends(statement))
            listed = [*self._branches.of(statement), *filter(None, lasts)] if among else []
        except UndecidedError:
            return among
        for rows in listed:
            kept, lost, _ = context.keeping(rows, outside, among)
            lost, empty, _ = context.decide(rows, lost)
            guilty = _blamed(context, rows, own, self._others(statement, own, linked), lost) if lost else {}
            found.guilty |= guilty
            left.update(set(among).difference(kept, empty, (at for _, at in guilty)))
        return sorted(left)

    def _last_steps(self, context: Context, end: End, outside: All, among: list[int]) -> list[Row]:
        """The steps beyond the last that keeps a point, which is found by halving: ranges can be far too wide."""
        kept, lost, tried = [low - 1 for low in end.lows], [high + 1 for high in end.highs], list(end.highs)
        while among:
            yes, no, _ = context.keeping(self._branches.beyond(end, tried), outside, among)
            if len(yes) + len(no) < len(among):
                raise UndecidedError("the last step of a rounding was not found")
            for ours, passes in ((kept, yes), (lost, no)):
                for at in passes:
                    ours[at] = tried[at]
            tried = [(low + high) // 2 for low, high in zip(kept, lost, strict=True)]
            among = [at for at in among if lost[at] - kept[at] > 1]
        return self._branches.beyond(end, lost) if any(map(le, lost, end.highs)) else []

    def _others(self, statement: Statement, own: list[_Strip], linked: list[_Strip]) -> list[_Strip]:
        """The nearest first."""
        names = (name for other in self.theory.around(statement.names) for name in sorted(other.names))
        ranks, keys = {name: rank for rank, name in enumerate(dict.fromkeys(names))}, {strip.key for strip in own}
        others = (strip for strip in linked if strip.key not in keys)
        return sorted(others, key=lambda strip: max(ranks.get(name, 0) for name in strip.names))


def _blamed(
    context: Context, rows: Sequence[Row], own: list[_Strip], others: list[_Strip], lost: list[int]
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


def _outside(strips: Iterable[_Strip]) -> All:
    return All(tuple([part for strip in strips for part in conjuncts(strip.outside)]))


def _each(strips: Iterable[_Strip], passes: Iterable[int]) -> dict[Where, Fraction]:
    return {(strip.key, at): fraction(strip.widths[at]) for at in passes for strip in strips if strip.widths[at]}
