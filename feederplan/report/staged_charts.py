"""A staged plan in drawings: capital by year, the MW missing, and the map stage by stage."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import pandas as pd

from feederplan.report import figures
from feederplan.report.canvas import Canvas, drawn
from feederplan.report.figures import (
    FAINT,
    INK,
    RED,
    Figure,
    Trace,
    as_text,
    axis,
    figure,
    line,
    markers,
    on_hover,
    tooltip,
    values,
)
from feederplan.report.plan_map import SYMBOLS
from feederplan.report.staged_summary import Staged
from feederplan.report.words import money, power

COLOURS = (figures.SKY, figures.BLUE, figures.ORANGE, figures.GREEN, figures.PINK)


def staged_charts(staged: Staged, canvas: Canvas) -> dict[str, Figure | None]:
    return {
        "capital": capital_chart(staged),
        "needs": needs_chart(staged),
        "map": stage_map(staged, canvas),
    }


def _years(staged: Staged) -> dict[str, Any]:
    ends = [staged.offset + 0.4, staged.offset + staged.last_years[-1] + 0.6]
    step = 1 + staged.last_years[-1] // 16
    return axis("Year (number)", range=ends, dtick=step, separatethousands=False, showgrid=False)


def capital_chart(staged: Staged) -> Figure | None:
    if staged.schedule.empty:
        return None
    bars = []
    for name, colour in zip(staged.scenarios, cycle(COLOURS), strict=False):
        capex = staged.schedule[staged.schedule.scenario == name].groupby("first_year").capex.sum()
        tips = (
            tooltip(staged.year(year), f"{name}: {money(sum_)}") for year, sum_ in capex.items()
        )
        bars.append(
            {"type": "bar", "name": as_text(name), "marker": {"color": colour}}
            | {"x": values(capex.index + staged.offset), "y": values(capex, 2), **on_hover(tips)}
        )
    axes = {"xaxis": _years(staged), "yaxis": axis("Capital (money)")}
    return figure(bars, 280, showlegend=staged.has_scenarios, bargap=0.35, **axes)


def needs_chart(staged: Staged) -> Figure | None:
    needs = staged.results.tables["needs"].dropna(subset="missing_mw")
    if needs.empty:
        return None
    curves, years = [], pd.RangeIndex(1, staged.last_years[-1] + 1)
    for name, colour in zip(staged.scenarios, cycle(COLOURS), strict=False):
        most = needs[needs.scenario == name].groupby("year").missing_mw.max()
        most = most.reindex(years, fill_value=0.0)
        tips = (tooltip(staged.year(year), f"{name}: {power(mw)}") for year, mw in most.items())
        style = {"name": as_text(name), "mode": "lines+markers", **on_hover(tips)}
        curves.append(line(values(years + staged.offset), values(most), colour, **style))
    axes = {"xaxis": _years(staged), "yaxis": axis("The largest need (MW)", rangemode="tozero")}
    return figure(curves, 280, showlegend=staged.has_scenarios, **axes)


def stage_map(staged: Staged, canvas: Canvas) -> Figure | None:
    """The network as given, and a slider that shows each stage of the likeliest scenario."""
    if (works := staged.likeliest).empty:
        return None
    branches, buses = staged.results.branches, staged.results.buses
    source = {
        "symbol": "square-x",
        "size": 15,
        "color": "white",
        "line": {"color": INK, "width": 1.5},
    }
    given = drawn(
        [
            canvas.lines(branches[branches.closed_before], FAINT, name="As given"),
            markers(*canvas.at(buses.index[buses.is_source]), source, name="Source"),
            canvas.bus_tooltips(buses, map(tooltip, buses.title)),
        ]
    )
    layers: list[tuple[int, Trace]] = []
    for stage, last_year in enumerate(staged.last_years, 1):
        earlier = works[(works.stage < stage) & (works.last_year >= last_year)]
        own = (
            *_works(staged, canvas, earlier, INK, "Built earlier"),
            *_works(staged, canvas, works[works.stage == stage], RED, "Built in this stage"),
        )
        layers += [(stage, trace | {"visible": stage == 1}) for trace in drawn(own)]
    # Each stage has a legend of its own.
    traces = [*given, *(trace | {"showlegend": "name" in trace} for _, trace in layers)]
    steps = [
        {
            "label": staged.span(first + 1, last),
            "method": "restyle",
            "args": [{"visible": [True] * len(given) + [at == stage for at, _ in layers]}],
        }
        for stage, (first, last) in enumerate(
            zip((0, *staged.last_years), staged.last_years, strict=False), 1
        )
    ]
    slider = {"steps": steps, "x": 0.04, "len": 0.92, "currentvalue": {"prefix": "Stage of "}}
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}
    height = canvas.height(1000, 300, 600) + 80
    return figure(traces, height, sliders=[slider], legend=legend, **canvas.axes())


def _works(
    staged: Staged, canvas: Canvas, works: pd.DataFrame, colour: str, name: str
) -> Iterator[Trace]:
    on_lines = works[works.element == "line"].astype({"from_bus": int})
    others = works[works.element != "line"]
    tips = pd.Series(
        [
            tooltip(row.description, f"From {staged.year(row.first_year)}: {money(row.capex)}")
            for row in works.itertuples()
        ],
        works.index,
        object,
    )
    yield canvas.lines(on_lines, colour, 4.5 / canvas.stroke, dash="solid", name=name)
    yield canvas.branch_tooltips(on_lines, tips[on_lines.index])
    for kind, some in others.groupby("kind"):
        what, symbol, _ = SYMBOLS.get(str(kind), (str(kind), "circle", ""))
        marker = {"symbol": symbol, "size": 13, "color": colour}
        title = f"{what}, {name.lower()}"
        yield markers(*canvas.at(some.bus), marker, name=title, **on_hover(tips[some.index]))
