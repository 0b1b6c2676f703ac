"""Three-way `min`s with differing bounds, each run in a new process, compile time included.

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


def seconds(kind: str, count: int) -> float:
    """The host's own variables exist before the clock starts. Importing cpfc is on the clock."""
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


def main() -> None:
    rows, peer = [], 0.0
    for label, kind, count in [
        ("Pyomo, `gdp.bigm`", "gdp", 10_000),
        ("Pyomo, one call", "pyomo", 10_000),
        ("Pyomo, one call", "pyomo", 100_000),
        ("Pyomo, a call for each", "loop", 10_000),
        *(("Sparse matrix", "sparse", count) for count in (10_000, 100_000, 300_000, 1_000_000)),
    ]:
        run = python("-m", "benchmarks.add_time", kind, count)
        each = 1e6 * float(run.output) / count
        peer = peer or each
        rows.append([label, f"{count:,}", float(run.output), each, peer / each, round(run.megabytes)])
    table(["Target", "Instances", "Seconds", "Microseconds each", "Times faster", "MB"], rows)


if __name__ == "__main__":
    print(seconds(sys.argv[1], int(sys.argv[2]))) if sys.argv[1:] else main()
