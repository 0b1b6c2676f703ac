"""A program whose rows were stamped out, as text, as JSON and as an explanation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import islice
from math import inf
from pathlib import PurePath
from textwrap import shorten

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import show_constraints, show_form, show_rows
from cpfc.algebra.formula import TRUE
from cpfc.algebra.linear import as_floats, each
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import show
from cpfc.algebra.rows import Row
from cpfc.errors import Note, Place
from cpfc.formats.json_writer import FORMAT, Data, model_data, number
from cpfc.language.cpf import Comparison
from cpfc.language.ranges import span_of, width_of
from cpfc.logic.bands import INTEGER_TOLERANCE, ROW_TOLERANCE, Band
from cpfc.logic.cases import Case
from cpfc.logic.crowding import crowded_bands
from cpfc.logic.survey import shown
from cpfc.proof.tolerance import HARMLESS, LARGE_NUMBER, RowSizes, bridged, row_notes
from cpfc.report.compilation import band_data, note_data
from cpfc.report.document import Block, Listing, Math, Section, Table
from cpfc.report.layout import columns, counted, page
from cpfc.stamping.program import Program, Stamp
from cpfc.stamping.template import CurveStage

_SHOWN_RULES, _SHOWN_ROWS, _SHOWN_REGIONS, _SHOWN_THRESHOLDS = 12, 12, 64, 3


def _line(program: Program, place: Place) -> str:
    return f"line {place.line}" + f" of {place.file}" * (place.file != program.cpf.source.file)


def verdict(program: Program) -> str:
    if program.closed and program.edges:
        return "boundary"
    return "equivalent" if program.clearance.is_clear else "undecided"


def summary(program: Program) -> list[str]:
    instances = counted(sum(len(stamp.found.binaries) for stamp in program.stamps), "instance")
    counts = {"variable": len(program.columns.lower), "added binary": program.binaries, "row": len(program.rows)}
    sizes = ", ".join(counted(count, word) for word, count in counts.items())
    name, rules = PurePath(program.cpf.source.file).name, counted(len(program.stamps), "distinct rule")
    proved = f"{rules} proved, for {instances}" if program.stamps else "no rule needs a binary"
    return [f"{name}: {proved}; {sizes}", *caveats(program)]


def caveats(program: Program) -> list[str]:
    jumps, widths, thresholds, lines = Counter[str](), dict[str, Fraction](), dict[str, dict[Place, str]](), []
    examples: dict[Place, Comparison] = {}  # the first of the widest
    for (comparison, _), width in sorted(program.edges.items(), key=lambda edge: -edge[1].epsilon):
        if width.loses or program.closed:
            examples.setdefault(comparison.place, comparison)
    for stamp in program.stamps:
        line, found, epsilons = _line(program, stamp.site.place), stamp.found, stamp.found.epsilon
        jumps[line] += int((found.jumping(whole=False) if program.closed else epsilons.astype(bool)).sum())
        widths[line] = max(widths.get(line, Fraction(0)), Fraction(epsilons.max()))
        for own in (edge.comparison for edge, flags in found.jumps.items() if not edge.is_whole and flags.any()):
            thresholds.setdefault(line, {}).setdefault(own.place, f"'{examples.get(own.place, own).text}'")
    for line, count in sorted((+jumps).items(), key=lambda item: (len(item[0]), item[0])):
        lost = f"inputs within {show(widths[line])} of a threshold, on its open side, are given up"
        what = "both values are allowed" if program.closed else lost
        texts = list(dict.fromkeys(thresholds[line].values()))
        where = ", ".join(texts[:_SHOWN_THRESHOLDS]) + ", ..." * (len(texts) > _SHOWN_THRESHOLDS)
        lines.append(f"{line} can jump in {counted(count, 'instance')}: {what} (as at {where})")
    return lines


def program_notes(program: Program) -> list[Note]:
    losing = {} if program.closed else {key: width.epsilon for key, width in program.edges.items() if width.loses}
    on_bands = [*program.clearance.notes, *crowded_bands(program.cpf, losing), *islice(_bridged_bands(program), 1)]
    return [*on_bands, *row_notes(list(_doubtful_rows(program)))]


def _bridged_bands(program: Program) -> Iterator[Note]:
    for (comparison, side), width in program.edges.items() if not program.closed else ():
        size = 1 if comparison.open_side else width_of(span_of(comparison.difference, program.spans))
        if width.loses and size < inf and width.epsilon <= (leak := ROW_TOLERANCE + INTEGER_TOLERANCE * size):
            yield bridged(shown({(comparison, side): width.epsilon})[0], Fraction(leak))


def _doubtful_rows(program: Program) -> Iterator[RowSizes]:
    """Floats sift out the many rows that are far from any warning."""
    forms, bounds = program.rows.forms, program.columns
    sizes, constants = (
        as_floats(each(lambda c: min(abs(c), LARGE_NUMBER), own)) for own in (forms.coefficients, forms.constants)
    )
    totals = np.bincount(forms.owners, sizes, len(forms))
    is_small = sizes * HARMLESS < np.maximum(totals[forms.owners], 1)
    for row in np.union1d(forms.owners[is_small], np.flatnonzero(totals + constants >= LARGE_NUMBER)).tolist():
        own = RowSizes(f"c{row + 1}", [], [], abs(forms.constants[row]), program.place(row))
        entries = slice(*forms.starts[row : row + 2])
        for column, coefficient in zip(forms.columns[entries], forms.coefficients[entries], strict=True):
            is_binary = bounds.integer[column] and bounds.lower[column] >= 0 and bounds.upper[column] <= 1
            (own.switching if is_binary else own.others).append(abs(coefficient))
        yield own


def _rules(program: Program) -> list[tuple[str, ...]]:
    instances, binaries = Counter[Place](), Counter[Place]()
    for stamp in program.stamps:
        place = Place(stamp.site.place.file, stamp.site.place.line, 0, stamp.site.place.text.strip())
        instances[place] += len(stamp.found.binaries)
        binaries[place] += int(stamp.found.binaries.sum())
    return [
        (_line(program, at), counted(instances[at], "instance"), counted(binaries[at], "binary"), at.text[:70])
        for at in sorted(instances, key=lambda place: (place.file, place.line))
    ]


def program_text(program: Program, lead: list[str]) -> str:
    head, *jumps = lead
    advice = ("For the rows", ["add -o FILE.lp or -o FILE.mps"])
    return page([head], [("Piecewise rules", columns(_rules(program))), ("Jumps", jumps), advice])


def program_data(program: Program, model: Model) -> Data:
    """With the keys of a searched MIM. What only a search finds out is empty."""
    bands = []
    for (comparison, side), width in program.edges.items():
        distance = Affine() if comparison.names[0] in program.cpf.terms else comparison.difference * side
        if width.loses or program.closed:
            bands.append(Band(comparison, side, width.epsilon, (Case(TRUE, distance),)))
    thresholds = (f"{b.comparison.threshold} (on line {b.comparison.place.line})" for b in bands)
    return {
        "format": FORMAT,
        "verdict": verdict(program),
        "epsilon": number(program.epsilon),
        **model_data(model),
        "bands": [] if program.closed else list(map(band_data, bands)),
        "thresholds": list(dict.fromkeys(thresholds)) if program.closed else [],
        "cases": [],
        **dict.fromkeys(["sentences", "literal_analogue", "ideal", "fractional_vertex"]),
        "methods": [{"method": "template", "reason": "the spec is too large to search every part"}],
        "minimal_binaries": not program.binaries,
        "notes": list(map(note_data, program_notes(program))),
    }


def _segments(stage: CurveStage, names: Mapping[str, Affine]) -> list[list[str]]:
    cases, own = stage.curve.cases([stage.argument.substitute(names)]), show_form(names[stage.name])
    return [[Math(" and ".join(show_rows(map(Row.of, when)))), Math(f"{own} = {show_form(v)}")] for when, v in cases]


def _first_instance(stamp: Stamp, model: Model) -> list[Block]:
    names, table = dict(zip(stamp.template.names, stamp.slots, strict=True)), list[list[str]]()
    for stage in stamp.template.stages:
        table += _segments(stage, names) if isinstance(stage, CurveStage) else []
        for region in stage.regions:
            solved, opened = region.piece.solved, {row.closed() for row in region.open}
            rows = [*region.pins, *(row for row in region.piece.facets if row not in opened), *region.open]
            premises = show_rows(own for row in rows if (own := row.substitute(names)).terms)
            values = [f"{show_form(names[n])} = {show_form(value.substitute(names))}" for n, value in solved.items()]
            table.append([Math(" and ".join(premises)) or "always", Math(" and ".join(values))])
    first = [model.constraints[row] for row in stamp.rows[:_SHOWN_ROWS]]
    lines = [[c.name, Math(text)] for c, text in zip(first, show_constraints(first, model.variables), strict=True)]
    bits = Counter(np.asarray(stamp.found.binaries).tolist())
    sizes = ", ".join(f"{counted(count, 'instance')} with {counted(n, 'binary')}" for n, count in sorted(bits.items()))
    return [
        "Steps 1 to 3. Its regions, in the names of its first instance:",
        Table(["Premise", "Conclusion"], table[:_SHOWN_REGIONS]),
        f"Steps 3 and 6. Regions that an instance's bounds rule out get no code: {sizes}.",
        f"Steps 4 and 7. Each M comes from the instance's bounds. The first of its {len(stamp.rows):,} rows:",
        Table(["", "Row"], lines),
    ]


def program_explanation(program: Program, model: Model) -> list[Section]:
    proof = (
        "Each rule's regions are proved to be the rule, and each code's rows to be its region, for all bounds at once. "
        "A certificate proves the finished rows again, one by one."
    )
    rules = [
        (
            f"The rule on {_line(program, stamp.site.place)}: {shorten(stamp.site.text, 80, placeholder=' ...')}",
            _first_instance(stamp, model),
        )
        for stamp in program.stamps[:_SHOWN_RULES]
    ]
    overview: list[Block] = [Table(["Where", "Instances", "Binaries", "Rule"], _rules(program))]
    return [("Distinct rules", overview), *rules, ("Step 5. Proof", [proof, Listing(caveats(program))])]
