"""`cpfc.add`: a rule in the user's own model."""

from __future__ import annotations

import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache, partial
from itertools import islice
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from cpfc.adapters import host_of
from cpfc.adapters.arrays import Bound, bound
from cpfc.adapters.containers import Labelled
from cpfc.adapters.host import INFINITY, Host
from cpfc.adapters.pairing import Instances
from cpfc.api.added import Added, created_outputs, plain_key
from cpfc.api.options import width, within_floats
from cpfc.errors import InputError, did_you_mean
from cpfc.files import tidy
from cpfc.language.data import flattened
from cpfc.memory import collector_paused
from cpfc.stamping.binding import Binder
from cpfc.stamping.plan import Plan
from cpfc.stamping.rules import Rule, rule_of
from cpfc.stamping.single import Slot, calls_of

if TYPE_CHECKING:
    from cpfc.api.spec import Spec


def add(model: Any, rule: str | Spec, /, **names: Any) -> Added:
    """Add the rule to a model of Pyomo, linopy, CVXPY, PuLP, gurobipy, PySCIPOpt, highspy, OR-Tools or SciPy.

    Each name is bound to a variable, a linear expression, a number, or a container of them. Containers with keys pair
    by key and the others broadcast, with one instance for each element; a name that the rule indexes or aggregates
    keeps its last axes. An output that is left out is created. `boundary` and `epsilon` are options, unless the rule
    has such a name. On any error the model is unchanged.
    """
    parsed = _text_rule(rule) if isinstance(rule, str) else _spec_rule(rule)
    spelled = _spellings(parsed, tuple(names))
    boundary, epsilon = (names.get(key) if key not in spelled else None for key in ("boundary", "epsilon"))
    size = width(boundary := "gap" if boundary is None else boundary, epsilon)
    given, host = {own: names[name] for name, own in spelled.items()}, host_of(model)
    with within_floats():
        found, plan = _planned(host, parsed, given, boundary == "closed", size)
    _check_coefficients(host, plan)
    firsts = {note.kind: note.message for note in reversed(plan.notes) if note.warning}
    host.warnings += [f"{kind}: {message}" for kind, message in firsts.items()]
    for message in dict.fromkeys(host.warnings):
        warnings.warn(message, stacklevel=2)  # before the model changes, since a warning may be set to raise
    outputs = partial(created_outputs, plan, found, parsed, given)
    return Added(
        host,
        plan,
        found,
        {n: v for n, v in given.items() if parsed.roles.get(n) == "output"},
        outputs,
        host.add(plan, outputs),
    )


@lru_cache(maxsize=256)
def _text_rule(text: str) -> Rule:
    return rule_of("<rule>", tidy(text))


def _spec_rule(spec: Spec) -> Rule:
    from cpfc.api.spec import Spec

    if not isinstance(spec, Spec):
        raise InputError("the rule must be text or a Spec", fix="write cpfc.add(model, rule, name=variable, ...)")
    return rule_of(spec._source.file, spec._source.text, tuple(flattened(spec._parameters).items()))


@lru_cache(maxsize=256)
def _spellings(rule: Rule, names: tuple[str, ...]) -> dict[str, str]:
    """The rule's name for each keyword that is no option. Python rewrites keywords, so a micro sign arrives as a mu."""
    known = [*rule.roles, *rule.parameters]
    normal = {unicodedata.normalize("NFKC", name): name for name in known} | {name: name for name in known}
    for name in names:
        if name not in normal and name not in ("boundary", "epsilon"):
            fix = did_you_mean(name, known, f"its names are: {', '.join(known)}")
            raise InputError(f"the rule has no name '{name}'", fix=fix)
    spelled = {name: normal[name] for name in names if name in normal}
    for name, role in rule.roles.items():
        if role == "input" and name not in spelled.values():
            raise InputError(f"nothing is given for '{name}'", fix=f"pass {name}=...")
    return spelled


def _planned(
    host: Host, rule: Rule, given: Mapping[str, Any], closed: bool, epsilon: Fraction | None
) -> tuple[Bound, Plan]:
    def read() -> Bound:
        return bound(rule, {name: _read(host, rule, name, value) for name, value in given.items()}, host.warnings)

    def binder(found: Bound) -> Binder:
        count, named = prod(found.instances.shape), partial(_instance, found.instances)
        return Binder(
            rule, found.linears, count, host.columns(), host.called, closed, epsilon, named, host.bound_advice()
        )

    if (slots := _slots(host, rule, given)) is not None:
        calls = calls_of(rule, tuple(slots), closed, epsilon)
        return Bound(Instances(), {}), calls.plan(slots, host.size, lambda: binder(read()))
    with collector_paused():
        found = read()
        if prod(found.instances.shape) != 1:
            return found, binder(found).plan()
    columns = host.columns()
    slots = {name: Slot.of(linear, columns) for name, linear in found.linears.items()}
    return found, calls_of(rule, tuple(slots), closed, epsilon).plan(slots, host.size, lambda: binder(found))


def _slots(host: Host, rule: Rule, given: Mapping[str, Any]) -> dict[str, Slot] | None:
    """If every name is bound to one sound expression. Anything else is read in full, which also words the errors."""
    slots = {}
    for name, value in given.items():
        try:
            slot = None if name in rule.dimensions else host.slot(value)
        except InputError:
            return None
        if slot is None or (slot.columns and name in rule.parameters):
            return None
        if not abs(slot.outline.constant) + sum(map(abs, slot.outline.coefficients)) < INFINITY:
            return None
        slots[name] = slot
    return slots


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error.cause}", fix=error.fix) from None


def _read(host: Host, rule: Rule, name: str, value: Any) -> Labelled:
    with _about(name):
        found = host.read(value)
        if (
            not (sound := np.abs(found.linear.constants) < INFINITY).all()
            or not np.isfinite(found.linear.coefficients).all()
        ):
            where = f" (at {_key(Instances(found.axes), int(np.argmin(sound)))!r})" * (
                bool(found.axes) and not sound.all()
            )
            raise InputError(f"a number is infinite or not a number{where}", fix="use finite numbers")
    if name in rule.parameters and len(found.linear.columns):
        raise InputError(f"'{name}' is a parameter, so it takes numbers", fix="declare it as an input instead")
    return found


def _key(instances: Instances, number: int) -> Any:
    return plain_key(next(islice(instances.every_key(), number, None)))


def _instance(instances: Instances, number: int) -> str:
    return f"instance {_key(instances, number)!r}"


def _check_coefficients(host: Host, plan: Plan) -> None:
    (least, most), (smallest, largest) = host.coefficient_limits(), plan.extremes()
    if smallest <= least or largest >= most:
        size, fate = (largest, "refuses") if largest >= most else (smallest, "reads as zero")
        cause = f"a row needs the coefficient {size:g}, which the model's solver {fate}"
        raise InputError(cause, fix="tighten the bounds, or rescale the units")
