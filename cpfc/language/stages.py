"""The *stages* of a whole model: its inputs in an order of time, which the dependencies alone give.

After each input, everything is computed that can be. The *state* is what has been computed and is still needed.
With `x[t+1] = x[t] + u[t]` and `require u[t-1] + u[t] <= 1`, the state after `u[3]` is `x[4]` and `u[3]`.
A long sum, and the objective, are added up on the way, so each is one number of the state.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from cpfc.algebra.affine import Affine
from cpfc.language.cpf import ALWAYS, Condition, Cpf, comparisons_in
from cpfc.memory import collector_paused
from cpfc.progress import checkpoint

_LONG = 16  # names of a form that is added up on the way
_HUB = 40  # links of a name that says nothing about time, such as a size that every stage uses
_FEWEST, _WIDEST = 4, 64  # stages, and numbers in a state


@dataclass(frozen=True, eq=False)
class Total:
    """A long form. In a state, it stands for the part that is known."""

    form: Affine


@dataclass(frozen=True, eq=False)
class Check:
    """A requirement; or a domain, which is an error to break."""

    condition: Condition
    is_domain: bool


Node = str | Total | Check  # a name is an input, an output or a term


@dataclass
class Stage:
    """`work` is in order. Each item is a node, or a part to add to a total."""

    input: str | None  # None before the first
    work: list[Node | tuple[Total, Affine]] = field(default_factory=list)
    costs: list[tuple[str, Fraction]] = field(default_factory=list)
    ended: list[Node] = field(default_factory=list)  # what leaves the state


@dataclass(frozen=True)
class Stages:
    """The objective is `constant` plus every stage's `costs`. `totals` goes by the identity of each long form."""

    stages: Sequence[Stage]
    numbers: Mapping[Node, int]  # of the stage that each is computed in
    totals: Mapping[int, Total]
    constant: Fraction
    width: int  # of the largest state


def _forms(cpf: Cpf, node: str | Check) -> list[Affine]:
    if isinstance(node, Check):
        values, conditions = [], [node.condition]
    elif node in cpf.terms:
        values, conditions = list(cpf.terms[node].values), list(cpf.terms[node].conditions)
    else:
        values = [rule.value for rule in cpf.rules[node]]
        conditions = [rule.premise for rule in cpf.rules[node] if rule.premise is not ALWAYS]
    return [*values, *(own.difference for own in comparisons_in(conditions))] if conditions else values


def _costs(cpf: Cpf, uses: Counter[str]) -> tuple[dict[str, Fraction], Fraction, set[str]]:
    """The objective, written out through the outputs that only add it up. Those are listed, and need no value."""
    form = cpf.objective.form if cpf.objective else Affine()
    costs, constant, passed = dict(form.terms), form.constant, set()
    for name, rules in reversed(list(cpf.rules.items())):
        variable, first = cpf.variables[name], rules[0]
        is_free = variable.lower is None and variable.upper is None and not variable.is_integer
        if not uses[name] and is_free and len(rules) == 1 and first.premise is ALWAYS:
            passed.add(name)
            uses.subtract(first.value.names)
            if factor := costs.pop(name, None):
                constant += factor * first.value.constant
                for own, coefficient in first.value.terms:
                    costs[own] = costs.get(own, 0) + factor * coefficient
    return {name: c for name, c in costs.items() if c}, constant, passed


class _Ordered(NamedTuple):
    inputs: list[str]
    numbers: dict[Node, int]
    lives: dict[Node, tuple[int, int]]
    widths: list[int]  # of the state after each stage


class _Graph:
    """`needs` has each node after those that it needs. A term that is used once belongs to the node that uses it."""

    def __init__(self, cpf: Cpf) -> None:
        checks = [Check(part, False) for own in cpf.requirements for part in own.parts]
        checks += [Check(domain.condition, True) for domain in cpf.domains]
        nodes: list[str | Check] = [*cpf.order, *checks]
        forms = {node: _forms(cpf, node) for node in nodes}
        uses = Counter(name for own in forms.values() for name in {n for form in own for n, _ in form.terms})
        self.costs, self.constant, passed = _costs(cpf, uses)
        summed = {name for own in forms.values() for form in own if len(form.terms) > _LONG for name in form.names}
        self.totals: dict[int, Total] = {}
        self.needs: dict[Node, tuple[Node, ...]] = dict.fromkeys(cpf.free, ())
        inline: dict[Hashable, tuple[Node, ...]] = {}
        for node, own in forms.items():
            checkpoint()
            if node not in passed:
                needs = tuple(dict.fromkeys([need for form in own for need in self._needs(form, inline)]))
                term = cpf.terms.get(node) if isinstance(node, str) else None
                is_inline = term and not term.apart and uses[str(node)] < 2 and node not in self.costs
                if is_inline and node not in summed and len(needs) <= _LONG:
                    inline[node] = needs
                else:
                    self.needs[node] = needs
        variables = (cpf.variables[name] for name in cpf.free)
        self.inputs = [own.name for own in variables if own.lower is None or own.lower != own.upper]

    def _needs(self, form: Affine, inline: Mapping[Hashable, tuple[Node, ...]]) -> Iterator[Node]:
        if len(form.terms) > _LONG:
            total = self.totals.setdefault(id(form), Total(form))
            self.needs[total] = form.names
            yield total
        else:
            for name, _ in form.terms:
                yield from inline.get(name, (name,))

    def by_height(self) -> list[str]:
        """An earlier input has a longer chain of consequences."""
        heights = dict.fromkeys(self.needs, 0)
        for node, needs in reversed(self.needs.items()):
            for need in needs:
                heights[need] = max(heights[need], heights[node] + 1)
        return sorted(self.inputs, key=lambda name: -heights[name])

    def by_distance(self, order: Sequence[str]) -> list[str]:
        """Outward from the first input. Chains that run side by side then keep in step, however long their links."""
        numbers, links = self.numbered(order), dict[Node, list[Node]]()
        for node, needs in self.needs.items():
            for need in (need for need in needs if numbers[need] and not isinstance(node, Total)):
                links.setdefault(node, []).append(need)
                links.setdefault(need, []).append(node)
        distances: dict[Node, int] = {}
        for start in (name for name in order if name not in distances):
            queue: list[Node] = [start]
            distances[start] = len(distances)
            for node in queue:
                for other in links.get(node, ()) if len(links.get(node, ())) <= _HUB else ():
                    if other not in distances:
                        distances[other] = distances[node] + 1
                        queue.append(other)
        return sorted(order, key=distances.__getitem__)

    def numbered(self, order: Iterable[str]) -> dict[Node, int]:
        """Stage 0 has what no input changes."""
        numbers: dict[Node, int] = {name: number for number, name in enumerate(order, 1)}
        for node, needs in self.needs.items():
            if node not in numbers:
                numbers[node] = max(map(numbers.__getitem__, needs), default=0)
        return numbers

    def lives(self, numbers: Mapping[Node, int]) -> dict[Node, tuple[int, int]]:
        """The stage in which each node enters the state, and the one in which it leaves."""
        ends = dict(numbers)
        for node, needs in self.needs.items():
            for need in () if isinstance(node, Total) else needs:
                ends[need] = max(ends[need], numbers[node])
        starts: dict[Node, int] = {
            total: min(filter(None, map(numbers.get, self.needs[total])), default=0) for total in self.totals.values()
        }
        return {node: (start, end) for node, end in ends.items() if (start := starts.get(node, numbers[node]))}

    def in_order(self, order: list[str]) -> _Ordered:
        lives = self.lives(numbers := self.numbered(order))
        return _Ordered(order, numbers, lives, _widths(lives, len(order)))

    def best_order(self) -> _Ordered:
        best = self.in_order(first := self.by_height())
        if max(best.widths) <= 2:
            return best
        others = (self.in_order(order) for order in (self.by_distance(first), self.inputs) if order != first)
        return min([best, *others], key=lambda own: sum(own.widths))


def _widths(lives: Mapping[Node, tuple[int, int]], count: int) -> list[int]:
    changes = [0] * (count + 1)
    for start, end in lives.values():
        changes[start] += 1
        changes[end] -= 1
    return list(accumulate(changes))


def inputs_in_order(cpf: Cpf) -> list[str]:
    return _Graph(cpf).best_order().inputs


@collector_paused()
def stages_of(cpf: Cpf) -> Stages | None:
    """None if there are few inputs, or if no order that was tried keeps the state small."""
    if len(cpf.free) < _FEWEST:
        return None
    order, numbers, lives, widths = (graph := _Graph(cpf)).best_order()
    if len(order) < _FEWEST or max(widths) > _WIDEST or (max(widths) > 2 and 2 * max(widths) > len(order) + 8):
        return None
    stages = [Stage(name) for name in (None, *order)]
    for node in graph.needs:
        if isinstance(node, Total):
            for name, coefficient in node.form.terms:
                stages[numbers[name]].work.append((node, Affine(((name, coefficient),))))
        elif isinstance(node, Check) or node in cpf.rules or node in cpf.terms:
            stages[numbers[node]].work.append(node)
    for name, coefficient in graph.costs.items():
        stages[numbers[name]].costs.append((name, coefficient))
    for node, (_, end) in lives.items():
        stages[end].ended.append(node)
    return Stages(stages, numbers, graph.totals, graph.constant, max(widths))
