"""Propagates bounds forward through the horizon, region by region."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, floor

import numpy as np

from cpfc.algebra.affine import Affine
from cpfc.algebra.rows import Row
from cpfc.errors import FindingError
from cpfc.horizon.system import Definition, Instance, Line, System
from cpfc.horizon.values import Number
from cpfc.instances.parametric import HUGE, Floats
from cpfc.instances.template import Stage

_USELESS = 1e15  # no solver can use a larger bound
_NOISE = 1e-13
_SLACK = 1e-7  # by which bounds may cross before the model is called infeasible


class _Extent:
    """The range of a form over a stage, for one box at a time. All its formulas are one matrix."""

    def __init__(self, stage: Stage, form: Affine) -> None:
        terms = Row.of(form).terms
        scale, blocks, allowances, self._slices = float(form.terms[0][1] / terms[0][1]), [], [], []
        start = 0
        for region in stage.regions:
            tests = region.exists
            highs, lows = (region.most(tuple((n, sign * c) for n, c in terms)).matrix * scale for sign in (1, -1))
            blocks += [tests.matrix, highs, lows]
            allowances += [tests.allowance, np.zeros_like(highs), np.zeros_like(lows)]
            ends = (start + np.cumsum([0, len(tests.matrix), len(highs), len(lows)])).tolist()
            self._slices.append((tests.floor.ravel().tolist(), *ends))
            start = ends[-1]
        self._matrix = (
            np.hstack([np.vstack(blocks), np.vstack(allowances)]) if blocks else np.zeros((0, 4 * len(stage.names) + 2))
        )

    def __call__(self, box: list[float]) -> tuple[float, float]:
        values, low, high = self._matrix.dot([*box, *map(abs, box)]).tolist(), HUGE, -HUGE
        for floors, start, tested, middle, end in self._slices:
            if all(map(float.__gt__, values[start:tested], floors)):
                high, low = max(high, min(values[tested:middle])), min(low, -min(values[middle:end]))
        return low, high


@lru_cache(maxsize=4096)
def _extent(stage: Stage, terms: tuple[tuple[str, Number], ...]) -> _Extent:
    return _Extent(stage, Affine.of(dict(terms)))


def _up(value: float) -> float:
    """As `instantiate.tidy`, for one number."""
    if abs(value) >= _USELESS:
        return HUGE if value > 0 else value
    near = round(value, 9)
    return near if abs(near - value) <= _NOISE * max(1.0, abs(value)) else value + abs(value) * _NOISE


class _Propagator:
    def __init__(self, system: System) -> None:
        self.system = system
        self.lower = [-HUGE if low is None else float(low) for low in system.lower]
        self.upper = [HUGE if high is None else float(high) for high in system.upper]
        self.boxes: dict[int, tuple[Instance, list[float]]] = {}

    def interval(self, terms: Sequence[tuple[int, Number]], constant: Number) -> tuple[float, float]:
        low = high = float(constant)
        for column, exact in terms:
            c, least, most = float(exact), self.lower[column], self.upper[column]
            low, high = (low + c * least, high + c * most) if c > 0 else (low + c * most, high + c * least)
        return low, high

    def narrow(self, column: int, low: float, high: float) -> None:
        low, high = max(self.lower[column], -_up(-low)), min(self.upper[column], _up(high))
        if self.system.types[column] != "real":
            low, high = float(ceil(low - 1e-9)), float(floor(high + 1e-9))
        if low > high + _SLACK:
            place = self.system.array_of(column).place if column < self.system.declared else None
            cause = f"no inputs give {self.system.name(column)} a value that its rules, bounds and requirements allow"
            raise FindingError("infeasible", cause, place, "loosen the bounds or the 'require' lines")
        self.lower[column], self.upper[column] = min(low, high), max(low, high)

    def requirement(self, form: Line) -> None:
        """`form <= 0` bounds its variables. Only a missing bound is worth the work in a long one."""
        for column, exact in form.terms if len(form.terms) <= 8 else ():
            c = float(exact)
            if len(form.terms) == 1 or abs(self.upper[column] if c > 0 else self.lower[column]) >= HUGE:
                limit = -self.interval([term for term in form.terms if term[0] != column], form.constant)[0] / c
                self.narrow(column, *((-HUGE, limit) if c > 0 else (limit, HUGE)))

    def instance(self, step: Instance) -> None:
        template, ends = step.shape.template, [self.interval(*slot) for slot in step.slots]
        ends += [(self.lower[target], self.upper[target]) for target in step.targets]
        ends += [(-HUGE, HUGE)] * (len(template.names) - len(ends))
        box = [max(low, -HUGE) for low, _ in ends] + [min(high, HUGE) for _, high in ends] + [1.0]
        for stage in template.stages:
            for name in stage.part.defined:
                index = template.index[name]
                low, high = (0.0, 1.0) if name in stage.part.switches else (-HUGE, HUGE)
                least, most = _extent(stage, ((name, 1),))(box)
                if least >= HUGE:  # no region is alive: the rows will say why
                    return
                box[index], box[index + len(ends)] = (
                    max(low, least, box[index]),
                    min(high, most, box[index + len(ends)]),
                )
        for index, target in enumerate(step.targets, len(step.slots)):
            self.narrow(target, box[index], box[index + len(ends)])
        if len(step.targets) == 1:
            self.boxes[step.targets[0]] = (step, box)

    def definition(self, step: Definition) -> None:
        """Plain intervals lose too much on `n - min(n, Q)`, so each rule is bounded together with its own inputs."""
        terms, constant = step.value
        low, high = self.interval(terms, constant)
        weights = dict(terms)
        for column, coefficient in terms if len(terms) <= 8 else ():
            if column in self.boxes:
                instance, box = self.boxes[column]
                shared = {
                    slot.terms[0][0]: name
                    for name, slot in zip(instance.shape.names, instance.slots, strict=False)
                    if len(slot.terms) == 1 and slot.terms[0][1] == 1 and slot.terms[0][0] in weights
                }
                if shared:
                    form = (("y0", coefficient), *((name, weights[own]) for own, name in shared.items()))
                    least, most = _extent(instance.shape.template.stages[-1], form)(box)
                    rest = self.interval([t for t in terms if t[0] != column and t[0] not in shared], constant)
                    low, high = max(low, least + rest[0]), min(high, most + rest[1])
        self.narrow(step.target, low, high)


def propagate(system: System) -> tuple[Floats, Floats]:
    """Bounds that every solution obeys. A missing one is `HUGE`."""
    propagator = _Propagator(system)
    for form, is_equation, _ in sorted(system.requirements, key=lambda requirement: len(requirement.form.terms)):
        propagator.requirement(form)
        if is_equation:
            propagator.requirement(Line(tuple((column, -c) for column, c in form.terms), -form.constant))
    for step in system.steps:
        if isinstance(step, Definition):
            propagator.definition(step)
        else:
            propagator.instance(step)
    return np.array(propagator.lower), np.array(propagator.upper)
