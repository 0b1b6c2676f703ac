"""Writes the `.mim` language. The file declares every variable, so it stands without its spec."""

from __future__ import annotations

from collections.abc import Sequence

from cpfc.algebra.display import show_constraints, show_domain, show_form
from cpfc.algebra.model import Model, split_key
from cpfc.formats.names import as_label, for_language, renaming


def _remark(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _aligned(lines: Sequence[tuple[str, str]]) -> list[str]:
    width = min(60, max((len(code) for code, remark in lines if remark), default=0))
    return [f"{code:<{width}}  {_remark(remark)}" if remark else code for code, remark in lines]


def write_mim(original: Model, notes: Sequence[str] = ()) -> str:
    dimensions: dict[str, set[int]] = {}
    for stem, index in map(split_key, map(for_language, original.by_name)):
        dimensions.setdefault(stem, set()).add(len(index))

    def style(name: str) -> str:
        """One name cannot be both a scalar and an array."""
        return for_language(name) if len(dimensions[split_key(for_language(name))[0]]) == 1 else as_label(name)

    model = original.renamed(renaming(original.by_name, style))
    labels = renaming((constraint.name for constraint in model.constraints), as_label)
    variables = [(f"var {v.name}: {show_domain(v)}", v.meaning) for v in model.variables]
    texts = show_constraints(model.constraints, model.variables)
    rows = [(f"{labels.get(c.name, c.name)}: {t}", c.source) for c, t in zip(model.constraints, texts, strict=True)]
    if model.objective:
        goal = "maximize" if model.objective.maximize else "minimize"
        notes = [*notes, f"this format has no objective; it was: {goal} {show_form(model.objective.form)}"]
    return "\n".join([*map(_remark, notes), *_aligned(variables), "", *_aligned(rows), ""])
