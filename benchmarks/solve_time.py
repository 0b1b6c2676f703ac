"""Time to a proved optimum, on OR-Tools' HiGHS with one thread and a relative gap of 1e-6.

cpfc is timed in a new process, from before its import to the replayed solution. A peer is timed only in the
solver, and stopped at the best peer's time so far. A time-out or a wrong optimum counts at the limit.
Run: python -m benchmarks.solve_time [--peers FILE] [FAMILY=SIZE ...]
The peers take over an hour. Their times are kept in FILE, and those that it has are not taken again.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import models
from benchmarks.measure import python, table
from benchmarks.peers import KINDS, Peer
from cpfc.algebra.backend import Backend, Job
from cpfc.algebra.linear import Columns, Linear, Rows
from cpfc.formats.matching import read_model

SEEDS = (1, 2, 3)
LIMIT = 120.0
CASES = ["rotation=35", "battery=264", "heat_pump=96", "pumps=48", "corridor=40", "freeway=26", "rotation=70"]
LIKELY_BEST = {"battery": "hull", "corridor": "paper"}  # it goes first, which only saves time
OURS = """
import json, sys, time
start = time.perf_counter()
import cpfc
found = cpfc.load(f"specs/models/{sys.argv[1]}.cpf", data=sys.argv[2]).solve(
    time_limit=float(sys.argv[3]), boundary="closed")
print(json.dumps([time.perf_counter() - start, float(found.objective) if found.status == "optimal" else None]))
"""


def ours(case: models.Case) -> tuple[float, float | None]:
    """Thresholds are closed, as the peers' are."""
    with tempfile.TemporaryDirectory() as folder:
        (data := Path(folder, "data.json")).write_text(json.dumps(case.data))
        seconds, optimum = json.loads(python("-c", OURS, case.spec, data, LIMIT).output)
    return seconds, optimum


def peer(case: models.Case, kind: str, limit: float) -> tuple[float, float | None]:
    with tempfile.TemporaryDirectory() as folder:
        builder = Peer(kind)
        builder.write(case.build(builder), str(path := Path(folder, "peer.lp")))
        return solve_file(path, limit)


def solve_file(path: Path, limit: float) -> tuple[float, float | None]:
    model = read_model(path, None, {}, {}).model
    index = {name: column for column, name in enumerate(model.by_name)}
    signed = [-c.form if c.sense == ">=" else c.form for c in model.constraints]
    forms = Linear.of_forms(signed, index).in_floats()
    rows = Rows(forms, np.array([c.sense == "=" for c in model.constraints]), np.zeros(len(signed), bool))
    lower = np.array([-np.inf if v.lower is None else float(v.lower) for v in model.variables])
    upper = np.array([np.inf if v.upper is None else float(v.upper) for v in model.variables])
    cost = np.array([float(model.objective.form[name]) for name in index])
    columns = Columns(lower, upper, np.array([v.is_integer for v in model.variables]))
    with Backend("highs", 1, limit + 0.5) as backend:
        time.sleep(0.5)  # for the solver to load
        start = time.perf_counter()
        answer = backend.minimize(Job(columns, rows, cost, 0.0, 1e-6))
        seconds = time.perf_counter() - start
    return seconds, float(cost @ answer.values) if answer.status == "optimal" else None


def peers(case: models.Case) -> list[tuple[float, float | None]]:
    results: dict[str, tuple[float, float | None]] = {}
    for kind in sorted(KINDS, key=lambda kind: kind != LIKELY_BEST.get(case.spec)):
        solved = (seconds for seconds, optimum in results.values() if optimum is not None)
        results[kind] = peer(case, kind, min([LIMIT, *solved]))
    return [results[kind] for kind in KINDS]


def kept_peers(label: str, case: models.Case, file: Path | None) -> list[tuple[float, float | None]]:
    def kept() -> dict[str, list[tuple[float, float | None]]]:
        return json.loads(file.read_text()) if file and file.exists() else {}

    results = kept().get(label) or peers(case)
    if file:
        file.write_text(json.dumps(kept() | {label: results}))
    return results


def family_rows(name: str, size: int, file: Path | None) -> Iterator[list[object]]:
    ratios = []
    for seed in SEEDS:
        case = getattr(models, name)(size, seed)
        results = [*kept_peers(f"{name} {size} {seed}", case, file), ours(case)]
        best = min((optimum for _, optimum in results if optimum is not None), default=0.0)
        times, cells = [], []
        for seconds, optimum in results:
            right = optimum is not None and optimum - best <= 1e-5 * abs(best)
            times.append(seconds if right else LIMIT)
            cells.append(f"{seconds:.1f}" if right else f"> {seconds:.0f}" if optimum is None else "wrong")
        ratios.append(min(times[:-1]) / times[-1])
        yield [f"{name}, {size} steps", seed, cells[-1], *cells[:-1], f"{ratios[-1]:.1f}"]
    yield [f"**{name}, {size} steps**", "geometric mean", *[""] * 6, f"**{geometric_mean(ratios):.1f}**"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--peers", type=Path)
    parser.add_argument("cases", nargs="*", default=CASES)
    options = parser.parse_args()
    chosen = [(name, int(size)) for name, _, size in (case.partition("=") for case in options.cases)]
    head = ["Family", "Seed", "cpfc", "Expert", "Lo", "Paper", "`gdp.bigm`", "`gdp.hull`", "Times faster than the best"]
    table(head, (row for name, size in chosen for row in family_rows(name, size, options.peers)))
