"""Gives names their meaning: parameters, variables, arrays, `let` and `def`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import product
from math import ceil, floor, prod
from typing import Any, cast

from lark import Token

from cpfc.algebra.affine import Affine, fraction
from cpfc.algebra.model import Role, Type, Variable, element, split_key
from cpfc.errors import InputError, Place, did_you_mean
from cpfc.language.builder import Builder, too_deep
from cpfc.language.calls import Calls
from cpfc.language.cpf import ALWAYS, NEVER, Array, Site
from cpfc.language.data import flattened
from cpfc.language.expressions import IN_LOOP, Code, Local
from cpfc.language.forms import INFINITE, blocks_of, check_arity, is_infinite, type_of
from cpfc.language.indexing import Indexing, simplest
from cpfc.language.loops import MAX_ITERATIONS, PASS_OF, Loops
from cpfc.language.operators import OPERATORS, RESERVED
from cpfc.language.syntax import KEYWORDS, Node, Source, descendants, is_whole_model, kind, nodes, tokens

MAX_EXPANSION = 500_000  # operations in calls of `def`, in one pass through a loop
# What other languages call things, with the wording that works here.
_ELSEWHERE = {
    **dict.fromkeys(["mod", "fmod"], "write a % b"),
    **dict.fromkeys(["int", "trunc"], "write floor(x) or ceil(x)"),
    **dict.fromkeys(["clip", "clamp", "median"], "write mid(low, x, high)"),
    **dict.fromkeys(["pwl", "piecewise", "lookup", "interp1", "interpolate"], "write interp(x, xs, ys)"),
    **dict.fromkeys(["sqrt", "exp", "log", "ln", "pow", "sin", "cos"], "tabulate it, and write interp(x, xs, ys)"),
    **dict.fromkeys(["sign", "sgn"], "write (x > 0) - (x < 0)"),
    **dict.fromkeys(["where", "ite", "iif"], "write (if CONDITION then VALUE else VALUE)"),
    **{"relu": "write max(0, x)", "count": "write sum(CONDITION for t in A..B)", "mean": "write sum(a) / COUNT"},
    **{"len": "keep the length in a parameter", "sum_smallest": "write -sum_largest(k, -a[t] for t in A..B)"},
}


class Scope(Calls, Indexing, Loops):
    """The names of one file. Each is worked out when first used, so statements have no order."""

    def __init__(
        self,
        source: Source,
        statements: Sequence[Node],
        given: Mapping[str, Any],
        lifted: Iterable[Variable] = (),
        indexed: bool = False,
    ) -> None:
        """`given` numbers and nested lists, and `lifted` variables, stand in for what the text calls by their names."""
        self.source, self.blocks = source, blocks_of(source, statements)
        self.indexed = indexed or is_whole_model(statements)
        self.variables: dict[str, Variable] = {}
        self.arrays: dict[str, Array] = {}
        self.parameters: dict[str, Any] = {}
        self.definitions: dict[str, tuple[Token, Node]] = {}
        self.values: dict[str, Any] = {}
        self.builder = Builder(self.variables, frozenset(re.findall(r"\w+", source.text)), self.indexed)
        self._given = given
        self._declarations: dict[str, list[tuple[Node, Node]]] = {}
        self._functions: dict[str, tuple[list[str], Code, int]] = {}
        self._calls: dict[tuple[Any, ...], Any] = {}
        self._busy: set[str] = set()
        self.loop_names: set[str] = set()
        self.numbers = frozenset[str]()  # the lifted variables for which a caller has given numbers
        for statement, _ in self.blocks:
            if kind(statement) in ("input", "output", "var"):
                for part in nodes(statement)[:-1]:
                    self._declarations.setdefault(str(tokens(part)[0]), []).append((part, statement))
                    if not (nodes(part) and len(self._declarations[tokens(part)[0]]) > 1):  # arrays may come in parts
                        self._register(tokens(part)[0], statement)
            elif kind(statement) in ("param", "let", "def"):
                self._register(tokens(statement)[0], statement)
        self.values.update({name: simplest(value) for name, value in given.items() if name not in self.definitions})
        for variable in lifted:
            self.lift(variable)

    def _register(self, token: Token, statement: Node) -> None:
        if token in KEYWORDS or (kind(statement) == "def" and token in RESERVED):
            raise self.source.error(token, f"'{token}' is a word of the language", "choose another name")
        if token in self.definitions:
            cause = f"'{token}' is already declared on line {self.definitions[token][0].line}"
            raise self.source.error(token, cause, "rename or remove one of the two")
        self.definitions[str(token)] = (token, statement)

    def _is(self, name: str, keyword: str) -> bool:
        return name in self.definitions and kind(self.definitions[name][1]) == keyword

    def defines(self, function: str) -> bool:
        return self._is(function, "def")

    def is_parameter(self, variable: str) -> bool:
        """A template has variables that stand for them."""
        return self._is(split_key(variable)[0], "param")

    def lift(self, variable: Variable) -> Affine:
        name, index = split_key(variable.name)
        return self._add(self.array(name, len(index)), index, variable)

    def array(self, name: str, dimensions: int) -> Array:
        if name not in self.arrays:
            place = self.source.place(self.definitions[name][0]) if name in self.definitions else None
            self.values[name] = self.arrays[name] = Array(name, place or Place(self.source.file), {}, dimensions)
        return self.arrays[name]

    def _add(self, array: Array, index: tuple[int, ...], variable: Variable) -> Affine:
        self.variables[variable.name] = variable
        form = array.elements[index] = Affine.name(variable.name)
        if not index:
            self.values[array.name] = form
        return form

    def resolve_all(self) -> None:
        for token, statement in self.definitions.values():
            # In a whole model, a `let` that nothing uses may name elements that do not exist at this size.
            with suppress(*[InputError] * (self.indexed and kind(statement) == "let")):
                if kind(statement) != "def":
                    self.lookup(token)

    def lookup(self, token: Token) -> Any:
        name = str(token)
        if name not in self.values:
            if name not in self.definitions:
                return self._unknown(token)
            with self._entered(token):
                self.values[name] = self.define(token, self.definitions[name][1])
        return self.values[name]

    def _unknown(self, token: Token) -> Any:
        if token in ("true", "false"):
            return ALWAYS if token == "true" else NEVER
        if token in KEYWORDS:
            fix = "'inf' can only be a whole bound" if token in INFINITE else "a value must come here"
            raise self.source.error(token, f"unexpected '{token}'", fix)
        fix = did_you_mean(token, {*self.definitions, *self.values, *self.loop_names}, f"declare '{token}'")
        raise self.source.error(token, f"unknown name '{token}'", fix)

    @contextmanager
    def _entered(self, token: Token) -> Iterator[None]:
        if token in self._busy:
            raise self.source.error(token, f"'{token}' is defined in terms of itself", "break the circle")
        self._busy.add(str(token))
        try:
            yield
        except RecursionError:
            raise too_deep(self.source.place(token)) from None
        finally:
            self._busy.remove(token)

    def define(self, token: Token, statement: Node) -> Any:
        name, keyword = str(token), kind(statement)
        if keyword == "def":
            raise self.source.error(token, f"'{name}' is a function", f"call it: {name}(...)")
        if keyword == "let":
            return self.value(nodes(statement)[0])({})
        if keyword != "param":
            for part, own in self._declarations[name]:
                self.declare(part, cast(Role, "added" if keyword == "var" else kind(own)), nodes(own)[-1])
            return self.values[name]
        if name not in self._given and not nodes(statement):
            raise self.source.error(
                token, f"'{name}' has no value", f"give it one here, or with --data or --set {name}="
            )
        value = self._given[name] if name in self._given else self.value(nodes(statement)[0])({})
        if name not in self._given and not isinstance(value, list):
            value = self.constant(nodes(statement)[0])({})
        elif name not in self._given and Affine in map(type, flattened({name: value}).values()):
            raise self.source.error(token, "this must be a constant", "use 'let' for a list of variables")
        single = isinstance(value, list) and len(value) == 1 and not isinstance(value[0], list)
        number = value[0] if single else value
        self.parameters[name] = number if isinstance(number, list) else fraction(number)
        return simplest(value)

    def declare(self, part: Node, role: Role, domain: Node) -> None:
        token, axes, type = tokens(part)[0], nodes(part), type_of(domain, self.source)
        ranges = [self._range(nodes(axis)[0] if kind(axis) == "loop" else axis)({}) for axis in axes]
        if len(self.variables) + prod(map(len, ranges)) > MAX_ITERATIONS:
            raise self._too_many(part)
        named = {str(tokens(axis)[0]): position for position, axis in enumerate(axes) if kind(axis) == "loop"}
        signed = zip(nodes(domain), "-+", strict=False)
        ends = [None if is_infinite(end, sign, self.source) else self.constant(end) for end, sign in signed]
        bounds = None if named else self._bounds(token, type, domain, [end and end({}) for end in ends])
        array = self.array(str(token), len(axes))
        for index in product(*ranges):
            if index in array.elements or len(index) != array.dimensions:
                raise self.source.error(token, f"'{token}' is already declared otherwise", "declare each element once")
            local = {name: index[position] for name, position in named.items()}
            low, high = bounds or self._bounds(token, type, domain, [end and end(local) for end in ends])
            self._add(array, index, Variable(element(array.name, index), role, type, low, high))

    def _bounds(self, token: Token, type: Type, domain: Node, ends: Sequence[Any]) -> tuple[Any, Any]:
        low, high = ends or (None, None)
        if type == "binary":
            low, high = max(low or 0, 0), 1 if high is None else min(high, 1)
        if type != "real":
            low, high = None if low is None else ceil(low), None if high is None else floor(high)
        if low is not None and high is not None and low > high:
            cause = f"no {type} value of '{token}' lies between {' and '.join(map(self.source.quote, nodes(domain)))}"
            raise self.source.error(nodes(domain)[0], cause, "put the lower bound first, and leave room for a value")
        return None if low is None else fraction(low), None if high is None else fraction(high)

    def _name(self, node: Node) -> Code:
        token, values = tokens(node)[0], self.values
        name = str(token)

        def value(local: Local) -> Any:
            if name not in local:
                return values[name] if name in values else self.lookup(token)
            if type(found := local[name]) is partial:  # a `let` in a loop, on its first use
                found = local[name] = found()
            return found

        return value

    def _defined(self, token: Token, arguments: Sequence[Node]) -> Code:
        codes = list(map(self.value, arguments))

        def call(local: Local) -> Any:
            names, body, size = self._function(token, local)
            values = [code(local) for code in codes]
            check_arity(token, len(values), len(names), self.source)
            key = (str(token), *[(id(value),) if isinstance(value, list) else value for value in values])
            if key not in self._calls:
                self._work += size
                if self._work > MAX_EXPANSION:
                    cause = f"the definitions expand beyond the limit of {MAX_EXPANSION:,} operations"
                    raise self.source.error(token, cause, "split the spec, or give repeated parts outputs of their own")
                inner = dict(zip(names, values, strict=True)) | ({IN_LOOP: True} if IN_LOOP in local else {})
                with self._entered(token):
                    self._calls[key] = body(inner), values  # the lists must live on, for their ids to be theirs
            return self._calls[key][0]

        return call

    def _function(self, token: Token, local: Local) -> tuple[list[str], Code, int]:
        if token not in self._functions:
            if not self.defines(token):
                known = [name for name in (*OPERATORS, *self.definitions) if not self._is(name, "let")]
                fix = _ELSEWHERE.get(token.lower()) or did_you_mean(
                    token, known, f"'def' it, or use: {', '.join(OPERATORS)}"
                )
                fix = f"write a product as '{token} * (...)'" if token in self.definitions or token in local else fix
                raise self.source.error(token, f"unknown function '{token}'", fix)
            *header, body = nodes(self.definitions[token][1])
            names = [str(name) for part in header for name in tokens(part)]
            if len(set(names)) < len(names):
                raise self.source.error(header[0], "two arguments have the same name", "rename one")
            self._functions[str(token)] = names, self.value(body), sum(1 for _ in descendants(body))
        return self._functions[token]

    def site(self, node: Node, start: Node | None = None) -> Callable[[Local], Site]:
        return partial(Site, self.source.place(start or node), _Words(self, node))


class _Words:
    """A piece of the text, with the indices of a pass filled in: `x[t+1]` reads `x[4]`, and a loop's `let` `gap[3]`."""

    def __init__(self, scope: Scope, node: Node) -> None:
        self._scope, self._node = scope, node

    @cached_property
    def _holes(self) -> list[tuple[Node, Code]]:
        scope, holes, pending = self._scope, [], [self._node]
        while pending:
            node = pending.pop()
            if kind(node) == "element":
                holes += [(index, scope.constant(index)) for index in nodes(node)]
            elif kind(node) == "name" and tokens(node)[0] in scope.loop_names:
                holes.append((node, scope.constant(node)))
            elif kind(node) == "name":
                holes.append((node, partial(self._with_pass, str(tokens(node)[0]))))
            else:
                pending += reversed(nodes(node))
        return holes

    def _with_pass(self, name: str, local: Local) -> str:
        around = local.get(PASS_OF + name, {})
        return element(name, [around[own] for own in around if own in self._scope.loop_names])

    def __call__(self, local: Local) -> str:
        numbers = {}
        for node, code in self._holes if IN_LOOP in local else ():
            with suppress(InputError):
                numbers[node.meta.start_pos, node.meta.end_pos] = str(code(local))
        return self._scope.source.quote(self._node, numbers)
