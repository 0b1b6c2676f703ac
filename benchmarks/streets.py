"""Grids of signals, and two usual ways to time a network. Both only use its file and `simulate`."""

from __future__ import annotations

import copy
import tempfile
import tomllib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from random import Random
from typing import Any

import tomlkit

from cpfc import traffic

Net = dict[str, Any]
SIDES = {"E": (1, 0), "S": (0, -1), "W": (-1, 0), "N": (0, 1)}  # each is a right turn from the one before


def grid(columns: int, rows: int, seed: int) -> str:
    """Two lanes east and west and one north and south, with turns both ways."""
    random, links, signals, names = Random(seed), [], [], list(SIDES)
    inside = set(product(range(1, columns + 1), range(1, rows + 1)))
    for (x, y), (k, side) in product(product(range(columns + 2), range(rows + 2)), enumerate(names)):
        to = x + SIDES[side][0], y + SIDES[side][1]
        if (x, y) in inside or to in inside:
            lanes, here = 2 - k % 2, f"{to[0]}.{to[1]}"
            length = 70 if to not in inside else 140 if (x, y) not in inside else 280 - 70 * (k % 2)
            link: Net = {"name": f"{x}.{y} {side}", "from": f"{x}.{y}", "to": here, "length": length, "lanes": lanes}
            link["turns"] = {}
            if to in inside:
                ahead, right, left = (f"{here} {names[(k + turn) % 4]}" for turn in (0, 1, 3))
                link["turns"] = {ahead: 0.85, right: 0.1, left: 0.05}
                link["gives_way"] = {left: [f"{to[0] + SIDES[side][0]}.{to[1] + SIDES[side][1]} {names[(k + 2) % 4]}"]}
            if (x, y) not in inside:
                link["demand"] = 10 * random.randint(30, 50) * lanes
            links.append(link)
    for x, y in sorted(inside):
        arriving = [f"{x - dx}.{y - dy} {side}" for side, (dx, dy) in SIDES.items()]
        phases = [{"name": name, "links": arriving[k::2], "green": 40} for k, name in enumerate(("EW", "NS"))]
        signals.append({"node": f"{x}.{y}", "yellow": 5, "min_green": 10, "max_green": 60, "phase": phases})
    return tomlkit.dumps({"step": 5, "duration": 900, "link": links, "signal": signals})


def delay(net: Net) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "net.toml")).write_text(tomlkit.dumps(net))
        return traffic.load(path).simulate().delay


def _ratios(net: Net) -> list[list[float]]:
    """For each phase of each signal, the largest flow over saturation flow."""
    links = {link["name"]: link for link in net["link"]}
    flows = dict.fromkeys(links, 0.0)
    for _ in range(100):
        arriving = {name: float(link.get("demand", 0)) for name, link in links.items()}
        for name, link in links.items():
            for onward, share in link.get("turns", {}).items():
                arriving[onward] += share * flows[name]
        flows = arriving
    ratio = {name: flows[name] / link.get("lanes", 1) / link.get("capacity", 1800) for name, link in links.items()}
    return [[max(map(ratio.__getitem__, phase["links"])) for phase in signal["phase"]] for signal in net["signal"]]


def _timed(net: Net, cycle: float, lag: int = 0) -> Net:
    """Greens go by the flow ratios, in whole steps. Each signal starts `lag` steps after the one before."""
    net, step = copy.deepcopy(net), net["step"]
    for n, (signal, ratios) in enumerate(zip(net["signal"], _ratios(net), strict=True)):
        greens = [signal["min_green"]] * len(ratios)
        while sum(greens) + signal["yellow"] * len(ratios) + step / 2 < cycle and min(greens) < signal["max_green"]:
            greens[min((g / ratios[p], p) for p, g in enumerate(greens) if g < signal["max_green"])[1]] += step
        for phase, green in zip(signal["phase"], greens, strict=True):
            phase["green"] = green
        signal["offset"] = n * lag * step % int(cycle)
    return net


def webster(text: str) -> float:
    """His cycle for the busiest signal, at all of them, with no offsets."""
    net = tomllib.loads(text)
    lost = [0.6 * signal["yellow"] * len(signal["phase"]) for signal in net["signal"]]
    return delay(_timed(net, max((1.5 * own + 5) / (1 - sum(y)) for own, y in zip(lost, _ratios(net), strict=True))))


def _neighbours(net: Net, n: int) -> Iterator[Net]:
    step, signal = net["step"], net["signal"][n]
    for offset in range(0, sum(phase["green"] + signal["yellow"] for phase in signal["phase"]), step):
        (other := copy.deepcopy(net))["signal"][n]["offset"] = offset
        yield other
    for p, q in product(range(len(signal["phase"])), repeat=2):
        phases = (other := copy.deepcopy(net))["signal"][n]["phase"]
        phases[p]["green"] += step
        phases[q]["green"] -= step * (p != q)
        if phases[q]["green"] >= signal["min_green"] and phases[p]["green"] <= signal["max_green"]:
            yield other


def plain_search(text: str) -> float:
    """Cycles up to 90 s with even lags; then one pass over the signals, for each offset and each step of the splits."""
    net = tomllib.loads(text)
    lags = (0, 2, 4, -4) if len(net["signal"]) > 1 else (0,)
    best = min((_timed(net, cycle, lag) for cycle in range(30, 91, 10) for lag in lags), key=delay)
    for n in range(len(net["signal"])):
        best = min([best, *_neighbours(best, n)], key=delay)
    return delay(best)


def utdf(columns: int, rows: int) -> str:
    """A grid of eight-phase signals, a quarter of a mile apart, with counts that do not balance."""
    random, ways = Random(1), {"NB": (0, 1), "EB": (1, 0), "SB": (0, -1), "WB": (-1, 0)}
    links, lanes, plans, phases = (list[str]() for _ in range(4))

    def node(x: int, y: int, way: int = 0, steps: int = 0) -> int:
        dx, dy = list(ways.values())[way % 4]
        return 1000 * (x + steps * dx) + y + steps * dy + 1

    for x, y in product(range(1, columns + 1), range(1, rows + 1)):
        turns = list(product(range(4), (-1, 0, 1)))
        records = [
            (links, {"Up ID": [node(x, y, way, -1) for way in range(4)], "Distance": [1320] * 4, "Speed": [35] * 4}),
            (lanes, {"Up Node": [node(x, y, way, -1) for way, _ in turns], "Lanes": [1, 2, 0] * 4}),
            (lanes, {"Dest Node": [node(x, y, way + turn, 1) for way, turn in turns], "Storage": [200, "", ""] * 4}),
            (lanes, {"Phase1": [3, 8, "", 5, 2, "", 7, 4, "", 1, 6, ""], "SatFlow": [1770, 3500, 0] * 4}),
            (lanes, {"Volume": [random.randint(*((40, 90) if turn else (400, 700))) for _, turn in turns]}),
            (plans, {"Cycle Length": [90], "Offset": [random.randrange(90)]}),
            (phases, {"MinGreen": [5, 10] * 4, "MaxGreen": [10.5, 25.5] * 4, "Yellow": [3.5] * 8, "AllRed": [1] * 8}),
        ]
        for section, own in records:
            section += [",".join(map(str, [name, node(x, y), *cells])) for name, cells in own.items()]
    heads = [list(ways), [way + turn for way in ways for turn in "LTR"], ["DATA"], [f"D{n + 1}" for n in range(8)]]
    sections = zip(("Links", "Lanes", "Timeplans", "Phases"), heads, (links, lanes, plans, phases), strict=True)
    return "".join(
        "\n".join([f"[{name}]", f"RECORDNAME,INTID,{','.join(head)}", *own, "\n"]) for name, head, own in sections
    )
