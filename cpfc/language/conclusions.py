"""Turns the lines `PREMISE -> CONCLUSION` into rules for outputs, and into requirements where they define none."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations, product
from typing import NamedTuple

from cpfc.algebra.affine import ONE, ZERO, Affine
from cpfc.errors import InputError, Note
from cpfc.language.cpf import (
    ALWAYS,
    NEVER,
    Comparison,
    Condition,
    Connective,
    Domain,
    Requirement,
    Rule,
    Site,
    conjuncts_of,
)
from cpfc.language.facts import facts_of
from cpfc.language.otherwise import Entry, Names, Premises, Topic
from cpfc.language.scope import Scope
from cpfc.language.syntax import Node

_ON_ONE_LINE = "write 'if PREMISE then CONCLUSION else CONCLUSION' on one line"


class Equation(NamedTuple):
    """`left = right`, to be solved for one of `outputs`."""

    left: Affine
    right: Affine
    outputs: tuple[str, ...]
    node: Node
    site: Site


class Limit(NamedTuple):
    """A part of a conclusion that defines no output."""

    condition: Condition
    topic: Topic


class Line(NamedTuple):
    premise: Condition | None  # None for an `else`
    written: Site | str
    claims_converse: bool
    in_loop: bool
    equations: Sequence[Equation]
    limits: Sequence[Limit]
    site: Site  # its context is the local names of its pass, which tell the passes apart
    unread: Sequence[Topic] = ()  # of the parts that a false guard has made idle
    closed: Sequence[Names] = ()  # the subjects that its `if` statement has on every path, so that no `else` is due

    @property
    def topics(self) -> list[Topic]:
        outputs = (output for equation in self.equations for output in equation.outputs)
        return [*map(Topic.of, outputs), *(limit.topic for limit in self.limits), *self.unread]


class Conclusions:
    """An output that is only bounded where none of its equations applies is no function: all its lines are required."""

    def __init__(self, scope: Scope, lines: Sequence[Line | Rule]) -> None:
        self._scope, self._build = scope, scope.builder
        self.rules: dict[str, list[Rule]] = {}
        self.requirements: list[Requirement] = []
        self.domains: list[Domain] = []
        self._limited: dict[str, list[Condition]] = {}  # the premises under which a variable has a limit
        self._premises, self._has_limits = Premises(), False
        equations = (equation for line in lines if isinstance(line, Line) for equation in line.equations)
        self._settled = {equation.outputs[0] for equation in equations if len(equation.outputs) == 1}
        for line in lines:
            if isinstance(line, Rule):
                self.rules.setdefault(line.output, []).append(line)
            else:
                self._line(line)
        for name, premises in self._limited.items():
            rules = self.rules.get(name, ())
            if rules and any(all(self._excludes(premise, rule.premise) for rule in rules) for premise in premises):
                self._free(name, self.rules.pop(name), premises)
        self.notes = self._left_out(line for line in lines if isinstance(line, Line) and line.unread)

    def _left_out(self, idle: Iterable[Line]) -> tuple[Note, ...]:
        """A `require` makes an element free that a false guard left without a rule, and so hides a forgotten `else`."""
        for line in idle:
            for name in (min(topic.outputs) for topic in line.unread if len(topic.outputs) == 1):
                if name in self._scope.variables and name not in self.rules and name not in self._limited:
                    message = f"the guard is false for {name}, so only 'require' limits it; is an 'else' missing?"
                    return (Note("no rule", message, line.site.place),)
        return ()

    def _line(self, line: Line) -> None:
        outputs, local = list(map(self._subject, line.equations)), line.site.context
        if line.written:  # a bare equation has no premise for an `else` to deny
            topics = [*map(Topic.of, outputs), *(limit.topic for limit in line.limits)]
            denials = (self._otherwise(own, line, at < len(outputs)) for at, own in enumerate(topics))
            premises = [line.premise] * len(topics) if line.premise else list(denials)
            for at, topic in enumerate((*topics, *line.unread)):
                if line.premise is None:
                    self._premises.answer(local, topic)
                elif topic.subject not in line.closed:
                    self._premises.note(Entry(local, topic, line.premise, len(outputs) <= at < len(topics)))
            self._has_limits |= bool(line.limits)
        else:
            premises = [ALWAYS] * len(outputs)
        self._limits(line, premises[len(outputs) :])
        for output, premise, equation in zip(outputs, premises, line.equations, strict=False):
            if premise is not NEVER or not line.in_loop:
                rule = Rule(
                    output, premise, _solved(equation, output), line.claims_converse, equation.site, line.written
                )
                self.rules.setdefault(output, []).append(rule)

    def _limits(self, line: Line, premises: Sequence[Condition]) -> None:
        groups: dict[Condition, list[Condition]] = {}
        for limit, premise in zip(line.limits, premises, strict=True):
            groups.setdefault(premise, []).append(limit.condition)
            for name in sorted(limit.topic.outputs) if premise is not NEVER else ():
                self._limited.setdefault(name, []).append(premise)
        for premise, conditions in groups.items():
            self._require(premise, conclusion := self._build.connect("and", conditions, line.site.place), line.site)
            if line.claims_converse and line.equations:
                raise InputError("'<->' cannot join equations with other conditions", line.site.place, "use '->'")
            if line.claims_converse:
                self._require(conclusion, premise, line.site)

    def _free(self, name: str, rules: Sequence[Rule], limited: Sequence[Condition]) -> None:
        """Its equations become requirements. Gaps and conflicts are still faults."""
        build, place = self._build, rules[0].place
        premises = [*(rule.premise for rule in rules), *limited]
        others = (build.connect("or", (other for other in premises if other is not own), place) for own in premises)
        if not any(own is build.negate(rest, place) for own, rest in zip(premises, others, strict=True)):  # an `else`
            covered = build.connect("or", premises, place)
            self.domains.append(Domain(covered, name, ("gap", f"no line says anything about '{name}'", place)))
        for first, second in combinations(rules, 2):
            if not self._excludes(first.premise, second.premise):
                apart = [build.negate(rule.premise, place) for rule in (first, second)]
                agree = build.connect(
                    "or", [*apart, build.compare(first.value - second.value, "=", second.site)], place
                )
                cause = f"lines {first.place.line} and {second.place.line} give '{name}' different values"
                self.domains.append(Domain(agree, name, ("conflict", cause, second.place)))
        for rule in rules:
            left, right = (Site(rule.place, str, side.strip()) for side in rule.text.partition("=")[::2])
            equal = build.compare(Affine.name(name) - rule.value, "=", left, right if right.context else None)
            self._require(rule.premise, equal, Site(rule.place, str, f"{rule.written} -> {rule.text}"))

    def _require(self, premise: Condition, conclusion: Condition, site: Site) -> None:
        either = self._build.connect("or", [self._build.negate(premise, site.place), conclusion], site.place)
        self.requirements += [Requirement(either, site)] * bool(conjuncts_of(either))

    def _otherwise(self, topic: Topic, line: Line, is_equation: bool) -> Condition:
        """In a spec of equations alone, an `else` with nothing above it always holds. Beside limits, that is a slip."""
        place, local, names = line.site.place, line.site.context, sorted(topic.subject)
        if is_equation:
            above = self._above_equation(names[0], line)
        else:
            found = self._premises.alike(local, topic) or self._premises.related(local, topic)
            above = [own.premise for own in found]
            self._check_passed_over(found, topic, line)
        if not above and (self._has_limits or not is_equation):
            cause = f"no line above this 'else' is about {' and '.join(names[:4]) or 'the same'}"
            raise InputError(cause, place, _ON_ONE_LINE)
        return self._build.negate(self._build.connect("or", above, place), place)

    def _above_equation(self, output: str, line: Line) -> list[Condition]:
        """The premises of all its rules, and of the nearest limits on it."""
        topic, local, rules = Topic.of(output), line.site.context, self.rules.get(output, ())
        if not (found := self._premises.alike(local, topic)):
            related, anywhere = self._premises.related(local, topic), self._premises.anywhere(output)
            found = [own for own in anywhere if own.topic == topic] if rules else related or anywhere
        elif not rules and all(own.is_limit for own in found):
            self._check_passed_over(found, topic, line)
        return [*(rule.premise for rule in rules), *(own.premise for own in found)]

    def _check_passed_over(self, found: Sequence[Entry], topic: Topic, line: Line) -> None:
        """Other lines on its variables must make no difference, since a zero in the data can change their subject."""
        denied = [set(conjuncts_of(own.premise)) for own in found]
        for name in sorted(topic.subject) if found else ():
            passed = {own.premise for own in self._premises.on(line.site.context, name)} - {ALWAYS, NEVER}
            if not all(any(parts.issubset(conjuncts_of(premise)) for parts in denied) for premise in passed):
                cause = f"it is unclear whether this 'else' also answers another line that limits {name}"
                raise InputError(cause, line.site.place, f"{_ON_ONE_LINE}, or make that line a 'require'")

    def _subject(self, equation: Equation) -> str:
        outputs = equation.outputs
        candidates = outputs if len(outputs) == 1 else [name for name in outputs if name not in self._settled]
        if len(candidates) != 1:
            cause = f"it is unclear which of {', '.join(outputs[:8])} this equation determines"
            raise self._scope.source.error(equation.node, cause, "put that output alone on the left")
        return candidates[0]

    @staticmethod
    def _excludes(first: Condition, second: Condition) -> bool:
        """Whether the text alone shows that they never hold together."""
        if NEVER in (first, second):
            return True
        for one, other in ((first, second), (second, first)):
            denied = [part.parts[0] for part in conjuncts_of(one) if _is(part, "not") and isinstance(part, Connective)]
            options = (o for d in denied for o in (d.parts if _is(d, "or") and isinstance(d, Connective) else [d]))
            if other in denied or any(set(conjuncts_of(option)) <= set(conjuncts_of(other)) for option in options):
                return True
        tests = ([own for own in conjuncts_of(side) if isinstance(own, Comparison)] for side in (first, second))
        if any({a.relation, b.relation} == {"=", "!="} and a.difference == b.difference for a, b in product(*tests)):
            return True
        sums = ((a + b, strict or also) for (a, strict), (b, also) in product(facts_of(first), facts_of(second)))
        return any(not form.terms and (form.constant > 0 or (strict and not form.constant)) for form, strict in sums)


def _is(condition: Condition, operator: str) -> bool:
    return isinstance(condition, Connective) and condition.operator == operator


def _solved(equation: Equation, output: str) -> Affine:
    left, right = equation.left, equation.right
    if left.terms == ((output, ONE),) and left.constant is ZERO:
        return right
    return (left - right).solve_for(output)
