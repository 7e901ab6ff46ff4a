"""Voltage and loading on the network, before and after, side by side."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from feederplan.report.canvas import MOST_DOTS, Canvas, drawn
from feederplan.report.figures import (
    BLUE,
    DOMAINS,
    FAINT,
    INK,
    MUTED,
    ORANGE,
    RED,
    SKY,
    Figure,
    Trace,
    figure,
    markers,
    panel_titles,
    tooltip,
)
from feederplan.report.plan_map import voltage_range
from feederplan.report.results import STAGES, Results
from feederplan.verification.violation import KINDS

NEAR_PU = 0.01
# From calm to severe: the name, the colour and the shape of a dot.
VOLTAGES = (
    ("Well inside the limits", FAINT, "circle"),
    (f"Within {NEAR_PU} pu of the lower limit", SKY, "circle"),
    (f"Within {NEAR_PU} pu of the upper limit", ORANGE, "circle"),
    ("Too low", BLUE, "triangle-down"),
    ("Too high", RED, "triangle-up"),
)
LOADINGS = (
    ("Under half the limit", FAINT, 1.0),
    ("50 to 80 % of it", SKY, 1.3),
    ("80 to 100 % of it", BLUE, 1.7),
    ("Overloaded", RED, 2.4),
)


def voltage_map(results: Results, canvas: Canvas) -> Figure:
    return side_by_side(canvas, lambda stage: _voltages(results, canvas, stage))


def loading_map(results: Results, canvas: Canvas) -> Figure | None:
    if not results.has_ratings:
        return None
    return side_by_side(canvas, lambda stage: _loadings(results, canvas, stage))


def voltage_grades(buses: pd.DataFrame, stage: str) -> pd.Series:
    """Each bus's place in `VOLTAGES`, by the limit that it comes nearer to."""
    under = buses.vm_min_limit_pu - buses[f"vm_min_{stage}"]
    over = buses[f"vm_max_{stage}"] - buses.vm_max_limit_pu
    past = np.fmax(under, over)
    grade = np.select([past > KINDS["vm_max"].tolerance, past > -NEAR_PU], [3, 1], 0)
    return pd.Series(grade + ((grade > 0) & (over > under)), buses.index)


def side_by_side(canvas: Canvas, traces: Callable[[str], Iterator[Trace]]) -> Figure:
    """Zooming one side zooms the other."""
    axes = canvas.axes() | canvas.axes("2")
    axes["xaxis"]["domain"], axes["xaxis2"]["domain"] = DOMAINS.values()
    axes["xaxis2"]["matches"], axes["yaxis2"]["matches"] = "x", "y"
    before, after = (drawn(traces(stage)) for stage in STAGES)
    both = [*before, *(trace | {"xaxis": "x2", "yaxis": "y2"} for trace in after)]
    return figure(both, canvas.height(500, 260, 520), annotations=panel_titles(), **axes)


def _closed(results: Results, stage: str) -> pd.DataFrame:
    return results.branches[results.branches[f"closed_{stage}"]]


def _voltages(results: Results, canvas: Canvas, stage: str) -> Iterator[Trace]:
    buses, closed = results.buses, _closed(results, stage)
    lowest, highest = buses[f"vm_min_{stage}"], buses[f"vm_max_{stage}"]
    grades = voltage_grades(buses, stage)
    of_branch = np.minimum(closed.from_bus.map(grades), closed.to_bus.map(grades))
    for grade, (name, colour, _) in enumerate(VOLTAGES):
        entry = {"name": name, "legendrank": grade} if canvas.is_crowded else {}
        yield canvas.lines(closed[of_branch == grade], colour, 1 if grade < 3 else 1.4, **entry)
    for grade, (name, colour, symbol) in enumerate(VOLTAGES):
        own, weight = buses.index[(grades == grade) & lowest.notna()], 1.5 if grade >= 3 else 1
        if not canvas.is_crowded or (grade >= 3 and len(own) <= MOST_DOTS):
            yield canvas.dots(own, colour, weight, symbol=symbol, name=name, legendrank=grade)
    unknown = buses.index[lowest.isna()]
    yield canvas.dots(unknown, MUTED, symbol="circle-open", name="No supply or no solution")
    yield canvas.dots(buses.index[buses.is_source], INK, symbol="square")
    ranges = map(voltage_range, lowest, highest)
    yield canvas.bus_tooltips(buses, map(tooltip, buses.title, ranges))


def _loadings(results: Results, canvas: Canvas, stage: str) -> Iterator[Trace]:
    closed = _closed(results, stage)
    loading, limit = closed[f"loading_{stage}"], closed.loading_limit_percent
    steps = 0.5 * limit, 0.8 * limit, limit + KINDS["loading"].tolerance
    grades = sum((loading > step).astype(int) for step in steps)
    yield canvas.lines(closed[loading.isna()], FAINT, 0.5, dash="dot")
    for grade, (name, colour, weight) in enumerate(LOADINGS):
        own = closed[(grades == grade) & loading.notna()]
        yield canvas.lines(own, colour, weight, name=name, legendrank=grade)
        if grade:  # a transformer often has no length on a map
            marker = {"color": colour, "size": 4 * weight + 2}
            yield markers(*canvas.midway(own[own.element == "trafo"]), marker)
    yield canvas.dots(results.buses.index[results.buses.is_source], INK, symbol="square")
    rated = closed[loading.notna()]
    readings = (f"Loading {value:.1f} %" for value in loading.dropna())
    yield canvas.branch_tooltips(rated, map(tooltip, rated.title, readings))
