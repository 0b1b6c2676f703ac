"""The shortest codes, and a seeded walk among the ways to hand them out."""

from __future__ import annotations

from functools import cache
from itertools import permutations, product
from random import Random

from cpfc.formulate.coding import Cell, Coding
from cpfc.logic.graph import Graph
from cpfc.logic.pieces import Piece

# For each setting and each code, as a number: the position of its piece, or UNUSED.
Layout = tuple[tuple[int, ...], ...]
UNUSED = -1


def coding_of(graph: Graph, layout: Layout, binaries: tuple[str, ...]) -> Coding:
    cells = [
        Cell(setting, bits, pieces[position])
        for (setting, pieces), row in zip(graph.pieces.items(), layout, strict=True)
        for bits, position in zip(product((0, 1), repeat=len(binaries)), row, strict=True)
        if position != UNUSED
    ]
    return Coding(graph, binaries, tuple(cells))


def _in_order(graph: Graph, pieces: tuple[Piece, ...]) -> list[int]:
    """From left to right, so that neighbours get similar codes."""
    names = [name for name in graph.part.subjects if name not in graph.part.defined]
    return sorted(range(len(pieces)), key=lambda i: [pieces[i].centre.at(name) for name in names])


def plain_layouts(graph: Graph) -> list[Layout]:
    """Without spare codes (a prefix code), counting upwards, and counting by one bit at a time (Gray)."""
    size = 2**graph.bits
    full, counted, gray = [], [], []
    for pieces in graph.pieces.values():
        order = _in_order(graph, pieces)
        counted.append(tuple(order + [UNUSED] * (size - len(order))))
        gray.append(tuple(counted[-1][i] for i in sorted(range(size), key=lambda i: i ^ (i >> 1))))
        full.append(tuple(prefix_code(order, size)))
    return list(dict.fromkeys([tuple(full), tuple(counted), tuple(gray)]))


def prefix_code(order: list[int], size: int) -> list[int]:
    """Each position gets a run of the codes that one prefix of bits selects."""
    if len(order) < 2:
        return (order or [UNUSED]) * size
    half = len(order) // 2
    return prefix_code(order[:half], size // 2) + prefix_code(order[half:], size // 2)


@cache
def _symmetries(bits: int) -> list[list[int]]:
    """Renaming and complementing binaries changes no row count."""
    if bits > 3:
        return [list(range(2**bits))]
    return [
        [sum((code >> old & 1) << new for new, old in enumerate(order)) ^ flips for code in range(2**bits)]
        for order in permutations(range(bits))
        for flips in range(2**bits)
    ]


def canonical(layout: Layout, bits: int) -> Layout:
    return min(tuple(tuple(row[code] for code in moved) for row in layout) for moved in _symmetries(bits))


def neighbour(graph: Graph, layout: Layout, random: Random) -> Layout:
    """Swap two codes, or give one to another piece or to none: in one setting, or in all that are like it."""
    rows, counts = [list(row) for row in layout], [len(pieces) for pieces in graph.pieces.values()]
    for _ in range(random.choice((1, 1, 2, 3))):
        own, (first, second) = random.randrange(len(rows)), random.sample(range(len(rows[0])), 2)
        swap, alike = random.random() < 0.5, random.random() < 0.4
        value = random.choice((UNUSED, random.randrange(UNUSED, counts[own])))
        for index, row in enumerate(rows):
            if index != own and not (alike and counts[index] == counts[own]):
                continue
            if swap or (row[first] != UNUSED and row.count(row[first]) == 1):
                row[first], row[second] = row[second], row[first]
            else:
                row[first] = value
    return tuple(map(tuple, rows))
