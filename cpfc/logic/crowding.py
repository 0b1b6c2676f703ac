"""Warns where ordinary inputs keep falling into bands.

A default width follows from derived bounds. Where those are far wider than the values that occur, or where values crowd
against a threshold, the bands hold many inputs and yet no whole branch. Random inputs, in floats, show that.
"""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING

from cpfc.errors import Note
from cpfc.language.cpf import Cpf
from cpfc.language.ranges import Spans, declared_span, inward, width_of
from cpfc.logic.survey import Bands, shown

if TYPE_CHECKING:
    from cpfc.algebra.linear import Flags
    from cpfc.language.vectors import Arrays

_RUNS, _ENOUGH = 1_000, 200  # that are drawn, and that the spec must allow
_MAX_NAMES = 3_000  # outputs and terms; so many thin bands add up to a large share in any case
_SHARE = 0.1
_NOISE = 1e-6  # of a band's width


def crowded_bands(cpf: Cpf, bands: Bands) -> list[Note]:
    """A single rule is left alone: its ranges are seldom far off, and NumPy takes long to load."""
    if not (bands and cpf.indexed and len(cpf.order) <= _MAX_NAMES):
        return []
    spans = {name: declared_span(cpf.variables[name]) for name in cpf.free}
    if any(width_of(span) == inf for span in spans.values()):
        return []
    import numpy as np

    try:
        with np.errstate(all="ignore"):
            arrays, allowed = _random_runs(cpf, spans)
            shares = {key: arrays.number(key[0].difference) * key[1] / float(width) for key, width in bands.items()}
    except (OverflowError, RecursionError):
        return []
    inside = {key: allowed & (share > _NOISE) & (share < 1 - _NOISE) for key, share in shares.items()}
    lost, runs = int(np.logical_or.reduce(list(inside.values())).sum()), int(allowed.sum())
    if runs < _ENOUGH or lost < _SHARE * runs:
        return []
    worst = max(inside, key=lambda key: int(inside[key].sum()))
    band = shown({worst: bands[worst]})[0]
    message = f"{100 * lost // runs}% of {runs:,} random inputs lie in a band, most often in {band}"
    fix = "make what is compared an output with tight bounds, or choose a smaller --epsilon, or --boundary closed"
    return [Note("coarse bands", f"{message}; {fix}", worst[0].place)]


def _random_runs(cpf: Cpf, spans: Spans) -> tuple[Arrays, Flags]:
    """With the runs that obey the declarations and the requirements."""
    import numpy as np

    from cpfc.language.vectors import Arrays

    random, arrays, allowed = np.random.RandomState(0), Arrays(cpf, {}), np.ones(_RUNS, bool)
    for name in cpf.free:
        is_whole = cpf.variables[name].is_integer
        low, high = map(float, inward(spans[name]) if is_whole else spans[name])
        drawn = low + random.random_sample(_RUNS) * (high - low + is_whole)
        arrays.values[name] = np.floor(drawn) if is_whole else drawn
    for name in cpf.order:
        if name in cpf.rules:
            value, (low, high) = arrays.output(name), map(float, declared_span(cpf.variables[name]))
            arrays.values[name], allowed = value, allowed & (low <= value) & (value <= high)
        else:
            arrays.value(name)
    for requirement in cpf.requirements:
        allowed &= arrays.holds(requirement.condition)
    return arrays, allowed
