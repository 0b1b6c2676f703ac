"""What to call an M that has not shrunk. The row is left out, its binary switched off, and its left side maximised.

If that has no end, nothing bounds the M. Otherwise the LP's point is rounded to a solution with whole numbers. If
that lies beyond the row, the row still restricts the model. If it lies on it, the M is tight. These grades rest
on the solver's floats, and change no row.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from math import ceil, floor

import numpy as np

from cpfc.algebra.affine import Number
from cpfc.algebra.budget import Budget
from cpfc.auditing.big_m import Grade
from cpfc.auditing.patience import Patience
from cpfc.auditing.propagation import Bounds, literal
from cpfc.auditing.relaxation import Answer, Relaxation, windows
from cpfc.auditing.system import Proof, System, switched_off
from cpfc.errors import UndecidedError
from cpfc.progress import counting

_DIVES = 6
_PLACEHOLDER = 1_000  # the size from which an M that several rows share is taken to be a guess
_NOISE = 1e-7
Entry = tuple[int, int]  # a row, and a binary in it


def rests_on_its_like(system: System, entry: Entry, rows: Sequence[int], sizes: Mapping[Entry, Number]) -> bool:
    """Whether a large M is only bounded by way of another row with the same M, which has hardly shrunk either."""
    value = system.lines[entry[0]].size(entry[1])

    def stays(row: int, column: int) -> bool:
        return system.lines[row].size(column) == value and 2 * sizes.get((row, column), value) > value

    others = ((row, column) for row in rows if row != entry[0] for column in system.big_ms(system.lines[row]))
    return value >= _PLACEHOLDER and stays(*entry) and any(stays(*other) for other in others)


def needing_bounds(system: System, bounds: Bounds, entry: Entry) -> list[tuple[int, str]]:
    """The variables of the row that have no bound in its direction, or only one of the size of the M."""
    terms = (line := system.lines[entry[0]]).terms
    missing = [own for own, c in terms.items() if (system.upper if c > 0 else system.lower)[own] is None]
    ends = {own: bounds.exact(literal(own, terms[own])) for own in missing}
    wide = [
        own for own, end in ends.items() if end is None or 4 * max(end, -end) * line.size(own) >= line.size(entry[1])
    ]
    return [(own, "upper" if terms[own] > 0 else "lower") for own in wide or missing]


def _whole(system: System, lp: Relaxation, answer: Answer, entry: Entry, least: float) -> float | None:
    """The value at a solution with whole numbers near the answer, if it is at least `least`."""
    (row, column), integers = entry, [own for own in lp.columns if system.is_integer[own]]
    terms = {own: c for own, c in system.lines[row].terms.items() if own != column}
    pins, places = {column: switched_off(system.lines[row].terms[column])}, [lp.columns[own] for own in integers]
    for _ in range(_DIVES):
        if answer.point is None or answer.value < least:
            return None
        values = answer.point[places]
        if not len(broken := np.flatnonzero(abs(values - np.rint(values)) > 1e-11)):
            return answer.value
        for own, value in ((integers[at], values[at]) for at in broken.tolist()):
            weight = sum(
                system.lines[other].terms[own] for other in system.mentions[own] if not system.lines[other].is_equation
            )
            pins[own] = ceil(value) if weight < 0 else floor(value) if weight > 0 else round(value)
        answer = lp.most(terms, row, pins)
    return None


def _grade(system: System, lp: Relaxation, entry: Entry, sizes: Mapping[Entry, Number]) -> tuple[Grade, Proof]:
    (row, column), line = entry, system.lines[entry[0]]
    off = switched_off(line.terms[column])
    answer = lp.most({own: c for own, c in line.terms.items() if own != column}, row, {column: off})
    rows, limit = tuple(lp.blamed(answer)), float(line.limit - off * line.terms[column])
    if answer.status == "unbounded" or rests_on_its_like(system, entry, rows, sizes):
        return "unbounded", Proof(rows)
    noise = _NOISE * max(1, abs(limit))
    if (value := _whole(system, lp, answer, entry, limit - noise)) is None:
        return "undecided", Proof()
    return ("restricts", Proof()) if value > limit + noise else ("tight", Proof(rows))


def grades(
    system: System, entries: Sequence[Entry], sizes: Mapping[Entry, Number], budget: Budget
) -> Iterator[tuple[Entry, tuple[Grade, Proof]]]:
    """On the model as it was given, since a smaller M elsewhere may rest on this very row."""
    columns: dict[int, list[int]] = {}
    for entry in entries:
        if system.runs_off(entry[0]):
            yield entry, ("unbounded", Proof())
        else:
            columns.setdefault(entry[0], []).append(entry[1])
    patience = Patience(system, list(columns), budget)
    with suppress(UndecidedError):
        for window in (window for window in windows(system, list(columns), patience) if window.is_closed):
            lp = Relaxation(system, {row: system.lines[row] for row in window.rows}, budget)
            for entry in counting([(row, own) for row in window.core for own in columns[row]], "grading each M"):
                if patience.lasts(entry[0]):
                    grade, proof = _grade(system, lp, entry, sizes)
                    patience.note(entry[0], grade != "undecided")
                    yield entry, (grade, proof)
