"""Compiles each model in `practice/`, and verifies the file that was written.

The peer is `compile --epsilon`, which takes the width as given and so does not have to clear the bands.

Run: python -m benchmarks.round_trip [GOAL]
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import ROOT, cpfc, python, table

VERIFY = "import sys, cpfc; print(cpfc.verify(cpfc.load(sys.argv[1]), sys.argv[2]).verdict)"


def rows(goal: str = "small") -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        written = Path(folder, "rows.mim")
        for spec in sorted((ROOT / "benchmarks" / "practice").glob("*.cpf")):
            peer = cpfc("compile", spec, "--goal", goal, "--epsilon", "0.001", "-o", written)
            compiled = cpfc("compile", spec, "--goal", goal, "-o", written)
            verified = python("-c", VERIFY, spec, written)
            yield [
                spec.stem,
                compiled.seconds,
                compiled.seconds / peer.seconds,
                verified.seconds,
                verified.output.strip(),
            ]


if __name__ == "__main__":
    table(["Model", "Seconds to compile", "Ratio to peer", "Seconds to verify", "Verdict"], rows(*sys.argv[1:]))
