"""Verifying existing MIMs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from fractions import Fraction
from pathlib import PurePath
from typing import Any, Literal

from cpfc.api.mim import Mim
from cpfc.api.options import Numeric, Printable, choice, numbers, width
from cpfc.api.spec import Spec
from cpfc.auditing.carrying import judge_totals
from cpfc.auditing.objective import judge_objectives, plainly_agree
from cpfc.compiler import SEARCHED, size_of, within_proof_limit
from cpfc.errors import InputError, Note
from cpfc.formats.draft import Reading
from cpfc.formats.json_writer import dumps
from cpfc.formats.matching import matched, read_model, with_roles
from cpfc.language.cpf import Cpf
from cpfc.language.splitting import in_parts
from cpfc.logic.checks import check
from cpfc.logic.crowding import crowded_bands
from cpfc.logic.narrowing import Allowance
from cpfc.logic.theory import theory_of
from cpfc.proof.claims import Pairing
from cpfc.proof.tolerance import tolerance_notes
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


def read(
    mim: Any, spec: Spec | None, names: Mapping[str, str] | None, params: Mapping[str, Numeric] | None
) -> tuple[str, Cpf | None, Reading]:
    overrides = numbers(params)
    if spec is not None and not isinstance(spec, Spec):
        raise InputError("the spec must be a Spec", fix="get one from cpfc.load or cpfc.parse")
    cpf = spec._with(overrides)._pinned if spec else None
    if isinstance(mim, str | os.PathLike):
        return PurePath(mim).name, cpf, read_model(mim, cpf, names or {}, overrides)
    if not isinstance(mim, Mim):
        from cpfc.adapters.listing import reading_of

        return "the model", cpf, matched(lambda _: reading_of(mim), "live", None, cpf, names or {}, overrides)
    model = mim._model.renamed(names or {})
    if cpf:
        Pairing(theory_of(cpf), model)  # names a variable that is missing
    return "the MIM", cpf, Reading(with_roles(model, cpf) if cpf else model)


def verified(name: str, cpf: Cpf, reading: Reading, boundary: str, epsilon: Numeric | None) -> Verification:
    split, names = in_parts(within_proof_limit(cpf, "a proof row by row")), reading.model.by_name
    # A small spec is stamped too where its search fails. Its MIM then has terms that a search would write out.
    plain = None if size_of(cpf) > SEARCHED else theory_of(cpf)
    is_searched = plain and plain.variables.keys() >= split.terms.keys() & names
    theory, size = plain if plain and is_searched else theory_of(cpf := split, names), width(boundary, epsilon)
    check(theory)
    closed, allowance = boundary == "closed", Allowance(theory, size)
    judgement, notes = judge_totals(theory, reading.model, allowance, closed), list(reading.notes)
    rows = judgement
    if rows.verdict in ("equivalent", "boundary") and not plainly_agree(rows.pairing):
        judgement = judge_objectives(rows, allowance, closed)  # the objective can need bands of its own
        if judgement.verdict != rows.verdict:
            notes.append(Note("objective", "the rows are right, but the objective is not proved to be the spec's"))
    if cpf.objective and not reading.model.objective and not name.lower().endswith(".mim"):
        notes.append(Note("objective", "the spec has one and the MIM has none, so only the rows are compared"))
    outcome = Outcome.of(judgement, theory)
    if judgement.verdict == "wrong" and judgement is not rows:
        outcome = outcome.blaming_the_objective(reading.model)
    notes += crowded_bands(theory.cpf, {band.key: band.epsilon for band in outcome.diagnosis.used})
    return Verification(name, outcome, closed, [*notes, *tolerance_notes(reading.model)])


def verify(
    spec: Spec,
    mim: Any,
    *,
    map: Mapping[str, str] | None = None,
    params: Mapping[str, Numeric] | None = None,
    boundary: Literal["gap", "closed"] = "gap",
    epsilon: Numeric | None = None,
) -> Verification:
    """Prove a `.mim`, LP, MPS or JSON file, or a library's model, equivalent to the spec, or find a counterexample.

    `map` takes the MIM's names to the spec's. `params` overrides parameters of either.
    """
    name, cpf, reading = read(mim, spec, map, params)
    if cpf is None:
        raise InputError("a spec is needed", fix="get one from cpfc.load or cpfc.parse")
    return verified(name, cpf, reading, boundary, epsilon)
