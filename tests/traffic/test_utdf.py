import codecs
import re
import tomllib
from random import Random

import pytest

import cpfc
from benchmarks.streets import utdf
from cpfc import traffic
from tests.support.common import SPECS, cases, run

TEXT = (SPECS / "networks/high_street.csv").read_text()


@pytest.fixture
def imported(tmp_path):
    def imported(text, **options):
        (tmp_path / "high_street.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return traffic.import_utdf(tmp_path / "high_street.csv", **options)

    return imported


def padded(mark):
    return "".join(mark.join((line.split(",") + [""] * 14)[:14]) + "\r\n" for line in TEXT.split("\n"))


SAVED = {
    "padded": codecs.BOM_UTF8 + padded(",").encode(),
    "semicolons": padded(";").replace(".", ",").encode("cp1252"),
    "tabs": padded("\t").encode("utf-16"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', TEXT),
    "thousands": TEXT.replace("3500", '"3,500"').replace("1770", "*1770"),
    "spaces": TEXT.replace("3500", "3\u00a0500").encode(),
    "exponents": TEXT.replace("Up Node,1,13,", "Up Node,1E+00,1.3E+01,"),
    "remarks": TEXT.replace("[Phases]", "[Phases],,as of May"),
    "decimals": TEXT.replace("Up Node,1,13,", "Up Node,1.0,13.0,").replace("[Lanes]", "[LANES]"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_spreadsheet_s_copy_gives_the_same_network(name, imported):
    assert str(imported(SAVED[name])) == str(imported(TEXT))


def test_every_lane_group_gets_its_counted_flow(imported):
    links = imported(TEXT, duration=7200).simulate().links
    counts = {
        "1 NBT": 280,
        "1 EBL": 90,
        "1 EBT": 890,
        "1 WBL": 80,
        "1 WBT": 670,
        "2 NBR": 110,
        "2 EBT": 870,
        "2 WBT": 620,
    }
    assert {name: links[name]["volume"] * 0.95 for name in counts} == pytest.approx(counts, rel=0.02)


def test_the_colours_are_the_file_s(imported):
    plan = imported(TEXT, step=0.5, duration=100).simulate().plan
    for name, (start, green, yellow) in {
        "1 2": (0, 39.5, 4),
        "1 6": (2, 37.5, 4),
        "1 8": (45, 35, 3.5),
        "2 2": (10, 34.5, 4),
    }.items():
        shown = ["red"] * int(2 * start) + ["green"] * int(2 * green) + ["yellow"] * int(2 * yellow) + ["red"] * 2
        assert plan[name][: len(shown)] == shown


def test_a_lagging_turn_and_metres(imported):
    lagging = TEXT.replace("Start,1,85,0,,45,85,2,", "Start,1,85,0,,45,28,85,").replace(",85,2,45,,85", ",85,45,28,,85")
    net = tomllib.loads(str(imported(lagging.replace("Metric,0", "Metric,1"))))
    assert [phase["name"] for phase in net["signal"][0]["phase"] if phase["ring"] == 2] == ["6", "5", "8"]
    lengths = {link["name"]: link["length"] for link in net["link"]}
    assert lengths["1 WB"] + lengths["1 WBT"] == pytest.approx(1200, abs=10)


def test_it_says_what_it_left_out_assumed_and_doubts(imported):
    network = imported(TEXT.replace("90,820,70", "90,8200,70"))
    said = "\n".join(network.warnings)
    for words in (
        "implausible: more vehicles",
        "1 EBT (8,705 against 3,500)",
        "2 EB -7,832",
        "pedestrians",
        "on red: 1",
        "actuated",
    ):
        assert words in said
    assert str(network).startswith("# implausible: more vehicles") and "implausible" not in str(imported(TEXT))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Phase1,1,,8,", "Phase1,1,,2,", "in one phase: 1 NBT and EBT"),
        ("Dest Node,1,11,", "Dest Node,1,99,", "taken for an exit: 1 NBL"),
        ("Metric,0\n", "", "taken as feet"),
        ("MinGreen,1,5,", "MinGreen,1,15,", "below their minimum, which is lowered to them: 1 phase 1"),
    ],
)
def test_slips_in_the_file_are_warned_of(old, new, words, imported):
    assert words in imported(TEXT.replace(old, new)).warnings[0]


def test_time_to_cross_is_a_minimum_green(imported):
    net = tomllib.loads(str(imported(TEXT.replace("Yellow,1,", "Walk,1,,,,7\nDontWalk,1,,,,20\nYellow,1,"))))
    assert [phase["min_green"] for phase in net["signal"][0]["phase"] if phase["name"] in "48"] == [27, 8]


def test_a_junction_with_no_timing_has_a_main_street(imported):
    network = imported(re.sub(r"(?m)^(BRP|M..Green|Yellow|AllRed|Start|End),2,.*\n", "", TEXT))
    loads = {name: link["volume_over_capacity"] for name, link in network.simulate().links.items()}
    assert loads["2 EBT"] == pytest.approx((760 + 110) / 0.95 / 3480, rel=1e-3)  # nothing is in its way
    assert loads["2 NBL"] > 4 * 130 / 0.95 / 1770 and "busiest street: 2" in str(network)
    assert network.warnings[0].startswith("warning: incomplete: a signal has no timing")


def test_the_command_and_a_grid(tmp_path):
    (path := tmp_path / "grid.csv").write_text(utdf(3, 2))
    assert run("traffic", "import", path, "-o", tmp_path / "grid.toml", "--duration", 300).exit_code == 0
    result = run("traffic", "simulate", tmp_path / "grid.toml", "--plot", tmp_path / "grid.png")
    assert (result.exit_code, result.stderr, result.stdout.count("1002 EB ")) == (0, "", 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[Lanes]", "[Other]", r"no \[Lanes\] section"),
        ("90,820,70", "90,many,70", r"high_street.csv:47: error: Volume of EBT is 'many'"),
        ("Distance,1,500,500", "Distance,1,,500", "no distance and speed from node 13 to node 1"),
        ("Phase1,2,8,", "Phase1,2,7,", "2 NBL runs in phase 7, which has no timing"),
        ("PHF,2,0.95", "PHF,2,95", "peak hour factor"),
    ],
)
def test_errors(old, new, message, imported):
    with pytest.raises(cpfc.InputError, match=message):
        imported(TEXT.replace(old, new))


@pytest.mark.parametrize("seed", range(cases(40)))
def test_a_damaged_file_is_never_a_crash(seed, imported):
    random, cells = Random(seed), re.split("([,\n])", TEXT)
    for _ in range(random.randint(1, 6)):
        cells[2 * random.randrange(len(cells) // 2)] = random.choice(
            ["", "0", "1", "2", "3", "-1", "0.01", "99999", '"', "x"]
        )
    try:
        network = imported("".join(cells), duration=20)
    except cpfc.InputError as error:
        assert "high_street.csv" in str(error)
    else:
        result = network.simulate()
        assert result.entered == pytest.approx(result.left + result.remaining) and result.render()
