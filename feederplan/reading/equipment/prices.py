"""Columns of money, and which prices of a study are defaults."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from feederplan.errors import Finding, InputError
from feederplan.files.units import LENGTHS_KM, SPELLINGS, Header, squeeze, words
from feederplan.phrases import listed
from feederplan.reading.tables.table import Table
from feederplan.study import Study

MONEY = {"capex", "cost", "costs", "price", "investment", "kosten", "preis", "pris"}
REPLACING = {"replace", "replacement", "reconductoring", "reconductor"}
TRENCH = {"trench", "earthwork", "earthworks", "tiefbau"}
NOT_CAPITAL = {"annual", "year", "yr", "om", "opex", "maintenance", "operation"}
CURRENCIES = "eur|euro|usd|gbp|chf|nok|sek|dkk|pln|czk|aud|nzd|cad|inr|brl|cny|jpy|zar"
MULTIPLES = {"k": 1e3, "t": 1e3, "thousand": 1e3, "1000": 1e3, "m": 1e6, "million": 1e6, "mio": 1e6}
DEFAULTS = {
    "pv": ("capex_per_kw", "om_per_kw_year", "tariff_per_kwh", "lifetime_years"),
    "storage": ("capex_per_kwh", "capex_per_kw", "lifetime_years"),
    "capacitors": ("lifetime_years",),
    "regulators": ("transformer_capex", "line_capex", "lifetime_years"),
    "lines": ("capex_per_km", "lifetime_years"),
    "upgrades": ("lifetime_years",),
    "reliability": ("disconnector_capex", "disconnector_lifetime_years"),
    "economics": ("discount_rate", "loss_price_per_kwh"),
}


@dataclass(frozen=True)
class PriceColumn:
    """`cost_kNOK_per_km_urban` is in thousands, by length, and for the area `urban`."""

    header: Header
    scale: float
    per_km: bool
    replacing: bool
    trench: bool
    area: str
    currency: str | None
    stated: str | None  # the study's currency

    def read(self, table: Table, required: bool = False) -> pd.Series:
        if self.currency and self.stated and self.currency != self.stated:
            message = f"is in {self.currency}, but economics.currency is {self.stated}; convert it"
            raise InputError([table.finding("error", message, column=self.header)])
        prices = table.numbers(self.header, required)
        table.refuse(prices < 0, self.header, "{} is a negative price")
        if self.currency and not self.stated and self.currency != "EUR":
            message = f"is in {self.currency}; if all prices are, set economics.currency to that"
            table.findings.append(table.finding("warning", message, column=self.header))
        return prices * self.scale


def price_columns(table: Table, stated: str | None) -> list[PriceColumn]:
    named = ((header, set(words(header.text))) for header in table.headers)
    headers = [header for header, parts in named if parts & MONEY and not parts & NOT_CAPITAL]
    table.looked_up.update(headers)
    return [_price_column(header, stated) for header in headers]


def _price_column(header: Header, stated: str | None) -> PriceColumn:
    text = header.text.replace("€", "EUR").replace("£", "GBP").replace("$", "usd")
    parts = [SPELLINGS.get(part, part) for part in words(text) if part not in MONEY]
    scale, per_km, currency, area = 1.0, False, None, ""
    for before, part in zip(["", *parts], parts, strict=False):
        money = re.fullmatch(rf"([kmt]?)({CURRENCIES})", part)
        if part in LENGTHS_KM and (before == "per" or part != "m" or currency):
            scale, per_km = scale / LENGTHS_KM[part], True
        elif money:
            scale, currency = scale * MULTIPLES.get(money[1], 1), money[2][:3].upper()
        elif part in MULTIPLES:
            scale *= MULTIPLES[part]
        elif part not in ("per", "in", "total", "unit", *REPLACING, *TRENCH):
            area += part
    replacing, trench = (not kind.isdisjoint(parts) for kind in (REPLACING, TRENCH))
    return PriceColumn(header, scale, per_km, replacing, trench, area, currency, stated)


def for_area(table: Table, columns: list[PriceColumn], area: str) -> PriceColumn | None:
    """The only price column, or the one for the area."""
    if len(columns) < 2:
        return next(iter(columns), None)
    fitting = [column for column in columns if column.area == squeeze(area)]
    fitting = fitting or [column for column in columns if not column.area]
    if len(fitting) != 1:
        present = listed(column.header.text for column in columns)
        remedy = "set upgrades.area to" if table.key == "upgrades" else "keep only"
        raise table.error(f"has the prices {present}; {remedy} the one that applies")
    message = f"of its prices, {fitting[0].header.text} is used"
    message += "; upgrades.area chooses" if table.key == "upgrades" else ""
    table.findings.append(table.finding("info", message))
    return fitting[0]


def default_prices(study: Study, unused: Iterable[str]) -> list[Finding]:
    """Says which prices the study left out, except for the `unused` keys."""
    if own := study.regulators:
        idle = {"transformer_capex": not own.transformers, "line_capex": not own.lines}
        unused = [*unused, *(f"regulators.{key}" for key in idle if idle[key])]
    if study.reliability and not study.reliability.disconnectors:
        unused = [*unused, *(f"reliability.{key}" for key in DEFAULTS["reliability"])]
    left = [
        f"{name}.{key} = {getattr(section, key):,g}"
        for name, keys in DEFAULTS.items()
        if (section := getattr(study, name))
        for key in keys
        if key not in section.model_fields_set and f"{name}.{key}" not in unused
    ]
    for at, entry in enumerate(study.flexibility.dimming if study.flexibility else ()):
        if "price_per_kwh" not in entry.model_fields_set:
            left.append(f"flexibility.dimming[{at}].price_per_kwh = {entry.price_per_kwh:g}")
    if study.limits.curtailment_share and study.economics.curtailment_price_per_kwh is None:
        left.append("economics.curtailment_price_per_kwh = the price of losses")
    return [of_defaults("", "; ".join(left), study.economics.currency)] if left else []


def of_defaults(what: str, prices: str, currency: str | None) -> Finding:
    message = f"default prices{what}, in EUR and for a first look only: {prices}"
    if currency in (None, "EUR"):
        return Finding("info", message, table="prices")
    return Finding("warning", f"{message}. They count as {currency}, unconverted", table="prices")
