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

SIDES = {
    "max": ("Highest", RED, "rgba(213,94,0,0.2)"),
    "min": ("Lowest", BLUE, "rgba(0,114,178,0.2)"),
}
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


def _ends(results: Results, buses: pd.DataFrame, stage: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nearer and the farther bus of each closed branch."""
    branches, known = results.branches, buses.index[buses[f"vm_min_{stage}"].notna()]
    inside = branches.from_bus.isin(known) & branches.to_bus.isin(known)
    closed = branches[inside & branches[f"closed_{stage}"]]
    one, other = closed.from_bus.to_numpy(), closed.to_bus.to_numpy()
    forward = buses.km[one].to_numpy() <= buses.km[other].to_numpy()
    return buses.loc[np.where(forward, one, other)], buses.loc[np.where(forward, other, one)]


def _curves(results: Results, buses: pd.DataFrame, stage: str) -> Iterator[Trace]:
    near, far = _ends(results, buses, stage)
    width = float(np.interp(len(buses), [40, 400, 4000], [1.8, 1, 0.4]))
    for side, (name, colour, shade) in SIDES.items():
        forecast, extreme = f"nominal_{side}_{stage}", f"vm_{side}_{stage}"
        if results.is_uncertain:
            x = strokes(near.km, far.km, far.km, near.km)
            y = strokes(near[forecast], far[forecast], far[extreme], near[extreme])
            band = {"fill": "toself", "fillcolor": shade, "name": f"{name}, with forecast error"}
            yield line(x, y, shade, 0, **band)
        x, y = strokes(near.km, far.km), strokes(near[forecast], far[forecast])
        yield line(x, y, colour, width, name=f"{name}, under the forecast")
        pick = buses.nlargest if side == "max" else buses.nsmallest
        shown = pick(MOST_TOOLTIPS, extreme).dropna(subset=extreme)
        tooltips = (
            tooltip(
                title,
                f"{name} under the forecast: {nominal:.4f} pu",
                f"With forecast error: {worst:.4f} pu" if results.is_uncertain else "",
            )
            for title, nominal, worst in shown[["title", forecast, extreme]].to_numpy()
        )
        yield hover_points(shown.km, shown[forecast], tooltips)


def _limits(buses: pd.DataFrame) -> Trace:
    limits = pd.concat([buses.vm_min_limit_pu, buses.vm_max_limit_pu]).dropna().unique()
    x = strokes(np.zeros(len(limits)), np.full(len(limits), buses.km.max()))
    return line(x, strokes(limits, limits), INK, 1, dash="dash", name="Limit", legendrank=2000)
