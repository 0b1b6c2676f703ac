"""Sorts unrolled rules into linear definitions and instances of a few distinct rules.

Each piecewise rule is spelled as text with its variables and constants taken out. Instances with the same
text share one template, which is compiled and proved once.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import networkx

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import show_form
from cpfc.algebra.model import Type
from cpfc.errors import FindingError, InputError, Place
from cpfc.horizon.system import Definition, Instance, Line, Requirement, Shape, System
from cpfc.horizon.values import Form, Number, Term, Test, denied, forms_in, joined, plain
from cpfc.instances.shapes import rule_of
from cpfc.language.evaluate import GAP_FIX
from cpfc.progress import progress

_NESTED = 3  # terms within a term that are compiled with it
_SPELLED = 4  # variables of a form that are spelled out; a longer form is one slot
_VARIANTS = 24  # texts from one place, after which coefficients are no longer spelled out


class _Rule(NamedTuple):
    premise: Test | bool
    value: Form
    place: Place
    written: Test | bool | None  # None for an `else`


class _Use(NamedTuple):
    slots: list[Line]
    constants: list[Number]
    targets: tuple[int, ...]
    one_sided: bool


class _Speller:
    """Slots are `v0`, `v1`, ... and each constant is a `{}`."""

    def __init__(self, assembler: Assembler, opaque: bool) -> None:
        self._assembler, self._opaque = assembler, opaque
        self.slots: dict[Line, int] = {}
        self.constants: list[Number] = []

    def _slot(self, line: Line) -> str:
        return f"v{self.slots.setdefault(line, len(self.slots))}"

    def form(self, form: Form, room: int) -> str:
        """Up to `room` terms are written in place. The others become columns."""
        parts, linear = [], dict[int, Number]()
        for key, coefficient in form.terms.items():
            if (
                isinstance(key, Term)
                and key.column is None
                and key.size <= room
                and (not self._opaque or abs(coefficient) == 1)
            ):
                room -= key.size
                parts.append(f"{coefficient} * {self.term(key)}")
            else:
                column = key if isinstance(key, int) else self._assembler.column(key)
                linear[column] = linear.get(column, 0) + coefficient
        if len(linear) > _SPELLED or (self._opaque and any(abs(c) != 1 for c in linear.values())):
            parts.append(self._slot(Line(tuple(linear.items()))))
        else:
            parts += [f"{c} * {self._slot(Line(((column, 1),)))}" for column, c in linear.items()]
        self.constants.append(form.constant)
        return " + ".join([*parts, "{}"])

    def term(self, term: Term) -> str:
        room = _NESTED if term.size <= _NESTED + 1 else 0
        if term.function != "if":
            return f"{term.function}({', '.join([self.form(value, room) for value in term.values])})"
        pairs = [
            f"if {self.test(t, room)} then {self.form(v, room)}" for t, v in zip(term.tests, term.values, strict=False)
        ]
        return f"({' el'.join(pairs)} else {self.form(term.values[-1], room)})"

    def test(self, test: Test | bool, room: int = _NESTED) -> str:
        if isinstance(test, bool):
            return str(test).lower()
        if test.form:
            return f"{self.form(test.form, room)} {test.operator} 0"
        parts = [f"({self.test(part, room)})" for part in test.parts]
        return f"not {parts[0]}" if test.operator == "not" else f" {test.operator} ".join(parts)


class Assembler:
    def __init__(self, system: System) -> None:
        self._system = system
        self._rules: dict[int, list[_Rule]] = {}
        self._uses: dict[tuple[str, tuple[Type, ...]], tuple[Place, list[_Use]]] = {}
        self._variants: Counter[tuple[int, int]] = Counter()
        self._columns: dict[Hashable, int] = {}
        self._definitions: list[Definition] = []

    def is_settled(self, key: int | Term) -> bool:
        return any(rule.premise is True for rule in self._rules.get(key, ())) if isinstance(key, int) else False

    def rule(self, target: int, value: Form, premise: Test | bool | None, place: Place) -> None:
        """A premise of None is an `else`."""
        rules = self._rules.setdefault(target, [])
        holds = denied(joined("or", [rule.premise for rule in rules])) if premise is None else premise
        if holds is not False:
            rules.append(_Rule(holds, value, place, premise))

    def require(self, test: Test | bool, place: Place) -> None:
        if isinstance(test, bool):
            self._system.requirements += [] if test else [Requirement(Line((), 1), False, place)]
        elif test.operator == "and":
            for part in test.parts:
                self.require(part, place)
        elif test.form and test.operator in ("<=", ">=", "="):
            sign = -1 if test.operator == ">=" else 1
            terms, constant = self._line(test.form, 0 if test.operator == "=" else sign)
            line = Line(tuple((column, sign * c) for column, c in terms), sign * constant)
            self._system.requirements.append(Requirement(line, test.operator == "=", place))
        else:
            self._use(place, lambda speller: f"require {speller.test(test)}", ())

    def objective(self, form: Form, maximize: bool) -> None:
        self._system.objective, self._system.maximize = self._line(form, -1 if maximize else 1), maximize

    def _line(self, form: Form, pressure: int = 0) -> Line:
        """`pressure` is 1 if a smaller value of the form is never worse, and -1 if a larger one is not."""
        terms: dict[int, Number] = {}
        for key, coefficient in form.terms.items():
            if isinstance(key, Term):
                convex = key.size == 1 and key.function == ("max" if pressure * coefficient > 0 else "min")
                key = self.column(key, bool(pressure) and convex)
            terms[key] = terms[key] + coefficient if key in terms else coefficient
        return Line(tuple(term for term in terms.items() if term[1]), form.constant)

    def column(self, term: Term, one_sided: bool = False) -> int:
        """A column that equals the term. Equal terms share it."""
        if term.column is not None:
            return term.column
        speller = self._speller(term.place)
        text = f"y0 = {speller.term(term)}"
        key = (text, tuple(speller.slots), tuple(speller.constants), one_sided)
        if key not in self._columns:
            system = self._system
            self._columns[key] = len(system.types)
            whole = (
                "/" not in text
                and all(c.denominator == 1 for c in speller.constants)
                and "real" not in map(self._type, speller.slots)
            )
            system.types.append("binary" if term.is_flag else "integer" if whole else "real")
            system.lower.append(0 if term.is_flag else None)
            system.upper.append(1 if term.is_flag else None)
            self._record(term.place, text, speller, (self._columns[key],), one_sided)
        term.column = None if one_sided else self._columns[key]
        return self._columns[key]

    def _speller(self, place: Place) -> _Speller:
        return _Speller(self, self._variants[place.line, place.column] > _VARIANTS)

    def _use(self, place: Place, spell: Callable[[_Speller], str], targets: tuple[int, ...]) -> None:
        speller = self._speller(place)
        self._record(place, spell(speller), speller, targets, False)

    def _type(self, slot: Line) -> Type:
        types = self._system.types
        if len(slot.terms) == 1 and slot.terms[0][1] == 1:
            return types[slot.terms[0][0]]
        return "real" if any(types[column] == "real" or c.denominator > 1 for column, c in slot.terms) else "integer"

    def _record(self, place: Place, text: str, speller: _Speller, targets: tuple[int, ...], one_sided: bool) -> None:
        slots = list(speller.slots)
        key: tuple[str, tuple[Type, ...]] = (
            text,
            (*map(self._type, slots), *(self._system.types[target] for target in targets)),
        )
        if key not in self._uses:
            self._uses[key] = (place, [])
            self._variants[place.line, place.column] += 1
        self._uses[key][1].append(_Use(slots, speller.constants, targets, one_sided))

    def _define(self, targets: Sequence[int]) -> None:
        rules = [self._rules[target] for target in targets]
        premise, value, place, _ = rules[0][0]
        terms = [key for key in value.terms if isinstance(key, Term) and key.column is None]

        def spell(speller: _Speller) -> str:
            return "\n".join(
                f"{speller.test(line[0].premise)} -> "
                + " and ".join([f"y{n} = {speller.form(rule.value, _NESTED)}" for n, rule in enumerate(line)])
                for line in zip(*rules, strict=True)
            )

        if len(rules[0]) > 1 or premise is not True:
            self._use(place, spell, tuple(targets))
        elif len(terms) == 1 and len(value.terms) <= _SPELLED and terms[0].size <= _NESTED + 1:
            self._use(place, lambda speller: f"y0 = {speller.form(value, _NESTED + 1)}", (targets[0],))
        else:
            self._definitions.append(Definition(targets[0], self._line(value), place))

    def _sharing_premises(self) -> list[list[int]]:
        """Outputs that the same premises decide share their binaries, unless one may have to wait for another."""
        groups: dict[Hashable, list[int]] = {}
        for target, rules in self._rules.items():
            if not rules:
                continue
            key: Hashable = target
            if isinstance(rules[0].written, Test):
                key = tuple((rule.written, rule.place.line) for rule in rules)
                if key in groups:
                    own, first = (self._mentioned(self._rules[each]) for each in (target, groups[key][0]))
                    key = target if any(column in self._rules for column in own - first) else key
            groups.setdefault(key, []).append(target)
        return list(groups.values())

    @staticmethod
    def _mentioned(rules: Sequence[_Rule]) -> set[int]:
        columns, seen = set[int](), set[Term]()
        forms = [
            form
            for rule in rules
            for form in (rule.value, *(forms_in(rule.premise) if isinstance(rule.premise, Test) else ()))
        ]
        for key in (key for form in forms for key in form.terms):
            if isinstance(key, int):
                columns.add(key)
            elif key not in seen:
                seen.add(key)
                forms += [*key.values, *(form for test in key.tests for form in forms_in(test))]
        return columns

    def finish(self) -> None:
        system = self._system
        for targets in self._sharing_premises():
            self._define(targets)
        steps: list[Definition | Instance] = list(self._definitions)
        for number, ((text, types), (place, uses)) in enumerate(self._uses.items(), 1):
            progress(f"compiling rule {number} of {len(self._uses)}")
            for instance in _instances(text, types, place, uses):
                (steps if instance.targets else system.conditions).append(instance)
        system.steps = _in_dependency_order(steps, system)
        determined = {target for step in steps for target in step.targets}
        system.free = [column for column in range(system.declared) if column not in determined]
        required = {column for r in system.requirements for column, _ in r.form.terms}
        for step in [*system.conditions, *(step for step in steps if step.targets[0] >= system.declared)]:
            required.update(needs(step))
        for column in system.free:
            if (array := system.array_of(column)).role == "output" and column not in required:
                raise FindingError("gap", f"no rule gives {system.name(column)} a value", array.place, GAP_FIX)


def _independent(constants: Sequence[Sequence[Number]]) -> tuple[list[int], list[Affine]]:
    """The constants that vary freely between uses, and every constant as a form in those (`k0`, `k1`, ...).

    That keeps relations like `cap` and `2 * cap - 1`, on which continuity and shared rows depend.
    """
    distinct = list(dict.fromkeys(map(tuple, constants)))
    basis: list[tuple[int, list[Number], Affine]] = [(0, [1] * len(distinct), Affine.number(1))]
    free, forms = list[int](), []
    for position, values in enumerate(zip(*distinct, strict=True)):
        rest, form = list(values), Affine()
        for pivot, vector, meaning in basis:
            if ratio := plain(Fraction(rest[pivot], vector[pivot])):
                rest, form = (
                    [own - ratio * other for own, other in zip(rest, vector, strict=True)],
                    form + meaning * ratio,
                )
        if any(rest):
            slot = Affine.name(f"k{len(free)}")
            basis.append((next(i for i, value in enumerate(rest) if value), rest, slot - form))
            free.append(position)
            form = slot
        forms.append(form)
    return free, forms


def _instances(text: str, types: Sequence[Type], place: Place, uses: Sequence[_Use]) -> Iterator[Instance]:
    free, forms = _independent([use.constants for use in uses])
    fillings = [f"({show_form(form)})" for form in forms]
    varying = [[use.constants[position] for use in uses] for position in free]
    typed: list[tuple[str, Type]] = [(f"v{slot}", type) for slot, type in enumerate(types[: len(uses[0].slots)])]
    typed += [
        (f"k{n}", "integer" if all(v.denominator == 1 for v in values) else "real") for n, values in enumerate(varying)
    ]
    outputs = tuple(f"y{n}" for n in range(len(uses[0].targets)))
    typed += zip(outputs, types[len(uses[0].slots) :], strict=True)
    rule = rule_of(f"{place.file}:{place.line}", text.format(*fillings))
    shape = Shape(rule, tuple(typed), rule.template(tuple(typed), ()), place, outputs)
    for position, use in enumerate(uses):
        yield Instance(
            shape, (*use.slots, *(Line((), values[position]) for values in varying)), use.targets, use.one_sided
        )


def needs(step: Definition | Instance) -> list[int]:
    return [
        column for line in ((step.value,) if isinstance(step, Definition) else step.slots) for column, _ in line.terms
    ]


def _in_dependency_order(steps: Sequence[Definition | Instance], system: System) -> list[Definition | Instance]:
    by_target = {step.targets[0]: step for step in steps}
    first = {target: step.targets[0] for step in steps for target in step.targets}
    graph = networkx.DiGraph()
    graph.add_nodes_from(by_target)
    graph.add_edges_from(
        (first[column], step.targets[0]) for step in steps for column in needs(step) if column in first
    )
    try:
        return [by_target[target] for target in networkx.topological_sort(graph)]
    except networkx.NetworkXUnfeasible:
        tangle = next(
            c for c in networkx.strongly_connected_components(graph) if len(c) > 1 or graph.has_edge(min(c), min(c))
        )
        circle = [
            edge[0] for edge in networkx.find_cycle(graph.subgraph(tangle), min(tangle)) if edge[0] < system.declared
        ]
        names, step = [system.name(column) for column in reversed(circle)], by_target[circle[-1]]
        cause = f"{names[0]} depends on itself: {' needs '.join([*names[:8], *['...'] * (len(names) > 8), names[0]])}"
        place = step.place if isinstance(step, Definition) else step.shape.place
        raise InputError(cause, place, "compute each output from earlier ones; a relation needs 'require'") from None
