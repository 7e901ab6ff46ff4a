"""The ties and disconnectors that cost less than the lost load which they save."""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Self, TypeAlias

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.grid.branches import ENDS, LINE
from feederplan.grid.columns import element_name
from feederplan.outages.interruptions import Faults
from feederplan.outages.strain import Judge
from feederplan.outages.zones import SOLID
from feederplan.plan import Investment, Purpose
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.security.offers import tie_investment, with_ties
from feederplan.study.outage_tables import Reliability

Choice: TypeAlias = frozenset[int]  # the ties come first, and then the disconnectors
MOST_NODES = 600  # of branch and bound. Each is one evaluation of all faults.
MOST_SWAPS = 600


@dataclass(frozen=True)
class Remedies:
    case: Case
    net: pandapowerNet
    faults: Faults  # of the network with all the ties
    ties: tuple[int, ...]  # rows
    joints: tuple[int, ...]
    has_free_ties: bool = False
    known: dict[tuple[Choice, bool], float] = field(default_factory=dict)

    @classmethod
    def of(cls, case: Case, net: pandapowerNet, clusters: Mapping[int, int]) -> Self:
        setting = case.study.reliability
        assert setting is not None
        new = case.candidates.index.difference(net.line.index).to_numpy()
        whole = with_ties(case, net, new)
        faults = Faults(
            Judge.of(whole, case.study, case.profiles, clusters, splits_busbars=True), setting
        )
        wiring, gear = faults.judge.wiring, faults.gear
        is_line, index = wiring.circuit.branches.kind == LINE, wiring.circuit.branches.index
        may_get = is_line & (
            setting.disconnectors == "all" or np.isin(index, setting.disconnectors)
        )
        may_get &= np.isin(index, case.net.line.index) | np.isin(index, case.candidates.index)
        joints = np.tile(may_get, 2) & (gear.device == SOLID) & (gear.joints[0] >= 0)
        ties = wiring.is_tie & is_line & np.isin(index, new)
        rows, ends = (tuple(np.flatnonzero(each).tolist()) for each in (ties, joints))
        return cls(case, net, faults, rows, ends)

    @property
    def setting(self) -> Reliability:
        return self.faults.setting

    @property
    def everything(self) -> Choice:
        return frozenset(range(len(self.ties) + len(self.joints)))

    def line(self, remedy: int) -> int:
        branches = self.faults.judge.wiring.circuit.branches
        return int(branches.index[(*self.ties, *self.joints)[remedy] % len(branches)])

    @cached_property
    def annual_cost(self) -> list[float]:
        annuity = self.case.study.economics.annuity(self.setting.disconnector_lifetime_years)
        ties = [
            tie_investment(self.case, self.line(at)).annual_cost for at in range(len(self.ties))
        ]
        ties = [0.0] * len(ties) if self.has_free_ties else ties
        return ties + [annuity * self.setting.disconnector_capex] * len(self.joints)

    def ens_mwh(self, choice: Choice, *, has_limits: bool = True) -> float:
        if (key := (choice, has_limits)) not in self.known:
            is_tie, first = self.faults.judge.wiring.is_tie.copy(), len(self.ties)
            is_tie[[row for at, row in enumerate(self.ties) if at not in choice]] = False
            joints = np.array([self.joints[at - first] for at in choice if at >= first], int)
            gear = self.faults.gear.with_disconnectors(joints)
            self.known[key] = self.faults.interruptions(gear, is_tie, has_limits=has_limits).ens_mwh
        return self.known[key]

    def lost(self, choice: Choice, *, has_limits: bool = True) -> float:
        return self.setting.lost_load_price_per_mwh * self.ens_mwh(choice, has_limits=has_limits)

    def cost(self, choice: Choice, *, has_limits: bool = True) -> float:
        return self.bought(choice) + self.lost(choice, has_limits=has_limits)

    def bought(self, choice: Iterable[int]) -> float:
        return sum(self.annual_cost[at] for at in choice)

    def best(
        self, allowed: Choice, deadline: Deadline, *, has_limits: bool = True
    ) -> tuple[Choice, float]:
        """The cheapest choice found, and a bound on all."""
        # A tie may pay only with a disconnector, so the search also starts with all ties.
        starts = {frozenset(), allowed & frozenset(range(len(self.ties)))}
        found = [
            self._descent(start, allowed, deadline, has_limits) for start in sorted(starts, key=len)
        ]
        best = min(found, key=lambda choice: self.cost(choice, has_limits=has_limits))
        best, bound = self._branch_and_bound(best, allowed, deadline, has_limits)
        return self._descent(best, allowed, deadline, has_limits), bound

    def _descent(
        self, choice: Choice, allowed: Choice, deadline: Deadline, has_limits: bool
    ) -> Choice:
        """Add what pays most, then drop or move one, until nothing of that saves."""

        def saving(change: Iterable[int]) -> float:
            costs = (
                self.cost(each, has_limits=has_limits)
                for each in (choice, choice ^ frozenset(change))
            )
            return next(costs) - next(costs) - 1e-9

        while True:
            before = choice
            # A remedy seldom gains from another, so an old saving need only be renewed at the top.
            queue = sorted((-math.inf, at) for at in allowed - choice)
            while queue and queue[0][0] < 0 and deadline.left:
                at = heapq.heappop(queue)[1]
                if (gain := saving([at])) > 0 and (not queue or -gain <= queue[0][0]):
                    choice |= {at}
                elif gain > 0:
                    heapq.heappush(queue, (-gain, at))
            while choice and saving([worst := max(choice, key=lambda at: saving([at]))]) > 0:
                choice -= {worst}
            swaps = [(old, new) for old in sorted(choice) for new in sorted(allowed - choice)]
            if swaps and len(swaps) <= MOST_SWAPS and deadline.left:
                swap = max(swaps, key=saving)
                choice ^= frozenset(swap if saving(swap) > 0 else ())
            if choice == before:
                return choice

    def _branch_and_bound(
        self, best: Choice, allowed: Choice, deadline: Deadline, has_limits: bool
    ) -> tuple[Choice, float]:
        """No choice loses less than all that is not ruled out, with no limit on a transfer."""
        order, turn = sorted(allowed, key=lambda at: -self.annual_cost[at]), count()
        upper = self.cost(best, has_limits=has_limits)
        queue = [(self.lost(allowed, has_limits=False), next(turn), 0, frozenset[int]())]
        for _ in range(MOST_NODES):
            if not queue or queue[0][0] >= upper or not deadline.left:
                break
            _, _, decided, taken = heapq.heappop(queue)
            if (cost := self.cost(taken, has_limits=has_limits)) < upper:
                best, upper = taken, cost
            for own in (taken, taken | {order[decided]}) if decided < len(order) else ():
                bound = self.bought(own) + self.lost(
                    own | frozenset(order[decided + 1 :]), has_limits=False
                )
                heapq.heappush(queue, (bound, next(turn), decided + 1, own))
        return best, min(upper, queue[0][0] if queue else upper)

    def built(self, choice: Choice) -> tuple[pandapowerNet, dict[Investment, Purpose]]:
        ties = [at for at in sorted(choice) if at < len(self.ties)]
        net = with_ties(self.case, self.net, np.array([self.line(at) for at in ties], int))
        purposes = {}
        for at in sorted(choice):
            built = (
                tie_investment(self.case, self.line(at))
                if at in ties
                else self._disconnector(net, at)
            )
            saved_mwh = self.ens_mwh(choice - {at}) - self.ens_mwh(choice)
            saved = saved_mwh * self.setting.lost_load_price_per_mwh
            message = (
                f"Without it {saved_mwh:,.3g} MWh a year more would not be supplied, which costs"
                f" {saved:,.0f} against its own {built.annual_cost:,.0f}."
            )
            purposes[built] = Purpose(message, annual_benefit=saved)
        return net, purposes

    def _disconnector(self, net: pandapowerNet, remedy: int) -> Investment:
        line, rows = self.line(remedy), len(self.faults.judge.wiring.is_tie)
        bus = int(net.line.at[line, ENDS["line"][self.joints[remedy - len(self.ties)] // rows]])
        index = int(pp.create_switch(net, bus, line, "l", type="DS", name="new disconnector"))
        text = (
            f"Disconnector on {element_name(net, 'line', line)} at {element_name(net, 'bus', bus)}"
        )
        capex = self.setting.disconnector_capex
        return Investment(
            "disconnector", "switch", index, bus, text, capex, self.annual_cost[remedy]
        )
