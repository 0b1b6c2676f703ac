"""The solver's process."""

import subprocess

import pytest

import cpfc
from cpfc.algebra import worker
from cpfc.algebra.backend import Backend

SMALL = "input x: real in [0, 9]\nmaximize abs(x - 2)"


def test_it_has_the_caller_s_path_and_reports_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "ortools.py").write_text("raise ImportError('this copy is broken')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("cpfc.solving.solver.second_opinion", lambda _: None)
    with pytest.raises(cpfc.UndecidedError, match="ImportError: this copy is broken"):
        cpfc.parse(SMALL).solve()


def test_on_windows_it_gets_a_process_group(monkeypatch):
    calls, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: calls.append(k) or start(*a, **k | {"creationflags": 0}))
    assert cpfc.parse(SMALL).solve().objective == 7
    assert calls[0]["creationflags"] == 0x200


def test_stopping_the_second_solver_keeps_the_first_one_s_bound(monkeypatch):
    minimize, asked = Backend.minimize, []

    def interrupted(backend, *job):
        asked.append(backend.solver)
        backend.interrupted |= backend.solver == "scip"
        return minimize(backend, *job)

    monkeypatch.setattr(Backend, "minimize", interrupted)
    solution = cpfc.parse(SMALL).solve(solver="both", strategy="full")
    assert (solution.objective, solution.bound, asked[-1]) == (7, pytest.approx(7), "scip")


def test_scip_gets_one_thread_so_that_it_can_be_stopped():
    job = {"gap": 0, "floor": 1, "seconds": None, "threads": 2, "strict": False, "file": "", "solver": "scip"}
    job["manner"] = "usual"
    assert not worker._parameters(job).HasField("threads")
    assert worker._parameters(job | {"solver": "highs"}).highs.int_options["threads"] == 2
