"""Auditing a MIM or a whole model."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal

from cpfc.api.checking import Verification, read, verified
from cpfc.api.options import Numeric, Path, Printable, choice, width
from cpfc.api.spec import Spec
from cpfc.auditing.blocks import is_small
from cpfc.auditing.review import Review, review
from cpfc.compiler import SEARCHED, Compilation, compiled, size_of
from cpfc.errors import InputError, Note, UndecidedError
from cpfc.files import write_text
from cpfc.formats.draft import Reading
from cpfc.formats.json_writer import dumps, model_data
from cpfc.formats.mps_writer import MAXIMISING
from cpfc.formats.registry import WRITERS, format_of
from cpfc.formats.rewriting import rewritten
from cpfc.memory import collector_paused
from cpfc.progress import OutOfTimeError, within
from cpfc.proof.tolerance import noise_notes, tolerance_notes
from cpfc.report import audit as block_report
from cpfc.report import review as report
from cpfc.report.audit_page import audit_sections
from cpfc.report.document import as_html
from cpfc.report.layout import page, wrapped

TIME_LIMIT = 120.0
_GOALS = ("tight", "small")


class Audit(Printable):
    """What `cpfc.audit` returns."""

    def __init__(
        self,
        name: str,
        reading: Reading,
        review: Review,
        verification: Verification | None,
        options: dict[str, Any],
        seconds_left: float,
        details: bool,
    ) -> None:
        self._name, self._reading, self._review, self._options = name, reading, review, options
        self._notes, self._seconds_left = [*reading.notes, *tolerance_notes(reading.model)], seconds_left
        self._details = details or is_small(len(review.model.constraints), sum(review.system.is_switch))
        self.verification = verification

    @property
    def redundant_rows(self) -> list[str]:
        """The rows of which each is implied by the rest."""
        return [own.row for own in self._review.spare]

    @property
    def removable_rows(self) -> list[str]:
        """Rows that can go together. In a small model it is a largest such set."""
        return self._review.names(self._review.removable)

    @property
    def infeasible(self) -> bool:
        """True if it is proved that no point is feasible. A whole model can be infeasible without that."""
        return self._review.infeasible

    @cached_property
    def _data(self) -> dict[str, Any]:
        return dict(json.loads(dumps(report.review_data(self._review))))

    @property
    def big_m(self) -> list[dict[str, Any]]:
        """Each M of the whole model, as in the JSON."""
        return list(self._data["big_m"])

    @property
    def lp_bound(self) -> dict[str, float | None]:
        """The optimum of the LP relaxation `before` and `after` the fix."""
        return {"before": self._review.lp_before, "after": self._review.lp_after}

    @property
    def coverage(self) -> dict[str, Any]:
        """How much was analysed, as in the JSON."""
        return report.coverage(self._review)

    @cached_property
    def _described(self) -> int:
        """How many shapes have their sentence and their smaller form, which take a search."""
        count = 0
        with suppress(OutOfTimeError), within(self._seconds_left):
            for count, shape in enumerate(self._review.survey.shapes[: block_report.DETAILED]):  # noqa: B007
                shape.recompiled  # noqa: B018
            return block_report.DETAILED
        return count

    def _blocks(self) -> list[dict[str, Any]]:
        shapes, graded = self._review.survey.shapes, block_report.graded(self._review)
        return [block_report.shape_data(shape, n < self._described, graded) for n, shape in enumerate(shapes)]

    @property
    def blocks(self) -> list[dict[str, Any]]:
        """The findings for each shape of block, as in the JSON."""
        return list(json.loads(json.dumps(self._blocks())))

    @property
    def sentence(self) -> Spec | None:
        """The spec that the MIM, or the most common block of a whole model, really encodes."""
        shapes = self._review.survey.shapes
        meaning = shapes[0].findings.meaning if shapes else None
        return Spec(meaning.sentence.cpf.source) if meaning else None

    @property
    def warnings(self) -> list[str]:
        return [str(note) for note in self._notes]

    @collector_paused()
    def fix(self, path: Path, goal: Literal["tight", "small"] | None = None) -> None:
        """Write the model with smaller M and fewer rows. It is proved to have the same feasible set.

        With the goal `tight` its LP relaxation is no weaker; `small` has the fewest rows. The default is the audit's.
        """
        choice("goal", goal or "tight", _GOALS)
        format, model = format_of(path, WRITERS), self._review.fixed(goal or self._review.goal)
        if format == "mim" and model.objective:
            self._notes.append(Note("objective", "a .mim file has none, so it is only kept as a comment"))
        if format == "mps" and model.objective and model.objective.maximize:
            self._notes.append(MAXIMISING)
        self._notes += [note for note in noise_notes(self._reading.model) if note not in self._notes]
        notes = [f"{self._name}, reduced and tightened; proved to have the same feasible set"]
        write_text(path, rewritten(replace(self._reading, model=model), format, notes))

    @cached_property
    def _from_spec(self) -> Compilation | None:
        cpf = self.verification._outcome.theory.cpf if self.verification is not None else None
        with suppress(OutOfTimeError), within(self._seconds_left):
            return compiled(cpf, **self._options) if cpf and size_of(cpf) <= SEARCHED else None
        return None

    @collector_paused()
    def render(self, format: str = "text") -> str:
        choice("format", format, ("text", "json", "html"))
        found, outcome = self._review, self.verification._outcome if self.verification is not None else None
        if format == "json":
            blocks = self._blocks()  # first, since the last LP may still be running
            data = report.review_data(found) | {"blocks": blocks, "warnings": self.warnings}
            if outcome:
                data |= outcome.data() | {"compiled": self._from_spec and model_data(self._from_spec.model)}
            return dumps(data)
        head, faults = [f"{self._name}: {report.headline(found)}"], outcome.sections() if outcome else []
        head += [*([f"against the spec it is {outcome.headline}"] if outcome else ()), *report.lead(found)]
        details = block_report.survey_sections(found, self._described, outcome is None) if self._details else []
        details += [("From the spec, cpfc compile gives", block_report.form_lines(self._from_spec))]
        if found.survey.shapes and not self._details:
            details.append(("Blocks", [block_report.block_summary(found.survey)]))
        if format == "html":
            pictured = self._details and self._described > 0
            sections = audit_sections(found, outcome, faults, report.as_sections(found), details, pictured)
            return as_html(f"Audit of {self._name}", head, sections)
        listed = [*faults, *((title, report.as_lines(own)) for title, own in report.findings(found)), *details]
        return wrapped(page(head, listed))

    def __repr__(self) -> str:
        return f"<Audit {self._name}: {report.headline(self._review)}>"


def audit(
    mim: Any,
    spec: Spec | None = None,
    *,
    map: Mapping[str, str] | None = None,
    params: Mapping[str, Numeric] | None = None,
    boundary: Literal["gap", "closed"] = "gap",
    epsilon: Numeric | None = None,
    goal: Literal["tight", "small"] = "tight",
    time_limit: float | None = None,
    details: bool = False,
) -> Audit:
    """Find what to change in a file, a `Mim` or a model of a library that `cpfc.add` takes. With a spec, verify it too.

    After `time_limit` seconds (120 by default) the findings so far are returned. `goal` is that of `Audit.fix`.
    `details` adds the valuations and sentences of a large model's blocks to the report.
    """
    choice("goal", goal, _GOALS)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError("the time limit must be a positive number of seconds")
    options, start = {"boundary": boundary, "epsilon": width(boundary, epsilon)}, time.monotonic()
    name, cpf, reading = read(mim, spec, map, params)
    try:
        # A verdict has its own limit of steps, and only a time limit that was asked for overrides that.
        with within(time_limit and start + time_limit - time.monotonic()):
            verification = verified(name, cpf, reading, boundary, epsilon) if cpf else None
    except OutOfTimeError:
        raise UndecidedError("the time was up before the proof against the spec", fix="raise --time-limit") from None
    deadline = start + time_limit if time_limit else time.monotonic() + TIME_LIMIT
    with within(deadline - time.monotonic()):
        found = review(reading.model, verification._outcome.judgement if verification is not None else None, goal)
    return Audit(name, reading, found, verification, options, deadline - time.monotonic(), details)
