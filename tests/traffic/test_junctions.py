import json
import math
import tomllib

import numpy as np
import pytest
import tomlkit

from benchmarks.streets import grid
from cpfc import traffic
from tests.support.common import DATA, SPECS, run
from tests.support.plain_traffic import Plain


def streets(*links, step=2, duration=1200, **more):
    keys = ("name", "from", "to", "turns")
    tables = [{"length": 100, "speed": 36, **dict(zip(keys, link[:4], strict=True)), **link[4]} for link in links]
    return tomlkit.dumps({"step": step, "duration": duration, **more, "link": tables})


def settled(result, name):
    return result.flows[name][-100:].mean()


@pytest.mark.parametrize(
    ("demands", "flows"),
    [((900, 900, 900), (600, 600, 600)), ((100, 1500, 1500), (100, 850, 850)), ((1000, 300, 0), (1000, 300, 0))],
)
def test_three_links_share_one(demands, flows, network):
    feeders = [(name, name, "X", {"out": 1}, {"demand": own}) for name, own in zip("abc", demands, strict=True)]
    result = network(streets(*feeders, ("out", "X", "Y", {}, {}))).simulate()
    assert [settled(result, name) for name in "abc"] == pytest.approx(flows, abs=1)


def test_six_turns_go_first_in_first_out(network):
    exits = [(f"o{n}", "X", f"Y{n}", {}, {"capacity": 100 if n == 5 else 1800}) for n in range(6)]
    turns = {f"o{n}": 0.5 if n == 0 else 0.1 for n in range(6)}
    result = network(streets(("in", "A", "X", turns, {"demand": 1500}), *exits)).simulate()
    assert [settled(result, f"o{n}") for n in (0, 1, 5)] == pytest.approx([500, 100, 100], abs=1)


@pytest.mark.parametrize("model", ["cell-transmission", "store-and-forward"])
@pytest.mark.parametrize("oncoming", [300, 600, 1200, 1700])
def test_a_turn_that_gives_way_passes_what_gap_acceptance_says(oncoming, model, network):
    left = ("left", "W", "X", {}, {"demand": 1800, "gives_way": "ahead"})
    result = network(streets(left, ("ahead", "E", "X", {}, {"demand": oncoming}), model=model)).simulate()
    gaps = oncoming * math.exp(-oncoming * 4.5 / 3600) / (1 - math.exp(-oncoming * 2.5 / 3600))
    assert (settled(result, "left"), settled(result, "ahead")) == (
        pytest.approx(gaps, abs=120),
        pytest.approx(oncoming),
    )


def test_left_turns_that_the_file_does_not_name_give_way_with_a_warning(network):
    text = (DATA / "networks/arterial_with_left_turns.toml").read_text()
    loaded = network(text)
    assert loaded.warnings[0].count("'n01_E' to 'n11_N', 'n21_W' to 'n11_S'") == 1
    assert loaded.simulate().delay > network(text.replace("\nturns", "\ngives_way = []\nturns")).simulate().delay
    assert traffic.load(SPECS / "networks/two_way_arterial.toml").warnings == []


def test_a_grid_with_turns_both_ways_is_the_plain_simulator_s(network):
    net = tomllib.loads(grid(2, 2, 1)) | {"duration": 300}
    for link in net["link"]:
        link |= {"demand": 2 * link["demand"]} if "demand" in link else {} if link["turns"] else {"capacity": 450}
    result, plain = network(text := tomlkit.dumps(net)).simulate(), Plain(text, float)
    expected = np.array([[n for cells in state.values() for n in cells] for state in plain.history])
    assert np.hstack(list(result.vehicles.values())) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("model", ["store-and-forward", "dispersion-and-store"])
@pytest.mark.parametrize("length", [3, 20, 45, 80])
def test_a_short_link_passes_its_capacity_and_costs_a_step_at_most(length, model, network):
    text = (
        (DATA / "networks/short_link.toml")
        .read_text()
        .replace("store-and-forward", model)
        .replace("= 45", f"= {length}")
    )
    light, heavy = (network(text.replace("demand = 600", f"demand = {flow}")).simulate() for flow in (600, 3000))
    assert light.delay == pytest.approx(0, abs=1e-6) and heavy.flows["c"][-60:].mean() == pytest.approx(1800, rel=0.02)
    assert (light.flows["b"] > 0).argmax() - (light.flows["a"] > 0).argmax() <= length / (50 / 3.6 * 5) + 1


@pytest.mark.parametrize("model", ["cell-transmission", "store-and-forward"])
def test_a_real_gridlock_is_warned_of(model, network):
    def warnings(demand):
        ring = [
            (f"r{n}", f"N{n}", f"N{(n + 1) % 3}", {f"r{(n + 1) % 3}": 0.9, f"o{(n + 1) % 3}": 0.1}, {})
            for n in range(3)
        ]
        ins = [(f"i{n}", f"I{n}", f"N{n}", {f"r{n}": 1}, {"demand": demand}) for n in range(3)]
        loaded = network(streets(*ring, *ins, *((f"o{n}", f"N{n}", f"O{n}", {}, {}) for n in range(3)), model=model))
        loaded.simulate()
        return loaded.warnings

    assert warnings(60) == [] and "gridlock: at the end these links are full" in warnings(900)[0]


def test_the_results_for_a_signalled_link_are_those_of_queueing_theory(network, tmp_path):
    signal = {"node": "X", "phase": [{"links": ["road"], "green": 30}, {"links": [], "green": 30}]}
    network(streets(("road", "A", "X", {}, {"demand": 720}), step=1, duration=3600, signal=[signal]))
    data = json.loads(
        run("traffic", "simulate", tmp_path / "net.toml", "--format", "json", "--results", tmp_path).stdout
    )
    expected = {
        "volume": 720,
        "delay": 720 * 12.5,
        "delay_per_vehicle": 12.5,
        "max_queue": 6,
        "volume_over_capacity": 0.8,
    }
    assert {key: data["links"]["road"][key] for key in expected} == pytest.approx(expected, rel=0.2)
    assert data["approaches"]["road"] == data["links"]["road"] | {"links": ["road"], "level_of_service": "B"}
    assert (tmp_path / "links.csv").read_text().startswith("kind,name,delay,volume,")


def test_an_approach_has_its_pockets_and_the_link_before_them():
    result = traffic.load("four_leg").simulate()
    assert sorted(result.approaches["E_in"]["links"]) == ["E_L", "E_R", "E_T", "E_in"]
    assert sum(own["delay"] for own in result.approaches.values()) == pytest.approx(result.delay)


def test_the_numbers_of_a_long_model_stay_physical(network):
    text = (SPECS / "networks/on_ramp.toml").read_text().replace("duration = 200", "duration = 800")
    mim = network(text).model().compile()
    assert "duration = 800" in text and max(abs(c) for row in mim.constraints for c in row.terms.values()) < 1e5
