"""The profiles of a study: files in, a shape for every element out."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, InputError, has_errors, input_error
from feederplan.grid.columns import flag_of
from feederplan.phrases import counted, listed
from feederplan.reading.profiles.alignment import align
from feederplan.reading.profiles.assignment import PLURAL, Directory, Following, Series, assign
from feederplan.reading.profiles.coverage import KEYS, check_coverage
from feederplan.reading.profiles.series_columns import DIGITS_OF_AN_ID
from feederplan.reading.profiles.series_files import Block, read_blocks
from feederplan.reading.profiles.series_names import EXPORT, SeriesName, name_key
from feederplan.reading.profiles.shapes import Shapes
from feederplan.reading.profiles.simbench_profiles import simbench_blocks
from feederplan.reading.tables.lookup import texts_of
from feederplan.reading.tables.vocabulary import technology
from feederplan.series import Profiles
from feederplan.study.profile_tables import ProfileSource, SeriesFormat


def read_profiles(
    settings: ProfileSource | None, net: pandapowerNet
) -> tuple[Profiles, list[Finding]]:
    """An element that is 0 in `net` and has a series of its own in MW is sized there by it."""
    tables = {kind: _elements(net, kind) for kind in KEYS}
    if settings is None:
        same = {kind: pd.Series(0, table.index, int) for kind, table in tables.items()}
        one_period = (np.ones((1, 1)), 24.0, np.zeros(1, int), None)
        return Profiles(
            *one_period, same["load"], same["load"], same["sgen"], same["storage"], 0
        ), []
    blocks, findings = _read_files(settings, net, tables)
    directory = Directory(blocks)
    stated = {"load": settings.loads, "sgen": settings.generators, "storage": {}}
    by_kind = {"sgen": settings.kinds}
    following = {
        kind: assign(kind, tables[kind], directory, stated[kind], by_kind.get(kind))
        for kind in KEYS
    }
    for kind, table in tables.items():
        table["constant"] |= table.index.isin(following[kind].constant)
    sun = _new_pv_series(settings, directory, tables["sgen"], following["sgen"])
    used = _used(following, sun)
    findings += _claimed_twice(following) + check_coverage(tables, following, directory, used)
    if not used:
        raise InputError([_nothing_matches(directory), *findings])
    if has_errors(findings):
        raise InputError(findings)
    axis, notes = align(list(dict.fromkeys(series.block for series in used)))
    shapes = Shapes(axis, following["sgen"].by_kind)
    profiles = _profiles(shapes, tables, following, sun)
    for kind, table in tables.items():
        for column in ("p_mw", "q_mvar"):
            if not table[column].equals(net[kind][column].loc[table.index]):
                net[kind].loc[table.index, column] = table[column]
    return profiles, list(dict.fromkeys([*findings, *notes, *shapes.findings, _span(profiles)]))


def _elements(net: pandapowerNet, kind: str) -> pd.DataFrame:
    """A copy of the elements that are not part of a plan."""
    table = net[kind][~flag_of(net[kind], "planned")]
    labels = texts_of(net.bus, "label").to_dict()
    return table.assign(
        new_connection=flag_of(table, "new_connection"),
        constant=texts_of(table, "profile").map(name_key).reindex(table.index) == "constant",
        bus_label=[labels.get(bus, bus) for bus in table.bus],
    )


def _read_files(
    settings: ProfileSource, net: pandapowerNet, tables: dict[str, pd.DataFrame]
) -> tuple[list[Block], list[Finding]]:
    blocks: list[Block] = []
    findings: list[Finding] = []
    if settings.source == "simbench":
        blocks, findings = simbench_blocks(net)
    elif settings.source:
        blocks, findings = read_blocks(settings.source, settings, "profiles", None)
        blocks = _lone_series_for_all(blocks, "load", tables["load"], findings)
    for kind, key in KEYS.items():
        if file := getattr(settings, key):
            own = file.model_dump(include=set(SeriesFormat.model_fields), exclude_defaults=True)
            merged = settings.model_copy(update=own)
            more, notes = read_blocks(file.source, merged, f"profiles.{key}", kind, file.column)
            more = _lone_series_for_all(more, kind, tables[kind], findings)
            blocks = [*_without_kind(blocks, kind), *more]
            findings += notes
    return blocks, findings


def _without_kind(blocks: list[Block], kind: str) -> list[Block]:
    """A file for one kind takes the place of SimBench's profiles for it."""
    return [b for b in blocks if b.file != "SimBench" or b.names[0].kind != kind]


def _lone_series_for_all(
    blocks: list[Block], kind: str, table: pd.DataFrame, findings: list[Finding]
) -> list[Block]:
    """A file's only series, such as a meter's, needs no particular header."""
    active = [name for block in blocks for name in block.names if not name.reactive]
    active = [name for name in active if not name.is_aside] or active
    if len(active) != 1 or active[0].kind not in (None, kind):
        return blocks
    if active[0].kind and not active[0].name:
        return blocks
    owners = assign(kind, table, Directory(blocks), {}).active
    is_element = active[0].name.isdigit() and len(active[0].name) < DIGITS_OF_AN_ID
    named = technology(active[0].text)
    if owners or is_element or (kind == "load" and EXPORT.search(active[0].text)):
        return blocks
    if named not in (None, "solar", "thermal"):
        return blocks
    kind = "sgen" if named == "solar" and not active[0].kind else kind
    message = f"is the file's only series, and all {PLURAL[kind]} follow it"
    findings.append(Finding("info", message, column=active[0].text, file=blocks[0].file))

    def for_all(name: SeriesName) -> SeriesName:
        return replace(name, kind=kind, name="") if name.reactive or name in active else name

    return [replace(block, names=tuple(map(for_all, block.names))) for block in blocks]


def _new_pv_series(
    settings: ProfileSource, directory: Directory, sgens: pd.DataFrame, following: Following
) -> Series | None:
    """As the study or the file names it; else that of most of the existing PV."""
    if settings.new_pv:
        if series := directory.find("sgen", name_key(settings.new_pv)):
            return series
        present = listed(series.name.text for series in directory.series)
        raise input_error(f"profiles.new_pv: there is no {settings.new_pv!r}, only {present}")
    if series := directory.find("sgen", "newpv") or directory.find("sgen", ""):
        return series
    types = texts_of(sgens, "type").to_dict()
    rating: Counter[Series] = Counter()
    for index, series in following.active.items():
        if technology(f"{series.name.text} {types.get(index, '')}") == "solar":
            rating[series] += sgens.p_mw[index]
    spare = (
        s for s in directory.series if technology(s.name.text) == "solar" and not s.name.reactive
    )
    return rating.most_common(1)[0][0] if rating else next(spare, None)


def _used(following: dict[str, Following], sun: Series | None) -> list[Series]:
    """With the loads' series first, since they give the study its days."""
    groups = [following["load"].active, following["load"].reactive]
    groups += [following["sgen"].active, following["storage"].active]
    used = [series for group in groups for series in group.values()]
    return list(dict.fromkeys([*used, sun] if sun else used))


def _claimed_twice(following: dict[str, Following]) -> list[Finding]:
    """A column `3` or `bus 3` does not say whether it is a load's or a generator's."""
    claims = Counter(series for kind in following.values() for series in kind.by_id)
    twice = sorted((s for s, count in claims.items() if count > 1), key=lambda s: s.column)
    message = "fits elements of several kinds; begin such headers with 'load', 'sgen' or 'storage'"
    return [series.finding("error", message) for series in twice[:1]]


def _nothing_matches(directory: Directory) -> Finding:
    present = listed(series.name.text for series in directory.series)
    first = directory.series[0]
    choice = f"set {first.block.key}.column = {json.dumps(first.name.text, ensure_ascii=False)}"
    remedy = f"{choice} or another of them"
    if first.block.key == "profiles":
        remedy = "call the columns 'load' and 'pv', or list all but the loads' in profiles.ignore"
    return Finding("error", f"no element follows any of {present}; {remedy}", file=first.block.file)


def _profiles(
    shapes: Shapes,
    tables: dict[str, pd.DataFrame],
    following: dict[str, Following],
    sun: Series | None,
) -> Profiles:
    _size_batteries(tables["storage"], following["storage"])
    active = {
        kind: shapes.follow(kind, tables[kind], "p_mw", following[kind].active) for kind in KEYS
    }
    reactive = shapes.follow("load", tables["load"], "q_mvar", following["load"].reactive)
    flat = shapes.constant(1.0)
    new_pv = _new_pv_shape(shapes, sun, tables["sgen"], following["sgen"])
    loads = tables["load"]
    # A total in MW is today's, and says nothing of the size of a new connection.
    unsized = [
        index
        for index, series in following["load"].active.items()
        if series.is_general and series in shapes.in_power and loads.new_connection[index]
    ]
    active["load"], reactive = (
        s.drop(unsized, errors="ignore") for s in (active["load"], reactive)
    )
    typical = flat
    if loads.new_connection.any() and len(active["load"]):
        weights = (loads.p_mw * loads.scaling).loc[active["load"].index]
        typical = shapes.mean(active["load"], weights)
    for kind, usual in (("load", typical), ("sgen", new_pv if sun else flat), ("storage", flat)):
        table = tables[kind]
        otherwise = pd.Series(np.where(table.new_connection, usual, flat), table.index)
        given = active[kind].reindex(table.index).fillna(otherwise)
        active[kind] = given.mask(table.constant, flat).astype(int)
    load_q = reactive.reindex(loads.index).mask(loads.constant).fillna(active["load"]).astype(int)
    axis = shapes.axis
    steps = (shapes.array(), axis.step_h, axis.day, axis.time)
    return Profiles(*steps, active["load"], load_q, active["sgen"], active["storage"], new_pv)


def _size_batteries(units: pd.DataFrame, following: Following) -> None:
    """One that a table gives by its rating alone follows its series at that size."""
    if "origin" in units:
        is_idle = (units.p_mw == 0) & units.sn_mva.notna() & units.index.isin(following.active)
        units.loc[is_idle, "p_mw"] = units.sn_mva[is_idle]


def _new_pv_shape(
    shapes: Shapes, sun: Series | None, sgens: pd.DataFrame, following: Following
) -> int:
    if sun is None:
        return shapes.constant(0.0)
    shapes.findings.append(sun.finding("info", "new PV follows this series"))
    sunny = [index for index, series in following.active.items() if series == sun]
    return shapes.of_new_pv(sun, sgens.loc[sunny])


def _span(profiles: Profiles) -> Finding:
    steps, days = counted(len(profiles.day), "step"), counted(profiles.day[-1] + 1, "day")
    message = f"the year is represented by {steps} of {60 * profiles.step_h:g} minutes on {days}"
    return Finding("info", message, table="profiles")
