"""What was understood of a study or a bare network. Nothing is planned."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.errors import Finding, InputError, has_errors
from feederplan.files.access import file_name
from feederplan.grid.base_flow import solved
from feederplan.grid.branches import is_rated
from feederplan.grid.columns import json_id, user_ids
from feederplan.grid.windings import with_three_windings
from feederplan.reading.case_reader import read_case
from feederplan.series import in_service
from feederplan.study import Study
from feederplan.study.loading import load_study, parse_study, with_overrides
from feederplan.validation.case_checks import case_findings
from feederplan.validation.plausibility import total_mw

_COUNTED = {
    "lines": "line",
    "transformers": "trafo",
    "switches": "switch",
    "loads": "load",
    "generators": "sgen",
    "storage_units": "storage",
    "shunts": "shunt",
    "sources": "ext_grid",
}
# Always there for scripts, and null where they cannot be known.
_FIXED = ("buses", "load_p_mw", "load_q_mvar", "loss_kw", "vm_min_pu")


@dataclass(frozen=True)
class Inspection:
    """Figures under names that end in their unit, and all findings."""

    findings: tuple[Finding, ...]
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def is_valid(self) -> bool:
        return not has_errors(self.findings)

    def as_json(self) -> dict[str, Any]:
        findings = [asdict(found) for found in self.findings]
        return {
            **dict.fromkeys(_FIXED),
            **self.figures,
            "valid": self.is_valid,
            "findings": findings,
        }


def inspect_source(source: str, overrides: Sequence[str] = ()) -> Inspection:
    """Bad input is among the findings, and is not raised."""
    is_study = file_name(source).lower().endswith(".toml")
    try:
        case = read_case(load_study(source, overrides) if is_study else _bare(source, overrides))
    except InputError as error:
        return Inspection(error.findings)
    findings = case_findings(case, to_plan=is_study)
    figures = _totals(case)
    # A loop or a load that is cut off still leaves a power flow worth seeing.
    if not has_errors(found for found in findings if found.column not in (None, "bus")):
        figures |= _time_span(case)
        try:
            figures |= _base_flow(with_three_windings(case.net))
        except InputError as error:
            findings += () if has_errors(findings) else error.findings
    return Inspection(tuple(one for one in findings if is_study or one.table != "prices"), figures)


def _bare(source: str, overrides: Sequence[str]) -> Study:
    """`[lines]` is there so that the network's own candidates count."""
    tables = {"network": {"source": source}, "lines": {}}
    return parse_study(with_overrides(tables, overrides), Path.cwd())


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _total(net: pandapowerNet, element: str, column: str) -> float | None:
    table = in_service(net, element)
    table = table[table.bus.isin(in_service(net, "bus").index)]
    return _finite((table[column] * table.scaling).sum(skipna=False))


def _totals(case: Case) -> dict[str, Any]:
    net = with_three_windings(case.net)
    return {
        "buses": len(net.bus),
        **{name: len(net[element]) for name, element in _COUNTED.items()},
        "transformers": len(net.trafo) + len(net.trafo3w),
        "candidates": len(case.candidates),
        "voltage_levels_kv": sorted(
            {float(kv) for kv in net.bus.vn_kv if math.isfinite(kv)}, reverse=True
        ),
        "line_length_km": _finite(net.line.length_km.sum()),
        "load_p_mw": _total(net, "load", "p_mw"),
        "load_q_mvar": _total(net, "load", "q_mvar"),
        "generation_mw": _total(net, "sgen", "p_mw"),
    }


def _base_flow(net: pandapowerNet) -> dict[str, Any]:
    result = solved(net)
    if result is None or result.res_bus.vm_pu.isna().all():
        message = "the power flow at the network's own values has no solution; check the units"
        raise InputError([Finding("warning", message)])
    vm_pu, buses = result.res_bus.vm_pu, user_ids(net.bus)
    branches = [result[f"res_{element}"] for element in ("line", "trafo", "trafo3w")]
    lines, trafos, others = (table.loading_percent for table in branches)
    rated = lines[is_rated(net, "line")], trafos[is_rated(net, "trafo")], others
    loading = np.concatenate([each.to_numpy(float) for each in rated])
    return {
        "loss_kw": _finite(1e3 * sum(table.pl_mw.sum() for table in branches)),
        "vm_min_pu": float(vm_pu.min()),
        "vm_min_bus": json_id(buses[vm_pu.idxmin()]),
        "vm_max_pu": float(vm_pu.max()),
        "vm_max_bus": json_id(buses[vm_pu.idxmax()]),
        "max_loading_percent": _finite(np.fmax.reduce(loading, initial=np.nan)),
        "unsupplied_buses": int((vm_pu.isna() & net.bus.in_service[vm_pu.index]).sum()),
    }


def _time_span(case: Case) -> dict[str, Any]:
    profiles = case.profiles
    if profiles.time is None:
        return {}
    span = {
        "start": profiles.time[0].isoformat(),
        "end": (profiles.time[-1] + pd.Timedelta(hours=profiles.step_h)).isoformat(),
        "steps": len(profiles.time),
        "step_h": profiles.step_h,
        "days": int(profiles.day.max()) + 1,
    }
    for name, element in (("load", "load"), ("generation", "sgen")):
        p_mw = total_mw(case.net, element, profiles)
        span[f"{name}_peak_mw"] = _finite(p_mw.max())
        span[f"{name}_mwh"] = _finite(p_mw.sum() * profiles.step_h)
    return {"profiles": span}
