"""Plain text in sections and columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from textwrap import wrap

_TERMINAL = 100
_WIDEST = 64  # a longer cell does not widen its column


def counted(number: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("ry") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def some(items: Sequence[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)


def columns(rows: Iterable[Sequence[str]]) -> list[str]:
    listed = list(rows)
    widths = [max((len(c) for c in column if len(c) <= _WIDEST), default=0) for column in zip(*listed, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in listed]


def page(head: Iterable[str], sections: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Sections with no lines are left out. Nothing in a user's text can steer the terminal."""
    lines = list(head)
    for title, body in sections:
        lines += ["", title, *(f"  {line}" for line in body)] if body else []
    return "".join("".join(c if c.isprintable() else " " for c in line).rstrip() + "\n" for line in lines)


def wrapped(text: str) -> str:
    """No line is wider than a terminal. What runs over is indented below it."""
    lines = []
    for line in text.split("\n"):
        indent = " " * (len(line) - len(line.lstrip()) + 4)
        lines += (
            [line]
            if len(line) <= _TERMINAL
            else wrap(line, _TERMINAL, subsequent_indent=indent, break_on_hyphens=False)
        )
    return "\n".join(lines)
