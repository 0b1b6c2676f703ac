"""A verdict on an existing MIM, as text and as JSON."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cpfc.algebra.display import show_constraints
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import show
from cpfc.auditing.blame import Fault, blame_admitted, blame_cut, on_the_objective
from cpfc.auditing.verdict import Diagnosis, Judgement, diagnose
from cpfc.errors import Place
from cpfc.formats.json_writer import Data, number, point
from cpfc.language.cpf import Comparison, Cpf, reach
from cpfc.logic.bands import Band
from cpfc.logic.survey import doubts_on, shown
from cpfc.logic.theory import Theory
from cpfc.logic.widths import comparisons_of
from cpfc.report.compilation import band_data, band_lines
from cpfc.report.layout import columns, counted

_GOALS = 5  # that are spelled out
_HEADLINES = {
    "equivalent": "equivalent: proved in both directions",
    "boundary": "boundary: its only fault is a second value exactly on a threshold",
    "wrong": "wrong",
    "undecided": "undecided",
}


def _in_rules(cpf: Cpf) -> list[Comparison]:
    """The comparisons on which some output depends."""
    used = reach([name for output in cpf.rules for name in cpf.mentioned_by(output)], cpf.terms)
    terms = {name: cpf.terms[name] for name in used if name in cpf.terms}
    return comparisons_of(replace(cpf, terms=terms, requirements=()))


@dataclass(frozen=True)
class Outcome:
    judgement: Judgement
    diagnosis: Diagnosis
    admits: Fault | None
    cuts: Fault | None
    theory: Theory  # of the spec as it was written

    @staticmethod
    def of(judgement: Judgement, theory: Theory) -> Outcome:
        written = judgement.written or judgement.pairing
        cpf, model = written.theory.cpf, written.given
        admits = (
            blame_admitted(cpf, model, judgement.admits, judgement.verdict == "boundary") if judgement.admits else None
        )
        cuts = blame_cut(cpf, model, judgement.cuts) if judgement.cuts else None
        return Outcome(judgement, diagnose(judgement), admits, cuts, theory)

    def blaming_the_objective(self, written: Model) -> Outcome:
        admits = self.admits and on_the_objective(self.admits, self.theory.cpf, written, is_admitted=True)
        cuts = self.cuts and on_the_objective(self.cuts, self.theory.cpf, written, is_admitted=False)
        return replace(self, admits=admits, cuts=cuts)

    @property
    def headline(self) -> str:
        judgement, text = self.judgement, _HEADLINES[self.judgement.verdict]
        if judgement.verdict == "boundary" and not self.admits:
            text = "boundary: at worst it has a second value exactly on a threshold"
        if judgement.verdict == "wrong":
            faults = ["admits a forbidden point"] * bool(self.admits) + ["cuts off an allowed point"] * bool(self.cuts)
            text += f": it {' and '.join(faults)}"
        elif self.diagnosis.used:
            text += f", outside {counted(len(self.diagnosis.used), 'epsilon band')}"
        return f"{text}: {judgement.limit}" if judgement.verdict == "undecided" else text

    @property
    def remarks(self) -> list[str]:
        diagnosis, lines = self.diagnosis, []
        if diagnosis.one_sided:
            goals = " and then ".join(f"{name} is {goal}" for name, goal in diagnosis.one_sided[:_GOALS])
            goals += f", and so on for {more:,} more" if (more := len(diagnosis.one_sided) - _GOALS) > 0 else ""
            lines.append(f"it is a correct one-sided relaxation: right only while {goals}")
        if diagnosis.wider_band:
            width = show(diagnosis.wider_band)
            lines.append(f"its only fault is a band of width {width}; --epsilon {width} accepts it")
        if diagnosis.rounded:
            pairs = ", ".join(f"{show(written)} for {show(meant)}" for written, meant in diagnosis.rounded[:5])
            lines.append(f"it is wrong only by rounding: it has {pairs}")
        lines += self._on_needless_bands()
        for band in shown(diagnosis.swallowing.guilty):
            lines.append(f"a whole branch of the spec lies within {band}, unchecked; choose a smaller --epsilon")
        lines += [note.message for note in doubts_on(diagnosis.swallowing)]
        if self.judgement.limit and self.judgement.verdict == "wrong":
            lines.append(f"it may have other faults: {self.judgement.limit}")
        return lines

    def _on_needless_bands(self) -> Iterator[str]:
        """A cost or a requirement can jump and yet need no band, if it allows the threshold itself."""
        cpf, passes = self.theory.cpf, dict[Place, list[Band]]()
        for band in self.diagnosis.needless:
            passes.setdefault(band.comparison.place, []).append(band)
        in_rules = _in_rules(cpf) if passes else []
        for first, *others in passes.values():
            is_continuous = first.comparison in in_rules
            why = "the function is continuous there" if is_continuous else "closed rows can state the rule exactly"
            also = f", nor {len(others):,} more like it" * bool(others)
            yield f"the band at '{first.comparison.text}' is not needed{also}: {why}"

    def _fault_lines(self, fault: Fault | None) -> list[str]:
        if fault is None:
            return []
        model = self.judgement.pairing.given
        rows = [row for row in model.constraints if row.name in fault.rows]
        texts = zip(rows, show_constraints(rows, model.variables), strict=True)
        spelled = {row.name: f"{row.name}: {text}" + f"  ({row.source})" * bool(row.source) for row, text in texts}
        blamed = [*(spelled.get(name, name) for name in fault.rows), fault.why]
        table = [("at", fault.inputs or "the only input"), ("the spec", fault.spec), ("the MIM", fault.mim)]
        return columns([*table, *(("" if index else "to blame", text) for index, text in enumerate(blamed))])

    def sections(self) -> list[tuple[str, list[str]]]:
        return [
            ("A forbidden point that it admits", self._fault_lines(self.admits)),
            ("An allowed point that it cuts off", self._fault_lines(self.cuts)),
            ("It may give up inputs, within", band_lines(self.diagnosis.used, self.judgement.pairing.theory.cpf)),
            ("Remarks", self.remarks),
        ]

    def data(self) -> Data:
        diagnosis = self.diagnosis
        faults = {"admits": self.admits, "cuts": self.cuts}
        return {
            "verdict": self.judgement.verdict,
            **{kind: point(fault.point if fault else None) for kind, fault in faults.items()},
            "blame": {kind: list(fault.rows) for kind, fault in faults.items() if fault},
            "bands": [band_data(band) | {"needed": band not in diagnosis.needless} for band in diagnosis.used],
            "one_sided": dict(diagnosis.one_sided),
            "band_width": number(diagnosis.wider_band),
            "rounding": {show(written): str(meant) for written, meant in diagnosis.rounded},
            "remarks": self.remarks,
        }
