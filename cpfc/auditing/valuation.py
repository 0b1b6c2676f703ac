"""The valuation table (the paper's Tables 1 and 3 to 6): each 0-1 combination and its region."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import All, conjuncts, fixed
from cpfc.algebra.model import Model
from cpfc.algebra.projection import eliminate
from cpfc.algebra.rows import Point, Row, equation
from cpfc.algebra.search import Search, outside
from cpfc.algebra.simplex import Polyhedron
from cpfc.logic.pieces import Piece

Code = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` has the feasible combinations, each with its polyhedron in all the other variables."""

    model: Model
    binaries: tuple[str, ...]
    cells: dict[Code, Piece]

    def at(self, code: Code) -> Point:
        return Point(dict(zip(self.binaries, code, strict=True)))

    @property
    def infeasible(self) -> list[Code]:
        return [code for code in product((0, 1), repeat=len(self.binaries)) if code not in self.cells]

    @cached_property
    def others(self) -> tuple[str, ...]:
        return tuple(v.name for v in self.model.variables if v.name not in self.binaries)


def valuation(model: Model, search: Search) -> Table:
    binaries = tuple(v.name for v in model.variables if v.is_binary)
    others = tuple(v.name for v in model.variables if not v.is_binary)
    cells = {}
    for code in _feasible(Polyhedron.of([*model.bounds, *model.rows]), binaries, (), search):
        formula = fixed(All(model.facts), Point(dict(zip(binaries, code, strict=True))))
        if search.find([formula]) is not None:
            rows = tuple(row for row in conjuncts(formula) if isinstance(row, Row))
            cells[code] = Piece(rows, Polyhedron(), others, frozenset())
    return Table(model, binaries, cells)


def _feasible(relaxation: Polyhedron, binaries: Sequence[str], code: Code, search: Search) -> Iterator[Code]:
    search.budget.spend()
    if relaxation.empty:
        return
    if len(code) == len(binaries):
        yield code
        return
    for bit in (0, 1):
        below = relaxation.add(equation(Affine.name(binaries[len(code)]) - bit))
        yield from _feasible(below, binaries, (*code, bit), search)


def determined(table: Table, candidates: Iterable[str]) -> list[str]:
    """A set of the candidates that the equations of every cell fix, given the other variables."""
    systems = [[Affine.name(n) - value for n, value in cell.solved.items()] for cell in table.cells.values()]
    found = []
    for name in candidates:
        pivots = [next((form for form in system if form[name]), None) for system in systems]
        if pivots and all(pivots):
            found.append(name)
            systems = [
                [form.substitute({name: pivot.solve_for(name)}) for form in system if form is not pivot]
                for system, pivot in zip(systems, pivots, strict=True)
                if pivot
            ]
    return found


def projected(cell: Piece, model: Model, hidden: Sequence[str], outputs: Sequence[str], search: Search) -> Piece:
    """The cell without its hidden real variables, solved for the outputs, less the bounds of the inputs."""
    rows = eliminate(cell.rows, hidden, search.budget)
    inputs = [name for name in cell.subjects if name not in hidden and name not in outputs]
    domain = Polyhedron.of(row for name in inputs for row in model.by_name[name].rows)
    return Piece(tuple(rows), domain, (*outputs, *inputs), frozenset())


def spare_combinations(
    regions: dict[Code, Piece], shown: Sequence[int], search: Search
) -> tuple[list[tuple[Code, Code]], list[Code]]:
    """Duplicates, each with the combination that it repeats, and others that can go together with them.

    Only combinations that agree on the `shown` binaries can stand in for each other.
    """
    groups: dict[Code, list[Code]] = {}
    for code in regions:
        groups.setdefault(tuple(code[column] for column in shown), []).append(code)
    duplicates, redundant = [], []
    for kept in groups.values():
        for first, second in combinations(kept.copy(), 2):
            a, b = regions[first], regions[second]
            if first in kept and second in kept and a.lies_in(b) and b.lies_in(a):
                duplicates.append((second, first))
                kept.remove(second)
        for code in reversed(kept.copy()):
            rest = [outside(regions[other].rows, search.integers) for other in kept if other != code]
            if rest and search.find(rest, regions[code].polyhedron) is None:
                redundant.append(code)
                kept.remove(code)
    return duplicates, sorted(redundant)


def spare_binaries(table: Table, last_first: Iterable[str]) -> tuple[dict[str, int], dict[str, list[str]]]:
    """The binaries with one value, and those that others determine, each with a few that do."""
    columns = {name: [code[i] for code in table.cells] for i, name in enumerate(table.binaries)}
    constant = {name: values[0] for name, values in columns.items() if len(set(values)) == 1}

    def patterns(names: Iterable[str]) -> int:
        return len(set(zip(*(columns[name] for name in names), strict=True))) or 1

    free, dependent = [name for name in table.binaries if name not in constant], {}
    for name in last_first:
        rest = [other for other in free if other != name]
        if name in free and table.cells and patterns(rest) == patterns(free):
            free, causes = rest, rest
            for other in reversed(rest):
                fewer = [cause for cause in causes if cause != other]
                causes = fewer if patterns(fewer) == patterns([*fewer, name]) else causes
            dependent[name] = causes
    return constant, dependent
