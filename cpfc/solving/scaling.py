"""A program in the floats that a solver gets.

Solvers read 1e-9 as zero and 1e20 as infinite, and their tolerances are absolute. So unless a program's numbers
are all moderate, each variable is shifted and scaled, `x = shift + unit * x'`, and so is each row. Shifts are
exact and units are powers of two, so the scaled program is the same one. What still does not fit is refused.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.linear import Columns, Flags, Floats, Linear, Numbers, Rows, as_floats, objects
from cpfc.errors import InputError
from cpfc.stamping.program import Program

_MODERATE = 1e-4, 1e6  # coefficients and ranges between these are left as they are
_READABLE = 1e-8, 1e14
_FAR = 100  # a variable is shifted if its values are this many times its range away from zero
_NEGLIGIBLE = 1e-9  # the share of a row's range, or of its right-hand side, below which a term is not seen
_PASSES = 20
_STRAIN = 1e6
_LARGEST_COST = 1e12


@dataclass(frozen=True)
class Scaled:
    """Minimise `cost @ x' + offset`, which is `worth` times the objective."""

    columns: Columns
    rows: Rows
    cost: Floats
    offset: float
    worth: float
    shifts: Numbers
    units: Floats
    is_strained: bool  # by an M that is huge, in the user's units and in these

    @property
    def floor(self) -> float:
        """What a gap is relative to where the objective is near zero: 1, or the objective's unit if that is less."""
        return min(1.0, 1 / abs(self.worth))


def _is_moderate(values: Floats) -> bool:
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return bool(((sizes >= _MODERATE[0]) & (sizes <= _MODERATE[1])).all())


def _has_huge_m(forms: Linear, integer: Numbers) -> Flags:
    """For each row, whether an integer's tolerance outweighs a whole unit of another variable."""
    sizes = abs(forms.coefficients)
    largest = forms.largest(sizes * integer[forms.columns])
    return np.asarray((largest >= _STRAIN) & (forms.total(largest[forms.owners] >= _STRAIN * sizes) > 0))


def scaled(program: Program) -> Scaled:
    exact, count, objective = program.columns, len(program.columns.lower), program.objective
    index = {name: column for column, name in enumerate(program.names)}
    goal = Linear.of_forms([objective.form if objective else Affine()], index)
    forms, sign = Linear.stacked([program.rows.forms, goal]), -1 if objective and objective.maximize else 1
    lower, upper, floats = as_floats(exact.lower), as_floats(exact.upper), forms.in_floats()
    shifts, units, factors = np.zeros(count, object), np.ones(count), np.ones(len(forms))
    huge = _has_huge_m(floats, exact.integer)[:-1]
    nearest = np.clip(0.0, lower, upper)
    far = (abs(nearest) > np.clip(_FAR * (upper - lower), _FAR, _MODERATE[1])) & (upper > lower)
    tiny = (upper > lower) & (upper - lower < _MODERATE[0])
    if far.any() or tiny.any() or not all(map(_is_moderate, (floats.coefficients, np.maximum(-lower, upper)))):
        moved = np.flatnonzero(far | ((upper - lower < _MODERATE[0]) & (nearest != 0)))
        shifts[moved] = np.where(nearest == lower, exact.lower, exact.upper)[moved]
        lower, upper = (as_floats(end - shifts) for end in (exact.lower, exact.upper))
        constants = forms.constants.copy()
        np.add.at(constants, forms.owners, forms.coefficients * shifts[forms.columns])
        floats = _without_negligible(replace(floats, constants=as_floats(constants)), lower, upper, program)
        units, factors = _balanced(floats, np.maximum(-lower, upper), exact.integer)
        coefficients = floats.coefficients * units[floats.columns] * factors[floats.owners]
        floats = replace(floats, coefficients=coefficients, constants=floats.constants * factors)
    last, cost = floats.take(np.array([len(forms) - 1])), np.zeros(count)
    cost[last.columns] = sign * last.coefficients
    rows = replace(program.rows, forms=floats.take(np.arange(len(forms) - 1)))
    columns = Columns(lower / units, upper / units, exact.integer)
    _refuse_unreadable(program, columns, rows)
    offset, worth = sign * float(last.constants[0]), sign * float(factors[-1])
    is_strained = bool(huge.any() and (huge & _has_huge_m(rows.forms, exact.integer)).any())
    return Scaled(columns, rows, cost, offset, worth, shifts, units, is_strained)


def _without_negligible(forms: Linear, lower: Floats, upper: Floats, program: Program) -> Linear:
    """A term that cannot move its row by a billionth is put at its least, which only relaxes an inequality.

    An equation only loses noise, such as the 1e-16 that a sine leaves, and only beside a real variable.
    """
    reach = abs(forms.coefficients) * np.maximum(-lower, upper)[forms.columns]
    owners, bounded = forms.owners, np.where(np.isfinite(reach), reach, 0.0)
    is_noise = reach < _NEGLIGIBLE / 1000
    has_reals = forms.total(~program.columns.integer[forms.columns] & ~is_noise) > 0
    may_go = np.append(~program.rows.is_equation, False)[owners] | (is_noise & has_reals[owners])
    dropped = (reach == 0) | (may_go & (reach < _NEGLIGIBLE**1.5 * forms.largest(bounded)[owners]))
    constants = forms.constants - forms.total(np.where(dropped, bounded, 0.0))
    return Linear.of_entries(owners[~dropped], forms.columns[~dropped], forms.coefficients[~dropped], constants)


def _balanced(forms: Linear, reach: Floats, integer: Numbers) -> tuple[Floats, Floats]:
    """Powers of two for the columns and the rows that bring the coefficients and the bounds near 1, in the mean."""
    owners, columns, logs = forms.owners, forms.columns, np.log2(abs(forms.coefficients))
    bounded, anchored = np.isfinite(reach) & (reach > 0), np.append(forms.constants[:-1] != 0, False)
    ends = np.log2(np.where(bounded, reach, 1.0))
    sides = np.log2(abs(np.where(anchored, forms.constants, 1.0)))
    units, factors, weight = np.zeros(len(reach)), np.zeros(len(forms)), 0.05  # a bound may be far too wide
    for _ in range(_PASSES):
        total = forms.total(logs + units[columns]) + weight * sides
        factors = -total / np.maximum(np.diff(forms.starts) + weight * anchored, weight)
        total = np.bincount(columns, logs + factors[owners], len(reach)) - bounded * ends
        units = -total / np.maximum(np.bincount(columns, minlength=len(reach)) + bounded, 1)
        # Within its own unit, a variable must have room to move, and a bound that a solver can hold.
        units = np.where(integer, 0.0, np.where(bounded, np.clip(units, ends - 30, ends), units))
    # However wide its bounds are, a demand that a real variable must meet has to stay visible.
    most, is_plain = np.full(len(reach), np.inf), anchored & (forms.total(integer[columns]) == 0)
    np.minimum.at(most, columns, np.where(is_plain[owners], sides[owners] - logs + 6, np.inf))
    least = np.minimum(units, np.maximum(ends - 40, 0.0))  # a side may be mere noise
    units = 2.0 ** np.rint(np.where(integer, 0.0, np.clip(most, least, units)))
    # A tolerance on a row must be small against its real variables; an M on a binary says nothing of their size.
    sizes = abs(forms.coefficients) * units[columns]
    real, every = forms.largest(sizes * ~integer[columns]), forms.largest(sizes)
    smallest = 1 / np.maximum(forms.largest(1 / sizes), 1e-300)
    size = np.where(real > 0, np.minimum(real, smallest * 1e6), np.minimum(every, smallest))
    # One large penalty must not shrink the other costs to the size of a tolerance, nor a tiny cost blow them up.
    size[-1] = max(min(size[-1], 1.0), every[-1] / _LARGEST_COST)
    return units, 2.0 ** -np.rint(np.log2(np.where(every > 0, size, 1.0)))


def _refuse_unreadable(program: Program, columns: Columns, rows: Rows) -> None:
    fix, sizes = "rescale the units, or tighten the bounds", abs(rows.forms.coefficients)
    bad = rows.forms.total((sizes < _READABLE[0]) | (sizes > _READABLE[1])) > 0
    for row in np.flatnonzero(bad | (abs(rows.forms.constants) > 1e19)).tolist():
        raise InputError(f"row c{row + 1} has numbers that solvers cannot hold side by side", program.place(row), fix)
    ends = np.maximum(*(np.nan_to_num(abs(end), posinf=0.0) for end in (columns.lower, columns.upper)))
    for name in (program.names[column] for column in np.flatnonzero(ends > _READABLE[1] * 10).tolist()):
        raise InputError(f"'{name}' has a bound that solvers cannot hold", program.cpf.declared_at(name), fix)


def original(scaled: Scaled, column: int, value: Fraction | int) -> Fraction | int:
    unit = scaled.units[column]
    result: Fraction | int = scaled.shifts[column] + (value if unit == 1 else value * Fraction(unit))
    return result


def in_scale(scaled: Scaled, values: list[Fraction | int]) -> Floats:
    """For the first columns."""
    own = objects(values)
    shifted = own - scaled.shifts[: len(own)] if scaled.shifts.any() else own
    return shifted.astype(np.float64) / scaled.units[: len(own)]
