"""The limits that a network breaks with nothing dispatched, and the MW that each one lacks."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.model.constraints import NAMES, SIDE, Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.uncertainty import Deviation, is_uncertain
from feederplan.planning.robust.worst_cases import aimed_at, in_whole_set
from feederplan.planning.setup import deviated, problem_of
from feederplan.series import Periods, Profiles, Setpoints, forecast, in_service, undispatched
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import concatenated
from feederplan.verification.violation import KINDS, Violation, most_severe

HALVINGS = 14  # of the share that has to go, which is then known to 0.01 %
CELLS = 300_000  # nodes times limits; beyond, only the most severe are measured in MW
OF_SURPLUS = ("vm_max", "vm_rise", "export", "reverse_flow")
ON_THE_NETWORK = {*NAMES, "convergence"}


@dataclass(frozen=True)
class Need:
    violation: Violation
    too_much: str  # "load" or "generation"
    missing_mw: float  # NaN if it was not measured, or if no cut would help
    area: tuple[int, int] = (0, 0)  # the range of nodes in which that much has to go


def needs_of(limits: NetworkLimits, profiles: Profiles, periods: Periods) -> list[Need]:
    """Each limit in its worst period, under the forecast errors that are worst for it."""
    net, grid = limits.net, limits.grid
    idle = undispatched(net, forecast(net, profiles, periods))
    cut_off = limits.violations("nominal", limits.cut_off(idle), periods)
    needs = [Need(each, "load", each.value) for each in cut_off]
    spread = limits.study.uncertainty
    sides = (1, -1) if spread.most_load_deviation or spread.most_pv_deviation else (0,)
    extremes = concatenated([_all_off(limits, idle, side) for side in sides])
    repeated = periods.take(np.tile(np.arange(len(periods)), len(sides)))
    extremes, results = limits.at_worst_rest(extremes, repeated)
    checks = (c for c in limits.checks(results, extremes, repeated) if c.limit in ON_THE_NETWORK)
    suspects = most_severe(found for check in checks for found in check.violations("nominal"))
    if not suspects:
        return needs
    when = np.array([found.period for found in suspects])
    cases = _Cases(limits, suspects, idle.take(when % len(periods)), repeated.take(when))
    most = max(CELLS // len(grid), 1)
    for start in range(0, len(suspects), most):
        needs += cases.take(np.arange(len(suspects))[start : start + most]).needs(not start)
    return needs


def in_outage(found: Violation) -> Need:
    """Such a need is not measured in MW."""
    return Need(found, "generation" if found.limit in OF_SURPLUS else "load", np.nan)


def total_mw(needs: list[Need]) -> float:
    """What has to go in all. An area that lies within another counts toward that one too."""
    totals: dict[tuple[int, int], float] = {}
    measured = [each for each in needs if np.isfinite(each.missing_mw)]
    for need in sorted(measured, key=lambda each: each.area[1] - each.area[0]):
        if need.violation.limit != "unsupplied":
            inner = [a for a in totals if need.area[0] <= a[0] and a[1] <= need.area[1]]
            totals[need.area] = max(need.missing_mw, sum(map(totals.pop, inner)))
    cut_off = (each.missing_mw for each in measured if each.violation.limit == "unsupplied")
    return sum(totals.values()) + sum(cut_off)


def _all_off(limits: NetworkLimits, idle: Setpoints, side: int) -> Setpoints:
    """Toward surplus (1) or scarcity (-1), beyond any budget."""
    spread = limits.study.uncertainty
    load = 1 - side * spread.most_load_deviation
    available = idle.available_mw * (1 + side * spread.most_pv_deviation)
    loads = {name: load * getattr(idle, name) for name in ("load_p_mw", "load_q_mvar")}
    return replace(idle, **loads, available_mw=available, sgen_p_mw=available)


@dataclass(frozen=True)
class _Cases:
    """Some limits, each with its own column of the setpoints and the periods."""

    limits: NetworkLimits
    suspects: tuple[Violation, ...]
    setpoints: Setpoints
    periods: Periods

    def take(self, some: Ints) -> "_Cases":
        suspects = tuple(self.suspects[each] for each in some)
        return _Cases(self.limits, suspects, self.setpoints.take(some), self.periods.take(some))

    def needs(self, with_mw: bool) -> list[Need]:
        node, area = self._places()
        inside = {name: self._within(name, area) for name in ("load", "sgen")}
        drawn, given = self.setpoints.load_p_mw, self.setpoints.sgen_p_mw
        is_surplus = (given * inside["sgen"]).sum(axis=0) > (drawn * inside["load"]).sum(axis=0)
        limit = np.array([each.limit for each in self.suspects])
        is_surplus = np.where(np.isin(limit, ("loading", "convergence")), is_surplus, False)
        is_surplus |= np.isin(limit, OF_SURPLUS)
        worst = self._at_worst(node, is_surplus)
        loads, sgens = inside["load"] & ~is_surplus, inside["sgen"] & is_surplus

        def cut(share: Floats) -> Setpoints:
            kept = {
                "load_p_mw": loads,
                "load_q_mvar": loads,
                "sgen_p_mw": sgens,
                "available_mw": sgens,
            }
            return replace(
                worst, **{k: getattr(worst, k) * (1 - share * m) for k, m in kept.items()}
            )

        share = np.full(len(node), np.nan)
        if with_mw:
            low, share = np.zeros(len(node)), np.ones(len(node))
            helps = self._excess(cut(share))[1] <= 0
            for _ in range(HALVINGS):
                holds = self._excess(cut(half := (low + share) / 2))[1] <= 0
                low, share = np.where(holds, low, half), np.where(holds, half, share)
            share[~helps] = np.nan
        whole = (worst.load_p_mw * loads).sum(axis=0) + (worst.sgen_p_mw * sgens).sum(axis=0)
        values, excess = self._excess(worst)
        return [
            Need(
                self.limits.located(replace(found, value=values[at], period=at), self.periods),
                "generation" if is_surplus[at] else "load",
                float(share[at] * whole[at]),
                (int(area[0, at]), int(area[1, at])),
            )
            for at, found in enumerate(self.suspects)
            if KINDS[found.limit].tolerance < excess[at] < np.inf
            or (found.limit == "convergence" and excess[at] > 0)
        ]

    def _places(self) -> tuple[Ints, Ints]:
        """Each limit's node, and its area: what lies below a branch, a bus's feeder, or all."""
        grid, nodes, tops = self.limits.grid, [], []
        members = grid.members.set_index(["element", "element_index"]).node
        for found in self.suspects:
            node = top = members.get((found.place, found.place_index), -1)
            if found.place == "bus":
                node = grid.nodes([found.place_index or 0])[0]
                top = grid.feeder[node]
            nodes.append(max(node, 0))
            tops.append(top)
        first = np.array(tops)
        ends = np.where(first < 0, len(grid), grid.tree.end[first])
        return np.array(nodes), np.array([first.clip(0), ends])

    def _within(self, element: str, area: Ints) -> Bools:
        node = self.limits.grid.nodes(in_service(self.limits.net, element).bus)[:, None]
        return (area[0] <= node) & (node < area[1])

    def _at_worst(self, node: Ints, is_surplus: Bools) -> Setpoints:
        limits, given = self.limits, self.setpoints
        problem = problem_of(
            limits.net, limits.grid, limits.study, limits.clusters, self.periods, given
        )
        if not is_uncertain(problem := replace(problem, measures=())):
            return given
        point = in_whole_set(problem, Decisions({}))
        names = [each.limit if each.limit in NAMES else "loading" for each in self.suspects]
        is_kind = (np.array(names)[:, None] == NAMES) & (is_surplus[:, None] == (SIDE > 0))
        aims = Constraints(is_kind.argmax(axis=1), node, np.arange(len(node)))
        none = Deviation(*(np.zeros_like(family.up) for family in point.uncertainty.families))
        worst = deviated(given, point, aimed_at(point, aims, none))
        return replace(worst, sgen_p_mw=worst.available_mw)

    def _excess(self, setpoints: Setpoints) -> tuple[Floats, Floats]:
        """Each limit's value in its own column, and how far that is past it."""
        setpoints, results = self.limits.at_worst_rest(setpoints, self.periods)
        checks = {
            (c.limit, c.place): c for c in self.limits.checks(results, setpoints, self.periods)
        }
        values = np.empty(len(self.suspects))
        for at, found in enumerate(self.suspects):
            check = checks[found.limit, found.place]
            row = 0 if check.index is None else np.argmax(check.index == found.place_index)
            values[at] = check.value[row, at]
        past = np.array(
            [replace(f, value=v).excess for f, v in zip(self.suspects, values, strict=True)]
        )
        return values, np.where(results.converged, np.nan_to_num(past), np.inf)
