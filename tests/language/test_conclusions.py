"""No line may be dropped, or made to hold everywhere, in silence. Each spec is held to its meaning in Python."""

from itertools import product

import pytest

import cpfc
from cpfc.language.evaluate import allows

HEAD = "param k = [1, 0]\ninput a, b: binary\ninput x: integer in [0, 4]\noutput p: integer in [0, 4]\n"
MEANINGS = {
    "p = x\na -> p <= 3\nelse -> p <= 1": lambda a, b, x, p: p == x <= (3 if a else 1),
    "b -> p = x\nelse -> p = 2\na -> p <= 3\nelse -> p <= 1": lambda a, b, x, p: p == (x if b else 2) <= 1 + 2 * a,
    "if a then p <= 2 else p <= 3\nb -> p >= 2\nelse -> p >= 1": lambda a, b, x, p: 1 + b <= p <= 3 - a,
    "if a then p <= 2\nelse -> p <= 3": lambda a, b, x, p: p <= 3 - a,
    "a -> p = 4\nelse -> p <= 1": lambda a, b, x, p: p == 4 if a else p <= 1,
    "for t in 0..0:\n  a -> p <= 1\n  else -> 3 * k[t] = p": lambda a, b, x, p: p <= 1 if a else p == 3,
    "a -> abs(p - x) <= 1\nelse -> p = 0": lambda a, b, x, p: abs(p - x) <= 1 if a else p == 0,
    "def amid(l, v, h) = l <= v <= h\na -> amid(x, p, 3)\nelse -> p = 0": lambda a, b, x, p: (
        x <= p <= 3 if a else not p
    ),
    "for t in 0..0: a -> 2 <= p <= 3\nfor t in 0..0: else -> p = 0": lambda a, b, x, p: 2 <= p <= 3 if a else not p,
    "for t in 1..1:\n  a -> k[t] * p <= 1\n  else -> p = 0": lambda a, b, x, p: a or not p,
    "p = x\nfor t in 1..1: k[t] <-> a": lambda a, b, x, p: p == x and not a,
    "p = 1\nfor t in 1..1: t = 0 <-> x = 3": lambda a, b, x, p: p == 1 and x != 3,
    "x = 0 -> p = 0\nx != 0 -> 2 <= p <= 3": lambda a, b, x, p: 2 <= p <= 3 if x else not p,
}


@pytest.mark.parametrize("text", MEANINGS)
def test_it_allows_just_what_it_says(text):
    cpf = cpfc.parse(HEAD + text)._cpf
    for point in product((0, 1), (0, 1), range(5), range(5)):
        assert allows(cpf, dict(zip("abxp", point, strict=True))) == bool(MEANINGS[text](*point)), point
    assert cpfc.parse(HEAD + text).compile().verdict == "equivalent"


def test_an_else_looks_past_the_rule_of_an_earlier_pass():
    head = (
        "input on[0..1]: binary\noutput level[0..2]: real\nlevel[0] = 0\nfor t in 0..1:\n  level[t+1] = level[t] + 5\n"
    )
    spec = cpfc.parse(f"{head}  on[t] -> level[t] <= 10\n  else -> level[t] <= 2")
    assert not spec.simulate(on=[0, 1]).broken and spec.simulate(on=[0, 0]).broken


def test_a_forgotten_start_is_a_gap_even_within_a_term():
    text = "input u[0..1]: real in [0, 5]\noutput s[0..2]: real in [0, 10]\nfor t in 0..1: s[t+1] = min(s[t] + u[t], 8)"
    for job in (cpfc.Spec.compile, cpfc.Spec.solve):
        with pytest.raises(cpfc.FindingError, match=r"no rule gives 's\[0\]'"):
            job(cpfc.parse(text))


@pytest.mark.parametrize("value", ["price[i]", "flat[i]", "interp(i, [0, 2], [30, 30])"])
def test_a_constant_value_keeps_its_guard(value):
    text = "param price = [10, 20, 30]\nparam flat = [30, 30, 30]\n"
    text += f"input i: integer in [2, 9]\noutput y: real\ny = {value}"
    with pytest.raises(cpfc.FindingError, match="outside"):
        cpfc.parse(text).compile()
    spec = cpfc.parse(f"{text}\nrequire i <= 2")
    assert spec.evaluate(i=2) == {"y": 30} and cpfc.verify(spec, spec.compile())


def test_an_array_in_parts_runs_by_its_last_index():
    head = "input n[0..1, 0..0]: real in [0, 1]\ninput n[0..1, 1..1]: real in [0, 1]\noutput k: integer\n"
    found = cpfc.parse(f"{head}k = argmax(n)").simulate(n=[[0, 1], [0, 0]])
    assert found["k"] == 1 and found["n"].tolist() == [[0, 1], [0, 0]]
