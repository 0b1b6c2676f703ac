"""Time-space diagrams of density, with the signals' bands."""

from __future__ import annotations

import io
from collections.abc import Container, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from cpfc.algebra.linear import Floats
from cpfc.errors import missing_library
from cpfc.traffic.dynamics import Dynamics
from cpfc.traffic.roads import Link, Roads
from cpfc.traffic.simulation import Run

_LIGHTS = ("#d62728", "#2ca02c", "#ffc20a")
_MAX_ROUTES = 4
_EXIT, _STUB = Fraction(1, 20), Fraction(1, 10)
_NAMED = 12  # links of a route, beyond which only its signals are named
_BINS = 60  # along a link of a store model
_STYLE = {"text.parse_math": False, "svg.hashsalt": "cpfc", "font.size": 9}
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_library("matplotlib", "a plot") from None


def _route(roads: Roads, name: str, shown: Container[str]) -> list[Link]:
    """With the main stream, but past the exits for as long as the road goes on."""
    route: dict[str, Link] = {}
    while name:
        turns = route.setdefault(name, roads.links[name]).turns
        weights = {n: share * (1 if roads.links[n].turns else _EXIT) for n, share in turns.items()}
        name = max((n for n in weights if n not in shown and n not in route), key=weights.__getitem__, default="")
    return list(route.values())


def routes(roads: Roads) -> list[list[Link]]:
    """Chains of links with none in common, those with the most travel first. Beside a long one, stubs are left out."""
    shown: set[str] = set()
    found: list[list[Link]] = []

    def travel(route: Sequence[Link]) -> float:
        return sum(min(roads.wanted[link.name], float(link.capacity)) * float(link.length) for link in route)

    while len(found) < _MAX_ROUTES and (left := [name for name in roads.links if name not in shown]):
        firsts = [name for name in left if shown.issuperset(roads.movements.predecessors(name))] or left[:1]
        route = max((_route(roads, name, shown) for name in firsts), key=travel)
        if found and sum(link.length for link in route) < _STUB * sum(link.length for link in found[0]):
            break
        found.append(route)
        shown.update(link.name for link in route)
    return found


def _density(roads: Roads, link: Link, stocks: Floats, leaving: Floats) -> Floats:
    """Vehicles in a kilometre of lane. A store is drawn as a jam that reaches back from the stop line."""
    if roads.kind == "cell-transmission":
        return stocks / float(link.reach * link.lanes) * 1000
    jam, length = float(link.jam), float(link.length)
    moving = stocks[:, np.arange(_BINS) * (stocks.shape[1] - 1) // _BINS] * (stocks.shape[1] - 1) / length
    queue = np.clip((stocks[:, -1:] - leaving[:, -1:]) / jam / length * _BINS - np.arange(_BINS)[::-1], 0, 1)
    density: Floats = (queue * jam + (1 - queue) * np.minimum(moving, jam)) / link.lanes * 1000
    return density


def _panel(axes: Any, roads: Roads, dynamics: Dynamics, route: Sequence[Link], run: Run, held: Floats | None) -> Any:
    columns = {cell.stock: column for column, cell in enumerate(dynamics.stocks)}
    times, start = float(roads.step) * np.arange(roads.steps + 1), 0.0
    top = max(float(link.jam / link.lanes) for link in roads.links.values()) * 1000
    for link in route:
        own, end = [columns[cell.stock] for cell in dynamics.cells[link.name]], start + float(link.length)
        density = _density(roads, link, run.stocks[:-1, own], run.outflows[:, own]).T
        edges = np.linspace(start, end, len(density) + 1)
        mesh = axes.pcolormesh(times, edges, density, cmap="Blues", vmin=0, vmax=top, rasterized=True)
        if len(route) <= _NAMED:
            axes.axhline(end, color="0.55", linewidth=0.6)
            axes.text(1.01, (start + end) / 2, link.name, transform=axes.get_yaxis_transform(), va="center")
        if (s := roads.signal_of.get(link.name)) is not None:
            colours = [_LIGHTS[colour] for colour in run.plan.colours[s][roads.signals[s].head_of(link.name)]]
            width = 5 if len(route) <= _NAMED else 3
            axes.hlines([end] * roads.steps, times[:-1], times[1:], colours, linewidth=width, clip_on=False, zorder=3)
            if len(route) > _NAMED:
                axes.text(1.01, end, link.end, transform=axes.get_yaxis_transform(), va="center")
        for meter, rates in zip(roads.meters, run.plan.rates, strict=True):
            for k, rate in enumerate(rates if meter.link == link.name and len(rates) <= 12 else ()):
                middle = (times[k * meter.period] + times[min((k + 1) * meter.period, roads.steps)]) / 2
                box = {"facecolor": "white", "edgecolor": "0.6", "pad": 1.5, "linewidth": 0.5}
                axes.annotate(
                    f"{float(rate):.0f}/h",
                    (middle, end),
                    (0, -8),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=7,
                    bbox=box,
                )
        if held is not None:
            steps, cells = np.nonzero(held[:, own] > 1e-3)
            places = start + (cells + 0.5) / len(own) * (end - start)
            axes.plot(times[steps] + float(roads.step) / 2, places, "x", color="#e6550d", markersize=5)
        start = end
    axes.set(xlim=(0, times[-1]), ylim=(0, start))
    return mesh


def picture(roads: Roads, dynamics: Dynamics, runs: Mapping[str, tuple[Run, Floats | None]], format: str) -> bytes:
    """A row for each route, and a column for each run. Crosses mark where a run holds vehicles back."""
    require_matplotlib()
    import matplotlib
    from matplotlib.figure import Figure

    shown = routes(roads)
    lengths = [float(sum(link.length for link in route)) for route in shown]
    heights = [max(0.4, length / max(lengths)) for length in lengths]
    with matplotlib.rc_context(_STYLE):
        wide, high = (7.0 if roads.steps > 100 else 4.6), (4.5 if len(shown[0]) > _NAMED else 2.6)
        figure = Figure((2 + wide * len(runs), 1.2 + high * sum(heights)), layout="constrained")
        grid = figure.subplots(len(shown), len(runs), sharex=True, sharey="row", squeeze=False, height_ratios=heights)
        for column, (title, (run, held)) in enumerate(runs.items()):
            for row, route in enumerate(shown):
                mesh = _panel(grid[row, column], roads, dynamics, route, run, held)
                grid[row, 0].set_ylabel("distance (m)")
            grid[0, column].set_title(f"{title}: delay {run.delay:,.0f} veh·s", pad=8)
            grid[-1, column].set_xlabel("time (s)")
        figure.suptitle(roads.name)
        figure.colorbar(mesh, ax=grid, label="density (vehicles per km and lane)", aspect=30)
        figure.savefig(output := io.BytesIO(), format=format, dpi=110, metadata=_NO_DATE.get(format))
    return output.getvalue()
