"""The bands of a whole spec: default ones are narrowed until they swallow no branch, and given ones get a warning.

Only a search of the whole spec settles that. A large spec is first searched in excerpts, one for every pass through
every loop, which is far quicker and finds nearly all there is to find. What is left unsettled is reported.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf
from statistics import median_low

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import TRUE
from cpfc.errors import Note, Place, UndecidedError
from cpfc.language.cpf import Comparison, Cpf
from cpfc.language.propagation import allowed_spans, plain_spans
from cpfc.language.ranges import EVERYTHING, Spans, span_of
from cpfc.logic.bands import OPEN_SIDES, Band, Key, bands_of
from cpfc.logic.cases import Case
from cpfc.logic.checks import Prober
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.swallowing import LENIENCE, Epsilons, Examiner, Swallowing
from cpfc.logic.theory import Theory, theory_of
from cpfc.logic.widths import Widths, comparisons_of, usual_width

_SMALL, _WHOLE = 60, 1_000  # outputs, terms and requirements
STEPS = 60_000  # for each way of searching
_PATIENCE = 10  # times as many, before a verdict is left undecided
_STEPS_FOR_A_POINT = 20_000


def _size(cpf: Cpf) -> int:
    return len(cpf.rules) + len(cpf.terms) + len(cpf.requirements)


def is_small(cpf: Cpf) -> bool:
    return _size(cpf) <= _SMALL


@dataclass(frozen=True)
class Examined:
    """Each band comes with its width. The whole spec did not clear the `unsettled` ones, nor an excerpt the `unsure`."""

    narrowed: dict[Key, Fraction] = field(default_factory=dict)
    guilty: dict[Key, Fraction] = field(default_factory=dict)
    unsure: dict[Key, Fraction] = field(default_factory=dict)
    unsettled: dict[Key, Fraction] = field(default_factory=dict)

    def notes(self) -> list[Note]:
        notes: dict[Place, Note] = {}
        for band in shown(self.guilty):
            message = f"a whole branch lies within {band}; choose a smaller --epsilon to keep it"
            notes.setdefault(band.comparison.place, Note("branch given up", message, band.comparison.place))
        return [*notes.values(), *self.doubts()]

    def doubts(self) -> list[Note]:
        doubted = self.unsure or self.unsettled
        if not doubted:
            return []
        band = shown(doubted)[0]
        bands = f"{band}" + f", or within {len(doubted) - 1:,} more" * (len(doubted) > 1)
        if self.unsure:
            message = (
                f"the search could not tell whether a whole branch lies within {bands}; a smaller --epsilon is safer"
            )
            return [Note("band not checked", message, band.comparison.place)]
        message = f"the rules nearby put no whole branch within {bands}; the spec is too large to ask of them all"
        return [Note("band checked nearby", message, band.comparison.place, warning=False)]


def shown(epsilons: Mapping[Key, Fraction]) -> list[Band]:
    """Only a variable is shown by its name, since a term's means nothing to the reader."""
    bands = []
    for (comparison, side), width in epsilons.items():
        is_plain = all(name in comparison.text for name in comparison.names)
        bands.append(Band(comparison, side, width, (Case(TRUE, comparison.difference * side),) * is_plain))
    return sorted(bands, key=lambda band: (band.comparison.place.line, band.comparison.place.column))


Way = Callable[[Mapping[Key, Fraction], Collection[Key], Effort], Examined]


class Survey:
    """`theory` is only asked for if it is needed. Unless `narrows`, guilty bands keep their width."""

    def __init__(self, cpf: Cpf, theory: Callable[[], Theory], spans: Spans, narrows: bool, is_patient: bool = False):
        self._cpf, self._theory, self._spans, self._narrows, self._is_patient = cpf, theory, spans, narrows, is_patient

    def of(self, given: Mapping[Key, Fraction]) -> Examined:
        found = Examined({}, {}, dict(given), dict(given))
        for way, steps in self._tries(STEPS + 5 * len(given)):
            is_whole = way == self._whole
            if focus := found.unsettled if is_whole else found.unsure:
                new = way({**given, **found.narrowed}, focus, Effort(steps))
                unsure = {key: width for key, width in new.unsure.items() if key in found.unsure}
                unsettled = new.unsure if is_whole else found.unsettled
                found = Examined(found.narrowed | new.narrowed, found.guilty | new.guilty, unsure, unsettled)
                found = _by_analogy(found, given)
        return found

    def _tries(self, steps: int) -> list[tuple[Way, int]]:
        """A patient survey begins as any other does, so that both come to the same widths."""
        tries: list[tuple[Way, int]] = [(self._in_excerpts, steps)]
        if _size(self._cpf) <= _WHOLE:
            tries = [*[(self._in_excerpts, steps // 4)] * (not is_small(self._cpf)), (self._whole, steps // 2), *tries]
        return [*tries, *[(self._whole, _PATIENCE * steps)] * self._is_patient]

    def _examine(self, examiner: Examiner, epsilons: Epsilons) -> Swallowing:
        return examiner.narrowed(epsilons) if self._narrows else examiner.swallowing(epsilons)

    def _whole(self, epsilons: Mapping[Key, Fraction], focus: Collection[Key], effort: Effort) -> Examined:
        examiner = Examiner(self._theory(), single(self._spans), effort, None if is_small(self._cpf) else focus)
        found = self._examine(examiner, {key: [width] for key, width in epsilons.items()})
        return _merged(Examined(), found, epsilons, lambda key, _: key)

    def _in_excerpts(self, epsilons: Mapping[Key, Fraction], focus: Collection[Key], effort: Effort) -> Examined:
        from cpfc.logic.excerpts import Excerpts  # most small specs need none

        excerpts = Excerpts(self._cpf, self._spans, [comparison for comparison, _ in focus])
        result, left = Examined(), list(excerpts.omitted)
        for group in excerpts.groups:
            try:
                if effort.is_spent:
                    raise UndecidedError("no steps are left")
                cpf, passes, originals, owner, roots = excerpts.pattern(group)
                effort.budget().spend(5 * _size(cpf))
                theory = theory_of(cpf, roots=roots)
            except UndecidedError:
                left += excerpts.compared(group)
                continue
            widths = {key: [epsilons.get((c, key[1]), 0) for c in originals[key[0]]] for key in keys_of(originals)}
            examiner = Examiner(theory, passes, effort, set(keys_of(owner)))
            found = self._examine(examiner, {key: own for key, own in widths.items() if any(own)})
            _merged(result, found, epsilons, lambda key, at, own=originals: (own[key[0]][at], key[1]))  # type: ignore[misc]
        result.unsure.update({key: epsilons[key] for key in keys_of(left) if key in epsilons})
        return result


def _merged(
    into: Examined, found: Swallowing, epsilons: Mapping[Key, Fraction], original: Callable[[Key, int], Key]
) -> Examined:
    for where, width in found.narrowed.items():
        key = original(*where)
        into.narrowed[key] = min(width, into.narrowed.get(key, width))
    for target, wheres in ((into.guilty, found.guilty), (into.unsure, found.unsure)):
        target.update({(key := original(*where)): epsilons[key] for where in wheres})
    return into


def _by_analogy(found: Examined, given: Mapping[Key, Fraction]) -> Examined:
    """If most passes of a loop had to be narrowed, so are those that could not be searched."""
    searched: dict[tuple[Place, int], list[Fraction | float]] = {}
    for key in (key for key in given if key not in found.unsure) if found.unsure and found.narrowed else ():
        searched.setdefault((key[0].place, key[1]), []).append(found.narrowed.get(key, inf))
    usual = {line: median_low(widths) for line, widths in searched.items()}
    limits = ((key, usual.get((key[0].place, key[1]), inf)) for key in found.unsure)
    narrowed = {key: Fraction(limit) for key, limit in limits if limit < found.narrowed.get(key, given[key])}
    now = (
        {key: narrowed.get(key) or found.narrowed.get(key, given[key]) for key in own}
        for own in (found.unsure, found.unsettled)
    )
    return Examined(found.narrowed | narrowed, found.guilty, *now)


def single(spans: Spans) -> Passes:
    return Passes(1, lambda name: [spans.get(name, EVERYTHING)])


def keys_of(comparisons: Iterable[Comparison]) -> list[Key]:
    return [(comparison, side) for comparison in comparisons for side in OPEN_SIDES[comparison.relation]]


def _losing(widths: Widths) -> dict[Key, Fraction]:
    every = ((key, widths.of(*key)) for key in keys_of(comparisons_of(widths.cpf)))
    return {key: width.epsilon for key, width in every if width.loses}


def _defaults(theory: Theory, widths: Widths, is_patient: bool = False) -> tuple[tuple[Band, ...], Examined]:
    bands = bands_of(theory)
    losing = _losing(widths) if bands else {}
    found = Survey(theory.cpf, lambda: theory, widths.spans if losing else {}, True, is_patient).of(losing)
    return tuple(band.widened(found.narrowed.get(band.key) or widths.of(*band.key).epsilon) for band in bands), found


def default_bands(theory: Theory, epsilon: Fraction | None = None) -> tuple[Band, ...]:
    """Every band of the spec: as wide as `epsilon`, or else at its default."""
    return bands_of(theory, epsilon) if epsilon else _defaults(theory, Widths(theory.cpf))[0]


def holds_a_point(theory: Theory, band: Band) -> bool:
    """False only if the statements nearby show that the band is empty."""
    with suppress(UndecidedError):
        prober = Prober(theory, Budget(_STEPS_FOR_A_POINT, "a band"))
        return prober.possible([band.inside], theory.around(band.inside.names, 6))
    return True


def look_closer(theory: Callable[[], Theory], widths: Widths, jumps: Iterable[Key]) -> tuple[bool, list[Note]]:
    """Correct the widths by searching the spec, as stamping alone cannot. It says whether any has changed."""
    given = widths.epsilon
    epsilons = {key: given for key in jumps if widths.of(*key).loses} if given else _losing(widths)
    found, before = Survey(widths.cpf, theory, widths.spans, not given).of(epsilons), dict(widths.found)
    widths.narrow(found.narrowed)
    for band in bands_of(theory()) if is_small(widths.cpf) else ():
        if (width := widths.of(*band.key)).loses and not holds_a_point(theory(), band.widened(width.epsilon)):
            widths.found[band.key] = width._replace(loses=False)
    return any(widths.of(*key) != width for key, width in before.items()), found.notes()


def accepted_bands(theory: Theory, epsilon: Fraction | None = None) -> tuple[tuple[Band, ...], Collection[Key]]:
    """What `verify` allows: the default, or somewhat more where the declared ranges alone would ask for it.

    Whoever takes M from the declarations needs that width, and cpfc 0.1 wrote its MIMs with it. The second result has
    those that may swallow a branch.
    """
    if epsilon:
        return bands_of(theory, epsilon), ()
    bands, found = _defaults(theory, widths := Widths(theory.cpf), is_patient=True)
    spans, wider = plain_spans(theory.cpf) if bands else {}, []
    for band in bands:
        difference = band.comparison.difference
        width = widths.at_most(usual_width(difference, span_of(difference, spans)), *band.key).epsilon
        wider.append(band.widened(width) if band.epsilon < width <= LENIENCE * band.epsilon else band)
    if wider != list(bands):
        survey = Survey(theory.cpf, lambda: theory, widths.spans, narrows=False, is_patient=True)
        if not (other := survey.of({band.key: band.epsilon for band in wider})).guilty and not other.unsettled:
            return tuple(wider), ()
    return bands, found.unsettled


def examined(theory: Theory, bands: Sequence[Band]) -> Examined:
    """Of bands whose widths are given."""
    survey = Survey(theory.cpf, lambda: theory, allowed_spans(theory.cpf) if bands else {}, narrows=False)
    return survey.of({band.key: band.epsilon for band in bands})
