"""Optimises and simulates road networks, as whole processes and with the default time limit.

Run: python -m benchmarks.traffic_time
"""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import ROOT, cpfc, table
from benchmarks.streets import grid, plain_search, utdf, webster

LEFT_TURNS = ROOT / "tests/data/networks/arterial_with_left_turns.toml"
SMALL = ("arterial", "intersection", "lane_drop", "on_ramp", "street")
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
    for name in (*SMALL, "three_ramps"):
        run = cpfc("traffic", "optimize", name, "--format", "json")
        data = json.loads(run.output)
        yield [
            name,
            round(data["delay_before"]),
            round(data["delay"]),
            data["status"],
            100 * data["gap"],
            run.seconds,
        ]


def signalled(folder: Path) -> Iterator[list[object]]:
    files = [*(ROOT / f"specs/networks/{name}.toml" for name in ("four_leg", "two_way_arterial")), LEFT_TURNS]
    texts = {path.stem: path.read_text() for path in files} | {f"3 by 3 grid, seed {n}": grid(3, 3, n) for n in (1, 2)}
    for name, text in texts.items():
        (path := folder / "net.toml").write_text(text)
        runs = [cpfc("traffic", "optimize", path, "--format", "json", *own) for own in (["--fixed-time"], [])]
        fixed, free = (json.loads(run.output) for run in runs)
        delays = [free["delay_before"], webster(text), searched := plain_search(text), fixed["delay"], free["delay"]]
        cost = [f"{runs[0].seconds:.0f}", f"{runs[1].seconds:.0f}", round(runs[1].megabytes)]
        yield [name, *(f"{delay:,.0f}" for delay in delays), f"{100 * (1 - free['delay'] / searched):.1f}", *cost]


def imported(folder: Path) -> list[object]:
    (folder / "city.csv").write_text(utdf(20, 10))
    reading = cpfc("traffic", "import", folder / "city.csv", "-o", folder / "city.toml")
    running = cpfc("traffic", "simulate", folder / "city.toml")
    return [200, reading.seconds, running.seconds, round(running.megabytes)]


def simulated(path: Path) -> Iterator[list[object]]:
    for links in (10, 100, 1000):
        parts = [(LINK + "demand = 900\n" * (k == 0) + SIGNAL).format(k, k + 1) for k in range(links)]
        path.write_text("step = 5\nduration = 5000\n" + "".join(parts))
        run = cpfc("traffic", "simulate", path, "--format", "json")
        yield [f"{10 * links:,}", run.seconds, run.seconds / plain_loop(10 * links, 1000), round(run.megabytes)]


if __name__ == "__main__":
    table(["Network", "Delay before", "Delay after", "Status", "Gap, %", "Seconds"], optimised())
    with tempfile.TemporaryDirectory() as name:
        head = ["Network", "Given", "Webster", "Plain search", "`--fixed-time`", "Free plan", "Below the search, %"]
        table([*head, "Seconds, fixed", "Seconds, free", "MB"], signalled(Path(name)))
        table(["Signals", "Seconds to import", "To simulate 15 minutes", "MB"], [imported(Path(name))])
        table(["Cells, over 1,000 steps", "Seconds", "Ratio to peer", "MB"], simulated(Path(name, "long.toml")))
