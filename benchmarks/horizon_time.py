"""What long horizons reach within a time limit, here and in a clone of another commit, turn by turn.

Run: python -m benchmarks.horizon_time OTHER_CLONE
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import models
from benchmarks.measure import ROOT, python, table

THEIR_LIMIT = 60
CASES = [*(("corridor", (180, seed, 4), 6) for seed in (1, 2, 3)), ("freeway", (120, 1), 6), ("battery", (8760, 1), 60)]


def reached(name: str, data: Path, limit: int, clone: Path) -> list[str]:
    options = ["--data", data, "--boundary", "closed", "--time-limit", limit, "--format", "json"]
    run = python("-m", "cpfc", "solve", f"specs/models/{name}.cpf", *options, clone=clone)
    found = json.loads(run.output)
    gap = "none" if found["gap"] is None else f"{100 * found['gap']:.2f}"
    return [f"{float(found['objective']):,.0f}", gap, f"{run.megabytes:.0f}"]


def rows(other: Path) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments, limit in CASES:
            (data := Path(folder, "data.json")).write_text(json.dumps(getattr(models, name)(*arguments).data))
            theirs, ours = reached(name, data, THEIR_LIMIT, other), reached(name, data, limit, ROOT)
            yield [f"`{name}{arguments}`", *theirs, limit, *ours]


if __name__ == "__main__":
    head = ["Model", f"There, after {THEIR_LIMIT} s", "Gap, %", "MB", "Our seconds", "Here", "Gap, %", "MB"]
    table(head, rows(Path(sys.argv[1])))
