"""Shuts the segments of curves that no good solution can use.

By LP duality, a solution costs the relaxation's bound plus each variable's reduced cost times its distance from its
bound. A curve's weights add up to 1, so using a segment costs at least the lesser reduced cost of its two corners.
What is left within an allowance above the bound is the *core*.
"""

from __future__ import annotations

import numpy as np

from cpfc.algebra.linear import Floats
from cpfc.solving.scaling import Scaled
from cpfc.stamping.program import Program

_NOISE = 1e-6  # in a reduced cost


class Curves:
    """The curves of a program. A segment is shut by upper bounds of 0 on weights."""

    def __init__(self, program: Program, scaled: Scaled) -> None:
        self.scaled, self._curves = scaled, []
        for name, first, xs in program.curves:
            ys = program.cpf.terms[name].operator.array([along := np.array(xs, float)], ())
            self._curves.append((slice(first, first + len(xs)), along, ys))

    def core(self, upper: Floats, reduced: Floats, allowance: float) -> Floats:
        """From an LP with these upper bounds. It keeps every solution within the allowance of that LP's bound."""
        result, limit = upper.copy(), allowance * abs(self.scaled.worth) + _NOISE
        for own, _, _ in self._curves:
            costs = np.where(upper[own] > 0, reduced[own] / self.scaled.units[own], np.inf)
            is_open = np.minimum(costs[:-1], costs[1:]) - min(costs.min(), 0) <= limit
            result[own] *= np.append(is_open, False) | np.append(False, is_open)
        return result

    def halves(self, values: Floats) -> tuple[slice, ...]:
        """The weights on each side of a corner, in the curve that is furthest off its graph. Empty if all are on."""
        worst, found = -1.0, tuple[slice, ...]()
        for own, xs, ys in self._curves:
            used = np.flatnonzero((weights := values[own] * self.scaled.units[own]) > _NOISE / 1000)
            if (
                len(used)
                and used[-1] - used[0] > 1
                and (off := abs(np.interp(weights @ xs, xs, ys) - weights @ ys)) > worst
            ):
                corner = own.start + int(np.clip(np.argmin(abs(xs - weights @ xs)), used[0] + 1, used[-1] - 1))
                worst, found = off, (slice(own.start, corner), slice(corner + 1, own.stop))
        return found
