"""Time to a proved optimum on sums of non-convex tables, beside each of Pyomo's `Piecewise` forms.

Each of 30 plants has a cost table of its own, and 2 or 5 random rows tie their loads together. The solver, its settings
and the timing are those of `solve_time.py`. HiGHS has no SOS2 sets, so that form is left out.
Run: python -m benchmarks.table_time
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from statistics import geometric_mean
from typing import Any

import pyomo.environ as pyo

from benchmarks import families
from benchmarks.measure import python, table
from benchmarks.solve_time import OURS, SEEDS, solve_file

PLANTS, LIMIT = 30, 30.0
CASES = [(32, 2, SEEDS), (128, 2, SEEDS), (32, 5, SEEDS[:1]), (128, 5, SEEDS[:1])]  # segments, rows, seeds
FORMS = ("INC", "LOG", "DLOG", "MC", "CC", "DCC")


def instance(seed: int, segments: int, needs: int) -> dict[str, Any]:
    random = Random(seed)
    xs, ys = zip(*(families.curve(1000 * seed + plant, segments) for plant in range(PLANTS)), strict=True)
    share = [[random.randint(1, 9) for _ in range(PLANTS)] for _ in range(needs)]
    need = [round(sum(row) * random.uniform(45, 55)) for row in share]
    return {"N": PLANTS, "R": needs, "xs": xs, "ys": ys, "share": share, "need": need}


def write_peer(data: dict[str, Any], form: str, path: Path) -> None:
    model, plants = pyo.ConcreteModel(), range(PLANTS)
    model.x, model.y = pyo.Var(plants, bounds=(0, 100)), pyo.Var(plants)
    points = {"pw_pts": dict(enumerate(data["xs"])), "f_rule": dict(enumerate(data["ys"]))}
    model.cost = pyo.Piecewise(plants, model.y, model.x, pw_constr_type="EQ", pw_repn=form, warning_tol=-1.0, **points)
    model.needs = pyo.ConstraintList()
    for share, need in zip(data["share"], data["need"], strict=True):
        model.needs.add(sum(share[plant] * model.x[plant] for plant in plants) == need)
    model.total = pyo.Objective(expr=sum(model.y.values()))
    model.write(str(path))


def rows(folder: Path, segments: int, needs: int, seeds: Sequence[int]) -> Iterator[list[object]]:
    ratios = []
    for seed in seeds:
        (folder / "data.json").write_text(json.dumps(data := instance(seed, segments, needs)))
        results = [json.loads(python("-c", OURS, "plants", folder / "data.json", LIMIT).output)]
        for form in FORMS:
            write_peer(data, form, folder / "peer.lp")
            results.append(solve_file(folder / "peer.lp", LIMIT))
        best = min(optimum for _, optimum in results if optimum is not None)
        right = [optimum is not None and optimum - best <= 1e-4 * abs(best) for _, optimum in results]
        times = [seconds if is_right else LIMIT for (seconds, _), is_right in zip(results, right, strict=True)]
        ratios.append(min(times[1:]) / times[0])
        cells = (f"{seconds:.1f}" if seconds < LIMIT else f"> {LIMIT:.0f}" for seconds in times)
        yield [segments, needs, seed, *cells, f"{ratios[-1]:.1f}"]
    if len(seeds) > 1:
        yield [
            f"**{segments}**",
            needs,
            "geometric mean",
            *[""] * (1 + len(FORMS)),
            f"**{geometric_mean(ratios):.1f}**",
        ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        head = ["Segments", "Rows", "Seed", "cpfc", *FORMS, "Times faster than the best"]
        table(head, (row for case in CASES for row in rows(Path(name), *case)))
