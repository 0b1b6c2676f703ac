"""Splits a spec into parts that get their rows one by one, and derives the bounds that pass between them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from math import floor

from cpfc.algebra.affine import Interval
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import conjuncts
from cpfc.algebra.model import Variable, linked
from cpfc.algebra.numbers import is_decimal, round_up
from cpfc.algebra.rows import Row
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import InputError, UndecidedError
from cpfc.language.propagation import written_bounds
from cpfc.language.ranges import as_interval, as_span, meet, union, width_of
from cpfc.logic.bands import Band
from cpfc.logic.graph import MAX_REGIONS, Graph, Part, graph_of
from cpfc.logic.regions import regions
from cpfc.logic.theory import Statement, Theory

_JOINED_REGIONS, _MULTIPLIED = 40, 16
_JOINED_FOR_HULL, _PARTS_FOR_HULL = 150, 64  # regions, and parts: binary outputs branch without any added bit
_HULL_JOIN_STEPS = 60_000  # for all groups together
_JOIN_ATTEMPTS, _JOIN_STEPS = 60, 12_000  # for all pairs together, since a binary saved is not worth minutes


class Splitter:
    def __init__(self, theory: Theory, bands: Sequence[Band], closed: bool) -> None:
        self.variables = dict(theory.variables)
        self._theory, self._bands, self._closed = theory, bands, closed
        self._spans = written_bounds(theory.cpf)[0]
        self._position = {statement: index for index, statement in enumerate(theory.statements)}
        self._requirements = [s for s in theory.statements if not s.defines]
        self._plain = {
            s: [row for row in conjuncts(s.cases) if isinstance(row, Row)]
            for s in self._requirements
            if all(isinstance(row, Row) and not row.strict for row in conjuncts(s.cases))
        }

    def graphs(self, for_hull: bool) -> list[Graph]:
        self._bound_inputs()
        graphs = []
        for statement in self._theory.statements:
            if statement.defines:
                if (term := self._theory.cpf.terms.get(statement.defines)) and term.edge:
                    self._tightened(statement.defines, Fraction(1))  # or a closed boundary would add a step
                graphs.append(self._graph([statement]))
                if statement.defines not in graphs[-1].part.switches:
                    self._narrow(statement.defines, [piece.polyhedron for piece in graphs[-1].all_pieces])
                    if self._tightened(statement.defines, Fraction(99, 100)):
                        graphs[-1] = _inheriting(self._graph([statement]), graphs[-1:])
        graphs = [self._narrowed(graph) for graph in graphs]
        graphs += [self._graph([statement]) for statement in self._requirements]
        return self._sharing_binaries(self._connected(graphs) if for_hull else graphs)

    def _part(self, statements: Iterable[Statement]) -> Part:
        ordered = tuple(sorted(statements, key=self._position.__getitem__))
        names = frozenset().union(*(statement.names for statement in ordered))
        # Plain requirements are context to the other parts. To each other they would be a circular excuse.
        others = {} if any(s in self._plain for s in ordered) else self._plain
        context = tuple(row for rows in others.values() for row in rows if row.names <= names)
        return Part(ordered, tuple(v for name, v in self.variables.items() if name in names), context)

    def _graph(self, statements: Iterable[Statement], limit: int = MAX_REGIONS, budget: Budget | None = None) -> Graph:
        graph = graph_of(self._part(statements), self._bands, self._closed, limit, budget)
        if not graph.all_pieces:
            raise swallowed_error(graph.part.statements[0])
        return graph

    def _narrowed(self, graph: Graph) -> Graph:
        """The graph within the derived bounds. An integer that they confine to 0 and 1 joins the code."""
        part = self._part(graph.part.statements)
        if part.switches == graph.part.switches:
            return graph.within(part)
        return _inheriting(self._graph(part.statements), [graph])

    def _narrow(self, name: str, polyhedra: Iterable[Polyhedron], missing_only: bool = False) -> None:
        variable = self.variables[name]
        low, high = as_interval(union(as_span(polyhedron.interval(name)) for polyhedron in polyhedra))
        outward: Interval = (
            None if low is None or (missing_only and variable.lower is not None) else -_up(-low, variable),
            None if high is None or (missing_only and variable.upper is not None) else _up(high, variable),
        )
        low, high = as_interval(meet(as_span(variable.interval), as_span(outward)))
        self.variables[name] = replace(variable, lower=low, upper=high)

    def _bound_inputs(self) -> None:
        """Fill in the missing bounds that `require` lines imply, and those that make M ten times smaller."""
        theory = self._theory
        plain = [row for rows in self._plain.values() for row in rows]
        search = Search(theory.integers, Budget(20_000, "deriving bounds"))
        for statement in self._requirements:
            missing = [n for n in theory.cpf.free if n in statement.names and None in self.variables[n].interval]
            if missing:
                domain = Polyhedron.of([*plain, *(row for v in self.variables.values() for row in v.rows)])
                with suppress(UndecidedError):
                    polyhedra = [domain.add(rows) for rows in regions(statement.cases, domain, search)]
                    for name in missing:
                        self._narrow(name, polyhedra, missing_only=True)
        for name in theory.cpf.free if self._requirements else ():
            self._tightened(name, Fraction(1, 10))

    def _tightened(self, name: str, share: Fraction) -> bool:
        """Take the propagated range, which sees across parts, if it is less than that share of the variable's."""
        own = as_span(self.variables[name].interval)
        span = meet(own, self._spans.get(name, own))
        if narrower := span[0] <= span[1] and width_of(span) < share * width_of(own):
            low, high = as_interval(span)
            self.variables[name] = replace(self.variables[name], lower=low, upper=high)
        return bool(narrower)

    def _joined(self, graphs: Sequence[Graph], limit: int, budget: Budget) -> Graph | None:
        try:
            return _inheriting(
                self._graph([s for graph in graphs for s in graph.part.statements], limit, budget), graphs
            )
        except UndecidedError:
            return None

    def _connected(self, graphs: list[Graph]) -> list[Graph]:
        """Hulls of parts that share a variable do not add up to the hull of the whole."""
        result, budget = [], Budget(_HULL_JOIN_STEPS, "joining parts for a hull")
        for group in linked((v.name for v in graph.part.variables) for graph in graphs):
            own = [graphs[index] for index in group]
            is_small = 1 < len(own) <= _PARTS_FOR_HULL and sum(g.bits for g in own) <= _JOINED_FOR_HULL.bit_length()
            is_convex = not any(graph.bits or graph.part.integers for graph in own)
            whole = self._joined(own, _JOINED_FOR_HULL, budget) if is_small and not is_convex else None
            result += [replace(whole, members=tuple(own))] if whole else own
        return result

    def _sharing_binaries(self, graphs: list[Graph]) -> list[Graph]:
        """Join parts wherever that saves a binary, as when one premise decides two outputs."""
        tried: set[tuple[Graph, Graph]] = set()
        budget = Budget(_JOIN_STEPS, "joining parts")
        while len(tried) < _JOIN_ATTEMPTS and budget.left > 0:
            branching = [graph for graph in graphs if graph.bits and len(graph.all_pieces) <= _JOINED_REGIONS]
            pairs = (pair for pair in combinations(branching, 2) if pair not in tried and _overlap(*pair))
            if (pair := next(pairs, None)) is None:
                break
            tried.add(pair)
            both = self._joined(pair, _JOINED_REGIONS, budget)
            # Unrelated parts can save a binary too, but their pieces multiply, and so do the rows.
            most = max(_MULTIPLIED, sum(len(graph.all_pieces) for graph in pair))
            if both and both.bits < pair[0].bits + pair[1].bits and len(both.all_pieces) <= most:
                graphs = [both if graph is pair[0] else graph for graph in graphs if graph is not pair[1]]
        return graphs


def _inheriting(new: Graph, old: Sequence[Graph]) -> Graph:
    """Bounds that were derived from the old graphs may already shut out their bands."""
    return replace(new, jumps=tuple(band for graph in (*old, new) for band in graph.jumps))


def _overlap(first: Graph, second: Graph) -> bool:
    return not set(first.part.subjects).isdisjoint(second.part.subjects)


def _up(value: Fraction, variable: Variable) -> Fraction:
    """An upper bound that an LP file can hold exactly."""
    if variable.is_integer:
        return Fraction(floor(value))
    return value if is_decimal(value) else round_up(value, 6)


def swallowed_error(statement: Statement) -> InputError:
    fix = "choose a smaller --epsilon, or --boundary closed"
    return InputError("every point that the spec allows lies in an epsilon band", statement.place, fix)
