"""Shares some goals among several ways to settle them. Which is best differs from spec to spec, and as goals run out.

A way's *price* is the steps that its last try took for each goal that it settled, and the cheapest goes next. A new way
is only tried once finishing at that price would cost more than all tries so far.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from cpfc.logic.passes import Effort

_G = TypeVar("_G")
Way = Callable[[Sequence[_G]], Sequence[_G]]  # it returns the goals that are left
_DEAR = 50_000  # steps of a failure after which a way that has never settled a goal gets no second chance


def settle_cheaply(goals: Sequence[_G], ways: Iterable[Way[_G]], effort: Effort) -> Sequence[_G]:
    """It returns the goals that are left. The dearer `ways` come last. One that fails twice in a row is dropped."""
    untried, start = list(ways), effort.left
    prices, failed, useful = dict[Way[_G], int](), set[Way[_G]](), set[Way[_G]]()
    while goals and (prices or untried):
        is_stuck = not prices or min(prices.values()) * len(goals) > start - effort.left
        way = untried.pop(0) if untried and is_stuck else min(prices, key=prices.__getitem__)
        before, left = effort.left, way(goals)
        steps, settled, goals = before - effort.left, len(goals) - len(left), left
        if settled:
            prices[way] = steps // settled
            failed.discard(way)
            useful.add(way)
        elif way in failed or (steps > _DEAR and way not in useful):
            prices.pop(way, None)
        else:
            prices[way] = prices.get(way, 0) + 2 * steps
            failed.add(way)
    return goals
