"""One yardstick for plans that were made against different uncertainty sets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from feederplan.errors import InputError
from feederplan.publishing.run import Run
from feederplan.review.published import published_plan
from feederplan.review.stress import stress
from feederplan.runner import Inline
from feederplan.series import in_service
from feederplan.study.planning_tables import Uncertainty, budget_count


def protection(run: Run, sets: Sequence[Uncertainty], trials: int) -> float | None:
    """The share of random trials from the widest set that the plan holds; None if it is empty."""
    widest = widest_set(sets, len(in_service(run.net, "load")), len(in_service(run.net, "sgen")))
    judged = replace(run, study=run.study.model_copy(update={"uncertainty": widest}))
    try:
        (stressed,) = stress(published_plan(judged), trials, [1.0], 0, Inline())
    except InputError:
        return None
    return 1 - stressed.share


def widest_set(sets: Sequence[Uncertainty], loads: int, generators: int) -> Uncertainty:
    def largest(budget: str, elements: int) -> int | str:
        budgets = (getattr(one, budget) for one in sets)
        return max(budgets, key=partial(budget_count, elements=elements))

    return Uncertainty(
        load_deviation=max(one.load_deviation for one in sets),
        pv_deviation=max(one.pv_deviation for one in sets),
        shared_load_deviation=max(one.shared_load_deviation for one in sets),
        shared_pv_deviation=max(one.shared_pv_deviation for one in sets),
        budget_load_p=largest("budget_load_p", loads),
        budget_load_q=largest("budget_load_q", loads),
        budget_pv=largest("budget_pv", generators),
        scope="cluster" if any(one.scope == "cluster" for one in sets) else "network",
    )
