"""Failure rates, repair times and customers, written into the network's own tables."""

import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.files.units import Header, squeeze
from feederplan.reading.tables.lookup import lookup
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import read_table
from feederplan.study.outage_tables import Reliability

ELEMENTS = {"line": "line", "trafo": "trafo", "transformer": "trafo", "load": "load"}
SPELLINGS = {
    "failures_per_year": ("failures_per_year", "failure_rate", "faults_per_year", "rate"),
    "failures_per_km_year": ("failures_per_km_year", "failures_per_km"),
    "repair_h": ("repair_h", "repair_time_h", "repair_hours", "repair_time", "repair", "mttr"),
    "customers": ("customers", "number_of_customers"),
}
# What a header may say beside its name, and the factor for that.
YEARLY = [one + "per" + year for one in ("", "1") for year in ("a", "y", "yr", "year")]
UNITS = {
    "failures_per_year": dict.fromkeys(("", *YEARLY), 1.0),
    "repair_h": {"": 1, "h": 1, "hours": 1, "min": 1 / 60, "minutes": 1 / 60, "d": 24, "days": 24},
}


def add_components(settings: Reliability | None, net: pandapowerNet) -> list[Finding]:
    """A blank cell leaves what the network has, or else the study's figure."""
    if settings is None or settings.components is None:
        return []
    table = read_table(settings.components, settings, "reliability").without_templates()
    kind, index = table.require("element", "kind"), table.require("id", "element_index", "index")
    rows = pd.DataFrame({"element": table.texts(kind).map(squeeze).map(ELEMENTS), "id": 0})
    table.refuse(rows.element.isna(), kind, "{} is none of line, trafo and load")
    for element in rows.element.unique():
        mine = rows.element == element
        rows.loc[mine, "id"] = lookup(element, net[element]).column(table.take(mine), index)
    table.refuse(rows.duplicated(), index, "{} is listed twice")
    headers = {name: table.find(*spellings) for name, spellings in SPELLINGS.items()}
    if not any(headers.values()):
        raise table.error(f"has none of the columns {', '.join(SPELLINGS)}")
    for name, header in headers.items():
        if header is None:
            continue
        values = table.numbers(header) * _factor(table, name, header)
        table.refuse(values < 0, header, "{} is negative")
        if name == "customers":
            table.refuse((values > 0) & (rows.element != "load"), header, "only a load has any")
        if name == "failures_per_km_year":
            table.refuse(values.notna() & (rows.element != "line"), header, "only a line has one")
            name, values = "failures_per_year", values * rows.id.map(net.line.length_km)
            if own_rate := headers[name]:
                has_both = values.notna() & table.numbers(own_rate).notna()
                table.refuse(has_both, header, f"the row has {own_rate.text} too; keep one")
        for element, own in rows[values.notna()].groupby("element"):
            net[element].loc[own.id.to_numpy(), name] = values[own.index].to_numpy()
    return table.all_findings()


def _factor(table: Table, name: str, header: Header) -> float:
    text, units = squeeze(header.text), UNITS.get(name, {"": 1.0})
    for spelling in map(squeeze, SPELLINGS[name]):
        if text.startswith(spelling) and (unit := text.removeprefix(spelling)) in units:
            return units[unit]
    raise table.error(f"its unit is not known; give it as {name}", column=header)
