"""Reads the statements of a `.cpf` text into the expression graph."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Objective, Variable
from cpfc.errors import CpfcError, InputError, Place, did_you_mean
from cpfc.language.conclusions import Conclusions, Equation, Limit, Line
from cpfc.language.cpf import ALWAYS, NEVER, Condition, Cpf, Requirement, Rule, Site, Term, reach
from cpfc.language.domains import domains_of
from cpfc.language.expressions import IN_LOOP, Local, Quantity, as_form
from cpfc.language.forms import CONCLUSION_FIX
from cpfc.language.loops import Action
from cpfc.language.otherwise import Topic, topic_of
from cpfc.language.scope import Scope
from cpfc.language.syntax import Node, Source, kind, nodes, operators, parse, tokens, ungrouped
from cpfc.memory import collector_paused

# Records a conclusion, given the local names, its premise (None for an `else`) and the words of that.
# It gives the topics that the conclusion has on every path.
_Outcome = Callable[[Local, Condition | None, Site | str], Sequence[Topic]]
_Part = Equation | Limit | Topic  # the last, of one that is left unread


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
        self._lines: list[Line | Rule] = []
        self._always: set[str] = set()  # outputs with a rule that always holds

    def define(self, output: str, value: Affine, site: Site) -> None:
        self._lines.append(Rule(output, ALWAYS, value, False, site))

    def concluded(self) -> set[str]:
        """The outputs that an equation is about, or a limit alone, unless its premise is plainly false."""
        live = [line for line in self._lines if isinstance(line, Line) and line.premise is not NEVER]
        topics = (topic for line in live for topic in line._replace(unread=()).topics)
        return {min(topic.outputs) for topic in topics if len(topic.outputs) == 1}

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
        if kind(statement) not in ("rule", "otherwise", "branching"):
            return None
        scope, body = scope or self.scope, statement if kind(statement) == "branching" else nodes(statement)[0]
        if kind(statement) == "rule" and kind(body) == "implication":
            test, words = scope.condition(nodes(body)[0]), scope.site(nodes(body)[0])
            conclude = self._outcome(scope, nodes(body)[1], statement, operators(body))
            return lambda local: conclude(local, test(local), words(local))
        conclude, is_else = self._outcome(scope, body, statement, operators(statement)), kind(statement) == "otherwise"

        def run(local: Local) -> None:
            first = len(self._lines)
            if closed := [own.subject for own in conclude(local, None if is_else else ALWAYS, "otherwise" * is_else)]:
                self._lines[first:] = [own._replace(closed=closed) for own in self._lines[first:] if type(own) is Line]

        return run

    def _outcome(self, scope: Scope, body: Node, statement: Node, arrow: Sequence[str]) -> _Outcome:
        if kind(body) == "branching":
            return self._branching(scope, body, statement)
        is_bare, both_ways, site = kind(statement) == "rule" and not arrow, "<->" in arrow, scope.site(statement)
        conclusions = [self._conclusion(scope, node, statement, is_bare) for node in _conjuncts(body)]
        topics = [(topic_of(scope, node, self.scope.variables), _is_definition(node)) for node in _conjuncts(body)]

        def parts(local: Local) -> list[_Part]:
            return [part for conclusion in conclusions for part in conclusion(local)]

        def idle_parts(local: Local) -> list[_Part]:
            return [topic(local) if defines or both_ways else Limit(ALWAYS, topic(local)) for topic, defines in topics]

        def states_limits(local: Local) -> bool:
            """`on` and `n = 3` look like definitions, but are none if the names are inputs."""
            with suppress(CpfcError):
                return all(isinstance(part, Limit) for part in parts(local))
            return not any(map(_is_definition, _conjuncts(body)))

        def conclude(local: Local, premise: Condition | None, written: Site | str) -> Sequence[Topic]:
            is_idle = premise is NEVER and not (both_ways and states_limits(local))
            found = (scope.unneeded(parts, local) if is_idle else parts(local)) or idle_parts(local)
            equations = [part for part in found if type(part) is Equation]
            limits = [part for part in found if type(part) is Limit]
            unread = [part for part in found if type(part) is Topic]
            line = Line(premise, written, both_ways, IN_LOOP in local, equations, limits, site(local), unread)
            self._lines.append(line)
            if premise is ALWAYS:
                self._always.update([e.outputs[0] for e in equations if len(e.outputs) == 1])
            return line.topics if kind(statement) == "branching" else ()

        return conclude

    def _branching(self, scope: Scope, node: Node, statement: Node) -> _Outcome:
        """Each branch of an `if` statement is a line, whose premise is that its test is the first to hold."""
        parts, place = nodes(node), scope.source.place(node)
        tests = [(scope.condition(test), scope.site(test)) for test in parts[: len(parts) // 2 * 2 : 2]]
        outcomes = [self._outcome(scope, body, statement, ["->"]) for body in [*parts[1::2], *parts[2 * len(tests) :]]]

        def conclude(local: Local, reached: Condition | None, written: Site | str) -> Sequence[Topic]:
            build, before, topics = scope.builder, [written] * bool(written), []
            assert reached
            for (test, words), outcome in zip(tests, outcomes, strict=False):
                holds = NEVER if reached is NEVER else test(local)
                premise = build.connect("and", [reached, holds], place)
                topics.append(outcome(local, premise, Site(place, _joined, [*before, words(local)])))
                reached = build.connect("and", [reached, build.negate(holds, place)], place)
                before.append(words(local).reworded("not ({})"))
            last = outcomes[-1](local, reached, Site(place, _joined, before)) if len(outcomes) > len(tests) else ()
            return [topic for topic in last if all(topic.subject in [t.subject for t in own] for own in topics)]

        return conclude

    def _conclusion(
        self, scope: Scope, node: Node, statement: Node, is_bare: bool
    ) -> Callable[[Local], Sequence[_Part]]:
        """One of the parts that `and` joins. Without a premise, it must define an output."""
        if not _is_definition(node) and (is_bare or _lacks_brackets(node)):
            raise scope.source.error(node, "a conclusion must be equations, joined by 'and'", CONCLUSION_FIX)
        site, limit, is_equation = scope.site(node, statement), self._limit(scope, node), kind(node) == "comparison"
        if not _is_definition(node):
            return lambda local: [limit(local)]
        *lefts, right = scope.sides(node) if is_equation else (scope.number(node), lambda local: 1)

        def equations(local: Local) -> Sequence[_Part]:
            if not is_equation and not is_bare and not self._names_output((test := limit(local)).condition.names):
                return [test]
            sides = [as_form(left(local)) for left in lefts]
            if not is_equation and not scope.builder.is_zero_one(sides[0]):
                raise scope.source.error(node, "a conclusion must be equations, joined by 'and'", CONCLUSION_FIX)
            idle = kind(statement) == "otherwise" and all(s.terms and self._always.issuperset(s.names) for s in sides)
            value: Quantity | None = scope.unneeded(right, local) if idle else right(local)
            if value is None:
                return [Topic.of(name) for side in sides for name in side.names]
            if not is_bare and not any(self._names_output(form.names) for form in (*sides, as_form(value))):
                return [limit(local)]
            return [self._equation(scope, side, as_form(value), node, site(local)) for side in sides]

        return equations

    def _limit(self, scope: Scope, node: Node) -> Callable[[Local], Limit]:
        condition, topic = scope.condition(node), topic_of(scope, node, self.scope.variables)
        return lambda local: Limit(condition(local), topic(local))

    def _names_output(self, names: Sequence[str]) -> bool:
        variables = self.scope.variables
        return any(name in variables and variables[name].role == "output" for name in names)

    def _outputs(self, form: Affine) -> tuple[str, ...]:
        variables = self.scope.variables
        return tuple([name for name, _ in form.terms if name in variables and variables[name].role == "output"])

    def _equation(self, scope: Scope, left: Affine, right: Affine, node: Node, site: Site) -> Equation:
        candidates = self._outputs(left)
        if len(candidates) != 1 or candidates[0] in right.names:
            difference = left - right
            candidates = candidates if len(candidates) == 1 else self._outputs(difference)
            if not candidates or not difference[candidates[0]]:
                fix = "put an output alone on the left; a constraint on inputs needs 'require'"
                raise scope.source.error(node, "this equation determines no output", fix)
            left, right = difference, Affine()
        return Equation(left, right, candidates, node, site)

    def finish(self, objective: Objective | None, overrides: Mapping[str, Any]) -> Cpf:
        scope = self.scope
        listed = [*scope.definitions, *scope.arrays]
        arrays = {name: scope.arrays[name] for name in listed if name in scope.arrays}
        names = (own for name in listed for own in (arrays[name].names if name in arrays else [name]))
        variables = {name: scope.variables[name] for name in names if name in scope.variables}
        if not variables:
            fix = "declare inputs and outputs, as in 'input x: real in [0, 10]'"
            raise InputError("the spec has no variables", Place(scope.source.file), fix)
        lines = Conclusions(scope, self._lines)
        requirements = (*self.requirements, *lines.requirements)
        return Cpf(
            scope.source,
            variables | scope.variables,
            scope.builder.terms,
            _in_dependency_order(lines.rules, scope.builder.terms),
            requirements,
            objective,
            arrays,
            {name: scope.parameters[name] for name in scope.definitions if name in scope.parameters},
            dict(overrides),
            indexed=scope.indexed,
            domains=(*domains_of(scope.builder, lines.rules, requirements, objective), *lines.domains),
            notes=lines.notes,
        )


def _conjuncts(node: Node) -> Iterable[Node]:
    pending = [node]
    while pending:
        if kind(node := ungrouped(pending.pop())) == "conjunction":
            pending += reversed(nodes(node))
        else:
            yield node


def _is_definition(node: Node) -> bool:
    """Whether it has the shape of one: an equation, `on` or `not on`."""
    inner = ungrouped(nodes(node)[0]) if kind(node) == "inversion" else node
    return kind(inner) in ("name", "element") or (kind(node) == "comparison" and set(operators(node)) == {"="})


def _lacks_brackets(node: Node) -> bool:
    """`y = x > 3` and `y = a or b` would be legal as conditions, but mean `y = (...)`."""
    first, *others = nodes(node) if kind(node) == "disjunction" else [node]
    if kind(first) != "comparison" or operators(first)[0] != "=":
        return False
    return len(operators(first)) > 1 or any(kind(other) in ("name", "element", "inversion") for other in others)


def _joined(sites: Sequence[Site | str]) -> str:
    texts = list(map(str, sites))
    return " and ".join(f"({text})" if " or " in text and len(texts) > 1 else text for text in texts)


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
