"""Large rules, compiled and proved as a whole process, beside `min3.cpf`. Each is then made ten times as large.

Run: python -m benchmarks.large_time
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import families
from benchmarks.measure import cpfc, table

SIZES = {
    "`max` of {}": (families.peak, 100),
    "Table of {} segments": (families.table, 256),
    "`sum_largest(3)` of {}": (families.largest, 30),
    "{} trees of depth 3": (families.forest, 10),
}


def rows(path: Path) -> Iterator[list[object]]:
    peer = median(cpfc("compile", "specs/paper/min3.cpf", "--format", "json").seconds for _ in range(3))
    for label, (family, first) in SIZES.items():
        for size in (first, 10 * first):
            path.write_text(family(size))
            run = cpfc("compile", path, "--format", "json")
            data = json.loads(run.output)
            binaries = sum(v["role"] == "added" and v["type"] == "binary" for v in data["variables"])
            sizes = [binaries, len(data["constraints"])]
            yield [label.format(f"{size:,}"), *sizes, run.seconds, run.seconds / peer, round(run.megabytes)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table(["Rule", "Added binaries", "Rows", "Seconds", "Ratio to `min3`", "MB"], rows(Path(folder, "spec.cpf")))
