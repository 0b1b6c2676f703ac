"""Three-way `min`s with differing bounds, and a fixed charge. Each run is a new process; the best of three counts.

The peer is Pyomo's `Disjunction` with `gdp.bigm`. Run: python -m benchmarks.add_time
"""

from __future__ import annotations

import sys
import time

import numpy as np

from benchmarks.measure import python, table


def bounds(count: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    return random.uniform(0, 5, (3, count)), random.uniform(10, 60, (3, count))


def in_linopy(count: int, by_hand: bool) -> float:
    """By hand it is the usual rows: a binary for each case, and each M from the bounds."""
    import linopy
    import xarray

    model, index = linopy.Model(), {"i": np.arange(count)}
    lower, upper = ([xarray.DataArray(own, index) for own in ends] for ends in bounds(count))
    a, b, c = x = [model.add_variables(lower[k], upper[k], name=f"x{k}") for k in range(3)]
    q = model.add_variables(0 * lower[0], 60, name="q")
    start = time.perf_counter()
    if by_hand:
        z = [model.add_variables(coords=q.coords, binary=True, name=f"z{k}") for k in range(3)]
        least = np.minimum(np.minimum(lower[0], lower[1]), lower[2])
        for k in range(3):
            model.add_constraints(q - x[k] <= 0)
            model.add_constraints(q - x[k] - (upper[k] - least) * z[k] >= least - upper[k])
        model.add_constraints(z[0] + z[1] + z[2] == 1)
    else:
        import cpfc

        cpfc.add(model, "q = min(a, b, c)", q=q, a=a, b=b, c=c)
    return time.perf_counter() - start


def with_jumps(count: int, by_gdp: bool, alike: bool) -> float:
    """A fixed charge, with a call for each instance."""
    import pyomo.environ as pyo
    from pyomo.gdp import Disjunction

    m, upper = pyo.ConcreteModel(), bounds(count)[1][0]
    m.x = pyo.Var(range(count), bounds=lambda _, i: (0, 50 if alike else float(upper[i])))
    m.y = pyo.Var(range(count), bounds=(0, 200))
    start = time.perf_counter()
    if by_gdp:
        m.cases = Disjunction(
            range(count), rule=lambda m, i: [[m.x[i] == 0, m.y[i] == 0], [m.x[i] >= 0.01, m.y[i] == 9 + 2 * m.x[i]]]
        )
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
        return time.perf_counter() - start

    import cpfc

    for i in range(count):
        cpfc.add(m, "y = if x > 0 then 9 + 2 * x else 0", x=m.x[i], y=m.y[i])
    return time.perf_counter() - start


DATA_RULES = {
    "data": "y = min(x, k)",
    "data-jump": "y = if x > 0 then k + 2 * x else 0",
    "data-steps": "left = x - k\ny = if left > 3 then 5 else 0",
}


def with_data(count: int, rule: str) -> float:
    """One call on a sparse matrix, with a constant of sixteen digits for each instance."""
    (fees, *_), (upper, *_) = bounds(count)
    start = time.perf_counter()
    import cpfc

    model = cpfc.SparseModel()
    cpfc.add(model, rule, x=model.add_variables(0 * upper, upper), k=fees + 1)
    return time.perf_counter() - start


def seconds(kind: str, count: int) -> float:
    """The host's own variables exist before the clock starts. Importing cpfc is on the clock."""
    if kind.startswith("linopy"):
        return in_linopy(count, kind == "linopy-rows")
    if kind.startswith("jump"):
        return with_jumps(count, kind == "jump-gdp", kind == "jump-alike")
    if kind.startswith("data"):
        return with_data(count, DATA_RULES[kind])
    lower, upper = bounds(count)
    if kind == "sparse":
        start = time.perf_counter()
        import cpfc

        model = cpfc.SparseModel()
        x = model.add_variables(lower, upper)
        cpfc.add(model, "q = min(a, b, c)", a=x[0], b=x[1], c=x[2])
        assert model.matrix.shape[0] == 6 * count
        return time.perf_counter() - start

    import pyomo.environ as pyo
    from pyomo.gdp import Disjunction

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), range(count), bounds=lambda _, k, i: (float(lower[k, i]), float(upper[k, i])))
    m.q = pyo.Var(range(count), bounds=(0, 60))
    a, b, c = ([m.x[k, i] for i in range(count)] for k in range(3))
    start = time.perf_counter()
    if kind == "gdp":

        def cases(_: object, i: int) -> list[list[object]]:
            x = a[i], b[i], c[i]
            return [[m.q[i] == x[k], x[k] <= x[k - 1], x[k] <= x[k - 2]] for k in range(3)]

        m.cases = Disjunction(range(count), rule=cases)
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
        return time.perf_counter() - start

    import cpfc

    if kind == "pyomo":
        cpfc.add(m, "q = min(a, b, c)", q=m.q, a=a, b=b, c=c)
    for i in range(count if kind == "loop" else 0):
        cpfc.add(m, "q = min(a, b, c)", q=m.q[i], a=a[i], b=b[i], c=c[i])
    return time.perf_counter() - start


GROUPS = [  # the first of each is the peer
    [
        ("Pyomo, `gdp.bigm`", "gdp", 10_000),
        ("Pyomo, one call", "pyomo", 10_000),
        ("Sparse matrix, one call", "sparse", 100_000),
    ],
    [("Pyomo, `gdp.bigm`", "gdp", 5_000), ("Pyomo, a call for each", "loop", 5_000)],
    [
        ("Fixed charge, `gdp.bigm`", "jump-gdp", 5_000),
        ("Fixed charge, a call for each, equal bounds", "jump-alike", 5_000),
        ("Fixed charge, a call for each, differing bounds", "jump", 5_000),
        ("Fixed charge, sparse matrix, one call, differing fees too", "data-jump", 100_000),
    ],
    [("linopy, ready rows", "linopy-rows", 100_000), ("linopy, one call", "linopy", 100_000)],
]
ROUNDS = 3


def main() -> None:
    rows = []
    for group in GROUPS:
        rounds = [[python("-m", "benchmarks.add_time", kind, count) for _, kind, count in group] for _ in range(ROUNDS)]
        times = [min(float(run.output) for run in runs) for runs in zip(*rounds, strict=True)]
        for (label, _, count), own, run in zip(group, times, rounds[0], strict=True):
            ratio = times[0] / group[0][2] / (own / count)
            rows.append([label, f"{count:,}", own, round(1e6 * own / count), ratio, round(run.megabytes)])
    table(["Target", "Instances", "Seconds", "Microseconds each", "Times faster", "MB"], rows)


if __name__ == "__main__":
    print(seconds(sys.argv[1], int(sys.argv[2]))) if sys.argv[1:] else main()
