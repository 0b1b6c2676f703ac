from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest

import cpfc
from cpfc import compiler
from cpfc.algebra.affine import Affine
from cpfc.formats.json_writer import model_data
from cpfc.language.evaluate import allows
from cpfc.proof.claims import Pairing
from cpfc.proof.verifier import Counterexample, admitted, cut_off
from cpfc.report.compilation import band_data
from tests.support.common import SPECS, run
from tests.support.generate import RandomSpec
from tests.support.oracle import Oracle

TEXTS = [(SPECS / f"paper/{name}.cpf").read_text() for name in ("min3", "storage_3band", "merge")]
TEXTS += [RandomSpec(seed).text for seed in range(200, 226)]


def mutants(model, random):
    rows = model.constraints
    for index in random.sample(range(len(rows)), min(3, len(rows))):
        row = rows[index]
        name, coefficient = random.choice(row.form.terms)
        changes = [row.form - Affine.name(name) * 2 * coefficient]
        for binary in [n for n in row.form.names if model.by_name[n].type == "binary"][:1]:
            less = Fraction(1, 10**7) * (1 if row.sense == "<=" else -1)
            changes += [row.form + Affine.name(binary) * less, row.form + (-Affine.name(binary) + 1) * less]
        for new in [(), *((replace(row, form=form),) for form in changes)]:
            yield replace(model, constraints=(*rows[:index], *new, *rows[index + 1 :]))


@pytest.mark.parametrize("number", range(len(TEXTS)))
@pytest.mark.share(2)
def test_mutants_are_judged_as_z3_judges_them(number):
    spec = cpfc.parse(TEXTS[number])
    compilation, oracle = spec.compile("fmb")._compilation, Oracle(spec)
    bands = {"bands": [band_data(band) for band in compilation.bands], "epsilon": compilation.epsilon}
    rejected = 0
    for mutant in mutants(compilation.model, Random(number)):
        pairing, data = Pairing(compilation.theory, mutant), {**model_data(mutant), **bands}
        admits, cuts = admitted(pairing, closed=False), cut_off(pairing, compilation.bands)
        if len(compilation.theory.variables) == len(spec._cpf.variables):
            assert isinstance(admits, Counterexample) == (oracle.admits(data) is not None)
            assert isinstance(cuts, Counterexample) >= (oracle.cuts(data) is not None)
        if isinstance(admits, Counterexample):
            assert not allows(spec._cpf, admits.point)
            assert all(row.form.value(admits.point) <= 0 for row in (*mutant.rows, *mutant.bounds))
        if isinstance(cuts, Counterexample):
            assert allows(spec._cpf, cuts.point)
            pinned = [{"terms": {n: 1}, "sense": "=", "rhs": cuts.point[n]} for n in spec._cpf.variables]
            oracle.allowed, before = False, oracle.allowed
            assert oracle.admits({**data, "constraints": data["constraints"] + pinned}) is None
            oracle.allowed = before
        rejected += isinstance(admits, Counterexample) or isinstance(cuts, Counterexample)
    assert rejected >= min(3, len(compilation.model.constraints))


def test_a_mim_that_fails_its_proof_is_never_written(monkeypatch, tmp_path):
    def careless(*arguments):
        model, blocks = formulate(*arguments)
        return replace(model, constraints=model.constraints[1:]), blocks

    formulate = compiler.formulate
    monkeypatch.setattr(compiler, "formulate", careless)
    result = run("compile", SPECS / "paper/min2.cpf", "-o", tmp_path / "out.lp")
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (3, "", [])
    assert "failed its proof" in result.stderr


def test_a_spent_budget_is_undecided():
    compilation = cpfc.load(SPECS / "paper/min3.cpf").compile()._compilation
    with pytest.raises(cpfc.UndecidedError):
        admitted(Pairing(compilation.theory, compilation.model), closed=False, steps=3)
