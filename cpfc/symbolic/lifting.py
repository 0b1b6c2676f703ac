"""The spec with its parameters as variables.

A product or quotient of parameters, such as `pi * qmax`, is one more variable: an *atom*. Everything is
then linear in the variables and the atoms together. A parameter that multiplies a real variable is frozen.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from lark import Token

from cpfc.algebra.affine import Affine, plain
from cpfc.algebra.display import show_form
from cpfc.algebra.model import Role, Variable
from cpfc.errors import UndecidedError
from cpfc.language.cpf import Cpf, Site
from cpfc.language.expressions import Quantity, as_form
from cpfc.language.forms import is_infinite
from cpfc.language.scope import Scope
from cpfc.language.statements import assemble
from cpfc.language.syntax import Node, kind, nodes, parse, tokens
from cpfc.logic.theory import Theory, theory_of

Ends = tuple[Affine | None, Affine | None]


@dataclass(frozen=True)
class Lifted:
    """`atoms` has their given values. `factors` spells the numbers that frozen parameters gave."""

    theory: Theory
    atoms: Mapping[str, Fraction]
    ends: Mapping[str, Ends]
    frozen: tuple[str, ...]
    factors: Mapping[Fraction, str]


class _Scope(Scope):
    def __init__(self, cpf: Cpf, statements: list[Node], whole: Collection[str], frozen: Collection[str]) -> None:
        super().__init__(cpf.source, statements, {})
        self._cpf, self._whole = cpf, whole
        self.atoms: dict[str, Fraction] = {}
        self.ends: dict[str, Ends] = {}
        self.frozen, self._constant = set(frozen), frozen
        self.factors: dict[Fraction, str] = {}
        self._made_of: dict[str, set[str]] = {}

    def _atom(self, text: str, value: Fraction, made_of: set[str]) -> Affine:
        self.atoms[text], self._made_of[text] = value, made_of
        self.variables[text] = Variable(text, "input", "integer" if text in self._whole else "real")
        return Affine.name(text)

    def _is_fixed(self, form: Affine) -> bool:
        return self.atoms.keys() >= set(form.names)

    def define(self, token: Token, statement: Node) -> Any:
        if kind(statement) != "param":
            return super().define(token, statement)
        value = self._cpf.parameters[token]
        return plain(value) if token in self._constant else self._atom(str(token), value, {str(token)})

    def declare(self, part: Node, role: Role, domain: Node) -> None:
        variable, signed = self._cpf.variables[tokens(part)[0]], zip(nodes(domain), "-+", strict=False)
        ends = [None if is_infinite(end, sign, self.source) else as_form(self.number(end)({})) for end, sign in signed]
        if any(end and end.terms for end in ends):
            if variable.type == "binary" or not all(self._is_fixed(end) for end in ends if end):
                raise UndecidedError("a bound is not linear in the parameters")
            self.ends[variable.name], variable = (ends[0], ends[1]), replace(variable, lower=None, upper=None)
        self.lift(variable)

    def reciprocal(self, divisor: Quantity, node: Node) -> Quantity:
        if not isinstance(divisor, Affine) or not self._is_fixed(divisor):
            return super().reciprocal(divisor, node)
        text = show_form(divisor)
        text = text if text.isidentifier() else f"({text})"
        return self._atom(f"1/{text}", 1 / divisor.value(self.atoms), self._sources(divisor))

    def _sources(self, form: Affine) -> set[str]:
        return {name for atom in form.names for name in self._made_of[atom]}

    def times(self, left: Affine, right: Affine, site: Site, culprit: Node) -> Affine:
        factor, other = (left, right) if self._is_fixed(left) and left.terms else (right, left)
        if not (factor.terms and self._is_fixed(factor)):
            return super().times(left, right, site, culprit)
        parts = [factor * other.constant]
        for name, coefficient in other.terms:
            single = Affine.name(name)
            if name in self.atoms:
                parts += [self._product_of(atom, name) * (coefficient * c) for atom, c in factor.terms]
                parts.append(single * (coefficient * factor.constant))
            elif self.builder.is_zero_one(single):
                parts.append(super().times(single, factor, site, culprit) * coefficient)
            else:
                self.frozen |= self._sources(factor)
                self.factors.setdefault(value := factor.value(self.atoms), show_form(factor))
                parts.append(single * (coefficient * value))
        return Affine.sum(parts)

    def _product_of(self, first: str, second: str) -> Affine:
        first, second = sorted((first, second), key=lambda text: (text.startswith("1/"), text))
        text = first + second[1:] if second.startswith("1/") else f"{first} * {second}"
        return self._atom(text, self.atoms[first] * self.atoms[second], self._made_of[first] | self._made_of[second])


def lift(cpf: Cpf, whole: Collection[str] = (), frozen: Collection[str] = ()) -> Lifted:
    """An atom that is only compared with whole numbers, or bounds one, is taken to be whole itself."""
    statements = parse(cpf.source, "cpf")
    scope = _Scope(cpf, statements, whole, frozen)
    theory = theory_of(assemble(scope, {}))
    counted = [end for name, ends in scope.ends.items() if name in theory.integers for end in ends if end]
    for _, value in (case for cases in theory.compared.values() for case in cases):
        others = set(value.names) - scope.atoms.keys()
        counted += [value] if others and others <= theory.integers else []
    wanted = {n for form in counted for n in form.names if n in scope.atoms and scope.atoms[n].denominator == 1}
    if not wanted <= set(whole) or scope.frozen != set(frozen):
        again = lift(cpf, {*whole, *wanted}, scope.frozen)
        return replace(again, factors={**again.factors, **scope.factors})
    return Lifted(theory, scope.atoms, scope.ends, tuple(n for n in cpf.parameters if n in frozen), scope.factors)
