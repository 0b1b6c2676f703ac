"""A formulation with native indicator constraints: a trigger for each case, and no M."""

from __future__ import annotations

from cpfc.algebra.rows import Row
from cpfc.formulate.coding import Candidate, Cell, Coding, Formulation, paired
from cpfc.formulate.embedding import unimplied
from cpfc.formulate.methods import Namer
from cpfc.formulate.patterns import combination_rows, needs
from cpfc.logic.graph import Graph, Setting
from cpfc.logic.pieces import Piece

_Case = dict[Setting, Piece]


def with_indicators(graph: Graph, namer: Namer) -> Formulation:
    by_rows: dict[frozenset[Row], _Case] = {}
    for setting, pieces in graph.pieces.items():
        for piece in pieces:
            by_rows.setdefault(frozenset(piece.rows), {})[setting] = piece
    cases = list(by_rows.values())
    triggers: dict[int, tuple[str, int]] = {}
    for number, case in enumerate(cases):
        if trigger := _own_switch(graph, case):
            triggers[number] = trigger
    rest = [number for number in range(len(cases)) if number not in triggers and len(cases) > 1]
    if len(cases) == len(rest) == 2:
        binaries = namer(1)
        triggers = {number: (binaries[0], number) for number in rest}
    else:
        binaries = namer(len(rest))
        triggers.update({number: (name, 1) for number, name in zip(rest, binaries, strict=True)})
    cells = [
        Cell(setting, tuple(int(triggers.get(number) == (name, 1)) for name in binaries), piece)
        for number, case in enumerate(cases)
        for setting, piece in case.items()
    ]
    coding = Coding(graph, binaries, tuple(cells))

    always: dict[Row, None] = {}
    conditional: list[tuple[tuple[str, int], Candidate, frozenset[int]]] = []
    for number, case in enumerate(cases):
        sides = dict.fromkeys(row for piece in case.values() for row in _sides(piece, graph))
        shared = [row for row in sides if all(piece.obeys(row) for piece in graph.all_pieces)]
        always.update(dict.fromkeys(shared))
        lines = frozenset(line for piece in case.values() for line in piece.lines)
        conditional += [(triggers[number], c, lines) for c in paired(row for row in sides if row not in shared)]
    units = [row for name in binaries for row in (Row(((name, 1),), 1), Row(((name, -1),), 0))]
    rows = unimplied([*always, *combination_rows(coding)], [*graph.part.given, *units])
    return Formulation(coding, tuple(rows), conditional=tuple(conditional))


def _own_switch(graph: Graph, case: _Case) -> tuple[str, int] | None:
    """A binary of the spec whose value leaves this case and no other."""
    for column, name in enumerate(graph.part.switches):
        for value in (0, 1):
            settings = [setting for setting, pieces in graph.pieces.items() if setting[column] == value and pieces]
            if settings == list(case) and all(len(graph.pieces[setting]) == 1 for setting in settings):
                return name, value
    return None


def _sides(piece: Piece, graph: Graph) -> list[Row]:
    """The piece's rows, each written so that it holds on every piece if there is such a way."""
    if any(row.names.intersection(graph.part.switches) for row in graph.part.context):
        return list(piece.rows)  # the domain differs between settings, and so would the facets
    sides = []
    for ways in needs(piece):
        rows = [Row.at_most(terms, most) for terms in ways if (most := piece.most(terms)) is not None]
        if not piece.domain.implies(rows[0]):
            sides.append(next((row for row in rows if all(p.obeys(row) for p in graph.all_pieces)), rows[0]))
    return sides
