"""Solves a model again where its bounds or its bands may have stood in the way.

- Needlessly wide bounds give an M that solvers cannot handle. A first solution shows how far they can be cut.
- They also give coarse bands. Without bands no input is lost, but a supremum may then not be attained.
- Default bands that each leave room can add up to all of it, as in a long chain of `>`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from cpfc.algebra.affine import Number
from cpfc.algebra.backend import Backend
from cpfc.errors import FindingError, InputError, UndecidedError
from cpfc.language.cpf import Cpf
from cpfc.solving.bands import (
    COARSE,
    dwarfs,
    has_needless_width,
    is_far_narrower,
    is_pressed,
    is_within_a_band,
    within_reach,
)
from cpfc.solving.outcome import Outcome, solve
from cpfc.solving.solver import Solver, Strategy
from cpfc.stamping.program import program_of

_NARROWING = 1_000  # of the bands
_CUTS = 3  # of the bounds
Starts = Sequence[Mapping[str, Number]]
Result = tuple[Solver, Outcome]


@dataclass(frozen=True)
class Rounds:
    cpf: Cpf
    backend: Backend
    gap: float
    strategy: Strategy
    closed: bool
    epsilon: Fraction | None

    def solve(self, starts: Starts) -> Result:
        solver, outcome = self._past_bands(self._solver(self.cpf), starts)
        if outcome.status == "infeasible" and solver.is_built and self.epsilon is None and solver.program.epsilon:
            narrower = min(width.epsilon for width in solver.program.edges.values()) / _NARROWING
            with suppress(FindingError):
                if (again := replace(self, epsilon=narrower).solve(starts))[1].best:
                    return again
        for _ in range(_CUTS):
            if not (again_cut := self._with_cut_bounds(solver)):
                break
            solver, outcome = again_cut
        return solver, outcome

    def _solver(self, bounded: Cpf, steps: Sequence[str] = ()) -> Solver:
        """Its rows have the bounds of `bounded`. Solutions are still replayed on the spec itself."""
        options = self.closed, self.epsilon, self.backend.seconds_left is not None
        solver = Solver(self.cpf, lambda: program_of(bounded, *options), self.backend, self.gap)
        solver.steps += steps
        return solver

    def _with_cut_bounds(self, wide: Solver) -> Result | None:
        if not (wide.best and wide.is_built and wide.scaled.is_strained) or self.backend.stopped:
            return None
        if is_far_narrower(narrower := within_reach(wide.program.cpf, wide.best.objective), wide.program):
            steps = [*wide.steps, "again, within the bounds that this solution leaves, since some M is huge"]
            with suppress(FindingError, InputError, UndecidedError):
                return self._past_bands(self._solver(narrower, steps), _inputs(wide))
        return None

    def _past_bands(self, banded: Solver, starts: Starts) -> Result:
        """A width that was given is only left if a solution beats its bound."""
        are_given = self.closed or self.epsilon is not None
        banded.minds_bands = not are_given
        first = solve(banded, self.strategy, starts)
        if not (banded.is_built and banded.program.epsilon) or (are_given and not first.is_beaten):
            return banded, first
        narrower = within_reach(banded.program.cpf, banded.best.objective) if banded.best else banded.program.cpf
        is_coarse = banded.is_cramped or (banded.best and dwarfs(banded.program, banded.best.values))
        if not (first.is_beaten or is_coarse or has_needless_width(banded.program, narrower)):
            return banded, first
        banded.minds_bands = False
        with suppress(FindingError, InputError, UndecidedError):
            return self._without_bands(banded, narrower, first.is_beaten)
        return banded, solve(banded, self.strategy, [])

    def _without_bands(self, banded: Solver, narrower: Cpf, is_beaten: bool) -> Result:
        """If its optimum is pressed against a strict threshold, the bands get another turn, unless they cost much."""
        steps = [*banded.steps, "again, with no bands, since they may be in the way"]
        closed = replace(self, closed=True, epsilon=None)._solver(narrower, steps)
        second = solve(closed, self.strategy, _inputs(banded))
        is_attained = second.best and second.status == "optimal" and not is_pressed(banded.program, second.best.values)
        if is_attained or is_beaten or self.backend.stopped:
            return closed, second
        banded.steps = [*closed.steps, "again, with the bands"]
        is_natural = closed.best and is_within_a_band(banded.program, closed.best.values)
        third = solve(banded, self.strategy, _inputs(closed) if is_natural else [])
        much = min(banded.size, closed.size) / COARSE
        if third.is_beaten or (closed.best and banded.value - closed.value > much):
            return closed, second
        if third.status != "optimal" or banded.value - closed.bound <= much:
            return banded, third
        return self._in_doubt(banded, third, second)

    def _in_doubt(self, banded: Solver, found: Outcome, closed: Outcome) -> Result:
        """The `closed` bound is far better, but not attained. It may rest on a second value, or lie within a band."""
        assert banded.best
        if has_needless_width(banded.program, narrower := within_reach(banded.program.cpf, banded.best.objective)):
            steps = [*found.steps, "again, with the narrower bands that this solution allows"]
            return self._past_bands(self._solver(narrower, steps), _inputs(banded))
        gap = None if closed.bound is None else abs(float(banded.best.objective) - closed.bound) / banded.size
        steps = [*found.steps, "a better solution may lie within a band; tighten the bounds, or give --epsilon"]
        return banded, replace(found, status="feasible", bound=closed.bound, gap=gap, steps=tuple(steps))


def _inputs(solver: Solver) -> Starts:
    return [{name: solver.best.values[name] for name in solver.cpf.free}] if solver.best else []
