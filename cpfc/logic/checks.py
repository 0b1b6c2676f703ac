"""Step 2's tautology, given the arithmetic: no gap, no conflict. Also the warnings on a sound spec."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import combinations, groupby, islice, product
from math import inf

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.budget import Budget
from cpfc.algebra.display import show_domain, show_form, show_rows
from cpfc.algebra.formula import FALSE, TRUE, Formula, all_of, names_in, negate, some_of
from cpfc.algebra.model import fresh
from cpfc.algebra.numbers import show, show_point
from cpfc.algebra.rounding import roundest
from cpfc.algebra.rows import Point, Row, bound_rows, equation
from cpfc.algebra.search import Search
from cpfc.errors import FindingError, Note, Place, UndecidedError
from cpfc.language.cpf import Cpf
from cpfc.language.evaluate import Valuation, allows, conflict, evaluate, gap, undefined, unruled, where
from cpfc.language.operators.base import is_whole
from cpfc.language.propagation import allowed_spans, written_bounds
from cpfc.language.ranges import Spans, as_interval, declared_span, width_of
from cpfc.logic.bands import Band
from cpfc.logic.passes import Effort
from cpfc.logic.samples import Samples
from cpfc.logic.theory import Argument, Statement, Theory

_STEPS, _BRIEF = 400_000, 4_000
_ROUNDED = 2**1000  # with such a denominator, `evaluate` may have rounded
_STEPS_FOR_WARNINGS = 6_000
_NEARBY = 6  # statements that may show a rule to be dead
_SEARCHED_WHOLE = 100  # statements; with more, a point need only satisfy those nearby and the derived bounds
_FURTHER, _STEPS_FURTHER = (24, 96), 20_000  # statements that may yet rule an example out, and steps for that
_MAX_IRREGULARITIES = 12


class Prober:
    """Looks for a point of the spec at which some further formulas hold."""

    def __init__(self, theory: Theory, budget: Budget) -> None:
        self.theory = theory
        self._whole = fresh("whole", theory.variables)
        self._search = Search(theory.integers | {self._whole}, budget)

    def possible(self, query: Sequence[Formula], context: Sequence[Statement] = (), spans: Spans | None = None) -> bool:
        """`spans` are further bounds."""
        facts = [*query, *(statement.follows for statement in context)]
        names = names_in(facts)
        facts += [*self.theory.bounds(names), *span_rows(names, spans or {})]
        return FALSE not in query and self._search.find(facts) is not None

    def keeps_a_point(self, bands: Sequence[Band]) -> bool:
        """Whether the spec allows a point outside the bands. A few plain inputs spare most large specs the search."""
        theory, outside = self.theory, [band.outside(self.theory.integers) for band in bands]
        points = (point_at(theory, inputs) for inputs in plain_inputs(theory.cpf))
        if any(point and all(formula.holds(point) for formula in outside) for point in points):
            return True
        if len(theory.statements) <= _SEARCHED_WHOLE:
            with suppress(UndecidedError):  # a short puzzle, such as a tour, is far easier by simulation
                return Prober(theory, Budget(_BRIEF, "looking for a point")).possible(outside, theory.statements)
        effort = Effort(self._search.budget.left)
        (samples := Samples(theory, allowed_spans(theory.cpf), effort)).settle([TRUE], outside)
        if samples.points:
            return True
        from cpfc.logic.sweeps import Sweeps

        facts = [*(statement.follows for statement in theory.statements), *theory.bounds(theory.variables)]
        return Sweeps(theory.in_order_of_time(theory.variables), facts, theory.integers, effort).has_point(outside)

    def example(self, query: Sequence[Formula], before: str | None = None) -> dict[str, Fraction] | None:
        """A round point. The rules for `before`, and all that build on them, are left out."""
        if (found := self.first_point(query, before, _FURTHER)) is None:
            return None
        return roundest(*found, self.theory.variables, self._search.integers).on(self.theory.cpf.variables)

    def first_point(
        self, query: Sequence[Formula], before: str | None = None, further: Sequence[int] = ()
    ) -> tuple[Point, list[Formula]] | None:
        """Before it is made round, which takes far longer. It comes with the facts that it meets.

        In a large spec, it meets the nearest statements, and as many `further` ones as a brief search can take.
        """
        if not self.possible(query) or not self.possible(query, (), self._spans):
            return None
        theory, later = self.theory, {before}
        for statement in theory.statements:
            if statement.defines and not later.isdisjoint(statement.names):
                later.add(statement.defines)
        near = theory.around(names_in(query))
        context = [
            s
            for s in dict.fromkeys([*near, *theory.statements])
            if s.defines not in later or s.defines not in theory.cpf.rules
        ]
        if before and before not in theory.cpf.rules:  # its lines are requirements
            context = [statement for statement in context if before not in statement.names]
        spans = {name: span for name, span in self._spans.items() if name not in later}
        if len(context) > _NEARBY and not self.possible(query, context[:_NEARBY], spans):
            return None
        if len(context) <= _SEARCHED_WHOLE:
            return self._found(query, context, spans, self._search)
        found = self._found(query, context[:_NEARBY], spans, self._search)
        with suppress(UndecidedError):
            for count in further:
                search = Search(self._search.integers, Budget(_STEPS_FURTHER, "a wider search"))
                found = found and self._found(query, context[:count], spans, search)
        return found

    def _found(
        self, query: Sequence[Formula], context: Sequence[Statement], spans: Spans, search: Search
    ) -> tuple[Point, list[Formula]] | None:
        theory, facts = self.theory, [*query, *(statement.follows for statement in context)]
        names = theory.variables if len(theory.statements) <= _SEARCHED_WHOLE else names_in(facts)
        facts += [*theory.bounds(names), *span_rows(names, spans)]
        return None if (point := search.find(facts)) is None else (point, facts)

    @cached_property
    def _spans(self) -> Spans:
        return written_bounds(self.theory.cpf)[0]

    def fractional(self, value: Affine) -> Formula:
        whole = Affine.name(self._whole)
        return all_of([Row.of(whole - value, True), Row.of(value - whole - 1, True)])


def span_rows(names: Iterable[str], spans: Spans) -> list[Row]:
    return [row for name in sorted(names) if name in spans for row in bound_rows(name, as_interval(spans[name]))]


def plain_inputs(cpf: Cpf) -> Iterator[dict[str, Number]]:
    """Each input near zero, in the middle of its range, and at its ends."""
    spans = {name: declared_span(cpf.variables[name]) for name in cpf.free}
    near = {name: min(max(0, low), high) for name, (low, high) in spans.items()}
    yield near
    for share in (Fraction(1, 2), Fraction(1), Fraction(0)):
        inputs = {n: low + share * (high - low) for n, (low, high) in spans.items() if width_of((low, high)) < inf}
        yield near | {name: round(v) if cpf.variables[name].is_integer else v for name, v in inputs.items()}


def check(theory: Theory, outputs: Container[str] | None = None) -> None:
    """Raise a finding unless the rules give each output, or each of these, one value on every allowed input."""
    cpf, prober = theory.cpf, Prober(theory, Budget(_STEPS, "the check for gaps and conflicts"))
    for outside, domain in theory.gaps:
        if (point := prober.example([outside], domain.output)) is not None:
            raise undefined(cpf, domain, point)
    for statement in theory.statements:
        if statement.defines and statement.defines in cpf.rules and (outputs is None or statement.defines in outputs):
            _check_output(prober, statement.defines, statement.arguments)
    if outputs is not None:
        return
    # No proof needs this answer, which for a large model is as hard as solving it.
    with suppress(UndecidedError):
        if not Prober(theory, Budget(_STEPS // 10, "looking for a point")).keeps_a_point(()):
            fix = "loosen the bounds or the 'require' lines"
            raise FindingError("infeasible", "the spec allows no point at all", Place(cpf.source.file), fix)
    if name := unruled(cpf):
        point = prober.example([]) or {}
        raise gap(cpf, name, {n: v for n, v in point.items() if cpf.variables[n].role == "input"})


def point_at(theory: Theory, inputs: dict[str, Number]) -> Point | None:
    """The spec's point with these inputs, if it has one. It has the variables and the cut terms, but no envelopes."""
    cpf = theory.cpf
    names = (name for name in theory.variables if name in cpf.variables or name in cpf.terms)
    if not all(cpf.variables[name].allows(value) for name, value in inputs.items()):
        return None
    try:
        valuation = Valuation(cpf, inputs | evaluate(cpf, inputs))
    except FindingError:
        return None
    point = Point.of({name: valuation.number(Affine.name(name)) for name in names})
    return point if point.den < _ROUNDED or allows(cpf, valuation.values) else None


def disagreement(first: Argument, second: Argument, integers: frozenset[str]) -> Formula:
    both = all_of([first.premise.yes, second.premise.yes])
    pairs = () if both == FALSE else product(first.values, second.values)
    differ = (all_of([a.when, b.when, negate(all_of(equation(a.value - b.value)), integers)]) for a, b in pairs)
    return all_of([both, some_of(differ)])


def _check_output(prober: Prober, output: str, arguments: Sequence[Argument]) -> None:
    cpf = prober.theory.cpf
    if (point := prober.example([all_of(a.premise.no for a in arguments)], output)) is not None:
        raise gap(cpf, output, point)
    for first, second in combinations(arguments, 2):
        if (point := prober.example([disagreement(first, second, prober.theory.integers)], output)) is not None:
            assert first.rule and second.rule
            raise conflict(cpf, first.rule, second.rule, point)


def remarks(theory: Theory) -> list[Note]:
    """Dead rules, bounds that cut inputs off, false converses and irregularities, each within a budget."""
    notes: list[Note] = []
    # In a model to be optimised, bounds on outputs are meant to rule inputs out.
    for finder in (_dead, *[inputs_cut_off] * (not theory.objective), _converses, _irregularities):
        try:
            for note in finder(Prober(theory, Budget(_STEPS_FOR_WARNINGS, "a warning"))):
                repeats = theory.cpf.indexed and any((n.kind, n.place) == (note.kind, note.place) for n in notes)
                notes += [] if repeats and note.warning else [note]
        except UndecidedError:
            what = finder.__doc__ or ""
            notes.append(Note("not checked", f"the spec is too large to list all {what}", warning=False))
    return notes


def _lines(theory: Theory) -> list[tuple[Place, list[tuple[Statement, Argument]]]]:
    rules = [(a.rule.place, s, a) for s in theory.statements for a in s.arguments if a.rule]
    rules.sort(key=lambda entry: entry[0].line)
    return [(place, [entry[1:] for entry in group]) for place, group in groupby(rules, lambda entry: entry[0])]


def _dead(prober: Prober) -> Iterator[Note]:
    """dead rules"""

    def alive(formula: Formula, own: Statement | None = None) -> bool:
        near = [s for s in prober.theory.around(formula.names, _NEARBY + 1) if s is not own]
        return prober.possible([formula], near[:_NEARBY])

    for place, arguments in _lines(prober.theory):
        if not any(alive(argument.premise.yes, statement) for statement, argument in arguments):
            yield Note("dead rule", "its premise can never hold", place)
    # In a loop, a branch is only dead if it is in every pass.
    branches: dict[tuple[Place, str], list[tuple[Formula, str]]] = {}
    for formula, message, place in prober.theory.alternatives:
        branches.setdefault((place, message if message[0] != "'" else ""), []).append((formula, message))
    for (place, _), passes in branches.items():
        if not any(alive(formula) for formula, _ in passes):
            yield Note("dead branch", passes[0][1], place)


def inputs_cut_off(prober: Prober) -> Iterator[Note]:
    """inputs that declared bounds cut off"""
    theory = prober.theory
    for statement in theory.statements:
        variable = theory.cpf.variables.get(statement.defines or "")
        if variable is None:
            continue
        faults = []
        for argument in statement.arguments:
            for when, value in argument.values:
                beyond: list[Formula] = [r.substitute({variable.name: value}).negated() for r in variable.rows]
                if variable.is_integer and not is_whole(value, theory.integers):
                    beyond.append(prober.fractional(value))
                faults.append(all_of([argument.premise.yes, when, some_of(beyond)]))
        point = prober.example([some_of(faults)], variable.name)
        if point is not None:
            valuation = Valuation(theory.cpf, point)
            rule = next(rule for rule in theory.cpf.rules[variable.name] if valuation.holds(rule.premise))
            message = (
                f"at {show_point(where(theory.cpf, point, rule.names))} the rules give {variable.name} = "
                f"{show(valuation.number(rule.value))}, which is not {show_domain(variable)}, "
                "so such inputs are infeasible"
            )
            yield Note("inputs cut off", message, theory.cpf.declared_at(variable.name))


def _converses(prober: Prober) -> Iterator[Note]:
    """converses that fail"""
    variables = prober.theory.variables
    passes: dict[tuple[Place, object], list[tuple[Statement, Argument]]] = {}
    for place, arguments in _lines(prober.theory):
        for statement, argument in arguments:
            passes.setdefault((place, argument.rule and argument.rule.premise), []).append((statement, argument))
    for (place, _), arguments in passes.items():
        rule = arguments[0][1].rule
        if not (rule and rule.claims_converse):
            continue
        # Values that meet only on a threshold coincide; the claim fails where they are one expression.
        query = [arguments[0][1].premise.no]
        for statement, own in arguments:
            query.append(
                some_of(
                    all_of([other.premise.yes, a.when, b.when, *equation(a.value - b.value)])
                    for other in statement.arguments
                    if other is not own
                    for a in own.values
                    for b in other.values
                    if all(variables[name].is_binary for name in (a.value - b.value).names)
                )
            )
        if (point := prober.example(query)) is not None:
            inputs = show_point(where(prober.theory.cpf, point, rule.names))
            yield Note("converse fails", f"at {inputs} the conclusion holds without the premise; use '->'", place)


def _irregularities(prober: Prober) -> Iterator[Note]:
    """irregularities"""
    theory = prober.theory

    def found() -> Iterator[Note]:
        for statement in theory.statements:
            if statement.defines not in theory.cpf.rules:
                continue
            taken: dict[Affine, list[Formula]] = {}
            for argument in statement.arguments:
                for when, value in argument.values:
                    taken.setdefault(value, []).append(all_of([argument.premise.yes, when]))
            alive = [value for value in taken if prober.possible([some_of(taken[value])])]
            for first, second in combinations(alive, 2):
                meet = equation(first - second)
                if prober.first_point([all_of(meet), some_of(taken[first] + taken[second])]):
                    a, b = (f"{statement.defines} = {show_form(value)}" for value in (first, second))
                    message = f"{a} and {b} coincide where {show_rows(meet)[0]}"
                    yield Note("irregularity", message, statement.place, warning=False)

    notes = found()
    yield from islice(notes, _MAX_IRREGULARITIES)
    with suppress(UndecidedError):
        if next(notes, None):
            yield Note("irregularity", f"there are more than these {_MAX_IRREGULARITIES}", warning=False)
