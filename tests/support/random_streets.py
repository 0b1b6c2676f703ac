"""Random signalled networks, and a check of a plan's colours that knows only the file and the manual."""

from itertools import combinations, groupby
from math import ceil
from random import Random

import tomlkit

SIDES = "NESW"


def _phases(random, node, step):
    """One ring or two, perhaps with an overlap, a protected turn that also gives way, and clearances."""

    def links(*names):
        return [f"{node} {name}" for name in names]

    if random.random() < 0.5:
        phases = [{"links": links("E", "W", "E left", "W left")}, {"links": links("N", "S")}]
        if random.random() < 0.5:
            phases.insert(random.randrange(2), {"links": links("E left", random.choice(["E", "W left"]))})
    else:
        rings = [(1, 1, ["E left"]), (1, 1, ["W"]), (2, 1, ["W left"]), (2, 1, ["E", *random.choice([[], ["E left"]])])]
        rings += random.choice([[(1, 2, ["N"]), (2, 2, ["S"])], [(2, 2, ["N", "S"])]])
        phases = [{"ring": ring, "barrier": barrier, "links": links(*own)} for ring, barrier, own in rings]
    for phase in phases:
        phase["green"] = 3 * step + random.choice([0, step, 1.5, 4.2])
        phase |= random.choice([{}, {}, {"yellow": 3.5}, {"all_red": 1}, {"min_green": 3 * step}])
    for _ in range(random.choice([0, 0, 1, 2])):
        place = random.randrange("ring" in phases[0], len(phases) + 1)
        phases.insert(place, {"links": [], "green": random.choice([step, 1.5])})
    return [{"name": f"p{n}", **phase} for n, phase in enumerate(phases)]


def random_streets(seed, steps=40, junctions=None):
    random = Random(seed)
    step, count = random.choice([2, 3, 5]), junctions or random.choice([1, 2])
    reach, links, signals = 10 * step, [], []

    def link(name, start, end, turns, cells=1, **more):
        links.append(
            {"name": name, "from": start, "to": end, "length": cells * reach, "speed": 36, "turns": turns, **more}
        )

    for n in range(count):
        node, onward = f"X{n}", {side: f"X{n} to {side}" for side in SIDES}
        onward |= {"E": f"X{n + 1} W in"} if n + 1 < count else {}
        onward |= {"W": f"X{n - 1} E in"} if n else {}
        for k, side in enumerate(SIDES):
            left, ahead, right = (onward[SIDES[(k + turn) % 4]] for turn in (1, 2, 3))
            facing, demand = [f"{node} {SIDES[k - 2]}"], {"demand": random.randint(200, 900)}
            if onward[side] == f"{node} to {side}":
                link(onward[side], node, f"{node}{side} out", {}, capacity=random.choice([1800, 500]))
                start = f"{node}{side}"
            else:
                start, demand = onward[side].split()[0], {}
            if side in "NS":
                link(
                    f"{node} {side}",
                    start,
                    node,
                    {left: 0.2, ahead: 0.6, right: 0.2},
                    2,
                    gives_way={left: facing},
                    **demand,
                )
                continue
            shares = {f"{node} {side}": 0.8, f"{node} {side} left": 0.2}
            link(f"{node} {side} in", start, f"{node}{side} bay", shares, 2, **demand)
            link(f"{node} {side}", f"{node}{side} bay", node, {ahead: 0.9, right: 0.1}, gives_way=[])
            link(f"{node} {side} left", f"{node}{side} bay", node, {left: 1}, gives_way=facing)
        signal = {"node": node, "offset": random.choice([0, 7, 11.5]), "min_green": random.choice([step, 2 * step - 1])}
        signal |= {"yellow": random.choice([0, step, 3]), "all_red": random.choice([0, step, 2])}
        signals.append({**signal, "phase": _phases(random, node, step)})
        signals[-1] |= random.choice([{}, {"max_green": 25 * step if "ring" in str(signals[-1]) else 6 * step}])
    model = random.choice(["cell-transmission"] * 3 + ["store-and-forward", "dispersion-and-store"])
    net = {"model": model, "step": step, "duration": steps * step, "link": links, "signal": signals}
    return net, tomlkit.dumps(net)


def _runs(column):
    start = 0
    for colour, run in groupby(column):
        yield colour, start, (start := start + len(list(run)))


def check_plan(net, plan, with_limits=True):
    step, last = net["step"], net["duration"] // net["step"]
    for signal in net["signal"]:
        phases, place = [], (1, 1)
        for phase in signal["phase"]:
            place = (phase.get("ring", 1), phase.get("barrier", 1)) if phase["links"] else place
            own = signal if phase["links"] else {}
            phases.append({**own, **phase, "place": place, "shown": plan[f"{signal['node']} {phase['name']}"]})
        for pair in combinations(phases, 2):
            if pair[0]["place"][0] == pair[1]["place"][0] or pair[0]["place"][1] != pair[1]["place"][1]:
                for one, other in (pair, pair[::-1]):
                    clear = ceil(one.get("all_red", 0) / step)
                    for t in (t for t, colour in enumerate(one["shown"]) if colour != "red"):
                        assert set(other["shown"][t : t + clear + 1]) == {"red"}, "conflict"
        for phase in phases:
            for colour, start, end in _runs(phase["shown"]):
                seconds, is_cut = (end - start) * step, start == 0 or end == last
                if colour == "green" and phase["links"] and with_limits:
                    assert is_cut or seconds >= phase["min_green"], "minimum green"
                    assert seconds <= phase.get("max_green", seconds), "maximum green"
                if colour == "green" and end < last:
                    assert phase["shown"][end] == ("yellow" if phase.get("yellow") else "red"), "no yellow"
                if colour == "yellow":
                    assert is_cut or phase["yellow"] <= seconds < phase["yellow"] + step, "short yellow"
            ring = [own for own in phases if own["place"][0] == phase["place"][0]]
            before = ring[ring.index(phase) - 1]
            for is_red, _, end in _runs([colour == "red" for colour in before["shown"]]) if not phase["links"] else ():
                during = phase["shown"][end + ceil(before.get("all_red", 0) / step) :][: ceil(phase["green"] / step)]
                assert is_red or set(during) <= {"green"}, "clearance"
