"""`for` and generators: runs statements once for each pass, within limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from lark import Token

from cpfc.errors import InputError
from cpfc.language.cpf import ALWAYS, NEVER
from cpfc.language.expressions import IN_LOOP, Expressions, Local
from cpfc.language.forms import Block
from cpfc.language.syntax import Node, kind, nodes, tokens
from cpfc.progress import checkpoint

MAX_ITERATIONS = 5_000_000
PASS_OF = " pass of "  # before the name of a `let`, the key of the local names around it
Action = Callable[[Local], object]


class Loops(Expressions):
    definitions: dict[str, tuple[Token, Node]]
    loop_names: set[str]
    _work = _iterations = 0
    _width = 1  # the passes that the running loops make in all

    def _range(self, node: Node) -> Callable[[Local], range]:
        ends = [self.constant(end, whole=True) for end in (nodes(node) if kind(node) == "range" else [node])]

        def span(local: Local) -> range:
            start, stop = ends[0](local), ends[-1](local) + 1
            if (stop - start) * self._width > MAX_ITERATIONS:
                raise self._too_many(node)
            return range(start, stop)

        return span

    def _too_many(self, node: Node) -> InputError:
        cause = f"this makes more than the limit of {MAX_ITERATIONS:,} passes or variables"
        return self.source.error(node, cause, "shorten the horizon, or split the model")

    def passes(self, loops: Node) -> Callable[[Local], Iterator[Local]]:
        """Each pass has its own local names."""
        levels = [(tokens(part)[0], self._range(nodes(part)[0])) for part in nodes(loops) if kind(part) == "loop"]
        keep = self.condition(nodes(loops)[-1]) if len(levels) < len(nodes(loops)) else None
        self.loop_names.update(str(token) for token, _ in levels)

        def passes(local: Local, level: int = 0) -> Iterator[Local]:
            token, span = levels[level]
            if (name := str(token)) in local:
                raise self.source.error(token, f"'{name}' is already in use here", "choose another name")
            values, width = span(local), self._width
            self._iterations += len(values)
            if self._iterations > 4 * MAX_ITERATIONS:
                raise self._too_many(loops)
            self._width *= max(1, len(values))
            try:
                for value in values:
                    checkpoint()
                    inner, self._work = {**local, name: value, IN_LOOP: local}, 0
                    if level + 1 < len(levels):
                        yield from passes(inner, level + 1)
                    elif keep is None or (wanted := keep(inner)) is ALWAYS:
                        yield inner
                    elif wanted is not NEVER:
                        raise self.source.error(loops, "a filter cannot depend on variables", "use 'if' in the body")
            finally:
                self._width = width

        return passes

    def program(self, blocks: Sequence[Block], action: Callable[[Node], Action | None], inner: bool = False) -> Action:
        """Runs the statements through their loops. `action` says what one of them does, if anything."""
        steps: list[Action | None] = []
        for statement, body in blocks:
            if body:
                steps.append(self._loop(nodes(statement)[0], self.program(body, action, inner=True)))
            else:
                steps.append(self._let(statement) if inner and kind(statement) == "let" else action(statement))
        actions = [step for step in steps if step]

        def run(local: Local) -> None:
            for step in actions:
                step(local)

        return run

    def _loop(self, loops: Node, body: Action) -> Action:
        for name in (tokens(part)[0] for part in nodes(loops) if kind(part) == "loop"):
            if name in self.definitions:
                raise self.source.error(name, f"'{name}' is already declared", "choose another name for the loop")
        passes = self.passes(loops)

        def run(local: Local) -> None:
            for inner in passes(local):
                body(inner)

        return run

    def _let(self, statement: Node) -> Action:
        token, code = tokens(statement)[0], self.value(nodes(statement)[0])

        def run(local: Local) -> None:
            if token in local or token in self.definitions:
                raise self.source.error(token, f"'{token}' is already in use here", "choose another name")
            local[str(token)], local[PASS_OF + token] = partial(code, own := dict(local)), own

        return run
