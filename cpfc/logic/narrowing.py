"""The bands of a spec: default ones are narrowed until they swallow no branch, and given ones get a warning."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction

from cpfc.algebra.budget import Budget
from cpfc.errors import Note, UndecidedError
from cpfc.language.cpf import Cpf
from cpfc.language.propagation import allowed_spans, plain_spans
from cpfc.language.ranges import span_of
from cpfc.logic.bands import Band, Key, bands_of, keys_of
from cpfc.logic.checks import Prober
from cpfc.logic.links import is_closed
from cpfc.logic.survey import Bands, Survey, is_small, notes_on
from cpfc.logic.swallowing import LENIENCE, NEARBY, Findings
from cpfc.logic.theory import Theory
from cpfc.logic.widths import Widths, comparisons_of, usual_width

_STEPS = 20_000  # for a point in one band
_SHORT = 101  # elements of an array, as a stock has over 100 steps


def is_short(cpf: Cpf) -> bool:
    """Whether `compile` is as patient as `verify`, so that it has the same widths."""
    return all(len(array.elements) <= _SHORT for array in cpf.arrays.values())


def _losing(widths: Widths) -> Bands:
    closed = {part for requirement in widths.cpf.requirements for part in requirement.parts if is_closed(part)}
    every = ((key, widths.of(*key)) for key in keys_of(c for c in comparisons_of(widths.cpf) if c not in closed))
    return {key: width.epsilon for key, width in every if width.loses}


def _defaults(theory: Theory, widths: Widths, is_patient: bool) -> tuple[tuple[Band, ...], Collection[Key]]:
    """With those that may still swallow a branch."""
    if not (bands := bands_of(theory)):
        return (), ()
    found = Survey(theory.cpf, lambda: theory, widths.spans, True, is_patient).of(_losing(widths))
    widths.narrow(found.narrowed)
    return tuple(band.widened(widths.of(*band.key).epsilon) for band in bands), found.unsettled


def default_bands(theory: Theory, epsilon: Fraction | None = None) -> tuple[Band, ...]:
    """Every band of the spec: as wide as `epsilon`, or else at its default."""
    return bands_of(theory, epsilon) if epsilon else _defaults(theory, Widths(theory.cpf), is_short(theory.cpf))[0]


def holds_a_point(theory: Theory, band: Band) -> bool:
    """False only if the statements nearby show that the band is empty."""
    with suppress(UndecidedError):
        prober = Prober(theory, Budget(_STEPS, "a band"))
        return prober.possible([band.inside], theory.around(band.inside.names, NEARBY))
    return True


def look_closer(
    theory: Callable[[], Theory], widths: Widths, jumps: Iterable[Key], is_patient: bool
) -> tuple[bool, list[Note]]:
    """Correct the widths by searching the spec, as stamping alone cannot. It says whether any has changed."""
    given = widths.epsilon
    bands = {key: given for key in jumps if widths.of(*key).loses} if given else _losing(widths)
    survey = Survey(widths.cpf, theory, widths.spans, narrows=not given, is_patient=is_patient and not given)
    found, before = survey.of(bands), dict(widths.found)
    widths.narrow(found.narrowed)
    for band in bands_of(theory()) if is_small(widths.cpf) else ():
        if (width := widths.of(*band.key)).loses and not holds_a_point(theory(), band.widened(width.epsilon)):
            widths.found[band.key] = width._replace(loses=False)
    return any(widths.of(*key) != width for key, width in before.items()), notes_on(found)


def accepted_bands(theory: Theory, epsilon: Fraction | None = None) -> tuple[tuple[Band, ...], Collection[Key]]:
    """What `verify` allows, and those of them that may swallow a branch.

    That is the default, or somewhat more where the declared ranges alone would ask for it. Whoever takes M from the
    declarations needs that width, and cpfc 0.1 wrote its MIMs with it.
    """
    if epsilon:
        return bands_of(theory, epsilon), ()
    bands, unsettled = _defaults(theory, widths := Widths(theory.cpf), is_patient=True)
    spans, wider = plain_spans(theory.cpf) if bands else {}, []
    for band in bands:
        difference = band.comparison.difference
        width = widths.at_most(usual_width(difference, span_of(difference, spans)), *band.key).epsilon
        wider.append(band.widened(width) if band.epsilon < width <= LENIENCE * band.epsilon else band)
    if wider != list(bands) and not (found := examined(theory, wider, is_patient=True)).guilty and not found.unsettled:
        return tuple(wider), ()
    return bands, unsettled


def examined(theory: Theory, bands: Sequence[Band], is_patient: bool = False) -> Findings[Key]:
    """Of bands whose widths are given."""
    survey = Survey(theory.cpf, lambda: theory, allowed_spans(theory.cpf) if bands else {}, False, is_patient)
    return survey.of({band.key: band.epsilon for band in bands})
