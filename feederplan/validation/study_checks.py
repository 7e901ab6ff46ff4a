"""What a study says that its author is unlikely to mean."""

from collections.abc import Iterator

from feederplan.errors import Finding
from feederplan.study import Study
from feederplan.study.planning_tables import budget_count


def check_study(study: Study) -> Iterator[Finding]:
    errors, prices = study.uncertainty, study.economics
    for deviation, budgets in (
        ("load_deviation", ("budget_load_p", "budget_load_q")),
        ("pv_deviation", ("budget_pv",)),
    ):
        has_budget = any(budget_count(getattr(errors, key), 1) for key in budgets)
        if bool(getattr(errors, deviation)) != has_budget:
            given, missing = (budgets[0], deviation) if has_budget else (deviation, budgets[0])
            message = f"uncertainty.{given} has no effect, since uncertainty.{missing} is 0"
            yield Finding("warning", message)
    is_unweighted = prices.loss_price_per_kwh and prices.loss_load_factor == 1
    if is_unweighted and any(case.hours_per_year is None for case in study.cases):
        message = (
            "the losses of the [[cases]] are priced for 8,760 h in all. If they are peaks, give"
            " each its hours_per_year, or set economics.loss_load_factor"
        )
        yield Finding("warning", message)
    if study.cases and study.storage:
        message = "[storage] has no effect, since a planning case has no time in which to recharge"
        yield Finding("warning", message)
    if is_unweighted and not (study.profiles or study.cases):
        message = (
            "there are no [profiles], so losses are priced for 8,760 h at the given load. If that"
            " is the peak, set economics.loss_load_factor: a year's mean losses over the peak's"
        )
        yield Finding("warning", message)
    is_cheap = prices.curtailment_price_per_mwh < 0.1 * prices.loss_price_per_mwh
    if study.limits.curtailment_share and is_cheap:
        message = (
            "economics.curtailment_price_per_kwh is far below the price of losses, so the plan may"
            " curtail only to save losses"
        )
        yield Finding("warning", message)
