"""Optimise each example network, then simulate a long arterial, as whole processes.

The peer of the simulation is a plain Python loop over cells, in floats. Run: python -m benchmarks.traffic_time
"""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import ROOT, cpfc, table

LINK = '[[link]]\nname = "l{0}"\nfrom = "n{0}"\nto = "n{1}"\nlength = 500\nspeed = 36\n'
SIGNAL = (
    '[[signal]]\nnode = "n{1}"\nyellow = 5\nphase = [{{links = ["l{0}"], green = 40}}, {{links = [], green = 20}}]\n'
)


def plain_loop(cells: int, steps: int) -> float:
    start, n = time.perf_counter(), [0.0] * cells
    for t in range(steps):
        flows = [min(n[c], 2.5 * (c % 10 < 9 or t % 14 < 9), 0.5 * (7.5 - n[c + 1])) for c in range(cells - 1)]
        flows = [1.25, *flows, min(n[-1], 2.5)]
        n = [stock + flows[c] - flows[c + 1] for c, stock in enumerate(n)]
    return time.perf_counter() - start


def optimised() -> Iterator[list[object]]:
    for path in sorted(ROOT.glob("specs/networks/*.toml")):
        run = cpfc("traffic", "optimize", path, "--format", "json")
        data = json.loads(run.output)
        yield [
            path.stem,
            round(data["delay_before"]),
            round(data["delay"]),
            data["status"],
            100 * data["gap"],
            run.seconds,
        ]


def simulated(path: Path) -> Iterator[list[object]]:
    for links in (10, 100, 1000):
        parts = [(LINK + "demand = 900\n" * (k == 0) + SIGNAL).format(k, k + 1) for k in range(links)]
        path.write_text("step = 5\nduration = 5000\n" + "".join(parts))
        run = cpfc("traffic", "simulate", path, "--format", "json")
        yield [f"{10 * links:,}", run.seconds, run.seconds / plain_loop(10 * links, 1000), round(run.megabytes)]


if __name__ == "__main__":
    table(["Network", "Delay before", "Delay after", "Status", "Gap, %", "Seconds"], optimised())
    with tempfile.TemporaryDirectory() as name:
        table(["Cells, over 1,000 steps", "Seconds", "Ratio to peer", "MB"], simulated(Path(name, "long.toml")))
