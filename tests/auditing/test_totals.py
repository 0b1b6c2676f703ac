"""Hand-written rows that add up an added variable from each step. z3 judges short ones, which long ones must match."""

from random import Random

import pytest
import z3

import cpfc
from tests.support.common import cases

HEAD = "input p[0..T-1]: real in [0, 100]\ninput on[0..T-1]: binary\n"
FLAGS = "var z[0..T-1]: binary\nfor t in 0..T-1: "
PRODUCTS = "var y[0..T-1]: real in [0, 100]\nfor t in 0..T-1:\n    y[t] <= p[t]\n    y[t] <= 100 * on[t]\n"
COUNT = "require sum(p[t] > 0 for t in 0..T-1) <= 3"
STARTS = "require sum((on[t] and not on[t-1]) for t in 1..T-1) <= 2"
COST = "output cost: real\ncost = sum(if on[t] then 3 * p[t] else 0 for t in 0..T-1)"
RIGHT = {
    "a count": (COUNT, FLAGS + "p[t] <= 100 * z[t]\nsum(z) <= 3"),
    "a strict count": (COUNT.replace("<= 3", "< 4"), FLAGS + "p[t] <= 100 * z[t]\nsum(z) <= 3"),
    "half a unit to spare": (COUNT, FLAGS + "p[t] <= 100 * z[t]\nsum(z) <= 3.5"),
    "starts": (STARTS, "var s[1..T-1]: real in [0, 1]\nfor t in 1..T-1: s[t] >= on[t] - on[t-1]\nsum(s) <= 2"),
    "moves": (
        "require sum(abs(p[t] - p[t-1]) for t in 1..T-1) <= 200",
        "var d[1..T-1]: real\nfor t in 1..T-1: -d[t] <= p[t] - p[t-1] <= d[t]\nsum(d) <= 200",
    ),
    "a scaled budget": (
        "require sum(if p[t] > 0 then 50 + 2 * p[t] else 0 for t in 0..T-1) <= 1000",
        FLAGS + "p[t] <= 100 * z[t]\nsum(25 * z[t] + p[t] for t in 0..T-1) <= 500",
    ),
    "the others": ("require sum(p[t] < 60 for t in 0..T-1) <= 10", FLAGS + "p[t] >= 60 * z[t]\nsum(z) >= T - 10"),
    "an output": (COST, PRODUCTS + "    y[t] >= p[t] - 100 * (1 - on[t])\ncost = 3 * sum(y)"),
    "one of several": (
        "param c = [7, 15, 22, 35, 44, 46]\ninput k[0..T-1]: integer in [0, 5]\n"
        "require sum(c[k[t]] for t in 0..T-1) <= 20 * T",
        "var y[0..T-1, 0..5]: binary\nfor t in 0..T-1:\n    sum(y[t, j] for j in 0..5) = 1\n"
        "    k[t] = sum(j * y[t, j] for j in 0..5)\nsum(c[j] * y[t, j] for t in 0..T-1, j in 0..5) <= 20 * T",
    ),
    "windows": (
        "for k in 0..T-7: require sum(p[t] > 0 for t in k..k+6) <= 5",
        FLAGS + "p[t] <= 100 * z[t]\nfor k in 0..T-7: sum(z[t] for t in k..k+6) <= 5",
    ),
}
WRONG = {
    "a high limit": (COUNT, FLAGS + "p[t] <= 100 * z[t]\nsum(z) <= 4", "admits"),
    "a low limit": (COUNT, FLAGS + "p[t] <= 100 * z[t]\nsum(z) <= 2", "cuts"),
    "a strict limit": (COUNT.replace("<=", "<"), FLAGS + "p[t] <= 100 * z[t]\nsum(z) <= 3", "admits"),
    "a small M": (COUNT, FLAGS + "p[t] <= 90 * z[t]\nsum(z) <= 3", "cuts"),
    "a step left out": (COUNT, FLAGS + "p[t] <= 100 * z[t]\nsum(z[t] for t in 1..T-1) <= 3", "admits"),
    "a missing row": (COST, PRODUCTS + "cost = 3 * sum(y)", "admits"),
}


def verified(rule, rows, steps, folder):
    (path := folder / "rows.mim").write_text(rows)
    return cpfc.verify(cpfc.parse(f"param T = {steps}\n{HEAD}{rule}"), path)


@pytest.mark.parametrize("kind", RIGHT)
def test_a_right_total_is_proved_at_length(kind, tmp_path):
    assert verified(*RIGHT[kind], 30, tmp_path).verdict == "equivalent"


@pytest.mark.parametrize("kind", WRONG)
def test_a_wrong_total_gets_a_point_of_the_spec_s_own_variables(kind, tmp_path):
    rule, rows, side = WRONG[kind]
    found = verified(rule, rows, 30, tmp_path)
    assert found.verdict == "wrong"
    assert {name.partition("[")[0] for name in getattr(found, side)} <= {"p", "on", "cost"}


def random_total(random, steps):
    """A rule, rows that are right or nearly so, and both for z3. The inputs are whole, so there is no band."""
    n = [z3.Int(f"n{t}") for t in range(steps)]
    weights, limit = [random.randint(1, 3) for _ in range(steps)], random.randint(2, 6)
    relation = random.choice(["<=", "<=", ">=", "="])
    scale, slip, odd = random.choice([1, 1, 2]), random.choice([0, 0, 0, 1, -1]), random.randrange(3 * steps)
    tops, sides = [2 if t == odd else 3 for t in range(steps)], random.choice(["ul", "ul", "u", "l"])
    theirs = [scale * weight + (t == odd - steps) for t, weight in enumerate(weights)]
    spec = f"input n[0..{steps - 1}]: integer in [0, 3]\nparam c = {weights}\n"
    spellings = {"<=": [f"< {limit + 1}", f"<= {limit}.5"], ">=": [f"> {limit - 1}", f"> {limit - 0.5}"], "=": []}
    spelled = random.choice([f"{relation} {limit}", *spellings[relation]])
    spec += f"require sum(c[t] * (n[t] >= 1) for t in 0..{steps - 1}) {spelled}"
    rows = [f"var z[0..{steps - 1}]: binary"]
    rows += [f"n[{t}] <= {top} * z[{t}]" for t, top in enumerate(tops) if "u" in sides]
    rows += [f"n[{t}] >= z[{t}]" for t in range(steps) if "l" in sides]
    rows.append(" + ".join(f"{c} * z[{t}]" for t, c in enumerate(theirs)) + f" {relation} {scale * limit + slip}")

    def holds(total, bound):
        return {"<=": total <= bound, ">=": total >= bound, "=": total == bound}[relation]

    allowed = holds(z3.Sum([z3.If(own >= 1, c, 0) for own, c in zip(n, weights, strict=True)]), limit)
    completions = []
    for code in range(2**steps):
        z = [code >> t & 1 for t in range(steps)]
        if holds(sum(c * own for c, own in zip(theirs, z, strict=True)), scale * limit + slip):
            upper = [n[t] <= tops[t] * z[t] for t in range(steps) if "u" in sides]
            completions.append(z3.And(*upper, *(n[t] >= z[t] for t in range(steps) if "l" in sides)))
    solver = z3.Solver()
    solver.add(*(z3.And(own >= 0, own <= 3) for own in n), allowed != z3.Or(completions))
    return spec, "\n".join(rows), solver.check() == z3.unsat


@pytest.mark.parametrize("seed", range(cases(15)))
def test_the_verdict_on_a_random_total_is_that_of_z3(seed, tmp_path):
    spec, rows, is_right = random_total(Random(seed), 6)
    (path := tmp_path / "rows.mim").write_text(rows)
    assert cpfc.verify(cpfc.parse(spec), path).verdict == ("equivalent" if is_right else "wrong")


def test_a_row_is_proved_from_that_of_the_step_before(tmp_path):
    rule = "output got[0..T-1]: real\nfor t in 0..T-1: got[t] = min(p[t], 500 - sum(got[k] for k in 0..t-1))"
    rows = FLAGS + "got[t] <= p[t]\nfor t in 0..T-1:\n    sum(got[k] for k in 0..t) <= 500\n"
    rows += "    got[t] >= p[t] - 100 * z[t]\n    sum(got[k] for k in 0..t) >= 500 * z[t]\n    got[t] >= 0"
    assert verified(rule, rows, 30, tmp_path).verdict == "equivalent"


def test_a_tour_has_a_point_outside_its_bands(tmp_path):
    """No plain input is a tour, and the exact search takes minutes to find one."""
    random = Random(0)
    spec = cpfc.parse(
        f"""
param far = {[[random.randint(12, 45) * (i != j) for j in range(6)] for i in range(6)]}
input stop[0..5]: integer in [0, 5]
output start[0..5]: real
for i in 0..5, j in 0..5 if i < j: require stop[i] != stop[j]
start[0] = 0
for k in 1..5: start[k] = max(start[k-1] + far[stop[k-1], stop[k]], 30 * k)
minimize sum(start[k] > 35 * k for k in 1..5)
"""
    )
    assert cpfc.verify(spec, spec.compile()).verdict == "equivalent"


def test_shares_on_one_threshold_must_take_the_same_side(tmp_path):
    """At p[0] = 5 the sum is 0 or 5 or more, and the rows allow 1."""
    rule = "output y: real\ny = sum(if p[0] > 5 then 1 + on[t] else 0 for t in 0..T-1)"
    rows = "var v[0..T-1]: real in [0, 2]\n" + FLAGS + "5 * z[t] <= p[0] <= 5 + 95 * z[t]\nfor t in 0..T-1:\n"
    rows += "    v[t] <= 2 * z[t]\n    1 + on[t] - 2 * (1 - z[t]) <= v[t] <= 1 + on[t]\ny = sum(v)"
    assert verified(rule, rows, 5, tmp_path).verdict == "wrong"


def test_a_total_gets_the_wider_bands_that_declarations_ask_for(tmp_path):
    rule = "for t in 0..T-1: require p[t] <= 10\nrequire sum(p[t] <= 0 for t in 0..T-1) <= T / 2"
    assert verified(rule, FLAGS + "0.01 * z[t] <= p[t] <= 10\nsum(z) >= 3", 5, tmp_path).verdict == "equivalent"


def counting_lp(steps, goal):
    def each(pattern):
        return [pattern.format(t=t) for t in range(steps)]

    rows = [*each("n({t}) - 3 z({t}) <= 0"), " + ".join(each("z({t})")) + " <= 3"]
    lines = ["Maximize", " + ".join(each(goal)), "Subject To", *rows, "Bounds", *each("0 <= n({t}) <= 3")]
    return "\n".join([*lines, "General", *each("n({t})"), "Binary", *each("z({t})"), "End", ""])


@pytest.mark.parametrize(
    ("steps", "ours", "theirs", "verdict"),
    [
        (6, "sum(n) + 3", "n({t}) + z({t})", "equivalent"),  # three flags are always on
        (30, "sum(n[t] - 2 * (n[t] >= 1) for t in 0..T-1)", "n({t}) - 2 z({t})", "equivalent"),
        (30, "sum(n[t] - 2 * (n[t] >= 1) for t in 0..T-1)", "n({t}) - 3 z({t})", "wrong"),
    ],
)
def test_an_objective_on_the_variables_of_a_total(steps, ours, theirs, verdict, tmp_path):
    rules = f"input n[0..T-1]: integer in [0, 3]\nrequire sum(n[t] >= 1 for t in 0..T-1) <= 3\nmaximize {ours}"
    (path := tmp_path / "m.lp").write_text(counting_lp(steps, theirs))
    assert cpfc.verify(spec := cpfc.parse(f"param T = {steps}\n{rules}"), path).verdict == verdict
    assert verdict in cpfc.audit(path, spec=spec).render("html")


def test_a_rounded_coefficient_is_named_beside_a_total(tmp_path):
    rule = f"output y[0..T-1]: real\nfor t in 0..T-1: y[t] = p[t] / 0.9\n{COUNT}"
    rows = FLAGS + "p[t] <= 100 * z[t]\nfor t in 0..T-1: y[t] = 1.11111111111 * p[t]\nsum(z) <= 3"
    assert "wrong only by rounding" in verified(rule, rows, 30, tmp_path).render()


def test_an_objective_is_refused_in_a_mim_file(tmp_path):
    with pytest.raises(cpfc.InputError, match="rows only"):
        verified(COUNT, "minimize sum(p)", 5, tmp_path)


def lots_lp(steps, sense, cost):
    """The cost of a stock is written as that of the step before, plus what is made."""
    lines = [sense, " + ".join(f"{cost} inv({t}) + 2 x({t}) + 9 z({t})" for t in range(steps)), "Subject To"]
    for t in range(steps):
        lines += [f"inv({t + 1}) - inv({t}) - x({t}) = 0", f"x({t}) - 50 z({t}) <= 0"]
    lines += ["inv(0) = 0", "Bounds", *(f"x({t}) <= 50" for t in range(steps))]
    return "\n".join([*lines, "Binary", *(f"z({t})" for t in range(steps)), "End", ""])


@pytest.mark.parametrize(
    ("sense", "cost", "words"),
    [
        ("Minimize", 2, "equivalent: proved"),
        ("Minimize", 3, "with a worse objective than the spec's"),
        ("Maximize", 2, "the objective is maximised, and the spec's is minimised"),
    ],
)
def test_a_cost_that_is_rewritten_through_a_balance(sense, cost, words, tmp_path):
    rules = "input x[0..19]: real in [0, 50]\noutput inv[0..20]: real\ninv[0] = 0\n"
    rules += "for t in 0..19: inv[t+1] = inv[t] + x[t]\nminimize sum(2 * inv[t+1] + 9 * (x[t] > 0) for t in 0..19)"
    (path := tmp_path / "m.lp").write_text(lots_lp(20, sense, cost))
    text = cpfc.verify(cpfc.parse(rules), path).render()
    assert words in text and "50 * z" not in text


def test_a_fixed_charge_needs_no_band_although_it_jumps(tmp_path):
    found = verified(COUNT, FLAGS + "0.01 * z[t] <= p[t] <= 100 * z[t]\nsum(z) <= 3", 6, tmp_path)
    assert found.remarks == [
        "the band at 'p[0] > 0' is not needed, nor 5 more like it: closed rows can state the rule exactly"
    ]


def test_a_broken_total_is_not_spelled_out_in_full(tmp_path):
    assert ", and 18 more breaks this requirement" in verified(*WRONG["a high limit"][:2], 30, tmp_path).render()
