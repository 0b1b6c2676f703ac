"""Which statements can tie the names of a comparison together.

A name is tied to what it is computed from. It is tied to what is computed from it only if that is *restricted*: by a
requirement, by bounds that it could break, or by something further on that is. Anything else can take any value.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise

from cpfc.algebra.affine import ONE, Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.model import linked
from cpfc.errors import UndecidedError
from cpfc.language.cpf import Comparison, Condition, Cpf, Requirement, comparisons_in, names_of, reach
from cpfc.language.operators.base import Span
from cpfc.language.ranges import EVERYTHING, Spans, declared_span, meet, span_of, term_span
from cpfc.logic.widths import comparisons_of

_SIZE = 14  # items that tie, in an excerpt
_BESIDE = 6  # further ones that only use its names
_USERS = 3  # items above a comparison's own that it may be written out in
_LONG = 16  # names of an item that is left out, and items of a name that is only passed by
_ENDS = 4  # names of a comparison between which chains are looked for
_NEAR, _FAR = 12, 400  # names that may be visited for one chain at no charge, and at all
_VISITS = 400_000  # for all chains
Item = str | Requirement  # a name stands for its rules, or its term
Way = dict[str, tuple[Item, str] | None]  # for each name, the item and the name from which it was reached


def values_of(cpf: Cpf, item: Item) -> Sequence[Affine]:
    if isinstance(item, Requirement):
        return ()
    return cpf.terms[item].values if item in cpf.terms else [rule.value for rule in cpf.rules[item]]


def conditions_of(cpf: Cpf, item: Item) -> Sequence[Condition]:
    if isinstance(item, Requirement):
        return (item.condition,)
    return cpf.terms[item].conditions if item in cpf.terms else [rule.premise for rule in cpf.rules[item]]


def is_closed(required: Condition) -> bool:
    """Such a requirement rules its own bands out."""
    return isinstance(required, Comparison) and required.relation in ("<=", "=", ">=")


class Links:
    def __init__(self, cpf: Cpf, spans: Spans) -> None:
        self._cpf, self._spans, self._budget = cpf, spans, Budget(_VISITS, "following the ties")
        self.ranks = {name: rank for rank, name in enumerate([*cpf.free, *cpf.terms, *cpf.rules])}
        # In the order of the spec, since the alphabet puts x[10] before x[9].
        self.names: dict[Item, Sequence[str]] = {n: (n, *self._sorted(term.names)) for n, term in cpf.terms.items()}
        for name in cpf.rules:
            self.names[name] = (name, *self._sorted(names_of([*conditions_of(cpf, name), *values_of(cpf, name)])))
        required = [Requirement(part, r.site) for r in cpf.requirements for part in r.parts]
        self.names |= {item: self._sorted(item.condition.names) for item in required}
        self._restricted = self._sources([*filter(self._is_short, required), *filter(self._is_cut_off, cpf.rules)])
        self._users: dict[str, list[Item]] = {}
        for item, names in self.names.items():
            for name in names if len(names) <= _LONG else ():
                if name != item:
                    self._users.setdefault(name, []).append(item)
        self._ties, self._using, self._families = cache(self._ties_of), cache(self._using_of), cache(self._families_of)

    def _sorted(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=self.ranks.__getitem__)

    def _is_short(self, item: Item) -> bool:
        return len(self.names[item]) <= _LONG

    def _is_cut_off(self, output: str) -> bool:
        bounds = declared_span(self._cpf.variables[output])
        spans = (self._span(value) for value in values_of(self._cpf, output))
        return bounds != EVERYTHING and any(meet(span, bounds) != span for span in spans)

    def _span(self, value: Affine) -> Span:
        """A term's own range may rest on those very bounds, and is lost where the term is written out."""
        spans = {name: self._spans[name] for name in value.names}
        for name in filter(self._cpf.terms.__contains__, value.names):
            spans[name] = term_span(self._cpf.terms[name], self._spans)
        return span_of(value, spans)

    def _sources(self, items: Iterable[Item]) -> dict[Item, None]:
        """The items, and all that they are computed from."""
        found = dict.fromkeys(queue := list(items))
        for item in queue:
            for name in self.names[item]:
                if name in self.names and name not in found:
                    found[name] = None
                    queue.append(name)
        return found

    def _using_of(self, name: str) -> Sequence[Item]:
        return self._sifted(self._users.get(name, []))

    def _ties_of(self, name: str) -> Sequence[Item]:
        ties = self._sifted([item for item in self._users.get(name, ()) if item in self._restricted])
        return [name, *ties] if name in self.names and self._is_short(name) else ties

    def _sifted(self, items: list[Item]) -> Sequence[Item]:
        """A name that every pass mentions, such as a capacity, only leads to items that have no other kind of name."""
        if len(items) <= _LONG:
            return items

        def is_common(name: str) -> bool:
            return len(self._users.get(name, ())) > _LONG

        return [item for item in items if all(name == item or is_common(name) for name in self.names[item])][:_LONG]

    def owners(self) -> dict[Item, list[Comparison]]:
        """Each item that has comparisons with two outcomes, with those."""
        found = {}
        for item in (item for item in self.names if not isinstance(item, Requirement) or not is_closed(item.condition)):
            term = self._cpf.terms.get(item) if isinstance(item, str) else None
            if own := [*comparisons_in(conditions_of(self._cpf, item)), *([term.edge] if term and term.edge else [])]:
                found[item] = own
        return found

    def around(self, owner: Item, comparisons: Sequence[Comparison], is_chained: bool) -> list[Item]:
        """The owner, what it is written out in, the nearest ties and the chains, and others that use no more names."""
        found = [owner]
        while len(found) <= _USERS and found[-1] in self._cpf.terms and (users := self._using(str(found[-1]))):
            found.append(users[0])
        items, size = dict.fromkeys(found), len(found) + _SIZE
        mentioned = (name for item in found for name in self.names[item])
        queue = list(dict.fromkeys([*self._sorted(names_of(comparisons)), *mentioned]))
        seen = set(queue)
        for name in queue:
            for item in self._ties(name):
                if len(items) < size and item not in items:
                    items[item] = None
                    queue += [new for new in self.names[item] if new not in seen]
                    seen.update(self.names[item])
        beside = (item for name in queue[:_BESIDE] for item in self._using(name) if item not in items)
        others = [item for item in dict.fromkeys(beside) if all(n in seen or n == item for n in self.names[item])]
        chains = [item for comparison in comparisons if is_chained for item in self._chains(comparison, owner)]
        return list(dict.fromkeys([*items, *others[:_BESIDE], *chains]))

    def _chains(self, comparison: Comparison, owner: Item) -> Iterator[Item]:
        """What ties one of its names to another, as ramp limits tie `x[30]` to `x[0]`. A lone name is written out."""
        cpf, skipped, names = self._cpf, {owner}, self._sorted(comparison.names)
        while len(names := self._moving(names)) == 1 and names[0] in self.names and len(skipped) <= _USERS:
            skipped.add(names[0])
            names = list(self.names[names[0]][1:])
        names = self._moving(name for name in reach(names[:_ENDS], cpf.terms) if name not in cpf.terms)
        for first, second in pairwise(names[:_ENDS]):
            yield from self._between(first, second, skipped)

    def _moving(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self._spans[name][0] != self._spans[name][1]]

    def _between(self, first: str, second: str, skipped: set[Item]) -> list[Item]:
        """The items on a shortest way. It is sought from both ends in turn, which meet at a common source."""
        ways: tuple[Way, Way] = ({first: None}, {second: None})
        queues, visits = (deque([first]), deque([second])), 0
        while any(queues):
            for end in (end for end in (0, 1) if queues[end]):
                name, way = queues[end].popleft(), ways[end]
                for item in (own for own in self._ties(name) if own not in skipped):
                    for new in (own for own in self.names[item] if own not in way):
                        way[new] = item, name
                        if new in ways[1 - end]:
                            return [*_back(ways[0], new), *_back(ways[1], new)]
                        queues[end].append(new)
                if not queues[end] and not self._is_reachable(way, (second, first)[end], skipped):
                    return []
            if (visits := visits + 1) > _NEAR:
                if self._are_apart(first, second):
                    return []
                if visits > _FAR:
                    raise UndecidedError("a chain is too long to follow")
                self._budget.spend()
        return []

    def _is_rooted(self, name: str) -> bool:
        """From an input or a restricted name, a chain has only restricted items."""
        return name not in self.names or name in self._restricted

    def _is_reachable(self, way: Way, start: str, skipped: set[Item]) -> bool:
        """Whether the other end may still arrive at the names of a way that leads no further."""
        items = self._restricted if self._is_rooted(start) else self._feeding
        users = (item for name in way for item in self._users.get(name, ()) if item in items and item not in skipped)
        return any(name not in way for item in users for name in self.names[item])

    def is_idle(self, item: Item) -> bool:
        """Whether its values decide no branch anywhere, as with a cost."""
        return item in self.names and item not in self._deciding

    def values(self, item: Item) -> Sequence[Affine]:
        """An idle item keeps only its terms, so that prices do not make each pass a pattern of its own."""
        values, terms = values_of(self._cpf, item), self._cpf.terms
        if self.is_idle(item):
            return [Affine(tuple((name, ONE) for name in value.names if name in terms)) for value in values]
        return values

    @cached_property
    def _deciding(self) -> dict[Item, None]:
        return self._sources([*self._feeding, *(name for name, term in self._cpf.terms.items() if not term.conditions)])

    @cached_property
    def _feeding(self) -> dict[Item, None]:
        """What is restricted or compared, and all that it is computed from."""
        compared = names_of(comparisons_of(self._cpf))
        return self._sources([*self._restricted, *(name for name in compared if name in self.names)])

    def _are_apart(self, first: str, second: str) -> bool:
        """Whether there is surely no chain."""
        families = self._families(self._is_rooted(first) and self._is_rooted(second))
        return families.get(first, first) != families.get(second, second)

    def _families_of(self, are_restricted: bool) -> dict[str, int]:
        items = self._restricted if are_restricted else self._feeding
        groups = [self.names[item] for item in items if self._is_short(item)]
        return {name: number for number, own in enumerate(linked(groups)) for at in own for name in groups[at]}


def _back(way: Way, name: str) -> Iterator[Item]:
    while step := way[name]:
        item, name = step
        yield item
