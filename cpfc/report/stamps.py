"""A program whose rows were stamped out, as text, as JSON and as an explanation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from math import inf
from pathlib import PurePath

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import show_constraints, show_form, show_rows
from cpfc.algebra.formula import TRUE
from cpfc.algebra.linear import each
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import show
from cpfc.algebra.rows import Row
from cpfc.errors import Note, Place
from cpfc.formats.json_writer import FORMAT, Data, model_data, number
from cpfc.language.ranges import span_of, width_of
from cpfc.logic.bands import INTEGER_TOLERANCE, ROW_TOLERANCE, Band
from cpfc.logic.cases import Case
from cpfc.logic.widths import edges_of
from cpfc.report.compilation import band_data, note_data
from cpfc.report.document import Block, Listing, Math, Section, Table
from cpfc.report.layout import columns, counted, page
from cpfc.stamping.program import Program, Stamp
from cpfc.stamping.template import CurveStage

_LARGE_M, _EXTREME = 10**5, (Fraction(1, 10**9), 10**15)
_SHOWN_RULES, _SHOWN_ROWS, _SHOWN_REGIONS = 12, 12, 64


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
    return [f"{name}: {rules} proved, for {instances}; {sizes}", *caveats(program)]


def caveats(program: Program) -> list[str]:
    jumps, widths, lines = Counter[str](), dict[str, Fraction](), []
    for stamp in program.stamps:
        line, found = _line(program, stamp.site.place), stamp.found
        jumps[line] += int((found.jumping(whole=False) if program.closed else found.epsilon.astype(bool)).sum())
        widths[line] = max(widths.get(line, Fraction(0)), Fraction(found.epsilon.max()))
    for line, count in sorted((+jumps).items(), key=lambda item: (len(item[0]), item[0])):
        lost = f"inputs within {show(widths[line])} of it on the open side are given up"
        what = "both values are allowed" if program.closed else lost
        lines.append(f"{line} can jump in {counted(count, 'instance')}: {what}")
    return lines


def program_notes(program: Program) -> list[Note]:
    forms, notes = program.rows.forms, program.clearance.notes
    sizes = each(lambda value: float(min(abs(value), 10**300)), forms.coefficients).astype(float)
    of_integers = sizes * program.columns.integer[forms.columns]
    if (largest := float(of_integers.max(initial=0.0))) >= _LARGE_M:
        row, leak = int(forms.owners[of_integers.argmax()]), largest * INTEGER_TOLERANCE
        message = f"solver tolerances can break row c{row + 1}, with M = {largest:g}, by {leak:.2g}; tighten the bounds"
        notes.append(Note("tolerance", message, program.place(row)))
    roundings = edges_of(program.cpf)
    for (comparison, _), width in program.edges.items() if not program.closed else ():
        size = 1 if comparison in roundings else width_of(span_of(comparison.difference, program.spans))
        if width.loses and size < inf and width.epsilon <= ROW_TOLERANCE + INTEGER_TOLERANCE * size:
            message = f"solver tolerances can bridge the band of {show(width.epsilon)} at '{comparison.text}'"
            notes.append(Note("tolerance", f"{message}; raise --epsilon, or tighten the bounds", comparison.place))
            break
    for row in forms.owners[(sizes <= float(_EXTREME[0])) | (sizes >= _EXTREME[1])][:1].tolist():
        message = f"row c{row + 1} has numbers that other solvers cannot hold side by side; rescale the units"
        notes.append(Note("scaling", message, program.place(row)))
    return notes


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
    thresholds = (f"{' = '.join(b.comparison.sides)} (on line {b.comparison.place.line})" for b in bands)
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
    shown = [model.constraints[row] for row in stamp.rows[:_SHOWN_ROWS]]
    lines = [[c.name, Math(text)] for c, text in zip(shown, show_constraints(shown, model.variables), strict=True)]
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
        (f"The rule on {_line(program, stamp.site.place)}: {stamp.site.text[:80]}", _first_instance(stamp, model))
        for stamp in program.stamps[:_SHOWN_RULES]
    ]
    overview: list[Block] = [Table(["Where", "Instances", "Binaries", "Rule"], _rules(program))]
    return [("Distinct rules", overview), *rules, ("Step 5. Proof", [proof, Listing(caveats(program))])]
