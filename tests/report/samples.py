"""Runs and summary tables to report on."""

from dataclasses import replace

import lxml.html
import numpy as np
import pandas as pd

from feederplan.data_contracts.batches import FLEET, SWEEP
from feederplan.data_contracts.outputs import TABLES
from feederplan.publishing.run import conform
from feederplan.report.results import Results
from tests.plans import storage_run

CONTRACTS = {table.name: table for table in TABLES}
# Each is markup, a template or a formula somewhere on its way to the reader.
ODD_NAMES = (
    '</script><img src="x"><!--',
    '<a href="x">M&amp;ll</a> %{y}',
    "=1+1 {{ 7*7 }} Øst 東",
)


def sample(**settings):
    run = storage_run(**settings)
    return Results(run.manifest, run.tables, run.study)


def changed(results, manifest=(), **frames):
    tables = {name: conform(frame, CONTRACTS[name]) for name, frame in frames.items()}
    return Results(
        {**results.manifest, **dict(manifest)}, {**results.tables, **tables}, results.study
    )


def oddly_named(results, names=ODD_NAMES):
    """The names stand for the three buses, and in the study's name and the messages."""
    tables = results.tables
    warnings = pd.DataFrame({"severity": "warning", "source": "input", "message": names})
    return changed(
        results,
        {"study": names[0]},
        buses=tables["buses"].assign(name=names),
        branches=tables["branches"].assign(name=names[:2]),
        reasons=tables["reasons"].assign(message=names[1]),
        findings=warnings,
    )


def large_tree(size, seed=0):
    """A random feeder of this many buses with no coordinates, and an upgrade in every tenth."""
    results, random = sample(robust=True), np.random.default_rng(seed)
    bus = np.arange(size)
    parent = np.maximum(bus - random.choice([1, 1, 1, 1, 5, 200], size), 0)
    depth = np.zeros(size)
    for child in bus[1:]:
        depth[child] = depth[parent[child]] + 1
    swing = 0.08 * depth / depth.max()
    buses = pd.DataFrame({"bus": bus, "parent_bus": parent, "distance_km": 0.1 * depth})
    buses = buses.assign(vn_kv=20.0, is_source=bus == 0, cluster=bus // 60, load_mw=0.01, sgen_mw=0)
    buses = buses.assign(vm_min_limit_pu=0.9, vm_max_limit_pu=1.1)
    buses["parent_bus"] = buses.parent_bus.where(bus > 0)
    lines = pd.DataFrame({"element": "line", "element_index": bus[1:], "from_bus": parent[1:]})
    lines = lines.assign(to_bus=bus[1:], length_km=0.1, closed_before=True, closed_after=True)
    lines = lines.assign(
        change=np.where(bus[1:] % 10, "none", "upgraded"), loading_limit_percent=100
    )
    built = lines[lines.change == "upgraded"].assign(kind="line_upgrade", description="Upgrade")

    def by_stage(rows):
        pairs = [(stage, spread) for stage in ("before", "after") for spread in ("nominal", "all")]
        return pd.concat(rows.assign(stage=stage, scenario=spread) for stage, spread in pairs)

    hosting = by_stage(buses.assign(capacity_mw=1 / (1 + depth), limit="vm_max"))
    return changed(
        results,
        buses=buses,
        branches=lines,
        investments=built.assign(bus=built.to_bus, capex=1000.0, annual_cost=70.0),
        bus_results=by_stage(buses.assign(vm_min_pu=1 - swing, vm_max_pu=1 + swing)),
        branch_results=by_stage(lines.assign(loading_percent=100 / depth[1:])),
        hosting_capacity=hosting[hosting.scenario == "all"],
    )


def without_uncertainty(results):
    spread = type(results.study.uncertainty)()
    return replace(results, study=results.study.model_copy(update={"uncertainty": spread}))


def _outcome(study, status, cost=None, **columns):
    costs = {"nominal_cost": cost, "worst_cost": cost and 1.1 * cost, "capex": cost and 10 * cost}
    return {
        "study": study,
        "status": status,
        "robustness": "proved",
        "seconds": 1,
        **costs,
        **columns,
    }


def fleet_table():
    rows = [
        _outcome("north", "verified", 1000, lines=2, folder="../../study=a%23b c/run=1"),
        _outcome(ODD_NAMES[0], "verified", 3000, storage_mwh=0.5, folder="../../study=b/run=2"),
        _outcome("south", "failed", 50_000, message="Too high.", folder="../../study=c/run=3"),
        _outcome("east", "bad_input", message=ODD_NAMES[1]),
    ]
    files = [f"{number}.toml" for number in range(len(rows))]
    return conform(pd.DataFrame(rows).assign(file=files, unchanged=False), FLEET)


def sweep_table():
    rows = [
        _outcome("valley-1", "verified", 1000, protection=0.4),
        _outcome("valley-2", "verified", 1500, protection=0.3),
        _outcome("valley-3", "verified", 2000, protection=1.0),
        _outcome("valley-4", "failed", 900, message="Too high."),
    ]
    settings = [f"uncertainty.budget_pv={budget}" for budget in range(4)]
    table = conform(pd.DataFrame(rows).assign(variant=[1, 2, 3, 4], setting=settings), SWEEP)
    return table.assign(**{"uncertainty.budget_pv": [0.0, 1.0, 2.0, 3.0]})


def text_of(page, element_id=None):
    """What a reader sees of the page or of one element, with single spaces."""
    root = lxml.html.fromstring(page)
    scope = root.get_element_by_id(element_id) if element_id else root
    pieces = scope.xpath(".//text()[not(ancestor::script or ancestor::style)]")
    return " ".join(" ".join(pieces).split())
