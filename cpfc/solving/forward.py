"""Advances many states a stage at a time, for every value of the stage's input.

Two equal states have the same future, so only the one that cost less is kept. If no other state is ever dropped,
the best one at the end is the optimum. That claim needs exact states and comparisons, and so has `ExactSweep`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import ceil, floor, pi, sqrt
from typing import Any

import numpy as np

from cpfc.algebra.affine import MINUS_ONE, ONE, Affine, Number, plain
from cpfc.algebra.linear import Flags, Ints, Numbers
from cpfc.algebra.ratios import Ratios
from cpfc.language.cpf import Comparison, Cpf, comparisons_in
from cpfc.language.ranges import declared_span, span_of
from cpfc.language.stages import Check, Node, Stage, Stages, Total
from cpfc.language.vectors import Arrays, ExactArrays, UnsoundError
from cpfc.progress import checkpoint
from cpfc.solving.replay import TOLERANCE

_MAX_VALUES = 64  # of one input
_MIXER = -0x61C8864680B583EB  # any odd number with well-mixed bits
Select = Callable[["Sweep", int], Ints | None]  # after a stage, the states to go on with; None for all


def choices_of(cpf: Cpf, stages: Stages) -> list[range] | None:
    """The values of each stage's input, if they are few and whole."""
    variables = [cpf.variables[stage.input] for stage in stages.stages if stage.input]
    ends = [(v.lower, v.upper) for v in variables if v.is_integer and v.lower is not None and v.upper is not None]
    ranges = [range(ceil(low), floor(high) + 1) for low, high in ends]
    return ranges if len(ranges) == len(variables) and all(0 < len(own) <= _MAX_VALUES for own in ranges) else None


class Sweep:
    """In floats. `live` is the state, with an entry for each of `count` states; `cost` is to be minimised."""

    evaluator: type[Arrays] = Arrays

    def __init__(self, cpf: Cpf, stages: Stages, choices: Sequence[range]) -> None:
        self._cpf, self._stages, self._choices = cpf, stages, choices
        self._sign = MINUS_ONE if cpf.objective and cpf.objective.maximize else ONE
        self._arrays = arrays = self.evaluator(cpf, {}, stages.totals)
        fixed = (cpf.variables[name] for name in cpf.free if not stages.numbers[name])
        arrays.values.update({own.name: arrays.listed([own.lower or 0]) for own in fixed})
        arrays.values.update(dict.fromkeys(stages.totals.values(), arrays.listed([0])))
        self.live: dict[Node, Any] = {}
        self.cost, self.count = arrays.listed([self._sign * stages.constant]), 1
        self._history: list[Ints] = []  # of each state: its parent times the number of choices, plus its own choice
        self._limits = dict(self._budgets())

    def take(self, value: Any, positions: Ints) -> Any:
        return value[positions] if np.size(value) > 1 else np.full(len(positions), value)

    def stored(self, value: Any) -> Any:
        return value

    def _keys(self) -> list[Numbers]:
        """Equal for equal states. One sum stands for all of a state, since a wrong merge only costs a solution."""
        total = sum((sqrt(n + pi) * value for n, value in enumerate(self.live.values())), np.zeros(self.count))
        return [np.asarray(np.round(total, 7) + 0.0).view(np.int64)]

    def _order(self) -> Numbers:
        return np.asarray(self.cost)

    def _allowed(self, holds: Any, check: Check) -> Any:
        return holds

    def _within(self, value: Any, limit: Number, sign: int) -> Any:
        return self._arrays.signed(self._arrays.combination([(sign, value)], -sign * limit)) <= 0

    def _budgets(self) -> Iterator[tuple[tuple[int, Total], list[tuple[Number, int]]]]:
        """For a long sum of inputs that a requirement limits: the most or the least that it may be after a stage."""
        cpf, numbers = self._cpf, self._stages.numbers
        for part in (part for own in cpf.requirements for part in own.parts if isinstance(part, Comparison)):
            total, signs = self._stages.totals.get(id(part.difference)), _SIDES.get(part.relation, ())
            if total and not any(name in cpf.rules or name in cpf.terms for name in total.form.names):
                spans = {name: declared_span(cpf.variables[name]) for name in total.form.names}
                rest: list[Number] = [total.form.constant] * 2
                for term in sorted(total.form.terms, key=lambda term: -numbers[term[0]]):
                    if numbers[term[0]]:
                        yield (numbers[term[0]], total), [(-rest[sign < 0], sign) for sign in signs]
                    rest = [own + end for own, end in zip(rest, span_of(Affine((term,)), spans), strict=True)]

    def _work(self, stage: Stage, number: int) -> Flags:
        """Gives the states that are allowed."""
        arrays, values, allowed = self._arrays, self._arrays.values, np.ones(self.count, bool)
        for item in stage.work:
            if isinstance(item, tuple):
                values[item[0]] = self.stored(
                    arrays.combination([(ONE, values[item[0]]), (ONE, arrays.number(item[1]))])
                )
                self.live |= {item[0]: None} if number else {}
                for limit, sign in self._limits.get((number, item[0]), ()):
                    allowed &= self._within(values[item[0]], limit, sign)
            elif isinstance(item, Check):
                allowed &= self._allowed(arrays.holds(item.condition), item)
            elif isinstance(item, str):
                values[item] = self.stored(arrays.output(item) if item in self._cpf.rules else arrays.value(item))
                self.live |= {item: None} if number else {}
                allowed &= self._as_declared(item)
        if stage.costs:
            parts = [(c if self._sign is ONE else -c, values[name]) for name, c in stage.costs]
            self.cost = self.stored(arrays.combination([(ONE, self.cost), *parts]))
        return allowed

    def _as_declared(self, name: str) -> Any:
        variable, value, allowed = self._cpf.variables.get(name), self._arrays.values[name], self._is_number(name)
        for end, sign in ((variable.lower, -1), (variable.upper, 1)) if variable else ():
            allowed = allowed if end is None else allowed & self._within(value, end, sign)
        return allowed & self._is_whole(value) if variable and variable.is_integer else allowed

    def _is_number(self, name: str) -> Any:
        """It is not at a gap in the rules, which is reported when the program is built."""
        return ~np.isnan(self._arrays.values[name])

    def _is_whole(self, value: Any) -> Any:
        return abs(value - np.rint(value)) < 1e-9

    def _keep(self, positions: Ints) -> None:
        self.live = {node: self.take(value, positions) for node, value in self.live.items()}
        self.cost, self.count = self.take(self.cost, positions), len(positions)
        self._history[-1] = self._history[-1][positions]

    def _merge(self) -> None:
        """States are sorted by a hash, and compared in full with their neighbours."""
        keys, mixed = self._keys(), np.zeros(self.count, np.int64)
        for own in keys:
            mixed = (mixed + (own if own.dtype != object else (own % (2**61 - 1)).astype(np.int64))) * _MIXER
            mixed ^= mixed >> 29
        order = np.argsort(mixed, kind="stable")
        is_new = np.append(True, mixed[order][1:] != mixed[order][:-1])
        if is_new.all():
            return
        alike = np.flatnonzero(~is_new)
        for own in keys:
            is_new[alike] |= own[order[alike]] != own[order[alike - 1]]
        costs, groups = self._order()[order], np.cumsum(is_new) - 1
        best = np.flatnonzero(costs == np.minimum.reduceat(costs, np.flatnonzero(is_new))[groups])
        self._keep(order[best[np.append(True, np.diff(groups[best]) > 0)]])

    def _advance(self, number: int) -> None:
        stage, options, values = self._stages.stages[number], self._choices[number - 1], self._arrays.values
        self._history.append(np.arange(self.count, dtype=np.int32))
        self._keep(np.repeat(np.arange(self.count), len(options)))
        self._history[-1] = np.arange(self.count, dtype=np.int32)
        own = self.take(self._arrays.listed(options), self._history[-1] % len(options))
        self.live[stage.input or ""] = own
        known = len(values)
        values.update(self.live)
        allowed = self._work(stage, number)
        ended = set(stage.ended)
        self.live = {node: values[node] for node in self.live if node not in ended}
        while len(values) > known:
            values.popitem()
        self._keep(np.flatnonzero(allowed))
        if self.count > 1:
            self._merge()

    def best(self, select: Select) -> dict[str, Number] | None:
        """The inputs that lead to the best state at the end, if any is left."""
        self.count = int(self._work(self._stages.stages[0], 0).all())
        for number in range(1, len(self._stages.stages)):
            checkpoint()
            if self.count:
                self._advance(number)
            if self.count and (kept := select(self, number)) is not None:
                self._keep(kept)
        if not self.count:
            return None
        inputs: dict[str, Number] = {name: plain(self._cpf.variables[name].lower or 0) for name in self._cpf.free}
        state = int(np.argmin(self._order()))
        for stage, options, history in reversed(
            list(zip(self._stages.stages[1:], self._choices, self._history, strict=True))
        ):
            state, choice = divmod(int(history[state]), len(options))
            inputs[stage.input or ""] = options[choice]
        return inputs


_SIDES = {"<": (1,), "<=": (1,), "=": (1, -1), ">=": (-1,), ">": (-1,)}


class ExactSweep(Sweep):
    """Raises `UnsoundError` where the usual way has more to say: at a gap, or at a miss within a replay's tolerance."""

    evaluator = ExactArrays

    def take(self, value: Ratios, positions: Ints) -> Ratios:
        return value.take(positions)

    def stored(self, value: Ratios) -> Ratios:
        return value.reduced()

    def _keys(self) -> list[Numbers]:
        return [value.tops for value in self.live.values()]

    def _order(self) -> Numbers:
        return np.asarray(self.cost.tops)

    def _is_near(self, excess: Ratios) -> None:
        if (near := int(TOLERANCE * excess.bottom)) and (
            abs(excess.tops[excess.tops != 0]) <= min(near, excess.size)
        ).any():
            raise UnsoundError

    def _allowed(self, holds: Any, check: Check) -> Any:
        if not np.all(holds):
            if check.is_domain:
                raise UnsoundError
            for comparison in comparisons_in([check.condition]):
                self._is_near(self._arrays.number(comparison.difference))
        return holds

    def _within(self, value: Ratios, limit: Number, sign: int) -> Any:
        excess = Ratios.combination([(sign, value)], -sign * limit)
        self._is_near(excess._replace(tops=excess.tops[excess.tops > 0]))
        return excess.tops <= 0

    def _is_number(self, name: str) -> Any:
        return True

    def _is_whole(self, value: Ratios) -> Any:
        rest = (value.tops if value.bottom < 2**62 else value.tops.astype(object)) % value.bottom
        self._is_near(Ratios(np.minimum(rest, value.bottom - rest), value.bottom, value.bottom))
        return rest == 0
