"""The order in which layouts deserve the lower layer's time."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from feederplan.measures import allowed_in
from feederplan.planning.lines.demand import Demand, stressed_injection
from feederplan.series import Periods
from feederplan.topology.appraisal import Appraiser
from feederplan.topology.exchange import Search
from feederplan.topology.layouts import first_spanning, trimmed
from feederplan.topology.space import Layout, Space

LOAD_LEVELS = 4  # periods of an appraisal: its time against how well it ranks
STRESSED = 2  # the last periods of an appraisal
STRICT, LENIENT = 100.0, (0.3, 0.01)  # the price of a unit of violation, in first layouts
PER_CHANGE = 1e-8  # of equal layouts, the one with less switching wins
# Steps of the search times a layout's junctions plus an overhead: time against a better layout.
SEARCH_WORK, STEP_OVERHEAD = 4e6, 400


@dataclass(frozen=True)
class Score:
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


def scores(space: Space, periods: Periods, demand: Demand) -> list[Score]:
    """The first holds the forecast to every limit. Other measures may make violations cheap."""
    study, coarse = space.case.study, demand.condensed(LOAD_LEVELS, with_extremes=True)
    stressed = stressed_injection(space, periods)
    injection = np.hstack([coarse.injection, stressed])
    appraiser = Appraiser(space, injection, np.pad(coarse.hours, (0, STRESSED)))
    scale = 1 + abs(appraiser(trimmed(space, first_spanning(space), space.is_required)).cost)
    attitudes = [(STRICT, False)]
    if study.uncertainty.load_deviation or study.uncertainty.pv_deviation:
        attitudes.append((STRICT, True))
    if allowed_in(study):
        attitudes += [(weight, True) for weight in LENIENT]
    return [Score(appraiser, scale, *attitude) for attitude in attitudes]


def searched(all_scores: list[Score], deadline: float) -> list[Layout]:
    """Every layout that a search under each score comes by."""
    appraiser = all_scores[0].appraiser
    steps = SEARCH_WORK / (len(appraiser.space.circuit) + STEP_OVERHEAD) / len(all_scores)
    best = first_spanning(appraiser.space)
    for score in reversed(all_scores):
        best = Search(appraiser, score, steps, deadline).run(best)
    return list(appraiser.known)


def ranked(layouts: list[Layout], all_scores: list[Score]) -> list[Layout]:
    """The best of each score, then the second best of each, and so on."""
    orders = [sorted(layouts, key=score) for score in all_scores]
    return list(dict.fromkeys(chain.from_iterable(zip(*orders, strict=True))))
