"""Figures and the tables' codes in plain words."""

import math
from collections.abc import Sequence

import pandas as pd

MISSING = "\N{EN DASH}"
NO_BREAK = "\N{NO-BREAK SPACE}"
AT_LEAST, AT_MOST = f"≥{NO_BREAK}", f"≤{NO_BREAK}"

STAGE_NAMES = {"before": "Before", "after": "After"}
COST_ITEMS = {
    "line_investment": "New lines",
    "line_upgrade_investment": "Line upgrades",
    "trafo_upgrade_investment": "Transformer upgrades",
    "pv_investment": "New PV",
    "storage_investment": "New storage",
    "capacitor_investment": "New capacitor banks",
    "regulated_transformer_investment": "Regulated transformers",
    "line_regulator_investment": "Line regulators",
    "disconnector_investment": "New disconnectors",
    "pv_operation": "Running new PV",
    "pv_revenue": "Revenue of new PV",
    "losses": "Losses",
    "existing_storage_losses": "Losses of existing storage",
    "curtailment": "Curtailment",
    "flexibility": "Flexible demand",
    "lost_load": "Energy not supplied",
}
LIMITS = {
    "convergence": "Power flow has a solution",
    "unsupplied": "Loads without supply",
    "settling": "Local rules settle",
    "no_tie": "Load without a tie",
    "vm_min": "Lowest voltage",
    "vm_max": "Highest voltage",
    "vm_rise": "Voltage rise",
    "vm_drop": "Voltage drop",
    "loading": "Highest loading",
    "export": "Highest export",
    "reverse_flow": "Reverse flow from a cluster",
    "penetration": "PV share of a cluster",
    "curtailment": "Curtailed in a year",
    "generator_power": "Generator output",
    "reactive_power": "Reactive power",
    "storage_power": "Storage power",
    "storage_energy": "Stored energy",
    "storage_return": "Storage back to its level",
    "demand_power": "Dimming and shifting",
    "demand_hours": "Hours of dimming",
    "demand_energy": "Energy made up in time",
    "tap": "Tap position",
    "shunt_step": "Capacitor steps",
    "realisation": "Scenario within the set",
}
REASONS = {
    "connects": "Connects load",
    "limit": "Holds a limit",
    "outage": "Needed in an outage",
    "economic": "Pays for itself",
}
BASELINES = {
    "plan": "This plan",
    "wires_only": "Wires only",
    "nothing_built": "Nothing built",
    "no_flexibility": "No flexible demand",
    "local_rules": "Local rules alone",
}
RULES = {
    "q_of_v": "Reactive power by voltage",
    "q_of_p": "Reactive power by output",
    "p_of_v": "Output by voltage",
    "p_cap": "Cap on feed-in",
    "tap_band": "Band of a tap changer",
}


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    if value is None or pd.isna(value):
        return MISSING
    text = f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")
    return f"{text}{NO_BREAK}{unit}" if unit else text


def money(value: float | None) -> str:
    """Whole units, unless the prices are in thousands or millions."""
    is_small = value is not None and not pd.isna(value) and 0.005 <= abs(value) < 100
    return number(value, 2 if is_small else 0)


def percent(share: float | None, digits: int = 1) -> str:
    return MISSING if share is None or pd.isna(share) else number(100 * share, digits, "%")


def power(mega: float | None, unit: str = "W") -> str:
    """Three figures or more, in kilo below one mega."""
    if mega is None or pd.isna(mega):
        return MISSING
    value, prefix = (mega, "M") if abs(mega) >= 0.9995 else (1000 * mega, "k")
    digits = 2 - math.floor(math.log10(max(abs(value), 1))) if abs(value) >= 0.005 else 0
    return number(value, max(digits, 0), prefix + unit)


def with_and(parts: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
