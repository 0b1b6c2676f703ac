"""Restates a *total*: a row such as `sum(started) <= 3`, which has added variables from many steps.

The spec has a long sum of terms for it. Both are cut into shares (`shares.py`), and the total is restated on the
shares' variables. Without those variables, the new spec and MIM allow just what the old ones did.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.formula import names_in
from cpfc.algebra.model import Constraint, Model
from cpfc.auditing.shares import Share, limited, pieces_of, shares_of, with_values
from cpfc.language.cpf import ALWAYS, Comparison, Condition, Cpf, Requirement, Rule, reach
from cpfc.language.ranges import common_step, grains_of
from cpfc.logic.theory import Theory, theory_of
from cpfc.proof.claims import Pairing

_MANY = 5  # terms or added variables in a total, and shares of it
_SIGNS = {"<=": 1, "<": 1, ">=": -1, ">": -1, "=": 1}


class _Sum(NamedTuple):
    """Of the spec. The `form` is zero if it `is_exact`, and otherwise at most zero."""

    form: Affine
    is_exact: bool
    source: Rule | Comparison
    step: Number = 0  # between the values that it can take, if it is not exact

    def limited_like(self, row: Affine) -> _Sum:
        """With the row's constant, if that says the same: a count of at most 5.5 is at most 5."""
        is_same = self.step and -row.constant // self.step == -self.form.constant // self.step
        return self._replace(form=Affine(self.form.terms, row.constant)) if is_same else self


class Match(NamedTuple):
    """`form` is the row's, with the size and the side of the spec's sum."""

    own: _Sum
    row: Constraint
    form: Affine
    shares: Sequence[Share]


def in_shares(pairing: Pairing, matches: Sequence[Match]) -> tuple[Theory, Model]:
    cpf, model = pairing.theory.cpf, pairing.model
    for match in matches:
        cpf, model = _in_shares(cpf, model, match)
    return theory_of(cpf, pairing.theory.cut) if matches else pairing.theory, model


def matches_of(pairing: Pairing) -> Iterator[Match]:
    cpf, model = pairing.theory.cpf, pairing.model
    if not (sums := list(_sums(cpf)) if len(pairing.hidden) >= _MANY else []):
        return
    totals = _totals(pairing)
    apart = replace(model, constraints=tuple(row for row in model.constraints if row not in totals))

    def likeliest(row: Constraint) -> tuple[tuple[int, Fraction], _Sum | None]:
        near, alike = _beside(apart, row), (own for own in sums if own.is_exact == (row.sense == "="))
        rated = ((_likeness(cpf, own.form, row, near), own) for own in alike)
        return max(rated, key=itemgetter(0), default=((0, Fraction(0)), None))

    # A window of flags is a total too, and must not take the budget's sum from the budget's row.
    for row in sorted(totals, key=lambda row: likeliest(row)[0], reverse=True):
        form = row.form * _SIGNS[row.sense]
        if own := likeliest(row)[1]:
            form *= _scale(pairing, own, form)
            aligned = own.limited_like(form)
            shares = shares_of(cpf, apart, Share(aligned.form, form))
            paired = [share for share in shares if share.ours.terms and share.theirs.terms]
            if len(paired) >= _MANY and _fits(cpf, own, shares):
                sums.remove(own)
                yield Match(aligned, row, form, shares)


def _totals(pairing: Pairing) -> dict[Constraint, None]:
    """The rows that join many pieces, each of which shorter rows tie to the spec. A row of one choice joins none."""
    sized: dict[int, list[Constraint]] = {}
    for row in pairing.model.constraints:
        sized.setdefault(max(len(pairing.hidden.intersection(row.names)), _MANY - 1), []).append(row)
    kept, totals = sized.pop(_MANY - 1, []), dict[Constraint, None]()
    for size in sorted(sized):
        pieces = (block for block, _ in pieces_of(replace(pairing.model, constraints=tuple(kept)), pairing.hidden))
        homes = {
            name: at for at, own in enumerate(pieces) if names_in(own.rows) - pairing.hidden for name in own.hidden
        }
        for row in sized[size]:
            if not row.when and len({homes[name] for name in row.names if name in homes}) >= _MANY:
                totals[row] = None
            else:
                kept.append(row)
    return totals


def _sums(cpf: Cpf) -> Iterator[_Sum]:
    def is_long(form: Affine) -> bool:
        return sum(name in cpf.terms for name in form.names) >= _MANY

    rules = (own[0] for own in cpf.rules.values() if len(own) == 1 and own[0].premise is ALWAYS)
    yield from (_Sum(rule.value - Affine.name(rule.output), True, rule) for rule in rules if is_long(rule.value))
    parts = (part for requirement in cpf.requirements for part in requirement.parts if isinstance(part, Comparison))
    limits = [part for part in parts if part.relation in _SIGNS and is_long(part.difference)]
    grains = grains_of(cpf, {}) if limits else {}
    for part in limits:
        form, is_exact = part.difference * _SIGNS[part.relation], part.relation == "="
        moves_in_steps = not is_exact and grains.keys() >= set(form.names)
        step = common_step(c * grains[name] for name, c in form.terms) if moves_in_steps else 0
        if part.relation.endswith("="):
            yield _Sum(form, is_exact, part, step)
        elif step:
            yield _Sum(Affine(form.terms) + (form.constant // step + 1) * step, False, part, step)


def _beside(apart: Model, total: Constraint) -> set[str]:
    """All that shares a row with one of its variables."""
    own = set(total.names)
    return own.union(*(row.names for row in apart.constraints if not own.isdisjoint(row.names)))


def _likeness(cpf: Cpf, form: Affine, total: Constraint, near: set[str]) -> tuple[int, Fraction]:
    about, ours = cpf.variables.keys() & reach(form.names, cpf.terms), near & cpf.variables.keys()
    return len(set(form.names).intersection(total.names)), Fraction(len(about & ours), len(about | ours))


def _scale(pairing: Pairing, own: _Sum, form: Affine) -> Fraction:
    """The likeliest factor that brings the MIM's row to the size of the spec's. An inequality must keep its side."""
    ours, terms = own.form, pairing.theory.cpf.terms
    shared = sorted(set(ours.names).intersection(form.names), key=lambda name: name not in pairing.theory.cpf.rules)
    ratios = [ours[name] / form[name] for name in shared]
    sizes = (
        sum(abs(c) for name, c in ours.terms if name in terms),
        sum(abs(c) for name, c in form.terms if name in pairing.hidden),
    )
    ratios += [ours.constant / form.constant] if ours.constant and form.constant and sizes[0] != sizes[1] else []
    return next((ratio for ratio in ratios if ratio > 0 or own.is_exact), Fraction(1))


def _fits(cpf: Cpf, own: _Sum, shares: Sequence[Share]) -> bool:
    """The shares of an output must be computed before it."""
    if not isinstance(own.source, Rule):
        return True
    place = cpf.positions[own.source.output]
    return all(cpf.positions.get(name, -1) < place for share in shares for name in share.ours.names)


def _in_shares(cpf: Cpf, model: Model, match: Match) -> tuple[Cpf, Model]:
    own, total, form, shares = match
    cpf, model, names = with_values(cpf, model, "share", len(shares), "output" if own.is_exact else "input")
    values, site = [Affine.name(name) for name in names], own.source.site
    ours = own.form - Affine.sum(share.ours for share in shares) + Affine.sum(values)
    theirs = form - Affine.sum(share.theirs for share in shares) + Affine.sum(values)
    restated = replace(total, form=theirs, sense="=" if own.is_exact else "<=")
    model = replace(model, constraints=tuple(restated if row is total else row for row in model.constraints))
    if isinstance(own.source, Comparison):
        cpf = with_requirement(cpf, own.source, Comparison(ours, "=" if own.is_exact else "<=", site))
    if not own.is_exact:
        return limited(cpf, model, shares, values)
    pairs, rules = list(zip(names, shares, strict=True)), dict[str, tuple[Rule, ...]]()
    added = {name: (Rule(name, ALWAYS, share.ours, False, site),) for name, share in pairs}
    for output, listed in cpf.rules.items():
        is_own = listed[0] is own.source
        rules |= {**added, output: (replace(listed[0], value=ours.solve_for(output)),)} if is_own else {output: listed}
    rows = (Constraint(name, share.theirs - Affine.name(name), "=") for name, share in pairs)
    return replace(cpf, rules=rules | added), replace(model, constraints=(*model.constraints, *rows))


def with_requirement(cpf: Cpf, old: Comparison, new: Condition) -> Cpf:
    parts = ((part, requirement.site) for requirement in cpf.requirements for part in requirement.parts)
    return replace(cpf, requirements=tuple(Requirement(new if part is old else part, site) for part, site in parts))
