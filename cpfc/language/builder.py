"""Builds terms and conditions: folds constants and shares what is equal."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Literal

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Variable, fresh
from cpfc.errors import InputError, Place
from cpfc.language.cpf import (
    ALWAYS,
    NEVER,
    RELATIONS,
    Comparison,
    Condition,
    Connective,
    Site,
    Term,
    names_of,
    new_term,
    reach,
)
from cpfc.language.operators.base import Operator, Span, is_whole
from cpfc.language.operators.choice import IF
from cpfc.language.ranges import declared_span, inward, span_of, term_span

MAX_NESTING = 150
_FLAG = (Affine.number(1), Affine())


def too_deep(place: Place) -> InputError:
    cause = f"this is nested deeper than the limit of {MAX_NESTING} levels"
    return InputError(cause, place, "give the inner parts outputs of their own")


def _key(form: Affine) -> Hashable:
    """Whole numbers are far quicker to hash than fractions."""
    return form.constant.as_integer_ratio(), *[(name, c.as_integer_ratio()) for name, c in form.terms]


class Builder:
    def __init__(self, variables: Mapping[str, Variable], taken: Container[str], indexed: bool) -> None:
        """Terms get names that are not `taken`. Certificates cite them, so their numbering must stay as it is."""
        self.terms: dict[str, Term] = {}
        self.entries: dict[str, tuple[Affine, Sequence[Affine]]] = {}  # terms that pick from constants, by a position
        self._variables, self._taken, self._stem = variables, taken, fresh("w", taken) if indexed else ""
        self._spans: dict[str, Span] = {}
        self._whole: set[str] = set()
        self._conditions: dict[Hashable, Condition] = {}
        self._named: dict[Hashable, Affine] = {}

    def compare(self, difference: Affine, relation: str, left: Site, right: Site | None = None) -> Condition:
        if not difference.terms:
            return ALWAYS if RELATIONS[relation](difference.constant, 0) else NEVER
        return self._conditions.setdefault((_key(difference), relation), Comparison(difference, relation, left, right))

    def negate(self, part: Condition, place: Place) -> Condition:
        if part is ALWAYS or part is NEVER:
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
        return self._conditions.setdefault((operator, parts), Connective(operator, parts, depth, names_of(parts)))

    def term(
        self,
        operator: Operator,
        values: Sequence[Affine],
        site: Site,
        conditions: Sequence[Condition] = (),
        apart: bool = False,
        may_fold: bool = True,
    ) -> Affine:
        keys = tuple(map(_key, values))
        if may_fold and operator.picks and keys.count(keys[0]) == len(keys):
            return values[0]
        if (known := self._named.get(key := (operator, keys, tuple(conditions), apart))) is None:
            if not conditions and not any(value.terms for value in values):
                return Affine.number(operator.value([value.constant for value in values], ()))
            number = len(self.terms) + 1
            name = f"{self._stem}[{number}]" if self._stem else fresh(f"{operator.name}_{number}", self._taken)
            self.terms[name] = new_term(name, operator, values, conditions, site, apart)
            known = self._named[key] = Affine.name(name)
        return known

    def choose(self, tests: Sequence[Condition], values: Sequence[Affine], site: Site, apart: bool = False) -> Affine:
        """The value of the first test that holds, or else the last."""
        live = [(test, value) for test, value in zip([*tests, ALWAYS], values, strict=True) if test is not NEVER]
        tests, values = zip(*live[: [test for test, _ in live].index(ALWAYS) + 1], strict=True)
        return self.term(IF, values, site, tests[:-1], apart)

    def count(self, condition: Condition, site: Site) -> Affine:
        """1 where the condition holds, else 0."""
        if condition in (ALWAYS, NEVER):
            return Affine.number(condition is ALWAYS)
        if isinstance(condition, Connective) and condition.operator == "not":
            return -self.count(condition.parts[0], site.reworded("not ({})")) + 1
        if isinstance(condition, Comparison) and condition.relation == ">=":
            flag = condition.difference + 1
            if self.is_zero_one(flag):
                return flag
        return self.term(IF, _FLAG, site, [condition])

    def span(self, value: Affine) -> Span:
        """By the declarations alone."""
        for name in reach(value.names, self.terms, self._spans):
            term = self.terms.get(name)
            self._spans[name] = term_span(term, self._spans) if term else declared_span(self._variables[name])
            if term.is_whole(self._whole) if term else self._variables[name].is_integer:
                self._whole.add(name)
                self._spans[name] = inward(self._spans[name])  # a table's corners need not be whole
        return span_of(value, self._spans)

    def is_whole(self, value: Affine) -> bool:
        self.span(value)
        return is_whole(value, self._whole)

    def is_zero_one(self, value: Affine) -> bool:
        low, high = self.span(value)
        return is_whole(value, self._whole) and bool(0 <= low <= high <= 1)

    def is_one(self, flag: Affine, site: Site) -> Condition:
        """A 0-1 value as a condition."""
        term = self.terms.get(flag.names[0]) if flag.terms else None
        if term and term.conditions and flag == Affine.name(flag.names[0]) and term.values == _FLAG:
            return term.conditions[0]
        return self.compare(flag - 1, ">=", site)
