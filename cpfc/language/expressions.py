"""Gives expressions their meaning: operators and functions become affine forms, terms and conditions.

A loop runs its body many times, so each piece of syntax is turned once into *code*: a function from the local
names (loop variables, arguments, `let`s in loops) to its value. `t + 1` becomes `lambda local: local["t"] + 1`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, Literal

from cpfc.algebra.affine import ONE, ZERO, Affine, Number, plain
from cpfc.algebra.numbers import parse_number, within_limit
from cpfc.errors import InputError
from cpfc.language.builder import MAX_NESTING, Builder, too_deep
from cpfc.language.cpf import ALWAYS, NEVER, RELATIONS, Comparison, Condition, Connective, Site
from cpfc.language.forms import branches, check_bracketed
from cpfc.language.operators.choice import IF
from cpfc.language.operators.product import MAX_DIGITS, multiply
from cpfc.language.operators.rounding import quotient, remainder
from cpfc.language.syntax import Node, Source, kind, nodes, operators, tokens, ungrouped

Local = dict[str, Any]
Quantity = Number | Affine  # a constant stays a plain number
Code = Callable[[Local], Any]  # gives a quantity, a condition, an `Array`, or nested lists of numbers
_QUANTITIES, _SMALL = {int, Affine, Fraction}, 2**62
IN_LOOP = " loop"  # a key of the local names that no text can spell; in a pass, it holds the names outside


class NonlinearError(InputError):
    """A product. Bounds on an integer factor may mend it."""


def as_form(value: Quantity) -> Affine:
    return value if isinstance(value, Affine) else Affine.number(value)


def total(parts: Sequence[tuple[Number, Quantity]]) -> Quantity:
    form = Affine.combination(parts)
    return form if form.terms else plain(form.constant)


class Expressions(ABC):
    """`Scope` adds what the names mean."""

    source: Source
    builder: Builder
    _depth = 0

    @abstractmethod
    def _name(self, node: Node) -> Code: ...

    @abstractmethod
    def _element(self, node: Node) -> Code: ...

    @abstractmethod
    def passes(self, loops: Node) -> Callable[[Local], Iterator[Local]]: ...

    @abstractmethod
    def site(self, node: Node) -> Callable[[Local], Site]: ...

    def value(self, node: Node) -> Code:
        if self._depth >= MAX_NESTING:
            raise too_deep(self.source.place(node))
        self._depth += 1
        try:
            code: Code = getattr(self, f"_{kind(node)}")(node)
        finally:
            self._depth -= 1
        return code

    def number(self, node: Node) -> Callable[[Local], Quantity]:
        code = self.value(node)
        if kind(node) in ("number", "sum", "product", "signed", "conditional"):
            return code
        site = self.site(node)

        def number(local: Local) -> Any:
            value = code(local)
            return value if type(value) in _QUANTITIES else self._as_number(value, site(local))

        return number

    def _as_number(self, value: Any, site: Site) -> Quantity:
        if isinstance(value, Comparison | Connective):
            return total([(1, self.builder.count(value, site))])
        if isinstance(value, list) and len(value) == 1 and not isinstance(value[0], list):
            return value[0] if isinstance(value[0], Affine) else plain(value[0])  # a table with one row
        raise InputError("this is an array, but a number is needed", site.place, "add an index, as in a[t]")

    def constant(self, node: Node, whole: bool = False, moving: bool = False) -> Code:
        """With `moving`, a form in integer variables will do too."""
        code, site = self.value(node), self.site(node)

        def constant(local: Local) -> Quantity:
            if type(found := code(local)) is int:
                return found
            value = found if type(found) in (Affine, Fraction) else self._as_number(found, site(local))
            if isinstance(value, Affine):
                if moving and self.builder.is_whole(value):
                    return value
                if moving:
                    raise self.source.error(node, "an index must be a whole number", "declare it integer, or round it")
                what = "a whole number that is known in advance" if whole else "a constant"
                raise self.source.error(node, f"this must be {what}", "use only numbers, parameters and loop variables")
            if whole and value.denominator != 1:
                raise self.source.error(node, f"this must be a whole number, not {value}", "change the numbers in it")
            return plain(value)

        return constant

    def condition(self, node: Node) -> Callable[[Local], Condition]:
        code, site = self.value(node), self.site(node)

        def condition(local: Local) -> Condition:
            value = code(local)
            return value if isinstance(value, Comparison | Connective) else self._as_condition(value, node, site(local))

        return condition

    @staticmethod
    def unneeded(code: Code, local: Local) -> Any:
        """What a false guard rules out may name elements that do not exist. Outside loops it is still read."""
        if IN_LOOP not in local:
            with suppress(InputError):
                return code(local)
        return None

    def _number(self, node: Node) -> Code:
        value = plain(parse_number(tokens(node)[0], self.source.place(node)))
        return lambda local: value

    def _item(self, node: Node) -> Code:
        return self.value(node) if kind(node) in ("list", "comprehension") else self.number(node)

    def _list(self, node: Node) -> Code:
        items = list(map(self._item, nodes(node)))
        return lambda local: [item(local) for item in items]

    def _comprehension(self, node: Node) -> Code:
        passes, item = self.passes(nodes(node)[1]), self._item(nodes(node)[0])
        return lambda local: [item(inner) for inner in passes(local)]

    def _group(self, node: Node) -> Code:
        return self.value(ungrouped(node))

    def _signed(self, node: Node) -> Code:
        code, sign = self.number(nodes(node)[0]), -1 if operators(node) == ["-"] else 1
        return lambda local: total([(sign, code(local))])

    def _sum(self, node: Node) -> Code:
        signs = [-1 if sign == "-" else 1 for sign in ["+", *operators(node)]]
        parts = list(zip(signs, map(self.number, nodes(node)), strict=True))
        (_, first), (sign, second), *_ = parts

        def pair(local: Local) -> Quantity:
            a, b = first(local), second(local)
            if type(a) is int and type(b) is int and abs(whole := a + sign * b) < _SMALL:  # as most indices are
                return whole
            return self._sized(((1, a), (sign, b)), node)

        return pair if len(parts) == 2 else lambda local: self._sized([(s, code(local)) for s, code in parts], node)

    def _product(self, node: Node) -> Code:
        first, *others = map(self.number, nodes(node))
        steps, site = list(zip(operators(node), others, nodes(node)[1:], strict=True)), self.site(node)

        def product(local: Local) -> Quantity:
            result = first(local)
            for operator, code, part in steps:
                factor = self.reciprocal(code(local), part) if operator == "/" else code(local)
                if operator in ("//", "%"):
                    result = self._divided(result, operator, factor, site(local), part)
                elif type(result) is int and type(factor) is int and abs(result * factor) < _SMALL:
                    result *= factor
                elif not isinstance(factor, Affine):
                    result = self._sized([(factor, result)], node)
                elif not isinstance(result, Affine):
                    result = self._sized([(result, factor)], node)
                else:
                    result = self._sized([(1, self.times(result, factor, site(local), part))], node)
            return result

        return product

    def reciprocal(self, divisor: Quantity, node: Node) -> Quantity:
        if isinstance(divisor, Affine):
            raise self.source.error(node, "dividing by a variable is nonlinear", "divide by a constant")
        if not divisor:
            raise self.source.error(node, "division by zero", "divide by something else")
        return Fraction(1, divisor)

    def _divided(self, value: Quantity, operator: str, divisor: Quantity, site: Site, node: Node) -> Quantity:
        if isinstance(divisor, Affine) or divisor <= 0:
            fix = "divide by a positive number or parameter; a comment starts with '#'"
            raise self.source.error(node, f"'{operator}' needs a constant above 0 on its right", fix)
        if not isinstance(value, Affine):
            return plain(value % divisor) if operator == "%" else value // divisor
        return self._sized(
            [(1, (remainder if operator == "%" else quotient)(self.builder, value, divisor, site))], node
        )

    def times(self, left: Affine, right: Affine, site: Site, culprit: Node) -> Affine:
        product = multiply(self.builder, left, right, site)
        if product is None:
            fix = (
                "one factor must be a constant, a binary, a bounded integer, or a choice among constants (an 'if' or "
                "'price[k]') that is written in place or with 'let'; for a curve, write interp(x, xs, ys)"
            )
            if any(self.builder.is_whole(Affine(factor.terms)) for factor in (left, right)):
                fix = (
                    f"declare the integer factor with bounds, as in 'integer in [0, 100]', at most 2^{MAX_DIGITS} apart"
                )
            raise NonlinearError("this product is nonlinear", self.source.place(culprit), fix)
        return product

    def _sized(self, parts: Sequence[tuple[Number, Quantity]], node: Node) -> Quantity:
        """The total, within the limit on digits."""
        form = Affine.combination(parts)
        for _, number in (("", form.constant), *form.terms):
            if number is not ONE and number is not ZERO and max(map(abs, number.as_integer_ratio())) > _SMALL:
                within_limit(number, self.source.place(node))
        return form if form.terms else plain(form.constant)

    def sides(self, node: Node) -> list[Callable[[Local], Quantity]]:
        """The operands of a comparison."""
        check_bracketed(node, self.source)
        return list(map(self.number, nodes(node)))

    def _comparison(self, node: Node) -> Code:
        (first, *others), sites, place = self.sides(node), list(map(self.site, nodes(node))), self.source.place(node)
        links = list(zip(operators(node), others, sites, sites[1:], strict=False))

        def comparison(local: Local) -> Condition:
            left, parts = first(local), list[Condition]()
            for relation, code, left_site, right_site in links:
                if NEVER in parts:
                    self.unneeded(code, local)
                    continue
                right = code(local)
                if isinstance(left, Affine) or isinstance(right, Affine):
                    difference = Affine.combination(((1, left), (-1, right)))
                    parts.append(self.builder.compare(difference, relation, left_site(local), right_site(local)))
                else:
                    parts.append(ALWAYS if RELATIONS[relation](left - right, 0) else NEVER)
                left = right
            return parts[0] if len(parts) == 1 else self.builder.connect("and", parts, place)

        return comparison

    def _inversion(self, node: Node) -> Code:
        code, place = self.condition(nodes(node)[0]), self.source.place(node)
        return lambda local: self.builder.negate(code(local), place)

    def _conjunction(self, node: Node) -> Code:
        operator: Literal["and", "or"] = "and" if kind(node) == "conjunction" else "or"
        parts, place = list(map(self.condition, nodes(node))), self.source.place(node)
        return lambda local: self.builder.connect(operator, (part(local) for part in parts), place)

    _disjunction = _conjunction

    def _implication(self, node: Node) -> Code:
        (first, second), place = map(self.condition, nodes(node)), self.source.place(node)
        both_ways = operators(node) == ["<->"]

        def implication(local: Local) -> Condition:
            build, left = self.builder, first(local)
            if left is NEVER and not both_ways:
                self.unneeded(second, local)
                return ALWAYS
            right = second(local)
            directions = [(left, right), (right, left)] if both_ways else [(left, right)]
            clauses = [build.connect("or", [build.negate(a, place), b], place) for a, b in directions]
            return build.connect("and", clauses, place)

        return implication

    def _conditional(self, node: Node) -> Code:
        (pairs, last), site = branches(node), self.site(node)
        options = [(self.condition(test), self.number(value)) for test, value in pairs]
        options.append((lambda local: ALWAYS, self.number(last)))

        def conditional(local: Local) -> Quantity:
            tests, values = [], []
            for test, value in options:
                if (holds := test(local)) is not NEVER:
                    values.append(value(local))
                    if holds is ALWAYS:
                        break
                    tests.append(holds)
            if not tests:
                return values[0]
            return total([(1, self.builder.term(IF, list(map(as_form, values)), site(local), tests))])

        return conditional

    def _as_form(self, value: Any, node: Node, site: Site) -> Affine:
        return as_form(value if isinstance(value, Quantity) else self._as_number(value, site))

    def _as_condition(self, value: Any, node: Node, site: Site) -> Condition:
        if isinstance(value, Comparison | Connective):
            return value
        if not self.builder.is_zero_one(flag := self._as_form(value, node, site)):
            text = self.source.quote(node)[:40]
            cause = f"'{text}' is a number, but a condition is needed"
            raise self.source.error(node, cause, f"declare it binary if it is 0 or 1, or else write '{text} > 0'")
        return self.builder.is_one(flag, site)
