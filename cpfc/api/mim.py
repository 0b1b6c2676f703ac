"""A proved MIM."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property

from cpfc.algebra.model import Constraint, Model, Variable
from cpfc.api.options import Path, Printable, choice
from cpfc.compiler import Compilation
from cpfc.files import write_text
from cpfc.formats.certificate import Certificate, write_certificate
from cpfc.formats.json_writer import dumps
from cpfc.formats.registry import WRITERS, format_of
from cpfc.proof.claims import Pairing
from cpfc.report.cases import CaseText, all_cases, explained
from cpfc.report.compilation import caveats, compilation_data, compilation_text, headline

FORMATS = ("text", *WRITERS)


class Mim(Printable):
    """What `Spec.compile` returns. It only exists once its proof has passed."""

    def __init__(self, compilation: Compilation) -> None:
        self._compilation = compilation

    @cached_property
    def _cases(self) -> list[CaseText]:
        return all_cases(self._compilation)

    @cached_property
    def _model(self) -> Model:
        return explained(self._compilation.model, self._cases)

    @property
    def verdict(self) -> str:
        """`equivalent`, or `boundary` if both values are allowed on a threshold."""
        return self._compilation.verdict

    @property
    def epsilon(self) -> Fraction | None:
        """The width of the widest band that is given up, or None if the MIM is exact."""
        return self._compilation.epsilon

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Each has `name`, `role`, `type`, `lower`, `upper` and `meaning`."""
        return self._model.variables

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """Each has `name`, `terms`, `sense`, `rhs`, `source` and, for an indicator constraint, `when`."""
        return self._model.constraints

    @property
    def warnings(self) -> list[str]:
        return [str(note) for note in self._compilation.notes if note.warning]

    @property
    def summary(self) -> str:
        """The verdict and the sizes, then a line for each band or threshold."""
        return "\n".join([headline(self._compilation), *caveats(self._compilation)])

    def render(self, format: str = "text") -> str:
        choice("format", format, FORMATS)
        if format == "text":
            return compilation_text(self._compilation, self._model, self._cases)
        if format == "json":
            return dumps(compilation_data(self._compilation, self._model, self._cases))
        return WRITERS[format](self._model, self.summary.split("\n"))

    def write(self, path: Path, format: str | None = None) -> None:
        """Write the MIM, in the format that the file's extension names unless one is given."""
        write_text(path, self.render(format or format_of(path, FORMATS)))

    def write_certificate(self, path: Path) -> None:
        """Write the spec, the MIM and the proof, for `cpfc.check_certificate`."""
        c = self._compilation
        proved = Certificate(Pairing(c.theory, c.model), bool(c.thresholds), c.bands, c.admits_nothing, c.cuts_nothing)
        write_text(path, write_certificate(proved))

    def __repr__(self) -> str:
        return f"<Mim {self.summary.splitlines()[0]}>"
