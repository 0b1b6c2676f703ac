"""A signalised corridor of the cell transmission model as an LP file, with Lo's nested minimum for each flow."""

from __future__ import annotations

from itertools import product

ROWS_PER_CELL = 13  # and step


def lo_corridor(cells: int, steps: int, big: int = 10000, differing: bool = False) -> str:
    """A cell holds 20 vehicles and passes 6 a step. Every fifth has a signal, which must be red every other step.

    If `differing`, each cell has numbers of its own at each step, so that no two blocks are alike.
    """
    rows, bounds, binaries = [], [], []
    for c, t in product(range(cells), range(steps)):
        n, q, phi, y1, y2 = (f"{name}_{c}_{t}" for name in ("n", "q", "phi", "y1", "y2"))
        # The capacity Q and the room h downstream, each as terms and a constant.
        most = 6 - differing * ((c * steps + t) * 37 % 9973) / 8192
        cap, cap0 = (f" + {most:g} g_{c}_{t}", 0) if c % 5 == 2 else ("", round(most, 5) if differing else 6)
        room, room0 = (f" - 0.5 n_{c + 1}_{t}", 10) if c + 1 < cells else ("", 10)
        less_cap, less_room = cap.replace("+", "-"), room.replace("-", "+")
        block = {
            "a1": f"- {n}{cap} + {big} {y1} <= {big - cap0}",
            "a2": f"{n}{less_cap} - {big} {y1} <= {cap0}",
            "b1": f"{phi} - {n} <= 0",
            "b2": f"{n} - {phi} - {big} {y1} <= 0",
            "c1": f"{phi}{less_cap} <= {cap0}",
            "c2": f"- {phi}{cap} + {big} {y1} <= {big - cap0}",
            "d1": f"- {phi}{room} + {big} {y2} <= {big - room0}",
            "d2": f"{phi}{less_room} - {big} {y2} <= {room0}",
            "g1": f"{q} - {phi} <= 0",
            "g2": f"{phi} - {q} - {big} {y2} <= 0",
            "f1": f"{q}{less_room} <= {room0}",
            "f2": f"- {q}{room} + {big} {y2} <= {big - room0}",
            "keep": f"n_{c}_{t + 1} - {n} + {q}" + (f" - q_{c - 1}_{t} = 0" if c else f" = {2 + t % 3}"),
        }
        if cap and t:
            block["share"] = f"g_{c}_{t} + g_{c}_{t - 1} <= 1"
        rows += [f" {name}_{c}_{t}: {row}" for name, row in block.items()]
        bounds += [f" n_{c}_{t + 1} <= 20", f" {q} <= 6", f" {phi} free", *([] if t else [f" {n} = {c % 4}"])]
        binaries += [f" {y1} {y2}" + f" g_{c}_{t}" * bool(cap)]
    waiting = [f" + n_{c}_{t + 1}" for c, t in product(range(cells), range(steps))]
    return "\n".join(["Minimize", *waiting, "Subject To", *rows, "Bounds", *bounds, "Binaries", *binaries, "End", ""])
