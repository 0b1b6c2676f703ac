"""A few statements around one comparison, as a small spec that can be searched.

What they mention from elsewhere becomes an input with its range. So an excerpt allows all that the spec does.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cpfc.algebra.model import Variable
from cpfc.errors import Place
from cpfc.language.cpf import Comparison, Condition, Cpf, Requirement, comparisons_in
from cpfc.language.propagation import narrowable
from cpfc.language.ranges import Spans, as_interval
from cpfc.logic.theory import Theory, theory_of

_SIZE = 20  # outputs, terms and requirements in an excerpt
_LONG = 16  # names of one that is left out
_ALONE, _TIED = 3, 24  # samples of one line's comparison, if it has one variable and if it has more
Item = str | Requirement  # a name stands for its rules, or its term


class Excerpts:
    def __init__(self, cpf: Cpf, spans: Spans) -> None:
        self._cpf, self._spans = cpf, spans
        self._names: dict[Item, Sequence[str]] = {}
        self._owners: dict[Comparison, Item] = {}
        for name, term in cpf.terms.items():
            self._enter(name, (name, *term.names), term.conditions)
        for name, rules in cpf.rules.items():
            self._enter(name, (name, *(n for rule in rules for n in rule.names)), [rule.premise for rule in rules])
        for requirement in cpf.requirements:
            for part in requirement.parts:
                self._enter(Requirement(part, requirement.site), part.names, [part])
        self._ranks = {item: rank for rank, item in enumerate(self._names)}
        self._mentions: dict[str, list[Item]] = {}
        for item, names in self._names.items():
            for name in names if len(names) <= _LONG else ():
                self._mentions.setdefault(name, []).append(item)

    def _enter(self, item: Item, names: Sequence[str], conditions: Sequence[Condition]) -> None:
        self._names[item] = list(dict.fromkeys(names))
        self._owners |= dict.fromkeys(comparisons_in(conditions), item)

    def samples(self) -> Iterator[Comparison]:
        """Of each comparison in a loop, some passes from the first to the last. Inputs that nothing ties need none."""
        passes: dict[Place, list[Comparison]] = {}
        untied = set(self._cpf.free) - narrowable(self._cpf)
        for comparison in (own for own in self._owners if not untied.issuperset(own.names)):
            passes.setdefault(comparison.place, []).append(comparison)
        for own in passes.values():
            moving = sum(self._spans[name][0] != self._spans[name][1] for name in own[-1].names)
            count = min(len(own), _TIED if moving > 1 else _ALONE)
            yield from (own[(len(own) - 1) * n // max(count - 1, 1)] for n in range(count))

    def _near(self, comparison: Comparison) -> list[Item]:
        found, queue = {self._owners[comparison]: None}, list(comparison.names)
        for name in queue:
            for item in self._mentions.get(name, ()):
                if len(found) == _SIZE:
                    return list(found)
                if item not in found:
                    found[item] = None
                    queue += self._names[item]
        return list(found)

    def around(self, comparison: Comparison) -> Theory:
        cpf, items = self._cpf, sorted(self._near(comparison), key=self._ranks.__getitem__)
        terms = {item: cpf.terms[item] for item in items if isinstance(item, str) and item in cpf.terms}
        rules = {item: cpf.rules[item] for item in items if isinstance(item, str) and item in cpf.rules}
        variables = {}
        for name in (name for item in items for name in self._names[item] if name not in terms):
            own, (low, high) = cpf.variables.get(name) or Variable(name), as_interval(self._spans[name])
            variables[name] = replace(own, role="output" if name in rules else "input", lower=low, upper=high)
        requirements = tuple(item for item in items if isinstance(item, Requirement))
        owner = self._owners[comparison]
        roots = [owner] if isinstance(owner, str) and owner in terms else []
        return theory_of(Cpf(cpf.source, variables, terms, rules, requirements), roots=roots)
