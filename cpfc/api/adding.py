"""`cpfc.add`: a rule in the user's own model."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from math import prod
from typing import Any

import numpy as np

from cpfc.adapters import host_of
from cpfc.adapters.host import Host, Shape
from cpfc.algebra.linear import Columns, Ints, Linear, Rows, broadcast
from cpfc.algebra.model import element, split_key
from cpfc.algebra.numbers import exact
from cpfc.api.options import width, within_floats
from cpfc.api.spec import Spec
from cpfc.errors import CpfcError, InputError, did_you_mean
from cpfc.files import tidy
from cpfc.language.cpf import Cpf
from cpfc.language.data import flattened
from cpfc.language.evaluate import evaluate
from cpfc.report.layout import counted
from cpfc.stamping.binding import Binder, Plan
from cpfc.stamping.residuals import residuals
from cpfc.stamping.rules import Rule, rule_of


@dataclass(frozen=True)
class Violation:
    """An instance whose values break the rule by `amount`. `expected` is what the rule gives at its inputs."""

    index: tuple[int, ...]
    amount: float
    values: dict[str, float]
    expected: dict[str, float]


class Added:
    """What `cpfc.add` returns. An output is `added.outputs["q"]`, `added["q"]` or `added.q`."""

    def __init__(
        self, host: Host, plan: Plan, shape: Shape, given: dict[str, Any], created: list[str], rows: Sequence[Any]
    ) -> None:
        self._host, self._plan, self._shape = host, plan, shape
        self.rows = rows
        self.outputs = dict(given)
        elements: dict[str, dict[tuple[int, ...], Ints]] = {name: {} for name in created}
        for variable, columns in plan.outputs.items():
            elements[split_key(variable)[0]][split_key(variable)[1]] = columns
        for name, own in elements.items():
            extents = tuple(len(set(axis)) for axis in zip(*own, strict=True))
            table = np.array([own[index] for index in sorted(own)], np.int64).T.ravel()
            regular = len(table) == prod(shape + extents) and (table >= 0).all()
            made = table[table >= 0]
            self.outputs[name] = host.variables(made, shape + extents if regular else made.shape)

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
        # A variable that is in no row has no value, and any value within its bounds would do.
        columns = self._host.columns()
        solved = np.where(np.isnan(solved), np.clip(0.0, columns.lower, columns.upper), solved)
        for placed in self._plan.placed:
            values = np.array([slot.value(solved) for slot in placed.slots])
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
        counts = (prod(self._shape), len(self.binaries), len(self.rows))
        sizes = map(counted, counts, ("instance", "binary", "row"))
        return f"<Added {', '.join(sizes)}{f', epsilon {self.epsilon:g}' if self.epsilon else ''}>"


def _expected(cpf: Cpf, values: dict[str, float]) -> dict[str, float]:
    inputs = {n: exact(round(values[n], 0 if cpf.variables[n].is_integer else 9), n) for n in cpf.free}
    try:
        return {name: float(value) for name, value in evaluate(replace(cpf, requirements=()), inputs).items()}
    except CpfcError:
        return {}


@within_floats()
def add(model: Any, rule: str | Spec, /, **names: Any) -> Added:
    """Add the rule to a model of OR-Tools, Pyomo, PuLP, gurobipy or highspy, or to a `SparseModel`.

    Each name is bound to a variable, a linear expression, a number, or a sequence or array of them. They
    broadcast, with one instance for each element; a name that the rule indexes keeps its last axes. An output that
    is left out is created. `boundary` and `epsilon` are options, unless the rule has such a name. On any error the
    model is unchanged.
    """
    if isinstance(rule, Spec):
        parsed = rule_of(rule._source.file, rule._source.text, tuple(flattened(rule._parameters).items()))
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
    plan = Binder(parsed, bound, prod(shape), host.columns(), host.called, boundary == "closed", epsilon).plan()
    rows, plan.rows = Rows.stacked(plan.rows), []
    outputs = [name for name, role in parsed.roles.items() if role == "output"]
    given, created = {n: names[n] for n in names if n in outputs}, [name for name in outputs if name not in names]
    return Added(host, plan, shape, given, created, host.add(Columns.stacked(plan.new), rows))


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
    read = dict(_elements(rule, read))
    try:
        shape = np.broadcast_shapes(*(own for own, _ in read.values()))
    except ValueError:
        shapes = ", ".join(dict.fromkeys(f"{split_key(name)[0]} {own}" for name, (own, _) in read.items() if own))
        raise InputError(f"the shapes do not broadcast: {shapes}", fix="give sequences of one length") from None
    return shape, {name: broadcast(linear, own, shape) for name, (own, linear) in read.items()}


def _elements(rule: Rule, read: dict[str, tuple[Shape, Linear]]) -> Iterator[tuple[str, tuple[Shape, Linear]]]:
    """A name that the rule indexes takes its last axes as the array, and each element is bound on its own."""
    plain = (n for n, (_, linear) in read.items() if len(linear) and not len(linear.columns) and n not in rule.declared)
    scalars = tuple((name, exact(read[name][1].constants[0], name)) for name in plain if name not in rule.dimensions)
    tables: list[tuple[str, Fraction]] = []
    for name, (shape, linear) in sorted(read.items(), key=lambda item: item[0] in rule.declared):
        count = rule.dimensions.get(name, int(name in rule.aggregated and bool(shape)))
        if not count:
            yield name, (shape, linear)
            continue
        ranges = tuple(map(range, shape[-count:]))
        if name in rule.declared:
            ranges = rule.declarations((*scalars, *tables)).arrays[name].ranges
            if varying := [
                n for n in rule.sizes(name) if n in read and np.ptp(read[n][1].constants) and n not in rule.dimensions
            ]:
                raise InputError(
                    f"'{varying[0]}' sets the indices of '{name}', so it takes one number", fix="add each alone"
                )
        if len(shape) < count or shape[-count:] != tuple(map(len, ranges)) or not all(ranges):
            wanted = f"the shape {tuple(map(len, ranges))}" if name in rule.declared else f"{count} of them, none empty"
            cause = f"'{name}' is an array in the rule, but has the shape {shape}"
            raise InputError(cause, fix=f"its last axes need {wanted}")
        positions = np.arange(len(linear)).reshape(-1, prod(shape[-count:]))
        for index, own in zip(product(*ranges), positions.T, strict=True):
            yield element(name, index), (shape[:-count], linear.take(own))
            if len(own) and not len(linear.columns) and name not in rule.declared:
                tables.append((element(name, index), exact(linear.constants[own[0]], name)))
