"""What the study assumes, and what was noticed in its input."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from feederplan.errors import Finding
from feederplan.phrases import capitalised, counted
from feederplan.report.results import Results, records
from feederplan.report.words import with_and
from feederplan.study.case_tables import PlanningCase
from feederplan.study.flexibility_tables import Flexibility


@dataclass(frozen=True)
class Notes:
    warnings: list[str]
    default_prices: list[str]
    on_the_plan: list[str]
    on_the_input: list[str]


def notes(results: Results) -> Notes:
    """A failed run's errors are its diagnosis, which stands on the first screen."""
    found = results.tables["findings"]
    found = found[~found.message.isin(results.manifest["diagnosis"])]
    is_note, is_price = found.severity == "info", found.table == "prices"
    return Notes(
        _sentences(found[~is_note]),
        [capitalised(message) for message in found.message[is_note & is_price]],
        _sentences(found[is_note & (found.source != "input")]),
        _sentences(found[is_note & ~is_price & (found.source == "input")]),
    )


def _sentences(findings: pd.DataFrame) -> list[str]:
    return [str(Finding(**row)) for row in records(findings.drop(columns="source"))]


def assumptions(results: Results) -> dict[str, str]:
    study = results.study
    economics = study.economics
    return {
        "The year": _year(results),
        "Forecast error": " ".join(_errors(results)) or "None: the forecast is taken as true.",
        "May be used": capitalised(with_and(_allowed(results)) or "nothing") + ".",
        "Money": f"Capital is spread over its life at {100 * economics.discount_rate:g} % a year."
        f" A kWh costs {economics.loss_price_per_kwh:g} if lost"
        f" and {economics.curtailment_price_per_mwh / 1e3:g} if curtailed.",
        **dict(_prices(results)),
    }


def _year(results: Results) -> str:
    periods = results.tables["periods"]
    if cases := results.study.cases:
        hours = periods.hours_per_year * results.study.economics.loss_load_factor
        return " ".join(map(_case, cases, hours))
    if results.study.profiles is None:
        factor = results.study.economics.loss_load_factor
        priced = "for all of them" if factor == 1 else f"with a loss load factor of {factor:g}"
        return f"One period of 8,760 hours at the network's own values. Losses are priced {priced}."
    days = counted(periods.day.nunique(), "planning day")
    return f"{days} with {counted(len(periods), 'period')} in all, weighted to one year."


def _case(case: PlanningCase, hours: float) -> str:
    factors = {"load": case.load, "generation": case.generation, **case.kinds}
    said = ", ".join(
        f"{name} \N{MULTIPLICATION SIGN} {factor:g}" for name, factor in factors.items()
    )
    return f"{capitalised(case.name)}: {said}; its losses are priced for {hours:,.0f} h."


def _errors(results: Results) -> Iterator[str]:
    spread = results.study.uncertainty
    scope = "in each cluster" if spread.scope == "cluster" else "in the network"
    if results.load_may_miss:
        yield (
            f"In any period, {_budget(spread.budget_load_p, 'load')} {scope} may miss the forecast"
            f" by up to {100 * spread.load_deviation:g} % in active power, and"
            f" {_budget(spread.budget_load_q, 'load')} in reactive power."
        )
    if results.pv_may_miss:
        yield (
            f"In any period, {_budget(spread.budget_pv, 'generator')} {scope} may miss it"
            f" by up to {100 * spread.pv_deviation:g} %."
        )
    shared = {"loads": spread.shared_load_deviation, "generators": spread.shared_pv_deviation}
    for noun, share in shared.items():
        if share:
            yield f"All {noun} together may be off by a further {100 * share:g} %."


def _budget(budget: int | str, noun: str) -> str:
    if isinstance(budget, str):
        return f"{budget.rstrip('% ')} % of the {noun}s"
    return counted(budget, noun)


def _allowed(results: Results) -> list[str]:
    study = results.study
    allowed = {
        "new lines": study.lines and (study.lines.candidates or _builds_lines(results)),
        "switching": study.lines and study.lines.switchable,
        "line upgrades": study.upgrades and study.upgrades.lines,
        "transformer upgrades": study.upgrades and study.upgrades.transformers,
        "tap changers": study.taps,
        "regulators": study.regulators,
        "flexible demand": study.flexibility and study.flexibility.is_dispatched,
        "new PV": study.pv,
        "storage": study.storage,
        "capacitor banks": study.capacitors,
        "reactive power from inverters": study.generators,
        "curtailment": study.limits.curtailment_share,
    }
    return [measure for measure, is_allowed in allowed.items() if is_allowed]


def _builds_lines(results: Results) -> bool:
    """Candidates may come with the network, and not from the study."""
    return bool((results.investments.kind == "line").any())


def _prices(results: Results) -> Iterator[tuple[str, str]]:
    study = results.study
    if (lines := study.lines) and (lines.candidates or _builds_lines(results)):
        price = f"{lines.capex_per_km:,.10g} a km, unless a line has its own price"
        yield "New lines", f"{price}; {lines.lifetime_years:g} years."
    if upgrades := study.upgrades:
        yield "Upgrades", f"Prices from the catalogue; {upgrades.lifetime_years:g} years."
    if pv := study.pv:
        yield (
            "New PV",
            f"{pv.capex_per_kw:,g} a kW{_per_site(pv.capex_per_site)}, and"
            f" {pv.om_per_kw_year:,g} a kW each year to run; {pv.lifetime_years:g} years."
            f" It earns {pv.tariff_per_kwh + pv.subsidy_per_kwh:g} a kWh.",
        )
    if storage := study.storage:
        yield (
            "Storage",
            f"{storage.capex_per_kwh:,g} a kWh and {storage.capex_per_kw:,g} a kW"
            f"{_per_site(storage.capex_per_site)}; {storage.lifetime_years:g} years."
            f" {100 * storage.efficiency:g} % efficient each way, and kept between"
            f" {100 * storage.soc_min:g} and {100 * storage.soc_max:g} % full.",
        )
    if taps := study.regulators:
        kinds = {
            "transformer": taps.transformer_capex * bool(taps.transformers),
            "line regulator": taps.line_capex * bool(taps.lines),
        }
        prices = with_and([f"{price:,.10g} a {kind}" for kind, price in kinds.items() if price])
        steps = f"{taps.steps} steps of {taps.step_percent:g} % either way."
        yield "Regulators", f"{prices or 'Free'}; {taps.lifetime_years:g} years. {steps}"
    if study.flexibility and (terms := " ".join(_terms(study.flexibility))):
        yield "Flexible demand", terms
    if banks := study.capacitors:
        price = f"{banks.capex_per_kvar:,g} a kvar{_per_site(banks.capex_per_site)}"
        steps = f"Up to {banks.max_steps} steps of {banks.step_kvar:,g} kvar."
        yield "Capacitor banks", f"{price}; {banks.lifetime_years:g} years. {steps}"


def _terms(flexibility: Flexibility) -> Iterator[str]:
    for dim in flexibility.dimming:
        floor = f"{dim.floor_kw:g} kW" + f" or {100 * dim.floor_share:g} %" * bool(dim.floor_share)
        yield (
            f"Dimming of {counted(len(dim.loads), 'load')} to {floor} for {dim.hours_per_day:g} h a"
            f" day, made up within {dim.window_h:g} h, at {dim.price_per_kwh:g} a kWh."
        )
    for shift in flexibility.shifting:
        yield (
            f"Shifting of {100 * shift.share:g} % of {counted(len(shift.loads), 'load')} by up to"
            f" {shift.window_h:g} h, at {shift.price_per_kwh:g} a kWh."
        )


def _per_site(capex: float) -> str:
    return f", plus {capex:,.10g} a site" if capex else ""
