"""Reads the statements of a `.cpf` text into the expression graph."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from cpfc.algebra.affine import ONE, ZERO, Affine
from cpfc.algebra.model import Objective, Variable
from cpfc.errors import InputError, Place, did_you_mean
from cpfc.language.cpf import ALWAYS, NEVER, Condition, Cpf, Requirement, Rule, Site, Term, reach
from cpfc.language.expressions import IN_LOOP, Local, Quantity, as_form
from cpfc.language.forms import CONCLUSION_FIX
from cpfc.language.scope import Action, Scope
from cpfc.language.syntax import Node, Source, kind, nodes, operators, parse, tokens, ungrouped
from cpfc.memory import collector_paused


class _Equation(NamedTuple):
    """`left = right`, to be solved for one of `outputs`."""

    left: Affine
    right: Affine
    outputs: tuple[str, ...]
    node: Node
    site: Site


class _Line(NamedTuple):
    premise: Condition | None  # None for an `else`
    written: Site | str
    claims_converse: bool
    in_loop: bool
    equations: Sequence[_Equation]


def read_cpf(source: Source, overrides: Mapping[str, Any]) -> Cpf:
    statements = parse(source, "cpf")
    check_overrides(source, statements, overrides)
    return elaborate(source, statements, overrides)


def parameter_names(statements: Sequence[Node]) -> list[str]:
    return [str(tokens(statement)[0]) for statement in statements if kind(statement) == "param"]


def check_overrides(source: Source, statements: Sequence[Node], overrides: Iterable[str]) -> None:
    known = parameter_names(statements)
    for name in overrides:
        if name not in known:
            fix = did_you_mean(name, known, f"its parameters are: {', '.join(known) or 'none'}")
            raise InputError(f"there is no parameter '{name}' to set", Place(source.file), fix)


def elaborate(
    source: Source, statements: Sequence[Node], overrides: Mapping[str, Any], lifted: Iterable[Variable] = ()
) -> Cpf:
    return assemble(Scope(source, statements, overrides, lifted), overrides)


@collector_paused()
def assemble(scope: Scope, overrides: Mapping[str, Any]) -> Cpf:
    scope.resolve_all()
    reader = Reader(scope)
    scope.program(scope.blocks, reader.rule)({})
    scope.program(scope.blocks, reader.requirement)({})
    goals = [statement for statement, _ in scope.blocks if kind(statement) in ("minimize", "maximize")]
    if len(goals) > 1:
        raise scope.source.error(goals[1], "there is already an objective", "add the two up, with weights")
    objectives = (Objective(as_form(scope.number(nodes(goal)[0])({})), kind(goal) == "maximize") for goal in goals)
    return reader.finish(next(objectives, None), overrides)


class Reader:
    """Gathers rules and requirements: from statements, or from a caller that has them as forms and conditions."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.requirements: list[Requirement] = []
        self._lines: list[_Line | Rule] = []
        self._always: set[str] = set()  # outputs with a rule that always holds

    def define(self, output: str, value: Affine, site: Site) -> None:
        self._lines.append(Rule(output, ALWAYS, value, False, site))

    def requirement(self, statement: Node, scope: Scope | None = None) -> Action | None:
        """`scope` is that of the statement's file, if it comes from another."""
        if kind(statement) != "require":
            return None
        scope = scope or self.scope
        condition, site = scope.condition(nodes(statement)[0]), scope.site(statement)

        def run(local: Local) -> None:
            if (holds := condition(local)) is not ALWAYS:
                self.requirements.append(Requirement(holds, site(local)))

        return run

    def rule(self, statement: Node, scope: Scope | None = None) -> Action | None:
        if kind(statement) not in ("rule", "otherwise"):
            return None
        scope, body, arrow = scope or self.scope, nodes(statement)[0], operators(statement)
        otherwise, test, words = kind(statement) == "otherwise", None, None
        if not otherwise and kind(body) == "implication":
            test, words = scope.condition(nodes(body)[0]), scope.site(nodes(body)[0])
            arrow, body = operators(body), nodes(body)[1]
        conclusions = [self._conclusion(scope, node, statement) for node in _conjuncts(body)]

        def equations(local: Local) -> list[_Equation]:
            return [equation for conclusion in conclusions for equation in conclusion(local)]

        def run(local: Local) -> None:
            premise = None if otherwise else test(local) if test else ALWAYS
            if found := scope.unneeded(equations, local) if premise is NEVER else equations(local):
                written = words(local) if words else "otherwise" * otherwise
                self._lines.append(_Line(premise, written, arrow == ["<->"], IN_LOOP in local, found))
                if premise is ALWAYS:
                    self._always.update([e.outputs[0] for e in found if len(e.outputs) == 1])

        return run

    def _conclusion(self, scope: Scope, node: Node, statement: Node) -> Callable[[Local], list[_Equation]]:
        site, is_flag = scope.site(node, statement), kind(node) in ("name", "element", "inversion")
        is_equation, otherwise = (
            kind(node) == "comparison" and set(operators(node)) == {"="},
            kind(statement) == "otherwise",
        )
        *lefts, right = scope.sides(node) if is_equation else (scope.number(node), lambda local: 1)

        def equations(local: Local) -> list[_Equation]:
            sides = [as_form(left(local)) for left in lefts] if is_equation or is_flag else []
            if not is_equation and not (is_flag and scope.builder.is_zero_one(sides[0])):
                raise scope.source.error(node, "a conclusion must be equations, joined by 'and'", CONCLUSION_FIX)
            idle = otherwise and all(n in self._always for side in sides for n in side.names)
            value: Quantity | None = scope.unneeded(right, local) if idle else right(local)
            if value is None:
                return []
            return [self._equation(scope, side, as_form(value), node, site(local)) for side in sides]

        return equations

    def _outputs(self, form: Affine) -> tuple[str, ...]:
        variables = self.scope.variables
        return tuple([name for name, _ in form.terms if name in variables and variables[name].role == "output"])

    def _equation(self, scope: Scope, left: Affine, right: Affine, node: Node, site: Site) -> _Equation:
        candidates = self._outputs(left)
        if len(candidates) != 1 or candidates[0] in right.names:
            difference = left - right
            candidates = candidates if len(candidates) == 1 else self._outputs(difference)
            if not candidates or not difference[candidates[0]]:
                fix = "put an output alone on the left; a constraint on inputs needs 'require'"
                raise scope.source.error(node, "this equation determines no output", fix)
            left, right = difference, Affine()
        return _Equation(left, right, candidates, node, site)

    def _rules(self) -> dict[str, list[Rule]]:
        lines = [line for line in self._lines if isinstance(line, _Line)]
        settled = {e.outputs[0] for line in lines for e in line.equations if len(e.outputs) == 1}
        rules: dict[str, list[Rule]] = {}
        for line in self._lines:
            if isinstance(line, Rule):
                rules.setdefault(line.output, []).append(line)
                continue
            outputs = [self._subject(equation, settled) for equation in line.equations]
            premises = [line.premise or self._otherwise(rules.get(output, ()), line) for output in outputs]
            for output, premise, equation in zip(outputs, premises, line.equations, strict=True):
                if premise is not NEVER or not line.in_loop:
                    rule = Rule(output, premise, _solved(equation, output), line[2], equation.site, line.written)
                    rules.setdefault(output, []).append(rule)
        return rules

    def _otherwise(self, above: Iterable[Rule], line: _Line) -> Condition:
        build, place = self.scope.builder, line.equations[0].site.place
        return build.negate(build.connect("or", (rule.premise for rule in above), place), place)

    def _subject(self, equation: _Equation, settled: set[str]) -> str:
        outputs = equation.outputs
        candidates = outputs if len(outputs) == 1 else [name for name in outputs if name not in settled]
        if len(candidates) != 1:
            cause = f"it is unclear which of {', '.join(outputs[:8])} this equation determines"
            raise self.scope.source.error(equation.node, cause, "put that output alone on the left")
        return candidates[0]

    def finish(self, objective: Objective | None, overrides: Mapping[str, Any]) -> Cpf:
        scope = self.scope
        listed = [*scope.definitions, *scope.arrays]
        arrays = {name: scope.arrays[name] for name in listed if name in scope.arrays}
        names = (own for name in listed for own in (arrays[name].names if name in arrays else [name]))
        variables = {name: scope.variables[name] for name in names if name in scope.variables}
        if not variables:
            fix = "declare inputs and outputs, as in 'input x: real in [0, 10]'"
            raise InputError("the spec has no variables", Place(scope.source.file), fix)
        return Cpf(
            scope.source,
            variables | scope.variables,
            scope.builder.terms,
            _in_dependency_order(self._rules(), scope.builder.terms),
            tuple(self.requirements),
            objective,
            arrays,
            {name: scope.parameters[name] for name in scope.definitions if name in scope.parameters},
            dict(overrides),
            indexed=scope.indexed,
        )


def _conjuncts(node: Node) -> Iterable[Node]:
    pending = [node]
    while pending:
        if kind(node := ungrouped(pending.pop())) == "conjunction":
            pending += reversed(nodes(node))
        else:
            yield node


def _solved(equation: _Equation, output: str) -> Affine:
    left, right = equation.left, equation.right
    if left.terms == ((output, ONE),) and left.constant is ZERO:
        return right
    return (left - right).solve_for(output)


def _in_dependency_order(rules: Mapping[str, list[Rule]], terms: Mapping[str, Term]) -> dict[str, tuple[Rule, ...]]:
    needs = {
        output: [name for name in reach([n for rule in listed for n in rule.names], terms) if name in rules]
        for output, listed in rules.items()
    }
    try:
        return {output: tuple(rules[output]) for output in TopologicalSorter(needs).static_order()}
    except CycleError as error:
        circle = error.args[1][::-1]
        fix = "compute each output from inputs and other outputs; a relation among them needs 'require'"
        shown = circle if len(circle) <= 9 else [*circle[:8], "...", circle[0]]
        raise InputError(
            f"'{circle[0]}' depends on itself: {' needs '.join(shown)}", rules[circle[0]][0].place, fix
        ) from None
