"""Loads and shunts from their tables, and what generators share with them."""

import math
import re
from dataclasses import replace
from string import ascii_lowercase
from typing import Literal

import numpy as np
import pandas as pd

from feederplan.data_contracts.inputs import UNBALANCED
from feederplan.files.units import Header, squeeze
from feederplan.phrases import counted, listed
from feederplan.reading.networks.tabular.bases import Bases
from feederplan.reading.networks.tabular.fields import FIELDS, is_stage
from feederplan.reading.networks.tabular.row_checks import require_known_kinds, require_one_case
from feederplan.reading.networks.tabular.sheet import AGREEMENT, Quantity, Sheet
from feederplan.reading.tables.table import parse_id

POWER = ("mw", "mva", "pu")
_DIRECTION = re.compile(r"(?<=\d) ?(lag|lead|ind|[ck]ap)[a-z]*\.?$", re.IGNORECASE)
_BY_PHASE = re.compile(r"(p|q|kw|kvar|pd|qd)(ph|phase|l)?[abc]|(ph|phase|pl|ql)[123](kw|kvar)?|raa")


def refuse_unbalanced(sheet: Sheet) -> None:
    by_phase = [header for header in sheet.table.headers if _BY_PHASE.fullmatch(header.name)]
    if len(by_phase) >= 3 or any(header.name == "raa" for header in by_phase):
        raise sheet.error(f"has a column for each phase: {UNBALANCED}", by_phase[0])
    if sheet.role in ("bus", "line", "load", "sgen") and (column := sheet.header("phases")):
        phases = sheet.texts("phases").map(lambda text: "".join(sorted(squeeze(text))))
        is_single = ~phases.isin(["", "3", "abc", "abcn", "123", "rst", "3hp", "123lll"])
        first = is_single & (is_single.cumsum() == 1)
        sheet.table.refuse(first, column, f"{{}} is not three-phase: {UNBALANCED}")


def has_load(sheet: Sheet) -> bool:
    fields = ("p", "q") if sheet.role == "line" else ("p", "q", "s", "current")
    return any(sheet.headers(name) for name in fields) or (
        sheet.role == "bus" and bool(_stages(sheet))
    )


def read_loads(sheet: Sheet, buses: pd.Series, bases: Bases) -> pd.DataFrame:
    """From a table of loads, or from the load columns of a table of buses or lines."""
    require_one_case(sheet, buses)
    given = _demand(sheet, buses, bases)
    if blanks := given.values.isna().sum():
        severity: Literal["warning", "info"] = "warning" if sheet.role == "load" else "info"
        sheet.note(f"a blank load draws nothing: {counted(blanks, 'row')}", severity)
    size = in_mega(sheet, given, bases).fillna(0)
    p_mw, q_mvar = _split(sheet, size, given, bases)
    columns = {"bus": buses, "p_mw": p_mw, "q_mvar": q_mvar}
    columns["type"] = _kinds(sheet, given)
    require_known_kinds(sheet, columns["type"][p_mw > 0])
    if sheet.role != "line":
        sheet.confirm("s", "mva", np.hypot(p_mw, q_mvar), at_least=True)
        confirm_voltage(sheet, bases.vn_kv(buses))
        sheet.confirm("current", "ka", np.hypot(p_mw, q_mvar) / 3**0.5 / bases.vn_kv(buses))
        columns |= common_columns(sheet)
        sheet.header("const_p")  # it is what the other two shares leave
        for kind in "iz":
            share = 100 * sheet.numbers(f"const_{kind}", 0)
            columns |= {f"const_{kind}_{power}_percent": share for power in "pq"}
    ids = sheet.own_ids() if sheet.role == "load" else None
    if ids is not None:
        return sheet.frame(columns, ids)
    draws = (p_mw != 0) | (q_mvar != 0)
    return sheet.frame(columns, buses if buses[draws].is_unique else None)[draws.to_numpy()]


def _kinds(sheet: Sheet, given: Quantity) -> pd.Series:
    """The types that may make a row no load. A column that says it is load is that at any bus."""
    is_load = re.search("^pd$|^pl$|load|demand|consum", given.column.name)
    if sheet.role == "line" or (sheet.role == "bus" and is_load):
        return sheet.constant("")
    if sheet.role == "bus" and sheet.headers("generation"):
        return sheet.constant("")
    return sheet.meanings("type")


def confirm_voltage(sheet: Sheet, vn_kv: pd.Series) -> None:
    """A load or generator may say again the voltage of its bus."""
    for header in sheet.table.find_all(*FIELDS["bus"]["vn"]) if sheet.role != "bus" else ():
        if header.unit in ("kv", "v") and header.text not in sheet.used:
            ratio = (sheet.table.quantity(header, "kv") / vn_kv).dropna()
            if ratio.between(0.9, 1.1).all():
                sheet.used.add(header.text)


def common_columns(sheet: Sheet) -> dict[str, pd.Series]:
    columns = {
        "name": sheet.texts("name").replace("", None),
        "scaling": sheet.numbers("scaling", 1),
        "in_service": sheet.conducts(),
    }
    if sheet.header("profile"):
        columns["profile"] = sheet.texts("profile").replace("", None)
    return columns


def _stages(sheet: Sheet) -> list[Header]:
    stages = [header for header in sheet.table.headers if is_stage(header)]
    return stages if len(stages) > 1 else []


def _demand(sheet: Sheet, buses: pd.Series, bases: Bases) -> Quantity:
    """Active or apparent power."""
    stage, stages = sheet.settings.stage, _stages(sheet)
    if stage is not None:
        exact = [h for h in sheet.table.headers if parse_id(h.text) == parse_id(str(stage))]
        numbered = [h for h in stages if h.name.lstrip(ascii_lowercase) == str(stage)]
        for header in exact or sheet.table.find_all(str(stage)) or numbered:
            sheet.note(f"loads are those of the column {header.text!r}")
            sheet.used.update(one.text for one in stages)
            return sheet.measure(header, POWER, "power")
        present = listed(header.text for header in sheet.table.headers)
        raise sheet.error(f"network.stage is {stage!r}, but the columns are {present}")
    if given := sheet.quantity("p", POWER, "power"):
        return given
    if sheet.role != "line" and (given := sheet.quantity("s", ("mva", "pu"), "power")):
        return given
    if sheet.role != "line" and (given := sheet.quantity("current", ("ka",), "rating")):
        sheet.note("a load in amperes is taken at its bus's nominal voltage, on three phases")
        return Quantity(3**0.5 * given.values * bases.vn_kv(buses), "mva", given.column)
    if stages:
        names = listed(header.text for header in stages)
        unit = "" if stages[0].unit or sheet.settings.units.power else " and network.units.power"
        raise sheet.error(f"has a load for each of the stages {names}; set network.stage{unit}")
    raise sheet.missing("p")


def in_mega(sheet: Sheet, given: Quantity, bases: Bases) -> pd.Series:
    return given.values * (bases.mva(sheet, given.column) if given.unit == "pu" else 1)


def reactive(sheet: Sheet, bases: Bases, name: str = "q") -> pd.Series:
    given = sheet.quantity(name, ("mvar", "mw", "mva", "pu"), "power")
    return in_mega(sheet, given, bases) if given else sheet.constant(np.nan)


def power_factors(sheet: Sheet, size: pd.Series) -> pd.Series:
    """NaN where the table gives none."""
    cos = _without_direction(sheet).numbers("power_factor").where(size != 0)
    if column := sheet.header("power_factor"):
        sheet.table.refuse((cos <= 0) | (cos > 1), column, "{} is not a power factor in (0, 1]")
    return cos


def _without_direction(sheet: Sheet) -> Sheet:
    """With `0.9` for a load's `0.9 lagging`. Of a generator, people mean either way by that."""
    column = sheet.header("power_factor")
    if column is None or sheet.role == "sgen":
        return sheet
    cells = sheet.table.cells[column.text].map(
        lambda cell: _DIRECTION.sub("", cell) if isinstance(cell, str) else cell
    )
    return replace(sheet, table=sheet.table.with_cells(column, cells))


def _split(
    sheet: Sheet, size: pd.Series, given: Quantity, bases: Bases
) -> tuple[pd.Series, pd.Series]:
    q_mvar, cos = reactive(sheet, bases), power_factors(sheet, size)
    # "kVA" in `network.units.power` is also the unit of a P that stands beside a Q.
    is_apparent = given.unit == "mva" and bool(given.column.unit or q_mvar.isna().all())
    if sheet.role != "line" and given.column.text in [one.text for one in sheet.headers("s")]:
        is_apparent = True
    unknown = q_mvar.isna() & cos.isna() & (size != 0)
    if unknown.any():
        stated = sheet.settings.power_factor
        if stated is None and is_apparent:
            raise sheet.error("is apparent power; set network.power_factor", given.column)
        note_power_factor(sheet, int(unknown.sum()))
    cos = cos.fillna(sheet.settings.power_factor or 1.0)
    if is_apparent:
        from_q = np.sqrt(size**2 - q_mvar**2) * np.sign(size)
        size = (size * cos).where(q_mvar.isna(), from_q)
    overruled = (size.abs() / np.hypot(size, q_mvar) - power_factors(sheet, size)).abs() > AGREEMENT
    if overruled.any():
        rows = listed(size.index[overruled])
        sheet.note(
            f"the reactive power is read, and the power factor differs in rows {rows}", "warning"
        )
    sign = np.where(sheet.texts("power_factor").str.contains("lead|[ck]ap", case=False), -1, 1)
    return size, q_mvar.fillna(sign * size * cos.map(lambda value: math.tan(math.acos(value))))


def note_power_factor(sheet: Sheet, loads: int) -> None:
    if stated := sheet.settings.power_factor:
        sheet.note(f"the power factor is {stated:g} for {counted(loads, 'load')}, as set")
    else:
        message = f"no reactive power for {counted(loads, 'load')}; set network.power_factor"
        sheet.note(message, "warning")


def read_capacitors(sheet: Sheet, bases: Bases) -> pd.DataFrame:
    """pandapower's `q_mvar` is consumed; under any other header, it is a capacitor's rating."""
    is_consumed = sheet.require("q").text == "q_mvar"
    sheet.note(f"positive reactive power is {'consumed' if is_consumed else 'a capacitor'}")
    q_mvar = reactive(sheet, bases) * (1 if is_consumed else -1)
    columns = {"bus": sheet.ids("bus"), "q_mvar": q_mvar, "in_service": sheet.conducts()}
    return sheet.frame(columns, sheet.own_ids())


def bus_shunts(sheet: Sheet, buses: pd.Series) -> pd.DataFrame:
    """MATPOWER's `Gs` and `Bs`: the MW consumed and the Mvar injected at 1 pu."""
    powers = [sheet.quantity(name, (unit,), None) for name, unit in (("gs", "mw"), ("bs", "mvar"))]
    gs, bs = (given.values.fillna(0) if given else sheet.constant(0.0) for given in powers)
    frame = sheet.frame({"bus": buses, "p_mw": gs, "q_mvar": -bs}, buses)
    return frame[((gs != 0) | (bs != 0)).to_numpy()]
