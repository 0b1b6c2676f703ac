"""Reads the `.mim` language."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, cast

from cpfc.algebra.model import Constraint, Model, Sense, Variable, split_key
from cpfc.errors import InputError, Place
from cpfc.formats.draft import Reading, checked, halves, unique
from cpfc.language.expressions import Local, as_form
from cpfc.language.loops import Action
from cpfc.language.scope import Scope
from cpfc.language.statements import parameter_names
from cpfc.language.syntax import Node, Source, kind, nodes, operators, parse, tokens, ungrouped


def read_mim(
    source: Source,
    overrides: Mapping[str, Fraction],
    parameters: Mapping[str, Any],
    variables: Mapping[str, Variable],
) -> Reading:
    """`parameters` and `variables` are the spec's. They stand in for names that the file does not declare."""
    statements = parse(source, "mim")
    if not statements:
        raise InputError("the file has no variables and no rows", Place(source.file), "check that it is complete")
    own = Scope(source, statements, {}).definitions
    # The spec keeps a list of one as a number. As a list it serves for both `c` and `c[0]`.
    given: dict[str, Any] = {
        name: v if isinstance(v, list) else [v] for name, v in parameters.items() if name not in own
    }
    given |= {name: value for name, value in overrides.items() if name in parameter_names(statements)}
    borrowed = [replace(v, name=name) for name, v in variables.items() if split_key(name)[0] not in own]
    scope, constraints = Scope(source, statements, given, borrowed), list[Constraint]()
    try:
        scope.resolve_all()
        scope.program(scope.blocks, lambda statement: _row(scope, statement, constraints))({})
    except InputError as error:
        if not variables and error.cause.startswith("unknown name"):
            error.fix = "declare it with 'var' or 'param', or give the spec that declares it (--spec)"
        raise
    declared = [scope.variables[name] for stem in own if stem in scope.arrays for name in scope.arrays[stem].names]
    model = checked(Model((*borrowed, *declared), unique(constraints)), source.file)
    return Reading(model, parameters=frozenset(scope.parameters))


def _row(scope: Scope, statement: Node, constraints: list[Constraint]) -> Action | None:
    if kind(statement) != "row":
        return None
    body, trigger, line = ungrouped(nodes(statement)[0]), None, f"line {scope.source.place(statement).line}"
    if kind(body) == "implication" and operators(body) == ["->"]:
        trigger, body = _trigger(scope, ungrouped(nodes(body)[0])), ungrouped(nodes(body)[1])
    senses = operators(body)
    if kind(body) != "comparison" or not set(senses) <= {"<=", ">=", "="}:
        fix = "use '<=', '>=' or '='; for a strict inequality, move the bound by a small epsilon"
        raise scope.source.error(body, "a row must be a linear equation or a closed inequality", fix)
    codes = scope.sides(body)

    def run(local: Local) -> None:
        when, sides = trigger(local) if trigger else None, [as_form(code(local)) for code in codes]
        for term in filter(None, (scope.builder.terms.get(name) for side in sides for name in side.names)):
            fix = "a MIM has only linear rows; this belongs in a spec"
            raise InputError(f"'{term.text[:40]}' is not linear", term.place, fix)
        label = "".join(tokens(statement))
        label += "".join(f"_{local[name]}" for name in local if label and name in scope.loop_names)
        for index, sense in enumerate(senses):
            name = halves(label)[0][:-1] + str(index + 1) if label and len(senses) > 1 else label
            constraints.append(Constraint(name, sides[index] - sides[index + 1], cast(Sense, sense), line, when))

    return run


def _trigger(scope: Scope, node: Node) -> Callable[[Local], tuple[str, int]]:
    is_equation = kind(node) == "comparison" and operators(node) == ["="]
    left, right = scope.sides(node) if is_equation else (scope.number(node), lambda local: 1)

    def trigger(local: Local) -> tuple[str, int]:
        form = as_form(left(local)) - right(local)
        if len(form.terms) == 1 and form.names[0] not in scope.builder.terms:
            value = form.solve_for(form.names[0]).constant
            if value in (0, 1):
                return form.names[0], int(value)
        raise scope.source.error(node, "only one binary can switch a row", "write 'z = 1 -> ROW' or 'z = 0 -> ROW'")

    return trigger
