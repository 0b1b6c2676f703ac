"""The LP bound after `cpfc audit --fix`, beside those after the presolve of HiGHS and of SCIP.

Run: python -m benchmarks.audit_bounds FOLDER, on a folder of MPS files such as those of MIPLIB 3.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import highspy
import pyscipopt

from benchmarks.measure import cpfc, table


def _highs(path: Path) -> highspy.Highs:
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0)
    solver.readModel(str(path))
    return solver


def value(solver: highspy.Highs, relaxed: bool) -> float:
    solver.setOptionValue("solve_relaxation", relaxed)
    solver.run()
    return solver.getInfo().objective_function_value


def after_highs(path: Path) -> float:
    solver = _highs(path)
    solver.presolve()
    solver.passModel(solver.getPresolvedLp())
    return value(solver, True)


def after_scip(path: Path) -> float:
    """The first LP of the root, before any cut."""
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(path))
    solver.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    solver.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    solver.setParams({"limits/nodes": 1, "presolving/maxrestarts": 0, "branching/mostinf/priority": 10**6})
    solver.setParam("propagating/maxroundsroot", 0)
    solver.optimize()
    return solver.getDualboundRoot() if solver.getStatus() != "optimal" else solver.getObjVal()


def rows(folder: Path, fixed: Path) -> Iterator[list[object]]:
    for path in sorted(folder.glob("*.mps")):
        peer = cpfc("audit", "specs/paper/min3.lo.mim", "--spec", "specs/paper/min3.cpf")
        run = cpfc("audit", path, "--fix", fixed)
        bounds = value(_highs(path), True), value(_highs(fixed), True), after_highs(path), after_scip(path)
        optimum, again = value(_highs(path), False), value(_highs(fixed), False)
        same = "yes" if abs(optimum - again) <= 1e-6 * abs(optimum) else f"no: {again}"
        yield [path.stem, *(f"{own:,.1f}" for own in (*bounds, optimum)), same, run.seconds, run.seconds / peer.seconds]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        head = ["Model", "As given", "cpfc", "HiGHS", "SCIP", "Optimum", "The same after the fix", "Seconds"]
        table([*head, "Ratio to `min3.lo.mim`"], rows(Path(sys.argv[1]).resolve(), Path(name, "fixed.mps")))
