"""Which outages are secure before and after the plan, and how reliable the supply is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from feederplan.outages.emergency import Emergency
from feederplan.phrases import capitalised, counted
from feederplan.report.canvas import Canvas
from feederplan.report.figures import (
    BLUE,
    FAINT,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    RED,
    Figure,
    Trace,
    markers,
    tooltip,
)
from feederplan.report.results import ELEMENT, Results, records
from feederplan.report.state_maps import side_by_side
from feederplan.report.words import with_and
from feederplan.study.section import Ids

TABLES = {"before": "outages_before", "after": "outages"}
VERDICTS = {
    "secure": ("Secure", BLUE, 1.0),
    "no_tie": ("No tie", ORANGE, 1.3),
    "violates": ("Breaks a limit when resupplied", RED, 2.0),
}


@dataclass(frozen=True)
class OutageSection:
    figure: Figure
    switching: list[dict[str, Any]]  # of the outages that have a resupply, the hardest first
    stubs: list[dict[str, Any]]


def outage_section(results: Results, canvas: Canvas) -> OutageSection | None:
    if results.study.security is None or results.tables["outages"].empty:
        return None
    rows = _placed(results, "after").drop_duplicates(ELEMENT)
    use = Emergency.of(results.study).use(
        rows.vm_min_pu.to_numpy(), rows.loading_percent.to_numpy()
    )
    rows = rows.assign(use=pd.DataFrame(use[:2]).max().fillna(float("inf")).to_numpy())
    is_stub = rows.verdict == "no_tie"
    return OutageSection(
        side_by_side(canvas, lambda stage: _traces(results, canvas, stage)),
        records(rows[~is_stub].sort_values("use", ascending=False, kind="stable")),
        records(rows[is_stub].sort_values("unsupplied_mw", ascending=False, kind="stable")),
    )


def least_reliable(results: Results) -> list[dict[str, Any]]:
    """The loads by their hours without supply, as planned."""
    if results.study.reliability is None:
        return []
    rows = results.tables["reliability"]
    before, after = (rows[rows.stage == stage].set_index("element_index") for stage in TABLES)
    after = after.assign(before_h=before.outage_h, place=after.bus.map(results.buses.title))
    return records(after.sort_values("outage_h", ascending=False, kind="stable"))


def covered(results: Results) -> list[str]:
    """Sentences that say exactly which outages a verified plan meets."""
    if (security := results.study.security) is None:
        return []
    rows, limits = results.tables["outages"], Emergency.of(results.study)
    named = _some(security.lines, "line"), _some(security.transformers, "transformer")
    circuits = "together" if security.whole_route else "one at a time"
    generation = "off" if security.generation == "off" else "as forecast"
    storage = {
        "idle": "idle",
        "scheduled": "as scheduled",
        "discharging": f"full, and discharging for {security.storage_h:g} h",
    }[security.storage]
    dimmed = " flexible loads are dimmed," if security.dimming else ""
    sentences = [
        f"The outage of {' or '.join(filter(None, named)) or 'nothing'}, with circuits side by side"
        f" failing {circuits}. With at most {counted(security.max_ties, 'tie')} closed, the network"
        f" stays within {limits.vm_min_pu:g} to {limits.vm_max_pu:g} pu and"
        f" {limits.loading_percent:g} % loading. Generation is {generation}, storage is {storage},"
        f"{dimmed} and taps stay put. AC power flows solved each resupply at its own critical"
        f" load, and pandapower the {rows.confirmed.sum():,} most critical."
    ]
    needs_no_tie = (rows.verdict == "secure") & (rows.ties_closed == "")
    if doubled := int((needs_no_tie & (rows.element == "line")).sum()):
        sentences.append(
            f"In {counted(doubled, 'outage')} a circuit beside the failed line carries on, so the"
            " two must not share a trench or poles."
        )
    if len(waiting := rows[(rows.verdict != "secure") & rows.may_wait]):
        sentences.append(
            f"In {len(waiting):,} of these {counted(len(rows), 'outage')}, up to"
            f" {waiting.unsupplied_mw.max():,.3g} MW waits for the repair, as the study allows."
        )
    return sentences


def not_covered(results: Results) -> str:
    if (security := results.study.security) is None:
        return "Outages"
    others = [
        f"{'other ' if ids else ''}{noun}"
        for ids, noun in ((security.lines, "lines"), (security.transformers, "transformers"))
        if ids != "all"
    ]
    return capitalised(
        f"outages of {with_and([*others, 'busbars', 'sources'])}, two outages at once"
    )


def _some(ids: Ids, noun: str) -> str:
    if ids == "all":
        return f"any one {noun}"
    return f"any of {counted(len(ids), f'listed {noun}')}" if ids else ""


def _placed(results: Results, stage: str) -> pd.DataFrame:
    places = results.branches[[*ELEMENT, "from_bus", "to_bus", "title"]]
    return results.tables[TABLES[stage]].merge(places, on=ELEMENT)


def _traces(results: Results, canvas: Canvas, stage: str) -> Iterator[Trace]:
    branches, rows = results.branches, _placed(results, stage)
    is_closed, exists = branches[f"closed_{stage}"], (branches.change != "new") | (stage == "after")
    yield canvas.lines(branches[is_closed], FAINT, 0.7)
    is_new = branches.change == "new"
    for own, colour, name in ((~is_new, MUTED, "Open point"), (is_new, GREEN, "New tie")):
        yield canvas.lines(branches[exists & own & ~is_closed], colour, dash="dot", name=name)
    for grade, (verdict, (name, colour, weight)) in enumerate(VERDICTS.items()):
        own = rows[rows.verdict == verdict]
        yield canvas.lines(own, colour, weight, name=name, legendrank=grade)
        marker = {"color": colour, "size": 4 * weight + 4}  # a transformer often has no length
        yield markers(*canvas.midway(own[own.element != "line"]), marker)
    yield canvas.dots(results.buses.index[results.buses.is_source], INK, symbol="square")
    yield canvas.branch_tooltips(rows, map(tooltip, rows.title, map(_briefly, records(rows))))


def _briefly(outage: dict[str, Any]) -> str:
    cut = f"{outage['interrupted_mw']:,.3g} MW cut off"
    tie = f"; close {outage['ties_closed']}" if outage["ties_closed"] else ""
    return f"{VERDICTS[outage['verdict']][0]}: {cut}{tie}"
