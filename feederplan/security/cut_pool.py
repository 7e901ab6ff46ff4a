"""What the power flows have shown so far, as two masters: one of estimates, and one of bounds."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from feederplan.security.grid_states import GridState
from feederplan.security.lagrangian import Cut, Cutter
from feederplan.security.master import Master

MARGIN = 2e-5  # that an estimate keeps from its limit, so that the rounds end


@dataclass(frozen=True)
class CutPool:
    """Either may be left out, where what is learnt is not for it."""

    estimates: Master | None
    bounds: Master | None

    @property
    def masters(self) -> list[Master]:
        return [master for master in (self.estimates, self.bounds) if master]

    def add_violated(self, way: Hashable, state: GridState, *, in_full: bool = True) -> None:
        """Ratings that cannot be enough are ruled out. Long rows follow only where that is not."""
        cutter = Cutter(state)
        is_possible = cutter.ranges.is_possible
        for master in self.masters:
            for node in np.unique(state.node[~is_possible]):
                here = state.node == node
                route = int(master.offers.route[state.option[here][0]])
                master.only(way, route, state.option[is_possible & here])
        if not (in_full and is_possible[state.is_present].all()):
            return
        cuts = cutter.of_limits()
        if self.estimates:
            estimates = [cut.shifted(cut.at_design + MARGIN) for cut, _ in cuts]
            _add_limits(self.estimates, way, state, estimates)
        if self.bounds:
            _add_limits(self.bounds, way, state, [cut for _, cut in cuts])

    def add_losses(self, estimate: Cut, bound: Cut) -> None:
        for master, cut in ((self.estimates, estimate), (self.bounds, bound)):
            if master:
                master.losses.append(cut)


def _add_limits(master: Master, way: Hashable, state: GridState, cuts: list[Cut]) -> None:
    for cut in cuts:
        master.limit(way, cut)
    if not (len(state.site_mw) or any(cut.at_design > MARGIN / 2 for cut in cuts)):
        # All that is known is that this very design fails.
        stubs = state.stub_option[state.stub_y != 0]
        master.one_of(way, np.append(state.option[~state.is_present], stubs))
