import json
import subprocess
import sys

import pytest

from cpfc.cli import main
from tests.support.common import SPECS, run

STORAGE = SPECS / "paper/storage_3band.cpf"


def test_eval():
    assert run("eval", STORAGE, "x=900", "green=1", "yellow=0").stdout == "q = 900\n"
    result = run("eval", STORAGE, "x=2000", "green=1", "yellow=1", "--set", "pi=1/7", "--format", "json")
    assert json.loads(result.stdout) == {"q": "1800/7"}


@pytest.mark.parametrize(("extension", "start"), [("lp", "\\"), ("mps", "*"), ("mim", "#"), ("json", "{")])
def test_the_extension_picks_the_format(extension, start, tmp_path):
    path = tmp_path / f"out.{extension}"
    result = run("compile", STORAGE, "-o", path)
    assert (result.exit_code, result.stdout, path.read_text()[0]) == (0, "", start)
    assert "1799 < x < 1800" in result.stderr


def test_a_gap_is_a_finding_and_leaves_the_old_output(tmp_path):
    spec, old = tmp_path / "gap.cpf", tmp_path / "old.json"
    spec.write_text("input x: real in [0, 9]\noutput y: real\nx < 9 -> y = 1\n")
    old.write_text("old")
    result = run("compile", spec, "-o", old, "--format", "json")
    assert (result.exit_code, old.read_text(), json.loads(result.stdout)["point"]) == (1, "old", {"x": "9"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compile", "nowhere.cpf"], "cannot read"),
        (["compile", STORAGE, "-o", "out.xyz"], "extension"),
        (["compile", STORAGE, "-o", "no/such/folder.lp"], "cannot write"),
        (["compile", STORAGE, "-o", STORAGE, "--format", "lp"], "already in use"),
        (["compile", STORAGE, "--epsilon", "0"], "positive"),
        (["compile", STORAGE, "--set", "qmax"], "NAME=VALUE"),
        (["eval", STORAGE, "x=1", "gren=1"], "did you mean 'green'"),
    ],
)
def test_unusable_calls(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "cpfc", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "cpfc.cli" in imports
    assert not any(name in imports for name in ("sympy", "ortools", "networkx", "numpy", "lark"))


@pytest.mark.parametrize("name", main.commands)
def test_every_help_has_an_example(name):
    assert f"cpfc {name} " in run(name, "--help").stdout.partition("Example")[2]
