"""Random inputs that keep to a habit, since a store only fills if its input stays high for long.

For each array, a walker has a *level*, which is a share of the input's range. It has its own chance of moving to a new
level, and its own scatter around it. Levels reach beyond the range, so that the ends come up often.

A walker may follow a *guide*, which is an earlier walk that came near to a goal. Then its habit only pulls it aside,
and only for one stretch near that goal. Swarm after swarm, this climbs to the edge of what the spec allows.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np

from cpfc.algebra.linear import Flags, Floats, Ints
from cpfc.algebra.numbers import power_of_ten
from cpfc.language.operators.base import Span
from cpfc.logic.route import Route

_BEYOND = 0.25
_CHANCES = (0, 0.02, 0.1, 0.3, 1)
_SCATTERS = (0, 0, 0.1, 0.5)
_GRAINS = (0.01, 0.0001)  # of values, as a share of the power of ten above the range
_PULLS = (1, 1, 0.3, 0.1, 0.02)
_KINDS = np.array(list(product(_CHANCES, _SCATTERS, _GRAINS, _PULLS)))
_OPEN = 100  # the range that is tried beyond a lone bound


class Guide(NamedTuple):
    inputs: Floats  # of each leg
    leg: int  # of its goal
    distance: float


class Habits:
    """The first walkers repeat the guides, and a quarter of the others have none."""

    def __init__(self, route: Route, guides: Sequence[Guide], count: int, random: np.random.RandomState) -> None:
        self._route, self._count, self._random = route, count, random
        self._levels: dict[str, Floats] = {}
        self._inputs = np.array([*(guide.inputs for guide in guides), np.full(len(route.legs), np.nan)]).T
        self._legs = np.array([*(guide.leg for guide in guides), 0])
        walkers = np.arange(count)
        self._guides = np.where(walkers < count * 3 // 4, walkers % max(len(guides), 1), len(guides))
        self._manners = self._new_manners(self._guides)
        self._manners[-1, : len(guides)] = 0

    def _new_manners(self, guides: Ints) -> Floats:
        """Short stretches, and those close to the goal, are the likelier. Some lie behind it."""
        away, length, side, kind = self._random.random_sample((4, len(guides)))
        picked = _KINDS[(kind * len(_KINDS)).astype(int)].T
        away, length = (own * own * own * len(self._route.legs) for own in (away, length))
        middle = self._legs[guides] + np.where(side < 0.2, away, -away)
        return np.array([*picked, middle - length - 0.5, middle + length + 0.5])

    def inherit(self, parents: Ints) -> None:
        """Half of the copies go their own way."""
        self._levels = {array: levels[parents] for array, levels in self._levels.items()}
        self._manners, self._guides = self._manners[:, parents], self._guides[parents]
        if len(new := np.flatnonzero(parents != np.arange(self._count))[::2]):
            self._manners[:, new] = self._new_manners(self._guides[new])

    def drawn(self, number: int, name: str, again: Flags | None) -> Floats:
        """Short decimals for the input of a leg. The walkers that try `again` move to a new level."""
        (chances, scatters, grains, pulls, starts, ends), array = self._manners, name.partition("[")[0]
        moves, fresh, scatter = self._random.random_sample((3, self._count))
        fresh = fresh * (1 + 2 * _BEYOND) - _BEYOND
        is_moving = moves < chances if again is None else again
        self._levels[array] = levels = np.where(is_moving, fresh, self._levels.get(array, fresh))
        low, width, power = _scale(self._route.spans[name])
        own = low + width * (levels + scatters * (2 * scatter - 1))
        led = self._inputs[number][self._guides]
        is_integer = self._route.cpf.variables[name].is_integer
        steps = 1 if is_integer else grains * power
        pulls = np.maximum(pulls, moves) if again is not None or is_integer else pulls
        own = np.rint(np.where(np.isnan(led), own, led + pulls * (own - led)) / steps) * steps
        is_own = np.isnan(led) | ((starts <= number) & (number < ends)) if again is None else again
        return np.asarray(np.where(is_own, own, led))


@lru_cache(maxsize=1024)
def _scale(span: Span) -> tuple[float, float, float]:
    """The start and the width of the range that is tried, and the power of ten above that width."""
    low, high = span
    if low == -inf:
        low = -_OPEN if high == inf else high - max(_OPEN, 2 * abs(high))
    width = max(_OPEN, 2 * abs(low)) if high == inf else high - low
    return float(low), float(width), float(power_of_ten(Fraction(abs(width) or 1)))
