"""The first screen: the verdict, the money and what to build."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from feederplan.phrases import counted
from feederplan.report.results import Results
from feederplan.report.words import AT_MOST, money, number, percent, power

MOST_PLACES = 4
AGAINST = {"wires_only": "wires only", "nothing_built": "building nothing"}
NOTABLE_GAP, NOTABLE_SHARE = 0.03, 0.2  # of the whole annual cost, and of the investments'


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    note: str


@dataclass(frozen=True)
class Measure:
    """All investments of one kind."""

    kind: str
    what: str
    where: str
    why: str
    capex: float


def headline(results: Results) -> str:
    if not results.holds:
        return "No plan was found that holds the limits"
    if results.investments.empty:
        return "Every limit holds, and nothing needs to be built"
    return "The plan holds every limit"


def verdict(results: Results) -> str:
    """Who checked what, under the headline."""
    if not results.holds:
        return "Do not build from this report. It shows the closest plan, and where that fails."
    steps = results.manifest["series"]["periods_checked"]
    checked = f"at all {steps:,} steps of the input series" if steps > 1 else "at the given load"
    if cases := results.study.cases:
        checked = f"in {counted(len(cases), 'planning case')}"
    if not results.is_uncertain:
        cover = "No forecast error was studied."
    elif results.manifest["robustness"] == "proved":
        # An earlier release, which has no gap in money, proved only the planning days.
        where = "At every step" if "gap_cost" in results.manifest else "On the planning days"
        cover = f"{where} it is proved for every forecast error that the study allows."
    else:
        cover = "It holds in the worst forecast errors that a search found; that is not a proof."
    if results.study.security:
        checked += f", and in {counted(results.manifest['after']['outages_secure'] or 0, 'outage')}"
    return f"Verified by AC power flow {checked}. {cover}"


def key_figures(results: Results) -> list[KeyFigure]:
    manifest, built = results.manifest, results.investments
    covers = "net of PV revenue" if _has(results, "pv") else "investments and operation"
    nominal, worst = money(manifest["nominal_cost"]), money(manifest["worst_cost"])
    currency = results.study.economics.currency
    capital = f"Capital, {currency}" if currency else "Capital"
    figures = [KeyFigure(capital, money(manifest["capex"]), counted(len(built), "investment"))]
    if results.is_uncertain:
        figures += [
            KeyFigure("Annual cost, forecast", nominal, covers),
            KeyFigure("Annual cost, worst case", worst, "in the costliest scenario found"),
        ]
    else:
        figures.append(KeyFigure("Annual cost", nominal, covers))
    return [*figures, *_saving(results), *_gap(results)]


def _saving(results: Results) -> Iterator[KeyFigure]:
    """Against the cheapest baseline that holds, since any other would flatter the plan."""
    baselines = results.tables["baselines"]
    rivals = baselines[baselines.baseline.isin(AGAINST) & baselines.saving.notna()]
    if results.holds and rivals.saving.min() >= 0.5:
        rival = rivals.sort_values(["saving", "baseline"]).iloc[0]
        yield KeyFigure("Saving", money(rival.saving), f"a year against {AGAINST[rival.baseline]}")


def _gap(results: Results) -> Iterator[KeyFigure]:
    gap, bound = results.manifest["gap"], results.manifest["lower_bound"]
    if results.holds and gap is not None:
        # "At most", since the upper bound may lie above the worst cost found.
        digits, is_bound = 1 if gap > 0.001 else 2, results.manifest["robustness"] == "proved"
        rounded_up = max(math.ceil(gap * 10 ** (digits + 2)), 1) / 10 ** (digits + 2)
        value = (AT_MOST if is_bound else "") + percent(rounded_up, digits)
        floor = "no worst case is below" if results.is_uncertain else "no plan costs less than"
        note = f"{floor} {money(bound)}"
        if (cost := results.manifest.get("gap_cost")) is not None and len(results.investments):
            invested = money(results.manifest["investment_cost"])
            note = f"{number(cost)} a year, beside {invested} for investments"
        yield KeyFigure("Gap to the best plan", value, note)


def doubt(results: Results) -> str:
    """A plan can hold and still be far from the cheapest."""
    gap = results.manifest["gap"]
    if not results.holds or results.investments.empty:
        return ""
    if gap is None:
        return "It is not known how much cheaper another plan could be."
    if gap > NOTABLE_GAP:
        return f"A plan up to {percent(gap, 0)} cheaper may exist."
    cost, invested = results.manifest.get("gap_cost") or 0.0, results.investments.annual_cost.sum()
    if cost > max(NOTABLE_SHARE * invested, 0.5):
        return (
            f"A plan up to {money(cost)} a year cheaper may exist, which is much for these works."
        )
    return ""


def measures(results: Results) -> list[Measure]:
    """The most expensive kind first."""
    kinds = [
        Measure(
            str(kind),
            _what(str(kind), built),
            _where(results, built),
            _why(built),
            built.capex.sum(),
        )
        for kind, built in results.investments.groupby("kind")
    ]
    return sorted(kinds, key=lambda measure: -measure.capex)


def _what(kind: str, built: pd.DataFrame) -> str:
    routes = built.drop_duplicates(["from_bus", "to_bus"])  # a route may get several circuits
    count, length = len(built), number(routes.length_km.sum(), 2, "km")
    sites, rating = counted(count, "site"), power(built.p_mw.sum())
    return {
        "line": f"{counted(count, 'new line')}, {length}",
        "line_upgrade": f"{counted(count, 'line upgrade')} along {length}",
        "trafo_upgrade": counted(count, "transformer upgrade"),
        "regulated_transformer": counted(count, "regulated transformer"),
        "line_regulator": counted(count, "line regulator"),
        "pv": f"PV at {sites}, {rating}",
        "storage": f"Storage at {sites}, {rating} / {power(built.e_mwh.sum(), 'Wh')}",
        "capacitor": f"Capacitor banks at {sites}, {power(built.q_mvar.sum(), 'var')}",
        "disconnector": counted(count, "disconnector"),
    }[kind]


def _where(results: Results, built: pd.DataFrame) -> str:
    places = built.place.where(built.from_bus.notna(), built.bus.map(results.buses.short))
    names = list(places.unique())
    if len(names) > MOST_PLACES:
        names[MOST_PLACES - 1 :] = [f"and {len(names) - MOST_PLACES + 1:,} more"]
    return (" \N{MIDDLE DOT} " if built.from_bus.isna().all() else "\n").join(names)


def _why(built: pd.DataFrame) -> str:
    counts = built.why.value_counts()
    if len(counts) == 1:
        return counts.index[0]
    return "\n".join(f"{why} ({count})" for why, count in counts.items())


def duties(results: Results) -> list[str]:
    """What the plan counts on besides what it builds."""
    study, changes = results.study, results.tables["changes"].kind.value_counts()
    dispatched = study.storage and (study.storage.dispatch_existing or _has(results, "storage"))
    curtailed = results.manifest["series"]["curtailed_mwh"] or 0.0
    totals, rules = results.tables["totals"], set(results.tables["controls"].rule)
    night = ", at night too" if study.generators and study.generators.at_night else ""
    relied_on = {
        f"opening {counted(changes.get('open', 0), 'line')}": "open" in changes,
        f"closing {counted(changes.get('close', 0), 'line')}": "close" in changes,
        f"setting {counted(changes.get('tap', 0), 'fixed tap')}": "tap" in changes,
        "on-load tap control": study.taps and study.taps.on_load,
        f"moving {counted(changes.get('set_point', 0), 'set point')}": "set_point" in changes,
        "tap changers that hold their bands": "tap_band" in rules,
        f"reactive power from inverters{night}": study.generators
        and study.generators.is_dispatched,
        f"inverters that follow local rules{night}": rules & {"q_of_v", "q_of_p", "p_of_v"},
        "caps on connections": "p_cap" in rules or len(results.tables["connections"]),
        "flexible demand": len(results.tables["flexibility"]),
        "daily dispatch of storage": dispatched,
        "switching of capacitor banks": _has(results, "capacitor"),
        "curtailment": study.limits.curtailment_share
        and (curtailed > 0.05 or totals.curtailed_mw.max() > 5e-4),
    }
    return [duty for duty, applies in relied_on.items() if applies]


def _has(results: Results, kind: str) -> bool:
    return bool((results.investments.kind == kind).any())
