"""Small feeders and cases for tests."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd

from feederplan.case import Case
from feederplan.reading.equipment.catalogue import read_catalogue
from feederplan.series import HOURS_PER_YEAR, Profiles
from feederplan.study import Study

LINE = {"r_ohm_per_km": 0.4, "x_ohm_per_km": 0.3, "c_nf_per_km": 0.0, "max_i_ka": 0.3}
_blank = functools.cache(pp.create_empty_network)


def empty_net():
    """A copy is quicker than a new one."""
    return copy.deepcopy(_blank())


def tree_feeder(parents, p_mw=0.5, q_mvar=0.1, vn_kv=10.0, length_km=1.0, **line):
    """Bus 0 is the source. Line and load `n` belong to bus `n + 1`, which hangs on `parents[n]`."""
    net = empty_net()
    buses = pp.create_buses(net, len(parents) + 1, vn_kv)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, list(parents), buses[1:], length_km, **LINE | line)
    pp.create_loads(net, buses[1:], p_mw=p_mw, q_mvar=q_mvar)
    return net


def chain_feeder(buses=3, **settings):
    """Buses in a row, the source included. The settings are those of `tree_feeder`."""
    return tree_feeder(range(buses - 1), **settings)


def random_feeder(buses=8, seed=0, load_mw=3.0, pv_mw=0.0):
    """A random tree with `load_mw` in all, and `pv_mw` on a third of its buses."""
    random = np.random.default_rng(seed)
    parents = [int(random.integers(max(0, bus - 4), bus)) for bus in range(1, buses)]
    p_mw = load_mw * random.dirichlet(np.full(buses - 1, 3.0))
    q_mvar = p_mw * random.uniform(0.1, 0.5, buses - 1)
    net = tree_feeder(parents, p_mw, q_mvar, length_km=random.uniform(0.3, 1.5, buses - 1))
    if pv_mw:
        sunny = random.choice(np.arange(1, buses), max(1, buses // 3), replace=False)
        pp.create_sgens(net, np.sort(sunny), p_mw=pv_mw / len(sunny))
    return net


def make_case(net, shapes=None, candidates=None, **study_tables):
    """A case in memory, with the network as it is given and the catalogue that the study names.

    `shapes` has hourly columns `load` and `pv`; 24 rows make a day, and fewer make one short day.
    `candidates` has `from_bus`, `to_bus` and `length_km`, and is otherwise like `LINE`.
    """
    tables = {"name": "test", "network": {"source": "memory"}} | study_tables
    if shapes is not None:
        tables["profiles"] = {"source": "memory", "days": "all"} | tables.get("profiles", {})
    if candidates is not None:
        tables.setdefault("lines", {})
    study = Study.model_validate(tables)
    catalogue, _ = read_catalogue(study.upgrades, net)
    return Case(study, net, _profiles(net, shapes), _candidates(net, study, candidates), catalogue)


def _profiles(net, shapes):
    table = pd.DataFrame({"load": [1.0]} if shapes is None else shapes)
    steps = len(table)
    return Profiles(
        shapes=table.reindex(columns=["load", "pv", "flat"], fill_value=1.0).to_numpy(float),
        step_h=HOURS_PER_YEAR if shapes is None else 1.0,
        day=np.arange(steps) // 24,
        time=None if shapes is None else pd.date_range("2025-01-01", periods=steps, freq="h"),
        load_p=pd.Series(0, net.load.index),
        load_q=pd.Series(0, net.load.index),
        sgen=pd.Series(1, net.sgen.index),
        storage=pd.Series(2, net.storage.index),
        new_pv=1,
    )


def _candidates(net, study, candidates):
    if candidates is None:
        return pd.DataFrame(columns=["from_bus", "to_bus", "length_km", *LINE, "capex", "name"])
    table = pd.DataFrame(candidates)
    defaults = LINE | {"capex": table.length_km * study.lines.capex_per_km, "name": None}
    table = table.assign(**{key: value for key, value in defaults.items() if key not in table})
    return table.set_axis(max(net.line.index, default=-1) + 1 + np.arange(len(table)))
