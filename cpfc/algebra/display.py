"""Forms and rows as text that the `.cpf` and `.mim` languages read back."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from fractions import Fraction

from cpfc.algebra.affine import UNIT, Affine
from cpfc.algebra.model import Constraint, Sense, Variable
from cpfc.algebra.numbers import decimal_scale, show
from cpfc.algebra.rows import Row

_MIRROR = {"<=": ">=", ">=": "<=", "=": "=", "<": ">", ">": "<"}


def _join(parts: Iterable[tuple[Fraction, str]]) -> str:
    text = ""
    for coefficient, name in parts:
        size = show(abs(coefficient))
        term = name if name and size == "1" else f"{size} * {name}" if name else size
        sign = "-" if coefficient < 0 else "+"
        text += f" {sign} {term}" if text else sign.strip("+") + term
    return text or "0"


def show_form(form: Affine, order: Sequence[str] = (), binaries: Container[str] = ()) -> str:
    """Where it absorbs the constant, `c - c * z` is written `c * (1 - z)`."""
    terms = sorted(form.terms, key=lambda term: order.index(term[0]) if term[0] in order else len(order))
    opposed = [(n, c) for n, c in terms if n in binaries and c * form.constant < 0]
    single = [term for term in opposed if term[1] == -form.constant][-1:]
    absorbed = dict(opposed if sum(c for _, c in opposed) == -form.constant else single)
    if all(abs(c) == 1 for c in absorbed.values()):
        absorbed = {}
    parts = [(-c, f"(1 - {n})") if n in absorbed else (c, n) for n, c in terms]
    constant = [(form.constant, "")] if form.constant and not absorbed else []
    leads = form.constant > 0 and parts and (parts[0][0] < 0 or terms[0][0] in binaries)
    return _join([*constant, *parts] if leads else [*parts, *constant])


def show_relation(form: Affine, sense: str, order: Sequence[str] = (), binaries: Container[str] = ()) -> str:
    """`form` against zero, with the name that comes first in `order` alone on the left."""
    if not form.terms:
        return f"0 {sense} {show(-form.constant)}"
    subject = next((name for name in order if form[name]), form.names[0])
    if form[subject] < 0:
        form, sense = -form, _MIRROR[sense]
    left = Affine.name(subject) * form[subject]
    return f"{show_form(left)} {sense} {show_form(left - form, order, binaries)}"


def tamed(row: Row, order: Sequence[str]) -> tuple[Affine, Sense]:
    """The row scaled so that its subject has a small positive coefficient and all numbers are decimals."""
    if not row.terms:
        return row.form, "<="
    form = row.form
    lead = form[next((name for name in order if form[name]), form.names[0])]
    form *= 1 / lead
    form *= decimal_scale([form.constant, *(c for _, c in form.terms)])
    return form, "<=" if lead > 0 else ">="


def show_rows(rows: Iterable[Row], order: Sequence[str] = ()) -> list[str]:
    """Each row as a comparison, and each pair of opposite rows as an equation."""
    left, texts = list(rows), []
    while left:
        row = left.pop(0)
        form, closed = tamed(row, order)
        sense: str = closed[0] if row.strict else closed
        if not row.strict and row.flipped() in left:
            left.remove(row.flipped())
            sense = "="
        texts.append(show_relation(form, sense, order))
    return texts


def reading_order(variables: Iterable[Variable]) -> list[str]:
    """Who gets to be the subject of a row: the last output first, the added binaries last."""
    listed = list(variables)
    outputs = [v for v in reversed(listed) if v.role == "output"]
    ranked = [*outputs, *(v for v in listed if v.role == "input"), *(v for v in listed if v.role == "added")]
    return [v.name for v in sorted(ranked, key=lambda v: v.is_binary)]


def show_constraints(constraints: Iterable[Constraint], variables: Sequence[Variable]) -> list[str]:
    rank = {name: position for position, name in enumerate(reading_order(variables))}
    binaries = {v.name for v in variables if v.is_binary}
    return [
        (f"{c.when[0]} = {c.when[1]} -> " if c.when else "")
        + show_relation(c.form, c.sense, sorted(c.form.names, key=rank.__getitem__), binaries)
        for c in constraints
    ]


def show_domain(variable: Variable) -> str:
    low, high = variable.interval
    if (variable.type == "binary" and (low, high) == UNIT) or (low is None and high is None):
        return variable.type
    return f"{variable.type} in [{'-inf' if low is None else show(low)}, {'inf' if high is None else show(high)}]"
