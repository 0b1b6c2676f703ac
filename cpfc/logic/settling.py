"""Settles many branches of a long spec together: each has a point outside the bands, or has none at all.

- A sweep aims at the branches that no point has reached yet. So do simulation, and a MILP solver's guess.
- A *detour* changes one stretch of the last point, and holds all the rest. That is a point of the whole spec too.
- A stretch with nothing held allows more than the spec does. A branch that has no point there has none at all.
  The same goes for CP-SAT's grid.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from random import Random

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.formula import TRUE, All, Formula, fixed, holds_at, names_in
from cpfc.algebra.rows import Point, equation
from cpfc.errors import UndecidedError
from cpfc.logic.bidding import Way, settle_cheaply
from cpfc.logic.samples import Samples
from cpfc.logic.sweeps import GROWTH, REACH, STRETCH, TRY, Sweeps, between

_NEAR = (REACH, REACH * GROWTH, REACH * GROWTH**2)  # further off, all names at once are no dearer than a detour
_BRIEF, _TURN = 2_000, 20_000  # steps for one branch by itself, and for a batch of them
_DEEP = 30_000  # steps for one stretch
_ROUND, _PURSUITS, _IDLE = 300_000, 4, 2  # steps of a round of restarts, its pursuits, and rounds in a row that fail
Uses = Mapping[str, Sequence[Formula]]  # for each name, the formulas that mention it
Goals = Sequence[Formula]


class Settler:
    """It enters the branches that have a point `outside` the bands in `kept`, and those with none at all in `empty`.

    Each `_after` method is one try, and returns the goals that it has left.
    """

    def __init__(
        self,
        sweeps: Sweeps,
        outside: Sequence[Formula],
        kept: set[Formula],
        empty: set[Formula],
        samples: Samples | None = None,
    ) -> None:
        self._sweeps, self._effort, self._outside = sweeps, sweeps.effort, outside
        self._kept, self._empty, self._samples = kept, empty, samples
        self._facts, self._bands = _by_name(sweeps.facts), _by_name(outside)
        self._can_sweep, self._random, self._failed = True, Random(0), set[str]()
        self._aimed = Counter[tuple[str, Formula]]()
        self._last: Mapping[str, Number] = {}

    def settle(self, goals: Goals) -> None:
        """A branch that lies within the bands is left unsettled. So are hard ones."""
        start = self._samples.points[-1] if self._samples and self._samples.points else {}
        if all(holds_at(fact, start) for fact in (*self._sweeps.facts, *self._outside)):
            self._last = start
            self._sweeps.start_from(start)
        else:
            goals = self._after_sweep(REACH, [TRUE, *goals])
        if not self._can_sweep:
            goals = self._after_guess("scip", goals) if self._sweeps.is_easy else goals
            goals = goals if self._last else self._after(self._sweeps.find([All(tuple(self._outside))]), goals)
        if self._last:
            self._restart(settle_cheaply(goals, self._ways(), self._effort))

    def _restart(self, goals: Goals) -> None:
        """Swarms and solvers can get stuck by bad luck. So they start afresh, in rounds, for as long as that helps."""
        ways: list[Way[Formula]] = (
            [partial(self._after_new_pursuit, self._samples)] * _PURSUITS if self._samples else []
        )
        ways += [partial(self._after_guess, "highs"), self._after_grid]
        stop, idle = max(self._effort.left // 4, _ROUND), 0
        while goals and idle < _IDLE and self._effort.left > stop and self._sweeps.is_easy:
            before = len(goals)
            for way in ways:
                goals = goals and way(goals)
            idle = 0 if len(goals) < before else idle + 1

    def _ways(self) -> Iterator[Way[Formula]]:
        """Sweeps come late: of what simulation has left, most branches have no point for them to find."""
        yield from (partial(self._after_detours, reach) for reach in _NEAR)
        yield from [partial(self._after_pursuit, self._samples)] if self._samples else []
        if self._sweeps.is_easy:
            scip, highs = (partial(self._after_guess, solver) for solver in ("scip", "highs"))
            yield from (self._after_each, scip, self._after_grid, highs, partial(self._after_sweep, _NEAR[-1]))
            return
        yield from (partial(self._after_detours, reach, is_deep=True) for reach in _NEAR[1:])
        yield from (partial(self._after_sweep, reach) for reach in _NEAR)
        reach = _NEAR[-1]
        while (reach := reach * GROWTH) < GROWTH * len(self._sweeps.names):
            yield from (partial(self._after_sweep, reach), partial(self._after_detours, reach))

    def _after(self, point: Point | Mapping[str, Number] | None, goals: Goals) -> Goals:
        """The point obeys the spec, and lies outside the bands."""
        if point is None:
            return goals
        self._last = point.on(self._sweeps.names) if isinstance(point, Point) else point
        self._kept.update(goal for goal in goals if holds_at(goal, self._last))
        return [goal for goal in goals if goal not in self._kept]

    def _after_sweep(self, reach: int, goals: Goals) -> Goals:
        try:
            return self._after(self._sweeps.swept(self._outside, goals, reach) if self._can_sweep else None, goals)
        except UndecidedError:
            self._can_sweep = False
            return goals

    def _after_pursuit(self, samples: Samples, goals: Goals) -> Goals:
        samples.pursue(goals)
        self._kept.update(samples.kept.intersection(goals))
        return [goal for goal in goals if goal not in self._kept]

    def _after_new_pursuit(self, samples: Samples, goals: Goals) -> Goals:
        samples.forget_guides()
        return self._after_pursuit(samples, goals)

    def _after_guess(self, solver: str, goals: Goals) -> Goals:
        """Once the solver has failed to reach any of all the goals, it aims at one after another."""
        wanted = goals
        if solver in self._failed:
            wanted = [min(self._random.sample(goals, len(goals)), key=lambda goal: self._aimed[solver, goal])]
            self._aimed[solver, wanted[0]] += 1
        if not (point := self._sweeps.solvers.guessed(solver, self._outside, wanted)):
            self._failed.add(solver)
        return self._after(point, goals)

    def _after_grid(self, goals: Goals) -> Goals:
        empty, points = self._sweeps.solvers.sifted(goals, self._outside)
        self._empty.update(empty)
        for point in points:
            goals = self._after(point, goals)
        return [goal for goal in goals if goal not in self._empty]

    def _after_each(self, goals: Goals) -> Goals:
        """A brief search of all names for each of a few. It is the quickest to show that a branch keeps no point."""
        outside, stop = All(tuple(self._outside)), max(self._effort.left - _TURN, 0)
        for goal in self._random.sample(goals, len(goals)):
            if goal not in self._kept and self._effort.left > stop:
                with suppress(UndecidedError):
                    point = self._sweeps.at_once.find([goal, outside], self._effort.budget(_BRIEF))
                    goals = self._after(point, goals) if point else [other for other in goals if other != goal]
        return goals

    def _after_detours(self, reach: int, goals: Goals, is_deep: bool = False) -> Goals:
        """Deep ones get far more steps, and so stop early. They suit the first stretches, which have no past."""
        sweeps, left, stop = self._sweeps, [], self._effort.left - _DEEP
        placed, width = sweeps.placed(goals), max(STRETCH, 2 * reach)
        for start in range(0, len(placed), width):
            if (own := between(placed, start, start + width)) and not (is_deep and self._effort.left <= stop):
                near = sweeps.names[max(0, sweeps.place(own[0]) - reach) : sweeps.place(own[-1]) + 1 + reach]
                own = self._detours(own, near, _DEEP * is_deep)
            left += own
        return left

    def _detours(self, goals: Goals, near: Sequence[str], least_steps: int) -> list[Formula]:
        """It returns the goals that more names might settle."""
        (inner, edge), (inner_bands, edge_bands) = _touching(near, self._facts), _touching(near, self._bands)
        edge, free, steps = [*edge, *edge_bands], frozenset(near), max(least_steps, TRY * len(inner))
        held = Point.of({name: self._last[name] for name in names_in([*edge, *goals]) - free})
        pins = (row for name in sorted(names_in(goals) - free) for row in equation(Affine.name(name) - held.at(name)))
        rejoins = All((*pins, *(fixed(fact, held) for fact in edge)))
        outside, smt = All(tuple(inner_bands)), self._sweeps.solver(inner)
        with suppress(UndecidedError):
            for goal in smt.possible(goals, [outside, rejoins], self._effort.budget(steps)):
                self._kept.add(goal)
        left, budget = [goal for goal in goals if goal not in self._kept], self._effort.budget(steps)
        with suppress(UndecidedError):
            hopeful = set(smt.possible(left, [outside], budget))
            lost, left = [goal for goal in left if goal not in hopeful], [goal for goal in left if goal in hopeful]
            self._empty.update(set(lost).difference(smt.possible(lost, [], budget)))
        return left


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
