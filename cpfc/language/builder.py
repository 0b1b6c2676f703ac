"""Builds terms and conditions: folds constants, shares what is equal, and tracks each value's range."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Sequence
from typing import Literal

from cpfc.algebra.affine import Affine, Interval
from cpfc.algebra.model import Variable, fresh
from cpfc.errors import InputError, Place
from cpfc.language.cpf import ALWAYS, NEVER, RELATIONS, Comparison, Condition, Connective, Term
from cpfc.language.ranges import is_whole, term_range

MAX_NESTING = 150
_MAX_MERGED = 24  # arguments of a min or max that takes in those of a nested one


def too_deep(place: Place) -> InputError:
    cause = f"this is nested deeper than the limit of {MAX_NESTING} levels"
    return InputError(cause, place, "give the inner parts outputs of their own")


class Builder:
    def __init__(self, taken: Container[str]) -> None:
        self.terms: dict[str, Term] = {}
        self.ranges: dict[str, Interval] = {}
        self.whole: set[str] = set()
        self._taken = taken
        self._conditions: dict[Hashable, Condition] = {}
        self._names: dict[Hashable, str] = {}

    def declare(self, variable: Variable) -> None:
        self.ranges[variable.name] = variable.interval
        if variable.is_integer:
            self.whole.add(variable.name)

    def compare(
        self, difference: Affine, relation: str, sides: tuple[str, str], place: Place, text: str = ""
    ) -> Condition:
        if not difference.terms:
            return ALWAYS if RELATIONS[relation](difference.constant, 0) else NEVER
        comparison = Comparison(difference, relation, sides, text or f" {relation} ".join(sides), place)
        return self._conditions.setdefault((difference, relation), comparison)

    def negate(self, part: Condition, place: Place) -> Condition:
        if part in (ALWAYS, NEVER):
            return ALWAYS if part is NEVER else NEVER
        if isinstance(part, Connective) and part.operator == "not":
            return part.parts[0]
        return self._connective("not", (part,), place)

    def connect(self, operator: Literal["and", "or"], parts: Iterable[Condition], place: Place) -> Condition:
        """Parts after one that settles the result are not even asked for."""
        neutral, settled = (ALWAYS, NEVER) if operator == "and" else (NEVER, ALWAYS)
        kept: dict[Condition, None] = {}
        for part in parts:
            if part is settled:
                return settled
            if part is not neutral:
                same = isinstance(part, Connective) and part.operator == operator
                kept.update(dict.fromkeys(part.parts if same and isinstance(part, Connective) else (part,)))
        if len(kept) < 2:
            return next(iter(kept), neutral)
        return self._connective(operator, tuple(kept), place)

    def _connective(
        self, operator: Literal["and", "or", "not"], parts: tuple[Condition, ...], place: Place
    ) -> Condition:
        depth = 1 + max(part.depth if isinstance(part, Connective) else 0 for part in parts)
        if depth > MAX_NESTING:
            raise too_deep(place)
        names = tuple(dict.fromkeys(name for part in parts for name in part.names))
        return self._conditions.setdefault((operator, parts), Connective(operator, parts, depth, names))

    def extreme(self, function: Literal["min", "max"], values: Sequence[Affine], text: str, place: Place) -> Affine:
        merged = [inner for value in values for inner in self._arguments(function, value)]
        pick = min if function == "min" else max
        best: dict[Hashable, Affine] = {}
        for value in merged if len(merged) <= _MAX_MERGED else values:
            best[value.terms] = pick(best.get(value.terms, value), value, key=lambda form: form.constant)
        kept = list(best.values())
        if len(kept) > _MAX_MERGED:
            chunks = [kept[start : start + _MAX_MERGED] for start in range(0, len(kept), _MAX_MERGED)]
            inner = [self._term(Term(function, tuple(c), (), f"part of {text}", place)) for c in chunks]
            return self.extreme(function, inner, text, place)
        return self._term(Term(function, tuple(kept), (), text, place))

    def _arguments(self, function: str, value: Affine) -> Sequence[Affine]:
        """`min(a, b) + c` has the arguments `a + c` and `b + c` inside another `min`."""
        nested = [(name, c) for name, c in value.terms if name in self.terms]
        if len(nested) == 1:
            name, coefficient = nested[0]
            if self.terms[name].function == (function if coefficient > 0 else {"min": "max", "max": "min"}[function]):
                return [value.substitute({name: inner}) for inner in self.terms[name].values]
        return [value]

    def middle(self, values: Sequence[Affine], text: str, place: Place) -> Affine:
        if all(value.terms == values[0].terms for value in values):
            return sorted(values, key=lambda form: form.constant)[1]
        return self._term(Term("mid", tuple(values), (), text, place))

    def choose(self, conditions: Sequence[Condition], values: Sequence[Affine], text: str, place: Place) -> Affine:
        return self._term(Term("if", tuple(values), tuple(conditions), text, place))

    def _term(self, term: Term) -> Affine:
        if all(value == term.values[0] for value in term.values):
            return term.values[0]
        key = (term.function, term.values, term.conditions)
        if key not in self._names:
            name = self._names[key] = fresh(f"{term.function}_{len(self.terms) + 1}", self._taken)
            self.terms[name] = term
            self.ranges[name] = term_range(term, self.ranges)
            if all(is_whole(value, self.whole) for value in term.values):
                self.whole.add(name)
        return Affine.name(self._names[key])

    def count(self, condition: Condition, text: str, place: Place) -> Affine:
        """1 where the condition holds, else 0."""
        if condition in (ALWAYS, NEVER):
            return Affine.number(condition is ALWAYS)
        if isinstance(condition, Connective) and condition.operator == "not":
            return -self.count(condition.parts[0], f"not ({text})", place) + 1
        if isinstance(condition, Comparison) and condition.relation == ">=":
            flag = condition.difference + 1
            if self.is_zero_one(flag):
                return flag
        return self.choose([condition], [Affine.number(1), Affine()], text, place)

    def is_zero_one(self, value: Affine) -> bool:
        low, high = value.interval(self.ranges)
        return is_whole(value, self.whole) and low is not None and high is not None and 0 <= low <= high <= 1

    def is_one(self, flag: Affine, text: str, place: Place) -> Condition:
        """A 0-1 value as a condition."""
        term = self.terms.get(flag.names[0]) if flag.terms else None
        if term and flag == Affine.name(flag.names[0]) and term.values == (Affine.number(1), Affine()):
            return term.conditions[0]
        return self.compare(flag - 1, ">=", (text, "1"), place, text)

    def multiply(self, left: Affine, right: Affine, text: str, place: Place) -> Affine | None:
        """None if the product is not piecewise linear."""
        pairs = sorted([(left, right), (right, left)], key=lambda pair: len(pair[0].terms))
        for factor, other in pairs:
            if all(self.is_zero_one(Affine.name(name)) for name in factor.names):
                switched = (self._switch(Affine.name(n), other, text, place) * c for n, c in factor.terms)
                return Affine.sum([other * factor.constant, *switched])
        for factor, other in pairs:
            if self.is_zero_one(factor):
                return self._switch(factor, other, text, place)
        return None

    def _switch(self, flag: Affine, value: Affine, text: str, place: Place) -> Affine:
        return self.choose([self.is_one(flag, text, place)], [value, Affine()], text, place)
