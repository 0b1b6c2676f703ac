"""A few statements around each comparison, as small specs that can be searched.

What an excerpt mentions from elsewhere becomes an input with its range, so it allows all that the spec does. Excerpts
that are alike but for their constants and ranges make one *pattern*, whose passes are searched together.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence, Set
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.model import Variable
from cpfc.errors import UndecidedError
from cpfc.language.cpf import Comparison, Condition, Cpf, Requirement, Rule, Term, names_of, new_term
from cpfc.language.operators.base import Span
from cpfc.language.ranges import EVERYTHING, Spans, as_interval
from cpfc.logic.links import Item, Links, conditions_of
from cpfc.logic.passes import Passes
from cpfc.progress import checkpoint


class _Outline(NamedTuple):
    """An item without its names and constants is one of a few shapes."""

    shape: int
    names: Sequence[str]
    constants: Sequence[Number]
    comparisons: Sequence[Comparison]


class Pattern(NamedTuple):
    """`originals` has each of its comparisons as it is in each pass. The `owner` is the item that it is about."""

    cpf: Cpf
    passes: Passes
    originals: dict[Comparison, list[Comparison]]
    owner: Sequence[Comparison]
    roots: Sequence[str]  # the terms that nothing in it mentions


class _Excerpt(NamedTuple):
    items: Sequence[Item]
    names: Sequence[str]


class Excerpts:
    """`groups` are the passes of each pattern, the largest first. `omitted` comparisons have ties that are too long.

    Even an item that only tests whole numbers gets an excerpt, if it has one of the `banded` comparisons nearby.
    """

    def __init__(self, cpf: Cpf, spans: Spans, banded: Set[Comparison]) -> None:
        self._cpf, self._spans, self._links = cpf, spans, Links(cpf, spans)
        self._shapes: dict[Hashable, int] = {}
        self._outline, self._kind = cache(self._outline_of), cache(self._kind_of)
        self.omitted: list[Comparison] = []
        groups: dict[Hashable, list[_Excerpt]] = {}
        for owner, own in self._links.owners().items():
            checkpoint()
            try:
                items = self._links.around(owner, own, is_chained=not banded.isdisjoint(own))
            except UndecidedError:
                self.omitted += own
                continue
            outlines, numbers = list(map(self._outline, items)), dict[str, int]()
            if all(banded.isdisjoint(outline.comparisons) for outline in outlines):
                continue
            uses = [numbers.setdefault(name, len(numbers)) for outline in outlines for name in outline.names]
            key = (
                tuple([outline.shape for outline in outlines]),
                tuple(uses),
                tuple(map(self._kind, numbers)),
                tuple(map(self._links.is_idle, numbers)),
            )
            groups.setdefault(key, []).append(_Excerpt(items, list(numbers)))
        self.groups = sorted(groups.values(), key=len, reverse=True)

    def compared(self, group: Sequence[_Excerpt]) -> list[Comparison]:
        items = (item for excerpt in group for item in excerpt.items)
        return [comparison for item in items for comparison in self._outline(item).comparisons]

    def _kind_of(self, name: str) -> bool:
        """Whether it is an integer in an excerpt."""
        return name in self._cpf.variables and self._cpf.variables[name].is_integer and not self._links.is_idle(name)

    def _outline_of(self, item: Item) -> _Outline:
        names, term = self._links.names[item], self._cpf.terms.get(item) if isinstance(item, str) else None
        nodes = list(dict.fromkeys(tops := conditions_of(self._cpf, item)))
        numbers, structure = {node: at for at, node in enumerate(nodes)}, list[Hashable]()
        for node in nodes:
            if isinstance(node, Comparison):
                structure.append(node.relation)
                continue
            for part in node.parts:
                if numbers.setdefault(part, len(nodes)) == len(nodes):
                    nodes.append(part)
            structure.append((node.operator, *map(numbers.get, node.parts)))
        comparisons = [node for node in nodes if isinstance(node, Comparison)]
        forms = [*self._links.values(item), *(comparison.difference for comparison in comparisons)]
        slots = {name: at for at, name in enumerate(names)}
        linear = tuple([frozenset([(slots[n], *c.as_integer_ratio()) for n, c in form.terms]) for form in forms])
        kind = (term.operator, term.apart) if term else isinstance(item, str)
        shape = self._shapes.setdefault((kind, *map(numbers.get, tops), tuple(structure), linear), len(self._shapes))
        comparisons += [term.edge] if term and term.edge else []
        return _Outline(shape, names, [plain(form.constant) for form in forms], comparisons)

    def pattern(self, group: Sequence[_Excerpt]) -> Pattern:
        """It has the names of its first pass."""
        cpf, (items, names) = self._cpf, group[0]
        numbers = {name: at for at, name in enumerate(names)}

        def spans(name: str) -> list[Span]:
            if name not in numbers or self._links.is_idle(name):  # the first is an envelope
                return [EVERYTHING] * len(group)
            return [self._spans[excerpt.names[numbers[name]]] for excerpt in group]

        passes = Passes(len(group), spans)
        copier, originals = _Copier(cpf), dict[Comparison, list[Comparison]]()
        for position, item in enumerate(items):
            outlines = [self._outline(excerpt.items[position]) for excerpt in group]
            constants = [passes.form(own) for own in zip(*(outline.constants for outline in outlines), strict=True)]
            copies = copier.copy(item, self._links.values(item), outlines[0].comparisons, constants)
            originals |= {copy: [outline.comparisons[at] for outline in outlines] for at, copy in enumerate(copies)}
        variables = passes.variables()
        for name in (name for name in names if name not in copier.terms):
            own, (low, high) = (
                cpf.variables[name] if self._kind(name) else Variable(name),
                as_interval(passes.hull(name)),
            )
            variables[name] = replace(own, role="output" if name in copier.rules else "input", lower=low, upper=high)
        order = sorted([item for item in items if isinstance(item, str)], key=self._links.ranks.__getitem__)
        terms = {name: copier.terms[name] for name in order if name in copier.terms}
        rules = {name: copier.rules[name] for name in order if name in copier.rules}
        mentioned = {name for item in items for name in self._links.names[item] if name != item}
        owner = list(originals)[: len(self._outline(items[0]).comparisons)]
        small = Cpf(cpf.source, variables, terms, rules, tuple(copier.requirements))
        return Pattern(small, passes, originals, owner, [name for name in terms if name not in mentioned])


class _Copier:
    """Collects items with other constants."""

    def __init__(self, cpf: Cpf) -> None:
        self._cpf = cpf
        self.terms: dict[str, Term] = {}
        self.rules: dict[str, tuple[Rule, ...]] = {}
        self.requirements: list[Requirement] = []

    def copy(
        self, item: Item, values: Sequence[Affine], comparisons: Sequence[Comparison], constants: Sequence[Affine]
    ) -> list[Comparison]:
        """The constants are those of its values, and then of its comparisons. It returns the copies of the latter."""
        count = len(values)
        forms = [*values, *(comparison.difference for comparison in comparisons)]  # an edge follows from the values
        forms = [Affine(form.terms) + constant for form, constant in zip(forms, constants, strict=False)]
        copies = {own: replace(own, difference=form) for own, form in zip(comparisons, forms[count:], strict=False)}

        @cache
        def copied(node: Condition) -> Condition:
            if isinstance(node, Comparison):
                return copies[node]
            parts = tuple(map(copied, node.parts))
            return replace(node, parts=parts, names=names_of(parts)) if parts else node

        conditions = list(map(copied, conditions_of(self._cpf, item)))
        if isinstance(item, Requirement):
            self.requirements.append(Requirement(conditions[0], item.site))
        elif term := self._cpf.terms.get(item):
            operator = term.operator.alone()
            self.terms[item] = new = new_term(item, operator, forms[:count], conditions, term.site, term.apart)
            return [*copies.values(), *([new.edge] if new.edge else [])]
        else:
            parts = zip(self._cpf.rules[item], conditions, forms, strict=False)
            self.rules[item] = tuple(replace(rule, premise=premise, value=value) for rule, premise, value in parts)
        return list(copies.values())
