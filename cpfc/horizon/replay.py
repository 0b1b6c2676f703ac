"""Evaluates the true rules in dependency order, in exact fractions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import map_rows
from cpfc.algebra.numbers import show
from cpfc.algebra.rows import Point, Row
from cpfc.errors import FindingError, Place
from cpfc.horizon.system import Definition, Instance, Line, System
from cpfc.horizon.values import Number, plain
from cpfc.language.evaluate import CONFLICT_FIX, GAP_FIX, Valuation

# Over a long horizon, 0.8 ** t would take thousands of digits.
_LONGEST, _GRID = 10**60, 10**40


@dataclass(frozen=True)
class Replay:
    """`broken` lists the requirements and declarations that fail, each with its place."""

    values: list[Number]
    objective: Number
    broken: list[tuple[Place, str]]


def value_of(line: Line, values: Sequence[Number]) -> Number:
    total = line.constant
    for column, coefficient in line.terms:
        total += values[column] if coefficient == 1 else coefficient * values[column]
    return total


def _valuation(instance: Instance, values: Sequence[Number]) -> Valuation:
    slots = (Fraction(value_of(slot, values)) for slot in instance.slots)
    return Valuation(instance.shape.template.cpf, dict(zip(instance.shape.names, slots, strict=False)))


def _where(system: System, lines: Sequence[Line], values: Sequence[Number]) -> str:
    columns = list(dict.fromkeys(column for line in lines for column, _ in line.terms if column < system.declared))
    listed = [f"{system.name(column)} = {short(values[column])}" for column in columns[:6]]
    return ", ".join([*listed, *["..."] * (len(columns) > 6)]) or "these inputs"


def short(value: Number) -> str:
    text = show(Fraction(value))
    return text if len(text) <= 16 else f"{float(value):.15g}"


def _outputs(system: System, step: Instance, values: Sequence[Number]) -> list[Number]:
    valuation, outputs = _valuation(step, values), list[Number]()
    for name, target in zip(step.shape.outputs, step.targets, strict=True):
        rules = step.shape.template.cpf.rules[name]
        results = [valuation.number(rule.value) for rule in rules if valuation.holds(rule.premise)]
        if not results or any(result != results[0] for result in results[1:]):
            where = f"{system.name(target)} at {_where(system, step.slots, values)}"
            if results:
                raise FindingError("conflict", f"two rules disagree on {where}", step.shape.place, CONFLICT_FIX)
            raise FindingError("gap", f"no rule gives a value to {where}", step.shape.place, GAP_FIX)
        outputs.append(results[0])
    return outputs


def replay(system: System, inputs: Mapping[int, Number], tolerance: Number = 0) -> Replay:
    """Linear requirements and bounds may be off by the tolerance, and so may the closed comparisons of others."""
    values: list[Number] = [inputs.get(column, 0) for column in range(len(system.types))]
    for step in system.steps:
        results = [value_of(step.value, values)] if isinstance(step, Definition) else _outputs(system, step, values)
        for target, value in zip(step.targets, results, strict=True):
            values[target] = plain(value if value.denominator < _LONGEST else Fraction(round(value * _GRID), _GRID))
    broken = []
    for form, is_equation, place in system.requirements:
        excess = value_of(form, values)
        excess = -excess if is_equation and excess < 0 else excess
        if excess > tolerance:
            broken.append((place, f"off by {short(excess)} at {_where(system, [form], values)}"))
    for instance in system.conditions:
        if not _satisfied(instance, values, tolerance):
            broken.append((instance.shape.place, f"false at {_where(system, instance.slots, values)}"))
    for array in system.arrays:
        for column in array.columns:
            value, low, high = values[column], system.lower[column], system.upper[column]
            outside = (low is not None and value < low and low - value > tolerance) or (
                high is not None and value > high and value - high > tolerance
            )
            if outside or (system.types[column] != "real" and not -tolerance <= value - round(value) <= tolerance):
                broken.append((array.place, f"{system.name(column)} = {short(value)} is not as declared"))
    return Replay(values, value_of(system.objective, values), broken)


def _satisfied(instance: Instance, values: Sequence[Number], tolerance: Number) -> bool:
    valuation, template = _valuation(instance, values), instance.shape.template
    if all(valuation.holds(requirement.condition) for requirement in template.cpf.requirements):
        return True
    if not tolerance or not template.theory.variables.keys() <= {*valuation.values, *template.cpf.terms}:
        return False
    point = {name: valuation.number(Affine.name(name)) for name in template.theory.variables}

    def eased(row: Row) -> Row:
        return row if row.strict else Row.at_most(row.terms, row.bound + tolerance * max(abs(c) for _, c in row.terms))

    return all(map_rows(s.holds, eased).holds(Point.of(point)) for s in template.theory.statements if not s.defines)
