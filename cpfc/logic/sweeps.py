"""Points of a long spec, found a stretch at a time, so that the work grows in step with its length.

The names are put in order of time, and each fact stands at its last name. A *sweep* goes through them once. With all
earlier names held, z3 fills in the next stretch, and aims at any goals that stand there. At a dead end it frees more of
the earlier names. It ends with a point of the whole spec.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from random import Random
from typing import TYPE_CHECKING

from cpfc.algebra.affine import Number
from cpfc.algebra.formula import All, Formula, conjuncts, fixed, holds_at, names_in
from cpfc.algebra.rows import Point
from cpfc.algebra.smt import Session, Smt
from cpfc.errors import UndecidedError
from cpfc.logic.pacing import quotas
from cpfc.logic.passes import Effort

if TYPE_CHECKING:
    from cpfc.logic.solvers import Solvers

STRETCH = 64  # names
REACH, GROWTH = 8, 4  # further names that are freed at first, and how that grows
TRY = 5  # steps for each fact, in a search that may be given up
_SHORT, _AT_ONCE = 2_000, 100_000  # names that are tried at once, and the steps for that
_AT_FIRST = 30_000  # steps before other solvers are asked
Placed = Sequence[Sequence[Formula]]  # for each name, those that stand at it


class Sweeps:
    """While it `is_easy`, all names are also tried at once."""

    def __init__(
        self,
        names: Sequence[str],
        facts: Sequence[Formula],
        integers: frozenset[str],
        effort: Effort,
        grains: Callable[[], Mapping[str, Number]] = dict,
    ) -> None:
        """`grains` gives the names that only take multiples of some number."""
        self.names, self.facts, self.effort, self._integers, self._grains = names, facts, effort, integers, grains
        self._places = {name: place for place, name in enumerate(names)}
        self.place, self.is_easy = cache(self._place_of), len(names) <= _SHORT
        self._always = self._facts = self.placed(facts)
        self._quotas = self.placed(quotas(facts, self._places))
        self._session, self._random, self._values = Session(), Random(0), dict[str, Number]()

    def start_from(self, values: Mapping[str, Number]) -> None:
        """The next sweep keeps these wherever it has no reason to leave them."""
        self._values = {name: values[name] for name in self.names}

    def swept(self, more: Sequence[Formula], goals: Iterable[Formula], reach: int) -> Mapping[str, Number] | None:
        """A point at which `more` holds, or None if there is none. For a goal, it frees up to `reach` earlier names."""
        return dict(self._values) if self._sweep(more, self.placed(goals), reach) else None

    def has_point(self, more: Sequence[Formula]) -> bool:
        """Where `more` asks for nothing rare, a sweep is the quickest."""
        with suppress(UndecidedError):
            return self._sweep(more, self.placed(()), 0)
        return self.find(more) is not None

    def find(self, more: Sequence[Formula]) -> Point | None:
        """A point at which these hold too, or None if there is none.

        All names at once go first, since z3 then keeps what it has learnt. If it fails, the other solvers try.
        A sweep takes over if that proves too hard.
        """
        if self.is_easy:
            with suppress(UndecidedError):
                return self.at_once.find(more, self.effort.budget(_AT_FIRST))
            with suppress(UndecidedError):
                return self.solvers.find(more)
            with suppress(UndecidedError):
                return self.at_once.find(more, self.effort.budget(_AT_ONCE))
        self.is_easy = False
        return self._point(self.names) if self._sweep(more, self.placed(()), 0) else None

    @cached_property
    def at_once(self) -> Smt:
        return self.solver(between(self._always, 0, len(self.names)))

    @cached_property
    def solvers(self) -> Solvers:
        from cpfc.logic.solvers import Solvers

        facts = between(self._always, 0, len(self.names))
        return Solvers(facts, self._integers, self._grains(), self.effort, self.solver)

    def _place_of(self, formula: Formula) -> int:
        return max(map(self._places.__getitem__, formula.names), default=0)

    def placed(self, formulas: Iterable[Formula]) -> Placed:
        found: list[list[Formula]] = [[] for _ in self.names]
        for formula in formulas:
            found[self.place(formula)].append(formula)
        return found

    def _point(self, names: Iterable[str]) -> Point:
        return Point.of({name: self._values[name] for name in names})

    def solver(self, facts: Sequence[Formula]) -> Smt:
        if self.effort.is_spent:
            raise UndecidedError("looking for a point reached its limit of steps")
        self.effort.left -= len(facts) // 10
        return Smt(facts, self._integers, self._session)

    def _sweep(self, more: Sequence[Formula], goals: Placed, reach: int) -> bool:
        """False if there is no point."""
        self.effort.left -= len(self.names) // 4
        parts = self.placed(part for formula in more for part in conjuncts(formula))
        self._facts = [[*ours, *own] for ours, own in zip(self._always, parts, strict=True)]
        start = 0
        for end in [*range(self._random.randint(1, STRETCH), len(goals), STRETCH), len(goals)]:
            if not self._passed(start, end, goals, reach):
                return False
            start = end
        return True

    def _passed(self, start: int, end: int, goals: Placed, reach: int) -> bool:
        """It tries for a goal, then the old values, then the quotas, and last for any values at all."""
        if any(goals[start:end]) and any(self._filled(first, end, goals) for first in _freed_from(start, reach)):
            return True
        near = max(0, start - REACH)
        if self._fits(start, end) or (any(self._quotas[near:end]) and self._filled(near, end, None)):
            return True
        return any(self._filled(first, end, None, is_paced=False) for first in _freed_from(start, start))

    def _fits(self, start: int, end: int) -> bool:
        facts = All(tuple(between(self._facts, start, end)))
        return self.names[end - 1] in self._values and holds_at(facts, self._values)

    def _filled(self, start: int, end: int, goals: Placed | None, is_paced: bool = True) -> bool:
        """Give the stretch new values, if it has any. With `goals`, they must reach one, and soon."""
        facts = between(self._facts, start, end) + between(self._quotas, start, end) * is_paced
        wanted = [self._random.choice(own) for own in (goals or ())[start:end] if own]
        held = self._point(name for name in names_in([*facts, *wanted]) if self._places[name] < start)
        smt, point = self.solver([_given(fact, held) for fact in facts]), None
        if goals is None:
            point = smt.find([], self.effort.budget(_AT_ONCE // 5 if self.is_easy else None))
        with suppress(UndecidedError):
            aims = [_given(goal, held) for goal in wanted]
            point = point or smt.find_some(aims, self._random, self.effort.budget(TRY * len(facts)))
        self._values.update(point.on(self.names[start:end]) if point else {})
        return point is not None


def _freed_from(start: int, reach: int) -> Iterator[int]:
    """Ever earlier places, until one lies `reach` names back."""
    yield max(0, start - (back := REACH))
    while back < min(reach, start):
        yield max(0, start - (back := back * GROWTH))


def _given(fact: Formula, held: Point) -> Formula:
    return fact if held.values.keys().isdisjoint(fact.names) else fixed(fact, held)


def between(placed: Placed, start: int, end: int) -> list[Formula]:
    return [formula for own in placed[start:end] for formula in own]
