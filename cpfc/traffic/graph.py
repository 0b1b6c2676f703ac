"""A network as an expression graph. Each use of a spec is that spec's own rules, read with its names bound."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Literal

from cpfc.algebra.affine import UNIT, Affine, Interval
from cpfc.algebra.model import Objective, Role, Type, Variable, element
from cpfc.errors import Place
from cpfc.language.cpf import Condition, Cpf, Requirement, Site
from cpfc.language.expressions import IN_LOOP, Quantity, as_form, total
from cpfc.language.forms import Block
from cpfc.language.loops import Action
from cpfc.language.scope import Scope
from cpfc.language.statements import Reader
from cpfc.language.syntax import Source, kind, parse
from cpfc.memory import collector_paused
from cpfc.progress import checkpoint, counting
from cpfc.traffic.controls import limits, remainders
from cpfc.traffic.dynamics import STOCKS, Dynamics, green, lit, rate, yellow
from cpfc.traffic.model_text import spec_source, spec_statements
from cpfc.traffic.plans import Plan
from cpfc.traffic.roads import Roads

# The usual LP keeps only the upper limits on a flow.
_RELAXED = {
    "paper/min2": "q <= Q1 and q <= Q2",
    "roads/cell": "q <= n and q <= Q and q <= h",
    "paper/min4": "q <= n and q <= Q1 and q <= Q2 and q <= h",
    "paper/wave_ratio": "q <= n and q <= Q and q <= N - m",
    "roads/merge_room": "room >= fair",
    "roads/give_way": "share <= 1",
    "paper/cell_2band": "Q <= qmax * green",
    "roads/stop_line": "Q <= qmax * (green - yellow) + slow * yellow",
    "paper/storage_3band": "q <= x and q <= qmax * (green - (1 - pi) * yellow)",
    "paper/storage_spillback": "q <= x and q <= qmax * (green - (1 - pi) * yellow) and q <= -downstream",
}


@collector_paused()
def graph_of(source: Source, roads: Roads, dynamics: Dynamics, plan: Plan | None, relaxed: bool) -> Cpf:
    """With a plan, the controls are numbers. `relaxed` gives the usual LP, for comparison."""
    network = _Network(source, roads, relaxed)
    for array, size in dynamics.sizes.items():
        role: Role = "input" if relaxed and array not in STOCKS else "output"
        for k in range(size):
            name, count = f"{array}[{k}, t]", roads.steps + (array in STOCKS)
            ends = (Fraction(0), None) if relaxed else dynamics.bounds[name]
            network.series[name] = network.declare(array, (k,), count, role, "real", ends)
    for s in range(len(roads.signals)) if plan is None else ():
        network.signal(s)
    for k, meter in enumerate(roads.meters):
        ends, count = (meter.min_rate, meter.max_rate), len(meter.rates)
        rates = plan.rates[k] if plan else network.declare(f"rate{k}", (), count, "input", "real", ends)
        network.series[rate(k)] = [rates[t // meter.period] for t in range(roads.steps)]
    network.series.update({name: list(values) for name, values in dynamics.series.items()})
    network.series.update({f"{name}[t]": list(own) for name, own in (plan.lights(roads) if plan else {}).items()})
    return network.finish(dynamics)


class _Network:
    def __init__(self, source: Source, roads: Roads, relaxed: bool) -> None:
        self._roads, self._relaxed, self._scope = roads, relaxed, Scope(source, [], {}, indexed=True)
        self._reader, self._site = Reader(self._scope), partial(Site, Place(source.file), str)
        self.series: dict[str, list[Quantity]] = {}  # what each name of the dynamics is at each step

    def declare(
        self, name: str, row: tuple[int, ...], count: int, role: Role, type: Type, ends: Interval
    ) -> list[Quantity]:
        return [self._scope.lift(Variable(element(name, (*row, t)), role, type, *ends)) for t in range(count)]

    def _define(self, output: Quantity, value: Quantity, what: str) -> None:
        self._reader.define(as_form(output).names[0], as_form(value), self._site(what))

    def _require(self, form: Quantity, what: str) -> None:
        condition = self._scope.builder.compare(as_form(form), "<=", self._site(what))
        self._reader.requirements.append(Requirement(condition, self._site(what)))

    def _flags(self, name: str, values: Sequence[Condition]) -> list[Quantity]:
        self.series[f"{name}[t]"] = flags = self.declare(name, (), len(values), "output", "binary", UNIT)
        for flag, value in zip(flags, values, strict=True):
            self._define(flag, self._scope.builder.count(value, self._site("a signal")), "a signal")
        return flags

    def _joined(self, word: Literal["and", "or"], flags: Iterable[Quantity]) -> Condition:
        build, site = self._scope.builder, self._site("a signal")
        return build.connect(word, [build.is_one(as_form(flag), site) for flag in flags], site.place)

    def _head(self, s: int, h: int, greens: Sequence[list[Quantity]]) -> None:
        """As in `Signal.colours`."""
        head, steps, on = self._roads.signals[s].heads[h], range(self._roads.steps), greens[h]
        build, site = self._scope.builder, self._site("a signal")
        for t in range(len(on)) if len(head.phases) > 1 else ():
            self._define(on[t], build.count(self._joined("or", (greens[p][t] for p in head.phases)), site), "a signal")
        self.series[f"{green(s, h)}[t]"] = shown = on
        if head.red:
            shown = self._flags(lit(self._roads, s, h), [self._joined("and", on[t : t + head.red + 1]) for t in steps])
        if head.yellow:
            stays = (self._joined("and", on[t + head.red + 1 : t + head.red + head.yellow + 1]) for t in steps)
            pairs = ((self._joined("and", [shown[t]]), build.negate(own, site.place)) for t, own in enumerate(stays))
            self._flags(yellow(s, h), [build.connect("and", list(pair), site.place) for pair in pairs])

    def signal(self, s: int) -> None:
        signal = self._roads.signals[s]
        length, rests = self._roads.steps + signal.ahead, remainders(signal)
        chosen = set(range(len(signal.phases))) - {rest.phase for rest in rests}
        roles: list[Role] = ["input" if h in chosen else "output" for h in range(len(signal.heads))]
        greens = [self.declare(green(s, h), (), length, role, "binary", UNIT) for h, role in enumerate(roles)]
        for rest, t in product(rests, range(length)):
            value = total([(1, rest.constant), *((c, greens[p][t]) for c, p in rest.terms)])
            self._define(greens[rest.phase][t], value, "one phase is on")
        for h in range(len(signal.heads)):
            self._head(s, h, greens)
        for limit in limits(signal, length):
            checkpoint()
            for t in range(length - limit.reach):
                parts = ((c, greens[p][t + later]) for c, p, later in limit.terms)
                self._require(total([(-1, limit.bound), *parts]), limit.what)

    def _included(self, spec: str) -> Action:
        source = Source(f"{spec}.cpf", f"require {_RELAXED[spec]}") if self._relaxed else spec_source(spec)
        scope, reader = Scope(source, [], {}), self._reader
        scope.builder = self._scope.builder
        blocks = [Block(s, ()) for s in (parse(source, "cpf") if self._relaxed else spec_statements(spec))]
        wanted = [block for block in blocks if kind(block.statement) in ("let", "rule", "otherwise", "require")]
        return scope.program(wanted, lambda s: reader.rule(s, scope) or reader.requirement(s, scope), inner=True)

    def _at(self, form: Affine, t: int) -> Quantity:
        return total([(1, form.constant), *((c, self.series[name][t]) for name, c in form.terms)])

    def finish(self, dynamics: Dynamics) -> Cpf:
        rules: Mapping[str, Action] = {spec: self._included(spec) for spec in {use.spec for use in dynamics.uses}}
        stocks, steps, delayed = dynamics.stocks, range(self._roads.steps), dynamics.delayed
        changes = [Affine.sum([Affine.name(cell.stock), *cell.inflow]) - Affine.sum(cell.outflow) for cell in stocks]
        for cell in stocks:
            self._define(self.series[cell.stock][0], cell.initial, cell.link)
        for t in counting(steps, "building the model"):
            for use in dynamics.uses:
                local = {name: self._at(form, t) for name, form in use.given.items()} | dict(use.factors)
                rules[use.spec]({**local, use.output: self.series[use.variable][t], IN_LOOP: True})
            for cell, change in zip(stocks, changes, strict=True):
                self._define(self.series[cell.stock][t + 1], self._at(change, t), cell.link)
        delay = as_form(total([(self._roads.step, self._at(delayed, t)) for t in steps]))
        return self._reader.finish(Objective(delay), {})
