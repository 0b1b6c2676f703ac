"""One random rule as a function, in a loop and through `add`."""

import json
import re
from fractions import Fraction
from random import Random

import numpy as np
import pytest

import cpfc
from cpfc.algebra.model import linked
from cpfc.api.stamped import StampedMim
from cpfc.stamping.program import program_of
from tests.support.common import cases
from tests.support.generate import ScaledRule
from tests.support.oracle import Oracle

CASES = cases(16)
COPIES = 9  # instances, which differ in `k`; the first is compared. So many are enough for quick boxes.


def units(random):
    """A float holds 15 digits, so an offset is at most 1e9 times the scale."""
    scale = Fraction(10) ** random.choice([0, 0, random.randint(-9, 9)])
    offset = random.choice([0, Fraction(10) ** random.randint(1, 9)])
    return min(offset, scale * 10**9), scale


def declarations(rule, index=""):
    inputs = [f"input {n}{index}: {d[0]} in [{', '.join(map(str, rule.bounds(n)))}]" for n, d in rule.domains.items()]
    return [*inputs, *(f"output {name}{index}: real" for name in rule.outputs)]


def first_instance(data, names):
    """The rows that are linked to these variables, under the function's own names."""
    groups = [*([name] for name in names), *(row["terms"] for row in data["constraints"])]
    own = [at - len(names) for group in linked(groups) if group[0] < len(names) for at in group if at >= len(names)]
    rows = [data["constraints"][at] for at in own]
    used = {*names, *(name for row in rows for name in row["terms"])}
    return {
        "variables": [v | {"name": names.get(v["name"], v["name"])} for v in data["variables"] if v["name"] in used],
        "constraints": [row | {"terms": {names.get(n, n): c for n, c in row["terms"].items()}} for row in rows],
    }


def in_a_loop(rule, constants):
    body = [re.sub(r"\b([xy]\d|k)\b", r"\1[t]", line) for line in rule.rules]
    head = [f"param k = [{', '.join(map(str, constants))}]", *declarations(rule, f"[0..{COPIES - 1}]")]
    spec = cpfc.parse("\n".join([*head, f"for t in 0..{COPIES - 1}:", *(f"    {line}" for line in body)]))
    program = program_of(spec._cpf, False, None)
    names = {f"{name}[0]": name for name in rule.names}
    own = [width.epsilon for (c, _), width in program.edges.items() if width.loses and "[0]" in c.text]
    return first_instance(json.loads(StampedMim(program).render("json")), names), max(own, default=None)


def decimal(value):
    return None if np.isinf(value) else str(Fraction(repr(float(value))))


def sparse_data(model, types):
    """As in the JSON of a MIM, with column numbers for names."""
    variables = [
        {"name": str(n), "type": types.get(str(n), "integer" if whole else "real")}
        | {"lower": decimal(low), "upper": decimal(high)}
        for n, (low, high, whole) in enumerate(zip(model.lower, model.upper, model.integrality, strict=True))
    ]
    rows = [
        {"terms": {str(n): decimal(row[n]) for n in np.flatnonzero(row)}, "sense": "=" if low == high else "<="}
        | {"rhs": decimal(high)}
        for row, low, high in zip(model.matrix.toarray(), model.row_lower, model.row_upper, strict=True)
    ]
    return {"variables": variables, "constraints": rows}


def through_add(rule, constants):
    model, text = cpfc.SparseModel(), "\n".join(rule.rules)
    bound = {
        name: model.add_variables(*np.array([rule.bounds(name)] * COPIES, float).T, domain[0] != "real")
        for name, domain in rule.domains.items()
    }
    given = {name: value for name, value in {**bound, "k": list(map(float, constants))}.items() if name in text}
    added = cpfc.add(model, text + "\nrequire 0 * any >= 0", any=model.add_variables(np.zeros(COPIES), 0), **given)
    names = {str(own.columns[0]): name for name, own in (bound | added.outputs).items()}
    types = {column: rule.domains[name][0] for column, name in names.items() if name in rule.domains}
    widest = next(placed.epsilon[placed.instances == 0] for placed in added._plan.placed() if 0 in placed.instances)
    return first_instance(sparse_data(model, types), names), Fraction(decimal(widest[0])) or None


@pytest.mark.parametrize("seed", range(CASES))
def test_a_function_a_loop_and_add_have_the_same_feasible_set_and_bands(seed):
    random = Random(seed)
    rule = ScaledRule(seed, *units(random), depth=random.choice([1, 2]))
    constants = [rule.scale * Fraction(random.randint(-6, 6), 2) for _ in range(COPIES)]
    texts = ["\n".join([f"param k = {k}", *declarations(rule), *rule.rules]) for k in constants]
    spec = cpfc.parse(texts[0])
    try:
        function = json.loads(spec.compile("fmb").render("json"))
    except cpfc.FindingError as error:
        assert error.kind == "infeasible"
        return
    oracle, epsilon = Oracle(spec), function["epsilon"] and Fraction(function["epsilon"])
    oracle.assert_equivalent(function)
    for way in (in_a_loop, through_add):
        try:
            data, widest = way(rule, constants)
        except cpfc.FindingError as error:  # one of the other instances may allow no point
            assert error.kind == "infeasible" and any(not Oracle(cpfc.parse(text)).allows_a_point() for text in texts)
            continue
        oracle.assert_equivalent(function | data)
        # One way may list a band that it loses no point in. So each must also hold with the other's bands alone.
        shared = [band for band in function["bands"] if Fraction(band["epsilon"]) <= (widest or 0)]
        for own in (function, function | data) if widest != epsilon else ():
            assert oracle.cuts(own | {"bands": shared}) is None, way.__name__
