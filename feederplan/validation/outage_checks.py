"""What stands in the way of `[security]` and `[reliability]`, and what they assume."""

from collections.abc import Iterator

import numpy as np
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.grid.columns import flags, json_id, one_of, user_ids
from feederplan.outages.emergency import Emergency
from feederplan.phrases import listed
from feederplan.study import Study
from feederplan.study.outage_tables import Reliability, Security

OWN_FIGURES = {
    "line": ("failures_per_year", "repair_h"),
    "trafo": ("failures_per_year", "repair_h"),
    "load": ("failures_per_year", "repair_h", "customers"),
}


def check_outage_tables(study: Study, net: pandapowerNet) -> Iterator[Finding]:
    if study.security:
        yield from _security(study, study.security, net)
    if study.reliability:
        yield from _own_figures(net)
        yield from _reliability(study.reliability, net)


def _security(study: Study, security: Security, net: pandapowerNet) -> Iterator[Finding]:
    idle = user_ids(net.line)[~flags(net.line, "in_service")]
    if len(idle) and security.ties == "all":
        message = f"lines {listed(idle)} are out of service, and count as ties; see security.ties"
        yield Finding("info", message, "line")
    if not (security.lines or security.transformers):
        yield Finding("warning", "[security] has no effect, since no line or transformer may fail")
    if security.dimming and not (study.flexibility and study.flexibility.dimming):
        yield Finding("warning", "security.dimming has no effect without flexibility.dimming")
    limits, normal = Emergency.of(study), study.limits
    for key, is_tighter in (
        ("vm_min_pu", limits.vm_min_pu > normal.vm_min_pu),
        ("vm_max_pu", limits.vm_max_pu < normal.vm_max_pu),
        ("loading_percent", limits.loading_percent < normal.loading_percent),
    ):
        if is_tighter:
            message = f"security.{key} is tighter than limits.{key}, and holds in the whole network"
            yield Finding("warning", message)


def _own_figures(net: pandapowerNet) -> Iterator[Finding]:
    """The network's tables may bring these columns themselves."""
    for element, columns in OWN_FIGURES.items():
        ids = user_ids(net[element])
        for column in (name for name in columns if name in net[element]):
            for index, value in net[element][column].dropna().items():
                if not (isinstance(value, int | float | np.number) and 0 <= value < np.inf):
                    message = f"{value!r} is not a number from 0 up"
                    yield Finding("error", message, element, json_id(ids[index]), column)


def _reliability(setting: Reliability, net: pandapowerNet) -> Iterator[Finding]:
    if not (one_of(net.switch, "type", "CB") & flags(net.switch, "closed")).any():
        message = (
            "the network has no protection, so [reliability] cannot tell whom a fault interrupts."
            " Add a closed switch of type CB for each breaker or fuse, at least one for each feeder"
        )
        yield Finding("error", message, "switch", column="type")

    def lacks(element: str, column: str) -> np.ndarray:
        return net[element].reindex(columns=[column])[column].isna().to_numpy()

    trafos_fail = setting.trafo_failures_per_year or not lacks("trafo", "failures_per_year").all()
    is_used = {
        "line_failures_per_km_year": lacks("line", "failures_per_year").any(),
        "line_repair_h": lacks("line", "repair_h").any(),
        "trafo_failures_per_year": lacks("trafo", "failures_per_year").any(),
        "trafo_repair_h": (trafos_fail and lacks("trafo", "repair_h").any())
        or (lacks("load", "repair_h") & ~lacks("load", "failures_per_year")).any(),
        "switching_h": True,
    }
    defaults = [
        f"reliability.{key} = {getattr(setting, key):g}"
        for key, used in is_used.items()
        if used and key not in setting.model_fields_set
    ]
    if unknown := int(lacks("load", "customers").sum()):
        defaults.append(f"one customer for each of {unknown:,} loads")
    if defaults:
        message = f"default figures for reliability, for a first look only: {'; '.join(defaults)}"
        yield Finding("warning" if setting.lost_load_price_per_kwh else "info", message)
    if setting.disconnectors and not setting.lost_load_price_per_kwh:
        message = "reliability.disconnectors has no effect without a lost_load_price_per_kwh"
        yield Finding("warning", message)
