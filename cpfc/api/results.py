"""What simulating and solving return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cpfc.algebra.affine import Number, fraction
from cpfc.algebra.backend import Backend
from cpfc.api.options import Path, Printable, choice, within_floats
from cpfc.errors import FindingError, Note
from cpfc.files import write_text
from cpfc.formats.json_writer import dumps
from cpfc.formats.registry import format_of
from cpfc.formats.tables import write_table
from cpfc.language.cpf import Cpf
from cpfc.report import values as report
from cpfc.report.layout import page
from cpfc.report.stamps import caveats, program_notes
from cpfc.solving.outcome import Outcome
from cpfc.solving.replay import Replay
from cpfc.solving.rounds import Rounds
from cpfc.solving.solver import Strategy

VALUE_FORMATS = ("text", "csv", "json")


class _Values(Printable):
    def __init__(self, cpf: Cpf, replay: Replay | None) -> None:
        self._cpf, self._replay = cpf, replay

    @cached_property
    def values(self) -> dict[str, Fraction]:
        """Every variable by its full name, such as `x[3]`."""
        return {name: fraction(self._replay.values[name]) for name in self._cpf.variables} if self._replay else {}

    @property
    def objective(self) -> Fraction | None:
        return Fraction(self._replay.objective) if self._replay else None

    def __getitem__(self, name: str) -> Any:
        """An array as NumPy floats, counted from the start of its ranges, or one variable as a float."""
        if (array := self._cpf.arrays.get(name)) and array.dimensions and self._replay:
            return np.array([float(self._replay.values[n]) for n in array.names]).reshape(list(map(len, array.ranges)))
        return float(self.values[name.replace(" ", "")])

    def write(self, path: Path, format: str | None = None) -> None:
        write_text(path, self.render(format or format_of(path, VALUE_FORMATS)))

    def _render(self, format: str, head: str, sections: list[tuple[str, list[str]]], data: dict[str, Any]) -> str:
        choice("format", format, VALUE_FORMATS)
        cpf, replay = self._cpf, self._replay
        if format == "json":
            values = {name: float(value) for name, value in self.values.items()}
            return dumps({**data, "objective": float(replay.objective) if replay else None, "values": values})
        if format == "csv":
            return write_table(report.series(cpf, replay.values)) if replay else ""
        return page([head], [*sections, ("Values", report.value_lines(cpf, replay.values) if replay else [])])


class Simulation(_Values):
    """What `Spec.simulate` returns."""

    @property
    def broken(self) -> list[str]:
        """The requirements and declared bounds that these inputs break."""
        found = self._replay.broken if self._replay else []
        return [f"{place.file}:{place.line}: {place.text.strip()}: {message}" for place, message in found]

    @within_floats()
    def render(self, format: str = "text") -> str:
        head = f"objective {float(self.objective or 0):.10g}, {len(self.broken) or 'no'} broken requirements"
        return self._render(format, head, [("Broken", self.broken[:40])], {"broken": self.broken})

    def __repr__(self) -> str:
        return f"<Simulation objective {float(self.objective or 0):g}, {len(self.broken)} broken>"


class Solution(_Values):
    """What `Spec.solve` returns. Its values have been replayed through the true rules."""

    def __init__(self, cpf: Cpf, outcome: Outcome, notes: Sequence[str] = ()) -> None:
        super().__init__(cpf, outcome.best)
        self._outcome = outcome
        self.status, self.bound, self.gap = outcome.status, outcome.bound, outcome.gap
        self.strategy, self.warnings = outcome.strategy, list(notes)

    @within_floats()
    def render(self, format: str = "text") -> str:
        steps = list(self._outcome.steps)
        data: dict[str, Any] = {"status": self.status, "objective": None, "bound": self.bound, "gap": self.gap}
        data |= {"strategy": self.strategy}
        sections = [("Strategy", steps), ("What to try", report.ADVICE.get(self.status, []))]
        return self._render(format, report.outcome_line(self._outcome), sections, {**data, "steps": steps})

    def __repr__(self) -> str:
        return f"<Solution {report.outcome_line(self._outcome)}>"


def out_of_time(cpf: Cpf) -> Solution:
    return Solution(
        cpf, Outcome("unknown", None, None, None, "none", ("the time was up while the model was being built",))
    )


def solved(
    cpf: Cpf,
    backend: Backend,
    starts: Sequence[Mapping[str, Number]],
    closed: bool,
    epsilon: Fraction | None,
    gap: float,
    strategy: Strategy,
) -> Solution:
    try:
        solver, outcome = Rounds(cpf, backend, gap, strategy, closed, epsilon).solve(starts)
    except FindingError as error:
        if error.kind != "infeasible":
            raise
        return Solution(cpf, Outcome("infeasible", None, None, None, "bound propagation", (error.cause,)))
    notes = program_notes(solver.program) if solver.is_built else []
    if solver.is_built and solver.program.closed == closed:
        notes = [*(Note("jump", line) for line in caveats(solver.program)), *notes]
    if cpf.objective and not cpf.objective.form.terms:
        notes.append(Note("objective", "no variable is in the objective (an empty range?), so any solution is optimal"))
    return Solution(cpf, outcome, list(map(str, notes)))
