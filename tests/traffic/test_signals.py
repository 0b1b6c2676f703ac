"""Every kind of plan, on random networks."""

import tomllib
from itertools import groupby

import numpy as np
import pytest

import cpfc
from cpfc import traffic
from cpfc.traffic import optimizing
from cpfc.traffic.controls import obeys
from cpfc.traffic.plans import Plan, plan_columns, solved_plan
from tests.support.common import DATA, SPECS, cases, run, stamped
from tests.support.plain_traffic import Plain
from tests.support.random_streets import check_plan, random_streets

CASES = cases(3)
ADVICE = ("near capacity", "short green")  # what random demands and limits may bring about
ROAD = '[[link]]\nname = "{0}"\nfrom = "{0}"\nto = "X"\nlength = 100\nspeed = 36\ndemand = 1800\nturns = {{}}\n'


@pytest.fixture
def searching(monkeypatch):
    """Briefly, and with no solver."""
    monkeypatch.setattr(optimizing, "_ENOUGH", 12_000)
    monkeypatch.setattr(optimizing, "_LARGEST", 0)


def crossing(network, step, signal, duration=3600):
    return network(
        f'step = {step}\nduration = {duration}\n{ROAD.format("a")}{ROAD.format("b")}[[signal]]\nnode = "X"\n{signal}'
    )


@pytest.mark.parametrize("seed", range(CASES))
def test_every_plan_is_safe_conserves_vehicles_and_reads_back(seed, network, searching, tmp_path):
    net, text = random_streets(seed)
    loaded = network(text)
    given, fixed, free = loaded.simulate(), loaded.optimize(fixed_time=True), loaded.optimize()
    assert free.delay <= fixed.delay <= given.delay
    for result in (given, fixed, free):
        check_plan(net, result.plan, with_limits=result.plan != given.plan)
        assert result.initial + result.entered == pytest.approx(result.left + result.remaining)
        assert min(own.min() for own in result.vehicles.values()) > -1e-9
        assert sum(link["delay"] for link in result.links.values()) == pytest.approx(result.delay)
        result.write(tmp_path)
        assert loaded.simulate(tmp_path / "plan.csv").delay == result.delay
    replay = loaded.model().simulate(free._run.plan.inputs(loaded._roads))
    assert free.plan == given.plan or (float(replay.objective), replay.broken) == (pytest.approx(free.delay), [])
    again = network(fixed.render("toml")).simulate()
    assert (again.plan, again.delay) == (fixed.plan, pytest.approx(fixed.delay))
    assert [warning for warning in loaded.warnings if not any(kind in warning for kind in ADVICE)] == []


@pytest.mark.parametrize("seed", range(CASES))
def test_whatever_the_model_allows_is_safe(seed, network):
    """The solver is sent after a random prize on each phase and step."""
    net, text = random_streets(seed, 24, 1)
    loaded, random = network(text), np.random.default_rng(seed)
    lines = str(loaded.model()).split("\n# The signal")[1].split("\n\n")[0].split("\n")[1:]
    prizes = (
        f"{random.integers(-9, 9)} * green0_{p}[{t}]" for p in range(len(net["signal"][0]["phase"])) for t in range(24)
    )
    values = (
        cpfc.parse("\n".join(["param T = 24", *lines, f"maximize {' + '.join(prizes)}"])).solve(strategy="full").values
    )
    plan = solved_plan(loaded._roads, values)
    check_plan(net, plan_columns(loaded._roads, plan))
    lights = plan.lights(loaded._roads)
    assert plan.is_allowed(loaded._roads)
    assert all(values.get(f"{name}[{t}]", 0) == on for name, own in lights.items() for t, on in enumerate(own))


def test_the_check_and_the_rules_both_catch_a_broken_plan(network):
    net, text = random_streets(4, 60, 1)
    roads, active = (loaded := network(text))._roads, loaded._plan(None).active[0].copy()
    active[:, 30] = active[:, np.flatnonzero((active[:, :30] != active[:, 30:31]).any(axis=0))[0]]
    assert not obeys(roads.signals[0], active)
    with pytest.raises(AssertionError):
        check_plan(net, plan_columns(roads, Plan.of(roads, [active], [])))


def test_rings_and_overlaps_are_exported_as_they_are_built(network):
    loaded = network(
        next(
            text
            for _, text in (random_streets(n, 6, 1) for n in range(99))
            if "ring" in text and "+" in str(network(text).simulate().plan)
        )
    )
    first, second = (stamped(spec).render("lp") for spec in (loaded.model(), cpfc.parse(str(loaded.model()))))
    assert first[first.index("Minimize") :] == second[second.index("Minimize") :]


def test_a_clearance_separates_the_streets_in_the_solver_s_plan(network, monkeypatch):
    monkeypatch.setattr(optimizing.Optimizer, "_searched", lambda *_: None)
    text = (DATA / "networks/all_red.toml").read_text().replace("duration = 60", "duration = 32")
    result = network(text).optimize()
    check_plan(tomllib.loads(text), result.plan)
    assert result.status == "optimal" and result.delay < result.delay_before
    assert set(result.plan["X clear1"] + result.plan["X clear2"]) == {"green", "red"}


@pytest.mark.parametrize("step", [0.5, 1, 2])
def test_times_between_steps_keep_the_cycle_and_the_capacity(step, network):
    phases = 'phase = [{ links = ["a"], green = 27.3 }, { links = ["b"], green = 20.5, yellow = 3 }]'
    result = crossing(network, step, f"yellow = 4.3\nall_red = 1\n{phases}").simulate()
    cycle = 27.3 + 4.3 + 20.5 + 3 + 2
    assert sum(colour == "green" for colour, _ in groupby(result.plan["X 1"])) == 3600 // cycle + 1
    for name, passing in (("a", 27.3 + 0.4 * 4.3), ("b", 20.5 + 0.4 * 3)):
        assert result.links[name]["volume"] == pytest.approx(1800 * passing / cycle, rel=0.015)


def test_an_overlap_stays_green_between_its_phases(network):
    phases = '{ links = ["a"], green = 10 }, { links = ["a"], green = 10 }, { links = ["b"], green = 10 }'
    plan = crossing(network, 1, f"yellow = 3\nall_red = 2\nphase = [{phases}]", 45).simulate().plan
    assert plan["X 1+2"] == ["green"] * 25 + ["yellow"] * 3 + ["red"] * 17


def test_a_plan_that_skips_a_clearance_still_runs_but_is_not_kept(network, searching, tmp_path):
    loaded = traffic.load(DATA / "networks/all_red.toml")
    rows = [(["green"] * 3 + ["yellow"] * 2 + ["red"] * 5)[(t + k) % 10] for t in range(30) for k in (0, 5)]
    lines = [f"{2 * t},{rows[2 * t]},{rows[2 * t + 1]}\n" for t in range(30)]
    (path := tmp_path / "plan.csv").write_text("time,X EW,X NS\n" + "".join(lines))
    assert loaded.simulate(path).delay > 0 and "is a clearance, and is skipped" in loaded.warnings[-1]
    check_plan(tomllib.loads(str(loaded)), loaded.optimize(path).plan)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ("ggyrrrrr", "rrrggyrr", "'X 1' is not followed by 5 s of all-red at 15 s"),
        ("gggrrrrr", "rrrrggyr", "'X 1' does not end in 5 s of yellow"),
        ("ggyrrrrr", "rgggyrrr", "is on with a conflicting phase at 5 s"),
        ("yrrrrggg", "rrgyrrrr", None),
    ],
)
def test_an_unsafe_plan_is_refused(a, b, message, network, tmp_path):
    phases = 'phase = [{ links = ["a"], green = 10 }, { links = ["b"], green = 10 }]'
    loaded, words = (
        crossing(network, 5, f"yellow = 5\nall_red = 5\nmin_green = 10\n{phases}", 40),
        {"g": "green", "y": "yellow", "r": "red"},
    )
    rows = "".join(f"{5 * t},{words[one]},{words[other]}\n" for t, (one, other) in enumerate(zip(a, b, strict=True)))
    (path := tmp_path / "plan.csv").write_text("time,X 1,X 2\n" + rows)
    with pytest.raises(
        cpfc.InputError, match=message or "breaks a minimum or maximum green: 'X 2' is too short at 10 s"
    ):
        (loaded.simulate if message else loaded.optimize)(path)


@pytest.mark.parametrize(("name", "most"), [("four_leg", 9823), ("two_way_arterial", 8993), ("three_ramps", 400_051)])
def test_full_size_networks_are_retimed(name, most, monkeypatch, tmp_path):
    monkeypatch.setattr(optimizing, "_ENOUGH", 14_000 if "arterial" in name else 6000)
    path = SPECS / f"networks/{name}.toml"
    result = run("traffic", "optimize", path, "--fixed-time", "-o", tmp_path / "new.toml", "--time-limit", 500)
    text = (tmp_path / "new.toml").read_text()
    assert (
        f"delay {Plain(text, float).delay:,.1f} vehicle-seconds" in result.stdout and Plain(text, float).delay <= most
    )
    assert "no gap is proved" in result.stdout and text.startswith(path.read_text().split("[[meter]]")[0][:1000])


def test_only_fixed_timings_make_a_network_file(tmp_path):
    result = run("traffic", "optimize", "arterial", "-o", tmp_path / "new.toml")
    assert (result.exit_code, "add --fixed-time" in result.stderr) == (2, True)


def test_the_searches_give_the_same_plan_every_time(network, searching):
    _, text = random_streets(1)
    assert network(text).optimize().render("json") == network(text).optimize().render("json")


def test_a_ring_that_waits_past_its_maximum_is_warned_of_and_not_kept(network, searching):
    phases = [(["a"], 20, 1, 1), (["a"], 20, 1, 1), (["c"], 10, 2, 1), (["b"], 6, 1, 2)]
    listed = ", ".join(f"{{ links = {n}, green = {g}, ring = {r}, barrier = {b} }}" for n, g, r, b in phases)
    text = f"yellow = 2\nmin_green = 6\nmax_green = 20\nphase = [{listed}]\n{ROAD.format('c')}"
    loaded = crossing(network, 2, text, 200)
    assert "is green for 42 s, past its maximum" in loaded.warnings[0]
    for fixed_time in (True, False):
        plan = loaded.optimize(fixed_time=fixed_time).plan
        assert max(len(list(own)) for colour, own in groupby(plan["X 3"]) if colour == "green") <= 10


def test_a_kept_timing_that_shows_less_than_its_minimum_is_warned_of(network, searching):
    phases = 'phase = [{ links = ["a"], green = 41 }, { links = ["b"], green = 7 }]'
    text = str(crossing(network, 2, f"yellow = 3\nall_red = 1\nmin_green = 7\nmax_green = 41\n{phases}", 300))
    loaded = network("demand = 1".join(text.rsplit("demand = 1800", 1)))
    result = loaded.optimize(fixed_time=True)
    assert result.delay == result.delay_before and "the green of 'X 2' is too short" in loaded.warnings[0]


TWO = 'phase = [{ links = ["a"], green = 20 }, { links = ["b"], green = 20 }]\n'
INCIDENT = '[[incident]]\nlink = "a"\nstart = {}\nend = 200\ncapacity = {}'


@pytest.mark.parametrize(
    ("step", "more", "words"),
    [
        (5, f"yellow = 3.5\nall_red = 1.2\n{TWO}", "take 1.7 s of green"),
        (2, f"yellow = 3\nall_red = 1\nmin_green = 20\nmax_green = 20\n{TWO}", "an optimised one is 22 s"),
        (2, TWO + ROAD.format("c"), "never stopped: 'c'"),
        (2, TWO + '[[link]]\nname = "c"\nfrom = "c"\nto = "A"\nlength = 90\ndemand = 9', "'A', which is not 'a'"),
        (2, TWO + INCIDENT.format(100, 0), "run are over"),
        (2, TWO + INCIDENT.format(0, 4000), "all of its capacity"),
    ],
)
def test_likely_slips_are_warned_of(step, more, words, network):
    assert words in crossing(network, step, more, 100).warnings[0]
    assert not crossing(network, 2, TWO + ROAD.format("c") + "gives_way = []", 100).warnings


def test_short_greens_in_a_plan_are_warned_of(network, searching, tmp_path):
    text = str(crossing(network, 2, TWO, 60)).replace("demand = 1800", "demand = 300")
    (loaded := network(text)).optimize(fixed_time=True).write(tmp_path)
    assert "under 4 s for 'X 1'" in loaded.warnings[0]
    (loaded := network(text.replace("phase =", "min_green = 8\nphase ="))).simulate(path := tmp_path / "plan.csv")
    assert "is too short" in loaded.warnings[0]
    path.write_text(path.read_text().replace("green", "G"))
    with pytest.raises(cpfc.InputError, match="one of: red, green, yellow"):
        loaded.simulate(path)
