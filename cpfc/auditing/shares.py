"""Cuts a long sum of the spec's terms, and the MIM's sum of added variables for it, into *shares* that correspond.

One row with all those variables ties them together, which makes the proof exponential. So each share, such as one
for each step, gets a variable of its own on both sides. If all shares agree, so do the sums, however they were cut.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import names_in
from cpfc.algebra.model import Constraint, Model, Role, Variable, element, fresh, linked, split_key
from cpfc.errors import Place
from cpfc.language.cpf import Array, Comparison, Cpf, Requirement, Site, reach
from cpfc.proof.blocks import Block, blocks_of
from cpfc.proof.layers import layers_of


class Share(NamedTuple):
    """Of the spec's sum, and of the MIM's."""

    ours: Affine
    theirs: Affine


class _Part(NamedTuple):
    """Of one of the two sums, with the spec's variables that it is about."""

    share: Share
    about: Set[str]
    chain: str = ""  # a name for the block that it is a layer of


def fixed_values(model: Model) -> dict[str, Affine]:
    return {v.name: Affine.number(v.lower) for v in model.variables if v.lower is not None and v.lower == v.upper}


def shares_of(cpf: Cpf, model: Model, whole: Share) -> list[Share]:
    """They add up to both sums, less a linear form in the spec's variables that those have in common."""
    ours, theirs = whole
    theirs = theirs.substitute(
        {name: value for name, value in fixed_values(model).items() if name not in cpf.variables}
    )
    parts = [*_terms(cpf, ours), *_blocks(cpf, model, theirs)]
    groups = [[parts[at] for at in group] for group in linked(_partners(parts))]
    # The rest goes where its variables are first used, and its constant is spread evenly.
    rest = (ours - Affine.sum(p.share.ours for p in parts)) - (theirs - Affine.sum(p.share.theirs for p in parts))
    homes = {name: at for at in reversed(range(len(groups))) for part in groups[at] for name in part.about}
    shares = []
    for at, group in enumerate(groups):
        own = Affine(tuple(term for term in rest.terms if homes.get(term[0], 0) == at), rest.constant / len(groups))
        own += Affine.sum(part.share.ours for part in group)
        shares.append(Share(own, Affine.sum(part.share.theirs for part in group)))
    return shares


def _terms(cpf: Cpf, total: Affine) -> Iterator[_Part]:
    factors = dict(total.terms)
    for name in filter(factors.__contains__, cpf.terms):
        yield _Part(Share(Affine.name(name) * factors[name], Affine()), cpf.variables.keys() & reach([name], cpf.terms))


def _blocks(cpf: Cpf, model: Model, total: Affine) -> Iterator[_Part]:
    added, factors = frozenset(model.by_name).difference(cpf.variables), dict(total.terms)
    blocks = blocks_of(model, added)
    loose = added.intersection(factors).difference(*(block.hidden for block in blocks))
    for block in [*blocks, *(Block((), (name,)) for name in sorted(loose))]:
        steps = _steps(layers_of(block, model.integers))
        for own in steps or [block]:
            if terms := tuple((name, factors[name]) for name in sorted(own.hidden) if name in factors):
                yield _Part(Share(Affine(), Affine(terms)), names_in(own.rows) - added, block.hidden[0] * bool(steps))


def _steps(layers: Sequence[Block]) -> list[Block]:
    """A layer that has no new variable of the spec joins the latest that it depends on."""
    steps, homes = dict[int, Block](), dict[str, int]()
    for number, (rows, hidden, _) in enumerate(layers):
        others = names_in(rows).difference(hidden)
        home = max((homes.setdefault(name, number) for name in others), default=number)
        homes.update(dict.fromkeys(hidden, home))
        known = steps.get(home, Block((), ()))
        steps[home] = Block(known.rows + rows, known.hidden + hidden)
    return list(steps.values())


def _partners(parts: Sequence[_Part]) -> Iterator[list[str]]:
    """For each part: itself, and those of the other sum that are about the most similar variables.

    In a chain of layers, a term goes to the first by which all its variables have come up.
    """
    users: dict[tuple[str, bool], list[int]] = {}
    for at, part in enumerate(parts):
        for name in part.about:
            users.setdefault((name, bool(part.share.ours.terms)), []).append(at)
    for at, part in enumerate(parts):
        others = [users.get((name, not part.share.ours.terms), []) for name in part.about if not part.chain]
        shared = Counter(other for listed in others for other in listed)
        likeness = {other: Fraction(n, len(part.about | parts[other].about)) for other, n in shared.items()}
        best = max(likeness.values(), default=0)
        alike = [other for other in likeness if likeness[other] == best]
        chains = {parts[other].chain for other in alike} - {""}
        firsts = ([next((o for o in listed if parts[o].chain == chain), -1) for listed in others] for chain in chains)
        yield [str(own) for own in (at, *map(max, firsts), *(other for other in alike if not parts[other].chain))]


def with_values(cpf: Cpf, model: Model, wish: str, count: int, role: Role) -> tuple[Cpf, Model, list[str]]:
    """Both with so many new variables, whose names are free for rows too."""
    taken = [*cpf.variables, *cpf.terms, *model.by_name, *(row.name for row in model.constraints)]
    stem = fresh(wish, {split_key(name)[0] for name in taken})
    indices: list[tuple[int, ...]] = [(at,) for at in range(count)] if count > 1 else [()]
    values = {index: Variable(element(stem, index), role) for index in indices}
    elements = {index: Affine.name(value.name) for index, value in values.items()}
    arrays = {**cpf.arrays, stem: Array(stem, Place(cpf.source.file), elements, len(indices[0]))}
    cpf = replace(cpf, variables={**cpf.variables, **{value.name: value for value in values.values()}}, arrays=arrays)
    return cpf, replace(model, variables=(*model.variables, *values.values())), [v.name for v in values.values()]


def limited(cpf: Cpf, model: Model, shares: Sequence[Share], limits: Sequence[Affine]) -> tuple[Cpf, Model]:
    """Each share is at most its limit, on both sides."""
    site, pairs = Site(Place(cpf.source.file)), list(zip(shares, limits, strict=True))
    requirements = (Requirement(Comparison(share.ours - limit, "<=", site), site) for share, limit in pairs)
    rows = (Constraint(limit.names[0], share.theirs - limit, "<=") for share, limit in pairs)
    return (
        replace(cpf, requirements=(*cpf.requirements, *requirements)),
        replace(model, constraints=(*model.constraints, *rows)),
    )
