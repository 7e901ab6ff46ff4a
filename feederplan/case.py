"""A study with everything that it names, read and put into pandapower's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Self

import pandas as pd
from pandapower import pandapowerNet

from feederplan.commitments import Commitments
from feederplan.errors import Finding
from feederplan.future import Future
from feederplan.series import Profiles
from feederplan.study import Study

LEAST_SECONDS = 1.0  # a study needs a positive time limit


class BoundWork(IntEnum):
    """How much of the planner's work may go into the lower bound, once a plan is proved."""

    NONE = 0
    SPARING = 1  # the rounds end at a wider gap: for one plan among many
    FULL = 2


@dataclass(frozen=True)
class Catalogue:
    """Equipment that upgrades choose from, indexed by its name.

    `lines`: vn_kv_min, vn_kv_max, type ("cs" or "ol"), r_ohm_per_km, x_ohm_per_km, c_nf_per_km,
    max_i_ka, capex_per_km (a further circuit), replace_capex_per_km (on the old route),
    trench_capex_per_km (the part of both that cables laid together share).
    `transformers`: vn_hv_kv, vn_lv_kv, sn_mva, vk_percent, vkr_percent, pfe_kw, i0_percent, capex.
    `prices`: element, element_index, type (a name above, or None for any), capex. These overrule
    the list prices for one line or transformer.
    """

    lines: pd.DataFrame
    transformers: pd.DataFrame
    prices: pd.DataFrame


@dataclass(frozen=True)
class Case:
    """The input of a run. Nothing changes it; a stage that needs another network copies `net`.

    `net` stands in the target year, and every id in `study` is an index of its tables. Where the
    input's ids are text, a table keeps them in its column `label`.
    `candidates` is indexed by the id that a line gets if built: from_bus, to_bus, length_km,
    r_ohm_per_km, x_ohm_per_km, c_nf_per_km, max_i_ka, capex, name.
    With `[stages]`, the target year is the last one of the likeliest of the `futures`.
    """

    study: Study
    net: pandapowerNet
    profiles: Profiles
    candidates: pd.DataFrame
    catalogue: Catalogue
    findings: tuple[Finding, ...] = ()
    input_hashes: Mapping[str, str] = field(default_factory=dict)
    futures: tuple[Future, ...] = ()
    commitments: Commitments = field(default_factory=Commitments)
    bound_work: BoundWork = BoundWork.FULL

    def with_study(self, seconds: float, **tables: Any) -> Self:
        """The case with another time limit, and with these tables in its study."""
        solve = self.study.solve.model_copy(update={"time_limit_s": max(seconds, LEAST_SECONDS)})
        return replace(self, study=self.study.model_copy(update={**tables, "solve": solve}))
