"""Polygons, segments and points on two axes, as inline SVG."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from html import escape
from math import ceil, floor

from cpfc.algebra.numbers import power_of_ten

Corner = tuple[Fraction, Fraction]
Span = tuple[Fraction, Fraction]
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b")
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM, _LINE = 330, 220, 52, 14, 10, 36, 15
_MAX_KEYS = 8
_MARK = 'fill="none" stroke="#e00" stroke-width="2.5"'


@dataclass(frozen=True)
class Shape:
    """A `backdrop` is pale, and has no bold edge."""

    corners: Sequence[Corner]
    colour: str
    label: str
    backdrop: bool = False


def _ticks(low: Fraction, high: Fraction) -> Iterator[Fraction]:
    unit = power_of_ten((high - low) / 5)
    unit = next(step for step in (unit / 5, unit / 2, unit) if (high - low) / step <= 5)
    return (count * unit for count in range(ceil(low / unit), floor(high / unit) + 1))


def draw(
    names: tuple[str, str], spans: tuple[Span, Span], shapes: Sequence[Shape], marks: Sequence[tuple[Corner, str]]
) -> str:
    def share(value: Fraction, span: Span) -> float:
        return float((value - span[0]) / (span[1] - span[0]))

    def x(value: Fraction) -> str:
        return f"{_LEFT + 5 + share(value, spans[0]) * (_WIDTH - _LEFT - _RIGHT - 10):.1f}"

    def y(value: Fraction) -> str:
        return f"{_HEIGHT - _BOTTOM - 5 - share(value, spans[1]) * (_HEIGHT - _TOP - _BOTTOM - 10):.1f}"

    base, middle = _HEIGHT - _BOTTOM, (_HEIGHT - _BOTTOM + _TOP) // 2
    parts = [f'<path d="M{_LEFT} {_TOP}V{base}H{_WIDTH - _RIGHT}" fill="none" stroke="#8893a6"/>']
    for tick in _ticks(*spans[0]):
        parts.append(f'<path d="M{x(tick)} {base}v4" stroke="#8893a6"/>')
        parts.append(f'<text x="{x(tick)}" y="{base + 16}" text-anchor="middle">{float(tick):g}</text>')
    for tick in _ticks(*spans[1]) if names[1] else ():
        parts.append(f'<path d="M{_LEFT} {y(tick)}h-4" stroke="#8893a6"/>')
        parts.append(f'<text x="{_LEFT - 7}" y="{y(tick)}" dy="4" text-anchor="end">{float(tick):g}</text>')
    parts.append(f'<text x="{(_WIDTH + _LEFT) // 2}" y="{_HEIGHT - 4}" text-anchor="middle">{escape(names[0])}</text>')
    parts.append(f'<text transform="translate(11 {middle}) rotate(-90)" text-anchor="middle">{escape(names[1])}</text>')
    for shape in shapes:
        points, area = " ".join(f"{x(a)},{y(b)}" for a, b in shape.corners), len(shape.corners) > 2
        width = 1 if area else 7 if shape.backdrop or len(shape.corners) == 1 else 2.8
        parts.append(
            f'<polygon points="{points} {points * (not area)}" fill="{shape.colour}" '
            f'fill-opacity="{0.3 if shape.backdrop else 0.55}" '
            f'stroke="{shape.colour}" stroke-opacity="{0.5 if shape.backdrop else 1}" stroke-width="{width}" '
            f'stroke-linejoin="round" stroke-linecap="round"><title>{escape(shape.label)}</title></polygon>'
        )
    keys = [(colour, label) for label, colour in {shape.label: shape.colour for shape in shapes}.items()][:_MAX_KEYS]
    for (a, b), label in marks:
        parts.append(f'<circle class="counterexample" cx="{x(a)}" cy="{y(b)}" r="6" {_MARK}/>')
        keys.append(("#e00", label))
    for line, (colour, label) in enumerate(keys):
        top = _HEIGHT + 4 + line * _LINE
        parts.append(f'<rect x="{_LEFT}" y="{top}" width="10" height="10" fill="{colour}"/>')
        parts.append(f'<text x="{_LEFT + 15}" y="{top + 9}">{escape(label[:44])}</text>')
    height = _HEIGHT + 6 + len(keys) * _LINE
    return f'<svg role="img" width="{_WIDTH}" height="{height}" viewBox="0 0 {_WIDTH} {height}">{"".join(parts)}</svg>'
