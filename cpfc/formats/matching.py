"""Reads a MIM in any format, and matches its variables with a spec's."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction

from cpfc.algebra.model import Model, Variable, fresh
from cpfc.errors import InputError, Note, Place, did_you_mean
from cpfc.files import MEGABYTE, read_text
from cpfc.formats.draft import Reading
from cpfc.formats.json_reader import read_json
from cpfc.formats.lp_reader import read_lp
from cpfc.formats.mim_reader import read_mim
from cpfc.formats.mps_reader import read_mps
from cpfc.formats.names import as_released, for_language, for_solvers, renaming
from cpfc.formats.registry import format_of
from cpfc.language.cpf import Cpf
from cpfc.language.syntax import Source
from cpfc.memory import collector_paused

MAX_MODEL_BYTES = 200 * MEGABYTE
_MAX_NOTES = 12
_READERS = {"lp": read_lp, "mps": read_mps, "json": read_json}


@collector_paused()
def read_model(
    path: str | os.PathLike[str], cpf: Cpf | None, names: Mapping[str, str], overrides: Mapping[str, Fraction]
) -> Reading:
    """`names` maps the file's names to the spec's. `overrides` sets the file's own parameters."""
    format, place = format_of(path, ("mim", *_READERS)), Place(str(path))
    source = Source(str(path), read_text(path, MAX_MODEL_BYTES))

    def read(lent: Mapping[str, Variable]) -> Reading:
        if format == "mim":
            return read_mim(source, overrides, cpf.parameters if cpf else {}, lent)
        return _READERS[format](source)

    return matched(read, format, place, cpf, names, overrides)


def matched(
    read: Callable[[Mapping[str, Variable]], Reading],
    format: str,
    place: Place | None,
    cpf: Cpf | None,
    names: Mapping[str, str],
    overrides: Mapping[str, Fraction],
) -> Reading:
    """`read` is given the spec's variables under the MIM's names, since a `.mim` file need not declare them."""
    variables, parameters = (cpf.variables, cpf.parameters) if cpf else ({}, {})
    stems = {old: new for old, new in names.items() if cpf and new in cpf.arrays and new not in variables}
    names = {old: new for old, new in names.items() if old not in stems}
    names |= {old + n[len(new) :]: n for old, new in stems.items() for n in (cpf.arrays[new].names if cpf else ())}
    for new in names.values():
        if new not in variables:
            fix = did_you_mean(new, variables, "write MIM_NAME=SPEC_NAME") if cpf else "give the spec too"
            raise InputError(f"cannot map to '{new}': it is no variable of the spec", fix=fix)
    if len(set(names.values())) < len(names):
        raise InputError("two variables are mapped to one", fix="map each of the spec's variables once")
    lent = {n: v for n, v in variables.items() if n not in names.values()}
    reading = replace(read({**lent, **{old: variables[new] for old, new in names.items()}}), format=format)
    for name in overrides:
        if name not in reading.parameters and name not in parameters:
            fix = did_you_mean(name, [*reading.parameters, *parameters], "only a 'param' can be set")
            raise InputError(f"there is no parameter '{name}' to set", place, fix)
    return _matched(reading, cpf, names, format, place) if cpf else reading


def _matched(reading: Reading, cpf: Cpf, given: Mapping[str, str], format: str, place: Place | None) -> Reading:
    model, notes, names = _with_own_switches(reading, cpf, given), list(reading.notes), {}
    spelled = {_bracketed(name): name for name in model.by_name}
    given = {old if old in model.by_name else spelled.get(old, old): new for old, new in given.items()}
    names.update(given)
    for old in given:
        if old not in model.by_name:
            fix = did_you_mean(old, model.by_name, "write MIM_NAME=SPEC_NAME")
            raise InputError(f"cannot map '{old}': it is no variable of the MIM", place, fix)
    mapped = set(given.values())
    # cpfc's own files spell some names differently, such as `kappa` for a Greek letter.
    styles = [for_language] if format == "mim" else [for_solvers, as_released]
    for name, written in (pair for style in styles for pair in renaming(cpf.variables, style).items()):
        unused = format == "mim" and not any(name in constraint.names for constraint in model.constraints)
        if (unused or name not in model.by_name) and written in model.by_name and name not in mapped:
            names.setdefault(written, name)
            if name in model.by_name:
                model = replace(model, variables=tuple(v for v in model.variables if v.name != name))
    mapped = set(names.values())
    for name, written in spelled.items() if cpf.indexed else ():
        if name not in model.by_name and name not in mapped:
            names.setdefault(written, name)
    taken = {*model.by_name, *cpf.variables}
    for name in list(names.values()):
        if name in model.by_name and name not in names:
            names[name] = fresh(name, taken)
            taken.add(names[name])
    model = model.renamed(names) if names else model
    strangers = [name for name in model.by_name if name not in cpf.variables]
    absent = [variable for name, variable in cpf.variables.items() if name not in model.by_name]
    for variable in absent:
        name = variable.name
        if variable.role == "output" or len(absent) == len(cpf.variables):
            hint = did_you_mean(name, strangers, "")
            raise InputError(
                f"the MIM has no variable '{name}'", place, f"{hint} match it with --map MIM_NAME={name}".strip()
            )
        if len(notes) < _MAX_NOTES:
            notes.append(
                Note("not in the MIM", f"'{name}' is taken to be unconstrained; use --map if it has another name")
            )
    model = with_roles(replace(model, variables=(*model.variables, *absent)), cpf)
    changes, lacking = tuple((new, old) for old, new in names.items()), frozenset(v.name for v in absent)
    return replace(reading, model=model, notes=tuple(notes), spelled=changes, absent=lacking)


def _with_own_switches(reading: Reading, cpf: Cpf, given: Mapping[str, str]) -> Model:
    """A binary that the reader has made up is not one of the spec's just because it has that name."""
    if not reading.switches:
        return reading.model
    spellings = (renaming(cpf.variables, style).values() for style in (for_solvers, as_released))
    ours = set(cpf.variables).union(*spellings)
    alike, taken = sorted((reading.switches & ours) - given.keys()), {*ours, *reading.model.by_name}
    return reading.model.renamed({name: fresh(f"{name}_switch", taken) for name in alike})


def _bracketed(name: str) -> str:
    """`g(0,3)`, and Pyomo's `g(0_3)`, are the element `g[0,3]`."""
    match = re.fullmatch(r"(.+)\((\d{1,9}(?:[,_]\d{1,9})*)\)", name)
    return f"{match[1]}[{match[2].replace('_', ',')}]" if match else name


def with_roles(model: Model, cpf: Cpf) -> Model:
    """The spec's variables first, in its order and with its roles."""
    own = [replace(model.by_name[name], role=variable.role) for name, variable in cpf.variables.items()]
    added = [replace(v, role="added") for v in model.variables if v.name not in cpf.variables]
    return replace(model, variables=(*own, *added))
