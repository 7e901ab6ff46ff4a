"""Voltage along the feeders, with the band that forecast error adds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederplan.report.canvas import drawn
from feederplan.report.figures import (
    BLUE,
    DOMAINS,
    INK,
    PANELS,
    RED,
    Figure,
    Trace,
    axis,
    figure,
    hover_points,
    line,
    panel_titles,
    strokes,
    tooltip,
)
from feederplan.report.results import STAGES, Results
from feederplan.report.walks import along, outlines, walk

SIDES = {
    "max": ("Highest", RED, "rgba(213,94,0,0.2)"),
    "min": ("Lowest", BLUE, "rgba(0,114,178,0.2)"),
}
ONE_PERIOD = {"min": ("Voltage", BLUE, "")}
MOST_TOOLTIPS = 300  # the buses nearest to a limit get one


def voltage_profiles(results: Results) -> dict[float, Figure]:
    """One chart for each voltage level."""
    return {kv: _profile(results, buses) for kv, buses in results.levels.items()}


def distance_in_level(buses: pd.DataFrame) -> pd.Series:
    """From the source or the transformer that feeds each of these buses of one level."""
    own = pd.Series(buses.index, buses.index)
    head = buses.parent_bus.where(buses.parent_bus.isin(buses.index), own).astype(int)
    while not (further := head.map(head)).equals(head):
        head = further
    return buses.distance_km - head.map(buses.distance_km)


def _profile(results: Results, buses: pd.DataFrame) -> Figure:
    buses = buses.assign(km=distance_in_level(buses))
    traces = [
        trace | {"xaxis": PANELS[stage]}
        for stage in STAGES
        for trace in (*_curves(results, buses, stage), _limits(buses))
    ]
    title = "Distance from the substation (km)"
    return figure(
        drawn(traces),
        380,
        xaxis=axis(title, domain=DOMAINS["before"]),
        xaxis2=axis(title, domain=DOMAINS["after"], matches="x"),
        yaxis=axis("Voltage (pu)"),
        annotations=panel_titles(),
    )


def _closed(results: Results, buses: pd.DataFrame, stage: str) -> pd.DataFrame:
    branches, known = results.branches, buses.index[buses[f"vm_min_{stage}"].notna()]
    inside = branches.from_bus.isin(known) & branches.to_bus.isin(known)
    return branches[inside & branches[f"closed_{stage}"]]


def _curves(results: Results, buses: pd.DataFrame, stage: str) -> Iterator[Trace]:
    closed = _closed(results, buses, stage)
    route, (outline, is_outward) = walk(closed), outlines(closed, buses.km)
    width = float(np.interp(len(buses), [40, 400, 4000], [1.8, 1, 0.5]))
    sides = SIDES if len(results.tables["periods"]) > 1 or results.is_uncertain else ONE_PERIOD
    for side, (name, colour, shade) in sides.items():
        forecast, extreme = buses[f"nominal_{side}_{stage}"], buses[f"vm_{side}_{stage}"]
        if results.is_uncertain:
            edges = zip(is_outward, along(outline, forecast), along(outline, extreme), strict=True)
            y = [inner if outward else outer for outward, inner, outer in edges]
            band: Trace = {
                "fill": "toself",
                "fillcolor": shade,
                "name": f"{name}, with forecast error",
            }
            yield line(along(outline, buses.km), y, shade, mode="none", **band)
        x, y = along(route, buses.km), along(route, forecast)
        yield line(x, y, colour, width, name=f"{name}, under the forecast")
        shown = extreme.dropna().sort_values(ascending=side == "min").index[:MOST_TOOLTIPS]
        tooltips = (
            tooltip(
                buses.title[bus],
                f"{name} under the forecast: {forecast[bus]:.4f} pu",
                f"With forecast error: {extreme[bus]:.4f} pu" if results.is_uncertain else "",
            )
            for bus in shown
        )
        yield hover_points(buses.km[shown], forecast[shown], tooltips)


def _limits(buses: pd.DataFrame) -> Trace:
    limits = pd.concat([buses.vm_min_limit_pu, buses.vm_max_limit_pu]).dropna().unique()
    x = strokes(np.zeros(len(limits)), np.full(len(limits), buses.km.max()))
    return line(x, strokes(limits, limits), INK, 1, dash="dash", name="Limit", legendrank=2000)
