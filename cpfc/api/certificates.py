"""Checking a certificate. Nothing here loads a solver."""

from __future__ import annotations

from functools import cached_property

from cpfc.algebra.numbers import show, show_point
from cpfc.api.options import Path, Printable, choice
from cpfc.errors import FindingError, Place
from cpfc.files import MEGABYTE, read_text
from cpfc.formats.certificate import read_certificate
from cpfc.formats.json_writer import dumps, model_data, point
from cpfc.formats.mim_writer import write_mim
from cpfc.language.data import flattened
from cpfc.language.syntax import Source
from cpfc.proof.checker import Certificate, check_proofs
from cpfc.proof.tolerance import tolerance_notes
from cpfc.report.layout import page

MAX_BYTES = 200 * MEGABYTE


class Certified(Printable):
    """What a valid certificate proves. Read it: a certificate speaks only of its own spec and rows."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate

    @property
    def verdict(self) -> str:
        """`equivalent`, or `boundary` if a second value is allowed on thresholds."""
        return "boundary" if self._certificate.closed else "equivalent"

    @cached_property
    def warnings(self) -> list[str]:
        """Those of `compile` on the bands and the rows. They take a search, and are no part of the proof."""
        from cpfc.logic.crowding import crowded_bands
        from cpfc.logic.narrowing import examined
        from cpfc.logic.survey import notes_on

        pairing, bands = self._certificate.pairing, self._certificate.bands
        crowded = crowded_bands(pairing.theory.cpf, {band.key: band.epsilon for band in bands})
        notes = [*notes_on(examined(pairing.theory, bands)), *crowded, *tolerance_notes(pairing.model, bands)]
        return list(map(str, notes))

    def render(self, format: str = "text") -> str:
        choice("format", format, ("text", "json"))
        cpf, model = self._certificate.pairing.theory.cpf, self._certificate.pairing.model
        bands = [f"{band} (epsilon {show(band.epsilon)})" for band in self._certificate.bands]
        given = flattened(cpf.overrides)
        if format == "json":
            claim = {"spec": cpf.source.text, "params": point(given), "fixed": point(cpf.fixed), "bands": bands}
            claim |= {"warnings": self.warnings}
            return dumps({"valid": True, "verdict": self.verdict, **claim, **model_data(model)})
        head = "valid: the MIM is equivalent to the spec"
        head += ", but for a second value on thresholds" * self._certificate.closed
        head += ", outside the bands" * bool(bands)
        spec = [*cpf.source.text.split("\n"), *(f"with {show_point(own)}" for own in (given, cpf.fixed) if own)]
        sections = [("Spec", spec), ("MIM", write_mim(model).split("\n")), ("Bands", bands)]
        return page([head], [(title, list(filter(None, lines))) for title, lines in sections])


def check_certificate(path: Path) -> Certified:
    """Check a certificate in exact arithmetic alone. Raises `FindingError` if it does not prove its claim."""
    found = read_certificate(Source(str(path), read_text(path, MAX_BYTES)))
    try:
        check_proofs(found.pairing, found.closed, found.bands, found.admits, found.cuts)
        if found.closed:  # with second values allowed, no claim covers a gap or a conflict on a threshold
            from cpfc.logic.checks import check

            check(found.pairing.theory, found.pairing.theory.cpf.rules)
    except FindingError as error:
        raise FindingError(error.kind, error.cause, Place(str(path))) from None
    return Certified(found)
