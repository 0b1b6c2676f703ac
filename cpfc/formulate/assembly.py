"""Formulates every part and writes the results down as one MIM, with where each row came from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal

from cpfc.algebra.display import reading_order, tamed
from cpfc.algebra.model import Constraint, Model, Variable, binary_names, fresh, split_key
from cpfc.algebra.rows import Row
from cpfc.errors import InputError, InternalError
from cpfc.formulate.codes import coding_of, plain_layouts
from cpfc.formulate.coding import Candidate, Coding, Formulation
from cpfc.formulate.indicators import with_indicators
from cpfc.formulate.methods import backward, forward
from cpfc.formulate.parts import Splitter
from cpfc.formulate.patterns import needs
from cpfc.formulate.strategies import SEARCH_STEPS, Formulator, OverjoinedError
from cpfc.logic.bands import Band
from cpfc.logic.graph import Graph
from cpfc.logic.theory import Theory

Method = Literal["auto", "fmb", "bmb"]
Goal = Literal["small", "tight"]
_SEARCHED_PARTS = 3  # more share the steps of so many


@dataclass(frozen=True)
class Block:
    """One part's rows. `rivals` gives each method's added binaries and, if it was carried out, its rows."""

    formulation: Formulation
    method: str
    rivals: Mapping[str, tuple[int, int | None]]
    constraints: tuple[Constraint, ...]


def formulate(
    theory: Theory, bands: Sequence[Band], method: Method, goal: Goal, closed: bool, indicators: bool
) -> tuple[Model, tuple[Block, ...]]:
    splitter = Splitter(theory, bands, closed)
    graphs = splitter.graphs(for_hull=goal == "tight")
    variables, blocks, numbers = dict(splitter.variables), [], count(1)
    names = binary_names([*variables, *theory.cpf.parameters], theory.cpf.indexed)
    steps = SEARCH_STEPS * _SEARCHED_PARTS // max(_SEARCHED_PARTS, sum(graph.bits > 0 for graph in graphs))
    used, waiting = 0, graphs[::-1]
    while waiting:
        chooser = _Chooser(theory, graph := waiting.pop(), names, used, variables)
        if indicators:
            chosen, formulation, rivals = (
                "indicators",
                with_indicators(graph, chooser.binaries),
                dict[str, tuple[int, int | None]](),
            )
        else:
            try:
                chosen, formulation, rivals = chooser.best(method, goal, steps)
            except OverjoinedError:
                waiting += graph.members[::-1]
                continue
        coding = formulation.coding
        used += len(coding.binaries)
        for column, name in enumerate(coding.binaries):
            variables[name] = Variable.binary(name, coding.meanings[column] if coding.meanings else "")
        variables.update({variable.name: variable for variable in formulation.reals})
        order = [*graph.part.subjects, *reading_order([*formulation.reals]), *reversed(coding.names)]
        rows = sorted(formulation.rows, key=lambda c: (not c[0].names <= set(coding.names), _rank(c, order)))
        constraints = tuple(_constraint(f"c{next(numbers)}", c, formulation, order) for c in rows)
        for trigger, candidate, lines in formulation.conditional:
            plain = _constraint(f"c{next(numbers)}", candidate, formulation, order)
            constraints += (replace(plain, source=show_lines(lines), when=trigger),)
        blocks.append(Block(formulation, chosen, rivals, constraints))
    model = Model(tuple(variables.values()), tuple(c for block in blocks for c in block.constraints), theory.objective)
    return model, tuple(blocks)


class _Chooser:
    def __init__(
        self, theory: Theory, graph: Graph, names: Callable[[int], str], used: int, taken: Iterable[str]
    ) -> None:
        self.theory, self.graph, self.names, self.used = theory, graph, names, used
        self.taken = {*taken, *theory.cpf.parameters, *(split_key(name)[0] for name in taken)}
        self.formulator = Formulator(graph)

    def binaries(self, number: int) -> tuple[str, ...]:
        return tuple(map(self.names, range(self.used + 1, self.used + 1 + number)))

    def real(self, wish: str) -> str:
        name = fresh(wish, self.taken)
        self.taken.add(name)
        return name

    def best(
        self, method: Method, goal: Goal, steps: int
    ) -> tuple[str, Formulation, dict[str, tuple[int, int | None]]]:
        graph, texts = self.graph, self._texts()
        builders = {"fmb": forward, "bmb": backward}
        codings = {n: build(graph, self.binaries, texts) for n, build in builders.items() if method in ("auto", n)}
        rivals: dict[str, tuple[int, int | None]] = {n: (len(c.binaries), None) for n, c in codings.items()}
        results = {
            name: self._rows([coding], goal)
            for name, coding in codings.items()
            if method == name or (len(coding.binaries) == graph.bits > 0 and len(coding.cells) <= 32)
        }
        if method == "auto":
            names = self.binaries(graph.bits)
            if goal == "small":
                results["mixed"] = self.formulator.smallest(names, steps)
            else:
                results["mixed"] = self._rows(
                    [coding_of(graph, each, names) for each in plain_layouts(graph)[::-1]], goal
                )
        found = {name: result for name, result in results.items() if result}
        if not found:
            raise self._missing_bound()
        rivals.update({name: (len(result.coding.binaries), len(result.rows)) for name, result in found.items()})
        winner = min(found, key=lambda name: found[name].size[:2] if name != "mixed" else (*found[name].size[:2], 1))
        return winner, found[winner], rivals

    def _rows(self, codings: list[Coding], goal: Goal) -> Formulation | None:
        return self.formulator.ideal(codings, self.real) if goal == "tight" else self.formulator.plain(codings[0])

    def _texts(self) -> dict[Row, str]:
        """Elementary sentences as the user wrote them."""
        texts = {}
        for comparison, cases in self.theory.compared.items():
            if len(cases) == 1 and comparison.relation not in ("=", "!="):
                form = cases[0].value * (1 if comparison.relation[0] == "<" else -1)
                texts[Row.of(form, len(comparison.relation) == 1).rounded(self.theory.integers)] = comparison.text
        return texts

    def _missing_bound(self) -> InputError | InternalError:
        """Name a variable that runs off in one piece, in a direction that another piece must limit."""
        theory, pieces = self.theory, self.graph.all_pieces
        for terms in (ways[0] for piece in pieces for ways in needs(piece)):
            for ray in filter(None, (piece.optimum(terms).ray for piece in pieces)):
                moving = [name for name in theory.variables if ray.values.get(name)]
                name = min(moving, key=lambda name: name not in theory.cpf.free)
                side = "upper" if ray.values[name] > 0 else "lower"
                line = self.graph.part.statements[0].place
                sources = [
                    n
                    for n in theory.cpf.free
                    if None in theory.variables[n].interval and any(n in s.names for s in theory.around([name]))
                ]
                example = f"{split_key(name)[0]}: {theory.variables[name].type} in [LOW, HIGH]"
                fix = f"declare it with bounds, as in '{example}'"
                if name not in theory.cpf.free:
                    fix = f"give bounds to what it is computed from: {', '.join(sources[:8])}"
                what = name if name in theory.cpf.variables else theory.variables[name].meaning
                cause = f"'{what}' has no {side} bound, so no M is large enough for line {line.line}"
                return InputError(cause, theory.cpf.declared_at(name) if name in theory.cpf.variables else line, fix)
        return InternalError("no choice of rows represents the function")


def _rank(candidate: Candidate, order: Sequence[str]) -> tuple[list[int], bool]:
    row = candidate[0]
    positions = sorted(order.index(name) for name in row.names)
    return positions, dict(row.terms)[order[positions[0]]] < 0


def _constraint(name: str, candidate: Candidate, formulation: Formulation, order: Sequence[str]) -> Constraint:
    form, sense = tamed(candidate[0], order)
    return Constraint(name, form, "=" if len(candidate) > 1 else sense, _source(candidate, formulation))


def _source(candidate: Candidate, formulation: Formulation) -> str:
    """The lines of the rules that the row states a side of."""
    coding, lines = formulation.coding, set[int]()
    if candidate[0].names <= set(coding.names) and coding.binaries:
        return "0-1 combinations"
    for cell in () if formulation.reals else coding.cells:
        row = candidate[0].fix(coding.at(cell.code))
        if row.terms and not row.slack(cell.piece.centre):
            lines |= cell.piece.lines
        elif row.terms and not row.names.isdisjoint(cell.piece.solved):
            row = row.substitute(cell.piece.solved)
        if row in cell.piece.facets:
            lines |= cell.piece.lines
    return show_lines(lines or {line for cell in coding.cells for line in cell.piece.lines})


def show_lines(lines: Iterable[int]) -> str:
    runs: list[list[int]] = []
    for line in sorted(lines):
        if runs and runs[-1][-1] == line - 1:
            runs[-1].append(line)
        else:
            runs.append([line])
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"line {text}" if text.isdigit() else f"lines {text}"
