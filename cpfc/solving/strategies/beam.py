"""A forward search that keeps only the most promising states. It gives solutions, and no bound.

The cost so far is myopic: it likes a state that has put its troubles off. So the search is run again with *prices*.
The LP relaxation's duals say what a unit of each number in the state will cost in all the later rows.
They only hold near the LP's own path, so half of the states are kept for being near that too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpfc.algebra.linear import Floats, Ints
from cpfc.language.stages import Node, Stages, Total
from cpfc.progress import progress
from cpfc.solving.forward import Sweep
from cpfc.solving.solver import Solver, Status
from cpfc.stamping.hulls import stages_in

_FIRST, _GROWTH = 150, 5  # states that are kept
_PRICED = 8  # times as wide as the first; a narrower search would hardly be quicker
_WORK = 40_000_000  # states times the numbers in each, over all stages, in the widest search
_DOUBT = 0.5  # the share by which a price is taken to be wrong, away from the LP's path
Prices = Sequence[Mapping[Node, float]]  # for each stage, those that change after it


class _Guide(NamedTuple):
    changes: Prices
    path: Mapping[Node, float]  # the LP's values


def _search(solver: Solver, stages: Stages, width: int, guide: _Guide | None) -> None:
    prices: dict[Node, float] = {}

    def promising(sweep: Sweep, number: int) -> Ints | None:
        prices.update(guide.changes[number] if guide else {})
        if sweep.count <= width:
            return None
        priced = [(node, prices[node], value) for node, value in sweep.live.items() if prices.get(node)]
        score = sum((price * value for _, price, value in priced), sweep.cost)
        if not guide:
            return np.sort(np.argpartition(score, width)[:width])
        away = sum(abs(price * (value - guide.path[node])) for node, price, value in priced if node in guide.path)
        cheap, near = (np.argpartition(own, width // 2)[: width // 2] for own in (score, score + _DOUBT * away))
        return np.union1d(cheap, near)

    name = f"forward search{' with prices' if guide else ''}, {width:,} states wide"
    progress(name)
    if inputs := Sweep(solver.cpf, stages, solver.choices or ()).best(promising):
        before = solver.value
        solver.strategy = "forward search" if solver.offer(inputs) < before else solver.strategy
    solver.note(name)


def beam(solver: Solver) -> Status | None:
    if solver.stages and solver.choices:
        _search(solver, solver.stages, _FIRST, None)
    return None


def _prices(solver: Solver, stages: Stages, duals: Floats, rows: Ints) -> Prices:
    """`duals` are those of the program's `rows`."""
    scaled, names, (_, stage_of) = solver.scaled, solver.program.names, stages_in(solver.program, stages)
    forms, changes = scaled.rows.forms.take(rows), [dict[Node, float]() for _ in stages.stages]
    worth = -duals[forms.owners] * forms.coefficients / scaled.units[forms.columns] / abs(scaled.worth)
    later = stage_of[rows][forms.owners]
    used = np.flatnonzero((worth != 0) & (forms.columns < len(names)))
    prices: dict[str, float] = {}
    # Going back in time, each row adds to the price that its variables have before it.
    for entry in used[np.argsort(-later[used], kind="stable")].tolist():
        if (name := names[forms.columns[entry]]) in stages.numbers and stages.numbers[name] < later[entry]:
            changes[later[entry]].setdefault(name, prices.get(name, 0.0))
            prices[name] = prices.get(name, 0.0) + worth[entry]
    for name, price in prices.items():
        changes[max(stages.numbers[name], 1)].setdefault(name, price)
    for total in stages.totals.values():
        changes[1][total] = _price_of(total, stages, prices)
    return changes


def _price_of(total: Total, stages: Stages, prices: Mapping[str, float]) -> float:
    """Its first name leaves the state long before the sum is due, so what is priced on it is mostly the sum's."""
    ratios = [prices.get(name, 0.0) / float(c) for name, c in total.form.terms if stages.numbers[name]]
    return float(np.median(ratios)) if ratios else 0.0


def _guide(solver: Solver, stages: Stages) -> _Guide | None:
    """From the LP of the rows that need no added binary. Duals at a vertex would price many things at nothing."""
    scaled, names = solver.scaled, solver.program.names
    columns = replace(scaled.columns, integer=np.zeros_like(scaled.columns.integer))
    rows = solver.blocks.rows(np.zeros(len(solver.blocks), bool))
    answer = solver.run("the LP relaxation", columns, rows, manner="central")
    if answer.status != "optimal" or answer.values is None or answer.duals is None:
        return None
    solver.bound = max(solver.bound, answer.bound)
    values = (answer.values * scaled.units + scaled.shifts.astype(np.float64)).tolist()
    changes = _prices(solver, stages, answer.duals, np.flatnonzero(solver.blocks.of_row < 0))
    return _Guide(changes, dict(zip(names, values, strict=False)))


def priced_beam(solver: Solver) -> Status | None:
    if not (solver.stages and solver.choices) or (guide := _guide(solver, solver.stages)) is None:
        return None
    widest = _WORK // (len(solver.choices) * (solver.stages.width + 4))
    width = max(2 * _FIRST, min(_PRICED * _FIRST, widest))
    while not solver.done:
        before = solver.value
        _search(solver, solver.stages, width, guide)
        if (width := width * _GROWTH) > widest or (solver.best and solver.value == before):
            break
    solver.manner = "quick" if solver.best else "usual"  # the solver's own heuristics would hardly beat that
    return None
