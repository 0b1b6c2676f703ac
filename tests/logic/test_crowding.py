"""Bands that keep every branch can still hold most of the inputs that a user has."""

import re
from fractions import Fraction
from random import Random

import cpfc

RIGHTS = """
input river: real in [0, 9000]
input claim[0..39]: real in [0, 600]
output got[0..39], left[0..40]: real
left[0] = river
for i in 0..39:
    let rest = {}
    got[i] = if rest >= 0.25 * claim[i] then min(claim[i], rest) else 0
    left[i+1] = left[i] - got[i]
"""
SUMMED = RIGHTS.format("river - sum(got[k] for k in 0..i-1)")


def share_in(warnings):
    found = re.search(r"coarse bands: (\d+)%", "\n".join(warnings))
    return int(found[1]) / 100 if found else None


def test_the_share_that_is_warned_of_is_that_of_plain_python(tmp_path):
    mim = (spec := cpfc.parse(SUMMED)).compile()
    mim.write(path := tmp_path / "m.lp")
    widths = [1 if 9000 + 600 * i + 150 <= 19_999 else 10 for i in range(40)]  # by the manual, from the ranges
    random, lost = Random(0), 0
    for _ in range(1000):
        rest, is_lost = random.uniform(0, 9000), False
        for width in widths:
            claim = random.uniform(0, 600)
            is_lost |= 0 < claim / 4 - rest < width
            rest -= min(claim, rest) if rest >= claim / 4 else 0
        lost += is_lost
    assert mim.epsilon == 10
    assert abs(share_in(mim.warnings) - lost / 1000) < 0.07
    assert share_in(cpfc.verify(spec, path).warnings) == share_in(mim.warnings)


def test_each_fix_that_the_warning_names_ends_it():
    assert share_in(cpfc.parse(SUMMED).compile(epsilon=Fraction(1, 10)).warnings) is None
    assert share_in(cpfc.parse(SUMMED).compile(boundary="closed").warnings) is None
    named = cpfc.parse(RIGHTS.format("left[i]")).compile()
    assert named.epsilon == 1
    assert (share_in(named.warnings) or 0) < share_in(cpfc.parse(SUMMED).compile().warnings) / 3


def test_a_rounding_s_band_is_not_bridged_by_rows_that_lack_its_argument(tmp_path):
    spec = cpfc.parse("input h: real in [0, 260]\noutput pay: real\npay = 24 * max(0, round(4 * h) - 692)")
    spec.compile().write_certificate(path := tmp_path / "c.json")
    assert not [warning for warning in cpfc.check_certificate(path).warnings if "bridge" in warning]


def test_a_band_on_a_loop_s_let_names_its_pass():
    assert "0 < 0.25 * claim[39] - rest[39] < 10" in cpfc.parse(SUMMED).compile().render("json")
