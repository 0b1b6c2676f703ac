import json
import re
from fractions import Fraction

import pytest

import cpfc
from cpfc.formats.json_writer import model_data
from cpfc.formats.matching import read_model
from cpfc.logic.theory import theory_of
from cpfc.proof import verifier
from cpfc.proof.claims import Pairing
from tests.support.common import SCALAR_SPECS, SPECS, run, stamped, stem
from tests.support.generate import RandomSpec
from tests.support.oracle import Oracle, number, satisfiable, symbol

MIN3 = (SPECS / "paper/min3.cpf").read_text()
STEP = "input x: real in [0, 100]\noutput y: real in [0, 1]\ny = (x >= 60)"


def assert_counterexamples_hold(spec, path, result):
    """By substitution, in z3."""
    oracle, data = Oracle(spec), model_data(read_model(path, spec._cpf, {}, {}).model)
    added = {v["name"]: symbol("added " + v["name"], v["type"]) for v in data["variables"] if v["role"] == "added"}
    for point, in_spec in ((result.admits, False), (result.cuts, True)):
        if point is not None:
            assert point.keys() == spec._cpf.variables.keys()
            at = [oracle.values[name] == number(value) for name, value in point.items()]
            assert (satisfiable(*at, oracle.allowed) is not None) == in_spec
            assert (satisfiable(*at, oracle.rows(data, added)) is not None) != in_spec


@pytest.fixture
def verify(tmp_path):
    def verify(text, rows, name="m.mim", **options):
        (tmp_path / name).write_text(rows)
        result = cpfc.verify(cpfc.parse(text), tmp_path / name, **options)
        assert str(result).startswith(f"{name}: {result.verdict}")
        if not options and "Generals" not in rows:
            assert_counterexamples_hold(cpfc.parse(text), tmp_path / name, result)
        return result

    return verify


@pytest.mark.parametrize("path", sorted(SPECS.glob("audits/*.cpf")), ids=stem)
def test_reported_faults(path):
    mim, spec = path.with_suffix(".mim"), cpfc.load(path)
    result, verdict = cpfc.verify(spec, mim), re.search(r"verdict: (\w+)", mim.read_text())[1]
    assert result.verdict == verdict
    assert (result.admits is None and result.cuts is None) == (verdict == "equivalent")
    assert_counterexamples_hold(spec, mim, result)
    for command in (["verify", path, mim], ["audit", mim, "--spec", path]):
        assert run(*command).exit_code == (verdict != "equivalent")
        assert json.loads(run(*command, "--format", "json").stdout)["verdict"] == verdict
    assert run("verify", path, mim, "--boundary", "closed").exit_code == (verdict == "wrong")


@pytest.mark.parametrize("path", SCALAR_SPECS, ids=stem)
@pytest.mark.share(3)
def test_our_own_files_verify(path, tmp_path):
    spec = cpfc.load(path)
    for mim in (spec.compile("bmb"), spec.compile(indicators=True)):
        for extension in ("mim", "lp", "mps", "json"):
            mim.write(tmp_path / f"m.{extension}")
            assert cpfc.verify(spec, tmp_path / f"m.{extension}").verdict == "equivalent"


@pytest.mark.parametrize("seed", range(300, 316))
@pytest.mark.share(3)
def test_one_spec_s_mim_against_another(seed, verify):
    text = RandomSpec(seed).text
    rows = cpfc.parse(text).compile().render("mim")
    assert verify(text, rows).ok
    assert verify(text.replace("y0 = ", "y0 = 1e-7 + "), rows).verdict == "wrong"


def test_names_that_the_writers_change_are_matched(verify):
    text = "input κ, e: real in [0, 9]\noutput var: real\nvar = min(κ, e)"
    for format in ("lp", "mps", "mim"):
        assert verify(text, cpfc.parse(text).compile().render(format), f"m.{format}").ok


def test_holding_back_is_a_one_sided_relaxation(verify):
    result = verify(MIN3, "q <= n\nq <= Q\nq <= h")
    assert result.remarks == ["it is a correct one-sided relaxation: right only while q is maximised"]
    assert "minimised" in verify("input a: real\noutput y: real\ny = abs(a)", "y >= a\ny >= -a").remarks[0]
    assert verify(MIN3, "q <= n\nq <= Q").remarks == []


def test_a_wider_band_is_measured(verify):
    rows = "var z: binary\ny = z\nx >= 60 * z\nx <= 57.5 + 42.5 * z"
    assert verify(STEP, rows).remarks == ["its only fault is a band of width 2.5; --epsilon 2.5 accepts it"]
    assert verify(STEP, rows, epsilon=2.5).ok
    assert verify(STEP, rows, epsilon=2.4999).verdict == "wrong"


def test_a_band_on_the_closed_side_is_wrong(verify):
    assert verify(STEP, "var z: binary\ny = z\nx >= 60.001 * z\nx <= 59.999 + 41 * z").cuts["y"] == 1


def test_whole_numbers_have_no_band(verify):
    text = STEP.replace("x: real", "x: integer")
    assert verify(text, "var z: binary\ny = z\nx >= 60 * z\nx <= 58 + 42 * z", epsilon=5).cuts == {"x": 59, "y": 0}


def test_a_hair_s_breadth_is_wrong(verify):
    text = "input x: real in [0, 1000]\ninput on: binary\nrequire on or x = 0"
    assert verify(text, "x <= 1000 * on").ok
    result = verify(text, "x <= 999.9999999 * on")
    assert (result.cuts, result.remarks) == ({"x": 1000, "on": 1}, [])


def test_rounding_is_reported_as_that(verify):
    result = verify("input x: real in [0, 9]\noutput y: real\ny = x / 3", "y = 0.333333 * x")
    assert (result.verdict, result.remarks) == ("wrong", ["it is wrong only by rounding: it has 0.333333 for 1/3"])


def test_added_reals_and_general_integers(verify):
    text = "input x: real in [-4, 5]\noutput y: real\ny = abs(x)"
    split = "var p, m: real in [0, inf]\nvar s: binary\nx = p - m\ny = p + m\np <= 5 * s\nm <= {} * (1 - s)"
    assert verify(text, split.format(4)).ok
    assert verify(text, split.format(3)).cuts == {"x": -4, "y": 4}
    even = "input n: integer in [0, 8]\nrequire n = 0 or n = 2 or n = 4 or n = 6 or n = 8"
    assert verify(even, "var k: integer\nn = 2 * k").ok
    assert verify(even, "var k: integer\nn = 4 * k").cuts["n"] in (2, 6)


def test_types_and_bounds_are_part_of_the_claim(verify):
    text = "input n: integer in [0, 3]\noutput y: real\ny = n"
    lp = "Minimize\n y\nSubject To\n y - n = 0\nBounds\n n <= {}\nGenerals\n {}\nEnd\n"
    assert verify(text, lp.format(3, "n"), "m.lp").ok
    assert verify(text, lp.format(3, "y"), "m.lp").ok
    assert verify(text, lp.format(3, ""), "m.lp").admits["n"].denominator > 1
    assert verify(text, lp.format(4, "n"), "m.lp").admits["n"] == 4
    assert verify(text.replace("integer", "real"), lp.format(3, "n"), "m.lp").cuts["n"].denominator > 1


def test_undeclared_variables_have_declared_bounds_not_derived_ones(verify):
    assert verify("input x: real in [0, 1]\noutput y: real\ny = 0", "y <= 0").admits["y"] < 0


def test_a_variable_named_like_a_cut_term_need_not_be_one(verify):
    names = [f"x{i}" for i in range(5)]
    text = f"input {', '.join(names)}: real in [-1, 1]\noutput y: real\ny = {' + '.join(f'abs({n})' for n in names)}"
    rows = cpfc.parse(text).compile().render("mim")
    swapped = rows.replace("max_1", "@").replace("max_2", "max_1").replace("@", "max_2")
    assert swapped != rows
    assert verify(text, swapped).ok


def test_map_and_set(verify):
    text = "param cap = 5\ninput x: real in [0, 9]\noutput y: real\ny = min(x, cap)"
    rows = "param M = 9\nvar z: binary\nout <= x\nout <= cap\nout >= x - M * z\nout >= cap * z"
    assert verify(text, rows, map={"out": "y"}, params={"cap": 2}).ok
    assert verify(text, rows, map={"out": "y"}, params={"M": 3}).cuts == {"x": 9, "y": Fraction(5)}
    with pytest.raises(cpfc.InputError, match="--map"):
        verify(text, "Minimize\n out\nSubject To\n out - x <= 0\nEnd", "m.lp")


def test_a_limit_is_never_taken_for_a_proof(monkeypatch):
    monkeypatch.setattr("cpfc.auditing.verdict.STEPS", 5)
    result = run("verify", SPECS / "paper/min3.cpf", SPECS / "paper/min3.lo.mim", "--format", "json")
    assert (result.exit_code, json.loads(result.stdout)["verdict"]) == (3, "undecided")


def test_a_wrong_cut_term_cannot_hide_behind_the_bounds_of_another(tmp_path):
    names = [f"n{i}" for i in range(5)]
    total = " + ".join(f"abs({name})" for name in names)
    flags = " + ".join(f"min(abs({name}), 1)" for name in names)
    text = f"input {', '.join(names)}: integer in [-2, 2]\noutput s, y: real\ns = {total}\ny = {flags}"
    cpf = cpfc.parse(text)._cpf
    (tmp_path / "m.mim").write_text("var max_1: integer\nmax_1 = -1")
    pairing = Pairing(theory_of(cpf), read_model(tmp_path / "m.mim", cpf, {}, {}).model)
    assert verifier.admitted(pairing, closed=False).claim.about == "max_1"


def test_a_default_band_hides_no_branch(verify):
    assert verify("input size: real in [0, 100000]\nrequire size = 0 or size >= 5", "size >= 5").cuts == {"size": 0}
    text = "input x: real in [0, 100000]\noutput y: real\ny = if x <= 1 then 0 elif x < 5 then 4 else 9"
    assert verify(text, "x >= 11\ny = 9").verdict == "wrong"
    assert any("whole branch" in remark for remark in verify(text, "x >= 11\ny = 9", epsilon=20).remarks)


def test_one_sided_is_only_said_where_optimising_gives_the_spec(verify):
    assert verify("input x: real in [0, 10]\noutput y: real in [0, 3]\ny = x", "y <= x").remarks == []
    text = "input x: real in [0, 10]\noutput z, y: real\ny = min(x, 5)\nz = 20 - 2 * y"
    assert "y is maximised and then z is" in verify(text, "0 <= y <= x\ny <= 5\nz <= 20 - 2 * y").remarks[0]


def test_second_values_in_a_sum_whose_terms_are_cut(verify):
    names = range(6)
    text = "".join(f"input x{i}: real in [0, 10]\n" for i in names) + "output y: real\n"
    text += "y = " + " + ".join(f"(x{i} >= 5)" for i in names)
    rows = "".join(f"var b{i}: binary\n5 * b{i} <= x{i} <= 5 + 5 * b{i}\n" for i in names)
    rows += "y = " + " + ".join(f"b{i}" for i in names)
    assert (verify(text, rows).verdict, verify(text, rows + " + 0.5").verdict) == ("boundary", "wrong")


def test_an_added_integer_that_an_equation_gives(verify):
    assert verify("input n: integer in [0, 5000]\noutput y: integer\ny = n + 1", "var k: integer\nk = n\ny = k + 1").ok


@pytest.mark.parametrize("value", ["x" + " * 1.0375" * 7, "min(x, 5)" + " / 1.07" * 10])
def test_long_numbers_are_written_exactly(value, verify):
    text = f"input x: real in [0, 10]\noutput y: real\ny = {value}"
    mim = cpfc.parse(text).compile()
    assert mim.warnings == []
    assert verify(text, mim.render("lp"), "m.lp").ok


def test_a_band_that_only_the_objective_needs_is_listed(tmp_path):
    rows = (
        "Maximize\n obj: 100 z - 0.1 x\nSubject To\n c: x - 300.1 z >= 0\nBounds\n 0 <= x <= 1000\nBinaries\n z\nEnd\n"
    )
    (path := tmp_path / "hand.lp").write_text(rows)
    spec = cpfc.parse("input x: real in [0, 1000]\nmaximize (if x > 300 then 100 else 0) - x / 10")
    assert "outside 1 epsilon band" in cpfc.verify(spec, path).render()


def test_two_values_of_an_added_integer_alone_are_no_second_value():
    spec = cpfc.parse("input x: real in [0, 5]\noutput y: real\ny = abs(x - round(x))")
    assert cpfc.verify(spec, spec.compile(boundary="closed")).verdict == "equivalent"


@pytest.mark.parametrize("name", ["ẑ1", "cöst", "cönstant"])
@pytest.mark.parametrize("build", [cpfc.Spec.compile, stamped])
def test_a_name_that_is_written_like_an_added_one_is_found_again(name, build, tmp_path):
    goal = "y / 3 + 2" if name == "cöst" else "y + 2"
    spec = cpfc.parse(f"input {name}: real in [-5, 5]\noutput y: real\ny = max({name}, 0.5)\nmaximize {goal}")
    build(spec).write(path := tmp_path / "own.lp")
    assert cpfc.verify(spec, path).verdict == "equivalent"


@pytest.mark.parametrize("build", [cpfc.Spec.compile, stamped])
def test_a_file_says_if_it_cannot_hold_a_number_whole(build):
    for count in (7, 70):
        spec = cpfc.parse(f"input x: real in [0, 10]\noutput y: real\ny = max({'0.999 * ' * count}x, 3)")
        assert ("nearest float" in build(spec).render("lp")) == (count == 70)


@pytest.mark.parametrize(("threshold", "verdict"), [("20", "boundary"), ("20 - (t = 3)", "wrong")])
def test_a_long_closed_mim_needs_no_example_of_a_second_value(threshold, verdict):
    text = """
input feed[0..39]: real in [0, 9]
output loss[0..39], stock[0..40]: real in [0, 50]
stock[0] = 10
for t in 0..39:
    loss[t] = if stock[t] > {} then 7 else 2
    stock[t+1] = stock[t] + feed[t] - loss[t]
"""
    mim = cpfc.parse(text.format(threshold)).compile(boundary="closed")
    found = cpfc.verify(cpfc.parse(text.format(20)), mim, boundary="closed")
    assert (found.verdict, found.ok, found.admits is None) == (verdict, *[verdict == "boundary"] * 2)
