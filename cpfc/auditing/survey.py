"""Audits a whole model: each distinct shape of block once, and the result carried over to its copies."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from cpfc.algebra.model import Constraint, Model
from cpfc.auditing.blocks import Block, is_small, split, whole
from cpfc.auditing.findings import Findings
from cpfc.auditing.verdict import Judgement
from cpfc.compiler import Compilation, compiled
from cpfc.errors import UndecidedError
from cpfc.progress import progress

MAX_SHAPES = 400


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

    def replacements(self) -> dict[str, Constraint | None]:
        first, fixed = self.blocks[0].model, self.findings.fixed
        result: dict[str, Constraint | None] = {}
        for block in self.blocks:
            names = {a.name: b.name for a, b in zip(first.variables, block.model.variables, strict=True)}
            new = {row.name: row for row in Model((), fixed.constraints).renamed(names).constraints}
            for model_row, row in zip(first.constraints, block.model.constraints, strict=True):
                kept = new.get(model_row.name)
                result[row.name] = kept and replace(kept, name=row.name, source=row.source)
        return result

    @cached_property
    def recompiled(self) -> Compilation | None:
        meaning = self.findings.meaning
        return compiled(meaning.sentence.cpf) if meaning and self.findings.table.binaries else None


@dataclass(frozen=True, eq=False)
class Survey:
    """`skipped` are blocks that were too hard, or of too rare a shape."""

    model: Model
    shapes: tuple[Shape, ...]
    skipped: tuple[Block, ...]

    def rows(self, pick: Callable[[Findings], Iterable[Constraint]]) -> list[str]:
        names = {name for shape in self.shapes for name in shape.rows_like(pick(shape.findings))}
        return [row.name for row in self.model.constraints if row.name in names]

    @cached_property
    def not_analysed(self) -> list[Constraint]:
        analysed = set(self.rows(lambda findings: findings.model.constraints))
        return [row for row in self.model.constraints if row.name not in analysed]

    @property
    def infeasible(self) -> bool:
        return any(not shape.findings.table.cells for shape in self.shapes)

    @cached_property
    def fixed(self) -> Model:
        changes = {name: row for shape in self.shapes for name, row in shape.replacements().items()}
        rows = (changes.get(row.name, row) for row in self.model.constraints)
        return replace(self.model, constraints=tuple(row for row in rows if row))


def survey(model: Model, judgement: Judgement | None) -> Survey:
    progress("splitting the model into blocks")
    has_roles = any(variable.role != "added" for variable in model.variables)
    exposed = [v.name for v in model.variables if v.role != "added"]
    exposed += model.objective.form.names if model.objective and not judgement else ()
    small = is_small(len(model.constraints), sum(variable.is_binary for variable in model.variables))
    blocks = [] if small and judgement else split(model, exposed)
    if small and len({block.shape for block in blocks}) == len(blocks):  # nothing repeats, so nothing is gained
        blocks = [whole(model, exposed)]
    alike: dict[Hashable, list[Block]] = {}
    for block in blocks:
        alike.setdefault(block.shape, []).append(block)
    shapes, skipped = [], []
    for number, copies in enumerate(sorted(alike.values(), key=len, reverse=True), 1):
        progress(f"analysing shape {number} of {len(alike)}")
        try:
            if number <= MAX_SHAPES:
                shapes.append(Shape(_findings(copies[0], model, has_roles), tuple(copies)))
                continue
        except UndecidedError:
            pass
        skipped += copies
    if judgement and judgement.cuts and shapes and shapes[0].blocks[0].model is model:
        shapes[0].findings.regrade(judgement)
    return Survey(model, tuple(shapes), tuple(skipped))


def _findings(block: Block, model: Model, has_roles: bool) -> Findings:
    """Variables go by name and rows as in the file, so that the findings do not hang on who wrote it."""
    own = block.model
    rows = own.constraints if own is model else sorted(own.constraints, key=lambda row: (len(row.source), row.source))
    variables = own.variables if has_roles else sorted(own.variables, key=lambda variable: variable.name)
    return Findings(Model(tuple(variables), tuple(rows)), block.exposed, has_roles)
