"""Small networks and cases, and the index and connectivity worked out the plain way."""

import copy
from functools import cache

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

from feederplan.case import Case, Catalogue
from feederplan.partition.clusters import partition
from feederplan.partition.sensitivities import sensitivities
from feederplan.runner import Inline
from feederplan.series import Periods, Profiles, forecast
from feederplan.study import Study

LOAD = (0.4, 0.6, 1.0)
SUN = (0.0, 1.0, 0.1)
HOURS = (4380.0, 2920.0, 1460.0)
PERIODS = Periods(
    np.arange(3), np.ones(3, int), np.zeros(3, int), np.full(3, 8.0), np.array(HOURS), np.zeros(1)
)
_blank = cache(pp.create_empty_network)


def empty_net(sn_mva=1.0):
    net = copy.deepcopy(_blank())
    net.sn_mva = sn_mva
    return net


def feeder(parents, seed=0, pv_mw=0.3, ids=None):
    """Bus `n + 1` hangs on `parents[n]`, with random lines, loads and PV."""
    random = np.random.default_rng(seed)
    size = len(parents)
    net = empty_net()
    buses = np.asarray(pp.create_buses(net, size + 1, 20.0, index=ids))
    pp.create_ext_grid(net, buses[0])
    if size:
        lengths = random.uniform(0.2, 2, size)
        pp.create_lines_from_parameters(net, buses[parents], buses[1:], lengths, 0.4, 0.3, 10, 0.3)
        scale = min(1, 20 / size)
        p_mw = random.uniform(0.05, 0.2, size) * scale
        pp.create_loads(net, buses[1:], p_mw, q_mvar=p_mw * random.uniform(0.1, 0.6, size))
        sunny = random.choice(buses[1:], (size + 2) // 3, replace=False)
        pp.create_sgens(net, sunny, random.uniform(0.3, 1, len(sunny)) * pv_mw * scale)
    return net


def random_feeder(buses, seed, reach=3, **options):
    random = np.random.default_rng(seed)
    parents = [random.integers(max(bus - reach, 0), bus) for bus in range(1, buses)]
    return feeder(parents, seed, **options)


def case_of(net, **settings):
    def follow(element, shape):
        return pd.Series(shape, net[element].index, dtype=int)

    profiles = Profiles(
        shapes=np.c_[LOAD, SUN],
        step_h=8.0,
        day=np.zeros(3, int),
        time=None,
        load_p=follow("load", 0),
        load_q=follow("load", 0),
        sgen=follow("sgen", 1),
        storage=follow("storage", 0),
        new_pv=1,
    )
    study = Study(name="test", network={"source": "memory"}, partition=settings)
    nothing = pd.DataFrame()
    return Case(study, net, profiles, nothing, Catalogue(nothing, nothing, nothing))


def sensitivities_of(net):
    return sensitivities(case_of(net), net, PERIODS, Inline())


def partition_of(net, found=None, **settings):
    return partition(case_of(net, **settings), net, PERIODS, found or sensitivities_of(net))


def groups(clusters):
    return sorted(
        sorted(bus for bus in clusters if clusters[bus] == at) for at in {*clusters.values()}
    )


def all_connected(net, clusters):
    """Whether each cluster is in one piece, where feeders may join through the sources."""
    graph = pp.topology.create_nxgraph(net)
    graph.add_edges_from(("upstream", bus) for bus in net.ext_grid.bus)
    for buses in groups(clusters):
        within = graph.subgraph([*buses, "upstream", *net.ext_grid.bus])
        if not set(buses) <= nx.node_connected_component(within, buses[0]):
            return False
    return True


class PlainIndex:
    """Eq. 1-12 as printed, from the published table, for a network of lines with buses 0 to n."""

    def __init__(self, net, found):
        table = found.table().query("operating_point == 'peak_load'")
        distance = 0
        for name in ("dv_dp", "dv_dq"):
            rows = table.pivot(index="bus", columns="injection_bus", values=name).to_numpy()
            distance = distance + np.linalg.norm(rows[:, None] - rows[None], axis=2) / 2
        self.weight = 1 - distance / distance.max()
        adjacent = np.zeros_like(self.weight)
        lines = net.line[net.line.in_service]
        adjacent[lines.from_bus, lines.to_bus] = adjacent[lines.to_bus, lines.from_bus] = 1
        self.on_branches = self.weight * adjacent
        self.powers = forecast(net, case_of(net).profiles, PERIODS)
        self.load_bus, self.sgen_bus = net.load.bus.to_numpy(), net.sgen.bus.to_numpy()
        self.rating = net.sgen.p_mw.to_numpy()

    def net_load(self, inside):
        load = self.powers.load_p_mw[inside[self.load_bus]].sum(0)
        return load - self.powers.available_mw[inside[self.sgen_bus]].sum(0)

    def parts(self, labels):
        same = labels[:, None] == labels
        total, degree = self.on_branches.sum(), self.on_branches.sum(1)
        modularity = ((self.on_branches - np.outer(degree, degree) / total) * same).sum() / total
        active, reactive, size = [], [], []
        for label in np.unique(labels):
            inside = labels == label
            power = np.abs(self.net_load(inside))
            active.append(1 - np.average(power / power.max(), weights=HOURS) if power.any() else 1)
            need = self.powers.load_q_mvar[inside[self.load_bus]].sum(0)
            supply = self.rating[inside[self.sgen_bus]].sum()
            ratio = np.clip(need / supply, 0, 1) if supply else need > 0
            reactive.append(1 - np.average(ratio, weights=HOURS))
        for bus, weights in enumerate(self.weight):
            own = weights[same[bus] & (np.arange(len(labels)) != bus)]
            other = weights[~same[bus]] if not same[bus].all() else own
            size.append(own.mean() / (own.mean() + other.mean()) if len(own) else 0)
        return np.array([modularity, np.mean(active), np.mean(reactive), np.mean(size)])
