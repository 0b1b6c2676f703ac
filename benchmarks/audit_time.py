"""Audit and fix a whole model in Lo's form, as a whole process. The peer is HiGHS, only reading the same file.

Run: python -m benchmarks.audit_time
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from benchmarks.lo_corridor import ROWS_PER_CELL, lo_corridor
from benchmarks.measure import cpfc, python, table

PEER = "import sys, highspy; highspy.Highs().readModel(sys.argv[1])"


def rows(folder: Path) -> Iterator[list[object]]:
    for differing, size in product((False, True), (5_000, 50_000)):
        text = lo_corridor(20, size // ROWS_PER_CELL // 20 + 1, differing=differing)
        (folder / "lo.lp").write_text(text)
        run = cpfc("audit", folder / "lo.lp", "--format", "json", "--fix", folder / "fixed.lp")
        data, peer = json.loads(run.output), python("-c", PEER, folder / "lo.lp")
        covered, loose = data["coverage"], sum(m["grade"] == "loose" for m in data["big_m"])
        found = [f"{covered['rows_analysed']:,} of {covered['rows']:,}", f"{loose:,} of {covered['big_m']:,}"]
        found += [f"{len(data['removable_rows']):,}"]
        yield [
            "all differ" if differing else "repeat",
            *found,
            run.seconds,
            run.seconds / peer.seconds,
            round(run.megabytes),
        ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table(
            ["Blocks", "Rows analysed", "M shrunk", "Rows that can go", "Seconds", "Ratio to peer", "MB"],
            rows(Path(name)),
        )
