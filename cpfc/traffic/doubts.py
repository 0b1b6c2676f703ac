"""What a network file may say, but seldom means. Each is a warning."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from cpfc.algebra.numbers import show
from cpfc.errors import Note
from cpfc.report.layout import some
from cpfc.traffic.roads import Roads
from cpfc.traffic.toml_fields import Table


def _loosely(name: str) -> str:
    return "".join(name.split()).casefold()


def _odd_links(roads: Roads, tables: Mapping[str, Table]) -> Iterator[Note]:
    for name, link in roads.links.items():
        if link.demand is None and not link.initial and not roads.movements.in_degree(name):
            message = f"no traffic reaches '{name}': it has no demand and no link feeds it"
            yield Note("empty link", message, tables[name].place("from"))
        if roads.kind == "cell-transmission" and abs(link.cells * link.reach - link.length) > link.length / 5:
            reach = float(link.reach)
            message = f"'{name}' is cut into cells of {reach:.4g} m, so it is {link.cells * reach:.4g} m long"
            yield Note("rounded length", message, tables[name].place("length"))


def _dead_ends(roads: Roads, tables: Mapping[str, Table]) -> Iterator[Note]:
    starts = dict.fromkeys(link.start for link in roads.links.values())
    alike = {_loosely(node): node for node in starts}
    for name, link in roads.links.items():
        meant = alike.get(_loosely(link.end))
        if meant not in (None, link.start) and link.end not in starts and "turns" not in tables[name]:
            message = f"'{name}' leaves the network at node '{link.end}', which is not '{meant}'"
            yield Note("dead end", message, tables[name].place("to"))


def _unstopped(roads: Roads, tables: Mapping[str, Table]) -> Iterator[Note]:
    nodes = {signal.node for signal in roads.signals}
    arriving = (name for name, link in roads.links.items() if link.end in nodes and "gives_way" not in tables[name])
    if names := [name for name in arriving if name not in roads.signal_of]:
        listed = some([f"'{name}'" for name in names])
        message = f"in no phase of their signal, and so never stopped: {listed}; if that is meant, give 'gives_way'"
        yield Note("free turn", message, tables[names[0]].place("to"))


def _idle_incidents(roads: Roads, tables: Sequence[Table]) -> Iterator[Note]:
    for incident, table in zip(roads.incidents, tables, strict=True):
        if incident.steps.start >= roads.steps:
            message = f"it starts when the {show(roads.steps * roads.step)} s of the run are over"
            yield Note("idle incident", message, table.place("start"))
        elif incident.capacity >= roads.links[incident.link].capacity:
            yield Note("idle incident", f"it leaves '{incident.link}' all of its capacity", table.place("capacity"))


def doubts(roads: Roads, links: Mapping[str, Table], incidents: Sequence[Table]) -> list[Note]:
    on_links = (note for check in (_odd_links, _dead_ends, _unstopped) for note in check(roads, links))
    return [*on_links, *_idle_incidents(roads, incidents)]
