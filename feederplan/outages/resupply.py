"""For each outage, the radial resupply with the fewest ties that holds, or else the best one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from feederplan.arrays import Bools
from feederplan.grid.branches import LINE
from feederplan.grid.columns import flags
from feederplan.outages.forest import Forest
from feederplan.outages.strain import Judge, Strain
from feederplan.outages.wiring import Switching, Wiring, in_batches
from feederplan.runner import Inline, Runner
from feederplan.study.outage_tables import Security

# Junctions times switchings that one outage tries for each further tie. Past it, only the best
# switchings so far are taken further.
MOST_CELLS = 400_000
CELLS_IN_A_JOB = 200_000  # junctions times outages: a task's work against its cost to start


@dataclass(frozen=True)
class Outage:
    """One row that fails."""

    row: int
    cut_mw: float  # the peak load that loses supply at first
    ways: tuple[Strain, ...]  # every way to resupply that was tried; none for a stub
    may_wait: bool
    is_searched_out: bool = True

    @property
    def best(self) -> Strain | None:
        def order(way: Strain) -> tuple[bool, int, float]:
            return not way.holds, len(way.state.closed) * way.holds, way.use

        return min(self.ways, key=order, default=None)

    @property
    def verdict(self) -> Literal["secure", "violates", "no_tie"]:
        return "no_tie" if (best := self.best) is None else "secure" if best.holds else "violates"

    @property
    def fails(self) -> bool:
        return self.verdict != "secure" and not self.may_wait


@dataclass(frozen=True)
class Search:
    judge: Judge
    security: Security
    outages: Mapping[int, Switching]
    keeps_all: bool = False  # every way, even where one with fewer ties holds


def check_outages(judge: Judge, security: Security, runner: Runner) -> list[Outage]:
    """Each with its best way alone."""
    outages = list(judge.wiring.outages(security).items())
    work = len(judge.wiring.circuit) * 10 ** max(security.max_ties - 1, 0)
    work *= 1 + 9 * (len(judge.loads.steps) > 1)
    jobs = {
        f"outages from {judge.wiring.name(some[0][0])}": Search(judge, security, dict(some))
        for some in in_batches(outages, CELLS_IN_A_JOB // work)
    }
    found = (runner if len(jobs) > 1 else Inline()).fan_out(best_ways, jobs)
    return [outage for some in found for outage in some]


def best_ways(search: Search) -> list[Outage]:
    return [
        replace(outage, ways=(best,) if (best := outage.best) else ())
        for outage in resupplied(search)
    ]


def resupplied(search: Search) -> list[Outage]:
    judge, security = search.judge, search.security
    failures = list(dict.fromkeys(search.outages.values()))
    is_cut = judge.wiring.cut_off(failures)
    cut_mw = dict(zip(failures, judge.loads.peak_mw(is_cut).tolist(), strict=True))
    first: dict[Switching, list[Strain]] = {failure: [] for failure in failures}
    for way in judge.strains(_restored(judge, failures, is_cut, security.max_ties)):
        first[Switching(way.state.failed)].append(way)
    found = {failure: _with_transfers(search, ways) for failure, ways in first.items()}
    outages = []
    for row, failure in search.outages.items():
        (ways, is_searched_out), most = found[failure], security.max_unsupplied_mw
        may_wait = not ways if most is None else cut_mw[failure] <= most
        # An outage that cuts nothing off has no load that could wait.
        may_wait &= not ways or any(way.state.closed for way in first[failure])
        outages.append(Outage(row, cut_mw[failure], tuple(ways), may_wait, is_searched_out))
    return outages


def _restored(judge: Judge, states: list[Switching], is_cut: Bools, most: int) -> list[Switching]:
    """The ways to bring all load back, each tie with one end in a part that is cut off."""
    wiring, done = judge.wiring, []
    ties = np.flatnonzero(wiring.is_tie)
    has_load = judge.to_junctions @ (judge.loads.kind == 0) > 0
    while states:
        further: dict[Switching, None] = {}
        for state, cut in zip(states, is_cut, strict=True):
            useful = ties[np.not_equal(*cut[wiring.circuit.ends[:, ties]])]
            if len(useful) and len(state.closed) < most:
                further |= dict.fromkeys(map(state.closing, useful.tolist()))
            elif not (cut & has_load if state.closed else cut).any():
                done.append(state)
        states = list(further)
        is_cut = wiring.cut_off(states)
    return done


def _with_transfers(search: Search, ways: list[Strain]) -> tuple[list[Strain], bool]:
    """With further ties, and whether every switching was tried that had to be."""
    wiring, last, is_searched_out = search.judge.wiring, ways, True
    used = max((len(way.state.closed) for way in ways), default=0)
    for _ in range(search.security.max_ties - max(used, 1)):
        if any(way.holds for way in ways) and not search.keeps_all:
            break
        states: dict[Switching, None] = {}
        for way in sorted(last, key=lambda way: way.use):
            if len(states) * len(wiring.circuit) > MOST_CELLS:
                is_searched_out = False
                break
            states |= dict.fromkeys(_transfers(wiring, way.state))
        last = search.judge.strains(list(states))
        ways = [*ways, *last]
    return ways, is_searched_out


def _transfers(wiring: Wiring, state: Switching) -> Iterator[Switching]:
    """Close one more tie, and open a line on the loop that it makes."""
    forest, branches = Forest.of(wiring, [state]), wiring.circuit.branches
    grid, nodes = forest.grid, np.arange(len(forest.grid))
    banked = wiring.net.line.index[flags(wiring.net.line, "in_bank")]
    may_open = (branches.kind == LINE) & wiring.is_closed & ~np.isin(branches.index, banked)
    for tie in np.setdiff1d(np.flatnonzero(wiring.is_tie), state.closed).tolist():
        one, other = grid.nodes(wiring.circuit.ends[:, tie])
        on_loop = grid.tree.holds(nodes, one) != grid.tree.holds(nodes, other)
        for row in forest.row[on_loop & ~grid.is_source & (min(one, other) >= 0)].tolist():
            rows: Sequence[int] = [
                r for r in wiring.rows_of[wiring.routes[row]] if r not in state.failed
            ]
            if may_open[rows].all():
                yield state.closing(tie, rows)
