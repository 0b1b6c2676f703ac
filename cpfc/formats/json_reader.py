"""Reads cpfc's JSON, keeping numbers exact."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection
from fractions import Fraction
from typing import Any, TypeVar

from cpfc.algebra.affine import ZERO, Affine
from cpfc.algebra.model import Constraint, Model, Objective, Role, Variable
from cpfc.algebra.numbers import parse_number
from cpfc.errors import InputError, Place
from cpfc.files import PASTED
from cpfc.formats.draft import Reading, checked, unique
from cpfc.formats.json_writer import FORMAT, Data
from cpfc.language.syntax import Source

_T = TypeVar("_T")
_WORDS = {dict: "an object", list: "a list", str: "a string", bool: "true or false", Fraction: "a number"}


def read_data(source: Source) -> Any:
    """JSON with every number as a fraction."""
    place = Place(source.file)

    def number(text: str) -> Fraction:
        return parse_number(text, place)

    def once_each(pairs: list[tuple[str, Any]]) -> Data:
        data = dict(pairs)
        if len(data) < len(pairs):
            twice = next(key for key, count in Counter(key for key, _ in pairs).items() if count > 1)
            raise InputError(f"the key {twice[:40]!r} appears twice in one object", place, "keep one")
        return data

    decoder = json.JSONDecoder(
        parse_int=number, parse_float=number, parse_constant=number, object_pairs_hook=once_each, strict=False
    )
    try:
        try:
            return decoder.decode(source.text)
        except json.JSONDecodeError:
            return decoder.decode(source.text.translate(PASTED))
    except json.JSONDecodeError as error:
        fix = "look for a missing quote or comma; JSON has no comments, and no comma before a closing bracket"
        raise InputError(f"this is not JSON: {error.msg}", source.at(error.lineno, error.colno), fix) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply", place, "flatten it") from None


class Fields:
    """Takes typed values out of JSON data, and says which one is wrong."""

    def __init__(self, file: str) -> None:
        self.file = file

    def wrong(self, what: str, wanted: str) -> InputError:
        return InputError(f"{what} must be {wanted}", Place(self.file), "see the JSON formats in the manual")

    def typed(self, value: object, type: type[_T], what: str) -> _T:
        if not isinstance(value, type):
            raise self.wrong(what, _WORDS[type])
        return value

    def get(self, data: object, key: str, type: type[_T]) -> _T:
        return self.typed(self.typed(data, dict, f"what holds '{key}'").get(key), type, f"'{key}'")

    def word(self, data: object, key: str, words: Collection[str]) -> Any:
        if (value := self.get(data, key, str)) not in words:
            raise self.wrong(f"'{key}'", " or ".join(map(repr, words)))
        return value

    def number(self, value: object, what: str) -> Fraction:
        return parse_number(value, Place(self.file)) if isinstance(value, str) else self.typed(value, Fraction, what)

    def form(self, data: object, constant: Fraction, known: Collection[str]) -> Affine:
        terms = {name: self.number(value, "a coefficient") for name, value in self.get(data, "terms", dict).items()}
        for name in terms:
            if name not in known:
                raise InputError(f"unknown variable {name[:40]!r}", Place(self.file), "add it to 'variables'")
        return Affine.of(terms, constant)

    def variable(self, data: Any) -> Variable:
        name, type = self.get(data, "name", str), self.word(data, "type", ("real", "integer", "binary"))
        if not name:
            raise self.wrong("a variable's name", "at least one character")
        low, high = (
            None if data.get(end) is None else self.number(data[end], f"'{end}'") for end in ("lower", "upper")
        )
        if type == "binary":
            low, high = max(low or ZERO, ZERO), Fraction(1) if high is None else min(high, Fraction(1))
        role: Role = self.word(data, "role", ("input", "output", "added")) if "role" in data else "added"
        return Variable(name, role, type, low, high)

    def constraint(self, data: Any, known: Collection[str]) -> Constraint:
        written = self.get(data, "sense", str)
        sense, when = (
            self.word({"sense": {"≤": "<=", "≥": ">="}.get(written, written)}, "sense", ("<=", ">=", "=")),
            None,
        )
        if data.get("when") is not None:
            name, value = self.get(data["when"], "binary", str), self.get(data["when"], "value", Fraction)
            if name not in known or value not in (0, 1):
                raise self.wrong("'when'", "a declared binary and the value 0 or 1")
            when = (name, int(value))
        form = self.form(data, -self.number(data.get("rhs"), "'rhs'"), known)
        return Constraint(self.typed(data.get("name", ""), str, "'name'"), form, sense, "", when)

    def model(self, data: Any) -> Model:
        variables = tuple(map(self.variable, self.get(data, "variables", list)))
        known = {variable.name for variable in variables}
        if len(known) < len(variables):
            raise self.wrong("the variables' names", "distinct")
        constraints = unique([self.constraint(entry, known) for entry in self.get(data, "constraints", list)])
        objective = None
        if (goal := data.get("objective")) is not None:
            maximize = self.word(goal, "sense", ("minimize", "maximize")) == "maximize"
            objective = Objective(
                self.form(goal, self.number(goal.get("constant", "0"), "'constant'"), known), maximize
            )
        return checked(Model(variables, constraints, objective), self.file)


def read_json(source: Source) -> Reading:
    data, fields = read_data(source), Fields(source.file)
    if isinstance(data, dict) and "format" in data:
        fields.word(data, "format", (FORMAT,))
    return Reading(fields.model(data))
