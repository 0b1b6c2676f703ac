"""Reads which turns give way. Where a file does not say, and some must, it guesses and warns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import permutations

from cpfc.errors import Note
from cpfc.report.layout import some
from cpfc.traffic.roads import ALL_TURNS, Link, Roads
from cpfc.traffic.toml_fields import Table

_KEY = "gives_way"


def _given(table: Table, link: Link, others: list[str]) -> dict[str, tuple[str, ...]]:
    given, found = table.get(_KEY), {}
    for turn, listed in given.items() if isinstance(given, dict) else [(None, given)]:
        rule = f"other links that end at node '{link.end}'"
        names = (table.name(_KEY, name, others, rule) for name in (listed if isinstance(listed, list) else [listed]))
        found[ALL_TURNS if turn is None else table.name(_KEY, turn, link.turns)] = tuple(dict.fromkeys(names))
    return found


def _meeting(roads: Roads, tables: Mapping[str, Table]) -> Iterator[tuple[Link, Link, list[str]]]:
    """Links from different sides that have one green and some of the same exits, and no word on who gives way."""
    for signal in roads.signals:
        silent = [roads.links[name] for name in signal.phases_of if _KEY not in tables[name]]
        for one, other in permutations(silent, 2):
            shared = [turn for turn in one.turns if turn in other.turns]
            if shared and one.start != other.start and roads.together(one.name, other.name):
                yield one, other, shared


def _guessed(roads: Roads, tables: Mapping[str, Table]) -> tuple[dict[str, dict[str, tuple[str, ...]]], list[Note]]:
    """If two links that both go straight on turn into one exit, one of them crosses the other. Take the busier turn."""
    found: dict[str, dict[str, tuple[str, ...]]] = {}
    unsure = []
    for one, other, shared in _meeting(roads, tables):
        if len(shared) in (len(one.turns), len(other.turns)):
            unsure += [(one, other, shared[0])] * (one.name < other.name)
            continue
        crossed = found.get(other.name, {})
        left = [turn for turn in reversed(shared) if one.name not in crossed.get(turn, ())]
        turn = max(left, key=one.turns.__getitem__, default=None)
        if turn and (len(shared) > 1 or one.turns[turn] >= other.turns[turn]):
            own = found.setdefault(one.name, {})
            own[turn] = (*own.get(turn, ()), other.name)
    notes = []
    if turns := [f"'{name}' to '{turn}'" for name, own in found.items() for turn in own]:
        message = f"taken to cross oncoming traffic: {some(turns)}; say which turns do with '{_KEY}'"
        notes.append(Note("left turns", message, tables[next(iter(found))].place("turns")))
    if pairs := [f"'{one.name}' and '{other.name}' into '{turn}'" for one, other, turn in unsure]:
        message = f"these flow on one green, and none gives way: {some(pairs)}; give a left turn '{_KEY}'"
        notes.append(Note("left turns", message, tables[unsure[0][0].name].place("turns")))
    return found, notes


def with_give_way(roads: Roads, tables: Mapping[str, Table]) -> tuple[Roads, list[Note]]:
    arriving: dict[str, list[str]] = {}
    for link in roads.links.values():
        arriving.setdefault(link.end, []).append(link.name)
    found, notes = _guessed(roads, tables)
    for name, link in roads.links.items():
        if _KEY in tables[name]:
            found[name] = _given(tables[name], link, [other for other in arriving[link.end] if other != name])
    links = {name: replace(link, gives_way=found.get(name, {})) for name, link in roads.links.items()}
    return replace(roads, links=links), notes
