"""A plain simulator, written from the paper and the manual. It shares no code with cpfc."""

import tomllib
from fractions import Fraction


def at(series, time):
    return [value for start, value in series if start <= time][-1] if isinstance(series, list) else series


class Plain:
    """`history` has the vehicles in every cell of every link at each instant."""

    def __init__(self, text, number=Fraction):
        self.net = net = tomllib.loads(text, parse_float=number)
        self.dt, self.kind = number(net["step"]), net.get("model", "cell-transmission")
        self.links = {link["name"]: dict(link) for link in net["link"]}
        self.cells, self.waiting = {}, dict.fromkeys(self.links, 0)
        for name, link in self.links.items():
            lanes, speed = link.get("lanes", 1), Fraction(link.get("speed", 50))
            flow, jam = Fraction(link.get("capacity", 1800)), Fraction(link.get("jam_density", 150))
            reach = speed / Fraction("3.6") * self.dt
            trip = link["length"] / reach
            count, density = max(1, int(trip + Fraction(1, 2))), Fraction(link.get("initial_density", 0)) * lanes / 1000
            link.update(
                Q=flow * lanes * self.dt / 3600, N=jam * lanes * reach / 1000, room=jam * lanes * link["length"] / 1000
            )
            link.update(
                w=link.get("wave_speed", flow / (jam - flow / speed)) / speed, F=1, priority=link.get("priority", lanes)
            )
            if self.kind == "dispersion-and-store":
                count = max(2, int(trip * 4 / 5 + Fraction(1, 2)))
                link["F"] = 1 / (1 + link.get("dispersion", Fraction("0.35")) * trip * 4 / 5)
            self.cells[name] = [
                density * (reach if self.kind == "cell-transmission" else Fraction(link["length"], count))
            ] * count
            onward = [o["name"] for o in net["link"] if o["from"] == link["to"] and o["to"] != link["from"]]
            link.setdefault("turns", dict.fromkeys(onward, 1))
        self.history, self.left, self.delay = [self.cells], 0, 0
        for step in range(int(net["duration"] / self.dt)):
            self.advance(step * self.dt)

    def light(self, name, time):
        for signal in self.net.get("signal", []):
            yellows = [signal.get("yellow", 0) * bool(phase["links"]) for phase in signal["phase"]]
            clock = (time - signal.get("offset", 0)) % (sum(phase["green"] for phase in signal["phase"]) + sum(yellows))
            for phase, yellow in zip(signal["phase"], yellows, strict=True):
                if name in phase["links"]:
                    return (
                        "green"
                        if 0 <= clock < phase["green"]
                        else "yellow"
                        if 0 <= clock < phase["green"] + yellow
                        else "red"
                    )
                clock -= phase["green"] + yellow
        return "green"

    def capacity(self, name, cell, time):
        link, count = self.links[name], len(self.cells[name])
        limits = [link["Q"]]
        for incident in self.net.get("incident", []):
            here = cell is None or min(count - 1, incident["position"] * count // link["length"]) == cell % count
            if incident["link"] == name and here and incident["start"] <= time < incident["end"]:
                limits.append(incident["capacity"] * self.dt / 3600)
        return min(limits)

    def discharge(self, name, cell, time):
        """Functions (18) and (20)."""
        meters = [m.get("rate", m["max_rate"]) for m in self.net.get("meter", []) if m["link"] == name]
        rates = [at(rate, time) * self.dt / 3600 for rate in meters]
        most, light = min([self.capacity(name, cell, time), *rates]), self.light(name, time)
        return (
            0
            if light == "red"
            else most * 2 / 5
            if light == "yellow" and self.cells[name][-1] >= most - 1e-10
            else most
        )

    def passing(self, sending, most, name, cell, time):
        link, most = self.links[name], min(most, self.capacity(name, cell, time))
        free = self.net.get("wave_ratio") == "either-or" and sending <= most
        return min(sending, most, (1 if free else link["w"]) * (link["N"] - self.cells[name][cell]))

    def receiving(self, name, time):
        link = self.links[name]
        if self.kind != "cell-transmission":
            return min(link["Q"], link["room"] - sum(self.cells[name]))
        return min(self.capacity(name, 0, time), link["w"] * (link["N"] - self.cells[name][0]))

    def leaving(self, name, time):
        link, last = self.links[name], self.cells[name][-1]
        if self.kind != "cell-transmission":
            full = self.capacity(name, None, time)
            blocked = any(self.links[o]["room"] - sum(self.cells[o]) < full for o in link["turns"])
            return 0 if blocked else min(last, self.discharge(name, None, time))
        own = min(last, self.discharge(name, -1, time))
        if "gives_way" in link:
            return self.crossing(link["to"], time)[name]
        if len(link["turns"]) != 1:
            return min([own, *(self.receiving(o, time) / share for o, share in link["turns"].items())])
        (onward,) = link["turns"]
        rivals = [
            o
            for o, other in self.links.items()
            if o != name and onward in other["turns"] and self.light(o, time) != "red"
        ]
        if not rivals or not own:
            return self.passing(last, self.discharge(name, -1, time), onward, 0, time)
        other, room = min(self.cells[rivals[0]][-1], self.discharge(rivals[0], -1, time)), self.receiving(onward, time)
        share = Fraction(link["priority"]) / (link["priority"] + self.links[rivals[0]]["priority"])
        return own if own + other <= room else sorted([own, room - other, share * room])[1]

    def crossing(self, node, time):
        """The manual's general junction, for links whose `gives_way` names one turn."""
        links = {name: link for name, link in self.links.items() if link["to"] == node}
        wants = {name: min(self.cells[name][-1], self.discharge(name, -1, time)) for name in links}
        flows, rooms = {}, {out: self.receiving(out, time) for link in links.values() for out in link["turns"]}
        for name, link in links.items():
            ((left, (facing,)),) = link["gives_way"].items()
            load = wants[facing] * (1 - links[facing]["turns"][next(iter(links[facing]["gives_way"]))]) / self.dt * 2
            limits = [wants[name], max(1 - 2 * load, (1 - load) * 2 / 3, 0.1) * self.dt / 2 / link["turns"][left]]
            for out, share in link["turns"].items():
                rival = 0 if facing in flows else links[facing]["turns"].get(out, 0)
                fair = share * link["priority"] / (share * link["priority"] + rival * links[facing]["priority"])
                limits.append(max(fair * rooms[out], rooms[out] - rival * wants[facing]) / share)
            flows[name] = min(limits)
            rooms |= {out: rooms[out] - share * flows[name] for out, share in link["turns"].items()}
        return flows

    def advance(self, time):
        after = {name: list(cells) for name, cells in self.cells.items()}
        for name, link in self.links.items():
            cells, flows = self.cells[name], []
            for k, stock in enumerate(cells[:-1]):
                if self.kind == "cell-transmission":
                    flows.append(self.passing(stock, self.capacity(name, k, time), name, k + 1, time))
                    self.delay += (stock - flows[-1]) * self.dt
                else:
                    flows.append(stock * (link["F"] if k == len(cells) - 2 else 1))
                after[name][k] -= flows[-1]
                after[name][k + 1] += flows[-1]
            out = self.leaving(name, time)
            after[name][-1] -= out
            self.left += 0 if link["turns"] else out
            for onward, share in link["turns"].items():
                after[onward][0] += share * out
            demand = link.get("demand", 0)
            self.waiting[name] += sum(Fraction(at(demand, time + second), 3600) for second in range(int(self.dt)))
            entering = min(self.waiting[name], self.receiving(name, time)) if "demand" in link else 0
            self.waiting[name] -= entering
            after[name][0] += entering
            self.delay += (cells[-1] - out + self.waiting[name]) * self.dt
        self.cells = after
        self.history.append(after)
