"""The solver's process: OR-Tools' HiGHS, SCIP or CP-SAT. It imports nothing of cpfc, and talks in pickles on its pipes.

A process of its own can be stopped in the middle of a solve, which HiGHS cannot, and it keeps OR-Tools
away from a highspy that the caller may have loaded.
"""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import re
import sys
import threading
from typing import Any, BinaryIO

import ortools
from ortools.math_opt import callback_pb2, model_parameters_pb2, model_pb2, parameters_pb2, result_pb2
from ortools.math_opt.core.python import solver

try:
    from ortools.util.python.pybind_solve_interrupter import PySolveInterrupter
except ImportError:  # before OR-Tools 9.15
    PySolveInterrupter = solver.SolveInterrupter

_STATUSES = {
    result_pb2.TERMINATION_REASON_OPTIMAL: "optimal",
    result_pb2.TERMINATION_REASON_INFEASIBLE: "infeasible",
    result_pb2.TERMINATION_REASON_UNBOUNDED: "unbounded",
    result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED: "unbounded",  # the caller tells them apart
}
# What costs HiGHS the most on a small or tight model, and seldom helps there.
_SLOW_AND_SELDOM = (
    *("mip_allow_restart", "mip_heuristic_run_rins", "mip_heuristic_run_rens"),
    *("mip_heuristic_run_root_reduced_cost", "mip_heuristic_run_feasibility_jump"),
)
_IDLE_WHEN_SMALL = ("propagating/maxrounds", "propagating/maxroundsroot", "misc/usesymmetry")  # of SCIP
_HAS_SWITCHES = tuple(map(int, ortools.__version__.split(".")[:2])) >= (9, 15)
_STRICT = 1e-9
_NODES, _ROWS = 500, 2_500  # before a first solution is given up; with more rows, each node takes far longer
_FAILURES = (result_pb2.TERMINATION_REASON_NUMERICAL_ERROR, result_pb2.TERMINATION_REASON_OTHER_ERROR)
# A line of HiGHS's log: the share of the tree that is done, then the best bound.
_HIGHS_BOUND = re.compile(r"\d\.\d\d%\s+(-?\d[\d.e+-]*)\s")


def _model(job: dict[str, Any]) -> Any:
    model = model_pb2.ModelProto()
    model.variables.ids.extend(range(len(job["lower"])))
    model.variables.lower_bounds.extend(job["lower"])
    model.variables.upper_bounds.extend(job["upper"])
    model.variables.integers.extend(job["integer"])
    model.objective.offset = job["offset"]
    model.objective.linear_coefficients.ids.extend(range(len(job["cost"])))
    model.objective.linear_coefficients.values.extend(job["cost"])
    model.linear_constraints.ids.extend(range(len(job["row_lower"])))
    model.linear_constraints.lower_bounds.extend(job["row_lower"])
    model.linear_constraints.upper_bounds.extend(job["row_upper"])
    model.linear_constraint_matrix.row_ids.extend(job["rows"])
    model.linear_constraint_matrix.column_ids.extend(job["columns"])
    model.linear_constraint_matrix.coefficients.extend(job["coefficients"])
    return model


def _parameters(job: dict[str, Any]) -> Any:
    parameters = parameters_pb2.SolveParametersProto(
        relative_gap_tolerance=job["gap"], absolute_gap_tolerance=job["gap"] * job["floor"]
    )
    if job["seconds"] is not None:
        parameters.time_limit.FromMilliseconds(int(1000 * min(job["seconds"], 1e8)) + 1)
    if job["manner"] == "first":
        nodes = _NODES * _ROWS**3 // max(_ROWS, len(job["row_upper"])) ** 3
        parameters.solution_limit, parameters.node_limit = 1, max(1, nodes)
    if job["solver"] == "scip":
        # It gets one thread: with more, it cannot be interrupted, and keeps its solutions to itself until it ends.
        parameters.gscip.real_params["numerics/feastol"] = _STRICT if job["strict"] else 1e-6
        if job["manner"] in ("bare", "first"):
            parameters.cuts, parameters.presolve = parameters_pb2.EMPHASIS_OFF, parameters_pb2.EMPHASIS_LOW
            parameters.gscip.int_params["branching/pscost/priority"] = 100_000
        if job["manner"] == "bare":
            parameters.heuristics = parameters.presolve = parameters_pb2.EMPHASIS_OFF
            parameters.gscip.int_params.update(dict.fromkeys(_IDLE_WHEN_SMALL, 0))
            parameters.gscip.bool_params["conflict/enable"] = False
        return parameters
    highs = parameters.highs
    highs.int_options["threads"] = job["threads"]
    highs.double_options["mip_feasibility_tolerance"] = _STRICT if job["strict"] else 1e-6
    highs.double_options["primal_feasibility_tolerance"] = _STRICT if job["strict"] else 1e-7
    if job["manner"] == "first":
        highs.int_options["mip_pscost_minreliable"] = 0
    if job["manner"] == "central":
        highs.string_options.update(solver="ipm", run_crossover="off", presolve="off")
        highs.int_options["ipm_iteration_limit"] = 1_000  # on wide bounds it can circle for ever
    if job["manner"] == "quick" and _HAS_SWITCHES:
        highs.bool_options.update(dict.fromkeys(_SLOW_AND_SELDOM, False))
        if job["start"] is not None:  # it is likely the optimum, so the time goes into branching
            highs.int_options["mip_pscost_minreliable"] = 2
            highs.double_options["mip_heuristic_effort"] = 0.0
    highs.bool_options["mip_improving_solution_save"] = True
    highs.string_options["mip_improving_solution_file"] = job["file"]
    return parameters


def _satisfied(job: dict[str, Any]) -> tuple[str, list[int] | None, float]:
    """CP-SAT's status, values and work."""
    from ortools.sat.python import cp_model

    model, sat = cp_model.CpModel(), cp_model.CpSolver()
    columns = [model.new_int_var(0, top, "") for top in job["upper"]]
    for switch, terms, limit, is_equation in job["rows"]:
        form = cp_model.LinearExpr.weighted_sum([columns[column] for column, _ in terms], [c for _, c in terms])
        row = model.add_linear_constraint(form, limit if is_equation else cp_model.INT_MIN, limit)
        row.only_enforce_if([columns[switch]] * bool(switch))
    parameters = sat.parameters
    parameters.num_workers, parameters.max_deterministic_time, parameters.linearization_level = 1, job["work"], 2
    parameters.max_presolve_iterations = 1  # it counts little of the time that these take
    parameters.symmetry_level, parameters.catch_sigint_signal = 0, False
    status = sat.solve(model)
    work = sat.response_proto.deterministic_time
    if status == cp_model.OPTIMAL:
        return "optimal", list(sat.response_proto.solution), work
    return "infeasible" if status == cp_model.INFEASIBLE else "stopped", None, work


def _last_saved(job: dict[str, Any]) -> list[float] | None:
    """The last whole solution that HiGHS has written down."""
    with contextlib.suppress(OSError, ValueError, IndexError), open(job["file"]) as file:
        for block in reversed(file.read().split("# Columns")[1:]):
            lines = block.split("\n")[1:-1][: len(job["lower"])]
            if len(lines) == len(job["lower"]):
                return [float(line.split()[-1]) for line in lines]
    return None


class _Worker:
    def __init__(self, replies: BinaryIO) -> None:
        self._replies, self._lock = replies, threading.Lock()
        self._bound, self._interrupter = -math.inf, PySolveInterrupter()

    def _send(self, *message: object) -> None:
        with self._lock:
            pickle.dump(message, self._replies)
            self._replies.flush()

    def _log(self, lines: list[str]) -> None:
        for match in filter(None, map(_HIGHS_BOUND.search, lines)):
            value = float(match[1])
            self._bound = value - 1e-9 * abs(value)  # it is printed to ten digits
            self._send("bound", self._bound)

    def _solve(self, job: dict[str, Any]) -> None:
        start, scip = model_parameters_pb2.ModelSolveParametersProto(), job["solver"] == "scip"
        if job["start"] is not None:
            hint = start.solution_hints.add().variable_values
            hint.ids.extend(range(len(job["start"])))
            hint.values.extend(job["start"])
        kind = parameters_pb2.SOLVER_TYPE_GSCIP if scip else parameters_pb2.SOLVER_TYPE_HIGHS
        try:
            result = solver.solve(
                *(_model(job), kind, parameters_pb2.SolverInitializerProto(), _parameters(job), start),
                *(
                    None if scip or not any(job["integer"]) else self._log,
                    callback_pb2.CallbackRegistrationProto(),
                    None,
                ),
                self._interrupter if scip else None,
            )
        except Exception as error:
            self._fail(job, str(error))
            return
        if result.termination.reason in _FAILURES:
            self._fail(job, result.termination.detail or "numerical trouble")
            return
        found = (s.primal_solution for s in result.solutions if s.primal_solution.feasibility_status == 2)
        values = next((list(solution.variable_values.values) for solution in found), None)
        status = _STATUSES.get(result.termination.reason, "stopped")
        dual = next((s.dual_solution for s in result.solutions if s.dual_solution.feasibility_status == 2), None)
        reduced, duals = (
            (list(own.values) or None for own in (dual.reduced_costs, dual.dual_values)) if dual else (None, None)
        )
        bound, iterations = result.termination.objective_bounds.dual_bound, result.solve_stats.simplex_iterations
        self._send("done", status, values, bound, reduced, duals, iterations)

    def _satisfy(self, job: dict[str, Any]) -> None:
        try:
            status, values, work = _satisfied(job)
        except Exception as error:
            self._send("failed", str(error))
        else:
            self._send("done", status, values, 0.0, None, None, work)

    def _fail(self, job: dict[str, Any], reason: str) -> None:
        if job["manner"] == "central":  # the simplex method is the sturdier
            self._solve(job | {"manner": "duals"})
        else:
            self._send("failed", reason)

    def serve(self, requests: BinaryIO) -> None:
        job: dict[str, Any] = {}
        with contextlib.suppress(EOFError):
            while True:
                if (request := pickle.load(requests)) is not None:
                    job, self._bound = request, -math.inf
                    task = self._satisfy if job["solver"] == "cp-sat" else self._solve
                    threading.Thread(target=task, args=(job,), daemon=True).start()
                elif not job:
                    continue
                elif job["solver"] == "scip":
                    self._interrupter.interrupt()
                else:
                    self._send("done", "stopped", _last_saved(job), self._bound, None, None, 0)


if __name__ == "__main__":
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # solvers print
    _Worker(pipe).serve(sys.stdin.buffer)
    os._exit(0)
