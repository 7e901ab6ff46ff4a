"""Yearly rates of growth, by year, by kind of element and by area."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats
from feederplan.errors import input_error
from feederplan.phrases import listed
from feederplan.reading.tables.lookup import lookup, texts_of
from feederplan.reading.tables.vocabulary import technology
from feederplan.study.profile_tables import Growth, GrowthRate


def compounded(
    growth: Growth, element: str, today: pd.DataFrame, net: pandapowerNet, years: ArrayLike
) -> Floats:
    """The factor on each of today's loads or generators (rows), after each of these years."""
    ends, is_load = np.asarray(years, float), element == "load"
    each_year = np.arange(1, math.ceil(ends.max()) + 1)
    usual = growth.load_per_year if is_load else growth.generation_per_year
    rates = np.full((len(today), len(each_year)), float(usual))
    for position, rule in enumerate(growth.rates):
        if rule.element == element:
            is_due = (each_year >= rule.from_year) & (each_year <= (rule.to_year or math.inf))
            rates[np.ix_(_named(rule, position, today, net), is_due)] = rule.per_year
    passed = (ends - each_year[:, None] + 1).clip(0, 1)
    return (growth.load if is_load else growth.generation) * np.exp(np.log1p(rates) @ passed)


def _named(rule: GrowthRate, position: int, today: pd.DataFrame, net: pandapowerNet) -> Bools:
    key, named = f"growth.rates[{position}]", np.ones(len(today), bool)
    if rule.kind is not None:
        kinds = texts_of(today, "type")
        is_same = kinds.str.casefold() == rule.kind.casefold()
        if rule.element == "sgen" and (wanted := technology(rule.kind)):
            is_same |= kinds.map(technology) == wanted
        _require(is_same, f"{key}.kind: no {rule.element} has the type {rule.kind!r}", kinds)
        named &= today.index.isin(kinds.index[is_same])
    if rule.area is not None:
        zones = texts_of(net.bus, "zone")
        is_same = zones.str.casefold() == str(rule.area).casefold()
        _require(is_same, f"{key}.area: no bus has the zone {rule.area!r}", zones)
        named &= today.bus.isin(zones.index[is_same]).to_numpy()
    if rule.buses:
        ids = lookup("bus", net.bus)
        if unknown := [repr(bus) for bus in rule.buses if ids.get(bus) is None]:
            raise input_error(f"{key}.buses: the network has no bus {listed(unknown)}")
        named &= today.bus.isin([ids.get(bus) for bus in rule.buses]).to_numpy()
    if not named.any():
        raise input_error(f"{key} applies to no {rule.element} of the network")
    return named


def _require(is_found: pd.Series, fault: str, known: pd.Series) -> None:
    if not is_found.any():
        others = listed(map(repr, known.unique()))
        raise input_error(f"{fault}; the network has {others or 'none'}")
