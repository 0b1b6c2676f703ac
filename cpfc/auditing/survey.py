"""Analyses small blocks in full: each distinct shape once, and the result carried over to its copies."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cpfc.algebra.budget import Budget
from cpfc.algebra.model import Constraint, Model
from cpfc.auditing.blocks import Block, is_small, split, whole
from cpfc.auditing.findings import STEPS, Findings
from cpfc.auditing.verdict import Judgement
from cpfc.compiler import Compilation, compiled
from cpfc.errors import UndecidedError
from cpfc.progress import counting, progress

_BLOCK_STEPS, _ALL_STEPS = 8_000, 15_000  # for one block of a larger model, and for all of them


@dataclass(frozen=True, eq=False)
class Shape:
    """The findings are for the first of the blocks."""

    findings: Findings
    blocks: tuple[Block, ...]

    def rows_like(self, rows: Iterable[Constraint]) -> list[str]:
        """The names that these rows of the first block have in all the blocks."""
        wanted = {row.name for row in rows}
        positions = [i for i, row in enumerate(self.blocks[0].model.constraints) if row.name in wanted]
        return [block.model.constraints[position].name for block in self.blocks for position in positions]

    def _names(self, block: Block) -> dict[str, str]:
        return {a.name: b.name for a, b in zip(self.blocks[0].model.variables, block.model.variables, strict=True)}

    def copies(self, rows: Sequence[Constraint]) -> Iterator[tuple[Block, list[Constraint]]]:
        """New rows for the first block, under the names of old ones, as they are in each block."""
        positions = {row.name: position for position, row in enumerate(self.blocks[0].model.constraints)}
        for block in self.blocks if rows else ():
            olds = (block.model.constraints[positions[row.name]] for row in rows)
            renamed = Model((), tuple(rows)).renamed(self._names(block)).constraints
            yield (
                block,
                [replace(new, name=old.name, source=old.source) for new, old in zip(renamed, olds, strict=True)],
            )

    def fixed_binaries(self) -> Iterator[tuple[str, int]]:
        for names in map(self._names, self.blocks if self.findings.fixed_binaries else ()):
            yield from ((names[name], value) for name, value in self.findings.fixed_binaries.items())

    @cached_property
    def recompiled(self) -> Compilation | None:
        meaning = self.findings.meaning
        return compiled(meaning.sentence.cpf) if meaning and self.findings.table.binaries else None


@dataclass(frozen=True, eq=False)
class Survey:
    model: Model
    shapes: tuple[Shape, ...]

    def rows(self, pick: Callable[[Findings], Iterable[Constraint]]) -> list[str]:
        return [name for shape in self.shapes for name in shape.rows_like(pick(shape.findings))]

    @property
    def is_whole(self) -> bool:
        """Whether the model is one small block."""
        return len(self.shapes) == 1 and self.shapes[0].blocks[0].model is self.model

    @property
    def infeasible(self) -> bool:
        return any(not shape.findings.table.cells for shape in self.shapes)

    def tightened(self) -> Iterator[tuple[Block, list[Constraint]]]:
        """The rows whose M can shrink, with that M."""
        for shape in self.shapes:
            pairs = zip(shape.findings.best.constraints, shape.findings.model.constraints, strict=True)
            yield from shape.copies([new for new, old in pairs if new != old])

    def reduced(self, linear: bool) -> dict[str, Constraint | None]:
        """The rows that go, and those that an equation replaces. If `linear`, the LP relaxation loses nothing."""
        changes: dict[str, Constraint | None] = {}
        for shape in self.shapes:
            gone, equations = shape.findings.linear_exchanges if linear else shape.findings.exchanges
            changes |= dict.fromkeys(shape.rows_like(gone))
            changes |= {row.name: row for _, rows in shape.copies(equations) for row in rows}
        return changes


def survey(model: Model, judgement: Judgement | None) -> Iterator[Survey]:
    """Each has a shape more than the one before. The most common come first."""
    progress("splitting the model into blocks")
    has_roles = any(variable.role != "added" for variable in model.variables)
    exposed = [v.name for v in model.variables if v.role != "added"]
    exposed += model.objective.form.names if model.objective else ()
    small = is_small(len(model.constraints), sum(variable.is_binary for variable in model.variables))
    blocks = [] if small and judgement else split(model, exposed)
    if small and len({block.shape for block in blocks}) == len(blocks):  # nothing repeats, so nothing is gained
        blocks = [whole(model, exposed)]
    alike: dict[Hashable, list[Block]] = {}
    for block in blocks:
        alike.setdefault(block.shape, []).append(block)
    shapes, left = tuple[Shape, ...](), _ALL_STEPS
    for copies in counting(sorted(alike.values(), key=len, reverse=True), "analysing blocks"):
        is_whole = copies[0].model is model
        budget = Budget(steps := STEPS if is_whole else min(left, _BLOCK_STEPS), "the audit")
        try:
            findings = _findings(copies[0], model, has_roles, budget)
            if is_whole and judgement and judgement.cuts:
                findings.regrade(judgement)
            yield Survey(model, shapes := (*shapes, Shape(findings, tuple(copies))))
        except UndecidedError:
            pass
        if (left := left - steps + budget.left) <= 0:
            return


def _findings(block: Block, model: Model, has_roles: bool, budget: Budget) -> Findings:
    """Variables go by name and rows as in the file, so that the findings do not hang on who wrote it."""
    own = block.model
    rows = own.constraints if own is model else sorted(own.constraints, key=lambda row: (len(row.source), row.source))
    variables = own.variables if has_roles else sorted(own.variables, key=lambda variable: variable.name)
    return Findings(Model(tuple(variables), tuple(rows)), block.exposed, has_roles, budget)
