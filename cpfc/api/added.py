"""What `cpfc.add` returns."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from cpfc.adapters.arrays import Bound
from cpfc.adapters.containers import Axis
from cpfc.adapters.host import Host, Output, Outputs, unsolved
from cpfc.algebra.linear import Ints, Linear
from cpfc.algebra.model import split_key
from cpfc.algebra.numbers import exact
from cpfc.errors import CpfcError, InputError, did_you_mean
from cpfc.language.cpf import Cpf
from cpfc.language.evaluate import evaluate
from cpfc.report.layout import counted
from cpfc.stamping.plan import Plan
from cpfc.stamping.residuals import residuals
from cpfc.stamping.rules import Rule


@dataclass(frozen=True)
class Violation:
    """An instance whose values break the rule by `amount`. `expected` is what the rule gives at its inputs."""

    index: tuple[int, ...]
    amount: float
    values: dict[str, float]
    expected: dict[str, float]
    key: Any = None


def plain_key(parts: tuple[Any, ...]) -> Any:
    return parts if len(parts) > 1 else parts[0] if parts else None


def _axes(found: Bound, output: str, ranges: Sequence[tuple[int, ...]]) -> list[Axis]:
    return [found.axis((output, at), indices) or Axis(len(indices), indices) for at, indices in enumerate(ranges)]


def created_outputs(plan: Plan, found: Bound, rule: Rule, given: Container[str]) -> dict[str, Output]:
    """Each lies along the instances, and then along its own indices. If some of those are left out, it is flat."""
    names = (name for name, role in rule.roles.items() if role == "output" and name not in given)
    elements: dict[str, dict[tuple[int, ...], Ints]] = {name: {} for name in names}
    for variable, instances, columns in plan.created():
        if variable.role == "output":
            name, index = split_key(variable.name)
            elements[name].setdefault(index, np.full(prod(found.instances.shape), -1))[instances] = columns
    outputs = {}
    for name, own in elements.items():
        ranges = [tuple(sorted(set(indices))) for indices in zip(*own, strict=True)]
        axes = (*found.instances.axes, *_axes(found, name, ranges))
        table = np.array([own[index] for index in sorted(own)], np.int64).T.ravel()
        made = table[table >= 0]
        outputs[name] = Output(made, axes if len(made) == prod(axis.size for axis in axes) else (Axis(len(made)),))
    return outputs


class Added:
    """What `cpfc.add` returns. An output is `added.outputs["q"]`, `added["q"]` or `added.q`."""

    def __init__(
        self,
        host: Host,
        plan: Plan,
        found: Bound,
        given: Mapping[str, Any],
        created: Outputs,
        rows: Sequence[Any],
    ) -> None:
        self._host, self._plan, self._instances, self._found = host, plan, found.instances, found
        self._given, self._created = given, created
        self.rows = rows
        self.warnings = list(dict.fromkeys(host.warnings))

    @cached_property
    def outputs(self) -> dict[str, Any]:
        shaped = (
            (name, columns, tuple(axis.size for axis in axes)) for name, (columns, axes) in self._created().items()
        )
        return {**self._given, **{name: self._host.variables(columns, shape) for name, columns, shape in shaped}}

    def by_key(self, name: str) -> dict[Any, Any]:
        """An output's variable for each key of the inputs. Positions stand in where those have no keys.

        The indices of an output that is an array in the rule come last. A single instance has the key None.
        """
        if name not in (known := self.outputs):
            fix = did_you_mean(name, known, f"its outputs are: {', '.join(known)}")
            raise InputError(f"the rule has no output {name!r}", fix=fix)
        keys, found = list(self._instances.every_key()), list[tuple[int, tuple[int, ...], Any]]()
        for placed in self._plan.placed():
            for variable, slot in zip(placed.template.names, placed.slots, strict=True):
                stem, index = split_key(variable)
                if stem == name and variable in placed.template.cpf.variables:
                    found += zip(placed.instances.tolist(), [index] * len(slot), self._each(name, slot), strict=True)
        found.sort(key=lambda entry: entry[:2])
        ranges = [tuple(sorted(set(own))) for own in zip(*(index for _, index, _ in found), strict=True)]
        pairs = zip(ranges, _axes(self._found, name, ranges), strict=True)
        labels = [dict(zip(own, axis.keys or own, strict=True)) for own, axis in pairs]
        return {
            plain_key((*keys[instance], *(own[at] for own, at in zip(labels, index, strict=True)))): variable
            for instance, index, variable in found
        }

    def _each(self, name: str, slot: Linear) -> list[Any]:
        if (np.diff(slot.starts) != 1).any() or (slot.coefficients != 1).any() or slot.constants.any():
            raise InputError(f"'{name}' was given as an expression, so it has no variables", fix="use that expression")
        return self._host.each(slot.columns)

    @property
    def variables(self) -> Any:
        """All new variables."""
        return self._host.variables(self._plan.first + np.arange(self._plan.count), (self._plan.count,))

    @property
    def binaries(self) -> Any:
        """The new variables that select branches."""
        columns = self._plan.binaries()
        return self._host.variables(columns, columns.shape)

    @property
    def epsilon(self) -> float | None:
        """The widest band that any instance gives up, or None if all are exact."""
        return max((float(placed.epsilon.max()) for placed in self._plan.placed()), default=0.0) or None

    def check(self, solution: Any = None, *, tolerance: float = 1e-5) -> list[Violation]:
        """The instances in which a solved model breaks the rule, as happens when a binary leaks through a large M.

        MathOpt needs its solve result, and a `SparseModel` its vector of values.
        """
        solved, found = self._host.values(solution), list[Violation]()
        if len(solved) and np.isnan(solved).all():
            raise unsolved()
        # A variable that is in no row has no value, and any value within its bounds would do.
        columns, keys = self._host.columns(), list[tuple[Any, ...]]()
        solved = np.where(np.isnan(solved), np.clip(0.0, columns.lower, columns.upper), solved)
        for placed in self._plan.placed():
            values = np.array([slot.value(solved) for slot in placed.slots])
            amounts = residuals(placed.template, values, np.minimum(placed.epsilon, 2 * tolerance))
            cpf = placed.template.cpf
            for position in np.flatnonzero(amounts > tolerance):
                own = {name: float(values[placed.template.index[name], position]) for name in cpf.variables}
                keys, instance = keys or list(self._instances.every_key()), placed.instances[position]
                index = tuple(map(int, np.unravel_index(instance, self._instances.shape)))
                found.append(
                    Violation(index, float(amounts[position]), own, _expected(cpf, own), plain_key(keys[instance]))
                )
        return sorted(found, key=lambda violation: violation.index)

    def __getitem__(self, name: str) -> Any:
        return self.outputs[name]

    def __getattr__(self, name: str) -> Any:
        if "_created" in self.__dict__ and name != "outputs" and name in self.outputs:
            return self.outputs[name]
        raise AttributeError(f"the rule has no output {name!r}")

    def __repr__(self) -> str:
        counts = (prod(self._instances.shape), len(self._plan.binaries()), self._plan.height)
        sizes = map(counted, counts, ("instance", "binary", "row"))
        return f"<Added {', '.join(sizes)}{f', epsilon {self.epsilon:g}' if self.epsilon else ''}>"


def _expected(cpf: Cpf, values: dict[str, float]) -> dict[str, float]:
    inputs = {n: exact(round(values[n], 0 if cpf.variables[n].is_integer else 9), n) for n in cpf.free}
    try:
        return {name: float(value) for name, value in evaluate(replace(cpf, requirements=()), inputs).items()}
    except CpfcError:
        return {}
