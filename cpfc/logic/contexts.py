"""Statements that are linked to each other, and the searches for their points.

A few are searched by our own solver, in all passes at once. Of many, most branches are settled together, by simulation
and sweeps, and the rest get a search each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING

from cpfc.algebra.formula import All, Formula
from cpfc.algebra.rows import Point, Row
from cpfc.errors import UndecidedError
from cpfc.language.ranges import grains_of
from cpfc.logic.branches import Branches
from cpfc.logic.checks import span_rows
from cpfc.logic.passes import Answers, Effort, Passes
from cpfc.logic.samples import Samples
from cpfc.logic.theory import Statement

if TYPE_CHECKING:
    from cpfc.logic.sweeps import Sweeps

_FEW, _NARROW = 24, 48  # statements and names, up to which our own solver is the quicker
Wanted = Callable[[Statement], Sequence[Sequence[Row]]]  # the branches that are searched for


class Context:
    """What it has found outside the bands stays valid, so the bands may only become narrower."""

    def __init__(
        self,
        statements: Sequence[Statement],
        branches: Branches,
        passes: Passes,
        effort: Effort,
        samples: Samples | None = None,
    ) -> None:
        self.statements, self._branches, self._passes, self._effort = statements, branches, passes, effort
        self._theory = theory = branches.theory
        self.names = frozenset().union(*(statement.names for statement in statements))
        names = sorted(self.names)
        self._facts = [*(statement.follows for statement in statements), *theory.bounds(names)]
        self._facts += [row for name in names for row in passes.bounds(name)]
        self._is_large = (len(statements) > _FEW or len(names) > _NARROW) and passes.count == 1
        self._points, self._kept, self._empty = list[Point](), set[Formula](), set[Formula]()
        self._samples = samples

    @cached_property
    def _sweeps(self) -> Sweeps:
        from cpfc.logic.sweeps import Sweeps

        theory, hints = self._theory, [row for own in self.statements for row in self._branches.common_rows(own)]
        hints += span_rows(self.names, {own: self._passes.hull(term) for own, term in theory.envelopes.items()})
        names, grains = theory.in_order_of_time(self.names), partial(grains_of, theory.cpf, {})
        return Sweeps(names, [*self._facts, *hints], theory.integers, self._effort, grains)

    def decide(self, more: Sequence[Formula], among: Sequence[int]) -> Answers:
        """In which of these passes there is a point at which `more` holds."""
        if not among or All(tuple(more)) in self._empty:
            return Answers([], list(among), None)
        if not self._is_large:
            return self._passes.decide([*more, *self._facts], among, self._theory.integers, self._effort)
        try:
            point = self._sweeps.find(more)
        except UndecidedError:
            self._effort.left = min(self._effort.left, 0)  # the bands stay unsettled whatever else is found
            return Answers([], [], None)
        return Answers([0], [], point) if point else Answers([], [0], None)

    def keeping(self, rows: Sequence[Row], outside: All, among: Sequence[int]) -> Answers:
        """Likewise, for a point of the rows outside the bands."""
        if (branch := All(tuple(rows))) in self._empty:
            return Answers([], list(among), None)
        if branch in self._kept or any(map(branch.holds, self._points)) or self._is_simulated(branch):
            return Answers(list(among), [], None)
        if self._is_large and self._effort.is_spent:
            return Answers([], [], None)
        found = self.decide([*rows, outside], among)
        self._points += [found.point] if found.point and self._passes.count == 1 else []
        return found

    def _is_simulated(self, branch: Formula) -> bool:
        return bool(self._samples and self._samples.reaches(branch, may_pursue=self._is_large))

    def gather(self, wanted: Wanted, outside: All) -> None:
        """Settle most branches together, before any is asked for by itself."""
        if not self._is_large:
            return
        with suppress(UndecidedError):
            branches = (rows for statement in self.statements for rows in wanted(statement))
            known = self._kept.union(self._empty, self._samples.kept if self._samples else ())
            if pending := [own for rows in ((), *branches) if (own := All(tuple(rows))) not in known]:
                from cpfc.logic.settling import Settler

                Settler(self._sweeps, outside.parts, self._kept, self._empty, self._samples).settle(pending)
