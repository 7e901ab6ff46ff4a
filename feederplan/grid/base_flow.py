"""pandapower's power flow of a network as it is given, radial or not."""

import copy
import warnings
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.errors import input_error
from feederplan.grid.shunts import live

# Below this a transformer's ratio drives so much current from a flat start that Newton's method
# may diverge. A higher value spends more power flows on the way to a solution.
LEAST_COLD_VK_PERCENT = 2.0
MOST_RELEASES = 10  # each is a power flow; more settle more generators that work against each other
SETTLED = 1e-6  # in pu and in Mvar; less would take the solver's own error for a limit
# Unlike Newton's method, this one solves a regulator at any tap from a flat start.
DECOUPLED = {"algorithm": "fdxb", "max_iteration": 300}


def run_pandapower(net: pandapowerNet, **options: Any) -> None:
    """`runpp`, with generators inside their reactive limits, and regulators approached in steps.

    Beside a regulator, the fast decoupled method gives the start. Where that fails, it is first
    solved with an ordinary impedance, and each result starts the next flow, with a tenth of it.
    """
    options = {"numba": False, "enforce_q_lims": len(live(net, "gen")) > 0, **options}
    sn_mva = net.trafo.sn_mva.copy()
    weakening = (LEAST_COLD_VK_PERCENT / net.trafo.vk_percent.abs()).clip(1, 1e9).fillna(1)
    weakening = weakening.where(net.trafo.in_service.astype(bool), 1)
    if (weakening > 1).any() and _solves(net, **DECOUPLED):
        options["init"], weakening = "results", 0 * weakening
    try:
        while (weakening > 1).any():
            net.trafo["sn_mva"] = sn_mva / weakening
            pp.runpp(net, **options)
            options["init"], weakening = "results", (weakening / 10).clip(lower=1)
    finally:
        net.trafo["sn_mva"] = sn_mva
    pp.runpp(net, **options)
    if options["enforce_q_lims"]:
        _release_generators(net, options)


def _release_generators(net: pandapowerNet, options: dict[str, Any]) -> None:
    """pandapower never lets go of a limit that a generator met on the way to a solution.

    So one may absorb all that it can while its voltage is too low. That limit is lifted.
    """
    given = net.gen.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
    inward = np.array([1, -1])
    is_lifted = np.zeros(given.shape, bool)
    try:
        for _ in range(MOST_RELEASES):
            short = (net.gen.vm_pu - net.res_gen.vm_pu).where(net.res_gen.vm_pu > 0).to_numpy()
            room = inward * (net.res_gen.q_mvar.to_numpy()[:, None] - given.to_numpy())
            is_stuck = (inward * short[:, None] > SETTLED) & (np.abs(room) < SETTLED)
            is_stuck &= (given.min_q_mvar != given.max_q_mvar).to_numpy()[:, None]
            is_stuck &= ~net.gen.bus.isin(live(net, "ext_grid").bus).to_numpy()[:, None]
            is_past = is_lifted & (room < -SETTLED)
            if not (is_stuck | is_past).any():
                return
            is_lifted = (is_lifted | is_stuck) & ~is_past
            net.gen[given.columns] = given.mask(is_lifted)
            pp.runpp(net, **options)
    finally:
        net.gen[given.columns] = given
    raise pp.LoadflowNotConverged("the generators' reactive limits do not settle")


def with_warm_start(net: pandapowerNet) -> pandapowerNet:
    """With the voltages or the method by which a plain `runpp` solves a network's regulators.

    No voltages suit a regulator that moves by itself.
    """
    is_regulator = live(net, "trafo").vk_percent.abs() < LEAST_COLD_VK_PERCENT
    result = solved(net) if is_regulator.any() else None
    started, moves = copy.copy(net), live(net, "trafo").reindex(columns=["vm_lower_pu"]).notna()
    if (
        result
        and moves.vm_lower_pu[is_regulator].any()
        and _solves(copy.deepcopy(result), **DECOUPLED)
    ):
        started["user_pf_options"] = {**net.user_pf_options, **DECOUPLED}
        return started
    if result is None or _solves(copy.deepcopy(result)):
        return net
    started["res_bus"] = result.res_bus.fillna({"vm_pu": 1.0, "va_degree": 0.0})
    started["user_pf_options"] = {**net.user_pf_options, "init": "results"}
    return started


def _solves(net: pandapowerNet, **options: Any) -> bool:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            pp.runpp(net, numba=False, **options)
        except (pp.LoadflowNotConverged, RuntimeError, np.linalg.LinAlgError):
            return False
    return True


def solved(net: pandapowerNet) -> pandapowerNet | None:
    """A copy with results, or None if there is no solution."""
    result = copy.deepcopy(pandapowerNet({k: v for k, v in net.items() if k != "profiles"}))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            run_pandapower(result, max_iteration=30)
        except (pp.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError):
            return None
        except Exception as error:  # tables that no contract covers fail in ways of their own
            raise input_error(f"pandapower cannot work with this network: {error!r}") from error
    return result
