"""The days that decide the plan: what flows, what the plan does, and what becomes of the limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from feederplan.phrases import SCENARIOS
from feederplan.report.figures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    Figure,
    Trace,
    axis,
    figure,
    in_unit,
    line,
    values,
)
from feederplan.report.limit_table import MEASURED, allowed_values
from feederplan.report.results import STAGES, Results
from feederplan.report.words import LIMITS, STAGE_NAMES

MOST_DAYS = 2
IDLE_MW = 5e-5


@dataclass(frozen=True)
class CriticalDay:
    title: str
    subtitle: str
    figure: Figure


def critical_days(results: Results) -> list[CriticalDay]:
    if len(results.tables["periods"]) < 2 or results.study.cases:
        return []
    return [_day(results, *moment) for moment in critical_moments(results)]


def critical_moments(results: Results) -> list[tuple[str, str, int]]:
    """The limit, scenario and period of the worst violations, those that the plan leaves first."""
    broken = pd.concat([results.violations("after"), results.violations("before")])
    broken = broken[broken.limit.isin(list(MEASURED)) & broken.period.notna()]
    most_severe = broken.drop_duplicates("limit").head(MOST_DAYS)
    if len(most_severe):
        return list(zip(most_severe.limit, most_severe.scenario, most_severe.period, strict=True))
    totals = results.tables["totals"].query("stage == 'after'").dropna(subset="vm_min_pu")
    if totals.empty:
        return []
    low, high = totals.loc[totals.vm_min_pu.idxmin()], totals.loc[totals.vm_max_pu.idxmax()]
    return [("vm_min", low.scenario, low.period), ("vm_max", high.scenario, high.period)]


def _day(results: Results, limit: str, scenario: str, period: int) -> CriticalDay:
    periods, totals = results.tables["periods"].set_index("period"), results.tables["totals"]
    day = periods[periods.day == periods.day[period]]
    date, first_hour = _start(day.iloc[0])
    edges = first_hour + np.append(0, day.duration_h.cumsum())
    in_scenario = totals[totals.scenario == scenario].set_index("period")
    stages = {name: in_scenario[in_scenario.stage == name].reindex(day.index) for name in STAGES}
    after = stages["after"]
    scale, unit = in_unit(max(after.load_mw.max(), after.available_mw.max()))
    storage = results.study.storage
    is_dispatched = storage is not None and storage.dispatch_existing
    # Storage that follows its own profile is no part of what the plan does.
    given = stages["before"].storage_mw.fillna(0) * (not is_dispatched)
    after = after.assign(storage_mw=after.storage_mw - given, given_mw=given)
    actions = list(_actions(after, edges, scale, unit))
    panels = [
        (f"Power ({unit})", list(_powers(after, edges, scale, unit))),
        *([(f"Dispatch ({unit})", actions)] if actions else []),
        (f"{LIMITS[limit]} ({MEASURED[limit][1]})", list(_limit(results, limit, stages, edges))),
    ]
    subtitle = f"{date}, {SCENARIOS.get(scenario, scenario)}"
    return CriticalDay(f"The day of the {LIMITS[limit].lower()}", subtitle, _stacked(panels))


def _start(first: pd.Series) -> tuple[str, float]:
    if not isinstance(first.time, str):
        return f"Day {first.day + 1} of the input", 0.0
    start = datetime.fromisoformat(first.time)
    return f"{start.day} {start:%B %Y}", start.hour + start.minute / 60


def _stacked(panels: list[tuple[str, list[Trace]]]) -> Figure:
    """Panels one above the other, over the same hours."""
    count, traces, layout = len(panels), list[Trace](), dict[str, Any]()
    for number, (title, own) in enumerate(panels, 1):
        suffix, top = str(number) if number > 1 else "", 1 - (number - 1) / count
        domain = (max(top - 1 / count + 0.05 * (number < count), 0), top)
        layout[f"yaxis{suffix}"] = axis(title, domain=domain, nticks=6)
        traces += [trace | {"yaxis": f"y{suffix}"} for trace in own]
    hours = axis("Time of day (h)", anchor=f"y{count}", dtick=3, hoverformat=".2~f")
    return figure(traces, 160 + 120 * count, xaxis=hours, hovermode="x unified", **layout)


def _steps(edges: np.ndarray, series: pd.Series, colour: str, unit: str, **style: Any) -> Trace:
    """Each value lasts for its period."""
    y = values(np.append(series, series.iloc[-1]))
    hover: Trace = {"hoverinfo": "all", "hovertemplate": f"%{{y:,.4~r}} {unit}"}
    return line(values(edges), y, colour, shape="hv", **hover, **style)


def _powers(after: pd.DataFrame, edges: np.ndarray, scale: float, unit: str) -> Iterator[Trace]:
    if after.available_mw.max() > 0:
        shade = {"fill": "tozeroy", "fillcolor": "rgba(230,159,0,0.18)"}
        yield _steps(edges, scale * after.available_mw, ORANGE, unit, name="Generation", **shade)
    yield _steps(edges, scale * after.load_mw, INK, unit, name="Load")
    if after.given_mw.abs().max() > IDLE_MW:
        name = "Output of existing storage"
        yield _steps(edges, -scale * after.given_mw, SKY, unit, name=name, dash="dot")


def _actions(after: pd.DataFrame, edges: np.ndarray, scale: float, unit: str) -> Iterator[Trace]:
    """What takes power out of the network points up, and stacks."""
    actions = {
        "Storage charging": (after.storage_mw.clip(lower=0), GREEN),
        "Storage discharging": (after.storage_mw.clip(upper=0), PINK),
        "Curtailed": (after.curtailed_mw, RED),
    }
    for name, (mw, colour) in actions.items():
        if mw.abs().max() > IDLE_MW:
            stack = {"stackgroup": "down" if mw.min() < -IDLE_MW else "up", "fillcolor": colour}
            yield _steps(edges, scale * mw, colour, unit, name=name, width=0, **stack)


def _limit(
    results: Results, limit: str, stages: dict[str, pd.DataFrame], edges: np.ndarray
) -> Iterator[Trace]:
    column, unit, _ = MEASURED[limit]
    for (stage, totals), colour in zip(stages.items(), (GREY, BLUE), strict=True):
        yield _steps(edges, totals[column], colour, unit, name=STAGE_NAMES[stage])
    for allowed in allowed_values(results, limit):
        yield line(values(edges[[0, -1]]), values([allowed] * 2), INK, 1, dash="dash", name="Limit")
