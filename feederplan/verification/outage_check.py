"""A network's outages by the batched flow, with pandapower's word on the critical ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.grid.columns import label_of
from feederplan.outages.interruptions import Faults, Interruptions
from feederplan.outages.resupply import Outage, check_outages
from feederplan.outages.strain import Judge, Strain
from feederplan.runner import Runner
from feederplan.series import Profiles
from feederplan.study import Study
from feederplan.verification.pandapower_flow import by_pandapower
from feederplan.verification.violation import Violation

# How many resupplies pandapower solves. Each takes as long as the batched flow takes for a hundred.
FOR_A_CHECK, FOR_A_PLAN = 2, 24
AGREEMENT = 1e-5  # in the use of a limit, between the two power flows


@dataclass(frozen=True)
class OutageResult:
    """One outage with its best resupply, in the network's own terms. See `outages.parquet`."""

    element: str
    element_index: int
    verdict: str
    may_wait: bool
    interrupted_mw: float
    unsupplied_mw: float
    closes: tuple[str, ...] = ()
    opens: tuple[str, ...] = ()
    vm_min_pu: float = np.nan
    vm_max_pu: float = np.nan
    loading_percent: float = np.nan
    step: int | None = None
    time: str | None = None
    confirmed: bool = False
    is_searched_out: bool = True
    violation: Violation | None = None  # of its best resupply, or for lack of one

    @property
    def fails(self) -> bool:
        return self.verdict != "secure" and not self.may_wait


@dataclass(frozen=True)
class OutageCheck:
    outages: tuple[OutageResult, ...] = ()
    interruptions: Interruptions | None = None

    @property
    def violations(self) -> list[Violation]:
        return [each.violation for each in self.outages if each.fails and each.violation]

    def lost_load_cost(self, study: Study) -> float:
        if study.reliability is None or self.interruptions is None:
            return 0.0
        return study.reliability.lost_load_price_per_mwh * self.interruptions.ens_mwh


def check_network(
    net: pandapowerNet,
    study: Study,
    profiles: Profiles,
    clusters: Mapping[int, int],
    runner: Runner,
    confirmed: int = FOR_A_CHECK,
) -> OutageCheck:
    """As far as the study has `[security]` and `[reliability]`."""
    results, interruptions = [], None
    if study.security:
        judge = Judge.of(net, study, profiles, clusters)
        outages = check_outages(judge, study.security, runner)
        critical = _critical(outages, confirmed)
        for outage in outages:
            own = _confirmed(judge, outage) if outage.row in critical else outage
            result = outage_result(judge, own, study, profiles)
            results.append(replace(result, confirmed=outage.row in critical))
    if study.reliability:
        judge = Judge.of(net, study, profiles, clusters, splits_busbars=True)
        interruptions = Faults(judge, study.reliability).interruptions()
    return OutageCheck(tuple(results), interruptions)


def outage_result(judge: Judge, outage: Outage, study: Study, profiles: Profiles) -> OutageResult:
    wiring, best = judge.wiring, outage.best
    result = OutageResult(
        *wiring.element(outage.row),
        verdict=outage.verdict,
        may_wait=outage.may_wait,
        interrupted_mw=outage.cut_mw,
        unsupplied_mw=outage.cut_mw * (outage.verdict != "secure"),
        is_searched_out=outage.is_searched_out,
    )
    name = wiring.name(outage.row)
    if best is None:
        most = (study.security and study.security.max_unsupplied_mw) or 0.0
        cut = Violation(
            "no_tie", result.element, result.element_index, "nominal", outage.cut_mw, most
        )
        label = label_of(wiring.net, result.element, result.element_index)
        return replace(result, violation=replace(cut, outage=name, place_label=label))
    broken = None if best.holds else replace(_violation(judge, best, study, profiles), outage=name)
    return replace(
        result,
        closes=tuple(map(wiring.name, best.state.closed)),
        opens=tuple(map(wiring.name, best.state.opened)),
        vm_min_pu=best.vm_min_pu,
        vm_max_pu=best.vm_max_pu,
        loading_percent=best.loading_percent,
        step=best.step,
        time=_time(profiles, best.step),
        violation=broken,
    )


def _violation(judge: Judge, way: Strain, study: Study, profiles: Profiles) -> Violation:
    circuit, limits = judge.wiring.circuit, judge.limits
    place: tuple[str, int | None] = ("network", None)
    if way.limit == "loading":
        place = judge.wiring.element(way.place)
    elif way.limit != "convergence":
        place = "bus", int(circuit.buses[np.argmax(circuit.junction == way.place)])
    value, allowed = {
        "loading": (way.loading_percent, limits.loading_percent),
        "vm_min": (way.vm_min_pu, limits.vm_min_pu),
        "vm_max": (way.vm_max_pu, limits.vm_max_pu),
        "convergence": (1.0, 0.0),
    }[way.limit]
    return Violation(
        way.limit,
        *place,
        "errors" if len(judge.loads.directions) > 1 else "nominal",
        value,
        allowed,
        step=way.step,
        time=_time(profiles, way.step),
        place_label=label_of(judge.wiring.net, *place),
        case=study.cases[way.step].name if study.cases else None,
    )


def _time(profiles: Profiles, step: int) -> str | None:
    return None if profiles.time is None else profiles.time[step].isoformat()


def _critical(outages: Sequence[Outage], count: int) -> set[int]:
    """The rows of the worst outage, and of those whose verdict is closest, a tie at a time."""
    ways = {each.row: way for each in outages if (way := each.best) and way.limit != "convergence"}
    seen: dict[tuple[int, ...], int] = {}
    turn = {}
    for row in sorted(ways, key=lambda row: abs(ways[row].use - 1)):
        ties = ways[row].state.closed
        turn[row] = seen[ties] = seen.get(ties, 0) + 1
    worst = sorted(ways, key=lambda row: -ways[row].use)[:1]
    return set(list(dict.fromkeys([*worst, *sorted(turn, key=turn.__getitem__)]))[:count])


def _confirmed(judge: Judge, outage: Outage) -> Outage:
    """pandapower's figures stand where they are worse."""
    way, wiring = outage.best, judge.wiring
    assert way is not None
    net = wiring.switched(way.state)
    results = by_pandapower(net, judge.loads.setpoints(net, way.drawn[:, None]))
    if not results.converged.all():
        return replace(outage, ways=(replace(way, use=np.inf, limit="convergence"),))
    junction = wiring.circuit.junctions(net.bus.index)
    vm_pu = np.where(judge.is_limited[junction], results.vm_pu[:, 0], np.nan)
    loading = np.append(results.line_loading_percent, results.trafo_loading_percent)
    elements = [(name, index) for name in ("line", "trafo") for index in net[name].index]
    uses = judge.limits.use(vm_pu, 0 * vm_pu)[1:]
    for limit, use, values, key in (
        ("loading", loading / judge.limits.loading_percent, loading, "loading_percent"),
        ("vm_min", uses[0], vm_pu, "vm_min_pu"),
        ("vm_max", uses[1], vm_pu, "vm_max_pu"),
    ):
        if (use > way.use + AGREEMENT).any():
            at = int(np.nanargmax(use))
            place = wiring.row_of(*elements[at]) if limit == "loading" else int(junction[at])
            way = replace(way, use=use[at], limit=limit, place=place, **{key: values[at]})
    return replace(outage, ways=(way,))
