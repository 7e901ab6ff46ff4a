"""A manifest's figures in words, for the terminal and the Prefect UI."""

import math
from collections.abc import Mapping
from typing import Any

from feederplan.files.stores import without_secrets

_LIMITS = (
    ("lowest voltage", "vm_min_pu", "{:.4f} pu"),
    ("highest voltage", "vm_max_pu", "{:.4f} pu"),
    ("highest loading", "loading_percent", "{:.1f} %"),
    ("highest export", "export_mw", "{:.3f} MW"),
    ("losses a year", "loss_mwh", "{:,.1f} MWh"),
    ("limits broken", "violations", "{:,}"),
    ("outages that fail", "outages_failing", "{:,}"),
    ("outages with no tie", "outages_no_tie", "{:,}"),
    ("SAIFI", "saifi", "{:.3f}"),
    ("SAIDI", "saidi_h", "{:.3f} h"),
    ("not supplied a year", "ens_mwh", "{:,.3f} MWh"),
)


def amount(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def limit_rows(manifest: Mapping[str, Any]) -> list[list[str]]:
    """What is measured, its value before the plan, and after."""
    rows = []
    for words, key, form in _LIMITS:
        values = [manifest[stage].get(key) for stage in ("before", "after")]
        if values != [None, None]:
            rows.append(
                [words, *("-" if value is None else form.format(value) for value in values)]
            )
    return rows


def shown_path(path: str) -> str:
    """A URL may hold a password."""
    return without_secrets(path)
