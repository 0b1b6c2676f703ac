"""Time-space diagrams of density, with the signals' bands."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cpfc.algebra.linear import Floats
from cpfc.errors import missing_library
from cpfc.traffic.dynamics import Dynamics
from cpfc.traffic.roads import Link, Roads
from cpfc.traffic.simulation import Run

_LIGHTS = ("#d62728", "#2ca02c", "#ffc20a")
_MAX_ROUTES = 4
_BINS = 60  # along a link of a store model
_STYLE = {"text.parse_math": False, "svg.hashsalt": "cpfc", "font.size": 9}
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_library("matplotlib", "a plot") from None


def routes(roads: Roads) -> list[list[Link]]:
    """Chains of links that between them show each link once, the main streams first."""
    movements, left, found = roads.movements(), dict(roads.links), []
    for name in sorted(roads.links, key=lambda name: movements.in_degree(name) > 0):
        route = []
        while name in left:
            route.append(link := left.pop(name))
            name = max((n for n in link.turns if n in left), key=link.turns.__getitem__, default="")
        found += [route] if route else []
    return found[:_MAX_ROUTES]


def _density(roads: Roads, link: Link, stocks: Floats) -> Floats:
    """Vehicles in a kilometre of lane. A store is drawn as a jam that reaches back from the stop line."""
    if roads.kind == "cell-transmission":
        return stocks / float(link.reach * link.lanes) * 1000
    jam, length = float(link.jam), float(link.length)
    moving = stocks[:, np.arange(_BINS) * (stocks.shape[1] - 1) // _BINS] * (stocks.shape[1] - 1) / length
    queue = np.clip(stocks[:, -1:] / jam / length * _BINS - np.arange(_BINS)[::-1], 0, 1)
    density: Floats = (queue * jam + (1 - queue) * np.minimum(moving, jam)) / link.lanes * 1000
    return density


def _panel(axes: Any, roads: Roads, dynamics: Dynamics, route: Sequence[Link], run: Run, held: Floats | None) -> Any:
    columns = {cell.stock: column for column, cell in enumerate(dynamics.stocks)}
    times, start = float(roads.step) * np.arange(roads.steps + 1), 0.0
    top = max(float(link.jam / link.lanes) for link in roads.links.values()) * 1000
    for link in route:
        own, end = [columns[cell.stock] for cell in dynamics.cells[link.name]], start + float(link.length)
        density = _density(roads, link, run.stocks[:-1, own]).T
        edges = np.linspace(start, end, len(density) + 1)
        mesh = axes.pcolormesh(times, edges, density, cmap="Blues", vmin=0, vmax=top, rasterized=True)
        axes.axhline(end, color="0.55", linewidth=0.6)
        axes.text(1.01, (start + end) / 2, link.name, transform=axes.get_yaxis_transform(), va="center")
        for s, signal in enumerate(roads.signals):
            for p in (p for p, phase in enumerate(signal.phases) if link.name in phase.links):
                colours = [_LIGHTS[colour] for colour in run.plan.colours(roads, s, p)]
                axes.hlines([end] * roads.steps, times[:-1], times[1:], colours, linewidth=5, clip_on=False, zorder=3)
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
        figure = Figure((2 + 4.6 * len(runs), 1.2 + 2.6 * sum(heights)), layout="constrained")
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
