"""Explains a counterexample: what the spec gives there, what the MIM allows, and which row is at fault."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, fixed
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import show_point
from cpfc.algebra.rounding import roundest
from cpfc.algebra.rows import Point
from cpfc.algebra.search import Search
from cpfc.errors import FindingError, InputError, UndecidedError
from cpfc.language.cpf import Cpf
from cpfc.language.data import inputs
from cpfc.language.evaluate import evaluate
from cpfc.proof.verifier import Counterexample

_STEPS = 30_000


@dataclass(frozen=True)
class Fault:
    """`rows` names rows of the MIM, or `bounds of NAME`."""

    point: dict[str, Fraction]
    inputs: str
    spec: str
    mim: str
    rows: tuple[str, ...]
    why: str


def _spec_at(cpf: Cpf, point: Mapping[str, Fraction]) -> tuple[dict[str, Fraction], str]:
    try:
        outputs = evaluate(cpf, inputs(cpf, {name: point[name] for name in cpf.free}))
    except FindingError as error:
        return {}, f"forbids it (line {error.place.line})" if error.place else "forbids it"
    except InputError as error:
        return {}, f"forbids it: {error.cause}"
    determined = {name: value for name, value in outputs.items() if name in cpf.rules}
    return determined, f"gives {show_point(determined)}" if determined else "allows it"


def _fault(cpf: Cpf, point: Mapping[str, Fraction], mim: str, rows: tuple[str, ...], why: str) -> Fault:
    given = show_point({name: point[name] for name in cpf.free})
    return Fault({name: point[name] for name in cpf.variables}, given, _spec_at(cpf, point)[1], mim, rows, why)


def blame_admitted(cpf: Cpf, model: Model, example: Counterexample, on_threshold: bool) -> Fault:
    """The row at fault is the nearest of those that face the right way."""
    point = example.point
    expected = _spec_at(cpf, point)[0]
    outputs = show_point({name: point[name] for name in cpf.rules}) or "it"
    added = show_point({name: point[name] for name in model.by_name if name not in cpf.variables})
    mim = f"allows {outputs}" + f" (with {added})" * bool(added)
    wrong = next((name for name in cpf.rules if name in expected and expected[name] != point[name]), None)
    about = example.claim.about
    if wrong is None and about in cpf.variables and not cpf.variables[about].allows(point[about]):
        return _fault(cpf, point, mim, (f"bounds of {about}",), "wider than the spec's")
    if on_threshold:
        near = (c for c in model.constraints if c.sense != "=" and not c.form.value(point))
        rows = [c.name for c in near if cpf.rules.keys().isdisjoint(c.names) and set(c.names) & set(cpf.free)]
        return _fault(cpf, point, mim, tuple(rows), "the threshold itself belongs to the other side; keep epsilon away")
    sign = 1 if wrong and point[wrong] > expected[wrong] else -1
    facing: list[tuple[Fraction, int, int, str]] = []
    for constraint in model.constraints:
        for row in constraint.rows:
            slope = sign * row.form[wrong] if wrong else Fraction(bool(row.names & example.claim.names))
            if slope > 0:
                facing.append((-row.form.value(point) / slope, -len(row.terms), len(facing), constraint.name))
    side = "above" if sign > 0 else "below"
    if not facing:
        return _fault(cpf, point, mim, (), f"no row limits {wrong} from {side}" if wrong else "no row covers this")
    why = f"the nearest limit on {wrong} from {side}: too weak, or a row is missing" if wrong else "too weak here"
    return _fault(cpf, point, mim, (min(facing)[-1],), why)


def blame_cut(cpf: Cpf, model: Model, example: Counterexample) -> Fault:
    """The rows at fault are a set that excludes the point, and of which none can be spared for that."""
    point, search = example.point, Search(model.integers, Budget(_STEPS, "the blame"))
    at = Point.of({name: point[name] for name in cpf.variables})
    given = Point.of({name: point[name] for name in cpf.free})
    fractional = [name for name in cpf.variables if name in model.integers and point[name].denominator > 1]
    if fractional:
        return _fault(cpf, point, "excludes it", (f"bounds of {fractional[0]}",), "an integer in the MIM alone")
    groups: dict[str, Formula] = {c.name: fixed(All(c.facts), at) for c in model.constraints}
    groups.update({f"bounds of {v.name}": fixed(All(v.rows), at) for v in model.variables if v.name in cpf.variables})
    always = [row for v in model.variables if v.name not in cpf.variables for row in v.rows]
    culprits, mim = [name for name, formula in groups.items() if formula != All(())], "excludes it"
    with suppress(UndecidedError):
        facts = [fixed(All(model.facts), given)]
        if cpf.rules and (other := search.find(facts)):
            other = roundest(other, facts, cpf.rules, model.integers)
            mim = f"excludes that, but allows {show_point(other.on(cpf.rules))}"
        elif cpf.rules:
            mim = "has no solution for these inputs"
        for name in reversed(culprits.copy()):
            if search.find([*always, *(groups[other] for other in culprits if other != name)]) is None:
                culprits.remove(name)
        why = "broken at this point" if len(culprits) == 1 else "no values of the added variables satisfy them all"
        return _fault(cpf, point, mim, tuple(culprits), why)
    return _fault(cpf, point, mim, (), "no single row was found at fault")
