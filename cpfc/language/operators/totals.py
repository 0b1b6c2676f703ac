"""`sum`, `all` and `any`, which need no term."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from cpfc.algebra.affine import Affine
from cpfc.language.cpf import Condition, Site
from cpfc.language.operators.base import Function

if TYPE_CHECKING:
    from cpfc.language.builder import Builder


class Sum(Function):
    name, may_be_empty = "sum", True

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Affine:
        return Affine.sum(arguments[0].values())


class Quantifier(Function):
    takes, usage, may_be_empty = ("conditions",), "CONDITION for t in A..B", True

    def __init__(self, name: str, connective: Literal["and", "or"]) -> None:
        self.name, self._connective = name, connective

    def build(self, builder: Builder, arguments: Sequence[Any], site: Site) -> Condition:
        return builder.connect(self._connective, arguments[0].values(), site.place)
