"""Signal and meter plans, step by step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cpfc.algebra.affine import Number
from cpfc.algebra.linear import Flags
from cpfc.algebra.numbers import show
from cpfc.formats.tables import write_table
from cpfc.traffic.controls import obeys, remainders
from cpfc.traffic.dynamics import green, lit, yellow
from cpfc.traffic.roads import Roads, Series
from cpfc.traffic.signals import COLOURS, RED, YELLOW, Colours
from cpfc.traffic.timings import given_active


@dataclass(frozen=True, eq=False)
class Plan:
    """For each signal, when its phases are active and what its heads show; and each meter's rates."""

    active: tuple[Flags, ...]
    colours: tuple[Colours, ...]
    rates: tuple[Series, ...]

    @staticmethod
    def of(roads: Roads, active: Iterable[Flags], rates: Iterable[Series]) -> Plan:
        listed = tuple(active)
        return Plan(listed, tuple(s.colours(own) for s, own in zip(roads.signals, listed, strict=True)), tuple(rates))

    def is_allowed(self, roads: Roads) -> bool:
        """Whether the whole model has it."""
        parts = zip(roads.signals, self.active, self.colours, strict=True)
        return all(obeys(signal, on) and np.array_equal(signal.colours(on), shown) for signal, on, shown in parts)

    def lights(self, roads: Roads) -> dict[str, list[int]]:
        """What the flow rules read, as arrays of the whole model."""
        result = {}
        for s, colours in enumerate(self.colours):
            for h, shown in enumerate(colours):
                result[lit(roads, s, h)] = (shown != RED).astype(int).tolist()
                result[yellow(s, h)] = (shown == YELLOW).astype(int).tolist()
        return result

    def inputs(self, roads: Roads) -> dict[str, list[Number]]:
        """The inputs of the whole model."""
        result: dict[str, list[Number]] = {f"rate{k}": list(rates) for k, rates in enumerate(self.rates)}
        for s, signal in enumerate(roads.signals):
            others = {rest.phase for rest in remainders(signal)}
            result |= {green(s, p): on.astype(int).tolist() for p, on in enumerate(self.active[s]) if p not in others}
        return result


def given_plan(roads: Roads) -> Plan:
    return Plan.of(roads, (given_active(s, roads.steps) for s in roads.signals), (m.rates for m in roads.meters))


def solved_plan(roads: Roads, values: Mapping[str, Fraction]) -> Plan:
    active = (
        np.array([[values[f"{green(s, p)}[{t}]"] == 1 for t in steps] for p in range(len(signal.phases))])
        for s, signal in enumerate(roads.signals)
        for steps in [range(roads.steps + signal.ahead)]
    )
    rates = (tuple(values[f"rate{k}[{i}]"] for i in range(len(m.rates))) for k, m in enumerate(roads.meters))
    return Plan.of(roads, active, rates)


def label(*names: str) -> str:
    return " ".join(names).replace("[", "(").replace("]", ")").strip()


def plan_columns(roads: Roads, plan: Plan) -> dict[str, list[str]]:
    columns = {
        label(signal.node, head.name): [COLOURS[colour] for colour in shown]
        for signal, colours in zip(roads.signals, plan.colours, strict=True)
        for head, shown in zip(signal.heads, colours.tolist(), strict=True)
    }
    for meter, rates in zip(roads.meters, plan.rates, strict=True):
        texts = [show(rate) if "/" not in show(rate) else repr(float(rate)) for rate in rates]
        columns[label(meter.link, "rate")] = [texts[t // meter.period] for t in range(roads.steps)]
    return columns


def by_time(roads: Roads, columns: Mapping[str, list[str]]) -> str:
    times = [
        int(time) if time.denominator == 1 else float(time) for time in (t * roads.step for t in range(roads.steps))
    ]
    return write_table({name: dict(zip(times, cells, strict=True)) for name, cells in columns.items()}, "time")
