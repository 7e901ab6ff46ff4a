"""A staged plan in words and small tables: what to order now, and what is to come."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from feederplan.phrases import counted, name_of
from feederplan.report.first_screen import NOTABLE_GAP, KeyFigure
from feederplan.report.results import Results
from feederplan.report.words import AT_MOST, LIMITS, money, percent, power

SAME_WORK = ["kind", "bus", "description", "stage"]
LIMIT = ["limit", "place", "place_index", "outage"]


@dataclass(frozen=True)
class Staged:
    results: Results

    @classmethod
    def of(cls, results: Results) -> "Staged | None":
        return cls(results) if "stages" in results.manifest else None

    @property
    def about(self) -> dict[str, Any]:
        return self.results.manifest["stages"]

    @property
    def scenarios(self) -> list[str]:
        return list(self.about["first_violation"])

    @property
    def has_scenarios(self) -> bool:
        return len(self.scenarios) > 1

    @property
    def last_years(self) -> tuple[int, ...]:
        assert self.results.study.stages is not None
        return self.results.study.stages.years

    @property
    def offset(self) -> int:
        """From a year of the study to the one that is shown."""
        assert self.results.study.stages is not None
        return (self.results.study.stages.start_year or 1) - 1

    def year(self, year: float | None) -> str:
        """`2031`, or `year 6` in a study with no calendar."""
        if year is None or pd.isna(year):
            return "not in these years"
        return f"{'' if self.offset else 'year '}{int(year) + self.offset}"

    def span(self, first: int, last: int) -> str:
        if first == last:
            return self.year(first)
        return f"{'' if self.offset else 'years '}{first + self.offset} to {last + self.offset}"

    @property
    def shown(self) -> str:
        """The state that the run's other tables describe."""
        scenario = f" of the scenario {self.about['scenario']}" if self.has_scenarios else ""
        return self.year(self.last_years[self.about["stage"] - 1]) + scenario

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """With `place`, and `to_bus` for lines and transformers; in time order."""
        rows, short = self.results.tables["schedule"], self.results.buses.short
        places = [
            short[row.bus]
            if pd.isna(row.from_bus)
            else f"{short[row.from_bus]} \N{EN DASH} {short[row.bus]}"
            for row in rows.itertuples()
        ]
        rows = rows.assign(place=pd.Series(places, rows.index, object), to_bus=rows.bus)
        return rows.sort_values(["first_year", "capex"], ascending=[True, False], kind="stable")

    @property
    def likeliest(self) -> pd.DataFrame:
        return self.schedule[self.schedule.scenario == self.about["scenario"]]

    @property
    def order_now(self) -> pd.DataFrame:
        """With lead times, that may be works of a later stage, if all scenarios have them."""
        due = self.schedule[(self.schedule.stage == 1) | (self.schedule.order_year == 1)]
        is_shared = due.groupby(SAME_WORK).scenario.transform("nunique") == len(self.scenarios)
        return due[is_shared & (due.scenario == self.about["scenario"])]

    @property
    def next_order(self) -> str:
        later = self.likeliest.drop(self.order_now.index)
        if later.empty:
            return ""
        where = f" in the scenario {self.about['scenario']}" if self.has_scenarios else ""
        return f"The next order is due at the start of {self.year(later.order_year.min())}{where}."

    @property
    def headline(self) -> str:
        if not self.results.holds:
            return "No schedule was found that holds the limits"
        if self.schedule.empty:
            return "Every limit holds in every stage, and nothing needs to be built"
        everywhere = " of every scenario" if self.has_scenarios else ""
        return f"The schedule holds every limit in every stage{everywhere}"

    @property
    def key_figures(self) -> list[KeyFigure]:
        manifest, about, now = self.results.manifest, self.about, self.order_now
        currency = self.results.study.economics.currency
        horizon = counted(self.last_years[-1], "year")
        figures = [
            KeyFigure(
                f"To order now, {currency}" if currency else "To order now",
                money(now.capex.sum()),
                counted(len(now), "investment"),
            ),
            KeyFigure(
                "Expected present cost" if self.has_scenarios else "Present cost",
                money(manifest["present_cost"]),
                f"annuities and operation over {horizon}",
            ),
        ]
        if self.has_scenarios:
            note = "above knowing the scenario in advance"
            figures.append(KeyFigure("Worst regret", money(about["worst_regret"]), note))
        if about["saved_by_waiting"] >= 0.5:
            note = "in annuities, against building the same now"
            figures.append(KeyFigure("Saved by waiting", money(about["saved_by_waiting"]), note))
        if (gap := manifest["gap"]) is not None:
            bound = AT_MOST if manifest["robustness"] == "proved" else ""
            value = bound + percent(max(math.ceil(gap * 1e4), 1) / 1e4, 2)
            note = f"the least {self.criterion} is within {money(about['gap_cost'])}"
            figures.append(KeyFigure("Gap to the best", value, note))
        return figures

    @property
    def criterion(self) -> str:
        if not self.has_scenarios:
            return "present cost"
        return "worst regret" if self.about["criterion"] == "regret" else "expected cost"

    @property
    def doubt(self) -> str:
        gap = self.results.manifest["gap"]
        if (
            not self.results.holds
            or self.schedule.empty
            or (gap is not None and gap <= NOTABLE_GAP)
        ):
            return ""
        if gap is None:
            return "It is not known how much cheaper another schedule could be."
        less = money(self.about["gap_cost"])
        return f"A schedule with up to {less} less {self.criterion} may exist."

    @property
    def timeline(self) -> list[dict[str, Any]]:
        """Each stage, with the rows of `stages` and of the schedule for each scenario."""
        changes, entries = self.results.tables["stage_changes"], []
        for stage, rows in self.results.tables["stages"].groupby("stage"):
            cells = [
                {
                    "state": row,
                    "works": _of(self.schedule, row.scenario, stage),
                    "changes": _of(changes, row.scenario, stage).description.tolist(),
                }
                for row in rows.itertuples()
            ]
            span = self.span(rows.first_year.iloc[0], rows.last_year.iloc[0])
            entries.append({"stage": stage, "span": span, "cells": cells})
        return entries

    @cached_property
    def in_every_step(self) -> list[str]:
        """The works that all first steps have, if there are several."""
        steps = [text.split("; ") for text in self.results.tables["regrets"].description.unique()]
        return (
            [work for work in steps[0] if all(work in s for s in steps)] if len(steps) > 1 else []
        )

    @property
    def regrets(self) -> list[dict[str, Any]]:
        def differing(description: str) -> str:
            works = (work for work in description.split("; ") if work not in self.in_every_step)
            return "; ".join(works) or "Nothing more"

        return [
            {
                "description": differing(rows.description.iloc[0]),
                "capex": rows.capex.iloc[0],
                "scenarios": list(rows.itertuples()),
                "worst": rows.regret.max(),
                "expected": rows.probability @ rows.present_cost,
            }
            for _, rows in self.results.tables["regrets"].groupby("step")
        ]

    @property
    def constraints(self) -> list[dict[str, Any]]:
        """The earliest first: the first year in each scenario, and the MW by stage in one."""
        needs, found = self.results.tables["needs"], []
        for (limit, place, index, outage), rows in needs.groupby(LIMIT, dropna=False):
            label = rows.place_label.iloc[0] if pd.notna(rows.place_label.iloc[0]) else None
            first = rows.groupby("scenario").year.min().reindex(self.scenarios)
            own = rows[rows.scenario == self.about["scenario"]].set_index("year").missing_mw
            found.append(
                {
                    "limit": LIMITS[limit] + ("" if pd.isna(outage) else f", with {outage} out"),
                    "place": name_of(place, None if pd.isna(index) else int(index), label),
                    "too_much": rows.too_much.iloc[-1],
                    "first_years": [self.year(year) for year in first],
                    "missing": [power(own.get(year)) for year in self.last_years],
                    "rank": (first.min(), -rows.missing_mw.fillna(0).max()),
                }
            )
        return sorted(found, key=lambda each: each["rank"])

    @property
    def stand_ins(self) -> list[str]:
        """A sentence or two for each stage of the likeliest scenario."""
        years = self.results.tables["stand_ins"]
        stages = years[years.scenario == self.about["scenario"]].groupby("stage")
        said = (
            " ".join(filter(None, (self._instead(rows), self._in_use(rows)))) for _, rows in stages
        )
        return [
            f"Stage {stage}. {text}" for (stage, _), text in zip(stages, said, strict=True) if text
        ]

    def _instead(self, rows: pd.DataFrame) -> str:
        needy, annual = rows[rows.missing_mw > 0], rows.wires_annual_cost.iloc[0]
        if not annual:
            return ""
        if needy.empty:
            return "In normal operation, no limit needs its wires in these years."
        first, last, able = needy.iloc[0], needy.iloc[-1], needy[needy.stands_in.fillna(False)]
        text = f"Without its wires, {power(first.missing_mw)} is missing in {self.year(first.year)}"
        if len(needy) > 1:
            text += f" and {power(last.missing_mw)} in {self.year(last.year)}"
        text += f". Each year that they wait saves {money(annual)}"
        if pd.notna(last.value_per_kw_year):
            per_kw = money(last.value_per_kw_year)
            text += f", which is {per_kw} for each kW that they relieve in {self.year(last.year)}"
        if len(able):
            years = self.span(able.year.min(), able.year.max())
            return f"{text}. The study's other measures could stand in for them in {years}."
        is_tried = bool(needy.stands_in.notna().any())
        return f"{text}." + is_tried * " The study's other measures cannot stand in for them."

    def _in_use(self, rows: pd.DataFrame) -> str:
        if (used := rows[rows.in_use_mw > 0]).empty:
            return ""
        years = self.span(used.year.min(), used.year.max())
        return (
            f"In {years}, dispatch does the work of wires for up to {power(used.in_use_mw.max())}."
        )


def _of(rows: pd.DataFrame, scenario: str, stage: object) -> pd.DataFrame:
    return rows[(rows.scenario == scenario) & (rows.stage == stage)]
