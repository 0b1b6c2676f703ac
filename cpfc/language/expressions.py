"""Gives syntax its meaning: names, operators and functions become affine forms and conditions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from math import ceil, floor
from typing import ClassVar, Literal, cast

from lark import Token

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Role, Variable
from cpfc.algebra.numbers import parse_number, within_limit
from cpfc.errors import did_you_mean
from cpfc.language.builder import MAX_NESTING, Builder, too_deep
from cpfc.language.cpf import ALWAYS, NEVER, Condition
from cpfc.language.forms import ARITY, INFINITE, branches, check_arity, check_bracketed, is_infinite, type_of
from cpfc.language.syntax import KEYWORDS, Node, Source, kind, nodes, operators, tokens, ungrouped

Value = Affine | Condition
Local = Mapping[str, Value]
MAX_EXPANSION = 500_000
_TRUTHS: Local = {"true": ALWAYS, "false": NEVER}


class Scope:
    """The names of one file. Each is worked out when first used, so statements have no order."""

    def __init__(
        self, source: Source, statements: list[Node], overrides: Mapping[str, Fraction], lifted: Iterable[Variable] = ()
    ) -> None:
        """`lifted` variables stand in for whatever the text declares under their names, or for nothing."""
        self.source = source
        self.builder = Builder(frozenset(re.findall(r"\w+", source.text)))
        self.parameters: dict[str, Fraction] = {}
        self.variables: dict[str, Variable] = {}
        self.definitions: dict[str, tuple[Token, Node]] = {}
        self.values: dict[str, Value] = {}
        self._overrides = overrides
        self._calls: dict[tuple[str, tuple[Value, ...]], Value] = {}
        self._busy: set[str] = set()
        self._depth = self._work = 0
        for statement in statements:
            if kind(statement) in ("input", "output", "var"):
                for token in (token for part in nodes(statement)[:-1] for token in tokens(part)):
                    self._register(token, statement)
            elif kind(statement) in ("param", "let", "def"):
                self._register(tokens(statement)[0], statement)
        self.values.update({n: Affine.number(v) for n, v in overrides.items() if n not in self.definitions})
        for variable in lifted:
            self.variables[variable.name] = variable
            self.values[variable.name] = Affine.name(variable.name)
            self.builder.declare(variable)

    def _register(self, token: Token, statement: Node) -> None:
        if token in KEYWORDS or (kind(statement) == "def" and token in ARITY):
            raise self.source.error(token, f"'{token}' is a word of the language", "choose another name")
        if token in self.definitions:
            cause = f"'{token}' is already declared on line {self.definitions[token][0].line}"
            raise self.source.error(token, cause, "rename or remove one of the two")
        self.definitions[str(token)] = (token, statement)

    def resolve_all(self) -> None:
        for token, statement in self.definitions.values():
            if kind(statement) != "def":
                self.lookup(token, {})

    def lookup(self, token: Token, local: Local) -> Value:
        name = str(token)
        if name in local:
            return local[name]
        if name not in self.definitions:
            if name in self.values or name in _TRUTHS:
                return self.values[name] if name in self.values else _TRUTHS[name]
            if name in KEYWORDS:
                fix = "'inf' can only be a whole bound" if name in INFINITE else "a value must come here"
                raise self.source.error(token, f"unexpected '{name}'", fix)
            fix = did_you_mean(name, {*self.definitions, *self.values, *local}, f"declare '{name}'")
            raise self.source.error(token, f"unknown name '{name}'", fix)
        if name not in self.values:
            self._enter(token)
            self.values[name] = self.define(token, self.definitions[name][1])
            self._busy.remove(name)
        return self.values[name]

    def _enter(self, token: Token) -> None:
        if token in self._busy:
            raise self.source.error(token, f"'{token}' is defined in terms of itself", "break the circle")
        self._busy.add(str(token))

    def define(self, token: Token, statement: Node) -> Value:
        name, keyword = str(token), kind(statement)
        if name in self._overrides and keyword == "param":
            self.parameters[name] = self._overrides[name]
            return Affine.number(self.parameters[name])
        if not nodes(statement):
            raise self.source.error(token, f"'{name}' has no value", f"give it one here, or with --set {name}=VALUE")
        body = nodes(statement)[-1]
        if keyword == "def":
            raise self.source.error(token, f"'{name}' is a function", f"call it: {name}(...)")
        if keyword == "let":
            return self.value(body, {})
        if keyword == "param":
            self.parameters[name] = self.constant(body, {})
            return Affine.number(self.parameters[name])
        variable = self.variable(name, cast(Role, "added" if keyword == "var" else keyword), body)
        self.variables[name] = variable
        self.builder.declare(variable)
        return Affine.name(name)

    def variable(self, name: str, role: Role, domain: Node) -> Variable:
        word, ends = type_of(domain, self.source), nodes(domain)
        signed = zip(ends, "-+", strict=False)
        low, high = [None if is_infinite(e, sign, self.source) else self.constant(e, {}) for e, sign in signed] or [
            None
        ] * 2
        if word == "binary":
            low = Fraction(0) if low is None else max(low, Fraction(0))
            high = Fraction(1) if high is None else min(high, Fraction(1))
        if word != "real":
            low = None if low is None else Fraction(ceil(low))
            high = None if high is None else Fraction(floor(high))
        if low is not None and high is not None and low > high:
            cause = f"no {word} value of '{name}' lies between {' and '.join(map(self.source.quote, ends))}"
            raise self.source.error(ends[0], cause, "put the lower bound first, and leave room for a value")
        return Variable(name, role, word, low, high)

    def constant(self, node: Node, local: Local) -> Fraction:
        value = self.number(node, local)
        if value.terms:
            raise self.source.error(node, "this must be a constant", "use only numbers and parameters here")
        return value.constant

    def number(self, node: Node, local: Local) -> Affine:
        value = self.value(node, local)
        if isinstance(value, Affine):
            return value
        return self.builder.count(value, self.source.quote(node), self.source.place(node))

    def condition(self, node: Node, local: Local) -> Condition:
        value = self.value(node, local)
        if not isinstance(value, Affine):
            return value
        text = self.source.quote(node)
        if not self.builder.is_zero_one(value):
            cause = f"'{text[:40]}' is a number, but a condition is needed"
            raise self.source.error(node, cause, f"compare it, as in '{text[:40]} > 0', or declare it binary")
        return self.builder.is_one(value, text, self.source.place(node))

    def value(self, node: Node, local: Local) -> Value:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_deep(self.source.place(node))
        if kind(node) not in self._MEANINGS:
            raise self.source.error(node, "arrays and ranges belong in whole models", "use plain names here")
        result = self._MEANINGS[kind(node)](self, node, local)
        self._depth -= 1
        self._work += 1 + (len(result.terms) // 8 if isinstance(result, Affine) else len(result.names) // 64)
        if self._work > MAX_EXPANSION:
            cause = f"the definitions expand beyond the limit of {MAX_EXPANSION:,} operations"
            raise self.source.error(node, cause, "split the spec, or give repeated parts outputs of their own")
        return result

    def _number(self, node: Node, local: Local) -> Value:
        return Affine.number(parse_number(tokens(node)[0], self.source.place(node)))

    def _name(self, node: Node, local: Local) -> Value:
        return self.lookup(tokens(node)[0], local)

    def _group(self, node: Node, local: Local) -> Value:
        return self.value(ungrouped(node), local)

    def _signed(self, node: Node, local: Local) -> Value:
        value = self.number(nodes(node)[0], local)
        return -value if operators(node) == ["-"] else value

    def _sum(self, node: Node, local: Local) -> Value:
        parts = [self.number(part, local) for part in nodes(node)]
        signs = ["+", *operators(node)]
        return self._sized(Affine.sum(-p if s == "-" else p for s, p in zip(signs, parts, strict=True)), node)

    def _product(self, node: Node, local: Local) -> Value:
        first, *others = nodes(node)
        result = self.number(first, local)
        for operator, other in zip(operators(node), others, strict=True):
            factor = self.number(other, local)
            if operator == "/":
                factor = self.reciprocal(factor, other)
            result = self._sized(self.times(result, factor, node, other), node)
        return result

    def reciprocal(self, divisor: Affine, node: Node) -> Affine:
        if divisor.terms:
            raise self.source.error(node, "dividing by a variable is nonlinear", "divide by a constant")
        if not divisor.constant:
            raise self.source.error(node, "division by zero", "divide by something else")
        return Affine.number(1 / divisor.constant)

    def times(self, left: Affine, right: Affine, node: Node, culprit: Node) -> Affine:
        if not (left.terms and right.terms):
            return left * right.constant if left.terms else right * left.constant
        product = self.builder.multiply(left, right, self.source.quote(node), self.source.place(node))
        if product is None:
            fix = "a product needs a constant or 0-1 factor; make one a parameter, or use 'if'"
            raise self.source.error(culprit, "this product is nonlinear", fix)
        return product

    def _sized(self, value: Affine, node: Node) -> Affine:
        place = self.source.place(node)
        for number in (value.constant, *(c for _, c in value.terms)):
            within_limit(number, place)
        return value

    def sides(self, node: Node, local: Local) -> list[Affine]:
        """The operands of a comparison."""
        check_bracketed(node, self.source)
        return [self.number(part, local) for part in nodes(node)]

    def _comparison(self, node: Node, local: Local) -> Value:
        parts, sides, links = nodes(node), self.sides(node, local), []
        for i, relation in enumerate(operators(node)):
            texts, place = (
                (self.source.quote(parts[i]), self.source.quote(parts[i + 1])),
                self.source.place(parts[i]),
            )
            links.append(self.builder.compare(sides[i] - sides[i + 1], relation, texts, place))
        return self.builder.connect("and", links, self.source.place(node))

    def _inversion(self, node: Node, local: Local) -> Value:
        return self.builder.negate(self.condition(nodes(node)[0], local), self.source.place(node))

    def _junction(self, node: Node, local: Local) -> Value:
        operator: Literal["and", "or"] = "and" if kind(node) == "conjunction" else "or"
        parts = (self.condition(part, local) for part in nodes(node))
        return self.builder.connect(operator, parts, self.source.place(node))

    def _implication(self, node: Node, local: Local) -> Value:
        left, right = (self.condition(part, local) for part in nodes(node))
        build, place = self.builder, self.source.place(node)
        directions = [(left, right), (right, left)] if operators(node) == ["<->"] else [(left, right)]
        clauses = [build.connect("or", [build.negate(a, place), b], place) for a, b in directions]
        return build.connect("and", clauses, place)

    def _conditional(self, node: Node, local: Local) -> Value:
        (pairs, last), conditions, values = branches(node), [], []
        for test, branch in pairs:
            condition = self.condition(test, local)
            if condition is ALWAYS:
                last = branch
                break
            if condition is not NEVER:
                conditions.append(condition)
                values.append(self.number(branch, local))
        values.append(self.number(last, local))
        return self.builder.choose(conditions, values, self.source.quote(node), self.source.place(node))

    def _call(self, node: Node, local: Local) -> Value:
        token, arguments = tokens(node)[0], nodes(node)
        if token in self.definitions and kind(definition := self.definitions[token][1]) == "def":
            return self._expand(token, definition, tuple(self.value(a, local) for a in arguments))
        if token not in ARITY:
            functions = [name for name, (_, s) in self.definitions.items() if kind(s) == "def"]
            fix = did_you_mean(token, [*ARITY, *functions], "use min, max, mid or abs, or 'def' it")
            if token in self.definitions or token in local:
                fix = f"write a product as '{token} * (...)'"
            raise self.source.error(token, f"unknown function '{token}'", fix)
        values = [self.number(argument, local) for argument in arguments]
        check_arity(token, len(values), ARITY[token] or max(1, len(values)), self.source)
        text, place = self.source.quote(node), self.source.place(node)
        if token == "mid":
            return self.builder.middle(values, text, place)
        if token == "abs":
            values.append(-values[0])
        return self.builder.extreme("min" if token == "min" else "max", values, text, place)

    def _expand(self, token: Token, definition: Node, values: tuple[Value, ...]) -> Value:
        *header, body = nodes(definition)
        names = [str(name) for part in header for name in tokens(part)]
        if len(set(names)) < len(names):
            raise self.source.error(header[0], "two arguments have the same name", "rename one")
        check_arity(token, len(values), len(names), self.source)
        key = (str(token), values)
        if key not in self._calls:
            self._enter(token)
            self._calls[key] = self.value(body, dict(zip(names, values, strict=True)))
            self._busy.remove(token)
        return self._calls[key]

    _MEANINGS: ClassVar[dict[str, Callable[[Scope, Node, Local], Value]]] = {
        "number": _number,
        "name": _name,
        "group": _group,
        "signed": _signed,
        "sum": _sum,
        "product": _product,
        "comparison": _comparison,
        "inversion": _inversion,
        "conjunction": _junction,
        "disjunction": _junction,
        "implication": _implication,
        "conditional": _conditional,
        "call": _call,
    }
