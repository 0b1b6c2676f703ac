"""Work from each of the other benchmarks, here and in a clone of another commit, turn by turn.

Run: python -m benchmarks.release_time OTHER_CLONE [WORD ...], where the words pick some of the rows.
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from random import Random

from benchmarks import families, models
from benchmarks.lo_corridor import ROWS_PER_CELL, lo_corridor
from benchmarks.measure import ROOT, python, table
from benchmarks.solve_time import SEEDS
from benchmarks.traffic_time import LINK, SIGNAL, SMALL

SIZES = {"corridor": 40, "freeway": 18, "rotation": 35, "battery": 264}
ADDING = [("pyomo", 10_000), ("loop", 3_000), ("sparse", 10_000), ("sparse", 1_000_000)]
ADDING += [("data", 100_000), ("data-jump", 100_000), ("data-steps", 100_000)]
LOTS = """
param T = {}
param demand = {}
input make[0..T-1]: real in [0, 300]
output stock[0..T]: real in [0, 500]
stock[0] = 20
for t in 0..T-1: stock[t+1] = stock[t] + make[t] - demand[t]
minimize sum(stock[t+1] + (if make[t] > 0 then 100 else 0) for t in 0..T-1)
"""
Job = tuple[str, list[object]]


def jobs(folder: Path) -> Iterator[Job]:
    def saved(name: str, text: str) -> Path:
        (folder / name).write_text(text)
        return folder / name

    cpfc, out = ["-m", "cpfc"], ["-o", folder / "out.lp"]
    for name in ("min3", "merge", "storage_spillback", "mid"):
        yield f"compile {name}", [*cpfc, "compile", f"specs/paper/{name}.cpf"]
    for name, size in (("minimum", 20), ("tariff", 64), ("surface", 32), ("chain", 50), ("nest", 50), ("quorum", 16)):
        yield f"compile {name} {size}", [*cpfc, "compile", saved("spec.cpf", getattr(families, name)(size))]
    adding = (ROOT / "benchmarks" / "add_time.py").read_text()  # the other clone's may lack a kind
    for kind, count in ADDING:
        yield f"add {kind} {count:,}", ["-c", adding, kind, count]
    data = saved("data.json", json.dumps(models.corridor(300, 1, 33).data))
    yield "build 30,000", [*cpfc, "compile", "specs/models/corridor.cpf", "--data", data, *out]
    for steps in (100, 8_760):
        lots = saved("spec.cpf", LOTS.format(steps, Random(1).choices(range(81), k=steps)))
        yield f"build with jumps {steps:,}", [*cpfc, "compile", lots, *out]
        yield f"verdict with jumps {steps:,}", [*cpfc, "compile", lots, "-o", folder / "out.json"]
    for size in (5_000, 12_500, 25_000, 50_000):
        rows = saved("lo.lp", lo_corridor(20, size // ROWS_PER_CELL // 20 + 1))
        yield f"audit {size:,}", [*cpfc, "audit", rows, "--format", "json", "--fix", folder / "fixed.lp"]
    for name in SMALL:
        yield f"traffic {name}", [*cpfc, "traffic", "optimize", name]
    links = [(LINK + "demand = 900\n" * (k == 0) + SIGNAL).format(k, k + 1) for k in range(100)]
    long = saved("long.toml", "step = 5\nduration = 5000\n" + "".join(links))
    yield "traffic 1,000 cells", [*cpfc, "traffic", "simulate", long]
    for name, seed in ((name, seed) for name in SIZES for seed in SEEDS):
        data = saved("data.json", json.dumps(getattr(models, name)(SIZES[name], seed).data))
        options = ["--data", data, "--boundary", "closed", "--time-limit", 60]
        yield f"solve {name} {seed}", [*cpfc, "solve", f"specs/models/{name}.cpf", *options]


def rows(other: Path, words: list[str]) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in jobs(Path(folder)):
            if not words or any(word in name for word in words):
                theirs, ours = (python(*arguments, clone=clone).seconds for clone in (other, ROOT))
                yield [name, theirs, ours, ours / theirs]


if __name__ == "__main__":
    table(["Job", "There, seconds", "Here, seconds", "Ratio"], rows(Path(sys.argv[1]), sys.argv[2:]))
