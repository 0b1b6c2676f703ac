"""A MIM whose rows were stamped out."""

from __future__ import annotations

from functools import cached_property
from pathlib import PurePath

from cpfc.algebra.display import show_constraints, show_domain
from cpfc.algebra.model import Model
from cpfc.api.mim import Mim
from cpfc.compiler import certified, within_proof_limit
from cpfc.errors import Note
from cpfc.formats.json_writer import dumps
from cpfc.formats.lp_writer import write_lp
from cpfc.formats.mim_writer import write_mim
from cpfc.formats.mps_writer import write_mps
from cpfc.formats.portable import Sheet, portable
from cpfc.logic.bands import bands_of
from cpfc.logic.theory import theory_of
from cpfc.memory import collector_paused
from cpfc.proof.checker import Certificate
from cpfc.report import stamps as report
from cpfc.report.compilation import sizes
from cpfc.report.document import Section
from cpfc.report.latex import write_latex
from cpfc.report.layout import counted
from cpfc.stamping.export import model_of, sheet_of
from cpfc.stamping.program import Program, settled
from cpfc.stamping.tightening import Tightened


class StampedMim(Mim):
    def __init__(self, program: Program) -> None:
        self._program, self._cpf, self.epsilon = program, program.cpf, program.epsilon

    @property
    def verdict(self) -> str:
        return report.verdict(self._settled())

    def _settled(self) -> Program:
        self._program = settled(self._program)
        return self._program

    @cached_property
    def _model(self) -> Model:
        return model_of(self._program)

    def _notes(self) -> list[Note]:
        return report.program_notes(self._program)

    @property
    def summary(self) -> str:
        return "\n".join(self._summary())

    def _summary(self) -> list[str]:
        return report.summary(self._program)

    def _sheet(self, notes: list[str]) -> Sheet:
        return sheet_of(self._program, notes)

    @collector_paused()
    def _render(self, format: str) -> str:
        program, notes = self._program, self._summary()
        if format in ("lp", "mps"):
            return (write_lp if format == "lp" else write_mps)(self._sheet(notes))
        if format == "text":
            return report.program_text(program, notes)
        model = self._model
        if format == "latex":
            domains = {variable.name: show_domain(variable) for variable in model.variables}
            return write_latex({}, [], show_constraints(model.constraints, model.variables), domains, notes)
        return dumps(report.program_data(self._settled(), model)) if format == "json" else write_mim(model, notes)

    def _explanation(self, format: str) -> list[Section]:
        return report.program_explanation(self._program, self._model)

    def _certificate(self) -> Certificate:
        program, theory = self._program, theory_of(within_proof_limit(self._cpf, "a certificate"), self._program.terms)
        edges = {} if program.closed else program.edges
        bands = [band.widened(edges[band.key].epsilon) for band in bands_of(theory) if band.key in edges]
        return certified(theory, self._model, bands, program.closed and bool(program.edges))


class HullMim(StampedMim):
    """With a joint hull in each stage."""

    def __init__(self, program: Program, tight: Tightened) -> None:
        super().__init__(program)
        self._tight = tight

    @cached_property
    def _model(self) -> Model:
        return self._tight.model

    def _summary(self) -> list[str]:
        name, hulls = PurePath(self._cpf.source.file).name, counted(self._tight.hulls, "joint hull")
        return [f"{name}: proved, with {hulls}; {sizes(self._model)}", *report.caveats(self._program)]

    def _sheet(self, notes: list[str]) -> Sheet:
        return portable(self._model, notes)

    def _explanation(self, format: str) -> list[Section]:
        text = (
            "In each stage, the rules that share variables become one choice among cases. Each case has a weight and a "
            "share of every variable, the convex costs included. For every 0-1 combination, the new rows are proved to "
            "allow just what the old ones did."
        )
        return [*report.program_explanation(self._program, model_of(self._program)), ("Joint hulls", [text])]
