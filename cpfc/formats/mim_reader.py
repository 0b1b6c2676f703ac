"""Reads the `.mim` language."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import cast

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Constraint, Model, Sense, Variable
from cpfc.errors import InputError, Place
from cpfc.formats.draft import Reading, checked, halves, unique
from cpfc.language.expressions import Scope
from cpfc.language.statements import parameter_names
from cpfc.language.syntax import Node, Source, kind, nodes, operators, parse, tokens, ungrouped


def read_mim(
    source: Source,
    overrides: Mapping[str, Fraction],
    parameters: Mapping[str, Fraction],
    variables: Mapping[str, Variable],
) -> Reading:
    """`parameters` and `variables` are the spec's. They stand in for names that the file does not declare."""
    statements = parse(source, "mim")
    if not statements:
        raise InputError("the file has no variables and no rows", Place(source.file), "check that it is complete")
    scope = Scope(source, statements, {n: v for n, v in overrides.items() if n in parameter_names(statements)})
    borrowed = {name: replace(v, name=name) for name, v in variables.items() if name not in scope.definitions}
    scope.values.update({n: Affine.number(v) for n, v in parameters.items() if n not in scope.definitions})
    for variable in borrowed.values():
        scope.values[variable.name] = Affine.name(variable.name)
        scope.builder.declare(variable)
    try:
        scope.resolve_all()
        constraints = [row for statement in statements if kind(statement) == "row" for row in _rows(scope, statement)]
    except InputError as error:
        if not variables and error.cause.startswith("unknown name"):
            error.fix = "declare it with 'var' or 'param', or give the spec that declares it (--spec)"
        raise
    declared = [scope.variables[name] for name in scope.definitions if name in scope.variables]
    model = checked(Model((*borrowed.values(), *declared), unique(constraints)), source.file)
    return Reading(model, parameters=frozenset(scope.parameters))


def _rows(scope: Scope, statement: Node) -> Iterator[Constraint]:
    label, body, when = "".join(tokens(statement)), ungrouped(nodes(statement)[0]), None
    if kind(body) == "implication" and operators(body) == ["->"]:
        when, body = _trigger(scope, nodes(body)[0]), ungrouped(nodes(body)[1])
    senses = operators(body)
    if kind(body) != "comparison" or not set(senses) <= {"<=", ">=", "="}:
        fix = "use '<=', '>=' or '='; for a strict inequality, move the bound by a small epsilon"
        raise scope.source.error(body, "a row must be a linear equation or a closed inequality", fix)
    sides = scope.sides(body, {})
    for side in sides:
        for term in filter(None, map(scope.builder.terms.get, side.names)):
            raise InputError(
                f"'{term.text[:40]}' is not linear", term.place, "a MIM has only linear rows; this belongs in a spec"
            )
    names = (
        [label]
        if len(senses) == 1
        else [halves(label)[0][:-1] + str(n + 1) if label else "" for n in range(len(senses))]
    )
    for index, (name, sense) in enumerate(zip(names, senses, strict=True)):
        line = f"line {scope.source.place(statement).line}"
        yield Constraint(name, sides[index] - sides[index + 1], cast(Sense, sense), line, when)


def _trigger(scope: Scope, node: Node) -> tuple[str, int]:
    node = ungrouped(node)
    if kind(node) == "comparison" and operators(node) == ["="]:
        left, right = scope.sides(node, {})
    else:
        left, right = scope.number(node, {}), Affine.number(1)
    form = left - right
    if len(form.terms) == 1 and form.names[0] not in scope.builder.terms:
        value = form.solve_for(form.names[0]).constant
        if value in (0, 1):
            return form.names[0], int(value)
    raise scope.source.error(node, "only one binary can switch a row", "write 'z = 1 -> ROW' or 'z = 0 -> ROW'")
