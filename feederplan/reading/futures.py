"""The growth of a staged study: every load and generator in every year of every scenario."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.files.units import Header
from feederplan.future import POWERS, Future
from feederplan.grid.columns import flag_of
from feederplan.reading.growth import GROWING, YEAR, connect, own_factors, sources_of
from feederplan.reading.growth_rates import compounded
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import read_table
from feederplan.study import Study
from feederplan.study.profile_tables import Growth
from feederplan.study.stage_tables import Stages

Dated = Mapping[str, pd.DataFrame]  # by file: the `element`, `index` and `year` of each connection


def add_dated_connections(study: Study, net: pandapowerNet) -> tuple[Dated, list[Finding]]:
    """The connections of all scenarios that are due before the last stage ends."""
    assert study.stages is not None
    dated: dict[str, pd.DataFrame] = {}
    findings: list[Finding] = []
    for scenario in study.stages.futures(study.growth):
        for source in sources_of(scenario.growth):
            if source in dated:
                continue
            whole = read_table(source, scenario.growth, "growth").without_templates()
            header, year = whole.find(*YEAR), pd.Series(1.0, whole.cells.index)
            year = _years(whole, header, study.stages) if header else year
            is_due = year <= study.stages.horizon
            made, notes = connect(whole.take(is_due), len(whole), net)
            dated[source] = made.assign(year=year[is_due])
            findings += notes
    return dated, findings


def read_futures(
    study: Study, net: pandapowerNet, dated: Dated
) -> tuple[tuple[Future, ...], list[Finding]]:
    """`net` has today's powers, and the connections of all scenarios."""
    assert study.stages is not None
    given = {element: net[element].filter([*POWERS, "in_service"]) for element in GROWING}
    futures, findings = [], []
    for scenario in study.stages.futures(study.growth):
        growth = scenario.growth
        table = read_table(growth.factors, growth, "growth") if growth.factors else None
        factors = {each: _factors(growth, study.stages, each, net, table) for each in GROWING}
        for source in sources_of(growth):
            for element, rows in dated[source].groupby("element"):
                is_made = rows.year.to_numpy()[:, None] <= factors[element].columns.to_numpy()
                factors[element].loc[rows["index"]] = 1.0 * is_made
        future = Future(scenario.name, scenario.probability or 1.0, given, factors)
        futures.append(future)
        findings += _summary(future, net, is_only=not study.stages.scenarios)
        findings += table.all_findings() if table is not None else []
    return tuple(futures), findings


def _years(table: Table, header: Header, stages: Stages) -> pd.Series:
    """Counted from today."""
    year = table.numbers(header, required=True)
    is_calendar = year >= 1900
    if not is_calendar.any():
        table.refuse(year < 0, header, "{} is before today")
        return year
    table.refuse(~is_calendar, header, "{} is no calendar year, as the others are")
    if stages.start_year is None:
        raise table.error("these years need stages.start_year to compare with", column=header)
    return year - stages.start_year + 1


def _factors(
    growth: Growth, stages: Stages, element: str, net: pandapowerNet, table: Table | None
) -> pd.DataFrame:
    """Elements by years. The new connections have 0."""
    years = np.arange(1, stages.horizon + 1)
    today = net[element][~flag_of(net[element], "new_connection")]
    factors = pd.DataFrame(compounded(growth, element, today, net, years), today.index, years)
    if table is not None:
        header, year = table.find(*YEAR), pd.Series(float(stages.horizon), table.cells.index)
        year = _years(table, header, stages) if header else year
        own = {
            when: own_factors(table.take(year == when), element, today, net)
            for when in sorted(year.unique())
        }
        for index, course in pd.DataFrame(own).iterrows():
            known = course.dropna()
            known = known if known.index[0] <= 0 else pd.concat([pd.Series({0.0: 1.0}), known])
            factors.loc[index] = np.interp(years, known.index, known)
    return factors.reindex(net[element].index, fill_value=0.0)


def _summary(future: Future, net: pandapowerNet, *, is_only: bool) -> list[Finding]:
    findings, where = [], "" if is_only else f", in the scenario {future.name!r}"
    for element, factors in future.factors.items():
        table = net[element]
        size = table.p_mw * table.scaling * table.in_service.astype(bool)
        today, year = size[~flag_of(table, "new_connection")].sum(), factors.columns[-1]
        if not np.isclose(last := (size * factors[year]).sum(), today):
            message = f"grows from {today:.6g} MW to {last:.6g} MW in year {year}{where}"
            findings.append(Finding("info", message, table=element))
    return findings
