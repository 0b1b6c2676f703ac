"""Builds terms and conditions: folds constants and shares what is equal."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Literal

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Variable, fresh
from cpfc.errors import InputError, Place
from cpfc.language.cpf import ALWAYS, NEVER, RELATIONS, Comparison, Condition, Connective, Site, Term, names_of, reach
from cpfc.language.operators.base import Span
from cpfc.language.ranges import declared_span, is_whole, span_of, term_span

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

    def term(self, function: str, values: Sequence[Affine], conditions: Sequence[Condition], site: Site) -> Affine:
        keys = tuple(map(_key, values))
        if keys.count(keys[0]) == len(keys):
            return values[0]
        key = (function, keys, tests := tuple(conditions))
        if (known := self._named.get(key)) is None:
            number = len(self.terms) + 1
            name = f"{self._stem}[{number}]" if self._stem else fresh(f"{function}_{number}", self._taken)
            self.terms[name] = Term(function, tuple(values), tests, site, names_of([*values, *tests]))
            known = self._named[key] = Affine.name(name)
        return known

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
        return self.term("if", _FLAG, [condition], site)

    def is_zero_one(self, value: Affine) -> bool:
        for name in reach(value.names, self.terms, self._spans):
            term = self.terms.get(name)
            self._spans[name] = term_span(term, self._spans) if term else declared_span(self._variables[name])
            if all(is_whole(v, self._whole) for v in term.values) if term else self._variables[name].is_integer:
                self._whole.add(name)
        low, high = span_of(value, self._spans)
        return is_whole(value, self._whole) and bool(0 <= low <= high <= 1)

    def is_one(self, flag: Affine, site: Site) -> Condition:
        """A 0-1 value as a condition."""
        term = self.terms.get(flag.names[0]) if flag.terms else None
        if term and term.conditions and flag == Affine.name(flag.names[0]) and term.values == _FLAG:
            return term.conditions[0]
        return self.compare(flag - 1, ">=", site)

    def multiply(self, left: Affine, right: Affine, site: Site) -> Affine | None:
        """None if the product is not piecewise linear."""
        pairs = sorted([(left, right), (right, left)], key=lambda pair: len(pair[0].terms))
        for factor, other in pairs:
            if all(self.is_zero_one(Affine.name(name)) for name in factor.names):
                switched = [(c, self._switch(Affine.name(name), other, site)) for name, c in factor.terms]
                return Affine.combination([(factor.constant, other), *switched])
        for factor, other in pairs:
            if self.is_zero_one(factor):
                return self._switch(factor, other, site)
        return None

    def _switch(self, flag: Affine, value: Affine, site: Site) -> Affine:
        return self.term("if", [value, Affine()], [self.is_one(flag, site)], site)
