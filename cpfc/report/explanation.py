"""The seven steps of one compilation, with the tables that the paper prints for its examples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.display import show_constraints, show_rows
from cpfc.algebra.formula import fixed, negate
from cpfc.algebra.model import Constraint, Model
from cpfc.algebra.numbers import show, show_point
from cpfc.algebra.rows import Row
from cpfc.algebra.search import Search
from cpfc.auditing.sentence import region_texts
from cpfc.auditing.valuation import projected, valuation
from cpfc.compiler import Compilation
from cpfc.errors import UndecidedError
from cpfc.formulate.assembly import Block, show_lines
from cpfc.formulate.coding import Cell, Coding
from cpfc.formulate.methods import show_conclusion
from cpfc.formulate.patterns import most_of
from cpfc.logic.analogue import Analogue, Sentence, literal_analogue, show_logic
from cpfc.report import document
from cpfc.report.cases import CaseText, all_cases, explained
from cpfc.report.compilation import caveats, ideal_line, method_lines, sizes
from cpfc.report.document import Listing, Math, Section, Table
from cpfc.report.layout import counted
from cpfc.report.symbolic import SymbolicText

_MAX_PARTS, _MAX_CELLS, _MAX_BINARIES = 4, 24, 8  # for the tables that grow with them
_STEPS = 60_000
_TOO_LARGE = "The spec is too large for this to be worth reading."


def _tuple(values: Sequence[object]) -> str:
    return f"({', '.join(map(str, values))})"


def _tabulated(compilation: Compilation) -> list[Block]:
    blocks = [block for block in compilation.blocks if block.formulation.coding.names]
    return [block for block in blocks if len(block.formulation.coding.cells) <= _MAX_CELLS][:_MAX_PARTS]


def _truth(sentence: Sentence, coding: Coding, cell: Cell, search: Search) -> str:
    formula = fixed(sentence.formula, coding.at(cell.code))
    if search.find([negate(formula, search.integers)], cell.piece.polyhedron) is None:
        return "T"
    if search.find([formula], cell.piece.polyhedron) is None:
        return "F"
    if sentence.kind == "conclusion":
        return "F*"
    inside = cell.piece.polyhedron.interior
    can = [
        inside.empty or search.find([side], inside) is not None for side in (formula, negate(formula, search.integers))
    ]
    return "T or F" if can[0] == can[1] else "T*" if can[0] else "F*"


def _truth_tables(compilation: Compilation, analogue: Analogue | None) -> Iterator[document.Block]:
    for coding in (block.formulation.coding for block in _tabulated(compilation)) if analogue else ():
        names = {variable.name for variable in coding.graph.part.variables}
        own = [s for s in analogue.sentences if s.formula.names <= names] if analogue else []
        search = Search(coding.graph.part.integers, Budget(_STEPS, "the truth table"))
        with suppress(UndecidedError):
            rows = [
                [Math(_tuple(c.code)), *(_truth(s, coding, c, search) for s in own)]
                for c in sorted(coding.cells, key=lambda c: c.code)
            ]
            yield Table([Math(_tuple(coding.names)), *(Math(s.name) for s in own)], rows)
            if any("*" in cell for row in rows for cell in row):
                yield "* except on a boundary, or where two conclusions coincide."


def _pattern(constraint: Constraint, coding: Coding, cell: Cell) -> Affine:
    """The row as a form that is at most zero, with the cell's code put in."""
    form = -constraint.form if constraint.sense == ">=" else constraint.form
    return form.substitute({name: Affine.number(bit) for name, bit in zip(coding.names, cell.code, strict=True)})


def _patterns(compilation: Compilation) -> Iterator[document.Block]:
    for block in _tabulated(compilation):
        coding, rows = block.formulation.coding, []
        cells = sorted(coding.cells, key=lambda cell: cell.code)
        for constraint in block.constraints:
            levels = [_pattern(constraint, coding, cell).constant for cell in cells]
            texts = [
                "active" if level == max(levels) or constraint.sense == "=" else f"+{show(max(levels) - level)}"
                for level in levels
            ]
            rows.append([constraint.name, *texts])
        yield Table([Math(_tuple(coding.names)), *(Math(_tuple(cell.code)) for cell in cells)], rows)


def _valuation(model: Model) -> list[document.Block]:
    if 0 < sum(variable.is_binary for variable in model.variables) <= _MAX_BINARIES:
        with suppress(UndecidedError):
            search = Search(model.integers, Budget(_STEPS, "the valuation"))
            table, rows = valuation(model, search), []
            hidden = [name for name in table.others if model.by_name[name].role == "added"]
            outputs = [name for name in table.others if model.by_name[name].role == "output"]
            for code, cell in table.cells.items():
                premises, conclusions = region_texts(projected(cell, model, hidden, outputs, search), outputs)
                rows.append(
                    [Math(_tuple(code)), Math(" and ".join(premises)) or "any input", Math(" and ".join(conclusions))]
                )
            rest = [f"The other {len(table.infeasible)} of the combinations are infeasible."] * bool(table.infeasible)
            return [
                "What the rows admit at each 0-1 combination:",
                Table([Math(_tuple(table.binaries)), "Region", "Value"], rows),
                *rest,
            ]
    return []


def _proof(compilation: Compilation) -> Table:
    rows = []
    for claim, proofs in (
        ("Nothing wrong is admitted", compilation.proof.admits),
        ("Nothing right is cut off", compilation.proof.cuts),
    ):
        steps = Counter(type(step).__name__ for proof in proofs for step in proof)
        rows.append([claim, *map(str, (len(proofs), steps["Branch"], steps["Split"], steps["Witness"], steps["Add"]))])
    return Table(["Direction", "Claims", "Branchings", "Case splits", "Witnesses", "LPs refuted exactly"], rows)


def _pruned(compilation: Compilation) -> Iterator[document.Block]:
    for block in _tabulated(compilation):
        coding, dropped = block.formulation.coding, dict[tuple[str, str], set[int]]()
        graph, widest = coding.graph, max(map(len, coding.graph.regions.values()))
        yield (
            f"Each setting of the spec's binaries has at most {counted(widest, 'region')}, and "
            f"{counted(len(coding.binaries), 'added binary')} tell{'s' * (len(coding.binaries) == 1)} them apart. "
            f"{len(coding.cells)} of the {2 ** len(coding.names)} combinations are needed."
        )
        for cell in coding.cells:
            stated = {row.fix(coding.at(cell.code)) for constraint in block.constraints for row in constraint.rows}
            stated |= {row.substitute(cell.piece.solved) for row in stated}
            for row in cell.piece.rows:
                if row not in stated and (
                    not (reduced := row.substitute(cell.piece.solved)).terms or reduced not in stated
                ):
                    by_bounds = cell.piece.domain.add(cell.piece.equations if reduced.terms else ()).implies(row)
                    why = "the bounds imply it" if by_bounds else "the other rows imply it"
                    dropped.setdefault((show_rows([row], graph.part.subjects)[0], why), set()).update(cell.piece.lines)
        yield Table(
            ["Needs no row", "From", "Why"], [[Math(t), show_lines(lines), why] for (t, why), lines in dropped.items()]
        )


def _origins(compilation: Compilation) -> Table:
    rows = []
    for block in (block for block in compilation.blocks if not block.formulation.reals):
        coding = block.formulation.coding
        for constraint in (c for c in block.constraints if c.sense != "=" and not set(c.names) <= set(coding.names)):
            for column, name in enumerate(coding.names):
                coefficient = constraint.form[name] * (1 if constraint.sense == "<=" else -1)
                relaxed = (cell for cell in coding.cells if coefficient and cell.code[column] == (coefficient < 0))
                forms = ((cell, _pattern(constraint, coding, cell)) for cell in relaxed)
                if found := next(((c, form) for c, form in forms if most_of(form, c.piece.most) == 0), None):
                    cell, form = found
                    point = cell.piece.optimum(Row.of(form).terms).at.point.on(form.names)
                    where = show_point(
                        {**point, **coding.at(cell.code).on(n for n in coding.names if constraint.form[n])}
                    )
                    rows.append(
                        [
                            constraint.name,
                            Math(name),
                            Math(show(abs(coefficient))),
                            Math(where),
                            Math(show_conclusion(coding.graph, cell.piece)),
                        ]
                    )
    return Table(["Row", "Binary", "M", "Any less would cut off", "Where"], rows)


def _side_by_side(forms: Mapping[str, Compilation | None]) -> list[document.Block]:
    summary, listings = [], list[list[str]]()
    for name, form in forms.items():
        if form is None:
            summary.append([name, "beyond the limits", "", ""])
            listings.append([])
            continue
        model = explained(form.model, all_cases(form))
        meanings = "; ".join(f"{v.name}: {v.meaning}" for v in model.variables if v.name in form.binaries[:4])
        summary.append([name, sizes(model), ideal_line(form.idealness).partition(":")[0], meanings])
        listings.append(show_constraints(model.constraints, model.variables))
    rows = [[Math("".join(own[n : n + 1])) for own in listings] for n in range(max(map(len, listings)))]
    return [Table(["Form", "Size", "LP relaxation", "Binaries"], summary), Table(list(forms), rows)]


def explanation(
    compilation: Compilation,
    model: Model,
    cases: Sequence[CaseText],
    rivals: Mapping[str, Compilation | None],
    symbolic: SymbolicText | None,
) -> list[Section]:
    analogue = literal_analogue(compilation.theory)
    sentences: list[document.Block] = [_TOO_LARGE]
    arguments: list[document.Block] = [_TOO_LARGE]
    if analogue:
        sentences = [
            Table(["", "Sentence", "Kind"], [[Math(s.name), Math(s.text), s.kind] for s in analogue.sentences])
        ]
        listed = Table(["", ""], [[f"{n}.", Math(show_logic(a))] for n, a in enumerate(analogue.arguments, 1)])
        arguments = ["Every argument holds. Their premises cover all inputs, and no two give different values.", listed]
    remarks = [f"{note.kind.capitalize()}: {note.message}." for note in compilation.notes]
    binaries = Table(
        ["Added binary", "Meaning"],
        [[Math(v.name), v.meaning] for v in model.variables if v.name in compilation.binaries],
    )
    listing = Table(
        ["Case", "Combination", "Argument", "From"],
        [[f"{n}.", Math(c.code), Math(c.text), c.source] for n, c in enumerate(cases, 1)],
    )
    texts = symbolic.rows if symbolic else show_constraints(model.constraints, model.variables)
    rows = Table(
        ["", "Row", "From"], [[c.name, Math(text), c.source] for c, text in zip(model.constraints, texts, strict=True)]
    )
    patterns = list(_patterns(compilation))
    told: list[document.Block] = ["Each row is active (at its tightest), or relaxed by the amount shown:"] * bool(
        patterns
    )
    origins = _origins(compilation)
    return [
        ("Step 1. Elementary sentences", sentences),
        ("Step 2. The literal analogue, and its irregularities", [*arguments, *remarks]),
        (
            "Step 3. Binaries, 0-1 combinations and truth values",
            [binaries, listing, *_truth_tables(compilation, analogue)],
        ),
        (
            "Step 4. Rows, and their activation and relaxation",
            [rows, Listing(symbolic.claim if symbolic else []), *told, *patterns],
        ),
        (
            "Step 5. Valuation and proof",
            [*_valuation(model), _proof(compilation), *(f"{c[0].upper()}{c[1:]}." for c in caveats(compilation))],
        ),
        ("Step 6. What was pruned", [*_pruned(compilation), Listing(method_lines(compilation))]),
        ("Step 7. Where each M comes from", [origins if origins.rows else "No row has an M."]),
        ("FMB, BMB and the tight form", _side_by_side(rivals)),
    ]
