"""How far solver tolerances let a row be broken. The proofs are exact; solvers are not."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from cpfc.algebra.model import Constraint, Model
from cpfc.algebra.numbers import round_up, show
from cpfc.errors import Note
from cpfc.logic.bands import INTEGER_TOLERANCE, ROW_TOLERANCE, Band

_LARGE_LEAK = 1
_WIDE_RANGE = 10**9
_LARGE_NUMBER, _SMALL_NUMBER = 10**15, Fraction(1, 10**9)  # solvers take these for infinity and zero


def leak(constraint: Constraint, model: Model) -> Fraction:
    """By how much the row's other terms can exceed their limit, in units of the largest one's variable."""
    sizes = [(abs(c), model.by_name[name].is_binary) for name, c in constraint.form.terms]
    unit = max((size for size, binary in sizes if not binary), default=None)
    if unit is None:
        return Fraction(0)
    return (ROW_TOLERANCE + INTEGER_TOLERANCE * sum(size for size, binary in sizes if binary)) / unit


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
        sizes = [abs(c) for _, c in constraint.form.terms] or [Fraction(1)]
        extreme = max(*sizes, abs(constraint.rhs)) >= _LARGE_NUMBER or min(sizes) <= _SMALL_NUMBER
        if extreme or max(sizes) >= _WIDE_RANGE * min(sizes):
            message = f"row {constraint.name} has numbers that solvers cannot hold side by side; rescale the units"
            notes.append(Note("scaling", message))
            break
    return notes
