"""How much more PV each bus can take, before and after."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederplan.report.figures import (
    BLUE,
    GREY,
    Figure,
    axis,
    figure,
    in_unit,
    line,
    on_hover,
    shortened,
    tooltip,
    values,
)
from feederplan.report.results import Results
from feederplan.report.words import LIMITS, STAGE_NAMES, power

COLOURS = {"before": GREY, "after": BLUE}
MOST_BARS, MOST_POINTS = 45, 400


def hosting_charts(results: Results) -> dict[float, Figure]:
    """One chart for each voltage level, since capacities differ a hundredfold between them."""
    hosting, charts = results.tables["hosting_capacity"], {}
    for kv, buses in results.levels.items():
        rows = hosting.join(buses[["title", "short"]], on="bus", how="inner")
        if len(rows):
            charts[kv] = _bars(rows) if rows.bus.nunique() <= MOST_BARS else _curves(rows)
    return charts


def _stages(rows: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for stage, colour in COLOURS.items():
        if len(own := rows[rows.stage == stage]):
            yield STAGE_NAMES[stage], colour, own.sort_values("capacity_mw", ascending=False)


def _tooltips(rows: pd.DataFrame) -> Iterator[str]:
    for row in rows.itertuples():
        room = f"{STAGE_NAMES[row.stage]}: {power(row.capacity_mw)}"
        yield tooltip(row.title, room, f"Limited by: {LIMITS[row.limit].lower()}")


def _bars(rows: pd.DataFrame) -> Figure:
    scale, unit = in_unit(rows.capacity_mw.max())
    ranked = rows.sort_values(["stage", "capacity_mw"], ascending=[True, False])
    ranked = ranked.drop_duplicates("bus")
    place = pd.Series(np.arange(len(ranked)), ranked.bus)
    bars = [
        {
            **{"type": "bar", "name": name, "marker": {"color": colour}},
            **{"x": values(place[own.bus]), "y": values(scale * own.capacity_mw)},
            **on_hover(_tooltips(own)),
        }
        for name, colour, own in _stages(rows)
    ]
    names = {"tickvals": values(place), "ticktext": [shortened(name) for name in ranked.short]}
    buses = axis("Bus (by capacity after)", tickangle=-50, **names)
    return figure(bars, 400, xaxis=buses, yaxis=axis(f"Room for more PV ({unit})"))


def _curves(rows: pd.DataFrame) -> Figure:
    scale, unit = in_unit(rows.capacity_mw.max())
    curves = []
    for name, colour, own in _stages(rows):
        ranks = np.unique(np.linspace(0, len(own) - 1, MOST_POINTS).round().astype(int))
        shown = own.iloc[ranks]
        x, y = values(100 * (ranks + 1) / len(own)), values(scale * shown.capacity_mw)
        curves.append(line(x, y, colour, name=name, **on_hover(_tooltips(shown))))
    share = axis("Buses with at least this much room (%)", range=[0, 100])
    room = axis(f"Room for more PV ({unit})", rangemode="tozero")
    return figure(curves, 340, xaxis=share, yaxis=room)
