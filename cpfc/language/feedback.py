"""The range of a state that feeds back into itself, such as the vehicles in a cell whose flows depend on them.

Intervals forget that `n[t] + inflow[t] - outflow[t]` has `n[t]` in it three times, so its range grows at every step.
The *circuit* of `n[t+1]` is all that lies between it and the nearest earlier `n` that reaches it by several paths. Once
a case is chosen for each name in it, the step is linear, and an exact LP gives its range. All else keeps only its span.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from heapq import heappop, heappush
from itertools import islice, product
from math import inf
from operator import ne
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.model import element, split_key
from cpfc.algebra.rows import Row, bound_rows
from cpfc.algebra.simplex import Polyhedron
from cpfc.language.cpf import Cpf
from cpfc.language.facts import guarded_values
from cpfc.language.operators.base import Span
from cpfc.language.ranges import Spans, as_interval, as_span, declared_span, meet, union, width_of

_MAX_NAMES = 60  # that are looked at behind a state
_CIRCUITS = 2
_MAX_LPS = 400  # for one circuit
_ROOMY = 10  # a declared range that is so many times wider does not hold a state in
_SPARE, _CREDIT = 2_000, 100  # LPs that may be of no use: at first, and then in a row for one array


class _Case(NamedTuple):
    """The `rows` hold, and `zero` holds as an equation."""

    rows: tuple[Row, ...]
    zero: Row = Row((), 0)

    def renamed(self, names: Mapping[str, str]) -> _Case:
        zero, *rows = (Row(tuple([(names[n], c) for n, c in r.terms]), *r[1:]) for r in (self.zero, *self.rows))
        return _Case(tuple(rows), zero)


@dataclass
class _Account:
    """Of one array's first or second circuits. They go on while they help, or else once the range has doubled."""

    wasted: int = 0  # LPs since the last that helped
    width: Number | float = 0  # of the range, at the last that did not

    def allows(self, span: Span) -> bool:
        return self.wasted <= _CREDIT or width_of(span) > 2 * self.width

    def enter(self, span: Span, wasted: int) -> None:
        self.wasted, self.width = self.wasted + wasted if wasted else 0, width_of(span)


class Feedback:
    """It is asked for one output after another, as `spans` fills. The names in `whole` are integers."""

    def __init__(self, cpf: Cpf, spans: Spans, whole: Container[str]) -> None:
        self._cpf, self._spans, self._whole = cpf, spans, whole
        self._accounts = defaultdict[tuple[str, int], _Account](_Account)
        self._spare = _SPARE
        self._known = set[tuple[str, Span]]()  # the spans that each array's elements have been left with

    def narrower(self, name: str) -> Iterator[Span]:
        """Ever longer circuits are tried while the output, narrowed by the caller, reaches beyond its neighbour."""
        stem, bracket, _ = name.partition("[")
        if not bracket or (stem, self._spans[name]) in self._known:
            return
        circuits = enumerate(_traced(self._cpf, name))
        for number in range(_CIRCUITS):
            span, account = self._spans[name], self._accounts[stem, number]
            if (self._spare > 0 or account.allows(span)) and (neighbour := self._passed(name)):
                circuit, looked_at = next((own for at, own in circuits if at == number), ([], 0))
                found, lps = _span_through(self._cpf, circuit, self._spans, self._whole) if circuit else (None, 0)
                wasted = 0 if found and _is_worthwhile(span, found, neighbour) else 1 + lps + looked_at // 8
                account.enter(span, wasted)
                self._spare -= wasted
                yield from [found] if found else []
        self._known.add((stem, self._spans[name]))

    def _passed(self, name: str) -> Span | None:
        """A neighbour's span that it leaves, unless a declaration is about to stop that."""
        span = self._spans[name]
        if width_of(declared_span(self._cpf.variables[name])) <= _ROOMY * width_of(span) < inf:
            return None
        return next((other for other in self._before(name) if meet(span, other) != span), None)

    def _before(self, name: str) -> Iterator[Span]:
        """Of the elements that are next to it, and are computed before it."""
        (stem, index), positions = split_key(name), self._cpf.positions
        for axis, step in product(range(len(index)), (-1, 1)):
            other = element(stem, (*index[:axis], index[axis] + step, *index[axis + 1 :]))
            if other in self._spans and positions.get(other, -1) < positions[name]:
                yield self._spans[other]


def _is_worthwhile(span: Span, found: Span, neighbour: Span) -> bool:
    """Whether, at one end, it takes back a tenth of the way by which the span has passed its neighbour."""
    ends = (span[1], found[1], neighbour[1]), (-span[0], -found[0], -neighbour[0])
    return any(max(new, before) < old and (old == inf or 10 * (old - new) >= old - before) for old, new, before in ends)


def circuits_of(cpf: Cpf, name: str) -> Iterator[list[str]]:
    """The shortest first. Each is in order, with the output itself last."""
    return (circuit for circuit, _ in islice(_traced(cpf, name), _CIRCUITS) if circuit)


def _traced(cpf: Cpf, name: str) -> Iterator[tuple[list[str], int]]:
    """With the number of names that were looked at. The latest comes first, so that all its paths are counted.

    A further circuit needs a path that bypasses the start of the last, as an order with a lead time does.
    """
    paths, waiting, behind, needed = Counter({name: 1}), [(0, name)], list[str](), 2
    while waiting and len(behind) < _MAX_NAMES:
        own = heappop(waiting)[1]
        is_funnel = bool(behind) and not waiting and own in cpf.rules  # what lies further back adds nothing to its span
        if paths[own] >= needed and (is_funnel or _is_in_line(own, name)):
            yield _between(cpf, own, behind[::-1]), len(behind)
            paths[own], needed = 0, 1
        if is_funnel:
            break
        behind.append(own)
        for other in filter(cpf.positions.__contains__, dict.fromkeys(cpf.mentioned_by(own))):
            if other not in paths:
                heappush(waiting, (-cpf.positions[other], other))
            paths[other] += paths[own]
    yield [], len(behind)


def _is_in_line(first: str, second: str) -> bool:
    """Whether they are elements of one array that differ in one index."""
    (stem, index), (other_stem, other_index) = split_key(first), split_key(second)
    return stem == other_stem and sum(map(ne, index, other_index)) == 1


def _between(cpf: Cpf, start: str, later: Sequence[str]) -> list[str]:
    """Those that depend on `start`. Before them come the plain sums that tie together what they mention."""
    circuit = {start: None}
    for name in later:
        if not circuit.keys().isdisjoint(cpf.mentioned_by(name)):
            circuit[name] = None
    inner = list(circuit)[1:]
    mentioned = dict.fromkeys(other for name in inner for other in cpf.mentioned_by(name))
    sums = (name for name in mentioned if name not in inner and len(cpf.rules.get(name, ())) == 1)
    return [*(name for name in sums if not mentioned.keys().isdisjoint(cpf.mentioned_by(name))), *inner]


def _span_through(cpf: Cpf, circuit: Sequence[str], spans: Spans, whole: Container[str]) -> tuple[Span | None, int]:
    """Of the circuit's last name, or None if it has no value or too many cases; and the LPs that this took."""
    # Numbered afresh, the circuits of most steps look alike.
    names = dict.fromkeys([*reversed(circuit), *(other for name in circuit for other in cpf.mentioned_by(name))])
    numbers = {name: str(number) for number, name in enumerate(names)}
    choices = tuple([tuple([case.renamed(numbers) for case in _cases(cpf, name)]) for name in circuit])
    return _extent(choices, tuple([spans[name] for name in names]), frozenset(numbers[n] for n in names if n in whole))


def _cases(cpf: Cpf, name: str) -> Iterator[_Case]:
    """At every point of the spec, one of them holds."""
    own, term = Affine.name(name), cpf.terms.get(name)
    if term is None or term.conditions:
        for facts, value in guarded_values(cpf, name):
            yield _Case(tuple([Row.of(*fact) for fact in facts]), Row.of(value - own))
    elif term.edge:
        yield _Case((Row.of(term.edge.difference, strict=True), Row.of(-term.edge.difference - 1)))
    else:
        for forms, value in term.operator.cases(term.values):
            yield _Case(tuple(map(Row.of, forms)), Row.of(value - own))


@lru_cache(maxsize=1024)
def _extent(
    choices: tuple[tuple[_Case, ...], ...], spans: tuple[Span, ...], whole: frozenset[str]
) -> tuple[Span | None, int]:
    """Of the name `0`, over every way to take one case of each choice."""
    bounds = (row for number, span in enumerate(spans) for row in bound_rows(str(number), as_interval(span)))
    regions, lps = [Polyhedron.of(bounds)], 0
    for cases in choices:
        if (lps := lps + len(regions) * len(cases)) > _MAX_LPS:
            return None, _MAX_LPS
        options = [[row.rounded(whole) for row in (*case.rows, case.zero, case.zero.flipped())] for case in cases]
        regions = [inner for region in regions for rows in options if not (inner := region.add(rows)).empty]
    return union(as_span(region.interval("0")) for region in regions) if regions else None, lps + len(regions)
