"""A published plan, back in the engine's terms."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from feederplan.errors import input_error
from feederplan.grid.banks import mark_banks
from feederplan.publishing.run import Run
from feederplan.publishing.setpoints import from_rows
from feederplan.reading.networks.three_windings import split_three_windings
from feederplan.series import Periods, Realisation, Setpoints
from feederplan.study import Study
from feederplan.study.loading import parse_study, with_overrides
from feederplan.verification.devices import dispatched_storage
from feederplan.verification.network_limits import NetworkLimits

CHANGEABLE = {"profiles", "uncertainty", "limits", "economics"}


@dataclass(frozen=True)
class Published:
    limits: NetworkLimits
    periods: Periods
    scenarios: Mapping[str, Setpoints]

    @property
    def forecast(self) -> Realisation:
        """The nominal scenario, with what the plan controls at rest."""
        net, study, nominal = self.limits.net, self.limits.study, self.scenarios["nominal"]
        free = ~dispatched_storage(net, study)[:, None]
        gives_q = study.storage is not None and study.storage.min_power_factor is not None
        return Realisation(
            load_p_mw=nominal.load_p_mw,
            load_q_mvar=nominal.load_q_mvar,
            available_mw=nominal.available_mw,
            sgen_q_mvar=nominal.sgen_q_mvar * self.limits.rules.inverters.is_given[:, None],
            storage_p_mw=nominal.storage_p_mw * free,
            storage_q_mvar=nominal.storage_q_mvar * (free | (not gives_q)),
        )


def published_plan(
    run: Run, overrides: Sequence[str] = (), profiles: Mapping[str, Any] | None = None
) -> Published:
    """`profiles` replaces keys of the study's `[profiles]`, before the overrides."""
    table = run.tables["periods"]
    names = (column.name for column in fields(Periods) if column.name in table)
    start = table.time.str.extract(r"T(\d\d):(\d\d)").astype(float).to_numpy() @ [1, 1 / 60]
    periods = Periods(
        **{name: table[name].to_numpy() for name in names},
        stands_for=np.zeros(0, int),
        hour=None if np.isnan(start).any() else start,
    )
    net = as_planned(run.net)
    scenarios = {
        str(name): from_rows(net, rows, len(periods))
        for name, rows in run.tables["setpoints"].groupby("scenario", sort=False)
    }
    clusters = run.tables["clusters"]
    study = _overridden(run, overrides, profiles) if overrides or profiles else run.study
    limits = NetworkLimits(net, study, dict(zip(clusters.bus, clusters.cluster, strict=True)))
    return Published(limits, periods, scenarios)


def as_planned(published: pandapowerNet) -> pandapowerNet:
    """With the stars that the engine plans on, and without the warm start for other tools."""
    net = copy.deepcopy(published)
    net["user_pf_options"] = {}
    if split_three_windings(net):
        mark_banks(net)
    return net


def _overridden(run: Run, overrides: Sequence[str], profiles: Mapping[str, Any] | None) -> Study:
    asked = with_overrides({}, overrides)
    mapping = run.study.model_dump(mode="json", exclude_defaults=True)
    # Stated in full, so that limits stored in the network do not take the place of defaults.
    mapping["limits"] = run.study.limits.model_dump(mode="json")
    if profiles:
        mapping.pop("cases", None)
        mapping.get("economics", {}).pop("loss_load_factor", None)
        keys = {**mapping.get("profiles", {}), **profiles}
        mapping["profiles"] = {key: value for key, value in keys.items() if value is not None}
    study = parse_study(with_overrides(mapping, overrides))
    fixed = sorted(asked.keys() - CHANGEABLE)
    if study.limits.bands != run.study.limits.bands:
        fixed.append("limits.bands")
    if fixed:
        raise input_error(
            f"--set cannot change {fixed[0]} of a published plan, only"
            f" {', '.join(sorted(CHANGEABLE))}; run the study again for that"
        )
    return study
