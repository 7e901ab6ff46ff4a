"""The study: one planning question."""

import re
import unicodedata
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from feederplan.study.alert_table import Alerts
from feederplan.study.case_tables import PlanningCase
from feederplan.study.flexibility_tables import Flexibility
from feederplan.study.inverter_tables import Generators
from feederplan.study.measure_tables import (
    Capacitors,
    Lines,
    Pv,
    Storage,
    Upgrades,
)
from feederplan.study.network_table import Network
from feederplan.study.outage_tables import Reliability, Security
from feederplan.study.partition_table import PartitionSettings
from feederplan.study.planning_tables import Analysis, Economics, Limits, Solve, Uncertainty
from feederplan.study.profile_tables import Growth, ProfileSource
from feederplan.study.regulator_tables import Regulators, Taps
from feederplan.study.section import Section
from feederplan.study.stage_tables import Stages


class Study(Section):
    """One planning question."""

    name: Annotated[str, Field(min_length=1)]
    """Names the output folder. By default the file's name, or for `study.toml` its folder's."""
    network: Network
    profiles: ProfileSource | None = None
    cases: tuple[PlanningCase, ...] = ()
    growth: Growth | None = None
    stages: Stages | None = None
    limits: Limits = Limits()
    uncertainty: Uncertainty = Uncertainty()
    security: Security | None = None
    reliability: Reliability | None = None
    lines: Lines | None = None
    upgrades: Upgrades | None = None
    taps: Taps | None = None
    regulators: Regulators | None = None
    generators: Generators | None = None
    pv: Pv | None = None
    storage: Storage | None = None
    capacitors: Capacitors | None = None
    flexibility: Flexibility | None = None
    economics: Economics = Economics()
    partition: PartitionSettings = PartitionSettings()
    solve: Solve = Solve()
    analysis: Analysis = Analysis()
    alerts: Alerts = Alerts()

    @field_validator("name")
    @classmethod
    def _names_one_folder(cls, name: str) -> str:
        if re.search(r"[/\\\x00-\x1f]", name) or not name.strip(". "):
            raise ValueError("it names one folder, so it needs more than dots, and no / or \\")
        if len(name.encode(errors="replace")) > 200:
            raise ValueError("it is too long for the name of a folder")
        return unicodedata.normalize("NFC", name)

    @field_validator("stages")
    @classmethod
    def _scenarios_start_from_growth(
        cls, stages: Stages | None, info: ValidationInfo
    ) -> Stages | None:
        return stages and stages.on_top_of(info.data.get("growth") or Growth())

    @model_validator(mode="after")
    def _growth_has_its_years(self) -> Self:
        if self.stages:
            growths = [each.growth for each in self.stages.futures(self.growth)]
            if any(each.years is not None or each.target_year for each in growths):
                raise ValueError("[stages] has the years: leave out growth.years and target_year")
            return self
        growth = self.growth or Growth()
        has_rates = growth.load_per_year or growth.generation_per_year or growth.rates
        if has_rates and growth.years is None:
            raise ValueError("growth per year needs years: give growth.years, or [stages]")
        return self

    @model_validator(mode="after")
    def _losses_are_weighted_once(self) -> Self:
        if self.profiles and self.economics.loss_load_factor < 1:
            raise ValueError("economics.loss_load_factor is for a study without [profiles]")
        return self

    @model_validator(mode="after")
    def _flexibility_has_time(self) -> Self:
        own = self.flexibility or Flexibility()
        if not self.profiles and (own.is_dispatched or any(c.hours for c in own.connections)):
            raise ValueError("dimming, shifting and caps by the hour need [profiles]")
        return self

    @model_validator(mode="after")
    def _regulators_fit(self) -> Self:
        has_changes = any(limits.has_changes for limits in self.limits_by_case)
        if self.regulators and self.regulators.lines and has_changes:
            raise ValueError(
                "regulators.lines cannot be planned with limits on a voltage's rise or drop,"
                " since a regulator would change the busbar from which those count"
            )
        return self

    @model_validator(mode="after")
    def _cases_fit(self) -> Self:
        if self.cases and self.profiles:
            raise ValueError("give either [profiles] or [[cases]]")
        if len({case.name for case in self.cases}) < len(self.cases):
            raise ValueError("two [[cases]] have the same name")
        hours = [case.hours_per_year for case in self.cases]
        if sum(each or 1 for each in hours) > 8760:
            raise ValueError("the hours_per_year of the [[cases]] do not fit into a year of 8,760")
        for case, limits in zip(self.cases, self.limits_by_case, strict=False):
            if limits.vm_min_pu >= limits.vm_max_pu:
                raise ValueError(f"in the case {case.name!r}, vm_min_pu must be below vm_max_pu")
        return self

    @property
    def limits_by_case(self) -> tuple[Limits, ...]:
        """Those of each planning case, or the only ones."""
        own = tuple(self.limits.overruled_by(case.limits) for case in self.cases)
        return own or (self.limits,)

    @property
    def gap(self) -> float:
        """The gap to stop at. A few periods are cheap enough to solve almost exactly."""
        if self.solve.gap is not None:
            return self.solve.gap
        return 0.01 if self.profiles else 1e-4
