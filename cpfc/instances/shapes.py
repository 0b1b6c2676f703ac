"""A rule's text, and its template for each way that its names can be typed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from cpfc.algebra.affine import UNIT, Interval
from cpfc.algebra.model import Role, Type, Variable
from cpfc.algebra.numbers import exact
from cpfc.errors import FindingError, InputError, Place
from cpfc.instances.parametric import FINITE, Floats, Ints
from cpfc.instances.template import Template
from cpfc.language.cpf import Cpf
from cpfc.language.expressions import Scope
from cpfc.language.statements import elaborate, parameter_names
from cpfc.language.syntax import (
    KEYWORDS,
    Node,
    Source,
    descendants,
    is_whole_model,
    kind,
    nodes,
    parse,
    tokens,
    ungrouped,
)
from cpfc.logic.checks import check
from cpfc.logic.theory import theory_of

Types = tuple[tuple[str, Type], ...]
Values = tuple[tuple[str, Fraction], ...]


class Rule:
    """`roles` has the variables, declared or not. Undeclared names are outputs if a conclusion is about them."""

    def __init__(self, source: Source, overrides: Values = ()) -> None:
        self.source, self._overrides = source, dict(overrides)
        self._statements = statements = parse(source, "cpf")
        if is_whole_model(statements):
            raise InputError(
                "this is a whole model, not a rule", Place(source.file), "pass sequences for its names instead"
            )
        scope = Scope(source, statements, {})
        self.parameters = parameter_names(statements)
        declared = {name: kind(s) for name, (_, s) in scope.definitions.items()}
        self.roles: dict[str, Role] = {
            n: "input" if k == "input" else "output" for n, k in declared.items() if k[-3:] == "put"
        }
        self.declared = frozenset(self.roles)
        subjects = {name for statement in statements for name in _subjects(statement)}
        for name in (name for statement in statements for name in _mentioned(statement)):
            if name not in declared and name not in KEYWORDS and name not in ("true", "false"):
                self.roles.setdefault(name, "output" if name in subjects else "input")

    @lru_cache(maxsize=256)  # noqa: B019  (rules are cached for good too)
    def declarations(self, values: Values) -> dict[str, Variable]:
        scope = Scope(self.source, self._statements, {**self._overrides, **dict(values)})
        for name in self.declared:
            scope.lookup(scope.definitions[name][0], {})
        return scope.variables

    def cpf(self, types: Types, values: Values, bounds: Mapping[str, Interval] | None = None) -> Cpf:
        """`types` covers what is left a variable. Outputs lose their declared bounds, which become rows."""
        declared, lifted = self.declarations(values), []
        for name, type in types:
            role = self.roles.get(name, "input")
            variable = declared[name] if name in declared and role == "input" else Variable(name, role)
            low, high = bounds[name] if bounds else UNIT if type == "binary" else variable.interval
            lifted.append(replace(variable, type=type, lower=low, upper=high))
        return elaborate(self.source, self._statements, {**self._overrides, **dict(values)}, lifted)

    @lru_cache(maxsize=1024)  # noqa: B019
    def template(self, types: Types, values: Values) -> Template:
        return Template(self.cpf(types, values))

    def fault(self, types: Types, values: Values, box: Floats, suspects: Ints) -> tuple[int, FindingError] | None:
        """The exact check for gaps and conflicts, on the instances that the quick one could not clear."""
        index = self.template(types, values).index
        for at in suspects[np.unique(box[:, suspects], axis=1, return_index=True)[1]] if len(suspects) else ():
            ends = [exact(end, "a bound") if abs(end) < FINITE else None for end in box[:-1, at]]
            try:
                check(
                    theory_of(self.cpf(types, values, {n: (ends[i], ends[i + len(index)]) for n, i in index.items()}))
                )
            except FindingError as error:
                if error.kind != "infeasible":
                    return int(at), error
        return None

    def factors(self, types: Types, samples: Values) -> frozenset[str]:
        """The constants that must be known to compile the rule, such as a factor. The others only shift rows."""
        key = (self, types, tuple(name for name, _ in samples))
        if key not in _FACTORS:
            fixed, in_bounds = dict(samples), self._in_bounds()
            for name, _ in samples:
                trial = {n: value for n, value in fixed.items() if n != name}
                try:
                    if name not in in_bounds:
                        self.cpf(tuple(entry for entry in types if entry[0] not in trial), tuple(trial.items()))
                        fixed = trial
                except InputError:
                    continue
            _FACTORS[key] = frozenset(fixed)
        return _FACTORS[key]

    def _in_bounds(self) -> set[str]:
        return {name for s in self._statements if kind(s) in ("input", "output", "param") for name in _mentioned(s)}


_FACTORS: dict[tuple[Rule, Types, tuple[str, ...]], frozenset[str]] = {}


@lru_cache(maxsize=256)
def rule_of(file: str, text: str, overrides: Values = ()) -> Rule:
    return Rule(Source(file, text), overrides)


def _mentioned(statement: Node) -> Iterable[str]:
    local: Sequence[str] = (
        [t for part in nodes(statement)[:-1] for t in tokens(part)] if kind(statement) == "def" else ()
    )
    found = (str(tokens(node)[0]) for node in descendants(statement) if kind(node) == "name")
    return (name for name in found if name not in local)


def _subjects(statement: Node) -> Iterable[str]:
    if kind(statement) not in ("rule", "otherwise"):
        return
    body = nodes(statement)[0]
    pending = [nodes(body)[1] if kind(body) == "implication" else body]
    while pending:
        node = ungrouped(pending.pop())
        if kind(node) in ("conjunction", "inversion"):
            pending += nodes(node)
        elif kind(node) == "name":
            yield str(tokens(node)[0])
        elif kind(node) == "comparison":
            yield from (name for side in nodes(node)[:-1] for name in _mentioned(side))
