"""Points of a long spec, found a stretch at a time, so that the work grows in step with its length.

The names are put in order of time, and each fact stands at its last name.

- A *sweep* goes through them once. With all earlier names held, z3 fills in the next stretch, and aims at branches that
  no point has reached yet. At a dead end it frees more of the earlier names. It ends with a point of the whole spec.
- A *detour* changes one stretch of that point, and holds all the rest. That is a point of the whole spec too.
- A stretch with nothing held allows more than the spec does. A branch that has no point there has none at all.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from random import Random

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.formula import TRUE, All, Formula, conjuncts, fixed, names_in
from cpfc.algebra.rows import Point, equation
from cpfc.algebra.smt import Session, Smt
from cpfc.errors import UndecidedError
from cpfc.logic.bidding import Way, settle_cheaply
from cpfc.logic.pacing import quotas
from cpfc.logic.passes import Effort

_STRETCH = 64  # names
_REACH, _GROWTH = 8, 4  # further names that are freed at first, and how that grows
_TRY = 5  # steps for each fact, in a search that may be given up
_SHORT, _AT_ONCE = 2_000, 100_000  # names that are tried at once, and the steps for that
_AT_FIRST = 5_000  # steps before a MILP solver is asked
_BRIEF, _TURN = 2_000, 20_000  # steps for one branch, and for a batch of them
Uses = Mapping[str, Sequence[Formula]]  # for each name, those that mention it
Placed = Sequence[Sequence[Formula]]  # for each name, those that stand at it


class Sweeps:
    """It enters the branches that have a point outside the bands in `kept`, and those with none at all in `empty`."""

    def __init__(
        self, names: Sequence[str], facts: Sequence[Formula], integers: frozenset[str], effort: Effort
    ) -> None:
        self._names, self._integers, self._effort = names, integers, effort
        self._places = {name: place for place, name in enumerate(names)}
        self._place, self._uses = cache(self._place_of), _by_name(facts)
        self._always = self._facts = self._placed(facts)
        self._quotas, self._can_sweep = self._placed(quotas(facts, self._places)), True
        self._session, self._random, self._values = Session(), Random(0), dict[str, Number]()
        self.kept, self.empty, self._is_easy = set[Formula](), set[Formula](), len(names) <= _SHORT
        self._missed = frozenset[Formula]()

    def has_point(self, more: Sequence[Formula]) -> bool:
        """Where `more` asks for nothing rare, a sweep is the quickest."""
        with suppress(UndecidedError):
            return self._sweep(more, self._placed(()), 0)
        return self.find(more) is not None

    def find(self, more: Sequence[Formula]) -> Point | None:
        """A point at which these hold too, or None if there is none.

        All names at once go first, since z3 then keeps what it has learnt. A MILP solver steers it to a narrow target.
        A sweep takes over if that proves too hard.
        """
        if self._is_easy:
            with suppress(UndecidedError):
                return self._at_once.find(more, self._effort.budget(_AT_FIRST))
            with suppress(UndecidedError):
                return self._guessed(more, ()) or self._at_once.find(more, self._effort.budget(_AT_ONCE))
        self._is_easy = False
        return self._point(self._names) if self._sweep(more, self._placed(()), 0) else None

    @cached_property
    def _at_once(self) -> Smt:
        return self._solver(_between(self._always, 0, len(self._names)))

    def _guessed(self, more: Sequence[Formula], wanted: Sequence[Formula]) -> Point | None:
        """None says nothing."""
        from cpfc.algebra.guessing import guessed_rows

        if self._effort.left < _AT_ONCE:  # a brief search has no time for a solver's process
            return None
        facts, budget = [*_between(self._always, 0, len(self._names)), *more], self._effort.budget(_AT_ONCE)
        with suppress(UndecidedError):
            rows = guessed_rows(facts, wanted, self._integers, budget)
            return None if rows is None else self._solver(rows).find([], budget)
        return None

    def settle(self, branches: Iterable[Formula], outside: Sequence[Formula]) -> None:
        """A branch that lies within the bands is left unsettled. So are hard ones."""
        self._values = {}  # those of another question may lie in the bands
        ways, bands, reach = list[Way[Formula]](), _by_name(outside), _REACH
        while reach < _GROWTH * len(self._names):
            ways += [partial(self._after_sweep, outside, reach), partial(self._after_detours, bands, reach)]
            reach *= _GROWTH
        if self._is_easy:
            ways[6:] = [partial(self._after_each, outside), *ways[6:7], partial(self._after_guess, outside)]
        pending = self._after_sweep(outside, _REACH, [TRUE, *branches])
        if not (self._values or self._can_sweep):
            point = self._guessed(outside, pending) if self._is_easy else None
            pending = self._after_point(point or self.find([All(tuple(outside))]), pending)
        if self._values:
            settle_cheaply(pending, ways, self._effort)

    def _after_point(self, point: Point | None, pending: Sequence[Formula]) -> Sequence[Formula]:
        """Those that the point does not reach. Detours start from it from now on."""
        if point is None:
            return pending
        self._values = dict(point.on(self._names))
        self.kept.update(filter(self._holds, pending))
        return [own for own in pending if own not in self.kept]

    def _after_sweep(self, outside: Sequence[Formula], reach: int, pending: Sequence[Formula]) -> Sequence[Formula]:
        """If it fails, the last point stays."""
        last, point = dict(self._values), None
        try:
            if self._can_sweep and self._sweep(outside, self._placed(pending), reach):
                point = self._point(self._names)
        except UndecidedError:
            self._can_sweep = False
        self._values = last
        return self._after_point(point, pending)

    def _after_each(self, outside: Sequence[Formula], pending: Sequence[Formula]) -> Sequence[Formula]:
        """A brief search of all names for each of a few. It is the quickest to show that a branch has no point."""
        given, stop = All(tuple(outside)), self._effort.left - _TURN
        for goal in self._random.sample(pending, len(pending)):
            if goal not in self.kept and self._effort.left > max(stop, 0):
                with suppress(UndecidedError):
                    point = self._at_once.find([goal, given], self._effort.budget(_BRIEF))
                    pending = self._after_point(point, pending) if point else [own for own in pending if own != goal]
        return pending

    def _after_guess(self, outside: Sequence[Formula], pending: Sequence[Formula]) -> Sequence[Formula]:
        if (goals := frozenset(pending)) <= self._missed:
            return pending
        if (point := self._guessed(outside, pending)) is None:
            self._missed = goals
        return self._after_point(point, pending)

    def _place_of(self, formula: Formula) -> int:
        return max(map(self._places.__getitem__, formula.names), default=0)

    def _placed(self, formulas: Iterable[Formula]) -> Placed:
        found: list[list[Formula]] = [[] for _ in self._names]
        for formula in formulas:
            found[self._place(formula)].append(formula)
        return found

    def _point(self, names: Iterable[str]) -> Point:
        return Point.of({name: self._values[name] for name in names})

    def _holds(self, formula: Formula) -> bool:
        return formula.holds(self._point(formula.names))

    def _solver(self, facts: Sequence[Formula]) -> Smt:
        if self._effort.is_spent:
            raise UndecidedError("looking for a point reached its limit of steps")
        self._effort.left -= len(facts) // 10
        return Smt(facts, self._integers, self._session)

    def _sweep(self, more: Sequence[Formula], goals: Placed, reach: int) -> bool:
        """False if there is no point."""
        self._effort.left -= len(self._names) // 4
        parts = self._placed(part for formula in more for part in conjuncts(formula))
        self._facts = [[*ours, *own] for ours, own in zip(self._always, parts, strict=True)]
        start = 0
        for end in [*range(self._random.randint(1, _STRETCH), len(goals), _STRETCH), len(goals)]:
            if not self._passed(start, end, goals, reach):
                return False
            start = end
        return True

    def _passed(self, start: int, end: int, goals: Placed, reach: int) -> bool:
        """It tries for a goal, then the old values, then the quotas, and last for any values at all."""
        if any(goals[start:end]) and any(self._filled(first, end, goals) for first in _freed_from(start, reach)):
            return True
        near = max(0, start - _REACH)
        if self._fits(start, end) or (any(self._quotas[near:end]) and self._filled(near, end, None)):
            return True
        return any(self._filled(first, end, None, is_paced=False) for first in _freed_from(start, start))

    def _fits(self, start: int, end: int) -> bool:
        return self._names[end - 1] in self._values and self._holds(All(tuple(_between(self._facts, start, end))))

    def _filled(self, start: int, end: int, goals: Placed | None, is_paced: bool = True) -> bool:
        """Give the stretch new values, if it has any. With `goals`, they must reach one, and soon."""
        facts = _between(self._facts, start, end) + _between(self._quotas, start, end) * is_paced
        wanted = [self._random.choice(own) for own in (goals or ())[start:end] if own]
        held = self._point(name for name in names_in([*facts, *wanted]) if self._places[name] < start)
        smt, point = self._solver([_given(fact, held) for fact in facts]), None
        if goals is None:
            point = smt.find([], self._effort.budget(_AT_ONCE // 5 if self._is_easy else None))
        with suppress(UndecidedError):
            aims = [_given(goal, held) for goal in wanted]
            point = point or smt.find_some(aims, self._random, self._effort.budget(_TRY * len(facts)))
        self._values.update(point.on(self._names[start:end]) if point else {})
        return point is not None

    def _after_detours(self, bands: Uses, reach: int, pending: Sequence[Formula]) -> list[Formula]:
        """Those that the names within `reach` of them do not settle."""
        goals, left, width = self._placed(pending), [], max(_STRETCH, 2 * reach)
        for start in range(0, len(goals), width):
            if own := _between(goals, start, start + width):
                near = self._names[max(0, self._place(own[0]) - reach) : self._place(own[-1]) + 1 + reach]
                left += self._detours(own, near, bands)
        return left

    def _detours(self, goals: Sequence[Formula], near: Sequence[str], bands: Uses) -> list[Formula]:
        """It returns the goals that more names might settle."""
        (inner, edge), (inner_bands, edge_bands) = _touching(near, self._uses), _touching(near, bands)
        edge, free, steps = [*edge, *edge_bands], frozenset(near), _TRY * len(inner)
        held = self._point(names_in([*edge, *goals]) - free)
        pins = (row for name in sorted(names_in(goals) - free) for row in equation(Affine.name(name) - held.at(name)))
        rejoins = All((*pins, *(fixed(fact, held) for fact in edge)))
        outside, smt = All(tuple(inner_bands)), self._solver(inner)
        with suppress(UndecidedError):
            for goal in smt.possible(goals, [outside, rejoins], self._effort.budget(steps)):
                self.kept.add(goal)
        left, budget = [goal for goal in goals if goal not in self.kept], self._effort.budget(steps)
        with suppress(UndecidedError):
            hopeful = set(smt.possible(left, [outside], budget))
            lost, left = [goal for goal in left if goal not in hopeful], [goal for goal in left if goal in hopeful]
            self.empty.update(set(lost).difference(smt.possible(lost, [], budget)))
        return left


def _freed_from(start: int, reach: int) -> Iterator[int]:
    """Ever earlier places, until one lies `reach` names back."""
    yield max(0, start - (back := _REACH))
    while back < min(reach, start):
        yield max(0, start - (back := back * _GROWTH))


def _by_name(facts: Iterable[Formula]) -> Uses:
    found: dict[str, list[Formula]] = {}
    for fact in facts:
        for name in fact.names:
            found.setdefault(name, []).append(fact)
    return found


def _touching(names: Sequence[str], uses: Uses) -> tuple[list[Formula], list[Formula]]:
    """The facts that have only these names, and those that have others too."""
    facts, own = dict.fromkeys(fact for name in names for fact in uses.get(name, ())), frozenset(names)
    return [fact for fact in facts if fact.names <= own], [fact for fact in facts if not fact.names <= own]


def _given(fact: Formula, held: Point) -> Formula:
    return fact if held.values.keys().isdisjoint(fact.names) else fixed(fact, held)


def _between(placed: Placed, start: int, end: int) -> list[Formula]:
    return [formula for own in placed[start:end] for formula in own]
