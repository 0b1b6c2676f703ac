"""What the added binaries mean: the cases that their 0-1 combinations select."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cpfc.algebra.model import Model
from cpfc.algebra.rows import Row
from cpfc.compiler import Compilation
from cpfc.formulate.assembly import show_lines
from cpfc.formulate.coding import Bits, Coding
from cpfc.formulate.methods import premise_rows, show_conclusion
from cpfc.logic.analogue import show_settings
from cpfc.logic.graph import Setting
from cpfc.logic.pieces import Piece

_SPELLED_OUT = 8  # binaries in a code; of more, only those at 1 are listed
_NAMED_CASES = 3


@dataclass(frozen=True)
class CaseText:
    binaries: tuple[str, ...]
    codes: tuple[Bits, ...]
    premise: str
    conclusion: str
    source: str

    def value_of(self, binary: str) -> int | None:
        """None if the case takes both values."""
        values = {code[self.binaries.index(binary)] for code in self.codes}
        return values.pop() if len(values) == 1 else None

    @property
    def code(self) -> str:
        def spell(values: Sequence[int | None]) -> str:
            pairs = [(n, v) for n, v in zip(self.binaries, values, strict=True) if v is not None]
            if len(pairs) > _SPELLED_OUT:
                return ", ".join([*(f"{name} = 1" for name, value in pairs if value), "others 0"])
            return ", ".join(f"{name} = {value}" for name, value in pairs) or "any"

        common = [self.value_of(binary) for binary in self.binaries]
        return spell(common) if len(self.codes) == 2 ** common.count(None) else " or ".join(map(spell, self.codes))

    @property
    def text(self) -> str:
        return " -> ".join(filter(None, (self.premise, self.conclusion))) or "always"


def cases_of(coding: Coding) -> list[CaseText]:
    """Cells that differ only in the spec's own binaries are one case."""
    graph = coding.graph
    codes: dict[tuple[Setting, Piece], list[Bits]] = {}
    for cell in coding.cells:
        codes.setdefault((cell.setting, cell.piece), []).append(cell.bits)
    groups: dict[tuple[frozenset[Row], tuple[Bits, ...]], list[tuple[Setting, Piece]]] = {}
    for (setting, piece), bits in codes.items():
        groups.setdefault((frozenset([*piece.equations, *piece.facets]), tuple(bits)), []).append((setting, piece))
    cases = []
    for (_, own), cells in groups.items():
        piece, lines = cells[0][1], {line for _, piece in cells for line in piece.lines}
        rows = premise_rows(graph, piece)
        switches = show_settings(graph.part.switches, (setting for setting, _ in cells), nested=bool(rows))
        premise, conclusion = " and ".join(filter(None, [switches, *rows])), show_conclusion(graph, piece)
        if not graph.part.defined:
            premise, conclusion = " and ".join(filter(None, [premise, conclusion])), ""
        cases.append((min(lines), CaseText(coding.binaries, own, premise, conclusion, show_lines(lines))))
    return [case for _, case in sorted(cases, key=lambda entry: entry[0])]


def all_cases(compilation: Compilation) -> list[CaseText]:
    codings = [block.formulation.coding for block in compilation.blocks]
    return [case for coding in codings if coding.binaries for case in cases_of(coding)]


def explained(model: Model, cases: Sequence[CaseText]) -> Model:
    """The model, with a meaning for each added binary."""
    variables = []
    for variable in model.variables:
        name = variable.name
        own = [(number, case) for number, case in enumerate(cases, 1) if name in case.binaries]
        ones = [(number, case) for number, case in own if case.value_of(name) == 1]
        if own and variable.meaning:
            variable = replace(variable, meaning=f"1 for {variable.meaning}")
        elif 0 < len(ones) <= _NAMED_CASES and all(case.conclusion for _, case in ones):
            conclusions = " or ".join(dict.fromkeys(case.conclusion for _, case in ones))
            variable = replace(variable, meaning=f"1 for {conclusions} ({_numbers(ones)})")
        elif own:
            variable = replace(variable, meaning=f"1 in {_numbers(ones)}" if ones else "see the cases")
        variables.append(variable)
    return replace(model, variables=tuple(variables))


def _numbers(cases: Sequence[tuple[int, CaseText]]) -> str:
    return show_lines(number for number, _ in cases).replace("line", "case")
