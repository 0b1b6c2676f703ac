"""A local search on the inputs, by replay."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import cycle, islice, pairwise

from cpfc.algebra.affine import Number, plain
from cpfc.language.cpf import Cpf

_WORK = 60_000  # rules that it may evaluate
_LEVELS = [Fraction(n, 8) for n in (0, 8, 4, 2, 6, 1, 3, 5, 7)]
_RULES_PER_REAL = 20  # with more real inputs than that allows, the solver does better


def descend(
    cpf: Cpf,
    inputs: dict[str, Number],
    value: float,
    offer: Callable[[Mapping[str, Number]], float],
    done: Callable[[], bool],
) -> None:
    """Flip a binary input or two neighbours, or set a real one to another level, for as long as that helps."""
    free = (cpf.variables[name] for name in cpf.free)
    ranges = {
        v.name: (v.lower, v.upper) for v in free if v.lower is not None and v.upper is not None and v.lower < v.upper
    }
    flags = [name for name in ranges if cpf.variables[name].is_binary]
    reals = [name for name in ranges if not cpf.variables[name].is_integer]
    size = max(1, len(cpf.rules), len(cpf.terms))
    moves: list[tuple[tuple[str, ...], Number | None]] = [((name,), None) for name in flags]
    moves += [(pair, None) for pair in pairwise(flags)]
    if len(reals) * _RULES_PER_REAL <= size:
        moves += [
            ((c,), plain(ranges[c][0] + level * (ranges[c][1] - ranges[c][0]))) for level in _LEVELS for c in reals
        ]
    idle = 0
    for names, level in islice(cycle(moves), _WORK // size):
        if idle == len(moves) or done():
            return
        trial, idle = inputs | {name: 1 - inputs[name] if level is None else level for name in names}, idle + 1
        if trial != inputs and (found := offer(trial)) < value:
            inputs, value, idle = trial, found, 0
