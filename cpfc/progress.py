"""Lets long work say what it is doing, to whoever listens, and stop when its time is up."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_T = TypeVar("_T")
_BAR = 20
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class OutOfTimeError(Exception):
    """No `CpfcError`, so that nothing mistakes it for a spent budget and goes on another way."""


def checkpoint() -> None:
    if (deadline := _deadline.get()) is not None and time.monotonic() > deadline:
        raise OutOfTimeError


def seconds_left() -> float | None:
    return None if (deadline := _deadline.get()) is None else deadline - time.monotonic()


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Only for a user's time limit. It can stop work, but never changes a result."""
    token = _deadline.set(None if seconds is None else time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def progress(message: str) -> None:
    checkpoint()
    if listener := _listener.get():
        listener(message)


def counting(items: Sequence[_T], what: str, quiet: bool = False) -> Iterator[_T]:
    """The items, with a bar that shows how many are done."""
    for done, item in enumerate(items):
        if quiet or done % (len(items) // 100 + 1):
            checkpoint()
        else:
            progress(f"[{'#' * (_BAR * done // len(items)):<{_BAR}}] {what}: {done:,} of {len(items):,}")
        yield item


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
