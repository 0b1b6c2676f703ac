"""Limits on work. They count steps, never seconds, so a busy machine gives the same answer."""

from __future__ import annotations

from cpfc.errors import UndecidedError
from cpfc.progress import checkpoint


class Budget:
    def __init__(self, steps: int, task: str) -> None:
        self.left = steps
        self._task = task

    def spend(self, steps: int = 1) -> None:
        checkpoint()
        self.left -= steps
        if self.left < 0:
            fix = "give parts of the formula outputs of their own, or try fewer elements"
            raise UndecidedError(f"{self._task} reached its limit of steps", fix=fix)
