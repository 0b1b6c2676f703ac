"""Files as people, Windows and spreadsheets save them give what the clean file gives."""

import codecs
import json

import pytest

import cpfc
from tests.support.common import SPECS, run

SPEC = (
    "# Débit\nparam top = 4\ninput x: real in [-2, 9]\noutput y: real\nx <= top -> y = 2 * x - 1\nx >= top -> y = 7\n"
)
MODEL = "param price\nparam load\noutput y[0..1]: real\nfor t in 0..1:\n    y[t] = price[t] - load[t]\n"
SAVED = {
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace("    ", "\t").replace(" ", "\t").encode(),
    "non-breaking": lambda text: text.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "pasted": lambda text: pasted(text).encode(),
}


def pasted(text):
    for plain, symbol in (
        ("->", "→"),
        ("<=", "≤"),
        (">=", "≥"),
        (" * ", " × "),
        (" -", " −"),
        ("[-", "[−"),
        (",-", ",−"),
    ):
        text = text.replace(plain, symbol)
    return text


def verified(path):
    return run("verify", "clean.cpf", path, "--format", "json")


def simulated(path):
    return run("simulate", "model.cpf", "--data", path)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "clean.cpf").write_text(SPEC)
    (tmp_path / "model.cpf").write_text(MODEL)
    return tmp_path


def rendered(format):
    return lambda: cpfc.parse(SPEC).compile().render(format)


KINDS = {
    "a.cpf": (lambda: SPEC, lambda path: run("compile", path, "--format", "lp")),
    "whole.cpf": (
        lambda: MODEL.replace("price\n", "price = [3, 4]\n").replace("load\n", "load = [1, -2]\n"),
        lambda path: run("simulate", path),
    ),
    **{f"a.{format}": (rendered(format), verified) for format in ("mim", "lp", "mps", "json")},
    "data.json": (lambda: '{"price": [3, 4],\n "load": [-1, -2.5], "é": 1}\n', simulated),
    "data.csv": (lambda: "price, load, é\n3, -1, x\n4, -2.5, y\n", simulated),
    "a.toml": (
        lambda: "# é\n" + (SPECS / "networks/lane_drop.toml").read_text(),
        lambda path: run("traffic", "simulate", path, "--format", "csv"),
    ),
}


@pytest.mark.parametrize("name", KINDS)
def test_every_way_of_saving(name, folder):
    text, command = KINDS[name][0](), KINDS[name][1]
    (folder / name).write_bytes(text.encode())
    clean = command(name)
    assert clean.exit_code == 0 and clean.stdout
    for way, save in SAVED.items():
        (folder / name).write_bytes(save(text))
        assert command(name).output == clean.output, way


@pytest.mark.parametrize(
    "table",
    [
        "price;load\n1200,5;1\n4;-2,25\n",
        "price;load\n1.200,5;1\n4;-2,25\n",
        'price,load\n"1200,5",1\n4,"-2,25"\n',
        'price,load\n"1,200.5",1\n4,-2.25\n',
        "price\tload\n1200.5\t1\n4\t-2.25\n",
        "Tariff, winter\n\nprice,load\n1200.5,1\n4,-2.25\n",
        "Price\nprice,load\n1200.5,1\n4,-2.25\n",
        "sep=;\nprice;load\n1 200,5;1\n4;-2,25\n",
        "price,load\n\n1200.5,1\n,\n4,-2.25\n\n\n",
        " LOAD ,Price,\n1,1200.5,\n-2.25,4,\n",
    ],
)
def test_tables_from_spreadsheets(table, folder):
    (folder / "data.csv").write_text(table)
    result = run("simulate", "model.cpf", "--data", "data.csv", "--format", "json")
    assert json.loads(result.stdout)["values"] == {"y[0]": 1199.5, "y[1]": 6.25}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("price;load\n1.200;1\n4;2\n", "ambiguous"),
        ('price,load\n"1,200",1\n4,2\n', "ambiguous"),
        ("price,load\n1,5,1\n4,2\n", "more cells than the header"),
        ("price;load\n1,5;1\n4;2.5\n", "another decimal mark"),
        ("price,load\n,1\n4,2\n", "empty cell"),
        ("price,Price,load\n1,1,1\n4,2,1\n", "given twice"),
        ("price,load\n1,n/a\n4,2\n", "not a number"),
        ("index,price,load\n1,1,1\n2,4,2\n", "starts at index 1"),
        ("index,price,load\n0,1,1\n2,4,2\n", "has a gap"),
        ("index,price,load\n0,1,1\n0,4,2\n", "repeated"),
        ("cost,demand\n1,1\n4,2\n", "names nothing of the model"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_cause(table, cause, folder):
    (folder / "data.csv").write_text(table)
    result = simulated("data.csv")
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr and "data.csv" in result.stderr


def test_an_index_column_says_where_each_row_belongs(folder):
    (folder / "data.csv").write_text("Index,price,load\n1,4,1\n0,9,2\n")
    assert simulated("data.csv").stdout == "index,y\n0,7\n1,3\n"
    spec = cpfc.parse("input a[1..2], b[0..2]: real in [0, 9]\noutput y: real\ny = a[1] + 10 * b[0]")
    spec.simulate(a=[1, 2], b=[3, 4, 5]).write("saved.csv")
    assert spec.simulate("saved.csv").values["y"] == 31
