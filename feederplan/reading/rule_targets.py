"""Which generators and loads a study's rules are for, as indices of the network's tables."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools
from feederplan.errors import Finding
from feederplan.files.units import squeeze
from feederplan.grid.columns import named
from feederplan.phrases import counted, listed
from feederplan.reading.tables.lookup import texts_of
from feederplan.reading.tables.vocabulary import names_kind
from feederplan.study import Study
from feederplan.study.flexibility_tables import Dimming, Flexibility, Shifting
from feederplan.study.inverter_tables import GeneratorRule

# By the start of SimBench's profile, or by the whole of the network's `type`.
LOAD_KINDS = {
    "charger": (r"(HLS|APLS)_", r"(ev)?charg(er|ing)(point|station)?s?|ev|evse|wallbox"),
    "heatpump": (r"(Air|Soil)_", r"heatpumps?|hp|w(a|ä|ae)rmepumpe"),
}


def with_kinds_as_ids(study: Study, net: pandapowerNet) -> tuple[Study, list[Finding]]:
    """The study's ids must be indices already."""
    findings: list[Finding] = []
    if (generators := study.generators) and generators.rules:
        rules = tuple(
            _generators(rule, f"generators.rules[{at}]", net, findings)
            for at, rule in enumerate(generators.rules)
        )
        study = study.model_copy(
            update={"generators": generators.model_copy(update={"rules": rules})}
        )
    if (own := study.flexibility) is not None:
        tables = {
            key: tuple(
                _loads(entry, f"flexibility.{key}[{at}]", net, findings)
                for at, entry in enumerate(getattr(own, key))
            )
            for key in ("dimming", "shifting")
        }
        flexibility: Flexibility = own.model_copy(update=tables)
        study = study.model_copy(update={"flexibility": flexibility})
    return study, findings


def _generators(
    rule: GeneratorRule, key: str, net: pandapowerNet, findings: list[Finding]
) -> GeneratorRule:
    if not rule.kinds:
        return rule
    types = _texts(net.sgen, "type")
    fitting = [kind for kind in types.unique() if any(names_kind(w, kind) for w in rule.kinds)]
    fits = named(net.sgen.index, rule.ids) & types.isin(fitting).to_numpy()
    is_solar = rule.ids == "all" and any(names_kind(word, "pv") for word in rule.kinds)
    if not fits.any():
        present = listed(kind for kind in types.unique() if kind) or "none"
        message = f"{key} fits no generator of the network, whose kinds are {present}"
        findings.append(Finding("warning", message))
    new_pv = is_solar if rule.new_pv is None else rule.new_pv
    return rule.model_copy(update={"ids": tuple(net.sgen.index[fits].tolist()), "new_pv": new_pv})


def _loads(
    entry: Dimming | Shifting, key: str, net: pandapowerNet, findings: list[Finding]
) -> Dimming | Shifting:
    kinds = entry.kinds
    if kinds is None and isinstance(entry, Dimming) and entry.loads == "all":
        kinds = ("charger", "heat_pump")
    fits = named(net.load.index, entry.loads) & (_is_of(net.load, kinds) if kinds else True)
    if fits.any():
        findings.append(Finding("info", f"{key} is for {counted(int(fits.sum()), 'load')}"))
    elif kinds:
        message = (
            f"{key}: no load is of the kind {listed(kinds)}. Name the loads in `loads`, or put"
            " their kind in the network's column `type`"
        )
        findings.append(Finding("error", message, "load", column="type"))
    return entry.model_copy(update={"loads": tuple(net.load.index[fits].tolist())})


def _is_of(loads: pd.DataFrame, kinds: Sequence[str]) -> Bools:
    types, profiles = _texts(loads, "type").map(squeeze), _texts(loads, "profile")
    fits = np.zeros(len(loads), bool)
    for kind in map(squeeze, kinds):
        by_profile, by_type = LOAD_KINDS.get(kind, (r"(?!)", re.escape(kind)))
        fits |= (profiles.str.match(by_profile) | types.str.fullmatch(by_type)).to_numpy(bool)
    return fits


def _texts(table: pd.DataFrame, column: str) -> pd.Series:
    return texts_of(table, column).reindex(table.index, fill_value="").astype(object)
