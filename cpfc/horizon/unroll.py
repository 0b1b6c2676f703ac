"""Runs the statements of a whole model: declares its columns and hands each rule instance to the assembler."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import product
from math import ceil, floor, prod
from typing import Any

from lark import Token

from cpfc.algebra.model import Role, Type
from cpfc.errors import InputError, Place, did_you_mean
from cpfc.horizon.assemble import Assembler
from cpfc.horizon.expressions import MAX_ITERATIONS, Code, Compiler, Env, reader
from cpfc.horizon.system import Array, System
from cpfc.horizon.values import Form, Number, as_form, plain, total
from cpfc.language.expressions import Scope
from cpfc.language.forms import CONCLUSION_FIX, is_infinite, type_of
from cpfc.language.syntax import Node, Source, kind, nodes, operators, tokens, ungrouped
from cpfc.memory import collector_paused

Action = Callable[[Env], None]
_TOP_LEVEL = ("param", "input", "output", "def", "minimize", "maximize")


@collector_paused()
def unroll(source: Source, statements: Sequence[Node], given: Mapping[str, Any]) -> System:
    """`given` holds numbers and nested lists of them, for parameters."""
    return _Unroller(source, statements, given).system


def _indent(source: Source, node: Node) -> int:
    place = source.place(node)
    return len(place.text[: place.column - 1].expandtabs())


def _blocks(source: Source, statements: Sequence[Node], is_body: bool = False) -> list[tuple[Node, Sequence[Node]]]:
    """The statements of one level, each `for` with its body."""
    blocks, index = list[tuple[Node, Sequence[Node]]](), 0
    has_loop = is_body or any(kind(statement) == "for" for statement in statements)
    while index < len(statements):
        statement, end = statements[index], index + 1
        if kind(statement) == "for":
            while end < len(statements) and _indent(source, statements[end]) > _indent(source, statement):
                end += 1
            if end == index + 1:
                raise source.error(statement, "this 'for' has no body", "indent the lines that it repeats")
        elif has_loop and _indent(source, statement) != _indent(source, statements[0]):
            raise source.error(statement, "this line is indented unlike the others of its block", "align it")
        blocks.append((statement, statements[index + 1 : end]))
        index = end
    return blocks


class _Unroller:
    def __init__(self, source: Source, statements: Sequence[Node], given: Mapping[str, Any]) -> None:
        self.source, self.system, self._given = source, System(source.file), given
        blocks = _blocks(source, statements)
        self._definitions = Scope(source, [statement for statement, _ in blocks], {}).definitions
        self._compiler, self._values, self._busy = Compiler(source, self), dict[str, Any](), set[str]()
        self._assembler = Assembler(self.system)
        self._arrays: dict[str, Array] = {}
        for statement, _ in blocks:
            if kind(statement) == "param":
                self._resolve(tokens(statement)[0])
        for statement, _ in blocks:
            for part in nodes(statement)[:-1] if kind(statement) in ("input", "output") else ():
                self._declare(part, "input" if kind(statement) == "input" else "output", nodes(statement)[-1])
        if not self.system.types:
            raise InputError("the model has no variables", Place(source.file), "declare inputs and outputs")
        goals = [statement for statement, _ in blocks if kind(statement) in ("minimize", "maximize")]
        if len(goals) > 1:
            raise source.error(goals[1], "there is already an objective", "add the two up, with weights")
        self._block([b for b in blocks if kind(b[0]) not in (*_TOP_LEVEL, "let")], {})({})
        for goal in goals:
            self._assembler.objective(as_form(self._compiler.number(nodes(goal)[0], {})({})), kind(goal) == "maximize")
        self._assembler.finish()

    def is_flag(self, column: int) -> bool:
        return self.system.types[column] == "binary"

    def function(self, token: Token) -> Node | None:
        statement = self._definitions[token][1] if token in self._definitions else None
        return statement if statement is not None and kind(statement) == "def" else None

    def _resolve(self, token: Token) -> Any:
        name = str(token)
        if name not in self._definitions:
            if name in ("true", "false"):
                return name == "true"
            raise self.source.error(
                token, f"unknown name '{name}'", did_you_mean(name, self._definitions, "declare it")
            )
        statement = self._definitions[name][1]
        if kind(statement) in ("input", "output"):
            if name not in self._arrays:
                raise self.source.error(token, "this must be a constant", "use only numbers and parameters here")
            return self._arrays[name]
        if kind(statement) == "def":
            raise self.source.error(token, f"'{name}' is a function", f"call it: {name}(...)")
        if name in self._busy:
            raise self.source.error(token, f"'{name}' is defined in terms of itself", "break the circle")
        if name not in self._values:
            self._busy.add(name)
            if name in self._given and kind(statement) == "param":
                self._values[name] = self._given[name]
            elif not nodes(statement):
                raise self.source.error(token, f"'{name}' has no value", "give it one here, or with --data or --set")
            else:
                self._values[name] = self._compiler.value(nodes(statement)[0], {})({})
            self._busy.remove(name)
        return self._values[name]

    def name(self, token: Token) -> Code:
        value = self._resolve(token)
        if isinstance(value, Array):
            return self.element(token, [])
        value = value if isinstance(value, list | bool) or not hasattr(value, "denominator") else plain(value)
        return lambda env: value

    def element(self, token: Token, indices: Sequence[Code]) -> Code:
        array = self._resolve(token)

        def outside(env: Env, limits: str) -> InputError:
            where = ", ".join(f"{name} = {value}" for name, value in env.items() if isinstance(value, int))
            cause = f"{token}[{', '.join(str(index(env)) for index in indices)}] does not exist"
            return self.source.error(
                token, f"{cause}{f' (at {where})' * bool(where)}", f"keep the index within {limits}"
            )

        def item(env: Env) -> Any:
            value = array
            for index in indices:
                if not isinstance(value, list):
                    raise self.source.error(token, f"'{token}' has fewer indices than this", "remove one")
                if not 0 <= (position := index(env)) < len(value):
                    raise outside(env, f"0..{len(value) - 1}")
                value = value[position]
            return value if isinstance(value, list) else plain(value)

        if not isinstance(array, Array):
            return item
        if len(indices) != len(array.ranges):
            cause = f"'{token}' takes {len(array.ranges)} indices, not {len(indices)}".replace("1 indices", "1 index")
            raise self.source.error(token, cause, "give one for each range of its declaration")
        axes = [(index, span.start, len(span)) for index, span in zip(indices, array.ranges, strict=True)]

        def variable(env: Env) -> Form:
            offset = 0
            for index, start, size in axes:
                if not 0 <= (position := index(env) - start) < size:
                    raise outside(env, f"{start}..{start + size - 1}")
                offset = offset * size + position
            return Form({array.first + offset: 1})

        return variable

    def _declare(self, node: Node, role: Role, domain: Node) -> None:
        token, compiler, system, type = tokens(node)[0], self._compiler, self.system, type_of(domain, self.source)
        axes = nodes(node)
        ranges = tuple(compiler.span(nodes(axis)[0] if kind(axis) == "loop" else axis, {})({}) for axis in axes)
        if len(system.types) + prod(map(len, ranges)) > MAX_ITERATIONS:
            raise self.source.error(
                token, f"the model has more than the limit of {MAX_ITERATIONS:,} variables", "split it"
            )
        named = {str(tokens(axis)[0]): position for position, axis in enumerate(axes) if kind(axis) == "loop"}
        ends = [
            None
            if is_infinite(end, sign, self.source)
            else compiler.constant(end, {name: reader(name) for name in named})
            for end, sign in zip(nodes(domain), "-+", strict=False)
        ] or [None, None]
        array = self._arrays[str(token)] = Array(str(token), role, ranges, len(system.types), self.source.place(token))
        system.arrays.append(array)
        for index in product(*ranges) if named else [()]:
            env = {name: index[position] for name, position in named.items()}
            low, high, own = _domain(type, *(end and end(env) for end in ends))
            if low is not None and high is not None and low > high:
                raise self.source.error(token, f"no {type} value of '{token}' lies within its bounds", "widen them")
            copies = 1 if named else len(array.columns)
            system.lower += [low] * copies
            system.upper += [high] * copies
            system.types += [own] * copies

    def _block(self, blocks: Sequence[tuple[Node, Sequence[Node]]], outer: Mapping[str, Code]) -> Action:
        local, actions = dict(outer), []
        for statement, body in blocks:
            if kind(statement) in _TOP_LEVEL:
                raise self.source.error(statement, f"'{kind(statement)}' cannot be inside a 'for'", "move it out")
            if kind(statement) == "let":
                name = tokens(statement)[0]
                if name in local or name in self._definitions:
                    raise self.source.error(name, f"'{name}' is already in use here", "choose another name")
                local[str(name)] = _lazy(str(name), self._compiler.value(nodes(statement)[0], local))
            else:
                actions.append(self._loop(statement, body, local) if body else self._statement(statement, local))

        def run(env: Env) -> None:
            for action in actions:
                action(env)

        return run

    def _loop(self, statement: Node, body: Sequence[Node], local: Mapping[str, Code]) -> Action:
        for name in (tokens(part)[0] for part in nodes(nodes(statement)[0]) if kind(part) == "loop"):
            if name in self._definitions:
                raise self.source.error(name, f"'{name}' is already declared", "choose another name for the loop")
        passes, inner = self._compiler.loops(nodes(statement)[0], local)
        block = self._block(_blocks(self.source, body, is_body=True), inner)

        def run(env: Env) -> None:
            for own in passes(env):
                block(own)

        return run

    def _statement(self, statement: Node, local: Mapping[str, Code]) -> Action:
        compiler, assembler, body = self._compiler, self._assembler, nodes(statement)[0]
        place, premise = self.source.place(statement), None
        if kind(statement) == "require":
            condition = compiler.test(body, local)
            return lambda env: assembler.require(condition(env), place)
        if kind(statement) == "rule" and kind(body) == "implication":
            premise, body = compiler.test(nodes(body)[0], local), nodes(body)[1]
        equations, otherwise = self._equations(body, local), kind(statement) == "otherwise"

        def run(env: Env) -> None:
            holds = None if otherwise else premise(env) if premise else True
            for node, left, right in equations if holds is not False else ():
                side = left(env)
                # An `else` that cannot apply may mention what does not exist, such as x[t - 1] at t = 0.
                if otherwise and isinstance(side, Form) and all(map(assembler.is_settled, side.terms)):
                    continue
                assembler.rule(*self._solved(side, right(env), node), holds, place)

        return run

    def _equations(self, node: Node, local: Mapping[str, Code]) -> list[tuple[Node, Code, Code]]:
        node, compiler = ungrouped(node), self._compiler
        if kind(node) == "conjunction":
            return [equation for part in nodes(node) for equation in self._equations(part, local)]
        if kind(node) == "comparison" and set(operators(node)) == {"="}:
            compiler.value(node, local)  # for its errors
            *lefts, right = (compiler.number(side, local) for side in nodes(node))
            return [(node, left, right) for left in lefts]
        flag = ungrouped(nodes(node)[0]) if kind(node) == "inversion" else node
        if kind(flag) not in ("name", "element"):
            raise self.source.error(node, "a conclusion must be equations, joined by 'and'", CONCLUSION_FIX)
        return [(node, compiler.number(flag, local), lambda env: int(flag is node))]

    def _solved(self, left: Number | Form, right: Number | Form, node: Node) -> tuple[int, Form]:
        system = self.system
        for side in map(as_form, (left, right)):
            outputs = [k for k in side.terms if isinstance(k, int) and system.array_of(k).role == "output"]
            if len(outputs) == 1:
                target = outputs[0]
                if (
                    side is left
                    and side.terms == {target: 1}
                    and not side.constant
                    and target not in as_form(right).terms
                ):
                    return target, as_form(right)
                difference = as_form(total([(1, left), (-1, right)]))
                if target in difference.terms:
                    factor = plain(-1 / Fraction(difference.terms[target]))
                    return target, as_form(total([(factor, difference), (1, Form({target: 1}))]))
            if outputs:
                break
        fix = "put one output alone on the left; a constraint on inputs needs 'require'"
        raise self.source.error(node, "this equation determines no single output", fix)


def _domain(type: Type, low: Number | None, high: Number | None) -> tuple[Number | None, Number | None, Type]:
    if type == "binary":
        low, high = max(low or 0, 0), 1 if high is None else min(high, 1)
    if type == "real":
        return low, high, type
    low, high = None if low is None else ceil(low), None if high is None else floor(high)
    return low, high, "binary" if low is not None and high is not None and low >= 0 and high <= 1 else type


def _lazy(name: str, code: Code) -> Code:
    def value(env: Env) -> Any:
        if name not in env:
            env[name] = code(env)
        return env[name]

    return value
