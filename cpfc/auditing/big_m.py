"""Step 7 for an existing MIM. An M is the size of a binary's coefficient in a row that also has other variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Literal

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import All, all_of, fixed
from cpfc.algebra.model import Constraint, Model
from cpfc.algebra.rows import Point
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.auditing.valuation import Code, Table
from cpfc.formulate.patterns import lowered_form, most_of
from cpfc.logic.pieces import Piece
from cpfc.logic.regions import regions
from cpfc.logic.theory import Theory
from cpfc.proof.tolerance import RowSizes

Grade = Literal["too small", "tight", "loose", "unbounded", "restricts", "undecided"]


@dataclass(frozen=True)
class BigM:
    """The `smallest` values are valid all at once. `leak` is how far solver tolerances let the row be broken."""

    row: str
    binary: str
    value: Fraction
    smallest: Fraction
    grade: Grade
    leak: Fraction


def _switched(model: Model) -> Iterator[tuple[Constraint, Affine]]:
    """The rows that have an M, each as a form that is at most zero."""
    for constraint in model.constraints:
        kinds = {model.by_name[name].is_binary for name in constraint.form.names}
        if kinds == {True, False} and constraint.sense != "=" and constraint.when is None:
            yield constraint, constraint.form if constraint.sense == "<=" else -constraint.form


def _with_forms(model: Model, forms: dict[str, Affine]) -> Model:
    rows = (
        replace(c, form=forms[c.name] if c.sense == "<=" else -forms[c.name]) if c.name in forms else c
        for c in model.constraints
    )
    return replace(model, constraints=tuple(rows))


def tightened(table: Table) -> Model:
    """Every M as small as the feasible set allows, which therefore stays as it is."""
    cells = list(table.cells.items())
    forms = {c.name: lowered_form(form, table.binaries, cells) for c, form in _switched(table.model) if cells}
    return _with_forms(table.model, forms)


def grades(model: Model, best: Model) -> list[BigM]:
    result = []
    smallest = {constraint.name: constraint.form for constraint in best.constraints}
    for constraint, _ in _switched(model):
        leak = RowSizes.of(constraint, model).leak
        for name, coefficient in constraint.form.terms:
            if model.by_name[name].is_binary:
                value, least = abs(coefficient), abs(smallest[constraint.name][name])
                grade: Grade = "too small" if value < least else "tight" if value == least else "loose"
                result.append(BigM(constraint.name, name, value, least, grade, leak))
    return result


def enlarged(table: Table, theory: Theory, search: Search) -> Model | None:
    """Every M large enough for the spec's points that satisfy the rows which a combination switches on.

    None if some M would be infinite.
    """
    model = table.model
    switched = {constraint.name: form for constraint, form in _switched(model)}
    plain = All(tuple(fact for c in model.constraints if c.name not in switched for fact in c.facts))
    spec = all_of([plain, *(statement.cases for statement in theory.statements), *model.bounds])
    codes = [code for code in product((0, 1), repeat=len(table.binaries)) if search.find([fixed(spec, table.at(code))])]

    def pattern(form: Affine, code: Code) -> Fraction:
        return sum((form[name] for name, bit in zip(table.binaries, code, strict=True) if bit), Fraction(0))

    strictest = {name: max((pattern(form, code) for code in codes), default=0) for name, form in switched.items()}
    forms = dict(switched)
    for code in codes:
        at: Point = table.at(code)
        on = [name for name, form in switched.items() if pattern(form, code) == strictest[name]]
        rows = [row for c in model.constraints if c.name in on for row in c.rows]
        for region in regions(fixed(all_of([spec, *rows]), at), Polyhedron(), search):
            piece = Piece(tuple(region), Polyhedron(), (), frozenset())
            for name in (name for name in switched if name not in on):
                values = {binary: Affine.number(bit) for binary, bit in at.values.items()}
                excess = most_of(forms[name].substitute(values), piece.most)
                if excess is None:
                    return None
                if excess > 0:
                    forms[name] = _raised(forms[name], at, excess)
    return _with_forms(model, forms)


def _raised(form: Affine, at: Point, excess: Fraction) -> Affine:
    """Add the excess to the largest M that is switched off at this combination."""
    relaxing = [name for name, bit in at.values.items() if form[name] and bit == (form[name] < 0)]
    name = max(relaxing, key=lambda name: abs(form[name]))
    return form - (Affine.name(name) if form[name] < 0 else -Affine.name(name) + 1) * excess
