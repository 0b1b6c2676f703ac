"""A proved MIM."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import asdict
from fractions import Fraction
from functools import cached_property
from pathlib import PurePath
from typing import Any

from cpfc.algebra.display import show_constraints, show_domain
from cpfc.algebra.model import Constraint, Model, Variable
from cpfc.api.options import Path, Printable, choice
from cpfc.compiler import Compilation, compiled
from cpfc.errors import InputError, Note, Place, UndecidedError
from cpfc.files import write_text
from cpfc.formats.certificate import write_certificate
from cpfc.formats.json_writer import dumps
from cpfc.formats.mps_writer import MAXIMISING
from cpfc.formats.registry import WRITERS, format_of
from cpfc.language.cpf import Cpf
from cpfc.proof.checker import Certificate
from cpfc.report.cases import CaseText, all_cases, explained
from cpfc.report.compilation import caveats, compilation_data, compilation_text, headline
from cpfc.report.document import Listing, Section, as_html, as_text
from cpfc.report.explanation import explanation
from cpfc.report.figures import figures
from cpfc.report.latex import function_cases, side_conditions, write_latex
from cpfc.report.symbolic import SymbolicText, symbolic_mim, symbolic_text
from cpfc.symbolic.generalise import generalise

FORMATS = ("text", *WRITERS, "latex")


class Mim(Printable):
    """What `Spec.compile` returns. It only exists once its proof has passed."""

    epsilon: Fraction | None  # the width of the widest band that is given up, or None if the MIM is exact
    _cpf: Cpf
    _format_notes: tuple[Note, ...] = ()

    @property
    @abstractmethod
    def verdict(self) -> str:
        """`equivalent`; `boundary` if both values are allowed on a threshold; `undecided` if a default band may hold a
        whole branch. For a large model with jumps, asking for it starts a search.
        """

    @property
    @abstractmethod
    def _model(self) -> Model: ...

    @abstractmethod
    def _certificate(self) -> Certificate: ...

    @abstractmethod
    def _explanation(self, format: str) -> list[Section]: ...

    @abstractmethod
    def _notes(self) -> list[Note]: ...

    @abstractmethod
    def _render(self, format: str) -> str: ...

    @property
    def warnings(self) -> list[str]:
        """They include those on a format once it has been rendered. Asking for `verdict` settles those on bands."""
        return list(map(str, [*self._notes(), *self._format_notes]))

    def render(self, format: str = "text") -> str:
        choice("format", format, FORMATS)
        if format == "mps" and self._cpf.objective and self._cpf.objective.maximize:
            self._format_notes = (MAXIMISING,)
        return self._render(format)

    @property
    @abstractmethod
    def summary(self) -> str:
        """The verdict and the sizes, the bands or thresholds, then the range of a symbolic form."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Each has `name`, `role`, `type`, `lower`, `upper` and `meaning`."""
        return self._model.variables

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """Each has `name`, `terms`, `sense`, `rhs`, `source` and, for an indicator constraint, `when`."""
        return self._model.constraints

    def explain(self, format: str = "text") -> str:
        """The derivation in the paper's seven steps, as `text` or as one self-contained `html` page."""
        choice("format", format, ("text", "html"))
        source, head = self._cpf.source, self.summary.split("\n")[:1]
        sections = [("The spec", [Listing(source.text.strip("\n").split("\n"))]), *self._explanation(format)]
        title = f"Derivation of {PurePath(source.file).name}"
        return as_text(head, sections) if format == "text" else as_html(title, head, sections)

    def write(self, path: Path, format: str | None = None) -> None:
        """Write the MIM, in the format that the file's extension names unless one is given."""
        write_text(path, self.render(format or format_of(path, FORMATS)))

    def write_certificate(self, path: Path) -> None:
        """Write the spec, the MIM and the proof, for `cpfc.check_certificate`. An undecided MIM has none."""
        certificate = self._certificate()
        if self.verdict == "undecided":
            cause = "a whole branch may lie within a default band, so no certificate was written"
            raise UndecidedError(cause, Place(self._cpf.source.file), "choose the width yourself, with --epsilon")
        write_text(path, write_certificate(certificate))

    def __repr__(self) -> str:
        return f"<Mim {self.summary.splitlines()[0]}>"


class SearchedMim(Mim):
    def __init__(self, compilation: Compilation, symbolic: bool, options: dict[str, Any]) -> None:
        self._compilation, self._keeps_symbols, self._options = compilation, symbolic, options
        self.epsilon, self._cpf = compilation.epsilon, compilation.theory.cpf

    @property
    def verdict(self) -> str:
        return self._compilation.verdict

    @cached_property
    def _cases(self) -> list[CaseText]:
        return all_cases(self._compilation)

    @cached_property
    def _model(self) -> Model:
        return explained(self._compilation.model, self._cases)

    def _notes(self) -> list[Note]:
        return [note for note in self._compilation.notes if note.warning]

    @property
    def summary(self) -> str:
        claim = self._symbolic.claim if self._symbolic else []
        return "\n".join([headline(self._compilation), *caveats(self._compilation), *claim])

    @cached_property
    def _symbolic(self) -> SymbolicText | None:
        compilation = self._compilation
        return symbolic_text(generalise(compilation), compilation, self._model) if self._keeps_symbols else None

    def _render(self, format: str) -> str:
        compilation, model, symbolic = self._compilation, self._model, self._symbolic
        notes, cpf = [headline(compilation), *caveats(compilation)], compilation.theory.cpf
        if format == "text":
            return compilation_text(compilation, model, self._cases, symbolic)
        if format == "json":
            data = compilation_data(compilation, model, self._cases)
            return dumps(data | {"symbolic": asdict(symbolic)} if symbolic else data)
        if format == "latex":
            rows = symbolic.rows if symbolic else show_constraints(model.constraints, model.variables)
            domains = symbolic.domains if symbolic else {v.name: show_domain(v) for v in model.variables}
            cases = function_cases(compilation.theory, as_written=symbolic is not None)
            claim = symbolic.claim if symbolic and cpf.parameters else ()
            return write_latex(cases, side_conditions(cpf), rows, domains, notes, claim)
        if symbolic and format != "mim":
            raise InputError(f"the {format} format cannot hold symbols", fix="use text, mim, latex or json")
        return symbolic_mim(symbolic, model, notes) if symbolic else WRITERS[format](model, notes)

    def _explanation(self, format: str) -> list[Section]:
        ways = {"FMB": {"method": "fmb"}, "BMB": {"method": "bmb"}, "Tight": {"goal": "tight"}}
        rivals = {name: compiled(self._cpf, **way, **self._options) for name, way in ways.items()}
        sections = explanation(self._compilation, self._model, self._cases, rivals, self._symbolic)
        if format == "html":
            plots = figures(self._compilation.theory, self._model)
            sections.insert(0, ("The function, and the LP relaxation around it", [plots]))
        return sections

    def _certificate(self) -> Certificate:
        return self._compilation.proof
