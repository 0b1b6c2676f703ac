"""The best plan so far, which survives when the time is up."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from cpfc.traffic.plans import Plan
from cpfc.traffic.timings import Timing

BETTER = 1e-6  # vehicle-seconds, below which a gain is noise


@dataclass
class Best:
    """`timings` are those of a fixed-time plan that was searched for."""

    plan: Plan | None = None
    delay: float = inf
    timings: tuple[Timing, ...] | None = None
    tried: int = 0

    def offer(self, plan: Plan, delay: float, timings: tuple[Timing, ...] | None = None) -> None:
        if delay < self.delay - BETTER:
            self.plan, self.delay, self.timings = plan, delay, timings
