"""A network file with new timings and rates. All else in it stays as it was written, comments included."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from cpfc.algebra.numbers import show
from cpfc.files import PASTED
from cpfc.traffic.roads import Roads, Series
from cpfc.traffic.signals import Signal


def _number(value: Fraction | int) -> Any:
    return tomlkit.value(show(value))


def _value(item: Any) -> Fraction:
    return Fraction(str(item.unwrap()))


def _set(table: Any, key: str, value: Fraction) -> None:
    if key not in table or _value(table[key]) != value:
        table[key] = _number(value)


def _retime(table: Any, signal: Signal) -> None:
    _set(table, "offset", signal.offset)
    for own, phase in zip(table["phase"], signal.phases, strict=True):
        _set(own, "green", phase.green)
        most = own.get("max_green", table.get("max_green") if phase.links else None)
        if most is not None and phase.green > _value(most):
            _set(own, "max_green", phase.green)  # no green in whole steps was within the limits


def retimed_text(text: str, roads: Roads, signals: Sequence[Signal], rates: Sequence[Series]) -> str:
    try:
        document: Any = tomlkit.parse(text)
    except TOMLKitError:
        document = tomlkit.parse(text.translate(PASTED))
    for table, old, new in zip(document.get("signal", ()), roads.signals, signals, strict=True):
        if new is not old:
            _retime(table, new)
    for table, meter, own in zip(document.get("meter", ()), roads.meters, rates, strict=True):
        if own != meter.rates:
            changes = [
                (k * meter.period * roads.step, rate) for k, rate in enumerate(own) if not k or rate != own[k - 1]
            ]
            pairs = [list(map(_number, change)) for change in changes]
            table["rate"] = pairs if len(pairs) > 1 else pairs[0][1]
    return tomlkit.dumps(document)
