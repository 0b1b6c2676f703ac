"""Seeded instances of the models in `specs/models`, each with the same model for a peer."""

from __future__ import annotations

from collections.abc import Callable
from math import pi, sin
from random import Random
from typing import Any, NamedTuple

from benchmarks.peers import Peer


class Case(NamedTuple):
    spec: str
    data: dict[str, Any]
    build: Callable[[Peer], Any]  # returns the objective


def corridor(size: int, seed: int, signals: int = 2) -> Case:
    random, cells = Random(seed), 2 * signals + 1
    main, side = [random.randint(2, 6) for _ in range(4)], [random.randint(1, 3) for _ in range(signals)]

    def build(peer: Peer) -> Any:
        top = 2 + 6 * size
        n, waiting, total = [peer.real(2, 2) for _ in range(cells)], [peer.real(0, 0) for _ in side], 0
        green = [[peer.binary() for _ in range(size)] for _ in side]
        for t in range(size):
            caps = [6 * green[c // 2][t] if c % 2 else 6 for c in range(cells - 1)]
            q = [peer.minimum([n[c], cap, 0.5 * (20 - n[c + 1])], 0, 6) for c, cap in enumerate(caps)]
            q = [main[4 * t // size], *q, peer.minimum([n[-1], 6], 0, 6)]
            n = [peer.state(n[c] + q[c] - q[c + 1], 0, 20 if c else top) for c in range(cells)]
            for s, own in enumerate(green):
                cross = peer.minimum([waiting[s], 6 * (1 - own[t])], 0, 6)
                waiting[s] = peer.state(waiting[s] + side[s] - cross, 0, 3 * size)
                if 0 < t < size - 1:
                    peer.require((0, own[t - 1] - own[t] + own[t + 1], 1))
            total += sum(n) + sum(waiting)
        return total

    return Case("corridor", {"S": signals, "T": size, "main": main, "side": side}, build)


def freeway(size: int, seed: int) -> Case:
    random = Random(seed)
    main, ramp = [random.randint(4, 8) for _ in range(size)], [random.randint(1, 4) for _ in range(size)]

    def build(peer: Peer) -> Any:
        n, queue, total = [peer.real(6, 6) for _ in range(4)], peer.real(3, 3), 0
        meter = [peer.binary() for _ in range(size)]
        for t in range(size):
            room = peer.minimum([5, 0.5 * (16 - n[3])], 0, 5)
            first, second = peer.minimum([n[2], 6], 0, 6), peer.minimum([queue, 4 * meter[t]], 0, 4)
            q = [peer.minimum([n[c], 8, 0.5 * (16 - n[c + 1]) / share], 0, 8) for c, share in ((0, 1), (1, 0.75))]
            q += [peer.merge(first, second, room, 0.5, 6), peer.minimum([n[3], 5], 0, 5)]
            both = peer.minimum([first + second, room], 0, 5)
            inflow = [main[t], q[0], 0.75 * q[1], both]
            n = [peer.state(n[c] + inflow[c] - q[c], 0, 16 if c else 6 + 8 * size) for c in range(4)]
            queue = peer.state(queue + ramp[t] - both + q[2], 0, 3 + 4 * size)
            peer.require(*[meter[t - 1] + meter[t] >= 1] * (t > 0))
            total += queue + sum(n)
        return total

    return Case("freeway", {"T": size, "main": main, "ramp": ramp}, build)


def rotation(size: int, seed: int) -> Case:
    random = Random(seed)
    start, push = [random.randint(-5, 5) for _ in "ab"], [random.randint(-15, 15) / 10 for _ in range(size)]

    def build(peer: Peer) -> Any:
        (a, b), total = (peer.real(value, value) for value in start), 0
        for t in range(size):
            u, next_a, next_b, options = peer.real(-1, 1), peer.real(-20, 20), peer.real(-20, 20), []
            for sign in (1, -1):
                rows = [0.4 * a - sign * 0.7 * b + push[t] - next_a, sign * 0.7 * a + 0.4 * b + u - next_b]
                options.append([-sign * a, *rows, *(-row for row in rows)])
            peer.cases(options)
            a, b = next_a, next_b
            total += sum(weight * peer.at_least([x, -x], 20) for weight, x in ((1, a), (1, b), (0.2, u)))
        return total

    return Case("rotation", {"T": size, "start": start, "push": push}, build)


def battery(size: int, seed: int) -> Case:
    random = Random(seed)
    price = [round(35 + 15 * sin(2 * pi * t / 24) + random.uniform(-8, 8)) for t in range(size)]
    load = [random.randint(10, 60) / 10 for _ in range(size)]

    def build(peer: Peer) -> Any:
        level, total = peer.real(2, 2), 0
        for t in range(size):
            power, after = peer.real(-4, 4), peer.real(0, 10)
            rows = [level + 0.95 * power - after, level + power / 0.95 - after]
            peer.cases([[-power, rows[0], -rows[0]], [power, rows[1], -rows[1]]])
            level, grid = after, load[t] + power
            total += price[t] * (peer.at_least([grid], 10) + 0.3 * peer.minimum([0, 4 - grid], -6, 0))
        peer.require(level >= 2)
        return total

    return Case("battery", {"T": size, "price": price, "load": load}, build)


def heat_pump(size: int, seed: int) -> Case:
    random = Random(seed)
    price = [round(28 + 12 * sin(2 * pi * t / 24) + random.uniform(-6, 6)) for t in range(size)]
    demand = [random.randint(20, 70) / 10 for _ in range(size)]
    cop = [round(3 + 0.6 * sin(2 * pi * (t - 8) / 24), 1) for t in range(size)]

    def build(peer: Peer) -> Any:
        store, on, total = peer.real(10, 10), [peer.binary() for _ in range(size)], 0
        for t in range(size):
            power = peer.real(0, 4)
            peer.require(power >= 1.5 * on[t], power <= 4 * on[t])
            heat = cop[t] * peer.minimum([power, 1 + 0.6 * power], 0, 3.4)
            store = peer.state(0.98 * store + peer.minimum([heat, 14 - 0.4 * store], 0, 14) - demand[t], 0, 30)
            peer.require(*(on[t] - on[t - 1] <= later for later in on[t + 1 : t + 3] if t))
            total += price[t] * power + (20 * peer.at_least([on[t] - on[t - 1]], 1) if t else 0)
        peer.require(store >= 10)
        return total

    return Case("heat_pump", {"T": size, "price": price, "demand": demand, "cop": cop}, build)


def pumps(size: int, seed: int) -> Case:
    random = Random(seed)
    price = [round(20 + 9 * sin(2 * pi * t / 24) + random.uniform(-4, 4)) for t in range(size)]
    use = [random.randint(2, 7) for _ in range(size)]

    def build(peer: Peer) -> Any:
        upper, lower, total = peer.real(20, 20), peer.real(12, 12), 0
        for t in range(size):
            big, small = peer.binary(), peer.binary()
            lifted = peer.minimum([9 * big + 4 * small, 11], 0, 11)
            down = peer.minimum([0.25 * upper, 6, 25 - lower], 0, 6)
            upper, lower = peer.minimum([upper + lifted - down, 40], 0, 40), peer.state(lower + down - use[t], 3, 25)
            total += price[t] * (2 * big + small)
        peer.require(upper + lower >= 32)
        return total

    return Case("pumps", {"T": size, "price": price, "use": use}, build)
