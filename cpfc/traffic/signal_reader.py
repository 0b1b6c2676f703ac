"""Reads a `[[signal]]` table, and puts its times on the grid of steps, always to the safe side."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from math import ceil, floor

from cpfc.algebra.numbers import show
from cpfc.errors import Note
from cpfc.traffic.signals import Phase, Signal
from cpfc.traffic.toml_fields import Table

MAX_STEPS, _MAX_PHASES = 100_000, 64
_HIDDEN = 1  # seconds of a green that rounding may take in silence
_TIMES = ("yellow", "all_red", "min_green", "max_green")


def read_signal(table: Table, step: Fraction, arriving: Collection[str]) -> tuple[Signal, list[Note]]:
    table.allow("node", "yellow_share", "offset", "phase", *_TIMES)
    tables, phases = list(table.tables("phase", "signal.phase")), list[Phase]()
    if len(tables) < 2:
        raise table.error("node", "it needs two phases or more", "add a phase; for plain red, give it 'links = []'")
    if len(tables) > _MAX_PHASES:
        raise table.error("node", f"it has more than the limit of {_MAX_PHASES} phases", "join some")
    for own in tables:
        phases.append(_phase(own, table, step, arriving, phases))
    share = table.number("yellow_share", Fraction(2, 5), zero=True)
    if share > 1:
        raise table.error("yellow_share", "'yellow_share' is above 1", "give the share of capacity that yellow keeps")
    signal = Signal(table.text("node"), tuple(phases), share, table.number("offset", 0, zero=True), step)
    if len({phase.ring for phase in phases}) > 1 and not all("barrier" in own for own in tables if own.get("links")):
        fix = "say which phases may run together: give each 'barrier = 1' or 'barrier = 2'"
        raise table.error("phase", "it has several rings, and a phase with no barrier", fix)
    signal, notes = _with_clearances(_dwelling(signal)), list[Note]()
    limited = [_limited(phase, own, table, step, notes) for phase, own in zip(signal.phases, tables, strict=True)]
    worst = max(range(len(phases)), key=lambda p: _hidden(limited[p], signal))
    if (lost := _hidden(limited[worst], signal)) > _HIDDEN:
        message = f"steps of {show(step)} s take {show(lost)} s of green from {tables[worst].title}; shorten the step"
        notes.append(Note("rounded green", message, tables[worst].place("green")))
    return replace(signal, phases=tuple(limited)), notes


def _hidden(phase: Phase, signal: Signal) -> Fraction:
    """The green that rounding takes, and that the yellow has no room for."""
    return signal.due_in_yellow(phase) - phase.yellow_steps * signal.step


def _limiter(key: str, own: Table, signal: Table, is_clearance: bool) -> Table:
    """A clearance takes nothing from its signal."""
    return own if key in own or is_clearance else signal


def _phase(own: Table, signal: Table, step: Fraction, arriving: Collection[str], earlier: Sequence[Phase]) -> Phase:
    own.allow("name", "links", "green", "ring", "barrier", *_TIMES)
    listed, name, green = own.get("links"), own.text("name", str(len(earlier) + 1)), own.number("green")
    rule = f"links that end at node '{signal.text('node')}'"
    links = tuple(
        own.name("links", link, arriving, rule) for link in (listed if isinstance(listed, list) else [listed])
    )
    if any(name == other.name for other in earlier):
        raise own.error("name", "it shares its name with another phase", "rename one")
    for key in ("yellow", "all_red") if not links else ():
        if own.number(key, 0, zero=True):
            raise own.error(key, f"a phase with no links is a clearance, and has no '{key}'", "add it to its 'green'")
    yellow, red, least = (_limiter(key, own, signal, not links).number(key, 0, zero=True) for key in _TIMES[:3])
    if not least <= green <= (most := _limiter("max_green", own, signal, not links).number("max_green", green)):
        fix = f"make it at least {show(least)}" if green < least else f"make it at most {show(most)}"
        raise own.error("green", "'green' is outside 'min_green' and 'max_green'", fix)
    if max(green, yellow, red) > MAX_STEPS * step:
        raise own.error("green", f"a phase is longer than the limit of {MAX_STEPS:,} steps", "shorten it")
    ring, barrier = (
        own.whole(key, getattr(earlier[-1], key) if earlier and not links else 1) for key in ("ring", "barrier")
    )
    yellows, reds = ceil(yellow / step), ceil(red / step)
    spare = (yellows + reds) * step - yellow - red
    return Phase(name, links, ring, barrier, green, yellow, red, spare, yellows, reds, 1, None)


def _dwelling(signal: Signal) -> Signal:
    """A ring that reaches a barrier first waits there, in its last green."""
    phases = list(signal.phases)
    for barrier in signal.barriers:
        totals = [sum(phases[p].split for p in ring) for ring in barrier]
        for ring, total in zip(barrier, totals, strict=True):
            last = next((p for p in reversed(ring) if phases[p].links), ring[-1])
            phases[last] = replace(phases[last], green=phases[last].green + max(totals) - total)
    return replace(signal, phases=tuple(phases))


def _cleared(signal: Signal) -> Iterator[tuple[int, int]]:
    """Each clearance that follows a green with no barrier between them, after that green's phase."""
    for ring in (ring for barrier in signal.barriers for ring in barrier):
        for place, p in enumerate(ring):
            earlier = ring[:place] if len(signal.barriers) > 1 else ring[place:] + ring[:place]
            greens = [q for q in earlier if signal.phases[q].links]
            yield from [(greens[-1], p)] if greens and not signal.phases[p].links else ()


def _with_clearances(signal: Signal) -> Signal:
    """What rounding adds to a clearance comes out of the green before it."""
    phases = list(signal.phases)
    for green, p in _cleared(signal):
        extra = -phases[p].green % signal.step
        phases[green] = replace(phases[green], spare=phases[green].spare + extra)
        phases[p] = replace(phases[p], spare=-extra)
    return replace(signal, phases=tuple(phases))


def _limited(phase: Phase, own: Table, signal: Table, step: Fraction, notes: list[Note]) -> Phase:
    if not phase.links:
        low, high = (own.number(key, phase.green, zero=True) - phase.spare for key in ("min_green", "max_green"))
        return replace(phase, least=(least := max(1, ceil(low / step))), most=max(least, floor(high / step)))
    if phase.green - phase.spare < step:
        cause = f"steps of {show(step)} s leave it no green beside its yellow and all-red"
        raise own.error("green", cause, "shorten the step, or lengthen 'green'")
    least = max(1, ceil(_limiter("min_green", own, signal, False).number("min_green", 0, zero=True) / step))
    if "max_green" not in (limiter := _limiter("max_green", own, signal, False)):
        return replace(phase, least=least + phase.change)
    if (most := floor((limiter.number("max_green") - phase.spare) / step)) < least:
        cause = f"no green in whole steps is within the limits of {own.title}"
        message = f"{cause}, so an optimised one is {show(least * step + phase.spare)} s; shorten the step"
        notes.append(Note("rounded green", message, limiter.place("max_green")))
    if phase.green > limiter.number("max_green"):
        message = f"{own.title} waits for another ring, so it is green for {show(phase.green)} s, past its maximum"
        notes.append(Note("long green", message, limiter.place("max_green")))
    return replace(phase, least=least + phase.change, most=max(least, most) + phase.change)
