"""Hand-made rows for specs with long arrays: the proofs end, and a fault is told in a few values."""

import cpfc
from cpfc.proof import verifier
from tests.support.common import stamped

TOLLS = """
param T = 30
param cap = 120
input flow[0..T-1]: real in [0, 2000]
output toll[0..T-1], total: real
for t in 0..T-1: toll[t] = if flow[t] < 800 then 1 elif flow[t] < 1600 then 3 else 6
total = min(sum(toll), cap)
"""
ROWS = """
var some[0..T-1], many[0..T-1], capped: binary
for t in 0..T-1:
    800 * some[t] <= flow[t] <= 799.9 + 2000 * some[t]
    1600 * many[t] <= flow[t] <= 1599.9 + 2000 * many[t]
for t in {first}..T-1: toll[t] = 1 + 2 * some[t] + 3 * many[t]
total <= sum(toll)
total <= cap
total >= sum(toll) - {m} * capped
total >= cap - 90 * (1 - capped)
"""


def verified(folder, m=60, first=0, **params):
    (path := folder / "m.mim").write_text(ROWS.format(m=m, first=first))
    return cpfc.verify(cpfc.parse(TOLLS, params=params), path)


def test_an_m_on_a_long_sum_is_proved_from_the_bounds_of_its_terms(tmp_path):
    assert verified(tmp_path).verdict == "equivalent"


def test_an_m_that_is_just_too_small_for_those_bounds_is_wrong(tmp_path):
    found = verified(tmp_path, m=59.5)
    assert found.verdict == "wrong" and {found.cuts[f"toll[{t}]"] for t in range(30)} == {6}


def test_a_false_bound_is_no_lemma(tmp_path, monkeypatch):
    monkeypatch.setattr(verifier, "written_bounds", lambda cpf: ({f"toll[{t}]": (1, 3) for t in range(3)}, None))
    assert verified(tmp_path, m=2, T=3, cap=12).cuts["total"] == 12
    assert verified(tmp_path, m=6, T=3, cap=12).verdict == "equivalent"


def test_of_a_long_point_only_the_values_that_matter_are_shown(tmp_path):
    found = verified(tmp_path, first=1)
    text = found.render()
    assert len(found.admits) == 61 and "flow[0] = " in text and "toll[0] = " in text and "toll[7]" not in text
    assert "no row limits toll[0] from above" in text


def test_a_missing_requirement_is_not_blamed_on_an_equation(tmp_path):
    head = "input u[0..19]: real in [0, 1]\noutput s[0..20]: real\ns[0] = 0\n"
    spec = cpfc.parse(head + "for t in 0..19:\n    s[t+1] = s[t] + u[t]\n    require s[t+1] <= 5")
    rows = "s[0] = 0\nfor t in 0..19: s[t+1] = s[t] + u[t]\nfor t in 0..19: s[t] <= 5"
    (path := tmp_path / "m.mim").write_text(rows)
    text = cpfc.verify(spec, path).render()
    assert "s[20] = " in text and "no row covers this" in text


def test_the_bands_of_a_loop_take_two_lines():
    spec = cpfc.parse("input x[0..7]: real in [0, 9]\noutput y[0..7]: real\nfor t in 0..7: y[t] = (x[t] > 2)")
    assert spec.compile().summary.split("\n")[2:] == ["given up: and 7 more on line 3, up to 0.001 wide"]


def test_a_certificate_warns_of_a_rounding_as_compile_does(tmp_path):
    spec = cpfc.parse("input kg: real in [0.1, 30]\noutput fee: real\nfee = ceil(kg / 0.5) + 9 * (kg > 20)")
    for mim in (spec.compile(), stamped(spec)):
        mim.write_certificate(path := tmp_path / "c.json")
        assert mim.warnings == cpfc.check_certificate(path).warnings == []
