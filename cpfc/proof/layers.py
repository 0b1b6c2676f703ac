"""Takes a long block of a MIM apart, so that its added variables get their values a few at a time.

Rows such as `z[t] + z[t+1] <= 1` tie the added variables of all steps into one block, which would need a witness for
each combination of the steps' cases. But values for one *layer* can be shown to exist, and then be taken as known in
the next. Of several values, a layer *prefers* those that leave most room in the rows to come: no variable can move
further that way. Any order and any preference make a sound proof. A poor one only fails.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from cpfc.algebra.affine import Affine, with_solved
from cpfc.algebra.formula import FALSE, TRUE, Formula, Some, all_of, equations_in, map_rows, negate, rows_in, some_of
from cpfc.algebra.model import linked
from cpfc.algebra.rows import Row
from cpfc.language.operators.base import is_whole
from cpfc.proof.blocks import Block

_LONG = 9  # added variables in a block
_FEW = 6  # in a layer, where nothing calls for more
_LEAST = 3  # layers


class _Link(NamedTuple):
    """A row, as far as the order needs to know it."""

    hidden: tuple[str, ...]
    is_equation: bool
    is_anchor: bool  # it has a variable of the spec too
    kind: tuple[object, ...]  # rows of one loop have the same


def layers_of(block: Block, integers: frozenset[str]) -> list[Block]:
    """Each row goes to the last layer that it mentions. A block that is short, or does not come apart, has none."""
    if len(hidden := frozenset(block.hidden)) < _LONG:
        return []
    links = list(_links(block.rows, hidden, integers))
    if len(order := list(_in_order(links, _cells(links, hidden), integers))) < _LEAST:
        return []
    numbers = {name: number for number, own in enumerate(order) for name in own}
    own_rows, later_rows = ([list[Formula]() for _ in order] for _ in range(2))
    for fact in block.rows:
        *earlier, last = sorted({numbers[name] for name in fact.names & hidden}) or [0]
        own_rows[last].append(fact)
        for number in earlier:
            later_rows[number].append(fact)
    parts = zip(order, own_rows, later_rows, strict=True)
    return [Block(tuple(own), names, tuple(_preference(names, own, later, integers))) for names, own, later in parts]


def _links(block: Sequence[Formula], hidden: frozenset[str], integers: frozenset[str]) -> Iterator[_Link]:
    equations = set(equations_in(block))
    for fact in (fact for fact in block if not hidden.isdisjoint(fact.names)):
        own, others = tuple(sorted(fact.names & hidden)), len(fact.names - hidden)
        types = sorted((n in integers, c > 0) for row in rows_in(fact) for n, c in row.terms if n in hidden)
        kind = (fact not in equations, len(own), -others, types[0][0] == types[-1][0], *types)
        yield _Link(own, fact in equations, others > 0, kind)


def _cells(links: Sequence[_Link], hidden: frozenset[str]) -> dict[str, tuple[str, ...]]:
    """For each variable, those that belong to one step with it. Each kind of row joins them, unless that makes a chain.

    A cell is *anchored* once a row of its own has a variable of the spec. Two of those can stay apart.
    """
    cells: dict[str, tuple[str, ...]] = {name: (name,) for name in hidden}
    anchored = {link.hidden[0] for link in links if link.is_anchor and len(link.hidden) == 1}
    kinds: dict[tuple[object, ...], list[_Link]] = {}
    for link in (link for link in links if len(link.hidden) > 1):
        kinds.setdefault(link.kind, []).append(link)

    def join(rows: Sequence[Sequence[str]], anchors: bool) -> None:
        for group in linked([cells[name][0] for name in row] for row in rows):
            joined = {cells[name] for at in group for name in rows[at]}
            names = tuple(sorted(name for cell in joined for name in cell))
            is_one_step = sum(not anchored.isdisjoint(cell) for cell in joined) < 2
            if len(names) <= max(_FEW, len(hidden) // 4 if is_one_step else 0):
                cells.update(dict.fromkeys(names, names))
                anchored.update(names[:1] if anchors else ())

    for alike in map(kinds.__getitem__, sorted(kinds)):
        join([link.hidden for link in alike], alike[0].is_anchor)
        if alike[0].is_equation:  # such as the flows between two steps' modes
            join([[name for name in link.hidden if anchored.isdisjoint(cells[name])] for link in alike], anchors=False)
    return cells


def _in_order(
    links: Sequence[_Link], cells: dict[str, tuple[str, ...]], integers: frozenset[str]
) -> Iterator[tuple[str, ...]]:
    """The next layer completes the row that lacks the fewest cells, and then the shortest equation of each variable.

    That row must mention something known. Among equals, integers go before the reals that they switch, and then `x[9]`
    before `x[10]`.
    """
    left, waiting = dict(cells), list[tuple[bool, int, bool, list[int], int]]()
    users: dict[str, list[int]] = {name: [] for name in cells}
    indices = {name: [int(digits[:18]) for digits in re.findall("[0-9]+", name)] for name in cells}

    def lacking(at: int) -> set[tuple[str, ...]]:
        return {left[name] for name in links[at].hidden if name in left}

    def taken(own: set[tuple[str, ...]]) -> list[str]:
        return [name for cell in sorted(own) for name in cell if left.pop(name)]

    def enter(at: int) -> None:
        if own := [name for name in links[at].hidden if name in left]:
            is_loose = not links[at].is_anchor and len(own) == len(links[at].hidden)
            are_real = all(map(integers.isdisjoint, lacking(at)))
            heappush(waiting, (is_loose, len(lacking(at)), are_real, max(map(indices.__getitem__, own)), at))

    for at, link in enumerate(links):
        enter(at)
        for name in link.hidden:
            users[name].append(at)
    while waiting:
        layer = taken(lacking(heappop(waiting)[-1]))
        for name in layer:
            shortest = min((lacking(at) for at in users[name] if links[at].is_equation), key=len, default=set())
            layer += taken(shortest) if len(shortest) < _FEW else []
        for at in {at for name in layer for at in users[name]}:
            enter(at)
        yield from [tuple(sorted(layer))] if layer else []


def _preference(
    names: Sequence[str], own: Sequence[Formula], later: Sequence[Formula], integers: frozenset[str]
) -> Iterator[Formula]:
    """An equation would stop every move, so one of its variables follows the others."""
    solved = _solved(names, own, integers) if later else {}
    own, later = ([map_rows(fact, lambda row: row.substitute(solved)) for fact in facts] for facts in (own, later))
    for name in (name for name in names if name not in solved):
        if votes := [c > 0 for fact in later for row in rows_in(fact) for other, c in row.terms if other == name]:
            way = -1 if 2 * sum(votes) >= len(votes) else 1
            stops = some_of(_stopping(fact, name, way, integers) for fact in own if name in fact.names)
            yield from [stops] if stops not in (TRUE, FALSE) else []


def _solved(names: Sequence[str], facts: Sequence[Formula], integers: frozenset[str]) -> dict[str, Affine]:
    solved: dict[str, Affine] = {}
    for row in equations_in(facts):
        form = row.form.substitute(solved)
        for name in sorted(filter(form.__getitem__, names), key=integers.__contains__):
            if name not in integers or is_whole(form.solve_for(name), integers):
                solved = with_solved(solved, {name: form.solve_for(name)})
                break
    return solved


def _stopping(fact: Formula, name: str, way: int, integers: frozenset[str]) -> Formula:
    """Where the fact keeps the variable from moving that way."""
    options = fact.parts if isinstance(fact, Some) else (fact,)
    limits = [row for row in options if isinstance(row, Row) and row.form[name] * way > 0]
    if name in integers:
        moved = map_rows(fact, lambda row: row.substitute({name: Affine.name(name) + way}))
        return negate(moved, integers) if limits else FALSE
    others = (negate(option, integers) for option in options if option not in limits)
    return all_of([*map(Row.flipped, limits), *others]) if limits else FALSE
