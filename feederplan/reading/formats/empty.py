"""An empty network, in a tenth of the time that pandapower takes to make one."""

import copy
from functools import cache

import pandapower as pp
from pandapower import pandapowerNet

_template = cache(pp.create_empty_network)


def empty_network() -> pandapowerNet:
    return copy.deepcopy(_template())
