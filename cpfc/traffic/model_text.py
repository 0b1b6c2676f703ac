"""A network exported as the text of a whole model. Reading it gives the graph that `graph.py` builds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import show_form
from cpfc.algebra.numbers import show
from cpfc.files import read_text, shipped
from cpfc.language.syntax import MAX_BYTES, Node, Source, descendants, kind, nodes, parse, tokens
from cpfc.traffic.dynamics import Dynamics, Use, green, yellow
from cpfc.traffic.plans import Plan
from cpfc.traffic.roads import Roads, Signal


@cache
def spec_source(name: str) -> Source:
    return Source(f"{name}.cpf", read_text(shipped("specs") / "paper" / f"{name}.cpf", MAX_BYTES))


@cache
def spec_statements(name: str) -> list[Node]:
    return parse(spec_source(name), "cpf")


def _bindings(use: Use) -> dict[str, str]:
    forms = {**use.given, **{name: Affine.number(value) for name, value in use.factors}}
    texts = {name: show_form(form) for name, form in forms.items()}
    bare = {name for name, form in forms.items() if texts[name] in form.names or texts[name].replace(".", "").isdigit()}
    return {**{name: text if name in bare else f"({text})" for name, text in texts.items()}, **use.outputs}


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


def _signal_rules(s: int, signal: Signal) -> Iterator[str]:
    last, amber = f"T - 1 + {signal.yellow}" if signal.yellow else "T - 1", signal.yellow
    *others, final = names = [green(s, p) for p in range(len(signal.phases))]
    meanings = (f"{name} is phase {phase.name}" for name, phase in zip(names, signal.phases, strict=True))
    yield f"\n# The signal at {signal.node}: {', '.join(meanings)}."
    yield f"input {', '.join(f'{name}[0..{last}]' for name in others)}: binary"
    yield f"output {final}[0..{last}]: binary"
    yield f"for t in 0..{last}: {final}[t] = 1 - {' - '.join(f'{name}[t]' for name in others)}"
    for p, (name, phase) in enumerate(zip(names, signal.phases, strict=True)):
        if amber:
            yield f"output {yellow(s, p)}[0..T - 1]: binary"
            stays = " and ".join(f"{name}[t + {k}]" for k in range(1, amber + 1))
            yield f"for t in 0..T - 1: {yellow(s, p)}[t] = ({name}[t] and not ({stays}))"
        if (least := phase.min_green + amber) > 1:
            yield f"for t in 1..{last}, k in 1..min({least - 1}, {last} - t):"
            yield f"    require {name}[t] - {name}[t - 1] <= {name}[t + k]"
        if phase.max_green is not None:
            most = phase.max_green + amber
            yield f"for t in 0..{last} - {most}: require sum({name}[t + k] for k in 0..{most}) <= {most}"


def _controls(roads: Roads) -> Iterator[str]:
    for s, signal in enumerate(roads.signals):
        yield from _signal_rules(s, signal)
    for k, meter in enumerate(roads.meters):
        yield f"\n# The meter on {meter.link}, in vehicles an hour."
        yield f"input rate{k}[0..{len(meter.rates) - 1}]: real in [{show(meter.min_rate)}, {show(meter.max_rate)}]"


def _fixed_controls(roads: Roads, plan: Plan) -> Iterator[str]:
    for s, signal in enumerate(roads.signals):
        for p in range(len(signal.phases)):
            colours = plan.colours(roads, s, p)
            yield f"param {green(s, p)} = {_listed([min(1, colour) for colour in colours])}"
            yield f"param {yellow(s, p)} = {_listed([colour // 2 for colour in colours])}"
    yield from (f"param rate{k} = {_listed(rates)}" for k, rates in enumerate(plan.rates))


def model_text(roads: Roads, dynamics: Dynamics, plan: Plan | None = None) -> str:
    """With a plan, the controls are parameters."""
    sizes: Mapping[str, int] = dynamics.sizes
    lines = [
        f"# {roads.name}: the {roads.kind} model, in vehicles and steps of {show(roads.step)} s.",
        f"param T = {roads.steps}",
    ]
    lines += [f"param {name} = {_listed(rows)}" for name, rows in dynamics.data.items() if rows]
    lines += [
        f"param period{k} = {_listed([t // m.period for t in range(roads.steps)])}" for k, m in enumerate(roads.meters)
    ]
    for array, size in sizes.items():
        is_stock = array in ("n", "waiting")
        lines.append(f"output {array}[0..{size - 1}, 0..{'T' if is_stock else 'T - 1'}]: real")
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
