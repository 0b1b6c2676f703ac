"""Writes the CPLEX LP format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from cpfc.algebra.model import Model
from cpfc.formats.portable import comments, is_plain_binary, number, portable

_WIDTH = 100


def _wrapped(words: Iterable[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) > _WIDTH:
            yield line
            line = "  "
        line += " " + word
    yield line


def _terms(terms: Iterable[tuple[str, Fraction]]) -> list[str]:
    return [f"{'-' if c < 0 else '+'} {number(abs(c))} {name}" for name, c in terms]


def write_lp(original: Model, notes: Sequence[str] = ()) -> str:
    model, notes = portable(original, notes)
    assert model.objective
    # A variable that no row mentions must still reach the reader.
    used = {name for c in model.constraints for name in c.form.names}.union(model.objective.form.names)
    idle = [(v.name, Fraction(0)) for v in model.variables if v.name not in used]
    nothing = [(model.variables[0].name, Fraction(0))]
    lines = [*comments("\\", notes), "Maximize" if model.objective.maximize else "Minimize"]
    lines += _wrapped(["obj:", *_terms([*model.objective.form.terms, *idle] or nothing)])
    lines.append("Subject To")
    for c in model.constraints:
        trigger = [f"{c.when[0]} = {c.when[1]} ->"] if c.when else []
        lines += _wrapped([f"{c.name}:", *trigger, *_terms(c.form.terms or nothing), f"{c.sense} {number(c.rhs)}"])
    lines.append("Bounds")
    for v in model.variables:
        if v.interval == (None, None):
            lines.append(f" {v.name} free")
        elif not is_plain_binary(v):
            low, high = (
                "-inf" if v.lower is None else number(v.lower),
                "+inf" if v.upper is None else number(v.upper),
            )
            lines.append(f" {low} <= {v.name} <= {high}")
    for section, binary in (("Binaries", True), ("Generals", False)):
        if names := [v.name for v in model.variables if v.is_integer and is_plain_binary(v) == binary]:
            lines += [section, *_wrapped(names)]
    return "\n".join([*lines, "End", ""])
