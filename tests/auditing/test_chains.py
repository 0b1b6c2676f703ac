"""Hand-written rows that tie each step's added variables to those of the steps before."""

from dataclasses import replace
from itertools import product
from random import Random

import pytest
import z3

import cpfc
from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Objective
from cpfc.api.checking import read, verified
from cpfc.errors import FindingError, UndecidedError
from cpfc.logic.theory import theory_of
from cpfc.proof.chains import with_layers
from cpfc.proof.checker import check_proofs
from cpfc.proof.claims import Pairing
from cpfc.proof.verifier import admitted, cut_off
from tests.support.common import cases

ON, POWER = "input on[0..T-1]: binary\n", "input p[0..T-1]: real in [0, 100]\n"
STAYS = """
for t in 1..T-1:
    for k in t+1..min(T-1, t+3): require on[t] and not on[t-1] -> on[k]
    for k in t+1..min(T-1, t+2): require on[t-1] and not on[t] -> not on[k]
"""
WINDOWS = """
for t in 1..T-1:
    sum(up[k] for k in max(1, t-3)..t) <= on[t]
    sum(down[k] for k in max(1, t-2)..t) <= 1 - on[t]
"""
FLAGS = "var up[1..T-1], down[1..T-1]: binary\nfor t in 1..T-1: on[t] - on[t-1] = up[t] - down[t]"
RESTS = ON + "for t in 0..T-4: require sum(on[k] for k in t..t+3) <= 3"
COUNTER = "var c[0..T-1]: real in [0, 3]\nc[0] >= on[0]\nfor t in 1..T-1: c[t] >= c[t-1] + 1 - 4 * (1 - on[t])"
PEAKS = POWER + "for t in 1..T-1: require not (p[t-1] > 60 and p[t] > 60)"
MARKS = "var z[0..T-1]: binary\nfor t in 0..T-1: p[t] <= 60 + 40 * z[t]\nfor t in 1..T-1: z[t-1] + z[t] <= 1"
RIGHT = {
    "start-up flags": (ON + STAYS, FLAGS + WINDOWS),
    "real flags": (ON + STAYS, FLAGS.replace("binary", "real in [0, 1]") + WINDOWS),
    "one-sided flags": (
        ON + STAYS,
        "var up[1..T-1], down[1..T-1]: binary\nfor t in 1..T-1: -down[t] <= on[t] - on[t-1] <= up[t]" + WINDOWS,
    ),
    "a status that the spec lacks": (
        f"{POWER}for t in 0..T-1: require p[t] = 0 or p[t] >= 30" + STAYS.replace("on[", "30 <= p["),
        f"var on[0..T-1]: binary\n{FLAGS}\nfor t in 0..T-1: 30 * on[t] <= p[t] <= 100 * on[t]{WINDOWS}",
    ),
    "a counter": (RESTS, COUNTER),
    "marks": (PEAKS, MARKS),
    "a split into two signs": (
        POWER + "for t in 1..T-1: require max(0, 50 - p[t-1]) + max(0, 50 - p[t]) <= 70",
        "var a[0..T-1], b[0..T-1]: real in [0, 500]\nfor t in 0..T-1: p[t] - 50 = a[t] - b[t]\n"
        "for t in 1..T-1: b[t-1] + b[t] <= 70",
    ),
    "modes": (
        "input k[0..T-1]: integer in [0, 7]\nfor t in 1..T-1: require k[t-1] = 7 -> k[t] != 0",
        "var y[0..T-1, 0..7]: binary\nfor t in 0..T-1:\n    sum(y[t, j] for j in 0..7) = 1\n"
        "    k[t] = sum(j * y[t, j] for j in 0..7)\nfor t in 1..T-1: y[t-1, 7] + y[t, 0] <= 1",
    ),
    "a whole counter": (RESTS, COUNTER.replace("real", "integer")),
    "a running total beside flags": (
        POWER + "for t in 0..T-1:\n    require sum(p[k] - 40 for k in 0..t) >= 0\n    require p[t] = 0 or p[t] >= 20",
        "var z[0..T-1]: binary\nvar s[-1..T-1]: real in [0, 9000]\ns[-1] = 0\n"
        "for t in 0..T-1:\n    s[t] = s[t-1] + p[t] - 40\n    20 * z[t] <= p[t] <= 100 * z[t]",
    ),
    "flags in a total too": (
        ON + STAYS + "require sum((on[t] and not on[t-1]) for t in 1..T-1) <= 2",
        FLAGS + WINDOWS + "sum(up) <= 2",
    ),
}
WRONG = {
    "a long window": (ON + STAYS, FLAGS + WINDOWS.replace("t-3", "t-4"), "cuts"),
    "a short window": (ON + STAYS, FLAGS + WINDOWS.replace("t-3", "t-2"), "admits"),
    "a small M": (RESTS, COUNTER.replace("4 *", "3 *"), "cuts"),
    "the last pair left out": (PEAKS, MARKS.replace("1..T-1", "1..T-2"), "admits"),
}


def files(rule, rows, steps, folder):
    (path := folder / "rows.mim").write_text(rows)
    return cpfc.parse(f"param T = {steps}\n{rule}"), path


@pytest.mark.parametrize("kind", RIGHT)
def test_a_right_chain_is_proved_at_length(kind, tmp_path):
    assert cpfc.verify(*files(*RIGHT[kind], 24, tmp_path)).verdict == "equivalent"


@pytest.mark.parametrize("kind", WRONG)
def test_a_wrong_chain_gets_a_point(kind, tmp_path):
    rule, rows, side = WRONG[kind]
    found = cpfc.verify(*files(rule, rows, 24, tmp_path))
    assert (found.verdict, bool(found.admits), bool(found.cuts)) == ("wrong", side == "admits", side == "cuts")


@pytest.mark.parametrize(("price", "verdict"), [(500, "equivalent"), (499, "wrong"), (501, "wrong")])
def test_the_cost_of_starts_is_compared_step_by_step(price, verdict, tmp_path):
    cost = "minimize sum((if on[t] then 90 else 0) + 500 * (on[t] and not on[t-1]) for t in 1..19)"
    rows = [f"on({t}) - on({t - 1}) - up({t}) + down({t}) = 0" for t in range(1, 20)]
    for t in range(1, 20):
        rows.append(" + ".join(f"up({k})" for k in range(max(1, t - 3), t + 1)) + f" - on({t}) <= 0")
        rows.append(" + ".join(f"down({k})" for k in range(max(1, t - 2), t + 1)) + f" + on({t}) <= 1")
    goal = " + ".join(f"90 on({t}) + {price if t == 11 else 500} up({t})" for t in range(1, 20))
    binaries = " ".join(["on(0)", *(f"{name}({t})" for name in ("on", "up", "down") for t in range(1, 20))])
    (path := tmp_path / "m.lp").write_text("\n".join(["min", goal, "st", *rows, "binary", binaries, "end"]))
    assert cpfc.verify(cpfc.parse(f"param T = 20\n{ON}{STAYS}{cost}"), path).verdict == verdict


def objective_of(rule, rows, cost, steps, folder):
    """The verdict on the rows with this cost, which a `.mim` file cannot hold."""
    spec, path = files(rule, rows, steps, folder)
    _, _, reading = read(path, spec, None, None)
    model = replace(reading.model, objective=Objective(Affine.of(cost)))
    return verified("m.lp", spec._pinned, replace(reading, model=model), "gap", None).verdict


def test_a_start_up_cost_goes_with_a_status_that_the_spec_lacks(tmp_path):
    rule = f"{POWER}for t in 0..T-1: require p[t] = 0 or p[t] >= 30\n"
    rule += "minimize sum(50 * (p[t] >= 30) + 400 * (p[t] >= 30 and p[t-1] < 30) for t in 1..T-1)"
    rows = "var on[0..T-1]: binary\nvar up[1..T-1]: real in [0, 1]\nfor t in 0..T-1: 30 * on[t] <= p[t] <= 100 * on[t]"
    rows += "\nfor t in 1..T-1: up[t] >= on[t] - on[t-1]"
    cost = {f"{name}[{t}]": c for name, c in (("on", 50), ("up", 400)) for t in range(1, 24)}
    assert objective_of(rule, rows, cost, 24, tmp_path) == "equivalent"


def test_a_backlog_is_priced_step_by_step(tmp_path):
    rule = f"{POWER}def net(t) = sum(p[k] - 40 for k in 0..t)\n"
    rule += "minimize sum(300 * (p[t] > 0) + 2 * max(0, net(t)) + 7 * max(0, -net(t)) for t in 0..T-1)"
    rows = "var y[0..T-1]: binary\nvar a[0..T-1], b[0..T-1]: real in [0, 9000]\na[0] - b[0] = p[0] - 40\n"
    rows += "for t in 0..T-1: p[t] <= 100 * y[t]\nfor t in 1..T-1: a[t] - b[t] = a[t-1] - b[t-1] + p[t] - 40"
    cost = {f"{name}[{t}]": c for name, c in (("y", 300), ("a", 2), ("b", 7)) for t in range(16)}
    assert objective_of(rule, rows, cost, 16, tmp_path) == "equivalent"


def test_a_second_value_of_one_share_need_not_be_one_of_the_objective(tmp_path):
    """At p[0] = 5, the rows can save 10 in the first step, but then pay 40 more in the second."""
    rule = f"{POWER}def fee(a, b) = if a < 5 then 40 + (b < 5) else (if b < 5 then 1 else 0)\n"
    rule += "minimize sum(10 * (p[t] >= 5) + fee(p[t], p[t+1]) for t in 0..3)"
    rows = "var z[0..4]: binary\nvar c[0..3]: real in [0, 99]\nfor t in 0..4: 5 * z[t] <= p[t] <= 5 + 95 * z[t]\n"
    rows += "for t in 0..3:\n    c[t] + 40 * z[t] + z[t+1] >= 41\n    c[t] + z[t+1] >= 1"
    cost = {f"{name}[{t}]": c for name, c in (("z", 10), ("c", 1)) for t in range(4)}
    assert objective_of(rule, rows, cost, 5, tmp_path) == "equivalent"


def test_a_second_value_beside_a_restated_total_is_not_wrong(tmp_path):
    rule = f"{POWER}require sum(max(0, p[t] - 93) for t in 0..4) <= 40\nminimize 10 * (p[0] >= 5)"
    rows = "var z: binary\nvar c, u[0..4]: real in [0, 99]\n5 * z <= p[0] <= 5 + 95 * z\n"
    rows += "for t in 0..4: u[t] >= p[t] - 93\nsum(u) <= 40\nc + u[0] >= 1"
    assert objective_of(rule, rows, {"z": 10, "c": 1}, 5, tmp_path) == "boundary"


def paired(spec, path):
    _, cpf, reading = read(path, spec, None, None)
    return with_layers(Pairing(theory_of(cpf), reading.model))


def test_a_poor_preference_is_no_fault_of_the_rows(tmp_path):
    """Most rows press a flag down, but it must be up if any later one is."""
    rows = "var z[0..T-1]: binary\nfor t in 0..T-1: z[t] >= on[t]\nfor t in 1..T-1: z[t-1] >= z[t]"
    given = files(ON, rows + "\nfor t in 2..T-1:\n    z[t-2] + z[t] <= 2\n    z[t-2] + 2 * z[t] <= 3", 14, tmp_path)
    with pytest.raises(UndecidedError):
        cut_off(paired(*given), ())
    assert cpfc.verify(*given).verdict == "equivalent"


def test_the_checker_does_not_take_layers_on_trust(tmp_path):
    pairing = paired(*files(PEAKS, MARKS, 12, tmp_path))
    check_proofs(pairing, False, (), *(proofs := (admitted(pairing, False), cut_off(pairing, ()))))
    ((block, layers),) = pairing.layers.items()
    forgeries = {"other rows": layers[:-1], "overlap": [*layers, layers[0]], "before it has a value": layers[::-1]}
    for fault, forged in forgeries.items():
        with pytest.raises(FindingError, match=fault):
            check_proofs(replace(pairing, layers={block: forged}), False, (), *proofs)


def random_chain(random, steps):
    """A rule in the language and in Python, and rows `terms <= bound` that are right or nearly so."""
    length, rows = random.randint(2, 3), []
    if kind := random.randrange(3):
        rule = f"for t in 1..T-1, k in t..min(T-1, t+{length - 1}): require on[t] and not on[t-1] -> on[k]"

        def obeys(on):
            return all(all(on[t : t + length]) for t in range(1, steps) if on[t] > on[t - 1])

        for t in range(1, steps):
            change = {f"on[{t}]": 1, f"on[{t - 1}]": -1, f"a[{t}]": -1, f"b[{t}]": kind - 1}
            rows += [(change, 0), *[({name: -c for name, c in change.items()}, 0)] * (kind == 2)]
            rows.append(({f"a[{k}]": 1 for k in range(max(1, t - length + 1), t + 1)} | {f"on[{t}]": -1}, 0))
    else:
        rule = f"for t in {length}..T-1: require sum(on[k] for k in t-{length}..t) <= {length}"

        def obeys(on):
            return not any(all(on[t - length : t + 1]) for t in range(length, steps))

        rows.append(({"on[0]": 1, "a[0]": -1}, 0))
        rows += [({f"a[{t - 1}]": 1, f"a[{t}]": -1, f"on[{t}]": length + 1}, length) for t in range(1, steps)]
    for _ in range(random.randint(0, 2)):
        terms, bound = rows[at := random.randrange(len(rows))]
        name, other = random.choice(sorted(terms)), f"{random.choice('ab')}[{random.randrange(steps)}]"
        changes = [({**terms, own: terms.get(own, 0) + random.choice([-1, 1])}, bound) for own in (name, other)]
        rows[at] = random.choice([*changes, (terms, bound + 1), (terms, bound - 1)])
    if random.random() < 0.3:
        random.shuffle(rows)
    return rule, obeys, rows, 1 if kind else length


def allowed_by(rows, top, are_whole, steps):
    names = {f"{stem}[{t}]" for stem in ("on", "a", "b") for t in range(steps)}
    values = {name: (z3.Int if are_whole or name.startswith("on") else z3.Real)(name) for name in names}
    solver, on, found = z3.Solver(), [values[f"on[{t}]"] for t in range(steps)], set()
    solver.add(*(z3.And(own >= 0, own <= (1 if name.startswith("on") else top)) for name, own in values.items()))
    solver.add(*(z3.Sum([c * values[name] for name, c in terms.items()]) <= bound for terms, bound in rows))
    while solver.check() == z3.sat:
        found.add(point := tuple(solver.model()[own].as_long() for own in on))
        solver.add(z3.Or([own != value for own, value in zip(on, point, strict=True)]))
    return found


@pytest.mark.parametrize("seed", range(cases(12)))
def test_verdicts_match_an_enumeration(seed, tmp_path):
    steps, random = 10, Random(seed)
    (rule, obeys, rows, top), are_whole = random_chain(random, steps), random.random() < 0.5
    lines = [" + ".join(f"{c} * {name}" for name, c in terms.items()) + f" <= {bound}" for terms, bound in rows]
    head = f"var a[0..T-1], b[0..T-1]: {'integer' if are_whole else 'real'} in [0, {top}]"
    found = cpfc.verify(*files(ON + rule, "\n".join([head, *lines]), steps, tmp_path))
    ours, theirs = set(filter(obeys, product((0, 1), repeat=steps))), allowed_by(rows, top, are_whole, steps)
    assert found.verdict == ("equivalent" if ours == theirs else "wrong")
    for point, faults in ((found.admits, theirs - ours), (found.cuts, ours - theirs)):
        assert point is None or tuple(point[f"on[{t}]"] for t in range(steps)) in faults


def test_the_binaries_of_one_rule_stay_together(tmp_path):
    rows = "var z[0..T-1]: binary\nsum(z) <= T - 1\nfor t in 0..T-1: p[t] <= y <= p[t] + 100 * z[t]"
    assert not paired(*files(f"{POWER}output y: real\ny = max(p)", rows, 12, tmp_path)).layers
