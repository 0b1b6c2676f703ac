"""The instances in a user's model whose boxes cannot show that no band swallows a branch.

That is so if a box is cramped, or if what the rule compares is not just its range. With `after = before + u`, the two
ranges say nothing of `after - before`, and `1000 * n + u` has gaps, whether the rule adds it up or the user does. All
such instances are searched, as passes of the rule with those variables written out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import compress
from math import inf

import numpy as np

from cpfc.algebra.affine import Affine, fraction
from cpfc.algebra.formula import rows_in
from cpfc.algebra.linear import Columns, Flags, Ints, Linear, Numbers
from cpfc.algebra.model import Variable
from cpfc.errors import Note, Place
from cpfc.language.cpf import Comparison, Cpf, Requirement, Site
from cpfc.language.operators.base import Span
from cpfc.language.propagation import allowed_spans
from cpfc.language.ranges import EVERYTHING, as_interval, declared_span, meet
from cpfc.logic.bands import Key
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.survey import Survey, is_small, notes_on
from cpfc.logic.swallowing import Epsilons, Examiner, Findings, Where
from cpfc.logic.theory import theory_of
from cpfc.stamping.hosted import Instances, Outline, decimal
from cpfc.stamping.stamp import Stamped
from cpfc.stamping.template import Stage, Template

# For each term of each expression, the number of its variable if that is written out. It is empty if none is.
Sharing = tuple[tuple[int | None, ...], ...]


def _tied(slots: Mapping[str, Linear], host: Columns, count: int) -> Flags:
    """Where two of the expressions have a column in common, or one has an integer that may leave gaps."""
    flags = np.zeros(count, bool)
    for linear in slots.values():
        if (whole := host.integer[linear.columns]).any():
            is_uneven = linear.total(~whole | (abs(linear.coefficients) != 1)) > 0
            flags |= (linear.total(whole) > 0) & (is_uneven | (linear.constants % 1 != 0))
    if slots:
        width = len(host.lower)
        keys = np.sort(np.concatenate([linear.owners * width + linear.columns for linear in slots.values()]))
        flags[keys[1:][keys[1:] == keys[:-1]] // width] = True
    return flags


def sharing_of(expressions: Sequence[tuple[Sequence[int], Outline]]) -> Sharing:
    """Each is given with its columns."""
    uses = [column for columns, _ in expressions for column in columns]
    shared = {column for column, count in Counter(uses).items() if count > 1} if len(set(uses)) < len(uses) else ()
    for columns, outline in (own for own in expressions if own[1].coefficients != (1,) or own[1].constant):
        uses += compress(columns, outline.leaps([column in shared for column in columns]))
    if len(set(uses)) == len(uses):
        return ()
    numbers = {column: number for number, (column, count) in enumerate(Counter(uses).items()) if count > 1}
    return tuple([tuple(map(numbers.get, columns)) for columns, _ in expressions])


def sharings_of(slots: Mapping[str, Linear], host: Columns, count: int) -> list[Sharing]:
    found, positions = [Sharing()] * count, np.flatnonzero(_tied(slots, host, count))
    taken = [slot.take(positions) for slot in slots.values()] if len(positions) else []
    parts = [(own.columns.tolist(), own.starts.tolist(), Outline.listed(own, host)) for own in taken]
    for n, at in enumerate(positions.tolist()):
        found[at] = sharing_of([(columns[starts[n] : starts[n + 1]], own[n]) for columns, starts, own in parts])
    return found


@lru_cache(maxsize=1024)
def _is_intricate(template: Template) -> bool:
    """Whether the last stage's box, taken as real numbers, may have points that the rule has not."""
    cpf, integers, stages = template.cpf, template.theory.integers, template.stages
    if not stages:
        return False
    used = [name for stage in stages for name in _moving(stage) if name not in stage.part.defined]
    if len(set(used)) < len(used) or not all(map(_is_linear, stages[:-1])) or _mixes(stages[-1]):
        return True
    if stages[-1].hides_a_branch:
        return True
    # An integer output that takes a real value allows only some of the inputs.
    whole = (own for own in template.theory.statements if own.defines in cpf.rules and own.defines in integers)
    values = (case.value for own in whole for argument in own.arguments for case in argument.values)
    return not all(integers.issuperset(value.names) for value in values)


def _moving(stage: Stage) -> frozenset[str]:
    return frozenset(stage.names) - stage.constants


def _is_linear(stage: Stage) -> bool:
    """One equation in reals. Its output then takes every value in its range."""
    is_plain = len(stage.regions) == len(stage.part.defined) == 1 and _moving(stage).isdisjoint(stage.part.integers)
    return is_plain and not stage.regions[0].piece.facets and not stage.regions[0].open


def _mixes(stage: Stage) -> bool:
    """Whether a row has both a real and an integer that the stage is given."""
    reals = _moving(stage) - stage.part.integers
    counts = _moving(stage).difference(reals, stage.part.defined, stage.part.switches)
    return any(row.names & counts and row.names & reals for row in rows_in(stage.part.formula))


def doubtful(template: Template, found: Stamped, is_tied: Flags | bool) -> Flags:
    return np.asarray(found.epsilon.astype(bool) & (found.cramped | is_tied | _is_intricate(template)))


class Closer:
    """For each instance, how far each band had to be narrowed (or infinity), and whether it holds no point."""

    def __init__(self, count: int) -> None:
        self.limits: dict[Key, Numbers] = defaultdict(lambda: np.full(count, inf, object))
        self.empty: dict[Key, Flags] = defaultdict(lambda: np.zeros(count, bool))
        self.notes: list[Note] = []

    def include(self, other: Closer, positions: Ints, origins: Ints) -> None:
        for key, widths in other.limits.items():
            self.limits[key][positions] = widths[origins]
        for key, flags in other.empty.items():
            self.empty[key][positions] = flags[origins]
        self.notes += other.notes

    def corrected(self, found: Stamped, positions: Ints) -> Stamped:
        empty = {edge: self.empty[edge[:2]][positions] for edge in found.losses if edge[:2] in self.empty}
        return replace(found, losses=found.losses | {edge: found.losses[edge] * ~own for edge, own in empty.items()})


@dataclass(frozen=True)
class TiedInstances:
    """Unless it `narrows`, guilty bands keep their width and get a warning."""

    template: Template
    instances: Instances
    sharings: Sequence[Sharing]
    owned: Mapping[str, Span]
    narrows: bool

    def look_closer(self, stamped: Stamped, effort: Effort) -> Closer:
        groups: dict[Hashable, list[int]] = {}
        for at in range(len(self.instances)):
            groups.setdefault(self._pattern(at) if is_small(self.template.cpf) else at, []).append(at)
        closer, report, epsilons = Closer(len(self.instances)), Findings[Key](), self._epsilons(stamped)
        for group in sorted(groups.values(), key=len, reverse=True):
            found, empty = self._searched(group, {k: [own[at] for at in group] for k, own in epsilons.items()}, effort)
            for (key, at), width in found.narrowed.items():
                closer.limits[key][group[at]] = width
            for key, at in empty:
                closer.empty[key][group[at]] = True
            report.include(replace(found, narrowed={}), lambda where: where[0])
        closer.notes += notes_on(report)
        return closer

    def _epsilons(self, stamped: Stamped) -> Epsilons:
        """A default width is the same whether or not the rule jumps there, as in a spec."""
        losses = (own for own in stamped.losses.items() if not own[0].is_whole)
        every = ((edge, widths * (self.narrows | stamped.jumps.get(edge, False))) for edge, widths in losses)
        return {edge[:2]: [decimal(w) if type(w) is float else w for w in widths.tolist()] for edge, widths in every}

    def _pattern(self, at: int) -> Hashable:
        """All but the bounds and the constants."""
        terms = (zip(own, outline.coefficients, outline.domains, strict=True) for _, outline, own in self._tied(at))
        shared = tuple([(c, domain[2]) for own in terms for number, c, domain in own if number is not None])
        return self.sharings[at], shared

    def _tied(self, at: int) -> Iterator[tuple[str, Outline, tuple[int | None, ...]]]:
        for (name, outline), own in zip(self.instances[at].items(), self.sharings[at], strict=False):
            if own.count(None) < len(own):
                yield name, outline, own

    def _searched(self, group: Sequence[int], widths: Epsilons, effort: Effort) -> tuple[Findings[Where], list[Where]]:
        every = (((key, at), width) for key, own in widths.items() for at, width in enumerate(own) if width)
        if effort.is_spent:
            return Findings(unsure={where: fraction(width) for where, width in every}), []
        cpf, passes = self._written_out(group)
        effort.left -= 5 * len(cpf.variables)
        theory = theory_of(cpf, self.template.theory.cut)
        examiner = Examiner(theory, passes, effort)
        if is_small(self.template.cpf):
            found = examiner.examine(widths, self.narrows)
        else:
            survey, found = Survey(cpf, lambda: theory, allowed_spans(cpf), self.narrows), Findings()
            found.include(survey.of({key: fraction(width) for (key, _), width in every}), lambda key: (key, 0))
        now = {key: [found.narrowed.get((key, at), w) for at, w in enumerate(own)] for key, own in widths.items()}
        return found, examiner.empty(now)

    def _written_out(self, group: Sequence[int]) -> tuple[Cpf, Passes]:
        """The rule, and for each tied expression an equation in its shared variables and one for all the rest of it."""
        cpf, site = self.template.cpf, Site(Place(self.template.cpf.source.file))
        variables, ties = dict(cpf.variables), []
        sources: dict[str, Callable[[Mapping[str, Outline]], Span]] = {}
        for name, outline, own in self._tied(group[0]):
            terms = {name: -1, f"@{name}": 1}
            variables[f"@{name}"], sources[f"@{name}"] = Variable(f"@{name}", "input"), _rest(name, own)
            for position, number in ((at, f"@{number}") for at, number in enumerate(own) if number is not None):
                variables[number] = Variable(number, "input", "integer" if outline.domains[position][2] else "real")
                terms[number], sources[number] = decimal(outline.coefficients[position]), _term(name, position)
            ties.append(Requirement(Comparison(Affine.of(terms), "=", site), site))

        @cache
        def spans(name: str) -> list[Span]:
            if name in sources:
                return [sources[name](self.instances[at]) for at in group]
            if name in self.instances[group[0]]:
                declared, own = declared_span(variables[name]), [self.instances[at][name].span() for at in group]
                return own if declared == EVERYTHING else [meet(span, declared) for span in own]
            return [derived()[name] if name in cpf.terms else self.owned.get(name, EVERYTHING)] * len(group)

        passes = Passes(len(group), spans)
        ends = {name: as_interval(passes.hull(name)) for name in variables}
        bounded = {name: replace(v, lower=ends[name][0], upper=ends[name][1]) for name, v in variables.items()}
        written = replace(cpf, variables=bounded, requirements=(*cpf.requirements, *ties))
        derived = cache(lambda: allowed_spans(written))
        return written, passes


def _term(name: str, position: int) -> Callable[[Mapping[str, Outline]], Span]:
    return lambda instance: (decimal((own := instance[name].domains[position])[0]), decimal(own[1]))


def _rest(name: str, numbers: Sequence[int | None]) -> Callable[[Mapping[str, Outline]], Span]:
    alone = [number is None for number in numbers]

    def span(instance: Mapping[str, Outline]) -> Span:
        coefficients, constant, domains = instance[name]
        return Outline(tuple(compress(coefficients, alone)), constant, tuple(compress(domains, alone))).span()

    return span
