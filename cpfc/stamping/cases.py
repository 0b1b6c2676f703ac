"""What some rows say for each 0-1 combination of their binaries, in as few variables and rows as come easily.

Equations are solved for their latest variable, rows in one variable become bounds, and rows that the bounds imply go.
A variable is *rising* if a larger value never breaks a row, as with an envelope. If one of its lower limits is the
highest throughout a case, the variable is taken to be that. `noise` is what floats may be off by, and 0 for fractions.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

ONE = -1  # the key of a form's constant
Form = dict[int, Any]  # by column
Line = tuple[Form, bool]  # at most zero, or equal to it
Ends = dict[int, tuple[Any, Any]]
_PIVOT = 100  # times smaller than the largest coefficient, at most


class Case(NamedTuple):
    """`solved` gives some columns by the others, which obey the `lines` and the `bounds`."""

    code: tuple[int, ...]
    solved: dict[int, Form]
    lines: list[Form]
    bounds: Ends


class _EmptyError(Exception):
    pass


def _ratio(top: Any, bottom: Any) -> Any:
    return top / bottom if type(top) is float or type(bottom) is float else Fraction(top) / bottom


def _solved_for(form: Form, column: int) -> Form:
    return {own: _ratio(-c, form[column]) for own, c in form.items() if own != column}


def _put(form: Form, solved: Mapping[int, Form], noise: float) -> Form:
    result = {own: c for own, c in form.items() if own not in solved}
    for column in (own for own in form if own in solved) if len(result) < len(form) else ():
        for own, factor in solved[column].items():
            total = result.get(own, 0) + (part := form[column] * factor)
            if abs(total) > noise * abs(part):
                result[own] = total
            elif own == ONE:
                result[own] = 0
            else:
                result.pop(own, None)
    return result


def _extreme(form: Form, ends: Ends, highest: bool) -> Any:
    return sum([c if own == ONE else c * ends[own][(c > 0) == highest] for own, c in form.items()])


def rising_in(lines: Sequence[Line]) -> set[int]:
    limited = {own for form, equal in lines for own, c in form.items() if equal or c > 0}
    return {own for form, _ in lines for own in form} - limited - {ONE}


class _Simplifier:
    def __init__(self, forms: list[Form], ends: Ends, noise: float) -> None:
        self.forms, self.ends, self.noise, self.slack = forms, ends, noise, 1000 * noise
        self.solved: dict[int, Form] = {}

    def _eliminate(self, column: int, value: Form, limits: Sequence[Form]) -> None:
        step, noise = {column: value}, self.noise
        self.solved = {
            own: _put(form, step, noise) if column in form else form for own, form in self.solved.items()
        } | step
        self.forms = [_put(form, step, noise) if column in form else form for form in (*self.forms, *limits)]
        del self.ends[column]

    def solve(self, equation: Form, ranks: Sequence[int]) -> None:
        if len(form := _put(equation, self.solved, self.noise)) > 1:
            largest = max([abs(c) for own, c in form.items() if own != ONE])
            pivot = max(
                [own for own, c in form.items() if own != ONE and _PIVOT * abs(c) >= largest], key=ranks.__getitem__
            )
            low, high = self.ends[pivot]
            self._eliminate(pivot, _solved_for(form, pivot), [{pivot: 1, ONE: -high}, {pivot: -1, ONE: low}])
        elif abs(form[ONE]) > self.slack:
            raise _EmptyError

    def bound(self, kept: Collection[int]) -> None:
        """A column with one value is eliminated, unless it is `kept`."""
        ends = self.ends
        for form in (form for form in self.forms if len(form) == 2):
            column = max(form)
            (low, high), end = ends[column], _ratio(-form[ONE], form[column])
            low, high = (low, min(high, end)) if form[column] > 0 else (max(low, end), high)
            if low > high + self.slack:
                raise _EmptyError
            ends[column] = (low, high) if low <= high else (high, low)
        if any(_extreme(form, ends, False) > self.slack for form in self.forms):
            raise _EmptyError
        self.forms = [form for form in self.forms if len(form) > 2 and _extreme(form, ends, True) > self.noise]
        if fixed := [own for own, (low, high) in ends.items() if high - low <= self.noise and own not in kept]:
            for column in fixed:
                self._eliminate(column, {ONE: ends[column][0]}, ())
            self.bound(kept)

    def lower(self, column: int, rising: Collection[int]) -> None:
        own = [form for form in self.forms if column in form]
        if any(column in form for form in self.solved.values()) or any(len(form.keys() & rising) > 1 for form in own):
            return
        faces = [*(_solved_for(form, column) for form in own), {ONE: self.ends[column][0]}]
        for face in faces:
            lower = (
                {**{key: -c for key, c in face.items()}, **{key: c - face.get(key, 0) for key, c in other.items()}}
                for other in faces
                if other is not face
            )
            if all(_extreme(excess, self.ends, True) <= self.noise for excess in lower):
                self.forms = [form for form in self.forms if column not in form]
                self._eliminate(column, face, ())
                return


def _equations(lines: Sequence[Line], noise: float) -> list[Form]:
    """Also those that two opposite rows amount to."""
    found = [form for form, equal in lines if equal]
    earlier: dict[frozenset[tuple[int, Any]], Any] = {}
    for form in (form for form, equal in lines if not equal and len(form) > 2):
        terms = frozenset([item for item in form.items() if item[0] != ONE])
        other = earlier.get(frozenset([(own, -c) for own, c in terms]))
        if other is not None and abs(other + form[ONE]) <= noise * (1 + abs(other)):
            found.append(form)
        earlier[terms] = max(form[ONE], earlier[terms]) if terms in earlier else form[ONE]
    return found


class Known(NamedTuple):
    """By column. A later one in the order of computing has the higher rank."""

    lower: Sequence[Any]
    upper: Sequence[Any]
    ranks: Sequence[int]


def cases_of(
    lines: Sequence[Line], binaries: Sequence[int], rising: set[int], known: Known, noise: float
) -> list[Case]:
    """Those that are plainly empty are left out."""
    columns, found = sorted({column for form, _ in lines for column in form} - {ONE, *binaries}), []
    for code in product((0, 1), repeat=len(binaries)):
        values = {column: {ONE: bit} for column, bit in zip(binaries, code, strict=True)}
        own = [(_put(form, values, noise), equal) for form, equal in lines]
        ends = {column: (known.lower[column], known.upper[column]) for column in columns}
        case = _Simplifier([form for form, equal in own if not equal], ends, noise)
        try:
            case.bound(ends)
            for equation in _equations(own, noise):
                case.solve(equation, known.ranks)
            case.bound(rising)
        except _EmptyError:
            continue
        for column in sorted(rising):
            case.lower(column, rising)
        found.append(Case(code, case.solved, case.forms, case.ends))
    return found
