"""The bands of a spec: default ones are narrowed until they swallow no branch, and given ones get a warning."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from cpfc.errors import Note
from cpfc.language.cpf import Condition, Cpf
from cpfc.language.propagation import allowed_spans, plain_spans
from cpfc.language.ranges import EVERYTHING, span_of
from cpfc.logic.bands import Band, Key, bands_of, keys_of
from cpfc.logic.links import is_closed
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.survey import FOR_ROWS, FOR_VERDICT, Bands, Survey, is_small, notes_on, steps_for
from cpfc.logic.swallowing import LENIENCE, Examiner, Findings
from cpfc.logic.theory import Theory
from cpfc.logic.widths import Widths, comparisons_of, usual_width

_SHORT = 101  # elements of an array, as a stock has over 100 steps


def is_short(cpf: Cpf) -> bool:
    """Whether `compile` begins the patient search of `verify`, so that it has the same widths."""
    return all(len(array.elements) <= _SHORT for array in cpf.arrays.values())


def _closed(cpf: Cpf) -> set[Condition]:
    return {part for requirement in cpf.requirements for part in requirement.parts if is_closed(part)}


def _losing(widths: Widths) -> Bands:
    closed = _closed(widths.cpf)
    every = ((key, widths.of(*key)) for key in keys_of(c for c in comparisons_of(widths.cpf) if c not in closed))
    return {key: width.epsilon for key, width in every if width.loses}


def losing_bands(cpf: Cpf, bands: Sequence[Band]) -> tuple[Band, ...]:
    """Without those that end before the next value, where the sides move in steps, or that a requirement rules out."""
    widths, closed = Widths(cpf), _closed(cpf)
    return tuple(
        band for band in bands if band.comparison not in closed and widths.of(*band.key).loses_within(band.epsilon)
    )


class Clearance(NamedTuple):
    """What is known of swallowed branches. Unless it `is_final`, a patient search can tell more."""

    found: Findings[Key]
    is_given: bool = False  # the user has chosen the width, and answers for it
    is_final: bool = True

    @property
    def is_clear(self) -> bool:
        return self.is_given or not (self.found.guilty or self.found.unsettled)

    @property
    def notes(self) -> list[Note]:
        return notes_on(self.found)


def default_bands(theory: Theory, widths: Widths) -> tuple[tuple[Band, ...], Findings[Key]]:
    """Every band of the spec, with what the search has left unsettled."""
    if not (bands := bands_of(theory)):
        return (), Findings()
    found = Survey(theory.cpf, lambda: theory, widths.spans, narrows=True, patience=FOR_VERDICT).of(_losing(widths))
    widths.narrow(found.narrowed)
    return tuple(band.widened(widths.of(*band.key).epsilon) for band in bands), found


def empty_bands(theory: Theory, bands: Bands) -> set[Key]:
    """Those that the statements nearby show to hold no point."""
    examiner = Examiner(theory, Passes(1, lambda _: [EVERYTHING]), Effort(steps_for(len(bands))))
    return {key for key, _ in examiner.empty({key: [width] for key, width in bands.items()})}


def look_closer(
    theory: Callable[[], Theory], widths: Widths, jumps: Iterable[Key], is_patient: bool
) -> tuple[bool, Clearance]:
    """Correct the widths by searching the spec, as stamping alone cannot. It says whether any has changed."""
    given = widths.epsilon
    bands = {key: given for key in jumps if widths.of(*key).loses} if given else _losing(widths)
    survey = Survey(widths.cpf, theory, widths.spans, narrows=not given, patience=FOR_ROWS * (is_patient and not given))
    found, before = survey.of(bands), dict(widths.found)
    widths.narrow(found.narrowed)
    for key in empty_bands(theory(), _losing(widths)) if is_small(widths.cpf) else ():
        widths.found[key] = widths.of(*key)._replace(loses=False)
    is_changed = any(widths.of(*key) != width for key, width in before.items())
    return is_changed, Clearance(found, bool(given), is_final=False)


def finally_cleared(cpf: Cpf, theory: Callable[[], Theory], bands: Bands) -> Clearance:
    """For rows that are written, so that their bands can no longer be narrowed."""
    return Clearance(Survey(cpf, theory, allowed_spans(cpf), narrows=False).at_once(bands))


class Allowance:
    """The bands that `verify` allows a spec. Each search runs once, and only if it is needed."""

    def __init__(self, theory: Theory, epsilon: Fraction | None = None) -> None:
        self.theory, self.epsilon = theory, epsilon

    @cached_property
    def accepted(self) -> tuple[tuple[Band, ...], Collection[Key]]:
        """With those of them that may swallow a branch."""
        if self.epsilon:
            return bands_of(self.theory, self.epsilon), ()
        bands, found = default_bands(self.theory, Widths(self.theory.cpf))
        return bands, found.unsettled

    @cached_property
    def lenient(self) -> tuple[Band, ...] | None:
        """Somewhat wider ones, if the declared ranges alone ask for that, and no branch is swallowed.

        Whoever takes M from the declarations needs that width, and cpfc 0.1 wrote its MIMs with it.
        """
        (bands, unsure), theory = self.accepted, self.theory
        if self.epsilon or unsure or not bands:
            return None
        widths, spans, wider = Widths(theory.cpf), plain_spans(theory.cpf), []
        for band in bands:
            difference = band.comparison.difference
            width = widths.at_most(usual_width(difference, span_of(difference, spans)), *band.key).epsilon
            wider.append(band.widened(width) if band.epsilon < width <= LENIENCE * band.epsilon else band)
        if wider == list(bands):
            return None
        survey = Survey(theory.cpf, lambda: theory, widths.spans, narrows=False, patience=FOR_VERDICT)
        losing = {band.key: band.epsilon for band in losing_bands(theory.cpf, wider)}
        return tuple(wider) if Clearance(survey.of(losing)).is_clear else None


def examined(theory: Theory, bands: Sequence[Band]) -> Findings[Key]:
    """Of bands whose widths are given."""
    survey = Survey(theory.cpf, lambda: theory, allowed_spans(theory.cpf) if bands else {}, narrows=False)
    return survey.of({band.key: band.epsilon for band in bands})
