"""Compile and prove, as a whole process: the paper's functions, then specs of growing size.

The peer is Pyomo writing one three-way `min` with `gdp.bigm`, which proves nothing.
Run: python -m benchmarks.compile_time
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import families
from benchmarks.measure import ROOT, cpfc, python, table

PEER = """
import sys, pyomo.environ as p, pyomo.gdp as gdp
m = p.ConcreteModel()
m.x, m.q = p.Var(range(3), bounds=(0, 20)), p.Var(bounds=(0, 20))
m.d = gdp.Disjunction(expr=[[m.q == m.x[i], *(m.x[i] <= m.x[j] for j in range(3) if j != i)] for i in range(3)])
m.o = p.Objective(expr=m.q)
p.TransformationFactory("gdp.bigm").apply_to(m)
m.write(sys.argv[1])
"""
SIZES = {
    families.minimum: (5, 10, 20),
    families.tariff: (16, 32, 64),
    families.surface: (8, 16, 32),
    families.chain: (12, 25, 50),
    families.nest: (12, 25, 50),
    families.quorum: (4, 8, 16),
}
HEAD = ["Added binaries", "Rows", "Seconds", "Ratio to peer", "MB"]


def measured(path: Path, peer: float, times: list[float]) -> list[object]:
    run = cpfc("compile", path, "--format", "json")
    data = json.loads(run.output)
    binaries = sum(v["role"] == "added" and v["type"] == "binary" for v in data["variables"])
    times.append(run.seconds)
    return [binaries, len(data["constraints"]), run.seconds, run.seconds / peer, round(run.megabytes)]


def grown(folder: Path, peer: float) -> Iterator[list[object]]:
    for family, sizes in SIZES.items():
        for size in sizes:
            (folder / "spec.cpf").write_text(family(size))
            yield [family.__name__, size, *measured(folder / "spec.cpf", peer, [])]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), list[float]()
        peer = median(python("-c", PEER, folder / "peer.lp").seconds for _ in range(3))
        table(["Spec", *HEAD], ([p.stem, *measured(p, peer, times)] for p in sorted(ROOT.glob("specs/paper/*.cpf"))))
        print(f"Median {median(times):.2f} s, worst {max(times):.2f} s, peer {peer:.2f} s.\n")
        table(["Family", "Size", *HEAD], grown(folder, peer))


if __name__ == "__main__":
    main()
