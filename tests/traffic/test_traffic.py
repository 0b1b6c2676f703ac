import json
import sys
import tomllib

import numpy as np
import pytest

import cpfc
from cpfc import traffic
from tests.support.common import SPECS, run
from tests.support.plain_traffic import Plain
from tests.support.random_streets import check_plan
from tests.support.solvers import highs

RELEASED = {
    "arterial": 2275.7416,
    "intersection": 766.25,
    "lane_drop": 6952.1145,
    "on_ramp": 7206.7247,
    "street": 1032.1488,
}
EXAMPLES = {name: (SPECS / f"networks/{name}.toml").read_text() for name in RELEASED}
VARIANTS = {
    **EXAMPLES,
    "forward": EXAMPLES["street"]
    .replace('"dispersion-and-store"', '"store-and-forward"')
    .replace("offset", "yellow = 5\noffset"),
    "turning": EXAMPLES["intersection"]
    .replace("{ east = 1 }", "{ east = 0.8, north = 0.2 }")
    .replace("{ north = 1 }", "{ east = 1 }"),
    "metered": EXAMPLES["on_ramp"] + "rate = 700\n",
    "three ways": EXAMPLES["lane_drop"].replace("branch = 0.3", "branch = 0.2, lane = 0.1")
    + '[[link]]\nname = "lane"\nfrom = "D"\nto = "F"\nlength = 90\ncapacity = 200\n',
}
ROAD = 'step = 1\nduration = {}\n[[link]]\nname = "road"\nfrom = "A"\nto = "B"\nspeed = 36\nlength = {}\ndemand = {}\n'
SIGNAL = '[[signal]]\nnode = "B"\nphase = [{ links = ["road"], green = 30 }, { links = [], green = 30 }]\n'


def trajectory(plain):
    return np.array([[float(n) for cells in state.values() for n in cells] for state in plain.history])


@pytest.mark.parametrize("name", VARIANTS)
def test_simulation_is_the_plain_simulator_s_and_conserves_vehicles(name, network):
    loaded, plain = network(VARIANTS[name]), Plain(VARIANTS[name])
    result = loaded.simulate()
    assert np.hstack(list(result.vehicles.values())) == pytest.approx(trajectory(plain), abs=1e-9)
    assert (result.delay, result.left) == pytest.approx((plain.delay, plain.left))
    assert result.initial + result.entered == pytest.approx(result.left + result.remaining)
    assert loaded.model(fixed=True).simulate().objective == pytest.approx(plain.delay, rel=1e-12)


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.share(2)
def test_the_milp_with_the_plan_fixed_has_that_one_trajectory(name, network, tmp_path):
    """The MILP is built with the controls free, so that its binaries and M are really there."""
    text = VARIANTS[name].replace("duration = 200", "duration = 120")
    loaded, expected = network(text), trajectory(Plain(text))
    plan = loaded._plan(None).inputs(loaded._roads)
    fixed = {f"{array}({t})": value for array, values in plan.items() for t, value in enumerate(values)}
    weights = np.random.default_rng(0).uniform(0.5, 1.5, expected.shape).round(2)
    total = " + ".join(f"{weight} * n[{c}, {t}]" for (t, c), weight in np.ndenumerate(weights))
    for sense in ("minimize", "maximize"):
        text = str(loaded.model()).rpartition("\nminimize")[0] + f"\n{sense} {total}"
        cpfc.parse(text).compile().write(tmp_path / "m.lp")
        assert highs(tmp_path / "m.lp", fixed) == pytest.approx((weights * expected).sum(), rel=1e-6)


@pytest.mark.parametrize("name", RELEASED)
def test_the_examples_keep_the_delays_of_the_first_release(name):
    assert traffic.load(name).simulate().delay == pytest.approx(RELEASED[name], abs=1e-4)


def test_a_queue_s_shock_speed(network):
    text = (
        ROAD.format(300, 1000, 900)
        + 'initial_density = 25\n[[incident]]\nlink = "road"\nstart = 0\nend = 300\ncapacity = 0\n'
    )
    density = network(text).simulate().vehicles["road"] * 100
    lengths = [10 * (density[t] > (25 + 150) / 2).sum() for t in (100, 300)]
    assert (lengths[1] - lengths[0]) / 200 == pytest.approx(900 / (150 - 25) / 3.6, abs=10 / 200)


@pytest.mark.parametrize("model", ["cell-transmission", "store-and-forward"])
def test_the_uniform_delay_at_a_fixed_time_signal(model, network):
    delays = [
        network(f'model = "{model}"\n' + ROAD.format(end, 300, 720) + SIGNAL).simulate().delay for end in (120, 720)
    ]
    webster = 60 * (1 - 0.5) ** 2 / (2 * (1 - 720 / 1800))
    assert (delays[1] - delays[0]) / (720 / 6) == pytest.approx(webster, abs=0.5)  # half a step


def test_the_relaxation_holds_vehicles_back_and_our_plan_does_not(tmp_path):
    loaded = traffic.load("on_ramp")
    given = loaded.simulate(compare=True)
    assert "ramp" in {entry["link"] for entry in given.held_back}
    assert json.loads(given.render("json"))["relaxation"]["delay"] < 0.95 * given.delay
    result = loaded.optimize()
    assert (result.status, result.delay < 0.95 * result.delay_before) == ("optimal", True)
    rates = [f"[{10 * t}, {rate}]" for t, rate in enumerate(result.plan["ramp rate"])]
    plain = Plain(EXAMPLES["on_ramp"] + f"rate = [{', '.join(rates)}]")
    assert np.hstack(list(result.vehicles.values())) == pytest.approx(trajectory(plain), abs=1e-7)


@pytest.mark.parametrize("name", ["intersection", "arterial", "street", "lane_drop"])
def test_optimize_keeps_the_limits_and_its_plan_reads_back(name, network, tmp_path):
    text = "\n".join("duration = 60" if line.startswith("duration") else line for line in EXAMPLES[name].split("\n"))
    loaded = network(text)
    result = loaded.optimize()
    assert (result.status, result.gap <= 1e-4, result.delay <= result.delay_before) == ("optimal", True, True)
    check_plan({"signal": [], **tomllib.loads(text)}, result.plan)
    result.write(tmp_path / "out")
    assert loaded.simulate(tmp_path / "out/plan.csv").delay == result.delay


def test_out_of_time_gives_the_given_plan_back():
    result = traffic.load("arterial").optimize(time_limit=0.001)
    assert (result.status, result.delay) == ("feasible", result.delay_before)


def test_the_commands(tmp_path):
    path = SPECS / "networks/intersection.toml"
    result = run(
        "traffic", "simulate", path, "--format", "json", "--plot", tmp_path / "p.png", "--results", tmp_path / "r"
    )
    data = json.loads(result.stdout)
    assert data["initial"] + data["entered"] == pytest.approx(data["left"] + data["remaining"])
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "r/flows.csv").read_text().startswith("time,west outflow,east outflow,")
    for extension in ("lp", "mps"):
        assert run("traffic", "export", path, "--fixed", "-o", tmp_path / f"m.{extension}").exit_code == 0
        assert highs(tmp_path / f"m.{extension}") == pytest.approx(data["delay"])


def test_names_stay_text(network, tmp_path):
    loaded = network(EXAMPLES["intersection"].replace('"west"', '"=1+$x_{$ #"').replace('"X"', '"@X[1]"'))
    result = loaded.simulate()
    result.plot(tmp_path / "p.svg")
    result.write(tmp_path)
    assert result.render("csv").startswith("time,'=1+")
    assert loaded.simulate(tmp_path / "plan.csv").delay == pytest.approx(loaded.model(fixed=True).simulate().objective)


def test_a_plot_without_matplotlib_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = run("traffic", "simulate", "street", "--plot", tmp_path / "p.png")
    assert (result.exit_code, "pip install matplotlib" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "length = 140",
            "lenght = 140",
            r"net.toml:25:1: error: link 'south': unknown key 'lenght'(?s:.*)mean 'length'",
        ),
        ("length = 140", 'length = "140 m"', "must be a number"),
        ("length = 140", "length = 140 m", "net.toml:25:14: error: this is not TOML"),
        ("length = 140", "length = 1e8", "limit"),
        ("turns = { north = 1 }", "", "several links leave node 'X'"),
        ("{ north = 1 }", "{ north = 0.5, east = 0.4 }", "add up to 0.9"),
        ("{ north = 1 }", "{ nrth = 1 }", "did you mean 'north'"),
        ("duration = 120", "duration = 121", "multiple of 5 s"),
        ("green = 25 }", "green = 10, yellow = 1, all_red = 1 }", "leave it no green"),
        ("green = 25 },\n]", "green = 25, ring = 2 },\n]", "a phase with no barrier"),
        ('["south"],', "[], all_red = 2,", "is a clearance"),
        ("turns = { north = 1 }", 'turns = { north = 1 }\ngives_way = "wets"', "did you mean 'west'"),
        ("min_green = 10", "min_green = 30", "outside 'min_green'"),
        ('"side"', '"main"', "shares its name"),
        ('["south"]', '["north"]', "not possible for 'links', which takes links that end at node 'X'"),
        ("{ north = 1 }", "{ west = 1 }", "which takes links that leave node 'X'"),
        ('name = "east"', 'name = "east"\ndemand = 5', "feeds it too"),
        ("[50, 1000]", "[0, 1000]", "must start at 0 and rise"),
        ("speed = 50", "speed = 10", "faster than vehicles"),
    ],
)
def test_errors(old, new, message, network):
    with pytest.raises(cpfc.InputError, match=message):
        network(EXAMPLES["intersection"].replace(old, new))
