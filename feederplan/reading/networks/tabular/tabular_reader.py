"""Reads plain tables, and works out an unstated per-unit base where their voltages prove it."""

from dataclasses import replace

from pandapower import pandapowerNet

from feederplan.errors import Finding, InputError
from feederplan.grid.base_flow import solved
from feederplan.reading.networks.adoption import adopt_network
from feederplan.reading.networks.tabular.assembly import network_of
from feederplan.reading.networks.tabular.roles import assign_roles
from feederplan.reading.tables.table import Table
from feederplan.study.network_table import Network

USUAL_BASES_MVA = (10.0, 100.0, 1.0)
# The share of the largest voltage drop by which stored and computed voltages may differ.
VOLTAGE_AGREEMENT = 0.02


def read_tabular(
    tables: list[Table], settings: Network, source: str
) -> tuple[pandapowerNet, list[Finding]]:
    try:
        return _read(tables, settings, source)
    except InputError as error:
        errors = [found for found in error.findings if found.severity == "error"]
        if not all("network.base_mva" in found.message for found in errors):
            raise
        base_mva = next((base for base in USUAL_BASES_MVA if _fits(tables, settings, base)), None)
        if base_mva is None:
            raise
    net, findings = _read(tables, settings.model_copy(update={"base_mva": base_mva}), source)
    message = (
        f"the per-unit base is not stated. It is taken as {base_mva:g} MVA, since a power flow on "
        "that base gives the voltages in the table of buses; otherwise set network.base_mva"
    )
    return net, [*findings, Finding("info", message, file=source)]


def _read(
    tables: list[Table], settings: Network, source: str
) -> tuple[pandapowerNet, list[Finding]]:
    own = [replace(table, findings=list(table.findings)) for table in tables]
    sheets, unused = assign_roles(own, settings, source)
    return network_of(sheets, settings, source, unused)


def _fits(tables: list[Table], settings: Network, base_mva: float) -> bool:
    """Whether this base reproduces the voltages of a power flow that the tables hold."""
    try:
        net, _ = _read(tables, settings.model_copy(update={"base_mva": base_mva}), "")
        adopt_network(net)
        stored = net.bus.stored_vm_pu
        drop = stored.max() - stored.min()
        result = solved(net) if drop > 1e-3 and stored.notna().all() else None
    except InputError:
        return False
    if result is None:
        return False
    return bool((result.res_bus.vm_pu - stored).abs().max() < VOLTAGE_AGREEMENT * drop)
