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
    chain: str = ""  # if it is one step of a long block


def fixed_values(model: Model) -> dict[str, Affine]:
    return {v.name: Affine.number(v.lower) for v in model.variables if v.lower is not None and v.lower == v.upper}


def shares_of(cpf: Cpf, model: Model, whole: Share) -> list[Share]:
    """They add up to both sums, less a linear form in the spec's variables that those have in common."""
    ours, theirs = whole
    theirs = theirs.substitute(
        {name: value for name, value in fixed_values(model).items() if name not in cpf.variables}
    )
    parts = [*_terms(cpf, ours), *_blocks(cpf, model, theirs)]
    places = linked(_partners(parts))
    groups = [[parts[at] for at in group] for group in places]
    # The rest goes where the MIM first uses its variables, and its constant is spread evenly.
    rest = (ours - Affine.sum(p.share.ours for p in parts)) - (theirs - Affine.sum(p.share.theirs for p in parts))
    order = sorted((bool(parts[at].share.ours.terms), at, n) for n, group in enumerate(places) for at in group)
    homes = {name: number for _, at, number in reversed(order) for name in parts[at].about}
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
    pieces = list(pieces_of(model, added))
    loose = added.intersection(factors).difference(*(block.hidden for block, _ in pieces))
    for block, chain in [*pieces, *((Block((), (name,)), "") for name in sorted(loose))]:
        if terms := tuple((name, factors[name]) for name in sorted(block.hidden) if name in factors):
            yield _Part(Share(Affine(), Affine(terms)), names_in(block.rows) - added, chain)


def pieces_of(model: Model, added: frozenset[str]) -> Iterator[tuple[Block, str]]:
    """Its blocks. A long one comes in steps, each with a name for their chain."""
    for block in blocks_of(model, added):
        steps = _steps(layers_of(block, model.integers))
        yield from [(step, block.hidden[0]) for step in steps] or [(block, "")]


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

    In a chain, a term goes to the first step by which all its variables have come up.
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
        yield [str(own) for own in (at, *(map(max, firsts) if chains else alike))]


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
