"""The local rules and caps of a network, in the units in which a device is set."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederplan.rules.caps import feed_in_mw
from feederplan.rules.network_rules import NetworkRules
from feederplan.series import in_service
from feederplan.study import Study

COLUMNS = ["element", "element_index", "rule", "x", "y", "at_night"]


def control_rows(rules: NetworkRules) -> pd.DataFrame:
    rows = pd.DataFrame(_corners(rules) if rules else [], columns=COLUMNS)
    return rows.drop_duplicates(COLUMNS[:4]).sort_values(COLUMNS[:4])


def connection_rows(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "element": "sgen" if each.load is None else "load",
            "element_index": each.generator if each.load is None else each.load,
            "max_mw": each.max_kw / 1e3,
            **dict(zip(("from_hour", "to_hour"), each.hours or (0, 24), strict=True)),
        }
        for each in (study.flexibility.connections if study.flexibility else ())
    )


def _corners(rules: NetworkRules) -> Iterator[tuple[str, int, str, float, float, bool | None]]:
    inverters, sgens = rules.inverters, in_service(rules.net, "sgen").index
    for rule in inverters.rules:
        at_night = None if rule.name == "p_of_v" else inverters.at_night
        for index, rating in zip(
            sgens[rule.units], inverters.rating_mw[rule.units, 0], strict=True
        ):
            x = rule.x * rating if rule.name == "q_of_p" else rule.x
            for corner in zip(x, rule.y * rating + 0.0, strict=True):
                yield "sgen", index, rule.name, *corner, at_night
    caps = pd.Series(feed_in_mw(inverters), sgens)
    for each in rules.study.flexibility.connections if rules.study.flexibility else ():
        if each.generator in caps.index and each.hours is None:
            caps[each.generator] = min(caps[each.generator], each.max_kw / 1e3)
    for index, cap in caps[np.isfinite(caps)].items():
        yield "sgen", index, "p_cap", 0.0, cap, None
    (rows, regulator), taps = rules.tap_rows, rules.local.regulators
    for edge in (-1, 1):
        ends = taps.target(edge)[regulator, 0].round(6)
        for index, vm_pu in zip(in_service(rules.net, "trafo").index[rows], ends, strict=True):
            yield "trafo", index, "tap_band", vm_pu, 0.0, None
