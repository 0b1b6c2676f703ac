"""Calls: gathers the arguments that a function of the operator table takes, from values, arrays or a generator."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

from lark import Token

from cpfc.algebra.affine import Affine
from cpfc.language.cpf import Array
from cpfc.language.expressions import Code, Expressions, Local, as_form
from cpfc.language.forms import check_arity
from cpfc.language.operators import OPERATORS
from cpfc.language.operators.base import Function, Kind
from cpfc.language.syntax import Node, kind, nodes, tokens


class Calls(Expressions):
    @abstractmethod
    def _defined(self, token: Token, arguments: Sequence[Node]) -> Code:
        """The call of a function that is no operator."""

    @abstractmethod
    def defines(self, function: str) -> bool: ...

    def _call(self, node: Node) -> Code:
        token, parts, site = tokens(node)[0], nodes(node), self.site(node)
        function = None if self.defines(token) else OPERATORS.get(token)
        if kind(node) == "aggregate" and token == "sum":
            function = OPERATORS[token]  # a `def` cannot take a generator
        if kind(node) == "aggregate" and (not function or function.takes[-1] == "number"):
            fix = f"use one of: {', '.join(name for name, own in OPERATORS.items() if own.takes[-1] != 'number')}"
            raise self.source.error(token, f"'{token}' cannot run over a range", fix)
        if function is None:
            return self._defined(token, parts)
        codes = self._arguments(function, node)

        def call(local: Local) -> Any:
            arguments = [code(local) for code in codes]
            if {} in arguments and not function.may_be_empty:
                raise self.source.error(node, f"the {token} of an empty range has no value", "guard it with 'if'")
            result = function.build(self.builder, arguments, site(local))
            return self._sized([(1, result)], node) if isinstance(result, Affine) else result

        return call

    _aggregate = _call

    def _arguments(self, function: Function, node: Node) -> list[Code]:
        """One for each that the function takes. A generator, or all values from there on, make up its last array."""
        parts, (*fixed, last) = nodes(node), function.takes
        loops = parts.pop() if kind(node) == "aggregate" else None
        several = last != "number" and not loops and len(parts) > len(function.takes) and "numbers" not in fixed
        if not several:
            check_arity(tokens(node)[0], len(parts), len(function.takes), self.source, function.usage)
        codes = [self._argument(wanted, part) for wanted, part in zip(fixed, parts, strict=False)]
        if not (loops or several):
            return [*codes, self._argument(last, parts[-1])]
        single = self.condition if last == "conditions" else partial(self._argument, "number")
        items = list(map(single, parts[len(fixed) :]))
        if loops is None:
            return [*codes, lambda local: {n: item(local) for n, item in enumerate(items)}]
        # With one loop variable, that is the index. With several, the position is.
        passes, (counter, *others) = self.passes(loops), _loop_variables(loops)
        return [
            *codes,
            lambda local: {n if others else at[counter]: items[0](at) for n, at in enumerate(passes(local))},
        ]

    def _argument(self, wanted: Kind, node: Node) -> Code:
        if wanted == "number":
            number = self.number(node)
            return lambda local: as_form(number(local))
        code, site = self.value(node), self.site(node)
        convert = self._as_condition if wanted == "conditions" else self._as_form
        return lambda local: {index: convert(item, node, site(local)) for index, item in _items(code(local)).items()}


def _loop_variables(loops: Node) -> list[str]:
    return [str(tokens(part)[0]) for part in nodes(loops) if kind(part) == "loop"]


def _items(value: Any) -> dict[int, Any]:
    """By index. With several indices, by position, the last running fastest."""
    if isinstance(value, Array):
        indices = enumerate(sorted(value.elements))
        return {index[0] if value.dimensions == 1 else at: value.elements[index] for at, index in indices}
    if isinstance(value, list):
        return dict(enumerate(leaf for item in value for leaf in _items(item).values()))
    return {0: value}
