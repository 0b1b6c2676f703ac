"""Limits on work. They count steps, never seconds, so a busy machine gives the same answer."""

from __future__ import annotations

from collections.abc import Callable

from cpfc.errors import UndecidedError
from cpfc.progress import checkpoint


class Budget:
    def __init__(self, steps: int, task: str, listener: Callable[[int], None] | None = None) -> None:
        self.left = steps
        self._task, self._listener = task, listener

    def charge(self, steps: int) -> None:
        """For work that is done, and whose result is worth having even if it went past the limit."""
        self.left -= steps
        if self._listener:
            self._listener(steps)

    def spend(self, steps: int = 1) -> None:
        checkpoint()
        self.charge(steps)
        if self.left < 0:
            fix = "give parts of the formula outputs of their own, or try fewer elements"
            raise UndecidedError(f"{self._task} reached its limit of steps", fix=fix)
