"""The annual cost by item, and the bounds on it round by round."""

import numpy as np

from feederplan.report.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SKY,
    Figure,
    axis,
    figure,
    line,
    on_hover,
    tooltip,
    values,
)
from feederplan.report.results import Results
from feederplan.report.words import COST_ITEMS, money

A_YEAR = "money a year"


def cost_chart(results: Results) -> Figure | None:
    costs = results.tables["costs"].pivot(index="item", columns="scenario", values="annual_cost")
    scenarios = {"nominal": ("Forecast", SKY), "worst": ("Worst case", BLUE)}
    if not results.is_uncertain:
        scenarios = {"nominal": ("Forecast", BLUE)}
    costs = costs[list(scenarios)].sort_values("nominal", ascending=False)
    costs = costs[costs.abs().max(axis=1) >= 0.005]
    if costs.empty:
        return None
    costs.loc["total"] = costs.sum()
    items = [COST_ITEMS.get(item, "<b>Total</b>") for item in costs.index]
    bars = [
        {
            **{"type": "bar", "orientation": "h", "name": name, "marker": {"color": colour}},
            **{"x": values(costs[scenario], 2), "y": items, "hoverinfo": "skip"},
            **{"text": list(map(money, costs[scenario])), "textposition": "outside"},
            **{"cliponaxis": False, "constraintext": "none", "textfont": {"size": 11}},
        }
        for scenario, (name, colour) in scenarios.items()
    ]
    least, most = min(costs.min().min(), 0), max(costs.max().max(), 0)
    room = 0.2 * (most - least)  # for the labels
    span = values([least - room * (least < 0), most + room])
    return figure(
        bars,
        120 + len(items) * (16 + 14 * len(bars)),
        xaxis=axis(f"Cost ({A_YEAR})", zeroline=True, zerolinecolor=GREY, range=span, nticks=6),
        yaxis={"autorange": "reversed", "automargin": True, "ticksuffix": "  "},
        showlegend=len(bars) > 1,
    )


def bounds_chart(results: Results) -> Figure | None:
    """A later attempt solves another problem, so no line joins it to the one before."""
    rounds = results.tables["bounds"]
    rounds = rounds.assign(number=np.arange(1, len(rounds) + 1))
    curves = {"upper_bound": ("Best plan so far", BLUE), "lower_bound": ("Lower bound", ORANGE)}
    if rounds[list(curves)].isna().all(axis=None):
        return None
    traces = [
        line(
            values(attempt.number),
            values(attempt[bound]),
            colour,
            name=name,
            mode="lines+markers",
            marker={"size": 8, "symbol": "circle" if bound == "upper_bound" else "triangle-up"},
            **on_hover(
                tooltip(f"Attempt {row.attempt}: {row.step}", f"{name}: {money(cost)} a year")
                for row, cost in zip(attempt.itertuples(), attempt[bound], strict=True)
            ),
        )
        for _, attempt in rounds.groupby("attempt")
        for bound, (name, colour) in curves.items()
    ]
    restarts = [
        {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}
        | {"line": {"color": INK, "width": 1, "dash": "dot"}}
        for x in values(rounds.number[rounds["round"] == 1].iloc[1:] - 0.5)
    ]
    steps = axis("Round (number)", dtick=1 + len(rounds) // 12, range=[0.5, len(rounds) + 0.5])
    cost = axis(f"Worst-case cost ({A_YEAR})")
    return figure(traces, 290, xaxis=steps, yaxis=cost, shapes=restarts)
