"""A MIM's objective is held to the spec's, share by share."""

from itertools import product
from random import Random

import pytest

import cpfc
from tests.support.common import cases

STEPS = 30
# For each kind: the spec's cost, and the cost, the rows and the declarations of a hand-made MIM.
KINDS = {
    "charge": ("if x[t] > 0 then 30 + 2 * x[t] else 0", "30 z# + 2 x(#)", ["x(#) - 60 z# <= 0"], "z#"),
    "distance": ("abs(x[t] - t)", "30 up# + 30 down#", ["x(#) - 30 up# + 30 down# = #"], ""),
    "tiers": (
        "min(3 * x[t], 40 + x[t])",
        "30 a# + b#",
        ["x(#) - 10 a# - b# = 0", "a# <= 2", "a# - 2 z# >= 0", "b# - 40 z# <= 0"],
        "z#",
    ),
}


def saved(path, costs, rows, binaries, bounds):
    lines = ["Minimize", " + ".join(costs).replace("+ -", "- "), "Subject To", *rows, "Bounds", *bounds]
    path.write_text("\n".join([*lines, *binaries, "End\n"]))
    return path


def by_hand(path, kind, price=30):
    """`price` stands for the 30 in one step."""
    cost, own, rows, binary = KINDS[kind]

    def each(*texts):
        return [text.replace("#", str(t)) for t in range(STEPS) for text in texts]

    costs = each(own)
    costs[7] = costs[7].replace("30", str(price))
    spec = f"input x[0..{STEPS - 1}]: real in [0, 60]\nminimize sum(({cost}) for t in 0..{STEPS - 1})"
    binaries = ["Binaries", *each(binary)] if binary else []
    return cpfc.parse(spec), saved(path / "m.lp", costs, each(*rows), binaries, each("x(#) <= 60"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_cost_in_every_step_is_proved(kind, tmp_path):
    assert cpfc.verify(*by_hand(tmp_path, kind)).verdict == "equivalent"


@pytest.mark.parametrize("kind", KINDS)
def test_one_wrong_price_is_found(kind, tmp_path):
    cheap, dear = (cpfc.verify(*by_hand(tmp_path, kind, price)) for price in (29, 31))
    assert (cheap.verdict, dear.verdict) == ("wrong", "wrong")
    assert "objective[7] = " in cheap.render() and "the spec  forbids it" in cheap.render()
    assert "objective[7] = " in dear.render() and "the spec  allows it" in dear.render()


@pytest.mark.parametrize(("skipped", "verdict"), [(None, "equivalent"), (11, "wrong")])
def test_a_peak_above_many_loads(skipped, verdict, tmp_path):
    rows = [f"peak - x({t}) >= 0" for t in range(STEPS) if t != skipped]
    path = saved(tmp_path / "m.lp", ["9 peak"], rows, [], [f"x({t}) <= 60" for t in range(STEPS)])
    spec = cpfc.parse(f"input x[0..{STEPS - 1}]: real in [0, 60]\nminimize 9 * max(x)")
    assert cpfc.verify(spec, path).verdict == verdict


def test_a_closed_mim_with_a_jump_in_each_cost_is_accepted(tmp_path):
    spec = by_hand(tmp_path, "charge")[0]
    assert cpfc.verify(spec, spec.compile(boundary="closed"), boundary="closed").ok


def test_a_missing_objective_gets_a_warning(tmp_path):
    path = saved(tmp_path / "m.lp", ["0 x"], ["x >= 0"], [], ["x <= 5"])
    (warning,) = cpfc.verify(cpfc.parse("input x: real in [0, 5]\nminimize x"), path).warnings
    assert "the MIM has none" in warning


@pytest.mark.parametrize("seed", range(cases(40)))
def test_the_verdict_is_that_of_brute_force(seed, tmp_path):
    """Where two steps are tied to be equal, a charge may move between their shares and leave the sum as it is."""
    random, steps = Random(seed), range(3)
    charges, moved, is_tied = random.choices(range(2, 5), k=3), random.choice([0, 1, -1]), random.random() < 0.6
    prices = [charges[0] + moved, charges[1] - moved, charges[2] + random.choice([0, 0, 0, 1, -1])]
    slope = random.choice([0, 0, 0, 1])
    spec = f"param c = {charges}\ninput x[0..2]: integer in [0, 2]\n" + "require x[0] = x[1]\n" * is_tied
    spec += "minimize sum((if x[t] > 0 then c[t] else 0) for t in 0..2)"
    costs = [*(f"{prices[t]} z{t}" for t in steps), f"{slope} x(0)", f"-{slope} x(1)"]
    rows = [*(f"x({t}) - 2 z{t} <= 0" for t in steps), *["x(0) - x(1) = 0"] * is_tied]
    kinds = ["Binaries", "z0 z1 z2", "Generals", "x(0) x(1) x(2)"]
    path = saved(tmp_path / "m.lp", costs, rows, kinds, [f"x({t}) <= 2" for t in steps])
    points = [x for x in product(range(3), repeat=3) if x[0] == x[1] or not is_tied]
    agree = all(sum((prices[t] - charges[t]) * (x[t] > 0) for t in steps) == slope * (x[1] - x[0]) for x in points)
    assert cpfc.verify(cpfc.parse(spec), path).verdict == ("equivalent" if agree else "wrong")


def test_the_objective_gets_no_wider_band_than_the_spec_has(tmp_path):
    """At x = 1 the spec costs 1."""
    spec = cpfc.parse("input x: real in [0, 4]\nminimize if x > 0.99998 then ceil(x) else 2")
    rows = "Minimize\n k\nSubject To\n k - x >= 0\nBounds\n x <= 4\n 2 <= k <= 4\nGenerals\n k\nEnd"
    (path := tmp_path / "m.lp").write_text(rows)
    assert cpfc.verify(spec, path).verdict == "wrong"


def test_the_objective_gets_no_narrower_band_than_the_spec_has(tmp_path):
    spec = cpfc.parse("input x, y: real in [0, 10]\nminimize (x + y > 5) + (x + 1.0001 * y > 5)")
    spec.compile().write(path := tmp_path / "m.lp")
    assert "w(" in path.read_text()
    path.write_text(path.read_text().replace("w(", "cost("))
    assert cpfc.verify(spec, path).verdict == "equivalent"


def test_a_share_that_is_cheaper_only_on_a_threshold_is_a_second_value(tmp_path):
    """Only at x = 3 can `j` take 10 off the peak, which gives the sum that the left side has."""
    spec = cpfc.parse("input x, u: real in [0, 10]\nminimize 10 * (x >= 3) + max(x, u)")
    rows = ["x - 8 k <= 2.999", "m - x + 10 j >= 0", "m - u + 10 j >= 0", "x - 3 j >= 0", "x + 7 j <= 10"]
    rest = ["Bounds", "x <= 10", "u <= 10", "m free", "Binaries", "k j", "End"]
    (path := tmp_path / "m.lp").write_text("\n".join(["Minimize", "10 k + m", "Subject To", *rows, *rest]))
    assert cpfc.verify(spec, path, boundary="closed").verdict == "boundary"
