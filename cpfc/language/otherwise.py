"""Which premises an `else` line denies: those above it, on the same thing, that no other `else` has answered.

What a line is about must not hang on the data. So a line counts even where its guard is false, or its factor is 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from cpfc.algebra.model import Variable
from cpfc.errors import CpfcError
from cpfc.language.cpf import Condition, reach
from cpfc.language.expressions import Code, Local
from cpfc.language.scope import Scope
from cpfc.language.syntax import Node, kind, nodes

Names = frozenset[str]


class Topic(NamedTuple):
    """`subject` has the outputs of the main side, or else its inputs. In that case the `outputs` are another side's."""

    subject: Names
    outputs: Names

    @staticmethod
    def of(output: str) -> Topic:
        return Topic(own := frozenset([output]), own)


def topic_of(scope: Scope, node: Node, declared: Mapping[str, Variable]) -> Callable[[Local], Topic]:
    """The main side of a chain is its middle, and that of a comparison the first with a variable."""
    parts = nodes(node) if kind(node) == "comparison" else [node]
    sides = [(scope.value(side), [*map(scope.value, _leaves(side))]) for side in (*parts[1:-1], *parts)]

    def variables(codes: Iterable[Code], local: Local) -> Names:
        names, terms = list[str](), scope.builder.terms
        for code in codes:
            with suppress(CpfcError):  # under a false guard, an element need not exist
                names += getattr(code(local), "names", ())
        return frozenset(name for name in reach(names, terms) if name not in terms and not scope.is_parameter(name))

    def topic(local: Local) -> Topic:
        subject = Names()
        for side, leaves in sides:
            own = variables([side], local) or variables(leaves, local)
            if outputs := frozenset(name for name in own if declared[name].role == "output"):
                return Topic(subject or outputs, outputs)
            subject = subject or own
        return Topic(subject, Names())

    return topic


def _leaves(node: Node) -> list[Node]:
    return [node] if kind(node) in ("name", "element") else [leaf for part in nodes(node) for leaf in _leaves(part)]


@dataclass
class _Entry:
    turn: int
    premise: Condition
    is_open: bool = True


class Premises:
    """Those of the lines so far. A `turn` stands for one pass through a loop."""

    def __init__(self) -> None:
        self._by_subject: dict[tuple[int, Names], list[_Entry]] = {}
        self._by_output: dict[str, list[_Entry]] = {}

    def note(self, turn: int, topic: Topic, premise: Condition) -> None:
        self._by_subject.setdefault((turn, topic.subject), []).append(entry := _Entry(turn, premise))
        for name in topic.outputs:
            self._by_output.setdefault(name, []).append(entry)

    def mention(self, output: str) -> bool:
        return output in self._by_output

    def above(self, turn: int, topic: Topic, is_equation: bool) -> list[Condition]:
        """Those on just its subject. Failing that, any on its one output; for an equation, even of other passes."""
        found = self._by_subject.get((turn, topic.subject), [])
        if not found and len(topic.outputs) == 1:
            others = [entry for entry in self._by_output.get(min(topic.outputs), ()) if entry.is_open]
            found = [entry for entry in others if entry.turn == turn] or others * is_equation
        return [entry.premise for entry in found]

    def answer(self, turn: int, topic: Topic) -> None:
        for entry in self._by_subject.pop((turn, topic.subject), ()):
            entry.is_open = False
