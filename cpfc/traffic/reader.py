"""Reads a network file in engineers' units, and checks it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, pairwise
from math import ceil, floor
from pathlib import PurePath
from typing import cast, get_args

import networkx

from cpfc.algebra.numbers import show
from cpfc.errors import Note
from cpfc.language.syntax import Source
from cpfc.traffic.doubts import doubts
from cpfc.traffic.junction_reader import with_give_way
from cpfc.traffic.roads import Incident, Kind, Link, Meter, Roads, Series
from cpfc.traffic.signal_reader import MAX_STEPS, read_signal
from cpfc.traffic.toml_fields import Table

MAX_CELLS, MAX_CELL_STEPS = 50_000, 20_000_000
_HOUR = 3600


def read_roads(source: Source) -> tuple[Roads, list[Note]]:
    top = Table.of(source)
    top.allow("name", "model", "wave_ratio", "step", "duration", "link", "signal", "meter", "incident")
    step = top.number("step")
    steps = top.steps("duration", step)
    if steps > MAX_STEPS:
        raise top.error("duration", f"it has more than the limit of {MAX_STEPS:,} steps", "lengthen the step")
    kind = cast(Kind, top.text("model", "cell-transmission", get_args(Kind)))
    either_or = top.text("wave_ratio", "constant", ("constant", "either-or")) == "either-or"
    graph, tables, links, cells = networkx.MultiDiGraph(), dict[str, Table](), dict[str, Link](), 0
    for table in top.tables("link"):
        link = _link(table, step, steps, kind)
        if link.name in links:
            raise table.error("name", "another link has this name", "rename one")
        tables[link.name], links[link.name], cells = table, link, cells + link.cells
        graph.add_edge(link.start, link.end, key=link.name)
        if cells > MAX_CELLS or cells * steps > MAX_CELL_STEPS:
            cause = f"the network passes the limit of {MAX_CELLS:,} cells, or {MAX_CELL_STEPS:,} cells times steps"
            raise table.error("length", cause, "lengthen the step, or shorten the duration")
    if not links:
        raise top.error("", "it has no link", "add a [[link]] table")
    links = {name: replace(link, turns=_turns(tables[name], link, graph)) for name, link in links.items()}
    signals, notes = [], []
    for table in _once_each(top, "signal", "node"):
        arriving = [name for _, _, name in graph.in_edges(table.text("node", known=graph.nodes), keys=True)]
        signal, own = read_signal(table, step, arriving)
        signals.append(signal)
        notes += own
    meters = tuple(_meter(table, step, steps, links) for table in _once_each(top, "meter", "link"))
    incident_tables = list(top.tables("incident"))
    incidents = tuple(_incident(table, step, links) for table in incident_tables)
    name = top.text("name", PurePath(source.file).stem or "network")
    roads = Roads(name, kind, either_or, step, steps, links, tuple(signals), meters, incidents)
    roads, guesses = with_give_way(roads, tables)
    _check_links(roads, tables)
    return roads, [*notes, *guesses, *doubts(roads, tables, incident_tables)]


def _once_each(top: Table, kind: str, key: str) -> list[Table]:
    tables = list(top.tables(kind))
    uses = Counter(table.text(key) for table in tables)
    for table in tables:
        if uses[table.text(key)] > 1:
            raise table.error(key, f"this {key} has another {kind}", "keep one")
    return tables


def _series(table: Table, key: str, length: Fraction, count: int) -> Series:
    """The mean over each interval of a constant, or of `[[from this second, value], ...]`."""
    given = table.get(key)
    pairs = given if isinstance(given, list) else [[0, given]]
    if not pairs or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise table.error(key, f"'{key}' must be a number or a list of pairs", f"write {key} = [[0, 900], [60, 1200]]")
    times, values = ([table.amount(key, pair[side]) for pair in pairs] for side in (0, 1))
    if times[0] or any(later <= earlier for earlier, later in pairwise(times)):
        fix = "begin with a pair for the time 0" if min(times) else "put them in order"
        raise table.error(key, f"the times in '{key}' must start at 0 and rise", fix)
    means = [Fraction(0)] * count
    for (start, end), value in zip(pairwise([*(t / length for t in times), Fraction(count)]), values, strict=True):
        for index in range(floor(start), min(count, ceil(end))):
            means[index] += value * (min(end, Fraction(index + 1)) - max(start, Fraction(index)))
    return tuple(means)


def _link(table: Table, step: Fraction, steps: int, kind: Kind) -> Link:
    table.allow(
        *("name", "from", "to", "length", "lanes", "speed", "capacity", "jam_density", "wave_speed"),
        *("initial_density", "dispersion", "demand", "turns", "priority", "gives_way"),
    )
    lanes, speed = table.number("lanes", 1), table.number("speed", 50)
    if lanes.denominator > 1:
        raise table.error("lanes", "'lanes' must be a whole number", "adjust 'capacity' instead")
    capacity, jam = table.number("capacity", 1800), table.number("jam_density", 150)
    if kind == "cell-transmission" and "wave_speed" not in table and 2 * capacity > jam * speed:
        fix = "lower 'capacity', raise 'speed' or 'jam_density', or give 'wave_speed'"
        raise table.error("capacity", "with these values queues would travel faster than vehicles", fix)
    wave = table.number("wave_speed", capacity / (jam - capacity / speed) if 2 * capacity <= jam * speed else speed)
    if wave > speed:
        raise table.error("wave_speed", "'wave_speed' is above 'speed'", "lower it")
    initial = table.number("initial_density", 0, zero=True)
    if initial > jam:
        raise table.error("initial_density", "'initial_density' is above 'jam_density'", "lower it")
    demand = tuple(flow * step / _HOUR for flow in _series(table, "demand", step, steps)) if "demand" in table else None
    return Link(
        name=table.text("name"),
        start=table.text("from"),
        end=table.text("to"),
        length=table.number("length"),
        lanes=int(lanes),
        reach=speed * 1000 * step / _HOUR,
        capacity=capacity * lanes * step / _HOUR,
        jam=jam * lanes / 1000,
        wave_ratio=wave / speed,
        initial=initial * lanes / 1000,
        dispersion=table.number("dispersion", Fraction(35, 100), zero=True),
        demand=demand,
        turns={},
        priority=table.number("priority", lanes, zero=True),
        gives_way={},
    )


def _turns(table: Table, link: Link, graph: networkx.MultiDiGraph) -> dict[str, Fraction]:
    leaving = {name: end for _, end, name in graph.out_edges(link.end, keys=True)}
    if "turns" not in table:
        onward = [name for name, end in leaving.items() if end != link.start]  # nobody makes a U-turn unasked
        if len(onward) > 1:
            fix = f"say where its traffic goes: turns = {{ {onward[0]} = 0.7, {onward[1]} = 0.3 }}"
            raise table.error("to", f"several links leave node '{link.end}'", fix)
        return dict.fromkeys(onward, Fraction(1))
    given = table.get("turns")
    if not isinstance(given, dict):
        raise table.error("turns", "'turns' must be a table of shares", "write turns = { LINK = 0.7, OTHER = 0.3 }")
    rule = f"links that leave node '{link.end}'"
    shares = {table.name("turns", name, leaving, rule): table.amount("turns", share) for name, share in given.items()}
    total = sum(shares.values(), Fraction(0))
    if shares and abs(total - 1) > Fraction(1, 1000):
        raise table.error("turns", f"the shares add up to {show(total)}", "make them add up to 1")
    return {name: share / total for name, share in shares.items() if share}


def _meter(table: Table, step: Fraction, steps: int, links: Mapping[str, Link]) -> Meter:
    table.allow("link", "rate", "min_rate", "max_rate", "period")
    link, period = links[table.text("link", known=links)], table.steps("period", step, step)
    low, high = table.number("min_rate", 0, zero=True), table.number("max_rate", link.capacity * _HOUR / step)
    count = ceil(steps / period)
    rates = _series(table, "rate", period * step, count) if "rate" in table else (high,) * count
    if not all(low <= rate <= high for rate in rates):
        raise table.error("rate", "the rate is outside 'min_rate' and 'max_rate'", "bring it within them")
    return Meter(link.name, rates, low, high, period)


def _incident(table: Table, step: Fraction, links: Mapping[str, Link]) -> Incident:
    table.allow("link", "position", "start", "end", "capacity")
    link = links[table.text("link", known=links)]
    position = table.number("position", link.length, zero=True)
    if position > link.length:
        raise table.error("position", "'position' is beyond the end of the link", "give metres from its start")
    steps = range(table.steps("start", step, zero=True), table.steps("end", step))
    if not steps:
        raise table.error("end", "it ends before it starts", "correct 'start' or 'end'")
    return Incident(link.name, position, steps, table.number("capacity", zero=True) * step / _HOUR)


def _check_links(roads: Roads, tables: Mapping[str, Table]) -> None:
    for name, link in roads.links.items():
        table, feeders = tables[name], list(roads.movements.predecessors(name))
        if feeders and link.demand is not None:
            raise table.error(
                "demand", f"it has demand, but '{feeders[0]}' feeds it too", "give the demand a link of its own"
            )
        idle = [feeder for feeder in feeders if not roads.links[feeder].priority]
        if roads.kind == "cell-transmission" and any(roads.together(*pair) for pair in combinations(idle, 2)):
            raise tables[idle[0]].error("priority", "both merging links have priority 0", "raise one")
