"""Whether every local rule is at rest, at the voltages that a power flow has found."""

import numpy as np

from feederplan.rules.network_rules import NetworkRules
from feederplan.series import Periods, Setpoints, in_service
from feederplan.verification.network_results import NetworkResults
from feederplan.verification.violation import LimitCheck

OFF_CURVE = 2e-3  # of the rating
OFF_BAND_PU = 2e-5


def rule_checks(
    rules: NetworkRules, results: NetworkResults, setpoints: Setpoints, periods: Periods
) -> list[LimitCheck]:
    if not (rules and rules.local):
        return []
    net, local = rules.net, rules.local
    vm_pu = results.vm_pu[net.bus.index.get_indexer(local.grid.bus)]
    sgens, asked = in_service(net, "sgen"), rules.capped(setpoints, periods)
    wanted = local.inverters.output(asked.sgen_p_mw, vm_pu[local.node]) + 1j * asked.sgen_q_mvar
    off = np.abs(setpoints.sgen_p_mw + 1j * setpoints.sgen_q_mvar - wanted)
    strays = off > OFF_CURVE * local.inverters.rating_mw + 1e-9

    taps, (rows, regulator) = local.regulators, rules.tap_rows
    held = vm_pu[taps.node]
    short = 1 * (held < taps.target(-1) - OFF_BAND_PU) - (held > taps.target(1) + OFF_BAND_PU)
    now = setpoints.tap_pos[rows]
    wanted_pos = now + (np.sign(taps.step)[:, None] * short)[regulator]
    hunts = wanted_pos.clip(taps.lowest[regulator, None], taps.highest[regulator, None]) != now

    swings = local.swings(asked.sgen_p_mw, np.nan_to_num(vm_pu, nan=1.0)) & results.converged
    places = (
        ("sgen", sgens.index, strays),
        ("trafo", in_service(net, "trafo").index[rows], hunts),
        ("network", None, swings[None]),
    )
    return [
        LimitCheck("settling", place, index, np.where(is_restless, 1.0, np.nan), 0)
        for place, index, is_restless in places
    ]
