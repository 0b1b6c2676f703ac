"""The cell transmission model, Section 5 of the paper.

At a junction the links go in turn. Each has, in every link that it turns into, the room that is left by those before
it, less what those after it want, and at least its fair part. Its vehicles leave first in, first out.
For two links into one that is function (22), and for one into two it is (27).
"""

from __future__ import annotations

from cpfc.algebra.affine import Affine
from cpfc.traffic.dynamics import Builder, Cell
from cpfc.traffic.roads import Link, Roads


class CellTransmission(Builder):
    def __init__(self, roads: Roads) -> None:
        super().__init__(roads)
        self._rooms: dict[str, Affine] = {}
        self._left: dict[str, Affine] = {}  # what leaves each link that has had its turn

    def lay_out(self, link: Link) -> None:
        for _ in range(link.cells):
            self.cell(link, link.initial * link.reach, link.jam * link.reach)

    def _space(self, link: Link, cell: int) -> Affine:
        return -Affine.name(self.result.cells[link.name][cell].stock) + link.jam * link.reach

    def _receiving(self, link: Link) -> Affine:
        if link.name not in self._rooms:
            limits = self.capacity(link, 0), self._space(link, 0) * link.wave_ratio
            self._rooms[link.name] = self.least(f"room in {link.name}", "limit", *limits)
        return self._rooms[link.name]

    def _discharge(self, link: Link) -> Affine:
        """The capacity of the link's last cell, under its meter and its signal: functions (18) and (20)."""
        capacity = self.metered(link, self.capacity(link, link.cells - 1))
        if (light := self.light(link)) is None:
            return capacity
        remark, stock = f"the signal on {link.name}", Affine.name(self.result.cells[link.name][-1].stock)
        if not light.yellow.terms:
            return self.use("paper/cell_2band", remark, "Q", "limit", green=light.lit, qmax=capacity)
        given = {"n": stock, "green": light.lit, "yellow": light.yellow, "qmax": capacity}
        return self.use("roads/stop_line", remark, "Q", "limit", None, slow=capacity * light.share, **given)

    def _ordinary(self, source: Cell, capacity: Affine, link: Link, cell: int) -> Affine:
        """Function (16), or (8b) with the either-or wave ratio."""
        target, remark = self.result.cells[link.name][cell], f"{link.name}, into cell {cell}"
        stock, onward, space = Affine.name(source.stock), self.capacity(link, cell), self._space(link, cell)
        if not self.roads.either_or:
            return self.least(remark, "flow", stock, *dict.fromkeys([capacity, onward]), space * link.wave_ratio)
        both = capacity if capacity == onward else self.least(remark, "limit", capacity, onward)
        given = {"n": stock, "Q": both, "N": Affine.number(space.constant), "m": Affine.name(target.stock)}
        return self.use("paper/wave_ratio", remark, "q", "flow", {"ratio": link.wave_ratio}, **given)

    def unhindered(self, link: Link) -> Affine:
        stock = Affine.name(self.result.cells[link.name][-1].stock)
        return self.least(f"out of {link.name}", "limit" if link.turns else "flow", stock, self._discharge(link))

    def _rivals(self, link: Link, onward: Link) -> list[Link]:
        feeders = (name for name in self.roads.movements.predecessors(onward.name) if name != link.name)
        return [self.roads.links[name] for name in feeders if self.roads.together(link.name, name)]

    def _room(self, link: Link, onward: Link) -> Affine:
        rivals = self._rivals(link, onward)
        taken = (self._left[own.name] * own.turns[onward.name] for own in rivals if own.name in self._left)
        room = self._receiving(onward) - Affine.sum(taken)
        if not (later := [own for own in rivals if own.name not in self._left]):
            return room
        weights = [own.priority * own.turns[onward.name] for own in (link, *later)]
        wanted = Affine.sum(self.sending(own) * own.turns[onward.name] for own in later)
        given = {"fair": room * (weights[0] / sum(weights)), "unwanted": room - wanted}
        return self.use("roads/merge_room", f"{link.name} merges into {onward.name}", "room", "limit", None, **given)

    def _leaving(self, link: Link) -> Affine:
        onward, openings = [self.roads.links[name] for name in link.turns], self.openings(link)
        if len(onward) == 1 and not openings and not self._rivals(link, onward[0]):
            return self._ordinary(self.result.cells[link.name][-1], self._discharge(link), onward[0], 0)
        rooms = [self._room(link, other) * (1 / link.turns[other.name]) for other in onward]
        return self.least(f"{link.name} crosses {link.end}", "flow", self.sending(link), *rooms, *openings)

    def connect(self, link: Link) -> None:
        cells = self.result.cells[link.name]
        self.enter(link, self.capacity(link, 0), self._space(link, 0) * link.wave_ratio)
        for k in range(1, link.cells):
            self.move(self._ordinary(cells[k - 1], self.capacity(link, k - 1), link, k), cells[k - 1], cells[k])
        self._left[link.name] = self._leaving(link)
        self.leave(link, self._left[link.name])
