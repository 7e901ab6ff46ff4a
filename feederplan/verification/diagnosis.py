"""Why no plan holds: which limit fails where, when and by how much, and what might help."""

from collections.abc import Iterator

import numpy as np

from feederplan.case import Case
from feederplan.grid.works import MOST_ADDED
from feederplan.phrases import counted
from feederplan.plan import Plan
from feederplan.rules.regulators import bands_of
from feederplan.series import in_service
from feederplan.study import Study
from feederplan.study.section import Ids
from feederplan.verification.verify import Verification
from feederplan.verification.violation import Violation, most_severe, one_of_each
from feederplan.verification.year import YearCheck

NEARLY = 0.999  # a cap counts as reached from here
ON_VOLTAGE = ("vm_min", "vm_max", "vm_rise", "vm_drop")
ON_THE_NETWORK = ("convergence", *ON_VOLTAGE, "loading")
OF_SURPLUS = ("vm_max", "vm_rise", "export", "reverse_flow", "curtailment")


def diagnose(
    case: Case, plan: Plan, verification: Verification, year: YearCheck
) -> tuple[str, ...]:
    """For each limit that the best plan still breaks, its worst case and the remedies."""
    violations = most_severe((*verification.violations, *year.violations))
    if not violations and len(bands_of(plan.net)):
        return (
            "The planner found no plan that holds with the voltages at the very edges of the taps'"
            " bands, though pandapower finds no limit broken at the steps that it tried. Narrower"
            " bands, a `set_point_range` or a further measure might help.",
        )
    if not violations:
        return (
            "The planner found no plan that it could show to hold for the whole uncertainty set,"
            " though pandapower finds no limit broken in the scenarios that it tried. A longer"
            " `solve.time_limit_s`, a further measure or smaller budgets might help.",
        )
    sentences = []
    for found in one_of_each(violations):
        others = sum(other.limit == found.limit for other in violations) - 1
        sentence = f"With the best plan found, {found}."
        if others:
            where = counted(others, "other outage" if found.outage else "other place")
            sentence += f" The same limit fails {'in' if found.outage else 'at'} {where}."
        if remedies := list(_remedies(case, plan, verification, found)):
            sentence += f" What might help: {'; '.join(remedies)}."
        sentences.append(sentence)
    if plan.holds and violations[0].limit != "settling":
        sentences.append(
            "The planner's model accepts this plan, but a limit is still violated after the last"
            " attempt. More `profiles.days` or a longer `solve.time_limit_s` might help."
        )
    return tuple(sentences)


def _remedies(
    case: Case, plan: Plan, verification: Verification, found: Violation
) -> Iterator[str]:
    study = case.study
    if found.outage:
        yield from _resupply(study, plan, found)
        return
    if found.limit == "unsupplied":
        yield "a line to it in `lines.candidates`, or an open one in `lines.switchable`"
    if found.limit == "settling":
        if len(bands_of(plan.net)):
            yield "bands that are wider than one step of their tap"
        if study.generators:
            yield "flatter curves"
    if found.limit not in (*ON_THE_NETWORK, *OF_SURPLUS):
        return
    if found.limit in ON_THE_NETWORK:
        yield from _wires(study, plan, found)
    if found.limit in ON_VOLTAGE:
        yield from _voltage_control(study, plan)
    if study.profiles is not None:
        yield from _storage(study, plan)
    if found.limit in OF_SURPLUS or _is_surplus(verification, found):
        yield from _curtailment(study, verification, found)
    if found.limit == "export":
        yield "a higher `limits.max_export_mw`"
    if found.limit == "reverse_flow":
        yield 'fewer clusters, or `limits.reverse_flow = "allowed"`'
    under_forecast = {broken.limit for broken in verification.scenarios["nominal"].violations}
    if found.scenario != "nominal" and found.limit not in under_forecast:
        yield "smaller `[uncertainty]` budgets, since the forecast itself holds this limit"


def _resupply(study: Study, plan: Plan, found: Violation) -> Iterator[str]:
    assert study.security is not None
    yield "a new tie among `lines.candidates`"
    if found.limit != "no_tie":
        yield from (text for text in _wires(study, plan, found) if "switchable" not in text)
        yield f"more ties than `security.max_ties = {study.security.max_ties}`"
        if study.security.storage != "discharging":
            yield 'storage (`[storage]`, with `security.storage = "discharging"`)'
    yield "letting that load wait for the repair (`security.max_unsupplied_mw`)"


def _wires(study: Study, plan: Plan, found: Violation) -> Iterator[str]:
    key = "transformers" if found.place == "trafo" else "lines"
    allowed: Ids = getattr(study.upgrades, key, ())
    if allowed == "all" or (found.limit == "loading" and found.place_index in allowed):
        yield f"larger equipment in the catalogue of {key}"
        yield from _caps(study, plan)
    else:
        yield f'upgrades of {"more " if allowed else ""}{key} (`upgrades.{key} = "all"`)'
    net = plan.net
    has_ties = not (net.line.in_service.all() and net.switch.closed[net.switch.et == "l"].all())
    if has_ties and not (study.lines and study.lines.switchable):
        yield 'feeding through the open lines (`lines.switchable = "all"`)'


def _caps(study: Study, plan: Plan) -> Iterator[str]:
    """The limits on upgrades that the plan has run into."""
    if (upgrades := study.upgrades) is None or not upgrades.lines:
        return
    lines = in_service(plan.net, "line")
    added = lines.index.isin(
        [new.element_index for new in plan.investments if new.element == "line"]
    )
    added &= lines["name"].astype(str).str.startswith("beside ").to_numpy()
    ends = np.sort(lines[["from_bus", "to_bus"]].to_numpy(int), axis=1).T
    if upgrades.max_circuits is None and (lines.parallel[added] >= MOST_ADDED).any():
        yield f"more than {MOST_ADDED} further circuits on a route (`upgrades.max_circuits`)"
    elif (lines.parallel.groupby(list(ends)).sum() >= (upgrades.max_circuits or np.inf)).any():
        yield f"a higher `upgrades.max_circuits`, which is reached at {upgrades.max_circuits}"
    if {"replace", "add"} - set(upgrades.options):
        yield 'more kinds of upgrade (`upgrades.options = ["replace", "add"]`)'


def _voltage_control(study: Study, plan: Plan) -> Iterator[str]:
    has_taps = in_service(plan.net, "trafo").tap_max.notna().any()
    if has_taps and not (study.taps and study.taps.on_load):
        yield "tap changers (`taps.on_load`)" if study.taps else "tap changers (`[taps]`)"
    if study.regulators is None:
        yield "regulated transformers or line regulators (`[regulators]`)"
    if study.generators is None and len(in_service(plan.net, "sgen")):
        yield "reactive power from inverters (`generators.min_power_factor`)"


def _storage(study: Study, plan: Plan) -> Iterator[str]:
    if study.storage is None:
        yield "storage (`[storage]`)"
        return
    units = [built for built in plan.investments if built.kind == "storage"]
    for key, used in (
        ("max_sites", len(units)),
        ("max_mw_per_bus", max((unit.p_mw or 0.0 for unit in units), default=0.0)),
        ("max_mwh_per_bus", max((unit.e_mwh or 0.0 for unit in units), default=0.0)),
    ):
        cap = getattr(study.storage, key)
        if cap is not None and used >= NEARLY * cap:
            yield f"a higher `storage.{key}`, which is reached at {cap:g}"
    if study.storage.buses != "all":
        yield 'storage at more buses (`storage.buses = "all"`)'


def _is_surplus(verification: Verification, found: Violation) -> bool:
    """Whether a branch is overloaded while generators give more than the loads take."""
    if found.limit != "loading" or found.period is None:
        return False
    totals = verification.scenarios[found.scenario].totals.iloc[found.period]
    return bool(totals.available_mw > totals.load_mw)


def _curtailment(study: Study, verification: Verification, found: Violation) -> Iterator[str]:
    share, energy = study.limits.curtailment_share, verification.scenarios[found.scenario].energy
    if energy.available <= 0 or share >= 1:
        return
    if share == 0:
        yield "curtailment (`limits.curtailment_share`)"
    elif found.limit == "curtailment" or energy.curtailed >= NEARLY * share * energy.available:
        yield f"a higher `limits.curtailment_share`, which is reached at {share:g}"
