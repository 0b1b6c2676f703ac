"""Settles branches by simulation, which is far cheaper than a solver. It can only show that a branch keeps a point.

Swarms propose walks in floats, and each is then evaluated exactly. For each goal that is missed, the walk that came
nearest guides later swarms.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from random import Random
from typing import TYPE_CHECKING

from cpfc.algebra.affine import Number
from cpfc.algebra.formula import Formula, holds_at, names_in
from cpfc.language.ranges import Spans
from cpfc.logic.passes import Effort
from cpfc.logic.route import Route
from cpfc.logic.theory import Theory

if TYPE_CHECKING:
    from cpfc.logic.habits import Guide
    from cpfc.logic.swarm import Walks

_MISSES = 3  # walks of one swarm that may fail in exact numbers
_GUIDES = 16  # of one swarm
_IDLE, _IDLE_IN_PURSUIT = 2, 6  # swarms in a row that achieve nothing
_SPARSE = 200  # legs for each goal, above which a search near each goal is cheaper than another swarm
_PURSUIT = 40_000  # steps
_NEARER = 0.97  # of a distance, to count as progress


class Samples:
    """`kept` has the branches with a point outside the bands. It stays valid, so the bands may only become narrower."""

    def __init__(self, theory: Theory, spans: Spans, effort: Effort) -> None:
        self._theory, self._spans, self._effort = theory, spans, effort
        self.kept, self.points = set[Formula](), list[Mapping[str, Number]]()
        self._outside: Sequence[Formula] = ()
        self._guides: dict[Formula, Guide] = {}
        self._random = Random(0)

    @cached_property
    def _route(self) -> Route:
        return Route(self._theory, self._spans)

    def settle(self, branches: Iterable[Formula], outside: Sequence[Formula]) -> None:
        """Those that are easy to reach."""
        self._outside = outside
        self._search(list(dict.fromkeys(branches)), self._effort.left // 2, is_pursuit=False)

    def pursue(self, branches: Sequence[Formula]) -> None:
        """It goes on while the walks come nearer."""
        if self.points:
            self._search(branches, min(_PURSUIT, self._effort.left // 2), is_pursuit=True)

    def forget_guides(self) -> None:
        """They may have climbed the wrong hill."""
        self._guides.clear()

    def reaches(self, branch: Formula, may_pursue: bool) -> bool:
        """Whether a point is known, or found now, if the branch has not been a goal before."""
        if branch in self.kept or any(holds_at(branch, point) for point in self.points):
            return True
        if may_pursue and branch not in self._guides:
            self.pursue([branch])
        return branch in self.kept

    def _search(self, goals: Sequence[Formula], steps: int, is_pursuit: bool) -> None:
        from cpfc.logic.swarm import Swarm

        stop, idle, most = self._effort.left - steps, 0, _IDLE_IN_PURSUIT if is_pursuit else _IDLE
        with suppress(OverflowError):  # of a float
            while (goals := [g for g in goals if g not in self.kept]) and self._effort.left > stop and idle < most:
                if self.points and not is_pursuit and len(goals) * _SPARSE < len(self._route.legs):
                    return
                guides, known, is_nearer = self._guides_for(goals) if is_pursuit else [], len(self.kept), False
                swarm = Swarm(self._route, self._outside, goals, guides, self._random.getrandbits(32))
                if walks := swarm.walks(self._effort):
                    self._confirm(walks, stop)
                    is_nearer = self._note_nearest(walks)
                idle = 0 if len(self.kept) > known or (is_pursuit and is_nearer) else idle + 1

    def _guides_for(self, goals: Sequence[Formula]) -> list[Guide]:
        """Their own, or else those of goals on the same names, or else any."""
        names, known = names_in(goals), self._guides
        own = [known[goal] for goal in goals if goal in known]
        own = own or [known[goal] for goal in known if not names.isdisjoint(goal.names)] or list(known.values())
        return self._random.sample(own, min(len(own), _GUIDES))

    def _confirm(self, walks: Walks, stop: int) -> None:
        misses = 0
        for inputs, goals in walks.covering():
            self._effort.left -= len(self._route.numbers) // 2
            values = self._route.exactly([Fraction(f"{value:.12g}") for value in inputs])
            if values and all(holds_at(part, values) for part in self._outside):
                self.points.append({**values, **{own: values[term] for own, term in self._theory.envelopes.items()}})
                self.kept.update(goal for goal in goals if holds_at(goal, values))
            else:
                misses += 1
            if misses > _MISSES or self._effort.left <= stop:
                return

    def _note_nearest(self, walks: Walks) -> bool:
        """Whether any goal has come nearer. On a tie the newer walk wins, so that guides drift across a plateau."""
        from cpfc.logic.habits import Guide

        is_nearer = False
        for goal, distances in zip(walks.goals, walks.distances, strict=True):
            if goal not in self.kept:
                best, old = -1 - int(distances[::-1].argmin()), self._guides.get(goal)
                new = Guide(walks.inputs[:, best], self._route.last(goal.names), distances[best])
                is_nearer |= not old or new.distance < _NEARER * old.distance
                self._guides[goal] = old if old and old.distance < new.distance else new
        return is_nearer
