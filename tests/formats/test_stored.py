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
