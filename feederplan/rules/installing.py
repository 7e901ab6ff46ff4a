"""New regulators, as rows of a pandapower network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.arrays import Floats, Ints
from feederplan.grid.branches import ENDS
from feederplan.grid.columns import element_name, numbers
from feederplan.rules.regulators import BAND
from feederplan.study.regulator_tables import Regulators

# A line regulator is planned as an ideal one. This impedance stays within verification's tolerance.
IDEAL_VK_PERCENT = 0.005
MOST_RAISED = 1.3  # its rating over the line's, so that the line's is the one that binds


@dataclass(frozen=True)
class NewRegulator:
    """An `Installation` at a transformer, or ahead of a line, with all that runs beside it."""

    old: int
    upper_bus: int | None  # of the line; None for a transformer
    setting: Regulators
    band: tuple[float, ...]

    def into(self, net: pandapowerNet) -> int:
        element, band = "trafo" if self.upper_bus is None else "line", np.array(self.band)
        ends = net[element][list(ENDS[element])].apply(frozenset, axis=1)
        route = ends.index[ends == ends[self.old]].tolist()
        if self.upper_bus is None:
            regulate_transformers(net, route, self.setting, band)
            return self.old
        upper = np.full(len(route), self.upper_bus)
        return add_line_regulator(net, route, upper, self.setting, band)


def regulate_transformers(
    net: pandapowerNet, trafos: Sequence[int], setting: Regulators, band: Floats
) -> None:
    """Give them the new changer in place of their own, and the band."""
    columns = {
        "tap_side": "hv",
        "tap_changer_type": "Ratio",
        "tap_neutral": 0.0,
        "tap_pos": 0.0,
        "tap_min": -setting.steps,
        "tap_max": setting.steps,
        "tap_step_percent": setting.step_percent,
        "tap_step_degree": 0.0,
        "tap_dependency_table": False,
        **dict(zip(BAND, band, strict=True)),
    }
    for column, value in columns.items():
        kind = float if column in BAND or isinstance(value, float) else object
        if isinstance(value, str) or column not in net.trafo:
            blank = False if isinstance(value, bool) else None
            net.trafo[column] = net.trafo.get(column, blank)
            net.trafo[column] = net.trafo[column].astype(bool if blank is False else kind)
        net.trafo.loc[list(trafos), column] = value


def add_line_regulator(
    net: pandapowerNet, lines: Sequence[int], upper_buses: Ints, setting: Regulators, band: Floats
) -> int:
    """Between these lines in parallel and the bus at their upper end, with a new bus behind it."""
    upper, name = int(upper_buses[0]), f"regulator of {element_name(net, 'line', lines[0])}"
    vn_kv, place = net.bus.vn_kv[upper], net.bus.get("geo", {}).get(upper)
    behind = int(pp.create_bus(net, vn_kv, name=name))
    net.bus.loc[behind, "geo"] = place
    for line, bus in zip(lines, upper_buses, strict=True):
        net.line.loc[line, "from_bus" if net.line.from_bus[line] == bus else "to_bus"] = behind
        at_end = (net.switch.et == "l") & (net.switch.element == line) & (net.switch.bus == bus)
        net.switch.loc[at_end, "bus"] = behind
    own = net.line.loc[list(lines)]
    ka = (numbers(own, "max_i_ka").clip(max=2.0) * numbers(own, "parallel", 1.0)).sum()
    sn_mva = round(MOST_RAISED * 3**0.5 * vn_kv * np.nan_to_num(ka, nan=2.0), 3)
    index = pp.create_transformer_from_parameters(
        net, upper, behind, sn_mva, vn_kv, vn_kv, 0.0, IDEAL_VK_PERCENT, 0.0, 0.0, name=name
    )
    regulate_transformers(net, [index], setting, band)
    return int(index)
