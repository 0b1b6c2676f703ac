"""The paper's printed MIMs and tables."""

import json
import re

import pytest
import z3

import cpfc
from tests.support.common import DATA, SPECS, run, size, stem
from tests.support.oracle import Oracle, satisfiable

PAPER = SPECS / "paper"
SHORT, LONG = "x <= 1799.999", "x >= 1800"
TABLES = {
    "storage_3band": (  # Table 1
        ("b1", "b2", "b3", "yellow"),
        {
            **dict.fromkeys([(1, 0, 0, 0), (1, 0, 0, 1)], "q = 0"),
            **dict.fromkeys([(0, 1, 0, 0), (0, 1, 0, 1)], f"{SHORT} and q = x"),
            (0, 0, 1, 0): f"{LONG} and q = qmax",
            (0, 0, 1, 1): f"{LONG} and q = pi * qmax",
        },
    ),
    "min3": (  # Table 3
        ("d1", "d2"),
        {
            (0, 0): "q = n and q <= h and q <= Q",
            (1, 0): "q <= n and q = h and q <= Q",
            (0, 1): "q <= n and q <= h and q = Q",
        },
    ),
    "min4": (  # Table 4, whose last row misprints `q <= Q2` as `q = Q2`
        ("g1", "g2"),
        {
            (0, 0): "q = n and q <= Q1 and q <= Q2 and q <= h",
            (0, 1): "q <= n and q = Q1 and q <= Q2 and q <= h",
            (1, 0): "q <= n and q <= Q1 and q = Q2 and q <= h",
            (1, 1): "q <= n and q <= Q1 and q <= Q2 and q = h",
        },
    ),
    "cell_3band": (  # Table 5
        ("green", "yellow", "d"),
        {
            **dict.fromkeys([(0, 0, 0), (0, 1, 0)], "n >= qmax and Q = 0"),
            **dict.fromkeys([(0, 0, 1), (0, 1, 1)], "n <= qmax - 0.001 and Q = 0"),
            (1, 1, 0): "n >= qmax and Q = pi * qmax",
            (1, 0, 0): "n >= qmax and Q = qmax",
            **dict.fromkeys([(1, 1, 1), (1, 0, 1)], "n <= qmax - 0.001 and Q = qmax"),
        },
    ),
    "mid": (  # Table 6
        ("s1", "s2", "s3"),
        {
            (1, 0, 0): "lam <= kappa <= mu and f = kappa",
            (0, 0, 1): "mu <= kappa <= lam and f = kappa",
            (0, 1, 0): "kappa <= lam <= mu and f = lam",
            (1, 0, 1): "mu <= lam <= kappa and f = lam",
            (1, 1, 0): "kappa <= mu <= lam and f = mu",
            (0, 1, 1): "lam <= mu <= kappa and f = mu",
        },
    ),
}


def spec_of(path):
    return cpfc.load(path.with_name(path.name.split(".")[0] + ".cpf"))


def audited(name):
    path = PAPER / f"{name}.paper.mim"
    return cpfc.audit(path, spec_of(path))


def region(name, condition):
    """A condition within the declared bounds of a paper spec, in z3."""
    head = re.findall(r"^(?:param|input|output) .*\n", (PAPER / f"{name}.cpf").read_text(), re.MULTILINE)
    return Oracle(cpfc.parse(f"{''.join(head)}require {condition}")).allowed


def valuation(name, order):
    (block,) = audited(name).blocks
    columns = [block["binaries"].index(binary) for binary in order]
    return {tuple(row["combination"][c] for c in columns): " and ".join(row["region"]) for row in block["valuation"]}


@pytest.mark.parametrize("path", sorted(PAPER.glob("*.mim")), ids=stem)
def test_every_printed_mim_verifies(path):
    assert cpfc.verify(spec_of(path), path).verdict == "equivalent"


@pytest.mark.parametrize("name", TABLES)
def test_the_valuation_tables(name):
    order, printed = TABLES[name]
    found = valuation(name, order)
    assert found.keys() == printed.keys()
    for code, text in printed.items():
        assert satisfiable(region(name, text) != region(name, found[code])) is None


def test_table_2_of_truth_values():
    sentences = ["not green", "x < qmax", "q = 0", "q = x", "q = qmax", "yellow", "q = pi * qmax"]  # P1 to P7
    printed = {
        (1, 0, 0, 0): "T TF T F F F F",
        (1, 0, 0, 1): "T TF T F F T F",
        (0, 1, 0, 0): "F T TF T F F TF",
        (0, 1, 0, 1): "F T TF T F T TF",
        (0, 0, 1, 0): "F F F F T F F",
        (0, 0, 1, 1): "F F F F F T T",
    }
    regular = region("storage_3band", "x != 0 and x != qmax and x != pi * qmax")
    for code, text in valuation("storage_3band", ("green", "b2", "b3", "yellow")).items():
        cell = region("storage_3band", f"{text} and green = {code[0]} and yellow = {code[3]}")
        for sentence, truths in zip(sentences, printed[(1 - code[0], *code[1:])].split(), strict=True):
            holds = region("storage_3band", sentence)
            for truth, formula in (("T", holds), ("F", z3.Not(holds))):
                # The table leaves out some of the points where two conclusions coincide.
                assert (
                    bool(satisfiable(cell, formula, regular)) <= (truth in truths) <= bool(satisfiable(cell, formula))
                )


def test_the_redundant_rows_that_the_paper_has():
    assert audited("storage_3band").removable_rows == ["i"]
    assert {"a", "b"} <= set(audited("mid").redundant_rows)


def test_a_band_on_a_continuous_function_is_not_needed():
    assert "is not needed" in audited("merge").verification.remarks[0]
    assert audited("storage_3band").verification.remarks == []


@pytest.mark.parametrize("path", [PAPER / "min3.lo.mim", *sorted(DATA.glob("solver-files/*"))], ids=stem)
@pytest.mark.parametrize("with_spec", [True, False])
@pytest.mark.share(2)
def test_lo_s_mim(path, with_spec, tmp_path):
    spec, fixed, sentence = PAPER / "min3.cpf", tmp_path / "fixed.lp", tmp_path / "sentence.cpf"
    options = ["--spec", spec] if with_spec else []
    result = run("audit", path, *options, "--format", "json", "--fix", fixed, "--sentence", sentence)
    if path.suffix == ".mim" and not with_spec:
        assert (result.exit_code, "--spec" in result.stderr) == (2, True)
        return
    data = json.loads(result.stdout)
    (block,) = data["blocks"]
    for key in ("redundant_rows", "removable_rows"):
        assert [name.removeprefix("c_u_").strip("_") for name in data[key]] == ["a1", "a2", "d1", "d2"]
    arguments = ["h <= Q <= n and q = h", "Q <= n and Q <= h and q = Q", "h <= n <= Q and q = h"]  # sentence (31)
    found = [region("min3", f"{a['premise']} and {a['conclusion']}") for a in block["arguments"]]
    assert len(found) == 4
    for argument in (*arguments, "n <= Q and n <= h and q = n"):
        assert any(satisfiable(region("min3", argument) != other) is None for other in found)
    assert block["shared_conclusions"] == {"q = h": [2, 4]}
    assert (block["eliminable_variables"], size(block["recompiled"])) == (["phi"], (2, 6))
    assert sorted(int(m["smallest"]) for m in block["big_m"]) == [20, 20, 20, 20, 30, 30, 60, 60]
    assert fixed.read_text().count(":") == 9
    assert run("verify", spec, fixed).exit_code == run("verify", sentence, fixed).exit_code == 0
    assert satisfiable(Oracle(cpfc.load(sentence)).allowed != Oracle(cpfc.load(spec)).allowed) is None
    assert run("compile", sentence).exit_code == 0


def test_the_audit_points_to_the_paper_s_seven_rows():
    assert "6 rows (7 rows with the spare" in str(cpfc.audit(DATA / "solver-files/highs.lp"))
