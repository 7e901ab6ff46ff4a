"""PV hosting capacity: the most that one bus alone can take, with all else unchanged.

A further injection changes the flows only on the path to its source; what hangs beside that path
keeps its power and follows the voltage of its junction. So a trial is a power flow of one path,
and all buses are tried at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from feederplan.analysis.hosting_under_rules import STOPS, TRIALS_AT_ONCE, RuleTrials
from feederplan.arrays import Complexes, Floats, Ints
from feederplan.grid.injections import flow_of
from feederplan.grid.node_limits import node_limits
from feederplan.grid.radial import Grid
from feederplan.grid.tree import Tree
from feederplan.rules.inverters import Inverters
from feederplan.series import Periods, Setpoints
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.violation import KINDS

# Nodes times trials. Beyond, local rules stay as they are without the new PV, which is quicker.
RULE_WORK = 3_000_000
SUNLIT = 1e-3  # of the rating; a period with less output decides nothing
RIVALS, RIVAL_WITHIN = 3, 1.5  # periods whose linear estimate is near the best are tried as well
GROWTH, MOST_GROWTHS, HALVINGS = 1.3, 30, 9
MOST_SWEEPS, SETTLED = 30, 1e-5
PATHS_AT_ONCE = 256
LEAST_Z = 1e-9


@dataclass(frozen=True)
class _Base:
    """The flow without the new PV, and the room that it leaves. Nodes by periods.

    Voltages are squared, and they and `z` are referred to the source's side of every transformer.
    """

    square: Floats
    z: Complexes
    s_series: Complexes
    s_from: Complexes
    s_to: Complexes
    most_from: Floats  # the apparent power allowed at today's voltage
    most_to: Floats
    rise: Floats  # of `square`, before any node at or below this one is too high
    fall: Floats
    vm_pu: Floats
    own_rise: Floats  # in pu, before a node at or below this one is too far above their busbar
    above: Ints  # that busbar
    export_room: Floats
    cluster_room: Floats

    def at(self, paths: Ints, periods: Ints) -> "_Base":
        """With `above` as a row of the path."""
        base = _Base(**{name: array[paths, periods] for name, array in vars(self).items()})
        # Numbers fall toward the source, so a node's row is the count of those that are greater.
        return replace(
            base, above=(paths[:, None] > base.above).sum(axis=0).clip(max=len(paths) - 1)
        )


def hosting_capacity(
    limits: NetworkLimits, grid: Grid, setpoints: Setpoints, periods: Periods, pv_shape: Floats
) -> pd.DataFrame:
    """`bus`, `capacity_mw`, `limit` and `period`, for every supplied bus that is no source."""
    setpoints = limits.rules.followed(setpoints, periods, edge=1.0)
    sunlit = np.flatnonzero(pv_shape > SUNLIT)
    if not len(sunlit) or (grid.tree.parent < 0).all():
        return pd.DataFrame(columns=["bus", "capacity_mw", "limit", "period"])
    base, shape = _base(limits, grid, setpoints.take(sunlit), periods.day[sunlit]), pv_shape[sunlit]
    estimates = _linear_estimates(grid.tree, base) / shape
    nodes, when = _worth_trying(grid.tree, estimates)
    first_try = estimates.min(axis=0)[nodes, when] * shape[when]
    power, stop = np.empty(len(nodes)), np.empty(len(nodes), int)
    by_depth = np.argsort(grid.tree.along(np.ones(len(grid)))[nodes], kind="stable")
    for some in np.array_split(by_depth, -(-len(nodes) // PATHS_AT_ONCE)):
        on_paths = base.at(_paths(grid.tree, nodes[some]), when[some])
        power[some], stop[some] = _largest(partial(_broken, on_paths), first_try[some])
    new = Inverters.of(limits.study, limits.net, grid.bus)
    has_rules = bool(limits.rules or new.rules or np.isfinite(new.most_share).any())
    rules_answer = has_rules and len(grid) * len(nodes) <= RULE_WORK
    batches = np.array_split(np.arange(len(nodes)), -(-len(nodes) // TRIALS_AT_ONCE))
    for some in batches if rules_answer else ():
        own = sunlit[when[some]]
        trials = RuleTrials.of(
            limits, setpoints.take(own), periods.take(own), nodes[some], pv_shape[own]
        )
        broken = partial(trials.broken, before=trials.excess(np.zeros(len(some))))
        power[some], stop[some] = _largest(broken, power[some])
    tried = pd.DataFrame(
        {
            "capacity_mw": power / shape[when],
            "limit": np.array(STOPS, object)[stop],
            "period": sunlit[when],
            "rules_answer": rules_answer if has_rules else None,
        },
        pd.Index(nodes, name="node"),
    )
    least = tried.sort_values("capacity_mw", kind="stable").groupby("node").head(1)
    buses = grid.node_of_bus.reset_index()
    return buses.join(least, on="node", how="inner").drop(columns="node")


def _base(limits: NetworkLimits, grid: Grid, setpoints: Setpoints, day: Ints) -> _Base:
    flow, tree = flow_of(grid, limits.net, setpoints), grid.tree
    by_node = node_limits(grid, limits.net, limits.study).columns(day)
    vm, z, is_source = flow.vm_pu, grid.z[:, None], tree.parent < 0
    vm_above = vm[tree.above]
    ratio = abs(vm + z * flow.s_series.conj() / vm) / vm_above  # with each period's taps
    level = np.exp(2 * tree.along(np.log(ratio)))
    rise = ((vm + _room("vm_max", by_node.vm_max_pu - vm)) ** 2 - vm**2) / level
    own_rise = _room("vm_rise", by_node.max_rise_pu - vm + vm[by_node.above])
    for node in np.flatnonzero(~is_source)[::-1]:
        parent = tree.parent[node]
        np.minimum(rise[parent], rise[node], out=rise[parent])
        if by_node.above[parent] == by_node.above[node]:
            np.minimum(own_rise[parent], own_rise[node], out=own_rise[parent])
    own_rise[is_source] = np.inf
    rise[is_source] = np.inf
    lowest = vm - _room("vm_min", vm - np.maximum(by_node.vm_min_pu, 0))
    loading = flow.loading_percent
    share = (loading + _room("loading", by_node.loading_percent - loading)) / 100
    most_export = limits.study.limits.max_export_mw
    export_room = _room("export", (np.inf if most_export is None else most_export) - flow.export_mw)
    cluster_room = np.full(vm.shape, np.inf)
    if limits.study.limits.reverse_flow == "cluster":
        rows = limits.cluster_rows(grid.bus)
        by_cluster = _room("reverse_flow", -limits.cluster_export_mw(setpoints))
        cluster_room[rows >= 0] = by_cluster[rows[rows >= 0]]
    return _Base(
        square=np.where(flow.converged, vm**2 / level, np.nan),
        z=z / level,
        s_series=flow.s_series,
        s_from=flow.s_from,
        s_to=flow.s_to,
        most_from=share * grid.rating_from[:, None] * vm_above,
        most_to=share * grid.rating_to[:, None] * vm,
        rise=rise,
        fall=(vm**2 - lowest**2) / level,
        vm_pu=vm,
        own_rise=own_rise,
        above=np.broadcast_to(by_node.above[:, None], vm.shape),
        export_room=np.broadcast_to(export_room, vm.shape),
        cluster_room=cluster_room,
    )


def _room(limit: str, margin: Floats) -> Floats:
    """A limit that is reached or broken already may get worse by its tolerance, and no more."""
    return np.maximum(margin, KINDS[limit].tolerance)


def _linear_estimates(tree: Tree, base: _Base) -> Floats:
    """The injection that reaches each kind of limit if losses stay as they are."""
    z = tree.along(base.z)
    by_voltage = base.rise / np.maximum(2 * z.real, LEAST_Z)
    by_loading = base.s_to.real + np.sqrt(np.maximum(base.most_to**2 - base.s_to.imag**2, 0))
    by_collapse = np.nan_to_num(base.square) / np.maximum(2 * abs(z), LEAST_Z)
    own_r = np.maximum((z - np.take_along_axis(z, base.above, axis=0)).real, LEAST_Z)
    estimates = np.array([by_voltage, np.maximum(by_loading, 0), base.own_rise / own_r])
    for node in np.flatnonzero(tree.parent >= 0):
        np.minimum(estimates[:, node], estimates[:, tree.parent[node]], out=estimates[:, node])
    return np.array([*estimates, np.minimum(base.export_room, base.cluster_room), by_collapse])


def _worth_trying(tree: Tree, estimates: Floats) -> tuple[Ints, Ints]:
    """The nodes and periods in which each kind of limit comes first, and their near rivals."""
    least = estimates.min(axis=0)
    periods = np.vstack([estimates.argmin(axis=2), np.argsort(least, axis=1)[:, :RIVALS].T])
    chosen = np.zeros(least.shape, bool)
    chosen[np.arange(len(tree)), periods] = True
    chosen &= least <= RIVAL_WITHIN * least.min(axis=1, keepdims=True)
    chosen[tree.parent < 0] = False
    nodes, periods = np.nonzero(chosen)
    return nodes, periods


def _paths(tree: Tree, nodes: Ints) -> Ints:
    """A column for each node, from it up to its source, which fills the rest."""
    rows = [nodes]
    while (tree.parent[rows[-1]] >= 0).any():
        rows.append(tree.above[rows[-1]])
    return np.array(rows)


def _largest(broken: Callable[[Floats], Ints], first_try: Floats) -> tuple[Floats, Ints]:
    """The most power that each path takes, and what stops more.

    It grows in small steps first, since far past the limit a voltage falls again.
    """
    low, high = np.zeros(len(first_try)), np.maximum(first_try, 1e-6)
    stop = broken(high)
    for _ in range(MOST_GROWTHS):
        if (stop >= 0).all():
            break
        low, high = np.where(stop < 0, high, low), np.where(stop < 0, GROWTH * high, high)
        stop = broken(high)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        found = broken(middle)
        low, high = np.where(found < 0, middle, low), np.where(found < 0, high, middle)
        stop = np.where(found < 0, stop, found)
    return low, np.maximum(stop, 0)


@np.errstate(all="ignore")  # a path that collapses has NaN, and is caught as not settled
def _broken(base: _Base, power: Floats) -> Ints:
    """Which of `STOPS` this injection at the foot of each path breaks first; -1 for none."""
    current = abs(base.s_series) ** 2 / base.square
    more_current, rise = np.zeros((2, *current.shape))
    for _ in range(MOST_SWEEPS):
        more_loss = base.z * more_current
        more_flow = np.cumsum(more_loss, axis=0) - more_loss - power
        flow = base.s_series + more_flow
        more_current = (flow.real**2 + flow.imag**2) / (base.square + rise) - current
        more_drop = 2 * (base.z * more_flow.conj()).real + abs(base.z) ** 2 * more_current
        last, rise = rise, -np.cumsum(more_drop[::-1], axis=0)[::-1]
        moving = abs(rise - last).max(axis=0)
        if not (moving > SETTLED).any():
            break
    growth = np.sqrt(1 + rise / base.square)
    growth_above = np.vstack([growth[1:], growth[-1:]])
    s_from = base.s_from + more_flow + base.z * more_current
    lift = base.vm_pu * (growth - 1)
    broken = np.array(
        [
            ~(moving <= SETTLED),
            (rise > base.rise).any(axis=0),
            (abs(base.s_to + more_flow) > base.most_to * growth).any(axis=0)
            | (abs(s_from) > base.most_from * growth_above).any(axis=0),
            -more_flow[-1].real > base.export_room[0],
            power > base.cluster_room[0],
            (-rise > base.fall).any(axis=0),
            (lift - np.take_along_axis(lift, base.above, axis=0) > base.own_rise).any(axis=0),
        ]
    )
    return np.where(broken.any(axis=0), broken.argmax(axis=0), -1)
