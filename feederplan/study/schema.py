"""The study: one planning question."""

import re
import unicodedata
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from feederplan.study.alert_table import Alerts
from feederplan.study.measure_tables import (
    Capacitors,
    Generators,
    Lines,
    Pv,
    Storage,
    Taps,
    Upgrades,
)
from feederplan.study.network_table import Network
from feederplan.study.partition_table import PartitionSettings
from feederplan.study.planning_tables import Analysis, Economics, Limits, Solve, Uncertainty
from feederplan.study.profile_tables import Growth, ProfileSource
from feederplan.study.section import Section


class Study(Section):
    """One planning question."""

    name: Annotated[str, Field(min_length=1)]
    """Names the output folder. By default the name of the study's file."""
    network: Network
    profiles: ProfileSource | None = None
    growth: Growth | None = None
    limits: Limits = Limits()
    uncertainty: Uncertainty = Uncertainty()
    lines: Lines | None = None
    upgrades: Upgrades | None = None
    taps: Taps | None = None
    generators: Generators | None = None
    pv: Pv | None = None
    storage: Storage | None = None
    capacitors: Capacitors | None = None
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

    @model_validator(mode="after")
    def _losses_are_weighted_once(self) -> Self:
        if self.profiles and self.economics.loss_load_factor < 1:
            raise ValueError("economics.loss_load_factor is for a study without [profiles]")
        return self

    @property
    def gap(self) -> float:
        """The gap to stop at. One period is cheap enough to solve almost exactly."""
        if self.solve.gap is not None:
            return self.solve.gap
        return 0.01 if self.profiles else 1e-4
