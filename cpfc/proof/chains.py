"""Which blocks of a MIM are chains over many steps, and so are proved in layers."""

from __future__ import annotations

from dataclasses import replace

from cpfc.algebra.formula import names_in
from cpfc.language.cpf import Cpf, reach
from cpfc.proof.blocks import Block
from cpfc.proof.choices import choice_of
from cpfc.proof.claims import Pairing
from cpfc.proof.layers import layers_of

_CODE = 16  # binaries that may pick among the cases of one rule
_FEW_RULES = 2


def with_layers(pairing: Pairing) -> Pairing:
    found = {block: own for block in pairing.blocks if (own := layers_of(block, pairing.model.integers))}
    rules = _variables_of_rules(pairing.theory.cpf) if found else []
    whole = {block for block in found if _is_one_rule(pairing, block, rules) or _is_one_choice(pairing, block)}
    return replace(pairing, layers={b: own for b, own in found.items() if b not in whole}) if found else pairing


def _variables_of_rules(cpf: Cpf) -> list[set[str]]:
    """Of each output and each requirement."""
    mentions = [[output, *cpf.mentioned_by(output)] for output in cpf.rules]
    mentions += [list(part.names) for requirement in cpf.requirements for part in requirement.parts]
    return [cpf.variables.keys() & reach(names, cpf.terms) for names in mentions]


def _is_one_rule(pairing: Pairing, block: Block, rules: list[set[str]]) -> bool:
    """As with a binary for each argument of a `max`. It is quicker to walk their combinations."""
    visible = names_in(block.rows) & pairing.theory.cpf.variables.keys()
    inside = [own for own in rules if own <= visible]
    return len(inside) <= _FEW_RULES and any(own >= visible for own in inside)


def _is_one_choice(pairing: Pairing, block: Block) -> bool:
    """Finding that out takes long for a chain, which has many binaries and short rows only."""
    longest, binaries = max(len(row.names) for row in block.rows), pairing.model.integers.intersection(block.hidden)
    is_chain = len(binaries) > _CODE and 4 * longest < len(block.hidden)
    return not is_chain and choice_of(pairing, block.rows) is not None
