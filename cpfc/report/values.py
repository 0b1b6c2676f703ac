"""Simulations and solutions, as text and as tables."""

from __future__ import annotations

from collections.abc import Mapping

from cpfc.algebra.affine import Number
from cpfc.algebra.model import element
from cpfc.algebra.numbers import short
from cpfc.language.cpf import Cpf
from cpfc.report.layout import columns
from cpfc.solving.outcome import Outcome

_SHOWN_LINES, _SHOWN_VALUES = 40, 30
ADVICE = {
    "infeasible": ["'cpfc simulate' with inputs that should work names each requirement and bound that they break"],
    "unknown": ["raise --time-limit, or give inputs that work with --start"],
}


def series(cpf: Cpf, values: Mapping[str, Number]) -> dict[str, dict[int, str]]:
    """Each array along its last index, as a column for each value of its others."""
    result: dict[str, dict[int, str]] = {}
    for array in cpf.arrays.values():
        for index, name in zip(array.elements, array.names, strict=True):
            result.setdefault(element(array.name, index[:-1]), {})[index[-1] if index else 0] = _cell(values[name])
    return result


def _cell(value: Number) -> str:
    text = short(value)
    return repr(float(value)) if "/" in text or len(text) > 15 else text


def value_lines(cpf: Cpf, values: Mapping[str, Number]) -> list[str]:
    table = series(cpf, values)
    rows = [
        (
            key,
            " ".join(f"{float(cell):.6g}" for cell in list(cells.values())[:_SHOWN_VALUES])
            + " ..." * (len(cells) > _SHOWN_VALUES),
        )
        for key, cells in list(table.items())[:_SHOWN_LINES]
    ]
    return columns(rows) + ["... all values are in --format csv or json"] * (len(table) > _SHOWN_LINES)


def outcome_line(outcome: Outcome) -> str:
    facts = [f"objective {float(outcome.best.objective):.10g}"] if outcome.best else []
    facts += [] if outcome.bound is None else [f"bound {outcome.bound:.8g}"]
    facts += [] if outcome.gap is None else [f"gap {100 * outcome.gap:.2f}%"]
    return outcome.status + " (interrupted)" * outcome.interrupted + f": {', '.join(facts)}" * bool(facts)
