"""Branch and bound on the arguments of curves, with LPs alone (Beale and Tomlin).

An LP solution with few rows leaves few curves off their graphs. Splitting such a curve at a corner gives two smaller
hulls. For sums of tables that takes far less time than a solver spends before its first branch, so it is tried first.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from heapq import heappop, heappush

import numpy as np

from cpfc.algebra.backend import Answer
from cpfc.algebra.linear import Columns, Floats, Linear, Rows
from cpfc.solving.cores import Curves

_NODES = 400
# Solves an LP with these columns, rows and costs, and gives its bound in the objective's units.
Run = Callable[[Columns, Rows, Floats], Answer]


def _solved(curves: Curves, rows: Rows, upper: Floats, run: Run) -> Answer:
    """Without the weights that are shut, which are most of the columns."""
    own, forms = curves.scaled, rows.forms
    is_kept = (upper != 0) | (own.columns.lower != 0)
    entries, places = is_kept[forms.columns], np.cumsum(is_kept) - 1
    left = Linear.of_entries(
        forms.owners[entries], places[forms.columns[entries]], forms.coefficients[entries], forms.constants
    )
    columns = Columns(own.columns.lower[is_kept], upper[is_kept], np.zeros(is_kept.sum(), bool))
    answer = run(columns, replace(rows, forms=left), own.cost[is_kept])
    values, reduced = (None if part is None else part[places] * is_kept for part in (answer.values, answer.reduced))
    return replace(answer, values=values, reduced=reduced)


def branch(
    curves: Curves, rows: Rows, run: Run, offer: Callable[[Floats], float], margin: Callable[[], float]
) -> float:
    """Gives a bound. `offer` replays a point and gives the best objective so far; `margin` below that is as good."""
    nodes, best, settled = [(-np.inf, 0, curves.scaled.columns.upper)], np.inf, np.inf
    for number in range(_NODES):
        if not nodes or nodes[0][0] >= best - margin():
            break
        before, _, upper = heappop(nodes)
        answer = _solved(curves, rows, upper, run)
        if answer.status == "infeasible":
            continue
        if answer.status != "optimal" or answer.values is None or answer.reduced is None:
            settled = min(settled, before)
            break
        best = offer(answer.values)
        halves = curves.halves(answer.values) if answer.bound < best - margin() else ()
        settled = settled if halves else min(settled, answer.bound)
        upper = curves.core(upper, answer.reduced, best - answer.bound) if halves else upper
        for side, shut in enumerate(halves, 1):
            heappush(nodes, (answer.bound, 2 * number + side, own := upper.copy()))
            own[shut] = 0
    return min(best, settled, *(node[0] for node in nodes[:1]))
