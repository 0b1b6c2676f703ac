"""One instance for each call, as in a user's own loop.

Arrays of one element are slow, so the calls of a rule share their work. An instance with the bounds of an earlier one
gets its numbers. For others, stamping is recorded on a tape and repeated, which gives the same exact numbers.
Whatever is wrong with an instance is left to the binder, which words the error.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np

from cpfc.algebra.affine import Number
from cpfc.algebra.linear import Columns, Linear
from cpfc.algebra.tape import Tape, in_one_step
from cpfc.errors import Note
from cpfc.language.operators.base import Span
from cpfc.language.ranges import EVERYTHING, declared_span, meet
from cpfc.logic.passes import Effort
from cpfc.logic.survey import steps_for
from cpfc.logic.widths import Width, Widths
from cpfc.stamping.binding import Binder, Choice
from cpfc.stamping.hosted import ExactInstances, Outline, decimal
from cpfc.stamping.plan import Domain, Line, ListPlan, Placed, Plan
from cpfc.stamping.rows import InstanceError
from cpfc.stamping.rules import Rule
from cpfc.stamping.stamp import Stamped, stamp_exactly
from cpfc.stamping.template import CurveStage
from cpfc.stamping.ties import Sharing, TiedInstances, doubtful, sharing_of

_UNRECORDED = 3  # distinct instances before the first is recorded; a recording costs about three stampings
_RECORDINGS = 30  # and one more for every four instances that the tape has served
_MAX_RECORDINGS = 2_000
_SETTINGS = 256  # of one rule that are remembered
_FIRST = np.zeros(1, np.int64)


class Slot(NamedTuple):
    """A linear expression in a host's columns."""

    columns: Sequence[int]
    outline: Outline

    @staticmethod
    def of(linear: Linear, host: Columns) -> Slot:
        return Slot(linear.columns.tolist(), Outline.listed(linear, host)[0])

    def column(self) -> int | None:
        """If it is a plain variable."""
        return self.columns[0] if self.outline.coefficients == (1,) and not self.outline.constant else None

    def linear(self) -> Linear:
        entries = np.array(self.columns, np.int64), np.array(self.outline.coefficients, np.float64)
        return Linear(np.array([0, len(self.columns)]), *entries, np.array([self.outline.constant], np.float64))


class _Form(NamedTuple):
    """The rows of an instance without their numbers. Those are epsilon, the owned bounds, and then row by row."""

    rows: list[tuple[list[int], bool]]  # the slots, and whether it is an equation
    is_binary: list[bool]  # of each added column
    notes: tuple[Note, ...]


def _taken_apart(found: Stamped, notes: Sequence[Note] = ()) -> tuple[_Form, list[Any]]:
    def first(part: Any) -> Any:
        return part.tolist()[0] if isinstance(part, np.ndarray) else part

    numbers, rows = [first(found.epsilon), *(first(end) for ends in found.bounds.values() for end in ends)], []
    for batch in found.batches:
        rows.append(([int(first(slot)) for slot, _ in batch.terms], batch.is_equation))
        numbers += [first(batch.constant), *(first(weight) for _, weight in batch.terms)]
    return _Form(rows, found.is_binary.tolist(), tuple(notes)), numbers


class _Repeater:
    """The instances of one template."""

    def __init__(self, choice: Choice, given: Sequence[str], closed: bool, epsilon: Fraction | None) -> None:
        self.template, self._closed, self._epsilon = choice.template, closed, epsilon
        variables = {**self.template.theory.variables, **choice.declared}
        self.given = [name for name in self.template.names if name in given]
        self.owned = {name: declared_span(variables[name]) for name in self.template.names if name not in given}
        declared = (declared_span(self.template.cpf.variables[name]) for name in self.given)
        self._declared = [(position, span) for position, span in enumerate(declared) if span != EVERYTHING]
        self._can_jump = bool(self.template.edges) and not closed
        self._tapes: dict[tuple[Any, ...], Tape[_Form | None]] = {}
        self._seen = self._served = self._recorded = 0
        self._has_curves = any(isinstance(stage, CurveStage) for stage in self.template.stages)
        self.stamped = lru_cache(maxsize=512)(self._stamped)

    def _sharing(self, slots: Mapping[str, Slot]) -> Sharing:
        """Shared variables may narrow its bands, which the outlines do not show."""
        return sharing_of([slots[name] for name in self.given]) if self._can_jump else ()

    def _stamped(self, outlines: tuple[Outline, ...], sharing: Sharing) -> tuple[_Form, Sequence[Any]]:
        return (None if sharing else self._repeated(outlines)) or self._exactly(outlines, sharing)

    def _exactly(self, outlines: tuple[Outline, ...], sharing: Sharing) -> tuple[_Form, Sequence[Any]]:
        instances = [dict(zip(self.given, outlines, strict=True))]
        run = partial(ExactInstances(self.template, instances, self.owned).stamp, self._closed, self._epsilon)
        if not doubtful(self.template, found := run(), bool(sharing)).any():
            return _taken_apart(found)
        tied = TiedInstances(self.template, instances, [sharing], self.owned, narrows=not self._epsilon)
        closer = tied.look_closer(found, Effort(steps_for(1)))
        found = run([{key: own[0] for key, own in closer.limits.items()}]) if closer.limits else found
        return _taken_apart(closer.corrected(found, _FIRST), closer.notes)

    def _repeated(self, outlines: tuple[Outline, ...]) -> tuple[_Form, Sequence[Any]] | None:
        spans = [own.span() for own in outlines]
        for position, limit in self._declared:
            spans[position] = meet(spans[position], limit)
        numbers = [*(end for span in spans for end in span), *(own.grain() for own in outlines)]
        # What is missing is the same for a whole tape.
        missing = tuple([number if number is None or type(number) is float else 0 for number in numbers])
        if (tape := self._tapes.get(missing)) is None:
            tape = self._tapes[missing] = Tape(partial(self._on_numbers, missing))
        found, self._seen = tape.repeat(numbers), self._seen + 1
        self._served += found is not None
        is_due = self._seen > _UNRECORDED and self._recorded < min(_RECORDINGS + self._served // 4, _MAX_RECORDINGS)
        if found is None and is_due and not self._has_curves:
            self._recorded += 1
            tape.record(numbers)
            found = tape.repeat(numbers)
        return (found[0], found[1]) if found and found[0] else None

    def _spans(self, numbers: Sequence[Any]) -> dict[str, Span]:
        return self.owned | {name: (numbers[2 * at], numbers[2 * at + 1]) for at, name in enumerate(self.given)}

    def _widths(self, *numbers: Any) -> Widths:
        grains: dict[str, Number] = dict(zip(self.given, numbers[2 * len(self.given) :], strict=True))
        known = {name: grain for name, grain in grains.items() if grain is not None}
        return Widths(self.template.cpf, self._epsilon, self._spans(numbers), known)

    def _on_numbers(self, missing: Sequence[Any], traced: Sequence[Any]) -> tuple[_Form | None, Sequence[Any]]:
        numbers = [own if mark == 0 else mark for own, mark in zip(traced, missing, strict=True)]

        def width(_: int, *edge: Any) -> Width:
            found = in_one_step(Widths.of, in_one_step(self._widths, *numbers), *edge)
            return Width._make(in_one_step(getattr, found, part) for part in Width._fields)

        box = tuple(map(self._spans(numbers).__getitem__, self.template.names))
        found = stamp_exactly(self.template, [box], self.owned, width, self._closed)
        is_settled = not found.suspects.any() and not doubtful(self.template, found, False).any()
        return _taken_apart(found) if is_settled else (None, ())

    def plan(self, slots: Mapping[str, Slot], first: int) -> Plan:
        form, exact = self.stamped(tuple([slots[name].outline for name in self.given]), self._sharing(slots))
        new: list[Domain] = []
        numbers, filled = iter(exact), []
        epsilon = next(numbers)
        for name in self.template.names:
            if name in self.owned:
                filled.append(Slot((first + len(new),), _PLAIN))
                new.append((float(next(numbers)), float(next(numbers)), name in self.template.theory.integers))
            else:
                filled.append(slots[name])
        columns = [
            *(slot.column() for slot in filled),
            *range(first + len(new), first + len(new) + len(form.is_binary)),
        ]
        new += [(0.0, 1.0, flag) for flag in form.is_binary]

        def placed() -> Placed:
            return Placed(self.template, _FIRST, [slot.linear() for slot in filled], np.array([float(epsilon)]))

        plan = ListPlan(first, new, _lines(form, numbers, filled, columns), placed)
        plan.notes = form.notes
        return plan


_PLAIN = Outline((1.0,), 0.0, ())


def _lines(form: _Form, numbers: Iterator[Any], slots: Sequence[Slot], columns: Sequence[Any]) -> list[Line]:
    """`columns` has that of each slot that is a plain variable, and then the added ones."""
    lines = []
    for own, is_equation in form.rows:
        constant, weights, places = next(numbers), list(islice(numbers, len(own))), [columns[at] for at in own]
        if None in places or len(set(places)) < len(places):
            filled = [slots[at] if at < len(slots) else Slot((columns[at],), _PLAIN) for at in own]
            constant, places, weights = _written_out(constant, filled, weights)
        if 0.0 in (coefficients := list(map(float, weights))):
            places, coefficients = list(compress(places, coefficients)), list(filter(None, coefficients))
        if places or (constant != 0 if is_equation else constant > 0):
            lines.append((places, coefficients, is_equation, 0.0 - float(constant)))
    return lines


def _written_out(
    constant: Number, slots: Sequence[Slot], weights: Sequence[Number]
) -> tuple[Any, list[int], list[Any]]:
    row: dict[int, Number] = {}
    for (columns, (coefficients, offset, _)), weight in zip(slots, weights, strict=True):
        constant = constant + weight * decimal(offset) if offset else constant
        for column, coefficient in zip(columns, coefficients, strict=True):
            part = weight if coefficient == 1 else weight * decimal(coefficient)
            row[column] = row[column] + part if column in row else part
    return constant, list(row), list(row.values())


class Calls:
    """The calls of one rule with the same names and options."""

    def __init__(self, closed: bool, epsilon: Fraction | None) -> None:
        self._options = closed, epsilon
        self._deciding: dict[Hashable, Choice] = {}
        self._settings: dict[Hashable, tuple[_Repeater, list[tuple[str, Span]]]] = {}
        self._repeaters: dict[object, _Repeater] = {}

    def plan(self, slots: Mapping[str, Slot], size: Callable[[], int], binder: Callable[[], Binder]) -> Plan:
        """The host's `size` can grow while the binder reads the expressions in full."""
        outlines = {name: slot.outline for name, slot in slots.items()}
        kinds = tuple([own.kind() for own in outlines.values()])
        if None not in kinds:
            if (key := self._key(kinds, outlines)) not in self._settings:
                key = self._learn(kinds, outlines, binder().choice())
            repeater, limits = self._settings[key]
            if all(meet(span := outlines[name].span(), limit) == span for name, limit in limits):
                with suppress(InstanceError):
                    return repeater.plan(slots, size())
        return binder().plan()

    def _key(self, kinds: Hashable, outlines: Mapping[str, Outline]) -> Hashable:
        """All that decides the template: the types, the factors, and the ranges of integers if they are factors."""
        choice = self._deciding.get(kinds)
        return choice and (kinds, *[outlines[name] for name in choice.decided_by])

    def _learn(self, kinds: Hashable, outlines: Mapping[str, Outline], choice: Choice) -> Hashable:
        if len(self._settings) >= _SETTINGS:
            self._settings, self._repeaters = {}, {}
        self._deciding[kinds] = choice
        if choice.template not in self._repeaters:
            self._repeaters[choice.template] = _Repeater(choice, list(outlines), *self._options)
        inputs = (choice.declared[name] for name in outlines if name in choice.declared)
        limits = [(variable.name, declared_span(variable)) for variable in inputs if variable.role == "input"]
        self._settings[key := self._key(kinds, outlines)] = self._repeaters[choice.template], limits
        return key


@lru_cache(maxsize=256)
def calls_of(rule: Rule, names: tuple[str, ...], closed: bool, epsilon: Fraction | None) -> Calls:
    return Calls(closed, epsilon)
