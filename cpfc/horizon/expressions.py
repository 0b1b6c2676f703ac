"""Turns each expression of a whole model into a function of its loop variables, once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from operator import itemgetter
from typing import Any, Protocol

from lark import Token

from cpfc.algebra.numbers import parse_number, within_limit
from cpfc.errors import InputError, Place, did_you_mean
from cpfc.horizon.values import Form, Number, Term, Test, Value, as_form, denied, joined, plain, total
from cpfc.language.builder import MAX_NESTING, too_deep
from cpfc.language.cpf import RELATIONS
from cpfc.language.forms import ARITY, branches, check_arity, check_bracketed
from cpfc.language.syntax import Node, Source, kind, nodes, operators, tokens, ungrouped

Env = dict[str, Any]
Code = Callable[[Env], Any]
MAX_ITERATIONS = 5_000_000
_MAX_CALLS = 20_000  # of functions, for one pass through a loop
_MAX_TEST_SIZE = 2_000
_ONE, _ZERO = Form({}, 1), Form({}, 0)


class Names(Protocol):
    def name(self, token: Token) -> Code: ...

    def element(self, token: Token, indices: Sequence[Code]) -> Code: ...

    def function(self, token: Token) -> Node | None: ...

    def is_flag(self, column: int) -> bool: ...


class Compiler:
    """`local` maps the names of loop variables, arguments and local `let`s to their code."""

    def __init__(self, source: Source, names: Names) -> None:
        self.source, self._names = source, names
        self._depth = self._calls = self._iterations = 0
        self._width = 1  # how many passes the loops that are running make in all
        self._functions: dict[str, Code | None] = {}

    def value(self, node: Node, local: Mapping[str, Code]) -> Code:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_deep(self.source.place(node))
        try:
            code: Code = getattr(self, f"_{kind(node)}")(node, local)
        finally:
            self._depth -= 1
        return code

    def number(self, node: Node, local: Mapping[str, Code]) -> Callable[[Env], Number | Form]:
        code, place = self.value(node, local), self.source.place(node)
        if kind(node) in ("number", "sum", "product", "signed") or isinstance(code, itemgetter):
            return code

        def number(env: Env) -> Number | Form:
            value = code(env)
            if isinstance(value, Test):
                return Form({Term("if", [_ONE, _ZERO], [value], place, is_flag=True): 1})
            if isinstance(value, list):
                if len(value) != 1 or isinstance(value[0], list):
                    raise InputError("this is an array, but a number is needed", place, "add an index, as in a[t]")
                return plain(value[0])
            result: Number | Form = value
            return result

        return number

    def constant(self, node: Node, local: Mapping[str, Code], whole: bool = False) -> Callable[[Env], Any]:
        code = self.number(node, local)

        def constant(env: Env) -> Number:
            value = code(env)
            if type(value) is int:
                return value
            if isinstance(value, Fraction) and whole and value.denominator != 1:
                raise self.source.error(node, f"this must be a whole number, not {value}", "change the numbers in it")
            if isinstance(value, Form):
                what = "a whole number that is known in advance" if whole else "a constant"
                raise self.source.error(node, f"this must be {what}", "use only numbers, parameters and loop variables")
            return value.numerator if whole else value

        return constant

    def test(self, node: Node, local: Mapping[str, Code]) -> Callable[[Env], Test | bool]:
        code = self.value(node, local)

        def test(env: Env) -> Test | bool:
            value = code(env)
            if isinstance(value, Test):
                if value.size > _MAX_TEST_SIZE:
                    cause = f"this condition expands beyond the limit of {_MAX_TEST_SIZE:,} parts"
                    raise self.source.error(node, cause, "give its repeated parts binary outputs of their own")
                return value
            if isinstance(value, Form) and self._is_flag(value):
                return _is_one(value)
            if value not in (0, 1):
                raise self.source.error(
                    node, "this is a number, but a condition is needed", "compare it with something"
                )
            return bool(value)

        return test

    def span(self, node: Node, local: Mapping[str, Code]) -> Callable[[Env], range]:
        first, last = (self.constant(end, local, whole=True) for end in nodes(node))

        def span(env: Env) -> range:
            start, stop = first(env), last(env) + 1
            if (stop - start) * self._width > MAX_ITERATIONS:
                raise self._too_many(node)
            return range(start, stop)

        return span

    def _too_many(self, node: Node) -> InputError:
        cause = f"this makes more than the limit of {MAX_ITERATIONS:,} passes or variables"
        return self.source.error(node, cause, "shorten the horizon, or split the model")

    def loops(self, node: Node, local: Mapping[str, Code]) -> tuple[Callable[[Env], Iterator[Env]], dict[str, Code]]:
        """A function that gives each pass its own environment, and the names that the body may use."""
        inner, levels, keep = dict(local), [], None
        for part in nodes(node):
            if kind(part) != "loop":
                keep = self.test(part, inner)
                continue
            name = tokens(part)[0]
            if name in inner:
                raise self.source.error(name, f"'{name}' is already in use here", "choose another name")
            levels.append((str(name), self.span(nodes(part)[0], inner)))
            inner[str(name)] = itemgetter(str(name))  # known to give a whole number, unlike `reader`

        def passes(env: Env, level: int = 0) -> Iterator[Env]:
            name, span = levels[level]
            values, width = span(env), self._width
            self._iterations += len(values)
            if self._iterations > 4 * MAX_ITERATIONS:
                raise self._too_many(node)
            self._width *= max(1, len(values))
            for value in values:
                own, self._calls = {**env, name: value}, 0
                if level + 1 < len(levels):
                    yield from passes(own, level + 1)
                elif keep is None or (wanted := keep(own)) is True:
                    yield own
                elif wanted is not False:
                    raise self.source.error(node, "a filter cannot depend on variables", "use 'if' in the body")
            self._width = width

        return passes, inner

    def _is_flag(self, form: Form) -> bool:
        """Whether the form is a 0-1 value, or one minus it."""
        if len(form.terms) != 1:
            return False
        ((key, coefficient),) = form.terms.items()
        flag = self._names.is_flag(key) if isinstance(key, int) else key.is_flag
        return flag and (coefficient, form.constant) in ((1, 0), (-1, 1))

    def _number(self, node: Node, local: Mapping[str, Code]) -> Code:
        value = plain(parse_number(tokens(node)[0], self.source.place(node)))
        return lambda env: value

    def _name(self, node: Node, local: Mapping[str, Code]) -> Code:
        return local.get(tokens(node)[0]) or self._names.name(tokens(node)[0])

    def _element(self, node: Node, local: Mapping[str, Code]) -> Code:
        return self._names.element(tokens(node)[0], [self.constant(index, local, whole=True) for index in nodes(node)])

    def _list(self, node: Node, local: Mapping[str, Code]) -> Code:
        items = [self.value(n, local) if kind(n) == "list" else self.constant(n, local) for n in nodes(node)]
        return lambda env: [item(env) for item in items]

    def _group(self, node: Node, local: Mapping[str, Code]) -> Code:
        return self.value(ungrouped(node), local)

    def _signed(self, node: Node, local: Mapping[str, Code]) -> Code:
        code, sign = self.number(nodes(node)[0], local), -1 if operators(node) == ["-"] else 1
        return lambda env: total([(sign, code(env))])

    def _sum(self, node: Node, local: Mapping[str, Code]) -> Code:
        signs = [-1 if sign == "-" else 1 for sign in ["+", *operators(node)]]
        parts = list(zip(signs, (self.number(part, local) for part in nodes(node)), strict=True))
        if len(parts) != 2:
            return lambda env: total([(sign, code(env)) for sign, code in parts])
        (_, first), (sign, second) = parts

        def pair(env: Env) -> Number | Form:
            a, b = first(env), second(env)
            return a + sign * b if type(a) is int and type(b) is int else total(((1, a), (sign, b)))

        return pair

    def _product(self, node: Node, local: Mapping[str, Code]) -> Code:
        first, *others = (self.number(part, local) for part in nodes(node))
        steps = list(zip(operators(node), others, nodes(node)[1:], strict=True))
        place = self.source.place(node)

        def product(env: Env) -> Number | Form:
            result = first(env)
            for operator, code, part in steps:
                factor = code(env)
                if operator == "*" and type(result) is int and type(factor) is int:
                    result *= factor
                    continue
                if operator == "/":
                    if isinstance(factor, Form) or not factor:
                        cause = "dividing by a variable is nonlinear" if factor else "division by zero"
                        raise self.source.error(part, cause, "divide by a constant other than 0")
                    factor = Fraction(1, factor)
                if not isinstance(factor, Form):
                    result = total([(factor, result)])
                else:
                    result = (
                        self._switched(result, factor, place) if isinstance(result, Form) else total([(result, factor)])
                    )
            if not isinstance(result, Form):
                within_limit(result, place)
            return result

        return product

    def _switched(self, left: Form, right: Form, place: Place) -> Number | Form:
        for factor, other in sorted([(left, right), (right, left)], key=lambda pair: len(pair[0].terms)):
            flags = [Form({key: 1}) for key in factor.terms]
            if all(map(self._is_flag, flags)):
                terms = (
                    Form({Term("if", [other, _ZERO], [_is_one(f)], place, self._is_flag(other)): 1}) for f in flags
                )
                return total([(factor.constant, other), *zip(factor.terms.values(), terms, strict=True)])
        raise InputError("this product is nonlinear", place, "a product needs a constant or 0-1 factor")

    def _comparison(self, node: Node, local: Mapping[str, Code]) -> Code:
        check_bracketed(node, self.source)
        sides, relations = [self.number(part, local) for part in nodes(node)], operators(node)

        def links(env: Env) -> Iterator[Test | bool]:
            left = sides[0](env)
            for relation, side in zip(relations, sides[1:], strict=True):
                right = side(env)
                gap, left = total([(1, left), (-1, right)]), right
                yield Test(relation, form=gap) if isinstance(gap, Form) else RELATIONS[relation](gap, 0)

        return lambda env: joined("and", links(env))

    def _inversion(self, node: Node, local: Mapping[str, Code]) -> Code:
        code = self.test(nodes(node)[0], local)
        return lambda env: denied(code(env))

    def _conjunction(self, node: Node, local: Mapping[str, Code]) -> Code:
        parts = [self.test(part, local) for part in nodes(node)]
        operator = "and" if kind(node) == "conjunction" else "or"
        return lambda env: joined(operator, (part(env) for part in parts))

    _disjunction = _conjunction

    def _implication(self, node: Node, local: Mapping[str, Code]) -> Code:
        left, right = (self.test(part, local) for part in nodes(node))

        def implies(first: Code, second: Code, env: Env) -> Test | bool:
            premise = first(env)
            return premise is False or joined("or", [denied(premise), second(env)])

        directions = [(left, right), (right, left)] if operators(node) == ["<->"] else [(left, right)]
        return lambda env: joined("and", [implies(first, second, env) for first, second in directions])

    def _conditional(self, node: Node, local: Mapping[str, Code]) -> Code:
        pairs, last = branches(node)
        options = [(self.test(test, local), self.number(value, local)) for test, value in pairs]
        options.append((lambda env: True, self.number(last, local)))
        place = self.source.place(node)

        def conditional(env: Env) -> Value:
            tests, values = [], []
            for test, value in options:
                if (holds := test(env)) is not False:
                    values.append(value(env))
                    if holds is True:
                        break
                    tests.append(holds)
            if not tests:
                return values[0]
            flag = all(self._is_flag(v) if isinstance(v, Form) else v in (0, 1) for v in values)
            return Form({Term("if", list(map(as_form, values)), tests, place, flag): 1})

        return conditional

    def _apply(self, function: str, values: list[Number | Form], place: Place) -> Number | Form:
        if function == "abs":
            function, values = "max", [values[0], total([(-1, values[0])])]
        numbers = sorted(value for value in values if not isinstance(value, Form))
        forms = [value for value in values if isinstance(value, Form)]
        if function != "mid":
            numbers = numbers[:1] if function == "min" else numbers[-1:]
        if not forms:
            return numbers[len(numbers) // 2]
        flag = all(number in (0, 1) for number in numbers) and all(map(self._is_flag, forms))
        forms += map(as_form, numbers)
        return forms[0] if len(forms) == 1 else Form({Term(function, forms, [], place, flag): 1})

    def _aggregate(self, node: Node, local: Mapping[str, Code]) -> Code:
        token, (body, loops), place = tokens(node)[0], nodes(node), self.source.place(node)
        if token not in ("sum", "min", "max"):
            raise self.source.error(token, f"'{token}' cannot run over a range", "use sum, min or max")
        passes, inner = self.loops(loops, local)
        code = self.number(body, inner)

        def aggregate(env: Env) -> Value:
            values = [code(own) for own in passes(env)]
            if token != "sum" and not values:
                raise self.source.error(node, f"the {token} of an empty range has no value", "guard it with 'if'")
            return total((1, value) for value in values) if token == "sum" else self._apply(str(token), values, place)

        return aggregate

    def _call(self, node: Node, local: Mapping[str, Code]) -> Code:
        token, place = tokens(node)[0], self.source.place(node)
        if (definition := self._names.function(token)) is not None:
            return self._expansion(token, definition, [self.value(part, local) for part in nodes(node)])
        if token not in ARITY:
            fix = "write sum(VALUE for t in A..B)" if token == "sum" else did_you_mean(token, ARITY, "'def' it")
            raise self.source.error(token, f"unknown function '{token}'", fix)
        arguments, function = [self.number(part, local) for part in nodes(node)], str(token)
        check_arity(token, len(arguments), ARITY[token] or max(1, len(arguments)), self.source)
        return lambda env: self._apply(function, [argument(env) for argument in arguments], place)

    def _expansion(self, token: Token, definition: Node, arguments: list[Code]) -> Code:
        names = [str(name) for part in nodes(definition)[:-1] for name in tokens(part)]
        check_arity(token, len(arguments), len(names), self.source)
        if token not in self._functions:
            self._functions[token] = None
            self._functions[token] = self.value(nodes(definition)[-1], {name: reader(name) for name in names})
        if (body := self._functions[token]) is None:
            raise self.source.error(token, f"'{token}' is defined in terms of itself", "break the circle")

        def call(env: Env) -> Any:
            self._calls += 1
            if self._calls > _MAX_CALLS:
                cause = f"this expands beyond the limit of {_MAX_CALLS:,} calls"
                raise self.source.error(token, cause, "give repeated parts outputs of their own")
            return body(dict(zip(names, [argument(env) for argument in arguments], strict=True)))

        return call


def reader(name: str) -> Code:
    return lambda env: env[name]


def _is_one(flag: Form) -> Test:
    return Test(">=", form=Form(flag.terms, flag.constant - 1))
