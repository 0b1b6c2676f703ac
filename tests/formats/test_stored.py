"""Files that users saved with an earlier release. Add to these, and never change them."""

import pytest

import cpfc
import cpfc.traffic
from tests.support.common import DATA

STORED = DATA / "stored"


@pytest.mark.parametrize("extension", ["mim", "json"])
def test_a_stored_mim_verifies_against_its_stored_spec(extension):
    spec = cpfc.load(STORED / "storage_spillback.cpf")
    assert cpfc.verify(spec, STORED / f"storage_spillback.{extension}").verdict == "equivalent"


def test_a_stored_network_runs():
    assert cpfc.traffic.load(STORED / "intersection.toml").simulate().delay > 0


def test_a_stored_traffic_plan_gives_the_delay_that_it_gave():
    network = cpfc.traffic.load(STORED / "intersection.toml")
    assert network.simulate(STORED / "intersection.plan.csv").delay == pytest.approx(306.25)


@pytest.mark.parametrize("name", ["battery.plan.csv", "battery.solution.json"])
def test_a_stored_solution_replays(name):
    replay = cpfc.load(STORED / "battery.cpf", data=STORED / "battery.csv").simulate(STORED / name)
    assert (float(replay.objective), replay.broken) == (pytest.approx(733.7473684), [])


def test_a_stored_network_with_rings_and_its_plan_give_the_delay_that_they_gave():
    network = cpfc.traffic.load(STORED / "high_street.toml")
    for plan in (None, STORED / "high_street.plan.csv"):
        assert network.simulate(plan).delay == pytest.approx(20448.6, abs=0.05)
