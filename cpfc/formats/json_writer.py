"""Models and points as JSON data. Exact numbers are strings."""

from __future__ import annotations

import json
from collections.abc import Mapping
from fractions import Fraction
from json.encoder import encode_basestring_ascii as _quoted
from typing import Any

from cpfc.algebra.model import Model

FORMAT = "cpfc/1"
Data = dict[str, Any]


def number(value: Fraction | None) -> str | None:
    return None if value is None else str(value)


def point(values: Mapping[str, Fraction] | None) -> dict[str, str] | None:
    return None if values is None else {name: str(value) for name, value in values.items()}


def model_data(model: Model) -> Data:
    variables = [
        {"name": v.name, "role": v.role, "type": v.type, "lower": number(v.lower), "upper": number(v.upper)}
        | ({"meaning": v.meaning} if v.meaning else {})
        for v in model.variables
    ]
    constraints: list[Data] = []
    for c in model.constraints:
        constraints.append({"name": c.name, "terms": point(c.terms), "sense": c.sense, "rhs": number(c.rhs)})
        if c.source:
            constraints[-1]["source"] = c.source
        if c.when:
            constraints[-1]["when"] = {"binary": c.when[0], "value": c.when[1]}
    data: Data = {"variables": variables, "constraints": constraints}
    if model.objective:
        form, sense = model.objective.form, "maximize" if model.objective.maximize else "minimize"
        data["objective"] = {
            "sense": sense,
            "terms": point(dict(form.terms)),
            "constant": number(form.constant),
        }
    return data


def dumps(data: Data) -> str:
    """What `json.dumps` gives with an indent of 2, for which it leaves its quick encoder unused."""
    return _indented(data, "\n") + "\n"


def _indented(value: Any, start: str) -> str:
    if type(value) is str:
        return _quoted(value)
    inner = start + "  "
    if isinstance(value, dict) and value:
        parts = [f"{_quoted(str(key))}: {_indented(own, inner)}" for key, own in value.items()]
        return f"{{{inner}{(',' + inner).join(parts)}{start}}}"
    if isinstance(value, list | tuple) and value:
        return f"[{inner}{(',' + inner).join([_indented(own, inner) for own in value])}{start}]"
    return json.dumps(value)
