import pytest

from cpfc import traffic


@pytest.fixture
def network(tmp_path):
    def network(text):
        (tmp_path / "net.toml").write_text(text)
        return traffic.load(tmp_path / "net.toml")

    return network
