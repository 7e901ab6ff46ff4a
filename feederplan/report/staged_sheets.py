"""The tables of a staged plan, for the workbook and the map layer."""

import pandas as pd

from feederplan.report.staged_summary import Staged

# Each column with its heading in the workbook.
YEARS = {"stage": "Stage", "order_year": "Order in year", "first_year": "In service from year"}
SCHEDULE = {
    "scenario": "Scenario",
    **YEARS,
    "kind": "Kind",
    "description": "What",
    "place": "Where",
    "element": "Element",
    "id": "Id",
    "bus": "Bus",
    "capex": "Capital",
    "present_cost": "Present cost",
    "deferral_value": "A year's delay saves",
    "saved_by_waiting": "Saved by waiting",
}
STAGES = {
    "scenario": "Scenario",
    "probability": "Probability",
    "stage": "Stage",
    "first_year": "First year",
    "last_year": "Last year",
    "load_mw": "Load (MW)",
    "generation_mw": "Generation (MW)",
    "capex": "Capital",
    "operation_cost": "Operation, a year",
    "present_cost": "Present cost",
    "vm_min_pu": "Lowest voltage (pu)",
    "vm_max_pu": "Highest voltage (pu)",
    "loading_percent": "Highest loading (%)",
}
STAGE_CHANGES = {"scenario": "Scenario", "stage": "Stage", "kind": "Kind", "description": "What"}
REGRETS = {
    "step": "Rank",
    "description": "First step",
    "capex": "Capital",
    "scenario": "Scenario",
    "present_cost": "Present cost",
    "known_cost": "If the scenario were known",
    "regret": "Regret",
}
NEEDS = {
    "scenario": "Scenario",
    "year": "Year",
    "limit": "Limit",
    "place": "Place",
    "id": "Id",
    "outage": "Outage",
    "first_year": "First broken in year",
    "value": "Value",
    "allowed": "Allowed",
    "unit": "Unit",
    "too_much": "Too much",
    "missing_mw": "Missing (MW)",
}
STAND_INS = {
    "scenario": "Scenario",
    "stage": "Stage",
    "year": "Year",
    "missing_mw": "Missing without the stage's works (MW)",
    "in_use_mw": "Left to dispatch (MW)",
    "wires_annual_cost": "Its wires, a year",
    "value_per_kw_year": "For each kW relieved",
    "stands_in": "Other measures can stand in",
}


def staged_listings(staged: Staged) -> dict[str, tuple[pd.DataFrame, dict[str, str]]]:
    tables = staged.results.tables
    needs = tables["needs"].rename(columns={"place_index": "element_index", "place_label": "label"})
    return {
        "Schedule": (staged.schedule, SCHEDULE),
        "Stages": (tables["stages"], STAGES),
        "Switching by stage": (tables["stage_changes"], STAGE_CHANGES),
        "Regret": (tables["regrets"], REGRETS),
        "Needs": (needs, NEEDS),
        "Flexibility for wires": (tables["stand_ins"], STAND_INS),
    }
