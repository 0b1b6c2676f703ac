"""Build a corridor of growing length and write it as an LP file, as a whole process.

The peer is Pyomo with the paper's ready rows, up to 30,000 instances. Run: python -m benchmarks.build_time
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import models
from benchmarks.measure import cpfc, python, table
from benchmarks.peers import Peer

SIGNALS = 33  # with three minima each, and one at the exit


def rows(folder: Path) -> Iterator[list[object]]:
    for steps in (100, 300, 1000):
        (folder / "data.json").write_text(json.dumps(models.corridor(steps, 1, SIGNALS).data))
        run = cpfc("compile", "specs/models/corridor.cpf", "--data", folder / "data.json", "-o", folder / "ours.lp")
        count = steps * (3 * SIGNALS + 1)
        peer = python("-m", "benchmarks.build_time", steps, folder / "peer.lp") if count <= 30_000 else None
        ratio = run.seconds / peer.seconds if peer else "not run"
        yield [f"{count:,}", run.seconds, round(1e6 * run.seconds / count), ratio, round(run.megabytes)]


if __name__ == "__main__" and sys.argv[1:]:
    builder = Peer("paper")
    builder.write(models.corridor(int(sys.argv[1]), 1, SIGNALS).build(builder), sys.argv[2])
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table(["Piecewise instances", "Seconds", "Microseconds each", "Ratio to peer", "MB"], rows(Path(name)))
