"""Questions that are too hard for z3 go to the solvers of OR-Tools, for all names at once.

CP-SAT is best at showing that there is no point (`algebra/grid.py`), and SCIP and HiGHS at finding one
(`algebra/guessing.py`). A point only counts once z3 has made it exact.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property

from cpfc.algebra.affine import Number
from cpfc.algebra.backend import Backend
from cpfc.algebra.formula import Formula, Some
from cpfc.algebra.grid import Grid
from cpfc.algebra.guessing import guessed_rows
from cpfc.algebra.rows import Point
from cpfc.algebra.smt import Smt
from cpfc.errors import UndecidedError
from cpfc.logic.passes import Effort
from cpfc.progress import seconds_left

_START = 10_000  # steps that a solver's process takes to start
_BRIEF, _LONG = 50_000, 100_000  # steps for one question, or one turn
Formulas = Sequence[Formula]


class Solvers:
    """The `facts` hold in every question. `exact` gives z3 for some formulas."""

    def __init__(
        self,
        facts: Formulas,
        integers: frozenset[str],
        grains: Mapping[str, Number],
        effort: Effort,
        exact: Callable[[Formulas], Smt],
    ) -> None:
        self._facts, self._integers, self._grains, self._effort, self._exact = facts, integers, grains, effort, exact
        self._failures, self._batch = Counter[Formula](), len(facts)

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self._facts, self._integers, self._grains)

    @contextmanager
    def _backend(self, solver: str = "scip") -> Iterator[Backend]:
        if self._effort.left < _LONG:
            raise UndecidedError("a brief search has no time for a solver's process")
        self._effort.left -= _START
        backend = Backend(solver, 1, seconds_left())
        try:
            with backend:
                yield backend
        finally:
            if backend.interrupted:
                raise KeyboardInterrupt

    def find(self, more: Formulas) -> Point | None:
        """A point at which these hold too, or None if there is none."""
        if point := self.guessed("scip", more, ()):
            return point
        with suppress(UndecidedError), self._backend() as backend:
            return self._on_grid(more, (), backend, _BRIEF)
        if point := self.guessed("highs", more, ()):
            return point
        with self._backend() as backend:
            return self._on_grid(more, (), backend, 2 * _LONG)

    def guessed(self, solver: str, more: Formulas, wanted: Formulas) -> Point | None:
        """A point of `more` and of some of the `wanted`. None says nothing."""
        with suppress(UndecidedError), self._backend(solver) as backend:
            rows = guessed_rows([*self._facts, *more], wanted, self._integers, backend, self._effort.budget(_LONG))
            return None if rows is None else self._point(rows)
        return None

    def sifted(self, goals: Formulas, outside: Formulas) -> tuple[list[Formula], list[Point]]:
        """Some goals that have no point, and points of others that lie `outside` the bands.

        They are asked for in batches: all at first, one after a failure, and twice as many after an empty batch.
        A goal that fails by itself goes to the back, and gets twice the steps next time.
        """
        empty, points, stop = list[Formula](), list[Point](), self._effort.left - _LONG
        left = sorted(goals, key=self._failures.__getitem__)
        with suppress(UndecidedError), self._backend() as backend:
            while (batch := left[: self._batch]) and self._effort.left > stop and not backend.stopped:
                steps = _BRIEF * 2 ** self._failures[batch[0]]
                try:
                    point = self._on_grid([Some(tuple(batch))], outside, backend, steps)
                except UndecidedError:
                    self._batch = 1
                    if len(batch) == 1:
                        self._failures[left.pop(0)] += 1
                    continue
                if point:
                    points.append(point)
                    left = [goal for goal in left if not goal.holds(point)]
                else:
                    empty, left, self._batch = empty + batch, left[len(batch) :], 2 * self._batch
        return empty, points

    def _on_grid(self, more: Formulas, outside: Formulas, backend: Backend, steps: int) -> Point | None:
        """None if `more` has no point. A point that is found lies `outside` too."""
        if (rows := self._grid.nearly(more, backend, self._effort.budget(steps))) is None:
            return None
        if point := self._point([*rows, *outside]):
            return point
        raise UndecidedError("the grid is too coarse")

    def _point(self, facts: Formulas) -> Point | None:
        return self._exact(facts).find([], self._effort.budget(_LONG))
