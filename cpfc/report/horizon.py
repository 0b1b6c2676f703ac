"""Whole models, their simulations and their solutions, as text and as tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import PurePath

from cpfc.formats.tables import write_table
from cpfc.horizon.program import Program
from cpfc.horizon.replay import short
from cpfc.horizon.solving import Outcome
from cpfc.horizon.system import System
from cpfc.horizon.values import Number
from cpfc.report.layout import columns, counted, page

_SHOWN_LINES, _SHOWN_VALUES = 40, 30


def has_second_values(program: Program) -> bool:
    return any((family.found.jumps & (family.found.epsilon == 0)).any() for family in program.families)


def program_summary(program: Program) -> list[str]:
    instances = sum(len(family.found.binaries) for family in program.families)
    sizes = [
        counted(len(program.cost), "variable"),
        counted(program.binaries, "added binary"),
        counted(len(program.rows), "row"),
    ]
    rules = counted(len({family.shape for family in program.families}), "distinct rule")
    name = PurePath(program.system.file).name
    head = f"{name}: {rules} proved, for {counted(instances, 'instance')}; {', '.join(sizes)}"
    return [head, *caveats(program)]


def caveats(program: Program) -> list[str]:
    lines = []
    for family in program.families:
        jumps, width = int(family.found.jumps.sum()), family.found.epsilon.max()
        effect = f"inputs within {width:g} of it on the open side are given up" if width else "both values are allowed"
        lines += [f"line {family.shape.place.line} can jump in {counted(jumps, 'instance')}: {effect}"] if jumps else []
    return lines


def program_text(program: Program) -> str:
    instances, binaries = Counter[int](), Counter[int]()
    for family in program.families:
        instances[family.shape.place.line] += len(family.found.binaries)
        binaries[family.shape.place.line] += int(family.found.binaries.sum())
    texts = {family.shape.place.line: family.shape.place.text.strip() for family in program.families}
    rules = columns(
        (f"line {line}", counted(instances[line], "instance"), counted(binaries[line], "binary"), texts[line][:70])
        for line in sorted(instances)
    )
    head, *jumps = program_summary(program)
    return page(
        [head], [("Piecewise rules", rules), ("Jumps", jumps), ("For the rows", ["add -o FILE.lp or -o FILE.mps"])]
    )


def series(system: System, values: Sequence[Number]) -> dict[str, dict[int, str]]:
    """Each array along its last index, as a column for each value of its others."""
    result = {}
    for array in system.arrays:
        own = iter(array.columns)
        for index in product(*array.ranges[:-1]):
            key = array.name + f"[{','.join(map(str, index))}]" * bool(index)
            result[key] = {
                position: _cell(values[next(own)]) for position in (array.ranges[-1] if array.ranges else [0])
            }
    return result


def _cell(value: Number) -> str:
    text = short(value)
    return repr(float(value)) if "/" in text or len(text) > 15 else text


def values_table(system: System, values: Sequence[Number]) -> str:
    return write_table(series(system, values))


def value_lines(system: System, values: Sequence[Number]) -> list[str]:
    table = series(system, values)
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
