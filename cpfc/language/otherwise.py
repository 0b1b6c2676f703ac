"""Which premises an `else` line denies: those above it, on the same thing, that no other `else` has answered.

The answer must not hang on the data. So a line counts even where its guard is false, or its side is times 0. Where it
loses only some of its variables, `Conclusions` refuses the `else` if that could matter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from cpfc.algebra.model import Variable
from cpfc.errors import CpfcError
from cpfc.language.cpf import Condition, reach
from cpfc.language.expressions import IN_LOOP, Code, Local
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

    def topic(local: Local, skipped: Names) -> Topic:
        subject = Names()
        for side, leaves in sides:
            own = variables([side], local) - skipped or variables(leaves, local) - skipped
            if outputs := frozenset(name for name in own if declared[name].role == "output"):
                return Topic(subject or outputs, outputs)
            subject = subject or own
        return Topic(subject, Names()) if subject or not skipped else topic(local, Names())

    return lambda local: topic(local, scope.numbers)  # like parameters, unless the line has nothing else


def _leaves(node: Node) -> list[Node]:
    return [node] if kind(node) in ("name", "element") else [leaf for part in nodes(node) for leaf in _leaves(part)]


@dataclass
class Entry:
    """Of one part of a line, in the pass with these `local` names."""

    local: Local
    topic: Topic
    premise: Condition
    is_limit: bool
    is_open: bool = True

    def is_within(self, local: Local) -> bool:
        own: object = self.local
        while isinstance(own, dict) and own is not local:
            own = own.get(IN_LOOP)
        return own is local


def _own(entries: Sequence[Entry], local: Local) -> list[Entry]:
    """The open ones of this pass and of the loops in it, which are the latest."""
    return [own for own in takewhile(lambda own: own.is_within(local), reversed(entries)) if own.is_open][::-1]


class Premises:
    """Those of the lines so far."""

    def __init__(self) -> None:
        self._by_subject: dict[Names, list[Entry]] = {}
        self._by_variable: dict[str, list[Entry]] = {}

    def note(self, entry: Entry) -> None:
        self._by_subject.setdefault(entry.topic.subject, []).append(entry)
        for name in entry.topic.subject | entry.topic.outputs:
            self._by_variable.setdefault(name, []).append(entry)

    def answer(self, local: Local, topic: Topic) -> None:
        for entry in self.alike(local, topic):
            entry.is_open = False

    def alike(self, local: Local, topic: Topic) -> list[Entry]:
        """On just its subject."""
        return _own(self._by_subject.get(topic.subject, ()), local)

    def related(self, local: Local, topic: Topic) -> list[Entry]:
        """On its one output, in any way."""
        return self.on(local, min(topic.outputs)) if len(topic.outputs) == 1 else []

    def on(self, local: Local, variable: str) -> list[Entry]:
        return _own(self._by_variable.get(variable, ()), local)

    def anywhere(self, output: str) -> list[Entry]:
        return [entry for entry in self._by_variable.get(output, ()) if entry.is_open]
