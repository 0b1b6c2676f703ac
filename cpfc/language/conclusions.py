"""Turns the lines `PREMISE -> CONCLUSION` into rules for outputs, and into requirements where they define none."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

from cpfc.algebra.affine import ONE, ZERO, Affine
from cpfc.errors import InputError
from cpfc.language.cpf import NEVER, Comparison, Condition, Connective, Domain, Requirement, Rule, Site, conjuncts_of
from cpfc.language.propagation import facts_of
from cpfc.language.scope import Scope
from cpfc.language.syntax import Node


class Equation(NamedTuple):
    """`left = right`, to be solved for one of `outputs`."""

    left: Affine
    right: Affine
    outputs: tuple[str, ...]
    node: Node
    site: Site


class Limit(NamedTuple):
    """A part of a conclusion that defines no output. It is about `subject`: the variables of its main side."""

    condition: Condition
    subject: frozenset[str]


class Line(NamedTuple):
    premise: Condition | None  # None for an `else`
    written: Site | str
    claims_converse: bool
    in_loop: bool
    equations: Sequence[Equation]
    limits: Sequence[Limit]
    site: Site  # its context is the local names of its pass, which tell the passes apart
    awaits_else: bool  # it has a premise, and is no branch of an `if` that has an `else` of its own


Key = tuple[int, frozenset[str]]  # a pass through a loop, and a subject


class Conclusions:
    """An output that is only bounded where none of its equations applies is no function: all its lines are required."""

    def __init__(self, scope: Scope, lines: Sequence[Line | Rule]) -> None:
        self._scope, self._build = scope, scope.builder
        self.rules: dict[str, list[Rule]] = {}
        self.requirements: list[Requirement] = []
        self.domains: list[Domain] = []
        self._limited: dict[str, list[Condition]] = {}  # the premises under which a variable has a limit
        self._open: dict[Key, list[Condition]] = {}  # the premises that no `else` has answered yet
        self._keys: dict[str, dict[Key, None]] = {}  # of the limits on each variable
        self._idle: set[int] = set()  # passes in which a false guard left a line unread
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

    def _line(self, line: Line) -> None:
        outputs, turn = list(map(self._subject, line.equations)), id(line.site.context)
        subjects = [*(frozenset([output]) for output in outputs), *(limit.subject for limit in line.limits)]
        if line.premise is None:
            above = [self._above_equation(output, turn) for output in outputs]
            above += [self._above_limit(limit.subject, line) for limit in line.limits]
            premises = [
                self._build.negate(self._build.connect("or", own, line.site.place), line.site.place) for own in above
            ]
            for subject in subjects:
                self._open.pop((turn, subject), None)
        else:
            premises = [line.premise] * len(subjects)
            self._idle.update(() if subjects else [turn])
            for subject in subjects if line.awaits_else else ():
                self._open.setdefault((turn, subject), []).append(line.premise)
        self._limits(line, premises[len(outputs) :])
        for output, premise, equation in zip(outputs, premises, line.equations, strict=False):
            if premise is not NEVER or not line.in_loop:
                rule = Rule(
                    output, premise, _solved(equation, output), line.claims_converse, equation.site, line.written
                )
                self.rules.setdefault(output, []).append(rule)
            else:
                self._idle.add(turn)

    def _limits(self, line: Line, premises: Sequence[Condition]) -> None:
        groups: dict[Condition, list[Condition]] = {}
        for limit, premise in zip(line.limits, premises, strict=True):
            groups.setdefault(premise, []).append(limit.condition)
            for name in sorted(limit.subject):
                self._keys.setdefault(name, {})[id(line.site.context), limit.subject] = None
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

    def _above_limit(self, subject: frozenset[str], line: Line) -> list[Condition]:
        """The premises that an `else` with a limit denies."""
        turn = id(line.site.context)
        if (turn, subject) not in self._open and turn not in self._idle:
            cause = f"no line above this 'else' is about {' and '.join(sorted(subject)[:4])}"
            raise InputError(cause, line.site.place, "write 'if PREMISE then CONCLUSION else CONCLUSION' on one line")
        return self._open.get((turn, subject), [])

    def _above_equation(self, output: str, turn: int) -> list[Condition]:
        """Likewise: those of the output's rules and limits. One on several outputs counts if nothing else does."""
        variables, keys = self._scope.variables, [key for key in self._keys.get(output, ()) if key in self._open]
        own = (key for key in keys if all(name == output or variables[name].role == "input" for name in key[1]))
        above = [rule.premise for rule in self.rules.get(output, ())] + [p for key in own for p in self._open[key]]
        if not above:  # data may also have left a limit with no variable at all
            above = [premise for key in keys or [(turn, frozenset())] for premise in self._open.get(key, ())]
            self._limited.setdefault(output, []).extend(() if keys else above)
        return above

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
