"""Green waves: the offsets at which the heaviest streams between signals arrive on green."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx

from cpfc.traffic.roads import Roads
from cpfc.traffic.search.splits import Lengths
from cpfc.traffic.signals import Signal

_LINKS = 30  # between two signals, at most


class Stream(NamedTuple):
    """From a phase of one signal to a phase of the next."""

    flow: float
    source: tuple[int, int]
    target: tuple[int, int]
    steps: int


def _streams(roads: Roads) -> Iterator[Stream]:
    def phase(name: str) -> tuple[int, int]:
        return (s := roads.signal_of[name]), roads.signals[s].phases_of[name][0]

    for first in roads.signal_of:
        name, flow, steps = first, roads.wanted[first], 0
        for _ in range(_LINKS):
            turns = roads.links[name].turns
            if not (onward := [own for own in turns if roads.links[own].turns or own in roads.signal_of]):
                break
            name = max(onward, key=turns.__getitem__)
            flow, steps = flow * float(turns[name]), steps + roads.links[name].cells
            if name in roads.signal_of:
                yield Stream(flow, phase(first), phase(name), steps)
                break


def _start(signal: Signal, lengths: Lengths, p: int) -> int:
    clock = 0
    for barrier in signal.barriers:
        for ring in (ring for ring in barrier if p in ring):
            return clock + sum(lengths[q] for q in ring[: ring.index(p)])
        clock += sum(lengths[q] for q in barrier[0])
    return clock


class Waves:
    """A tree of the heaviest streams."""

    def __init__(self, roads: Roads) -> None:
        self._signals, graph = roads.signals, networkx.Graph()
        graph.add_nodes_from(range(len(roads.signals)))
        for stream in sorted(_streams(roads)):
            graph.add_edge(stream.source[0], stream.target[0], weight=stream.flow, stream=stream)
        self._tree = networkx.maximum_spanning_tree(graph)
        self._edges = list(networkx.edge_bfs(self._tree, list(self._tree)))
        self._rooted = networkx.DiGraph(self._edges)

    def beyond(self, s: int) -> list[int]:
        """A signal, and those that hang on it."""
        return [s, *sorted(networkx.descendants(self._rooted, s) if s in self._rooted else ())]

    def offsets(self, lengths: Sequence[Lengths], pace: float) -> list[int]:
        """With a pace of 0 the streams' greens start together, and with -1 the wave runs the other way."""
        offsets = [0] * len(lengths)
        for known, new in self._edges:
            stream: Stream = self._tree.edges[known, new]["stream"]
            leaves, arrives = (_start(self._signals[s], lengths[s], p) for s, p in (stream.source, stream.target))
            lag = leaves + round(pace * stream.steps) - arrives
            offsets[new] = offsets[known] + (lag if new == stream.target[0] else -lag)
        return offsets
