"""The order in which layouts deserve the lower layer's time."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from feederplan.series import Periods
from feederplan.topology.appraisal import Appraiser
from feederplan.topology.demand import Demand, is_passive, stressed_injection
from feederplan.topology.exchange import Search
from feederplan.topology.layouts import first_spanning, trimmed
from feederplan.topology.space import Layout, Space

LOAD_LEVELS = 4
STRESSED = 2  # the last periods of an appraisal
STRICT, LENIENT = 100.0, (0.3, 0.01)  # the price of a unit of violation, in first layouts
PER_CHANGE = 1e-8  # of equal layouts, the one with less switching wins
SEARCH_WORK = 4e6  # steps, times the junctions of a layout and `STEP_OVERHEAD`
STEP_OVERHEAD = 400


@dataclass(frozen=True)
class View:
    """One guess at what violations will cost once the lower layer has dealt with them."""

    appraiser: Appraiser
    scale: float
    weight: float
    is_wary: bool  # of forecast error

    def __call__(self, layout: Layout) -> tuple[float, bool]:
        appraisal = self.appraiser(layout)
        excess = float(appraisal.excess[: None if self.is_wary else -STRESSED].max())
        penalty = self.weight * excess + PER_CHANGE * appraisal.changes
        return appraisal.cost + self.scale * penalty, excess > 1e-9


def views(space: Space, periods: Periods, demand: Demand) -> list[View]:
    """The first holds the forecast to every limit. Other measures may make violations cheap."""
    study, coarse = space.case.study, demand.condensed(LOAD_LEVELS, with_extremes=True)
    stressed = stressed_injection(space, periods)
    injection = np.hstack([coarse.injection, stressed])
    appraiser = Appraiser(space, injection, np.pad(coarse.hours, (0, STRESSED)))
    scale = 1 + abs(appraiser(trimmed(space, first_spanning(space), space.is_required)).cost)
    attitudes = [(STRICT, False)]
    if study.uncertainty.load_deviation or study.uncertainty.pv_deviation:
        attitudes.append((STRICT, True))
    if not is_passive(study):
        attitudes += [(weight, True) for weight in LENIENT]
    return [View(appraiser, scale, *attitude) for attitude in attitudes]


def searched(all_views: list[View], deadline: float) -> list[Layout]:
    """Every layout that a search under each view comes by."""
    appraiser = all_views[0].appraiser
    steps = SEARCH_WORK / (len(appraiser.space.circuit) + STEP_OVERHEAD) / len(all_views)
    best = first_spanning(appraiser.space)
    for view in reversed(all_views):
        best = Search(appraiser, view, steps, deadline).run(best)
    return list(appraiser.known)


def ranked(layouts: list[Layout], all_views: list[View]) -> list[Layout]:
    """The best of each view, then the second best of each, and so on."""
    orders = [sorted(layouts, key=view) for view in all_views]
    return list(dict.fromkeys(chain.from_iterable(zip(*orders, strict=True))))
