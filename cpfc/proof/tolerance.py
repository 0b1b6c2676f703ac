"""How far solver tolerances let a row be broken. The proofs are exact; solvers are not."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

from cpfc.algebra.affine import ZERO, Number, plain
from cpfc.algebra.model import Constraint, Model
from cpfc.algebra.numbers import round_up, show
from cpfc.errors import Note
from cpfc.logic.bands import INTEGER_TOLERANCE, ROW_TOLERANCE, Band

_LARGE_LEAK = 1
_WIDE_RANGE = 10**9  # and solvers take one over it for zero
_LARGE_NUMBER = 10**15  # which they take for infinity


def _size(number: Fraction) -> Number:
    return max(own := plain(number), -own)


def leak(constraint: Constraint, model: Model) -> Fraction:
    """By how much the row's other terms can exceed their limit, in units of the largest one's variable."""
    sizes = [(_size(c), model.by_name[name].is_binary) for name, c in constraint.form.terms]
    unit = max((size for size, binary in sizes if not binary), default=None)
    return ZERO if unit is None else _leak(sum(size for size, binary in sizes if binary), unit)


@lru_cache(maxsize=4096)
def _leak(switching: Number, unit: Number) -> Fraction:
    return (ROW_TOLERANCE + INTEGER_TOLERANCE * switching) / unit


def tolerance_notes(model: Model, bands: Sequence[Band] = ()) -> list[Note]:
    notes = []
    leaks = {constraint.name: leak(constraint, model) for constraint in model.constraints}
    for band in bands:
        names = frozenset(
            name for _, distance in band.distances for name in distance.names if name not in model.integers
        )
        scale = max(abs(c) for _, distance in band.distances for name, c in distance.terms if name in names)
        rows = (c for c in model.constraints if set(c.form.names) - model.integers <= names)
        if (worst := scale * max((leaks[c.name] for c in rows), default=ROW_TOLERANCE)) >= band.epsilon:
            message = f"solver tolerances (about {show(round_up(worst, 2))}) can bridge {band}; raise --epsilon"
            notes.append(Note("tolerance", message, band.comparison.place))
            break
    name = max(leaks, key=leaks.__getitem__, default="")
    if name and leaks[name] >= _LARGE_LEAK:
        message = (
            f"a binary that is off by {show(INTEGER_TOLERANCE)} lets row {name} be broken by about "
            f"{show(round_up(leaks[name], 2))}; tighten the bounds, or use indicator constraints"
        )
        notes.append(Note("tolerance", message))
    for constraint in model.constraints:
        sizes = [_size(c) for _, c in constraint.form.terms] or [1]
        least, most = min(sizes), max(sizes)
        extreme = max(most, _size(constraint.form.constant)) >= _LARGE_NUMBER or _WIDE_RANGE * least <= 1
        if extreme or most >= _WIDE_RANGE * least:
            message = f"row {constraint.name} has numbers that solvers cannot hold side by side; rescale the units"
            notes.append(Note("scaling", message))
            break
    return notes
