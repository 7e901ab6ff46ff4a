"""Feeders with open points, and their outages by pandapower alone."""

import copy
from itertools import product

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph, unsupplied_buses

from feederplan.runner import Inline
from feederplan.verification.outage_check import check_network
from tests.feeders import LINE, empty_net, tree_feeder


def add_tie(net, one, other, length_km=1.0, **line):
    return pp.create_line_from_parameters(
        net, one, other, length_km, in_service=False, **LINE | line
    )


def ring(p_mw=1.0, **settings):
    """Feeders 0-1-2 and 0-3-4, with line 4 open between their ends."""
    net = tree_feeder([0, 1, 0, 3], p_mw, **{"q_mvar": 0.0} | settings)
    add_tie(net, 2, 4)
    return net


def random_rings(seed, load_mw=5.5):
    """Three feeders of cable with a side branch. One tie is out of service; one has a switch."""
    random = np.random.default_rng(seed)
    p_mw = load_mw * random.dirichlet(np.full(7, 4.0))
    lengths = random.uniform(0.5, 4.0, 7)
    net = tree_feeder(
        [0, 1, 0, 3, 0, 5, 1], p_mw, 0.3 * p_mw, length_km=lengths, c_nf_per_km=300, max_i_ka=0.22
    )
    add_tie(net, 2, 4, c_nf_per_km=300)
    tie = add_tie(net, 4, 6, c_nf_per_km=300)
    net.line.loc[tie, "in_service"] = True
    pp.create_switch(net, 6, tie, "l", closed=False)
    return net


def checked(case, confirmed=0):
    return check_network(case.net, case.study, case.profiles, {}, Inline(), confirmed)


def verdicts(case):
    return {(each.element, each.element_index): each.verdict for each in checked(case).outages}


def by_brute_force(net, line, ties):
    """The least use of 100 % and 0.9 pu by any one tie, or None if none brings all load back."""
    uses = []
    for tie in ties:
        state = copy.deepcopy(net)
        state.line.loc[[line, tie], "in_service"] = False, True
        state.switch.loc[state.switch.element == tie, "closed"] = True
        if not unsupplied_buses(state) and nx.is_forest(create_nxgraph(state)):
            pp.runpp(state, numba=False)
            lowest, highest = state.res_bus.vm_pu.min(), state.res_line.loading_percent.max()
            uses.append(max(highest / 100, (1 - lowest) / 0.1))
    return min(uses, default=None)


def corners(count, budget):
    """Every choice of so many loads."""
    return [np.array(each) for each in product((0, 1), repeat=count) if sum(each) == budget]


def substation(p_mw):
    """Two transformers of 25 MVA, on busbars 1 and 2, which a coupler can join."""
    net = empty_net()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_transformer(net, 0, bus, "25 MVA 110/20 kV")
        pp.create_load(net, bus, p_mw)
    return net
