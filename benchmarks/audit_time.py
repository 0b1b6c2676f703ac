"""Audit and fix a whole model in Lo's form, as a whole process. The peer is HiGHS, only reading the same file.

Run: python -m benchmarks.audit_time
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.lo_corridor import ROWS_PER_CELL, lo_corridor
from benchmarks.measure import cpfc, python, table

PEER = "import sys, highspy; highspy.Highs().readModel(sys.argv[1])"


def rows(folder: Path) -> Iterator[list[object]]:
    for size in (5_000, 12_500, 25_000, 50_000):
        text = lo_corridor(20, size // ROWS_PER_CELL // 20 + 1)
        (folder / "lo.lp").write_text(text)
        run = cpfc("audit", folder / "lo.lp", "--format", "json", "--fix", folder / "fixed.lp")
        data, count, peer = json.loads(run.output), text.count(":"), python("-c", PEER, folder / "lo.lp")
        found = [count, len(data["blocks"]), len(data["removable_rows"])]
        yield [*found, run.seconds, round(1e6 * run.seconds / count), run.seconds / peer.seconds, round(run.megabytes)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table(["Rows", "Shapes", "Removed", "Seconds", "Microseconds a row", "Ratio to peer", "MB"], rows(Path(name)))
