"""Everything that a study names, read into a `Case`."""

from copy import deepcopy
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.errors import Finding, InputError, collecting, has_errors
from feederplan.files.access import file_name, split_sheet
from feederplan.future import Future, likeliest
from feederplan.grid.banks import mark_banks
from feederplan.grid.columns import user_ids
from feederplan.phrases import listed
from feederplan.reading.components import add_components
from feederplan.reading.equipment.candidates import read_candidates
from feederplan.reading.equipment.catalogue import read_catalogue
from feederplan.reading.equipment.prices import default_prices
from feederplan.reading.futures import add_dated_connections, read_futures
from feederplan.reading.growth import add_connections, grow
from feederplan.reading.hashes import input_hashes
from feederplan.reading.networks.adoption import adopt_network, make_solvable
from feederplan.reading.networks.network_reader import read_network
from feederplan.reading.planning_cases import case_profiles
from feederplan.reading.power_factors import apply_power_factors
from feederplan.reading.profiles.profile_reader import read_profiles
from feederplan.reading.references import resolve_ids
from feederplan.reading.rule_targets import with_kinds_as_ids
from feederplan.reading.stored_limits import with_stored_limits
from feederplan.reading.tap_bands import apply_tap_bands
from feederplan.series import Profiles
from feederplan.study import Study
from feederplan.study.loading import input_files


def read_case(study: Study, net: pandapowerNet | None = None) -> Case:
    """With `net`, a copy of that is the network, and `network.source` is not read.

    Once the network is read, a fault in one file does not hide those in the others.
    """
    in_memory = net is not None
    if net is None:
        net, findings = read_network(study.network, _beside_the_network(study))
    else:
        net = deepcopy(net)
        findings = adopt_network(net)
    dated, futures = None, tuple[Future, ...]()
    with collecting(findings):
        if study.stages:
            dated, notes = add_dated_connections(study, net)
        else:
            notes = add_connections(study.growth, net)
        findings += notes
    study, unknown = resolve_ids(study, net)
    study, notes = with_stored_limits(study, net)
    study, kinds = with_kinds_as_ids(study, net)
    study, bands = apply_tap_bands(study, net)
    findings += unknown + notes + kinds + bands + _banks(study, net)
    with collecting(findings):
        if study.cases:
            profiles = case_profiles(study.cases, net)
        else:
            profiles, notes = read_profiles(study.profiles, net)
            findings += notes + _sun_for_new_pv(study, profiles)
        profiles, notes = apply_power_factors(study.network.power_factors, net, profiles)
        findings += notes
    # After the profiles, since a series in MW tells today's power and would undo the growth.
    with collecting(findings):
        if study.stages is None:
            findings += grow(study.growth, net)
        elif dated is not None:
            futures, notes = read_futures(study, net, dated)
            findings += notes
            net = likeliest(futures).network(net, study.stages.horizon)
    with collecting(findings):
        findings += add_components(study.reliability, net)
    types, currency = pd.DataFrame(), study.economics.currency
    with collecting(findings):
        catalogue, notes = read_catalogue(study.upgrades, net, currency)
        findings += notes
        types = catalogue.lines
    with collecting(findings):
        own = net.pop("candidates", None)
        candidates, notes = read_candidates(study.lines, net, own, types, currency)
        findings += notes + make_solvable(net, candidates, "candidates")
    if has_errors(findings):
        raise InputError(findings)
    findings += default_prices(study, _unused_prices(candidates))
    if study.lines:
        candidates = candidates.fillna({"capex": candidates.length_km * study.lines.capex_per_km})
    net.pop("profiles", None)
    hashes = input_hashes(study, with_network=not in_memory)
    return Case(study, net, profiles, candidates, catalogue, tuple(findings), hashes, futures)


def _beside_the_network(study: Study) -> list[str]:
    """The files, folders and sheets of the network's source that other keys name."""
    source, names = study.network.source, []
    for key, given in input_files(study).items():
        path, sheet = split_sheet(given)
        name = file_name(path)
        is_inside = path.removesuffix(name).rstrip("/\\") == source.rstrip("/\\")
        is_named = any(name in str(tables) for tables in study.network.tables.values())
        if key != "network.source" and not is_named and (is_inside or (sheet and path == source)):
            names.append(f"{name}#{sheet}" if sheet else name)
        elif Path(path).parent.parent == Path(source):
            names.append(Path(path).parent.name)
    return names


def _banks(study: Study, net: pandapowerNet) -> list[Finding]:
    """A line that the study names as switchable is no part of a bank."""
    if len(net.trafo) < 2:
        return []
    named = study.lines.switchable if study.lines else ()
    try:
        banks = mark_banks(net, () if named == "all" else [int(line) for line in named])
    except InputError:  # validation reports it
        return []
    names = (listed(user_ids(net.trafo)[bank]) for bank in banks)
    said = "run in parallel; the lines that join them stay closed"
    return [Finding("info", f"transformers {some} {said}", "trafo") for some in names]


def _sun_for_new_pv(study: Study, profiles: Profiles) -> list[Finding]:
    if study.pv is None or profiles.shapes[:, profiles.new_pv].any():
        return []
    message = "[pv] needs sunshine: add a column 'pv', a file profiles.pv, or profiles.new_pv"
    return [Finding("error", message, table="profiles")]


def _unused_prices(candidates: pd.DataFrame) -> list[str]:
    unused = [] if candidates.capex.isna().any() else ["lines.capex_per_km"]
    return unused if len(candidates) else [*unused, "lines.lifetime_years"]
