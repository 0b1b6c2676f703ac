"""Checks a proof. It runs no solver and no search, and adds up exact fractions.

The claims come from the spec's rules and the MIM's rows (`claims.py`). A proof can only name facts that
follow from those, so nothing that it says about itself is believed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import Formula, conjuncts, names_in
from cpfc.algebra.rows import Row
from cpfc.algebra.steps import Add, Branch, Split, Step, Witness
from cpfc.errors import FindingError
from cpfc.language.operators.base import is_whole
from cpfc.logic.bands import Band
from cpfc.proof.blocks import Block
from cpfc.proof.claims import Claim, Pairing

Proofs = Sequence[Sequence[Step]]
Facts = frozenset[Formula]


@dataclass(frozen=True)
class Certificate:
    """`closed` allows a second value on thresholds."""

    pairing: Pairing
    closed: bool
    bands: tuple[Band, ...]
    admits: Proofs
    cuts: Proofs


def check_proofs(pairing: Pairing, closed: bool, bands: Sequence[Band], admits: Proofs, cuts: Proofs) -> None:
    """Raise a finding unless the proofs establish both directions."""
    for block, layers in pairing.layers.items():
        _check_layers(block, layers)
    for (facts, claims), proofs in ((pairing.admitting(closed), admits), (pairing.cutting(bands), cuts)):
        _require(len(proofs) == len(claims), f"it has {len(proofs)} proofs where {len(claims)} are needed")
        known = set(_parts(facts))
        for claim, proof in zip(claims, proofs, strict=True):
            _refute(claim, proof, known)
            known |= _parts(claim.gives)


def _check_layers(block: Block, layers: Sequence[Block]) -> None:
    """Each variable gets its value once, and before anything is said of it."""
    _require({row for layer in layers for row in layer.rows} == set(block.rows), "the layers have other rows")
    known = set(names_in(block.rows).difference(block.hidden))
    for layer in layers:
        _require(known.isdisjoint(layer.hidden) and set(layer.hidden) <= set(block.hidden), "the layers overlap")
        known.update(layer.hidden)
        _require(names_in((*layer.rows, *layer.preference)) <= known, "a layer uses a variable before it has a value")


def _refute(claim: Claim, proof: Iterable[Step], known: set[Formula]) -> None:
    """Each open branch is the set of facts assumed on the way to it. Each step takes one, and may open more."""
    branches = [_parts(claim.denial)]
    for step in proof:
        _require(bool(branches), "a proof goes on after its last branch")
        assumed = branches.pop()
        cited = [row for row, _ in step.multipliers] if isinstance(step, Add) else []
        for fact in [step.options] if isinstance(step, Split) else cited:
            _require(fact in assumed or fact in known, "a step uses a fact that the spec and the rows do not give")
        branches += [assumed | more for more in reversed(_children(step, claim))]
    _require(not branches, "a branch is left without proof")


def _children(step: Step, claim: Claim) -> list[Facts]:
    match step:
        case Add(multipliers):
            # Every row says `form <= 0` or `form < 0`. So does their sum, which must be a false number.
            _require(all(weight > 0 for _, weight in multipliers), "a multiplier is not positive")
            total = Affine.sum(row.form * weight for row, weight in multipliers)
            strict = any(row.strict for row, _ in multipliers)
            false = total.constant > 0 or (strict and total.constant == 0)
            _require(not total.terms and false, "multipliers do not add up to a contradiction")
            return []
        case Split(options):
            # Some option holds. In the branch of the first that does, those before it fail.
            children, failed = [], list[Formula]()
            for option in options.parts:
                children.append(_parts([option, *failed]))
                failed += [option.negated(claim.integers)] if isinstance(option, Row) else []
            return children
        case Branch(row):
            return [_parts([row]), _parts([row.negated(claim.integers)])]
        case Witness(values):
            # No values of the added variables satisfy the rows here, so these values break one.
            _require(bool(claim.hidden) and tuple(name for name, _ in values) == claim.hidden, "a witness is misplaced")
            whole = (value for name, value in values if name in claim.integers)
            _require(all(is_whole(value, claim.integers) for value in whole), "an integer is not whole")
            return [_parts([claim.failure(dict(values))])]


def _parts(formulas: Iterable[Formula]) -> Facts:
    return frozenset(part for formula in formulas for part in conjuncts(formula))


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise FindingError("bad certificate", fault)
