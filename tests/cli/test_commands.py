import json
import os
import shlex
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


def help_examples(group=main, path=()):
    for line in run(*path, "--help").stdout.partition("Example")[2].split("\n"):
        if line.strip().startswith("cpfc "):
            yield shlex.split(line)[1:]
    for name, command in getattr(group, "commands", {}).items():
        yield from help_examples(command, (*path, name))


def test_the_examples_in_the_help_need_only_the_copied_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = list(help_examples())
    assert examples[0] == ["examples", "specs"] and "paper/min3.cpf" in run("examples").stdout
    for arguments in examples:
        if arguments[:2] == ["traffic", "optimize"]:
            arguments += ["--time-limit", "0.5"]
        assert run(*arguments).exit_code == 0, arguments


def test_copying_the_examples_overwrites_nothing(tmp_path):
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper/min3.cpf").write_text("mine")
    result = run("examples", tmp_path)
    assert (result.exit_code, [path.read_text() for path in tmp_path.glob("*/*")]) == (2, ["mine"])
    assert run("examples", tmp_path / "paper/min3.cpf").exit_code == 2


@pytest.mark.parametrize("page", ["cp1252", "cp1251"])
def test_a_mim_that_is_redirected_reads_back_whatever_the_code_page(page, tmp_path):
    spec, mim = tmp_path / "greek.cpf", tmp_path / "greek.mim"
    spec.write_text("input λ, größe, цена: real in [0, 9]\noutput y: real\ny = min(λ, größe + цена)\n", "utf-8")
    command = [sys.executable, "-m", "cpfc", "compile", spec, "--format", "mim"]
    mim.write_bytes(subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": page}).stdout)
    assert run("verify", spec, mim).exit_code == 0


def test_a_maximising_mps_file_comes_with_a_warning(tmp_path):
    spec = tmp_path / "most.cpf"
    spec.write_text("input x: real in [0, 9]\nmaximize abs(x - 2)\n")
    assert "CBC" in run("compile", spec, "-o", tmp_path / "most.mps").stderr
    assert "CBC" in run("audit", tmp_path / "most.mps", "--fix", tmp_path / "fixed.mps").stderr
    assert "CBC" not in run("compile", spec, "-o", tmp_path / "most.lp").stderr


@pytest.mark.parametrize("extension", ["lp", "mps"])
def test_long_names_are_cut_for_cbc_and_still_match(extension, tmp_path):
    spec, path, long = tmp_path / "long.cpf", tmp_path / f"long.{extension}", "x" * 210
    spec.write_text(f"input {long}a[0..1], {long}b: real in [0, 9]\noutput y: real\ny = min({long}a[1], {long}b)\n")
    run("compile", spec, "-o", path)
    words = [word for line in path.read_text().split("\n") if line[:1] == " " for word in line.split()]
    assert 90 < max(map(len, words)) <= 100 and run("verify", spec, path).exit_code == 0
