"""A forward search that drops nothing, in exact numbers. It needs no solver, and gives up as soon as it is hopeless."""

from __future__ import annotations

from cpfc.errors import UndecidedError
from cpfc.language.vectors import UnsoundError
from cpfc.progress import progress
from cpfc.solving.forward import ExactSweep, Sweep
from cpfc.solving.solver import Solver, Status

NAME = "forward search, exhaustive"
_WORK = 60_000_000  # states times the numbers in each, over all stages
_STATES = 400_000
_SLOW = 12  # times as long, once numbers outgrow 64 bits
_BITS = 16  # that add as much again as a small number takes


class _TooManyError(Exception):
    pass


def exhaustive(solver: Solver) -> Status | None:
    if not (solver.stages and solver.choices):
        return None
    count, width, spent, most = len(solver.choices), solver.stages.width + 4, 0, 0

    def keep_all(sweep: Sweep, number: int) -> None:
        nonlocal spent, most
        bits = max(own.size for own in (sweep.cost, *sweep.live.values())).bit_length()
        work = sweep.count * width * (_SLOW + bits // _BITS if bits > 62 else 1)
        spent, most = spent + work, max(most, sweep.count)
        options = max(map(len, (solver.choices or [])[number : number + 1]), default=0)
        # States seldom get fewer, so what the rest will cost is at least this.
        if spent + work * (count - number) * options > _WORK or sweep.count * options > 2 * _STATES:
            raise _TooManyError

    progress(NAME)
    try:
        inputs = ExactSweep(solver.cpf, solver.stages, solver.choices).best(keep_all)
    except (UnsoundError, UndecidedError, _TooManyError):
        return None
    solver.strategy = NAME
    if inputs is None:
        solver.steps.append(f"{NAME}: no inputs meet the requirements")
        return None if solver.best else "infeasible"
    if solver.offer(inputs) < float("inf"):
        solver.bound = solver.value
        solver.note(f"{NAME}, with up to {most:,} states in {count:,} stages")
    return None
