"""Decides formulas over real and integer variables: a point, or a proof that there is none.

Each node solves an LP and branches on what its point still violates. A proof that does not use its
branch's assumption stands for the whole node, which keeps unrelated parts from multiplying.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import FALSE, Formula, Some, all_of, conjuncts, names_in, negate
from cpfc.algebra.lattice import thin_cut, wide_integers
from cpfc.algebra.rows import Point, Row, Terms
from cpfc.algebra.simplex import Polyhedron
from cpfc.algebra.steps import Add, Branch, Split, Step, Witness
from cpfc.errors import UndecidedError

_MAX_DEPTH = 1500
_WORK_PER_STEP = 100  # a step is then about a tenth of a millisecond
_MANY_OPTIONS = 8
_LONG_SUM = 3
_WALKING = 4  # bounds on one integer, which suggest that branching on it walks along a thin polyhedron
_LONG_CLAUSE = 5


@dataclass(frozen=True)
class Refutation:
    steps: list[Step]
    uses: set[Formula]


@dataclass(frozen=True)
class _Node:
    polyhedron: Polyhedron
    open: tuple[Some, ...]  # disjunctions not yet split, the most pressing first
    walk: tuple[tuple[str, int, int], ...]  # integers still to enumerate, with their ranges


_Task = Generator["_Task", Refutation, Refutation | Point]


@dataclass(frozen=True)
class Search:
    """`eager` disjunctions are split and `walk` integers enumerated before anything else.

    `excuse` sees each point that satisfies the facts. It may answer with a witness and what that
    adds to the facts, and the search goes on.
    """

    integers: frozenset[str]
    budget: Budget
    extend: Callable[[Polyhedron, Sequence[Row]], Polyhedron] = Polyhedron.add
    eager: frozenset[Formula] = frozenset()
    walk: tuple[tuple[str, int, int], ...] = ()
    excuse: Callable[[Polyhedron], tuple[Witness, Formula] | None] | None = None

    @staticmethod
    def limited(integers: frozenset[str], budget: Budget, variables: int) -> Search:
        """It does not finish an LP that is beyond its budget, which in so many variables can take minutes."""

        def extend(polyhedron: Polyhedron, rows: Sequence[Row]) -> Polyhedron:
            found = polyhedron.add_within(rows, max(0, budget.left) * _WORK_PER_STEP // (1 + variables**2 // 16))
            if found is None:
                budget.spend(budget.left + 1)
            return found or polyhedron

        return Search(integers, budget, extend)

    def find(self, facts: Iterable[Formula], within: Polyhedron | None = None) -> Point | None:
        result = self.decide(facts, within)
        return result if isinstance(result, Point) else None

    def decide(self, facts: Iterable[Formula], within: Polyhedron | None = None) -> Point | Refutation:
        listed, within = _flatten(facts), within or Polyhedron()
        try:
            return self._run(self._visit(_Node(within, (), self.walk), listed))
        except UndecidedError as error:
            known = [*within.rows, *listed]
            ends = {fact.terms[0] for fact in known if isinstance(fact, Row) and len(fact.terms) == 1}
            if loose := [n for n in sorted(names_in(known) & self.integers) if not {(n, 1), (n, -1)} <= ends]:
                error.fix = f"give bounds to the integers that have none, such as {loose[0]}"
            raise

    @staticmethod
    def _run(root: _Task) -> Point | Refutation:
        # Generators on an explicit stack, since trees get deeper than Python's recursion limit.
        stack = [root]
        answer: Refutation | None = None
        while stack:
            if len(stack) > _MAX_DEPTH:
                raise UndecidedError("the search went too deep", fix="try fewer elements")
            try:
                stack.append(next(stack[-1]) if answer is None else stack[-1].send(answer))
                answer = None
            except StopIteration as stop:
                if isinstance(stop.value, Point):
                    return stop.value
                stack.pop()
                answer = stop.value
        assert answer is not None
        return answer

    def _visit(self, parent: _Node, facts: Sequence[Formula]) -> _Task:
        self.budget.spend(1 + len(parent.polyhedron.rows) // 50)
        if FALSE in facts:
            return Refutation([Split(FALSE)], {FALSE})
        polyhedron = self.extend(parent.polyhedron, [fact for fact in facts if isinstance(fact, Row)])
        self.budget.spend(polyhedron.work // _WORK_PER_STEP)
        if polyhedron.empty:
            return _leaf(polyhedron)
        pending = (*(fact for fact in facts if isinstance(fact, Some)), *parent.open)
        node = _Node(polyhedron, pending, parent.walk)
        if node.walk:
            return (yield from self._enumerate(node))
        chosen = next((options for options in pending if options in self.eager), None)
        if chosen := chosen or _violated(pending, polyhedron):
            return (yield from self._split(node, chosen))
        if cut := self._cut(polyhedron):
            return (yield from self._branch(cut, node, node))
        excuse = self.excuse(polyhedron) if self.excuse else None
        if excuse is None:
            return polyhedron.point
        witness, learnt = excuse
        rest = yield self._split(node, learnt) if isinstance(learnt, Some) else self._visit(node, [learnt])
        return Refutation([witness, *rest.steps], rest.uses - {learnt})

    def _cut(self, polyhedron: Polyhedron) -> Row | None:
        """A row to branch on if some integer is fractional. A sum goes first: it settles many variables at once."""
        point = polyhedron.point
        fractional = sorted(n for n, v in point.values.items() if v % point.den and n in self.integers)
        if not fractional:
            return None
        uses = Counter(row.terms for row in polyhedron.rows)
        sums = [t for t in uses if len(t) > _LONG_SUM and all(abs(c) == 1 and n in self.integers for n, c in t)]
        # Variables take turns, so that an unbounded one cannot starve the others.
        fractional.sort(key=lambda name: uses[((name, 1),)] + uses[((name, -1),)])
        if uses[((fractional[0], 1),)] + uses[((fractional[0], -1),)] >= _WALKING:
            wide = wide_integers(polyhedron, fractional[:1], self.integers)
            if len(wide) > 1 and wide[0] == fractional[0] and (row := thin_cut(polyhedron, wide, self.budget)):
                return row
        for terms in [*sums, ((fractional[0], 1),)]:
            whole, rest = divmod(-Row(terms, 0).slack(point), point.den)
            if rest:
                return Row(terms, whole)
        raise AssertionError

    def _enumerate(self, node: _Node) -> _Task:
        (name, low, high), rest = node.walk[0], node.walk[1:]
        middle = (low + high) // 2
        halves = [
            _Node(node.polyhedron, node.open, ((name, a, b), *rest) if a < b else rest)
            for a, b in ((low, middle), (middle + 1, high))
        ]
        return self._branch(Row(((name, 1),), middle), *halves)

    def _branch(self, row: Row, below: _Node, above: _Node) -> _Task:
        steps: list[Step] = [Branch(row)]
        uses: set[Formula] = set()
        for node, side in ((below, row), (above, row.negated(self.integers))):
            child = yield self._visit(node, [side])
            if side not in child.uses:
                return child
            steps += child.steps
            uses |= child.uses - {side}
        return Refutation(steps, uses)

    def _split(self, node: _Node, options: Some) -> _Task:
        node = _Node(node.polyhedron, tuple(o for o in node.open if o is not options), node.walk)
        steps: list[Step] = [Split(options)]
        uses: set[Formula] = {options}
        denied: list[Formula] = []
        extremes = _extremes(node.polyhedron, options)
        for option in options.parts:
            assumed = [*denied, *conjuncts(option)]
            rows = (row for row in conjuncts(option) if isinstance(row, Row) and row.terms in extremes)
            tries = (extremes[row.terms].add_within([row], 0) for row in rows)
            empty = next((polyhedron for polyhedron in tries if polyhedron and polyhedron.empty), None)
            child = _leaf(empty) if empty else (yield self._visit(node, assumed))
            if child.uses.isdisjoint(assumed):
                return child
            steps += child.steps
            uses |= child.uses.difference(assumed)
            if isinstance(option, Row) and len(child.steps) > 1:
                denied.append(option.negated(self.integers))
        return Refutation(steps, uses)


def _leaf(polyhedron: Polyhedron) -> Refutation:
    return Refutation([Add(polyhedron.refutation)], {row for row, _ in polyhedron.refutation})


def _extremes(polyhedron: Polyhedron, options: Some) -> dict[Terms, Polyhedron]:
    """For directions that many options bound, the vertex that refutes all such bounds that are out of reach."""
    if len(options.parts) < _MANY_OPTIONS or any(row.strict for row in polyhedron.rows):
        return {}
    uses = Counter(row.terms for option in options.parts for row in conjuncts(option) if isinstance(row, Row))
    common = (terms for terms, count in uses.items() if count >= _MANY_OPTIONS)
    return {terms: polyhedron.maximize(tuple((name, -c) for name, c in terms)).at for terms in common}


def _flatten(facts: Iterable[Formula]) -> list[Formula]:
    return list(dict.fromkeys(part for fact in facts for part in conjuncts(fact)))


def _violated(pending: Sequence[Some], polyhedron: Polyhedron) -> Some | None:
    """The first disjunction that the point violates. A corner violates many alike; the middle tells them apart."""
    violated = (options for options in pending if not options.holds(polyhedron.point))
    first, second = next(violated, None), next(violated, None)
    if first and second and len(first.parts) > _LONG_CLAUSE and first.names == second.names:
        middle = polyhedron.interior.point
        return next((options for options in (first, second, *violated) if not options.holds(middle)), first)
    return first


def outside(rows: Iterable[Row], integers: frozenset[str]) -> Formula:
    """Where at least one of the rows fails."""
    return negate(all_of(rows), integers)
