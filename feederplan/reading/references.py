"""The ids in a study, turned into indices of the network's tables."""

from collections.abc import Iterable
from typing import Any, TypeVar

from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.grid.node_limits import at_level
from feederplan.grid.windings import star_points, tapped_windings, windings
from feederplan.phrases import listed
from feederplan.reading.tables.lookup import lookup
from feederplan.study import Study
from feederplan.study.measure_tables import Placed, Upgrades
from feederplan.study.planning_tables import GridLimits
from feederplan.study.section import Id, Section

ID_KEYS = {
    "lines": {"switchable": "line"},
    "upgrades": {"lines": "line", "transformers": "trafo"},
    "taps": {"on_load": "trafo", "fixed": "trafo"},
    "regulators": {"lines": "line", "transformers": "trafo"},
    "security": {"lines": "line", "transformers": "trafo", "ties": "line"},
    "reliability": {"disconnectors": "line"},
}
# The same for the entries of a table's lists.
LISTED_ID_KEYS = {
    ("taps", "bands"): {"transformers": "trafo"},
    ("generators", "rules"): {"ids": "sgen"},
    ("flexibility", "dimming"): {"loads": "load"},
    ("flexibility", "shifting"): {"loads": "load"},
    ("flexibility", "connections"): {"load": "load", "generator": "sgen"},
}
ONE_ID = ("load", "generator")
AnySection = TypeVar("AnySection", bound=Section)


def resolve_ids(study: Study, net: pandapowerNet) -> tuple[Study, list[Finding]]:
    """An id that the network lacks is left out, and is an error among the findings."""
    findings: list[Finding] = []
    placed = {name: {"buses": "bus"} for name, section in study if isinstance(section, Placed)}
    sections: dict[str, Any] = {
        name: _resolved(section, name, keys, net, findings)
        for name, keys in (placed | ID_KEYS).items()
        if (section := getattr(study, name))
    }
    for (name, key), keys in LISTED_ID_KEYS.items():
        if section := sections.get(name, getattr(study, name)):
            entries = tuple(
                _resolved(entry, f"{name}.{key}[{at}]", keys, net, findings)
                for at, entry in enumerate(getattr(section, key))
            )
            sections[name] = section.model_copy(update={key: entries}) if entries else section
    for position, own in enumerate(study.generators.rules if study.generators else ()):
        findings += _no_such_level(f"generators.rules[{position}]", own.vn_kv, net)
    if "upgrades" in sections and len(windings(net)):
        sections["upgrades"] = _without_windings(sections["upgrades"], net)
    if study.limits.bands:
        sections["limits"] = _with_bands(study.limits, "limits", net, findings)
    if study.cases:
        sections["cases"] = tuple(
            case.model_copy(
                update={"limits": _with_bands(case.limits, f"cases[{at}].limits", net, findings)}
            )
            for at, case in enumerate(study.cases)
        )
    for position, rule in enumerate(study.network.power_factors):
        findings += _no_such_level(f"network.power_factors[{position}]", rule.vn_kv, net)
    return study.model_copy(update=sections), findings


def _with_bands(
    limits: GridLimits, name: str, net: pandapowerNet, findings: list[Finding]
) -> GridLimits:
    bands = []
    for position, band in enumerate(limits.bands):
        key = f"{name}.bands[{position}]"
        bands.append(_resolved(band, key, {"buses": "bus"}, net, findings))
        findings += _no_such_level(key, band.vn_kv, net)
    return limits.model_copy(update={"bands": tuple(bands)})


def _no_such_level(key: str, vn_kv: float | None, net: pandapowerNet) -> list[Finding]:
    if vn_kv is None or at_level(net.bus.vn_kv, vn_kv).any():
        return []
    levels = listed(f"{kv:g}" for kv in sorted(net.bus.vn_kv.unique()))
    return [Finding("warning", f"{key}: no bus is at {vn_kv:g} kV; the levels are {levels} kV")]


def _without_windings(upgrades: Upgrades, net: pandapowerNet) -> Upgrades:
    """One winding of a three-winding transformer cannot be replaced by itself."""
    whole = net.trafo.index.drop(windings(net).index)
    named = whole if upgrades.transformers == "all" else whole[whole.isin(upgrades.transformers)]
    return upgrades.model_copy(update={"transformers": tuple(named.tolist())})


def _found(net: pandapowerNet, element: str, given: Iterable[Id]) -> dict[Id, int | None]:
    table = net[element].drop(star_points(net) if element == "bus" else [])
    ids = lookup(element, table)
    return {one: ids.get(one) for one in given}


def _transformers(net: pandapowerNet, given: Iterable[Id]) -> dict[Id, int | None]:
    """A three-winding one is its winding with the tap. `trafo3w 0` tells it from `trafo` 0."""
    parts = windings(net).unit
    winding = {unit: index for index, unit in (*parts.items(), *tapped_windings(net).items())}
    whole, units = lookup("trafo", net.trafo.drop(parts.index)), lookup("trafo3w", net.trafo3w)
    return {
        one: winding.get(units.get(str(one).removeprefix("trafo3w ")))
        if whole.get(one) is None
        else whole.get(one)
        for one in given
    }


def _resolved(
    section: AnySection, name: str, keys: dict[str, str], net: pandapowerNet, faults: list[Finding]
) -> AnySection:
    changes: dict[str, Any] = {}
    for key, element in keys.items():
        given = getattr(section, key)
        given = (given,) if key in ONE_ID and given is not None else given
        if isinstance(given, str) or not given:
            continue
        found = _transformers(net, given) if element == "trafo" else _found(net, element, given)
        changes[key] = tuple(dict.fromkeys(i for i in found.values() if i is not None))
        if key in ONE_ID:
            changes[key] = next(iter(changes[key]), -1)
        if unknown := [repr(one) for one, index in found.items() if index is None]:
            message = f"{name}.{key}: the network has no {element} {listed(unknown)}"
            faults.append(Finding("error", message))
    return section.model_copy(update=changes)
