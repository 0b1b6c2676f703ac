"""Verifying and auditing existing MIMs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from pathlib import PurePath
from typing import Any, Literal

from cpfc.api.mim import Mim
from cpfc.api.options import Numeric, Path, Printable, choice, numbers, width
from cpfc.api.spec import Spec
from cpfc.auditing.objective import plainly_agree, with_objectives
from cpfc.auditing.survey import Survey, survey
from cpfc.auditing.verdict import judge
from cpfc.compiler import SEARCHED, Compilation, compiled, size_of, within_proof_limit
from cpfc.errors import InputError, Note
from cpfc.files import write_text
from cpfc.formats.draft import Reading
from cpfc.formats.json_writer import dumps, model_data
from cpfc.formats.matching import read_model, with_roles
from cpfc.formats.mps_writer import MAXIMISING
from cpfc.formats.registry import WRITERS, format_of
from cpfc.language.cpf import Cpf
from cpfc.language.splitting import in_parts
from cpfc.logic.checks import check
from cpfc.logic.swallowing import accepted_bands
from cpfc.logic.theory import theory_of
from cpfc.proof.claims import Pairing
from cpfc.proof.tolerance import tolerance_notes
from cpfc.report import audit as audit_report
from cpfc.report.audit_page import audit_sections
from cpfc.report.document import as_html
from cpfc.report.layout import page
from cpfc.report.verification import Outcome


class Verification(Printable):
    """What `cpfc.verify` returns."""

    def __init__(self, name: str, outcome: Outcome, closed: bool, notes: list[Note]) -> None:
        self._name, self._outcome, self._closed, self._notes = name, outcome, closed, notes

    @property
    def verdict(self) -> str:
        """`equivalent`, `boundary`, `wrong` or `undecided`."""
        return self._outcome.judgement.verdict

    @property
    def ok(self) -> bool:
        return self.verdict == "equivalent" or (self.verdict == "boundary" and self._closed)

    @property
    def admits(self) -> dict[str, Fraction] | None:
        """A point that the spec forbids and the MIM allows."""
        return self._outcome.admits.point if self._outcome.admits else None

    @property
    def cuts(self) -> dict[str, Fraction] | None:
        """A point that the spec allows and the MIM forbids."""
        return self._outcome.cuts.point if self._outcome.cuts else None

    @property
    def remarks(self) -> list[str]:
        return self._outcome.remarks

    @property
    def warnings(self) -> list[str]:
        return [str(note) for note in self._notes]

    def render(self, format: str = "text") -> str:
        choice("format", format, ("text", "json"))
        if format == "json":
            return dumps(self._outcome.data() | {"warnings": self.warnings})
        return page([f"{self._name}: {self._outcome.headline}"], self._outcome.sections())

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"<Verification {self._name}: {self.verdict}>"


class Audit(Printable):
    """What `cpfc.audit` returns."""

    def __init__(
        self,
        name: str,
        reading: Reading,
        survey: Survey,
        verification: Verification | None,
        notes: list[Note],
        options: dict[str, Any],
    ) -> None:
        self._name, self._survey, self._notes, self._options = name, survey, notes, options
        self._spelled = dict(reading.spelled)
        self.verification = verification

    @property
    def redundant_rows(self) -> list[str]:
        """The rows of which each is implied by the rest."""
        return self._survey.rows(lambda findings: findings.redundant)

    @property
    def removable_rows(self) -> list[str]:
        """A largest set of rows that can go together."""
        return self._survey.rows(lambda findings: findings.removable)

    @property
    def infeasible(self) -> bool:
        """True if no point is feasible. A whole model can also be infeasible for reasons that span its blocks."""
        return self._survey.infeasible

    @property
    def blocks(self) -> list[dict[str, Any]]:
        """The findings for each shape of block, as in the JSON."""
        return list(json.loads(dumps(audit_report.survey_data(self._survey)))["blocks"])

    @property
    def sentence(self) -> Spec | None:
        """The spec that the MIM, or the most common block of a whole model, really encodes."""
        meaning = self._survey.shapes[0].findings.meaning if self._survey.shapes else None
        return Spec(meaning.sentence.cpf.source) if meaning else None

    @property
    def warnings(self) -> list[str]:
        return [str(note) for note in self._notes]

    def fix(self, path: Path) -> None:
        """Write the model with fewer rows and smaller M. It is proved to have the same feasible set."""
        format, model = format_of(path, WRITERS), self._survey.fixed.renamed(self._spelled)
        if format == "mim" and model.objective:
            self._notes.append(Note("objective", "a .mim file has none, so it is only kept as a comment"))
        if format == "mps" and model.objective and model.objective.maximize:
            self._notes.append(MAXIMISING)
        notes = [f"{self._name}, reduced and tightened; proved to have the same feasible set"]
        write_text(path, WRITERS[format](model, notes))

    @cached_property
    def _from_spec(self) -> Compilation | None:
        cpf = self.verification._outcome.judgement.pairing.theory.cpf if self.verification is not None else None
        return compiled(cpf, **self._options) if cpf and size_of(cpf) <= SEARCHED else None

    def render(self, format: str = "text") -> str:
        choice("format", format, ("text", "json", "html"))
        outcome = self.verification._outcome if self.verification is not None else None
        if format == "json":
            data = audit_report.survey_data(self._survey) | {"warnings": self.warnings}
            if outcome:
                data |= outcome.data() | {"compiled": self._from_spec and model_data(self._from_spec.model)}
            return dumps(data)
        head = [f"{self._name}: {audit_report.headline(self._survey)}"]
        sections = audit_report.survey_sections(self._survey, suggest=outcome is None)
        if outcome:
            head.append(f"against the spec it is {outcome.headline}")
            compiled_lines = audit_report.form_lines(self._from_spec)
            sections = [*outcome.sections(), *sections, ("From the spec, cpfc compile gives", compiled_lines)]
        if format == "html":
            return as_html(f"Audit of {self._name}", head, audit_sections(self._survey, outcome, sections))
        return page(head, sections)

    def __repr__(self) -> str:
        return f"<Audit {self._name}: {audit_report.headline(self._survey)}>"


def _read(
    mim: Path | Mim, spec: Spec | None, names: Mapping[str, str] | None, params: Mapping[str, Numeric] | None
) -> tuple[str, Cpf | None, Reading]:
    overrides = numbers(params)
    if spec is not None and not isinstance(spec, Spec):
        raise InputError("the spec must be a Spec", fix="get one from cpfc.load or cpfc.parse")
    cpf = spec._with(overrides)._pinned if spec else None
    if not isinstance(mim, Mim):
        return PurePath(mim).name, cpf, read_model(mim, cpf, names or {}, overrides)
    model = mim._model.renamed(names or {})
    if cpf:
        Pairing(theory_of(cpf), model)  # names a variable that is missing
    return "the MIM", cpf, Reading(with_roles(model, cpf) if cpf else model)


def _verify(name: str, cpf: Cpf, reading: Reading, boundary: str, epsilon: Numeric | None) -> Verification:
    split, names = in_parts(within_proof_limit(cpf, "a proof row by row")), reading.model.by_name
    is_large = size_of(cpf) > SEARCHED or any(name in names for name in split.terms.keys() - cpf.terms.keys())
    cpf = split if is_large else cpf
    theory, size = theory_of(cpf, names if is_large else ()), width(boundary, epsilon)
    check(theory)
    judgement, notes = judge(theory, reading.model, accepted_bands(theory, size)), list(reading.notes)
    if judgement.verdict in ("equivalent", "boundary") and not plainly_agree(judgement.pairing):
        cpf, model = with_objectives(cpf, reading.model)
        both = judge(theory := theory_of(cpf), model, accepted_bands(theory, size))
        if both.verdict != judgement.verdict:
            judgement = both
            notes.append(Note("objective", "the rows are right, but the objective is not proved to be the spec's"))
    return Verification(name, Outcome.of(judgement), boundary == "closed", [*notes, *tolerance_notes(reading.model)])


def verify(
    spec: Spec,
    mim: Path | Mim,
    *,
    map: Mapping[str, str] | None = None,
    params: Mapping[str, Numeric] | None = None,
    boundary: Literal["gap", "closed"] = "gap",
    epsilon: Numeric | None = None,
) -> Verification:
    """Prove a `.mim`, LP, MPS or JSON file equivalent to the spec, or find a counterexample.

    `map` takes the MIM's names to the spec's. `params` overrides parameters of either.
    """
    name, cpf, reading = _read(mim, spec, map, params)
    if cpf is None:
        raise InputError("a spec is needed", fix="get one from cpfc.load or cpfc.parse")
    return _verify(name, cpf, reading, boundary, epsilon)


def audit(
    mim: Path | Mim,
    spec: Spec | None = None,
    *,
    map: Mapping[str, str] | None = None,
    params: Mapping[str, Numeric] | None = None,
    boundary: Literal["gap", "closed"] = "gap",
    epsilon: Numeric | None = None,
) -> Audit:
    """Find what a MIM or a whole model encodes, and what can go. With a spec, verify it too."""
    options = {"boundary": boundary, "epsilon": width(boundary, epsilon)}
    name, cpf, reading = _read(mim, spec, map, params)
    verification = _verify(name, cpf, reading, boundary, epsilon) if cpf else None
    judgement = verification._outcome.judgement if verification is not None else None
    notes = [*reading.notes, *tolerance_notes(reading.model)]
    return Audit(name, reading, survey(reading.model, judgement), verification, notes, options)
