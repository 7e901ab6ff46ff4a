"""The plan as flat tables, for the workbook and the map layer."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from feederplan.phrases import capitalised
from feederplan.report.assumptions import assumptions
from feederplan.report.first_screen import duties, headline, verdict
from feederplan.report.limit_table import limit_table
from feederplan.report.results import STAGES, Results
from feederplan.report.staged_sheets import YEARS, staged_listings
from feederplan.report.staged_summary import Staged
from feederplan.report.words import COST_ITEMS, with_and

# Each column with its heading in the workbook.
INVESTMENTS = {
    "kind": "Kind",
    "description": "What",
    "place": "Where",
    "element": "Element",
    "id": "Id",
    "bus": "Bus",
    "cluster": "Cluster",
    "length_km": "Length (km)",
    "p_mw": "Power (MW)",
    "e_mwh": "Energy (MWh)",
    "q_mvar": "Reactive power (Mvar)",
    "capex": "Capital",
    "annual_cost": "Annual cost",
    "reason": "Reason",
    "message": "Why",
}
BUSES = {
    "id": "Bus",
    "name": "Name",
    "vn_kv": "Level (kV)",
    "cluster": "Cluster",
    "vm_min_limit_pu": "Lowest allowed (pu)",
    "vm_max_limit_pu": "Highest allowed (pu)",
    **{f"vm_min_{stage}": f"Lowest {stage} (pu)" for stage in STAGES},
    **{f"vm_max_{stage}": f"Highest {stage} (pu)" for stage in STAGES},
    **{f"hosting_{stage}": f"Hosting capacity {stage} (MW)" for stage in STAGES},
}
BRANCHES = {
    "element": "Element",
    "id": "Id",
    "name": "Name",
    "from_bus": "From bus",
    "to_bus": "To bus",
    "length_km": "Length (km)",
    "change": "Change",
    **{f"closed_{stage}": f"Closed {stage}" for stage in STAGES},
    "loading_limit_percent": "Loading allowed (%)",
    **{f"loading_{stage}": f"Loading {stage} (%)" for stage in STAGES},
}
CHANGES = {"kind": "Kind", "element": "Element", "id": "Id", "description": "What"}
BASELINES = {
    "baseline": "Alternative",
    "holds": "Holds the limits",
    "capex": "Capital",
    "nominal_cost": "Annual cost, forecast",
    "worst_cost": "Annual cost, worst case",
    "message": "Outcome",
}
CONTROLS = {"element": "Element", "id": "Id", "rule": "Rule", "x": "Measured", "y": "Set"}
FLEXIBILITY = {
    "bus": "Feeder from bus",
    "season": "Season",
    "hour": "Hour",
    "p_mw": "At once (MW)",
    "e_mwh": "A year (MWh)",
    "ceiling_per_mwh": "Ceiling a MWh",
}
VIOLATIONS = {
    "stage": "Stage",
    "limit": "Limit",
    "value": "Value",
    "allowed": "Allowed",
    "unit": "Unit",
    "message": "Where and when",
}
OUTAGES = {
    "element": "Element",
    "id": "Id",
    "verdict": "Verdict",
    "ties_closed": "Close",
    "lines_opened": "Open",
    "interrupted_mw": "Cut off (MW)",
    "vm_min_pu": "Lowest voltage (pu)",
    "loading_percent": "Highest loading (%)",
    "message": "Outcome",
}
RELIABILITY = {
    "stage": "Stage",
    "id": "Load",
    "bus": "Bus",
    "customers": "Customers",
    "failures_per_year": "Interruptions a year",
    "outage_h": "Hours a year",
    "ens_mwh": "Not supplied (MWh)",
}
FINDINGS = {
    name: capitalised(name) for name in ("severity", "file", "table", "row", "column", "message")
}


def sheets(results: Results) -> dict[str, pd.DataFrame]:
    tables = results.tables
    listings = {
        **(staged_listings(staged) if (staged := Staged.of(results)) else {}),
        "Investments": (results.investments, investment_columns(results)),
        "Changes": (tables["changes"], CHANGES),
        "Alternatives": (tables["baselines"], BASELINES),
        **{
            name.capitalize(): (tables[name], columns)
            for name, columns in (("controls", CONTROLS), ("flexibility", FLEXIBILITY))
            if len(tables[name])
        },
        "Buses": (results.buses, BUSES),
        "Branches": (results.branches, BRANCHES),
        "Violations": (tables["violations"], VIOLATIONS),
        "Findings": (tables["findings"], FINDINGS),
    }
    if results.study.security:
        listings["Outages"] = tables["outages"], OUTAGES
    if results.study.reliability:
        listings["Reliability"] = tables["reliability"], RELIABILITY
    return {
        "Summary": pd.DataFrame(_summary(results), columns=["Subject", "Value"]),
        "Limits": _limits(results),
        "Costs": _costs(results),
        **{
            name: with_own_ids(results, rows)[list(columns)].rename(columns=columns)
            for name, (rows, columns) in listings.items()
        },
    }


def investment_columns(results: Results) -> dict[str, str]:
    return INVESTMENTS | (YEARS if "stages" in results.manifest else {})


def with_own_ids(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """Under the ids of the input, which may be text, so that its owner can join them."""
    buses = _own(results.buses.bus_label, results.buses.index.to_series())
    if rows is results.buses:
        return rows.assign(id=buses)
    ids = {name: rows[name].map(buses) for name in ("bus", "from_bus", "to_bus") if name in rows}
    if "element_index" in rows:
        ids["id"] = _own(rows.label, rows.element_index)
    return rows.assign(**ids)


def _own(labels: pd.Series, numbers: pd.Series) -> pd.Series:
    return numbers.astype(object).where(labels.isna(), labels)


def _summary(results: Results) -> Iterator[tuple[str, Any]]:
    manifest = results.manifest
    yield "Study", manifest["study"]
    yield "Status", manifest["status"]
    yield "Verdict", f"{headline(results)}. {verdict(results)}"
    yield from (("What fails", sentence) for sentence in manifest["diagnosis"])
    if staged := Staged.of(results):
        yield "Present cost", manifest["present_cost"]
        yield "Capital to order now", staged.order_now.capex.sum()
        yield "Years", f"Year 1 is {staged.year(1) if staged.offset else 'the coming year'}."
        yield "The figures below are for", capitalised(staged.shown)
    yield "Capital", manifest["capex"]
    yield "Annual cost, forecast", manifest["nominal_cost"]
    yield "Annual cost, worst case", manifest["worst_cost"]
    if results.holds:
        yield "Lower bound", manifest["lower_bound"]
    yield "The plan counts on", capitalised(with_and(duties(results))) or None
    yield from assumptions(results).items()
    yield "Currency", "That of the study's prices."


def _limits(results: Results) -> pd.DataFrame:
    rows = [
        [row.name, row.allowed]
        + [f"{one.text} (broken)" if one.state == "broken" else one.text for one in row.readings]
        for row in limit_table(results)
    ]
    return pd.DataFrame(rows, columns=["Limit", "Allowed", "Before", "After"])


def _costs(results: Results) -> pd.DataFrame:
    costs = results.tables["costs"].pivot(index="item", columns="scenario", values="annual_cost")
    headings = {"nominal": "Annual cost, forecast", "worst": "Annual cost, worst case"}
    costs = costs.loc[[item for item in COST_ITEMS if item in costs.index], list(headings)]
    return costs.rename(index=COST_ITEMS, columns=headings).rename_axis("Item").reset_index()
