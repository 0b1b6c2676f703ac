"""What a run means for each link and approach, and whether it ends in a gridlock."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import networkx
import numpy as np

from cpfc.algebra.linear import Floats
from cpfc.errors import Note
from cpfc.report.layout import some
from cpfc.traffic.dynamics import Dynamics
from cpfc.traffic.roads import Roads
from cpfc.traffic.simulation import Run, rates_of

_BY_DELAY, _BY_LOAD = (10, 20, 35, 55, 80), (0.6, 0.7, 0.8, 0.9, 1.0)  # the ends of levels A to E
_NEAR = 0.95
_STILL, _TRICKLE = 120, 0.02  # a link is stuck if for so many seconds it passes at most this share of its capacity


def clean(value: float) -> float:
    return round(float(value), 9) + 0.0


def _approaches(roads: Roads) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each has a name, its links at the stop line, and with them those that lead nowhere else."""
    sides: dict[tuple[str, str], list[str]] = {}
    for link in (link for link in roads.links.values() if link.name in roads.signal_of):
        sides.setdefault((link.end, link.start), [])
    for link in (link for link in roads.links.values() if (link.end, link.start) in sides):
        sides[link.end, link.start].append(link.name)
    for (node, origin), last in sides.items():
        links = list(last)
        for name in links:
            for feeder in (roads.links[own] for own in roads.movements.predecessors(name)):
                if feeder.name not in links and feeder.name not in roads.signal_of and set(feeder.turns) <= set(links):
                    links.append(feeder.name)
        trunks = [name for name in links if name not in last and set(last) <= set(roads.links[name].turns)]
        named = trunks if len(trunks) == 1 else last
        yield named[0] if len(named) == 1 else f"{node} from {origin}", last, links


class Measures:
    def __init__(self, roads: Roads, dynamics: Dynamics, run: Run) -> None:
        self._roads, self._run, self._per_hour = roads, run, float(3600 / roads.step)
        column = {cell.stock: number for number, cell in enumerate(dynamics.stocks)}
        self._held: dict[str, float] = {}  # at the end
        self._queues: dict[str, Floats] = {}
        self._outflows = {name: run.outflows[:, column[own[-1].stock]] for name, own in dynamics.cells.items()}
        for name, cells in dynamics.cells.items():
            own = [column[cell.stock] for cell in cells if cell.delays]
            self._queues[name] = (run.stocks[:-1, own] - run.outflows[:, own]).sum(axis=1)
            self._held[name] = run.stocks[-1, [column[cell.stock] for cell in cells]].sum()
        for name, origin in dynamics.origins.items():
            self._queues[name] += run.stocks[1:, column[origin.stock]]
            self._held[name] += run.stocks[-1, column[origin.stock]]
        self._capacities = self._capacities_of(dynamics)

    def _capacities_of(self, dynamics: Dynamics) -> dict[str, float]:
        """The mean of what each link could pass with a standing queue, in vehicles a step."""
        roads, run = self._roads, self._run
        most = {name: np.full(roads.steps, float(link.capacity)) for name, link in roads.links.items()}
        for incident in roads.incidents:
            during = most[incident.link][incident.steps.start : incident.steps.stop]
            np.minimum(during, float(incident.capacity), out=during)
        for meter, rates in zip(roads.meters, rates_of(roads, run.plan.rates), strict=True):
            most[meter.link] = np.minimum(most[meter.link], rates / self._per_hour)
        for name, s in roads.signal_of.items():
            h = roads.signals[s].head_of(name)
            most[name] *= np.array([0, 1, float(roads.signals[s].heads[h].share)])[run.plan.colours[s][h]]
        for name, opening in zip((n for n, own in dynamics.openings.items() for _ in own), run.openings.T, strict=True):
            most[name] = np.minimum(most[name], opening)
        # In a yellow, a short queue passes more than a standing one.
        return {name: float(np.maximum(own, self._outflows[name]).mean()) for name, own in most.items()}

    def _of(self, last: Sequence[str], links: Sequence[str]) -> dict[str, Any]:
        roads, queue = self._roads, np.sum([self._queues[name] for name in links], axis=0)
        passed, delay = sum(self._outflows[name].sum() for name in last), queue.sum() * float(roads.step)
        vehicles = passed + sum(self._held[name] for name in links)
        each = delay / vehicles if vehicles > 1e-9 else 0.0
        loads = [roads.wanted[name] / self._capacities[name] for name in last if self._capacities[name]]
        load = None if any(roads.wanted[n] and not self._capacities[n] for n in last) else max(loads, default=0.0)
        level = bisect_left(_BY_DELAY, each)
        if load is None or (load > 1 and len(links) == 1):
            level = len(_BY_LOAD)
        elif not any(name in roads.signal_of for name in last):
            level = max(level, bisect_left(_BY_LOAD, load))
        return {
            "volume": clean(passed / roads.steps * self._per_hour),
            "delay": clean(delay),
            "delay_per_vehicle": clean(each),
            "max_queue": clean(queue.max()),
            "volume_over_capacity": None if load is None else clean(load),
            "level_of_service": "ABCDEF"[level],
        }

    def links(self) -> dict[str, dict[str, Any]]:
        return {name: self._of([name], [name]) for name in self._roads.links}

    def approaches(self) -> dict[str, dict[str, Any]]:
        return {name: {**self._of(last, links), "links": links} for name, last, links in _approaches(self._roads)}

    def near_capacity(self) -> Iterator[Note]:
        """Arrivals are even here, so the least delay can lie where a real street has no room for chance."""
        loads = {name: self._of([name], [name])["volume_over_capacity"] or 0 for name in self._roads.signal_of}
        if full := sorted((name for name, load in loads.items() if load > _NEAR), key=lambda name: -loads[name]):
            named = some([f"'{name}' ({loads[name]:.2f})" for name in full])
            yield Note("near capacity", f"{named}; random arrivals would add delay there, so try a higher 'min_green'")

    def gridlocks(self) -> Iterator[Note]:
        """Rings of full links, each of which waits for the next, at the end of the run."""
        roads, window = self._roads, max(1, int(_STILL / self._roads.step))
        stuck = [
            name
            for name, link in roads.links.items()
            if self._outflows[name][-window:].mean() <= _TRICKLE * self._capacities[name]
            and self._held[name] >= float(link.jam * link.length / 2)
        ]
        rings = networkx.strongly_connected_components(roads.movements.subgraph(stuck))
        for ring in sorted([f"'{name}'" for name in stuck if name in ring] for ring in rings if len(ring) > 1):
            yield Note("gridlock", f"at the end these links are full, and wait for each other: {some(ring)}")
