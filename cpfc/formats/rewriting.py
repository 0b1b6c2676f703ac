"""Writes a user's own model again, with every name that the format allows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from cpfc.algebra.model import Model
from cpfc.algebra.numbers import is_decimal
from cpfc.formats.draft import Reading
from cpfc.formats.lp_writer import write_lp
from cpfc.formats.mps_writer import write_mps
from cpfc.formats.names import for_lp, for_mps
from cpfc.formats.portable import portable
from cpfc.formats.registry import WRITERS


def _style(reading: Reading, format: str) -> Callable[[str], str]:
    """A name that came from a file of this format is one that the user's solver reads."""
    style = for_lp if format == "lp" else for_mps
    if reading.format != format:
        return style
    return lambda name: name if format == "mps" or name[:1] not in "0123456789." else style(name)


def _as_ranges(model: Model, ranges: Mapping[str, Sequence[str]], joins: bool) -> tuple[dict[str, str], dict[str, str]]:
    """A range was read as two rows. Gives the rows that get its name back, and for each the other that joins it."""
    rows, names, partners = {row.name: row for row in model.constraints}, {}, {}
    for name, halves in ranges.items():
        left = [rows[half] for half in halves if half in rows]
        is_whole = len(left) == 2 and joins and left[0].form.terms == left[1].form.terms
        if name not in rows and left:
            names[left[-1].name] = name
            if is_whole and (left[0].sense, left[1].sense) == (">=", "<=") and left[0].rhs <= left[1].rhs:
                partners[name] = left[0].name
    return names, partners


def rewritten(reading: Reading, format: str, notes: Sequence[str]) -> str:
    model = replace(reading.model, variables=tuple(v for v in reading.model.variables if v.name not in reading.absent))
    model = model.renamed(dict(reading.spelled)) if reading.spelled else model
    if format not in ("lp", "mps"):
        return WRITERS[format](model, notes)
    names, partners = _as_ranges(model, dict(reading.ranges), format == "mps")
    rows = {names.get(row.name, row.name): row for row in model.constraints}
    widths = {name: rows[name].rhs - rows[other].rhs for name, other in partners.items()}
    widths = {
        name: size
        for name, size in widths.items()
        if all(map(is_decimal, (size, rows[name].rhs, *rows[name].terms.values())))
    }
    joined = {partners[name] for name in widths}
    model = replace(
        model,
        constraints=tuple(replace(row, name=n) if n != row.name else row for n, row in rows.items() if n not in joined),
    )
    sheet = portable(model, notes, _style(reading, format), widths)
    return (write_lp if format == "lp" else write_mps)(sheet)
