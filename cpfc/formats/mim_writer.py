"""Writes the `.mim` language. The file declares every variable, so it stands without its spec."""

from __future__ import annotations

from collections.abc import Sequence

from cpfc.algebra.display import show_constraints, show_domain, show_form
from cpfc.algebra.model import Model
from cpfc.formats.names import for_language, renaming


def _remark(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _aligned(lines: Sequence[tuple[str, str]]) -> list[str]:
    width = min(60, max((len(code) for code, remark in lines if remark), default=0))
    return [f"{code:<{width}}  {_remark(remark)}" if remark else code for code, remark in lines]


def write_mim(original: Model, notes: Sequence[str] = ()) -> str:
    model = original.renamed(renaming(original.by_name, for_language))
    labels = renaming((constraint.name for constraint in model.constraints), for_language)
    variables = [(f"var {v.name}: {show_domain(v)}", v.meaning) for v in model.variables]
    texts = show_constraints(model.constraints, model.variables)
    rows = [(f"{labels.get(c.name, c.name)}: {t}", c.source) for c, t in zip(model.constraints, texts, strict=True)]
    if model.objective:
        goal = "maximize" if model.objective.maximize else "minimize"
        notes = [*notes, f"this format has no objective; it was: {goal} {show_form(model.objective.form)}"]
    return "\n".join([*map(_remark, notes), *_aligned(variables), "", *_aligned(rows), ""])
