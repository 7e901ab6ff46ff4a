"""Running a planned network in any realisation."""

from collections.abc import Mapping

import numpy as np
from pandapower import pandapowerNet

from feederplan.grid.radial import Grid
from feederplan.planning.descent import Descent, Task
from feederplan.planning.design import setpoints
from feederplan.planning.draft import Freedom
from feederplan.planning.limits import TOLERANCE, Limits, excess, kinds_in
from feederplan.planning.optimise import optimise
from feederplan.planning.point import POWERS, Point
from feederplan.planning.problem import Problem, operating_problem
from feederplan.planning.slots import Slots
from feederplan.planning.state import State
from feederplan.runner import Inline
from feederplan.series import Periods, Realisation, Setpoints
from feederplan.study import Study

CELLS_AT_ONCE = 15_000  # generators and stores times periods in one model


class Dispatcher:
    """Where the limits cannot be held, a dispatch breaks them least."""

    def __init__(
        self, net: pandapowerNet, study: Study, clusters: Mapping[int, int], grid: Grid
    ) -> None:
        self.net, self.study, self.clusters = net, study, clusters
        self.grid = grid

    def least_cost(self, realisation: Realisation, periods: Periods) -> Setpoints:
        """The cheapest dispatch of whole days, within the year's cap on curtailment."""
        problem = self._problem(self.study, realisation, periods)
        task = Task(problem, Slots.of(problem), Freedom.DISPATCH, self.study.gap)
        return setpoints(self.net, problem, optimise(task, Inline()).point, realisation)

    def within_limits(self, realisation: Realisation, periods: Periods) -> Setpoints:
        """Act only where a limit needs it, and curtail last. The year's cap is not applied."""
        study = _without_cap(self.study)
        whole = self._problem(study, realisation, periods)
        slots = Slots.of(whole)
        point = Point.idle(whole, slots)
        for some in _batches(State.at(whole, slots, point)):
            problem = self._problem(study, realisation.take(some), periods.take(some))
            task = Task(problem, Slots.of(problem), Freedom.DISPATCH, 0.1, minds_losses=False)
            descent = Descent(task, Point.idle(problem, task.slots), Limits.none())
            descent.mend()
            for name in (*POWERS, "taps"):
                getattr(point, name)[:, some] = getattr(descent.view.state.point, name)
        return setpoints(self.net, whole, point, realisation)

    def _problem(self, study: Study, realisation: Realisation, periods: Periods) -> Problem:
        return operating_problem(self.net, study, self.clusters, periods, realisation, self.grid)


def _without_cap(study: Study) -> Study:
    share = float(study.limits.curtailment_share > 0)
    dear = max(study.economics.curtailment_price_per_kwh, study.economics.loss_price_per_kwh, 1e-3)
    return study.model_copy(
        update={
            "limits": study.limits.model_copy(update={"curtailment_share": share}),
            "economics": study.economics.model_copy(update={"curtailment_price_per_kwh": dear}),
        }
    )


def _batches(state: State) -> list[np.ndarray]:
    """The periods that break a limit, with the rest of their days where storage links them."""
    problem, day = state.problem, state.problem.periods.day
    broken = ~state.flow.converged
    for kind in kinds_in(problem):
        broken |= excess(problem, kind, state.flow, state.injection).max(axis=0) > TOLERANCE[kind]
    is_linked = len(problem.stores.node) > 0
    needed = np.flatnonzero(np.isin(day, day[broken]) if is_linked else broken)
    size = max(
        1, CELLS_AT_ONCE // (1 + len(problem.generators.node) + 4 * len(problem.stores.node))
    )
    place = np.searchsorted(day[needed], day[needed]) if is_linked else np.arange(len(needed))
    return [
        some for some in np.split(needed, np.flatnonzero(np.diff(place // size)) + 1) if len(some)
    ]
