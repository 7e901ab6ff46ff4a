"""Each limit before and after the plan. Only the run's own violations say what is broken."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from feederplan.phrases import counted
from feederplan.report.results import STAGES, Results
from feederplan.report.words import (
    AT_LEAST,
    AT_MOST,
    LIMITS,
    MISSING,
    NO_BREAK,
    number,
    percent,
    power,
)

# The manifest's key, the unit, and the digits of a figure that holds.
MEASURED = {
    "vm_min": ("vm_min_pu", "pu", 3),
    "vm_max": ("vm_max_pu", "pu", 3),
    "loading": ("loading_percent", "%", 0),
    "export": ("export_mw", "MW", 2),
}
PLACES = {
    **dict.fromkeys(("vm_min", "vm_max", "vm_rise", "vm_drop"), "bus"),
    "loading": "branch",
    "reverse_flow": "cluster",
}


@dataclass(frozen=True)
class Reading:
    text: str
    state: Literal["holds", "broken", "plain"] = "plain"
    note: str = ""


@dataclass(frozen=True)
class LimitRow:
    name: str
    allowed: str
    readings: tuple[Reading, ...]  # before and after


def limit_table(results: Results) -> list[LimitRow]:
    rows = [_measured(results, limit) for limit in MEASURED if _matters(results, limit)]
    if not results.has_ratings:
        rows.append(LimitRow(LIMITS["loading"], "", (Reading("not rated"),) * len(STAGES)))
    stated = [limit for limit in ("vm_rise", "vm_drop") if _changes(results, limit)]
    violations = results.tables["violations"]
    broken = dict.fromkeys([*stated, *violations.limit[violations.outage.isna()]])
    rows += [
        _counted(results, limit) for limit in broken if limit not in (*MEASURED, "curtailment")
    ]
    if results.study.limits.curtailment_share or "curtailment" in broken:
        rows.append(_curtailment(results))
    losses = (Reading(power(results.manifest[stage]["loss_mwh"], "Wh")) for stage in STAGES)
    return [*rows, *_outages(results), LimitRow("Losses in a year", "", tuple(losses))]


def _outages(results: Results) -> Iterator[LimitRow]:
    def reading(figures: Mapping[str, Any]) -> Reading:
        if (failing := figures["outages_failing"]) is None:
            return Reading(MISSING)
        waiting = figures["outages_violates"] + figures["outages_no_tie"] - failing
        note = f"{waiting:,} wait for repair" if waiting else ""
        return Reading(f"{failing:,}", "broken" if failing else "holds", note)

    stages = [results.manifest[stage] for stage in STAGES]
    if results.study.security:
        yield LimitRow("Outages that fail", "0", tuple(map(reading, stages)))
    if results.study.reliability:
        lost = (Reading(power(figures["ens_mwh"], "Wh")) for figures in stages)
        yield LimitRow("Not supplied in a year", "", tuple(lost))


def allowed_values(results: Results, limit: str) -> list[float]:
    """Each value that the limit has somewhere."""
    if limit == "export":
        values = pd.Series([results.study.limits.max_export_mw], dtype=float)
    elif limit == "loading":
        values = results.branches.loading_limit_percent
    else:
        values = results.buses[f"{limit}_limit_pu"]
    return sorted({*values.dropna(), *_in_cases(results, limit)}) if values.notna().any() else []


def _in_cases(results: Results, limit: str) -> Iterator[float]:
    """The tables have the loosest limit of any planning case. These are what the cases state."""
    key = MEASURED[limit][0]
    for case in results.study.cases:
        for table in (case.limits, *case.limits.bands):
            yield from (value for name, value in table if name.endswith(key) and value is not None)


def _changes(results: Results, limit: str) -> list[float]:
    """The limits on a rise or a drop that the study states."""
    key = f"max_{limit.removeprefix('vm_')}_pu"
    tables = [each for limits in results.study.limits_by_case for each in (limits, *limits.bands)]
    stated = (getattr(table, name) for table in tables for name in (key, f"trafo_{key}"))
    return sorted(value for value in stated if value is not None)


def _span(values: list[float]) -> str:
    return MISSING.join(f"{value:g}" for value in sorted({values[0], values[-1]}))


def _matters(results: Results, limit: str) -> bool:
    known = any(results.manifest[stage][MEASURED[limit][0]] is not None for stage in STAGES)
    return known and bool(allowed_values(results, limit))


def _broken(results: Results, stage: str, limit: str) -> pd.DataFrame:
    violations = results.violations(stage)
    is_own = (violations.limit == limit) & violations.outage.isna()
    return violations[is_own].drop_duplicates(["place", "place_index"])


def _unbroken(results: Results, stage: str, text: str) -> Reading:
    """Where a power flow has no solution, nothing is known to hold."""
    is_known = text != MISSING and _broken(results, stage, "convergence").empty
    return Reading(text, "holds" if is_known else "plain")


def _measured(results: Results, limit: str) -> LimitRow:
    key, unit, digits = MEASURED[limit]

    def reading(stage: str) -> Reading:
        value, broken = results.manifest[stage][key], _broken(results, stage, limit)
        if broken.empty:
            return _unbroken(results, stage, number(value, digits, unit))
        values = pd.Series([value, *broken.value], dtype=float)
        extreme = values.min() if limit == "vm_min" else values.max()
        note = f"at {counted(len(broken), PLACES[limit])}" if limit in PLACES else ""
        return Reading(number(extreme, digits + 1, unit), "broken", note)

    span = _span(allowed_values(results, limit))
    allowed = f"{AT_LEAST if limit == 'vm_min' else AT_MOST}{span}{NO_BREAK}{unit}"
    return LimitRow(LIMITS[limit], allowed, tuple(map(reading, STAGES)))


def _counted(results: Results, limit: str) -> LimitRow:
    def reading(stage: str) -> Reading:
        count = len(_broken(results, stage, limit))
        if limit == "convergence":
            return Reading("not always", "broken") if count else Reading("always", "holds")
        if limit == "unsupplied":
            return Reading(f"{count:,}", "broken" if count else "holds")
        if count:
            return Reading("broken", "broken", f"at {counted(count, PLACES.get(limit, 'place'))}")
        return _unbroken(results, stage, "holds")

    allowed = "0" if limit == "unsupplied" else ""
    if limit in ("vm_rise", "vm_drop"):
        allowed = f"{AT_MOST}{_span(_changes(results, limit))}{NO_BREAK}pu"
    return LimitRow(LIMITS[limit], allowed, tuple(map(reading, STAGES)))


def _curtailment(results: Results) -> LimitRow:
    series = results.manifest["series"]
    available, broken = series["available_mwh"], _broken(results, "after", "curtailment")
    if len(broken):
        after = Reading(power(broken.value.max(), "Wh"), "broken")
    else:
        share = (series["curtailed_mwh"] or 0.0) / available if available else 0.0
        after = Reading(percent(share), "holds")
    allowed = f"{AT_MOST}{100 * results.study.limits.curtailment_share:g}{NO_BREAK}%"
    return LimitRow(LIMITS["curtailment"], allowed, (Reading(MISSING), after))
