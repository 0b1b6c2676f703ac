from fractions import Fraction
from random import Random

import pytest

import cpfc
from cpfc.formats.names import for_solvers, renaming
from tests.support.common import SCALAR_SPECS, stem
from tests.support.solvers import highs, scip


def points(spec, mim, number):
    random = Random(1)
    inputs = [v for v in mim.variables if v.role == "input"]
    for _ in range(number):
        point = {v.name: v.lower + (v.upper - v.lower) * Fraction(random.randint(0, 16), 16) for v in inputs}
        point = {v.name: point[v.name] if v.type == "real" else round(point[v.name]) for v in inputs}
        try:
            yield point, spec.evaluate(**point)
        except cpfc.FindingError:
            yield point, None


def assert_solvers_agree(spec, mim, folder, solvers=(highs, scip)):
    names = renaming((v.name for v in mim.variables), for_solvers)
    for path in (folder / "m.lp", folder / "m.mps"):
        mim.write(path)
        for solve in solvers:
            for point, outputs in points(spec, mim, 4):
                fixed = {names.get(name, name): value for name, value in point.items()}
                assert (solve(path, fixed) is None) == (outputs is None)
                for name, value in (outputs or {}).items():
                    for sign in (1, -1):
                        found = solve(path, fixed, (names.get(name, name), sign))
                        assert sign * found == pytest.approx(float(value), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("path", SCALAR_SPECS, ids=stem)
@pytest.mark.share(2)
def test_minimum_and_maximum_are_what_eval_gives(path, tmp_path):
    spec = cpfc.load(path)
    assert_solvers_agree(spec, spec.compile("fmb" if "m" in path.stem else "auto"), tmp_path)


@pytest.mark.parametrize("path", SCALAR_SPECS[::3], ids=stem)
def test_scip_reads_indicator_constraints(path, tmp_path):
    spec = cpfc.load(path)
    assert_solvers_agree(spec, spec.compile(indicators=True), tmp_path, [scip])


def test_awkward_names_and_bounds(tmp_path):
    spec = cpfc.parse(
        "input κ, kappa, e1, inflow: real in [-7/3, -1/3]\ninput st, idle: integer in [-4, -1]\n"
        "input free: binary in [1, 1]\noutput E, end: real\nE = min(κ, e1 / 3) + st * free\nend = inflow - kappa"
    )
    assert_solvers_agree(spec, spec.compile(), tmp_path)


def test_a_file_name_cannot_break_out_of_its_comment(tmp_path):
    path = tmp_path / "a\nEnd\n.cpf"
    path.write_text("input x: real in [0, 4]\noutput y: real\ny = min(x, 1)")
    spec = cpfc.load(path)
    assert_solvers_agree(spec, spec.compile(), tmp_path)
