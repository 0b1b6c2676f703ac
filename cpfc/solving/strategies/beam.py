"""A forward search that keeps only the most promising states. It gives solutions, and no bound.

The cost so far is myopic: it likes a state that has put its troubles off. So the search is run again with *prices*.
The LP relaxation's duals say what a unit of each number in the state will cost in all the later rows.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from cpfc.algebra.linear import Floats, Ints
from cpfc.language.stages import Node, Stages, Total
from cpfc.progress import progress
from cpfc.solving.forward import Sweep
from cpfc.solving.solver import Solver, Status
from cpfc.stamping.hulls import stages_in

_FIRST, _GROWTH = 150, 5  # states that are kept
_WORK = 40_000_000  # states times the numbers in each, over all stages, in the widest search
Prices = Sequence[Mapping[Node, float]]  # for each stage, those that change after it


def _search(solver: Solver, stages: Stages, width: int, changes: Prices | None) -> None:
    prices: dict[Node, float] = {}

    def promising(sweep: Sweep, number: int) -> Ints | None:
        prices.update(changes[number] if changes else {})
        if sweep.count <= width:
            return None
        score = sum((prices[node] * value for node, value in sweep.live.items() if prices.get(node)), sweep.cost)
        return np.sort(np.argpartition(score, width)[:width])

    name = f"forward search{' with prices' if changes else ''}, {width:,} states wide"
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


def priced_beam(solver: Solver) -> Status | None:
    if not (solver.stages and solver.choices) or (answer := solver.relaxation).duals is None:
        return None
    rows = np.flatnonzero(solver.blocks.of_row < 0)
    changes, width = _prices(solver, solver.stages, answer.duals, rows), _FIRST * 2
    while not solver.done:
        before = solver.value
        _search(solver, solver.stages, width, changes)
        width *= _GROWTH
        is_settled = solver.best and solver.value == before and width > _FIRST * 2 * _GROWTH
        if is_settled or width * len(solver.choices) * (solver.stages.width + 4) > _WORK:
            break
    solver.manner = "quick" if solver.best else "usual"  # the solver's own heuristics would hardly beat that
    return None
