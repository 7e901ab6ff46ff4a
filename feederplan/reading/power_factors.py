"""The power factors that a study states for its loads and generators."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.grid.node_limits import at_level
from feederplan.phrases import counted
from feederplan.series import Profiles
from feederplan.study.measure_tables import reactive_share
from feederplan.study.network_table import PowerFactors


def apply_power_factors(
    rules: Sequence[PowerFactors], net: pandapowerNet, profiles: Profiles
) -> tuple[Profiles, list[Finding]]:
    """Sets `q_mvar` in place. The reactive power of these loads then follows their active power."""
    load_q, findings = profiles.load_q.copy(), []
    for position, rule in enumerate(rules):
        generating = 1 if rule.generators_reactive == "injects" else -1
        for element, noun, factor, sign in (
            ("load", "load", rule.loads, 1),
            ("sgen", "generator", rule.generators, generating),
        ):
            if factor is None:
                continue
            table, here = net[element], np.ones(len(net[element]), bool)
            if rule.vn_kv is not None:
                here = at_level(table.bus.map(net.bus.vn_kv), rule.vn_kv)
            table.loc[here, "q_mvar"] = sign * reactive_share(factor) * table.p_mw[here]
            if element == "load":
                load_q = load_q.mask(load_q.index.isin(table.index[here]), profiles.load_p)
            message = (
                f"network.power_factors[{position}] sets the power factor of"
                f" {counted(int(here.sum()), noun)} to {factor:g}"
            )
            findings.append(Finding("info", message, element))
    return replace(profiles, load_q=load_q), findings
