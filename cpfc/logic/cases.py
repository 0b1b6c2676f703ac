"""Step 1: numbers become cases and conditions become formulas over elementary sentences (rows).

Where writing a term out would multiply the number of cases, the term is *cut*: it becomes a variable
with a definition of its own, so ten `min`s in a sum stay ten small problems.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import FALSE, TRUE, Formula, all_of, negate, rows_in, some_of
from cpfc.algebra.rows import Row
from cpfc.errors import InputError
from cpfc.language.cpf import Comparison, Condition, Cpf, Term, reach
from cpfc.language.operators.base import Operator
from cpfc.language.ranges import span_of
from cpfc.progress import checkpoint

# Cases that may always be written out. Jumps get more, since two of them can cancel.
_INLINE, _INLINE_WITH_JUMPS = 16, 48
_INLINE_SIZE = 20_000
_DENIED_SIZE = 200  # of a condition, up to which its options deny those before them
MAX_SENTENCES = 200_000


class Case(NamedTuple):
    when: Formula
    value: Affine


class Truth(NamedTuple):
    yes: Formula
    no: Formula


def size(formula: Formula) -> int:
    return 1 if isinstance(formula, Row) else formula.size


class Cases:
    """The cases of a number cover everything, and agree wherever they overlap."""

    def __init__(self, cpf: Cpf, on_cut: Callable[[str, list[Case]], None], wanted: frozenset[str]) -> None:
        self.cpf, self.wanted = cpf, wanted
        self.integers = {name for name, variable in cpf.variables.items() if variable.is_integer}
        self.compared: dict[Comparison, dict[Case, None]] = {}
        self.truths: dict[Comparison, Formula] = {}
        self.looked_up: dict[str, list[Case]] = {}  # the argument of each table
        self.parts: dict[Condition, list[Truth]] = {}  # of each connective
        self._on_cut, self.first_match = on_cut, cache(self._first_match)  # conditions share their parts
        self._whole = set(self.integers)
        self._cases = {name: [Case(TRUE, Affine.name(name))] for name in cpf.variables}
        self._truths: dict[Condition, Truth] = {}
        self._mentions: dict[str, list[Condition]] = {}
        self._jumpy: set[str] = set()

    def of(self, form: Affine) -> list[Case]:
        self._prepare(form.names)
        several = sum(len(self._cases[name]) > 1 for name in form.names) > 1
        return self._bounded(lambda: self._sum(form), form.names, 0) if several else list(self._sum(form))

    def truth(self, condition: Condition) -> Truth:
        if condition not in self._truths:
            if isinstance(condition, Comparison):
                result = self._comparison(condition)
            else:
                self.parts[condition] = parts = [self.truth(part) for part in condition.parts]
                yes, no = [part.yes for part in parts], [part.no for part in parts]
                if condition.operator == "and":
                    result = Truth(all_of(yes), self._some(no))
                elif condition.operator == "or":
                    result = Truth(self._some(yes), all_of(no))
                else:
                    result = Truth(no[0], yes[0])
            if size(result.yes) + size(result.no) > MAX_SENTENCES:
                while not isinstance(condition, Comparison):
                    condition = condition.parts[0]
                cause = f"a condition that uses this expands beyond the limit of {MAX_SENTENCES:,} comparisons"
                raise InputError(cause, condition.place, "give its repeated parts binary outputs of their own")
            self._truths[condition] = result
            for name in condition.names:
                self._mentions.setdefault(name, []).append(condition)
        return self._truths[condition]

    def _first_match(self, condition: Condition, known: Truth, holds: bool) -> Formula:
        """Where it has this truth value, with each option of an `or` denying those before it.

        `P -> C` is `not P or C`, and so gets the branch `P and C`.
        """
        plain = known.yes if holds else known.no
        if isinstance(condition, Comparison) or size(known.yes) > _DENIED_SIZE or not plain.names:
            return plain
        parts, holds = self.parts[condition], holds != (condition.operator == "not")
        inner = [self.first_match(*own, holds) for own in zip(condition.parts, parts, strict=True)]
        if (condition.operator == "or") != holds or len(inner) == 1:
            return all_of(inner)
        # What can never hold has lost its names, and its denial must not bring them back.
        sides = (own if holds else own[::-1] for own in parts)
        denials = [no if no.names <= yes.names else negate(yes, frozenset(self.integers)) for yes, no in sides]
        found = some_of(all_of([*denials[:at], own]) for at, own in enumerate(inner))
        return found if size(found) <= _INLINE_SIZE else some_of(inner)

    def at_most_zero(self, form: Affine, strict: bool = False) -> Row:
        return Row.of(form, strict).rounded(self.integers)

    def is_zero(self, form: Affine) -> Formula:
        return all_of([self.at_most_zero(form), self.at_most_zero(-form)])

    def _comparison(self, comparison: Comparison) -> Truth:
        cases = self.of(comparison.difference)
        self.compared.setdefault(comparison, {}).update(dict.fromkeys(cases))
        yes, no = [], []
        for when, value in cases:
            form = -value if comparison.relation in (">=", "<") else value
            closed: Formula = self.at_most_zero(form)
            opened: Formula = self.at_most_zero(-form, strict=True)
            if comparison.relation in ("=", "!="):
                closed, opened = self.is_zero(form), some_of([self.at_most_zero(form, strict=True), opened])
            yes.append(all_of([when, closed]))
            no.append(all_of([when, opened]))
        if comparison.relation in ("<", ">", "!="):
            yes, no = no, yes
        self.truths[comparison] = some_of(yes)
        return Truth(self.truths[comparison], some_of(no))

    def _some(self, formulas: list[Formula]) -> Formula:
        """`a or not b` on binaries is the one row `a + (1 - b) >= 1`."""
        joined = some_of(formulas)
        literals, others = [], []
        for part in formulas:
            form = part.form if isinstance(part, Row) and len(part.terms) == 1 else None
            variable = self.cpf.variables.get(form.names[0]) if form else None
            if form and variable and variable.is_binary and span_of(form, {variable.name: (0, 1)}) == (0, 1):
                literals.append(-form + 1)
            else:
                others.append(part)
        if len(literals) < 2 or joined == TRUE:
            return joined
        return some_of([self.at_most_zero(-Affine.sum(literals) + 1), *others])

    def _prepare(self, names: Sequence[str]) -> None:
        for name in reach(names, self.cpf.terms, self._cases):
            checkpoint()
            term = self.cpf.terms[name]
            if term.apart or (term.operator.points and name in self.wanted):
                for inner in (inner for inner in term.names if inner in self.cpf.terms):
                    self.cut(inner, always=True)
            if term.is_whole(self._whole):
                self._whole.add(name)
            if term.edge:
                self._round(name, term.edge)
                continue
            arity = len(term.operator.points) or sum(1 for _ in term.operator.cases([Affine()] * len(term.values)))
            self._cases[name] = self._bounded(partial(self.term, term), term.names, arity)
            if term.operator.points:
                self.looked_up[name] = list(self._sum(term.values[0]))
            if any(row.strict for case in self._cases[name] for row in rows_in(case.when)):
                self._jumpy.add(name)
            if name in self.wanted or term.apart:
                self.cut(name, always=True)

    def _round(self, name: str, edge: Comparison) -> None:
        """A rounding has one case, in which it is the whole number that its two rows leave."""
        self._cases[name] = [Case(TRUE, Affine.name(name))]
        self.integers.add(name)
        rows = all_of([self.truth(edge).yes, self.at_most_zero(-edge.difference - 1)])
        self._on_cut(name, [Case(rows, Affine.name(name))])

    def _bounded(self, produce: Callable[[], Iterator[Case]], names: Sequence[str], arity: int) -> list[Case]:
        """The cases, after cutting the terms among `names` if their cases multiply rather than add up."""
        inner = [name for name in names if len(self._cases[name]) > 1]
        if inner:
            floor = _INLINE_WITH_JUMPS if self._jumpy.intersection(inner) else _INLINE
            allowed = max(floor, arity + sum(len(self._cases[name]) for name in inner))
            cases = list(islice(produce(), allowed + 1))
            if len(cases) <= allowed and sum(size(case.when) for case in cases) <= _INLINE_SIZE:
                return cases
            for name in inner:
                self.cut(name)
        return list(produce())

    def cut(self, name: str, always: bool = False) -> None:
        self._prepare([name])
        cases = self._cases[name]
        if len(cases) > 1 or (always and cases[0].value != Affine.name(name)):
            self._cases[name] = [Case(TRUE, Affine.name(name))]
            for condition in self._mentions.pop(name, ()):
                self._truths.pop(condition, None)
            if name in self._whole:
                self.integers.add(name)
            self._on_cut(name, cases)

    def _combinations(self, names: Iterable[str]) -> Iterator[tuple[Formula, dict[str, Affine]]]:
        """Each way to pick one case of every term, unless it is plainly impossible."""
        tables = [(name, self._cases[name]) for name in dict.fromkeys(names) if name in self.cpf.terms]
        tables.sort(key=lambda table: len(table[1]))
        stack: list[tuple[Formula, dict[str, Affine]]] = [(TRUE, {})]
        while stack:
            when, values = stack.pop()
            if len(values) == len(tables):
                yield when, values
                continue
            name, cases = tables[len(values)]
            for case in reversed(cases):
                if (both := all_of([when, case.when])) != FALSE:
                    stack.append((both, {**values, name: case.value}))

    def _sum(self, form: Affine) -> Iterator[Case]:
        return (Case(when, form.substitute(values)) for when, values in self._combinations(form.names))

    def term(self, term: Term) -> Iterator[Case]:
        return (case for case in self._candidates(term) if case.when != FALSE)

    def _candidates(self, term: Term) -> Iterator[Case]:
        if term.conditions:
            for reached, value in zip(self.branches(term), term.values, strict=True):
                yield from (Case(all_of([reached, when]), result) for when, result in self._sum(value))
            return
        for when, chosen in self._combinations(term.names):
            values = [value.substitute(chosen) for value in term.values]
            yield from (Case(all_of([when, case.when]), case.value) for case in self.ranked(term.operator, values))

    def ranked(self, operator: Operator, values: Sequence[Affine]) -> Iterator[Case]:
        """The cases of an operator on values that have one case each."""
        for forms, value in operator.cases(values):
            yield Case(all_of(map(self.at_most_zero, forms)), value)

    def branches(self, term: Term) -> list[Formula]:
        """Where each branch of an `if` is the first that matches."""
        result = []
        passed: Formula = TRUE
        for condition in term.conditions:
            truth = self.truth(condition)
            result.append(all_of([passed, truth.yes]))
            passed = all_of([passed, truth.no])
        return [*result, passed]
