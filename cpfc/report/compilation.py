"""A compiled MIM as text and as JSON."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import PurePath

from cpfc.algebra.display import show_constraints, show_domain
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import show, show_point
from cpfc.compiler import Compilation
from cpfc.errors import Note
from cpfc.formats.json_writer import FORMAT, Data, model_data, number, point
from cpfc.formulate.assembly import Block
from cpfc.language.cpf import Cpf
from cpfc.logic.analogue import literal_analogue, show_logic
from cpfc.logic.bands import Band
from cpfc.proof.ideal import Idealness
from cpfc.report.cases import CaseText
from cpfc.report.layout import columns, counted, page
from cpfc.report.symbolic import SymbolicText

_LISTED = 4  # bands of one comparison
_METHODS = {"fmb": "FMB", "bmb": "BMB", "mixed": "mixed codes", "indicators": "indicator constraints"}


def sizes(model: Model) -> str:
    added = [variable.type for variable in model.variables if variable.role == "added"]
    parts = [counted(added.count("binary"), "added binary"), counted(len(model.constraints), "row")]
    parts += [counted(added.count(kind), f"added {kind} variable") for kind in ("integer", "real") if kind in added]
    return ", ".join(parts)


def headline(compilation: Compilation) -> str:
    verdict, bands = "proved equivalent", counted(len(compilation.bands), "epsilon band")
    if compilation.bands:
        verdict += f" outside {bands}"
    if not compilation.is_clear:
        verdict = f"undecided: the rows are right outside {bands}, but a whole branch may lie within"
    if compilation.thresholds:
        verdict += f" but for a second value on {counted(len(_thresholds(compilation)), 'threshold')}"
    return f"{PurePath(compilation.theory.cpf.source.file).name}: {verdict}; {sizes(compilation.model)}"


def _origin(band: Band) -> str:
    return f"'{band.comparison.text}' on line {band.comparison.place.line}"


def band_lines(bands: Iterable[Band], cpf: Cpf) -> list[str]:
    """Of a loop's many bands at one comparison, the first stands for the rest. The JSON has them all."""
    lines = []
    for place, group in groupby(sorted(bands, key=_position), _position):
        listed = (own := list(group))[: 1 if cpf.indexed and len(own) > _LISTED else None]
        lines += [f"{band} (epsilon {show(band.epsilon)} at {_origin(band)})" for band in listed]
        if rest := own[len(listed) :]:
            lines.append(f"and {len(rest):,} more on line {place[0]}, up to {show(max(b.epsilon for b in rest))} wide")
    return lines


def _position(band: Band) -> tuple[int, int]:
    return band.comparison.place.line, band.comparison.place.column


def _thresholds(compilation: Compilation) -> list[str]:
    return list(dict.fromkeys(f"{b.comparison.threshold} ({_origin(b)})" for b in compilation.thresholds))


def caveats(compilation: Compilation) -> list[str]:
    """What a reader of the bare rows must be told."""
    given_up = [f"given up: {line}" for line in band_lines(compilation.bands, compilation.theory.cpf)]
    return [*given_up, *(f"both values allowed at {line}" for line in _thresholds(compilation))]


def reason(block: Block) -> str:
    """Which method was kept, and what the others gave."""
    chosen = _METHODS[block.method]
    if len(block.rivals) < 2 or not any(binaries for binaries, _ in block.rivals.values()):
        return chosen if block.formulation.coding.binaries else "no binary is needed"
    scores = [
        f"{_METHODS[name]} {binaries}/{'-' if rows is None else rows}"
        for name, (binaries, rows) in block.rivals.items()
    ]
    return f"{chosen}, as none is smaller (binaries/rows: {', '.join(scores)})"


def ideal_line(idealness: Idealness) -> str:
    if idealness.vertex:
        return f"not ideal: the LP relaxation has the vertex {show_point(idealness.vertex)}"
    if idealness.ideal:
        return "ideal: every vertex of the LP relaxation is integral"
    return "whether it is ideal was not checked"


def method_lines(compilation: Compilation) -> list[str]:
    blocks = [block for block in compilation.blocks if block.formulation.coding.binaries] or compilation.blocks[:1]
    reasons: dict[str, list[str]] = {}
    for block in blocks:
        part = block.formulation.coding.graph.part
        reasons.setdefault(reason(block), []).extend(part.defined or [f"line {part.statements[0].place.line}"])
    lines = [f"{', '.join(names)}: {text}" if len(blocks) > 1 else text for text, names in reasons.items()]
    if compilation.binaries and compilation.binaries_needed == len(compilation.binaries):
        lines.append("the number of binaries is proved minimal")
    return [*lines, ideal_line(compilation.idealness)]


def _model_sections(model: Model, symbolic: SymbolicText | None) -> list[tuple[str, list[str]]]:
    texts = symbolic.rows if symbolic else show_constraints(model.constraints, model.variables)
    rows = [(f"{c.name}:", text, c.source) for c, text in zip(model.constraints, texts, strict=True)]
    variables = [
        (v.name, v.role, symbolic.domains[v.name] if symbolic else show_domain(v), v.meaning) for v in model.variables
    ]
    return [("Variables", columns(variables)), ("Rows", columns(rows)), ("Range", symbolic.claim if symbolic else [])]


def compilation_text(
    compilation: Compilation, model: Model, cases: Sequence[CaseText], symbolic: SymbolicText | None
) -> str:
    remarks = [note for note in compilation.notes if not note.warning]
    return page(
        [headline(compilation)],
        [
            *_model_sections(model, symbolic),
            ("Cases", columns((f"{n}.", c.code, c.text, c.source) for n, c in enumerate(cases, 1))),
            (
                "Inputs that may be given up, where the function jumps",
                band_lines(compilation.bands, compilation.theory.cpf),
            ),
            ("Both values allowed, where the function jumps", _thresholds(compilation)),
            ("Irregularities (harmless)", [note.message for note in remarks if note.kind == "irregularity"]),
            ("Method", method_lines(compilation)),
            ("Not checked", [note.message for note in remarks if note.kind != "irregularity"]),
        ],
    )


def band_data(band: Band) -> Data:
    comparison = band.comparison
    return {
        "comparison": comparison.text,
        "line": comparison.place.line,
        "epsilon": number(band.epsilon),
        "inputs": str(band),
    }


def note_data(note: Note) -> Data:
    line = note.place.line if note.place else None
    return {"kind": note.kind, "warning": note.warning, "line": line, "message": note.message}


def compilation_data(compilation: Compilation, model: Model, cases: Sequence[CaseText]) -> Data:
    analogue = literal_analogue(compilation.theory)
    return {
        "format": FORMAT,
        "verdict": compilation.verdict,
        "epsilon": number(compilation.epsilon),
        **model_data(model),
        "bands": [band_data(band) for band in compilation.bands],
        "thresholds": _thresholds(compilation),
        "cases": [{"code": c.code, "premise": c.premise, "conclusion": c.conclusion} for c in cases],
        "sentences": analogue and [{"name": s.name, "text": s.text, "kind": s.kind} for s in analogue.sentences],
        "literal_analogue": analogue and [show_logic(argument) for argument in analogue.arguments],
        "methods": [{"method": block.method, "reason": reason(block)} for block in compilation.blocks],
        "minimal_binaries": compilation.binaries_needed == len(compilation.binaries),
        "ideal": compilation.idealness.ideal,
        "fractional_vertex": point(compilation.idealness.vertex),
        "notes": [note_data(note) for note in compilation.notes],
    }
