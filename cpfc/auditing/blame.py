"""Explains a counterexample: what the spec gives there, what the MIM allows, and which row is at fault."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import dropwhile

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, fixed, names_in
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import show_point
from cpfc.algebra.rounding import roundest
from cpfc.algebra.rows import Point
from cpfc.algebra.search import Search
from cpfc.errors import FindingError, InputError, UndecidedError
from cpfc.language.cpf import Cpf, reach
from cpfc.language.data import inputs
from cpfc.language.evaluate import evaluate
from cpfc.proof.claims import Claim
from cpfc.proof.verifier import Counterexample

_STEPS = 30_000
_MANY_ROWS = 40  # of more, those of the failed claim are tried alone
_SHOWN = 12  # values in one line; the JSON has them all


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
    """The outputs that the rules give, or else why they give none."""
    try:
        outputs = evaluate(cpf, inputs(cpf, {name: point[name] for name in cpf.free}))
    except FindingError as error:
        cause = f": {error.cause}" * (len(cpf.variables) > _SHOWN)
        line = f" (line {error.place.line})" if error.place and error.place.line else ""
        return {}, f"forbids it{line}{cause}"
    except InputError as error:
        return {}, f"forbids it: {error.cause}"
    return {name: value for name, value in outputs.items() if name in cpf.rules}, ""


def _shown(values: Mapping[str, Fraction], matter: Container[str]) -> str:
    """Of many values, the first of those that matter."""
    if len(values) <= _SHOWN:
        return show_point(values)
    return show_point(values, [name for name in values if name in matter][:_SHOWN] or list(values)[:1])


def _behind(cpf: Cpf, names: Iterable[str]) -> set[str]:
    """With what their rules mention."""
    own = [name for name in names if name in cpf.variables or name in cpf.terms]
    return set(reach([*own, *(n for name in own if name in cpf.rules for n in cpf.mentioned_by(name))], cpf.terms))


def _fault(
    cpf: Cpf, point: Mapping[str, Fraction], matter: Container[str], mim: str, rows: tuple[str, ...], why: str
) -> Fault:
    given, (outputs, refusal) = _shown({name: point[name] for name in cpf.free}, matter), _spec_at(cpf, point)
    spec = refusal or (f"gives {_shown(outputs, matter)}" if outputs else "allows it")
    return Fault({name: point[name] for name in cpf.variables}, given, spec, mim, rows, why)


def _is_about(names: frozenset[str], claim: Claim, foreign: Set[str]) -> bool:
    """A row that has other variables of the spec too stands for another statement."""
    return not names.isdisjoint(claim.names) and foreign.isdisjoint(names)


def blame_admitted(cpf: Cpf, model: Model, example: Counterexample, on_threshold: bool) -> Fault:
    """The row at fault is the nearest of those that face the right way."""
    point = example.point
    expected = _spec_at(cpf, point)[0]
    wrong = next((name for name in cpf.rules if name in expected and expected[name] != point[name]), None)
    matter = _behind(cpf, [wrong]) if wrong else _behind(cpf, example.claim.names)
    beside = {name for row in model.constraints if wrong in row.names for name in row.names}
    outputs = _shown({name: point[name] for name in cpf.rules}, matter) or "it"
    added = _shown({name: point[name] for name in model.by_name if name not in cpf.variables}, beside)
    fault = partial(_fault, cpf, point, matter, f"allows {outputs}" + f" (with {added})" * bool(added))
    about = example.claim.about
    if wrong is None and about in cpf.variables and not cpf.variables[about].allows(point[about]):
        return fault((f"bounds of {about}",), "wider than the spec's")
    if on_threshold:
        near = (c for c in model.constraints if c.sense != "=" and not c.form.value(point))
        rows = [c.name for c in near if cpf.rules.keys().isdisjoint(c.names) and set(c.names) & set(cpf.free)]
        return fault(tuple(rows), "the threshold itself belongs to the other side; keep epsilon away")
    sign = 1 if wrong and point[wrong] > expected[wrong] else -1
    facing: list[tuple[Fraction, int, int, str]] = []
    foreign = cpf.variables.keys() - reach(sorted(example.claim.names), cpf.terms)
    # In a long model, a row with a later output only passes the wrong value on.
    later = set(dropwhile(lambda name: name != wrong, cpf.rules)) - {wrong} if len(cpf.rules) > _SHOWN else set()
    for constraint in (own for own in model.constraints if later.isdisjoint(own.names)):
        for row in constraint.rows:
            slope = sign * row.form[wrong] if wrong else Fraction(_is_about(row.names, example.claim, foreign))
            if slope > 0:
                facing.append((-row.form.value(point) / slope, -len(row.terms), len(facing), constraint.name))
    side = "above" if sign > 0 else "below"
    if not facing:
        return fault((), f"no row limits {wrong} from {side}" if wrong else "no row covers this")
    why = f"the nearest limit on {wrong} from {side}: too weak, or a row is missing" if wrong else "too weak here"
    return fault((min(facing)[-1],), why)


def on_the_objective(fault: Fault, cpf: Cpf, model: Model, is_admitted: bool) -> Fault:
    """The `model` as it was written. Its rows are right, so only those that stand for the objective keep the blame."""
    assert cpf.objective and model.objective
    senses = ["maximised" if own.maximize else "minimised" for own in (model.objective, cpf.objective)]
    why = "the objective has a wrong cost or index, or has lost its constant in the file"
    why = why if senses[0] == senses[1] else "the objective is {}, and the spec's is {}".format(*senses)
    written = {row.name for row in model.constraints}
    rows = tuple(name for name in fault.rows if name not in written and not name.startswith("bounds of"))
    mim = f"allows the point, with {'a better' if is_admitted else 'a worse'} objective than the spec's"
    return replace(fault, mim=mim, rows=rows, why=why)


def blame_cut(cpf: Cpf, model: Model, example: Counterexample) -> Fault:
    """The rows at fault are a set that excludes the point, and of which none can be spared for that."""
    point = example.point
    search, brief = (Search(model.integers, Budget(_STEPS, "the blame")) for _ in range(2))
    at = Point.of({name: point[name] for name in cpf.variables})
    given = Point.of({name: point[name] for name in cpf.free})
    fractional = [name for name in cpf.variables if name in model.integers and point[name].denominator > 1]
    if fractional:
        bounds = (f"bounds of {fractional[0]}",)
        return _fault(cpf, point, _behind(cpf, fractional[:1]), "excludes it", bounds, "an integer in the MIM alone")
    groups: dict[str, Formula] = {c.name: All(c.facts) for c in model.constraints}
    groups.update({f"bounds of {v.name}": All(v.rows) for v in model.variables if v.name in cpf.variables})
    there = {name: fixed(formula, at) for name, formula in groups.items()}
    always = [row for v in model.variables if v.name not in cpf.variables for row in v.rows]
    culprits, mim = [name for name, formula in there.items() if formula != All(())], "excludes it"
    with suppress(UndecidedError):
        facts = [fixed(All(model.facts), given)]
        if cpf.rules and (other := brief.find(facts)):
            is_few = len(cpf.rules) <= _SHOWN  # rounding takes two LPs for each
            allowed = (roundest(other, facts, cpf.rules, model.integers) if is_few else other).on(cpf.rules)
            mim = f"excludes that, but allows {_shown(allowed, [n for n in allowed if allowed[n] != point[n]])}"
        elif cpf.rules:
            mim = "has no solution for these inputs"
    with suppress(UndecidedError):
        own = [name for name in culprits if not groups[name].names.isdisjoint(example.claim.hidden)]
        if own and len(culprits) > _MANY_ROWS and search.find([*always, *map(there.__getitem__, own)]) is None:
            culprits = own
        for name in reversed(culprits.copy()):
            if search.find([*always, *(there[other] for other in culprits if other != name)]) is None:
                culprits.remove(name)
        why = "broken at this point" if len(culprits) == 1 else "no values of the added variables satisfy them all"
        return _fault(cpf, point, _behind(cpf, names_in(map(groups.__getitem__, culprits))), mim, tuple(culprits), why)
    return _fault(cpf, point, _behind(cpf, example.claim.names), mim, (), "no single row was found at fault")
