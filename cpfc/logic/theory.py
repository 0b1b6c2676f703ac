"""The spec as statements over rows: one for each output, each cut term and each requirement."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import FALSE, TRUE, Formula, all_of, map_rows, some_of
from cpfc.algebra.model import Objective, Variable
from cpfc.algebra.rows import Row
from cpfc.errors import InputError, Place
from cpfc.language.cpf import Comparison, Condition, Connective, Cpf, Domain, Requirement, Rule, Term, reach
from cpfc.language.operators.base import Span
from cpfc.language.ranges import declared_spans
from cpfc.logic.cases import Case, Cases, Truth
from cpfc.logic.envelopes import Envelopes

MAX_RULES = 500  # on one output
_MAX_ALTERNATIVES = 500
_MAX_FACES = 64  # that count as branches


@dataclass(frozen=True)
class Argument:
    """One rule, as the paper calls it: its premise, the cases of its value, and its conclusion."""

    premise: Truth
    values: tuple[Case, ...]
    conclusion: Formula
    rule: Rule | None = None


@dataclass(frozen=True, eq=False)
class Statement:
    """`holds` is its meaning. The other two formulas are the same thing, case by case.

    `cases` says that some argument applies; where there is no gap and no conflict it equals `holds`.
    `follows` is true at every point of the spec, and is what a proof may assume.
    """

    defines: str | None
    holds: Formula
    cases: Formula
    follows: Formula
    place: Place
    text: str
    arguments: tuple[Argument, ...] = ()
    first_match: Formula | None = None  # of a requirement
    faces: Sequence[Affine] = ()  # of a convex one or an envelope, whose largest is at most zero

    @cached_property
    def names(self) -> frozenset[str]:
        own = frozenset([self.defines] if self.defines else [])
        return own | self.holds.names | self.cases.names | self.follows.names

    @cached_property
    def branching(self) -> Formula:
        """`cases`, in the form whose regions are the branches."""
        if 1 < len(self.faces) <= _MAX_FACES:
            largest = (all_of(Row.of(other - face) for other in self.faces) for face in self.faces)
            return all_of([self.cases, some_of(largest)])
        return self.cases if self.first_match is None else self.first_match

    @cached_property
    def closure(self) -> Formula:
        """Some argument applies and none is broken, where a point on a threshold may be on either side."""
        rules = self.holds if len(self.arguments) > 1 else TRUE
        return map_rows(all_of([self.cases, rules]), Row.closed)


@dataclass(frozen=True, eq=False)
class Theory:
    cpf: Cpf
    variables: Mapping[str, Variable]  # the spec's, then the cut terms
    statements: tuple[Statement, ...]  # each after those that define what it mentions
    compared: Mapping[Comparison, tuple[Case, ...]]
    truths: Mapping[Comparison, Formula]
    alternatives: tuple[tuple[Formula, str, Place], ...]  # branches that ought to be possible
    objective: Objective | None = None  # linear, with its terms cut
    cut: frozenset[str] = frozenset()  # on request
    gaps: tuple[tuple[Formula, Domain], ...] = ()  # where a table or an index has no value
    envelopes: Mapping[str, str] = field(default_factory=dict)  # the term of each
    looked_up: Mapping[str, Sequence[Case]] = field(default_factory=dict)  # the argument of each table

    def needed(self, roots: Iterable[str] = ()) -> Theory:
        """What a MIM has rows for: without the cut terms that only a proof or a check mentions."""
        names, kept = {*roots, *self.cpf.variables, *(self.objective.form.names if self.objective else ())}, []
        for statement in reversed(self.statements):
            if statement.defines not in self.cpf.terms or statement.defines in names:
                names |= {statement.defines or "", *statement.cases.names, *statement.holds.names}
                kept.append(statement)
        if len(kept) == len(self.statements):
            return self
        statements = tuple(s if s.names <= names else replace(s, follows=s.holds) for s in reversed(kept))
        return replace(self, variables={n: v for n, v in self.variables.items() if n in names}, statements=statements)

    def linking(self, groups: Iterable[frozenset[str]]) -> Theory:
        """With a statement that says nothing about each group of names that none has together.

        A comparison in a dead branch is in no statement, and yet its band ties its names to each other.
        """
        apart = (own for own in groups if own and not any(own <= s.names for s in self._mentions[min(own)]))
        rows = dict.fromkeys(Row.whole([(name, 1) for name in sorted(names)], 0) for names in apart)
        place = Place(self.cpf.source.file)
        links = [Statement(None, some_of([row, row.negated()]), TRUE, TRUE, place, "") for row in rows]
        return replace(self, statements=(*self.statements, *links)) if links else self

    @cached_property
    def integers(self) -> frozenset[str]:
        return frozenset(name for name, variable in self.variables.items() if variable.is_integer)

    @cached_property
    def _mentions(self) -> dict[str, list[Statement]]:
        index: dict[str, list[Statement]] = {name: [] for name in self.variables}
        for statement in self.statements:
            for name in statement.names:
                index[name].append(statement)
        return index

    @cached_property
    def _times(self) -> dict[str, tuple[int, int]]:
        from cpfc.language.stages import inputs_in_order

        times = {name: (number, 0) for number, name in enumerate(inputs_in_order(self.cpf), 1)}
        for number, statement in enumerate(self.statements, 1):
            if statement.defines:
                times[statement.defines] = max((times[n][0] for n in statement.names if n in times), default=0), number
        return times

    def in_order_of_time(self, names: Iterable[str]) -> list[str]:
        """Each input, and after it all that can then be computed."""
        return sorted(names, key=lambda name: (self._times.get(name, (0, 0)), name))

    def bounds(self, names: Iterable[str]) -> list[Row]:
        return [row for name in sorted(names) if name in self.variables for row in self.variables[name].rows]

    def around(self, names: Iterable[str], limit: int | None = None) -> list[Statement]:
        """The statements that are linked to the names, the nearest first."""
        found: dict[Statement, None] = {}
        queue = sorted(name for name in names if name in self.variables)
        seen = set(queue)
        for name in queue:
            for statement in self._mentions[name]:
                if statement not in found:
                    if len(found) == limit:
                        return list(found)
                    found[statement] = None
                    queue += sorted(statement.names - seen)
                    seen |= statement.names
        return list(found)


def cut_variable(name: str, meaning: str, is_whole: bool, span: Span) -> Variable:
    if is_whole and span == (0, 1):
        return Variable.binary(name, meaning)
    return Variable(name, type="integer" if is_whole else "real", meaning=meaning)


def theory_of(cpf: Cpf, cut: Iterable[str] = (), roots: Iterable[str] = ()) -> Theory:
    """The terms among `cut` are cut whatever their size, to match a MIM that has them as variables.

    `roots` are cut even if nothing mentions them.
    """
    return _Writer(cpf, frozenset(cut).intersection(cpf.terms)).theory(roots)


class _Writer:
    def __init__(self, cpf: Cpf, cut: frozenset[str]) -> None:
        self.cpf = cpf
        self.cases = Cases(cpf, self._define, cut)
        self.variables = dict(cpf.variables)
        self.statements: list[Statement] = []
        self.alternatives: list[tuple[Formula, str, Place]] = []
        self.spans = declared_spans(cpf)
        self.envelopes = Envelopes(cpf, self._envelope)
        self._visited: set[str] = set()

    def theory(self, roots: Iterable[str]) -> Theory:
        for output, rules in self.cpf.rules.items():
            self._output(output, rules)
        for requirement in self.cpf.requirements:
            for part in requirement.parts:
                self._require(part, requirement)
        objective = self.cpf.objective and self.envelopes.objective(self.cpf.objective)
        for name in (*roots, *(objective.form.names if objective else ())):
            if name in self.cpf.terms:
                self.cases.cut(name, always=True)
        compared = {comparison: tuple(cases) for comparison, cases in self.cases.compared.items()}
        gaps = tuple((self.cases.truth(domain.condition).no, domain) for domain in self.cpf.domains)
        statements, alternatives, cases = tuple(self.statements), tuple(self.alternatives), self.cases
        return Theory(
            self.cpf,
            self.variables,
            statements,
            compared,
            cases.truths,
            alternatives,
            objective,
            cases.wanted,
            gaps,
            self.envelopes.terms,
            cases.looked_up,
        )

    def _equals(self, name: str, cases: Iterable[Case]) -> Formula:
        return some_of(all_of([when, self.cases.is_zero(Affine.name(name) - value)]) for when, value in cases)

    def _define(self, name: str, cases: list[Case]) -> None:
        term = self.cpf.terms[name]
        self.variables[name] = cut_variable(name, term.text, name in self.cases.integers, self.spans[name])
        equals = self._equals(name, cases)
        argument = Argument(Truth(TRUE, FALSE), tuple(cases), equals)
        self.statements.append(Statement(name, equals, equals, equals, term.place, term.text, (argument,)))

    def _output(self, output: str, rules: Sequence[Rule]) -> None:
        if len(rules) > MAX_RULES:
            cause = f"'{output}' has more than the limit of {MAX_RULES} rules"
            raise InputError(cause, rules[MAX_RULES].place, "split it into several outputs")
        arguments = []
        for rule in rules:
            premise, values = self.cases.truth(rule.premise), tuple(self.cases.of(rule.value))
            arguments.append(Argument(premise, values, self._equals(output, values), rule))
            self._note_branches(rule.premise, (*rule.premise.names, *rule.value.names))
        holds = all_of(some_of([a.premise.no, a.conclusion]) for a in arguments)
        cases = some_of(all_of([a.premise.yes, a.conclusion]) for a in arguments)
        follows = some_of([cases, all_of(a.premise.no for a in arguments)])
        text = f"the rules for {output}"
        self.statements.append(Statement(output, holds, cases, follows, rules[0].place, text, tuple(arguments)))

    def _require(self, condition: Condition, requirement: Requirement) -> None:
        forms, first = self.envelopes.requirement(condition), None
        if forms is None:
            holds = (truth := self.cases.truth(condition)).yes
            if not all(self.variables[name].is_binary for name in holds.names):
                first = self.cases.first_match(condition, truth, True)
                first = first if first.names <= holds.names else None  # where `holds` has been simplified
            self._note_branches(condition, condition.names)
        else:
            holds = all_of(map(self.cases.at_most_zero, forms))
        place, text = requirement.place, requirement.text
        self.statements.append(Statement(None, holds, holds, holds, place, text, (), first, forms or ()))

    def _envelope(self, variable: Variable, term: Term, faces: Sequence[Affine], forms: Sequence[Affine]) -> None:
        self.variables[variable.name], holds = variable, all_of(map(Row.of, forms))
        if term.operator.picks:
            exact = self._equals(variable.name, self.cases.ranked(term.operator, faces))
        elif term.operator.is_free:
            exact = self._equals(variable.name, self.cases.of(term.values[0]))
        else:
            exact = some_of(Row.of(-form) for form in forms)
        follows = all_of([holds, exact])  # the rows spare a proof the cases
        self.statements.append(
            Statement(variable.name, holds, holds, follows, term.place, variable.meaning, faces=forms)
        )

    def _note_branches(self, condition: Condition, names: Sequence[str]) -> None:
        """Remember the alternatives of `or` and the branches of `if`, for the warnings on dead ones."""
        pending: list[tuple[Condition, Formula]] = [(condition, TRUE)]
        while pending and len(self.alternatives) < _MAX_ALTERNATIVES:
            part, context = pending.pop()
            if isinstance(part, Connective) and part.operator != "not":
                inside = all_of([context, self.cases.truth(part).yes]) if part.operator == "and" else context
                for inner in reversed(part.parts):
                    pending.append((inner, inside))
                    if part.operator == "or" and isinstance(inner, Comparison):
                        where = all_of([context, self.cases.truth(inner).yes])
                        self.alternatives.append((where, f"'{inner.text}' can never hold here", inner.place))
        for name in reach(names, self.cpf.terms, self._visited):
            self._visited.add(name)
            term = self.cpf.terms.get(name)
            if term and term.conditions and re.match(r"if\b", term.text):
                for number, where in enumerate(self.cases.branches(term), 1):
                    which = "the 'else'" if number == len(term.values) else f"branch {number}"
                    self.alternatives.append((where, f"{which} of this 'if' is never taken", term.place))
