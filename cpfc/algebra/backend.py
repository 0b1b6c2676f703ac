"""Sends programs to the solver's process, and stops it at a time limit or on Ctrl-C."""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cpfc.algebra.linear import Columns, Floats, Rows
from cpfc.errors import UndecidedError
from cpfc.progress import OutOfTimeError, counting

_MAX_HELPERS = 16
_GRACE = 2.0  # seconds that a solver may overrun its own time limit


@dataclass(frozen=True)
class Answer:
    """For a minimisation. The status is `optimal`, `infeasible`, `unbounded` (or infeasible) or `stopped`."""

    status: str
    values: Floats | None
    bound: float
    reduced: Floats | None = None  # the reduced costs of an LP
    duals: Floats | None = None  # and its duals
    work: float = 0  # iterations of the simplex method, or CP-SAT's own count


# `quick` is for a tight MILP, and `bare` for a small one, which SCIP solves by branching alone.
# `duals` is an LP for HiGHS, and `central` one whose duals are no vertex.
# `first` stops at the first solution, or after a fixed number of nodes.
Manner = Literal["usual", "quick", "bare", "duals", "central", "first"]


class Job(NamedTuple):
    """A minimisation. The gap is relative to the objective, or to `floor` if that is larger."""

    columns: Columns
    rows: Rows
    cost: Floats
    offset: float
    gap: float
    start: Floats | None = None
    floor: float = 1.0
    manner: Manner = "usual"


class WholeRow(NamedTuple):
    """`terms <= limit`, or an equation, wherever the binary `switch` is 1."""

    switch: int
    terms: Sequence[tuple[int, int]]  # columns with their coefficients
    limit: int
    is_equation: bool = False


def _array(values: list[float] | None) -> Floats | None:
    return None if values is None else np.array(values)


class Backend:
    """Start it early: the solver loads while the model is being built."""

    def __init__(self, solver: str, threads: int, seconds: float | None) -> None:
        self.solvers = ("scip", "highs") if solver == "scip" else ("highs", "scip")
        self.solver, self.asks_both, self._threads = self.solvers[0], solver == "both", threads
        self._deadline = None if seconds is None else time.monotonic() + seconds
        self.interrupted = self.strict = False  # strict tolerances are slower
        self._folder = tempfile.TemporaryDirectory(prefix="cpfc", ignore_cleanup_errors=True)
        self._log, self._spent = Path(self._folder.name, "errors"), False
        self._helpers: list[Backend] = []
        self._start()

    def _start(self) -> None:
        # Its own group keeps Ctrl-C from the solver: a session on POSIX, a process group on Windows.
        group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path if isinstance(path, str))
        with open(self._log, "wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**os.environ, "PYTHONPATH": paths},
                start_new_session=not group,
                creationflags=group,
            )
        self._messages: queue.Queue[tuple[Any, ...]] = queue.Queue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _stop(self) -> None:
        self._process.kill()
        self._listener.join()
        with suppress(OSError):
            self._process.__exit__(None, None, None)

    def __enter__(self) -> Backend:
        return self

    def __exit__(self, *_: object) -> None:
        for helper in self._helpers:
            helper.__exit__()
        self._stop()
        self._folder.cleanup()

    @property
    def seconds_left(self) -> float | None:
        return None if self._deadline is None else self._deadline - time.monotonic()

    @property
    def stopped(self) -> bool:
        return self.interrupted or self._spent or (self._deadline is not None and time.monotonic() >= self._deadline)

    def _listen(self) -> None:
        assert self._process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(self._process.stdout))
        self._messages.put(("ended",))

    def _last_words(self) -> str:
        """Of a process that has ended."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE)
        lines = self._log.read_bytes()[-4000:].decode(errors="replace").strip().splitlines()
        return f"its process ended with {lines[-1].strip() if lines else f'the code {self._process.returncode}'}"

    def _send(self, job: object) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the listener reports it
            self._process.stdin.write(pickle.dumps(job))
            self._process.stdin.flush()

    def each(self, jobs: Sequence[Job], what: str) -> list[Answer]:
        """Side by side, in a process for each thread. The answers do not depend on how many there are."""
        if self._threads == 1 or len(jobs) == 1:
            return [self.minimize(job) for job in counting(jobs, what)]
        while len(self._helpers) < min(self._threads, len(jobs), _MAX_HELPERS):
            self._helpers.append(Backend(self.solver, 1, self.seconds_left))
        idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for helper in self._helpers:
            helper.solver = self.solver
            idle.put(helper)

        def solve(job: Job) -> Answer:
            helper = idle.get()
            try:
                return helper.minimize(job)
            finally:
                idle.put(helper)

        with ThreadPoolExecutor(len(self._helpers)) as pool:
            try:
                return [answer.result() for answer in counting([pool.submit(solve, job) for job in jobs], what)]
            except BaseException:
                pool.shutdown(wait=False, cancel_futures=True)
                for helper in self._helpers:
                    helper._send(None)
                raise

    def minimize(self, task: Job, on_bound: Callable[[float], None] = lambda _: None) -> Answer:
        columns, rows, cost, offset, gap, start, floor, manner = task
        arrays = {"lower": columns.lower, "upper": columns.upper, "integer": columns.integer, "cost": cost}
        arrays |= {"row_lower": rows.lower, "row_upper": rows.upper, "rows": rows.forms.owners}
        arrays |= {"columns": rows.forms.columns, "coefficients": rows.forms.coefficients}
        solver = "highs" if manner in ("duals", "central") else "scip" if manner == "bare" else self.solver
        job = {"solver": solver, "manner": manner, "threads": self._threads, "gap": gap, "offset": offset}
        job |= {"start": None if start is None else start.tolist(), "floor": floor, "strict": self.strict}
        return self._answer(job | {name: array.tolist() for name, array in arrays.items()}, on_bound)

    def satisfy(self, tops: Sequence[int], rows: Sequence[WholeRow], work: float) -> Answer:
        """By CP-SAT. Each column is a whole number from 0 to its top."""
        return self._answer({"solver": "cp-sat", "upper": tops, "rows": list(map(tuple, rows)), "work": work})

    def _answer(self, job: dict[str, Any], on_bound: Callable[[float], None] = lambda _: None) -> Answer:
        if self.stopped:
            return Answer("stopped", None, -np.inf)
        (file := Path(self._folder.name, "solutions")).unlink(missing_ok=True)
        self._send(job | {"file": str(file), "seconds": self.seconds_left})
        while True:
            left = _GRACE if self._spent else self.seconds_left
            try:
                kind, *content = self._messages.get(timeout=None if left is None else min(max(left, 0) + _GRACE, 1e6))
                if kind == "bound":
                    with suppress(OutOfTimeError):  # the solver has the same limit, and its answer is on the way
                        on_bound(content[0])
            except (KeyboardInterrupt, queue.Empty) as stop:
                self.interrupted |= isinstance(stop, KeyboardInterrupt)
                if self._spent:
                    return Answer("stopped", None, -np.inf)
                self._spent = True
                self._send(None)
                continue
            if kind in ("failed", "ended"):
                reason = content[0] if content else self._last_words()
                self._stop()  # it may have crashed, and the other solver needs a process
                self._start()
                fix = "rescale the units, or tighten the bounds" if content else "check OR-Tools, and the free memory"
                raise UndecidedError(f"the solver failed: {reason[:300]}", fix=fix)
            if kind == "done":
                status, values, bound, reduced, duals, work = content
                return Answer(status, _array(values), bound, _array(reduced), _array(duals), work)
