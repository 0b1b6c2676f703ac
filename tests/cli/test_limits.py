"""Each stated limit, in a process with a cap on its CPU time and memory, and the ways a run can be cut short."""

import json
import os
import resource
import signal
import subprocess
import sys

import pytest

from tests.support.common import SPECS

HEAD = "input x: real in [0, 9]\noutput y: real\n"
ARRAY = "input x[0..1]: real in [0, 9]\noutput y: real\n"
NETWORK = (SPECS / "networks/lane_drop.toml").read_text()
STORAGE = SPECS / "paper/storage_3band.cpf"
COMMAND = [sys.executable, "-m", "cpfc"]
ENVIRONMENT = {**os.environ, "CPFC_TRACEBACK": "1", "OPENBLAS_NUM_THREADS": "1"}


def doubling(first, step, count=40):
    return first + "".join(step.format(new=n + 1, old=n) for n in range(count))


def network(key, value):
    before, _, after = NETWORK.partition(f"\n{key} = ")
    return f"{before}\n{key} = {value}\n{after.partition(chr(10))[2]}"


def cap():
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))


def capped(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, env=ENVIRONMENT)


FUNCTIONS = doubling("def f0(a) = a + 1\n", "def f{new}(a) = f{old}(f{old}(a))\n")
TESTS = doubling(
    "let t0 = {} > 1\n", "let t{new} = (t{old} and {{0}} > {new}) or (not t{old} and {{0}} < {new})\n"
).replace("{}", "{0}")
PAST = {
    "brackets.cpf": HEAD + "y = " + "abs(" * 5000 + "x" + ")" * 5000,
    "exponent.cpf": HEAD + "y = 1e999999999 * x",
    "digits.cpf": HEAD + "y = x * " + "9" * 100_000,
    "squares.cpf": doubling("param p0 = 7\n", "param p{new} = p{old} * p{old}\n") + HEAD + "y = x + p40",
    "def.cpf": HEAD + FUNCTIONS + "y = f40(x)",
    "let.cpf": HEAD + TESTS.format("x") + "y = if t40 then 1 else 0",
    "rules.cpf": HEAD + "".join(f"x = {n} -> y = {n}\n" for n in range(2000)),
    "regions.cpf": HEAD + "y = " + " el".join(f"if x <= {n}/100 then {n % 2}" for n in range(1, 700)) + " else 2",
    "variables.cpf": "input x[0..999999999]: binary\nminimize x[0]",
    "for.cpf": ARRAY + "y = 1\nfor i in 0..999999999:\n    require x[0] <= i",
    "sums.cpf": ARRAY + "y = sum(sum(x[0] for i in 0..99999) for j in 0..99999)",
    "whole_def.cpf": ARRAY + FUNCTIONS + "y = f40(x[0])",
    "whole_let.cpf": ARRAY + TESTS.format("x[0]") + "y = if t40 then 1 else 0",
    "exponent.lp": "min\nobj: x\nst\nc: 1e999999999 x <= 1\nend\n",
    "exponent.mps": "NAME a\nROWS\n N obj\n L c\nCOLUMNS\n x c 1e999999999\nRHS\nENDATA\n",
    "exponent.json": '{"variables": [], "constraints": [], "epsilon": 1e999999999}',
    "brackets.json": "[" * 200_000,
    "brackets.mim": "var x: real in [0, 1]\nc: " + "-(" * 5000 + "x" + ")" * 5000 + " <= 1",
    "exponent.csv": "price,load\n1e999999999,1\n",
    "steps.toml": network("duration", "1e12"),
    "cells.toml": network("length", "1e12"),
    "brackets.toml": "a = " + "[" * 100_000,
}
COMMANDS = {
    "cpf": ["compile"],
    "csv": ["simulate", SPECS / "models/battery.cpf", "power=0", "--data"],
    "toml": ["traffic", "simulate"],
    "certificate": ["check-certificate"],
}


def refused(path):
    done = capped(*COMMANDS.get(path.suffix[1:], ["audit"]), path)
    assert done.returncode in (2, 3) and "Traceback" not in done.stderr, done.stderr[-2000:]
    assert path.name in done.stderr and len(done.stderr) < 2000
    return done.stderr


@pytest.mark.parametrize("name", PAST)
@pytest.mark.share(2)
def test_past_a_limit(name, tmp_path):
    (tmp_path / name).write_text(PAST[name])
    message = refused(tmp_path / name)
    assert "limit" in message or "too deep" in message


@pytest.mark.parametrize(
    ("extension", "megabytes"), [("cpf", 2), ("toml", 10), ("csv", 100), ("lp", 200), ("certificate", 200)]
)
def test_a_file_that_is_too_large(extension, megabytes, tmp_path):
    with open(path := tmp_path / f"large.{extension}", "wb") as file:
        file.truncate(megabytes * 2**20 + 1)
    assert f"limit of {megabytes} MB" in refused(path)


def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "compile", STORAGE], stdout=writer, stderr=subprocess.PIPE, env=ENVIRONMENT)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    (old := tmp_path / "old.json").write_text("{}")
    command, quiet = [*COMMAND, "compile", STORAGE, "-o", old], {**ENVIRONMENT, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=small_disk, env=quiet)
    assert done.returncode == 2 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == [old] and json.loads(old.read_text()) == {}


def test_ctrl_c(tmp_path):
    os.mkfifo(spec := tmp_path / "waiting.cpf")
    command = [*COMMAND, "compile", spec, "-o", tmp_path / "out.lp"]

    def listening():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listening, env=ENVIRONMENT)
    with open(spec, "w"):  # returns once cpfc is reading
        process.send_signal(signal.SIGINT)
        assert (process.communicate()[1], process.returncode) == ("interrupted\n", 130)
    assert list(tmp_path.iterdir()) == [spec]
