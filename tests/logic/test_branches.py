"""Each kind of branch, so thin that the usual band would hold it. A MIM that drops it is wrong."""

import pytest

import cpfc
from tests.support.common import stamped

SIGN = "input x: real in [-100, 100]\noutput on: binary\non = (x > 0)\n"
SIGN_ROWS = "x <= 100 * on\nx >= 0.01 - 100.01 * (1 - on)\n"
FACES = "y >= -1000 * x\ny >= 1000 * x - 5\n"
EDGE = "input x: real in [0, 1000]\ninput w: real in [0, 500.001]\ninput u[0..8]: real in [0, 10]\n"
DROPPED = {
    "a convex piece": (
        f"{SIGN}output y: real in [-1e6, 1e6]\nrequire y >= max(-1000 * x, 0, 1000 * x - 5)",
        SIGN_ROWS + FACES,
    ),
    "a piece of two that tie": (
        f"{SIGN}input a, b: real in [0, 0]\noutput y: real\ny = max(-1000 * x, a, b, 1000 * x - 5)",
        f"{SIGN_ROWS}{FACES}y <= -1000 * x + 300000 * on\ny <= 1000 * x - 5 + 300000 * (1 - on)",
    ),
    "an option after a dead one": (f"{EDGE}require 6 <= u[0] <= 4 or x <= 500 or x <= w", "x <= 500"),
    "the tenth option": (
        f"{EDGE}require {' or '.join(f'u[{n}] >= 9' for n in range(8))} or x <= 500 or x <= w or u[8] >= 9",
        "var b[0..9]: binary\nfor n in 0..8: u[n] >= 9 * b[n]\nx <= 1000 - 500 * b[9]\nsum(b) >= 1",
    ),
}


@pytest.mark.parametrize("kind", DROPPED)
def test_a_mim_that_drops_it_is_wrong_and_our_own_is_not(kind, tmp_path):
    (path := tmp_path / "hand.mim").write_text(DROPPED[kind][1])
    spec = cpfc.parse(DROPPED[kind][0])
    found = cpfc.verify(spec, path)
    assert found.verdict == "wrong" and "admits" not in found.render().split("\n")[0]
    assert cpfc.verify(spec, path, epsilon=0.1).verdict == "equivalent"
    assert cpfc.verify(spec, stamped(spec)).verdict == "equivalent"


def test_a_piece_in_the_objective_keeps_its_points():
    assert cpfc.parse(f"{SIGN}minimize max(-1000 * x, 0, 1000 * x - 5)").compile().epsilon < 0.005


def test_an_index_between_two_corners_keeps_its_points():
    limits = "require x >= 0.001 - 50 * abs(i - 2)\nrequire x <= 0.002 + 50 * abs(i - 2)"
    text = f"param a = [10, 20, 30, 40, 50, 99]\n{SIGN}input i: integer in [0, 5]\noutput y: real\ny = a[i]\n{limits}"
    assert stamped(cpfc.parse(text)).epsilon < 0.001


def test_a_rounding_with_one_huge_bound(tmp_path):
    (path := tmp_path / "hand.mim").write_text("var k: integer\ny = k\nk <= x <= k + 0.99999")
    assert cpfc.verify(cpfc.parse("input x: real in [-inf, 1e350]\noutput y: real\ny = floor(x)"), path)
