"""What to do about a loop: where to open it, or from where to plan."""

import copy
import json
from contextlib import suppress

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import InputError
from feederplan.grid.base_flow import solved
from feederplan.grid.columns import json_id, user_ids
from feederplan.series import in_service

# The lines with the least current are opened in turn. More find the best one more surely, and
# cost a power flow each.
LINES_TRIED = 4


def cheapest_opening(net: pandapowerNet, lines: pd.Index) -> int | None:
    """The line that leaves the least losses at the network's own values. It is opened in `net`."""
    losses: dict[int, float] = {}
    with suppress(InputError):
        if (meshed := solved(net)) is None:
            return None
        closed = lines[net.line.in_service[lines].to_numpy(bool)]
        for line in meshed.res_line.i_ka[closed].nsmallest(LINES_TRIED).index:
            opened = copy.copy(net)
            opened["line"] = net.line.assign(
                in_service=net.line.in_service & (net.line.index != line)
            )
            result = solved(opened)
            if result and result.res_bus.vm_pu.count() == meshed.res_bus.vm_pu.count():
                losses[line] = result.res_line.pl_mw.sum() + result.res_trafo.pl_mw.sum()
    if not losses:
        return None
    best = min(losses, key=losses.__getitem__)
    net["line"] = net.line.assign(in_service=net.line.in_service & (net.line.index != best))
    return best


def busbars_below(net: pandapowerNet, lines: pd.Index) -> str | None:
    """As the value of `network.sources`, if the loop is at a level that has no loads."""
    level = net.bus.vn_kv[net.line.from_bus[lines]].min()
    trafos, loads = in_service(net, "trafo"), in_service(net, "load")
    is_below = net.bus.vn_kv[trafos.lv_bus].to_numpy() < level
    busbars = trafos.lv_bus[np.isclose(net.bus.vn_kv[trafos.hv_bus], level) & is_below].unique()
    if not len(busbars) or (net.bus.vn_kv[loads.bus] >= level).any():
        return None
    return json.dumps([json_id(bus) for bus in user_ids(net.bus)[busbars]], ensure_ascii=False)
