"""Generators and batteries: from tables of their own, or from rows and columns beside loads."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederplan.phrases import counted
from feederplan.reading.networks.tabular.bases import Bases
from feederplan.reading.networks.tabular.buses import held_voltages
from feederplan.reading.networks.tabular.injection_tables import (
    POWER,
    common_columns,
    confirm_voltage,
    in_mega,
    power_factors,
    reactive,
)
from feederplan.reading.networks.tabular.row_checks import require_one_case
from feederplan.reading.networks.tabular.sheet import Quantity, Sheet
from feederplan.reading.networks.tabular.titles import title
from feederplan.reading.tables.vocabulary import element_of, is_two_faced, technology


def read_generators(sheet: Sheet, bases: Bases) -> pd.DataFrame:
    """With `vm_pu` where the table gives a voltage to hold. Rows may be batteries, by `type`."""
    require_one_case(sheet, sheet.ids("bus"))
    given = sheet.quantity("p", POWER, "power") or sheet.quantity("s", ("mva",), "power")
    if given is None:
        raise sheet.missing("p")
    size, q_mvar = in_mega(sheet, given, bases), reactive(sheet, bases)
    cos = power_factors(sheet, size).where(q_mvar.isna()).fillna(1.0)
    p_mw = size * cos if given.unit == "mva" else size
    sheet.confirm("s", "mva", size if given.unit == "mva" else p_mw / cos, at_least=True)
    confirm_voltage(sheet, bases.vn_kv(sheet.ids("bus")))
    kind = sheet.meanings("type")
    limits = {f"{end}_q_mvar": reactive(sheet, bases, f"q_{end}") for end in ("min", "max")}
    columns = {
        "bus": sheet.ids("bus"),
        "p_mw": p_mw,
        "q_mvar": q_mvar.fillna(_by_power_factor(sheet, p_mw, cos)),
        "vm_pu": held_voltages(sheet, bases.vn_kv(sheet.ids("bus"))),
        "type": kind.astype(object).where(kind != "", technology(title(sheet.table))),
        **{name: values for name, values in limits.items() if values.notna().any()},
        **common_columns(sheet),
    }
    return sheet.frame(columns, sheet.own_ids())


def _by_power_factor(sheet: Sheet, p_mw: pd.Series, cos: pd.Series) -> pd.Series:
    if (cos == 1).all():
        return sheet.constant(0.0)
    direction = sheet.settings.generator_reactive
    if direction is None:
        message = (
            "does not say which way the reactive power flows; "
            'set network.generator_reactive = "absorbs" or "injects"'
        )
        raise sheet.error(message, sheet.header("power_factor"))
    sheet.note(f"a generator with a power factor {direction} reactive power, as set")
    return p_mw * np.tan(np.arccos(cos)) * (1 if direction == "injects" else -1)


def beside_loads(sheet: Sheet, buses: pd.Series, bases: Bases) -> Iterator[pd.DataFrame]:
    """From a column of generation in the table of buses or of loads, and one for each kind."""
    q_mvar = reactive(sheet, bases, "generation_q").fillna(0)
    yield _of_column(sheet, buses, bases, sheet.quantity("generation", POWER, "power"), q_mvar)
    for header in () if sheet.is_mapped("generation") else sheet.table.headers:
        name = re.sub(r"(?i)installed|capacity|[(\[].*|\b[km]wp?\b", "", header.text)
        is_kind = technology(name) and element_of(name) and not is_two_faced(name)
        if is_kind and header.unit in ("kw", "mw") and header.text not in sheet.used:
            sheet.note(f"{header.text!r} is read as generation")
            given = sheet.measure(header, POWER, "power")
            yield _of_column(sheet, buses, bases, given, sheet.constant(0.0))


def _of_column(
    sheet: Sheet, buses: pd.Series, bases: Bases, given: Quantity | None, q_mvar: pd.Series
) -> pd.DataFrame:
    p_mw = in_mega(sheet, given, bases).fillna(0) if given else sheet.constant(0.0)
    generates = (p_mw != 0) | (q_mvar != 0)
    if not generates.any():
        return pd.DataFrame({"bus": [], "p_mw": []})
    columns = {
        "bus": buses,
        "p_mw": p_mw,
        "q_mvar": q_mvar,
        "type": sheet.constant(technology(given.column.text) if given else None),
        "in_service": sheet.conducts(),
    }
    if sheet.role == "bus":
        columns["vm_pu"] = held_voltages(sheet, bases.vn_kv(buses)).fillna(1.0)
    return sheet.frame(columns, buses if buses[generates].is_unique else None)[generates.to_numpy()]


def read_storage(sheet: Sheet, bases: Bases) -> pd.DataFrame:
    """A battery's power is its rating. It stands idle, unless a series moves it."""
    given = sheet.quantity("p", POWER, "power")
    if given is None:
        raise sheet.missing("p")
    energy = sheet.quantity("energy", ("mwh",), None)
    columns = {
        "bus": sheet.ids("bus"),
        "p_mw": in_mega(sheet, given, bases),
        "max_e_mwh": energy.values if energy else sheet.constant(np.nan),
        **common_columns(sheet),
    }
    return _idle(sheet, sheet.frame(columns, sheet.own_ids()))


def sorted_by_kind(sheet: Sheet, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of a table of loads or generators, under the element that their `type` names."""
    own = "sgen" if sheet.role == "sgen" else "load"
    kinds = rows["type"].fillna("").map(lambda text: element_of(text) or own)
    if own == "sgen":
        kinds = kinds.mask(rows["type"].fillna("").str.lower().isin(["load", "demand"]), "load")
    parts = {own: rows[kinds == own]}
    for kind in sorted(set(kinds) - {own}):
        some = rows[kinds == kind]
        some = some.drop(columns=[name for name in some if name.startswith(("const_", "vm_"))])
        # Among loads, generation may be written with either sign.
        sign = np.where(some.p_mw < 0, -1, 1)
        some = some.assign(p_mw=some.p_mw * sign, q_mvar=some.q_mvar * sign)
        if kind == "shunt":
            inductive = some["type"].str.contains("reactor", case=False)
            some = some.assign(q_mvar=some.q_mvar.abs() * np.where(inductive, 1, -1))
            some = some[["bus", "p_mw", "q_mvar", "in_service", "origin"]]
        parts[kind] = _idle(sheet, some) if kind == "storage" else some
        sheet.note(f"read as {kind}, by their type: {counted(len(some), 'row')}")
    if own == "load":
        parts["load"] = parts["load"].drop(columns="type")
    return parts


def _idle(sheet: Sheet, units: pd.DataFrame) -> pd.DataFrame:
    sheet.note(f"idle, unless a series moves them: {counted(len(units), 'storage unit')}")
    return units.assign(sn_mva=units.p_mw.abs(), p_mw=0.0, q_mvar=0.0)
