"""Damaged files give a result or one of our own errors."""

import json
import re
from contextlib import suppress
from random import Random

import pytest

import cpfc
import cpfc.traffic
from tests.support.common import DATA, SPECS, cases, stamped

COUNT = cases(45)
TOKEN = re.compile(r"\w+(?:\.\d+)?|\s+|[^\w\s]")
ODD = [*"()[]{}:,;=<>*/-+\"'#\\\n\t.", "0", "-1", "1/0", "1e400", "1e-400", "inf", "nan", "..", "é", "\ud7ff", "true"]
ODD += ["null", "[]", "{}", '""', "0.5", "99", "²", "٣", "else", "for", "binary", "1e30"]
VALUES = [None, True, -1, 0, 1, 2, 10**6, 0.5, "", "x", "1/0", "-1", [], {}, [[]], [0], {"x": "1"}]
SIGN = SPECS / "rules/sign.cpf"
BATTERY = SPECS / "models/battery.cpf"


def damaged(text, random):
    tokens = TOKEN.findall(text)
    for _ in range(random.choice((1, 1, 2, 4))):
        at = random.randrange(len(tokens))
        other = random.choice(tokens)
        tokens[at] = random.choice(["", other, other, tokens[at] + other, random.choice(ODD), random.choice(ODD)])
    return "".join(tokens)


def restructured(text, random):
    """Still JSON, with one value replaced, removed or copied from elsewhere."""
    data, places = json.loads(text), []
    pending = [data]
    while pending:
        node = pending.pop()
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            places.append((node, key))
            pending.append(node[key])
    (node, key), (source, name) = random.choice(places), random.choice(places)
    node[key] = random.choice([json.loads(json.dumps(source[name])), random.choice(VALUES)])
    if random.random() < 0.2:
        del node[key]
    return json.dumps(data)


def uncommented(path):
    return re.sub(r"(?m)^#.*\n", "", path.read_text())


def read_mim(path):
    cpfc.verify(cpfc.load(SIGN), path).render("json")


def written(format):
    return lambda: cpfc.load(SIGN).compile().render(format)


def certificate():
    return (DATA / "stored/sign.certificate.json").read_text()


TARGETS = {
    "scalar.cpf": (lambda: uncommented(SPECS / "paper/storage_3band.cpf"), lambda path: cpfc.load(path).compile()),
    "whole.cpf": (
        lambda: uncommented(BATTERY),
        lambda path: stamped(cpfc.load(path, data=BATTERY.with_suffix(".csv"))).render("lp"),
    ),
    **{f"ours.{format}": (written(format), read_mim) for format in ("mim", "lp", "mps", "json")},
    "gurobi.lp": ((DATA / "solver-files/gurobi.lp").read_text, cpfc.audit),
    "cplex.mps": ((DATA / "solver-files/cplex.mps").read_text, cpfc.audit),
    "data.csv": (
        BATTERY.with_suffix(".csv").read_text,
        lambda path: cpfc.load(BATTERY, data=path).simulate(power=0).render(),
    ),
    "data.json": (
        lambda: json.dumps({"T": 2, "price": [1, 2], "load": [3, 4], "power[0]": 1, "power[1]": 0}),
        lambda path: cpfc.load(BATTERY, data=path).simulate().render(),
    ),
    "signals.toml": (
        lambda: uncommented(SPECS / "networks/intersection.toml"),
        lambda path: cpfc.traffic.load(path).simulate().render(),
    ),
    "ramp.toml": (
        lambda: uncommented(SPECS / "networks/on_ramp.toml"),
        lambda path: cpfc.traffic.load(path).simulate().render(),
    ),
    "certificate.json": (certificate, cpfc.check_certificate),
}


@pytest.mark.parametrize("name", TARGETS)
def test_damage_is_never_a_crash(name, tmp_path):
    text, read = TARGETS[name][0](), TARGETS[name][1]
    path, accepted, crashes = tmp_path / name, 0, {}
    path.write_text(text)
    read(path)
    for seed in range(COUNT):
        random = Random(seed)
        path.write_text((restructured if name.endswith(".json") and seed % 4 else damaged)(text, random))
        try:
            with suppress(cpfc.InputError, cpfc.FindingError, cpfc.UndecidedError):
                read(path)
                accepted += 1
        except Exception as error:
            crashes.setdefault(repr(error)[:80], seed)
    assert not crashes
    assert accepted < COUNT
