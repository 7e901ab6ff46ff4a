"""All that a plan may build or control. Each is a `Measure` in a file of its own."""

from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.measures.capacitors import Capacitors
from feederplan.measures.flexible_demand import FlexibleDemand
from feederplan.measures.generators import Generators
from feederplan.measures.regulation import Regulation
from feederplan.measures.reinforcement import Reinforcement
from feederplan.measures.storage import Storage
from feederplan.measures.taps import Taps
from feederplan.model.measure import Measure
from feederplan.series import Realisation, in_service
from feederplan.study import Study

# A design is built in this order, so an added transformer copies the tap position of its twin.
MEASURES: tuple[type[Measure[Any, Any]], ...] = (
    Taps,
    Reinforcement,
    Generators,
    Storage,
    Capacitors,
    FlexibleDemand,
    Regulation,
)


def allowed_in(study: Study) -> list[type[Measure[Any, Any]]]:
    return [kind for kind in MEASURES if kind.is_allowed(study)]


def without_idle_tables(case: Case) -> Case:
    """With no generator, settings for inverters would only weaken the bound over layouts."""
    if case.study.pv or len(in_service(case.net, "sgen")):
        return case
    return replace(case, study=case.study.model_copy(update={"generators": None}))


def uncontrolled(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
    """The realisation without the given powers that a measure's dispatch replaces."""
    for kind in MEASURES:
        given = kind.takes_over(study, net, given)
    return given
