"""Rows that the rest of a whole model implies: by being a multiple of another, by bounds, or by an LP."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from math import gcd

from cpfc.algebra.budget import Budget
from cpfc.auditing.patience import Patience
from cpfc.auditing.precedents import Precedents
from cpfc.auditing.propagation import UNIT, Bounds, Side, proof_of
from cpfc.auditing.relaxation import Relaxation, windows
from cpfc.auditing.system import Line, Proof, System
from cpfc.errors import UndecidedError
from cpfc.progress import counting

_CITED = 200  # rows of a proof by bounds
Found = Iterator[tuple[int, Proof]]


def duplicates(system: System, bounds: Bounds) -> Found:
    """Of rows with the same direction, the strictest implies the others. An equation is only implied by an equation."""
    alike: dict[tuple[tuple[int, int], ...], list[tuple[Side, int]]] = {}
    for side in (side for side in bounds.sides if side.terms):
        size = gcd(*[weight for _, weight in side.terms])
        key = sorted(side.terms if size == 1 else [(own, weight // size) for own, weight in side.terms])
        alike.setdefault(tuple(key), []).append((side, size))
    for group in (group for group in alike.values() if len(group) > 1):
        limits = {}
        for side, size in group:
            line = system.lines[side.row]
            sign = 1 if side is bounds.sides[bounds.first[side.row]] else -1
            limits[side.row] = sign * line.limit * Fraction(side.scale, size), not line.is_equation
        first, second, *_ = ranked = sorted(limits, key=limits.__getitem__)
        yield from ((row, Proof((first,))) for row in ranked[1:] if limits[row][1] or limits[row] == limits[first])
        if limits[first] == limits[second]:
            yield first, Proof((second,))


def by_bounds(system: System, bounds: Bounds) -> Found:
    def holds(side: Side, line: Line, declared: bool) -> bool:
        most = bounds.most(side, declared)
        return most is not None and most <= side.limit and most <= line.limit * side.scale * UNIT

    for row, line in system.lines.items():
        sides = list(zip(bounds.sides[bounds.first[row] : bounds.first[row] + 2], line.sides(), strict=False))
        if not all(holds(*pair, False) for pair in sides):
            continue
        if all(holds(*pair, True) for pair in sides):
            yield row, Proof()
            continue
        proof = proof_of((bounds.why[own] for side, _ in sides for own, _ in side.terms), _CITED)
        if proof.is_complete and row not in proof.rows:
            yield row, proof


def _implies(lp: Relaxation, row: int, precedents: Precedents) -> Proof | None:
    """If the other rows of the relaxation imply this one."""
    proof = Proof()
    for side in lp.lines[row].sides():
        answer = lp.most(side.terms, row)
        if answer.value > side.limit + 1e-7 * max(1, abs(float(side.limit))):
            return None
        if (found := lp.proved(answer, side.terms, {}, row)) is None or found[0] > side.limit:
            return None
        proof = proof.joined(found[1])
    precedents.note(row, lp.blamed(answer))
    return proof


def by_lp(
    system: System, given: Mapping[int, Line], rows: Sequence[int], budget: Budget, drops: bool = False
) -> Iterator[tuple[int, Proof | None]]:
    """Each row that could be tried, with its proof if the others imply it. If it `drops`, that row is then gone."""
    lines, left, patience = dict(given), dict.fromkeys(rows), Patience(system, rows, budget)
    precedents, task = Precedents(system, lines), "dropping rows" if drops else "an LP for each row"

    def settled(row: int, proof: Proof | None) -> tuple[int, Proof | None]:
        del left[row]
        if proof and drops:
            del lines[row]
        return row, proof

    with suppress(UndecidedError):
        for window in windows(system, rows, patience, near=True):
            lp = None
            for row in counting(window.core, task, quiet=not window.is_closed):
                if not (proof := precedents.proof(row)):
                    if not patience.lasts(row):
                        continue
                    lp = lp or Relaxation(system, {own: lines[own] for own in window.rows if own in lines}, budget)
                    proof = None if system.runs_off(row) else _implies(lp, row, precedents)
                    patience.note(row, proof is not None)
                if proof and drops and lp:
                    lp.replace(row, None)
                yield settled(row, proof)
    for row in counting(list(left), task):
        if proof := precedents.proof(row):
            yield settled(row, proof)


def together(proofs: Mapping[int, Proof], gone: Iterable[int] = ()) -> set[int]:
    """Rows that can go one after the other, each by a proof whose rows are still there. The later ones go first."""
    going = set(gone)
    for row in sorted(proofs, reverse=True):
        if going.isdisjoint(proofs[row].rows):
            going.add(row)
    return going
