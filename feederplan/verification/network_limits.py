"""A study's limits, laid on one network."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import unsupplied_buses
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, incidence
from feederplan.grid.columns import flag_of, label_of
from feederplan.grid.node_limits import bus_bands, columns_of, loading_limits
from feederplan.grid.radial import Grid
from feederplan.rules.network_rules import NetworkRules
from feederplan.series import Periods, Realisation, Setpoints, in_service
from feederplan.study import Study
from feederplan.verification.network_results import NetworkResults, by_sweep, in_tables, overwritten
from feederplan.verification.pandapower_controllers import by_controllers
from feederplan.verification.pandapower_flow import by_pandapower
from feederplan.verification.rule_checks import rule_checks
from feederplan.verification.violation import LimitCheck, Violation, most_severe, worst_excess

INJECTORS = ("load", "sgen", "storage")


@dataclass(frozen=True)
class NetworkLimits:
    """What a network must hold. `time` dates the steps of the input series."""

    net: pandapowerNet
    study: Study
    clusters: Mapping[int, int]
    time: pd.DatetimeIndex | None = None

    @cached_property
    def grid(self) -> Grid:
        return self.rules.grid

    @cached_property
    def rules(self) -> NetworkRules:
        return NetworkRules(self.net, self.study)

    @cached_property
    def bands(self) -> dict[str, np.ndarray]:
        """Buses by planning cases, for each column of `bus_bands`. NaN where there is no limit."""
        by_case = [bus_bands(self.net, limits) for limits in self.study.limits_by_case]
        stacked = {key: np.column_stack([bands[key] for bands in by_case]) for key in by_case[0]}
        rows = self.net.bus.index.get_indexer(stacked.pop("above").ravel())
        bands = {key: np.where(np.isinf(values), np.nan, values) for key, values in stacked.items()}
        return {**bands, "above": rows.reshape(-1, len(by_case))}

    @cached_property
    def cluster_ids(self) -> Ints:
        return np.unique(np.array(list(self.clusters.values()), int))

    @property
    def are_by_node(self) -> bool:
        """Whether `NodeLimits` on one power flow are all there is to check."""
        limits = self.study.limits
        return not (
            self.rules or limits.max_export_mw is not None or limits.reverse_flow == "cluster"
        )

    def checks(
        self, results: NetworkResults, setpoints: Setpoints, periods: Periods
    ) -> list[LimitCheck]:
        """The limits on the network, and its rules. Those on the devices need whole days."""
        at_rest = rule_checks(self.rules, results, setpoints, periods)
        return [*self._on_network(results, setpoints, periods), *at_rest]

    def _on_network(
        self, results: NetworkResults, setpoints: Setpoints, periods: Periods
    ) -> list[LimitCheck]:
        limits, buses = self.study.limits, self.net.bus.index.to_numpy()
        bands: dict[str, np.ndarray] = {
            key: columns_of(values, periods.day) for key, values in self.bands.items()
        }
        checks = [
            LimitCheck(
                "convergence", "network", None, np.where(results.converged, np.nan, 1)[None], 0
            ),
            LimitCheck("vm_min", "bus", buses, results.vm_pu, bands["vm_min_pu"]),
            LimitCheck("vm_max", "bus", buses, results.vm_pu, bands["vm_max_pu"]),
        ]
        if any(each.has_changes for each in self.study.limits_by_case):
            rise = results.vm_pu - np.take_along_axis(results.vm_pu, bands["above"], axis=0)
            checks.append(LimitCheck("vm_rise", "bus", buses, rise, bands["max_rise_pu"]))
            checks.append(LimitCheck("vm_drop", "bus", buses, -rise, bands["max_drop_pu"]))
        for element, loading in (
            ("line", results.line_loading_percent),
            ("trafo", results.trafo_loading_percent),
        ):
            index = self.net[element].index.to_numpy()
            most = columns_of(
                loading_limits(self.study, np.array([element == "trafo"])), periods.day
            )
            checks.append(LimitCheck("loading", element, index, loading, most))
        if limits.max_export_mw is not None:
            export = results.export_mw[None]
            checks.append(LimitCheck("export", "network", None, export, limits.max_export_mw))
        if limits.reverse_flow == "cluster":
            export = self.cluster_export_mw(setpoints)
            checks.append(LimitCheck("reverse_flow", "cluster", self.cluster_ids, export, 0))
        return checks

    def at_rest(
        self, setpoints: Setpoints, periods: Periods, edge: float = 0.0
    ) -> tuple[Setpoints, NetworkResults]:
        """The setpoints once they have followed the rules, with their batched power flow."""
        if not self.rules:
            return setpoints, by_sweep(self.grid, self.net, setpoints)
        followed, flow = self.rules.with_flow(setpoints, periods, edge)
        return followed, in_tables(self.grid, self.net, flow)

    def at_worst_rest(
        self, setpoints: Setpoints, periods: Periods
    ) -> tuple[Setpoints, NetworkResults]:
        """The same, with the taps at the edge of their bands that is worse in each period."""
        first, *others = self.rules.edges
        followed, results = self.at_rest(setpoints, periods, first)
        for edge in others:
            other, its_results = self.at_rest(setpoints, periods, edge)
            pairs = (results, followed), (its_results, other)
            so_far, its = (worst_excess(self.checks(*pair, periods)).max(axis=0) for pair in pairs)
            followed = overwritten(followed, worse := its > so_far, other.take(worse))
            results = overwritten(results, worse, its_results.take(worse))
        return followed, results

    def screened(self, setpoints: Setpoints, periods: Periods) -> Floats:
        """`worst_excess` of the network's limits, by the batched power flow."""
        followed, results = self.at_worst_rest(setpoints, periods)
        return worst_excess(self.checks(results, followed, periods))

    def confirmed(self, setpoints: Setpoints, periods: Periods) -> list[LimitCheck]:
        """The checks by pandapower's power flow, and with its controllers."""
        followed = self.at_worst_rest(setpoints, periods)[0] if self.rules else setpoints
        checks = self.checks(by_pandapower(self.net, followed), followed, periods)
        return [*checks, *self.controlled(followed, periods, checks)]

    def controlled(
        self, setpoints: Setpoints, periods: Periods, known: Iterable[LimitCheck]
    ) -> list[LimitCheck]:
        """The limits where pandapower's controllers stop, unless it is `known` that they do not."""
        is_void = any(c.violations("") for c in known if c.limit in ("convergence", "settling"))
        checks = []
        for edge in self.rules.edges if self.rules and self.rules.local and not is_void else ():
            results = by_controllers(self.rules, setpoints, periods, edge)
            is_restless = np.where(results.converged, np.nan, 1.0)[None]
            checks.append(LimitCheck("settling", "network", None, is_restless, 0))
            checks += [
                c for c in self._on_network(results, setpoints, periods) if c.limit != "convergence"
            ]
        return checks

    def cluster_export_mw(self, setpoints: Setpoints) -> Floats:
        """What each cluster's own buses give, taken together (Eq. 30)."""
        return (
            self.by_cluster("sgen") @ setpoints.sgen_p_mw
            - self.by_cluster("load") @ setpoints.drawn_mw
            - self.by_cluster("storage") @ setpoints.storage_p_mw
        )

    def by_cluster(self, element: str) -> sparse.csr_array:
        """Sums the elements in service by cluster."""
        rows = self.cluster_rows(in_service(self.net, element).bus)
        return incidence(rows, len(self.cluster_ids))

    def cluster_rows(self, buses: Iterable[int]) -> Ints:
        """Where each bus's cluster stands in `cluster_ids`; -1 if it has none."""
        return pd.Index(self.cluster_ids).get_indexer([self.clusters.get(bus) for bus in buses])

    def cut_off(self, setpoints: Setpoints) -> list[LimitCheck]:
        """Loads and new equipment with no path to a source, which a power flow passes over."""
        dead = list(unsupplied_buses(self.net))
        checks = []
        powers = setpoints.load_p_mw, setpoints.sgen_p_mw, setpoints.storage_p_mw
        for element, power in zip(INJECTORS, powers, strict=True):
            table = in_service(self.net, element)
            cut = table.bus.isin(dead).to_numpy() & (is_new(table) | (element == "load"))
            checks.append(LimitCheck("unsupplied", element, table.index[cut], abs(power[cut]), 0))
        return checks

    def penetration(self, forecast: Realisation) -> list[LimitCheck]:
        """New PV may not lift a cluster's PV above its loads' peak apparent power (Eq. 23)."""
        if not self.study.limits.penetration:
            return []
        sgens, by_cluster = in_service(self.net, "sgen"), self.by_cluster("sgen")
        rating = sgens.p_mw.to_numpy(float).clip(0)
        peaks = np.hypot(forecast.load_p_mw, forecast.load_q_mvar).max(axis=1)
        allowed = np.maximum(
            self.by_cluster("load") @ peaks, by_cluster @ (rating * ~is_new(sgens))
        )
        total = (by_cluster @ rating)[:, None]
        return [LimitCheck("penetration", "cluster", self.cluster_ids, total, allowed)]

    def violations(
        self, scenario: str, checks: Iterable[LimitCheck], periods: Periods
    ) -> tuple[Violation, ...]:
        """What these checks show to be broken, with names and times."""
        found = (broken for check in checks for broken in check.violations(scenario))
        return most_severe(self.located(broken, periods) for broken in found)

    def located(self, found: Violation, periods: Periods) -> Violation:
        """A violation with the time of its period and the name of its place."""
        step = int(periods.first_step[found.period])
        time = None if self.time is None else self.time[step].isoformat()
        label = label_of(self.net, found.place, found.place_index)
        case = self.study.cases[step].name if self.study.cases else None
        return replace(found, step=step, time=time, place_label=label, case=case)


def is_new(table: pd.DataFrame) -> Bools:
    """Which generators or storage units the plan builds."""
    return flag_of(table, "planned").to_numpy()
