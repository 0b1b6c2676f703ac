"""Whether a MIM's objective is the spec's.

With added variables the two need not look alike. They agree if, for every value `v`, the points at which the
spec's objective is no worse than `v` are those at which the MIM's can be. That takes a requirement and a row.

Such a row ties all added variables together, which makes the proof exponential. So both objectives are first cut into
*shares*, such as one for each step, that get a value each. If all shares agree, so do the sums, however they were cut.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, fixed, some_of
from cpfc.algebra.model import Constraint, Model, Objective, Variable, element, fresh, linked, split_key
from cpfc.algebra.rows import Point, Row
from cpfc.algebra.search import Search
from cpfc.auditing.verdict import Judgement, judge_with_defaults
from cpfc.errors import Place, UndecidedError
from cpfc.language.cpf import Array, Comparison, Cpf, Requirement, Site, reach
from cpfc.language.evaluate import Valuation, allows
from cpfc.logic.narrowing import Allowance
from cpfc.logic.theory import Theory, theory_of
from cpfc.proof.claims import Pairing

_STEPS = 30_000


class Share(NamedTuple):
    """Of the spec's cost, and of the MIM's. `facts` are all that the MIM says on the added variables in it."""

    ours: Affine
    theirs: Affine
    facts: Sequence[Formula] = ()


class _Part(NamedTuple):
    """Of one of the two costs, with the spec's variables that it is about."""

    share: Share
    about: set[str]


def _cost(objective: Objective) -> Affine:
    return -objective.form if objective.maximize else objective.form


def _fixed_values(model: Model) -> dict[str, Affine]:
    return {v.name: Affine.number(v.lower) for v in model.variables if v.lower is not None and v.lower == v.upper}


def plainly_agree(pairing: Pairing) -> bool:
    """True if either has none, or they are one form once the MIM's own variables are put in from its equations."""
    ours, model = pairing.theory.objective, pairing.model
    if ours is None or model.objective is None:
        return True
    difference = _cost(ours) - _cost(model.objective)
    for constraint in (c for c in model.constraints if c.sense == "=" and c.when is None):
        for name in [n for n in constraint.form.names if n in pairing.hidden and difference[n]][:1]:
            difference = difference.substitute({name: constraint.form.solve_for(name)})
    return difference.substitute(_fixed_values(model)) == Affine()


def judge_objectives(allowance: Allowance, model: Model, closed: bool) -> Judgement:
    """Shares that differ prove nothing by themselves: they may have been cut in the wrong places."""
    cpf = allowance.theory.cpf

    def judged(shares: Sequence[Share]) -> Judgement:
        limited, rows = with_objectives(cpf, model, shares)
        return judge_with_defaults(theory_of(limited), rows, allowance, closed)

    if len(shares := shares_of(cpf, model)) > 1:
        if (found := judged(shares)).verdict in ("equivalent", "boundary"):
            return found
        fault = found.cuts or found.admits
        with suppress(UndecidedError):
            if fault and found.verdict == "wrong" and differ_at(cpf, model, shares, fault.point):
                if found.cuts:
                    return replace(found, admits=None)
                if not _has_cheaper_side(cpf, found.pairing.theory, shares, fault.point):
                    return found
    return judged([whole(cpf, model)])


def whole(cpf: Cpf, model: Model) -> Share:
    assert cpf.objective and model.objective
    return Share(_cost(cpf.objective), _cost(model.objective))


def shares_of(cpf: Cpf, model: Model) -> list[Share]:
    """They add up to both costs, less a linear form in the spec's variables that those have in common."""
    ours, theirs, _ = whole(cpf, model)
    theirs = theirs.substitute(
        {name: value for name, value in _fixed_values(model).items() if name not in cpf.variables}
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
        facts = [fact for part in group for fact in part.share.facts]
        shares.append(Share(own, Affine.sum(part.share.theirs for part in group), facts))
    return shares


def _terms(cpf: Cpf, cost: Affine) -> Iterator[_Part]:
    factors = dict(cost.terms)
    for name in filter(factors.__contains__, cpf.terms):
        yield _Part(Share(Affine.name(name) * factors[name], Affine()), cpf.variables.keys() & reach([name], cpf.terms))


def _blocks(cpf: Cpf, model: Model, cost: Affine) -> Iterator[_Part]:
    """The added variables that rows tie together."""
    added = model.by_name.keys() - cpf.variables.keys()
    rows = [*(row.facts for row in model.constraints), *(model.by_name[name].rows for name in sorted(added))]
    mentioned = [*(row.names for row in model.constraints), *([name] for name in sorted(added))]
    for block in linked(added.intersection(names) for names in mentioned):
        names = {name for at in block for name in mentioned[at]}
        if (own := names & added) and (terms := tuple(term for term in cost.terms if term[0] in own)):
            yield _Part(Share(Affine(), Affine(terms), [fact for at in block for fact in rows[at]]), names - added)


def _partners(parts: Sequence[_Part]) -> Iterator[list[str]]:
    """For each part: itself, and those of the other objective that are about the most similar variables."""
    users: dict[tuple[str, bool], list[int]] = {}
    for at, part in enumerate(parts):
        for name in part.about:
            users.setdefault((name, bool(part.share.ours.terms)), []).append(at)
    for at, part in enumerate(parts):
        shared = Counter(other for name in part.about for other in users.get((name, not part.share.ours.terms), ()))
        likeness = {other: Fraction(n, len(part.about | parts[other].about)) for other, n in shared.items()}
        best = max(likeness.values(), default=0)
        yield [str(own) for own in (at, *likeness) if own == at or likeness[own] == best]


def _own(cpf: Cpf, values: Mapping[str, Fraction]) -> dict[str, Fraction]:
    return {name: values[name] for name in cpf.variables}


def differ_at(cpf: Cpf, model: Model, shares: Sequence[Share], values: Mapping[str, Fraction]) -> bool:
    """Whether at this point the MIM makes some shares cheaper and none dearer, or the reverse."""
    if not allows(cpf, point := _own(cpf, values)):
        return False
    valuation, at, signs = Valuation(cpf, point), Point.of(point), set[int]()
    for share in shares:
        search, excess = Search(model.integers, Budget(_STEPS, "a share")), share.theirs - valuation.number(share.ours)
        tries = (fixed(All((*share.facts, Row.of(excess, strict))), at) for strict in (True, False))
        signs.add(next((sign for sign, own in zip((-1, 0), tries, strict=True) if search.find([own]) is not None), 1))
    return len(signs - {0}) == 1


def _has_cheaper_side(cpf: Cpf, limited: Theory, shares: Sequence[Share], values: Mapping[str, Fraction]) -> bool:
    """Whether the point is on a threshold whose other side makes a share cheaper: the sum may be a second value."""
    assert cpf.objective
    valuation, at = Valuation(cpf, point := _own(cpf, values)), Point.of(point)
    limits = (Objective(Affine.name(n), cpf.objective.maximize) for n in limited.cpf.variables if n not in point)
    lower = (_cost(limit) - valuation.number(share.ours) for share, limit in zip(shares, limits, strict=True))
    facts = [fixed(own.closure, at) for own in limited.statements if not own.names <= point.keys()]
    search = Search(limited.integers, Budget(_STEPS, "a share"))
    return search.find([some_of(Row.of(form, True) for form in lower), *facts]) is not None


def with_objectives(cpf: Cpf, model: Model, shares: Sequence[Share]) -> tuple[Cpf, Model]:
    """Each share gets an input, which it may not be worse than."""
    assert cpf.objective
    taken = [*cpf.variables, *model.by_name, *(row.name for row in model.constraints)]
    stem, site = fresh("objective", {split_key(name)[0] for name in taken}), Site(Place(cpf.source.file))
    indices = [(at,) for at in range(len(shares))] if len(shares) > 1 else [()]
    values = [Variable(element(stem, index), "input") for index in indices]
    requirements, rows = [*cpf.requirements], [*model.constraints]
    for share, value in zip(shares, values, strict=True):
        limit = _cost(Objective(Affine.name(value.name), cpf.objective.maximize))
        requirements.append(Requirement(Comparison(share.ours - limit, "<=", site), site))
        rows.append(Constraint(value.name, share.theirs - limit, "<="))
    elements = {index: Affine.name(value.name) for index, value in zip(indices, values, strict=True)}
    arrays = {**cpf.arrays, stem: Array(stem, site.place, elements, len(indices[0]))}
    variables = {**cpf.variables, **{value.name: value for value in values}}
    return (
        replace(cpf, variables=variables, arrays=arrays, requirements=tuple(requirements), objective=None),
        Model((*model.variables, *values), tuple(rows)),
    )
