"""Many *walkers* follow a spec's route side by side, in floats, each with random inputs.

One that breaks the spec or enters a band tries other values, and is then replaced by a copy of another. One that
reaches a goal is copied many times, so that one walk comes to reach many goals. Copies stay within a *team*, and teams
go for different goals. Floats only propose walks.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from cpfc.algebra.formula import All, Formula
from cpfc.algebra.linear import Flags, Floats, Ints
from cpfc.algebra.rows import Row
from cpfc.language.operators.base import Span
from cpfc.language.vectors import Arrays
from cpfc.logic.habits import Guide, Habits
from cpfc.logic.passes import Effort
from cpfc.logic.route import Route
from cpfc.progress import checkpoint

_MANY, _FEW, _LONG = 512, 256, 1_000  # walkers; those of a long route; its legs
_TRIES, _ENOUGH = 5, 0.95  # for one input, until this share of the walkers gets through
_TEAMS = 16
_NOISE = 1e-9  # of floats, relative to a bound


class Walks(NamedTuple):
    """A column for each walk that got through. `inputs` has a row for each leg, and `distances` for each goal."""

    inputs: Floats
    goals: Sequence[Formula]
    distances: Floats

    def covering(self) -> Iterator[tuple[Floats, list[Formula]]]:
        """Walks with the goals that they reach. Each has the most of those that the ones before it have left."""
        left = self.distances == 0
        while left.any():
            best = int(left.sum(axis=0).argmax())
            left[own := np.flatnonzero(left[:, best])] = False
            yield self.inputs[:, best], [self.goals[at] for at in own.tolist()]


class _Track(NamedTuple):
    """Of one leg. The walkers that go on from it are copies of the `parents`."""

    inputs: Floats
    distances: Sequence[Floats]
    parents: Ints


class Swarm:
    """One run along the route, `outside` the bands."""

    def __init__(
        self, route: Route, outside: Iterable[Formula], goals: Iterable[Formula], guides: Sequence[Guide], seed: int
    ) -> None:
        self._route, self._random = route, np.random.RandomState(seed)  # its numbers are the same in every NumPy
        self._count, self._pinned = _MANY if len(route.legs) <= _LONG else _FEW, len(guides)
        self._outside, self._goals = route.placed(outside), route.placed(goals)
        self._arrays, self._habits = Arrays(route.cpf, {}), Habits(route, guides, self._count, self._random)
        self._scores, self._tracks = np.zeros(self._count), list[_Track]()
        self._teams = np.arange(self._count) * _TEAMS // self._count
        self._since: dict[str, int] = {}  # the leg by whose walkers a name's values are listed

    def walks(self, effort: Effort) -> Walks | None:
        """None if no walker gets through."""
        with np.errstate(all="ignore"):
            if not all(self._passed(number, effort) for number in range(len(self._route.legs))):
                return None
        walkers, inputs, distances = np.arange(self._count), list[Floats](), list[Floats]()
        for track in reversed(self._tracks):
            walkers = track.parents[walkers]
            inputs.append(track.inputs[walkers])
            distances += [own[walkers] for own in track.distances]
        goals = [goal for own in reversed(self._goals) for goal in own]
        return Walks(np.array(inputs[::-1]), goals, np.array(distances).reshape(-1, self._count))

    def _passed(self, number: int, effort: Effort) -> bool:
        checkpoint()
        leg, outside, goals = self._route.legs[number], self._outside[number], self._goals[number]
        effort.left -= 2 + len(goals) // 4
        self._update(leg.needs.union(*(formula.names for formula in (*outside, *goals))), number, effort)
        inputs, alive = np.zeros(self._count), np.zeros(self._count, bool)
        for attempt in range(_TRIES if leg.input else 1):
            effort.left -= 2 + (len(leg.work) + len(leg.checks) + len(outside)) // 3
            if leg.input:
                inputs = np.where(alive, inputs, self._drawn(number, leg.input, attempt, inputs, alive))
            if (alive := self._allowed(number, inputs)).mean() > _ENOUGH:
                break
        if not alive.any():
            return False
        distances = [self._distance(goal, number) + np.zeros(self._count) for goal in goals]
        parents = self._parents(alive, distances)
        self._tracks.append(_Track(inputs, distances, parents))
        self._scores = self._scores[parents]
        self._habits.inherit(parents)
        return True

    def _update(self, names: Iterable[str], number: int, effort: Effort) -> None:
        """List earlier values by this leg's walkers. Most are never needed again, so it is done on demand."""
        values, walkers, at = self._arrays.values, np.arange(self._count), number
        older = [name for name in names if 0 < self._route.numbers[name] < number]
        for since, name in sorted(((self._since.get(n, self._route.numbers[n]), n) for n in older), reverse=True):
            effort.left -= (at - since) // 32
            while at > since:
                walkers = self._tracks[at := at - 1].parents[walkers]
            values[name], self._since[name] = np.broadcast_to(values[name], self._count)[walkers], number

    def _drawn(self, number: int, name: str, attempt: int, inputs: Floats, alive: Flags) -> Floats:
        if attempt % 2 == 0 and alive.any():  # what works for one often works for another
            values = self._random.choice(inputs[alive], self._count)
        else:
            values = self._habits.drawn(number, name, ~alive if attempt else None)
        leg, span = self._route.legs[number], self._route.spans[name]
        low = reduce(np.maximum, map(self._arrays.number, leg.floors), float(span[0]))
        high = reduce(np.minimum, map(self._arrays.number, leg.ceilings), float(span[1]))
        if self._route.cpf.variables[name].is_integer:
            low, high = np.ceil(low - _NOISE), np.floor(high + _NOISE)
        return np.asarray(np.clip(values, low, high))

    def _allowed(self, number: int, inputs: Floats) -> Flags:
        """Compute the leg. It returns the walkers that obey the spec so far, and are outside the bands."""
        arrays, cpf, leg, alive = self._arrays, self._route.cpf, self._route.legs[number], np.isfinite(inputs)
        arrays.values |= {leg.input: inputs} if leg.input else {}
        for name in leg.work:
            arrays.values.pop(name, None)
            arrays.values[name] = arrays.output(name) if name in cpf.rules else arrays.value(name)
        for name in filter(cpf.variables.__contains__, (leg.input or "", *leg.work)):
            alive &= _lies_in(value := arrays.values[name], self._route.spans[name])
            alive &= not cpf.variables[name].is_integer or abs(value - np.rint(value)) < _NOISE
        for name, form, span in leg.tallies:
            arrays.values[name] = arrays.number(form)
            alive &= _lies_in(arrays.values[name], span)
        for condition in leg.checks:
            alive &= arrays.holds(condition)
        for formula in self._outside[number]:
            alive &= self._distance(formula, number) == 0
        return alive

    def _distance(self, formula: Formula, number: int) -> Any:
        """By how much it fails. A rounding shows no slope to climb, so what it rounds is measured."""
        if not isinstance(formula, Row):
            distances = [self._distance(part, number) for part in formula.parts]
            return sum(distances) if isinstance(formula, All) else reduce(np.minimum, distances, np.inf)
        terms, bound = _in_floats(formula)
        excess = sum(c * self._arrays.values[name] for name, c in terms) - bound
        term = self._route.cpf.terms.get(terms[0][0]) if len(terms) == 1 else None
        if term and term.edge and self._route.numbers[terms[0][0]] == number:
            return np.where(excess > 0, abs(terms[0][1] * self._arrays.number(term.values[0]) - bound) + 1, 0)
        return np.maximum(excess, 0)

    def _parents(self, alive: Flags, distances: Sequence[Floats]) -> Ints:
        """The dead are replaced from their own team, if it has any left. Half of a team becomes its champion."""
        parents, (luck, picks) = np.arange(self._count), self._random.random_sample((2, self._count))
        if not alive.all():
            living = np.flatnonzero(alive)
            counts = np.bincount(self._teams[living], minlength=_TEAMS)
            firsts, counts = np.where(counts, counts.cumsum() - counts, 0), np.where(counts, counts, len(living))
            others = living[firsts[self._teams] + (picks * counts[self._teams]).astype(int)]
            parents = np.where(alive, parents, others)
        champions = self._champions([alive & (own == 0) for own in distances], luck)[self._teams]
        luck[: self._pinned] = 1
        return np.where((champions >= 0) & (luck < 0.5), champions, parents)

    def _champions(self, reached: Iterable[Flags], luck: Floats) -> Ints:
        """Of each team, or -1. A goal goes to the walker with the most so far, if its team has no other champion."""
        champions, merits = np.full(_TEAMS, -1), self._scores + luck
        for hits in reached:
            if (own := np.where(hits, merits, -1))[best := int(own.argmax())] >= 0:
                champions[team := self._teams[best]] = best
                self._scores[best] += 1
                merits[self._teams == team], merits[best] = -1, np.inf
        return champions


def _in_floats(row: Row) -> tuple[list[tuple[str, float]], float]:
    largest = max((abs(c) for _, c in row.terms), default=1)
    bound = row.num / (row.den * largest)
    bound += -_noise(bound) if row.strict else _noise(bound)
    return [(name, c / largest) for name, c in row.terms], bound


def _noise(bound: float) -> float:
    return _NOISE * max(1.0, abs(bound))


def _lies_in(value: Any, span: Span) -> Any:
    low, high = map(float, span)
    return (value >= low - _noise(low)) & (value <= high + _noise(high))
