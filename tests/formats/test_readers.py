from fractions import Fraction

import pytest

import cpfc
from cpfc.algebra.display import show_constraints, show_domain
from cpfc.formats.matching import read_model
from tests.support.common import DATA, stem

MPS = "NAME\nROWS\n N obj\n {kind} r\nCOLUMNS\n{columns}\nRHS\n rhs r 4 obj 2\n{rest}\nENDATA\n"


@pytest.fixture
def read(tmp_path):
    def read(text, extension="lp"):
        (tmp_path / f"m.{extension}").write_text(text)
        return read_model(tmp_path / f"m.{extension}", None, {}, {}).model

    return read


def rows(model):
    return show_constraints(model.constraints, model.variables)


def domains(model):
    return {variable.name: show_domain(variable) for variable in model.variables}


def mps(kind="L", columns=" x r 1 obj 3", rest=""):
    return MPS.format(kind=kind, columns=columns, rest=rest)


@pytest.mark.parametrize("path", sorted(DATA.glob("solver-files/*")), ids=stem)
def test_seven_tools_write_one_model(path):
    model, reference = (read_model(p, None, {}, {}).model for p in (path, DATA / "solver-files/cplex.lp"))
    assert (set(model.rows), domains(model)) == (set(reference.rows), domains(reference))


def test_lp_dialects(read):
    model = read(
        "\\* a\ncomment *\\ MAXIMISE 2x + 3 - y\nsuch that\n x + x =< 0.1 \\ note\n c: -2 <= x[1] + y(1,2).a < 5\n"
        " st: + 1\n gen\n => -1e1\n 3 >= y\n on: b = 0 -> y = 2\n free: y <= +Infinity\n"
        "bound\n x Free\n -Inf <= y <= 1e30\n gen >= -2.5\n 4 >= x[1]\n z <= -1\ninteger gen\nBIN b\nsemis\nEnd"
    )
    assert rows(model) == [
        *("2 * x <= 0.1", "x[1] >= -y(1,2).a - 2", "x[1] <= 5 - y(1,2).a"),
        *("gen >= -10", "y <= 3", "b = 0 -> y = 2"),
    ]
    assert domains(model) == {
        **{"x": "real", "y": "real", "x[1]": "real in [0, 4]", "y(1,2).a": "real in [0, inf]"},
        **{"gen": "integer in [-2, inf]", "b": "binary", "z": "real in [0, -1]"},
    }
    assert (model.objective.maximize, model.objective.form.constant) == (True, 3)
    assert model.constraints[0].rhs == Fraction(1, 10)


@pytest.mark.parametrize(
    ("kind", "width", "low", "high"), [("G", -3, 4, 7), ("L", 3, 1, 4), ("E", 3, 4, 7), ("E", -3, 1, 4)]
)
def test_mps_ranges(kind, width, low, high, read):
    model = read(mps(kind, rest=f"RANGES\n rng r {width}"), "mps")
    assert (rows(model), model.objective.form.constant) == ([f"x >= {low}", f"x <= {high}"], -2)


@pytest.mark.parametrize(
    ("marked", "bounds", "domain"),
    [
        (True, "", "binary"),
        (True, " LO b x 2", "integer in [2, inf]"),
        (False, " LI b x -1\n UI b x 10E20", "integer in [-1, inf]"),
        (False, " MI b x\n UP b x -2", "real in [-inf, -2]"),
        (False, " FX x 3", "real in [3, 3]"),
        (False, " BV b x 1", "binary"),
    ],
)
def test_mps_bounds(marked, bounds, domain, read):
    columns = " m 'MARKER' 'INTORG'\n" * marked + " x r 1"
    assert domains(read(mps(columns=columns, rest=f"BOUNDS\n{bounds}"), "mps")) == {"x": domain}


@pytest.mark.parametrize(
    ("extension", "text", "cause"),
    [
        ("lp", "min x + [ x ^ 2 ] / 2\nst\n x <= 1\nend", "quadratic"),
        ("lp", "min x\nst\n c: x + [ x * y ] <= 1\nend", "quadratic"),
        ("lp", "min x\nst\n x <= 1\nGeneral Constraints\n g: x = MAX ( y , z )\nend", "general constraints"),
        ("lp", "min x\nst\n x <= 1\nLazy Constraints\n x <= 0\nend", "lazy"),
        ("lp", "min x\nst\n x <= 1\n", "does not finish with 'End'"),
        ("lp", "min x\nst\n x <= 1 + y\n y <= 2\nend", "every variable on the left"),
        ("lp", "min x\nst\n x <= 1,5\nend", "unexpected ','"),
        ("lp", "min x\nst\n x = 1 -> y <= 2\nend", "not binary"),
        ("lp", "min x\nst\n x(-1) + x(0) <= 2\nend", "unmatched bracket"),
        ("mps", mps(rest="QUADOBJ\n x x 1"), "quadratic"),
        ("mps", mps(rest="BOUNDS\n UP b x -4"), "ambiguous"),
        ("mps", mps(columns=" x other 1"), "unknown row"),
        ("mps", mps().replace("ENDATA", ""), "does not finish"),
        ("mim", "var x: real\nx < 1", "closed inequality"),
        ("mim", "var x: real\nvar b: binary\nb * x <= 1", "not linear"),
        ("json", '{"variables": [{"name": "x", "type": "float"}]}', "'type' must be"),
        ("json", '{"format": "cpfc/9"}', "'format' must be"),
    ],
)
def test_what_is_not_analysed_is_refused_by_name(extension, text, cause, read):
    with pytest.raises(cpfc.InputError, match=cause):
        read(text, extension)


@pytest.mark.parametrize("lists", ["bin\n u\ngen\n k\nsemi\nend", "gen\n k\nbin\n u\nend"])
def test_variables_named_like_sections(lists, read):
    model = read(f"max\n obj: +1 gen +1 bin +1 semi\nst\n a: +1 gen -9 u -2 k <= +0\nbounds\n gen <= 9\n{lists}")
    assert {v.name: v.type for v in model.variables if v.is_integer} == {"u": "binary", "k": "integer"}


@pytest.mark.parametrize(("factor", "verdict"), [("c[0]", "equivalent"), ("c", "equivalent"), ("(c[0] + k)", "wrong")])
def test_a_mim_can_index_the_data_of_a_spec_with_one_step(tmp_path, factor, verdict):
    spec = cpfc.parse("param c = [4]\nparam k = 1\ninput x[1..k]: real in [0, 1]\noutput y: real\ny = c[0] * x[1]")
    (tmp_path / "m.mim").write_text(f"for t in 1..k: y = {factor} * x[t]")
    assert cpfc.verify(spec, tmp_path / "m.mim").verdict == verdict
