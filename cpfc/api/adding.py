"""`cpfc.add`: a rule in the user's own model."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from cpfc.adapters import host_of
from cpfc.adapters.host import Host, Shape
from cpfc.algebra.numbers import exact
from cpfc.api.options import width, within_floats
from cpfc.api.spec import Spec
from cpfc.errors import CpfcError, InputError, did_you_mean
from cpfc.files import tidy
from cpfc.instances.binding import Binder, Plan
from cpfc.instances.linear import Linear, Rows, broadcast
from cpfc.instances.residuals import residuals
from cpfc.instances.shapes import Rule, rule_of
from cpfc.language.cpf import Cpf
from cpfc.language.evaluate import evaluate
from cpfc.report.layout import counted


@dataclass(frozen=True)
class Violation:
    """An instance whose values break the rule by `amount`. `expected` is what the rule gives at its inputs."""

    index: tuple[int, ...]
    amount: float
    values: dict[str, float]
    expected: dict[str, float]


class Added:
    """What `cpfc.add` returns. An output is `added.outputs["q"]`, `added["q"]` or `added.q`."""

    def __init__(self, host: Host, plan: Plan, shape: Shape, given: dict[str, Any], rows: Sequence[Any]) -> None:
        self._host, self._plan, self._shape = host, plan, shape
        self.rows = rows
        self.outputs = given | {name: host.variables(columns, shape) for name, columns in plan.outputs.items()}

    @property
    def variables(self) -> Any:
        """All new variables."""
        return self._host.variables(self._plan.first + np.arange(self._plan.count), (self._plan.count,))

    @property
    def binaries(self) -> Any:
        """The new variables that select branches."""
        columns = np.concatenate([np.zeros(0, np.int64), *self._plan.binaries])
        return self._host.variables(columns, columns.shape)

    @property
    def epsilon(self) -> float | None:
        """The widest band that any instance gives up, or None if all are exact."""
        return max((float(placed.epsilon.max()) for placed in self._plan.placed), default=0.0) or None

    def check(self, solution: Any = None, *, tolerance: float = 1e-5) -> list[Violation]:
        """The instances in which a solved model breaks the rule, as happens when a binary leaks through a large M.

        MathOpt needs its solve result, and a `SparseModel` its vector of values.
        """
        solved, found = self._host.values(solution), []
        if len(solved) and np.isnan(solved).all():
            raise InputError("the model has no solution to check", fix="solve it first")
        for placed in self._plan.placed:
            values = np.array([slot.value(solved) for slot in placed.slots])
            # A variable that is in no row has no value, and any value within its bounds would do.
            values = np.where(np.isnan(values), placed.inside, values)
            amounts = residuals(placed.template, values, np.minimum(placed.epsilon, 2 * tolerance))
            cpf = placed.template.cpf
            for position in np.flatnonzero(amounts > tolerance):
                own = {name: float(values[placed.template.index[name], position]) for name in cpf.variables}
                index = tuple(map(int, np.unravel_index(placed.instances[position], self._shape)))
                found.append(Violation(index, float(amounts[position]), own, _expected(cpf, own)))
        return sorted(found, key=lambda violation: violation.index)

    def __getitem__(self, name: str) -> Any:
        return self.outputs[name]

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("outputs", ()):
            return self.outputs[name]
        raise AttributeError(f"the rule has no output {name!r}")

    def __repr__(self) -> str:
        sizes = [
            counted(prod(self._shape), "instance"),
            counted(len(self.binaries), "binary"),
            counted(len(self.rows), "row"),
        ]
        return f"<Added {', '.join(sizes)}{f', epsilon {self.epsilon:g}' if self.epsilon else ''}>"


def _expected(cpf: Cpf, values: dict[str, float]) -> dict[str, float]:
    inputs = {n: exact(round(values[n], 0 if cpf.variables[n].is_integer else 9), n) for n in cpf.free}
    try:
        return {name: float(value) for name, value in evaluate(cpf, inputs).items()}
    except CpfcError:
        return {}


@within_floats()
def add(model: Any, rule: str | Spec, /, **names: Any) -> Added:
    """Add the rule to a model of OR-Tools, Pyomo, PuLP, gurobipy or highspy, or to a `SparseModel`.

    Each name is bound to a variable, a linear expression, a number, or a sequence or array of them. They
    broadcast, with one instance for each element. An output that is left out is created. `boundary` and
    `epsilon` are options, unless the rule has such a name. On any error the model is unchanged.
    """
    if isinstance(rule, Spec):
        parsed = rule_of(rule._cpf.source.file, rule._cpf.source.text, tuple(rule._cpf.overrides.items()))
    elif isinstance(rule, str):
        parsed = rule_of("<rule>", tidy(rule))
    else:
        raise InputError("the rule must be text or a Spec", fix="write cpfc.add(model, rule, name=variable, ...)")
    known = {unicodedata.normalize("NFKC", name): name for name in (*parsed.roles, *parsed.parameters)}
    options = {key: names.pop(key) for key in ("boundary", "epsilon") if key in names and key not in known}
    boundary = options.get("boundary", "gap")
    epsilon = width(boundary, options.get("epsilon"))
    names = {known.get(name, name): value for name, value in names.items()}
    host = host_of(model)
    shape, bound = _read(host, parsed, names)
    binder = Binder(
        parsed,
        bound,
        prod(shape),
        host.columns(),
        host.called,
        boundary == "closed",
        float(epsilon) if epsilon else None,
    )
    plan = binder.plan()
    rows = Rows.stacked(plan.rows)
    plan.rows = []
    given = {name: value for name, value in names.items() if parsed.roles.get(name) == "output"}
    return Added(host, plan, shape, given, host.add(plan.columns, rows))


def _read(host: Host, rule: Rule, names: dict[str, Any]) -> tuple[Shape, dict[str, Linear]]:
    known = [*rule.roles, *rule.parameters]
    for name in names:
        if name not in known:
            fix = did_you_mean(name, known, f"its names are: {', '.join(known)}")
            raise InputError(f"the rule has no name '{name}'", fix=fix)
    read = {}
    for name in known:
        if name not in names:
            if rule.roles.get(name) == "input":
                raise InputError(f"nothing is given for '{name}'", fix=f"pass {name}=...")
            continue
        try:
            read[name] = _, linear = host.read(names[name])
        except InputError as error:
            raise InputError(f"{name}: {error.cause}", fix=error.fix) from None
        if not (np.abs(linear.constants) < 1e20).all() or not np.isfinite(linear.coefficients).all():
            raise InputError(f"{name}: a number is infinite or not a number", fix="use finite numbers")
        if name in rule.parameters and len(linear.columns):
            raise InputError(f"'{name}' is a parameter, so it takes numbers", fix="declare it as an input instead")
    try:
        shape = np.broadcast_shapes(*(own for own, _ in read.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {own}" for name, (own, _) in read.items() if own)
        raise InputError(f"the shapes do not broadcast: {shapes}", fix="give sequences of one length") from None
    return shape, {name: broadcast(linear, own, shape) for name, (own, linear) in read.items()}
