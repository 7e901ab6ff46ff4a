"""Mend a step of the series with controls that the plan uses in a like period.

Reactive power and taps carry nothing from one step to the next, so any setting that the plan has
may be used at any time. Trying a few by power flow costs far less than a dispatch model.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.series import Realisation, Setpoints
from feederplan.verification.devices import on_load_taps
from feederplan.verification.rules import Rules
from feederplan.verification.state import overwritten, side_by_side

# The place of a period among the most alike, and the share of its reactive power that is used.
TRIES = ((0, 0.33), (0, 0.67), (0, 1.0), (1, 1.0), (2, 1.0), (4, 1.0), (8, 1.0))


@dataclass(frozen=True)
class Playbook:
    """A column for each period of the plan's scenarios."""

    situation: Floats
    sgen_q_mvar: Floats
    tap_pos: Floats

    @classmethod
    def of(cls, rules: Rules, scenarios: Iterable[Setpoints]) -> Self | None:
        """None if the study allows neither control."""
        if rules.study.generators is None and not on_load_taps(rules.net, rules.study).any():
            return None
        played = side_by_side(list(scenarios))
        situation, first = np.unique(_situation(rules, played), axis=1, return_index=True)
        return cls(situation, played.sgen_q_mvar[:, first], played.tap_pos[:, first])

    def mend(
        self,
        rules: Rules,
        setpoints: Setpoints,
        broken: Bools,
        breaks: Callable[[Setpoints], Bools],
    ) -> tuple[Setpoints, Bools]:
        """The setpoints with the broken steps mended where possible, and those that are not."""
        steps = np.flatnonzero(broken)
        alike = self._by_likeness(_situation(rules, setpoints.take(steps)))
        for place, share in TRIES:
            if not len(steps) or place >= len(alike):
                break
            tried = replace(setpoints.take(steps), tap_pos=self.tap_pos[:, alike[place]])
            if rules.study.generators is not None:
                tried = replace(tried, sgen_q_mvar=share * self.sgen_q_mvar[:, alike[place]])
            fails = breaks(tried)
            setpoints = overwritten(setpoints, steps[~fails], tried.take(~fails))
            steps, alike = steps[fails], alike[:, fails]
        return setpoints, np.isin(np.arange(len(broken)), steps)

    def _by_likeness(self, situations: Floats) -> Ints:
        """For each of these situations, a column of periods, the most alike first."""
        own = self.situation
        return np.argsort((own**2).sum(axis=0)[:, None] - 2 * own.T @ situations, axis=0)


def _situation(rules: Rules, realisation: Realisation) -> Floats:
    """Each cluster's weather and load."""
    weather = rules.by_cluster("sgen") @ realisation.available_mw
    return np.vstack([weather, rules.by_cluster("load") @ realisation.load_p_mw])
