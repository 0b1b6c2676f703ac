"""The steps of a refutation. A proof lists the nodes of its tree, each before its children."""

from __future__ import annotations

from dataclasses import dataclass

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import Some
from cpfc.algebra.rows import Row


@dataclass(frozen=True, slots=True)
class Add:
    """A leaf: these known rows, with these positive weights, add up to a contradiction."""

    multipliers: tuple[tuple[Row, int], ...]


@dataclass(frozen=True, slots=True)
class Split:
    """One child for each option of a known disjunction. Earlier options that are rows may be denied."""

    options: Some


@dataclass(frozen=True, slots=True)
class Branch:
    """Two children: the row holds, or it does not."""

    row: Row


@dataclass(frozen=True, slots=True)
class Witness:
    """One child: if no values of the added variables satisfy the rows, these values do not either."""

    values: tuple[tuple[str, Affine], ...]


Step = Add | Split | Branch | Witness
