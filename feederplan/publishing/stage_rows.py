"""From a staged plan to its tables, and to its figures in the manifest."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from feederplan.analysis.changes import changes
from feederplan.case import Case
from feederplan.data_contracts.stage_outputs import STAGE_TABLES
from feederplan.grid.branches import ENDS
from feederplan.grid.columns import element_name
from feederplan.publishing.given_ids import without_stars
from feederplan.publishing.labels import with_labels
from feederplan.publishing.manifest import as_json
from feederplan.publishing.run import Run, conform
from feederplan.stages.assets import LISTED, Asset, Part
from feederplan.stages.outlook import Outlook
from feederplan.stages.schedule import Schedule, purchases_of
from feederplan.verification.violation import KINDS

Row = dict[str, Any]


def with_stages(run: Run, outlook: Outlook) -> Run:
    """`run` has the tables of the stage that is shown."""
    net = outlook.staging.outcome.plan.net
    rows = {
        "schedule": _schedule(outlook),
        "stages": _stages(outlook),
        "stage_changes": _changes(outlook),
        "needs": _needs(outlook),
        "regrets": _regrets(outlook),
        "stand_ins": _stand_ins(outlook),
    }
    frames = {name: without_stars(pd.DataFrame(some), net) for name, some in rows.items()}
    tables = {t.name: conform(with_labels(frames[t.name], net), t) for t in STAGE_TABLES}
    manifest = run.manifest | as_json(_figures(outlook, tables))
    return replace(run, manifest=manifest, tables={**run.tables, **tables})


def _named(outlook: Outlook) -> Iterator[tuple[Row, Schedule]]:
    for future, schedule in zip(outlook.futures, outlook.schedules, strict=False):
        yield {"scenario": future.name, "probability": future.probability}, schedule


def _ids(outlook: Outlook) -> dict[Asset, tuple[int, ...]]:
    """Those of the published network. What it has not got is numbered on from there."""
    staging, candidates = outlook.staging, outlook.staging.case.candidates.index
    ids, net = dict(staging.shown.rows), staging.outcome.plan.net
    last: dict[str, int] = {}
    for asset in sorted({p.asset for each in outlook.schedules for p in each.purchases} - set(ids)):
        ids[asset] = tuple(part.investment.element_index for part in asset.parts)
        if asset.parts[0].is_new and asset.kind != "line":
            taken = [
                -1,
                *net[asset.element].index,
                *(candidates if asset.element == "line" else ()),
            ]
            last[asset.element] = 1 + last.get(asset.element, max(taken))
            ids[asset] = (last[asset.element],)
    return ids


def _schedule(outlook: Outlook) -> Iterator[Row]:
    timeline, ids = outlook.timeline, _ids(outlook)
    for scenario, schedule in _named(outlook):
        for bought in schedule.purchases:
            asset, year = bought.asset, bought.first_year
            lasts = (s for s in timeline.stages if timeline.lasts(asset.kind, bought.stage, s))
            last_year = timeline.years(max(lasts))[-1]
            for part, index in zip(asset.parts, ids[asset], strict=True):
                new, factor = part.investment, bought.price_factor
                share = new.annual_cost / asset.annual_cost if asset.annual_cost else 0.0
                yield {
                    **scenario,
                    **vars(new),
                    "stage": bought.stage + 1,
                    "first_year": year,
                    "order_year": year - timeline.lead(asset.kind),
                    "last_year": last_year,
                    "element_index": index,
                    "reinforces": part.reinforces,
                    **_ends(outlook.staging.case, asset, part),
                    "capex": factor * new.capex,
                    "annual_cost": factor * new.annual_cost,
                    "present_cost": share * bought.present_cost,
                    "deferral_value": factor * new.capex * (1 - timeline.discounted(1)),
                    "saved_by_waiting": factor * new.capex * (1 - timeline.discounted(year - 1)),
                }


def _ends(case: Case, asset: Asset, part: Part) -> Row:
    """In the input's buses, since those that a plan adds have other ids in each stage."""
    if asset.element not in ENDS:
        return {}
    element = LISTED[asset.kind].element if asset.kind in LISTED else asset.element
    index = asset.place if part.reinforces is None else part.reinforces
    table = case.net[element] if index in case.net[element].index else case.candidates
    ends = table.loc[index, list(ENDS[element])].tolist()
    upper, lower = ends[:: -1 if part.investment.bus == ends[0] else 1]
    return {"from_bus": upper, "bus": lower}


def _stages(outlook: Outlook) -> Iterator[Row]:
    timeline = outlook.timeline
    for scenario, schedule in _named(outlook):
        for stage, plan in enumerate(schedule.plans):
            bought = [each for each in schedule.purchases if each.stage == stage]
            assessed = plan.found.verification.scenarios
            totals = pd.concat([each.totals for each in assessed.values()])
            operation = timeline.weight(stage) * plan.operation
            yield {
                **scenario,
                "stage": stage + 1,
                "first_year": timeline.years(stage)[0],
                "last_year": timeline.years(stage)[-1],
                "load_mw": assessed["nominal"].totals.load_mw.max(),
                "generation_mw": assessed["nominal"].totals.available_mw.max(),
                "capex": sum(each.capex for each in bought),
                "operation_cost": plan.operation,
                "present_cost": sum(each.present_cost for each in bought) + operation,
                "vm_min_pu": totals.vm_min_pu.min(),
                "vm_max_pu": totals.vm_max_pu.max(),
                "loading_percent": totals.loading_percent.max(),
                "robustness": plan.found.plan.robustness,
                "periods_checked": plan.found.year.steps,
            }


def _changes(outlook: Outlook) -> Iterator[Row]:
    """Without the circuits that upgrades add, which have other ids in each stage."""
    case = outlook.staging.case

    def comparable(net: pandapowerNet, other: pandapowerNet) -> pandapowerNet:
        net, routes = copy.copy(net), case.net.line.index.union(case.candidates.index)
        net.line = net.line[net.line.index.isin(routes.intersection(other.line.index))]
        net.trafo = net.trafo.loc[case.net.trafo.index]
        return net

    for scenario, schedule in _named(outlook):
        nets = [case.net, *(plan.found.plan.net for plan in schedule.plans)]
        for stage in outlook.timeline.stages:
            for change in changes(comparable(nets[stage], nets[stage + 1]), nets[stage + 1]):
                yield {**scenario, "stage": stage + 1, **vars(change)}


def _needs(outlook: Outlook) -> Iterator[Row]:
    for future, by_year in zip(outlook.futures, outlook.needs, strict=True):
        first: dict[tuple[object, ...], int] = {}
        for year, needs in by_year.items():
            for need in needs:
                found = need.violation
                yield {
                    **vars(found),
                    "scenario": future.name,
                    "year": year,
                    "first_year": first.setdefault(
                        (found.limit, found.place, found.place_index, found.outage), year
                    ),
                    "excess": max(found.excess, 0.0),
                    "unit": KINDS[found.limit].unit,
                    "too_much": need.too_much,
                    "missing_mw": need.missing_mw,
                }


def _regrets(outlook: Outlook) -> Iterator[Row]:
    choice = outlook.staging.choice
    for number, step in enumerate(choice.steps if len(outlook.futures) > 1 else (), 1):
        bought = purchases_of(outlook.timeline, 0, step.design)
        works = (
            part.investment.description + _at(each.asset, outlook)
            for each in bought
            for part in each.asset.parts
        )
        about = {
            "step": number,
            "description": "; ".join(works) or "Build nothing",
            "capex": sum(each.capex for each in bought),
        }
        for future, cost, known in zip(outlook.futures, step.costs, choice.own_cost, strict=True):
            scenario = {"scenario": future.name, "probability": future.probability}
            yield (
                about
                | scenario
                | {"present_cost": cost, "known_cost": known, "regret": cost - known}
            )


def _at(asset: Asset, outlook: Outlook) -> str:
    bus = asset.parts[0].investment.bus
    return "" if asset.is_wire else f" at {element_name(outlook.staging.case.net, 'bus', bus)}"


def _stand_ins(outlook: Outlook) -> Iterator[Row]:
    for row in outlook.flexibility:
        relieved_kw = 1e3 * (row.missing_mw - row.in_use_mw)
        is_valued = row.wires_annual_cost and relieved_kw > 0
        yield {
            **vars(row),
            "scenario": outlook.futures[row.scenario].name,
            "stage": row.stage + 1,
            "value_per_kw_year": row.wires_annual_cost / relieved_kw if is_valued else None,
        }


def _figures(outlook: Outlook, tables: dict[str, pd.DataFrame]) -> Row:
    timeline, choice, node = outlook.timeline, outlook.staging.choice, outlook.staging.node
    first_years = tables["needs"].groupby("scenario").year.min()
    about: Row = {
        "criterion": timeline.settings.criterion,
        "scenario": outlook.futures[node.scenario].name,
        "stage": node.stage + 1,
        "plans": outlook.plans_made,
        "first_violation": {each.name: first_years.get(each.name) for each in outlook.futures},
    }
    if not outlook.schedules:
        return {"present_cost": None, "stages": about}
    expected = upper = at_once = 0.0
    for future, schedule in zip(outlook.futures, outlook.schedules, strict=True):
        expected += future.probability * schedule.cost
        upper += future.probability * schedule.over_the_years([p.margin for p in schedule.plans])
        now = purchases_of(timeline, 0, frozenset(each.asset for each in schedule.purchases))
        at_once += future.probability * (sum(p.present_cost for p in now) - schedule.investment)
    by_regret = about["criterion"] == "regret" and len(outlook.futures) > 1
    gap = upper + (choice.regret_gap if by_regret else expected - choice.expected_bound)
    upper += expected
    stages = tables["stages"]
    about |= {
        "lower_bound": choice.expected_bound,
        "upper_bound": upper,
        "gap_cost": gap,
        "worst_regret": (choice.steps[0].costs - choice.own_cost).max(),
        "first_capex": stages.capex.iloc[0],
        "saved_by_waiting": at_once,
    }
    scale = max(abs(upper), abs(upper - gap))
    return {
        "present_cost": expected,
        "stages": about,
        "gap": max(gap, 0.0) / scale if scale else 0.0,
        "gap_cost": max(gap, 0.0) / timeline.worth(1, timeline.settings.horizon),
        "robustness": "searched" if (stages.robustness == "searched").any() else "proved",
    }
