"""Shares a list of goals among several ways to settle them. Which way is best differs from spec to spec, and as goals run out.

A way's *price* is the steps that its last try took for each goal that it settled, and the cheapest goes next. A new way
is only tried once finishing at that price would cost more than all tries so far.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from cpfc.logic.passes import Effort

_G = TypeVar("_G")
Way = Callable[[Sequence[_G]], Sequence[_G]]  # it returns the goals that are left
_FAILURES = 2  # in a row, after which a way is dropped


def settle_cheaply(goals: Sequence[_G], ways: Iterable[Way[_G]], effort: Effort) -> None:
    """The dearer `ways` come last. It ends when no goal or no way is left."""
    untried, start = list(ways), effort.left
    prices, failures = dict[Way[_G], int](), dict.fromkeys(untried, 0)
    while goals and (prices or untried):
        is_stuck = not prices or min(prices.values()) * len(goals) > start - effort.left
        way = untried.pop(0) if untried and is_stuck else min(prices, key=prices.__getitem__)
        before, left = effort.left, way(goals)
        steps, settled, goals = before - effort.left, len(goals) - len(left), left
        failures[way] = 0 if settled else failures[way] + 1
        prices[way] = steps // settled if settled else prices.get(way, 0) + 2 * steps
        if failures[way] == _FAILURES:
            del prices[way]
