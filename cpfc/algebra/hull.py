"""Vertices from rows and rows from vertices, by the double description method on whole numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import gcd
from operator import mul

from cpfc.algebra.budget import Budget
from cpfc.algebra.rows import Point, Row

Vector = tuple[int, ...]


def _mix(a: int, first: Vector, b: int, second: Vector) -> Vector:
    vector = [a * x + b * y for x, y in zip(first, second, strict=True)]
    common = gcd(*vector) or 1
    return tuple([x // common for x in vector])


def _cone(normals: Iterable[Vector], size: int, budget: Budget) -> tuple[list[Vector], list[Vector]]:
    """The lines and extreme rays of the cone in which every `normal . y >= 0`."""
    lines = [tuple(int(i == j) for j in range(size)) for i in range(size)]
    rays: list[tuple[Vector, int]] = []  # each with the set of normals that it is tight on, as bits
    for index, normal in enumerate(normals):
        bit = 1 << index
        slopes = [sum(map(mul, normal, line)) for line in lines]
        heights = [sum(map(mul, normal, ray)) for ray, _ in rays]
        budget.spend(1 + len(rays))
        if any(slopes):
            at = next(i for i, slope in enumerate(slopes) if slope)
            slope, line = slopes.pop(at), lines.pop(at)
            slope, line = abs(slope), tuple(x if slope > 0 else -x for x in line)
            lines = [_mix(slope, other, -s, line) for other, s in zip(lines, slopes, strict=True)]
            rays = [(_mix(slope, ray, -h, line), tight | bit) for (ray, tight), h in zip(rays, heights, strict=True)]
            rays.append((line, bit - 1))
            continue
        above = [(ray, tight, h) for (ray, tight), h in zip(rays, heights, strict=True) if h > 0]
        below = [(ray, tight, h) for (ray, tight), h in zip(rays, heights, strict=True) if h < 0]
        budget.spend(len(above) * len(below) // 16)
        masks, needed = [tight for _, tight in rays], size - len(lines) - 2
        rays = [(ray, t if h else t | bit) for (ray, t), h in zip(rays, heights, strict=True) if h >= 0]
        for high, high_tight, up in above:
            for low, low_tight, down in below:
                shared = high_tight & low_tight
                if shared.bit_count() >= needed:
                    budget.spend(1 + len(masks) // 32)
                    if len([1 for mask in masks if mask & shared == shared]) == 2:
                        rays.append((_mix(up, low, -down, high), shared | bit))
    return lines, [ray for ray, _ in rays]


def corners(rows: Iterable[Row], names: Sequence[str], budget: Budget) -> tuple[list[Point], list[Point]]:
    """The vertices of a closed polyhedron, and the directions in which it is unbounded."""
    normals = [(*(0 for _ in names), 1)]
    for row in rows:
        terms = dict(row.terms)
        normals.append((*(-row.den * terms.get(name, 0) for name in names), row.num))
    lines, rays = _cone(normals, len(names) + 1, budget)
    rays += [tuple(sign * x for x in line) for line in lines for sign in (1, -1)]
    points = [Point(dict(zip(names, ray, strict=False)), ray[-1]) for ray in rays]
    return [p for p in points if p.den], [Point(p.values) for p in points if not p.den]


def hull(
    points: Iterable[Point], directions: Iterable[Point], names: Sequence[str], budget: Budget
) -> tuple[list[Row], list[Row]]:
    """The equations and the facets of the convex hull. An equation is given by one of its two rows."""
    vectors = [(*(p.values.get(name, 0) for name in names), p.den) for p in points]
    vectors += [(*(p.values.get(name, 0) for name in names), 0) for p in directions]

    def rows(normals: list[Vector]) -> list[Row]:
        found = (Row.whole(((n, -c) for n, c in zip(names, y, strict=False)), y[-1]) for y in normals)
        return [row for row in found if row.terms]

    lines, rays = _cone(dict.fromkeys(vectors), len(names) + 1, budget)
    return rows(lines), rows(rays)
