"""An audit as a page: its tables typeset, and its counterexamples marked in a picture."""

from __future__ import annotations

from collections.abc import Sequence

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import show_constraints
from cpfc.algebra.rows import equation
from cpfc.auditing.findings import MAX_DESCRIBED, Findings
from cpfc.auditing.review import Review
from cpfc.auditing.survey import Survey
from cpfc.logic.theory import theory_of
from cpfc.report import audit
from cpfc.report.document import Block, Listing, Math, Section, Table
from cpfc.report.figures import figures
from cpfc.report.verification import Outcome


def _picture(survey: Survey, outcome: Outcome | None) -> list[Block]:
    findings = survey.shapes[0].findings if survey.shapes else None
    table = findings.table if findings and survey.is_whole else None
    if outcome:
        theory, model = outcome.theory, survey.model
    elif findings and findings.meaning:
        table = findings.meaning.table
        theory, model = theory_of(findings.meaning.sentence.cpf), table.model
    else:
        return []
    faults = ((outcome.admits, "admitted, but wrong"), (outcome.cuts, "right, but cut off")) if outcome else ()
    cells = (
        [
            [
                *cell.rows,
                *(row for name, bit in table.at(code).values.items() for row in equation(Affine.name(name) - bit)),
            ]
            for code, cell in (table.cells.items() if table and outcome and len(table.cells) <= MAX_DESCRIBED else ())
        ]
        if table
        else []
    )
    return [figures(theory, model, [(fault.point, label) for fault, label in faults if fault], cells)]


def _tables(findings: Findings, grades: audit.Graded) -> dict[str, list[Block]]:
    """For the sections that read better as tables, by the first word of their titles."""
    model, meaning = findings.model, findings.meaning
    fates = {
        row.name: "redundant: " + ("useless" if row in findings.useless else "tightens the LP relaxation")
        for row in findings.redundant
    }
    texts = zip(model.constraints, show_constraints(model.constraints, model.variables), strict=True)
    rows = Table(["", "Row", "Finding"], [[row.name, Math(text), fates.get(row.name, "needed")] for row, text in texts])
    head, *ms = audit.m_rows(grades(findings))
    tables: dict[str, list[Block]] = {
        "Redundant": [rows, *audit.row_remarks(findings)],
        "Values": [Table(head, [[row, Math(binary), *rest] for row, binary, *rest in ms])],
    }
    if meaning:
        valuation = [
            [Math(audit.show_code(code)), Math(" and ".join(region)), note]
            for code, region, note in audit.valuation_rows(findings)
        ]
        infeasible = [f"{len(findings.table.infeasible)} combinations are infeasible."] * bool(
            findings.table.infeasible
        )
        tables["Valuation"] = [Table(["Combination", "Region", ""], valuation), *infeasible]
        arguments = [[f"{n}.", Math(argument.text)] for n, argument in enumerate(meaning.sentence.arguments, 1)]
        tables["The"] = [Table(["", ""], arguments), *audit.sentence_remarks(meaning.sentence)]
    return tables


def audit_sections(
    review: Review,
    outcome: Outcome | None,
    faults: audit.Sections,
    findings: Sequence[Section],
    details: audit.Sections,
    is_described: bool,
) -> list[Section]:
    survey = review.survey
    tables = _tables(survey.shapes[0].findings, audit.graded(review)) if survey.is_whole and is_described else {}

    def typeset(sections: audit.Sections) -> list[Section]:
        return [(title, tables.get(title.split()[0], [Listing(lines)]) if lines else []) for title, lines in sections]

    picture = ("The function, and the MIM around it", _picture(survey, outcome) if is_described or outcome else [])
    return [*[picture] * bool(outcome), *typeset(faults), *findings, *[picture] * (not outcome), *typeset(details)]
