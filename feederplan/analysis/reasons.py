"""Why each investment: what happens without it."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pandapower import pandapowerNet

from feederplan.analysis.changes import closed_branches
from feederplan.arrays import Floats, Ints
from feederplan.case import Case
from feederplan.errors import InputError
from feederplan.grid.branches import ENDS
from feederplan.grid.columns import element_name
from feederplan.grid.injections import flow_of
from feederplan.grid.radial import Grid, build_grid
from feederplan.phrases import counted
from feederplan.plan import Investment, Plan, Without
from feederplan.planning.setup import problem_of
from feederplan.rules.network_rules import NetworkRules
from feederplan.rules.regulators import BAND, bands_of
from feederplan.series import Periods, Setpoints, in_service
from feederplan.verification.assessment import critical_periods
from feederplan.verification.devices import stored_mw
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import by_sweep, concatenated
from feederplan.verification.violation import KINDS, LimitCheck, Violation, most_severe

BUDGET = 5_000_000  # nodes times periods for all investments together; past it, periods are picked
LEAST_PICKS, LEAST_SAMPLE = 2, 24
SIGNALS = 6  # see `_Plan.telling`
REGULATORS = ("regulated_transformer", "line_regulator")
DISPATCH = {  # the setpoints of each element at a bus
    "sgen": ("sgen_p_mw", "sgen_q_mvar"),
    "storage": ("storage_p_mw", "storage_q_mvar"),
    "shunt": ("shunt_step",),
}


@dataclass(frozen=True)
class Reason:
    investment: Investment
    reason: Literal["connects", "limit", "outage", "economic"]
    message: str
    violation: Violation | None = None
    annual_benefit: float | None = None


@dataclass(frozen=True)
class _Without:
    """The planned network less one investment."""

    net: pandapowerNet
    grid: Grid
    instead: str = ""  # what stands in for it


@dataclass(frozen=True)
class _Strain:
    """What the power flows of a plan say about one place, by column."""

    p_mw: Floats  # through its branch
    loading_percent: Floats
    vm_max_pu: Floats  # at the place and below it
    vm_min_pu: Floats
    export_mw: Floats  # of the whole network
    loss_mw: Floats


def reasons(case: Case, plan: Plan, known: tuple[Violation, ...]) -> tuple[Reason, ...]:
    """`known` are the violations of the whole plan, which no investment is credited with."""
    if not plan.investments:
        return ()
    planned = _Plan(case, plan, known)
    return tuple(planned.reason(built) for built in plan.investments)


class _Plan:
    """A plan with the periods of all its scenarios as columns."""

    def __init__(self, case: Case, plan: Plan, known: tuple[Violation, ...]) -> None:
        self.case, self.plan = case, plan
        self.limits = NetworkLimits(plan.net, case.study, plan.clusters, case.profiles.time)
        self.grid = build_grid(plan.net)
        self.names = sorted(plan.scenarios, key=lambda name: name != "nominal")
        self.scenarios = [plan.scenarios[name] for name in self.names]
        self.excess = {
            (old.limit, old.place, old.place_index): old.excess for old in known if not old.outage
        }
        self.nodes: dict[tuple[str, int], int] = {}
        self.affordable = BUDGET // (len(self.grid) * len(plan.investments))

    @cached_property
    def strains(self) -> dict[int, _Strain]:
        """By the node of each investment."""
        nodes = {
            self.place(built)[1]
            for built in self.plan.investments
            if (built.kind, built.element_index) not in self.plan.purposes
        }
        found = [self.strains_in(setpoints, nodes) for setpoints in self.scenarios]
        return {node: _Strain(*np.hstack([each[node] for each in found])) for node in nodes}

    def strains_in(self, setpoints: Setpoints, nodes: set[int]) -> dict[int, Floats]:
        flow, found = flow_of(self.grid, self.plan.net, setpoints), {}
        for node in nodes:
            below = flow.vm_pu[node : self.grid.tree.end[node]]
            own = flow.s_to[node].real, flow.loading_percent[node], below.max(0), below.min(0)
            found[node] = np.array([*own, flow.export_mw, flow.loss_mw])
        return found

    def strain(self, built: Investment) -> _Strain:
        return self.strains[self.place(built)[1]]

    def reason(self, built: Investment) -> Reason:
        if purpose := self.plan.purposes.get((built.kind, built.element_index)):
            if purpose.breach is None:
                return Reason(built, "economic", purpose.message, None, purpose.annual_benefit)
            return Reason(built, "outage", purpose.message, Violation(**purpose.breach))
        without = self.without(built)
        if cut_off := np.setdiff1d(self.grid.buses, without.grid.buses).tolist():
            loads = in_service(self.plan.net, "load").bus.isin(cut_off).to_numpy()
            peak = self.plan.scenarios["nominal"].load_p_mw[loads].sum(axis=0).max()
            buses = counted(len(cut_off), "bus")
            message = f"It connects {buses} with a peak load of {peak:.3f} MW."
            return Reason(built, "connects", message)
        tried = self.plan.without.get((built.kind, built.element_index))
        broken = self.newly_broken(built, without)
        if tried and tried.more_cost < math.inf:
            return self.economic(built, tried, is_relied_on=broken is not None)
        if broken or tried:
            broken = broken or (self.as_tried(tried, without) if tried else None)
            cause = broken or "a limit is violated under some forecast error"
            message = f"Without it{without.instead}, {cause}."
            if self.is_dispatched:
                message += (
                    " No other dispatch holds the limits."
                    if tried
                    else " No other dispatch was tried."
                )
            return Reason(built, "limit", message, broken)
        saved, earned = self.saved_losses(built, without), self.earnings(built)
        gains = f"earns {earned:,.0f} a year after operation and " if built.kind == "pv" else ""
        message = (
            f"No limit needs it{without.instead}, with all else as planned. It {gains}"
            f"{'saves' if saved >= 0 else 'adds'} {abs(saved):,.0f} a year in losses, and costs"
            f" {built.annual_cost:,.0f} a year."
        )
        return Reason(built, "economic", message, annual_benefit=saved + earned)

    def as_tried(self, tried: Without, without: _Without) -> Violation | None:
        """What the planner's test found, where no published scenario shows it."""
        if tried.limit is None or tried.limit == "reverse_flow":
            return None
        periods = self.plan.periods.take(np.array([tried.period]))
        checks = self.checks(without, self.scenarios[0].take(np.array([0])), periods)
        place, index = ("network", None) if tried.limit == "export" else ("bus", tried.bus)
        if tried.limit == "loading":
            members = without.grid.members
            part = members[members.node == without.grid.nodes([tried.bus])[0]].iloc[0]
            place, index = part.element, int(part.element_index)
        check = next((c for c in checks if (c.limit, c.place) == (tried.limit, place)), None)
        if check is None:
            return None
        allowed = check.allowed_at(index)
        past = tried.excess * (allowed if tried.limit == "loading" else KINDS[tried.limit].sign)
        scenario = "errors" if len(self.names) > 2 else "nominal"
        found = Violation(
            tried.limit, place, index, scenario, allowed + past, allowed, 1, tried.period
        )
        return self.limits.located(found, self.plan.periods)

    def economic(self, built: Investment, tried: Without, *, is_relied_on: bool) -> Reason:
        """All works on one route were tried together."""
        saving, at_least = tried.more_cost, "at least " if tried.is_least else ""
        route = sum(
            new.annual_cost for new in self.plan.investments if self.place(new) == self.place(built)
        )
        instead = "another dispatch would hold the limits" if is_relied_on else "every limit holds"
        more = f"{at_least}{abs(saving):,.0f} {'more' if saving >= 0 else 'less'}"
        message = f"Without it {instead}, and a year would cost {more}, after its own {route:,.0f}."
        share = built.annual_cost / route if route else 1.0
        return Reason(built, "economic", message, annual_benefit=share * (saving + route))

    def place(self, built: Investment) -> tuple[str, int]:
        key = built.element, built.element_index
        if key not in self.nodes:
            self.nodes[key] = self.node(built)
        return built.kind, self.nodes[key]

    @cached_property
    def is_dispatched(self) -> bool:
        net, study, periods = self.plan.net, self.case.study, self.plan.periods
        given = self.plan.scenarios["nominal"]
        return problem_of(net, self.grid, study, self.plan.clusters, periods, given).is_dispatched

    def without(self, built: Investment) -> _Without:
        if built.element in DISPATCH:
            return _Without(self.plan.net, self.grid)
        net = _reverted(self.case.net, self.plan.net, built)
        grid = build_grid(net)
        if len(grid.buses) < len(self.grid.buses):
            return _rerouted(self.case.net, net, len(self.grid.buses)) or _Without(net, grid)
        return _Without(net, grid)

    def setpoints(self, built: Investment, columns: Ints) -> Setpoints:
        """These columns, scenario by scenario, with a new unit standing still."""
        scenario, period = np.divmod(columns, len(self.plan.periods))
        setpoints = concatenated(
            [each.take(period[scenario == number]) for number, each in enumerate(self.scenarios)]
        )
        for field in DISPATCH.get(built.element, ()):
            getattr(setpoints, field)[self.row(built)] = 0
        return setpoints

    def row(self, built: Investment) -> int:
        return in_service(self.plan.net, built.element).index.get_loc(built.element_index)

    def own_power(self, built: Investment) -> Floats:
        """By column: what a unit gives or takes, or what flows through a branch."""
        if built.element in DISPATCH:
            field, row = DISPATCH[built.element][0], self.row(built)
            return np.hstack([getattr(each, field)[row] for each in self.scenarios])
        return self.strain(built).p_mw

    def node(self, built: Investment) -> int:
        members = self.grid.members
        own = (members.element == built.element) & (members.element_index == built.element_index)
        return int(members.node[own].iloc[0] if own.any() else self.grid.nodes([built.bus])[0])

    def telling(self, built: Investment) -> Ints:
        """The columns in which it works hardest, and those with extremes at or below its place."""
        here, power = self.strain(built), self.own_power(built)
        signals = power, -power, here.vm_max_pu, -here.vm_min_pu, here.loading_percent
        picks = max(LEAST_PICKS, self.affordable // SIGNALS)
        return critical_periods(np.array([*signals, here.export_mw]), picks)

    def newly_broken(self, built: Investment, without: _Without) -> Violation | None:
        columns = self.telling(built)
        setpoints = self.setpoints(built, columns)
        periods = self.plan.periods.take(columns % len(self.plan.periods))
        checks = self.checks(without, setpoints, periods)
        broken = most_severe(found for check in checks for found in check.violations(""))
        worse = next((found for found in broken if self.is_worse(found)), None)
        if worse is None or worse.period is None:
            return None
        scenario, period = divmod(int(columns[worse.period]), len(self.plan.periods))
        placed = replace(worse, scenario=self.names[scenario], period=period, periods=1)
        return self.limits.located(placed, self.plan.periods)

    def checks(self, without: _Without, setpoints: Setpoints, periods: Periods) -> list[LimitCheck]:
        """With the local rules at rest again."""
        if not self.limits.rules:
            return self.limits.checks(
                by_sweep(without.grid, without.net, setpoints), setpoints, periods
            )
        limits = replace(self.limits, net=without.net)
        setpoints, results = limits.at_worst_rest(self.for_net(without, setpoints), periods)
        return limits.checks(results, setpoints, periods)

    def for_net(self, without: _Without, setpoints: Setpoints) -> Setpoints:
        """For its transformers, with the tap of one that is no longer regulated at rest."""
        trafos, planned = in_service(without.net, "trafo"), in_service(self.plan.net, "trafo")
        positions = setpoints.tap_pos[planned.index.get_indexer(trafos.index)]
        is_freed = trafos.index.isin(
            bands_of(self.plan.net).index.difference(bands_of(without.net).index)
        )
        positions[is_freed] = trafos.tap_pos.to_numpy(float)[is_freed, None]
        return replace(setpoints, tap_pos=positions)

    def is_worse(self, found: Violation) -> bool:
        before = self.excess.get((found.limit, found.place, found.place_index), -np.inf)
        return found.excess > before + abs(KINDS[found.limit].tolerance)

    def saved_losses(self, built: Investment, without: _Without) -> float:
        """Money a year under the forecast, whose periods are the first columns."""
        study, hours = self.case.study, self.plan.periods.hours_per_year
        power = self.own_power(built)[: len(hours)]
        periods, weights = _sample(power, hours, max(LEAST_SAMPLE, self.affordable))
        rules = NetworkRules(without.net, study, without.grid)
        setpoints = self.for_net(without, self.setpoints(built, periods))
        loss_mw = rules.with_flow(setpoints, self.plan.periods.take(periods))[1].loss_mw
        saved_mwh = (loss_mw - self.strain(built).loss_mw[periods]) @ weights
        if built.kind == "storage" and study.storage:
            saved_mwh -= (power - stored_mw(power, study.storage.efficiency)) @ hours
        return float(study.economics.loss_price_per_mwh * saved_mwh)

    def earnings(self, built: Investment) -> float:
        pv, hours = self.case.study.pv, self.plan.periods.hours_per_year
        if built.kind != "pv" or pv is None:
            return 0.0
        delivered_mwh = self.own_power(built)[: len(hours)] @ hours
        return float(pv.revenue_per_mwh * delivered_mwh - pv.om_per_mw_year * (built.p_mw or 0.0))


def _sample(values: Floats, hours: Floats, count: int) -> tuple[Ints, Floats]:
    """At most so many periods, spread evenly over the duration curve, and their hours."""
    if len(hours) <= count:
        return np.arange(len(hours)), hours
    order = np.argsort(values)
    share = hours.sum() / count
    picks = np.searchsorted(np.cumsum(hours[order]), (np.arange(count) + 0.5) * share)
    return order[picks], np.full(count, share)


def _changed(net: pandapowerNet, *tables: str) -> pandapowerNet:
    """A copy in which these tables may be changed."""
    other = copy.copy(net)
    for table in tables:
        other[table] = net[table].copy()
    return other


def _reverted(given: pandapowerNet, planned: pandapowerNet, built: Investment) -> pandapowerNet:
    """The planned network with one branch as it was given, or gone if it is new."""
    net = _changed(planned, built.element)
    table, old = net[built.element], given[built.element]
    if built.kind in REGULATORS:
        ends = table[["hv_bus", "lv_bus"]]
        station = table.index[(ends == ends.loc[built.element_index]).all(axis=1)]
        table.loc[station, BAND] = np.nan
        for column in old.columns if built.element_index in old.index else ():
            if column.startswith("tap_"):
                table.loc[station, column] = old.at[built.element_index, column]
        return net
    if built.element_index not in old.index:
        table.at[built.element_index, "in_service"] = False
        return net
    for column in old.columns:
        if column not in ("in_service", *BAND, *ENDS[built.element]) and not column.startswith(
            "tap_"
        ):
            table.at[built.element_index, column] = old.at[built.element_index, column]
    return net


def _rerouted(given: pandapowerNet, net: pandapowerNet, buses: int) -> _Without | None:
    """The network with a line closed again that the plan opens, if that supplies all `buses`."""
    was, now = closed_branches(given, "line"), closed_branches(net, "line")
    for line in was.index[was & ~now[was.index]]:
        other = _changed(net, "line", "switch")
        other.line.at[line, "in_service"] = True
        other.switch.loc[(other.switch.et == "l") & (other.switch.element == line), "closed"] = True
        try:
            grid = build_grid(other)
        except InputError:  # it closes a loop elsewhere
            continue
        if len(grid.buses) == buses:
            name = element_name(net, "line", line)
            return _Without(other, grid, f" (with {name} closed again)")
    return None
