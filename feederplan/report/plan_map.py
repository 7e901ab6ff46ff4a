"""The planned network: its clusters, what is built and, for a failed run, where it fails."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from feederplan.report import figures
from feederplan.report.canvas import Canvas, drawn
from feederplan.report.figures import (
    GREY,
    INK,
    RED,
    YELLOW,
    Figure,
    Trace,
    figure,
    markers,
    on_hover,
    shortened,
    tooltip,
)
from feederplan.report.results import ELEMENT, Results
from feederplan.report.words import money, number, power

CLUSTER_COLOURS = (figures.BLUE, figures.GREEN, figures.PINK, figures.ORANGE, figures.SKY)
MOST_LABELS = 12
SIDES: dict[complex, dict[str, Any]] = {
    1j: {"yanchor": "bottom", "yshift": 9},
    -1j: {"yanchor": "top", "yshift": -9},
    1: {"xanchor": "left", "xshift": 10},
    -1: {"xanchor": "right", "xshift": -10},
}
SYMBOLS = {
    "trafo_upgrade": ("Upgraded transformer", "circle-dot", "white"),
    "storage": ("New storage", "square", INK),
    "pv": ("New PV", "triangle-up", YELLOW),
    "capacitor": ("New capacitor bank", "diamond", "white"),
    "regulated_transformer": ("Regulated transformer", "hexagon", "white"),
    "line_regulator": ("Line regulator", "hourglass", "white"),
    "disconnector": ("New disconnector", "bowtie", "white"),
}


def plan_map(results: Results, canvas: Canvas) -> Figure:
    branches = results.branches
    traces = [
        *_open_lines(branches, canvas),
        *_clusters(results, canvas),
        *_new_lines(results, canvas),
        _sources(results.buses, canvas),
        *_equipment(results, canvas),
        *_failures(results, canvas),
        canvas.branch_tooltips(branches, _branch_tooltips(results)),
        canvas.bus_tooltips(results.buses, _bus_tooltips(results)),
    ]
    height = canvas.height(1000, 300, 720 if canvas.is_crowded else 560)
    labels = list(_labels(results, canvas))
    legend = {"y": 0.5, "yanchor": "middle", "tracegroupgap": 2}
    return figure(drawn(traces), height, annotations=labels, legend=legend, **canvas.axes())


def cluster_colours(results: Results) -> dict[int, str]:
    """Where there are more clusters than colours, neighbours still differ."""
    cluster, branches = results.buses.cluster, results.branches
    closed = branches[branches.closed_after]
    ends = pd.DataFrame({side: closed[side].map(cluster) for side in ("from_bus", "to_bus")})
    neighbours = defaultdict(list)
    for one, other in ends.dropna().drop_duplicates().itertuples(index=False):
        neighbours[one].append(other)
        neighbours[other].append(one)
    colours: dict[int, str] = {}
    for rank, own in enumerate(results.buses.sort_values("distance_km").cluster.dropna().unique()):
        taken = {colours.get(neighbour) for neighbour in neighbours[own]}
        choices = np.roll(CLUSTER_COLOURS, -rank).tolist()
        colours[own] = next((colour for colour in choices if colour not in taken), choices[0])
    return dict(sorted(colours.items()))


def _open_lines(branches: pd.DataFrame, canvas: Canvas) -> Iterator[Trace]:
    is_opened = branches.change == "opened"
    stay_open = branches[~branches.closed_after & ~is_opened]
    yield canvas.lines(stay_open, GREY, 0.5, dash="dot", name="Open")
    yield canvas.lines(branches[is_opened], INK, 0.8, dash="dot", name="To be opened")


def _clusters(results: Results, canvas: Canvas) -> Iterator[Trace]:
    buses, colours = results.buses, cluster_colours(results)
    closed = results.branches[results.branches.closed_after]
    is_inside = closed.from_bus.map(buses.cluster).eq(closed.to_bus.map(buses.cluster))
    is_inside = is_inside.fillna(False)
    names = {colour: f"Cluster {cluster}" for cluster, colour in colours.items()}
    bus_colour = buses.cluster.map(colours)
    is_minor = _is_minor(results, closed) & canvas.is_crowded
    for colour in names:
        own = closed[is_minor & (closed.to_bus.map(bus_colour) == colour)]
        yield canvas.lines(own, colour, 0.8, opacity=0.45)
    weight = 2 if is_minor.any() else 1
    yield canvas.lines(closed[~is_inside & ~is_minor], GREY, 0.7 * weight)
    for colour, name in names.items():
        own = closed[is_inside & ~is_minor & (closed.to_bus.map(bus_colour) == colour)]
        entry: dict[str, Any] = {"name": name} if len(names) == len(colours) else {}
        yield canvas.lines(own, colour, weight, **entry)
        if not canvas.is_crowded:
            yield canvas.dots(buses.index[bus_colour == colour], colour, **entry)
    cut_off = buses.index[buses.distance_km.isna()]
    yield canvas.dots(cut_off, INK, symbol="circle-open", name="Not supplied")


def _is_minor(results: Results, branches: pd.DataFrame) -> pd.Series:
    """Below the highest level that has feeders. In a crowd, that level would be lost among them."""
    return branches.to_bus.map(results.buses.vn_kv) < max(results.levels, default=0)


def _new_lines(results: Results, canvas: Canvas) -> Iterator[Trace]:
    """A new circuit beside an old one is an upgrade."""
    built, branches = results.investments, results.branches
    new, upgraded = built[built.kind == "line"], built[built.kind == "line_upgrade"]
    weight = 4.5 / canvas.stroke
    closed = branches[branches.change == "closed"]
    yield canvas.lines(new, "white", weight)
    yield canvas.lines(new, INK, weight, dash="7px,3px", name="New line")
    yield canvas.lines(upgraded, INK, weight, name="Upgraded line")
    yield canvas.lines(closed, INK, weight / 2, name="To be closed")


def _sources(buses: pd.DataFrame, canvas: Canvas) -> Trace:
    marker = {"symbol": "square-x", "size": 15, "color": "white", "line": _edge()}
    return markers(*canvas.at(buses.index[buses.is_source]), marker, name="Source")


def _edge(colour: str = INK) -> dict[str, Any]:
    return {"color": colour, "width": 1.5}


def _equipment(results: Results, canvas: Canvas) -> Iterator[Trace]:
    """A site shows its bus's tooltip, which lists all that is built there."""
    investments = results.investments
    size = float(np.interp(len(investments), [12, 60], [15, 8]))
    for kind, (name, symbol, colour) in SYMBOLS.items():
        built = investments[investments.kind == kind]
        place = canvas.midway(built) if kind == "trafo_upgrade" else canvas.at(built.bus)
        marker = {"symbol": symbol, "size": size, "color": colour, "line": _edge()}
        yield markers(*place, marker, name=name)


def _failures(results: Results, canvas: Canvas) -> Iterator[Trace]:
    broken = results.violations("after").dropna(subset="place_index")
    at_buses = broken[broken.place == "bus"]
    on_branches = broken.merge(results.branches, left_on=["place", "place_index"], right_on=ELEMENT)
    size = 11 if len(broken) <= 60 else 7
    marker = {"symbol": "x", "size": size, "color": RED, "line": _edge("white") | {"width": 0.5}}
    yield markers(*canvas.at(at_buses.place_index), marker, name="Limit broken")
    messages = (tooltip("Limit broken", message) for message in on_branches.message)
    yield markers(*canvas.midway(on_branches), marker, name="Limit broken", **on_hover(messages))


def _labels(results: Results, canvas: Canvas) -> Iterator[dict[str, Any]]:
    """The names of the sites, if they are few, and of the buses that fail worst."""
    built = results.investments.query("kind in ('pv', 'storage')").bus.unique()
    worst = results.violations("after").query("place == 'bus'").drop_duplicates("limit")
    sites = sorted({*(built if len(built) <= MOST_LABELS else ()), *worst.place_index})
    for bus, x, y in zip(sites, *canvas.at(sites), strict=True):
        text = shortened(results.buses.short[bus])
        place = {"x": float(x), "y": float(y), **SIDES[_clearest_side(results, canvas, bus)]}
        yield {"text": text, **place, "showarrow": False, "bgcolor": "rgba(255,255,255,0.75)"}


def _clearest_side(results: Results, canvas: Canvas, bus: int) -> complex:
    """The first of `SIDES` toward which no line leaves the bus, or else the clearest."""
    ends = results.branches[["from_bus", "to_bus"]].to_numpy()
    x, y = canvas.at([bus, *ends[:, ::-1][ends == bus]])
    angles = np.arctan2(y[1:] - y[0], x[1:] - x[0])
    return min(SIDES, key=lambda side: np.cos(angles - np.angle(side)).max(initial=0.3))


def _built(investments: pd.DataFrame, key: list[str]) -> dict[tuple[Any, ...], list[str]]:
    lines = defaultdict(list)
    for row in investments.itertuples():
        place = tuple(getattr(row, column) for column in key)
        lines[place].append(f"{row.description}: capital {money(row.capex)}")
    return lines


def _bus_tooltips(results: Results) -> Iterator[str]:
    built = _built(results.investments.query("kind in ('pv', 'storage')"), ["bus"])
    for bus in results.buses.itertuples():
        yield tooltip(
            bus.title,
            f"{bus.vn_kv:g} kV" + ("" if pd.isna(bus.cluster) else f", cluster {bus.cluster}"),
            f"Load {power(bus.load_mw)}" if bus.load_mw else "",
            f"Generation {power(bus.sgen_mw)}" if bus.sgen_mw else "",
            f"Before: {voltage_range(bus.vm_min_before, bus.vm_max_before)}",
            f"After: {voltage_range(bus.vm_min_after, bus.vm_max_after)}",
            *built.get((bus.Index,), ()),
        )


def voltage_range(lowest: float, highest: float) -> str:
    return "no voltage" if np.isnan(lowest) else f"{lowest:.3f} to {highest:.3f} pu"


def _branch_tooltips(results: Results) -> Iterator[str]:
    built = _built(results.investments, ELEMENT)
    for branch in results.branches.itertuples():
        loadings = {"before": branch.loading_before, "after": branch.loading_after}
        known = [f"{value:.0f} % {stage}" for stage, value in loadings.items() if value >= 0]
        yield tooltip(
            branch.title,
            number(branch.length_km, 2, "km") if branch.length_km > 0 else "",
            f"Loading {', '.join(known)}" if known else "",
            "" if branch.closed_after else "Open",
            *built.get((branch.element, branch.element_index), ()),
        )
