"""Joint hulls are verified case by case. z3 says what the verdict on a changed one must be."""

from dataclasses import replace
from random import Random

import pytest
import z3

import cpfc
from cpfc.algebra.affine import Affine
from cpfc.auditing.verdict import judge
from cpfc.logic.theory import theory_of
from cpfc.proof import verifier
from cpfc.proof.claims import Pairing
from tests.support.common import cases

STORE = """
param T = 3
input give[0..T-1]: real in [-3, 4]
input open[0..T-1]: binary
output level[0..T], flow[0..T-1]: real
level[0] = 2
for t in 0..T-1:
    flow[t] = if open[t] then min(level[t], 3) else 0
    level[t+1] = mid(0, level[t] + give[t] - flow[t], 6)
maximize sum(flow)
"""


def holds(model, values):
    def row(own):
        total = z3.Sum([z3.RealVal(0), *(c * values[name] for name, c in own.terms)])
        return total * own.den <= own.num

    whole = (z3.Or(values[name] == 0, values[name] == 1) for name in model.integers)
    return z3.And(*map(row, model.facts), *whole)


def is_possible(*facts):
    return (solver := z3.Solver()).add(*facts) or solver.check() == z3.sat


def test_a_horizon_of_joint_hulls_takes_few_steps():
    spec = cpfc.builtin("pumps")
    mim = spec.compile(goal="tight")
    model = mim._model
    pairing = Pairing(theory_of(spec._cpf, model.by_name), model)
    assert not isinstance(verifier.admitted(pairing, False, steps=30_000), verifier.Counterexample)
    assert cpfc.verify(spec, mim).verdict == "equivalent"


def test_a_rule_is_proved_in_its_own_hull_without_the_neighbours(monkeypatch):
    spec = cpfc.builtin("pumps")
    model = spec.compile(goal="tight")._model
    monkeypatch.delattr(verifier._Prover, "_beside")
    proofs = verifier.admitted(Pairing(theory_of(spec._cpf, model.by_name), model), False)
    assert not isinstance(proofs, verifier.Counterexample)


@pytest.fixture(scope="module")
def short():
    spec = cpfc.parse(STORE)
    return spec._cpf, spec.compile(goal="tight")._model


@pytest.mark.parametrize("seed", range(cases(12)))
def test_a_changed_hull_is_wrong_where_z3_says_so(seed, short):
    (cpf, tight), random = short, Random(seed)
    rows = list(tight.constraints)
    at = random.choice([at for at, row in enumerate(rows) if row.name.startswith("h") and len(row.form.terms) > 2])
    rows[at] = replace(
        rows[at], form=rows[at].form + Affine.name(random.choice(rows[at].form.names)) * random.choice([1, -1])
    )
    changed = replace(tight, constraints=tuple(rows))
    found = judge(theory_of(cpf, changed.by_name), changed, ())
    values = {name: z3.Real(name) for name in changed.by_name}

    def pinned(point):
        return [values[name] == z3.RealVal(str(point[name])) for name in cpf.variables]

    rules = [values["level[0]"] == 2]
    for t in range(3):
        level, flow = values[f"level[{t}]"], values[f"flow[{t}]"]
        raw = level + values[f"give[{t}]"] - flow
        rules += [flow == z3.If(values[f"open[{t}]"] == 1, z3.If(level < 3, level, 3), 0)]
        rules += [values[f"level[{t + 1}]"] == z3.If(raw < 0, 0, z3.If(raw > 6, 6, raw))]
    assert found.verdict in ("equivalent", "wrong")
    assert bool(found.admits) == is_possible(holds(changed, values), z3.Not(z3.And(rules)))
    assert not found.cuts or not is_possible(holds(changed, values), *pinned(found.cuts.point))


def test_a_long_chain_of_binary_outputs_is_not_joined_for_one_hull(monkeypatch):
    text = "input x[0..69]: real in [0, 9]\noutput on[0..69]: binary\noutput n: real\nn = sum(on)\n"
    spec = cpfc.parse(f"{text}for t in 0..69: on[t] = (x[t] >= x[0] / 2 + 1)")
    monkeypatch.setattr("cpfc.api.spec._with_hulls", lambda *_: None)
    monkeypatch.setattr("cpfc.formulate.parts.Splitter._joined", lambda _, graphs, *__: sizes.append(len(graphs)))
    sizes = [2]
    assert spec.compile(goal="tight").verdict == "equivalent" and max(sizes) == 2


def test_two_blocks_of_the_same_shape_give_a_counterexample(tmp_path):
    block = "var {a}[0..7]: real in [0, 1]\nvar {p}[0..7]: binary\nfor i in 0..7: {a}[i] <= {p}[i]\n"
    block += "sum({a}) = 1\nsum({p}) = 1\nn = sum(i * {a}[i] for i in 0..7)\n"
    (rows := tmp_path / "m.mim").write_text(block.format(a="a", p="p") + block.format(a="b", p="q"))
    assert cpfc.verify(cpfc.parse("input n: integer in [0, 7]\nrequire n != 3"), rows).admits == {"n": 3}


def test_parts_that_are_too_large_for_one_hull_get_one_each():
    spec = cpfc.parse(
        """
input toll[0..4]: real in [0, 8]
output flow[0..4], delay[0..4]: real
for t in 0..4:
    flow[t] = 2000 - 22.5 * round(4 * toll[t])
    delay[t] = interp(flow[t], [0, 1200, 1700, 1700, 2400], [4, 5, 8, 12, 25])
for t in 1..4: require abs(toll[t] - toll[t-1]) <= 2
minimize sum(delay)
"""
    )
    tight = spec.compile(goal="tight")
    assert any("goal not reached" in warning and "each part has its own" in warning for warning in tight.warnings)
    assert cpfc.verify(spec, tight).verdict == "equivalent"


def test_a_convex_spec_is_ideal_as_it_stands():
    spec = cpfc.parse("input x[0..19]: real in [0, 100]\nrequire sum(max(0, x[t] - 50) for t in 0..19) <= 100")
    tight = spec.compile(goal="tight")
    assert not tight.warnings
    assert tight.render("lp") == spec.compile().render("lp")
    assert "ideal: every vertex" in tight.render()
