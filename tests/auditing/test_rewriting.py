"""What `--fix` writes is the user's model again: the same variables, and each range under its own name."""

import pytest

import cpfc
from cpfc.formats.matching import read_model


def fixed(folder, name, text, *spec, **options):
    (folder / name).write_text(text)
    found = cpfc.audit(folder / name, *spec, **options)
    found.fix(path := folder / f"fixed_{name}")
    return found, read_model(path, None, {}, {}).model


def test_a_range_is_not_mistaken_for_rows_that_are_named_like_its_halves(tmp_path):
    rows = "ROWS\n N obj\n G cap1\n L cap2\n L cap\nCOLUMNS\n x obj 1 cap1 1\n x cap2 1 cap 1\n y cap 1\n b obj 10\n"
    rest = "RHS\n R cap1 2 cap2 8\n R cap 12\nRANGES\n R cap 7\nBOUNDS\n UP B x 10\n UP B y 10\n BV B b\n"
    _, model = fixed(tmp_path, "m.mps", f"NAME t\n{rows}{rest}INDICATORS\n IF cap1 b 0\n IF cap2 b 1\nENDATA\n")
    assert {(row.when, row.rhs) for row in model.constraints} == {(("b", 0), 2), (("b", 1), 8), (None, 5), (None, 12)}


def test_two_ranges_whose_halves_share_their_names(tmp_path):
    rows = "ROWS\n N obj\n L c7\n L c7_\nCOLUMNS\n x obj -1 c7 1\n y c7 1 c7_ 1\n z c7_ 1\n"
    _, model = fixed(tmp_path, "m.mps", f"NAME t\n{rows}RHS\n R c7 9 c7_ 5\nRANGES\n R c7 2 c7_ 1\nENDATA\n")
    assert sorted(row.rhs for row in model.constraints) == [4, 5, 7, 9]


def test_an_input_that_the_model_lacks_is_not_written(tmp_path):
    spec = cpfc.parse("output q: real\ninput x: real in [0, 1]\ninput d: real in [0, 10]\nq = d")
    text = "Maximize\n obj: x\nSubject To\n c: x - d = 0\nBounds\n d <= 10\n x <= 10\nEnd\n"
    _, model = fixed(tmp_path, "m.lp", text, spec, map={"x": "q"})
    assert {own.name: own.upper for own in model.variables} == {"x": 10, "d": 10}


@pytest.mark.parametrize(
    ("row", "bound", "warns"),
    [
        ("n - 2.9999999999999996 b <= 0", "10", True),
        ("n - 3 b <= 0", "2.9999999999999996", True),
        ("n - 3 b <= -5.5e-17", "10", True),
        ("n - 2.333333333333333 b <= 0", "10", False),
    ],
)
def test_the_noise_of_floats_gets_a_warning(row, bound, warns, tmp_path):
    text = f"Maximize\n obj: 5 n - b\nSubject To\n c: {row}\nBounds\n n <= {bound}\nGenerals\n n\nBinaries\n b\nEnd\n"
    assert any("float noise" in own for own in fixed(tmp_path, "m.lp", text)[0].warnings) == warns
