"""The year of quarter-hours that comes with a SimBench grid."""

import re

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, input_error
from feederplan.reading.profiles.clock import read_clock
from feederplan.reading.profiles.series_files import Block
from feederplan.reading.profiles.series_names import SeriesName, name_key
from feederplan.reading.profiles.stamps import Stamps
from feederplan.reading.tables.table import Table
from feederplan.study.profile_tables import SeriesFormat

KINDS = {"load": "load", "renewables": "sgen", "powerplants": "sgen", "storage": "storage"}
SETTINGS = SeriesFormat(timezone="Europe/Berlin", stamps="start")


def simbench_blocks(net: pandapowerNet) -> tuple[list[Block], list[Finding]]:
    """A block for each of SimBench's tables, whose stamps are German local time."""
    stored = net.get("profiles") or {}
    frames = {name: stored[name] for name in KINDS if len(stored.get(name, ())) > 0}
    frames = {name: frame for name, frame in frames.items() if len(frame.columns) > 1}
    if not frames:
        raise input_error('profiles.source is "simbench", but the network has no SimBench profiles')
    place = Table("SimBench", None, (), pd.DataFrame(), key="profiles")
    blocks: list[Block] = []
    times = None
    for name, frame in frames.items():
        if times is None or not frame.time.equals(times):
            times = frame.time
            clock = read_clock(_stamps(times, name), SETTINGS, place)
        series = frame.drop(columns="time")
        values = series.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        if not np.isfinite(values).all() or (np.diff(clock.starts) != clock.step_s).any():
            raise input_error("has gaps, or is out of order", file="SimBench", table=name)
        names = tuple(_name(str(column), KINDS[name]) for column in series)
        blocks.append(Block(clock, True, values, names, "SimBench", "profiles", SETTINGS))
    return blocks, place.findings


def _stamps(times: pd.Series, table: str) -> Stamps:
    wall = pd.to_datetime(times, format="%d.%m.%Y %H:%M", errors="coerce")
    if wall.isna().any():
        message = f"{times[wall.isna()].iloc[0]!r} is not a time like 31.01.2016 00:15"
        raise input_error(message, file="SimBench", table=table, column="time")
    return Stamps(wall.to_numpy("datetime64[s]").astype(np.int64), None, True, ())


def _name(column: str, kind: str) -> SeriesName:
    name = name_key(re.sub(r"_[pq]load$", "", column))
    return SeriesName(column, kind, name, name, column.endswith("_qload"), "pu")
