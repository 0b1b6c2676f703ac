"""Badly scaled specs get a MIM that z3 agrees with, or an honest refusal."""

import json

import pytest

import cpfc
from tests.support.oracle import Oracle

WIDE = "input x: real in [-1e9, 1e9]\noutput y: real\n"
UNIT = "input x: real in [0, 1]\noutput y: real\n"


@pytest.mark.parametrize("options", [{}, {"method": "bmb"}, {"goal": "tight"}], ids=str)
@pytest.mark.parametrize(
    ("text", "fragile"),
    [
        (WIDE + "y = max(1e-6 * x, min(x, 3))", True),
        (WIDE + "y = if 1e-6 * x >= 1 then 1e-6 else 0", True),
        (UNIT + "y = if x < 0.5 then 0 elif x < 0.500000001 then 1 else 2", True),
        (UNIT + "y = mid(0.5, x, 0.500000001)", True),
        (
            "input x: real in [3, 3]\ninput w: real in [0, 9]\noutput y: real\ny = if x >= 3 then min(x, w) else 0",
            False,
        ),
    ],
)
def test_a_right_answer_with_a_warning_where_tolerances_matter(text, fragile, options):
    spec = cpfc.parse(text)
    mim = spec.compile(**options)
    Oracle(spec).assert_equivalent(json.loads(mim.render("json")))
    assert any("tolerance" in warning or "scaling" in warning for warning in mim.warnings) == fragile


@pytest.mark.parametrize(
    "declaration",
    ["input x: real in [2, 1]", "input x: integer in [0.2, 0.8]", "input x: real in [0, 1]\nrequire x > 1"],
)
def test_an_empty_domain_is_refused(declaration):
    with pytest.raises((cpfc.InputError, cpfc.FindingError), match=r"lies between|no input|no point"):
        cpfc.parse(f"{declaration}\noutput y: real\ny = abs(x)").compile()
