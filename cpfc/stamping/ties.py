"""The instances in a user's model whose boxes cannot show that no band swallows a branch.

That is so if a box is cramped, if one stage of the rule feeds another, or if two expressions share a variable: with
`after = before + u`, the two ranges say nothing of `after - before`. All such instances are searched, as passes of the
rule with the shared variables written out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from itertools import compress
from math import inf

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.linear import Flags, Linear, Numbers
from cpfc.algebra.model import Variable
from cpfc.errors import Place
from cpfc.language.cpf import Comparison, Cpf, Requirement, Site
from cpfc.language.operators.base import Span
from cpfc.language.propagation import allowed_spans
from cpfc.language.ranges import EVERYTHING, as_interval, declared_span, meet
from cpfc.logic.bands import Key
from cpfc.logic.narrowing import Examined, Survey, is_small
from cpfc.logic.passes import Effort, Passes
from cpfc.logic.swallowing import Epsilons, Examiner, Swallowing, Where
from cpfc.logic.theory import theory_of
from cpfc.logic.widths import comparisons_of
from cpfc.stamping.hosted import Instances, Outline, decimal
from cpfc.stamping.stamp import Stamped
from cpfc.stamping.template import Template

# For each term of each expression, the number of its variable if another has it too. It is empty if none matters.
Sharing = tuple[tuple[int | None, ...], ...]


@lru_cache(maxsize=1024)
def deciding_names(template: Template) -> tuple[str, ...]:
    """Those that the comparisons depend on, if the rule can jump."""
    cpf = template.cpf
    names = [name for comparison in comparisons_of(cpf) for name in comparison.names] if template.edges else []
    found = set(names)
    for name in reversed(cpf.order):
        found |= cpf.sources(name) if name in found else set()
    return tuple(name for name in template.names if name in found)


def tied(template: Template, slots: Mapping[str, Linear], count: int) -> Flags:
    """Whether two of the expressions that decide have a column in common."""
    deciding = [slots[name] for name in deciding_names(template) if name in slots and len(slots[name].columns)]
    flags = np.zeros(count, bool)
    if len(deciding) > 1:
        width = max(int(linear.columns.max()) for linear in deciding) + 1
        keys = np.sort(np.concatenate([linear.owners * width + linear.columns for linear in deciding]))
        flags[keys[1:][keys[1:] == keys[:-1]] // width] = True
    return flags


def sharing_of(columns: Sequence[Sequence[int]]) -> Sharing:
    uses = Counter([column for own in columns for column in own])
    numbers = {column: number for number, column in enumerate(uses) if uses[column] > 1}
    return tuple([tuple(map(numbers.get, own)) for own in columns])


def sharings_of(slots: Mapping[str, Linear], is_tied: Flags) -> list[Sharing]:
    found, positions = [Sharing()] * len(is_tied), np.flatnonzero(is_tied)
    taken = [(own.columns.tolist(), own.starts.tolist()) for own in (slot.take(positions) for slot in slots.values())]
    for number, at in enumerate(positions.tolist()):
        found[at] = sharing_of([columns[starts[number] : starts[number + 1]] for columns, starts in taken])
    return found


def doubtful(template: Template, found: Stamped, is_tied: Flags | bool) -> Flags:
    return np.asarray(found.epsilon.astype(bool) & (found.cramped | is_tied | (len(template.stages) > 1)))


@dataclass(frozen=True)
class Closer:
    """For each instance, how far a band had to be narrowed (or infinity), and whether it holds no point."""

    limits: dict[Key, Numbers]
    empty: dict[Key, Flags]
    report: Examined


@dataclass(frozen=True)
class TiedInstances:
    template: Template
    instances: Instances
    sharings: Sequence[Sharing]
    owned: Mapping[str, Span]

    def look_closer(self, epsilons: Epsilons, narrows: bool, effort: Effort) -> Closer:
        groups: dict[Hashable, list[int]] = {}
        for at in range(len(self.instances)):
            groups.setdefault(self._pattern(at) if is_small(self.template.cpf) else at, []).append(at)
        count, report = len(self.instances), Examined()
        limits: dict[Key, Numbers] = defaultdict(lambda: np.full(count, inf, object))
        flags: dict[Key, Flags] = defaultdict(lambda: np.zeros(count, bool))
        for group in sorted(groups.values(), key=len, reverse=True):
            widths = {key: [own[at] for at in group] for key, own in epsilons.items()}
            found, empty = self._searched(group, {key: own for key, own in widths.items() if any(own)}, narrows, effort)
            for (key, at), width in found.narrowed.items():
                limits[key][group[at]] = width
            for key, at in empty:
                flags[key][group[at]] = True
            for target, wheres in ((report.guilty, found.guilty), (report.unsure, found.unsure)):
                target.update({key: found.narrowed.get((key, at)) or Fraction(widths[key][at]) for key, at in wheres})
        return Closer(dict(limits), dict(flags), report)

    def _pattern(self, at: int) -> Hashable:
        """All but the bounds and the constants."""
        terms = (zip(own, outline.coefficients, outline.domains, strict=True) for _, outline, own in self._tied(at))
        shared = tuple([(c, domain[2]) for own in terms for number, c, domain in own if number is not None])
        return self.sharings[at], shared

    def _tied(self, at: int) -> Iterator[tuple[str, Outline, tuple[int | None, ...]]]:
        for (name, outline), own in zip(self.instances[at].items(), self.sharings[at], strict=False):
            if own.count(None) < len(own):
                yield name, outline, own

    def _searched(
        self, group: Sequence[int], epsilons: Epsilons, narrows: bool, effort: Effort
    ) -> tuple[Swallowing, list[Where]]:
        if effort.is_spent:
            return Swallowing(
                unsure={(k, at): None for k, own in epsilons.items() for at, w in enumerate(own) if w}
            ), []
        cpf, passes = self._written_out(group)
        effort.budget().spend(5 * len(cpf.variables))
        theory = cache(lambda: theory_of(cpf))
        if is_small(self.template.cpf):
            examiner = Examiner(theory(), passes, effort)
            found = examiner.narrowed(epsilons) if narrows else examiner.swallowing(epsilons)
        else:
            alone = Survey(cpf, theory, allowed_spans(cpf), narrows).of(
                {k: Fraction(w[0]) for k, w in epsilons.items()}
            )
            guilty, unsure = ({(key, 0): None for key in own} for own in (alone.guilty, alone.unsure))
            found = Swallowing(guilty, unsure, {(key, 0): width for key, width in alone.narrowed.items()})
        now = {key: [found.narrowed.get((key, at), w) for at, w in enumerate(own)] for key, own in epsilons.items()}
        return found, Examiner(theory(), passes, effort).empty(now)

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
            return [self.owned.get(name, EVERYTHING)] * len(group)

        passes = Passes(len(group), spans)
        ends = {name: as_interval(passes.hull(name)) for name in variables}
        bounded = {name: replace(v, lower=ends[name][0], upper=ends[name][1]) for name, v in variables.items()}
        return replace(cpf, variables=bounded, requirements=(*cpf.requirements, *ties)), passes


def _term(name: str, position: int) -> Callable[[Mapping[str, Outline]], Span]:
    return lambda instance: (decimal((own := instance[name].domains[position])[0]), decimal(own[1]))


def _rest(name: str, numbers: Sequence[int | None]) -> Callable[[Mapping[str, Outline]], Span]:
    alone = [number is None for number in numbers]

    def span(instance: Mapping[str, Outline]) -> Span:
        coefficients, constant, domains = instance[name]
        return Outline(tuple(compress(coefficients, alone)), constant, tuple(compress(domains, alone))).span()

    return span


def bands_in(found: Stamped, narrows: bool) -> Epsilons:
    """The widths to search with. A default is the same whether or not the rule jumps there, as in a spec."""
    own = {edge: widths * (narrows | found.jumps.get(edge, False)) for edge, widths in found.losses.items()}
    return {
        (edge.comparison, edge.side): [decimal(width) if type(width) is float else width for width in widths.tolist()]
        for edge, widths in own.items()
        if not edge.is_whole
    }


def without(found: Stamped, empty: Mapping[Key, Flags]) -> Stamped:
    losses = {edge: own * ~empty[edge[:2]] if edge[:2] in empty else own for edge, own in found.losses.items()}
    return replace(found, losses=losses)
