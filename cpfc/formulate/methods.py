"""Step 3: FMB gives binaries to premises, BMB to conclusions. Step 6 drops those that others determine."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.cover import hitting_set, members
from cpfc.algebra.display import show_form, show_rows
from cpfc.algebra.formula import rows_in
from cpfc.algebra.rows import Row
from cpfc.formulate.coding import Cell, Coding
from cpfc.logic.graph import Graph, Setting
from cpfc.logic.pieces import Piece

Namer = Callable[[int], tuple[str, ...]]
_MAX_SENTENCES = 40  # that are tried as binaries
_MAX_CHOSEN = 5
_CHOICES = {0: (0,), 1: (1,), None: (0, 1)}


class _Binary(NamedTuple):
    meaning: str
    values: Mapping[Piece, int | None]  # None where it does not matter


def forward(graph: Graph, namer: Namer, texts: Mapping[Row, str]) -> Coding:
    """FMB: a binary for each elementary premise that matters, or for each whole premise if those are fewer."""
    pairs = [(setting, a, b) for setting, pieces in graph.regions.items() for a, b in combinations(pieces, 2)]
    whole = _one_each(graph, lambda piece: frozenset(piece.rows), lambda piece: _premise(graph, piece))
    options = [_sentences(graph, pairs, texts), whole]
    codings = [_coded(graph, binaries, namer) for binaries in options if binaries is not None]
    return min(codings, key=lambda coding: len(coding.binaries))


def backward(graph: Graph, namer: Namer, texts: Mapping[Row, str]) -> Coding:
    """BMB: a binary for each conclusion, and for premises where one conclusion has several regions."""

    def conclusion(piece: Piece) -> str:
        return show_conclusion(graph, piece)

    pairs = [
        (setting, a, b)
        for setting, pieces in graph.regions.items()
        for a, b in combinations(pieces, 2)
        if conclusion(a) == conclusion(b)
    ]
    premises = _sentences(graph, pairs, texts)
    if premises is None:
        later = {second: None for _, _, second in pairs}
        everything = [piece for pieces in graph.regions.values() for piece in pieces]
        premises = [_Binary(_premise(graph, own), {p: int(p is own) for p in everything}) for own in later]
    return _coded(graph, [*_one_each(graph, conclusion, conclusion), *premises], namer)


def show_conclusion(graph: Graph, piece: Piece) -> str:
    part = graph.part
    names = [name for name in part.defined or piece.solved if name in piece.solved]
    return " and ".join(f"{name} = {show_form(piece.solved[name], part.subjects)}" for name in names)


def premise_rows(graph: Graph, piece: Piece) -> list[str]:
    part = graph.part
    fixed = [name for name in piece.solved if part.defined and name not in part.defined]
    equations = [f"{name} = {show_form(piece.solved[name], part.subjects)}" for name in fixed]
    return [*equations, *show_rows(piece.facets, part.subjects)]


def _premise(graph: Graph, piece: Piece) -> str:
    return " and ".join(premise_rows(graph, piece)) or show_conclusion(graph, piece)


def _one_each(graph: Graph, key: Callable[[Piece], Hashable], meaning: Callable[[Piece], str]) -> list[_Binary]:
    keys = {piece: key(piece) for pieces in graph.regions.values() for piece in pieces}
    first = {k: piece for piece, k in reversed(keys.items())}
    return [
        _Binary(meaning(first[own]) or _premise(graph, first[own]), {p: int(k == own) for p, k in keys.items()})
        for own in dict.fromkeys(keys.values())
    ]


def _sentences(
    graph: Graph, pairs: Sequence[tuple[Setting, Piece, Piece]], texts: Mapping[Row, str]
) -> list[_Binary] | None:
    """The fewest elementary premises that tell every pair apart, or None if it takes too many."""
    if not pairs:
        return []
    part = graph.part
    premises = []
    for statement in part.statements:
        formulas = [f for a in statement.arguments for f in (a.premise.yes, *(case.when for case in a.values))]
        premises += [row for formula in formulas or [statement.cases] for row in rows_in(formula)]
    rows: list[Row] = []
    for row in sorted(dict.fromkeys(premises), key=lambda row: row not in texts):
        if not row.names <= set(part.switches) and row.negated(part.integers) not in rows:
            rows.append(row)
        if len(rows) > _MAX_SENTENCES:
            return None
    binaries = [
        _Binary(
            texts.get(row) or show_rows([row], part.subjects)[0],
            {
                piece: _truth(row.fix(part.at(setting)), piece, part.integers)
                for setting, pieces in graph.regions.items()
                for piece in pieces
            },
        )
        for row in rows
    ]
    masks = [
        sum(1 << i for i, binary in enumerate(binaries) if {binary.values[a], binary.values[b]} == {0, 1})
        for _, a, b in pairs
    ]
    chosen = hitting_set(masks, Budget(2_000, "choosing premises"), _MAX_CHOSEN)
    return None if chosen is None else [binaries[i] for i in members(chosen)]


def _truth(row: Row, piece: Piece, integers: frozenset[str]) -> int | None:
    inside, beyond = piece.obeys(row.closed()), piece.obeys(row.negated(integers).closed())
    if inside and beyond:
        return int(not row.strict)
    return 1 if inside else 0 if beyond else None


def _coded(graph: Graph, binaries: Sequence[_Binary], namer: Namer) -> Coding:
    def varies(binary: _Binary) -> bool:
        return any({0, 1} <= {binary.values[piece] for piece in pieces} for pieces in graph.regions.values())

    needed = [binary for binary in binaries if varies(binary)]
    cells = [
        Cell(setting, bits, piece)
        for setting, pieces in graph.regions.items()
        for piece in pieces
        for bits in product(*(_CHOICES[binary.values[piece]] for binary in needed))
    ]
    switches = len(graph.part.switches)
    kept = [column - switches for column in _independent([cell.code for cell in cells]) if column >= switches]
    cells = [cell._replace(bits=tuple(cell.bits[i] for i in kept)) for cell in cells]
    return Coding(graph, namer(len(kept)), tuple(cells), tuple(needed[i].meaning for i in kept))


def _independent(codes: Sequence[Sequence[int]]) -> list[int]:
    """The columns that are no affine function of those before them."""
    basis: dict[str, Affine] = {}
    kept = []
    for column in range(len(codes[0])):
        form = Affine.of({str(i): code[column] - codes[0][column] for i, code in enumerate(codes)})
        for name, reduced in basis.items():
            if form[name]:
                form -= reduced * (form[name] / reduced[name])
        if form.terms:
            basis[form.names[0]] = form
            kept.append(column)
    return kept
