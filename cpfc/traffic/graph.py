"""A network as an expression graph. Each use of a spec is that spec's own rules, read with its names bound."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import partial

from cpfc.algebra.affine import UNIT, Affine, Interval
from cpfc.algebra.model import Objective, Role, Type, Variable, element
from cpfc.errors import Place
from cpfc.language.cpf import Cpf, Requirement, Site
from cpfc.language.expressions import IN_LOOP, Quantity, as_form, total
from cpfc.language.forms import Block
from cpfc.language.loops import Action
from cpfc.language.scope import Scope
from cpfc.language.statements import Reader
from cpfc.language.syntax import Source, kind, parse
from cpfc.memory import collector_paused
from cpfc.traffic.dynamics import Dynamics, green, rate, yellow
from cpfc.traffic.model_text import spec_source, spec_statements
from cpfc.traffic.plans import Plan
from cpfc.traffic.roads import Roads, Signal
from cpfc.traffic.simulation import series_of

# The usual LP keeps only the upper limits on a flow.
_RELAXED = {
    "min2": "q <= Q1 and q <= Q2",
    "min3": "q <= n and q <= Q and q <= h",
    "min4": "q <= n and q <= Q1 and q <= Q2 and q <= h",
    "wave_ratio": "q <= n and q <= Q and q <= N - m",
    "merge_both": "f1 <= S1 and f2 <= S2 and f1 + f2 <= R",
    "diverge": "f <= S and f1 <= R1 and f2 <= R2 and f1 = share * f and f1 + f2 = f",
    "cell_2band": "Q <= qmax * green",
    "cell_3band": "Q <= qmax * (green - (1 - pi) * yellow)",
    "storage_3band": "q <= x and q <= qmax * (green - (1 - pi) * yellow)",
    "storage_spillback": "q <= x and q <= qmax * (green - (1 - pi) * yellow) and q <= -downstream",
}


@collector_paused()
def graph_of(source: Source, roads: Roads, dynamics: Dynamics, plan: Plan | None, relaxed: bool) -> Cpf:
    """With a plan, the controls are numbers. `relaxed` gives the usual LP, for comparison."""
    network = _Network(source, roads, relaxed)
    for array, size in dynamics.sizes.items():
        is_stock = array in ("n", "waiting")
        role: Role = "input" if relaxed and not is_stock else "output"
        for k in range(size):
            bounds = (Fraction(0) if relaxed else None, None)
            network.series[f"{array}[{k}, t]"] = network.declare(
                array, (k,), roads.steps + is_stock, role, "real", bounds
            )
    for s, signal in enumerate(roads.signals) if plan is None else ():
        network.signal(s, signal)
    for k, meter in enumerate(roads.meters) if plan is None else ():
        rates = network.declare(f"rate{k}", (), len(meter.rates), "input", "real", (meter.min_rate, meter.max_rate))
        network.series[rate(k)] = [rates[t // meter.period] for t in range(roads.steps)]
    network.series.update({name: list(values) for name, values in series_of(roads, dynamics, plan).items()})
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

    def signal(self, s: int, signal: Signal) -> None:
        """The last phase is on when no other is. A phase is yellow if it ends within the yellow's length."""
        steps, amber, build, site = self._roads.steps, signal.yellow, self._scope.builder, self._site("a yellow")
        roles: list[Role] = ["output" if phase is signal.phases[-1] else "input" for phase in signal.phases]
        greens = [self.declare(green(s, p), (), steps + amber, role, "binary", UNIT) for p, role in enumerate(roles)]
        for *others, last in zip(*greens, strict=True):
            self._define(last, total([(1, 1), *((-1, other) for other in others)]), "one phase is on")
        for p, (on, phase) in enumerate(zip(greens, signal.phases, strict=True)):
            self.series[f"{green(s, p)}[t]"] = on
            self.series[f"{yellow(s, p)}[t]"] = self.declare(
                yellow(s, p), (), steps * bool(amber), "output", "binary", UNIT
            )
            for t, flag in enumerate(self.series[f"{yellow(s, p)}[t]"]):
                now, *later = (build.is_one(as_form(value), site) for value in on[t : t + amber + 1])
                ends = build.negate(build.connect("and", later, site.place), site.place)
                self._define(flag, build.count(build.connect("and", [now, ends], site.place), site), "a yellow")
            for t in range(1, len(on)):
                for value in on[t + 1 : t + phase.min_green + amber]:
                    self._require(total([(1, on[t]), (-1, on[t - 1]), (-1, value)]), "a minimum green")
            most = len(on) if phase.max_green is None else phase.max_green + amber
            for t in range(len(on) - most):
                self._require(total([(-1, most), *((1, value) for value in on[t : t + most + 1])]), "a maximum green")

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
        for t in steps:
            for use in dynamics.uses:
                local = {name: self._at(form, t) for name, form in use.given.items()} | dict(use.factors)
                rules[use.spec]({**local, **{n: self.series[own][t] for n, own in use.outputs.items()}, IN_LOOP: True})
            for cell, change in zip(stocks, changes, strict=True):
                self._define(self.series[cell.stock][t + 1], self._at(change, t), cell.link)
        delay = as_form(total([(self._roads.step, self._at(delayed, t)) for t in steps]))
        return self._reader.finish(Objective(delay), {})
