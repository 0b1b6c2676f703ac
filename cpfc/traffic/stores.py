"""The store models, Section 4 of the paper: vehicles travel for a fixed time, may disperse, and are then stored."""

from __future__ import annotations

from fractions import Fraction

from cpfc.algebra.affine import Affine
from cpfc.traffic.dynamics import Builder, Light
from cpfc.traffic.roads import Link

_SHORTEST_TRIP = Fraction(4, 5)  # Robertson's share of the mean travel time
_NO_SIGNAL = Light(Affine.number(1), Affine(), Fraction(1))


class Stores(Builder):
    def _moving_on(self, link: Link) -> list[Fraction]:
        """The share that leaves each cell before the store. A link shorter than a step's travel is only a store."""
        trip = link.length / link.reach
        if self.roads.kind != "dispersion-and-store" or trip < 1:
            return [Fraction(1)] * (link.cells - 1)
        count = max(2, int(_SHORTEST_TRIP * trip + Fraction(1, 2)))
        return [*[Fraction(1)] * (count - 2), 1 / (1 + link.dispersion * _SHORTEST_TRIP * trip)]

    def _room(self, link: Link, arriving: Fraction) -> Fraction:
        """What it holds when jammed, but at least its free flow and a step's arrivals, or none would pass."""
        flowing = link.capacity * (1 + sum(1 / share for share in self._moving_on(link)))
        return max(link.jam * link.length, flowing + arriving)

    def lay_out(self, link: Link) -> None:
        feeders = [self.roads.links[name].capacity for name in self.roads.movements.predecessors(link.name)]
        most = self._room(link, max([link.capacity, *feeders])) + sum(feeders)
        count = len(shares := self._moving_on(link)) + 1
        cells = [self.cell(link, link.initial * link.length / count, most, k == count - 1) for k in range(count)]
        for share, source, target in zip(shares, cells, cells[1:], strict=False):
            self.move(Affine.name(source.stock) * share, source, target)

    def _space(self, link: Link, arriving: Fraction) -> Affine:
        return -Affine.sum(Affine.name(cell.stock) for cell in self.result.cells[link.name]) + self._room(
            link, arriving
        )

    def _outflow(self, link: Link, spec: str, array: str, openings: list[Affine], **given: Affine) -> Affine:
        light, store = self.light(link) or _NO_SIGNAL, Affine.name(self.result.cells[link.name][-1].stock)
        most = self.least(f"{link.name} gives way", "limit", self.metered(link, self.capacity(link, None)), *openings)
        given = {"x": store, "green": light.lit, "yellow": light.yellow, "qmax": most, **given}
        return self.use(spec, f"out of {link.name}", "q", array, {"pi": light.share}, **given)

    def unhindered(self, link: Link) -> Affine:
        return self._outflow(link, "paper/storage_3band", "limit", [])

    def connect(self, link: Link) -> None:
        """Sentence (3), with the de facto red of rule (5) where a link follows."""
        self.enter(link, Affine.number(link.capacity), self._space(link, link.capacity))
        openings, given = self.openings(link), {}
        if spaces := [self._space(self.roads.links[name], link.capacity) for name in link.turns]:
            # The spec tests `downstream <= room - qmax`. With no room, `downstream` is minus the least space.
            given = {"downstream": -self.least(f"room after {link.name}", "room", *spaces), "room": Affine()}
        spec = "paper/storage_spillback" if spaces else "paper/storage_3band"
        self.leave(link, self._outflow(link, spec, "flow", openings, **given))
