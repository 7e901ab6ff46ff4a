"""Hosting capacity where local rules answer the new PV, which follows its own rule too.

The answer reaches beyond one path, so each trial is a power flow of the whole network.
"""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.grid.node_limits import NodeLimits, node_limits
from feederplan.rules.inverters import Inverters
from feederplan.rules.settling import Commands, LocalRules
from feederplan.series import Periods, Setpoints
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.violation import KINDS

STOPS = ("convergence", "vm_max", "loading", "export", "reverse_flow", "vm_min", "vm_rise")
TRIALS_AT_ONCE = 128


@dataclass(frozen=True)
class RuleTrials:
    """Each column has new PV at one node, in one period."""

    limits: NetworkLimits
    rules: LocalRules  # with a further generator for each column
    given: Commands
    allowed: NodeLimits
    shape: Floats
    cluster_room: Floats

    @classmethod
    def of(
        cls,
        limits: NetworkLimits,
        setpoints: Setpoints,
        periods: Periods,
        nodes: Ints,
        shape: Floats,
    ) -> "RuleTrials":
        """The arguments have an entry for each column."""
        grid, local = limits.grid, limits.rules.local
        inverters = Inverters.of(limits.study, limits.net, grid.bus[nodes])
        rules = replace(local, node=np.append(local.node, nodes), inverters=inverters)
        allowed = node_limits(grid, limits.net, limits.study).columns(periods.day)
        room = np.full(len(nodes), np.inf)
        if limits.study.limits.reverse_flow == "cluster":
            export = limits.cluster_export_mw(setpoints)
            room = -export[limits.cluster_rows(grid.bus[nodes]), np.arange(len(nodes))]
        return cls(limits, rules, limits.rules.commands(setpoints, periods), allowed, shape, room)

    def excess(self, power: Floats) -> list[Floats]:
        """For each of `STOPS`: how far past it, with PV that has so much available."""
        count, inverters, allowed = len(power), self.rules.inverters, self.allowed
        rating = power / self.shape
        offered = rating * np.minimum(self.shape, inverters.most_share[-count:])
        injection = self.given.injection.copy()
        injection[self.rules.node[-count:], np.arange(count)] += offered
        offers = np.vstack([self.given.offered_mw, np.diag(offered)])
        ratings = np.vstack([inverters.rating_mw[:-count].repeat(count, axis=1), np.diag(rating)])
        rules = replace(self.rules, inverters=replace(inverters, rating_mw=ratings))
        given, by_edge = replace(self.given, injection=injection, offered_mw=offers), []
        most_export = self.limits.study.limits.max_export_mw
        for edge in rules.edges:
            flow = rules.settle(given, edge).flow
            by_edge.append(
                [
                    1.0 * ~flow.converged[None],
                    flow.vm_pu - allowed.vm_max_pu,
                    flow.loading_percent - allowed.loading_percent,
                    flow.export_mw[None] - (np.inf if most_export is None else most_export),
                    (offered - self.cluster_room)[None],
                    allowed.vm_min_pu - flow.vm_pu,
                    flow.vm_pu - flow.vm_pu[allowed.above] - allowed.max_rise_pu,
                ]
            )
        return [np.max(each, axis=0) for each in zip(*by_edge, strict=True)]

    def broken(self, power: Floats, before: list[Floats]) -> Ints:
        """Which of `STOPS` this breaks first; -1 for none. A broken one may not get worse."""
        is_past = np.array(
            [
                (now > np.maximum(then + max(KINDS[stop].tolerance, 0), 0)).any(axis=0)
                for stop, now, then in zip(STOPS, self.excess(power), before, strict=True)
            ]
        )
        return np.where(is_past.any(axis=0), is_past.argmax(axis=0), -1)
