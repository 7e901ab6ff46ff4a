"""The account of the profiles: series that nothing follows, and elements that follow nothing."""

from collections.abc import Iterator

import pandas as pd

from feederplan.errors import Finding
from feederplan.phrases import listed
from feederplan.reading.profiles.assignment import PLURAL, Directory, Following, Series, kind_of
from feederplan.reading.profiles.series_names import name_key
from feederplan.reading.tables.accounting import ignoring
from feederplan.reading.tables.lookup import texts_of
from feederplan.reading.tables.vocabulary import technology

KEYS = {"load": "load", "sgen": "pv", "storage": "storage"}
SERIES_NAMED = 5
# What pandapower and others write for a generator of no particular kind.
_NO_KIND = ("", "wye", "delta", "sgen", "gen", "generator", "pq", "dg", "der", "res", "inverter")


def check_coverage(
    tables: dict[str, pd.DataFrame],
    following: dict[str, Following],
    directory: Directory,
    used: list[Series],
) -> list[Finding]:
    file, taken = directory.series[0].block.file, set(used)
    spare = [s for s in directory.series if s not in taken and s.block.file != "SimBench"]
    spare = [s for s in spare if s.block.values[:, s.column].any()]
    telling = [series for series in spare if _could_matter(series, tables, following)]
    findings = [_unused(series) for series in telling[:SERIES_NAMED]]
    if others := [series.name.text for series in spare if series not in telling]:
        findings.append(Finding("warning", f"no element follows {listed(others)}", file=file))
    findings += _check_kinds(tables["sgen"], following["sgen"], file)
    sunny = any(technology(series.name.text) == "solar" for series in used)
    for kind, table in tables.items():
        for name in texts_of(table[table.new_connection & ~table.constant], "profile").unique():
            if not directory.find(kind, name_key(name)):
                message = f"has no profile {name!r}, which a new connection names"
                findings.append(Finding("error", message, file=file))
        wanted = table.in_service.astype(bool) & ~table.new_connection & (table.p_mw != 0)
        settled = [*following[kind].active, *following[kind].constant, *following[kind].unmatched]
        lacking = table.index[wanted & ~table.constant].difference(settled)
        if lacking.empty:
            continue
        who = f"has no series for the {_named(kind, table, lacking)}"
        # Some with a series and some without is a slip of a name.
        if kind != "storage" and (following[kind].active or (sunny and kind == "sgen")):
            remedy = f"add theirs, or a column {KEYS[kind]!r} for all"
            remedy += f", or list them in profiles.{PLURAL[kind]}.constant"
            findings.append(Finding("error", f"{who}; {remedy}", file=file))
        else:
            message = f"{who}, which keep the network's values at all times"
            findings.append(Finding("warning", message, file=file))
    return findings


def _named(kind: str, table: pd.DataFrame, indices: pd.Index | list[int]) -> str:
    labels = texts_of(table, "label")
    return f"{PLURAL[kind]} {listed(labels.get(index, index) for index in indices)}"


def _could_matter(
    series: Series, tables: dict[str, pd.DataFrame], following: dict[str, Following]
) -> bool:
    """Unless it is about something else, or is one more of a library of named profiles."""
    name = series.name
    if name.is_aside:
        return False
    named = technology(name.text)
    if named and named != "solar":
        return any(kind_of(tables["sgen"]).isin([named, ""]))
    kinds = [name.kind] if name.kind and series.block.key == "profiles" else list(tables)
    kinds = [kind for kind in kinds if len(tables[kind])]
    if name.reactive or name.unit not in (None, "pu", "percent"):
        return bool(kinds)
    is_library = any(following[kind].by_profile for kind in kinds)
    return not is_library and bool(kinds)


def _unused(series: Series) -> Finding:
    advice = ignoring(series.name.text, series.block.key)
    said = "no element follows this series, and it could change the result"
    remedy = "list its elements in profiles.loads or profiles.generators"
    return series.finding("error", f"{said}; {remedy}, or {advice}")


def _check_kinds(sgens: pd.DataFrame, following: Following, file: str) -> Iterator[Finding]:
    """Wind, water and engines do not follow the sun."""
    live = sgens[sgens.in_service.astype(bool) & (sgens.p_mw != 0) & ~sgens.constant]
    kinds = kind_of(live)
    for kind, some in kinds[kinds.index.isin(list(following.unmatched))].groupby(kinds):
        message = (
            f"has no series for the {_named('sgen', live, some.index)}, which are {kind} and do "
            f'not follow the sun; add a column {kind!r}, or set profiles.kinds.{kind} = "constant" '
            "for full output at all times, or to the name of a series"
        )
        yield Finding("error", message, file=file)
    general = [i for i, series in following.active.items() if series.is_general]
    general = [i for i in live.index.intersection(general) if i not in following.by_profile]
    types = texts_of(live, "type").reindex(general, fill_value="")
    types = types.where(kinds[general] == "", kinds[general])
    for kind, some in types[~types.str.lower().isin([*_NO_KIND, "solar"])].groupby(types):
        series = following.active[some.index[0]]
        message = (
            f"the {_named('sgen', live, some.index)} are of the kind {kind!r} and follow this "
            f"series; otherwise name theirs in profiles.kinds"
        )
        yield series.finding("warning", message)
