"""Everything that can be known to be wrong with a case before it is planned."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from feederplan.case import Case
from feederplan.errors import Finding, InputError, has_errors
from feederplan.grid.circuit import read_circuit
from feederplan.grid.columns import user_ids
from feederplan.grid.radial import Grid, build_grid
from feederplan.grid.windings import windings
from feederplan.phrases import listed
from feederplan.series import in_service
from feederplan.topology.start import starting_net
from feederplan.topology.switching import switchable_lines
from feederplan.validation.outage_checks import check_outage_tables
from feederplan.validation.plausibility import check_magnitudes
from feederplan.validation.study_checks import check_study
from feederplan.validation.supply_checks import (
    check_loops,
    check_supply,
    check_use,
    reached_junctions,
    with_lines_closed,
)
from feederplan.validation.table_checks import check_network

# A fault in one of these leaves it unknown what is connected to what.
_WIRING = {"id", "bus", "from_bus", "to_bus", "hv_bus", "lv_bus", "element", "et", "in_service"}


def validate_case(case: Case) -> tuple[Finding, ...]:
    """The case's own findings and the new ones. Raises them all if any is an error."""
    findings = case_findings(case)
    if has_errors(findings):
        raise InputError(findings)
    return findings


def case_findings(case: Case, to_plan: bool = True) -> tuple[Finding, ...]:
    """Without `to_plan`, a sound network that cannot be planned gets a warning, not an error."""
    findings = check_network(case.net, case.candidates)
    findings += check_outage_tables(case.study, case.net)
    errors = [found for found in findings if found.severity == "error"]
    if not any(found.column in _WIRING or found.row is None for found in errors):
        findings += _check_topology(case, to_plan, sound=not errors)
    return tuple(
        dict.fromkeys((*case.findings, *findings, *(check_study(case.study) if to_plan else ())))
    )


def _check_topology(case: Case, to_plan: bool, sound: bool) -> Iterator[Finding]:
    net, switchable = case.net, switchable_lines(case)
    try:
        circuit = read_circuit(with_lines_closed(net, switchable))
    except InputError as error:
        if sound:  # otherwise it stumbled on what has been reported
            yield from _refusals(error.findings, to_plan)
        return
    reached = reached_junctions(circuit, case.candidates)
    supply = list(check_supply(net, circuit, reached))
    loops = list(check_loops(net, circuit, reached, switchable))
    yield from (*supply, *_refusals(loops, to_plan))
    if sound and not has_errors(supply):  # new PV may be planned on an empty network
        yield from _refusals(check_use(net, circuit, reached), to_plan and case.study.pv is None)
    if sound and not loops:
        try:
            net = net if has_errors(supply) else starting_net(case)
            grid = build_grid(net)
        except InputError as error:
            yield from _refusals(() if has_errors(supply) else error.findings, to_plan)
        else:
            yield from check_magnitudes(net, grid, case.profiles)
            yield from _fixed_taps(case, grid)


def _fixed_taps(case: Case, grid: Grid) -> Iterator[Finding]:
    """The transformers whose taps the study would move, and cannot."""
    setting, trafos = case.study.taps, in_service(case.net, "trafo")
    movable = [trafo for changer in grid.changers for trafo in changer.trafos]
    for key, named in (("fixed", setting.fixed), ("on_load", setting.on_load)) if setting else ():
        has_tap = trafos.tap_pos.notna() | (not movable)
        wanted = trafos[has_tap if named == "all" else trafos.index.isin(named)]
        if stuck := listed(user_ids(wanted).drop(movable, errors="ignore")):
            message = (
                f"taps.{key} cannot move transformers {stuck}: a changer needs its side, its range "
                "and its step, or a characteristic table with a ratio for each position"
            )
            message += (
                ". That of a three-winding unit stays if it has a table, or runs in parallel with "
                "another kind of unit"
                if len(windings(case.net))
                else ""
            )
            yield Finding("warning", message, "trafo")


def _refusals(findings: Iterable[Finding], to_plan: bool) -> Iterator[Finding]:
    for found in findings:
        yield found if to_plan or found.table == "ext_grid" else replace(found, severity="warning")
