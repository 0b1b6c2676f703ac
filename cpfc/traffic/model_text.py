"""A network exported as the text of a whole model. Reading it gives the graph that `graph.py` builds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import groupby

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import show_form
from cpfc.algebra.numbers import show
from cpfc.files import read_text, shipped
from cpfc.language.syntax import MAX_BYTES, Node, Source, descendants, kind, nodes, parse, tokens
from cpfc.traffic.controls import limits, remainders
from cpfc.traffic.dynamics import STOCKS, Dynamics, Use, green, lit, yellow
from cpfc.traffic.plans import Plan
from cpfc.traffic.roads import Roads


@cache
def spec_source(name: str) -> Source:
    return Source(f"{name}.cpf", read_text(shipped("specs") / f"{name}.cpf", MAX_BYTES))


@cache
def spec_statements(name: str) -> list[Node]:
    return parse(spec_source(name), "cpf")


def _bindings(use: Use) -> dict[str, str]:
    forms = {**use.given, **{name: Affine.number(value) for name, value in use.factors}}
    texts = {name: show_form(form) for name, form in forms.items()}
    bare = {name for name, form in forms.items() if texts[name] in form.names or texts[name].replace(".", "").isdigit()}
    return {**{name: text if name in bare else f"({text})" for name, text in texts.items()}, use.output: use.variable}


def _rules(use: Use) -> Iterator[str]:
    """The spec's rules, with each of its names replaced."""
    source, names = spec_source(use.spec), _bindings(use)

    def filled(node: Node) -> str:
        parts = (part for part in descendants(node) if kind(part) == "name")
        return source.quote(node, {(part.meta.start_pos, part.meta.end_pos): names[tokens(part)[0]] for part in parts})

    for statement in spec_statements(use.spec):
        if kind(statement) == "let":
            names[str(tokens(statement)[0])] = f"({filled(nodes(statement)[0])})"
        elif kind(statement) in ("rule", "otherwise"):
            yield filled(statement)


def _listed(values: Sequence[object]) -> str:
    return f"[{', '.join(_listed(v) if isinstance(v, tuple) else show(Fraction(str(v))) for v in values)}]"


def _at(name: str, later: int) -> str:
    return f"{name}[t + {later}]" if later else f"{name}[t]"


def _signal_rules(roads: Roads, s: int) -> Iterator[str]:
    signal = roads.signals[s]
    last, rests = f"T - 1 + {signal.ahead}" if signal.ahead else "T - 1", remainders(signal)
    meanings = (f"{green(s, h)} is phase {head.name}" for h, head in enumerate(signal.heads))
    yield f"\n# The signal at {signal.node}: {', '.join(meanings)}."
    for h in range(len(signal.heads)):
        is_chosen = h < len(signal.phases) and all(rest.phase != h for rest in rests)
        yield f"{'input' if is_chosen else 'output'} {green(s, h)}[0..{last}]: binary"
    for rest in rests:
        value = Affine.of({_at(green(s, p), 0): c for c, p in rest.terms}, rest.constant)
        yield f"for t in 0..{last}: {green(s, rest.phase)}[t] = {show_form(value)}"
    for h, head in enumerate(signal.heads):
        on = [_at(green(s, h), later) for later in range(head.red + head.yellow + 1)]
        shown, stays = " and ".join(on[: head.red + 1]), " and ".join(on[head.red + 1 :])
        if len(head.phases) > 1:
            yield f"for t in 0..{last}: {on[0]} = ({' or '.join(_at(green(s, p), 0) for p in head.phases)})"
        if head.red:
            yield f"output {lit(roads, s, h)}[0..T - 1]: binary"
            yield f"for t in 0..T - 1: {lit(roads, s, h)}[t] = ({shown})"
        if head.yellow:
            yield f"output {yellow(s, h)}[0..T - 1]: binary"
            yield f"for t in 0..T - 1: {yellow(s, h)}[t] = ({lit(roads, s, h)}[t] and not ({stays}))"
    for limit in limits(signal, roads.steps + signal.ahead):
        total = show_form(Affine.of({_at(green(s, p), later): c for c, p, later in limit.terms}))
        yield f"for t in 0..{last} - {limit.reach}: require {total} <= {limit.bound}  # {limit.what}"


def _controls(roads: Roads) -> Iterator[str]:
    for s in range(len(roads.signals)):
        yield from _signal_rules(roads, s)
    for k, meter in enumerate(roads.meters):
        yield f"\n# The meter on {meter.link}, in vehicles an hour."
        yield f"input rate{k}[0..{len(meter.rates) - 1}]: real in [{show(meter.min_rate)}, {show(meter.max_rate)}]"


def _fixed_controls(roads: Roads, plan: Plan) -> Iterator[str]:
    yield from (f"param {name} = {_listed(values)}" for name, values in plan.lights(roads).items())
    yield from (f"param rate{k} = {_listed(rates)}" for k, rates in enumerate(plan.rates))


def _declarations(dynamics: Dynamics) -> Iterator[str]:
    for array, size in dynamics.sizes.items():
        bounds = [dynamics.bounds[f"{array}[{k}, t]"] for k in range(size)]
        for (low, high), group in groupby(range(size), bounds.__getitem__):
            rows, end = list(group), "T" if array in STOCKS else "T - 1"
            ends = "" if low is None else f" in [{show(low)}, {'inf' if high is None else show(high)}]"
            yield f"output {array}[{rows[0]}..{rows[-1]}, 0..{end}]: real{ends}"


def model_text(roads: Roads, dynamics: Dynamics, plan: Plan | None = None) -> str:
    """With a plan, the controls are parameters."""
    lines = [
        f"# {roads.name}: the {roads.kind} model, in vehicles and steps of {show(roads.step)} s.",
        f"param T = {roads.steps}",
    ]
    lines += [f"param {name} = {_listed(rows)}" for name, rows in dynamics.data.items() if rows]
    lines += [
        f"param period{k} = {_listed([t // m.period for t in range(roads.steps)])}" for k, m in enumerate(roads.meters)
    ]
    lines += _declarations(dynamics)
    lines += _controls(roads) if plan is None else _fixed_controls(roads, plan)
    lines += [
        "",
        *(f"{cell.stock.replace(', t]', ', 0]')} = {show(cell.initial)}  # {cell.link}" for cell in dynamics.stocks),
    ]
    lines += ["", "for t in 0..T - 1:"]
    for use in dynamics.uses:
        lines.append(f"    # {use.remark} ({use.spec}.cpf)")
        lines += [f"    {rule}" for rule in _rules(use)]
    lines.append("    # vehicles are conserved")
    for cell in dynamics.stocks:
        change = Affine.sum([Affine.name(cell.stock), *cell.inflow]) - Affine.sum(cell.outflow)
        lines.append(f"    {cell.stock.replace(', t]', ', t + 1]')} = {show_form(change, [cell.stock])}")
    objective = f"minimize {show(roads.step)} * sum({show_form(dynamics.delayed)} for t in 0..T - 1)"
    return "\n".join([*lines, "", "# Delay, in vehicle-seconds.", objective, ""])
