"""How the planned grid is run: who sets what, the local rules, and the flexibility to tender."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from feederplan.data_contracts.control_outputs import SEASONS
from feederplan.phrases import counted
from feederplan.report.results import Results
from feederplan.report.words import MISSING, RULES, money, power, with_and


@dataclass(frozen=True)
class Setting:
    """Devices that are set alike."""

    rule: str
    devices: str
    corners: str


@dataclass(frozen=True)
class Need:
    place: str
    season: str
    hours: str
    p_mw: float
    e_mwh: float


def dependence(results: Results) -> str:
    """Whether the plan needs a control room, and what it would cost without one."""
    if not (results.holds and (controls := results.manifest.get("central_dispatch"))):
        return ""
    said = (
        f"This plan depends on central dispatch: an operator sets {with_and(controls)} from period"
        " to period, knowing the day ahead."
    )
    rivals = results.tables["baselines"].set_index("baseline")
    name = next((each for each in ("local_rules", "wires_only") if each in rivals.index), None)
    if name is None:
        return said
    rival = rivals.loc[name]
    means = "local rules alone" if name == "local_rules" else "wires only"
    if not rival.holds:
        return f"{said} With {means}, no plan was found that holds."
    more = f"{money(abs(rival.saving))} a year {'more' if rival.saving >= 0 else 'less'}"
    return f"{said} With {means} it would cost {more}, and need {money(rival.capex)} of capital."


def settings(results: Results) -> list[Setting]:
    """Powers as shares of each device's largest, so that one curve stands for many devices."""
    groups: dict[tuple[str, str], list[str]] = {}
    titles = results.branches.set_index(["element", "element_index"]).title
    rows = results.tables["controls"].groupby(["rule", "element", "element_index"])
    for (rule, element, index), corners in rows:
        if element == "trafo" or corners.y.any() or rule == "p_cap":
            name = titles.get((element, index), "")
            groups.setdefault((rule, _corners(rule, corners)), []).append(name)
    return [
        Setting(RULES[rule], _devices(rule, names), corners)
        for (rule, corners), names in groups.items()
    ]


def _devices(rule: str, names: list[str]) -> str:
    if rule != "tap_band":
        return counted(len(names), "generator")
    return with_and(names) if len(names) <= 3 else counted(len(names), "transformer")


def _corners(rule: str, corners: pd.DataFrame) -> str:
    x, y = corners.x.to_numpy(), corners.y.to_numpy()
    if rule == "tap_band":
        return f"{x[0]:g} to {x[1]:g} pu"
    if rule == "p_cap":
        return "each at its own power"
    places = [f"{100 * each / x[-1]:.0f} %" if rule == "q_of_p" else f"{each:g} pu" for each in x]
    said = [
        f"{100 * share:z.0f} % at {at}" for share, at in zip(y / abs(y).max(), places, strict=True)
    ]
    return "; ".join(said if len(said) <= 6 else [said[0], "\N{HORIZONTAL ELLIPSIS}", said[-1]])


def needs(results: Results) -> list[Need]:
    rows = results.tables["flexibility"]
    found = [
        Need(results.buses.title[bus], season, _hours(own.hour), own.p_mw.max(), own.e_mwh.sum())
        for (bus, season), own in rows.groupby(["bus", "season"])
    ]
    return sorted(found, key=lambda each: (each.place, SEASONS.index(each.season)))


def worth(results: Results) -> str:
    rows = results.tables["flexibility"]
    if rows.empty:
        return ""
    said = f"The plan puts off {power(rows.e_mwh.sum(), 'Wh')} a year."
    if pd.isna(ceiling := rows.ceiling_per_mwh.iloc[0]):
        return f"{said} No plan without it is known, so it has no ceiling price."
    return (
        f"{said} Against the best plan without it, that is worth at most"
        f" {money(ceiling * rows.e_mwh.sum())} a year, or {money(ceiling / 1e3)} a kWh."
    )


def _hours(hours: pd.Series) -> str:
    def runs() -> Iterator[str]:
        for _, run in hours.groupby((hours.diff() != 1).cumsum()):
            yield f"{run.min()}{MISSING}{run.max() + 1}"

    return f"{', '.join(runs())} h"
