"""What compiling, simulating and solving a whole model return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cpfc.algebra.display import show_constraints, show_domain
from cpfc.algebra.model import Model
from cpfc.api.mim import Mim
from cpfc.api.options import Path, Printable, choice, within_floats
from cpfc.errors import FindingError, InputError, Note
from cpfc.files import write_text
from cpfc.formats.json_writer import FORMAT, dumps, model_data, number
from cpfc.formats.lp_writer import write_lp
from cpfc.formats.mim_writer import write_mim
from cpfc.formats.mps_writer import write_mps
from cpfc.formats.registry import format_of
from cpfc.horizon import solving
from cpfc.horizon.backend import Backend
from cpfc.horizon.export import model_of, sheet_of
from cpfc.horizon.program import Program, program_of
from cpfc.horizon.replay import Replay
from cpfc.horizon.system import System
from cpfc.horizon.values import Number
from cpfc.memory import collector_paused
from cpfc.report import horizon as report
from cpfc.report.latex import write_latex
from cpfc.report.layout import page

VALUE_FORMATS = ("text", "csv", "json")


class WholeMim(Mim):
    """The rows of a whole model. Each distinct rule in it has been proved."""

    def __init__(self, program: Program) -> None:
        self._program = program

    @cached_property
    def _model(self) -> Model:
        return model_of(self._program)

    @property
    def verdict(self) -> str:
        return "boundary" if report.has_second_values(self._program) else "equivalent"

    @property
    def epsilon(self) -> Fraction | None:
        return Fraction(repr(self._program.epsilon)) or None

    @property
    def warnings(self) -> list[str]:
        return scale_warnings(self._program)

    @property
    def summary(self) -> str:
        return "\n".join(report.program_summary(self._program))

    @within_floats()
    @collector_paused()
    def render(self, format: str = "text") -> str:
        choice("format for a whole model", format, ("text", "json", "lp", "mps", "mim", "latex"))
        notes = report.program_summary(self._program)
        if format in ("lp", "mps"):
            return (write_lp if format == "lp" else write_mps)(sheet_of(self._program, notes))
        if format == "json":
            return dumps(
                {"format": FORMAT, "verdict": self.verdict, "epsilon": number(self.epsilon), **model_data(self._model)}
            )
        if format == "latex":
            model = self._model
            rows, domains = (
                show_constraints(model.constraints, model.variables),
                {v.name: show_domain(v) for v in model.variables},
            )
            return write_latex({}, [], rows, domains, notes)
        return report.program_text(self._program) if format == "text" else write_mim(self._model, notes)

    def explain(self, format: str = "text") -> str:
        raise InputError(
            "a whole model has no single derivation", fix="put a rule in a spec of its own, and explain that"
        )

    def write_certificate(self, path: Path) -> None:
        raise InputError("a whole model has no certificate", fix="put a rule in a spec of its own, and certify that")


def scale_warnings(program: Program) -> list[str]:
    forms = program.rows.forms
    largest = np.abs(forms.coefficients[program.columns.integer[forms.columns]]).max(initial=0.0)
    message = f"solver tolerances can break the row with M = {largest:g} by {largest / 1e5:.2g}; tighten the bounds"
    return [str(Note("tolerance", message))] if largest >= 1e5 else []


class _Values(Printable):
    def __init__(self, system: System, replay: Replay | None) -> None:
        self._system, self._replay = system, replay

    @cached_property
    def values(self) -> dict[str, Fraction]:
        """Every variable by its full name, such as `x[3]`."""
        found = self._replay.values if self._replay else []
        return {name: Fraction(value) for name, value in zip(self._system.names(), found, strict=False)}

    @property
    def objective(self) -> Fraction | None:
        return Fraction(self._replay.objective) if self._replay else None

    def __getitem__(self, name: str) -> Any:
        """An array as NumPy floats, counted from the start of its ranges, or one variable as a float."""
        for array in self._system.arrays if self._replay else ():
            if array.name == name and array.ranges and self._replay:
                own = self._replay.values[array.columns.start : array.columns.stop]
                return np.array(list(map(float, own))).reshape([len(span) for span in array.ranges])
        return float(self.values[name.replace(" ", "")])

    def write(self, path: Path, format: str | None = None) -> None:
        write_text(path, self.render(format or format_of(path, VALUE_FORMATS)))

    def _render(self, format: str, head: str, sections: list[tuple[str, list[str]]], data: dict[str, Any]) -> str:
        choice("format", format, VALUE_FORMATS)
        system, replay = self._system, self._replay
        if format == "json":
            values = {name: float(value) for name, value in self.values.items()}
            return dumps({**data, "objective": float(replay.objective) if replay else None, "values": values})
        if format == "csv":
            return report.values_table(system, replay.values) if replay else ""
        return page([head], [*sections, ("Values", report.value_lines(system, replay.values) if replay else [])])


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

    def __init__(self, system: System, outcome: solving.Outcome, notes: Sequence[str] = ()) -> None:
        super().__init__(system, outcome.best)
        self._outcome = outcome
        self.status, self.bound, self.gap = outcome.status, outcome.bound, outcome.gap
        self.strategy, self.warnings = outcome.strategy, list(notes)

    @within_floats()
    def render(self, format: str = "text") -> str:
        steps = list(self._outcome.steps)
        data: dict[str, Any] = {"status": self.status, "objective": None, "bound": self.bound, "gap": self.gap}
        data |= {"strategy": self.strategy}
        return self._render(format, report.outcome_line(self._outcome), [("Strategy", steps)], {**data, "steps": steps})

    def __repr__(self) -> str:
        return f"<Solution {report.outcome_line(self._outcome)}>"


def pinned(system: System, given: Mapping[int, Number]) -> System:
    lower, upper = list(system.lower), list(system.upper)
    for column, value in given.items():
        lower[column] = upper[column] = value
    return replace(system, lower=lower, upper=upper)


def solved(
    system: System,
    backend: Backend,
    starts: Sequence[Mapping[int, Number]],
    closed: bool,
    epsilon: float | None,
    gap: float,
    strategy: solving.Strategy,
) -> Solution:
    try:
        program = program_of(system, closed, epsilon)
    except FindingError as error:
        if error.kind != "infeasible":
            raise
        return Solution(system, solving.Outcome("infeasible", None, None, None, "bound propagation", (error.cause,)))
    notes = [str(Note("jump", line)) for line in report.caveats(program)] + scale_warnings(program)
    if not system.objective.terms:
        notes.append(
            str(Note("objective", "no variable is in the objective (an empty range?), so any solution is optimal"))
        )
    return Solution(system, solving.solve(program, backend, gap, strategy, starts), notes)
