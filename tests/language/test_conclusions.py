"""No line may be dropped, or made to hold everywhere, in silence. Each spec is held to its meaning in Python."""

import re
from itertools import product
from random import Random

import pytest

import cpfc
from cpfc.language.evaluate import allows
from cpfc.logic.checks import check
from cpfc.logic.theory import theory_of
from tests.support.common import cases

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
    "for t in 0..1:\n  t = 1 and a -> 2 <= p <= 4\n  t = 0 and b -> p <= 3\nfor t in 0..0: else -> p = 0": (
        lambda a, b, x, p: (2 * a <= p <= 4 - b) if a or b else not p
    ),
    "for t in 1..1:\n  a -> k[t] = 0\n  k[t] -> p = 3\n  else -> p = 0": lambda a, b, x, p: not p,
    "a -> x >= p\nelse -> p = 0": lambda a, b, x, p: p <= x * a,
    "a -> x <= p\nelse -> x <= 1\nb -> p = 2\nelse -> p = 3": lambda a, b, x, p: p == 3 - b and x <= (p if a else 1),
    "if a then if b then p <= 3 else p <= 2\nelse -> p = 0": lambda a, b, x, p: p <= (2 + b) * a,
    "if a then p <= 3 else x <= 2\nelse -> p = 0": lambda a, b, x, p: p <= 3 if a else x <= 2 and not p,
    "for t in 1..1:\n  t > 0 -> p = x\n  else -> p = 0\n  a -> p <= 3\n  else -> p <= 1": (
        lambda a, b, x, p: p == x <= 1 + 2 * a
    ),
    "k[0] -> 1 <= p <= 2\nelse -> p = 0": lambda a, b, x, p: 1 <= p <= 2,
    "k[1] -> 1 <= p <= 2\nelse -> p = 0": lambda a, b, x, p: not p,
    "for t in 1..1:\n  a -> p <= 1\n  else -> k[t] * p <= 0": lambda a, b, x, p: p <= 1 or not a,
    "param on = [1, 1, 1]\nrequire x <= 2\non[x] -> p = 1": lambda a, b, x, p: x <= 2 and p == 1,
    "for t in 0..0:\n  for m in 1..2: x = m -> m <= p <= 3\n  a -> p <= 2\n  else -> p = 0": (
        lambda a, b, x, p: x <= p <= 3 - a if x in (1, 2) else p <= 2 * a
    ),
    "for m in 1..2: x = m -> p = m\na -> x <= p\nelse -> p = 3": (
        lambda a, b, x, p: p == (x if x in (1, 2) else 3) and (not a or x <= p)
    ),
    "a -> 2 <= p <= 4\nif b then p <= 3 else p <= 2\nelse -> p = 0": lambda a, b, x, p: 2 * a <= p <= (2 + b) * a,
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


def test_an_else_with_nothing_left_to_answer_is_refused():
    for text in ("if a then p <= 2 else p <= 3\nelse -> p = 0", "for t in 1..1:\n  k[t] -> x <= 1\n  else -> p <= 1"):
        with pytest.raises(cpfc.InputError, match="no line above this 'else' is about p"):
            cpfc.parse(HEAD + text).compile()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("let e = k[1] * p\na -> e <= 1\nelse -> p = 0", "no line above"),
        ("output q: real in [0, 4]\na -> p + q <= 4\na and b -> p <= 1\nelse -> p = 0", "it is unclear"),
        ("output q: real in [0, 4]\nfor t in 1..1:\n  a -> p + q <= 4\n  k[t] -> p <= 1\n  else -> p = 0", "unclear"),
        ("output q: real in [0, 4]\na -> p + k[1] * q <= 4\nb -> p + q <= 3\nelse -> p + q <= 1", "unclear"),
        ("output q: real in [0, 4]\nb -> p + q <= 4\nk[1] and a -> p <= 3\nelse -> p <= 1", "unclear"),
        ("a -> x + k[0] * b <= 4\nb -> x <= 3\nelse -> x <= 1", "unclear"),
    ],
)
def test_an_else_that_may_have_missed_its_limit_is_refused(text, message):
    with pytest.raises(cpfc.InputError, match=message):
        cpfc.parse(HEAD + text).compile()


def test_a_limit_from_another_pass_does_not_weaken_an_else():
    head = "input on[0..2]: binary\noutput p[0..2]: real in [0, 10]\nfor t in 0..2:\n  on[t] -> 4 <= p[t] <= 10\n"
    ramp = "  else -> p[t] = 0\n  t < 2 and not on[t] -> p[t+1] <= 5\nmaximize sum(p) - 100 * sum(on)"
    assert cpfc.parse(head + ramp).solve().objective == 0


def random_lines(random):
    guards = ["a", "not a", "x >= 1", "x < c", "g", "not g", "c > 1", "a and g", "a or g", "q >= 1"]
    parts = ["p = 0", "p = x", "p = c", "p <= c", "c >= p", "1 <= p <= 2", "g * p <= 1", "x <= p", "q = 1", "q <= p"]
    parts += ["p + q <= 2", "p = 0 and q = 0", "p <= 1 and q = 1"]
    shapes = ["G -> C", "G -> C\nelse -> C", "G -> C\nG -> C\nelse -> C", "if G then C", "if G then C else C"]
    shapes += ["if G then if G then C else C\nelse -> C"]
    text = "\n".join(random.choices(shapes, k=random.randint(1, 2)))
    return re.sub("[GC]", lambda mark: random.choice(guards if mark[0] == "G" else parts), text)


def allowed(text, **data):
    """None if the text is refused, or has a gap or a conflict."""
    head = "input a: binary\ninput x: integer in [0, 2]\noutput p, q: integer in [0, 2]\nrequire p + q <= 4\n"
    try:
        cpf = cpfc.parse(head + text, data=data)._pinned
        check(theory_of(cpf))
    except cpfc.CpfcError:
        return None
    points = product((0, 1), range(3), range(3), range(3))
    return [point for point in points if allows(cpf, dict(zip("axpq", point, strict=True)) | data)]


def test_lines_mean_the_same_in_a_loop_and_with_data_for_parameters():
    compared = 0
    for seed in range(cases(150)):
        lines, g, c = random_lines(random := Random(seed)), random.randint(0, 1), random.randint(0, 2)
        head, looped = f"param g = {g}\nparam c = {c}\n", "for t in 0..0:\n  " + lines.replace("\n", "\n  ")
        given = allowed(f"input g: binary\nparam c = {c}\n{lines}", g=g)
        found = [own for own in (allowed(head + lines), allowed(head + looped), given) if own is not None]
        assert all(own == found[0] for own in found), (lines, g, c)
        compared += len(found) == 3
    assert compared >= cases(150) // 10


GUARDED = """
param open = [1, 0, 1]
input x[0..2]: real in [0, 10]
output y[0..2]: real in [0, 100]
require sum(y) <= 90
maximize sum(y)
for t in 0..2:
    open[t] = 1 -> y[t] = 2 * x[t]
"""


@pytest.mark.parametrize(
    ("rest", "best", "warns"),
    [("", 90, True), ("    else -> y[t] = 0", 40, False), ("    else -> y[t] <= 5", 45, False)],
)
def test_an_element_that_a_false_guard_leaves_free_is_named(rest, best, warns):
    spec = cpfc.parse(GUARDED + rest)
    assert spec.solve().objective == pytest.approx(best)
    assert ["no rule" in warning and "y[1]" in warning for warning in spec.warnings] == [True] * warns
