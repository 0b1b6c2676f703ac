"""A `min` or `max` of many values as a tree of small ones, so that its rows and its proof grow in step with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import fresh, suffixed
from cpfc.language.cpf import Cpf, Term, names_of

WIDE, _GROUP = 6, 4  # more values than the first are split into groups of the second


def is_wide(term: Term) -> bool:
    return len(term.values) > WIDE and bool(term.operator.curvature)


def in_parts(cpf: Cpf) -> Cpf:
    """The same function. Every term keeps its name, and the parts of `w[5]` are `w_1[5]`, `w_2[5]` and so on."""
    if not any(map(is_wide, cpf.terms.values())):
        return cpf
    terms, taken = dict[str, Term](), {*cpf.variables, *cpf.terms}
    for name, term in cpf.terms.items():
        values, count = term.values, 0
        while is_wide(term) and len(values) > _GROUP:
            count += 1
            taken.add(part := fresh(suffixed(name, f"_{count}"), taken))
            size = min(_GROUP, len(values) - _GROUP + 1)
            terms[part] = replace(_on(term, values[:size]), site=term.site.reworded("part of {}"), apart=True)
            values = (*values[size:], Affine.name(part))
        terms[name] = _on(term, values) if count else term
    return replace(cpf, terms=terms, is_split=True)


def _on(term: Term, values: Sequence[Affine]) -> Term:
    return replace(term, values=tuple(values), names=names_of(values))
