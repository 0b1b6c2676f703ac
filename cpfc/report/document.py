"""A report as sections of text, tables and figures, for the terminal or as one self-contained HTML page."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from cpfc.report.layout import columns, page
from cpfc.report.typeset import mathml


class Math(str):
    """Text in the spec's language, which a page typesets."""


@dataclass(frozen=True)
class Table:
    head: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Listing:
    lines: Sequence[str]


@dataclass(frozen=True)
class Figures:
    """Inline SVG that `figures.py` has made. The terminal leaves it out."""

    drawings: Sequence[tuple[str, str]]  # each with its caption


Block = str | Table | Listing | Figures
Section = tuple[str, Sequence[Block]]
_MAX_ROWS = 150
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff; max-width: 68rem; margin: 2rem auto;
  padding: 0 1.2rem; }
h1 { font-size: 1.6rem; margin-bottom: .2rem; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin-top: 2rem; padding-bottom: .2rem; border-bottom: 2px solid #dbe2ee; }
.lead { font-size: 1.05rem; margin: .2rem 0; color: #33415c; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: .6rem 0; font-size: .93rem; }
th, td { text-align: left; padding: .22rem .8rem; border-bottom: 1px solid #e3e8f0; vertical-align: baseline; }
th { background: #f1f4f9; font-weight: 600; }
pre { background: #f6f8fb; padding: .7rem 1rem; overflow-x: auto; font-size: .88rem; line-height: 1.35; }
math { font-family: "Latin Modern Math", "Cambria Math", "STIX Two Math", math, serif; font-size: 1.08em; }
mi.name { font-family: Georgia, "DejaVu Serif", serif; font-style: italic; font-size: .92em; }
.figures { display: flex; flex-wrap: wrap; gap: .4rem 1.2rem; }
figure { margin: 0; width: 330px; }
figcaption { font-size: .85rem; color: #33415c; text-align: center; }
svg text { font: 11px system-ui, sans-serif; fill: #33415c; }
"""


def _shown(table: Table) -> list[Sequence[str]]:
    more = [[f"... and {len(table.rows) - _MAX_ROWS:,} more", *[""] * (len(table.head) - 1)]]
    return [*table.rows[:_MAX_ROWS], *more * (len(table.rows) > _MAX_ROWS)]


def _lines(block: Block) -> list[str]:
    if isinstance(block, Table):
        return columns([*[block.head] * any(block.head), *_shown(block)]) if block.rows else []
    return [block] if isinstance(block, str) else list(block.lines) if isinstance(block, Listing) else []


def as_text(head: Sequence[str], sections: Sequence[Section]) -> str:
    bodies = [[lines for lines in map(_lines, blocks) if lines] for _, blocks in sections]
    joined = [[line for lines in body for line in ("", *lines)][1:] for body in bodies]
    return page(head, zip((title for title, _ in sections), joined, strict=True))


def _inline(text: str) -> str:
    return mathml(text) if isinstance(text, Math) else escape(text)


def _html(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_inline(block)}</p>"
    if isinstance(block, Listing):
        return "<pre>" + "\n".join(map(escape, block.lines)) + "</pre>" if block.lines else ""
    if isinstance(block, Figures):
        figures = (
            f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>" for svg, caption in block.drawings
        )
        return f'<div class="figures">{"".join(figures)}</div>' if block.drawings else ""
    head = "<tr>" + "".join(f"<th>{_inline(cell)}</th>" for cell in block.head) + "</tr>"
    rows = ("<tr>" + "".join(f"<td>{_inline(cell)}</td>" for cell in row) + "</tr>" for row in _shown(block))
    return (
        '<div class="scroll"><table>' + "\n".join([head * any(block.head), *rows]) + "</table></div>"
        if block.rows
        else ""
    )


def as_html(title: str, head: Sequence[str], sections: Sequence[Section]) -> str:
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>',
        f"<h1>{escape(title)}</h1>",
        *(f'<p class="lead">{escape(line)}</p>' for line in head),
    ]
    for heading, blocks in sections:
        if body := list(filter(None, map(_html, blocks))):
            lines += [f"<section>\n<h2>{escape(heading)}</h2>", *body, "</section>"]
    return "\n".join([*lines, "</body>\n</html>\n"])
