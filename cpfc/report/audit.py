"""The findings in a small model, or in the blocks of a large one, as text and as JSON."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from cpfc.algebra.display import show_constraints
from cpfc.algebra.model import Constraint
from cpfc.algebra.numbers import round_up, show
from cpfc.auditing.big_m import BigM
from cpfc.auditing.findings import MAX_DESCRIBED, Findings
from cpfc.auditing.review import Review
from cpfc.auditing.sentence import Sentence, region_texts
from cpfc.auditing.survey import Shape, Survey
from cpfc.auditing.valuation import Code
from cpfc.compiler import Compilation
from cpfc.formats.json_writer import Data, model_data
from cpfc.formulate.patterns import combination_rows
from cpfc.report.compilation import sizes
from cpfc.report.layout import columns, counted

Sections = list[tuple[str, list[str]]]
Graded = Callable[[Findings], list[BigM]]
DETAILED = 3  # shapes that get their table, sentence and smaller form
_LISTED = 12


def show_code(code: Code) -> str:
    return f"({', '.join(map(str, code))})"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED)


def _names(rows: Iterable[Constraint]) -> list[str]:
    return [row.name for row in rows]


def valuation_rows(findings: Findings) -> list[tuple[Code, list[str], str]]:
    """Each feasible combination, its region, and what is spare about it."""
    meaning = findings.meaning
    if meaning is None:
        return []
    remarks = {code: f"duplicate of {show_code(other)}" for code, other in meaning.duplicates}
    remarks.update(dict.fromkeys(meaning.redundant, "redundant: the others cover it"))
    texts = {code: region_texts(piece, meaning.outputs) for code, piece in meaning.regions.items()}
    return [(code, [*premises, *conclusions], remarks.get(code, "")) for code, (premises, conclusions) in texts.items()]


def _table_lines(findings: Findings) -> list[str]:
    table = findings.table
    if not table.cells:
        return ["no point is feasible"]
    if not table.binaries:
        return []
    rows = [(show_code(code), ", ".join(region) or "anything", note) for code, region, note in valuation_rows(findings)]
    lines = columns(rows) or [f"{counted(len(table.cells), 'feasible combination')}; too large to describe"]
    return [*lines, f"infeasible: {_some(list(map(show_code, table.infeasible)))}"] if table.infeasible else lines


def sentence_remarks(sentence: Sentence) -> list[str]:
    shared = sentence.shared.items()
    lines = [f"arguments {' and '.join(map(str, numbers))} share the conclusion {text}" for text, numbers in shared]
    return lines if sentence.is_function else [*lines, "this is a relation: the inputs do not determine one value"]


def _sentence_lines(findings: Findings) -> list[str]:
    if findings.meaning is None or not findings.table.binaries:
        return []
    sentence = findings.meaning.sentence
    return [*(f"{n}. {argument.text}" for n, argument in enumerate(sentence.arguments, 1)), *sentence_remarks(sentence)]


def row_remarks(findings: Findings) -> list[str]:
    lines = [f"can go together: {', '.join(_names(findings.removable))}"] if findings.removable else []
    for equation, rows in findings.equations:
        (text,) = show_constraints([equation], findings.model.variables)
        lines.append(f"{', '.join(_names(rows))} amount to one equation: {text}")
    return lines


def _row_lines(findings: Findings) -> list[str]:
    texts = show_constraints(findings.redundant, findings.model.variables)
    lines = columns(
        (f"{row.name}:", text, "useless" if row in findings.useless else "tightens the LP relaxation")
        for row, text in zip(findings.redundant, texts, strict=True)
    )
    return [*lines, *row_remarks(findings)] or ["none"] * bool(findings.table.cells)


def surplus(shape: Shape) -> tuple[int, int] | None:
    """The added binaries that the block has, and the fewer that would do."""
    meaning, smaller = shape.findings.meaning, shape.recompiled
    if meaning is None or smaller is None:
        return None
    has = sum(name in meaning.hidden for name in meaning.table.binaries)
    return (has, len(smaller.binaries)) if has > len(smaller.binaries) else None


def _variable_lines(shape: Shape, detailed: bool) -> list[str]:
    findings = shape.findings
    lines = [f"{name} is always {value}" for name, value in findings.fixed_binaries.items()]
    lines += [f"{name} is determined by {', '.join(causes)}" for name, causes in findings.determined_binaries.items()]
    if detailed and (counts := surplus(shape)):
        lines.append(f"{counted(counts[0], 'added binary')} where {counts[1]} would do")
    if detailed and findings.meaning:
        lines += [f"{name} can be eliminated" for name in findings.meaning.eliminable]
    return lines


def m_rows(ms: Sequence[BigM]) -> list[tuple[str, ...]]:
    rows = [(m.row, m.binary, show(m.value), m.grade, show(m.smallest), show(round_up(m.leak, 3))) for m in ms]
    return [("row", "binary", "M", "grade", "smallest", "leak"), *rows]


def form_lines(compilation: Compilation | None) -> list[str]:
    if compilation is None:
        return []
    model, head = compilation.model, sizes(compilation.model)
    codings = [block.formulation.coding for block in compilation.blocks]
    stated = {row for constraint in model.constraints for row in constraint.rows}
    extra = {
        min(row, row.flipped()) if row.flipped() in rows else row
        for rows in (combination_rows(coding) for coding in codings if not coding.graph.part.switches)
        for row in rows
        if len(row.terms) > 1 and row not in stated
    }
    if extra:
        head += f" ({len(model.constraints) + len(extra)} rows with the spare 0-1 combinations shut out)"
    return [head, *show_constraints(model.constraints, model.variables)[: 5 * _LISTED]]


def shape_sections(shape: Shape, detailed: bool, suggest: bool, grades: Graded) -> Sections:
    findings = shape.findings
    return [
        (
            f"Valuation for ({', '.join(findings.table.binaries)})".removesuffix(" for ()"),
            _table_lines(findings) if detailed else [],
        ),
        ("The sentence that it encodes", _sentence_lines(findings) if detailed else []),
        ("Redundant rows", _row_lines(findings)),
        ("Variables", _variable_lines(shape, detailed)),
        (
            "Values of M (leak: how far solver tolerances let the row be broken)",
            columns(m_rows(grades(findings))) if findings.big_m else [],
        ),
        ("Compiled afresh, the sentence takes", form_lines(shape.recompiled) if detailed and suggest else []),
    ]


def graded(review: Review) -> Graded:
    """A block cannot tell alone how small its M can be, or that it is tight."""
    whole = {(m.row, m.binary): m for m in review.big_m}

    def in_the_whole(m: BigM) -> BigM:
        own = whole.get((m.row, m.binary))
        return replace(m, grade=own.grade, smallest=own.smallest) if own else m

    return lambda findings: list(map(in_the_whole, findings.big_m))


def block_summary(survey: Survey) -> str:
    count = sum(len(shape.blocks) for shape in survey.shapes)
    return f"{counted(count, 'block')} in {counted(len(survey.shapes), 'shape')}; --details shows what each encodes"


def survey_sections(review: Review, described: int, suggest: bool) -> Sections:
    survey, sections, grades = review.survey, Sections(), graded(review)
    if survey.is_whole:
        return shape_sections(survey.shapes[0], described > 0, suggest, grades)
    for number, shape in enumerate(survey.shapes[:_LISTED]):
        rows = shape.findings.model.constraints
        example = ", ".join(_names(rows)[:3]) + ", ..." * (len(rows) > 3)
        title = f"{counted(len(shape.blocks), 'time')}: a block of {counted(len(rows), 'row')}, such as {example}"
        parts = [(head, body) for head, body in shape_sections(shape, number < described, suggest, grades) if body]
        sections.append((title, [line for head, body in parts for line in (head, *(f"  {text}" for text in body))]))
    rarer = len(survey.shapes) - _LISTED
    return [*sections, ("Also analysed", [f"{counted(rarer, 'rarer shape')}: see --format json"] * (rarer > 0))]


def shape_data(shape: Shape, detailed: bool, grades: Graded) -> Data:
    findings = shape.findings
    table, variables = findings.table, findings.model.variables
    data: Data = {
        "count": len(shape.blocks),
        "rows": _names(findings.model.constraints),
        "binaries": list(table.binaries),
        "feasible": bool(table.cells),
        "redundant_rows": _names(findings.redundant),
        "useless_rows": _names(findings.useless),
        "removable_rows": _names(findings.removable),
        "equations": [
            {"equation": show_constraints([e], variables)[0], "rows": _names(r)} for e, r in findings.equations
        ],
        "fixed_binaries": findings.fixed_binaries,
        "determined_binaries": findings.determined_binaries,
        "big_m": [
            {"row": m.row, "binary": m.binary, "value": str(m.value), "grade": m.grade}
            | {"smallest": str(m.smallest), "leak": str(m.leak)}
            for m in grades(findings)
        ],
        "infeasible_combinations": table.infeasible[: 4 * MAX_DESCRIBED],
    }
    if detailed and (meaning := findings.meaning):
        smaller = shape.recompiled
        data |= {
            "valuation": [{"combination": code, "region": region} for code, region, _ in valuation_rows(findings)],
            "duplicate_combinations": [code for code, _ in meaning.duplicates],
            "redundant_combinations": meaning.redundant,
            "arguments": [{"premise": a.premise, "conclusion": a.conclusion} for a in meaning.sentence.arguments],
            "shared_conclusions": meaning.sentence.shared,
            "sentence": meaning.sentence.text,
            "eliminable_variables": list(meaning.eliminable),
            "binaries_needed": smaller and len(smaller.binaries),
            "recompiled": smaller and model_data(smaller.model),
        }
    return data
