"""The index pages of a sweep and of a fleet."""

from typing import Any
from urllib.parse import quote

import pandas as pd

from feederplan.data_contracts.batches import SWEEP
from feederplan.phrases import counted
from feederplan.report.cost_charts import A_YEAR
from feederplan.report.document import render
from feederplan.report.figures import (
    BLUE,
    SKY,
    Figure,
    as_text,
    axis,
    figure,
    line,
    markers,
    on_hover,
    tooltip,
    values,
)
from feederplan.report.results import records
from feederplan.report.words import money, percent, power, with_and

STATUSES = {
    "error": "Error",
    "bad_input": "Bad input",
    "failed": "No plan holds",
    "verified": "Verified",
}
COSTS = {"worst_cost": ("Worst case", BLUE, "circle"), "nominal_cost": ("Forecast", SKY, "diamond")}


def render_fleet(table: pd.DataFrame) -> str:
    """The studies that need attention come first, then the most expensive."""
    ranked = table.assign(rank=table.status.map(list(STATUSES).index))
    ranked = ranked.sort_values(["rank", "capex"], ascending=[True, False], kind="stable")
    return render("fleet.html", rows=_rows(ranked), held=_held(table))


def render_sweep(table: pd.DataFrame) -> str:
    held = _held(table)
    varied = [key for key in table if key not in {column.name for column in SWEEP.columns}]
    return render(
        "sweep.html",
        rows=_rows(table),
        held=held,
        varied=varied,
        protection_chart=_protection_chart(held.dropna(subset="protection")),
        setting_chart=_setting_chart(held, varied) if len(held) else None,
    )


def _held(table: pd.DataFrame) -> pd.DataFrame:
    """The costs of a plan that does not hold belong in no sum and on no curve."""
    return table[table.status == "verified"]


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            **row,
            "holds": row["status"] == "verified",
            "outcome": STATUSES[row["status"]],
            "link": row["folder"] and f"{quote(row['folder'], safe='/=')}/report.html",
            "builds": _builds(row),
        }
        for row in records(table)
    ]


def _builds(row: dict[str, Any]) -> str:
    counts = {
        "lines": "new line",
        "line_upgrades": "line upgrade",
        "trafo_upgrades": "transformer upgrade",
    }
    parts = [counted(row[key], noun) for key, noun in counts.items() if row[key]]
    if row["pv_mw"]:
        parts.append(f"{power(row['pv_mw'])} of PV")
    if row["storage_mwh"]:
        parts.append(f"{power(row['storage_mwh'], 'Wh')} of storage")
    return with_and(parts) or "Nothing"


def _tooltips(variants: pd.DataFrame) -> dict[str, Any]:
    return on_hover(
        tooltip(
            f"Variant {row.variant}",
            row.setting,
            f"Worst case {money(row.worst_cost)}, forecast {money(row.nominal_cost)} a year",
            "" if pd.isna(row.protection) else f"Protection {percent(row.protection)}",
        )
        for row in variants.itertuples()
    )


def _protection_chart(variants: pd.DataFrame) -> Figure | None:
    """Forecast costs compare like with like: each variant has a worst case of its own."""
    if variants.empty:
        return None
    ranked = variants.sort_values(["nominal_cost", "protection"], ascending=[True, False])
    best = ranked[ranked.protection > ranked.protection.cummax().shift(fill_value=-1)]
    traces = [
        line(values(100 * best.protection), values(best.nominal_cost), SKY),
        markers(
            100 * variants.protection,
            variants.nominal_cost,
            {"color": BLUE, "size": 10},
            mode="markers+text",
            text=_labels(variants),
            textposition="middle left",
            cliponaxis=False,
            **_tooltips(variants),
        ),
    ]
    share = axis("Protection: trials in which the limits hold (%)")
    cost = axis(f"Cost under the forecast ({A_YEAR})")
    return figure(traces, 400, xaxis=share, yaxis=cost, showlegend=False)


def _labels(variants: pd.DataFrame) -> list[str]:
    """Variants that come to the same plan share a point, and so a label."""
    numbers = variants.variant.astype(str)
    place = [variants.protection, variants.nominal_cost.map("{:.3g}".format)]
    shared = numbers.groupby(place).transform(", ".join)
    return list(shared.mask(shared.duplicated(), ""))


def _setting_chart(variants: pd.DataFrame, varied: list[str]) -> Figure:
    """Along the varied key if it is one number, and else by variant."""
    is_curve = len(varied) == 1 and pd.api.types.is_float_dtype(variants[varied[0]])
    key = varied[0] if is_curve else "variant"
    variants = variants.sort_values(key)
    traces = [
        line(
            values(variants[key], 10),
            values(variants[column]),
            colour,
            name=name,
            mode="lines+markers" if is_curve else "markers",
            marker={"size": 9, "symbol": symbol, "color": colour},
            **_tooltips(variants),
        )
        for column, (name, colour, symbol) in COSTS.items()
    ]
    across = axis(f"{as_text(key)} (as in the study)")
    if not is_curve:
        across = axis("Variant (number)", dtick=1 + len(variants) // 20)
    return figure(traces, 400, xaxis=across, yaxis=axis(f"Cost ({A_YEAR})"))
