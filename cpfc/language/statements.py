"""Reads the statements of a `.cpf` text into a `Cpf`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Variable
from cpfc.errors import InputError, Place, did_you_mean
from cpfc.language.cpf import ALWAYS, Condition, Cpf, Requirement, Rule, reach
from cpfc.language.expressions import Scope
from cpfc.language.forms import CONCLUSION_FIX
from cpfc.language.syntax import Node, Source, kind, nodes, operators, parse, tokens, ungrouped


@dataclass(frozen=True)
class _Equation:
    """`difference = 0`, to be solved for one of `outputs`."""

    difference: Affine
    outputs: tuple[str, ...]
    node: Node


def read_cpf(source: Source, overrides: Mapping[str, Fraction]) -> Cpf:
    statements = parse(source, "cpf")
    check_overrides(source, statements, overrides)
    return elaborate(source, statements, overrides)


def parameter_names(statements: Sequence[Node]) -> list[str]:
    return [str(tokens(statement)[0]) for statement in statements if kind(statement) == "param"]


def check_overrides(source: Source, statements: Sequence[Node], overrides: Mapping[str, object]) -> None:
    known = parameter_names(statements)
    for name in overrides:
        if name not in known:
            fix = did_you_mean(name, known, f"its parameters are: {', '.join(known) or 'none'}")
            raise InputError(f"there is no parameter '{name}' to set", Place(source.file), fix)


def elaborate(
    source: Source, statements: list[Node], overrides: Mapping[str, Fraction], lifted: Iterable[Variable] = ()
) -> Cpf:
    return assemble(Scope(source, statements, overrides, lifted), statements, overrides)


def assemble(scope: Scope, statements: list[Node], overrides: Mapping[str, Fraction]) -> Cpf:
    source = scope.source
    scope.resolve_all()
    rules = _rules(scope, [s for s in statements if kind(s) in ("rule", "otherwise")])
    requirements = tuple(
        Requirement(scope.condition(nodes(s)[0], {}), source.quote(s), source.place(s))
        for s in statements
        if kind(s) == "require"
    )
    variables = {
        name: scope.variables[name] for name in [*scope.definitions, *scope.variables] if name in scope.variables
    }
    if not variables:
        fix = "declare inputs and outputs, as in 'input x: real in [0, 10]'"
        raise InputError("the spec has no variables", Place(source.file), fix)
    return Cpf(
        source,
        dict(overrides),
        {name: scope.parameters[name] for name in scope.definitions if name in scope.parameters},
        variables,
        {n: source.place(scope.definitions[n][0]) if n in scope.definitions else Place(source.file) for n in variables},
        scope.builder.terms,
        _in_dependency_order(rules, scope),
        requirements,
    )


def _rules(scope: Scope, statements: list[Node]) -> dict[str, list[Rule]]:
    lines: list[tuple[Node, Condition | None, bool, list[_Equation]]] = []
    for statement in statements:
        body = nodes(statement)[0]
        premise: Condition | None = None if kind(statement) == "otherwise" else ALWAYS
        arrow = operators(statement)
        if premise and kind(body) == "implication":
            premise, arrow, body = scope.condition(nodes(body)[0], {}), operators(body), nodes(body)[1]
        lines.append((statement, premise, arrow == ["<->"], list(_equations(scope, body))))
    settled = {e.outputs[0] for *_, equations in lines for e in equations if len(e.outputs) == 1}
    rules: dict[str, list[Rule]] = {}
    for statement, premise, converse, equations in lines:
        place = scope.source.place(statement)
        body = nodes(statement)[0]
        written = scope.source.quote(nodes(body)[0]) if kind(body) == "implication" else "" if premise else "otherwise"
        above = {name: len(listed) for name, listed in rules.items()} if premise is None else {}
        for equation in equations:
            output = _subject(scope, equation, settled)
            listed = rules.setdefault(output, [])
            earlier = (rule.premise for rule in listed[: above.get(output, 0)])
            holds = premise or scope.builder.negate(scope.builder.connect("or", earlier, place), place)
            value = equation.difference.solve_for(output)
            listed.append(Rule(output, holds, value, converse, scope.source.quote(equation.node), place, written))
    return rules


def _equations(scope: Scope, node: Node) -> Iterator[_Equation]:
    def outputs(form: Affine) -> tuple[str, ...]:
        return tuple(n for n in form.names if n in scope.variables and scope.variables[n].role == "output")

    pending = [node]
    while pending:
        node = ungrouped(pending.pop())
        if kind(node) == "conjunction":
            pending += reversed(nodes(node))
            continue
        if kind(node) == "comparison" and set(operators(node)) == {"="}:
            *lefts, right = scope.sides(node, {})
        elif kind(node) in ("name", "inversion") and scope.builder.is_zero_one(flag := scope.number(node, {})):
            lefts, right = [flag], Affine.number(1)
        else:
            raise scope.source.error(node, "a conclusion must be equations, joined by 'and'", CONCLUSION_FIX)
        for left in lefts:
            difference = left - right
            candidates = outputs(left) if len(outputs(left)) == 1 else outputs(difference)
            if not candidates or not difference[candidates[0]]:
                fix = "put an output alone on the left; a constraint on inputs needs 'require'"
                raise scope.source.error(node, "this equation determines no output", fix)
            yield _Equation(difference, candidates, node)


def _subject(scope: Scope, equation: _Equation, settled: set[str]) -> str:
    outputs = equation.outputs
    candidates = outputs if len(outputs) == 1 else [name for name in outputs if name not in settled]
    if len(candidates) != 1:
        cause = f"it is unclear which of {', '.join(outputs)} this equation determines"
        raise scope.source.error(equation.node, cause, "put that output alone on the left")
    return candidates[0]


def _in_dependency_order(rules: dict[str, list[Rule]], scope: Scope) -> dict[str, tuple[Rule, ...]]:
    needs = {}
    for output, listed in rules.items():
        names = [name for rule in listed for name in (*rule.premise.names, *rule.value.names)]
        needs[output] = [name for name in reach(names, scope.builder.terms) if name in rules]
    try:
        return {output: tuple(rules[output]) for output in TopologicalSorter(needs).static_order()}
    except CycleError as error:
        circle = error.args[1][::-1]
        fix = "compute each output from inputs and other outputs; a relation among them needs 'require'"
        cause = f"'{circle[0]}' depends on itself: {' needs '.join(circle)}"
        raise InputError(cause, rules[circle[0]][0].place, fix) from None
