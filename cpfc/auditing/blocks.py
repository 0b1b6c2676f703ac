"""Splits a whole model into small blocks around its binaries, and tells which blocks have the same shape."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from networkx.utils import UnionFind

from cpfc.algebra.affine import Affine, Interval
from cpfc.algebra.model import Constraint, Model, Variable, linked
from cpfc.language.ranges import as_interval, as_span, span_of
from cpfc.memory import collector_paused

MAX_ROWS = 60
MAX_BINARIES = 10
_PASSES = 3


@dataclass(frozen=True)
class Block:
    """Its rows and variables are in an order that is the same for all blocks of its `shape`."""

    model: Model
    exposed: frozenset[str]
    shape: Hashable


def is_small(rows: int, binaries: int) -> bool:
    return rows <= MAX_ROWS and binaries <= MAX_BINARIES


def whole(model: Model, exposed: Iterable[str]) -> Block:
    return Block(model, frozenset(exposed), None)


@collector_paused()
def split(model: Model, exposed: Iterable[str]) -> list[Block]:
    """No row is in two blocks, so each block can be rewritten on its own."""
    rows = model.constraints
    names = [frozenset(row.names) for row in rows]
    binaries = {v.name for v in model.variables if v.is_binary}
    mixed = [i for i, own in enumerate(names) if own & binaries and own - binaries]
    groups = _Groups(names, binaries, _around_binaries(mixed, names, binaries))
    groups.merge_alternatives()
    groups.attach()
    outside = frozenset(exposed)
    groups.merge_over_private(outside)
    groups.attach()
    # The busiest binaries joined no rows, but each still doubles the combinations.
    members = [
        own for own in groups.members() if is_small(0, len(binaries.intersection(chain(*map(names.__getitem__, own)))))
    ]
    inside = {index for own in members for index in own}
    bounds = _implied_bounds(model, [row for index, row in enumerate(rows) if index not in inside])
    uses = Counter(name for own in names for name in own)
    blocks = []
    for own in members:
        local = Counter(name for index in own for name in names[index])
        shared = frozenset(name for name, count in local.items() if count < uses[name] or name in outside)
        blocks.append(_canonical([rows[index] for index in own], [bounds[name] for name in sorted(local)], shared))
    return blocks


def _around_binaries(indices: Sequence[int], names: Sequence[frozenset[str]], links: set[str]) -> list[list[int]]:
    """Rows that binaries join. Where that gets large, the busiest binaries (signals, say) stop joining."""
    result, pending = [], [(list(indices), links)]
    while pending:
        indices, links = pending.pop()
        for component in linked(names[index] & links for index in indices):
            own = [indices[position] for position in component]
            uses = Counter(name for index in own for name in names[index] & links)
            if is_small(len(own), len(uses)):
                result += [own] if uses else []
            else:
                # The busiest quarter, at least, so that a long chain breaks up in few rounds.
                ranked = sorted(uses, key=lambda name: (-uses[name], name))
                busiest = uses[ranked[0]]
                hubs = [name for name in ranked if uses[name] == busiest and busiest > uses[ranked[-1]]]
                pending.append((own, set(ranked[max(len(hubs), len(ranked) // 4, 1) :])))
    return sorted(result)


class _Groups:
    def __init__(self, names: Sequence[frozenset[str]], binaries: set[str], seeds: Sequence[list[int]]) -> None:
        self._names, self._binaries, self._sets = names, binaries, UnionFind()
        self._rows = {own[0]: list(own) for own in seeds}
        self._variables = {own[0]: {name for index in own for name in names[index]} for own in seeds}
        self._owner = {index: own[0] for own in seeds for index in own}
        self._mentions: dict[str, list[int]] = {}
        for index, own in enumerate(names):
            for name in own:
                self._mentions.setdefault(name, []).append(index)

    def _near(self, name: str) -> list[int]:
        """The groups that have the variable, unless it is everywhere."""
        rows = self._mentions[name] if len(self._mentions[name]) <= 4 * MAX_ROWS else ()
        return sorted({self._sets[self._owner[index]] for index in rows if index in self._owner})

    def _merge(self, keys: Sequence[int]) -> None:
        variables = set[str]().union(*(self._variables[key] for key in keys))
        rows = [index for key in keys for index in self._rows[key]]
        if len(keys) > 1 and is_small(len(rows), len(variables & self._binaries)):
            for key in keys:
                del self._rows[key], self._variables[key]
            self._sets.union(*keys)
            self._rows[self._sets[keys[0]]], self._variables[self._sets[keys[0]]] = rows, variables

    def merge_alternatives(self) -> None:
        """A row like `b1 + b2 + b3 = 1` joins groups that are about a common variable."""
        for own in self._names:
            if own and own <= self._binaries:
                keys = sorted({key for name in own for key in self._near(name)})
                reals = Counter(name for key in keys for name in self._variables[key] - self._binaries)
                if len(keys) > 1 and max(reals.values()) > max(1, len(keys) // 2):
                    self._merge(keys)

    def attach(self) -> None:
        """A row joins the first group that has all its variables."""
        for index, own in enumerate(self._names):
            if own and index not in self._owner:
                rarest = min(own, key=lambda name: (len(self._mentions[name]), name))
                fits = (k for k in self._near(rarest) if own <= self._variables[k] and len(self._rows[k]) < MAX_ROWS)
                if (key := next(fits, None)) is not None:
                    self._owner[index] = key
                    self._rows[key].append(index)

    def merge_over_private(self, exposed: frozenset[str]) -> None:
        """A real variable that only passes a value from one group to another joins the two."""
        for name in sorted(self._mentions.keys() - exposed - self._binaries):
            if all(index in self._owner for index in self._mentions[name]) and len(keys := self._near(name)) == 2:
                self._merge(keys)

    def members(self) -> list[list[int]]:
        return sorted(sorted(rows) for rows in self._rows.values())


def _implied_bounds(model: Model, rows: Sequence[Constraint]) -> dict[str, Variable]:
    """Missing bounds, filled in from rows that are in no block and therefore stay as they are."""
    bounds: dict[str, Interval] = {v.name: v.interval for v in model.variables}
    for _ in range(_PASSES):
        for constraint in rows:
            missing = [name for name in constraint.form.names if None in bounds[name]]
            for row in constraint.rows if 0 < len(missing) <= 4 and constraint.when is None else ():
                for name in missing:
                    (low, high), value = bounds[name], row.form.solve_for(name)
                    limit = as_interval(span_of(value, {n: as_span(bounds[n]) for n in value.names}))
                    upper = row.form[name] > 0
                    bounds[name] = (
                        limit[0] if low is None and not upper else low,
                        limit[1] if high is None and upper else high,
                    )
    return {
        v.name: v
        if v.is_integer or v.interval == bounds[v.name]
        else replace(v, lower=bounds[v.name][0], upper=bounds[v.name][1])
        for v in model.variables
    }


def _canonical(rows: list[Constraint], variables: list[Variable], exposed: frozenset[str]) -> Block:
    kinds = {v.name: (v.type, v.role, str(v.lower), str(v.upper), v.name in exposed) for v in variables}

    def weights(form: Affine) -> list[tuple[tuple[int, int], Hashable]]:
        return sorted((c.as_integer_ratio(), kinds[name]) for name, c in form.terms)

    heads = [(row.sense, row.form.constant.as_integer_ratio(), row.when[1] if row.when else -1) for row in rows]
    order = sorted(range(len(rows)), key=lambda i: (heads[i], weights(rows[i].form)))
    entries: dict[str, list[tuple[int, tuple[int, int]]]] = {name: [] for name in kinds}
    for position, index in enumerate(order):
        for name, coefficient in rows[index].form.terms:
            entries[name].append((position, coefficient.as_integer_ratio()))
        if when := rows[index].when:
            entries[when[0]].append((position, (0, 0)))
    variables = sorted(variables, key=lambda v: (kinds[v.name], entries[v.name]))
    shape = (tuple(heads[index] for index in order), tuple((kinds[v.name], tuple(entries[v.name])) for v in variables))
    return Block(Model(tuple(variables), tuple(rows[index] for index in order)), exposed, shape)
