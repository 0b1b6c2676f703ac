import copy
import json
import subprocess
import sys
from fractions import Fraction

import pytest

import cpfc
from cpfc.formats.certificate import write_certificate
from cpfc.formats.matching import read_model
from cpfc.logic.theory import theory_of
from cpfc.proof import verifier
from cpfc.proof.checker import Certificate
from cpfc.proof.claims import Pairing
from cpfc.proof.verifier import Counterexample, admitted, cut_off
from tests.support.common import DATA, SCALAR_SPECS, SPECS, run, stem
from tests.support.generate import RandomSpec

OPTIONS = [{}, {"goal": "tight"}, {"boundary": "closed"}, {"indicators": True}]


@pytest.fixture(scope="module")
def storage(tmp_path_factory):
    path = tmp_path_factory.mktemp("certificate") / "c.json"
    assert run("compile", SPECS / "paper/storage_3band.cpf", "--set", "pi=0.5", "--certificate", path).exit_code == 0
    return path


@pytest.fixture
def rejects(storage, tmp_path):
    def rejects(change):
        data = json.loads(storage.read_text())
        before = copy.deepcopy(data)
        change(data)
        assert data != before
        (tmp_path / "changed.json").write_text(json.dumps(data))
        result = run("check-certificate", tmp_path / "changed.json")
        return result.exit_code == 1 and "bad certificate" in result.stderr

    return rejects


def steps(data, kind):
    return [step for proof in data["admits"] + data["cuts"] for step in proof if kind in step]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("path", [*SCALAR_SPECS, *sorted(SPECS.glob("audits/*.cpf"))], ids=stem)
@pytest.mark.share(3)
def test_shipped_specs(path, options, tmp_path):
    mim = cpfc.load(path).compile(**options)
    mim.write_certificate(tmp_path / "c.json")
    assert cpfc.check_certificate(tmp_path / "c.json").verdict == mim.verdict


@pytest.mark.parametrize("seed", range(400, 412))
def test_random_specs(seed, tmp_path):
    cpfc.parse(RandomSpec(seed).text).compile().write_certificate(tmp_path / "c.json")
    assert cpfc.check_certificate(tmp_path / "c.json").verdict == "equivalent"


@pytest.mark.parametrize("path", sorted(DATA.glob("stored/*.certificate.json")), ids=stem)
def test_stored_certificates_keep_checking(path):
    assert run("check-certificate", path).exit_code == 0


def test_the_checker_loads_no_solver_and_no_search(storage):
    command = [sys.executable, "-X", "importtime", "-m", "cpfc", "check-certificate", storage]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "with pi = 0.5" in result.stdout
    assert not any(name in result.stderr for name in ("ortools", "cpfc.formulate", "proof.verifier"))
    # Only the warnings, which the command also prints, take a search.
    command[-4:] = ["-c", "import cpfc, sys; print(cpfc.check_certificate(sys.argv[1]))", storage]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout.startswith("valid") and "proof.checker" in result.stderr
    assert not any(name in result.stderr for name in ("ortools", "algebra.simplex", "algebra.search"))


def test_every_changed_row_is_caught(storage, rejects):
    for index in range(len(json.loads(storage.read_text())["constraints"])):
        assert rejects(lambda data, i=index: data["constraints"].pop(i))
        for shift in (Fraction(1, 10**7), Fraction(-1, 10**7)):

            def move(data, i=index, shift=shift):
                data["constraints"][i]["rhs"] = str(Fraction(data["constraints"][i]["rhs"]) + shift)

            assert rejects(move)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.update(spec=data["spec"].replace("q = 0", "q = 1")),
        lambda data: data.update(spec=data["spec"].replace("x < qmax", "x <= qmax")),
        lambda data: data.update(spec=data["spec"] + "require x <= 7000\n"),
        lambda data: data.update(spec=data["spec"].replace("7200]", "7201]")),
        lambda data: data.update(params={}),
        lambda data: data.update(bands=[]),
        lambda data: data["bands"][0].update(epsilon="1/2"),
        lambda data: data["variables"][-1].update(type="real"),
        lambda data: data["variables"][0].update(upper="7000"),
        lambda data: data["variables"].pop(0),
        lambda data: data["constraints"].append({"terms": {"x": "1"}, "sense": ">=", "rhs": "1"}),
        lambda data: data["cuts"].pop(),
        lambda data: data["admits"][-1].clear(),
        lambda data: steps(data, "witness")[0]["witness"]["z1"].update(constant="1/2"),
        lambda data: data["admits"].__setitem__(-1, [{"witness": {}}, {"split": 0}]),
        lambda data: data["admits"].__setitem__(-1, [{"add": []}]),
    ],
)
def test_a_false_claim_fails(change, rejects):
    assert rejects(change)


def test_a_fact_that_is_merely_asserted_fails(rejects):
    def assert_falsehood(data):
        data["facts"] += [{"or": []}]
        data["admits"][-1] = [{"split": len(data["facts"]) - 1}]

    assert rejects(assert_falsehood)


def test_every_changed_multiplier_and_dropped_branch_is_caught(storage, rejects):
    data = json.loads(storage.read_text())
    for index in range(0, len(steps(data, "add")), 3):

        def double(data, i=index):
            pair = steps(data, "add")[i]["add"][0]
            pair[1] = str(2 * int(pair[1]) if len(steps(data, "add")[i]["add"]) > 1 else -1)

        assert rejects(double)
    for key in ("admits", "cuts"):
        longest = max(range(len(data[key])), key=lambda i: len(data[key][i]))
        for index in range(0, len(data[key][longest]), 2):
            assert rejects(lambda data, k=key, p=longest, i=index: data[k][p].pop(i))


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("rules", ["x <= 8 -> y = 0\nx >= 2 -> y = 1", "x < 2 -> y = 0\nx > 8 -> y = 1"])
def test_a_spec_with_a_conflict_or_a_gap_has_no_proof(rules, closed, tmp_path):
    cpf = cpfc.parse(f"input x: real in [0, 10]\noutput y: binary\n{rules}")._cpf
    (tmp_path / "m.mim").write_text("x <= 8 + 2 * y\nx >= 2 * y")
    pairing = Pairing(theory_of(cpf), read_model(tmp_path / "m.mim", cpf, {}, {}).model)
    assert isinstance(admitted(pairing, closed), Counterexample)


def test_second_values_do_not_excuse_a_point_outside_a_table(tmp_path):
    cpf = cpfc.parse("input x: real in [0, 10]\noutput y: real\ny = interp(x, [0, 5], [0, 10])")._pinned
    (rows := tmp_path / "m.mim").write_text("var z: binary\ny <= 2*x\ny <= 10\ny >= 2*x - 10*z\ny >= 10*z")
    pairing = Pairing(theory_of(cpf), read_model(rows, cpf, {}, {}).model)
    forged = Certificate(pairing, True, (), admitted(pairing, True), cut_off(pairing, ()))
    (path := tmp_path / "proof.json").write_text(write_certificate(forged))
    with pytest.raises(cpfc.FindingError, match=r"outside \[0, 5\]"):
        cpfc.check_certificate(path)


@pytest.mark.parametrize(("below", "above", "finding"), [("<", ">", "no rule"), ("<=", ">=", "but line 4")])
def test_second_values_do_not_excuse_a_gap_or_a_conflict_on_the_threshold(below, above, finding, tmp_path):
    cpf = cpfc.parse(f"input x: real in [0, 10]\noutput y: binary\nx {below} 3 -> y = 0\nx {above} 3 -> y = 1")._cpf
    (rows := tmp_path / "m.mim").write_text("x <= 3 + 7 * y\nx >= 3 * y")
    pairing = Pairing(theory_of(cpf), read_model(rows, cpf, {}, {}).model)
    forged = Certificate(pairing, True, (), admitted(pairing, True), cut_off(pairing, ()))
    (path := tmp_path / "proof.json").write_text(write_certificate(forged))
    with pytest.raises(cpfc.FindingError, match=finding):
        cpfc.check_certificate(path)


ROOM = """
input heat[0..39]: real in [0, 4]
output temp[0..40]: real in [0, 40]
temp[0] = 18
for t in 0..39: temp[t+1] = 0.93 * temp[t] + heat[t] + {}
"""


@pytest.mark.parametrize("options", [{}, {"method": "fmb"}])
@pytest.mark.parametrize(
    ("loss", "verdict"), [("(if temp[t] > 20 then 0 else 1)", "boundary"), ("max(20 - temp[t], 0) / 9", "equivalent")]
)
@pytest.mark.share(2)
def test_a_long_closed_model_is_certified_without_a_search_of_all_its_rows(
    loss, verdict, options, tmp_path, monkeypatch
):
    def nearby_only(pairing, closed, steps, far=True):
        assert not far or closed or verdict == "equivalent"
        return admitted(pairing, closed, steps, far)

    monkeypatch.setattr(verifier, "admitted", nearby_only)
    cpfc.parse(ROOM.format(loss)).compile(boundary="closed", **options).write_certificate(path := tmp_path / "p.json")
    assert cpfc.check_certificate(path).verdict == verdict
