"""Searches a spec of any size for swallowed branches.

Only a search of the whole spec can clear a band. A large spec is first searched in excerpts, one for every pass through
every loop, which is far quicker and finds nearly all that there is to find. What is left unsettled is reported.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf
from statistics import median_low

from cpfc.algebra.formula import TRUE
from cpfc.errors import Note, Place, UndecidedError
from cpfc.language.cpf import Cpf
from cpfc.language.ranges import EVERYTHING, Spans
from cpfc.logic.bands import Band, Key, keys_of
from cpfc.logic.cases import Case
from cpfc.logic.excerpts import Excerpts, Pattern
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.samples import Samples
from cpfc.logic.swallowing import Examiner, Findings
from cpfc.logic.theory import Theory, theory_of

_SMALL, _WHOLE = 60, 1_000  # outputs, terms and requirements
_STEPS, _STEPS_PER_BAND = 60_000, 5
_PATIENT_STEPS_PER_BAND = 12
FOR_ROWS, FOR_VERDICT = 8, 40  # patience: how many times as many steps a search of the whole spec gets
Bands = Mapping[Key, Fraction]  # with their widths
Way = Callable[[Bands, Effort], Findings[Key]]


def _size(cpf: Cpf) -> int:
    return len(cpf.rules) + len(cpf.terms) + len(cpf.requirements)


def is_small(cpf: Cpf) -> bool:
    return _size(cpf) <= _SMALL


def steps_for(bands: int) -> int:
    return _STEPS + _STEPS_PER_BAND * bands


def _patient_steps(bands: int, patience: int) -> int:
    return patience * (_STEPS + _PATIENT_STEPS_PER_BAND * bands)


@dataclass(frozen=True)
class Survey:
    """`theory` is only asked for if it is needed. Unless it `narrows`, guilty bands keep their width."""

    cpf: Cpf
    theory: Callable[[], Theory]
    spans: Spans
    narrows: bool
    patience: int = 0

    def of(self, given: Bands) -> Findings[Key]:
        found = Findings(unsure=dict(given), unsettled=dict(given))
        for way, steps in self._tries(len(given)):
            is_whole = way == self._whole
            if found.unsettled if is_whole else found.unsure:
                new = way({**given, **found.narrowed}, Effort(steps))
                unsure = {key: width for key, width in new.unsure.items() if key in found.unsure}
                unsettled = {key: w for key, w in found.unsettled.items() if key in new.unsettled or not is_whole}
                found = Findings(found.narrowed | new.narrowed, found.guilty | new.guilty, unsure, unsettled)
                found.narrowed |= _by_analogy(found, given)
        return replace(found, unsure=found.unsure or found.unsettled) if self.patience else found

    def at_once(self, given: Bands) -> Findings[Key]:
        """The patient search of the whole spec alone, for bands whose excerpts have been searched."""
        return self._whole(given, Effort(_patient_steps(len(given), FOR_VERDICT)))

    def _tries(self, bands: int) -> list[tuple[Way, int]]:
        """A patient survey begins as any other does, so that both come to the same widths."""
        excerpts = (self._in_excerpts, steps := steps_for(bands))
        patient = (self._whole, _patient_steps(bands, self.patience))
        if _size(self.cpf) > _WHOLE:
            return [excerpts, patient] if self.patience else [excerpts]
        if is_small(self.cpf):
            return [patient if self.patience else (self._whole, steps // 2), excerpts]
        return [(self._in_excerpts, steps // 4), patient if self.patience else (self._whole, steps // 8), excerpts]

    def _whole(self, bands: Bands, effort: Effort) -> Findings[Key]:
        passes, found = Passes(1, lambda name: [self.spans.get(name, EVERYTHING)]), Findings[Key]()
        samples = None if is_small((theory := self.theory()).cpf) else Samples(theory, self.spans, effort)
        examiner = Examiner(theory, passes, effort, samples=samples)
        found.include(examiner.examine({key: [w] for key, w in bands.items()}, self.narrows), lambda where: where[0])
        return found

    def _in_excerpts(self, bands: Bands, effort: Effort) -> Findings[Key]:
        excerpts = Excerpts(self.cpf, self.spans, {comparison for comparison, _ in bands})
        found, left = Findings[Key](), list(excerpts.omitted)
        for group in excerpts.groups:
            if effort.is_spent or not self._in_pattern(excerpts.pattern(group), bands, effort, found):
                left += excerpts.compared(group)
        found.unsure.update({key: bands[key] for key in keys_of(left) if key in bands})
        return found

    def _in_pattern(self, pattern: Pattern, bands: Bands, effort: Effort, found: Findings[Key]) -> bool:
        """False if it could not be searched."""
        cpf, passes, originals, owner, roots = pattern
        try:
            effort.budget().spend(3 * (_size(cpf) + len(cpf.free)))
            theory = theory_of(cpf, [name for name, term in cpf.terms.items() if term.operator.points], roots)
        except UndecidedError:
            return False
        cases = (case for comparison in owner for case in theory.compared.get(comparison, ()))
        compared = {frozenset(case.value.names).difference(passes.columns) for case in cases} - {frozenset()}
        touched = [own for own in theory.statements if any(names <= own.names for names in compared)]
        examiner = Examiner(theory, passes, effort, touched)
        widths = {(copy, side): [bands.get((c, side), 0) for c in originals[copy]] for copy, side in keys_of(originals)}
        found.include(examiner.examine(widths, self.narrows), lambda at: (originals[at[0][0]][at[1]], at[0][1]))
        return True


def _by_analogy(found: Findings[Key], given: Bands) -> dict[Key, Fraction]:
    """If most passes of a loop had to be narrowed, so are those that could not be searched."""
    searched: dict[tuple[Place, int], list[Fraction | float]] = {}
    for key in (key for key in given if key not in found.unsure) if found.unsure and found.narrowed else ():
        searched.setdefault((key[0].place, key[1]), []).append(found.narrowed.get(key, inf))
    usual = {line: median_low(widths) for line, widths in searched.items()}
    limits = ((key, usual.get((key[0].place, key[1]), inf)) for key in found.unsure)
    return {key: Fraction(limit) for key, limit in limits if limit < found.narrowed.get(key, given[key])}


def shown(bands: Bands) -> list[Band]:
    """For messages, in the order of the text. A term's name would mean nothing to the reader."""
    listed = []
    for (comparison, side), width in bands.items():
        is_plain = all(name in comparison.text for name in comparison.names)
        listed.append(Band(comparison, side, width, (Case(TRUE, comparison.difference * side),) * is_plain))
    return sorted(listed, key=lambda band: (band.comparison.place.line, band.comparison.place.column))


def notes_on(found: Findings[Key]) -> list[Note]:
    notes: dict[Place, Note] = {}
    for band in shown(found.guilty):
        message = f"a whole branch lies within {band}; choose a smaller --epsilon to keep it"
        notes.setdefault(band.comparison.place, Note("branch given up", message, band.comparison.place))
    return [*notes.values(), *doubts_on(found)]


def doubts_on(found: Findings[Key]) -> Sequence[Note]:
    if not (doubted := found.unsure or found.unsettled):
        return []
    first = min(doubted, key=lambda key: (key[0].place.line, key[0].place.column))
    band = shown({first: found.narrowed.get(first, doubted[first])})[0]
    bands = f"{band}" + f" or the {len(doubted) - 1:,} other band{'s' * (len(doubted) > 2)}" * (len(doubted) > 1)
    if found.unsure:
        message = f"the search could not tell whether a whole branch lies within {bands}; a smaller --epsilon is safer"
        return [Note("band not checked", message, band.comparison.place)]
    message = f"by the rules nearby, no whole branch lies within {bands}; the rest was not searched"
    return [Note("band checked nearby", message, band.comparison.place, warning=False)]
