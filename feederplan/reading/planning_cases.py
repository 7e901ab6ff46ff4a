"""Planning cases as a series: each is a day of one step."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import input_error
from feederplan.files.units import squeeze
from feederplan.phrases import listed
from feederplan.reading.tables.lookup import texts_of
from feederplan.reading.tables.vocabulary import names_kind, technology
from feederplan.series import HOURS_PER_YEAR, Profiles
from feederplan.study.case_tables import PlanningCase

LOAD, STORAGE, NEW_PV = range(3)  # the first shapes; each kind of generator has one more


def case_profiles(cases: Sequence[PlanningCase], net: pandapowerNet) -> Profiles:
    types = texts_of(net.sgen, "type").reindex(net.sgen.index, fill_value="")
    of_generator, kinds = pd.factorize(types)
    for case in cases:
        for word in case.kinds:
            if not (technology(word) or any(names_kind(word, kind) for kind in kinds)):
                present = listed(kind for kind in kinds if kind) or "none"
                raise input_error(
                    f"cases: {case.name!r} has a factor for {word!r}, but no generator is of that"
                    f" kind; the network's kinds are {present}"
                )
    shapes = [
        [case.load, case.storage, *(_factor(case, kind) for kind in ("pv", *kinds))]
        for case in cases
    ]
    stated = np.array([case.hours_per_year for case in cases], float)
    rest = (HOURS_PER_YEAR - np.nansum(stated)) / max(np.isnan(stated).sum(), 1)
    loads = pd.Series(LOAD, net.load.index, int)
    return Profiles(
        shapes=np.array(shapes, float),
        step_h=24.0,
        day=np.arange(len(cases)),
        time=None,
        load_p=loads,
        load_q=loads,
        sgen=pd.Series(NEW_PV + 1 + of_generator, net.sgen.index, int),
        storage=pd.Series(STORAGE, net.storage.index, int),
        new_pv=NEW_PV,
        hours_per_year=np.nan_to_num(stated, nan=rest),
    )


def _factor(case: PlanningCase, kind: str) -> float:
    """The kind's own word comes before its technology."""
    fitting = [word for word in case.kinds if names_kind(word, kind)]
    own = [word for word in fitting if squeeze(word) == squeeze(kind)]
    return next((case.kinds[word] for word in (*own, *fitting)), case.generation)
