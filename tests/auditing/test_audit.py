import json
from fractions import Fraction
from itertools import combinations
from random import Random

import pytest

import cpfc
from benchmarks.lo_corridor import lo_corridor
from cpfc.formats.matching import read_model
from tests.support.common import SPECS, run
from tests.support.oracle import feasible_set, satisfiable
from tests.support.solvers import highs


def case(name):
    spec = SPECS / f"audits/{name}.cpf"
    return cpfc.audit(SPECS / f"audits/{name}.mim", cpfc.load(spec) if spec.exists() else None)


@pytest.fixture
def audit(tmp_path):
    def audit(text):
        (tmp_path / "m.mim").write_text(text)
        return cpfc.audit(tmp_path / "m.mim")

    return audit


def test_commitment():
    result = case("commitment_redundant")
    assert result.redundant_rows == result.removable_rows == result.blocks[0]["useless_rows"] == ["d", "e"]


def test_an_m_that_is_too_small():
    assert [(m["grade"], m["smallest"]) for m in case("m_too_small").blocks[0]["big_m"]] == [("too small", "199")]


def test_one_m_too_small_in_every_row():
    result = cpfc.audit(SPECS / "paper/min3.lo.mim", cpfc.load(SPECS / "paper/min3.cpf"), params={"M": 25})
    small = {m["row"]: m["smallest"] for m in result.blocks[0]["big_m"] if m["grade"] == "too small"}
    assert small == {"a2": "60", "b2": "60", "d1": "30", "f2": "30"}


def test_a_leak():
    result = case("tolerance_leak")
    (m,) = result.blocks[0]["big_m"]
    assert (m["grade"], Fraction(m["leak"]) > 200, "tolerance" in result.warnings[0]) == ("tight", True, True)


def test_no_feasible_point():
    assert case("relu_copied_bound").infeasible


def test_four_rows_that_are_one_equation(tmp_path):
    result = case("two_values_at_zero")
    (block,) = result.blocks
    assert result.verification.admits["g"] == 0
    assert block["equations"] == [{"equation": "e = 0.25 + 0.75 * d", "rows": ["r3", "r4", "r5", "r6"]}]
    assert [m["smallest"] for m in block["big_m"][:2]] == ["10", "10"]
    result.fix(tmp_path / "fixed.json")
    assert len(json.loads((tmp_path / "fixed.json").read_text())["constraints"]) == 3


def test_spare_combinations_and_binaries(audit):
    (block,) = audit(
        "var x, y: real in [0, 9]\nvar a, b, c, d: binary\nc = 1\nd + a = 1\n"
        "y <= x\ny <= 5\ny >= x - 9 * a\ny >= 5 * a\nx <= 7 + 9 * (2 - a - b)"
    ).blocks
    assert (block["fixed_binaries"], block["determined_binaries"]) == ({"c": 1}, {"d": ["a"]})
    assert (block["duplicate_combinations"], block["redundant_combinations"]) == ([[0, 1, 1, 1]], [[1, 1, 1, 0]])
    assert (len(block["infeasible_combinations"]), block["binaries_needed"]) == (12, 1)


def test_a_redundant_row_may_still_tighten_the_relaxation(audit):
    result = audit("var a, b, c: binary\nab: a + b <= 1\nbc: b + c <= 1\nac: a + c <= 1\nall: a + b + c <= 1")
    assert result.redundant_rows == ["ab", "bc", "ac", "all"]
    assert result.removable_rows == result.blocks[0]["useless_rows"] == ["ab", "bc", "ac"]


@pytest.mark.parametrize("seed", range(28))
@pytest.mark.share(2)
def test_random_models_against_z3(seed, audit, tmp_path):
    random = Random(seed)
    rows = [
        f"{random.randint(-2, 2)} * x + {random.randint(-2, 2)} * y + {random.choice([0, 0, -20, 20])} * a"
        f" + {random.choice([0, -3, -20])} * b + 0.5 * k {random.choice(['<='] * 9 + ['='])} {random.randint(-2, 22)}"
        for _ in range(6)
    ]
    result = audit("var x, y: real in [-3, 6]\nvar a, b: binary\nvar k: integer in [0, 2]\n" + "\n".join(rows))
    path, names = tmp_path / "m.mim", [f"r{n}" for n in range(1, 7)]
    assert result.infeasible == (satisfiable(feasible_set(path)) is None)
    assert str(result)
    if not result.infeasible:

        def spare(rows, relaxed=False):
            return satisfiable(feasible_set(path, rows, relaxed) != feasible_set(path, (), relaxed)) is None

        assert result.redundant_rows == [name for name in names if spare([name])]
        assert result.blocks[0]["useless_rows"] == [name for name in names if spare([name], relaxed=True)]
        assert spare(result.removable_rows)
        assert not any(map(spare, combinations(result.redundant_rows, len(result.removable_rows) + 1)))
        result.fix(tmp_path / "fixed.mim")
        assert satisfiable(feasible_set(tmp_path / "fixed.mim") != feasible_set(path)) is None
        assert cpfc.verify(result.sentence, path).ok


def test_a_whole_model(tmp_path):
    original, fixed = tmp_path / "lo.lp", tmp_path / "fixed.mps"
    original.write_text(lo_corridor(5, 4))
    text = run("audit", original, "--fix", fixed, "--details").stdout
    assert "9 times: a block of 12 rows" in text
    assert "analysed: all 263 rows" in text and "a block of" not in run("audit", original).stdout
    assert {f"{row}_3_2" for row in ("a1", "a2", "d1", "d2")} <= set(cpfc.audit(original).removable_rows)
    assert "10000" not in fixed.read_text()
    assert highs(fixed) == pytest.approx(highs(original))
    assert satisfiable(feasible_set(fixed) != feasible_set(original)) is None


def test_the_fixed_file_keeps_the_model_s_own_names(tmp_path):
    (tmp_path / "m.lp").write_text("max out\nst\n out - inp = 0\nbounds\n inp <= 1\nend")
    spec = cpfc.parse("input x: real in [0, 1]\noutput y: real\ny = x")
    cpfc.audit(tmp_path / "m.lp", spec, map={"out": "y", "inp": "x"}).fix(tmp_path / "fixed.lp")
    assert read_model(tmp_path / "fixed.lp", None, {}, {}).model.by_name.keys() == {"out", "inp"}
