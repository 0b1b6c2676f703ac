"""What is unsafe or doubtful in the colours of a plan, whether it was read or optimised."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from cpfc.algebra.linear import Flags
from cpfc.algebra.numbers import show
from cpfc.errors import Note
from cpfc.report.layout import some
from cpfc.traffic.plans import Plan, label
from cpfc.traffic.roads import Roads
from cpfc.traffic.signals import GREEN, RED, YELLOW, Colours, Signal

_BRIEF = 4  # seconds of green that no street would run


class Fault(NamedTuple):
    head: str
    step: int
    what: str

    def told(self, signal: Signal) -> str:
        return f"'{label(signal.node, self.head)}' {self.what} at {show(self.step * signal.step)} s"


def runs(flags: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def dangers(signal: Signal, colours: Colours) -> Iterator[Fault]:
    steps, heads = colours.shape[1], signal.heads
    for head, shown in zip(heads, colours, strict=True):
        hostile = [all(signal.conflict(p, q) for p in head.phases for q in other.phases) for other in heads]
        crossing = np.asarray(colours[hostile].any(axis=0))
        for start, end in runs(shown != RED):
            yellows = int((shown[start:end] == YELLOW).sum())
            is_whole = yellows == head.yellow or (
                yellows < head.yellow and (end == steps or yellows == end == end - start)
            )
            if not is_whole or (shown[end - yellows : end] != YELLOW).any():
                yield Fault(head.name, end, f"does not end in {show(head.yellow * signal.step)} s of yellow")
            if crossing[start:end].any():
                yield Fault(head.name, start + int(crossing[start:end].argmax()), "is on with a conflicting phase")
            elif crossing[end : end + head.red].any():
                yield Fault(head.name, end, f"is not followed by {show(head.red * signal.step)} s of all-red")


def short_clearances(signal: Signal, colours: Colours) -> Iterator[Fault]:
    for p, phase in enumerate(signal.phases):
        before = signal.phases[signal.before(p)]
        for _, end in runs(colours[signal.before(p)] != RED) if not phase.links and before is not phase else ():
            if not colours[p, end + before.red_steps :][: phase.least].all():
                yield Fault(phase.name, end + before.red_steps, "is a clearance, and is skipped or cut short")


def broken_limits(signal: Signal, colours: Colours) -> Iterator[Fault]:
    for phase, shown in zip(signal.phases, colours, strict=False):
        for start, end in runs(shown == GREEN) if phase.links else ():
            is_cut = start == 0 or end == len(shown)
            if end - start + phase.change < phase.least and not is_cut:
                yield Fault(phase.name, start, "is too short")
            if phase.most is not None and end - start + phase.change > phase.most + phase.spare // signal.step:
                yield Fault(phase.name, start, "is too long")


def doubtful_greens(roads: Roads, plan: Plan) -> Iterator[Note]:
    """In a plan that `optimize` returns. Only the network's own timing, laid on the steps, can pass a limit."""
    brief = []
    for signal, colours in zip(roads.signals, plan.colours, strict=True):
        for fault in islice(broken_limits(signal, colours), 1):
            cause = f"no better plan was found, and in steps of {show(roads.step)} s the green of {fault.told(signal)}"
            yield Note("rounded green", f"{cause}; shorten the step")
        for phase, shown in zip(signal.phases, colours, strict=False):
            lengths = (end - start for start, end in runs(shown == GREEN) if start > 0 and end < len(shown))
            shortest = min((steps * roads.step + phase.spare for steps in lengths), default=_BRIEF)
            if phase.links and phase.least == phase.change + 1 and shortest < _BRIEF:
                brief.append(f"'{label(signal.node, phase.name)}'")
    if brief:
        yield Note("short green", f"under {_BRIEF} s for {some(brief)}; give a higher 'min_green'")
