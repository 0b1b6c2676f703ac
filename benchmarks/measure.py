"""Whole processes, timed, and tables in Markdown."""

from __future__ import annotations

import compileall
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


@cache
def _compile(clone: Path) -> None:
    """To bytecode, as an installed package is."""
    compileall.compile_dir(clone / "cpfc", quiet=2)


def python(*arguments: object, clone: Path = ROOT) -> Run:
    """Wall time and peak memory of a new Python process, which imports cpfc from the clone."""
    _compile(clone)
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, cwd=clone) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Run(time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output)


def cpfc(*arguments: object) -> Run:
    return python("-m", "cpfc", *arguments)


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(head)} |\n|{' --- |' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(f'{c:.2f}' if isinstance(c, float) else str(c) for c in row)} |", flush=True)
    print()
