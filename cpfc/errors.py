"""What can go wrong, one class for each exit code."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from fractions import Fraction

_SHOWN = 100  # characters of a source line


@dataclass(frozen=True)
class Place:
    """A position in a user's file, counted from 1."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        return ":".join([self.file, *(str(n) for n in (self.line, self.column) if n)])

    def excerpt(self) -> list[str]:
        if not self.text.strip():
            return []
        start = max(0, self.column - _SHOWN + 20) if len(self.text) > _SHOWN else 0
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : start + _SHOWN])
        caret = ["    " + " " * (self.column - 1 - start) + "^"] if self.column else []
        return ["    " + shown.rstrip(), *caret]


def describe(kind: str, cause: str, place: Place | None, fix: str | None) -> str:
    lines = [f"{place}: {kind}: {cause}", *place.excerpt()] if place else [f"{kind}: {cause}"]
    return "\n".join([*lines, f"  fix: {fix}"] if fix else lines)


class CpfcError(Exception):
    """The base of every error that cpfc raises on purpose."""

    exit_code = 2
    kind = "error"

    def __init__(self, cause: str, place: Place | None = None, fix: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.place, self.fix = cause, place, fix

    def __str__(self) -> str:
        return describe(self.kind, self.cause, self.place, self.fix)


class InputError(CpfcError, ValueError):
    """The input or the call is unusable."""


class FindingError(CpfcError):
    """The input is well formed but wrong: a gap, a conflict, a broken requirement."""

    exit_code = 1

    def __init__(
        self,
        kind: str,
        cause: str,
        place: Place | None = None,
        fix: str | None = None,
        point: Mapping[str, Fraction] | None = None,
    ) -> None:
        super().__init__(cause, place, fix)
        self.kind = kind
        self.point = None if point is None else dict(point)


class UndecidedError(CpfcError):
    """A limit was reached before the question was settled."""

    exit_code = 3
    kind = "undecided"


class InternalError(CpfcError):
    """A bug in cpfc, caught by one of its own checks. Nothing is claimed and nothing is written."""

    exit_code = 3
    kind = "internal error"

    def __init__(self, cause: str) -> None:
        super().__init__(cause, fix="this is a bug in cpfc; please report it with your input")


@dataclass(frozen=True)
class Note:
    """A remark that does not stop the work."""

    kind: str
    message: str
    place: Place | None = None
    warning: bool = True

    def __str__(self) -> str:
        where = f"{self.place.file}:{self.place.line}: " if self.place else ""
        return f"{where}{'warning' if self.warning else 'note'}: {self.kind}: {self.message}"


def did_you_mean(name: str, known: Iterable[str], otherwise: str) -> str:
    names = sorted(known)
    close = [n for n in names if n.lower() == name.lower()] or get_close_matches(name, names, 1)
    return f"did you mean '{close[0]}'?" if close else otherwise


def missing_library(package: str, purpose: str) -> InputError:
    return InputError(f"{purpose} needs {package}, which is not installed", fix=f"pip install {package}")
