"""The rows of a curve through k + 1 points, with log2(k) binaries and no M (Vielma and Nemhauser).

The point (x, y) is a weighted mean of the corners. Segments are numbered in a Gray code, in which neighbours differ in
one bit. For each bit, the corners whose segments all have a 1 there may only have weight if its binary is 1, and
likewise for 0. That leaves the two corners of one segment. Without its binaries, this is the curve's convex hull.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from cpfc.algebra.affine import Affine, Number, plain
from cpfc.algebra.linear import Floats, Ints, objects
from cpfc.algebra.numbers import decimal_scale
from cpfc.errors import InternalError
from cpfc.language.operators.base import Operator, Span
from cpfc.language.ranges import span_of
from cpfc.stamping.boxes import Boxes
from cpfc.stamping.rows import Batch
from cpfc.stamping.template import CurveStage

Sides = tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]  # for each bit, the corners that need it to be 0, and 1


@lru_cache(maxsize=256)
def gray_sides(segments: int) -> Sides:
    codes = [number ^ (number >> 1) for number in range(segments)]
    around = [(codes[max(corner - 1, 0)], codes[min(corner, segments - 1)]) for corner in range(segments + 1)]

    def needing(bit: int, value: int) -> tuple[int, ...]:
        return tuple(corner for corner, (a, b) in enumerate(around) if a >> bit & 1 == b >> bit & 1 == value)

    sides = tuple((needing(bit, 0), needing(bit, 1)) for bit in range((segments - 1).bit_length()))
    check_sides(sides, segments)
    return sides


def check_sides(sides: Sides, segments: int) -> None:
    """Step 5: any values of the binaries leave the corners of one segment or none, and every segment occurs."""
    left = {2 ** (segments + 1) - 1}  # sets of corners, as bits
    for side in sides:
        shut = [sum(1 << corner for corner in corners) for corners in side]
        left = {corners & ~other for corners in left for other in shut}
    if left - {0} != {3 << segment for segment in range(segments)}:
        raise InternalError("the codes of a table are not its segments")


def argument_spans(stage: CurveStage, boxes: Boxes) -> list[Span]:
    """For exact boxes."""
    count, ends = len(stage.names), np.where(boxes.is_infinite(boxes.ends), 0, boxes.ends)
    numbers = [boxes.numbers(row) for row in ends[:-1]]
    for row, values in enumerate(numbers):
        values[boxes.is_infinite(boxes.ends[row])] = float("inf" if row >= count else "-inf")
    spans = (
        {name: (own[n], own[n + count]) for n, name in enumerate(stage.names)} for own in zip(*numbers, strict=True)
    )
    return [span_of(stage.argument, own) for own in spans]


def corners_within(curve: Operator, span: Span) -> range:
    """Those of the segments that the argument can reach."""
    xs = [x for x, _ in curve.points]
    first = min(max(bisect_right(xs, span[0]) - 1, 0), len(xs) - 2)
    return range(first, min(max(bisect_left(xs, span[1]), first + 1), len(xs) - 1) + 1)


def curve_batches(
    stage: CurveStage, corners: range, slots: Sequence[int], first: Ints, instances: Ints, boxes: Boxes
) -> Iterator[Batch]:
    """An instance's added columns, from `first` on, are the binaries and then the weights."""
    sides, points = gray_sides(len(corners) - 1), [stage.curve.points[corner] for corner in corners]
    weights = [first + len(sides) + corner for corner in range(len(points))]

    def batch(terms: list[tuple[Any, Number]], constant: Any, is_equation: bool) -> Batch:
        return Batch(instances, terms, objects([0] * len(instances)) + constant, is_equation, False)

    yield batch([(weight, 1) for weight in weights], -1, True)
    for axis, form in enumerate((stage.argument, Affine.name(stage.name))):
        # Measured from the first corner, a large offset stays out of the coefficients.
        steps, form = [point[axis] - points[0][axis] for point in points], form - points[0][axis]
        scale = decimal_scale(map(Fraction, [*steps, form.constant, *(c for _, c in form.terms)]))
        terms: list[tuple[Any, Number]] = [(w, plain(-n * scale)) for w, n in zip(weights, steps, strict=True) if n]
        constant: Any = plain(form.constant * scale)
        for name, coefficient in (form * scale).terms:
            if name in stage.constants:
                constant = boxes.numbers(boxes.ends[stage.names.index(name)], coefficient) + constant
            else:
                terms.append((slots[stage.names.index(name)], plain(coefficient)))
        yield batch(terms, constant, True)
    for bit, (zeros, ones) in enumerate(sides):
        yield batch([*((weights[corner], 1) for corner in ones), (first + bit, -1)], 0, False)
        yield batch([*((weights[corner], 1) for corner in zeros), (first + bit, 1)], -1, False)


def weights_at(xs: Sequence[Number], x: Number) -> Floats:
    """Those that put the argument at x."""
    weights, at = np.zeros(len(xs)), min(max(bisect_right(xs, x), 1), len(xs) - 1)
    share = float(Fraction(x - xs[at - 1], xs[at] - xs[at - 1]))
    weights[at - 1 : at + 1] = 1 - share, share
    return weights
