"""A local search on the inputs, by replay."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import cycle, islice, pairwise

from cpfc.horizon.system import System
from cpfc.horizon.values import Number, plain

_WORK = 60_000  # rules that it may evaluate
_LEVELS = [Fraction(n, 8) for n in (0, 8, 4, 2, 6, 1, 3, 5, 7)]
_RULES_PER_REAL = 20  # with more real inputs than that allows, the solver does better


def descend(
    system: System,
    inputs: dict[int, Number],
    value: float,
    offer: Callable[[Mapping[int, Number]], float],
    done: Callable[[], bool],
) -> None:
    """Flip a binary input or two neighbours, or set a real one to another level, for as long as that helps."""
    ranges = {
        column: (low, high)
        for column in system.free
        if (low := system.lower[column]) is not None and (high := system.upper[column]) is not None and low < high
    }
    flags = [column for column in ranges if system.types[column] == "binary"]
    reals = [column for column in ranges if system.types[column] == "real"]
    moves: list[tuple[tuple[int, ...], Number | None]] = [((column,), None) for column in flags]
    moves += [(pair, None) for pair in pairwise(flags)]
    if len(reals) * _RULES_PER_REAL <= len(system.steps):
        moves += [
            ((c,), plain(ranges[c][0] + level * (ranges[c][1] - ranges[c][0]))) for level in _LEVELS for c in reals
        ]
    idle = 0
    for columns, level in islice(cycle(moves), _WORK // max(1, len(system.steps))):
        if idle == len(moves) or done():
            return
        trial, idle = inputs | {column: 1 - inputs[column] if level is None else level for column in columns}, idle + 1
        if trial != inputs and (found := offer(trial)) < value:
            inputs, value, idle = trial, found, 0
