"""What a plan asks of a control room, and the same study for an operator who has none."""

import copy
from dataclasses import replace

import numpy as np

from feederplan.case import Case
from feederplan.grid.columns import named
from feederplan.measures import FlexibleDemand
from feederplan.plan import Plan
from feederplan.reading.tap_bands import apply_tap_bands
from feederplan.rules.inverters import Inverters
from feederplan.series import in_service, undispatched
from feederplan.study import Study
from feederplan.study.inverter_tables import Generators, InverterSettings
from feederplan.study.regulator_tables import TapBand
from feederplan.verification.devices import dispatched_storage, on_load_taps

NOTICEABLE_MW = 1e-5
SLOPE_SHARE = 0.25  # of the span between the voltage limits, at each end of a Q(U) curve
HALF_BAND_STEPS = 0.6  # of the largest tap step; at a half, a tap could hunt


def central_controls(study: Study, plan: Plan) -> list[str]:
    """What an operator has to set from period to period, in the plan's scenarios."""
    net, used = plan.net, dict[str, bool]()
    is_dispatched = Inverters.of(study, net).is_dispatched
    moves, stores = on_load_taps(net, study), dispatched_storage(net, study)
    is_flexible = FlexibleDemand.is_allowed(study)
    for each in plan.scenarios.values():
        resting = undispatched(net, each)
        for name, values in {
            "reactive power": each.sgen_q_mvar[is_dispatched],
            "taps": np.nan_to_num(each.tap_pos - resting.tap_pos)[moves],
            "storage": each.storage_p_mw[stores],
            "capacitors": each.shunt_step - resting.shunt_step,
            "curtailment": each.curtailed_mw,
            "flexible demand": each.load_shift_mw.clip(0) * is_flexible,
        }.items():
            used[name] = used.get(name, False) or bool((np.abs(values) > NOTICEABLE_MW).any())
    return [name for name, is_used in used.items() if is_used]


def with_local_rules(case: Case) -> Case:
    """Inverters follow Q(U) up to the limits, taps hold a band, and nothing is dispatched."""
    study = FlexibleDemand.wires_only(case.study)
    limits = study.limits.model_copy(update={"curtailment_share": 0.0})
    update = {"storage": None, "capacitors": None, "limits": limits}
    study = study.model_copy(update=update | {"generators": _by_voltage(study)})
    if not (study.taps and study.taps.on_load):
        return replace(case, study=study)
    net, low, high = copy.deepcopy(case.net), limits.vm_min_pu, limits.vm_max_pu
    trafos = in_service(net, "trafo")
    trafos = trafos[named(trafos.index, study.taps.on_load) & trafos.tap_pos.notna()]
    half = HALF_BAND_STEPS * np.nan_to_num(trafos.tap_step_percent.abs().max(), nan=2.5) / 100
    band = TapBand(
        transformers=tuple(trafos.index.tolist()),
        vm_lower_pu=(low + high) / 2 - half,
        vm_upper_pu=(low + high) / 2 + half,
        set_point_range=(max(low, 0.51), min(high, 1.49)),
    )
    taps = study.taps.model_copy(update={"on_load": (), "bands": (band, *study.taps.bands)})
    study, _ = apply_tap_bands(study.model_copy(update={"taps": taps}), net)
    return replace(case, study=study, net=net)


def _by_voltage(study: Study) -> Generators | None:
    if (table := study.generators) is None or not table.is_dispatched:
        return table
    low, high = study.limits.vm_min_pu, study.limits.vm_max_pu
    slope = SLOPE_SHARE * (high - low)
    curve = ((low, 1.0), (low + slope, 0.0), (high - slope, 0.0), (high, -1.0))

    def changes(own: InverterSettings) -> dict[str, object]:
        return {"control": "q_of_v", "curve": curve} if own.mode == "dispatched" else {}

    rules = tuple(rule.model_copy(update=changes(rule)) for rule in table.settings[1:])
    return table.model_copy(update={**changes(table), "rules": rules})
