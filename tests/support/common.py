"""Paths, and a way to run commands in the test's own process."""

import json
import os
from pathlib import Path

from click.testing import CliRunner

import cpfc
from cpfc.api.stamped import StampedMim
from cpfc.cli import main
from cpfc.stamping.program import program_of

ROOT = Path(__file__).parents[2]
SPECS = ROOT / "specs"
DATA = ROOT / "tests" / "data"
SCALAR_SPECS = sorted([*SPECS.glob("paper/*.cpf"), *SPECS.glob("rules/*.cpf")])


def cases(count):
    """The number of seeds for a random test."""
    return int(os.environ.get("CPFC_CASES", count))


def run(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def compiled(spec, **options):
    """The JSON of a compiled file or text."""
    spec = cpfc.load(spec) if isinstance(spec, Path) else cpfc.parse(spec)
    return json.loads(spec.compile(**options).render("json"))


def stamped(spec, closed=False, epsilon=None):
    """The MIM that a large spec would get."""
    return StampedMim(program_of(spec._pinned, closed, epsilon))


def size(data):
    added = [v for v in data["variables"] if v["role"] == "added" and v["type"] == "binary"]
    return len(added), len(data["constraints"])


def stem(path):
    return getattr(path, "name", None)
