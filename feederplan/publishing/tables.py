"""From the values of the stages to the tables of a run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.analysis.baselines import Baseline
from feederplan.analysis.changes import changes
from feederplan.analysis.explanation import Explanation
from feederplan.analysis.outcome import Outcome
from feederplan.analysis.reasons import Reason
from feederplan.case import Case
from feederplan.data_contracts.outputs import TABLES
from feederplan.data_contracts.stage_outputs import STAGE_TABLES
from feederplan.errors import Finding
from feederplan.grid.base_flow import with_warm_start
from feederplan.grid.windings import star_points, with_three_windings
from feederplan.partition.clusters import Partition
from feederplan.partition.sensitivities import Sensitivities
from feederplan.phrases import capitalised
from feederplan.plan import Plan
from feederplan.publishing.control_rows import connection_rows, control_rows
from feederplan.publishing.drawing import branch_rows, bus_rows
from feederplan.publishing.given_ids import without_stars
from feederplan.publishing.labels import with_labels
from feederplan.publishing.manifest import run_manifest
from feederplan.publishing.outage_rows import outage_rows, reliability_rows
from feederplan.publishing.run import Run, conform
from feederplan.publishing.setpoints import setpoint_rows
from feederplan.publishing.tender import flexibility_rows
from feederplan.rules.network_rules import NetworkRules
from feederplan.series import Periods
from feederplan.study import Study
from feederplan.verification.assessment import Assessment
from feederplan.verification.verify import COSTED
from feederplan.verification.violation import KINDS, Violation, most_severe

MOST_ROWS_FOR_ALL_SCENARIOS = 500_000  # of setpoints in one scenario

Stages = Mapping[str, Mapping[str, Assessment]]


def run_contents(
    case: Case,
    findings: Sequence[Finding],
    sensitivities: Sensitivities,
    partition: Partition,
    outcome: Outcome,
    explanation: Explanation,
) -> Run:
    """All that a run publishes, whether it holds or not."""
    plan = outcome.plan
    stages = {"before": explanation.before, "after": outcome.verification.scenarios}
    published = _published_scenarios(plan)
    frames = {
        "periods": _periods(case, plan.periods),
        "setpoints": setpoint_rows(plan.net, case.study, {n: plan.scenarios[n] for n in published}),
        "investments": _investments(plan),
        "costs": _costs(outcome, published),
        "clusters": pd.DataFrame(sorted(plan.clusters.items()), columns=["bus", "cluster"]),
        "sensitivities": sensitivities.table(),
        "partition_scores": partition.without(star_points(plan.net)).scores(),
        "bounds": _bounds(outcome),
        "buses": bus_rows(case, plan),
        "branches": branch_rows(case, plan),
        "bus_results": _results(stages, _bus_extremes),
        "branch_results": _results(stages, partial(_branch_extremes, plan.net)),
        "totals": _totals(stages),
        "violations": violation_rows(
            {
                "before": most_severe(
                    v for one in explanation.before.values() for v in one.violations
                ),
                "after": outcome.verification.violations,
                "year": outcome.year.violations,
            }
        ),
        "changes": pd.DataFrame(map(vars, changes(case.net, plan.net))),
        "reasons": pd.DataFrame(map(_reason, explanation.reasons)),
        "baselines": _baselines(explanation.baselines, case.study),
        "hosting_capacity": _stacked(explanation.hosting, "stage"),
        "controls": control_rows(NetworkRules(plan.net, case.study)),
        "connections": connection_rows(case.study),
        "flexibility": flexibility_rows(case, outcome, explanation.baselines),
        "outages": outage_rows(outcome.verification.outages),
        "outages_before": outage_rows(explanation.outages_before),
        "reliability": pd.concat(
            [
                reliability_rows(explanation.outages_before, plan.net, "before"),
                reliability_rows(outcome.verification.outages, plan.net, "after"),
            ]
        ),
        "findings": _findings(findings, partition, outcome),
    }
    frames |= {table.name: pd.DataFrame() for table in STAGE_TABLES}
    frames = {name: without_stars(frame, plan.net) for name, frame in frames.items()}
    net = with_warm_start(with_three_windings(plan.net))
    tables = {table.name: conform(with_labels(frames[table.name], net), table) for table in TABLES}
    return Run(run_manifest(case, partition, outcome, explanation), tables, net, case.study)


def violation_rows(stages: Mapping[str, Iterable[Violation]]) -> pd.DataFrame:
    return pd.DataFrame(
        {"stage": stage, **_breach(found), "message": f"{capitalised(str(found))}."}
        for stage, violations in stages.items()
        for found in violations
    )


def _breach(found: Violation | None) -> dict[str, Any]:
    if found is None:
        return {}
    return {**vars(found), "excess": found.excess, "unit": KINDS[found.limit].unit}


def _stacked(frames: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """One frame under another, with its key in this column."""
    filled = [frame.assign(**{column: key}) for key, frame in frames.items() if len(frame)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()


def _published_scenarios(plan: Plan) -> list[str]:
    nominal = plan.scenarios["nominal"]
    rows = nominal.load_p_mw.size + nominal.sgen_p_mw.size + nominal.storage_p_mw.size
    others = [name for name in plan.scenarios if name not in COSTED]
    return [*COSTED, *(others if rows <= MOST_ROWS_FOR_ALL_SCENARIOS else ())]


def _periods(case: Case, periods: Periods) -> pd.DataFrame:
    profiles = case.profiles
    columns = dict[str, Any](periods.columns)
    if profiles.time is not None:
        columns["time"] = [start.isoformat() for start in profiles.time[periods.first_step]]
    if case.study.cases:
        columns["case"] = [case.study.cases[day].name for day in periods.day]
    return pd.DataFrame({"period": np.arange(len(periods)), **columns})


def _investments(plan: Plan) -> pd.DataFrame:
    return pd.DataFrame(
        {**vars(built), "cluster": plan.clusters.get(built.bus)} for built in plan.investments
    )


def _costs(outcome: Outcome, scenarios: Iterable[str]) -> pd.DataFrame:
    costs = outcome.verification.costs
    rows = [(name, item, cost) for name in scenarios for item, cost in costs[name].items()]
    return pd.DataFrame(rows, columns=["scenario", "item", "annual_cost"])


def _bounds(outcome: Outcome) -> pd.DataFrame:
    return pd.DataFrame(
        {"attempt": attempt, "round": number, **vars(bounds)}
        for attempt, rounds in enumerate(outcome.attempts, 1)
        for number, bounds in enumerate(rounds, 1)
    ).replace([np.inf, -np.inf], np.nan)


def _results(
    stages: Stages, extremes: Callable[[Sequence[Assessment]], pd.DataFrame]
) -> pd.DataFrame:
    def both(scenarios: Mapping[str, Assessment]) -> pd.DataFrame:
        groups = {"nominal": [scenarios["nominal"]], "all": list(scenarios.values())}
        return _stacked({name: extremes(group) for name, group in groups.items()}, "scenario")

    return _stacked({stage: both(scenarios) for stage, scenarios in stages.items()}, "stage")


def _bus_extremes(scenarios: Sequence[Assessment]) -> pd.DataFrame:
    rows = pd.concat([assessed.buses for assessed in scenarios], ignore_index=True)
    low = rows.loc[rows.groupby("bus").vm_min_pu.idxmin(), ["bus", "vm_min_pu", "vm_min_period"]]
    high = rows.loc[rows.groupby("bus").vm_max_pu.idxmax(), ["bus", "vm_max_pu", "vm_max_period"]]
    return low.merge(high, on="bus")


def _branch_extremes(net: pandapowerNet, scenarios: Sequence[Assessment]) -> pd.DataFrame:
    rows = pd.concat([assessed.branches for assessed in scenarios], ignore_index=True)
    rows = without_stars(rows, net)
    return rows.loc[rows.groupby(["element", "element_index"]).loading_percent.idxmax()]


def _totals(stages: Stages) -> pd.DataFrame:
    by_stage = {
        stage: _stacked({name: assessed.totals for name, assessed in scenarios.items()}, "scenario")
        for stage, scenarios in stages.items()
    }
    return _stacked(by_stage, "stage")


def _reason(reason: Reason) -> dict[str, Any]:
    return {**vars(reason.investment), **vars(reason), **_breach(reason.violation)}


def _baselines(baselines: Sequence[Baseline], study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **vars(baseline),
            **_breach(baseline.violation),
            "baseline": baseline.name,
            "saving": baseline.saving_by(baselines[0]),
            "message": baseline.beside(baselines[0], study),
        }
        for baseline in baselines
    )


def _findings(findings: Sequence[Finding], partition: Partition, outcome: Outcome) -> pd.DataFrame:
    of_plan = [
        *(Finding("error", sentence) for sentence in outcome.diagnosis),
        *outcome.verification.findings,
        *(Finding("info", note) for note in outcome.plan.notes),
    ]
    source = {
        **dict.fromkeys(findings, "input"),
        **dict.fromkeys(partition.findings, "partition"),
        **dict.fromkeys(of_plan, "plan"),
    }
    return pd.DataFrame(
        {**vars(found), "source": about, "row": None if found.row is None else str(found.row)}
        for found, about in source.items()
    )
