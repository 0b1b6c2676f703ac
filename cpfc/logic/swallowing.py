"""A band *swallows* a branch if the spec has points in the branch, and all of them lie in bands.

Ranges alone do not show that: with `x <= a - b` and `a <= b + 8`, x is small however wide its bounds are.
So each region of each statement is searched for a point outside the bands, and default bands are narrowed until
it has one. A spec that is too large for that is searched in excerpts, around some passes through each loop.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from cpfc.algebra.budget import Budget
from cpfc.algebra.rows import Row
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import Note, UndecidedError
from cpfc.language.cpf import Comparison, Cpf, reach
from cpfc.language.propagation import allowed_spans, plain_spans
from cpfc.language.ranges import Spans, span_of
from cpfc.logic.bands import OPEN_SIDES, Band, bands_of
from cpfc.logic.checks import Prober, span_rows
from cpfc.logic.excerpts import Excerpts
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement, Theory
from cpfc.logic.widths import Width, Widths, usual_width

_SMALL, _MEDIUM = 60, 3_000  # outputs, terms and requirements
_NEARBY = 12  # statements that a region is searched with
_TIED = 4  # names of a band between which chains of statements are looked for
_FAR = 1_000  # names that are visited in looking for one
_CHAINED = 1_000  # statements in all the chains; in a ring, each band has all of it as its chain
_STEPS = 20_000  # for one statement
_LENIENCE = 100
Key = tuple[Comparison, int]


def is_entangled(cpf: Cpf) -> bool:
    """Whether regions are searched with the statements around them, or within the ranges alone."""
    size = len(cpf.rules) + len(cpf.terms) + len(cpf.requirements)
    for part in (part for r in cpf.requirements for part in r.parts) if _SMALL < size <= _MEDIUM else ():
        names = [name for name in reach(part.names, cpf.terms) if name in cpf.variables]
        if any(not cpf.variables[name].is_integer for name in names) and not (
            isinstance(part, Comparison) and len(part.names) == 1 and part.names[0] in cpf.free
        ):
            return True
    return size <= _SMALL


class Swallowing(NamedTuple):
    """`guilty` bands hold points of a branch that has none outside them. For `unsure` ones the search gave up."""

    guilty: tuple[Band, ...] = ()
    unsure: tuple[Band, ...] = ()


def swallowing(theory: Theory, bands: Sequence[Band], spans: Spans, focus: Comparison | None = None) -> Swallowing:
    """With a `focus`, only in the statements that its bands touch."""
    entangled, guilty, unsure = is_entangled(theory.cpf), dict[Band, None](), dict[Band, None]()
    by_name: dict[str, list[Band]] = {}
    for band in bands:
        for name in band.inside.names:
            by_name.setdefault(name, []).append(band)
    chained, touching = 0, [band.inside.names for band in bands if focus in (None, band.comparison)]
    for statement in theory.statements if touching else ():
        if focus and not any(names <= statement.names for names in touching):
            continue
        context = theory.around(statement.names, _NEARBY) if entangled else []
        names = statement.names.union(*(other.names for other in context))
        near = dict.fromkeys(b for name in sorted(names) for b in by_name.get(name, ()) if b.inside.names <= names)
        own = [band for band in near if band.inside.names <= statement.names]
        chains = _chains(theory, statement, own, context)
        if (chained := chained + len(chains)) > _CHAINED and chains:
            unsure.update(dict.fromkeys(own))
        else:
            context += chains
        try:
            guilty.update(dict.fromkeys(_in_statement(theory, statement, context, list(near), spans) if near else ()))
        except UndecidedError:
            unsure.update(dict.fromkeys(own))
    with suppress(UndecidedError):
        prober, is_open = Prober(theory, Budget(_STEPS, "looking for a point")), bands and not guilty and not focus
        if is_open and entangled and not prober.keeps_a_point(bands) and prober.keeps_a_point(()):
            return Swallowing(tuple(bands))
    return Swallowing(tuple(guilty), tuple(band for band in unsure if band not in guilty))


def _chains(theory: Theory, statement: Statement, bands: Sequence[Band], near: Sequence[Statement]) -> list[Statement]:
    """Further statements that tie one name of a band to another, as ramp limits tie `x[30]` to `x[0]`."""
    found: dict[Statement, None] = {}
    for band in bands if len(near) == _NEARBY else ():
        for first, second in pairwise(sorted(band.inside.names)[:_TIED]):
            found.update(dict.fromkeys(theory.between(first, second, statement, _FAR)))
    return [other for other in found if other not in near]


def _in_statement(
    theory: Theory, statement: Statement, context: Sequence[Statement], bands: Sequence[Band], spans: Spans
) -> Iterator[Band]:
    budget = Budget(_STEPS, "the search for swallowed branches")
    prober, others = Prober(theory, budget), [other for other in context if other is not statement]
    domain = Polyhedron.of([*theory.bounds(statement.names), *span_rows(statement.names, spans)])
    outside = {band: band.outside(theory.integers) for band in bands}
    for rows in regions(statement.cases, domain, Search(theory.integers, budget)):
        own = [b for b in bands if context or any(Row.of(-distance, True) in rows for _, distance in b.distances)]
        if own and not prober.possible([*rows, *map(outside.__getitem__, own)], others, spans):
            yield from (band for band in own if prober.possible([*rows, band.inside], others, spans))


def default_bands(theory: Theory, epsilon: Fraction | None = None, widths: Widths | None = None) -> tuple[Band, ...]:
    """Every band of the spec: as wide as `epsilon`, or else at its default, which swallows no branch."""
    return bands_of(theory, epsilon) if epsilon else _narrowed(theory, widths or Widths(theory.cpf))[0]


def _narrowed(theory: Theory, widths: Widths) -> tuple[tuple[Band, ...], tuple[Band, ...]]:
    """The default bands, and those of them that the search could not clear."""
    if not is_entangled(theory.cpf):
        narrow_by_samples(widths)
    return _narrowed_in(theory, _at_their_widths(bands_of(theory), widths), widths.spans)


def _at_their_widths(bands: Iterable[Band], widths: Widths) -> list[Band]:
    return [band.widened(widths.of(*band.key).epsilon) for band in bands]


def _narrowed_in(
    theory: Theory, bands: Sequence[Band], spans: Spans, focus: Comparison | None = None
) -> tuple[tuple[Band, ...], tuple[Band, ...]]:
    narrowed, factor = set[Key](), 10
    while (found := swallowing(theory, bands, spans, focus)).guilty:
        guilty = {band.key for band in found.guilty}
        bands = [band.widened(band.epsilon / factor) if band.key in guilty else band for band in bands]
        factor, narrowed = factor * 10 if guilty <= narrowed else factor, narrowed | guilty
    # A branch that only just survives has still lost most of its points.
    return tuple(b.widened(b.epsilon / _LENIENCE) if b.key in narrowed else b for b in bands), found.unsure


def _sampled(
    cpf: Cpf, spans: Spans, is_wanted: Callable[[Key], bool]
) -> Iterator[tuple[Theory, list[Band], Comparison]]:
    """For each sample, an excerpt with its wanted bands."""
    excerpts = Excerpts(cpf, spans)
    for sample in excerpts.samples():
        if any(is_wanted((sample, side)) for side in OPEN_SIDES[sample.relation]):
            with suppress(UndecidedError):
                theory = excerpts.around(sample)
                yield theory, [band for band in bands_of(theory) if is_wanted(band.key)], sample


def narrow_within(theory: Theory, bands: Sequence[Band], widths: Widths, focus: Comparison | None = None) -> bool:
    """A band that must be narrowed in this theory is narrowed in every pass through its loop. True if any was."""
    before = _at_their_widths(bands, widths)
    after, unsure = _narrowed_in(theory, before, allowed_spans(theory.cpf), focus)
    widths.notes += map(unsure_note, () if widths.notes else unsure[:1])
    changed = [new for new, old in zip(after, before, strict=True) if new.epsilon < old.epsilon]
    for band in changed:
        widths.limit(*band.key, band.epsilon)
    return bool(changed)


def narrow_by_samples(widths: Widths) -> bool:
    """True if a width has changed."""
    samples = _sampled(widths.cpf, widths.spans, lambda key: widths.of(*key).loses)
    return any([narrow_within(theory, bands, widths, sample) for theory, bands, sample in samples])  # noqa: C419


def swallowing_in_samples(cpf: Cpf, spans: Spans, epsilons: Mapping[Key, Fraction]) -> Iterator[Band]:
    for theory, bands, sample in _sampled(cpf, spans, epsilons.__contains__):
        yield from swallowing(theory, [band.widened(epsilons[band.key]) for band in bands], spans, sample).guilty


def holds_a_point(theory: Theory, band: Band) -> bool:
    """False only if the statements nearby show that the band is empty."""
    with suppress(UndecidedError):
        return Prober(theory, Budget(_STEPS, "a band")).possible([band.inside], theory.around(band.inside.names, 6))
    return True


def look_closer(theory: Theory, widths: Widths) -> bool:
    """Correct the widths by searching the spec, as stamping alone cannot. True if any has changed."""
    before = dict(widths.found)
    bands, unsure = (bands_of(theory, widths.epsilon), ()) if widths.epsilon else _narrowed(theory, widths)
    widths.notes += map(unsure_note, unsure[:1])
    for band in bands:
        known = widths.of(*band.key)
        widths.found[band.key] = Width(band.epsilon, known.loses and holds_a_point(theory, band), known.step)
    return any(widths.of(*key) != width for key, width in before.items())


def accepted_bands(theory: Theory, epsilon: Fraction | None = None) -> tuple[Band, ...]:
    """What `verify` allows: the default, or somewhat more where the declared ranges alone would ask for it.

    Whoever takes M from the declarations needs that width, and cpfc 0.1 wrote its MIMs with it.
    """
    widths = Widths(theory.cpf)
    bands = default_bands(theory, epsilon, widths)
    if epsilon or not bands:
        return bands
    spans, wider = plain_spans(theory.cpf), []
    for band in bands:
        difference = band.comparison.difference
        width = widths.at_most(usual_width(difference, span_of(difference, spans)), *band.key).epsilon
        wider.append(band.widened(width) if band.epsilon < width <= _LENIENCE * band.epsilon else band)
    return bands if wider == list(bands) or any(swallowing(theory, wider, widths.spans)) else tuple(wider)


def swallowing_notes(theory: Theory, bands: Sequence[Band]) -> list[Note]:
    if not bands:
        return []
    found = swallowing(theory, bands, spans := allowed_spans(theory.cpf))
    epsilons = {} if is_entangled(theory.cpf) else {band.key: band.epsilon for band in bands}
    guilty = [*found.guilty, *(swallowing_in_samples(theory.cpf, spans, epsilons) if epsilons else ())]
    return [*guilty_notes(guilty), *map(unsure_note, found.unsure[:1])]


def guilty_notes(bands: Sequence[Band]) -> list[Note]:
    texts = {band.comparison.place: f"a whole branch lies within {band}" for band in reversed(bands)}
    advice = "choose a smaller --epsilon to keep it"
    return [Note("branch given up", f"{text}; {advice}", place) for place, text in reversed(texts.items())]


def unsure_note(band: Band) -> Note:
    message = f"the search could not tell whether a whole branch lies within {band}; a smaller --epsilon is safer"
    return Note("band not checked", message, band.comparison.place)
