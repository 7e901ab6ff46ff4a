"""A run in a few figures. `data_contracts.manifest` says what each key means."""

import math
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from feederplan import __version__
from feederplan.analysis.explanation import Explanation
from feederplan.analysis.outcome import Outcome
from feederplan.analysis.without_dispatch import central_controls
from feederplan.case import Case
from feederplan.data_contracts.outputs import FORMAT_VERSION
from feederplan.partition.clusters import Partition
from feederplan.plan import Plan
from feederplan.publishing.outage_rows import outage_figures
from feederplan.publishing.tender import worth_of_flexibility
from feederplan.study.partition_table import PARTS
from feederplan.verification.assessment import Assessment
from feederplan.verification.violation import most_severe

LIBRARIES = ("pandapower", "pyomo", "highspy", "numpy", "pandas", "pyarrow")


def run_manifest(
    case: Case, partition: Partition, outcome: Outcome, explanation: Explanation
) -> dict[str, Any]:
    plan, verification = outcome.plan, outcome.verification
    return as_json(
        {
            "format_version": FORMAT_VERSION,
            "study": case.study.name,
            "status": "verified" if outcome.holds else "failed",
            "robustness": plan.robustness if outcome.holds else "searched",
            "lower_bound": plan.lower_bound,
            "upper_bound": plan.upper_bound if outcome.holds else None,
            "gap": _gap(plan) if outcome.holds else None,
            "gap_cost": _gap_cost(plan) if outcome.holds else None,
            "investment_cost": sum(built.annual_cost for built in plan.investments),
            "relaxation_gap": plan.relaxation_gap,
            "nominal_cost": verification.total("nominal"),
            "worst_cost": verification.total("worst"),
            "currency": case.study.economics.currency,
            "capex": sum(built.capex for built in plan.investments),
            "attempts": len(outcome.attempts),
            "diagnosis": outcome.diagnosis,
            "central_dispatch": central_controls(case.study, plan),
            "flexibility_worth": worth_of_flexibility(outcome, explanation.baselines),
            "built": _built(plan),
            "before": _extremes(explanation.before) | outage_figures(explanation.outages_before),
            "after": _extremes(verification.scenarios) | outage_figures(verification.outages),
            "series": _series(outcome),
            "partition": {part: getattr(partition, part) for part in ("index", *PARTS)},
            "input_hashes": case.input_hashes,
            "versions": {
                "feederplan": __version__,
                "python": platform.python_version(),
                **{library: version(library) for library in LIBRARIES},
            },
            "seconds": outcome.seconds,
        }
    )


def as_json(value: Any) -> Any:
    """Plain values, with None for NaN and infinity."""
    if isinstance(value, Mapping):
        return {key: as_json(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(inner) for inner in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _gap(plan: Plan) -> float | None:
    lower, upper = plan.lower_bound, plan.upper_bound
    if lower is None or upper is None:
        return None
    return (upper - lower) / max(abs(upper), abs(lower)) if upper > lower else 0.0


def _gap_cost(plan: Plan) -> float | None:
    lower, upper = plan.lower_bound, plan.upper_bound
    return None if lower is None or upper is None else max(upper - lower, 0.0)


def _built(plan: Plan) -> dict[str, float]:
    def total(kind: str, size: str) -> float:
        return sum((getattr(new, size) or 0.0 for new in plan.investments if new.kind == kind), 0.0)

    kinds = [new.kind for new in plan.investments]
    return {
        "lines": kinds.count("line"),
        "line_upgrades": kinds.count("line_upgrade"),
        "trafo_upgrades": kinds.count("trafo_upgrade"),
        "pv_mw": total("pv", "p_mw"),
        "storage_mw": total("storage", "p_mw"),
        "storage_mwh": total("storage", "e_mwh"),
    }


def _extremes(scenarios: Mapping[str, Assessment]) -> dict[str, float]:
    totals = pd.concat([assessed.totals for assessed in scenarios.values()])
    violations = most_severe(
        found for assessed in scenarios.values() for found in assessed.violations
    )
    return {
        "vm_min_pu": totals.vm_min_pu.min(),
        "vm_max_pu": totals.vm_max_pu.max(),
        "loading_percent": totals.loading_percent.max(),
        "export_mw": totals.export_mw.max(),
        "loss_mwh": scenarios["nominal"].energy.network_loss,
        "violations": len(violations),
    }


def _series(outcome: Outcome) -> dict[str, float]:
    year, estimate = outcome.year, outcome.verification.scenarios["nominal"].energy
    return {
        "periods_checked": year.steps,
        "violations": year.violation_count,
        "confirmed": year.confirmed_steps,
        "days_dispatched": year.days_dispatched,
        "days_added": len(outcome.days_added),
        "loss_mwh": year.energy.loss,
        "estimated_loss_mwh": estimate.loss,
        "curtailed_mwh": year.energy.curtailed,
        "estimated_curtailed_mwh": estimate.curtailed,
        "held_back_mwh": year.energy.held_back,
        "put_off_mwh": year.energy.put_off,
        "available_mwh": year.energy.available,
    }
